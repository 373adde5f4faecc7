//! Gauss-Seidel sweeps in the order of the rows. They are sequential by nature.

use std::sync::Arc;

use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::{Csr, Operator, Workspace, vector};
use crate::scalar::Scalar;

/// The direction of a sweep before the coarse correction. The one after it is the adjoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sweep {
    /// From the first row to the last.
    Forward,
    /// From the last row to the first.
    Backward,
    /// Forward and then backward.
    Symmetric,
}

/// The Gauss-Seidel smoother of a sparse matrix.
pub struct GaussSeidel<S> {
    matrix: Arc<Csr<S>>,
    inverse_diagonal: Vec<S>,
    sweep: Sweep,
    steps: usize,
}

impl<S: Scalar> GaussSeidel<S> {
    /// Runs `steps` sweeps before the coarse correction, and as many after it.
    pub fn new(matrix: Arc<Csr<S>>, sweep: Sweep, steps: usize) -> Result<Self> {
        Error::check_length("matrix", matrix.columns(), matrix.rows())?;
        Ok(Self { inverse_diagonal: super::invert(matrix.diagonal())?, matrix, sweep, steps })
    }

    fn run(&self, sweep: Sweep, b: &[S], x: &mut [S]) {
        let mut relax = |i: usize| {
            let defect = b[i] - self.matrix.row_product(i, x);
            x[i] += self.inverse_diagonal[i] * defect;
        };
        for _ in 0..self.steps {
            if sweep != Sweep::Backward {
                (0..b.len()).for_each(&mut relax);
            }
            if sweep != Sweep::Forward {
                (0..b.len()).rev().for_each(&mut relax);
            }
        }
    }
}

impl<S: Scalar> Smoother<S> for GaussSeidel<S> {
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, _: &mut Workspace) {
        if start == Start::Zero {
            vector::clear(x);
        }
        self.run(self.sweep, b, x);
    }

    fn postsmooth(&self, b: &[S], x: &mut [S], _: &mut Workspace) {
        let adjoint = match self.sweep {
            Sweep::Forward => Sweep::Backward,
            Sweep::Backward => Sweep::Forward,
            Sweep::Symmetric => Sweep::Symmetric,
        };
        self.run(adjoint, b, x);
    }
}
