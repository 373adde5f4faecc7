//! Finds where a problem is singular: on pieces with no fixed value and no zeroth-order term.

use crate::fem::{Constraints, Grid, Space};
use crate::linalg::{Constants, Csr};
use crate::scalar::Scalar;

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
        let (of_vertices, count) = mesh.pieces();
        let piece = |cell: usize| of_vertices[mesh.cell(cell)[0] as usize];
        let mut floats = vec![true; count];
        for facet in mesh.facets().iter().filter(|facet| constraints.holds(facet.label as usize)) {
            floats[piece(facet.cell as usize)] = false;
        }
        let mut afloat = floats.iter().filter(|&&floats| floats).count();
        for cell in 0..mesh.cell_count() {
            if afloat == 0 {
                break;
            }
            let resists = |&dof: &u32| sums.get(dof as usize).is_some_and(|sum| !sum.is_zero());
            if floats[piece(cell)] && space.cell_dofs(cell).iter().any(resists) {
                (floats[piece(cell)], afloat) = (false, afloat - 1);
            }
        }
        if afloat == 0 {
            return Self { of_cells: vec![None] };
        }
        let of_cells =
            (0..mesh.cell_count()).map(|cell| Some(piece(cell)).filter(|&piece| floats[piece]));
        Self { of_cells: of_cells.collect() }
    }

    /// The kernel on a grid whose stored mesh is this one.
    pub(crate) fn constants(&self, grid: &dyn Grid) -> Constants {
        if self.of_cells.iter().all(|&piece| piece == self.of_cells[0]) {
            return self.of_cells[0]
                .map_or_else(Constants::default, |_| Constants::whole(grid.unknowns()));
        }
        let mut pieces = vec![None; grid.dofs()];
        grid.visit_cells(&mut |dofs, cell| {
            dofs.iter().for_each(|&dof| pieces[dof as usize] = self.of_cells[cell]);
        });
        Constants::new(pieces)
    }
}
