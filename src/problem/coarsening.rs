//! The levels under a model's finest one, on either back end.

use std::sync::Arc;

use rayon::prelude::*;

use super::Model;
use super::finest::{Finest, Sparse};
use super::floating::Floating;
use super::hierarchy::{Assemble, Coarsest, Hierarchy, Matrices, StencilLevel};
use crate::element::Family;
use crate::error::Result;
use crate::fem::assemble::{self, Simplices};
use crate::fem::{self, Grid, Ordering, Space};
use crate::linalg::{Gathering, Operator, Structure};
use crate::mesh::Mesh;
use crate::scalar::Scalar;
use crate::stencil::{Lattices, Stencil, Transfer};

impl<S: Scalar> Model<S> {
    /// A direct solve may cost about as much as the rest of the set-up.
    fn policy(&self, finest: &Finest<S>) -> Coarsest {
        let (grid, width) = (finest.grid(), self.element.components());
        let unknowns = finest.operator().distribution().sum(grid.owned()[0] as f64) as usize;
        let direct_rows = match self.element.dim {
            _ if self.needs_direct => usize::MAX,
            2 => (unknowns / 20).max(20_000),
            _ => (12 * unknowns.isqrt()).max(5000 * width),
        };
        let structure = if self.stand_in.is_some() { Structure::Definite } else { self.structure };
        Coarsest { structure, is_singular: self.is_singular, direct_rows }
    }

    /// An old hierarchy with this form's numbers, unless the kind of system has changed.
    pub(super) fn refreshed(
        &self,
        old: &Hierarchy<S>,
        finest: &Finest<S>,
    ) -> Result<Option<Hierarchy<S>>> {
        let fits = old.policy == self.policy(finest) && self.stand_in.is_none();
        let (form, Some((last, floating))) = (&*self.form, old.stored.as_ref().filter(|_| fits))
        else {
            return Ok(None);
        };
        let assemble =
            |space: &Space| Ok(assemble::matrix(space, &Simplices { space, form })?.matrix);
        let matrix = match finest {
            Finest::Sparse(level) if old.top.is_none() => level.matrix.clone(),
            _ => assemble(last)?.into(),
        };
        if Floating::find(last, &matrix, form.ranks()) != *floating {
            return Ok(None);
        }
        let mut hierarchy = old.refreshed(
            matrix,
            if form.varies() { Matrices::Galerkin } else { Matrices::Assembled(&assemble) },
        )?;
        for level in &old.stencil {
            let operator = match finest {
                Finest::Stencil { lattices, operator }
                    if Arc::ptr_eq(lattices, &level.operator.lattices) =>
                {
                    operator.clone()
                }
                _ => Stencil::new(level.operator.lattices.clone(), form)?.into(),
            };
            hierarchy.stencil.push(StencilLevel { operator, transfers: level.transfers.clone() });
        }
        Ok(Some(hierarchy))
    }

