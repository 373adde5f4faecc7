//! The levels under a model's finest one, on either back end.

use std::sync::Arc;

use rayon::prelude::*;

use super::hierarchy::{Assemble, Coarser, Hierarchy, StencilLevel};
use crate::discrete::{Bottom, LevelOperator, Matrices, Model, Relaxation, Sparse};
use crate::element::Family;
use crate::error::Result;
use crate::fem::{self, Form, Grid, Ordering, SecondOrder, Space, assemble};
use crate::linalg::{Gathering, Operator};
use crate::mesh::Mesh;
use crate::nullspace::Floating;
use crate::scalar::Scalar;
use crate::stencil::{self, CellWeights, Lattices, Stencil, Transfer};

fn assembler<S: Scalar>(form: &dyn Form<S>) -> Box<Assemble<'_, S>> {
    Box::new(move |space| Ok(assemble::matrix(space, form)?.matrix))
}

impl<S: Scalar> Model<S> {
    /// A direct solve may cost about as much as the rest of the set-up.
    fn bottom(&self, finest: &LevelOperator<S>) -> Bottom {
        let (grid, bottom) = (finest.grid(), self.plan.leading().bottom);
        let unknowns = finest.operator().distribution().sum(grid.owned()[0] as f64) as usize;
        let affordable = match grid.element().dim {
            2 => (unknowns / 20).max(20_000),
            _ => (12 * unknowns.isqrt()).max(5000 * grid.element().components()),
        };
        Bottom { direct_rows: bottom.direct_rows.or(Some(affordable)), ..bottom }
    }

    fn coarser<'a>(&self, assemble: &'a Assemble<'a, S>) -> Coarser<'a, S> {
        match self.plan.leading().matrices {
            Matrices::Assembled => Coarser::Assembled(assemble),
            Matrices::Galerkin => Coarser::Galerkin,
        }
    }

    /// Whether any rank's stencils have weights for each node, which each level takes from the one above.
    fn has_nodal_weights(&self, finest: &LevelOperator<S>) -> bool {
        let is_uneven =
            |mesh| stencil::uneven_cells(mesh, &*self.plan.leading().form).contains(&true);
        finest.matrix_free().is_some_and(|stencil| is_uneven(stencil.lattices.mesh()))
    }

    /// An old hierarchy with this form's numbers, unless the kind of system has changed.
    pub(super) fn refreshed(
        &self,
        old: &Hierarchy<S>,
        finest: &LevelOperator<S>,
    ) -> Result<Option<Hierarchy<S>>> {
        let plan = self.plan.leading();
        let fits = old.bottom == self.bottom(finest)
            && self.has_own_levels()
            && plan.smoothing.smoother != Relaxation::Poisson
            && !self.has_nodal_weights(finest);
        let Some((last, floating)) = old.stored.as_ref().filter(|_| fits) else { return Ok(None) };
        let assemble = assembler(&*self.form);
        let matrix = match finest.sparse() {
            Ok(level) if old.top.is_none() => level.matrix.clone(),
            _ => assemble(last)?.into(),
        };
        if Floating::find(last, &matrix, self.form.constraints()) != *floating {
            return Ok(None);
        }
        let mut hierarchy = old.refreshed(matrix, self.coarser(&*assemble))?;
        for level in &old.stencil {
            let lattices = &level.operator.lattices;
            let operator = match finest.matrix_free() {
                Some(stencil) if Arc::ptr_eq(&stencil.lattices, lattices) => stencil.clone(),
                _ => Stencil::new(lattices.clone(), &*self.form)?.into(),
            };
            hierarchy.stencil.push(StencilLevel { operator, transfers: level.transfers.clone() });
        }
        Ok(Some(hierarchy))
    }

    /// The levels of the plan's only cycle.
    pub(crate) fn hierarchy(
        &self,
        finest: &LevelOperator<S>,
        meshes: &[Arc<Mesh>],
    ) -> Result<Hierarchy<S>> {
        let (plan, stored) = (self.plan.leading(), meshes.len() - 1);
        // The edges themselves are no level.
        let top = if self.has_own_levels() || self.element().has_edges() {
            finest.clone()
        } else {
            finest.with_form(&*plan.form)?
        };
        let coarser = &meshes[plan.first_mesh.min(stored)..stored];
        let spaces = coarser.iter().map(|mesh| self.space(mesh, plan.element)).collect();
        match top.matrix_free() {
            Some(stencil) => {
                let is_uneven = self.has_nodal_weights(finest);
                self.under_stencil(stencil, is_uneven, spaces, meshes, self.bottom(finest))
            }
            None => self.under_matrix(top.sparse()?, spaces, self.bottom(finest)),
        }
    }

