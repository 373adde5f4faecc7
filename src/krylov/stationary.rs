//! The iteration x ← x + B(b − Ax).

use super::monitor::{Monitor, Outcome};
use crate::linalg::{Workspace, vector};
use crate::scalar::Scalar;

/// Iterations without a new least r·Br that count as stagnation.
const PATIENCE: usize = 5;

pub(super) fn solve<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    work: &mut Workspace,
) -> Outcome {
    let (r, work) = work.take(x.len());
    let (z, work) = work.take(x.len());
    if monitor.start(x, [r, z], work)?.is_none() {
        return Ok(());
    }
    let (mut least, mut idle) = (f64::INFINITY, 0);
    loop {
        monitor.may_continue()?;
        monitor.preconditioner.apply(r, z, work);
        let energy = monitor.dot(r, z);
        vector::update(x, z, |x, z| x + z);
        let norm = monitor.recompute(x, r, work);
        monitor.count(norm)?;
        if monitor.options.method == super::Method::OnePass {
            return Ok(());
        }
        if monitor.error_became_small(energy) {
            monitor.measure_floor(x, z, work);
        }
        idle = if energy.modulus() < least { 0 } else { idle + 1 };
        least = least.min(energy.modulus());
        if monitor.is_promising(norm) || idle >= PATIENCE {
            return monitor.settle(norm);
        }
    }
}
