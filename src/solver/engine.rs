//! Solves one system for any right-hand side: the Krylov method, and what must happen around it.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::quotient::Quotient;
use super::rescue::{Rescue, Watch};
use crate::discrete::Suspect;
use crate::error::{Error, Result};
use crate::fem::Grid;
use crate::krylov::{Callback, Krylov, Scrutiny, Setup};
use crate::levels::Preconditioner;
use crate::linalg::network::together;
use crate::linalg::{Arena, OnQuotient, Operator, Ties, Workspace, parallel, vector, zeros};
use crate::mesh::shown;
use crate::report::{Failure, Progress, Remedy, Report};
use crate::scalar::Scalar;

/// A converged solution whose inertia is this many times its source is a resonance: the frequency
/// then lies within about the tolerance of an eigenfrequency.
const GAIN_IF_CONVERGED: f64 = 1e7;
/// A solve that fails stops short of the full gain, so less will do.
const GAIN_IF_FAILED: f64 = 1e3;
/// Each round of coupling a weak term gains about three digits, unless it is not weak after all.
const MOST_ROUNDS: usize = 20;
/// The share of the tolerance by which the load may still change.
const COUPLED: f64 = 1e-2;

pub(super) struct Engine<S> {
    pub(super) operator: Arc<dyn Operator<S>>,
    pub(super) preconditioner: Preconditioner<S>,
    pub(super) quotient: Option<Box<dyn Quotient<S>>>,
    /// The mass term of a wave problem with no losses, which can resonate.
    pub(super) inertia: Option<Arc<dyn Operator<S>>>,
    pub(super) callback: Box<dyn FnMut(Progress) -> ControlFlow<()> + Send + Sync>,
    pub(super) suspect: Option<Suspect>,
    pub(super) rescue: Option<Rescue<S>>,
    pub(super) krylov: Krylov,
    /// The field of each unknown, if there are several.
    pub(super) fields: Option<Vec<u8>>,
    /// Where the unknowns lie, if they have a mesh.
    pub(super) grid: Option<Arc<dyn Grid>>,
    /// The subspace in which the solution lies, if that is not all.
    pub(super) ties: Option<Ties<S>>,
    pub(super) iterated: [Arc<dyn Operator<S>>; 2],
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
        let iterated = [operator.clone(), preconditioner.operator.clone()];
        let mut engine = Self {
            iterated,
            operator,
            preconditioner,
            quotient,
            inertia: None,
            ties: None,
            fields: None,
            grid: None,
            callback,
            suspect: None,
            rescue: None,
            krylov,
            arena,
        };
        engine.reserve().map(|()| engine)
    }

    pub(super) fn tie(&mut self, ties: &Ties) -> Result<()> {
        self.ties = Some(ties.cast());
        self.reserve()
    }

    pub(super) fn is_singular(&self) -> bool {
        self.quotient.is_some()
    }

    /// The length of the copy of the right-hand side that is balanced or projected.
    fn copied(&self) -> usize {
        if self.quotient.is_some() || self.ties.is_some() { self.operator.rows() } else { 0 }
    }

    /// The operator and the preconditioner that are iterated on.
    fn iterated(&self) -> [Arc<dyn Operator<S>>; 2] {
        let (quotient, inner) = (self.quotient.as_deref(), self.preconditioner.operator.clone());
        let cycle = match quotient.and_then(Quotient::projection) {
            Some(projection) => Arc::new(OnQuotient { inner, projection }),
            None => inner,
        };
        [quotient.and_then(Quotient::operator).unwrap_or(self.operator.clone()), cycle]
    }

    fn reserve(&mut self) -> Result<()> {
        self.iterated = self.iterated();
        let solving = self.krylov.workspace(&*self.iterated[0], &*self.iterated[1]);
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

    /// Lends its arena and its callback to `work`, which may use the rest of it meanwhile.
    pub(super) fn lending<T>(
        &mut self,
        work: impl FnOnce(&Self, &mut Arena, &mut Callback) -> Result<T>,
    ) -> Result<T> {
        let mut arena = std::mem::replace(&mut self.arena, Arena::new(0)?);
        let mut callback =
            std::mem::replace(&mut self.callback, Box::new(|_| ControlFlow::Continue(())));
        let outcome = work(self, &mut arena, &mut *callback);
        (self.arena, self.callback) = (arena, callback);
        outcome
    }

    /// Leaves of a residual only what the iteration can remove.
    pub(super) fn project(&self, residual: &mut [S]) {
        self.ties.as_ref().inspect(|ties| ties.project(residual));
        self.quotient.as_ref().inspect(|quotient| quotient.onto_range(residual));
        self.ties.as_ref().inspect(|ties| ties.project(residual));
    }

    /// Solves for the `error` of a projected residual, with the cycle as it is. The arena grows if it must.
    pub(super) fn correct(
        &self,
        krylov: Krylov,
        residual: &[S],
        error: &mut [S],
        arena: &mut Arena,
        callback: &mut Callback,
    ) -> Result<Report> {
        let [a, preconditioner] = self.iterated.each_ref().map(|operator| &**operator);
        let work = arena.at_least(krylov.workspace(a, preconditioner))?;
        let setup = Setup {
            a,
            preconditioner,
            opening: None,
            single: None,
            fields: self.fields.as_deref(),
        };
        let outcome = krylov.run(setup, residual, error, work, callback);
        self.quotient.as_ref().inspect(|quotient| quotient.centre(error));
        outcome
    }

    /// Solves once for noise, so that a cycle which is to serve elsewhere meets its remedies first.
    pub(super) fn rehearse(&mut self) {
        if self.rescue.is_some() {
            let [mut noise, mut x] = [(); 2].map(|()| zeros(self.operator.rows()));
            vector::noise(&mut noise);
            // Whoever uses the cycle judges its own convergence.
            self.solve(&noise, &mut x).ok();
        }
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
            (outcome, _) => outcome.map_err(|error| self.placed(error)),
        }
    }

    /// Names a point in place of a row. One rank knows it, and all must give the same message.
    fn placed(&self, mut error: Error) -> Error {
        let ranks = self.operator.distribution();
        if let (Error::NotConverged { report, place, .. }, Some(grid)) = (&mut error, &self.grid)
            && ranks.any(report.loosest.is_some())
        {
            let own = report.loosest.map_or([0.0; 3], |dof| grid.points()[dof]);
            *place = Some(format!("at {}", shown(own.map(|along| ranks.sum(along)))));
        }
        error
    }

    fn unless_resonant(&mut self, outcome: Result<Report>, rhs: &[S], x: &[S]) -> Result<Report> {
        let Some(inertia) = &self.inertia else { return outcome };
        let (force, work) = self.arena.workspace().take(x.len());
        inertia.apply(x, force, work);
        let gain = inertia.distribution().norm(force) / inertia.distribution().norm(rhs);
        let report = match outcome {
            Ok(report) if gain > GAIN_IF_CONVERGED => Report { converged: false, ..report },
            Err(Error::NotConverged { failure, report, .. })
                if gain > GAIN_IF_FAILED && failure != Failure::Stopped =>
            {
                report
            }
            outcome => return outcome,
        };
        Err(Error::not_converged(Failure::Resonance, Report { loosest: None, ..report }))
    }

    /// Goes on in double precision, or under a remedy, for as long as one is left.
    fn solve_with_fallback(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        use Failure::{Breakdown, IterationLimit, NotFinite, Stagnation, Stopped};
        let (mut done, limit) = (0, self.krylov.max_iterations);
        loop {
            let (mut found, end) =
                (None, self.preconditioner.patience().saturating_add(done).min(limit));
            let mut outcome = self.attempt(rhs, x, done..end, &mut found);
            let Err(Error::NotConverged { failure, report, advice, .. }) = &mut outcome else {
                return outcome;
            };
            let is_curable = matches!(failure, IterationLimit | Stagnation | Breakdown | NotFinite);
            done = report.iterations;
            if found.is_none()
                && *failure != Stopped
                && done < limit
                && self.preconditioner.may_fall_back()
            {
                self.preconditioner.fall_back()?;
            } else {
                let rescue = self.rescue.as_mut().filter(|_| is_curable && done < limit);
                let Some((remedy, cycle)) = found.or_else(|| rescue?.when_failed()) else {
                    let rescue = self.rescue.as_ref().filter(|_| is_curable);
                    *advice =
                        rescue.map(|rescue| rescue.advice(&self.preconditioner.levels.remedies));
                    return outcome;
                };
                let old = std::mem::replace(&mut self.preconditioner, cycle);
                self.preconditioner.levels.remedies =
                    [old.levels.remedies, vec![(done, remedy)]].concat();
            }
            self.reserve()?;
            if !report.relative_residual.is_finite() {
                vector::clear(x);
            }
        }
    }

    /// Stops early if it has `found` a remedy for a poor rate.
    fn attempt(
        &mut self,
        rhs: &[S],
        x: &mut [S],
        iterations: std::ops::Range<usize>,
        found: &mut Option<(Remedy, Preconditioner<S>)>,
    ) -> Result<Report> {
        let (mut done, copied) = (iterations.start, self.copied());
        let (reduced, work) = self.arena.workspace().take(copied);
        let mut projected = false;
        vector::copy(reduced, rhs);
        self.ties.as_ref().inspect(|ties| ties.project(x));
        if let Some(quotient) = &mut self.quotient {
            projected = quotient.reduce(reduced, x)? > quotient.negligible();
        }
        self.ties.as_ref().inspect(|ties| ties.project(reduced));
        let is_plain = Arc::ptr_eq(&self.iterated[1], &self.preconditioner.operator);
        let setup = Setup {
            a: &*self.iterated[0],
            preconditioner: &*self.iterated[1],
            opening: self.preconditioner.opening.as_deref().filter(|_| is_plain),
            single: self
                .preconditioner
                .single
                .as_deref()
                .filter(|&single| std::ptr::addr_eq(single, &*self.iterated[1])),
            fields: self.fields.as_deref(),
        };
        let mut krylov = self.krylov;
        if krylov.scrutiny == Scrutiny::Full && self.preconditioner.is_mild {
            krylov.scrutiny = Scrutiny::Mild;
        }
        let mut rounds = 0;
        loop {
            let mut rate = Watch::new(krylov.tolerance);
            let mut watch = |at: Progress| {
                let iteration = done + at.iteration;
                (self.callback)(Progress { iteration, ..at })?;
                if let (Some(rescue), Some(needed)) = (&mut self.rescue, rate.forecast(at)) {
                    *found =
                        rescue.when_slow(at.iteration, needed, krylov.max_iterations - iteration);
                }
                if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let b = if copied > 0 { &*reduced } else { rhs };
            let mut outcome =
                krylov.max_iterations(iterations.end - done).run(setup, b, x, work, &mut watch);
            if let Ok(report) | Err(Error::NotConverged { report, .. }) = &mut outcome {
                done += report.iterations;
                (report.iterations, report.projected) = (done, projected);
            }
            let report = outcome?;
            let Some(quotient) = &mut self.quotient else { return Ok(report) };
            rounds += 1;
            if !quotient.couple(reduced, x, COUPLED * krylov.tolerance)? {
                return quotient.restore(x).map(|()| report);
            } else if rounds == MOST_ROUNDS {
                return Err(Error::not_converged(
                    Failure::Stagnation,
                    Report { converged: false, ..report },
                ));
            }
        }
    }
}
