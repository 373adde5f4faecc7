//! The matrix-free back end, for uniformly refined meshes with coefficients constant on each cell.
//!
//! A refined cell is a regular lattice on which the operator is a constant stencil, with partial
//! stencils on its faces, edges and corners. Vectors hold each unknown once. A product gathers
//! sixteen cells into a scratch lattice, one to a SIMD lane, applies the stencil in cache, and
//! sums the cells' shares of the points that they have in common.

mod batches;
mod exchange;
mod grid;
mod layout;
mod operator;
mod pattern;
mod product;
mod reference;
mod rim;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod transfer;

pub(crate) use batches::Batches;
pub(crate) use grid::Lattices;
pub(crate) use layout::Layout;
pub(crate) use operator::Stencil;
pub(crate) use transfer::Transfer;

/// The cells of a batch.
const LANES: usize = 16;

/// One lattice point's value in each cell of a batch.
type Lanes<S> = [S; LANES];

/// A lattice whose length is a power of two. A mask stands in for the check of each index, whose
/// branches would cost the stencil a third of its speed.
#[derive(Clone, Copy)]
struct Masked<'a, S>(&'a [Lanes<S>], usize);

impl<'a, S> Masked<'a, S> {
    #[inline(always)]
    fn new(lattice: &'a [Lanes<S>]) -> Self {
        assert!(lattice.len().is_power_of_two());
        // The compiler proves the indices safe only if it cannot rewrite the mask.
        let mask = std::hint::black_box(lattice.len() - 1);
        Self(&lattice[..=mask], mask)
    }

    #[inline(always)]
    fn at(self, point: u16) -> &'a Lanes<S> {
        &self.0[usize::from(point) & self.1]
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

/// How many of `refine` refinements to carry out on the stored mesh, so that the cells fill the
/// lanes and the threads, and a batch's lattices stay in the second cache.
pub(crate) fn stored_refinements(mesh: &crate::mesh::Mesh, refine: usize, span: usize) -> usize {
    const ENOUGH_CELLS: usize = 16 * LANES;
    let deepest = if mesh.dim() == 2 { 6 } else { 5 };
    let depth = refine + span - 1;
    let for_lanes =
        (0..).take_while(|m| mesh.cell_count() << (m * mesh.dim()) < ENOUGH_CELLS).count();
    // Shallow lattices are mostly surface, which costs more than empty lanes do.
    for_lanes.min(depth.saturating_sub(3)).max(depth.saturating_sub(deepest))
}
