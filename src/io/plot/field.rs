//! A field in colour, with axes and a colour bar.

use std::ops::Range;
use std::path::Path;

use nalgebra::{Matrix3, Vector3};
use plotters::coord::Shift;
use plotters::prelude::*;

use super::View;
use super::canvas::{self, Drawn, FONT, Figure, Image, tick};
use super::cutaway;
use super::raster::{self, Corner, Raster, Shown};
use crate::error::{Error, Result};
use crate::fem::Grid;

/// In pixels: the most room for the field, the least height, and what lies around it.
const ROOM: [f64; 2] = [900.0, 640.0];
const LEAST: f64 = 200.0;
const LEFT: usize = 110;
const TOP: usize = 44;
const BOTTOM: usize = 60;
const GAP: usize = 36;
const BAR: usize = 22;
const RIGHT: usize = 120;
/// Samples along each side of a pixel.
const FINENESS: usize = 2;
/// Flat steps of colour, whose edges read as contour lines.
const BANDS: f64 = 32.0;

struct Field<'a> {
    title: &'a str,
    raster: Raster,
    values: Range<f64>,
    /// The name and the range of each axis of a flat view.
    axes: Option<[(&'static str, Range<f64>); 2]>,
}

pub(crate) fn draw_field(path: &Path, grid: &dyn Grid, shown: Shown, view: View) -> Result<()> {
    let (camera, is_flat) = camera(grid, view)?;
    let (points, name) = (grid.points(), shown.title);
    // A body shows few of its cells, which are worth keeping.
    let (mut kept, mut cut) = (Vec::new(), None);
    if grid.element().dim == 3 {
        raster::triangles(grid, (&points, shown), view, &mut |corners| kept.push(corners));
        cut = (view == View::Surface && shown.moves.is_empty())
            .then(|| cutaway::open(grid, (&points, shown), &mut kept))
            .flatten();
    }
    let triangles = |emit: &mut dyn FnMut([Corner; 3])| match grid.element().dim {
        3 => kept.iter().copied().for_each(emit),
        _ => raster::triangles(grid, (&points, shown), view, emit),
    };
    let (mut low, mut high) = (Vector3::repeat(f64::INFINITY), Vector3::repeat(f64::NEG_INFINITY));
    triangles(&mut |corners| {
        for (position, value) in corners {
            let seen = (camera * position).xy().push(value);
            (low, high) = (low.inf(&seen), high.sup(&seen));
        }
    });
    if !(low.x < high.x && low.y < high.y) {
        return Err(Error::setting("slice", "the plane misses the mesh"));
    }
    let extent = (high - low).xy();
    let scale = (ROOM[0] / extent.x).min(ROOM[1] / extent.y);
    let size = [0, 1].map(|k| (extent[k] * scale).max(LEAST).ceil());
    let window = [0, 1].map(|k| {
        (low[k] + high[k] - size[k] / scale) / 2.0..(low[k] + high[k] + size[k] / scale) / 2.0
    });

    let mut raster = Raster::new(size.map(|n| n as usize * FINENESS));
    let light = Vector3::new(-0.3, 0.6, 0.74);
    triangles(&mut |corners| {
        let seen = corners.map(|(position, value)| (camera * position, value));
        let normal = (seen[1].0 - seen[0].0).cross(&(seen[2].0 - seen[0].0)).normalize();
        let placed = |(p, value): Corner| {
            (
                Vector3::new(p.x - window[0].start, window[1].end - p.y, p.z)
                    * (scale * FINENESS as f64),
                value,
            )
        };
        raster.fill(
            seen.map(placed),
            if is_flat { 1.0 } else { 0.6 + 0.4 * normal.dot(&light).abs() },
        );
    });

    // A uniform field still needs a range to draw.
    let size = low.z.abs().max(high.z.abs());
    let margin = if high.z - low.z > 1e-10 * size {
        0.0
    } else if size > 0.0 {
        size / 10.0
    } else {
        1.0
    };
    let name_of = |row: usize| {
        (0..3).find(|&k| camera[(row, k)] > 0.999_999).map_or("", |k| ["x", "y", "z"][k])
    };
    let title = match view {
        View::Slice { axis, at } if grid.element().dim == 3 => {
            format!("{name} at {} = {at}", ["x", "y", "z"][axis])
        }
        _ => cut.map_or(name.into(), |(axis, at)| {
            format!("{name}, cut open at {} = {at}", ["x", "y", "z"][axis])
        }),
    };
    let axes = is_flat.then(|| [0, 1].map(|k| (name_of(k), window[k].clone())));
    canvas::save(
        path,
        &Field { title: &title, raster, values: low.z - margin..high.z + margin, axes },
    )
}

/// Rows for right, up and towards the eye, and whether the view is flat.
fn camera(grid: &dyn Grid, view: View) -> Result<(Matrix3<f64>, bool)> {
    let (right, up) = match (grid.mesh().plane(), view) {
        (Some(plane), _) => (plane.column(0).into(), plane.column(1).into()),
        (None, View::Slice { axis: 0, .. }) => (Vector3::y(), Vector3::z()),
        (None, View::Slice { axis: 1, .. }) => (Vector3::x(), Vector3::z()),
        (None, View::Slice { axis: 2, .. }) => (Vector3::x(), Vector3::y()),
        (None, View::Slice { .. }) => {
            return Err(Error::setting("slice", "the axis must be 0, 1 or 2"));
        }
        (None, View::Surface) => {
            let eye = Vector3::from(cutaway::EYE).normalize();
            let right = Vector3::z().cross(&eye).normalize();
            (right, eye.cross(&right))
        }
    };
    let is_flat = grid.element().dim == 2 || view != View::Surface;
    Ok((Matrix3::from_columns(&[right, up, right.cross(&up)]).transpose(), is_flat))
}

fn colour(share: f64) -> [f64; 3] {
    let band = (share * BANDS).floor().clamp(0.0, BANDS - 1.0) / (BANDS - 1.0);
    let RGBColor(red, green, blue) = ViridisRGB::get_color(if band.is_nan() { 0.0 } else { band });
    [red, green, blue].map(f64::from)
}

impl Field<'_> {
    fn size(&self) -> [usize; 2] {
        self.raster.size.map(|n| n / FINENESS)
    }

    fn pixel(&self, [x, y]: [usize; 2]) -> [u8; 3] {
        let sample = |k: usize| {
            let (column, row) = (x * FINENESS + k % FINENESS, y * FINENESS + k / FINENESS);
            self.raster.hits[row * self.raster.size[0] + column].map_or(
                Vector3::repeat(255.0),
                |hit| {
                    let share =
                        (hit.value - self.values.start) / (self.values.end - self.values.start);
                    Vector3::from(colour(share)) * hit.brightness
                },
            )
        };
        let count = FINENESS * FINENESS;
        (0..count)
            .map(sample)
            .sum::<Vector3<f64>>()
            .map(|sum| (sum / count as f64).round() as u8)
            .into()
    }
}

