//! A problem whose data have been checked, and the meshes and the finest level that it asks for.

use std::sync::Arc;

use super::fields::Fields;
use super::level::{LevelOperator, Sparse};
use super::plan::{CyclePlan, LevelPlan};
use super::settings::{Backend, Relaxation, Settings};
use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::adequacy::Check;
use crate::fem::air::Air;
use crate::fem::{Form, Solid, Space};
use crate::linalg::memory;
use crate::mesh::{Counts, Mesh};
use crate::scalar::Scalar;
use crate::stencil::{self, Batches, Lattices};

#[derive(Clone)]
pub(crate) struct Model<S> {
    pub(crate) form: Arc<dyn Form<S>>,
    pub(crate) fields: Fields,
    pub(crate) plan: LevelPlan<S>,
    pub(crate) slack: Slack,
    /// The mass term of a wave with no losses, which can resonate.
    pub(crate) inertia: Option<Arc<dyn Form<S>>>,
    pub(crate) suspect: Option<Suspect>,
    /// The user's choices, and the problem's own where the user made none.
    pub(crate) settings: Settings,
    pub(crate) warnings: Vec<String>,
    /// What the finest mesh must pass to draw no further warning.
    pub(crate) checks: Vec<Arc<dyn Check>>,
}

/// What may cost a model no energy, or next to none.
#[derive(Clone)]
pub(crate) enum Slack {
    /// The constants of a scalar, which its row sums show; for other fields, nothing.
    Constants,
    /// The rigid motions and the mechanisms of this solid.
    Motions(Solid),
    /// The fields with no curl in this air.
    Gradients(Air),
}

/// The setting that is at fault if the system proves indefinite.
#[derive(Clone)]
pub(crate) struct Suspect {
    pub(crate) key: &'static str,
    pub(crate) cause: String,
}

impl Suspect {
    pub(crate) fn blame(&self) -> Error {
        Error::setting(self.key, &self.cause)
    }
}

impl<S: Scalar> Model<S> {
    /// A definite problem under the standard cycle.
    pub(crate) fn new(form: Arc<dyn Form<S>>, fields: Fields, settings: Settings) -> Self {
        Self {
            plan: LevelPlan::Coupled(CyclePlan::standard(
                form.clone(),
                fields.element(),
                &settings,
            )),
            form,
            fields,
            slack: Slack::Constants,
            inertia: None,
            suspect: None,
            settings,
            warnings: Vec::new(),
            checks: Vec::new(),
        }
    }

    pub(crate) fn element(&self) -> Basis {
        self.fields.element()
    }

    /// Whether the levels have the form that is solved for.
    pub(crate) fn has_own_levels(&self) -> bool {
        Arc::ptr_eq(&self.form, &self.plan.leading().form)
    }

    /// Refuses, before any work, a refinement that cannot fit.
    pub(crate) fn require_memory(&self, mesh: &Mesh, backend: Backend) -> Result<()> {
        let (element, refine) = (self.element(), self.settings.refine);
        let has_quadratic_levels = self.plan.leading().element.order > 1;
        // Measured peaks for a real scalar.
        let bytes_per_node = match (backend, mesh.dim(), element.span()) {
            (Backend::Stencil, ..) if self.form.factors().is_some() => 640.0,
            (Backend::Stencil, ..) if matches!(self.plan, LevelPlan::Shifted(..)) => {
                80.0 + 2.0 * self.stencil_bytes(mesh)
            }
            (Backend::Stencil, ..) => self.stencil_bytes(mesh),
            (_, 2, _) if has_quadratic_levels && element.components() == 1 => 1000.0,
            (_, 2, _) => 500.0,
            (_, _, 1) => 800.0,
            _ => 1000.0,
        };
        let width = element.components() as f64;
        let blocks = if backend == Backend::Stencil { 1.0 } else { width * (width + 1.0) / 2.0 };
        let bytes = bytes_per_node * blocks * size_of::<S>() as f64 / 8.0;
        let nodes = Counts::of(mesh).refined(refine.saturating_add(element.span() - 1)).vertices();
        let nodes = nodes / mesh.network.as_ref().map_or(1, |network| network.size()) as f64;
        memory::require(
            &format!("refining {refine} times, to {:.2e} unknowns,", nodes * width),
            nodes * bytes,
        )?;
        Error::require("refine", nodes * width <= 4e9, || {
            format!("{:.2e} unknowns are too many for 32-bit indices", nodes * width)
        })
    }

