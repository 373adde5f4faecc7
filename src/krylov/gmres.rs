//! One cycle of GMRES (Saad and Schultz), preconditioned from the right so that it minimises the
//! true residual. The flexible form keeps each B vⱼ, so that B may differ from step to step.

use super::monitor::{Aim, Claim, Monitor, Outcome, Start};
use super::options::Method;
use crate::linalg::{Workspace, vector};
use crate::report::Failure;
use crate::scalar::Scalar;

/// The bytes of workspace for cycles of `steps` steps on `n` unknowns.
pub(super) fn workspace<S>(method: Method, n: usize, steps: usize) -> usize {
    let bytes = Workspace::bytes_for::<S>;
    let kept = if method == Method::FlexibleGmres { steps } else { 0 };
    bytes((steps + 1) * n) + bytes(kept * n) + bytes((steps + 4) * (steps + 1))
}

/// The rotation (c, s) that takes (a, b) to (ρ, 0), and ρ. Both b and c are real.
pub(super) fn rotation<S: Scalar>(a: S, b: f64) -> (f64, S, S) {
    let length = a.modulus().hypot(b);
    let phase = if a.is_zero() { S::one() } else { a.scaled(a.modulus().recip()) };
    (a.modulus() / length, phase.scaled(b / length), phase.scaled(length))
}

pub(super) fn pass<S: Scalar>(
    monitor: &mut Monitor<S>,
    x: &mut [S],
    Start { r, norm, z: first }: Start<S>,
    aim: Aim<S>,
    work: &mut Workspace,
) -> Outcome<Claim> {
    let (n, steps) = (x.len(), monitor.options.steps());
    let is_flexible = monitor.options.method == Method::FlexibleGmres;
    let (basis, work) = work.take::<S>((steps + 1) * n);
    let (kept, work) = work.take::<S>(if is_flexible { steps * n } else { 0 });
    vector::map(first, |z| z.scaled(norm.recip()));
    let directions = if is_flexible {
        vector::copy(&mut kept[..n], first);
        kept
    } else {
        first
    };
    let (small, work) = work.take::<S>((steps + 4) * (steps + 1));
    let (g, small) = small.split_at_mut(steps + 1);
    let (rotations, triangle) = small.split_at_mut(2 * steps);
    let column = |j: usize| j * (steps + 1);

    vector::update(&mut basis[..n], r, |_, r| r.scaled(norm.recip()));
    g[0] = S::from_real(norm);
    let (mut done, mut outcome) = (0, Ok(()));
    while done < steps && outcome.is_ok() && (done == 0 || g[done].modulus() > aim.target) {
        let (j, (known, w)) = (done, basis.split_at_mut((done + 1) * n));
        let (z, w) = (&mut directions[if is_flexible { j * n } else { 0 }..][..n], &mut w[..n]);
        if j > 0 {
            monitor.preconditioner.apply(&known[j * n..], z, work);
        }
        monitor.a.apply(z, w, work);
        let h = &mut triangle[column(j)..][..=j];
        for (h, v) in h.iter_mut().zip((0..).map(|i| &known[i * n..][..n])) {
            let overlap = aim.dot(v, w);
            vector::update(w, v, |w, v| w - overlap * v);
            *h = overlap;
        }
        let length = aim.norm(w);
        vector::map(w, |w| w.scaled(length.recip()));
        for (i, &[c, s]) in rotations.as_chunks().0[..j].iter().enumerate() {
            (h[i], h[i + 1]) = (c * h[i] + s * h[i + 1], c * h[i + 1] - s.conjugate() * h[i]);
        }
        let (c, s, pivot) = rotation(h[j], length);
        if let Err(failure) = monitor.divisor(pivot, Failure::Breakdown) {
            outcome = Err(failure);
            break;
        }
        (h[j], rotations[2 * j], rotations[2 * j + 1]) = (pivot, S::from_real(c), s);
        (g[j], g[j + 1]) = (g[j].scaled(c), -s.conjugate() * g[j]);
        done += 1;
        outcome = monitor.count(g[done].modulus());
        if monitor.is_spent() {
            break;
        }
    }

    vector::clear(r);
    for j in (0..done).rev() {
        let y = g[j] / triangle[column(j) + j];
        (0..j).for_each(|i| g[i] -= triangle[column(j) + i] * y);
        let from = if is_flexible { &*directions } else { &*basis };
        vector::update(r, &from[j * n..][..n], |sum, v| sum + y * v);
    }
    if !is_flexible {
        monitor.preconditioner.apply(r, directions, work);
    }
    vector::update(x, if is_flexible { r } else { directions }, |x, step| x + step);
    outcome.map(|()| Claim::of(g[done].modulus() <= aim.target))
}
