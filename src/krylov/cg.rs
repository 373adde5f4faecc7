//! Preconditioned conjugate gradients (Hestenes and Stiefel). With the unconjugated inner product
//! the same recurrence is COCG (van der Vorst and Melissen).

use super::monitor::{Monitor, Outcome};
use crate::linalg::{Operator, Workspace, vector};
use crate::report::Failure;
use crate::scalar::Scalar;

/// Iterations that may pass between meeting the tolerance by the recurrence alone and the
/// error becoming small, before the recurrence is distrusted.
const PATIENCE: usize = 20;

pub(super) fn solve<S: Scalar>(
    monitor: &mut Monitor<S>,
    opening: Option<&dyn Operator<S>>,
    x: &mut [S],
    work: &mut Workspace,
) -> Outcome {
    let (r, work) = work.take(x.len());
    let (p, work) = work.take(x.len());
    // Holds z = Br and then q = Ap, which are never needed together.
    let (z, work) = work.take(x.len());
    let Some(mut norm) = monitor.start(x, [r, z], work)? else { return Ok(()) };
    let (mut last_rho, mut unconfirmed) = (None, 0);
    let mut opening = opening.filter(|_| !monitor.has_guess());
    loop {
        opening.unwrap_or(monitor.preconditioner).apply(r, z, work);
        let rho = monitor.divisor(monitor.dot(r, z), Failure::IndefinitePreconditioner)?;
        match last_rho.replace(rho) {
            None => vector::copy(p, z),
            Some(last_rho) => {
                let beta = rho / last_rho;
                vector::update(p, z, |p, z| z + beta * p);
            }
        }
        if opening.take().is_some() {
            // No later direction is conjugate to this one.
            last_rho = None;
        }
        if monitor.error_became_small(rho) {
            monitor.measure_floor(x, z, work);
        }
        if monitor.is_promising(norm) && (monitor.knows_floor() || unconfirmed > PATIENCE) {
            // The recurrence has drifted from the true residual: accept that, or restart from it.
            norm = monitor.recompute(x, r, work);
            if monitor.accepts(norm)? {
                return Ok(());
            }
            (last_rho, unconfirmed, norm) = (None, 0, f64::INFINITY);
            continue;
        }

        monitor.may_continue()?;
        monitor.a.apply(p, z, work);
        let alpha = rho / monitor.divisor(monitor.dot(p, z), Failure::IndefiniteOperator)?;
        norm = monitor.ranks.step(alpha, (x, p), (r, z));
        monitor.count(norm)?;
        if monitor.meets_tolerance(norm) {
            let true_norm = monitor.recompute(x, z, work);
            if monitor.meets_tolerance(true_norm) {
                return Ok(());
            } else if norm == 0.0 {
                monitor.measure_floor(x, z, work);
                return monitor.settle(true_norm);
            }
            unconfirmed += 1;
        }
    }
}
