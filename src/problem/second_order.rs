//! Sets up a solver for a second-order form on a uniformly refined mesh, on either back end.

use std::sync::Arc;
use std::time::Instant;

use super::finest::{Finest, Sparse};
use super::hierarchy::{self, Hierarchy, StencilLevel};
use super::preconditioner::Preconditioner;
use super::settings::Settings;
use super::smoothing::Smoothing;
use super::solver::System;
use super::{Backend, Relaxation, Solver};
use crate::error::{Error, Result};
use crate::fem::assemble::{self, Simplices};
use crate::fem::{Form, Given, Ordering, Ranks, Space};
use crate::linalg::parallel;
use crate::mesh::Mesh;
use crate::multigrid::Cycle;
use crate::scalar::Scalar;
use crate::stencil::{self, Batches, Lattices, Layout, Stencil, Transfer};

/// The fixed values: a rank for each facet label, and from rank 1 on, the value of each.
pub(crate) struct Constraints<S> {
    pub(crate) ranks: Vec<u32>,
    pub(crate) values: Vec<Given<S>>,
}

pub(super) fn build<S: Scalar>(
    mesh: &Mesh,
    settings: &Settings,
    (form, constraints): (&Form<S>, &Constraints<S>),
    warnings: Vec<String>,
) -> Result<Solver<S>> {
    settings.validate()?;
    let (order, refine) = (settings.order.unwrap_or(1), settings.refine);
    let backend = choose_backend(mesh, settings, form)?;
    require_memory::<S>(mesh, settings, backend)?;
    parallel::in_pool(|| {
        let begun = Instant::now();
        let plan = Plan {
            mesh,
            form,
            ranks: &constraints.ranks,
            refine,
            order,
            ordering: settings.ordering,
        };
        let (finest, meshes) = plan.finest(backend)?;
        let system = System::new(finest, form, &constraints.values)?;
        let assembled = begun.elapsed();
        let hierarchy = plan.hierarchy(&system.finest, &meshes)?;
        let smoothing = smoothing(mesh, settings);
        let preconditioner = Preconditioner::new(hierarchy, smoothing, settings.precision)?;
        Solver::new(system, preconditioner, settings, (begun, assembled), warnings)
    })
}

pub(super) fn require_memory<S>(mesh: &Mesh, settings: &Settings, backend: Backend) -> Result<()> {
    let order = settings.order.unwrap_or(1);
    let bytes_per_dof = match (backend, mesh.dim(), order) {
        (Backend::Stencil, ..) => 80.0,
        (_, 2, _) => 500.0,
        (_, _, 1) => 800.0,
        _ => 1000.0,
    };
    hierarchy::require_memory(
        mesh,
        (settings.refine, order),
        bytes_per_dof * size_of::<S>() as f64 / 8.0,
    )
}

/// The user's choices, and for the rest what was fastest on the reference meshes.
pub(super) fn smoothing(mesh: &Mesh, settings: &Settings) -> Smoothing {
    let cycle = settings.cycle.unwrap_or_default();
    let (smoother, steps) =
        if cycle == Cycle::Bpx { (Relaxation::Jacobi, 1) } else { (Relaxation::Chebyshev, 3) };
    let (smoother, steps) =
        (settings.smoother.unwrap_or(smoother), settings.smoothing_steps.unwrap_or(steps));
    Smoothing {
        reach: if mesh.dim() == 2 { 2.75 } else { 6.0 },
        ..Smoothing::new(smoother, steps, cycle)
    }
}

fn choose_backend<S: Scalar>(mesh: &Mesh, settings: &Settings, form: &Form<S>) -> Result<Backend> {
    let obstacle = if form.varies() {
        Some("coefficients that vary inside a group")
    } else if mesh.is_curved() {
        Some("curved boundaries")
    } else if !matches!(settings.smoother, None | Some(Relaxation::Chebyshev | Relaxation::Jacobi))
    {
        Some("this smoother")
    } else {
        None
    };
    // With one level the solve is direct, and the matrix exists anyway.
    let is_one_level = settings.refine == 0 && settings.order != Some(2);
    match (settings.backend, obstacle) {
        (Some(Backend::Stencil), Some(obstacle)) => Err(Error::setting(
            "operator",
            format!("the stencil back end cannot take {obstacle}; use sparse"),
        )),
        (Some(backend), _) => Ok(backend),
        (None, None) if !is_one_level => Ok(Backend::Stencil),
        (None, _) => Ok(Backend::Sparse),
    }
}

