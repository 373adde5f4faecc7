//! What all problems share: the choices, and the way to a solver.

use std::ops::Deref;
use std::sync::Arc;

use super::varying::{self, Key};
use crate::discrete::{Backend, Model, Precision, Relaxation, Settings, Vibration};
use crate::error::{Error, Result};
use crate::fem::adequacy::Role;
use crate::krylov::Method;
use crate::mesh::Mesh;
use crate::multigrid::Cycle;
use crate::scalar::Scalar;
use crate::solver::Solver;
use crate::study::{Adaptive, ModeSolver};

/// What a [`Problem`] holds, such as [`Diffusion`](super::Diffusion). It is sealed.
#[expect(private_bounds, reason = "the bound is the seal")]
pub trait Equation: Discretise<Self::Scalar> {
    /// The numbers of its solution.
    type Scalar: Scalar;
}

pub(crate) trait Discretise<S>: Sized {
    /// Whether the form has an error estimator.
    const IS_ADAPTIVE: bool = false;

    /// Checks the data on a mesh.
    fn model(&self, mesh: &Mesh, settings: Settings) -> Result<Model<S>>;

    /// The same without its loads, and with its mass.
    fn vibration(&self, _mesh: &Mesh, _settings: Settings) -> Result<Vibration> {
        Err(Error::setting(
            "modes",
            "this problem has none; they need real data, and a cavity is problem = \"maxwell\"",
        ))
    }

    /// The data that the mesh must resolve where they vary.
    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        Vec::new()
    }
}

#[derive(Clone)]
pub(crate) enum HeldMesh<'m> {
    Borrowed(&'m Mesh),
    Owned(Arc<Mesh>),
}

impl Deref for HeldMesh<'_> {
    type Target = Mesh;

    fn deref(&self) -> &Mesh {
        match self {
            Self::Borrowed(mesh) => mesh,
            Self::Owned(mesh) => mesh,
        }
    }
}

/// An equation on a mesh, being set up; see [`Diffusion`](super::Diffusion).
/// Nothing is checked or computed until `build`.
#[must_use]
#[derive(Clone)]
pub struct Problem<'m, E> {
    pub(crate) mesh: HeldMesh<'m>,
    pub(crate) settings: Settings,
    pub(crate) equation: E,
}

impl<'m, E> Problem<'m, E> {
    pub(crate) fn new(mesh: &'m Mesh, equation: E) -> Self {
        Self { mesh: HeldMesh::Borrowed(mesh), settings: Settings::default(), equation }
    }
}

impl<E> Problem<'_, E> {
    /// The same problem with a copy of the mesh, so that it can be stored or sent to another
    /// thread. Its clones share that copy.
    pub fn into_owned(self) -> Problem<'static, E> {
        let mesh = match self.mesh {
            HeldMesh::Borrowed(mesh) => Arc::new(mesh.clone()),
            HeldMesh::Owned(mesh) => mesh,
        };
        Problem { mesh: HeldMesh::Owned(mesh), settings: self.settings, equation: self.equation }
    }

    /// Halves every edge this many times. The meshes on the way are the multigrid levels.
    pub fn refine(mut self, times: usize) -> Self {
        self.settings.refine = times;
        self
    }

    /// Chooses linear (1) or quadratic (2) elements; by default the lowest order that the problem has.
    pub fn order(mut self, order: usize) -> Self {
        self.settings.order = Some(order);
        self
    }

    /// Sets the [tolerance](crate::krylov::Krylov::tolerance) of the residual and the error; by default 1e-8.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.stopping.tolerance = tolerance;
        self
    }

    /// Gives up after this many iterations; by default 500.
    pub fn max_iterations(mut self, limit: usize) -> Self {
        self.settings.stopping.max_iterations = limit;
        self
    }

    /// Restarts GMRES after this many iterations, each of which keeps a vector; by default 40.
    pub fn restart(mut self, iterations: usize) -> Self {
        self.settings.stopping.restart = iterations;
        self
    }

    /// Insists on a back end; by default the stencil one runs wherever it applies.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.settings.backend = Some(backend);
        self
    }

    /// Sets the cycle's arithmetic; by default single where the conditioning allows it.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.settings.precision = Some(precision);
        self
    }

    /// Sets the cycle.
    pub fn cycle(mut self, cycle: Cycle) -> Self {
        self.settings.cycle = Some(cycle);
        self.settings.has_chosen_cycle = true;
        self
    }

    /// Sets the smoother.
    pub fn smoother(mut self, smoother: Relaxation) -> Self {
        self.settings.smoother = Some(smoother);
        self.settings.has_chosen_cycle = true;
        self
    }

    /// Sets the number of smoothing steps before the coarse correction, and as many after it.
    pub fn smoothing_steps(mut self, steps: usize) -> Self {
        self.settings.smoothing_steps = Some(steps);
        self.settings.has_chosen_cycle = true;
        self
    }

    /// Sets the outer iteration; by default conjugate gradients if the cycle is symmetric, and GMRES for waves.
    pub fn method(mut self, method: Method) -> Self {
        self.settings.method = Some(method);
        self
    }
}

impl<E: Equation> Problem<'_, E> {
    /// Checks the data, and builds the system, its preconditioner and all their workspace.
    pub fn build(&self) -> Result<Solver<E::Scalar>> {
        self.solver(None)
    }

    /// As [`build`](Self::build), for new data on the mesh of an `earlier` solver. Its refined
    /// meshes, numbering and transfers serve again, as far as they still fit.
    pub fn rebuild(&self, earlier: &Solver<E::Scalar>) -> Result<Solver<E::Scalar>> {
        self.solver(Some(earlier))
    }

    /// Solves on the uniformly refined mesh, and returns a run that can refine it further, locally.
    /// Only diffusion, curl-curl and Maxwell's equations have the error estimator that this needs.
    #[inline(never)]
    pub fn adaptive(&self) -> Result<Adaptive<E::Scalar>> {
        Error::require("adapt", E::IS_ADAPTIVE, || "this problem has no error estimator".into())?;
        let settings = Settings { is_adaptive: true, ..self.settings };
        Adaptive::new(&self.mesh, self.model_under(settings)?)
    }

    /// Builds what finds the lowest `count` modes, at most 300. Loads and fixed values count as zero,
    /// and a frequency is not used. Curl-curl and complex data have no modes.
    #[inline(never)]
    pub fn modes(&self, count: usize) -> Result<ModeSolver> {
        ModeSolver::new(&self.mesh, &self.equation.vibration(&self.mesh, self.settings)?, count)
    }

    #[inline(never)]
    fn solver(&self, earlier: Option<&Solver<E::Scalar>>) -> Result<Solver<E::Scalar>> {
        self.model()?.build(&self.mesh, earlier)
    }

    pub(crate) fn model(&self) -> Result<Model<E::Scalar>> {
        self.model_under(self.settings)
    }

    pub(super) fn model_under(&self, settings: Settings) -> Result<Model<E::Scalar>> {
        let mut model = self.equation.model(&self.mesh, settings)?;
        model.checks.extend(varying::checks(&self.equation.varying(), &self.mesh, &*model.form)?);
        Ok(model)
    }
}
