//! What every method measures: the residual, its rounding floor, the error, and the iterations.

use super::estimate;
use super::options::{Callback, Krylov, Method, Scrutiny};
use crate::error::{Error, Result};
use crate::linalg::{Distribution, InSingle, Operator, Workspace, vector};
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// How many ε of backward error count as rounding.
const ROUNDING: f64 = 100.0;
/// The error may be this many times the tolerance, since it is measured in the largest entry.
const ERROR_SLACK: f64 = 10.0;
/// A right-hand side beyond this factor of 1 is scaled, so that its energy is a number.
const EXTREME: f64 = 1e60;
/// A residual that is this share of b, and yet mere rounding in A x, shows that x lies along a kernel.
const UNSOLVED: f64 = 1e-2;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

/// A system and its preconditioner.
#[derive(Clone, Copy)]
pub(crate) struct Setup<'a, S> {
    pub(crate) a: &'a dyn Operator<S>,
    pub(crate) preconditioner: &'a dyn Operator<S>,
    /// From a zero guess, CG takes its first direction from this. It need not be symmetric, and
    /// must fit in the preconditioner's workspace.
    pub(crate) opening: Option<&'a dyn Operator<S>>,
    /// The preconditioner again, if it is nothing but a cycle in single precision.
    pub(crate) single: Option<&'a InSingle<f32>>,
    /// The field of each unknown, if there are several.
    pub(crate) fields: Option<&'a [u8]>,
}

/// The residual that a pass is to reach, and the norm in which it is measured.
#[derive(Clone, Copy)]
pub(super) struct Aim<'a, S> {
    pub(super) ranks: Distribution<'a>,
    /// The weight of each row.
    pub(super) weights: Option<&'a [S]>,
    pub(super) target: f64,
    /// Whether no earlier pass has reached its aim.
    pub(super) is_first: bool,
}

impl<S: Scalar> Aim<'_, S> {
    pub(super) fn dot(&self, x: &[S], y: &[S]) -> S {
        let ranks = self.ranks;
        match self.weights {
            None => ranks.dot(x, y),
            Some(weights) => ranks.sum(vector::weighted_dot(weights, ranks.owned(x), y)),
        }
    }

    pub(super) fn norm(&self, r: &[S]) -> f64 {
        self.weights.map_or_else(|| self.ranks.norm(r), |_| self.dot(r, r).re().sqrt())
    }

    /// x ← x + αp and r ← r − αq; returns the new norm of r.
    pub(super) fn step(&self, alpha: S, x: (&mut [S], &[S]), (r, q): (&mut [S], &[S])) -> f64 {
        let plain = self.ranks.step(alpha, x, (r, q));
        self.weights.map_or(plain, |_| self.norm(r))
    }
}

/// How a pass ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Claim {
    /// Short of its aim, as at a restart.
    Unfinished,
    /// By its own recurrence it has reached its aim.
    Reached,
    /// The same, and its last step predicts this error.
    Predicted(f64),
}

impl Claim {
    pub(super) fn of(is_reached: bool) -> Self {
        if is_reached { Self::Reached } else { Self::Unfinished }
    }
}

/// Where a pass starts from: the recomputed residual r, its norm, and z = Br. It uses both up.
pub(super) struct Start<'a, S> {
    pub(super) r: &'a mut [S],
    pub(super) norm: f64,
    pub(super) z: &'a mut [S],
}

pub(super) struct Monitor<'a, 'c, S> {
    pub(super) a: &'a dyn Operator<S>,
    pub(super) preconditioner: &'a dyn Operator<S>,
    /// The opening of CG, until it has been used.
    pub(super) opening: Option<&'a dyn Operator<S>>,
    pub(super) single: Option<&'a InSingle<f32>>,
    fields: Option<&'a [u8]>,
    pub(super) options: &'a Krylov,
    /// Holds the inner product.
    pub(super) ranks: Distribution<'a>,
    b: &'a [S],
    /// The power of two by which b and x are multiplied while the solve runs.
    scale: f64,
    callback: &'a mut Callback<'c>,
    pub(super) report: Report,
    pub(super) norm_b: f64,
    /// About |b·Bb|.
    energy_b: f64,
    /// ‖|A||x| + |b|‖, once x is near enough to the solution to give it.
    magnitude: Option<f64>,
    /// The most by which an error has been seen to exceed its correction Br.
    pub(super) gain: f64,
}

impl<'a, 'c, S: Scalar> Monitor<'a, 'c, S> {
    pub(super) fn new(
        options: &'a Krylov,
        Setup { a, preconditioner, opening, single, fields }: Setup<'a, S>,
        b: &'a [S],
        callback: &'a mut Callback<'c>,
    ) -> Self {
        let norm = a.distribution().norm(b);
        let is_extreme =
            norm > 0.0 && norm.is_finite() && !(EXTREME.recip()..EXTREME).contains(&norm);
        let scale =
            if is_extreme { (-norm.log2().round()).clamp(-1000.0, 1000.0).exp2() } else { 1.0 };
        Self {
            a,
            preconditioner,
            opening: opening.filter(|_| options.method == Method::Cg),
            single,
            fields,
            options,
            b,
            scale,
            callback,
            report: Report::default(),
            ranks: a.distribution(),
            norm_b: norm * scale,
            energy_b: 0.0,
            magnitude: None,
            gain: 0.0,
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
            _ if self.options.method == Method::Cg
                && (value.re() < 0.0) != self.options.is_negative =>
            {
                Err(negative)
            }
            _ => Ok(value),
        }
    }

