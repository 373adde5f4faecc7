//! Apparent resistivities: those of the uniform formation, with no borehole, in which the tool
//! would read the same attenuation, or the same phase difference.

use num_complex::Complex64;
use rayon::prelude::*;

use super::background::Background;
use super::medium::wavenumber_squared;

/// The decimal logarithms of the resistivities in the table, from the most resistive.
fn exponents() -> impl IndexedParallelIterator<Item = f64> {
    (0..22u8).into_par_iter().map(|k| 4.0 - f64::from(k) / 4.0)
}

/// The attenuation in dB, and the phase difference in degrees, with a lag positive.
pub(super) fn reading(near: Complex64, far: Complex64) -> [f64; 2] {
    [20.0 * (near.norm() / far.norm()).log10(), far.fdiv(near).arg().to_degrees()]
}

/// The readings of one pair of receivers in uniform formations.
pub(super) struct Transform {
    tool: Background,
    spacings: [f64; 2],
    table: Vec<(f64, [f64; 2])>,
}

impl Transform {
    pub(super) fn new(tool: Background, spacings: [f64; 2]) -> Self {
        let mut transform = Self {
            tool: Background { borehole: None, wall: None, ..tool },
            spacings,
            table: Vec::new(),
        };
        // Beyond 12 skin depths the integral loses the signal in its own cancellation.
        let is_audible = |&x: &f64| transform.medium(x).formation.sqrt().im * spacings[1] < 12.0;
        let table: Vec<_> =
            exponents().filter(is_audible).map(|x| (x, transform.read(x))).collect();
        let unwrapped =
            table.windows(2).take_while(|pair| (pair[1].1[1] - pair[0].1[1]).abs() < 180.0).count();
        transform.table = table.into_iter().take(unwrapped + 1).collect();
        transform
    }

    fn medium(&self, exponent: f64) -> Background {
        Background {
            formation: wavenumber_squared(self.tool.omega, 10f64.powf(exponent)),
            ..self.tool
        }
    }

    fn read(&self, exponent: f64) -> [f64; 2] {
        let [near, far] = self.spacings.map(|spacing| self.medium(exponent).voltage(spacing));
        reading(near, far)
    }

    /// The resistivity for each part of a reading, if the table has exactly one.
    pub(super) fn invert(&self, wanted: [f64; 2]) -> [Option<f64>; 2] {
        [0, 1].map(|part| {
            let misses: Vec<_> =
                self.table.iter().map(|(x, read)| (*x, read[part] - wanted[part])).collect();
            let mut brackets =
                misses.windows(2).filter(|pair| (pair[0].1 < 0.0) != (pair[1].1 < 0.0));
            let (Some(&[mut a, mut b]), None) = (brackets.next(), brackets.next()) else {
                return None;
            };
            // Regula falsi, in the Illinois form.
            for _ in 0..6 {
                if a.1 == b.1 {
                    break;
                }
                let x = (a.0 * b.1 - b.0 * a.1) / (b.1 - a.1);
                let next = (x, self.read(x)[part] - wanted[part]);
                a = if (next.1 < 0.0) != (b.1 < 0.0) { b } else { (a.0, a.1 / 2.0) };
                b = next;
            }
            Some(10f64.powf(b.0)).filter(|rho| rho.is_finite())
        })
    }
}
