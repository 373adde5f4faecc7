//! The product on the lattices of one batch, pair by pair.
//!
//! With d = xⱼ − xᵢ, the block B of a pair adds B d to yᵢ, and takes Bᵀd from yⱼ. So each weight is
//! read once, in the order in which it is stored.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::Lanes;
use super::pairs::Pairs;
use super::product::Weight;
use crate::scalar::Scalar;

/// A batch's blocks, each row by row.
#[derive(Clone, Copy)]
pub(super) struct Blocks<'a, S> {
    pub(super) weights: &'a [Weight<S>],
    /// The block of each entry, unless each has its own.
    pub(super) alike: Option<&'a [u16]>,
}

impl<'a, S> Blocks<'a, S> {
    #[inline(always)]
    pub(super) fn index(&self, entry: usize) -> usize {
        self.alike.map_or(entry, |alike| alike[entry].into())
    }

    #[inline(always)]
    pub(super) fn of(&self, entry: usize, width: usize) -> &'a [Weight<S>] {
        &self.weights[self.index(entry) * width * width..][..width * width]
    }
}

pub(super) struct Pairwise<'a, S> {
    pub(super) pairs: &'a Pairs,
    pub(super) blocks: Blocks<'a, S>,
    pub(super) width: usize,
    /// The rows from one point to the next, and from one component to the next.
    pub(super) strides: [usize; 2],
    pub(super) input: &'a [Lanes<S>],
    pub(super) output: &'a mut [Lanes<S>],
}

impl<S: Scalar> WithSimd for Pairwise<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<V: Simd>(self, simd: V) {
        self.output.fill([S::zero(); super::LANES]);
        match self.width {
            1 if size_of::<Lanes<S>>() > size_of::<S::Register<V>>() => self.apply::<V, 1, 2>(simd),
            1 => self.apply::<V, 1, 1>(simd),
            2 => self.apply::<V, 2, 1>(simd),
            3 => self.apply::<V, 3, 1>(simd),
            _ => self.apply::<V, 4, 1>(simd),
        }
    }
}

impl<S: Scalar> Pairwise<'_, S> {
    /// For `W` components, and `R` registers of each at a time.
    #[inline(always)]
    fn apply<V: Simd, const W: usize, const R: usize>(self, simd: V) {
        let Self { pairs, blocks, strides, input, output, .. } = self;
        let (input, [of_point, of_component]) =
            (&input[..output.len()], if W == 1 { [1, 0] } else { strides });
        let parts = size_of::<Lanes<S>>() / size_of::<[S::Register<V>; R]>();
        let (zero, mut first) = (Zeroable::zeroed(), 0);
        for row in pairs.rows.iter() {
            let own = usize::from(row[0]) * of_point;
            for part in 0..parts {
                let load = |lanes: &Lanes<S>, r: usize| {
                    cast_slice::<S, S::Register<V>>(lanes)[R * part + r]
                };
                // The sums have the opposite sign, as has the fall xᵢ − xⱼ.
                let (mut centres, mut sums) = ([[zero; R]; W], [[zero; R]; W]);
                for (a, centre) in centres.iter_mut().enumerate() {
                    for (r, part) in centre.iter_mut().enumerate() {
                        *part = load(&input[own + a * of_component], r);
                    }
                }
                for (entry, &point) in (first + 1..).zip(&row[1..]) {
                    let (block, other) = (blocks.of(entry, W), usize::from(point) * of_point);
                    let (mut falls, mut theirs) = ([[zero; R]; W], [[zero; R]; W]);
                    for a in 0..W {
                        let at = other + a * of_component;
                        for r in 0..R {
                            falls[a][r] = S::subtract(simd, [centres[a][r], load(&input[at], r)]);
                            theirs[a][r] = load(&output[at], r);
                        }
                    }
                    for a in 0..W {
                        for b in 0..W {
                            for r in 0..R {
                                let weight = load(&block[a * W + b].0, r);
                                sums[a][r] =
                                    S::multiply_add(simd, [weight, falls[b][r], sums[a][r]]);
                                theirs[b][r] =
                                    S::multiply_add(simd, [weight, falls[a][r], theirs[b][r]]);
                            }
                        }
                    }
                    for (a, theirs) in theirs.iter().enumerate() {
                        let lanes = &mut output[other + a * of_component];
                        cast_slice_mut::<S, S::Register<V>>(lanes)[R * part..][..R]
                            .copy_from_slice(theirs);
                    }
                }
                // Only a mass has a row sum, and it couples no two components.
                let block = blocks.of(first, W);
                for a in 0..W {
                    let lanes = &mut output[own + a * of_component];
                    for r in 0..R {
                        let rest = S::subtract(simd, [load(lanes, r), sums[a][r]]);
                        let weight = load(&block[a * W + a].0, r);
                        cast_slice_mut::<S, S::Register<V>>(lanes)[R * part + r] =
                            S::multiply_add(simd, [weight, centres[a][r], rest]);
                    }
                }
            }
            first += row.len();
        }
    }
}
