//! The levels of an adaptive run, as subspaces of its finest one.

use std::sync::Arc;

use nalgebra::DVector;

use super::constants::Schwarz;
use crate::error::{Error, Result};
use crate::fem;
use crate::linalg::{Csr, Operator, Workspace};
use crate::multigrid::LocalLevel;
use crate::study::{Adaptive, Stage};

pub(super) type Vector = DVector<f64>;

pub(super) const LANCZOS_STEPS: usize = 100;

/// A symmetric map given by a closure.
pub(super) struct Map<F>(pub(super) usize, pub(super) F);

impl<F: Fn(Vector) -> Vector + Send + Sync> Operator<f64> for Map<F> {
    fn rows(&self) -> usize {
        self.0
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Workspace) {
        y.copy_from_slice(self.1(Vector::from_column_slice(x)).as_slice());
    }
}

pub(super) struct Spaces<'a> {
    pub(super) a: &'a Csr<f64>,
    /// From the unknowns of the cycle, in the order of their creation, to the problem's, and back.
    pub(super) transfers: [Csr<f64>; 2],
    pub(super) base: usize,
    pub(super) levels: &'a [Arc<LocalLevel<f64>>],
}

impl<'a> Spaces<'a> {
    pub(super) fn of(run: &'a Adaptive) -> Result<Self> {
        let Stage { ladder, space, solver, matrix, .. } = run.stage();
        Error::require("problem", space.element.order == 1 && !solver.is_singular(), || {
            "the theorem is measured for the lowest order and a definite form".into()
        })?;
        let (cycle, rows) = (&ladder.cycle, Vec::from_iter(0..space.unknowns as u32));
        let up =
            fem::prolongation(&ladder.last.space, space)
                .select(&rows, cycle.created(), &|j| Some(cycle.places[j]));
        Ok(Self {
            a: matrix,
            transfers: [up.clone(), up.transpose()],
            base: cycle.base.rows(),
            levels: &cycle.levels,
        })
    }

    /// With only the contraction known.
    pub(super) fn contracting(&self, contraction: f64) -> Schwarz {
        let (levels, unknowns, nan) = (self.levels.len() + 1, self.a.rows(), f64::NAN);
        Schwarz {
            levels,
            unknowns,
            omega: nan,
            c0: nan,
            c1: nan,
            c2: nan,
            bound: nan,
            contraction,
            broken: None,
        }
    }

    pub(super) fn a(&self, x: &Vector) -> Vector {
        self.a.times(x.as_slice()).into()
    }

    pub(super) fn changed(&self, i: usize) -> Vec<usize> {
        let of = |level: usize| {
            self.levels[level].changed.iter().map(|&unknown| unknown as usize).collect()
        };
        i.checked_sub(1).map_or_else(|| (0..self.base).collect(), of)
    }

    /// Iᵢ y
    pub(super) fn include(&self, i: usize, y: &Vector) -> Vector {
        let mut x = Vector::zeros(self.transfers[0].columns());
        self.changed(i).into_iter().zip(y).for_each(|(unknown, &value)| x[unknown] = value);
        self.levels[i..].iter().for_each(|level| level.prolong(x.as_mut_slice()));
        self.transfers[0].times(x.as_slice()).into()
    }

    /// Iᵢᵀ r
    pub(super) fn test(&self, i: usize, r: Vector) -> Vector {
        let mut r = Vector::from(self.transfers[1].times(r.as_slice()));
        self.levels[i..].iter().rev().for_each(|level| level.restrict(r.as_mut_slice()));
        r.select_rows(&self.changed(i))
    }
}