pub(crate) struct Plan<'a, S> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) form: &'a Form<S>,
    pub(crate) ranks: &'a Ranks,
    pub(crate) refine: usize,
    pub(crate) order: usize,
    pub(crate) ordering: Ordering<'static>,
}

impl<S: Scalar> Plan<'_, S> {
    /// The finest level, and the stored meshes that lead to it, coarsest first.
    pub(crate) fn finest(&self, backend: Backend) -> Result<(Finest<S>, Vec<Arc<Mesh>>)> {
        let stored = match backend {
            Backend::Sparse => self.refine,
            Backend::Stencil => stencil::stored_refinements(self.mesh, self.refine, self.order),
        };
        let meshes = hierarchy::refinements(self.mesh, stored)?;
        let last = meshes[stored].clone();
        if backend == Backend::Sparse {
            let space = Arc::new(Space::new(last, self.order, self.ranks, self.ordering));
            return Ok((Finest::Sparse(Sparse::second_order(space, self.form)?), meshes));
        }
        let batches = Arc::new(Batches::new(last, self.ranks));
        let lattices = Arc::new(Lattices::new(batches, self.refine - stored, self.order));
        Ok((Finest::stencil(lattices, self.form)?, meshes))
    }

    /// Linear elements on every mesh, with the quadratic ones as one more level on top.
    pub(crate) fn hierarchy(
        &self,
        finest: &Finest<S>,
        meshes: &[Arc<Mesh>],
    ) -> Result<Hierarchy<S>> {
        let linear = |mesh: &Arc<Mesh>, ordering| {
            Arc::new(Space::new(mesh.clone(), 1, self.ranks, ordering))
        };
        let stored = meshes.len() - 1;
        let mut spaces: Vec<_> =
            meshes[..stored].iter().map(|mesh| linear(mesh, self.ordering)).collect();
        let assemble = |space: &Space| {
            Ok(assemble::matrix(space, &Simplices { space, form: self.form })?.matrix)
        };
        match finest {
            Finest::Sparse(Sparse { space, matrix, .. }) => {
                spaces.extend((self.order == 2).then(|| linear(&meshes[stored], self.ordering)));
                spaces.push(space.clone());
                // Quadrature on a coarse mesh can miss what a varying coefficient does.
                let coarsen = if self.form.varies() {
                    None
                } else {
                    Some(&assemble as &hierarchy::Assemble<S>)
                };
                Hierarchy::sparse(&spaces, Some(matrix.clone()), coarsen, self.ranks)
            }
            Finest::Stencil { lattices, operator } => {
                let batches = &lattices.layout.batches;
                let mut below = Arc::new(Layout::new(batches.clone(), 1));
                let vertex_dofs = below.vertex_dofs();
                spaces.push(linear(&meshes[stored], Ordering::Given(&vertex_dofs)));
                let mut levels = Vec::new();
                let depth = self.refine - stored + self.order - 1;
                for level in 1..=depth {
                    let (layout, operator) = if level == depth {
                        (lattices.layout.clone(), operator.clone())
                    } else {
                        let lattices = Arc::new(Lattices::new(batches.clone(), level, 1));
                        (lattices.layout.clone(), Arc::new(Stencil::new(lattices, self.form)?))
                    };
                    levels.push(StencilLevel {
                        operator,
                        transfers: Transfer::pair(&below, &layout),
                    });
                    below = layout;
                }
                Ok(Hierarchy::sparse(&spaces, None, Some(&assemble), self.ranks)?
                    .with_stencils(levels, &**lattices))
            }
        }
    }
}
