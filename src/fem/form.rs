//! What an equation tells the assembler and the stencils: its matrix and its load on one simplex,
//! and its fixed values.

use generic_array::ArrayLength;

use super::{Constrained, Given, Place, Ranks, Space, Value, orient};
use crate::element::{Basis, Flips, MOST_DOFS, Square, sign};
use crate::error::Result;
use crate::mesh::Simplex;
use crate::scalar::Scalar;

/// How a term depends on the position inside a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Term {
    Absent,
    Constant,
    Varying,
}

impl Term {
    pub(crate) fn of<T: Value>(given: &Option<Given<T>>) -> Self {
        match given {
            None => Self::Absent,
            Some(given) if given.varies() => Self::Varying,
            Some(_) => Self::Constant,
        }
    }
}

pub(crate) trait Form<S>: Estimate<S> + Send + Sync {
    fn ranks(&self) -> &Ranks;
    fn matrix_term(&self, place: Place) -> Term;
    fn load_term(&self, place: Place) -> Term;
    /// Whether the matrix term varies in any place.
    fn varies(&self) -> bool;
    /// Adds to the element matrix, with every edge running from its first corner to its second.
    /// For a scalar or an edge element it must equal its transpose, which the stencils rely on.
    fn matrix(&self, place: Place, on: (&Simplex, Basis), local: &mut Local<S>) -> Result<()>;
    /// Adds to the element load.
    fn load(&self, place: Place, on: (&Simplex, Basis), load: &mut [S]) -> Result<()>;
    /// Whether every fixed value is zero.
    fn is_homogeneous(&self) -> bool;
    fn fixed(&self, dof: &Constrained) -> Result<S>;

    /// The unit in which the unknowns hold a fourth component.
    fn potential_unit(&self) -> f64 {
        1.0
    }
}

/// The error estimator of a form. It is implemented in `estimator`, which builds on the forms.
pub(crate) trait Estimate<S> {
    /// η_T² for each cell, for the function with these values at the degrees of freedom.
    fn estimate(&self, space: &Space, values: &[S]) -> Result<Vec<f64>>;
}

/// An element matrix.
pub(crate) struct Local<S> {
    size: usize,
    entries: Vec<S>,
    /// For scalar nodal elements, the exact row sums: derivatives add nothing to them.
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
