//! Runs a method in passes, each from the recomputed residual, until that meets the stopping rule.

use super::monitor::{Monitor, Outcome};
use crate::linalg::Workspace;
use crate::report::Failure;
use crate::scalar::Scalar;

/// Improves x from the residual and its norm, and returns the norm that its recurrence reached.
pub(super) type Pass<S> =
    fn(&mut Monitor<S>, &mut [S], (&mut [S], f64), &mut Workspace) -> Outcome<f64>;

/// A pass that keeps more than this share of the residual has achieved nothing.
const IDLE: f64 = 0.999;
const MOST_IDLE_PASSES: usize = 2;

pub(super) fn solve<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    work: &mut Workspace,
    pass: Pass<S>,
) -> Outcome {
    let (r, work) = work.take(x.len());
    let (spare, rest) = work.take(x.len());
    let Some(mut norm) = monitor.start(x, [r, spare], rest)? else { return Ok(()) };
    let mut idle = 0;
    loop {
        let (before, running) = (norm, pass(monitor, x, (r, norm), work)?);
        norm = monitor.recompute(x, r, work);
        if monitor.meets_tolerance(norm) {
            return Ok(());
        } else if monitor.meets_tolerance(running) {
            let (spare, work) = work.take(x.len());
            monitor.measure_floor(x, spare, work);
            if monitor.accepts(norm)? {
                return Ok(());
            }
        }
        monitor.may_continue()?;
        idle = if norm > IDLE * before { idle + 1 } else { 0 };
        if idle >= MOST_IDLE_PASSES {
            return Err(Failure::Stagnation);
        }
    }
}
