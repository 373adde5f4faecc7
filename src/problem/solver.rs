//! A system that is ready to solve, as often as needed, without allocating.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::engine::{Engine, Extras};
use super::finest::{Finest, Sparse};
use super::floating::Means;
use super::model::Origin;
use super::preconditioner::Preconditioner;
use super::settings::Settings;
use super::{Backend, Levels, Precision, Solution};
use crate::element::Family;
use crate::error::{Error, Result};
use crate::fem::{Curl, Form, Grid, SecondOrder, Solid};
use crate::krylov::{self, Spectrum};
use crate::linalg::{Csr, Operator, vector, zeros};
use crate::mesh::Point;
use crate::report::{Progress, Report};
use crate::scalar::Scalar;

/// The finest operator and its data.
pub(crate) struct System<S> {
    pub(super) finest: Finest<S>,
    /// The load on every degree of freedom.
    load: Vec<S>,
    /// The values of the constrained ones.
    pub(super) fixed: Vec<S>,
    /// The right-hand side, where non-zero fixed values make it differ from the load.
    lifted: Option<Vec<S>>,
    potential_unit: f64,
}

impl<S: Scalar> System<S> {
    #[inline(never)]
    pub(super) fn new(finest: Finest<S>, form: &dyn Form<S>) -> Result<Self> {
        let (grid, load) = (finest.grid(), finest.load(form)?);
        if form.is_homogeneous() {
            return Ok(Self {
                finest,
                load,
                fixed: zeros(grid.dofs() - grid.unknowns()),
                lifted: None,
                potential_unit: form.potential_unit(),
            });
        }
        let fixed: Vec<_> =
            grid.constrained().iter().map(|dof| form.fixed(dof)).collect::<Result<_>>()?;
        let mut lifted = load[..grid.unknowns()].to_vec();
        finest.lift(&fixed, &mut lifted)?;
        Ok(Self {
            finest,
            load,
            fixed,
            lifted: Some(lifted),
            potential_unit: form.potential_unit(),
        })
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
    /// The ranks that share them.
    pub ranks: usize,
    /// The most neighbours that a rank has.
    pub neighbours: usize,
    /// The most values that a rank sends in one product with the operator.
    pub exchanged: usize,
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
    pub(super) system: System<S>,
    grid: Arc<dyn Grid>,
    pub(super) engine: Engine<S>,
    pub(super) origin: Option<Origin>,
    summary: Summary,
    warnings: Vec<String>,
    /// Whether the problem's own right-hand side was projected at set-up.
    projected: bool,
}

impl<S: Scalar> Solver<S> {
    #[inline(never)]
    pub(super) fn new(
        mut system: System<S>,
        (preconditioner, mut extras): (Preconditioner<S>, Extras<S>),
        settings: &Settings,
        (begun, assemble): (Instant, Duration),
        mut warnings: Vec<String>,
    ) -> Result<Self> {
        let (grid, kernel, mut projected) =
            (system.finest.grid(), preconditioner.kernel.clone(), false);
        if !kernel.is_empty() {
            let mut weights = system.finest.load(&SecondOrder::identity(grid.mesh()))?;
            weights.truncate(grid.unknowns());
            extras.quotient = Some(Box::new(Means { kernel, weights }));
        }
        if let Some(quotient) = &mut extras.quotient {
            system.lifted.iter_mut().try_for_each(|lifted| quotient.balance(lifted).map(drop))?;
            let share = quotient.balance(&mut system.load[..grid.unknowns()])?;
            projected = share > quotient.negligible();
            warnings.extend(projected.then(|| quotient.warning(share)));
        }
        let krylov = settings.krylov(S::IS_COMPLEX);
        let engine = Engine::new(system.finest.operator(), (preconditioner, extras), krylov)?;
        let (ranks, [unknowns, dofs]) = (engine.operator.distribution(), grid.owned());
        let [cells, dofs, unknowns] =
            [grid.cells(), dofs, unknowns].map(|own| ranks.sum(own as f64) as usize);
        let [neighbours, exchanged] =
            system.finest.traffic().map(|own| ranks.max(own as f64) as usize);
        let summary = Summary {
            cells,
            dofs,
            unknowns,
            ranks: ranks.network().map_or(1, |network| network.size()),
            neighbours,
            exchanged,
            levels: engine.preconditioner.levels.rows.len(),
            backend: system.finest.backend(),
            precision: engine.preconditioner.precision,
            assemble,
            setup: begun.elapsed() - assemble,
        };
        Ok(Self { system, grid, engine, summary, warnings, projected, origin: None })
    }

    /// Names the setting that is at fault if a solve finds the system indefinite.
    pub(super) fn blame_if_indefinite(&mut self, key: &'static str, cause: String) {
        self.engine.suspect = Some((key, cause));
    }

