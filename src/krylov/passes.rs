//! The stopping rule. A method runs in passes, each from the recomputed residual r = b − Ax.
//!
//! A solve has converged when ‖r‖ ≤ tolerance ‖b‖ and the error is small too. A cycle B is nearly
//! A⁻¹, so the error is about the correction Br, times the gain by which the iteration has found B
//! to fall short. Where rounding stops either from falling, the solve has converged if
//! ‖r‖ ≤ 100 ε ‖|A||x| + |b|‖ and the error is tolerable.

use super::monitor::{Aim, Claim, Monitor, Outcome, Start};
use super::options::{Method, Scrutiny};
use crate::linalg::{Workspace, vector};
use crate::report::Failure;
use crate::scalar::Scalar;

/// Improves x until its recurrence reaches the aim, or it has to restart.
pub(super) type Pass<S> =
    fn(&mut Monitor<S>, &mut [S], Start<S>, Aim<S>, &mut Workspace) -> Outcome<Claim>;

/// r and Br, and for all methods but CG the rows' weights and x before the pass.
pub(super) const VECTORS: usize = 4;

/// The error that a solution may keep where no iteration can lessen it: four digits.
const TOLERABLE: f64 = 1e-4;
/// A pass that reaches its aim, and yet keeps this share of a residual or an error, has met rounding.
const STALLED: f64 = 0.5;
/// A later pass aims at this share of the error that is allowed.
const MARGIN: f64 = 0.3;
/// A pass that keeps more than this share of the residual has achieved nothing.
const IDLE: f64 = 0.999;
const MOST_IDLE_PASSES: usize = 2;

/// A recomputed residual's norm, and the error that goes with it.
#[derive(Clone, Copy)]
struct Standing {
    norm: f64,
    error: f64,
}

pub(super) fn solve<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    work: &mut Workspace,
    pass: Pass<S>,
) -> Outcome {
    // CG minimises the energy, which no scaling of the rows changes, and measures its own gain.
    let is_cg = matches!(monitor.options.method, Method::Cg | Method::Cocg);
    let ([r, z], work) = work.take_each(x.len());
    let ([weights, before], work) = work.take_each(if is_cg { 0 } else { x.len() });
    let Some(mut norm) = monitor.start(x, r, work)? else { return Ok(()) };
    let mut claim = Claim::of(norm <= monitor.target());
    if claim == Claim::Reached {
        monitor.gain_of_guess(x, z, work);
    }
    let (mut target, mut is_weighted) = (monitor.target(), false);
    let (mut last, mut idle) = (None::<Standing>, 0);
    loop {
        let is_stuck = idle >= MOST_IDLE_PASSES;
        if claim != Claim::Unfinished || is_stuck || monitor.is_spent() {
            if is_plainly_solved(monitor, claim, norm) {
                return Ok(());
            }
            let now = measure(monitor, x, Start { r, norm, z }, work)?;
            let may_weigh = !is_cg && !is_weighted && last.is_none();
            let is_final = monitor.is_spent() || (is_stuck && !may_weigh);
            if let Some(verdict) = judge(monitor, now, last.replace(now), is_final, z) {
                return verdict;
            }
            // Large rows can hide the others from the plain norm, and so from the method.
            let is_error_large = now.error > monitor.goal();
            is_weighted =
                !is_cg && (is_error_large || is_stuck) && weigh(monitor, weights, r, norm, work);
            let fall =
                (MARGIN * monitor.goal() / now.error).clamp(1e4 * S::EPSILON, MARGIN * STALLED);
            target = if is_error_large { norm * fall } else { monitor.target() };
            idle = 0;
        } else {
            monitor.opening.unwrap_or(monitor.preconditioner).apply(r, z, work);
        }

        let weights = is_weighted.then_some(&*weights);
        let aim = Aim { ranks: monitor.ranks, weights, target, is_first: last.is_none() };
        let first = if is_weighted { aim.norm(r) } else { norm };
        let correction = if is_cg { 0.0 } else { monitor.largest(z) };
        vector::copy(before, x);
        claim = pass(monitor, x, Start { r, norm: first, z }, aim, work)?;
        if !is_cg {
            vector::update(before, x, |before, x| x - before);
            monitor.gain = monitor.gain.max(monitor.largest(before) / correction);
        }
        norm = monitor.recompute(x, r, work);
        let reached = if is_weighted { aim.norm(r) } else { norm };
        if reached <= target && claim == Claim::Unfinished {
            claim = Claim::Reached;
        }
        idle = if reached > IDLE * first { idle + 1 } else { 0 };
    }
}

