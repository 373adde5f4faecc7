//! Sets up a solver for any form on a uniformly refined mesh, on either back end.

use std::sync::Arc;
use std::time::Instant;

use super::engine::Extras;
use super::finest::{Finest, Sparse};
use super::preconditioner::Preconditioner;
use super::settings::Settings;
use super::smoothing::Smoothing;
use super::solver::System;
use super::{Backend, Relaxation, Solver, hierarchy};
use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::{Form, Space};
use crate::krylov::Method;
use crate::linalg::network::together;
use crate::linalg::{Structure, parallel};
use crate::mesh::Mesh;
use crate::scalar::Scalar;
use crate::stencil::{self, Batches, Lattices};

/// Finds what a solve needs beyond the cycle, from the system and the stored meshes under it.
pub(super) type FindExtras<S> = dyn Fn(&System<S>, &[Arc<Mesh>]) -> Result<Extras<S>> + Send + Sync;

/// Builds a preconditioner that is not one cycle, from the finest level and the stored meshes under it.
pub(super) type MakeCycle<S> =
    dyn Fn(&Finest<S>, &[Arc<Mesh>]) -> Result<Preconditioner<S>> + Send + Sync;

/// What a solver was built on.
pub(super) struct Origin {
    /// The stored meshes, coarsest first.
    meshes: Vec<Arc<Mesh>>,
    /// The element, the back end, the refinements in all and those skipped, and the ranks.
    shape: (Basis, Backend, [usize; 2], Vec<u32>),
}

/// A problem whose data have been checked.
#[derive(Clone)]
pub(crate) struct Model<S> {
    pub(crate) form: Arc<dyn Form<S>>,
    pub(crate) element: Basis,
    pub(crate) structure: Structure,
    /// The user's choices, and the problem's own where the user made none.
    pub(crate) settings: Settings,
    pub(crate) warnings: Vec<String>,
    /// The form that the cycle is built on, if it is another.
    pub(crate) stand_in: Option<Arc<dyn Form<S>>>,
    pub(super) extras: Option<Arc<FindExtras<S>>>,
    /// The refinements that are too coarse for a wave to serve as levels.
    pub(crate) skipped: usize,
    /// Whether it has a kernel other than the constants of a scalar.
    pub(super) is_singular: bool,
    /// Whether aggregation cannot serve under the coarsest mesh, as with waves.
    pub(crate) needs_direct: bool,
    pub(super) cycle: Option<Arc<MakeCycle<S>>>,
}

impl<S: Scalar> Model<S> {
    pub(crate) fn new(form: Arc<dyn Form<S>>, element: Basis, settings: Settings) -> Self {
        let (structure, warnings) = (Structure::Definite, Vec::new());
        Self {
            form,
            element,
            structure,
            settings,
            warnings,
            stand_in: None,
            extras: None,
            skipped: 0,
            is_singular: element.has_edges(),
            needs_direct: false,
            cycle: None,
        }
    }

    /// Takes over the meshes, spaces and transfers of an `earlier` solver, where they still fit.
    pub(crate) fn build(&self, mesh: &Mesh, earlier: Option<&Solver<S>>) -> Result<Solver<S>> {
        together(mesh.network.as_deref(), || self.build_on_rank(mesh, earlier))
    }

    fn build_on_rank(&self, mesh: &Mesh, earlier: Option<&Solver<S>>) -> Result<Solver<S>> {
        self.settings.validate()?;
        let suits_one_pass = self.element.order == 1
            && self.form.is_homogeneous()
            && self.structure == Structure::Definite;
        Error::require(
            "method",
            suits_one_pass || self.settings.method != Some(Method::OnePass),
            || {
                "one pass is accurate only for definite linear or edge elements whose fixed values are zero".into()
            },
        )?;
        let backend = self.backend(mesh)?;
        self.require_memory(mesh, backend)?;
        let shape = (
            self.element,
            backend,
            [self.settings.refine, self.skipped],
            self.form.ranks().to_vec(),
        );
        let fits = |origin: &Origin| origin.shape == shape && origin.meshes[0].has_same_cells(mesh);
        let earlier = earlier.and_then(|solver| {
            Some((solver, solver.origin.as_ref().filter(|origin| fits(origin))?))
        });
        parallel::in_pool(|| {
            let begun = Instant::now();
            let meshes = earlier.map_or_else(
                || self.meshes(mesh, backend),
                |(_, origin)| Ok(origin.meshes.clone()),
            )?;
            let finest = match earlier {
                Some((solver, _)) => solver.system.finest.with_form(&*self.form)?,
                None => self.finest(&meshes, backend)?,
            };
            let system = System::new(finest, &*self.form)?;
            let times = (begun, begun.elapsed());
            let old = earlier.and_then(|(solver, _)| solver.engine.preconditioner.parts.as_ref());
            let preconditioner = match &self.cycle {
                Some(make) => make(&system.finest, &meshes)?,
                None => {
                    let kept = old
                        .map(|(old, _)| self.refreshed(old, &system.finest))
                        .transpose()?
                        .flatten();
                    let hierarchy =
                        kept.map_or_else(|| self.hierarchy(&system.finest, &meshes), Ok)?;
                    Preconditioner::new(hierarchy, self.smoothing(), self.settings.precision)?
                }
            };
            let parts = (preconditioner, self.extras(&system, &meshes)?);
            let mut solver =
                Solver::new(system, parts, &self.settings, times, self.warnings.clone())?;
            solver.origin = Some(Origin { meshes, shape });
            Ok(solver)
        })
    }

