//! One mesh of an adaptive run: the level that it adds to the cycle, its system, its solution and
//! its indicators.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::coarsening::top_transfers;
use super::finest::{Finest, Sparse};
use super::floating::Floating;
use super::model::Model;
use super::preconditioner::{Levels, Preconditioner};
use super::solver::System;
use super::{Backend, Hierarchy, Relaxation, Smoothing, Solution, Solver, Step};
use crate::element::Family;
use crate::error::Result;
use crate::fem::{self, Space};
use crate::linalg::{Constants, Csr, Operator, Through};
use crate::mesh::{Bisection, Mesh};
use crate::multigrid::{Blocks, Cycle, Level, LocalLevel, LocalMultigrid, Multigrid, Sweep};
use crate::scalar::Scalar;

/// A marked cell is halved this often, which about doubles the mesh in each step.
const BISECTIONS: usize = 2;

/// Local multigrid on a growing sequence of meshes.
pub(crate) struct Ladder<S> {
    model: Arc<Model<S>>,
    /// The uniform levels under the local ones.
    base: Arc<Hierarchy<S>>,
    /// The last level, with the element that the cycle has under the model's.
    pub(crate) last: Sparse<S>,
    pub(crate) cycle: LocalMultigrid<S>,
    /// When the work on this mesh began, and how much of it was assembly.
    times: (Instant, Duration),
}

impl<S: Scalar> Ladder<S> {
    pub(crate) fn start(mesh: &Mesh, model: Model<S>) -> Result<Self> {
        let (begun, meshes) = (Instant::now(), model.meshes(mesh, Backend::Sparse)?);
        let space = model.space(&meshes[meshes.len() - 1], model.element.below());
        let last = Sparse::of_form(space, &*model.form)?;
        let times = (begun, begun.elapsed());
        let lower = Model { element: last.space.element, stand_in: None, ..model.clone() };
        let base = lower.hierarchy(&Finest::Sparse(last.clone()), &meshes)?;
        let smoothing = model.smoothing();
        let cycle = LocalMultigrid {
            base: Arc::new(smoothing.multigrid::<S, S>(&base, 1.0)?),
            levels: Vec::new(),
            places: (0..last.space.unknowns as u32).collect(),
            shape: smoothing.cycle,
        };
        Ok(Self { model: model.into(), base: base.into(), last, cycle, times })
    }

    /// The cycle with one more level, on a bisection of its mesh.
    #[inline(never)]
    pub(crate) fn climb(&self, bisection: &Bisection, begun: Instant) -> Result<Self> {
        let (model, old) = (&self.model, &self.last.space);
        let last = Sparse::of_form(model.space(&bisection.mesh, old.element), &*model.form)?;
        let (times, space) = ((begun, begun.elapsed()), &last.space);

        // An unknown that copies one old value is that old unknown.
        let interpolation = fem::interpolation(old, space, bisection);
        let (mut new, mut places) = (Vec::new(), Vec::new());
        for i in 0..space.unknowns {
            let mut row = interpolation.row(i);
            places.push(if let (Some((j, 1.0)), None) = (row.next(), row.next()) {
                self.cycle.places[j]
            } else {
                new.push(i as u32);
                (self.cycle.created() + new.len() - 1) as u32
            });
        }
        let place = |j: usize| self.cycle.places.get(j).copied();
        let interpolation = interpolation.select(&new, self.cycle.created(), &place);

        let mut smoothing = model.smoothing();
        if model.settings.smoother.is_none() && smoothing.cycle == Cycle::V {
            let steps = model.settings.smoothing_steps.unwrap_or(1);
            smoothing = Smoothing::new(Relaxation::GaussSeidel(Sweep::Forward), steps, Cycle::V);
        }
        let smoother = |matrix, rows: &[u32]| {
            smoothing.on_matrix(
                matrix,
                (space.element, &|| among(&space.blocks(), rows)),
                &self.base,
                0,
            )
        };
        let mut cycle = self.cycle.clone();
        cycle
            .levels
            .push(LocalLevel::new(interpolation, (&last.matrix, &places), &smoother)?.into());
        cycle.places = places.into();
        Ok(Self { model: model.clone(), base: self.base.clone(), last, cycle, times })
    }

