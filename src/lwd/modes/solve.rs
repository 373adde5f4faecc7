//! Solves of rising degree, until the readings settle.
//!
//! A dipping bed that is thinner than the cells makes the field jump where polynomials cannot, and
//! all levels then miss alike. So it is blurred until the grid resolves it. That costs an error in
//! proportion to the blur, which a second solve with twice the blur removes: Richardson's extrapolation.

use std::path::Path;

use num_complex::Complex64;
use rayon::prelude::*;

use super::family::{Family, MOST_ORDERS, Order};
use super::field::{self, Harmonic};
use super::section::Section;
use super::{Model, lines};
use crate::error::Result;
use crate::linalg::{Operator, memory};
use crate::lwd::Solved;
use crate::problem::MU_0;

/// The degree, and the number of orders, of each solve in turn.
const LEVELS: [[usize; 2]; 5] =
    [[2, 6], [3, 12], [4, 20], [5, MOST_ORDERS / 2], [6, MOST_ORDERS / 2]];
/// Beds that run along the tool, with a cosine of the dip below this, converge more slowly. They
/// start a level higher, and get twice the orders and half the accuracy.
const ALONGSIDE: f64 = 0.3;
/// The residual of the coupling for each unit of the accuracy, before the loss of signal along the tool.
const TOLERANCE: f64 = 2.0;
/// What two levels of a coupled solve can agree on and both miss.
const UNSEEN: f64 = 4e-4;
/// The lesser blur, in distances between stations. Under 1, a resistive bed begins to leak.
const BLUR: f64 = 1.25;
/// The part of the extrapolation's correction that counts as error.
const DOUBT: f64 = 0.5;
/// For each site of the lattice and each order: the factor, and the Krylov vectors.
const BYTES: f64 = 3.5e3;
const MOST_UNKNOWNS: usize = 500_000;

/// A solve, and the first transmitter's field if that is wanted.
type Level = (Solved, Section, Vec<Harmonic>);