impl Figure for Field<'_> {
    fn background(&self) -> Image {
        let [width, height] = self.size();
        let mut image = Image::white([LEFT + width + GAP + BAR + RIGHT, TOP + height + BOTTOM]);
        image.paint([LEFT, TOP], [width, height], |place| self.pixel(place));
        let bar =
            |[_, y]: [usize; 2]| colour(1.0 - (y as f64 + 0.5) / height as f64).map(|c| c as u8);
        image.paint([LEFT + width + GAP, TOP], [BAR, height], bar);
        image
    }

    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let (left, right) = area.split_horizontally((LEFT + self.size()[0] + GAP) as u32);
        left.draw(&Text::new(self.title, (LEFT as i32, 12), FONT))?;
        if let Some([(x_name, x), (y_name, y)]) = &self.axes {
            ChartBuilder::on(&left)
                .margin_top(TOP as u32)
                .margin_right(GAP as u32)
                .x_label_area_size(BOTTOM as u32)
                .margin_left(10)
                .y_label_area_size(LEFT as u32 - 10)
                .build_cartesian_2d(x.clone(), y.clone())?
                .configure_mesh()
                .disable_mesh()
                .label_style(FONT)
                .x_desc(*x_name)
                .y_desc(*y_name)
                .x_labels(self.size()[0] / 120 + 1)
                .y_labels(6)
                .x_label_formatter(&|&value| tick(value, x))
                .y_label_formatter(&|&value| tick(value, y))
                .draw()?;
        }
        ChartBuilder::on(&right)
            .margin_top(TOP as u32)
            .margin_bottom(BOTTOM as u32)
            .set_label_area_size(LabelAreaPosition::Right, RIGHT as u32)
            .build_cartesian_2d(0.0..1.0, self.values.clone())?
            .configure_mesh()
            .disable_mesh()
            .label_style(FONT)
            .y_labels(8)
            .y_label_formatter(&|&value| format!("\u{a0}\u{a0}{}", tick(value, &self.values)))
            .draw()
    }
}
