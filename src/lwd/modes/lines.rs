//! The grid in (r, z): lines along every part of the tool, with cells that grow away from it.

use num_complex::Complex64;

use super::Model;
use super::axis::Axis;

/// What a cell's size gains with its distance from a mark.
const GROWTH: f64 = 0.8;
/// The cells along the tool, at the least.
const ALONG: f64 = 5.0;
/// Level beds get lines of their own up to this number, the nearest first.
const MOST_BEDS: usize = 40;
/// Among thin dipping beds, the cells at an antenna and where the axis crosses a bed are this part of the tool's length.
const FINE: f64 = 0.02;
/// The most crossings that get such cells.
const MOST_CROSSINGS: usize = 3;

/// A line that must be there, and the size of the cells beside it.
type Mark = (f64, f64);

fn graded(mut marks: Vec<Mark>, tolerance: f64, largest: &dyn Fn(f64) -> f64) -> Vec<f64> {
    marks.sort_by(|a, b| a.0.total_cmp(&b.0));

    let size = |x: f64| {
        marks.iter().map(|(at, size)| size + GROWTH * (x - at).abs()).fold(largest(x), f64::min)
    };
    let mut lines = vec![marks[0].0];
    for &(to, _) in &marks {
        // Steps of a tenth of a cell, of which each cell then gets as many.
        let mut steps = vec![lines[lines.len() - 1]];
        while let Some(&x) = steps.last().filter(|&&x| x < to - tolerance) {
            steps.push(to.min(x + size(x).max(tolerance) / 10.0));
        }
        let (last, cells) = (steps.len() - 1, (steps.len() + 6) / 10);
        lines.extend((1..cells).map(|k| steps[k * last / cells]));
        lines.extend((last > 0).then_some(to));
    }
    lines
}

/// The axes r and z. The absorbing shell moves out with the degree, so that its error too shows as a change.
pub(super) fn axes(model: &Model, degree: usize) -> [Axis; 2] {
    let (tool, strata, free) = (model.tool, model.strata, f64::INFINITY);
    let (radius, [top, bottom], length) = (tool.antenna.radius, tool.ends(), tool.length());
    let waves = || strata.layers.iter().flatten().map(|squares| squares.sqrt());
    let least = |of: fn(Complex64) -> f64| waves().map(of).fold(free, f64::min);
    let plain =
        ((degree as f64 + 1.0) * length).min((degree as f64 + 2.0) / least(|k| k.im)).max(length);
    let shell = (7.0 / least(Complex64::norm)).clamp(length / 2.0, 60.0 * length);

    // A good conductor at a distance acts as a wall, whose skin need not be resolved everywhere.
    let own = strata.rock(tool.middle_depth())[0].norm().sqrt();
    let strongest = waves().map(Complex64::norm).fold(0.0, f64::max).min(2.0 * own + 5.0 / length);
    let near = (length / ALONG).min(1.5 / strongest);
    let undamped =
        waves().filter(|k| k.re > 2.0 * k.im).map(|k| 2.0 / k.re).fold(free, f64::min).max(near);
    let largest = |distance: f64| {
        (near + GROWTH * (distance - 0.2 * length).max(0.0))
            .min(undamped + GROWTH * (distance - plain).max(0.0))
    };

    let skin = model.mud().map_or(free, |(_, squares)| 2.0 / squares.norm().sqrt());
    let corner = tool
        .recess
        .zip(tool.mandrel)
        .map_or(free, |([floor, width], mandrel)| 0.8 * (mandrel - floor).min(width));
    let outermost = tool.outermost();
    let mut across = vec![
        (tool.recess.map(|recess| recess[0]).or(tool.mandrel).unwrap_or(0.0), free),
        (radius, (2.0 * radius).min(skin)),
    ];
    across.extend(tool.mandrel.map(|mandrel| (mandrel, corner.min(mandrel))));
    across.extend(
        tool.recess.zip(tool.shield).map(|([floor, _], [thickness, _])| (floor + thickness, free)),
    );
    across.extend(model.mud().map(|(hole, _)| (hole, skin.min(hole))));
    let inside = tool.wall_radius.unwrap_or(outermost + plain);
    across.extend([(inside, free), (tool.wall_radius.unwrap_or(inside + shell), free)]);

    let ends = [top - tool.reach() - plain, bottom + tool.reach() + plain];
    let mut along =
        Vec::from_iter([ends[0] - shell, ends[0], ends[1], ends[1] + shell].map(|z| (z, free)));
    let least_cell = if model.thin_beds.is_empty() { length / 10.0 } else { FINE * length };
    let wire = (1.5 * radius).max(least_cell).min(skin);
    for &z in tool.transmitters.iter().chain(&tool.receivers) {
        for side in [-0.5, 0.5] {
            along.push((z + side * tool.antenna.length(), wire));
            along.extend(tool.recess.map(|[_, width]| (z + side * width, corner)));
        }
    }
    // A crossing beside an antenna has that one's cells, and a line of its own would make a sliver.
    for depth in model.thin_beds.iter().take(MOST_CROSSINGS) {
        let z = depth / tool.dip.to_radians().cos();
        let is_apart = along.iter().all(|mark| (mark.0 - z).abs() > wire / 2.0);
        if is_apart && (top - length..bottom + length).contains(&z) {
            along.push((z, wire));
        }
    }
    if !model.is_coupled {
        let bed = |(k, depth): (usize, &f64)| {
            let skin = 2.0 / strata.layers[k][0].norm().max(strata.layers[k + 1][0].norm()).sqrt();
            (depth * tool.dip.to_radians().cos().signum(), skin.max(near / 20.0))
        };
        let mut beds = Vec::from_iter(
            strata
                .interfaces
                .iter()
                .enumerate()
                .map(bed)
                .filter(|bed| (ends[0]..ends[1]).contains(&bed.0)),
        );
        beds.sort_by(|a, b| {
            (2.0 * a.0 - top - bottom).abs().total_cmp(&(2.0 * b.0 - top - bottom).abs())
        });
        along.extend(beds.into_iter().take(MOST_BEDS));
    }

    let tolerance = 1e-5 * radius;
    let r = Axis::new(
        graded(across, tolerance, &|r| largest(r - outermost)),
        degree,
        [0.0, inside],
        false,
    );
    let z = Axis::new(
        graded(along, tolerance.max(1e-8 * length), &|z| largest((top - z).max(z - bottom))),
        degree,
        ends,
        true,
    );
    [if tool.wall_radius.is_some() { r.with_wall() } else { r }, z]
}
