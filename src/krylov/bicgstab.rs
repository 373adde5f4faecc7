//! BiCGStab (van der Vorst), preconditioned from the right. An iteration takes two products.

use super::monitor::{Aim, Claim, Monitor, Outcome, Start};
use crate::linalg::{Workspace, vector};
use crate::report::Failure::Breakdown;
use crate::scalar::Scalar;

pub(super) const VECTORS: usize = 4;

pub(super) fn pass<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    Start { r, mut norm, z }: Start<S>,
    aim: Aim<S>,
    work: &mut Workspace,
) -> Outcome<Claim> {
    let ([shadow, p, v, t], work) = work.take_each::<S, VECTORS>(x.len());
    vector::update(shadow, r, |_, r| r.scaled(norm.recip()));
    vector::copy(p, r);
    let mut rho = S::from_real(norm);
    loop {
        monitor.a.apply(z, v, work);
        let alpha = rho / monitor.divisor(aim.dot(shadow, v), Breakdown)?;
        norm = aim.step(alpha, (x, z), (r, v));
        let mut omega = S::zero();
        if norm > aim.target {
            monitor.preconditioner.apply(r, z, work);
            monitor.a.apply(z, t, work);
            omega = aim.dot(t, r) / monitor.divisor(aim.dot(t, t), Breakdown)?;
            norm = aim.step(omega, (x, z), (r, t));
        }
        monitor.count(norm)?;
        let next = aim.dot(shadow, r);
        // Near a breakdown, a restart brings a new shadow residual.
        let is_lost = omega.is_zero() || next.modulus() <= S::EPSILON * norm;
        if is_lost || norm <= aim.target || monitor.is_spent() {
            return Ok(Claim::of(norm <= aim.target));
        }
        let beta = next / std::mem::replace(&mut rho, next) * alpha / omega;
        vector::update(p, v, |p, v| p - omega * v);
        vector::update(p, r, |p, r| r + beta * p);
        monitor.preconditioner.apply(p, z, work);
    }
}
