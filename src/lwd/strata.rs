//! The layers around the tool at one position and one frequency.

use num_complex::Complex64;

use super::Lwd;

/// A bed is thin under this part of the tool's length. A cell along the tool takes a fifth.
const THIN: f64 = 0.3;
/// A thin bed stands out if it conducts or resists so many times more than some rock on each side of it.
const CONTRAST: f64 = 4.0;
/// It also has to act like so much more of that rock, as a part of the tool's length.
const LEAST_EXCESS: f64 = 0.02;
/// Thin beds beyond so many lengths of the tool hardly change its readings.
const NEAR: f64 = 2.0;

/// k², for a relative permittivity.
pub(super) fn wavenumber_squared(omega: f64, resistivity: f64, permittivity: f64) -> Complex64 {
    crate::problem::wavenumber_squared(omega, resistivity.recip().into(), permittivity.into())
}

#[derive(Clone)]
pub(super) struct Strata {
    /// Their depths below the tool's origin.
    pub(super) interfaces: Vec<f64>,
    /// Each layer's k², along the bedding and across it.
    pub(super) layers: Vec<[Complex64; 2]>,
}

impl Strata {
    pub(super) fn uniform(squares: Complex64) -> Self {
        Self { interfaces: Vec::new(), layers: vec![[squares; 2]] }
    }

    /// The layers that lie between two depths, which count from the origin's `depth`.
    pub(super) fn of(tool: &Lwd, omega: f64, depth: f64, between: [f64; 2]) -> Self {
        let [first, last] =
            between.map(|z| tool.interfaces.partition_point(|&interface| interface < depth + z));
        let vertical = tool.vertical.as_ref().unwrap_or(&tool.resistivities);
        let layer = |k: usize| {
            let permittivity = tool.permittivities.as_ref().map_or(1.0, |all| all[k]);
            [tool.resistivities[k], vertical[k]]
                .map(|rho| wavenumber_squared(omega, rho, permittivity))
        };
        Self {
            interfaces: tool.interfaces[first..last]
                .iter()
                .map(|interface| interface - depth)
                .collect(),
            layers: (first..=last).map(layer).collect(),
        }
    }

    /// The number of interfaces above a depth, which is the index of its layer.
    pub(super) fn above(&self, depth: f64) -> usize {
        self.interfaces.partition_point(|&interface| interface < depth)
    }

    pub(super) fn rock(&self, depth: f64) -> [Complex64; 2] {
        self.layers[self.above(depth)]
    }

    pub(super) fn is_uniform(&self) -> bool {
        self.layers.iter().all(|&layer| layer == [self.layers[0][0]; 2])
    }

    /// The largest |k²| over the least.
    pub(super) fn contrast(&self) -> f64 {
        let sizes = || self.layers.iter().flatten().map(|squares| squares.norm());
        sizes().fold(0.0, f64::max) / sizes().fold(f64::INFINITY, f64::min)
    }

    /// The depths of the thin beds that stand out near the tool, the nearest to its middle first.
    pub(super) fn thin_beds(&self, tool: &Lwd) -> Vec<f64> {
        let length = tool.length();
        let sizes = Vec::from_iter(self.layers.iter().map(|layer| layer.map(Complex64::norm)));
        let thin = |(above, ends): (usize, &[f64])| {
            let (own, thickness) = (above + 1, ends[1] - ends[0]);
            let middle = ends[0] + thickness / 2.0;
            if thickness >= THIN * length || (middle - tool.middle_depth()).abs() > NEAR * length {
                return None;
            }
            let least = CONTRAST.max(1.0 + LEAST_EXCESS * length / thickness);
            let [first, last] = [-0.5, 0.5].map(|side| self.above(middle + side * THIN * length));
            let stands_out = |from: &dyn Fn(&[f64; 2]) -> bool| {
                sizes[first..own].iter().any(from) && sizes[own..=last].iter().any(from)
            };
            let conducts = stands_out(&|other| sizes[own][0] > least * other[0]);
            (conducts || stands_out(&|other| other[1] > least * sizes[own][1])).then_some(middle)
        };
        let mut beds = Vec::from_iter(self.interfaces.windows(2).enumerate().filter_map(thin));
        let distance = |depth: &f64| (depth - tool.middle_depth()).abs();
        beds.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        beds
    }

    /// The one rock that acts as a slab of this `thickness` does: its layers conduct in parallel
    /// along the bedding, and in series across it.
    pub(super) fn averaged(&self, depth: f64, thickness: f64) -> [Complex64; 2] {
        self.weighted(depth, thickness, |part| part)
    }

    /// The same, averaged three times over, which weighs the layers by a quadratic B-spline.
    pub(super) fn blurred(&self, depth: f64, thickness: f64) -> [Complex64; 2] {
        let cube = |x: f64| x.max(0.0).powi(3);
        self.weighted(depth, 3.0 * thickness, |part| {
            let x = 3.0 * part.min(1.0 - part);
            let tail = (cube(x) - 3.0 * cube(x - 1.0)) / 6.0;
            if part < 0.5 { tail } else { 1.0 - tail }
        })
    }

    /// `weight` is that of the upper part of the slab.
    fn weighted(&self, depth: f64, thickness: f64, weight: impl Fn(f64) -> f64) -> [Complex64; 2] {
        let [top, bottom] = [depth - thickness / 2.0, depth + thickness / 2.0];
        let (first, last) = (self.above(top), self.above(bottom));
        if first == last {
            return self.layers[first];
        }
        let (mut sums, mut from) = ([Complex64::ZERO; 2], 0.0);
        for (k, [along, across]) in (first..).zip(&self.layers[first..=last]) {
            let to =
                if k == last { 1.0 } else { weight((self.interfaces[k] - top) / (bottom - top)) };
            let share = to - from;
            (sums, from) = ([sums[0] + along * share, sums[1] + across.finv() * share], to);
        }
        [sums[0], sums[1].finv()]
    }
}
