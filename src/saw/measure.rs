//! The surface wave in a computed field: the wavenumber that fits the surface best, and how that
//! wave's amplitude falls with depth.

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex64;

use crate::mesh::bounds;
use crate::results::Solution;

/// The displacements along a line at one height.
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
    /// The amplitude of the wave that runs back, over its own.
    pub(super) reflection: f64,
}

const NO_WAVE: Fit = Fit { wavenumber: f64::NAN, share: 0.0, depth: None, reflection: f64::NAN };

/// Fits over `window` along the plate's middle, from samples a `step` apart. `wavenumbers` are signed
/// for the wave's direction. If the best of them is the first or the last, there is no wave.
pub(super) fn fit(
    solution: &Solution<Complex64>,
    window: Range<f64>,
    wavenumbers: [f64; 2],
    step: f64,
) -> Fit {
    /// The samples go down so many steps.
    const DEEPEST: usize = 64;
    let (mesh, length) = (solution.grid.mesh(), window.end - window.start);
    let (top, [low, high], count) =
        (mesh.dim() - 1, bounds(mesh.points().iter().copied()), (length / step).ceil() as usize);
    let line = |height: f64| {
        let sample = |k: usize| {
            let (x, mut point) =
                (length * k as f64 / count as f64, [0.0, (low.y + high.y) / 2.0, 0.0]);
            (point[0], point[top]) = (window.start + x, height);
            let (weight, vector) =
                ((PI * x / length).sin().powi(2), solution.at(point).map(|at| at.vector));
            vector
                .into_iter()
                .flatten()
                .enumerate()
                .map(move |(component, value)| (x, weight, component, value))
        };
        Line { height, samples: (0..count).flat_map(sample).collect() }
    };
    let heights =
        (0..DEEPEST).map(|k| high[top] - k as f64 * step).take_while(|&height| height >= low[top]);
    let lines: Vec<_> = heights.map(line).collect();
    let Some(surface) = lines.first() else {
        return NO_WAVE;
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
    if (wavenumber - wavenumbers[0]) * (wavenumbers[1] - wavenumber) <= 0.0 {
        return NO_WAVE;
    }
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
        reflection: (power(-wavenumber) / power(wavenumber)).sqrt(),
        share: surface.powers(wavenumber).iter().sum::<f64>() * weights / squares,
        depth,
    }
}
