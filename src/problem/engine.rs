//! Solves one system for any right-hand side: the Krylov method, and what must happen around it.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Precision;
use super::preconditioner::Preconditioner;
use crate::error::{Error, Result};
use crate::krylov::Krylov;
use crate::linalg::{Arena, Operator, Workspace, parallel, vector};
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// A source whose net is less than this share of its total counts as balanced.
pub(super) const BALANCED: f64 = 1e-9;

pub(super) struct Engine<S> {
    pub(super) operator: Arc<dyn Operator<S>>,
    pub(super) preconditioner: Preconditioner<S>,
    pub(super) callback: Box<dyn FnMut(Progress) -> ControlFlow<()> + Send + Sync>,
    /// The setting to blame for an indefinite system, and what to say.
    pub(super) suspect: Option<(&'static str, String)>,
    krylov: Krylov,
    /// The integral of each basis function, if there is a kernel.
    weights: Vec<S>,
    arena: Arena,
}

impl<S: Scalar> Engine<S> {
    pub(super) fn new(
        operator: Arc<dyn Operator<S>>,
        preconditioner: Preconditioner<S>,
        krylov: Krylov,
        weights: Vec<S>,
    ) -> Result<Self> {
        let (callback, arena) = (Box::new(|_| ControlFlow::Continue(())), Arena::new(0)?);
        let mut engine =
            Self { operator, preconditioner, callback, suspect: None, krylov, weights, arena };
        engine.reserve().map(|()| engine)
    }

    fn reserve(&mut self) -> Result<()> {
        let solving = self.krylov.workspace(&*self.operator, self.preconditioner.operator());
        // Release the old arena first, so that the two never add up.
        self.arena = Arena::new(0)?;
        self.arena = Arena::new(solving + Workspace::bytes_for::<S>(self.weights.len()))?;
        Ok(())
    }

    pub(super) fn solve(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        Error::check_length("right-hand side", rhs.len(), self.operator.rows())?;
        Error::check_length("solution", x.len(), self.operator.rows())?;
        match (parallel::in_pool(|| self.solve_with_fallback(rhs, x)), &self.suspect) {
            (
                Err(Error::NotConverged {
                    failure: Failure::IndefiniteOperator | Failure::IndefinitePreconditioner,
                    ..
                }),
                Some((key, cause)),
            ) => Err(Error::setting(key, cause)),
            (outcome, _) => outcome,
        }
    }

    fn solve_with_fallback(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        let limit = self.krylov.max_iterations;
        match self.attempt(rhs, x, 0..self.preconditioner.patience().min(limit)) {
            Err(Error::NotConverged { failure, report })
                if failure != Failure::Stopped
                    && report.iterations < limit
                    && self.preconditioner.precision() == Precision::Single =>
            {
                self.preconditioner.fall_back()?;
                self.reserve()?;
                if !report.relative_residual.is_finite() {
                    vector::clear(x);
                }
                self.attempt(rhs, x, report.iterations..limit)
            }
            outcome => outcome,
        }
    }

    fn attempt(
        &mut self,
        rhs: &[S],
        x: &mut [S],
        iterations: std::ops::Range<usize>,
    ) -> Result<Report> {
        let (kernel, done) = (&self.preconditioner.kernel, iterations.start);
        let (balanced, work) = self.arena.workspace().take(self.weights.len());
        let (mut b, mut projected) = (rhs, false);
        if !kernel.is_empty() {
            vector::copy(balanced, rhs);
            projected = kernel.balance(balanced, &self.weights) > BALANCED;
            b = balanced;
        }
        let mut watch =
            |at: Progress| (self.callback)(Progress { iteration: done + at.iteration, ..at });
        let krylov = self.krylov.max_iterations(iterations.len());
        let mut outcome = krylov.solve_watched(
            &*self.operator,
            self.preconditioner.operator(),
            b,
            x,
            work,
            &mut watch,
        );
        kernel.centre(x, &self.weights);
        if let Ok(report) | Err(Error::NotConverged { report, .. }) = &mut outcome {
            (report.iterations, report.projected) = (done + report.iterations, projected);
        }
        outcome
    }
}