    /// Solves the problem as it was set up. On a piece of the mesh that nothing holds in place,
    /// the solution is the one with zero mean.
    pub fn solve(&mut self) -> Result<Solution<S>> {
        self.solve_from(zeros(self.grid.dofs()))
    }

    /// Starts from these values at the degrees of freedom; missing ones are zero.
    pub(super) fn solve_from(&mut self, mut values: Vec<S>) -> Result<Solution<S>> {
        values.resize(self.grid.dofs(), S::zero());
        let report = self.engine.solve(self.system.rhs(), &mut values[..self.grid.unknowns()])?;
        Ok(self.complete(values, Report { projected: self.projected, ..report }))
    }

    /// Solves for another right-hand side, from the guess in `x`, without allocating.
    pub fn solve_into(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        self.engine.solve(rhs, x)
    }

    /// The same, with another tolerance from now on.
    pub(crate) fn solve_to(&mut self, tolerance: f64, rhs: &[S], x: &mut [S]) -> Result<Report> {
        self.engine.krylov.tolerance = tolerance;
        self.engine.solve(rhs, x)
    }

    /// The function that has these unknowns and the problem's fixed values, with an empty report.
    pub fn solution(&self, x: &[S]) -> Result<Solution<S>> {
        Error::check_length("solution", x.len(), self.grid.unknowns())?;
        Ok(self.complete([x, &self.system.fixed].concat(), Report::default()))
    }

    fn complete(&self, mut values: Vec<S>, report: Report) -> Solution<S> {
        values[self.grid.unknowns()..].copy_from_slice(&self.system.fixed);
        // A rank's load on a fixed value is only its own cells' share.
        let (ranks, n, load) =
            (self.engine.operator.distribution(), self.grid.unknowns(), &self.system.load);
        let energy = ranks.bilinear(&load[..n], &values[..n])
            + ranks.sum(vector::bilinear(&load[n..], &values[n..]));
        if let Finest::Sparse(level) = &self.system.finest {
            let potentials =
                values.iter_mut().zip(&level.space.components).filter(|pair| *pair.1 == 3);
            potentials.for_each(|(value, _)| *value = value.scaled(self.system.potential_unit));
        }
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
        Summary { precision: self.engine.preconditioner.precision, ..self.summary }
    }

    /// The sizes of the cycle's levels. A local level counts the rows that it smooths.
    pub fn levels(&self) -> &Levels {
        &self.engine.preconditioner.levels
    }

    /// The matrix of the unknowns, on the sparse back end.
    pub fn matrix(&self) -> Result<&Csr<S>> {
        Ok(&self.level()?.matrix)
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

    pub(crate) fn level(&self) -> Result<&Sparse<S>> {
        self.system.finest.sparse()
    }

    pub(crate) fn is_singular(&self) -> bool {
        self.engine.extras.quotient.is_some()
    }

    /// One cycle, for a host's own Krylov loop.
    pub fn preconditioner(&self) -> &dyn Operator<S> {
        &*self.engine.preconditioner.operator
    }

    /// Builds the mass matrix ∫ u·v on the unknowns, for time stepping.
    pub fn mass(&self) -> Result<Arc<dyn Operator<S>>> {
        self.matrix_of(&SecondOrder::identity(self.grid.mesh()), [0.0, 1.0])
    }

    /// Builds the stiffness matrix ∫ ∇u·∇v on the unknowns; with edge elements, ∫ curl u·curl v.
    pub fn stiffness(&self) -> Result<Arc<dyn Operator<S>>> {
        self.matrix_of(&SecondOrder::laplacian(self.grid.mesh()), [1.0, 0.0])
    }

    fn matrix_of(&self, scalar: &dyn Form<S>, [a, c]: [f64; 2]) -> Result<Arc<dyn Operator<S>>> {
        let form: &dyn Form<S> = match self.grid.element().family {
            Family::Nodal(1) => scalar,
            Family::Nodal(_) => &Solid::decoupled(a, c),
            _ => &Curl::uniform(a, c),
        };
        Ok(self.system.finest.with_form(form)?.operator())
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

    /// With edge elements, each degree of freedom is the field's integral from the first of these
    /// points to the second. Otherwise there are none.
    pub fn edges(&self) -> Vec<[Point; 2]> {
        if !self.grid.element().has_edges() {
            return Vec::new();
        }
        let vertices = self.grid.geometry();
        let (ends, points) = (super::gauge::edge_ends(&*self.grid, &*vertices), vertices.points());
        ends.into_iter().map(|ends| ends.map(|end| points[end as usize])).collect()
    }

    /// The degree of freedom at each vertex of the given mesh, in the order of its points. The
    /// list may go on with vertices that refinement added. A vector field has an entry for each component.
    pub fn vertex_dofs(&self) -> Vec<usize> {
        self.grid.vertex_dofs().into_iter().map(|dof| dof as usize).collect()
    }
}