    pub(super) fn extras(&self, system: &System<S>, meshes: &[Arc<Mesh>]) -> Result<Extras<S>> {
        self.extras.as_ref().map_or(Ok(Extras::default()), |find| find(system, meshes))
    }

    pub(crate) fn smoothing(&self) -> Smoothing {
        let is_indefinite = self.structure != Structure::Definite && self.stand_in.is_none();
        Smoothing { is_indefinite, ..Smoothing::chosen(&self.settings, self.element) }
    }

    pub(super) fn require_memory(&self, mesh: &Mesh, backend: Backend) -> Result<()> {
        let bytes_per_node = match (backend, mesh.dim(), self.element.span()) {
            (Backend::Stencil, ..) => 80.0,
            (_, 2, _) => 500.0,
            (_, _, 1) => 800.0,
            _ => 1000.0,
        };
        let width = self.element.components() as f64;
        let bytes = bytes_per_node * width * (width + 1.0) / 2.0 * size_of::<S>() as f64 / 8.0;
        hierarchy::require_memory(mesh, (self.settings.refine, self.element.span()), bytes)
    }

    fn backend(&self, mesh: &Mesh) -> Result<Backend> {
        let is_polynomial = matches!(
            self.settings.smoother,
            None | Some(Relaxation::Chebyshev | Relaxation::Jacobi)
        );
        let obstacles = [
            (self.element.components() > 1, "this problem"),
            (self.form.varies(), "coefficients that vary inside a group"),
            (mesh.is_curved(), "curved boundaries"),
            (!is_polynomial, "this smoother"),
        ];
        // With one level the solve is direct, and the matrix exists anyway.
        let is_one_level = self.settings.refine == self.skipped && self.element.order == 1;
        if mesh.network.is_some() {
            let sparse = (self.settings.backend == Some(Backend::Sparse), "the sparse back end");
            let obstacle = obstacles.into_iter().chain([sparse]).find(|obstacle| obstacle.0);
            return obstacle
                .map_or(Ok(()), |(_, what)| mesh.require_one_rank(what))
                .map(|()| Backend::Stencil);
        }
        match (self.settings.backend, obstacles.into_iter().find(|obstacle| obstacle.0)) {
            (Some(Backend::Stencil), Some((_, obstacle))) => Err(Error::setting(
                "operator",
                format!("the stencil back end cannot take {obstacle}; use sparse"),
            )),
            (Some(backend), _) => Ok(backend),
            (None, None) if !is_one_level => Ok(Backend::Stencil),
            (None, _) => Ok(Backend::Sparse),
        }
    }

    /// The stored meshes, coarsest first. The stencil back end refines the last one further.
    pub(crate) fn meshes(&self, mesh: &Mesh, backend: Backend) -> Result<Vec<Arc<Mesh>>> {
        let stored = match backend {
            Backend::Sparse => self.settings.refine,
            Backend::Stencil => {
                stencil::stored_refinements(mesh, self.settings.refine, self.element.span())
            }
        };
        hierarchy::refinements(mesh, stored.max(self.skipped))
    }

    pub(super) fn space(&self, mesh: &Arc<Mesh>, element: Basis) -> Arc<Space> {
        Arc::new(Space::new(mesh.clone(), element, self.form.ranks(), self.settings.ordering))
    }

    pub(crate) fn finest(&self, meshes: &[Arc<Mesh>], backend: Backend) -> Result<Finest<S>> {
        let stored = meshes.len() - 1;
        if backend == Backend::Sparse {
            let space = self.space(&meshes[stored], self.element);
            return Sparse::of_form(space, &*self.form).map(Finest::Sparse);
        }
        let batches = Arc::new(Batches::new(meshes[stored].clone(), self.form.ranks()));
        let lattices = Lattices::new(batches, self.element, self.settings.refine - stored);
        Finest::stencil(lattices.into(), &*self.form)
    }
}
