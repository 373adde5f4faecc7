//! The matrix-free back end, for uniformly refined meshes.
//!
//! A refined cell is a regular lattice. Where the cell is *even*, straight and with constant data, the
//! operator is a constant stencil on it, with partial stencils on its faces, edges and corners. Any
//! other cell has weights for each node. Vectors hold each unknown once. A product gathers
//! sixteen cells into a scratch lattice, one to a SIMD lane, applies the stencil in cache, and
//! sums the cells' shares of the points that they have in common.

mod assembled;
mod batches;
mod bends;
mod exchange;
mod factored;
mod galerkin;
mod grid;
mod integrate;
mod lattices;
mod layout;
mod load;
mod locate;
mod operator;
mod pairs;
mod pairwise;
mod pattern;
mod product;
mod reference;
mod rim;
mod rows;
mod rules;
mod shape;
mod sizes;
mod smalls;
mod smooth;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod transfer;
mod uneven;
mod wide;

pub(crate) use assembled::CellWeights;
pub(crate) use batches::Batches;
pub(crate) use lattices::Lattices;
pub(crate) use layout::Layout;
pub(crate) use operator::Stencil;
pub(crate) use sizes::{least_stored, stored_refinements, uneven_cells, weights_per_node};
pub(crate) use transfer::Transfer;

/// The cells of a batch.
const LANES: usize = 16;

/// One lattice point's value in each cell of a batch.
type Lanes<S> = [S; LANES];

/// A lattice whose length is a power of two. A mask stands in for the check of each index, whose
/// branches would cost the stencil a third of its speed.
#[derive(Clone, Copy)]
struct Masked<'a, S>(&'a [S], usize);

impl<'a, S> Masked<'a, S> {
    #[inline(always)]
    fn new(lattice: &'a [Lanes<S>]) -> Self {
        assert!(lattice.len().is_power_of_two());
        // The compiler proves the indices safe only if it cannot rewrite the mask.
        let mask = usize::from(std::hint::black_box((lattice.len() - 1) as u16)) * LANES;
        Self(&lattice.as_flattened()[..mask + LANES], mask)
    }

    /// The row whose first value has the low bits of this index.
    #[inline(always)]
    fn at(self, index: usize) -> &'a Lanes<S> {
        &self.0[index & self.1..(index & self.1) + LANES].as_chunks().0[0]
    }
}

/// Adds in every lane. The copy lets the compiler use whole registers.
#[inline(always)]
fn add_lanes<S: crate::scalar::Scalar>(sums: &mut Lanes<S>, terms: &[S]) {
    let mut total = *sums;
    for (sum, &term) in total.iter_mut().zip(&terms[..LANES]) {
        *sum += term;
    }
    *sums = total;
}
