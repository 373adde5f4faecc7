//! Preconditioned conjugate gradients (Hestenes and Stiefel). With the unconjugated inner product
//! the same recurrence is COCG (van der Vorst and Melissen).

use super::monitor::{Aim, Claim, Monitor, Outcome, Start};
use super::options::Scrutiny;
use crate::linalg::{Workspace, vector};
use crate::report::Failure;
use crate::scalar::Scalar;

/// A step is credited with at most this fall of the error, however far the residual fell.
const BEST_RATE: f64 = 0.1;

pub(super) fn pass<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    // z holds Br and then Ap, which are never needed together.
    Start { r, mut norm, z }: Start<S>,
    aim: Aim<S>,
    work: &mut Workspace,
) -> Outcome<Claim> {
    let (p, work) = work.take(x.len());
    vector::copy(p, z);
    // ρ = r·Br, and ν = p·B⁻¹p / ρ.
    let (mut rho, mut nu) = (monitor.dot(r, z), S::one());
    loop {
        monitor.divisor(rho, Failure::IndefinitePreconditioner)?;
        if monitor.awaits_floor(rho) {
            monitor.measure_floor(x, z, work);
        }
        monitor.a.apply(p, z, work);
        let alpha = rho / monitor.divisor(monitor.dot(p, z), Failure::IndefiniteOperator)?;
        // αν = p·B⁻¹p / p·Ap approaches the reciprocal of the least eigenvalue of BA.
        monitor.gain = monitor.gain.max((alpha * nu).modulus());
        let before = std::mem::replace(&mut norm, aim.step(alpha, (x, p), (r, z)));
        monitor.count(norm)?;
        match claim(monitor, aim, [before, norm], [p, x]) {
            Claim::Unfinished if !monitor.is_spent() => {}
            claim => return Ok(claim),
        }
        // No later direction is conjugate to the opening one.
        let (last, is_conjugate) = (rho, monitor.opening.take().is_none());
        let beta = |rho: S| if is_conjugate { rho / last } else { S::zero() };
        if let Some(single) = monitor.single.filter(|_| !S::IS_COMPLEX) {
            rho = single.direct((r, norm), &beta, p, work);
        } else {
            monitor.preconditioner.apply(r, z, work);
            rho = monitor.dot(r, z);
            let beta = beta(rho);
            vector::update(p, z, |p, z| z + beta * p);
        }
        nu = S::one() + beta(rho) * nu;
    }
}

/// Judges by the residual's norm before and after a step along p, which ended at x.
fn claim<S: Scalar>(
    monitor: &Monitor<S>,
    aim: Aim<S>,
    [before, after]: [f64; 2],
    [p, x]: [&[S]; 2],
) -> Claim {
    if after == 0.0 {
        return Claim::Reached;
    } else if matches!(monitor.options.scrutiny, Scrutiny::Singular | Scrutiny::Residual) {
        // Rounding loads a kernel, and steps beyond that level run away along it.
        let is_rounding = aim.is_first && monitor.backward_error(after).is_some();
        return Claim::of(after <= aim.target || is_rounding);
    } else if !monitor.is_enough(after) {
        return Claim::Unfinished;
    }
    // Once a claim has proved wrong, the residual's fall is no longer taken for the error's.
    let (error, rate) =
        (monitor.error(p, x), if aim.is_first { (after / before).min(1.0) } else { 1.0 });
    if error * rate <= monitor.goal().max(S::EPSILON) {
        Claim::Predicted(error * rate.max(BEST_RATE))
    } else {
        Claim::Unfinished
    }
}
