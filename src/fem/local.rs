//! The small matrices that a global one is the sum of, and where they belong.

use generic_array::ArrayLength;

use crate::element::{Flips, MOST_DOFS, Square, sign};
use crate::error::Result;
use crate::scalar::Scalar;

/// The degrees of freedom of one patch.
#[derive(Clone, Copy)]
pub(crate) struct Dofs {
    len: usize,
    items: [u32; MOST_DOFS],
}

impl FromIterator<u32> for Dofs {
    #[inline]
    fn from_iter<I: IntoIterator<Item = u32>>(dofs: I) -> Self {
        let mut all = Self { len: 0, items: [0; MOST_DOFS] };
        for dof in dofs {
            all.items[all.len] = dof;
            all.len += 1;
        }
        all
    }
}

impl std::ops::Deref for Dofs {
    type Target = [u32];
    #[inline]
    fn deref(&self) -> &[u32] {
        &self.items[..self.len]
    }
}

/// The cells, facets or pairs of cells that a form is a sum over.
pub(crate) trait Patches<S>: Sync {
    fn count(&self) -> usize;
    fn dofs(&self, patch: usize) -> Dofs;
    fn matrix(&self, patch: usize, local: &mut Local<S>) -> Result<()>;
    /// Starts to load what a patch needs.
    fn request(&self, _patch: usize) {}
}

/// An element matrix.
pub(crate) struct Local<S> {
    size: usize,
    entries: Vec<S>,
    /// For nodal elements, the exact sums of each row over its own component: derivatives add nothing to them.
    pub(crate) row_sums: [S; MOST_DOFS],
}

impl<S: Scalar> Local<S> {
    pub(crate) fn new() -> Self {
        let entries = vec![S::zero(); MOST_DOFS * MOST_DOFS];
        Self { size: 0, entries, row_sums: [S::zero(); MOST_DOFS] }
    }

    #[inline]
    pub(crate) fn clear(&mut self, size: usize) {
        self.size = size;
        self.entries[..size * size].fill(S::zero());
        self.row_sums[..size].fill(S::zero());
    }

    #[inline]
    pub(crate) fn row(&mut self, i: usize) -> &mut [S] {
        &mut self.entries[i * self.size..][..self.size]
    }

    /// Adds a term that vanishes on constants.
    #[inline]
    pub(crate) fn add<T: Scalar, N: ArrayLength>(&mut self, matrix: &Square<T, N>) {
        for (i, added) in matrix.iter().enumerate() {
            self.row(i).iter_mut().zip(added).for_each(|(entry, added)| *entry += added.cast());
        }
    }

    #[inline]
    pub(super) fn add_mass<N: ArrayLength>(&mut self, matrix: &Square<S, N>) {
        self.add(matrix);
        for (sum, row) in self.row_sums.iter_mut().zip(matrix) {
            row.iter().for_each(|&entry| *sum += entry);
        }
    }

    /// Turns the flipped edges round.
    #[inline]
    pub(crate) fn orient(&mut self, flips: Flips) {
        for i in (0..self.size).filter(|_| flips != 0) {
            orient(if sign(flips, i) < 0.0 { !flips } else { flips }, self.row(i));
        }
    }
}

/// Negates the values of the flipped edges.
#[inline]
pub(crate) fn orient<S: Scalar>(flips: Flips, values: &mut [S]) {
    if flips != 0 {
        values.iter_mut().enumerate().for_each(|(k, value)| *value = value.scaled(sign(flips, k)));
    }
}
