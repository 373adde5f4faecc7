//! The adaptive loop: solve, estimate, mark, refine. Each step adds one local multigrid level.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::floating::Floating;
use super::hierarchy::Hierarchy;
use super::preconditioner::Preconditioner;
use super::second_order::{self, Constraints, Plan};
use super::settings::Settings;
use super::solver::System;
use super::{Backend, Finest, Goal, Precision, Relaxation, Smoothing, Solution, Solver, Stop};
use crate::error::{Error, Result};
use crate::fem::{self, Form, Grid, Space};
use crate::linalg::{Operator, memory, parallel};
use crate::mesh::{Bisection, Mesh};
use crate::multigrid::{Cycle, FIXED, Level, LocalLevel, LocalMultigrid, Multigrid, Sweep};
use crate::scalar::Scalar;

/// A marked cell is halved this often, which about doubles the mesh in each step.
const BISECTIONS: usize = 2;
const MOST_STEPS: usize = 500;

/// One pass of the adaptive loop.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step<S = f64> {
    /// The degrees of freedom that were solved for.
    pub unknowns: usize,
    /// The iterations, from the last step's solution.
    pub iterations: usize,
    /// The estimate η of the error in the energy norm, up to a constant.
    pub estimate: f64,
    /// The load applied to the solution.
    pub energy: S,
    /// The time to refine the mesh and assemble the system.
    pub assemble: Duration,
    /// The time to add the level.
    pub setup: Duration,
    /// The time to solve and to estimate.
    pub solve: Duration,
}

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
    recipe: Recipe<S>,
    current: Stage<S>,
    steps: Vec<Step<S>>,
    /// The unknowns that the last step gained for each marked cell.
    gain: Option<f64>,
}

/// What stays the same from step to step.
struct Recipe<S> {
    form: Form<S>,
    constraints: Constraints<S>,
    settings: Settings,
    /// The uniform levels under the local ones.
    base: Hierarchy<S>,
    warnings: Vec<String>,
}

/// Everything about one mesh.
pub(crate) struct Stage<S> {
    space: Arc<Space>,
    /// For linear elements, also under quadratic ones.
    pub(crate) cycle: LocalMultigrid<S>,
    /// Each vertex's unknown in that cycle, or `FIXED`.
    unknowns: Vec<u32>,
    pub(crate) solver: Solver<S>,
    solution: Solution<S>,
}

