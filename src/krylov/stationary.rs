//! The iteration x ← x + B(b − Ax).

use super::monitor::{Aim, Claim, Monitor, Outcome, Start};
use crate::linalg::{Workspace, vector};
use crate::report::Failure;
use crate::scalar::Scalar;

/// Iterations without a new least r·Br that end a pass.
const PATIENCE: usize = 5;

pub(super) fn pass<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    Start { r, z, .. }: Start<S>,
    aim: Aim<S>,
    work: &mut Workspace,
) -> Outcome<Claim> {
    let (mut least, mut idle) = (f64::INFINITY, 0);
    loop {
        let energy = monitor.dot(r, z).modulus();
        (least, idle) = if energy < least { (energy, 0) } else { (least, idle + 1) };
        monitor.a.apply_fused(
            z,
            r,
            &|_, product, r| vector::update_piece(r, product, |r, p| r - p),
            work,
        );
        vector::update(x, z, |x, z| x + z);
        let norm = aim.norm(r);
        monitor.count(norm)?;
        if norm <= aim.target || idle >= PATIENCE || monitor.is_spent() {
            return Ok(Claim::of(norm <= aim.target));
        }
        monitor.preconditioner.apply(r, z, work);
    }
}

/// One step, whatever it leaves.
pub(super) fn once<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    work: &mut Workspace,
) -> Outcome {
    let ([r, z], work) = work.take_each(x.len());
    if monitor.start(x, r, work)?.is_none_or(|norm| norm <= monitor.target()) {
        return Ok(());
    } else if monitor.is_spent() {
        return Err(Failure::IterationLimit);
    }
    monitor.preconditioner.apply(r, z, work);
    vector::update(x, z, |x, z| x + z);
    let norm = monitor.recompute(x, r, work);
    monitor.count(norm)
}
