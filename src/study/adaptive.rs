//! The adaptive loop: solve, estimate, mark, refine.

use super::marking::{Goal, Stop};
use super::stage::{Stage, Step};
use crate::discrete::{Backend, Model, Precision};
use crate::error::{Error, Result};
use crate::krylov::Method;
use crate::linalg::{memory, parallel};
use crate::mesh::Mesh;
use crate::multigrid::Cycle;
use crate::results::Solution;
use crate::scalar::Scalar;
use crate::solver::Solver;

const MOST_STEPS: usize = 500;

/// A solution on a mesh that can be refined further where the error is large.
///
/// ```
/// use vcycle::{Diffusion, Everywhere, Goal, Mesh};
///
/// let mesh = Mesh::lshape(2)?;
/// let mut run = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).adaptive()?;
/// run.adapt(&Goal::unknowns(20_000))?;
/// assert!((run.solution().energy() - 0.2140758).abs() < 1e-4);
/// # Ok::<(), vcycle::Error>(())
/// ```
pub struct Adaptive<S = f64> {
    current: Stage<S>,
    steps: Vec<Step<S>>,
    /// The unknowns that the last step gained for each marked cell.
    gain: Option<f64>,
}

impl<S: Scalar> Adaptive<S> {
    pub(crate) fn new(mesh: &Mesh, model: Model<S>) -> Result<Self> {
        let settings = &model.settings;
        settings.validate()?;
        mesh.require_one_rank("adaptive refinement")?;
        settings.refuse_one_pass("adaptive refinement")?;
        Error::require("adapt", model.form.constraints().supports.is_empty(), || {
            "local refinement would part the meshes of periodic sides; use refine".into()
        })?;
        if settings.backend == Some(Backend::Stencil)
            || settings.precision == Some(Precision::Single)
        {
            return Err(Error::setting(
                "operator",
                "adaptive meshes need the sparse back end, in double precision",
            ));
        } else if !matches!(settings.cycle, None | Some(Cycle::V | Cycle::Bpx)) {
            return Err(Error::setting("cycle", "local multigrid has the V-cycle and BPX"));
        } else if settings.method == Some(Method::Minres) && !model.has_own_levels() {
            return Err(Error::setting(
                "method",
                "minres has no definite cycle on adaptive levels; use gmres",
            ));
        }
        model.require_memory(mesh, Backend::Sparse)?;
        let current = parallel::in_pool(|| Stage::first(mesh, model))?;
        Ok(Self { steps: vec![current.step], current, gain: None })
    }

    /// Refines, solves and estimates until the goal is met or a limit is reached.
    pub fn adapt(&mut self, goal: &Goal) -> Result<Stop> {
        loop {
            if let Some(stop) = self.step(goal)? {
                return Ok(stop);
            }
        }
    }

    /// One pass of [`adapt`](Self::adapt), unless there is a reason to stop.
    pub fn step(&mut self, goal: &Goal) -> Result<Option<Stop>> {
        goal.validate()?;
        let last = self.current.step;
        if last.unknowns >= goal.unknowns {
            return Ok(Some(Stop::Unknowns));
        } else if self.steps.len() > MOST_STEPS {
            return Ok(Some(Stop::Limit(format!("it took {MOST_STEPS} steps"))));
        }
        // Aim the last step a little past the goal, rather than at twice its size.
        let most = self.gain.map_or(f64::INFINITY, |gain| {
            (1.1 * goal.unknowns as f64 - last.unknowns as f64) / gain
        });
        if goal.estimate > 0.0 && last.estimate <= goal.estimate {
            return Ok(Some(Stop::Estimate));
        }
        let mut marked = goal.mark(self.mesh(), self.indicators(), most.ceil() as usize)?;
        if marked.is_empty() {
            // No error shows, perhaps because the mesh is too coarse to see the data.
            marked = (0..self.mesh().cell_count()).collect();
        }
        match self.refine(&marked) {
            Err(limit @ (Error::Resolution(_) | Error::Memory { .. })) => {
                Ok(Some(Stop::Limit(limit.to_string())))
            }
            outcome => outcome.map(|()| None),
        }
    }

    /// Halves these cells of [`mesh`](Self::mesh) twice, and solves and estimates anew.
    /// After an error, the last solution still stands.
    pub fn refine(&mut self, marked: &[usize]) -> Result<()> {
        let (old, nodes) = (
            &self.current,
            self.current.ladder.last.space.element.dofs().max(self.current.space.element.dofs()),
        );
        let cells = (self.mesh().cell_count() + 12 * marked.len()) as f64;
        memory::require(
            &format!("a mesh of {cells:.2e} cells"),
            cells * (nodes * nodes * size_of::<S>() + 250) as f64,
        )?;
        let next = parallel::in_pool(|| old.next(marked))?;
        let gained = next.step.unknowns - old.step.unknowns;
        self.gain = (gained > 0).then(|| gained as f64 / marked.len() as f64);
        self.steps.push(next.step);
        self.current = next;
        Ok(())
    }

    /// The current mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.current.space.mesh
    }

    /// The current solution. Its VTU file carries the indicators.
    pub fn solution(&self) -> &Solution<S> {
        &self.current.solution
    }

    /// η_T for each cell of the current mesh.
    pub fn indicators(&self) -> &[f64] {
        self.current.solution.indicators.as_deref().unwrap_or_default()
    }

    /// Every pass so far, from the first mesh on.
    pub fn steps(&self) -> &[Step<S>] {
        &self.steps
    }

    /// The solver of the current mesh, for further right-hand sides.
    pub fn solver(&mut self) -> &mut Solver<S> {
        &mut self.current.solver
    }

    pub(crate) fn stage(&self) -> &Stage<S> {
        &self.current
    }
}
