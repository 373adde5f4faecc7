//! MINRES (Paige and Saunders), for a Hermitian operator and a positive definite preconditioner.
//! It minimises r·Br; the plain residual follows by a recurrence of its own.

use super::gmres::rotation;
use super::monitor::{Aim, Claim, Monitor, Outcome, Start};
use crate::linalg::{Workspace, vector};
use crate::report::Failure;
use crate::scalar::Scalar;

pub(super) const VECTORS: usize = 5;

pub(super) fn pass<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    Start { r, z, .. }: Start<S>,
    aim: Aim<S>,
    work: &mut Workspace,
) -> Outcome<Claim> {
    let mut z = &mut *z;
    let ([mut v, mut last_v, mut next_z, mut w, mut last_w], work) =
        work.take_each::<S, VECTORS>(x.len());
    vector::copy(v, r);
    [&mut *last_v, &mut *w, &mut *last_w].into_iter().for_each(vector::clear);
    let mut eta = normalise(monitor, v, z)?;
    let (mut beta, mut turns) = (0.0, [(1.0, 0.0); 2]);
    loop {
        let recur = |_, product: &[S], last_v: &mut [S]| {
            vector::update_piece(last_v, product, |old, product| product - old.scaled(beta));
        };
        monitor.a.apply_fused(z, last_v, &recur, work);
        let alpha = monitor.ranks.dot(z, last_v).re();
        vector::update(last_v, v, |next, v| next - v.scaled(alpha));
        std::mem::swap(&mut v, &mut last_v);
        monitor.preconditioner.apply(v, next_z, work);
        let next_beta = normalise(monitor, v, next_z)?;

        let [(last_c, last_s), (c, s)] = turns;
        let (far, near) = (last_s * beta, c * last_c * beta + s * alpha);
        let (c, s, pivot) = rotation(c * alpha - s * last_c * beta, next_beta);
        monitor.divisor(S::from_real(pivot), Failure::Breakdown)?;
        vector::update(last_w, w, |older, w| older.scaled(far) + w.scaled(near));
        vector::update(last_w, z, |sum, z| (z - sum).scaled(pivot.recip()));
        std::mem::swap(&mut w, &mut last_w);
        std::mem::swap(&mut z, &mut next_z);
        vector::update(x, w, |x, w| x + w.scaled(c * eta));
        eta *= -s;
        vector::update(r, v, |r, v| r.scaled(s * s) + v.scaled(c * eta));
        (beta, turns) = (next_beta, [turns[1], (c, s)]);

        let norm = aim.norm(r);
        monitor.count(norm)?;
        if norm <= aim.target || monitor.is_spent() {
            return Ok(Claim::of(norm <= aim.target));
        }
    }
}

/// Scales v and z = Bv to v·z = 1. Returns the length that v had.
fn normalise<S: Scalar>(monitor: &Monitor<S>, v: &mut [S], z: &mut [S]) -> Outcome<f64> {
    match monitor.ranks.dot(v, z).re() {
        square if square < 0.0 => Err(Failure::IndefinitePreconditioner),
        0.0 => Ok(0.0),
        square => {
            let scale = square.sqrt().recip();
            [v, z].into_iter().for_each(|part| vector::map(part, |value| value.scaled(scale)));
            Ok(square.sqrt())
        }
    }
}
