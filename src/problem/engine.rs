//! Solves one system for any right-hand side: the Krylov method, and what must happen around it.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Precision;
use super::preconditioner::Preconditioner;
use crate::error::{Error, Result};
use crate::krylov::Krylov;
use crate::linalg::network::together;
use crate::linalg::{Arena, Operator, Workspace, parallel, vector};
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// A solution whose inertia is this many times its source is a resonance; less will do if the solve failed.
const RESONANT: [f64; 2] = [1e7, 1e3];

/// The kernel of a singular system.
pub(super) trait Quotient<S>: Send + Sync {
    /// Projects a right-hand side onto the range, and returns the share that this removed.
    fn balance(&mut self, b: &mut [S]) -> Result<f64>;
    /// Picks one solution among those that differ by the kernel.
    fn normalise(&mut self, x: &mut [S]) -> Result<()>;
    fn warning(&self, share: f64) -> String;

    /// The share up to which a source counts as balanced.
    fn negligible(&self) -> f64 {
        1e-9
    }
}

/// What some problems add to a solve.
pub(super) struct Extras<S> {
    pub(super) quotient: Option<Box<dyn Quotient<S>>>,
    /// The mass term of a wave problem with no losses, which can resonate.
    pub(super) inertia: Option<Arc<dyn Operator<S>>>,
}

impl<S> Default for Extras<S> {
    fn default() -> Self {
        Self { quotient: None, inertia: None }
    }
}

pub(super) struct Engine<S> {
    pub(super) operator: Arc<dyn Operator<S>>,
    pub(super) preconditioner: Preconditioner<S>,
    pub(super) extras: Extras<S>,
    pub(super) callback: Box<dyn FnMut(Progress) -> ControlFlow<()> + Send + Sync>,
    /// The setting to blame for an indefinite operator, and what to say.
    pub(super) suspect: Option<(&'static str, String)>,
    pub(super) krylov: Krylov,
    arena: Arena,
}

impl<S: Scalar> Engine<S> {
    pub(super) fn new(
        operator: Arc<dyn Operator<S>>,
        (preconditioner, extras): (Preconditioner<S>, Extras<S>),
        krylov: Krylov,
    ) -> Result<Self> {
        let (callback, arena) = (Box::new(|_| ControlFlow::Continue(())), Arena::new(0)?);
        let mut engine =
            Self { operator, preconditioner, extras, callback, suspect: None, krylov, arena };
        engine.reserve().map(|()| engine)
    }

    /// The length of the copy of the right-hand side that a singular system balances.
    fn copied(&self) -> usize {
        self.extras.quotient.as_ref().map_or(0, |_| self.operator.rows())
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
                Some((key, cause)),
            ) => Err(Error::setting(key, cause)),
            (outcome, _) => outcome,
        }
    }

    fn unless_resonant(&mut self, outcome: Result<Report>, rhs: &[S], x: &[S]) -> Result<Report> {
        let Some(inertia) = &self.extras.inertia else { return outcome };
        let (force, work) = self.arena.workspace().take(x.len());
        inertia.apply(x, force, work);
        let gain = inertia.distribution().norm(force) / inertia.distribution().norm(rhs);
        let report = match outcome {
            Ok(report) if gain > RESONANT[0] => Report { converged: false, ..report },
            Err(Error::NotConverged { failure, report })
                if gain > RESONANT[1] && failure != Failure::Stopped =>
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
        if let Some(quotient) = &mut self.extras.quotient {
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
        if let (Ok(_), Some(quotient)) = (&outcome, &mut self.extras.quotient) {
            quotient.normalise(x)?;
        }
        if let Ok(report) | Err(Error::NotConverged { report, .. }) = &mut outcome {
            (report.iterations, report.projected) = (done + report.iterations, projected);
        }
        outcome
    }
}