    /// Sets `r` to the first residual, and returns its norm unless the solution is zero.
    pub(super) fn start(
        &mut self,
        x: &mut [S],
        r: &mut [S],
        work: &mut Workspace,
    ) -> Outcome<Option<f64>> {
        let scale = self.scale;
        if !self.norm_b.is_finite() {
            return Err(Failure::NotFinite);
        } else if self.norm_b == 0.0 {
            vector::clear(x);
            self.report.error_estimate = Some(0.0);
            return Ok(None);
        } else if self.ranks.norm(x) == 0.0 {
            vector::update(r, self.b, |_, b| b.scaled(scale));
            return Ok(Some(self.norm_b));
        }
        if scale != 1.0 {
            vector::map(x, |x| x.scaled(scale));
        }
        (self.opening, self.energy_b) = (None, self.ranks.dot(self.b, x).modulus() * scale);
        Ok(Some(self.recompute(x, r, work)))
    }

    /// Sets `r` to b − Ax, and returns its norm.
    pub(super) fn recompute(&mut self, x: &[S], r: &mut [S], work: &mut Workspace) -> f64 {
        let (b, scale) = (self.b, self.scale);
        let subtract = |start: usize, product: &[S], r: &mut [S]| {
            vector::set_piece(r, (&b[start..], product), |b, product| b.scaled(scale) - product);
        };
        self.a.apply_fused(x, r, &subtract, work);
        let norm = self.ranks.norm(r);
        self.report.relative_residual = norm / self.norm_b;
        norm
    }

    /// The residual that the tolerance asks for.
    pub(super) fn target(&self) -> f64 {
        self.options.tolerance * self.norm_b
    }

    /// The error that the tolerance asks for.
    pub(super) fn goal(&self) -> f64 {
        ERROR_SLACK * self.options.tolerance
    }

    /// The error of `x` that a correction stands for.
    pub(super) fn error(&self, correction: &[S], x: &[S]) -> f64 {
        self.gain * estimate::relative_size(correction, x, self.fields, self.ranks)
    }

    pub(super) fn largest(&self, x: &[S]) -> f64 {
        self.ranks.max(vector::largest(x))
    }

    /// For a guess that needs no iteration: takes the gain from how far x exceeds Bb.
    pub(super) fn gain_of_guess(&mut self, x: &[S], spare: &mut [S], work: &mut Workspace) {
        if self.options.scrutiny != Scrutiny::Residual {
            self.preconditioner.apply(self.b, spare, work);
            self.gain = self.largest(x) / (self.largest(spare) * self.scale);
        }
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

    pub(super) fn is_spent(&self) -> bool {
        self.report.iterations >= self.options.max_iterations
    }

    /// Whether `energy` = r·Br shows for the first time that x is near enough to measure the floor by.
    pub(super) fn awaits_floor(&mut self, energy: S) -> bool {
        if self.energy_b == 0.0 {
            self.energy_b = energy.modulus();
        }
        // Below ε the recurrence says nothing more about the error.
        let tolerance = self.options.tolerance.max(S::EPSILON);
        self.magnitude.is_none() && (energy.modulus() / self.energy_b).sqrt() <= tolerance
    }

    pub(super) fn measure_floor(&mut self, x: &[S], spare: &mut [S], work: &mut Workspace) {
        if !self.a.row_magnitudes(spare, work) {
            vector::clear(spare);
        }
        // A solution varies little across a row, so |xᵢ| Σⱼ|aᵢⱼ| stands for Σⱼ|aᵢⱼ||xⱼ|.
        vector::update(spare, x, |row, x| row * x);
        self.magnitude = Some(self.ranks.norm(spare) + self.norm_b);
    }

    /// ‖r‖ / ‖|A||x| + |b|‖, if that is mere rounding.
    pub(super) fn backward_error(&self, norm: f64) -> Option<f64> {
        Some(norm / self.magnitude?).filter(|&error| error <= ROUNDING * S::EPSILON)
    }

    /// Whether a residual of this norm is as small as the tolerance asks, or as any iteration could make it.
    pub(super) fn is_enough(&self, norm: f64) -> bool {
        let is_out_of_reach = |magnitude| 0.25 * S::EPSILON * magnitude > self.target();
        norm <= self.target()
            || (self.magnitude.is_some_and(is_out_of_reach) && self.backward_error(norm).is_some())
    }

    pub(super) fn finish(
        mut self,
        mut outcome: Outcome,
        x: &mut [S],
        work: &mut Workspace,
    ) -> Result<Report> {
        if let Err(failure) = &mut outcome {
            let (r, work) = work.take(x.len());
            let norm = self.recompute(x, r, work);
            self.measure_floor(x, r, work);
            let has_grown = norm > UNSOLVED * self.norm_b && self.backward_error(norm).is_some();
            if has_grown
                && matches!(
                    failure,
                    Failure::IterationLimit | Failure::Stagnation | Failure::Breakdown
                )
            {
                (*failure, self.report.loosest) = (Failure::Singular, self.ranks.peak(x));
            }
        }
        if self.scale != 1.0 {
            vector::map(x, |x| x.scaled(self.scale.recip()));
        }
        match outcome {
            Ok(()) => Ok(Report { converged: true, ..self.report }),
            Err(failure) => Err(Error::not_converged(failure, self.report)),
        }
    }
}
