//! Smoothers that are a polynomial in D⁻¹A, for a diagonal or block diagonal D: Jacobi and Chebyshev.
//!
//! Each step is xₖ₊₁ = xₖ + μₖ(xₖ − xₖ₋₁) + ωₖ D⁻¹(b − Axₖ). It overwrites xₖ₋₁ and is fused with
//! the product, so it is one pass over memory.

use std::ops::Range;
use std::sync::Arc;

use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::parallel::{GRAIN, for_pieces, reduce, simd};
use crate::linalg::{Operator, Ties, Workspace, vector, zeros};
use crate::scalar::Scalar;

/// How far apart two components of a node can lie.
const REACH: usize = 2;
/// The values that the blocks are applied to at once: whole nodes, of two components or of three.
const NODES: usize = 384;

/// A polynomial smoother. It needs only products with the operator, and runs on all threads.
pub struct Polynomial<S> {
    operator: Arc<dyn Operator<S>>,
    inverse_diagonal: Vec<S>,
    /// Where D has a block for each node: the first two bands of D⁻¹ above its diagonal, after `REACH` zeros.
    bands: Option<[Vec<S>; 2]>,
    /// (μₖ, ωₖ)
    steps: Vec<(f64, f64)>,
    /// What brings each step back into a subspace. It is orthogonal under D.
    ties: Option<Ties<S>>,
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
        Ok(Self {
            operator,
            inverse_diagonal: super::invert(diagonal)?,
            bands: None,
            steps,
            ties: None,
        })
    }

    pub(crate) fn tied(self, ties: Option<Ties<S>>) -> Self {
        Self { ties, ..self }
    }

    /// Makes D real and block diagonal, for nodes of `width` 2 or 3 that no piece of a product splits.
    /// Each row comes with its entry for the node's next component round.
    pub(crate) fn by_nodes(mut self, width: usize, couplings: &[S]) -> Self {
        let [mut near, mut far] = [(); 2].map(|()| zeros::<S>(couplings.len() + REACH));
        let outputs = [&mut self.inverse_diagonal[..], &mut near[REACH..], &mut far[REACH..]];
        let invert = |piece: Range<usize>, [diagonal, near, far]: [&mut [S]; 3]| {
            for (node, entries) in couplings[piece].chunks_exact(width).enumerate() {
                // Of the block with a unit diagonal, whose determinant cannot underflow.
                let (first, mut scales, mut unit) = (node * width, [1.0; 3], [0.0; 3]);
                (0..width).for_each(|a| scales[a] = diagonal[first + a].re().sqrt());
                for a in 0..2 * width - 3 {
                    unit[a] = entries[a].re() * scales[a] * scales[(a + 1) % 3];
                }
                let [xy, yz, zx] = unit;
                let factor = (1.0 + 2.0 * xy * yz * zx - xy * xy - yz * yz - zx * zx).recip();
                let entry = |a: usize, b: usize, cofactor: f64| {
                    S::from_real(cofactor * factor * scales[a] * scales[b])
                };
                for (a, opposite) in [yz, zx, xy].into_iter().enumerate().take(width) {
                    diagonal[first + a] = entry(a, a, 1.0 - opposite * opposite);
                }
                near[first] = entry(0, 1, yz * zx - xy);
                if width == 3 {
                    (near[first + 1], far[first]) =
                        (entry(1, 2, zx * xy - yz), entry(0, 2, xy * yz - zx));
                }
            }
        };
        reduce(0..couplings.len(), 32 * NODES, outputs, &invert, |(), ()| ());
        Self { bands: Some([near, far]), ..self }
    }

    /// Calls `apply` with D⁻¹(b − product) on each part of a piece, by its place in the piece.
    #[inline(always)]
    fn by_blocks(
        &self,
        [near, far]: &[Vec<S>; 2],
        (piece, b, product): (Range<usize>, &[S], Option<&[S]>),
        mut apply: impl FnMut(Range<usize>, &[S]),
    ) {
        let (mut rest, mut scaled) = ([S::zero(); NODES + 2 * REACH], [S::zero(); NODES]);
        for start in (0..piece.len()).step_by(NODES) {
            let (first, len) = (piece.start + start, NODES.min(piece.len() - start));
            let own = &mut rest[REACH..][..len];
            own.copy_from_slice(&b[first..][..len]);
            if let Some(product) = product {
                own.iter_mut().zip(&product[start..]).for_each(|(rest, &product)| *rest -= product);
            }
            let [r0, r1, r2, r3, r4] = [0, 1, 2, 3, 4].map(|k| &rest[k..][..len]);
            let [d0, d1, d2, d3, d4] = [
                &far[first..],
                &near[first + 1..],
                &self.inverse_diagonal[first..],
                &near[first + 2..],
                &far[first + 2..],
            ]
            .map(|band| &band[..len]);
            let scaled = &mut scaled[..len];
            for i in 0..len {
                scaled[i] =
                    d0[i] * r0[i] + d1[i] * r1[i] + d2[i] * r2[i] + d3[i] * r3[i] + d4[i] * r4[i];
            }
            apply(start..start + len, scaled);
        }
    }

    /// The step from zero.
    fn first_step(&self, b: &[S], x: &mut [S]) {
        let omega = self.steps[0].1;
        let Some(bands) = &self.bands else {
            return for_pieces(GRAIN, x, |piece, x| {
                let factors = (&b[piece.clone()], &self.inverse_diagonal[piece]);
                vector::set_piece(x, factors, |b, d| d.scaled(omega) * b);
            });
        };
        for_pieces(32 * NODES, x, |piece, x| {
            self.by_blocks(bands, (piece, b, None), |part, scaled| {
                vector::update_piece(&mut x[part], scaled, |_, step| step.scaled(omega));
            });
        });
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
            if let Some(bands) = &self.bands {
                return simd(
                    #[inline(always)]
                    || {
                        self.by_blocks(
                            bands,
                            (piece, b, Some(product)),
                            #[inline(always)]
                            |part, scaled| {
                                let inputs = x[first + part.start..].iter().zip(scaled);
                                for (value, (&x, step)) in other[part].iter_mut().zip(inputs) {
                                    *value = x + ((x - *value).scaled(mu) + step.scaled(omega));
                                }
                            },
                        );
                    },
                );
            }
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
                self.first_step(b, other);
            } else {
                self.step(k, start, b, (current, other), work);
            }
            if let Some(ties) = &self.ties {
                ties.project(other);
            }
            std::mem::swap(&mut current, &mut other);
        }
    }

    fn workspace(&self) -> usize {
        Workspace::bytes_for::<S>(self.operator.rows()) + self.operator.fused_workspace()
    }
}
