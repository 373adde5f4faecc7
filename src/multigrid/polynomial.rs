//! Smoothers that are a polynomial in D⁻¹A, for a diagonal D: Jacobi and Chebyshev.
//!
//! Each step is xₖ₊₁ = xₖ + μₖ(xₖ − xₖ₋₁) + ωₖ D⁻¹(b − Axₖ). It overwrites xₖ₋₁ and is fused with
//! the product, so it is one pass over memory.

use std::ops::Range;
use std::sync::Arc;

use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::parallel::{GRAIN, for_pieces, simd};
use crate::linalg::{Operator, Workspace, vector};
use crate::scalar::Scalar;

/// A polynomial smoother. It needs only products with the operator, and runs on all threads.
pub struct Polynomial<S> {
    operator: Arc<dyn Operator<S>>,
    inverse_diagonal: Vec<S>,
    /// (μₖ, ωₖ)
    steps: Vec<(f64, f64)>,
}

impl<S: Scalar> Polynomial<S> {
    /// `steps` steps of x ← x + `damping` D⁻¹(b − Ax). With a diagonal of ones it is Richardson's.
    pub fn jacobi(
        operator: Arc<dyn Operator<S>>,
        diagonal: Vec<S>,
        damping: f64,
        steps: usize,
    ) -> Result<Self> {
        Self::new(operator, diagonal, vec![(0.0, damping); steps])
    }

    /// The polynomial of this `degree` that is smallest on the eigenvalues of D⁻¹A in `damped`.
    /// The end of that range must bound the spectrum.
    pub fn chebyshev(
        operator: Arc<dyn Operator<S>>,
        diagonal: Vec<S>,
        damped: Range<f64>,
        degree: usize,
    ) -> Result<Self> {
        if !(0.0 < damped.start && damped.start < damped.end && damped.end.is_finite()) {
            return Err(Error::setting("damped", format!("{damped:?} is not a positive range")));
        }
        let (centre, radius) =
            ((damped.end + damped.start) / 2.0, (damped.end - damped.start) / 2.0);
        let mut rho = radius / centre;
        let later = std::iter::repeat_with(|| {
            let last = rho;
            rho = 1.0 / (2.0 * centre / radius - last);
            (rho * last, 2.0 * rho / radius)
        });
        let steps = std::iter::once((0.0, 1.0 / centre)).chain(later).take(degree).collect();
        Self::new(operator, diagonal, steps)
    }

    fn new(
        operator: Arc<dyn Operator<S>>,
        diagonal: Vec<S>,
        steps: Vec<(f64, f64)>,
    ) -> Result<Self> {
        Error::check_length("diagonal", diagonal.len(), operator.rows())?;
        if steps.is_empty() {
            return Err(Error::setting("smoothing_steps", "must be at least 1"));
        }
        Ok(Self { operator, inverse_diagonal: super::invert(diagonal)?, steps })
    }

    /// Overwrites `other`, which holds xₖ₋₁ unless that is zero or not needed, with xₖ₊₁.
    fn step(
        &self,
        k: usize,
        start: Start,
        b: &[S],
        (x, other): (&[S], &mut [S]),
        work: &mut Workspace,
    ) {
        let (mu, omega) = self.steps[k];
        let has_previous = k > usize::from(start == Start::Zero);
        let combine = |first: usize, product: &[S], other: &mut [S]| {
            if !has_previous {
                other.fill(S::zero());
            }
            let piece = first..first + other.len();
            let inputs =
                [&x[piece.clone()], &b[piece.clone()], &self.inverse_diagonal[piece], product];
            simd(
                #[inline(always)]
                || advance([mu, omega], inputs, other),
            );
        };
        self.operator.apply_fused(x, other, &combine, work);
    }
}

/// One step on one piece, in whole chunks: a plain loop gets only the narrow registers.
#[inline(always)]
fn advance<S: Scalar>([mu, omega]: [f64; 2], inputs: [&[S]; 4], previous: &mut [S]) {
    const CHUNK: usize = 16;
    #[inline(always)]
    fn next<S: Scalar>([mu, omega]: [f64; 2], [x, b, inverse, product]: [S; 4], previous: S) -> S {
        x + ((x - previous).scaled(mu) + inverse.scaled(omega) * (b - product))
    }
    let (chunks, rest) = previous.as_chunks_mut::<CHUNK>();
    let whole = |k: usize| &inputs[k].as_chunks::<CHUNK>().0[..chunks.len()];
    let [x, b, inverse, product] = [whole(0), whole(1), whole(2), whole(3)];
    for (i, chunk) in chunks.iter_mut().enumerate() {
        let mut values = *chunk;
        for (k, value) in values.iter_mut().enumerate() {
            *value = next([mu, omega], [x[i][k], b[i][k], inverse[i][k], product[i][k]], *value);
        }
        *chunk = values;
    }
    for (value, i) in rest.iter_mut().zip(CHUNK * chunks.len()..) {
        *value = next([mu, omega], inputs.map(|input| input[i]), *value);
    }
}

impl<S: Scalar> Smoother<S> for Polynomial<S> {
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, work: &mut Workspace) {
        let (spare, work) = work.take(x.len());
        // The iterates alternate between two vectors; begin so that the last one lands in x.
        let is_odd = self.steps.len() % 2 == 1;
        if is_odd && start == Start::Guess {
            vector::copy(spare, x);
        }
        let (mut current, mut other) = if is_odd { (spare, x) } else { (x, spare) };
        for k in 0..self.steps.len() {
            if k == 0 && start == Start::Zero {
                let omega = self.steps[0].1;
                for_pieces(GRAIN, other, |piece, x| {
                    let factors = (&b[piece.clone()], &self.inverse_diagonal[piece]);
                    vector::set_piece(x, factors, |b, d| d.scaled(omega) * b);
                });
            } else {
                self.step(k, start, b, (current, other), work);
            }
            std::mem::swap(&mut current, &mut other);
        }
    }

    fn workspace(&self) -> usize {
        Workspace::bytes_for::<S>(self.operator.rows()) + self.operator.fused_workspace()
    }
}
