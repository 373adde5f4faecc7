//! Apparent resistivities: those of the uniform formation, with no borehole, in which the tool
//! would read the same attenuation, or the same phase difference.

use num_complex::Complex64;
use rayon::prelude::*;

use super::Lwd;
use super::background::Background;
use super::modes::Model;
use super::strata::{Strata, wavenumber_squared};
use crate::error::Result;

/// The decimal logarithm of the first resistivity in the table, the step down, and the entries.
const HIGHEST: f64 = 4.0;
const STEP: f64 = 0.175;
const ENTRIES: usize = 31;
/// The entries that an interpolation goes through.
const WINDOW: usize = 8;

/// The attenuation in dB, and the phase difference in degrees, with a lag positive.
pub(super) fn reading(near: Complex64, far: Complex64) -> [f64; 2] {
    [20.0 * (near.norm() / far.norm()).log10(), far.fdiv(near).arg().to_degrees()]
}

fn resistivity(entry: f64) -> f64 {
    10f64.powf(HIGHEST - STEP * entry)
}

/// A tool's voltages in uniform formations.
pub(super) struct Transform {
    /// For each entry: Im k, and the voltage of each transmitter and receiver.
    table: Vec<(f64, Vec<Vec<Complex64>>)>,
}

impl Transform {
    pub(super) fn new(tool: &Lwd, omega: f64) -> Result<Self> {
        let tool = &Lwd { borehole: None, wall_radius: None, ..tool.clone() };
        let squares =
            (0..ENTRIES).map(|entry| wavenumber_squared(omega, resistivity(entry as f64), 1.0));
        let squares =
            Vec::from_iter(squares.filter(|squares| squares.sqrt().im * tool.span() < 20.0));
        let entry = |squares: Complex64| {
            let voltages = match tool.recess {
                Some(_) => Model {
                    tool,
                    omega,
                    strata: &Strata::uniform(squares),
                    is_coupled: false,
                    thin_beds: &[],
                }
                .voltages()?,
                None => Background::new(tool, omega, squares).voltages(tool),
            };
            Ok((squares.sqrt().im, voltages))
        };
        Ok(Self { table: squares.into_par_iter().map(entry).collect::<Result<_>>()? })
    }

    /// The resistivity for each part of a pair's reading, if the table has exactly one. The farther
    /// receiver has this `spacing`.
    pub(super) fn invert(
        &self,
        transmitter: usize,
        [near, far]: [usize; 2],
        spacing: f64,
        wanted: [f64; 2],
    ) -> [Option<f64>; 2] {
        // Beyond 12 skin depths the signal is lost in rounding.
        let audible = self.table.iter().take_while(|(damping, _)| damping * spacing < 12.0);
        let mut readings = Vec::from_iter(
            audible.map(|(_, of)| reading(of[transmitter][near], of[transmitter][far])),
        );
        readings.truncate(
            1 + readings
                .windows(2)
                .take_while(|pair| (pair[1][1] - pair[0][1]).abs() < 180.0)
                .count(),
        );
        [0, 1].map(|part| {
            only_root(&Vec::from_iter(readings.iter().map(|read| read[part] - wanted[part])))
                .map(resistivity)
        })
    }
}

/// The place among evenly spaced values where they pass through zero, if they do so once.
fn only_root(values: &[f64]) -> Option<f64> {
    let mut changes = (1..values.len()).filter(|&k| (values[k - 1] < 0.0) != (values[k] < 0.0));
    let (Some(after), None) = (changes.next(), changes.next()) else { return None };
    let first = after.saturating_sub(WINDOW / 2).min(values.len().saturating_sub(WINDOW));
    let window = first..values.len().min(first + WINDOW);
    let at = |x: f64| -> f64 {
        let weight = |k: usize| {
            window
                .clone()
                .filter(|&j| j != k)
                .map(|j| (x - j as f64) / (k as f64 - j as f64))
                .product::<f64>()
        };
        window.clone().map(|k| weight(k) * values[k]).sum()
    };
    let halve = |[low, high]: [f64; 2], _| {
        let middle = (low + high) / 2.0;
        if (at(middle) < 0.0) == (values[after] < 0.0) { [low, middle] } else { [middle, high] }
    };
    let root = (0..40).fold([after as f64 - 1.0, after as f64], halve)[0];
    at(root).is_finite().then_some(root)
}