    /// For each node: the vectors, and the weights in double and in single precision.
    fn stencil_bytes(&self, mesh: &Mesh) -> f64 {
        let vectors =
            if self.element().has_edges() || self.element().components() > 1 { 80.0 } else { 64.0 };
        let (element, refine) = (self.element(), self.settings.refine);
        let depth =
            refine.saturating_sub(stencil::stored_refinements(mesh, refine.min(64), element));
        let uneven = stencil::uneven_cells(mesh, &*self.form);
        let share = uneven.iter().filter(|&&is| is).count() as f64 / uneven.len() as f64;
        let [even, uneven] = stencil::weights_per_node(element, depth.min(6));
        let width = element.components() as f64;
        vectors * width + 12.0 * width * width * (even + share * (uneven - even))
    }

    pub(crate) fn backend(&self, mesh: &Mesh) -> Result<Backend> {
        let Settings { smoother, backend, refine, .. } = self.settings;
        let is_polynomial =
            matches!(smoother, None | Some(Relaxation::Chebyshev | Relaxation::Jacobi));
        let is_coupled = matches!(self.plan, LevelPlan::Coupled(_));
        let is_curved_twice = mesh.follows_file() && mesh.has_shapes();
        let obstacle = (self.form.stencil_obstacle())
            .or((is_coupled && self.fields.all().len() > 1)
                .then_some("a wave in a piezoelectric body"))
            .or((is_coupled && self.plan.leading().element.order > 1)
                .then_some("a quadratic wave over a direct solve"))
            .or(is_curved_twice.then_some("declared shapes on a file's curved cells"))
            .or((!is_polynomial).then_some("this smoother"));
        if mesh.network.is_some() {
            let sparse = (backend == Some(Backend::Sparse)).then_some("the sparse back end");
            obstacle.or(sparse).map_or(Ok(()), |what| mesh.require_one_rank(what))?;
            return Ok(Backend::Stencil);
        }
        // With one level the solve is direct, and the matrix exists anyway.
        let is_one_level = refine == self.plan.leading().first_mesh && self.element().order == 1;
        match (backend, obstacle) {
            (Some(Backend::Stencil), Some(obstacle)) => Err(Error::setting(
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
        let refine = self.settings.refine;
        let stored = match backend {
            Backend::Sparse => refine,
            // Each of their levels is a stencil.
            Backend::Stencil if matches!(self.plan, LevelPlan::Shifted(..)) => 0,
            Backend::Stencil => stencil::stored_refinements(mesh, refine, self.element()),
        };
        let mut meshes = vec![Arc::new(mesh.clone())];
        for level in 0..stored.max(self.plan.leading().first_mesh) {
            meshes.push(Arc::new(meshes[level].refined(1)?));
        }
        Ok(meshes)
    }

    pub(crate) fn space(&self, mesh: &Arc<Mesh>, element: Basis) -> Arc<Space> {
        Arc::new(Space::new(mesh.clone(), element, self.form.constraints(), self.settings.ordering))
    }

    pub(crate) fn finest(
        &self,
        meshes: &[Arc<Mesh>],
        backend: Backend,
    ) -> Result<LevelOperator<S>> {
        let stored = meshes.len() - 1;
        if backend == Backend::Sparse {
            return Ok(
                Sparse::new(self.space(&meshes[stored], self.element()), &*self.form)?.into()
            );
        }
        let (mesh, depth) = (&meshes[stored], self.settings.refine - stored);
        let batches = Batches::new(mesh.clone(), &stencil::uneven_cells(mesh, &*self.form));
        let lattices =
            Lattices::new(batches.into(), self.element(), depth, self.form.constraints());
        lattices.refuse_inverted()?;
        LevelOperator::stencil(lattices.into(), &*self.form)
    }

    /// The finest level on the cells of an `other` model's, in their order.
    pub(crate) fn finest_beside(
        &self,
        other: &LevelOperator<S>,
        meshes: &[Arc<Mesh>],
    ) -> Result<LevelOperator<S>> {
        let Some(stencil) = other.matrix_free() else {
            return self.finest(meshes, Backend::Sparse);
        };
        let lattices = stencil.lattices.beside(self.element(), self.form.constraints());
        LevelOperator::stencil(lattices.into(), &*self.form)
    }
}
