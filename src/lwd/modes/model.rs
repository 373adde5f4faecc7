//! What is solved at one position and one frequency.

use num_complex::Complex64;

use crate::lwd::Lwd;
use crate::lwd::strata::{Strata, wavenumber_squared};

#[derive(Clone, Copy)]
pub(in crate::lwd) struct Model<'a> {
    pub(in crate::lwd) tool: &'a Lwd,
    pub(in crate::lwd) omega: f64,
    pub(in crate::lwd) strata: &'a Strata,
    /// Whether the rock is taken to vary around the axis.
    pub(in crate::lwd) is_coupled: bool,
    /// The depths of the dipping beds that are too thin for the grid, the nearest first.
    pub(in crate::lwd) thin_beds: &'a [f64],
}

impl Model<'_> {
    /// The borehole's radius, and the mud's k².
    pub(super) fn mud(&self) -> Option<(f64, Complex64)> {
        self.tool.borehole.map(|[radius, mud]| (radius, wavenumber_squared(self.omega, mud, 1.0)))
    }
}
