//! Gauss-Seidel sweeps, by rows or by blocks of rows. They are sequential by nature.

use std::sync::Arc;

use super::blocks::{Blocks, Inverses};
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
    pivots: Pivots<S>,
    sweep: Sweep,
    steps: usize,
}

enum Pivots<S> {
    Rows(Vec<S>),
    Blocks(Inverses<S>),
}

impl<S: Scalar> GaussSeidel<S> {
    /// Runs `steps` sweeps before the coarse correction, and as many after it.
    pub fn new(matrix: Arc<Csr<S>>, sweep: Sweep, steps: usize) -> Result<Self> {
        Self::with_diagonal(matrix.diagonal(), matrix, sweep, steps)
    }

    pub(crate) fn with_diagonal(
        diagonal: Vec<S>,
        matrix: Arc<Csr<S>>,
        sweep: Sweep,
        steps: usize,
    ) -> Result<Self> {
        Error::check_length("matrix", matrix.columns(), matrix.rows())?;
        Ok(Self { pivots: Pivots::Rows(super::invert(diagonal)?), matrix, sweep, steps })
    }

    /// Solves for the rows of each block together. Blocks may overlap.
    pub(crate) fn by_blocks(
        blocks: Blocks,
        matrix: Arc<Csr<S>>,
        sweep: Sweep,
        steps: usize,
    ) -> Result<Self> {
        Ok(Self { pivots: Pivots::Blocks(Inverses::new(blocks, &matrix)?), matrix, sweep, steps })
    }

    fn run(&self, sweep: Sweep, b: &[S], x: &mut [S], work: &mut Workspace) {
        let defect = |i: usize, x: &[S]| b[i] - self.matrix.row_product(i, x);
        match &self.pivots {
            Pivots::Rows(inverse) => {
                self.visit(sweep, b.len(), |i| x[i] += inverse[i] * defect(i, x))
            }
            Pivots::Blocks(inverses) => {
                let (defects, _) = work.take::<S>(inverses.largest());
                self.visit(sweep, inverses.len(), |block| {
                    let (rows, inverse) = inverses.of(block);
                    defects.iter_mut().zip(rows).for_each(|(d, &i)| *d = defect(i as usize, x));
                    for (&i, row) in rows.iter().zip(inverse) {
                        row.iter().zip(&*defects).for_each(|(&a, &d)| x[i as usize] += a * d);
                    }
                });
            }
        }
    }

    #[inline]
    fn visit(&self, sweep: Sweep, count: usize, mut relax: impl FnMut(usize)) {
        for _ in 0..self.steps {
            if sweep != Sweep::Backward {
                (0..count).for_each(&mut relax);
            }
            if sweep != Sweep::Forward {
                (0..count).rev().for_each(&mut relax);
            }
        }
    }
}

impl<S: Scalar> Smoother<S> for GaussSeidel<S> {
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, work: &mut Workspace) {
        if start == Start::Zero {
            vector::clear(x);
        }
        self.run(self.sweep, b, x, work);
    }

    fn postsmooth(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        let adjoint = match self.sweep {
            Sweep::Forward => Sweep::Backward,
            Sweep::Backward => Sweep::Forward,
            Sweep::Symmetric => Sweep::Symmetric,
        };
        self.run(adjoint, b, x, work);
    }

    fn workspace(&self) -> usize {
        match &self.pivots {
            Pivots::Rows(_) => 0,
            Pivots::Blocks(inverses) => Workspace::bytes_for::<S>(inverses.largest()),
        }
    }
}
