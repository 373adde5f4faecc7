//! The stopping rule and the report, shared by every method.
//!
//! A solve has converged when the residual, recomputed from the solution, meets the tolerance.
//! Where rounding forbids that, it has converged when √(r·Br) has fallen by the tolerance and
//! ‖r‖ ≤ 100 ε ‖|A||x| + |b|‖: the error is then as small as asked, and so is the backward error.
//! Where B may be indefinite, the method's running residual stands in for √(r·Br).

use super::{Callback, Krylov, Method};
use crate::error::{Error, Result};
use crate::linalg::{Distribution, Operator, Workspace, residual, vector};
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// How many ε of backward error count as rounding.
const ROUNDING: f64 = 100.0;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

pub(super) struct Monitor<'a, 'c, S> {
    pub(super) a: &'a dyn Operator<S>,
    pub(super) preconditioner: &'a dyn Operator<S>,
    pub(super) options: &'a Krylov,
    /// Holds the inner product.
    pub(super) ranks: Distribution<'a>,
    b: &'a [S],
    callback: &'a mut Callback<'c>,
    report: Report,
    norm_b: f64,
    /// |b·Bb|, once known.
    energy_b: Option<f64>,
    /// ‖|A||x| + |b|‖, once the error is small enough for x to give it.
    magnitude: Option<f64>,
    /// The last residual that was recomputed and found wanting.
    last_checked: f64,
}

impl<'a, 'c, S: Scalar> Monitor<'a, 'c, S> {
    pub(super) fn new(
        options: &'a Krylov,
        a: &'a dyn Operator<S>,
        preconditioner: &'a dyn Operator<S>,
        b: &'a [S],
        callback: &'a mut Callback<'c>,
    ) -> Self {
        Self {
            a,
            preconditioner,
            options,
            b,
            callback,
            report: Report::default(),
            ranks: a.distribution(),
            norm_b: a.distribution().norm(b),
            energy_b: None,
            magnitude: None,
            last_checked: f64::INFINITY,
        }
    }

    /// The method's inner product.
    pub(super) fn dot(&self, x: &[S], y: &[S]) -> S {
        match self.options.method {
            Method::Cocg => self.ranks.bilinear(x, y),
            _ => self.ranks.dot(x, y),
        }
    }

    /// Accepts an inner product as a divisor; where it must be positive, `negative` is the fault.
    pub(super) fn divisor(&self, value: S, negative: Failure) -> Outcome<S> {
        match value {
            _ if !value.modulus().is_finite() => Err(Failure::NotFinite),
            _ if value.is_zero() => Err(Failure::Breakdown),
            _ if self.options.method == Method::Cg && value.re() < 0.0 => Err(negative),
            _ => Ok(value),
        }
    }

    /// Sets `r` to the first residual, and returns its norm unless the guess is good enough.
    pub(super) fn start(
        &mut self,
        x: &mut [S],
        [r, spare]: [&mut [S]; 2],
        work: &mut Workspace,
    ) -> Outcome<Option<f64>> {
        if !self.norm_b.is_finite() {
            return Err(Failure::NotFinite);
        } else if self.norm_b == 0.0 {
            vector::clear(x);
            return Ok(None);
        }
        let norm = if self.ranks.norm(x) == 0.0 {
            vector::copy(r, self.b);
            self.norm_b
        } else {
            let norm = self.recompute(x, r, work);
            if self.meets_tolerance(norm) {
                return Ok(None);
            }
            if matches!(self.options.method, Method::Cg | Method::Cocg | Method::Stationary) {
                self.preconditioner.apply(self.b, spare, work);
                self.energy_b = Some(self.ranks.dot(self.b, spare).modulus());
            }
            norm
        };
        if self.options.max_iterations == 0 { Err(Failure::IterationLimit) } else { Ok(Some(norm)) }
    }

    /// Right after [`start`](Self::start) of CG: whether `x` was other than zero.
    pub(super) fn has_guess(&self) -> bool {
        self.energy_b.is_some()
    }

