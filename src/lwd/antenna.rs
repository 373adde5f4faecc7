//! Antennas: closed wires on a cylinder around the tool's axis.

use std::f64::consts::{FRAC_PI_4, PI, TAU};

use nalgebra::Vector2;
use num_complex::Complex64;

use crate::error::{Error, Result};

/// The shape of a tool's antennas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Antenna {
    pub(super) radius: f64,
    /// The aperture in degrees, and the length.
    saddle: Option<[f64; 2]>,
}

/// A place on the cylinder: its angle, and its distance along the axis from the antenna's middle.
pub(super) type Bend = [f64; 2];

/// Checks a radius or an antenna's length.
pub(super) fn check_size(key: &'static str, metres: f64) -> Result<()> {
    Error::check_positive(key, metres)?;
    Error::require(key, (1e-6..=1e3).contains(&metres), || {
        format!("must be 1e-6 to 1000 m, not {metres:?}")
    })
}

impl Antenna {
    /// A loop around the axis.
    pub fn coaxial(radius: f64) -> Self {
        Self { radius, saddle: None }
    }

    /// Two windows on opposite sides, each `aperture` degrees wide, wound so that their moments add
    /// across the axis.
    pub fn saddle(radius: f64, aperture: f64, length: f64) -> Self {
        Self { radius, saddle: Some([aperture, length]) }
    }

    pub(super) fn check(&self) -> Result<()> {
        check_size("antenna.radius", self.radius)?;
        let Some([aperture, length]) = self.saddle else { return Ok(()) };
        check_size("antenna.length", length)?;
        Error::require("antenna.aperture", (1.0..=180.0).contains(&aperture), || {
            format!("must be 1 to 180 degrees, not {aperture}")
        })
    }

    pub(super) fn length(&self) -> f64 {
        self.saddle.map_or(0.0, |saddle| saddle[1])
    }

    /// The wire, in pieces that are straight in these coordinates and cross no diagonal of the chart.
    pub(super) fn pieces(&self) -> Vec<[Bend; 2]> {
        let arc = |from: f64, to: f64, z: f64| {
            let diagonals = (-3..9).step_by(2).map(|k| f64::from(k) * FRAC_PI_4);
            let mut angles: Vec<_> =
                diagonals.filter(|&t| (t - from) * (t - to) < 0.0).chain([from, to]).collect();
            angles.sort_by(|a, b| (a - from).abs().total_cmp(&(b - from).abs()));
            angles.windows(2).map(|ends| [[ends[0], z], [ends[1], z]]).collect::<Vec<_>>()
        };
        let Some([aperture, length]) = self.saddle else { return arc(0.0, TAU, 0.0) };
        // A wire that lay exactly in a facet would count in both its cells.
        let (half, end) = (aperture.to_radians() / 2.0 * (1.0 - 1e-7), length / 2.0);
        let window = |from: f64, to: f64| {
            let legs = vec![[[to, -end], [to, end]], [[from, end], [from, -end]]];
            [arc(from, to, -end), arc(to, from, end), legs].concat()
        };
        [window(-half, half), window(PI + half, PI - half)].concat()
    }

    /// The azimuthal orders m ≥ 0 that the current has.
    pub(super) fn orders(&self) -> impl Iterator<Item = u32> {
        if self.saddle.is_some() { 1..60 } else { 0..1 }.step_by(2)
    }

    /// ∫ cos mθ dθ around a loop, or over a saddle's windows with their signs.
    pub(super) fn share(&self, m: usize) -> f64 {
        match self.saddle {
            None if m == 0 => TAU,
            Some([aperture, _]) if m % 2 == 1 => {
                4.0 * (m as f64 * aperture.to_radians() / 2.0).sin() / m as f64
            }
            _ => 0.0,
        }
    }

    /// ∮ exp(−imθ − ihz) dl, along θ and along z, up to a phase.
    pub(super) fn spectrum(&self, m: f64, h: Complex64) -> Vector2<Complex64> {
        let Some([aperture, length]) = self.saddle else {
            return Vector2::new((TAU * self.radius).into(), Complex64::ZERO);
        };
        let window =
            (h * length / 2.0).sin() / h * (8.0 * (m * aperture.to_radians() / 2.0).sin() / m);
        Vector2::new(h * self.radius, (-m).into()) * window
    }
}