    /// The level of the model's own element, and its cycle.
    fn finest(&self) -> Result<(Sparse<S>, Arc<dyn Operator<S>>)> {
        let (model, below, inner) = (&self.model, &self.last.space, Arc::new(self.cycle.clone()));
        if model.element == below.element {
            return Ok((self.last.clone(), inner));
        }
        let finest = Sparse::of_form(model.space(&below.mesh, model.element), &*model.form)?;
        let (space, matrix) = (&finest.space, finest.matrix.clone());
        let transfers = top_transfers(below, space);
        if model.element.family == Family::Edge {
            return Ok((finest, Arc::new(Through { inner, transfers })));
        }
        let smoother = model.smoothing().on_matrix(
            matrix.clone(),
            (space.element, &|| space.blocks()),
            &self.base,
            0,
        )?;
        let ([up, down], mut multigrid) = (transfers, Multigrid::new(inner, self.cycle.shape));
        multigrid.push(Level::new(matrix, smoother, up, down))?;
        Ok((finest, Arc::new(multigrid)))
    }

    /// The solver on the last mesh, and its level.
    #[inline(never)]
    pub(crate) fn solver(&self) -> Result<(Solver<S>, Sparse<S>)> {
        let (model, (finest, operator)) = (&self.model, self.finest()?);
        let mut levels = Levels::of(&self.base);
        let local = self.cycle.levels.iter().rev().map(|level| level.changed.len());
        levels.rows.splice(
            ..0,
            (model.element.order > 1).then_some(finest.space.unknowns).into_iter().chain(local),
        );
        // A piece that is held stays held, so only a singular start needs a new search.
        let mut kernel = Constants::default();
        if !self.base.kernel.is_empty() {
            let floating = Floating::find(&finest.space, &finest.matrix, model.form.ranks());
            kernel = floating.constants(&*finest.space);
        }
        let system = System::new(Finest::Sparse(finest.clone()), &*model.form)?;
        let extras = model.extras(&system, std::slice::from_ref(&finest.space.mesh))?;
        let parts = (Preconditioner::of(operator, kernel, levels), extras);
        Ok((
            Solver::new(system, parts, &model.settings, self.times, model.warnings.clone())?,
            finest,
        ))
    }
}

/// The parts of the blocks that lie among these sorted rows, by their positions there.
fn among(blocks: &Blocks, rows: &[u32]) -> Blocks {
    let part = |block: &[u32]| -> Vec<_> {
        block.iter().filter_map(|row| Some(rows.binary_search(row).ok()? as u32)).collect()
    };
    blocks.iter().map(part).filter(|part| !part.is_empty()).collect()
}

pub(crate) struct Stage<S> {
    pub(crate) ladder: Ladder<S>,
    pub(crate) space: Arc<Space>,
    pub(crate) matrix: Arc<Csr<S>>,
    pub(crate) solver: Solver<S>,
    pub(super) solution: Solution<S>,
    pub(super) step: Step<S>,
}

impl<S: Scalar> Stage<S> {
    pub(super) fn first(mesh: &Mesh, model: Model<S>) -> Result<Self> {
        Self::solve(Ladder::start(mesh, model)?, &|_| Vec::new())
    }

    #[inline(never)]
    pub(super) fn next(&self, marked: &[usize]) -> Result<Self> {
        let (begun, bisection) = (Instant::now(), self.space.mesh.bisect(marked, BISECTIONS)?);
        let guess = |fine: &Space| {
            fem::interpolation(&self.space, fine, &bisection)
                .into_scalar()
                .times(self.solution.values())
        };
        Self::solve(self.ladder.climb(&bisection, begun)?, &guess)
    }

    /// Solves and estimates. `guess` gives the first values, or none.
    #[inline(never)]
    fn solve(ladder: Ladder<S>, guess: &dyn Fn(&Space) -> Vec<S>) -> Result<Self> {
        let (mut solver, Sparse { space, matrix, .. }) = ladder.solver()?;
        let (summary, solving) = (solver.summary(), Instant::now());
        let mut solution = solver.solve_from(guess(&space))?;
        let squares = ladder.model.form.estimate(&space, solution.values())?;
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
        Ok(Self { ladder, space, matrix, solver, solution, step })
    }
}
