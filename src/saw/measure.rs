//! The surface wave in a computed field: the wavenumber that fits the surface best, and how that
//! wave's amplitude falls with depth.

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex64;

use crate::fem::Space;

/// The displacements along a line of nodes at one height.
struct Line {
    height: f64,
    /// The position along the plate, the window's weight, the component and the value.
    samples: Vec<(f64, f64, usize, Complex64)>,
}

impl Line {
    /// The squared amplitude of the wave exp(ikx) in each component.
    fn powers(&self, k: f64) -> [f64; 3] {
        let (mut sums, mut weights) = ([Complex64::ZERO; 3], 0.0);
        for &(x, weight, component, value) in &self.samples {
            sums[component] += value * Complex64::from_polar(weight, -k * x);
            weights += weight / 3.0;
        }
        sums.map(|sum| (sum / weights).norm_sqr())
    }
}

pub(super) struct Fit {
    pub(super) wavenumber: f64,
    /// The share of the surface's motion that this one wave explains.
    pub(super) share: f64,
    pub(super) depth: Option<f64>,
}

/// Fits over `window` along the plate's middle. `wavenumbers` are signed for the wave's direction.
pub(super) fn fit(
    space: &Space,
    values: &[Complex64],
    window: Range<f64>,
    wavenumbers: [f64; 2],
) -> Fit {
    let (top, length) = (space.mesh.dim() - 1, window.end - window.start);
    let [low, high] = crate::mesh::bounds(space.points.iter().copied());
    let is_central = |y: f64| top == 1 || (y - (low.y + high.y) / 2.0).abs() < 1e-9 * high.y;
    let mut dofs: Vec<_> = (0..values.len())
        .filter(|&dof| {
            space.components[dof] < 3
                && window.contains(&space.points[dof][0])
                && is_central(space.points[dof][1])
        })
        .collect();
    let height = |dof: usize| space.points[dof][top];
    dofs.sort_by(|&a, &b| height(b).total_cmp(&height(a)));
    let line = |dofs: &[usize]| {
        let sample = |&dof: &usize| {
            let x = space.points[dof][0] - window.start;
            (x, (PI * x / length).sin().powi(2), space.components[dof].into(), values[dof])
        };
        Line { height: height(dofs[0]), samples: dofs.iter().map(sample).collect() }
    };
    let lines: Vec<_> =
        dofs.chunk_by(|&a, &b| height(a) - height(b) < 1e-9 * high[top]).map(line).collect();
    let Some(surface) = lines.first() else {
        return Fit { wavenumber: f64::NAN, share: 0.0, depth: None };
    };

    // A Rayleigh wave moves in the plane of its direction and the normal.
    let power = |k: f64| surface.powers(k)[0] + surface.powers(k)[top];
    let [mut from, mut to] = wavenumbers;
    for steps in [400, 20, 20, 20] {
        let step = (to - from) / f64::from(steps);
        let candidates = (0..=steps).map(|n| from + f64::from(n) * step).map(|k| (power(k), k));
        let best = candidates.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(from, |best| best.1);
        (from, to) = (best - step, best + step);
    }
    let wavenumber = (from + to) / 2.0;
    let amplitudes: Vec<_> = lines.iter().map(|line| line.powers(wavenumber)[top].sqrt()).collect();
    let (squares, weights) = surface
        .samples
        .iter()
        .fold((0.0, 0.0), |(s, w), n| (s + n.1 * n.3.norm_sqr(), w + n.1 / 3.0));
    let level = amplitudes[0] / std::f64::consts::E;
    let depth = amplitudes.iter().position(|&amplitude| amplitude < level).map(|k| {
        let part = (amplitudes[k - 1] - level) / (amplitudes[k - 1] - amplitudes[k]);
        surface.height - lines[k - 1].height + part * (lines[k - 1].height - lines[k].height)
    });
    Fit {
        wavenumber: wavenumber.abs(),
        share: surface.powers(wavenumber).iter().sum::<f64>() * weights / squares,
        depth,
    }
}
