//! A system that is ready to solve, as often as needed, without allocating.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::engine::{BALANCED, Engine};
use super::finest::Finest;
use super::preconditioner::Preconditioner;
use super::settings::Settings;
use super::{Backend, Precision, Solution};
use crate::error::{Error, Result};
use crate::fem::{Form, Given, Grid};
use crate::krylov::{self, Spectrum};
use crate::linalg::{Operator, vector, zeros};
use crate::mesh::Point;
use crate::report::{Progress, Report};
use crate::scalar::Scalar;

/// The finest operator and its data.
pub(super) struct System<S> {
    pub(super) finest: Finest<S>,
    /// The load on every degree of freedom.
    load: Vec<S>,
    /// The values of the constrained ones.
    fixed: Vec<S>,
    /// The right-hand side, where non-zero fixed values make it differ from the load.
    lifted: Option<Vec<S>>,
}

impl<S: Scalar> System<S> {
    /// `values` holds the fixed value of each rank from 1 on.
    pub(super) fn new(finest: Finest<S>, form: &Form<S>, values: &[Given<S>]) -> Result<Self> {
        let (grid, load) = (finest.grid(), finest.load(form)?);
        if values.iter().all(Given::vanishes) {
            return Ok(Self {
                finest,
                load,
                fixed: zeros(grid.dofs() - grid.unknowns()),
                lifted: None,
            });
        }
        let value = |(point, rank): (Point, u32)| values[rank as usize - 1].at(point);
        let fixed: Vec<_> = grid.constrained().into_iter().map(value).collect::<Result<_>>()?;
        let mut lifted = load[..grid.unknowns()].to_vec();
        finest.lift(&fixed, &mut lifted)?;
        Ok(Self { finest, load, fixed, lifted: Some(lifted) })
    }

    fn rhs(&self) -> &[S] {
        self.lifted.as_deref().unwrap_or(&self.load[..self.load.len() - self.fixed.len()])
    }
}

/// What was built.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The cells of the finest mesh.
    pub cells: usize,
    /// The degrees of freedom, the constrained ones included.
    pub dofs: usize,
    /// The degrees of freedom that are solved for.
    pub unknowns: usize,
    /// The multigrid levels.
    pub levels: usize,
    /// How the operator is held.
    pub backend: Backend,
    /// The arithmetic inside the cycle.
    pub precision: Precision,
    /// The time taken to build the finest system.
    pub assemble: Duration,
    /// The time taken to build the preconditioner.
    pub setup: Duration,
}

/// A discrete problem with its preconditioner and workspace.
///
/// Vectors hold each unknown once, in an order of the solver's choosing: see
/// [`points`](Self::points) and [`vertex_dofs`](Self::vertex_dofs). It runs on the rayon pool
/// that it is called from.
pub struct Solver<S = f64> {
    system: System<S>,
    grid: Arc<dyn Grid>,
    engine: Engine<S>,
    summary: Summary,
    warnings: Vec<String>,
}

impl<S: Scalar> Solver<S> {
    pub(super) fn new(
        mut system: System<S>,
        preconditioner: Preconditioner<S>,
        settings: &Settings,
        (begun, assemble): (Instant, Duration),
        mut warnings: Vec<String>,
    ) -> Result<Self> {
        let (grid, kernel, mut weights) =
            (system.finest.grid(), &preconditioner.kernel, Vec::new());
        if !kernel.is_empty() {
            weights = system.finest.load(&Form::identity(grid.mesh()))?;
            weights.truncate(grid.unknowns());
            system.lifted.iter_mut().for_each(|lifted| _ = kernel.balance(lifted, &weights));
            let imbalance = kernel.balance(&mut system.load, &weights);
            if imbalance > BALANCED {
                warnings.push(format!(
                    "the problem is singular and its sources do not balance (their net is {imbalance:.1e} \
                     of their total), so the source was projected by subtracting its mean"
                ));
            }
        }
        let engine = Engine::new(
            system.finest.operator(),
            preconditioner,
            settings.krylov(S::IS_COMPLEX),
            weights,
        )?;
        let summary = Summary {
            cells: grid.cells(),
            dofs: grid.dofs(),
            unknowns: grid.unknowns(),
            levels: engine.preconditioner.levels,
            backend: system.finest.backend(),
            precision: engine.preconditioner.precision(),
            assemble,
            setup: begun.elapsed() - assemble,
        };
        Ok(Self { system, grid, engine, summary, warnings })
    }

