//! BiCGStab (van der Vorst), preconditioned from the right. An iteration takes two products.

use super::monitor::{Monitor, Outcome};
use crate::linalg::{Workspace, vector};
use crate::report::Failure::Breakdown;
use crate::scalar::Scalar;

pub(super) const VECTORS: usize = 5;

pub(super) fn pass<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    (r, mut norm): (&mut [S], f64),
    work: &mut Workspace,
) -> Outcome<f64> {
    let ([shadow, p, v, z, t], work) = work.take_each::<S, VECTORS>(x.len());
    vector::update(shadow, r, |_, r| r.scaled(norm.recip()));
    vector::copy(p, r);
    let mut rho = S::from_real(norm);
    loop {
        monitor.preconditioner.apply(p, z, work);
        monitor.a.apply(z, v, work);
        let alpha = rho / monitor.divisor(monitor.ranks.dot(shadow, v), Breakdown)?;
        norm = monitor.ranks.step(alpha, (x, z), (r, v));
        let mut omega = S::zero();
        if !monitor.meets_tolerance(norm) {
            monitor.preconditioner.apply(r, z, work);
            monitor.a.apply(z, t, work);
            omega =
                monitor.ranks.dot(t, r) / monitor.divisor(monitor.ranks.dot(t, t), Breakdown)?;
            norm = monitor.ranks.step(omega, (x, z), (r, t));
        }
        monitor.count(norm)?;
        let next = monitor.ranks.dot(shadow, r);
        // Near a breakdown, a restart brings a new shadow residual.
        let is_lost = omega.is_zero() || next.modulus() <= S::EPSILON * norm;
        if is_lost || monitor.meets_tolerance(norm) || monitor.may_continue().is_err() {
            return Ok(norm);
        }
        let beta = next / std::mem::replace(&mut rho, next) * alpha / omega;
        vector::update(p, v, |p, v| p - omega * v);
        vector::update(p, r, |p, r| r + beta * p);
    }
}