    /// Sets `r` to b − Ax, and returns its norm.
    pub(super) fn recompute(&mut self, x: &[S], r: &mut [S], work: &mut Workspace) -> f64 {
        residual(self.a, (self.b, x), r, work);
        let norm = self.ranks.norm(r);
        self.report.relative_residual = norm / self.norm_b;
        norm
    }

    pub(super) fn meets_tolerance(&self, norm: f64) -> bool {
        norm <= self.options.tolerance * self.norm_b
    }

    /// Counts an iteration that left a residual of this norm.
    pub(super) fn count(&mut self, norm: f64) -> Outcome {
        self.report.iterations += 1;
        let progress =
            Progress { iteration: self.report.iterations, relative_residual: norm / self.norm_b };
        match self.ranks.max((self.callback)(progress).is_break().into()) {
            _ if !norm.is_finite() => Err(Failure::NotFinite),
            1.0 => Err(Failure::Stopped),
            _ => Ok(()),
        }
    }

    pub(super) fn may_continue(&self) -> Outcome {
        let spent = self.report.iterations >= self.options.max_iterations;
        if spent { Err(Failure::IterationLimit) } else { Ok(()) }
    }

    /// Whether `energy` = r·Br shows for the first time that the error has fallen by the tolerance.
    /// The caller then owes a call to [`measure_floor`](Self::measure_floor).
    pub(super) fn error_became_small(&mut self, energy: S) -> bool {
        let reference = *self.energy_b.get_or_insert(energy.modulus());
        // Below ε the recurrence says nothing more about the error.
        let tolerance = self.options.tolerance.max(S::EPSILON);
        self.magnitude.is_none() && (energy.modulus() / reference).sqrt() <= tolerance
    }

    pub(super) fn measure_floor(&mut self, x: &[S], spare: &mut [S], work: &mut Workspace) {
        if !self.a.row_magnitudes(spare, work) {
            vector::clear(spare);
        }
        // A solution varies little across a row, so |xᵢ| Σⱼ|aᵢⱼ| stands for Σⱼ|aᵢⱼ||xⱼ|.
        vector::update(spare, x, |row, x| row * x);
        self.magnitude = Some(self.ranks.norm(spare) + self.norm_b);
    }

    fn is_rounding(&self, norm: f64) -> bool {
        self.magnitude.is_some_and(|magnitude| norm <= ROUNDING * S::EPSILON * magnitude)
    }

    /// Whether the tolerance lies so far down that no iteration can reach it.
    fn is_out_of_reach(&self) -> bool {
        self.magnitude.is_some_and(|magnitude| !self.meets_tolerance(0.25 * S::EPSILON * magnitude))
    }

    /// Whether a running residual of this norm suggests that the solve is over.
    pub(super) fn is_promising(&self, norm: f64) -> bool {
        self.meets_tolerance(norm) || (self.is_out_of_reach() && self.is_rounding(norm))
    }

    pub(super) fn knows_floor(&self) -> bool {
        self.magnitude.is_some()
    }

    /// Whether a recomputed residual of this norm ends the solve, or a restart is worth trying.
    pub(super) fn accepts(&mut self, norm: f64) -> Outcome<bool> {
        let stalled = norm > 0.5 * std::mem::replace(&mut self.last_checked, norm);
        if stalled || self.is_promising(norm) {
            self.settle(norm).map(|()| true)
        } else {
            Ok(false)
        }
    }

    /// The verdict on a recomputed residual that will fall no further.
    pub(super) fn settle(&mut self, norm: f64) -> Outcome {
        if !self.meets_tolerance(norm) {
            if !self.is_rounding(norm) {
                return Err(Failure::Stagnation);
            }
            self.report.limited_by_rounding = true;
            self.report.backward_error = self.magnitude.map(|magnitude| norm / magnitude);
        }
        Ok(())
    }

    pub(super) fn finish(
        mut self,
        outcome: Outcome,
        x: &[S],
        work: &mut Workspace,
    ) -> Result<Report> {
        let Err(failure) = outcome else {
            return Ok(Report { converged: true, ..self.report });
        };
        let (r, work) = work.take(x.len());
        self.recompute(x, r, work);
        Err(Error::NotConverged { failure, report: self.report })
    }
}
