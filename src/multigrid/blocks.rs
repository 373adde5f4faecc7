//! Small sets of rows that a smoother solves for together, and the inverses of their matrices.

use nalgebra::DMatrix;
use num_complex::Complex64;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::linalg::{Csr, Lists, SHIFT};
use crate::scalar::Scalar;

/// The rows of each block.
pub(crate) type Blocks = Lists<u32>;

pub(super) struct Inverses<S> {
    blocks: Blocks,
    entries: Lists<S>,
    largest: usize,
}

impl<S: Scalar> Inverses<S> {
    pub(super) fn new(blocks: Blocks, matrix: &Csr<S>) -> Result<Self> {
        let inverses = (0..blocks.len()).into_par_iter().map(|k| inverse(&blocks[k], matrix));
        let entries = inverses.collect::<Result<Vec<_>>>()?.into_iter().collect();
        Ok(Self { largest: blocks.iter().map(<[_]>::len).max().unwrap_or(0), blocks, entries })
    }

    pub(super) fn len(&self) -> usize {
        self.blocks.len()
    }

    pub(super) fn largest(&self) -> usize {
        self.largest
    }

    /// A block's rows, and the rows of its inverse.
    #[inline]
    pub(super) fn of(&self, block: usize) -> (&[u32], std::slice::ChunksExact<'_, S>) {
        let rows = &self.blocks[block];
        (rows, self.entries[block].chunks_exact(rows.len().max(1)))
    }
}

/// A block of a generating system is singular, so its diagonal is shifted. Empty rows stay empty.
fn inverse<S: Scalar>(rows: &[u32], matrix: &Csr<S>) -> Result<Vec<S>> {
    let n = rows.len();
    let entry = |i: usize, j: usize| matrix.get(rows[i] as usize, rows[j] as usize);
    let scale = |i| Some(entry(i, i).modulus().sqrt().recip()).filter(|s| s.is_finite());
    let scales: Vec<_> = (0..n).map(|i| scale(i).unwrap_or(0.0)).collect();
    let block = DMatrix::from_fn(n, n, |i, j| match entry(i, j).cast::<Complex64>() {
        _ if i == j && scales[i] == 0.0 => Complex64::ONE,
        value => value * (scales[i] * scales[j] * if i == j { 1.0 + SHIFT } else { 1.0 }),
    });
    let singular = || Error::NotDefinite(format!("the block of row {} is singular", rows[0]));
    let inverse = block.try_inverse().ok_or_else(singular)?;
    let unscaled = |k: usize| (inverse[(k / n, k % n)] * (scales[k / n] * scales[k % n])).cast();
    Ok((0..n * n).map(unscaled).collect())
}
