//! Finds where a problem is singular: on pieces with no fixed value, and with no zeroth-order
//! term that a factorisation could tell from rounding.

use crate::fem::{Constraints, Grid, Space};
use crate::linalg::network::Reduction;
use crate::linalg::{Constants, Csr, Distribution};
use crate::scalar::Scalar;

/// Row sums that add up to less than this share of the diagonal are lost in a factorisation.
const FAINT: f64 = 1e-13;
/// One row sum of this share of its diagonal holds a piece of any size.
const FIRM: f64 = 1e-3;

/// The connected pieces of a mesh that nothing holds in place.
#[derive(Clone, PartialEq)]
pub(crate) struct Floating {
    /// For each cell, its piece if that floats; or one `None` if none does.
    of_cells: Vec<Option<usize>>,
}

impl Floating {
    /// Only a scalar nodal matrix, which knows its row sums, can have constants in its kernel.
    pub(crate) fn find<S: Scalar>(
        space: &Space,
        matrix: &Csr<S>,
        constraints: &Constraints,
    ) -> Self {
        let (mesh, Some(sums)) = (&space.mesh, matrix.row_sums()) else {
            return Self { of_cells: vec![None] };
        };
        let is_firm = |(sum, diagonal): (&S, S)| sum.modulus() > FIRM * diagonal.modulus();
        let mut is_held: Vec<_> = sums.iter().zip(matrix.diagonal()).map(is_firm).collect();
        matrix.spread(&mut is_held);
        if space.ties().is_none() && !is_held.contains(&false) {
            return Self { of_cells: vec![None] };
        }
        let (of_vertices, count) = constraints.supports.pieces(mesh);
        let piece = |cell: usize| of_vertices[mesh.cell(cell)[0] as usize];
        let mut floats = vec![true; count];
        constraints.fixed_vertices(mesh, 0).for_each(|vertex| floats[of_vertices[vertex]] = false);
        if floats.contains(&true) {
            let (mut totals, mut is_seen) = (vec![[0.0; 2]; count], vec![false; sums.len()]);
            for cell in (0..mesh.cell_count()).filter(|&cell| floats[piece(cell)]) {
                for dof in space.cell_dofs(cell).iter().map(|&dof| dof as usize) {
                    if !std::mem::replace(&mut is_seen[dof], true) {
                        totals[piece(cell)][0] += sums[dof].modulus();
                        totals[piece(cell)][1] += matrix.get(dof, dof).modulus();
                    }
                }
            }
            for (floats, [sum, diagonal]) in floats.iter_mut().zip(totals) {
                *floats &= sum <= FAINT * diagonal;
            }
        }
        if !floats.contains(&true) {
            return Self { of_cells: vec![None] };
        }
        let of_cells =
            (0..mesh.cell_count()).map(|cell| Some(piece(cell)).filter(|&piece| floats[piece]));
        Self { of_cells: of_cells.collect() }
    }

    /// The kernel on a grid whose stored mesh is this one, and which this rank has whole.
    pub(crate) fn constants(&self, grid: &dyn Grid) -> Constants {
        self.constants_among(Distribution::default(), grid)
    }

    /// The kernel on a grid that ranks may share. Only the one with the matrix has `found` anything.
    pub(crate) fn shared_constants(found: Option<&Self>, grid: &dyn Grid) -> Constants {
        let network = grid.mesh().network.as_deref();
        let ranks = Distribution(network.map(|network| (network, grid.owned()[0])));
        let pieces = found.into_iter().flat_map(|found| &found.of_cells);
        // The pieces count from 1 here, so that zero stands for none.
        let mut own: Vec<_> = pieces.map(|piece| piece.map_or(0.0, |k| k as f64 + 1.0)).collect();
        own.resize((ranks.max(own.len() as f64) as usize).max(1), 0.0);
        let mut all = own.clone();
        ranks.reduce_into(Reduction::Max, &own, &mut all);
        let of_cells = all.into_iter().map(|piece| (piece as usize).checked_sub(1)).collect();
        Self { of_cells }.constants_among(ranks, grid)
    }

    fn constants_among(&self, ranks: Distribution, grid: &dyn Grid) -> Constants {
        if self.of_cells.iter().all(|&piece| piece == self.of_cells[0]) {
            let whole = || Constants::among(ranks, std::iter::repeat_n(Some(0), grid.unknowns()));
            return self.of_cells[0].map_or_else(Constants::default, |_| whole());
        }
        let mut pieces = vec![None; grid.dofs()];
        grid.visit_cells(&mut |dofs, cell| {
            dofs.iter().for_each(|&dof| pieces[dof as usize] = self.of_cells[cell]);
        });
        Constants::among(ranks, pieces)
    }
}
