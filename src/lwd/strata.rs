//! The layers around the tool at one position and one frequency.

use num_complex::Complex64;

use super::Lwd;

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

    /// The one rock that acts as a slab of this `thickness` does: its layers conduct in parallel
    /// along the bedding, and in series across it.
    pub(super) fn averaged(&self, depth: f64, thickness: f64) -> [Complex64; 2] {
        let [top, bottom] = [depth - thickness / 2.0, depth + thickness / 2.0];
        let (first, last) = (self.above(top), self.above(bottom));
        if first == last {
            return self.layers[first];
        }
        let (mut sums, mut from) = ([Complex64::ZERO; 2], top);
        for (k, [along, across]) in (first..).zip(&self.layers[first..=last]) {
            let to = if k == last { bottom } else { self.interfaces[k] };
            let share = (to - from) / (bottom - top);
            (sums, from) = ([sums[0] + along * share, sums[1] + across.finv() * share], to);
        }
        [sums[0], sums[1].finv()]
    }
}