impl<S: Scalar> Adaptive<S> {
    pub(super) fn new(
        mesh: &Mesh,
        settings: &Settings,
        (form, constraints): (Form<S>, Constraints<S>),
        warnings: Vec<String>,
    ) -> Result<Self> {
        settings.validate()?;
        if settings.backend == Some(Backend::Stencil)
            || settings.precision == Some(Precision::Single)
        {
            return Err(Error::setting(
                "operator",
                "adaptive meshes need the sparse back end, in double precision",
            ));
        } else if !matches!(settings.cycle, None | Some(Cycle::V | Cycle::Bpx)) {
            return Err(Error::setting("cycle", "local multigrid has the V-cycle and BPX"));
        }
        second_order::require_memory::<S>(mesh, settings, Backend::Sparse)?;
        parallel::in_pool(|| {
            let (begun, ranks, Settings { refine, ordering, .. }) =
                (Instant::now(), &constraints.ranks, *settings);
            let plan = Plan { mesh, form: &form, ranks, refine, order: 1, ordering };
            let (linear, meshes) = plan.finest(Backend::Sparse)?;
            let base = plan.hierarchy(&linear, &meshes)?;
            let smoothing = second_order::smoothing(mesh, settings);
            let (grid, shape) = (linear.grid(), smoothing.cycle);
            let free = |dof: u32| if (dof as usize) < grid.unknowns() { dof } else { FIXED };
            let unknowns = grid.vertex_dofs().into_iter().map(free).collect();
            let places = (0..grid.unknowns() as u32).collect();
            let cycle = LocalMultigrid {
                base: Arc::new(smoothing.multigrid::<S, S>(&base, 1.0)?),
                levels: Vec::new(),
                places,
                shape,
            };
            let recipe = Recipe { form, constraints, settings: *settings, base, warnings };
            let space = Arc::new(Space::new(
                meshes[refine].clone(),
                1,
                &recipe.constraints.ranks,
                ordering,
            ));
            let (current, step) = recipe.stage(
                (space, linear),
                (cycle, unknowns),
                (begun, begun.elapsed()),
                |_| Vec::new(),
            )?;
            Ok(Self { recipe, current, steps: vec![step], gain: None })
        })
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
        let last = self.steps[self.steps.len() - 1];
        if last.unknowns >= goal.unknowns {
            return Ok(Some(Stop::Unknowns));
        } else if self.steps.len() > MOST_STEPS {
            return Ok(Some(Stop::Limit(format!("it took {MOST_STEPS} steps"))));
        }
        // Aim the last step a little past the goal, rather than at twice its size.
        let most = self.gain.map_or(f64::INFINITY, |gain| {
            (1.1 * goal.unknowns as f64 - last.unknowns as f64) / gain
        });
        let marked = goal.mark(self.mesh(), self.indicators(), most.ceil() as usize)?;
        if last.estimate <= goal.estimate || marked.is_empty() {
            return Ok(Some(Stop::Estimate));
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
        let (recipe, old, begun) = (&self.recipe, &self.current, Instant::now());
        let cells = (old.space.cells() + 12 * marked.len()) as f64;
        let nodes = old.space.element.nodes().len();
        memory::require(
            &format!("a mesh of {cells:.2e} cells"),
            cells * (nodes * nodes * size_of::<S>() + 250) as f64,
        )?;
        let (stage, step) = parallel::in_pool(|| {
            let Bisection { mesh, ends, parents } = old.space.mesh.bisect(marked, BISECTIONS)?;
            let space = Arc::new(Space::new(
                Arc::new(mesh),
                1,
                &recipe.constraints.ranks,
                recipe.settings.ordering,
            ));
            let linear = Finest::sparse(space.clone(), &recipe.form)?;
            let assembled = begun.elapsed();
            let guess = |fine: &Space| {
                fem::interpolate((&old.space, old.solution.values()), fine, &parents)
            };
            let cycle = recipe.add_level(old, &ends, (&space, &linear))?;
            recipe.stage((space, linear), cycle, (begun, assembled), guess)
        })?;
        let gained = step.unknowns - old.space.unknowns;
        self.gain = (gained > 0).then(|| gained as f64 / marked.len() as f64);
        self.current = stage;
        self.steps.push(step);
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

impl<S: Scalar> Recipe<S> {
    /// The old cycle with one more level, and each vertex's unknown in it.
    fn add_level(
        &self,
        old: &Stage<S>,
        ends: &[[u32; 2]],
        (space, linear): (&Space, &Finest<S>),
    ) -> Result<(LocalMultigrid<S>, Vec<u32>)> {
        let (mut unknowns, mut new_ends, dofs) =
            (old.unknowns.clone(), Vec::new(), space.vertex_dofs());
        for (ends, &dof) in ends.iter().zip(&dofs[old.unknowns.len()..]) {
            let is_free = (dof as usize) < space.unknowns;
            let unknown = if is_free { (old.cycle.rows() + new_ends.len()) as u32 } else { FIXED };
            new_ends.extend(is_free.then(|| ends.map(|end| unknowns[end as usize])));
            unknowns.push(unknown);
        }
        let mut places = vec![0; space.unknowns];
        for (&dof, &unknown) in dofs.iter().zip(&unknowns).filter(|(_, unknown)| **unknown != FIXED)
        {
            places[dof as usize] = unknown;
        }
        let mut smoothing = second_order::smoothing(&space.mesh, &self.settings);
        if self.settings.smoother.is_none() && smoothing.cycle == Cycle::V {
            let (smoother, steps) = (
                Relaxation::GaussSeidel(Sweep::Forward),
                self.settings.smoothing_steps.unwrap_or(1),
            );
            smoothing = Smoothing { smoother, steps, ..smoothing };
        }
        let mut cycle = old.cycle.clone();
        if let Some(matrix) = linear.matrix() {
            let smoother = |matrix| smoothing.on_matrix(matrix, &self.base, 0);
            cycle.levels.push(Arc::new(LocalLevel::new(new_ends, (&matrix, &places), &smoother)?));
        }
        Ok((LocalMultigrid { places: places.into(), ..cycle }, unknowns))
    }

    /// Solves and estimates on the mesh of a linear space. `guess` gives the first values, or none.
    fn stage(
        &self,
        (mut space, mut finest): (Arc<Space>, Finest<S>),
        (cycle, unknowns): (LocalMultigrid<S>, Vec<u32>),
        times: (Instant, Duration),
        guess: impl FnOnce(&Space) -> Vec<S>,
    ) -> Result<(Stage<S>, Step<S>)> {
        let ranks = &self.constraints.ranks;
        let (mut operator, mut levels): (Arc<dyn Operator<S>>, _) =
            (Arc::new(cycle.clone()), self.base.levels() + cycle.levels.len());
        if self.settings.order == Some(2) {
            let quadratic =
                Arc::new(Space::new(space.mesh.clone(), 2, ranks, self.settings.ordering));
            let up = fem::prolongation::<S>(&space, &quadratic);
            (finest, space) = (Finest::sparse(quadratic.clone(), &self.form)?, quadratic);
            let (mut multigrid, down) =
                (Multigrid::new(operator, cycle.shape), Arc::new(up.transpose()));
            if let Some(matrix) = finest.matrix() {
                let smoother = second_order::smoothing(&space.mesh, &self.settings).on_matrix(
                    matrix.clone(),
                    &self.base,
                    0,
                )?;
                multigrid.push(Level::new(matrix, smoother, Arc::new(up), down))?;
            }
            (operator, levels) = (Arc::new(multigrid), levels + 1);
        }
        // A piece that is held stays held, so only a singular start needs a new search.
        let floating = finest.matrix().filter(|_| !self.base.kernel.is_empty());
        let kernel = floating
            .map(|matrix| Floating::find(&space, &matrix, ranks).constants(&*space))
            .unwrap_or_default();
        let system = System::new(finest, &self.form, &self.constraints.values)?;
        let preconditioner = Preconditioner::of(operator, kernel, levels);
        let mut solver =
            Solver::new(system, preconditioner, &self.settings, times, self.warnings.clone())?;

        let (summary, solving) = (solver.summary(), Instant::now());
        let mut solution = solver.solve_from(guess(&space))?;
        let squares = fem::estimate((&space, ranks), &self.form, solution.values())?;
        let step = Step {
            unknowns: space.unknowns,
            iterations: solution.report().iterations,
            estimate: squares.iter().sum::<f64>().sqrt(),
            energy: solution.energy(),
            assemble: summary.assemble,
            setup: summary.setup,
            solve: solving.elapsed(),
        };
        solution.indicators = Some(squares.into_iter().map(f64::sqrt).collect());
        Ok((Stage { space, cycle, unknowns, solver, solution }, step))
    }
}
