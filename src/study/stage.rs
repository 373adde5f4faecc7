//! One mesh of an adaptive run: its solver, its solution and its indicators.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::ladder::Ladder;
use crate::discrete::{Model, Sparse};
use crate::error::Result;
use crate::fem::{self, Space};
use crate::linalg::Csr;
use crate::mesh::Mesh;
use crate::results::Solution;
use crate::scalar::Scalar;
use crate::solver::Solver;

/// A marked cell is halved this often, which about doubles the mesh in each step.
const BISECTIONS: usize = 2;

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
        let squares = solution.form.estimate(&space, solution.values())?;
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
