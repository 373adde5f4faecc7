//! The size of a set of cells or facets, and the integral and the range of a function there.

use nalgebra::Vector3;

/// Of a scalar's real and imaginary part, or of a vector's length and zero.
#[derive(Clone, Copy)]
pub(super) struct Statistics {
    pub(super) measure: f64,
    pub(super) integrals: [f64; 2],
    /// Of both parts, and then of x, y and z: the least, and the largest.
    pub(super) ranges: [[f64; 2]; 5],
}

impl Default for Statistics {
    fn default() -> Self {
        Self { measure: 0.0, integrals: [0.0; 2], ranges: [[f64::INFINITY, f64::NEG_INFINITY]; 5] }
    }
}

#[inline]
pub(super) fn widen(range: &mut [f64; 2], value: f64) {
    *range = [
        if value < range[0] { value } else { range[0] },
        if value > range[1] { value } else { range[1] },
    ];
}

impl Statistics {
    pub(super) fn merge(&mut self, other: &Self) {
        self.measure += other.measure;
        self.integrals = [0, 1].map(|k| self.integrals[k] + other.integrals[k]);
        for (range, other) in self.ranges.iter_mut().zip(other.ranges) {
            *range = [range[0].min(other[0]), range[1].max(other[1])];
        }
    }

    pub(super) fn enclose(&mut self, point: &Vector3<f64>) {
        self.ranges[2..].iter_mut().zip(point).for_each(|(range, &x)| widen(range, x));
    }
}
