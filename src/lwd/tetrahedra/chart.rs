//! The map from a square prism, which is what is meshed, onto the cylinder around the tool.
//!
//! The square max(|x|, |y|) = ρ goes to a circle, at an even pace. Edge elements are invariant
//! under such a map if the coefficients absorb it. So the mandrel, the borehole and the antennas
//! are exactly round on every level, while the levels stay nested and their cells keep their shapes.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use nalgebra::{Matrix3, Vector3};

use crate::mesh::Point;

#[derive(Clone, Copy, Debug)]
pub(super) struct Chart {
    /// The mandrel's radius, or 0. The map leaves it as it is.
    pub(super) inner: f64,
    /// dr/dρ
    pub(super) stretch: f64,
}

/// ρ, which is linear on each cell.
pub(super) fn level([x, y, _]: Point) -> f64 {
    x.abs().max(y.abs())
}

impl Chart {
    pub(super) fn radius(&self, level: f64) -> f64 {
        self.inner + (level - self.inner) * self.stretch
    }

    pub(super) fn level_of(&self, radius: f64) -> f64 {
        self.inner + (radius - self.inner) / self.stretch
    }

    /// The point of the prism for a radius, an angle and a place along the axis.
    pub(super) fn point(&self, radius: f64, angle: f64, z: f64) -> Point {
        let (quarter, level) = ((angle / FRAC_PI_2).round(), self.level_of(radius));
        let along = level * (angle - quarter * FRAC_PI_2) / FRAC_PI_4;
        let (sin, cos) = (quarter * FRAC_PI_2).sin_cos();
        [level * cos.round() - along * sin.round(), level * sin.round() + along * cos.round(), z]
    }

    /// The image of a point, and the map's Jacobian there.
    pub(super) fn map(&self, point: Point) -> (Vector3<f64>, Matrix3<f64>) {
        let (major, minor) = if point[0].abs() >= point[1].abs() { (0, 1) } else { (1, 0) };
        let (mut image, mut jacobian, rho) =
            (Vector3::from(point), Matrix3::identity(), level(point));
        if rho > 0.0 {
            let (slope, ratio) = (point[minor] / point[major], self.radius(rho) / rho);
            let ((sin, cos), pace) = ((FRAC_PI_4 * slope).sin_cos(), FRAC_PI_4 * ratio);
            (image[major], image[minor]) = (point[major] * ratio * cos, point[major] * ratio * sin);
            jacobian[(major, major)] = self.stretch * cos + pace * slope * sin;
            jacobian[(minor, major)] = self.stretch * sin - pace * slope * cos;
            (jacobian[(major, minor)], jacobian[(minor, minor)]) = (-pace * sin, pace * cos);
        }
        (image, jacobian)
    }
}
