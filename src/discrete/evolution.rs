//! A scalar problem M u′ + K u = f(t), as plain data.

use std::sync::Arc;

use super::Model;
use crate::fem::adequacy::{Moving, Narrow, Role};
use crate::fem::{Datum, Given, SecondOrder, Signature, Timed};

/// Where a datum that depends on the time stands in a form.
#[derive(Clone, PartialEq)]
pub(crate) enum Seat {
    /// As the source of these labels of cells, or of facets.
    Cells(Vec<usize>),
    Facets(Vec<usize>),
    /// As the fixed value of this condition.
    Value(usize),
}

pub(crate) struct Driver {
    pub(crate) seat: Seat,
    /// Its key and its group, for messages.
    pub(crate) given: Given<f64>,
    pub(crate) datum: Arc<Timed<f64>>,
    pub(crate) signature: Option<Signature>,
}

pub(crate) struct Evolution {
    /// That of `form`.
    pub(crate) model: Model<f64>,
    /// K + σM, with only the steady loads and values.
    pub(crate) form: SecondOrder<f64>,
    /// σM, with σM u(0) as its load.
    pub(crate) mass: SecondOrder<f64>,
    /// u(0), for each label of cells.
    pub(crate) initial: Vec<Option<Given<f64>>>,
    pub(crate) drivers: Vec<Driver>,
    /// Whether no fixed value, reaction or Robin term takes heat away.
    pub(crate) is_insulated: bool,
    pub(crate) step: f64,
}

impl Evolution {
    /// Every solve is a backward Euler step of this share of a step, and σ is the reciprocal of its length.
    pub(crate) const SHARE: f64 = 0.6;
}

impl Driver {
    /// The check of its states at some times against the cells.
    pub(crate) fn check(
        &self,
        form: &SecondOrder<f64>,
        times: impl Iterator<Item = f64>,
    ) -> Moving {
        let marked = |count: usize, own: &[usize]| (0..count).map(|k| own.contains(&k)).collect();
        let (labels, role): (Vec<_>, _) = match &self.seat {
            Seat::Cells(own) => (marked(form.cells.len(), own), Role::Load),
            Seat::Facets(own) => (marked(form.facets.len(), own), Role::Load),
            Seat::Value(own) => {
                let is_own = |label| {
                    form.constraints.fixed_by(label, 0).is_some_and(|by| by.index() == *own)
                };
                ((0..form.facets.len()).map(is_own).collect(), Role::Level)
            }
        };
        let state = |time| {
            let given = Given { datum: self.datum.state(time), ..self.given.clone() };
            (time, Narrow::new(&given, labels.clone(), role))
        };
        Moving(times.map(state).collect())
    }

    /// Puts a state of this datum in its seats.
    pub(crate) fn seat_in(&self, form: &mut SecondOrder<f64>, datum: Datum<f64>) {
        let given = Given { datum, ..self.given.clone() };
        match &self.seat {
            Seat::Cells(labels) => {
                labels.iter().for_each(|&label| form.cells[label].source = Some(given.clone()))
            }
            Seat::Facets(labels) => {
                labels.iter().for_each(|&label| form.facets[label].source = Some(given.clone()))
            }
            Seat::Value(condition) => form.values[*condition] = given,
        }
    }
}
