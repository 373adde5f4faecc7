//! Sparse matrices from lattices: that of the level under the stencils, and that of a whole level.

use bytemuck::{cast_slice, cast_slice_mut};

use super::shape::Shape;
use super::{Lattices, Stencil};
use crate::error::Result;
use crate::fem::assemble::{self, Simplices};
use crate::fem::{Dofs, Form, Grid, Local, Patches, Space, Term};
use crate::linalg::network::Reduction;
use crate::linalg::{Csr, memory};
use crate::scalar::Scalar;

/// The weights of the uneven cells of an unrefined stencil, from all ranks.
pub(crate) struct CellWeights<S> {
    /// The nodes of each pair.
    pairs: Vec<[usize; 2]>,
    /// For each cell: 1 if it has weights, and then the block of each pair.
    values: Vec<S>,
    len: usize,
}

impl<S: Scalar> Stencil<S> {
    /// All ranks must call this.
    pub(crate) fn cell_weights(&self) -> CellWeights<S> {
        let (batches, targets) = (&self.lattices.layout.batches, &self.lattices.pairs().targets[0]);
        let width = self.element().components();
        let len = 1 + targets.nodes.len() * width * width;
        let mut values = vec![S::zero(); batches.mesh.cell_count() * len];
        for batch in 0..batches.len() {
            let Some(blocks) = self.nodal(batch) else { continue };
            for (lane, &cell) in batches.cells(batch).iter().enumerate() {
                let weights =
                    targets.entries().iter().flat_map(|&entry| blocks.of(entry as usize, width));
                let own = [S::one()].into_iter().chain(weights.map(|weight| weight.0[lane]));
                values[cell as usize * len..]
                    .iter_mut()
                    .zip(own)
                    .for_each(|(value, own)| *value = own);
            }
        }
        if let Some(network) = &batches.mesh.network {
            let own = values.clone();
            network.reduce(Reduction::Sum, cast_slice(&own), cast_slice_mut(&mut values));
        }
        CellWeights { pairs: targets.nodes.clone(), values, len }
    }
}

impl<S: Scalar> CellWeights<S> {
    /// The matrix on the stored mesh: from these weights, and in the even cells from the form.
    pub(crate) fn matrix(&self, space: &Space, form: &dyn Form<S>) -> Result<Csr<S>> {
        let patches = Coarsest { weights: self, simplices: Simplices { space, form } };
        Ok(assemble::sum(space, &patches)?.matrix)
    }
}

struct Coarsest<'a, S> {
    weights: &'a CellWeights<S>,
    simplices: Simplices<'a, S>,
}

impl<S: Scalar> Patches<S> for Coarsest<'_, S> {
    fn count(&self) -> usize {
        self.simplices.count()
    }

    fn dofs(&self, patch: usize) -> Dofs {
        self.simplices.dofs(patch)
    }

    fn matrix(&self, patch: usize, local: &mut Local<S>) -> Result<()> {
        let (space, CellWeights { pairs, values, len }) = (self.simplices.space, self.weights);
        let facet = patch.checked_sub(space.mesh.cell_count()).map(|k| &space.mesh.facets()[k]);
        let values = &values[facet.map_or(patch, |facet| facet.cell as usize) * len..][..*len];
        if values[0].is_zero() {
            return self.simplices.matrix(patch, local);
        }
        local.clear(self.dofs(patch).len());
        // A cell's weights include those of its facets.
        if facet.is_some() {
            return Ok(());
        }
        let width = space.element.components();
        for (&[k, l], block) in pairs.iter().zip(values[1..].chunks_exact(width * width)) {
            for (index, &weight) in block.iter().enumerate() {
                let [a, b] = [index / width, index % width];
                let [i, j] = [k * width + a, l * width + b];
                local.row(i)[j] += weight;
                if k == l {
                    local.row_sums[i] += weight;
                } else {
                    local.row(j)[i] += weight;
                    local.row(i)[k * width + b] -= weight;
                    local.row(j)[l * width + a] -= weight;
                }
            }
        }
        local.orient(space.flips(patch));
        Ok(())
    }
}

/// The small cells and facets of all lattices.
struct Copies<'a, S> {
    lattices: &'a Lattices,
    form: &'a dyn Form<S>,
    /// Those of one lattice.
    copies: Vec<(&'a Shape, &'a [u16])>,
}

impl Lattices {
    /// The matrix that a form's stencil stands for, on one rank.
    pub(crate) fn matrix<S: Scalar>(&self, form: &dyn Form<S>) -> Result<Csr<S>> {
        /// For each unknown and component, in 3D with quadratic elements.
        const BYTES: f64 = 800.0;
        let entries = (self.unknowns() * self.element().components() * size_of::<S>() / 8) as f64;
        memory::require(
            "the assembled matrix",
            BYTES * entries / (3 - self.element().span()) as f64,
        )?;
        let copies =
            self.shapes.iter().flat_map(|shape| shape.copies().map(move |nodes| (shape, nodes)));
        Ok(assemble::sum(self, &Copies { lattices: self, form, copies: copies.collect() })?.matrix)
    }
}

impl<S: Scalar> Patches<S> for Copies<'_, S> {
    fn count(&self) -> usize {
        self.lattices.mesh().cell_count() * self.copies.len()
    }

    fn dofs(&self, patch: usize) -> Dofs {
        let (cell, (shape, nodes)) =
            (patch / self.copies.len(), self.copies[patch % self.copies.len()]);
        let layout = &self.lattices.layout;
        match self.lattices.place(cell as u32, shape).and(layout.batches.seat(cell)) {
            Some((batch, lane)) => {
                self.lattices.dofs_at(nodes.iter().copied(), |row| layout.row_dof(batch, lane, row))
            }
            None => std::iter::empty().collect(),
        }
    }

    fn matrix(&self, patch: usize, local: &mut Local<S>) -> Result<()> {
        let (cell, (shape, nodes)) =
            (patch / self.copies.len(), self.copies[patch % self.copies.len()]);
        let place = self.lattices.place(cell as u32, shape);
        let Some(place) = place.filter(|&at| self.form.matrix_term(at) != Term::Absent) else {
            local.clear(shape.element.dofs());
            return Ok(());
        };
        let (placed, flips) =
            (self.lattices.placed(cell as u32), shape.flips(self.lattices.mesh().cell(cell)));
        let small = placed.small(shape, nodes, |site| placed.at(site));
        shape.matrix(self.form, place, (&small, flips), local)
    }
}
