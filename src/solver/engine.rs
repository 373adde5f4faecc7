//! Solves one system for any right-hand side: the Krylov method, and what must happen around it.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::quotient::Quotient;
use crate::discrete::{Precision, Suspect};
use crate::error::{Error, Result};
use crate::krylov::Krylov;
use crate::levels::Preconditioner;
use crate::linalg::network::together;
use crate::linalg::{Arena, Operator, Workspace, parallel, vector};
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// A converged solution whose inertia is this many times its source is a resonance: the frequency
/// then lies within about the tolerance of an eigenfrequency.
const GAIN_IF_CONVERGED: f64 = 1e7;
/// A solve that fails stops short of the full gain, so less will do.
const GAIN_IF_FAILED: f64 = 1e3;

pub(super) struct Engine<S> {
    pub(super) operator: Arc<dyn Operator<S>>,
    pub(super) preconditioner: Preconditioner<S>,
    quotient: Option<Box<dyn Quotient<S>>>,
    /// The mass term of a wave problem with no losses, which can resonate.
    pub(super) inertia: Option<Arc<dyn Operator<S>>>,
    pub(super) callback: Box<dyn FnMut(Progress) -> ControlFlow<()> + Send + Sync>,
    pub(super) suspect: Option<Suspect>,
    pub(super) krylov: Krylov,
    arena: Arena,
}

impl<S: Scalar> Engine<S> {
    pub(super) fn new(
        operator: Arc<dyn Operator<S>>,
        preconditioner: Preconditioner<S>,
        quotient: Option<Box<dyn Quotient<S>>>,
        krylov: Krylov,
    ) -> Result<Self> {
        let (callback, arena) = (Box::new(|_| ControlFlow::Continue(())), Arena::new(0)?);
        let mut engine = Self {
            operator,
            preconditioner,
            quotient,
            inertia: None,
            callback,
            suspect: None,
            krylov,
            arena,
        };
        engine.reserve().map(|()| engine)
    }

    pub(super) fn is_singular(&self) -> bool {
        self.quotient.is_some()
    }

    /// The length of the copy of the right-hand side that a singular system balances.
    fn copied(&self) -> usize {
        self.quotient.as_ref().map_or(0, |_| self.operator.rows())
    }

    fn reserve(&mut self) -> Result<()> {
        let solving = self.krylov.workspace(&*self.operator, &*self.preconditioner.operator);
        // Release the old arena first, so that the two never add up.
        self.arena = Arena::new(0)?;
        self.arena = Arena::new(solving + Workspace::bytes_for::<S>(self.copied()))?;
        Ok(())
    }

    #[inline(never)]
    pub(super) fn solve(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        let operator = self.operator.clone();
        together(operator.distribution().network(), || self.solve_on_rank(rhs, x))
    }

    fn solve_on_rank(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        Error::check_length("right-hand side", rhs.len(), self.operator.rows())?;
        Error::check_length("solution", x.len(), self.operator.rows())?;
        let outcome = parallel::in_pool(|| {
            let outcome = self.solve_with_fallback(rhs, x);
            self.unless_resonant(outcome, rhs, x)
        });
        match (outcome, &self.suspect) {
            (
                Err(Error::NotConverged {
                    failure: Failure::IndefiniteOperator | Failure::IndefinitePreconditioner,
                    ..
                }),
                Some(suspect),
            ) => Err(suspect.blame()),
            (outcome, _) => outcome,
        }
    }

    fn unless_resonant(&mut self, outcome: Result<Report>, rhs: &[S], x: &[S]) -> Result<Report> {
        let Some(inertia) = &self.inertia else { return outcome };
        let (force, work) = self.arena.workspace().take(x.len());
        inertia.apply(x, force, work);
        let gain = inertia.distribution().norm(force) / inertia.distribution().norm(rhs);
        let report = match outcome {
            Ok(report) if gain > GAIN_IF_CONVERGED => Report { converged: false, ..report },
            Err(Error::NotConverged { failure, report })
                if gain > GAIN_IF_FAILED && failure != Failure::Stopped =>
            {
                report
            }
            outcome => return outcome,
        };
        Err(Error::NotConverged { failure: Failure::Resonance, report })
    }

    fn solve_with_fallback(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        let limit = self.krylov.max_iterations;
        match self.attempt(rhs, x, 0..self.preconditioner.patience().min(limit)) {
            Err(Error::NotConverged { failure, report })
                if failure != Failure::Stopped
                    && report.iterations < limit
                    && self.preconditioner.precision == Precision::Single =>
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
        let (done, copied) = (iterations.start, self.copied());
        let (balanced, work) = self.arena.workspace().take(copied);
        let (mut b, mut projected) = (rhs, false);
        if let Some(quotient) = &mut self.quotient {
            vector::copy(balanced, rhs);
            projected = quotient.balance(balanced)? > quotient.negligible();
            b = balanced;
        }
        let mut watch =
            |at: Progress| (self.callback)(Progress { iteration: done + at.iteration, ..at });
        let (a, cycle) = (&*self.operator, &*self.preconditioner.operator);
        let krylov = self.krylov.max_iterations(iterations.len());
        let opening = self.preconditioner.opening.as_deref();
        let mut outcome = krylov.solve_opened(a, (cycle, opening), (b, x), work, &mut watch);
        if let (Ok(_), Some(quotient)) = (&outcome, &mut self.quotient) {
            quotient.normalise(x)?;
        }
        if let Ok(report) | Err(Error::NotConverged { report, .. }) = &mut outcome {
            (report.iterations, report.projected) = (done + report.iterations, projected);
        }
        outcome
    }
}
