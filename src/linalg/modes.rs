//! A few vectors that an operator annihilates, or nearly, and the projection along them.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::network::Ranks;
use super::parallel::{GRAIN, for_pieces, reduce};
use super::quotient::Projection;
use super::{Distribution, vector};
use crate::scalar::Scalar;

/// Σ term(k, i) over all ranks, where the unknown i is entry k of a sorted `support`.
pub(crate) fn sum_over<R: Scalar>(
    support: &[u32],
    ranks: Distribution,
    term: impl Fn(usize, usize) -> R + Sync,
) -> R {
    let owned = support.partition_point(|&i| ranks.owns(i as usize));
    let leaf = |entries: Range<usize>, []: [&mut [R]; 0]| {
        entries.fold(R::zero(), |sum, k| sum + term(k, support[k] as usize))
    };
    ranks.sum(reduce(0..owned, GRAIN, [], &leaf, |left, right| left + right))
}

/// A vector z on some of the unknowns, and W z there, for a symmetric weight W such as the mass.
/// The second is scaled to z·Wz = 1.
pub(crate) struct Mode<S> {
    /// The unknowns of this rank on the piece that it moves, sorted.
    pub(crate) piece: Arc<[u32]>,
    /// Those where z or W z is not zero: for a translation, one component.
    pub(crate) support: Arc<[u32]>,
    pub(crate) shape: Vec<S>,
    pub(crate) weighted: Vec<S>,
    /// The largest entry of z on any rank.
    pub(crate) size: f64,
    /// z·Wz before the scaling.
    pub(crate) square: S,
}

impl<S: Scalar> Mode<S> {
    /// From the whole vectors z and W z.
    pub(crate) fn new(piece: &Arc<[u32]>, z: &[S], wz: &[S], ranks: Distribution) -> Self {
        let counts = |&i: &u32| !(z[i as usize].is_zero() && wz[i as usize].is_zero());
        let support: Arc<[u32]> = match piece.iter().all(counts) {
            true => piece.clone(),
            false => piece.iter().copied().filter(counts).collect(),
        };
        let square = sum_over(&support, ranks, |_, i| z[i] * wz[i]);
        let reciprocal = square.modulus().recip();
        let inverse = square.conjugate().scaled(reciprocal).scaled(reciprocal);
        let shape: Vec<_> = support.iter().map(|&i| z[i as usize]).collect();
        let weighted = support.iter().map(|&i| wz[i as usize] * inverse).collect();
        let size = ranks.max(vector::largest(&shape));
        Self { piece: piece.clone(), support, shape, weighted, size, square }
    }

    /// Σ weightᵢ xᵢ over the support.
    pub(crate) fn test(&self, weights: &[S], x: &[S], ranks: Distribution) -> S {
        sum_over(&self.support, ranks, |k, i| x[i] * weights[k])
    }

    /// x ← x + factor · step, on the support.
    pub(crate) fn add(&self, factor: S, step: &[S], x: &mut [S]) {
        let (Some(&first), Some(&last)) = (self.support.first(), self.support.last()) else {
            return;
        };
        let (first, x) = (first as usize, &mut x[first as usize..=last as usize]);
        let entry = |place: usize| self.support.partition_point(|&i| (i as usize) < first + place);
        // A thread's share of x holds about a grain of the support.
        for_pieces(GRAIN * (x.len() / self.support.len()), x, |places, x| {
            let entries = entry(places.start)..entry(places.end);
            for (&i, &step) in self.support[entries.clone()].iter().zip(&step[entries]) {
                x[i as usize - first - places.start] += factor * step;
            }
        });
    }

    /// r ← r − (z·r) W z
    pub(crate) fn onto_range(&self, r: &mut [S], ranks: Distribution) {
        self.add(-self.test(&self.shape, r, ranks), &self.weighted, r);
    }

    /// x ← x − (x·Wz) z
    pub(crate) fn off_kernel(&self, x: &mut [S], ranks: Distribution) {
        self.add(-self.test(&self.weighted, x, ranks), &self.shape, x);
    }
}

/// Each one's shape is orthogonal to the weighted vectors of the later ones. Every rank has every
/// mode, if only with an empty support.
pub(crate) struct Modes<S> {
    /// Those that the operator annihilates, and then the soft ones, for which A z = W z.
    pub(crate) all: Vec<Mode<S>>,
    /// How many it annihilates.
    pub(crate) nullity: usize,
    pub(crate) ranks: Ranks,
}

impl<S> Modes<S> {
    pub(crate) fn nullspace(&self) -> &[Mode<S>] {
        &self.all[..self.nullity]
    }

    pub(crate) fn soft(&self) -> &[Mode<S>] {
        &self.all[self.nullity..]
    }
}

impl<S: Scalar> Projection<S> for Modes<S> {
    fn onto_range(&self, r: &mut [S]) {
        self.all.iter().for_each(|mode| mode.onto_range(r, self.ranks.distribution()));
    }

    fn off_kernel(&self, z: &mut [S]) {
        self.all.iter().rev().for_each(|mode| mode.off_kernel(z, self.ranks.distribution()));
    }
}

/// The unit vectors that some equations leave free, from their matrix CᵀC. Its entries are about 1.
pub(crate) fn null_space(gram: DMatrix<f64>) -> Vec<DVector<f64>> {
    /// Rounding leaves the eigenvalues of a kernel at a few ε.
    const NEGLIGIBLE: f64 = 1e-14;
    if gram.is_empty() {
        return Vec::new();
    }
    let eigen = gram.symmetric_eigen();
    let least = NEGLIGIBLE * eigen.eigenvalues.max().max(1.0);
    let free = (0..eigen.eigenvalues.len()).filter(|&k| eigen.eigenvalues[k] <= least);
    free.map(|k| eigen.eigenvectors.column(k).into()).collect()
}
