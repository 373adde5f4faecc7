//! How exactly a file gives its coordinates. Tolerances on geometry follow from that.

use super::{Facet, Mesh, Point};

/// Enough points to meet one that needs all of the file's digits.
const SAMPLES: usize = 2048;
/// Coordinates with more digits than this were not rounded on purpose.
const MOST_DIGITS: usize = 13;
/// Fewer digits than this belong to round numbers, which are exact.
const FEWEST_DIGITS: usize = 5;

/// The most by which a coordinate can have been rounded: half a unit in the last digit of the largest.
pub(super) fn rounding(points: &[Point]) -> f64 {
    let largest = points.iter().flatten().fold(0f64, |most, x| most.max(x.abs()));
    let samples = || points.iter().step_by(points.len() / SAMPLES + 1).flatten();
    let digits = |x: &f64| {
        let shortest = format!("{x:e}");
        shortest.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count()
    };
    let most = samples().map(digits).try_fold(FEWEST_DIGITS, |most, digits| {
        (digits <= MOST_DIGITS).then_some(most.max(digits))
    });
    match most {
        Some(digits) => 0.5 * 10f64.powf(largest.log10().floor() + 1.0 - digits as f64),
        None if samples().all(|&x| f64::from(x as f32) == x) => largest * f64::from(f32::EPSILON),
        None => largest * f64::EPSILON,
    }
}

impl Mesh {
    /// How far the distance between two vertices can be off, by the digits of their coordinates.
    pub(crate) fn distance_error(&self) -> f64 {
        2.0 * (self.dim as f64).sqrt() * self.rounding
    }

    /// The angle by which a facet's normal can be off, for the same reason. A facet across an axis
    /// has the same rounding at each corner, and so an exact normal.
    pub(crate) fn normal_error(&self, facet: &Facet) -> f64 {
        let simplex = self.facet_simplex(facet);
        let corners = simplex.corners();
        let is_level =
            |axis: &usize| corners.iter().all(|corner| corner[*axis] == corners[0][*axis]);
        let axes_beside_plane = 3 - self.dim;
        if (0..3).filter(is_level).count() > axes_beside_plane {
            return 0.0;
        }
        let steepest = simplex.gradients().iter().fold(0f64, |most, slope| most.max(slope.norm()));
        self.distance_error() * steepest
    }
}
