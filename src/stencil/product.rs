//! The stencil loop on the lattices of one batch.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::pattern::{BITS, BLOCK, Pattern};
use super::{LANES, Lanes, Masked};
use crate::linalg::parallel::prefetch;
use crate::scalar::Scalar;

/// How many weights ahead of their use they are fetched.
pub(super) const AHEAD: usize = 32;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Weight<S>(pub(super) Lanes<S>);

pub(super) struct Product<'a, S> {
    pub(super) pattern: &'a Pattern,
    /// The batch's, and then those of the later ones.
    pub(super) weights: &'a [Weight<S>],
    /// Room for the weights of one class.
    pub(super) row: &'a mut [Lanes<S>],
    pub(super) input: &'a [Lanes<S>],
    pub(super) output: &'a mut [Lanes<S>],
}

impl<S: Scalar> WithSimd for Product<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<V: Simd>(self, simd: V) {
        let Self { pattern, weights, row, input, output } = self;
        let input = Masked::new(input);
        for class in &pattern.classes {
            // A class reads its weights in one burst, which the processor does not see coming.
            prefetch(
                weights.get(class.fresh.start + AHEAD..class.fresh.end + AHEAD).unwrap_or_default(),
            );
            let row = &mut row[..class.weights.len()];
            for (lanes, &weight) in row.iter_mut().zip(&class.weights) {
                *lanes = weights[weight].0;
            }
            if size_of::<Lanes<S>>() == size_of::<S::Register<V>>() {
                apply_rows::<S, V, BLOCK, 1>(simd, row, &class.blocks, (input, output));
                apply_rows::<S, V, 1, 1>(simd, row, &class.singles, (input, output));
            } else {
                apply_rows::<S, V, BLOCK, 2>(simd, row, &class.blocks, (input, output));
                apply_rows::<S, V, 1, 2>(simd, row, &class.singles, (input, output));
            }
        }
    }
}

/// Applies one class's weights to its points, `N` at a time, and `R` registers of each.
#[inline(always)]
fn apply_rows<S: Scalar, V: Simd, const N: usize, const R: usize>(
    simd: V,
    weights: &[Lanes<S>],
    mut blocks: &[u64],
    (input, output): (Masked<S>, &mut [Lanes<S>]),
) {
    // A point's lanes fill `parts` groups of registers; narrow instruction sets take them in turn.
    let parts = size_of::<Lanes<S>>() / size_of::<[S::Register<V>; R]>();
    let point = |word: u64, k: usize| (word >> (BITS * k)) as usize;
    while let Some(block) = blocks.split_off(..weights.len()) {
        for part in 0..parts {
            let load =
                |lanes: &Lanes<S>, r: usize| cast_slice::<S, S::Register<V>>(lanes)[R * part + r];
            let zero = Zeroable::zeroed();
            let (mut centres, mut sums) = ([[zero; R]; N], [[zero; R]; N]);
            for (k, centres) in centres.iter_mut().enumerate() {
                for (r, centre) in centres.iter_mut().enumerate() {
                    *centre = load(input.at(point(block[0], k)), r);
                }
            }
            // Only the second operand of a subtraction can come straight from memory.
            for (weight, neighbours) in weights[1..].iter().zip(&block[1..]) {
                for k in 0..N {
                    let neighbour = input.at(point(*neighbours, k));
                    for r in 0..R {
                        let fall = S::subtract(simd, [centres[k][r], load(neighbour, r)]);
                        sums[k][r] = S::multiply_add(simd, [load(weight, r), fall, sums[k][r]]);
                    }
                }
            }
            for k in 0..N {
                let result = cast_slice_mut::<S, S::Register<V>>(
                    &mut output[point(block[0], k) % (1 << BITS) / LANES],
                );
                for r in 0..R {
                    let own = S::multiply_add(simd, [load(&weights[0], r), centres[k][r], zero]);
                    result[R * part + r] = S::subtract(simd, [own, sums[k][r]]);
                }
            }
        }
    }
}
