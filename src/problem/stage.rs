//! One mesh of an adaptive run: its system, the level that it adds to the cycle, its solution and
//! its indicators.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::finest::{Finest, Sparse};
use super::floating::Floating;
use super::preconditioner::Preconditioner;
use super::second_order::{self, Constraints, Plan};
use super::settings::Settings;
use super::solver::System;
use super::{Hierarchy, Relaxation, Smoothing, Solution, Solver, Step};
use crate::error::Result;
use crate::fem::{self, Form, Grid, Space};
use crate::linalg::{Constants, Csr, Operator};
use crate::mesh::{Bisection, Mesh};
use crate::multigrid::{Cycle, FIXED, Level, LocalLevel, LocalMultigrid, Multigrid, Sweep};
use crate::scalar::Scalar;

/// A marked cell is halved this often, which about doubles the mesh in each step.
const BISECTIONS: usize = 2;

/// What stays the same from mesh to mesh.
pub(super) struct Recipe<S> {
    form: Form<S>,
    constraints: Constraints<S>,
    settings: Settings,
    /// The uniform levels under the local ones.
    base: Hierarchy<S>,
    warnings: Vec<String>,
}

pub(crate) struct Stage<S> {
    pub(super) space: Arc<Space>,
    pub(crate) matrix: Arc<Csr<S>>,
    /// For linear elements, also under quadratic ones.
    pub(crate) cycle: LocalMultigrid<S>,
    /// Each vertex's unknown in that cycle, or `FIXED`.
    unknowns: Vec<u32>,
    pub(crate) solver: Solver<S>,
    pub(super) solution: Solution<S>,
    pub(super) step: Step<S>,
}

impl<S: Scalar> Recipe<S> {
    pub(super) fn start(
        mesh: &Mesh,
        settings: &Settings,
        (form, constraints): (Form<S>, Constraints<S>),
        warnings: Vec<String>,
    ) -> Result<(Self, Stage<S>)> {
        let (begun, ranks, Settings { refine, ordering, .. }) =
            (Instant::now(), &constraints.ranks, *settings);
        let meshes = super::hierarchy::refinements(mesh, refine)?;
        let space = Arc::new(Space::new(meshes[refine].clone(), 1, ranks, ordering));
        let linear = Sparse::second_order(space.clone(), &form)?;
        let assembled = begun.elapsed();
        let plan = Plan { mesh, form: &form, ranks, refine, order: 1, ordering };
        let base = plan.hierarchy(&Finest::Sparse(linear.clone()), &meshes)?;

        let smoothing = second_order::smoothing(mesh, settings);
        let free = |dof: u32| if (dof as usize) < space.unknowns { dof } else { FIXED };
        let unknowns = space.vertex_dofs().into_iter().map(free).collect();
        let cycle = LocalMultigrid {
            base: Arc::new(smoothing.multigrid::<S, S>(&base, 1.0)?),
            levels: Vec::new(),
            places: (0..space.unknowns as u32).collect(),
            shape: smoothing.cycle,
        };
        let recipe = Self { form, constraints, settings: *settings, base, warnings };
        let stage = recipe.solve(linear, (cycle, unknowns), (begun, assembled), |_| Vec::new())?;
        Ok((recipe, stage))
    }

    pub(super) fn next(&self, old: &Stage<S>, marked: &[usize]) -> Result<Stage<S>> {
        let begun = Instant::now();
        let Bisection { mesh, ends, parents } = old.space.mesh.bisect(marked, BISECTIONS)?;
        let linear = self.assemble(Arc::new(mesh), 1)?;
        let assembled = begun.elapsed();
        let cycle = self.add_level(old, &ends, &linear)?;
        let guess =
            |fine: &Space| fem::interpolate((&old.space, old.solution.values()), fine, &parents);
        self.solve(linear, cycle, (begun, assembled), guess)
    }

    fn assemble(&self, mesh: Arc<Mesh>, order: usize) -> Result<Sparse<S>> {
        let space = Space::new(mesh, order, &self.constraints.ranks, self.settings.ordering);
        Sparse::second_order(Arc::new(space), &self.form)
    }

    /// The old cycle with one more level, and each vertex's unknown in it.
    fn add_level(
        &self,
        old: &Stage<S>,
        ends: &[[u32; 2]],
        linear: &Sparse<S>,
    ) -> Result<(LocalMultigrid<S>, Vec<u32>)> {
        let (space, mut unknowns, mut new_ends) = (&linear.space, old.unknowns.clone(), Vec::new());
        let dofs = space.vertex_dofs();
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
            let steps = self.settings.smoothing_steps.unwrap_or(1);
            smoothing = Smoothing::new(Relaxation::GaussSeidel(Sweep::Forward), steps, Cycle::V);
        }
        let smoother = |matrix| smoothing.on_matrix(matrix, &self.base, 0);
        let mut cycle = old.cycle.clone();
        cycle.levels.push(Arc::new(LocalLevel::new(
            new_ends,
            (&linear.matrix, &places),
            &smoother,
        )?));
        Ok((LocalMultigrid { places: places.into(), ..cycle }, unknowns))
    }

    /// The level of the chosen order, and its cycle: quadratic elements go on top of the linear ones.
    fn finest(
        &self,
        linear: Sparse<S>,
        cycle: &LocalMultigrid<S>,
    ) -> Result<(Sparse<S>, Arc<dyn Operator<S>>)> {
        if self.settings.order != Some(2) {
            return Ok((linear, Arc::new(cycle.clone())));
        }
        let quadratic = self.assemble(linear.space.mesh.clone(), 2)?;
        let (up, matrix) =
            (fem::prolongation::<S>(&linear.space, &quadratic.space), quadratic.matrix.clone());
        let (mut multigrid, down) =
            (Multigrid::new(Arc::new(cycle.clone()), cycle.shape), Arc::new(up.transpose()));
        let smoothing = second_order::smoothing(&linear.space.mesh, &self.settings);
        multigrid.push(Level::new(
            matrix.clone(),
            smoothing.on_matrix(matrix, &self.base, 0)?,
            Arc::new(up),
            down,
        ))?;
        Ok((quadratic, Arc::new(multigrid)))
    }

    /// Solves and estimates. `guess` gives the first values, or none.
    fn solve(
        &self,
        linear: Sparse<S>,
        (cycle, unknowns): (LocalMultigrid<S>, Vec<u32>),
        times: (Instant, Duration),
        guess: impl FnOnce(&Space) -> Vec<S>,
    ) -> Result<Stage<S>> {
        let (finest, operator) = self.finest(linear, &cycle)?;
        let (space, matrix, ranks) =
            (finest.space.clone(), finest.matrix.clone(), &self.constraints.ranks);
        let levels = self.base.levels() + cycle.levels.len() + space.element.order - 1;
        // A piece that is held stays held, so only a singular start needs a new search.
        let mut kernel = Constants::default();
        if !self.base.kernel.is_empty() {
            kernel = Floating::find(&space, &matrix, ranks).constants(&*space);
        }
        let system = System::new(Finest::Sparse(finest), &self.form, &self.constraints.values)?;
        let preconditioner = Preconditioner::of(operator, kernel, levels);
        let mut solver =
            Solver::new(system, preconditioner, &self.settings, times, self.warnings.clone())?;

        let (summary, solving) = (solver.summary(), Instant::now());
        let mut solution = solver.solve_from(guess(&space))?;
        let squares = fem::estimate(
            &space,
            (ranks, &self.constraints.values),
            &self.form,
            solution.values(),
        )?;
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
        Ok(Stage { space, matrix, cycle, unknowns, solver, solution, step })
    }
}
