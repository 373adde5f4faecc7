//! Opens a body whose surface shows nothing.

use super::View;
use super::raster::{self, Corner, Shown};
use crate::fem::Grid;
use crate::mesh::{Point, bounds};

/// A surface that varies by less than this share of the whole field counts as constant.
const FLAT: f64 = 1e-6;
/// Along each axis, the side that the eye is on.
pub(super) const EYE: [f64; 3] = [1.0, -1.4, 0.75];

/// If the `surface` is constant and the inside is not: cuts away what lies before the largest cut through
/// the value that differs most, and returns that cut's axis and place.
pub(super) fn open(
    grid: &dyn Grid,
    (points, shown): (&[Point], Shown),
    surface: &mut Vec<[Corner; 3]>,
) -> Option<(usize, f64)> {
    let (level, mesh) = (surface.first()?[0].1, grid.mesh());
    let off = |value: f64| (value - level).abs();
    let peak =
        (0..points.len()).max_by(|&i, &j| off(shown.values[i]).total_cmp(&off(shown.values[j])))?;
    let (range, [low, high]) = (off(shown.values[peak]), bounds(mesh.points().iter().copied()));
    if range <= 1e-8 * level.abs()
        || surface.iter().flatten().any(|corner| off(corner.1) > FLAT * range)
    {
        return None;
    }
    let through = |axis: usize| {
        let digits = 2 - (high - low)[axis].log10().round() as i32;
        let at = format!("{}e{}", (points[peak][axis] * 10f64.powi(digits)).round() + 0.0, -digits)
            .parse()
            .unwrap_or(points[peak][axis]);
        let mut area = 0.0;
        for cell in mesh.cells() {
            let corners = [0, 1, 2, 3].map(|k| (mesh.points()[cell[k] as usize].into(), 0.0));
            raster::cut(corners, axis, at, &mut |[a, b, c]| {
                area += (b.0 - a.0).cross(&(c.0 - a.0)).norm()
            });
        }
        (area, axis, at)
    };
    let (_, axis, at) = (0..3).map(through).max_by(|a, b| a.0.total_cmp(&b.0))?;
    let before = |corner: &Corner| (corner.0[axis] - at) * EYE[axis];
    for triangle in std::mem::take(surface) {
        let mut kept = Vec::new();
        for (a, b) in [0, 1, 2].map(|k| (triangle[k], triangle[(k + 1) % 3])) {
            kept.extend((before(&a) <= 0.0).then_some(a));
            if (before(&a) <= 0.0) != (before(&b) <= 0.0) {
                kept.push((a.0.lerp(&b.0, before(&a) / (before(&a) - before(&b))), level));
            }
        }
        surface.extend((2..kept.len()).map(|k| [kept[0], kept[k - 1], kept[k]]));
    }
    raster::triangles(grid, (points, shown), View::Slice { axis, at }, &mut |triangle| {
        surface.push(triangle)
    });
    Some((axis, at))
}
