//! The D⁻¹ of a polynomial smoother: a diagonal, or a block for each node.

use std::ops::Range;

use crate::error::Result;
use crate::linalg::parallel::{for_pieces, reduce, simd};
use crate::linalg::zeros;
use crate::scalar::Scalar;

/// How far apart two components of a node can lie.
const REACH: usize = 2;
/// The values that the blocks are applied to at once: whole nodes, of up to four components.
const NODES: usize = 384;
const CHUNK: usize = 16;

pub(crate) trait Scaling<S>: Send + Sync {
    /// x ← x + ω D⁻¹(b − product), on whole nodes from the row `first` on. All slices start there.
    fn relax(&self, first: usize, omega: S, vectors: [&[S]; 2], x: &mut [S]);
}

impl<S: Scalar> dyn Scaling<S> {
    /// x ← ω D⁻¹b
    pub(crate) fn apply(&self, omega: S, b: &[S], x: &mut [S]) {
        for_pieces(32 * NODES, x, |piece, x| {
            let none = [S::zero(); NODES];
            for (first, x) in piece.step_by(NODES).zip(x.chunks_mut(NODES)) {
                x.fill(S::zero());
                self.relax(first, omega, [&b[first..], &none], x);
            }
        });
    }
}

/// A diagonal that keeps a chunk once for as long as it repeats, as it does throughout an even lattice.
pub(crate) struct Chunks<S> {
    distinct: Vec<[S; CHUNK]>,
    places: Vec<u32>,
}

impl<S: Scalar> Chunks<S> {
    pub(crate) fn inverting(diagonal: Vec<S>) -> Result<Self> {
        let mut inverse = super::invert(diagonal)?;
        let (whole, rest) = inverse.as_chunks::<CHUNK>();
        let (mut last, mut count) = ([S::zero(); CHUNK], 0);
        last[..rest.len()].copy_from_slice(rest);
        let mut places = Vec::with_capacity(whole.len() + 1);
        let chunks = inverse.as_chunks_mut::<CHUNK>().0;
        for k in 0..chunks.len() {
            if count == 0
                || bytemuck::bytes_of(&chunks[k]) != bytemuck::bytes_of(&chunks[count - 1])
            {
                chunks[count] = chunks[k];
                count += 1;
            }
            places.push(count as u32 - 1);
        }
        places.push(count as u32);
        Ok(Self { distinct: [&chunks[..count], &[last]].concat(), places })
    }
}

impl<S: Scalar> Scaling<S> for Chunks<S> {
    fn relax(&self, first: usize, omega: S, [b, product]: [&[S]; 2], x: &mut [S]) {
        let (len, head) = (x.len(), (first.next_multiple_of(CHUNK) - first).min(x.len()));
        let (b, product) = (&b[..len], &product[..len]);
        for i in (0..head).chain(len - (len - head) % CHUNK..len) {
            let inverse =
                self.distinct[self.places[(first + i) / CHUNK] as usize][(first + i) % CHUNK];
            x[i] += omega * inverse * (b[i] - product[i]);
        }
        simd(
            #[inline(always)]
            || {
                let inputs = b[head..]
                    .as_chunks::<CHUNK>()
                    .0
                    .iter()
                    .zip(product[head..].as_chunks::<CHUNK>().0);
                let outputs = x[head..]
                    .as_chunks_mut::<CHUNK>()
                    .0
                    .iter_mut()
                    .zip(&self.places[(first + head) / CHUNK..]);
                for ((x, &place), (b, product)) in outputs.zip(inputs) {
                    let (mut values, inverse) = (*x, &self.distinct[place as usize]);
                    for k in 0..CHUNK {
                        values[k] += omega * inverse[k] * (b[k] - product[k]);
                    }
                    *x = values;
                }
            },
        );
    }
}

/// A real block for each node, as the diagonal of D⁻¹ and the two bands above it. Those start after `REACH` zeros.
pub(crate) struct Bands<S>([Vec<S>; 3]);

impl<S: Scalar> Bands<S> {
    /// For nodes of `width` 2 or 3. Each row comes with its entry for the node's next component round.
    pub(crate) fn inverting(width: usize, diagonal: Vec<S>, couplings: &[S]) -> Result<Self> {
        let mut diagonal = super::invert(diagonal)?;
        let [mut near, mut far] = [(); 2].map(|()| zeros::<S>(couplings.len() + REACH));
        let outputs = [&mut diagonal[..], &mut near[REACH..], &mut far[REACH..]];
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
        Ok(Self([diagonal, near, far]))
    }
}

impl<S: Scalar> Scaling<S> for Bands<S> {
    fn relax(&self, first: usize, omega: S, [b, product]: [&[S]; 2], x: &mut [S]) {
        let ([diagonal, near, far], mut rest) = (&self.0, [S::zero(); NODES + 2 * REACH]);
        simd(
            #[inline(always)]
            || {
                for (start, x) in (0..).step_by(NODES).zip(x.chunks_mut(NODES)) {
                    let (row, len) = (first + start, x.len());
                    for ((rest, &b), &product) in
                        rest[REACH..][..len].iter_mut().zip(&b[start..]).zip(&product[start..])
                    {
                        *rest = b - product;
                    }
                    let [r0, r1, r2, r3, r4] = [0, 1, 2, 3, 4].map(|k| &rest[k..][..len]);
                    let [d0, d1, d2, d3, d4] = [
                        &far[row..],
                        &near[row + 1..],
                        &diagonal[row..],
                        &near[row + 2..],
                        &far[row + 2..],
                    ]
                    .map(|band| &band[..len]);
                    let mut scaled = [S::zero(); NODES];
                    for (i, scaled) in scaled[..len].iter_mut().enumerate() {
                        *scaled = d0[i] * r0[i]
                            + d1[i] * r1[i]
                            + d2[i] * r2[i]
                            + d3[i] * r3[i]
                            + d4[i] * r4[i];
                    }
                    for (x, &step) in x.iter_mut().zip(&scaled) {
                        *x += omega * step;
                    }
                }
            },
        );
    }
}