    /// The lowest-order element on every mesh. A quadratic one is one more level on top, and an
    /// edge element is reached from the hybrid one by a last transfer.
    pub(crate) fn hierarchy(
        &self,
        finest: &Finest<S>,
        meshes: &[Arc<Mesh>],
    ) -> Result<Hierarchy<S>> {
        let form = &**self.stand_in.as_ref().unwrap_or(&self.form);
        let stand_in = self.stand_in.as_ref().filter(|_| !self.element.has_edges());
        let stand_in = stand_in.map(|form| finest.with_form(&**form)).transpose()?;
        let (below, stored) = (self.element.below(), meshes.len() - 1);
        let mut spaces: Vec<_> = meshes[self.skipped.min(stored)..stored]
            .iter()
            .map(|mesh| self.space(mesh, below))
            .collect();
        let assemble =
            |space: &Space| Ok(assemble::matrix(space, &Simplices { space, form })?.matrix);
        let policy = self.policy(finest);
        let is_edge = self.element.family == Family::Edge;
        match stand_in.as_ref().unwrap_or(finest) {
            Finest::Sparse(Sparse { space, matrix, .. }) => {
                // Under a wave, linear elements would not resolve what the quadratic ones just do.
                if space.element != below && (is_edge || policy.structure == Structure::Definite) {
                    spaces.push(self.space(&meshes[stored], below));
                } else if space.element != below {
                    spaces = spaces.iter().map(|low| self.space(&low.mesh, self.element)).collect();
                }
                spaces.extend((!is_edge).then(|| space.clone()));
                let last = spaces[spaces.len() - 1].clone();
                let matrix = if is_edge { assemble(&last)?.into() } else { matrix.clone() };
                // Quadrature on a coarse mesh can miss what a varying coefficient does.
                let coarser =
                    if form.varies() { Matrices::Galerkin } else { Matrices::Assembled(&assemble) };
                let mut hierarchy =
                    Hierarchy::sparse(&spaces, (matrix, coarser), form.ranks(), policy)?;
                hierarchy.top = is_edge.then(|| top_transfers(&last, space));
                Ok(hierarchy)
            }
            Finest::Stencil { lattices, operator } => {
                let batches = &lattices.layout.batches;
                let depth = self.settings.refine - stored + self.element.order - 1;
                let is_finest = |level| level == depth && level > 0 && !is_edge;
                let lattices_of = |level| match is_finest(level) {
                    true => lattices.clone(),
                    false => Arc::new(Lattices::new(batches.clone(), below, level)),
                };
                let grids: Vec<_> = (0..=depth).into_par_iter().map(lattices_of).collect();
                let mut hierarchy =
                    self.stored_levels(spaces, (&grids[0], &meshes[stored]), (&assemble, policy))?;
                let level_of = |level: usize| {
                    let fine = &grids[level];
                    let operator = match is_finest(level) {
                        true => operator.clone(),
                        false => Stencil::new(fine.clone(), form)?.into(),
                    };
                    Ok(StencilLevel {
                        operator,
                        transfers: Transfer::pair(&grids[level - 1], &fine.layout),
                    })
                };
                let levels: Vec<_> = (1..=depth).into_par_iter().map(level_of).collect();
                let levels = levels.into_iter().collect::<Result<_>>()?;
                hierarchy = hierarchy.with_stencils(levels, &**lattices as &dyn Grid);
                let top =
                    || Transfer::pair(&grids[depth], &lattices.layout).map(|t| Arc::new(t) as _);
                hierarchy.top = is_edge.then(top);
                Ok(hierarchy)
            }
        }
    }

    /// The sparse levels under the stencil ones: `spaces`, and then the unrefined `lattices`.
    fn stored_levels(
        &self,
        mut spaces: Vec<Arc<Space>>,
        (lattices, mesh): (&Lattices, &Arc<Mesh>),
        (assemble, policy): (&Assemble<S>, Coarsest),
    ) -> Result<Hierarchy<S>> {
        let (ranks, order) = (self.form.ranks(), lattices.layout.entity_dofs());
        let ordering =
            if mesh.network.is_some() { Ordering::Natural } else { Ordering::Given(&order) };
        let last = Arc::new(Space::new(mesh.clone(), lattices.element(), ranks, ordering));
        let gathering = mesh.network.clone().map(|network| {
            let dofs = last.node_dofs();
            Gathering::new(
                network,
                lattices.layout.entities().iter().map(|&node| dofs[node as usize]).collect(),
            )
            .into()
        });
        if mesh.network.as_ref().is_some_and(|network| network.rank() > 0) {
            return Ok(Hierarchy { gathering, ..Hierarchy::empty(policy)? });
        }
        let matrices = (assemble(&last)?.into(), Matrices::Assembled(assemble));
        spaces.push(last);
        let hierarchy = Hierarchy::sparse(&spaces, matrices, ranks, policy)?;
        if !hierarchy.kernel.is_empty() {
            mesh.require_one_rank("a singular problem")?;
        }
        Ok(Hierarchy { gathering, ..hierarchy })
    }
}

/// The prolongation between two spaces, and the restriction.
pub(super) fn top_transfers<S: Scalar>(coarse: &Space, fine: &Space) -> [Arc<dyn Operator<S>>; 2] {
    let up = fem::prolongation::<S>(coarse, fine);
    let down = up.transpose();
    [Arc::new(up), Arc::new(down)]
}