/// Whether the solve is over with no further cycle to estimate its error.
fn is_plainly_solved<S: Scalar>(monitor: &mut Monitor<S>, claim: Claim, norm: f64) -> bool {
    match (monitor.options.scrutiny, claim) {
        _ if norm > monitor.target() => false,
        (Scrutiny::Residual, _) => true,
        (Scrutiny::Mild, Claim::Predicted(error)) if error <= monitor.goal() => {
            monitor.report.error_estimate = Some(error);
            true
        }
        _ => false,
    }
}

/// Sets z = Br, and estimates the error from it.
fn measure<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &[S],
    Start { r, norm, z }: Start<S>,
    work: &mut Workspace,
) -> Outcome<Standing> {
    let is_met = norm <= monitor.target();
    if !is_met {
        monitor.measure_floor(x, z, work);
    }
    monitor.preconditioner.apply(r, z, work);
    if !monitor.ranks.norm(z).is_finite() {
        return Err(Failure::NotFinite);
    }
    let mut error = if monitor.gain > 0.0 { monitor.error(z, x) } else { f64::INFINITY };
    // B A drops the correction's part along the kernel, which is no error. A residual above the
    // tolerance may be a load along the kernel, and gets no such leave.
    if is_met && error > monitor.goal() && monitor.options.scrutiny == Scrutiny::Singular {
        let (product, work) = work.take(x.len());
        monitor.a.apply(z, product, work);
        monitor.preconditioner.apply(product, z, work);
        error = error.min(monitor.error(z, x));
        if error > monitor.goal() {
            monitor.preconditioner.apply(r, z, work);
        }
    }
    monitor.report.error_estimate = Some(error).filter(|error| error.is_finite());
    Ok(Standing { norm, error })
}

/// The verdict, unless another pass is worth trying. `z` is the correction.
fn judge<S: Scalar>(
    monitor: &mut Monitor<S>,
    now: Standing,
    last: Option<Standing>,
    is_final: bool,
    z: &[S],
) -> Option<Outcome> {
    let (is_close, is_met) = (now.error <= monitor.goal(), now.norm <= monitor.target());
    let has_stalled = last.is_some_and(|last| match is_close {
        true => last.error <= monitor.goal() && now.norm > STALLED * last.norm,
        false => now.error > STALLED * last.error,
    });
    if !(is_final || has_stalled || (is_close && monitor.is_enough(now.norm))) {
        return None;
    }
    // An error that rounding sets varies from pass to pass.
    let error = last
        .filter(|_| has_stalled && !is_close)
        .map_or(now.error, |last| now.error.max(last.error));
    let backward_error = monitor.backward_error(now.norm).filter(|_| !is_met);
    let is_settled = is_met || backward_error.is_some();
    monitor.report.error_estimate = Some(error).filter(|error| error.is_finite());
    if is_settled && error <= TOLERABLE.max(monitor.goal()) {
        monitor.report.limited_by_rounding = !is_met || (has_stalled && !is_close);
        monitor.report.backward_error = backward_error;
        Some(Ok(()))
    } else if monitor.is_spent() {
        Some(Err(Failure::IterationLimit))
    } else if is_settled {
        monitor.report.loosest = monitor.ranks.peak(z);
        Some(Err(Failure::Singular))
    } else {
        Some(Err(Failure::Stagnation))
    }
}

/// Gives each row the reciprocal of its size as its weight, if the operator knows those. The
/// residual `r` keeps its `norm`.
fn weigh<S: Scalar>(
    monitor: &Monitor<S>,
    weights: &mut [S],
    r: &[S],
    norm: f64,
    work: &mut Workspace,
) -> bool {
    if !monitor.a.row_magnitudes(weights, work) {
        return false;
    }
    vector::map(weights, |size| if size.is_zero() { size } else { S::one() / size });
    let aim = Aim { ranks: monitor.ranks, weights: Some(weights), target: 0.0, is_first: false };
    let factor = norm / aim.norm(r);
    vector::map(weights, |weight| weight.scaled(factor));
    factor.is_normal()
}