    /// Names the setting that is at fault if a solve finds the system indefinite.
    pub(super) fn blame_if_indefinite(&mut self, key: &'static str, cause: String) {
        self.engine.suspect = Some((key, cause));
    }

    /// Solves the problem as it was set up. On a piece of the mesh that nothing holds in place,
    /// the solution is the one with zero mean.
    pub fn solve(&mut self) -> Result<Solution<S>> {
        self.solve_from(zeros(self.summary.dofs))
    }

    /// Starts from these values at the degrees of freedom; missing ones are zero.
    pub(super) fn solve_from(&mut self, mut values: Vec<S>) -> Result<Solution<S>> {
        values.resize(self.summary.dofs, S::zero());
        let report = self.engine.solve(self.system.rhs(), &mut values[..self.summary.unknowns])?;
        Ok(self.complete(values, report))
    }

    /// Solves for another right-hand side, from the guess in `x`, without allocating.
    pub fn solve_into(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        self.engine.solve(rhs, x)
    }

    /// The function that has these unknowns and the problem's fixed values, with an empty report.
    pub fn solution(&self, x: &[S]) -> Result<Solution<S>> {
        Error::check_length("solution", x.len(), self.summary.unknowns)?;
        Ok(self.complete([x, &self.system.fixed].concat(), Report::default()))
    }

    fn complete(&self, mut values: Vec<S>, report: Report) -> Solution<S> {
        values[self.summary.unknowns..].copy_from_slice(&self.system.fixed);
        let energy = vector::bilinear(&self.system.load, &values);
        Solution { grid: self.grid.clone(), values, energy, report, indicators: None }
    }

    /// Calls `callback` after each iteration of every later solve; `Break` stops the solve.
    pub fn on_progress(
        &mut self,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) {
        self.engine.callback = Box::new(callback);
    }

    /// The sizes, the back end and the set-up times.
    pub fn summary(&self) -> Summary {
        Summary { precision: self.engine.preconditioner.precision(), ..self.summary }
    }

    /// What was odd about the data, such as a source that had to be projected.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The right-hand side b, with the fixed values moved into it.
    pub fn rhs(&self) -> &[S] {
        self.system.rhs()
    }

    /// The operator A on the unknowns.
    pub fn operator(&self) -> &dyn Operator<S> {
        &*self.engine.operator
    }

    pub(crate) fn is_singular(&self) -> bool {
        !self.engine.preconditioner.kernel.is_empty()
    }

    /// One cycle, for a host's own Krylov loop.
    pub fn preconditioner(&self) -> &dyn Operator<S> {
        self.engine.preconditioner.operator()
    }

    /// Builds the mass matrix ∫ u v on the unknowns, for time stepping.
    pub fn mass(&self) -> Result<Arc<dyn Operator<S>>> {
        Ok(self.system.finest.with_form(&Form::identity(self.grid.mesh()))?.operator())
    }

    /// Builds the stiffness matrix ∫ ∇u·∇v on the unknowns.
    pub fn stiffness(&self) -> Result<Arc<dyn Operator<S>>> {
        Ok(self.system.finest.with_form(&Form::laplacian(self.grid.mesh()))?.operator())
    }

    /// The extreme eigenvalues of the preconditioned operator, from so many Lanczos steps. Their
    /// ratio is its condition number. The operator must be Hermitian, and the cycle symmetric.
    pub fn spectrum(&self, steps: usize) -> Result<Spectrum> {
        krylov::on_quotient(
            self.operator(),
            self.preconditioner(),
            &self.engine.preconditioner.kernel,
            steps,
        )
    }

    /// The position of each degree of freedom: the unknowns, and then the constrained ones.
    pub fn points(&self) -> Vec<Point> {
        self.grid.points()
    }

    /// The degree of freedom at each vertex of the given mesh, in the order of its points. The
    /// list may go on with vertices that refinement added.
    pub fn vertex_dofs(&self) -> Vec<usize> {
        self.grid.vertex_dofs().into_iter().map(|dof| dof as usize).collect()
    }
}