impl Model<'_> {
    /// Rises through the levels until one changes the readings by less than the accuracy.
    pub(in crate::lwd) fn solve(&self, fields: Option<&Path>) -> Result<Solved> {
        // Loops without coupling have only one order, so their crudest level is not worth its error.
        let first = usize::from(
            self.is_alongside() || (!self.is_coupled && self.tool.antenna.length() == 0.0),
        );
        let (mut last, mut next) = (self.extrapolated(LEVELS[first], false)?.0, first + 1);
        loop {
            let (mut solved, section, harmonics) =
                self.extrapolated(LEVELS[next], fields.is_some())?;
            let correction = solved.error;
            solved.compare(&last.voltages);
            solved.add_error(DOUBT * correction);
            solved.error += if self.is_coupled { UNSEEN.min(self.tool.accuracy) } else { 0.0 };
            next += 1;
            let is_full = solved.unknowns >= self.tool.max_unknowns.unwrap_or(MOST_UNKNOWNS)
                || next == LEVELS.len();
            let is_settled = solved.change <= self.tool.accuracy
                && !(self.is_alongside() && solved.error > self.tool.accuracy / 2.0);
            if is_settled || is_full {
                fields.map(|path| field::write(path, self, &section, &harmonics)).transpose()?;
                return Ok(solved);
            }
            last = solved;
        }
    }

    /// The voltages of one fixed level, which vary smoothly with the rock.
    pub(in crate::lwd) fn voltages(&self) -> Result<Vec<Vec<Complex64>>> {
        Ok(self.level([3, 4], None, false)?.0.voltages)
    }

    fn is_alongside(&self) -> bool {
        self.is_coupled && self.tool.dip.to_radians().cos().abs() < ALONGSIDE
    }

    /// The angle from the plane of the dip at which the antennas face.
    fn turn(&self) -> f64 {
        if self.is_coupled && self.tool.antenna.length() > 0.0 {
            self.tool.azimuth.to_radians()
        } else {
            0.0
        }
    }

    /// A level's readings for no blur. Their error is the correction that this took.
    fn extrapolated(&self, level: [usize; 2], keeps_field: bool) -> Result<Level> {
        if self.thin_beds.is_empty() {
            return self.level(level, None, keeps_field);
        }
        let wider = self.level(level, Some(2.0 * BLUR), false)?.0;
        let (mut solved, section, harmonics) = self.level(level, Some(BLUR), keeps_field)?;
        solved.compare(&wider.voltages);
        for (voltage, wider) in
            solved.voltages.iter_mut().flatten().zip(wider.voltages.iter().flatten())
        {
            *voltage = 2.0 * *voltage - wider;
        }
        Ok((solved, section, harmonics))
    }

    fn level(
        &self,
        [degree, count]: [usize; 2],
        blur: Option<f64>,
        keeps_field: bool,
    ) -> Result<Level> {
        let count = count << usize::from(self.is_alongside());
        let (tool, turn) = (self.tool, self.turn());
        let wanted =
            Vec::from_iter((0..count).filter(|&m| self.is_coupled || tool.antenna.share(m) != 0.0));
        let sites: usize = lines::axes(self, degree).iter().map(|axis| axis.places()).product();
        let antennas = tool.transmitters.len() + tool.receivers.len();
        memory::require(
            &format!("a solve of degree {degree} with {antennas} antennas"),
            BYTES * (sites * wanted.len()) as f64,
        )?;
        let section = Section::new(self, degree, count, blur);
        let masses: Vec<_> =
            (0..section.cells.len()).into_par_iter().map(|cell| section.masses(cell)).collect();
        let has_odd = turn.sin().abs() > 1e-9;
        let kinds = Vec::from_iter(
            wanted.into_iter().map(|m| (m, true)).chain(has_odd.then_some((0, false))),
        );
        let orders = kinds
            .par_iter()
            .with_max_len(1)
            .map(|&(m, is_even)| Order::new(&section, &masses, m, is_even));
        let orders: Vec<_> = orders.collect();

        let loss = (-tool.span() * self.strata.rock(tool.middle_depth())[0].sqrt().im).exp();
        let (drive, tolerance) = (
            Complex64::new(0.0, self.omega * MU_0),
            (TOLERANCE * tool.accuracy.min(3e-3) * loss).max(1e-10),
        );
        let mut solved = Solved {
            voltages: vec![vec![Complex64::ZERO; tool.receivers.len()]; tool.transmitters.len()],
            ..Solved::default()
        };
        let mut harmonics = Vec::new();
        for is_even in [true, false].into_iter().take(1 + usize::from(has_odd)) {
            let members =
                orders.iter().zip(&kinds).filter(|(_, kind)| kind.0 > 0 || kind.1 == is_even);
            let family = Family::new(&section, members.map(|(order, _)| order), is_even);
            let wires = Vec::from_iter(
                tool.receivers.iter().map(|&z| family.circulation(tool.antenna, z, turn)),
            );
            for (index, (&z, voltages)) in
                tool.transmitters.iter().zip(&mut solved.voltages).enumerate()
            {
                let (field, iterations) =
                    family.solve(&family.circulation(tool.antenna, z, turn), tolerance)?;
                for (voltage, wire) in voltages.iter_mut().zip(&wires) {
                    *voltage += drive
                        * wire
                            .iter()
                            .map(|&(unknown, weight)| field[unknown] * weight)
                            .sum::<Complex64>();
                }
                solved.iterations = solved.iterations.max(iterations);
                if keeps_field && index == 0 {
                    harmonics.extend(family.by_site(&field).map(|(m, values)| Harmonic {
                        m,
                        is_even,
                        values,
                    }));
                }
            }
            solved.unknowns += family.rows();
        }
        Ok((solved, section, harmonics))
    }
}