    fn under_matrix(
        &self,
        Sparse { space, matrix, .. }: &Sparse<S>,
        mut spaces: Vec<Arc<Space>>,
        bottom: Bottom,
    ) -> Result<Hierarchy<S>> {
        let (plan, constraints) = (self.plan.leading(), self.form.constraints());
        let (assemble, is_edge) = (assembler(&*plan.form), space.element.family == Family::Edge);
        if is_edge
            && spaces.is_empty()
            && !bottom.needs_potentials
            && Some(matrix.rows()) > bottom.direct_rows
        {
            return Hierarchy::sparse(
                std::slice::from_ref(space),
                matrix.clone(),
                Coarser::Galerkin,
                constraints,
                bottom,
            );
        }
        spaces
            .extend((space.element != plan.element).then(|| self.space(&space.mesh, plan.element)));
        spaces.extend((!is_edge).then(|| space.clone()));
        let last = &spaces[spaces.len() - 1];
        let matrix = if is_edge { assemble(last)?.into() } else { matrix.clone() };
        let mut hierarchy =
            Hierarchy::sparse(&spaces, matrix, self.coarser(&*assemble), constraints, bottom)?;
        hierarchy.top = is_edge.then(|| top_transfers(last, space));
        if plan.smoothing.smoother == Relaxation::Poisson && plan.element.order > 1 {
            let laplacian = SecondOrder::laplacian(&space.mesh);
            let assemble = assembler(&laplacian);
            let (matrix, coarser) = (assemble(last)?.into(), Coarser::Assembled(&*assemble));
            let poisson = Hierarchy::sparse(&spaces, matrix, coarser, constraints, bottom)?;
            hierarchy.poisson = Some(poisson.into());
        }
        Ok(hierarchy)
    }

    fn under_stencil(
        &self,
        finest: &Arc<Stencil<S>>,
        is_uneven: bool,
        spaces: Vec<Arc<Space>>,
        meshes: &[Arc<Mesh>],
        bottom: Bottom,
    ) -> Result<Hierarchy<S>> {
        let (plan, stored, lattices) = (self.plan.leading(), meshes.len() - 1, &finest.lattices);
        let is_edge = self.element().family == Family::Edge;
        let depth = self.settings.refine - stored + self.element().order - 1;
        let is_finest = |level| level == depth && level > 0 && !is_edge;
        let (batches, constraints) = (&lattices.layout.batches, self.form.constraints());
        let lattices_of = |level| match is_finest(level) {
            true => lattices.clone(),
            false => Arc::new(Lattices::new(batches.clone(), plan.element, level, constraints)),
        };
        let grids: Vec<_> = (0..=depth).into_par_iter().map(lattices_of).collect();
        grids[..self.settings.refine - stored]
            .iter()
            .try_for_each(|grid| grid.refuse_inverted())?;
        // Finest first. The stored mesh needs a stencil only to hand on its nodal weights.
        let mut operators = Vec::<Arc<Stencil<S>>>::new();
        for level in (usize::from(!is_uneven)..=depth).rev() {
            operators.push(match operators.last() {
                Some(above) => above.coarsened(grids[level].clone(), &*plan.form)?.into(),
                None if is_finest(level) => finest.clone(),
                None => Stencil::new(grids[level].clone(), &*plan.form)?.into(),
            });
        }
        let weights = operators.pop_if(|_| is_uneven).map(|lowest| lowest.cell_weights());
        let hierarchy = self.stored_levels(spaces, &grids[0], weights, &meshes[stored], bottom)?;
        let level_of = |(operator, grids): (_, &[Arc<Lattices>])| StencilLevel {
            operator,
            transfers: Transfer::pair(&grids[0], &grids[1].layout),
        };
        let levels =
            operators.into_par_iter().rev().zip(grids.par_windows(2)).map(level_of).collect();
        let mut hierarchy = hierarchy.with_stencils(levels, &**lattices as &dyn Grid);
        let top = || Transfer::pair(&grids[depth], &lattices.layout).map(|t| Arc::new(t) as _);
        hierarchy.top = is_edge.then(top);
        Ok(hierarchy)
    }

    /// The sparse levels under the stencil ones: `spaces`, and then the unrefined `lattices`.
    pub(super) fn stored_levels(
        &self,
        mut spaces: Vec<Arc<Space>>,
        lattices: &Lattices,
        weights: Option<CellWeights<S>>,
        mesh: &Arc<Mesh>,
        bottom: Bottom,
    ) -> Result<Hierarchy<S>> {
        let (constraints, width) = (self.form.constraints(), lattices.element().components());
        let order: Vec<_> = lattices.layout.entity_dofs().into_iter().step_by(width).collect();
        let ordering =
            if mesh.network.is_some() { Ordering::Natural } else { Ordering::Given(&order) };
        let last = Arc::new(Space::new(mesh.clone(), lattices.element(), constraints, ordering));
        let gathering = mesh.network.clone().map(|network| {
            let (dofs, entities) = (last.node_dofs(), lattices.layout.entities());
            Gathering::new(network, entities.iter().map(|&node| dofs[node as usize]).collect())
                .into()
        });
        if mesh.network.as_ref().is_some_and(|network| network.rank() > 0) {
            return Ok(Hierarchy { gathering, ..Hierarchy::empty(bottom)? });
        }
        let assemble = assembler(&*self.plan.leading().form);
        let (matrix, coarser) = match weights {
            Some(weights) => {
                (weights.matrix(&last, &*self.plan.leading().form)?.into(), Coarser::Galerkin)
            }
            None => (assemble(&last)?.into(), self.coarser(&*assemble)),
        };
        spaces.push(last);
        let hierarchy = Hierarchy::sparse(&spaces, matrix, coarser, constraints, bottom)?;
        Ok(Hierarchy { gathering, ..hierarchy })
    }
}

/// The prolongation between two spaces, and the restriction.
pub(crate) fn top_transfers<S: Scalar>(coarse: &Space, fine: &Space) -> [Arc<dyn Operator<S>>; 2] {
    let up = fem::prolongation::<S>(coarse, fine);
    let down = up.transpose();
    [Arc::new(up), Arc::new(down)]
}
