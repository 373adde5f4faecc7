//! A solver for a host's own matrix, on algebraic levels.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::aggregation::Aggregation;
use super::hosts::Prepared;
use crate::error::{Error, Result};
use crate::krylov::Method;
use crate::levels::{Hierarchy, Levels};
use crate::linalg::{self, Csr, Index, Operator, parallel};
use crate::report::{Failure, Progress, Remedy, Report};
use crate::scalar::Scalar;

impl Aggregation {
    /// Checks the matrix, and builds its preconditioner and all workspace.
    pub fn build<S: Scalar>(self, matrix: Csr<S>) -> Result<MatrixSolver<S>> {
        self.stopping.validate()?;
        Error::require("method", self.method != Some(Method::OnePass), || {
            "one pass needs refined meshes".into()
        })?;
        let prepared = parallel::in_pool(|| self.prepare(matrix.into(), None, false))?;
        Ok(MatrixSolver { options: self, prepared })
    }
}

/// A sparse matrix with its preconditioner and workspace.
///
/// ```
/// // The rows of [2 −1; −1 2], in any index type and any order.
/// let mut solver = vcycle::MatrixSolver::from_slices(&[0, 2, 4], &[0, 1, 1, 0], &[2.0, -1.0, 2.0, -1.0])?;
/// let mut x = [0f64; 2];
/// solver.solve_into(&[3.0, 0.0], &mut x)?;
/// assert!((x[0] - 2.0).abs() < 1e-12);
/// # Ok::<(), vcycle::Error>(())
/// ```
pub struct MatrixSolver<S = f64> {
    options: Aggregation,
    prepared: Prepared<S>,
}

impl<S: Scalar> MatrixSolver<S> {
    /// From a [`Csr`], or a borrowed faer or nalgebra-sparse matrix, with the default [`Aggregation`].
    pub fn new(matrix: impl TryInto<Csr<S>, Error: Into<Error>>) -> Result<Self> {
        Aggregation::default().build(matrix.try_into().map_err(Into::into)?)
    }

    /// From the compressed rows of a square matrix; see [`Csr::from_slices`].
    pub fn from_slices<I: Index>(starts: &[I], indices: &[I], values: &[S]) -> Result<Self> {
        Self::new(Csr::from_slices(starts.len().saturating_sub(1), starts, indices, values)?)
    }

    /// Solves from the guess in `x`, without allocating. Where the rows of a piece sum to zero, the
    /// right-hand side and the solution are given zero sums there. A matrix that turns out not to
    /// be definite is set up anew, once, for GMRES. A [`Remedy`] for a poor rate allocates too.
    pub fn solve_into(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        use Failure::{IndefiniteOperator, IndefinitePreconditioner};
        let outcome = match self.iterate(rhs, x) {
            Err(Error::NotConverged {
                failure: IndefiniteOperator | IndefinitePreconditioner,
                report,
                ..
            }) if self.options.method.is_none() => {
                let mut remedies = self.levels().remedies.clone();
                remedies.push((report.iterations, Remedy::Gmres));
                self.replace(self.prepared.matrix.clone(), true)?;
                self.prepared.engine.preconditioner.levels.remedies = remedies;
                linalg::vector::clear(x);
                self.iterate(rhs, x)
            }
            outcome => outcome,
        };
        match outcome {
            // The shifted coarse solve has driven the solution along the kernel.
            Err(Error::NotConverged { failure, report, .. })
                if failure == Failure::Stagnation && self.is_singular() =>
            {
                let report = Report { loosest: linalg::vector::peak(x), ..report };
                Err(Error::not_converged(Failure::Singular, report))
            }
            outcome => outcome,
        }
    }

    /// Takes a new matrix of the same size and like couplings. The aggregates and the transfers
    /// stay, and only the coarse matrices and the smoothers are computed anew.
    pub fn update(&mut self, matrix: impl TryInto<Csr<S>, Error: Into<Error>>) -> Result<()> {
        let matrix: Csr<S> = matrix.try_into().map_err(Into::into)?;
        Error::check_length("matrix", matrix.rows(), self.operator().rows())?;
        self.replace(matrix.into(), false)
    }

    /// Once the identity rows hold, the iteration never meets their columns, which may break the symmetry.
    fn iterate(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        let Prepared { matrix, engine, given } = &mut self.prepared;
        if [rhs.len(), x.len()] == [matrix.rows(); 2] {
            given.iter().for_each(|&(i, d)| x[i] = rhs[i] / d);
        }
        engine.solve(rhs, x)
    }

    fn hierarchy(&self) -> Option<&Hierarchy<S>> {
        self.prepared.engine.preconditioner.hierarchy()
    }

    fn replace(&mut self, matrix: Arc<Csr<S>>, is_indefinite: bool) -> Result<()> {
        let mut new =
            parallel::in_pool(|| self.options.prepare(matrix, self.hierarchy(), is_indefinite))?;
        std::mem::swap(&mut new.engine.callback, &mut self.prepared.engine.callback);
        self.prepared = new;
        Ok(())
    }

    /// Changes the [tolerance](Aggregation::tolerance) of every later solve.
    pub fn set_tolerance(&mut self, tolerance: f64) -> Result<()> {
        let stopping = self.options.stopping.tolerance(tolerance);
        stopping.validate()?;
        (self.options.stopping, self.prepared.engine.krylov.tolerance) = (stopping, tolerance);
        Ok(())
    }

    /// Calls `callback` after each iteration of every later solve; `Break` stops the solve.
    pub fn on_progress(
        &mut self,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) {
        self.prepared.engine.callback = Box::new(callback);
    }

    /// The matrix.
    pub fn operator(&self) -> &dyn Operator<S> {
        &*self.prepared.engine.operator
    }

    /// One cycle, for a host's own Krylov loop.
    pub fn preconditioner(&self) -> &dyn Operator<S> {
        &*self.prepared.engine.preconditioner.operator
    }

    /// The [`operator`](Self::operator), to keep beyond a borrow of the solver.
    pub fn shared_operator(&self) -> Arc<dyn Operator<S>> {
        self.prepared.engine.operator.clone()
    }

    /// The [`preconditioner`](Self::preconditioner) as it is now, to keep beyond a borrow of the solver.
    pub fn shared_preconditioner(&self) -> Arc<dyn Operator<S>> {
        self.prepared.engine.preconditioner.operator.clone()
    }

    /// Whether the matrix was found singular, so that a solution is one of many. With a block size
    /// or a near-kernel a kernel is allowed for, but not looked for.
    pub fn is_singular(&self) -> bool {
        let is_shifted = self.hierarchy().is_some_and(|levels| levels.bottom.is_singular);
        self.prepared.engine.is_singular() || (is_shifted && !self.options.may_float())
    }

    /// The method in use.
    pub fn method(&self) -> Method {
        self.prepared.engine.krylov.method
    }

    /// The sizes of the cycle's levels.
    pub fn levels(&self) -> &Levels {
        &self.prepared.engine.preconditioner.levels
    }
}
