//! A system that is ready to solve, as often as needed, without allocating.

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::engine::Engine;
use super::refinement::{Refinement, State};
use super::rescue::Rescue;
use super::settle::{Settled, settle};
use crate::discrete::{Backend, Fields, Model, Precision, Sparse, System};
use crate::element::{Basis, Family};
use crate::error::{Error, Result};
use crate::fem::adequacy::Review;
use crate::fem::{Constraints, Curl, Form, Grid, SecondOrder, Solid};
use crate::krylov::{self, Callback, Scrutiny, Spectrum};
use crate::levels::{Levels, Preconditioner};
use crate::linalg::network::together;
use crate::linalg::{Arena, Csr, Operator, parallel, vector, zeros};
use crate::mesh::{Mesh, Point};
use crate::multigrid::Cycle;
use crate::nullspace;
use crate::report::{Progress, Report};
use crate::results::{Common, Known, Solution};
use crate::scalar::Scalar;

/// When a build began, and how long its finest system took.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    begun: Instant,
    assemble: Duration,
}

impl Clock {
    /// At the end of an assembly that was `begun` then.
    pub(crate) fn assembled_since(begun: Instant) -> Self {
        Self { begun, assemble: begun.elapsed() }
    }
}

/// What a solver was built on.
pub(super) struct Origin {
    /// The stored meshes, coarsest first.
    pub(super) meshes: Vec<Arc<Mesh>>,
    pub(super) shape: Shape,
}

/// All that decides the numbering of the levels, but for the mesh.
#[derive(PartialEq)]
pub(super) struct Shape {
    /// That of the finest level, and that of the others.
    pub(super) elements: [Basis; 2],
    pub(super) backend: Backend,
    pub(super) refine: usize,
    pub(super) first_mesh: usize,
    pub(super) constraints: Constraints,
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
    pub(crate) system: System<S>,
    grid: Arc<dyn Grid>,
    form: Arc<dyn Form<S>>,
    fields: Fields,
    pub(super) engine: Engine<S>,
    pub(super) origin: Option<Origin>,
    summary: Summary,
    warnings: Vec<String>,
    review: Review,
    /// The warnings and those of the review, once they have been asked for.
    all_warnings: OnceLock<Vec<String>>,
    /// The matrix of a stencil, once it has been asked for.
    assembled: OnceLock<Csr<S>>,
    /// What its solutions share.
    common: Arc<Common>,
    /// Whether the problem's own right-hand side was projected at set-up.
    projected: bool,
}

impl<S: Scalar> Solver<S> {
    /// `meshes` are the stored ones, coarsest first.
    #[inline(never)]
    pub(crate) fn new(
        model: &Model<S>,
        mut system: System<S>,
        preconditioner: Preconditioner<S>,
        meshes: &[Arc<Mesh>],
        Clock { begun, assemble }: Clock,
    ) -> Result<Self> {
        let grid = system.finest.grid();
        let Settled { quotient, projected, warnings } =
            settle(model, &mut system, &preconditioner.kernel, meshes)?;
        let warnings = [model.warnings.clone(), warnings].concat();
        let mut krylov = model.settings.krylov(S::IS_COMPLEX);
        if quotient.is_some() && model.element().has_edges() {
            krylov = krylov.scrutiny(Scrutiny::Singular);
        }
        let rescue = Rescue::of(
            model,
            &system.finest,
            (&preconditioner.kernel, quotient.is_some()),
            &krylov,
        );
        let mut engine = Engine::new(system.finest.operator(), preconditioner, quotient, krylov)?;
        engine.rescue = rescue;
        engine.grid = Some(grid.clone());
        grid.ties().map(|ties| engine.tie(ties)).transpose()?;
        // A W-cycle can be indefinite on its own.
        engine.suspect = model.suspect.clone().filter(|_| model.settings.cycle != Some(Cycle::W));
        if model.fields.all().len() > 1 {
            let field = |dof| model.fields.index_of(grid.component(dof)) as u8;
            engine.fields = Some((0..grid.unknowns()).map(field).collect());
        }
        if let Some(mass) = &model.inertia {
            engine.inertia = Some(system.finest.with_form(&**mass)?.operator());
        }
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
        let (form, fields) = (model.form.clone(), model.fields.clone());
        Ok(Self {
            system,
            grid,
            form,
            fields,
            engine,
            summary,
            warnings,
            review: Review::new(&model.checks, meshes, cells),
            all_warnings: OnceLock::new(),
            assembled: OnceLock::new(),
            common: Arc::default(),
            projected,
            origin: None,
        })
    }

    /// Solves the problem as it was set up. On a piece of the mesh that nothing holds in place,
    /// the solution is the one with zero mean.
    pub fn solve(&mut self) -> Result<Solution<S>> {
        self.solve_from(zeros(self.grid.dofs()))
    }

    /// Starts from these values at the degrees of freedom; missing ones are zero.
    pub(crate) fn solve_from(&mut self, mut values: Vec<S>) -> Result<Solution<S>> {
        values.resize(self.grid.dofs(), S::zero());
        let report = self.engine.solve(self.system.rhs(), &mut values[..self.grid.unknowns()])?;
        let mut report = Report { projected: self.projected, ..report };
        let mut state = self.complete(values)?;
        let Self { system, engine, form, grid, .. } = self;
        let improve = |engine: &Engine<S>, arena: &mut Arena, callback: &mut Callback| {
            let norm_rhs = grid.distribution().norm(system.rhs());
            let refinement = Refinement {
                system,
                engine,
                form: &**form,
                load: &system.load,
                history: &[],
                norm_rhs,
            };
            refinement.improve(&mut state, &mut report, arena, callback)
        };
        together(grid.mesh().network.as_deref(), || parallel::in_pool(|| engine.lending(improve)))?;
        Ok(self.solution_of(self.form.clone(), &self.system.load, state, report))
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
        let state = self.complete([x, &self.system.fixed].concat())?;
        Ok(self.solution_of(self.form.clone(), &self.system.load, state, Report::default()))
    }

    /// Adds to the unknowns what the supports prescribe.
    fn complete(&self, mut values: Vec<S>) -> Result<State<S>> {
        values[self.grid.unknowns()..].copy_from_slice(&self.system.fixed);
        vector::update(
            &mut values[..self.system.offset.len()],
            &self.system.offset,
            |x, offset| x + offset,
        );
        self.state_under(&*self.form, &|dof| self.system.load[dof], values)
    }

    fn state_under(
        &self,
        form: &dyn Form<S>,
        load: &dyn Fn(usize) -> S,
        values: Vec<S>,
    ) -> Result<State<S>> {
        let is_supported = form.has_response() && !form.constraints().is_empty();
        let reactions =
            is_supported.then(|| self.system.reactions(form, &values, load)).transpose()?;
        Ok(State { values, remainder: Vec::new(), reactions })
    }

    /// The function with these values at all degrees of freedom, for a form with this solver's matrix and
    /// its own load. Its supports also answer any force of `inertia` on them.
    pub(crate) fn solution_under(
        &self,
        (form, load): (Arc<dyn Form<S>>, &[S]),
        inertia: Option<&[S]>,
        values: Vec<S>,
        report: Report,
    ) -> Result<Solution<S>> {
        let whole = |dof: usize| load[dof] + inertia.map_or(S::zero(), |force| force[dof]);
        let state = self.state_under(&*form, &whole, values)?;
        Ok(self.solution_of(form, load, state, report))
    }

    /// The same after a solve with this right-hand side, whose load had a `history` at all degrees of
    /// freedom besides the form's own. Its totals are checked, and refined if they need it.
    pub(crate) fn checked_solution(
        &self,
        (form, load): (Arc<dyn Form<S>>, &[S]),
        history: &[S],
        rhs: &[S],
        values: Vec<S>,
        mut report: Report,
    ) -> Result<Solution<S>> {
        let mut state = self.state_under(&*form, &|dof| load[dof] + history[dof], values)?;
        let norm_rhs = self.grid.distribution().norm(rhs);
        let refinement = Refinement {
            system: &self.system,
            engine: &self.engine,
            form: &*form,
            load,
            history,
            norm_rhs,
        };
        refinement.improve(&mut state, &mut report, &mut Arena::new(0)?, &mut |_| {
            ControlFlow::Continue(())
        })?;
        Ok(self.solution_of(form, load, state, report))
    }

    fn solution_of(
        &self,
        form: Arc<dyn Form<S>>,
        load: &[S],
        State { mut values, remainder, reactions }: State<S>,
        report: Report,
    ) -> Solution<S> {
        // A rank's load on a fixed value is only its own cells' share.
        let (ranks, n) = (self.engine.operator.distribution(), self.grid.unknowns());
        let energy = ranks.bilinear(&load[..n], &values[..n])
            + ranks.sum(vector::bilinear(&load[n..], &values[n..]));
        if self.fields.all().iter().any(|field| field.unit != 1.0) {
            for (dof, value) in values.iter_mut().enumerate() {
                *value = value.scaled(self.fields.unit_of(self.grid.component(dof)));
            }
        }
        let (grid, fields) = (self.grid.clone(), self.fields.clone());
        let reactions = reactions.map(Arc::new);
        let remainder = remainder.iter().map(|rest| [rest.re(), rest.im()]).collect();
        let known = Arc::new(Known::sharing(self.common.clone()).with_remainder(remainder));
        Solution {
            grid,
            form,
            fields,
            values,
            energy,
            report,
            indicators: None,
            pressure: None,
            reactions,
            known,
        }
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
        let cycle = &self.engine.preconditioner;
        Summary { precision: cycle.precision, levels: cycle.levels.rows.len(), ..self.summary }
    }

    /// The sizes of the cycle's levels. A local level counts the rows that it smooths.
    pub fn levels(&self) -> &Levels {
        &self.engine.preconditioner.levels
    }

    /// The matrix of the unknowns, on one rank. The stencil back end assembles it at the first call.
    pub fn matrix(&self) -> Result<&Csr<S>> {
        let Some(stencil) = self.system.finest.matrix_free() else {
            return Ok(&self.level()?.matrix);
        };
        if let Some(matrix) = self.assembled.get() {
            return Ok(matrix);
        }
        self.grid.mesh().require_one_rank("an assembled matrix")?;
        let matrix = stencil.lattices.matrix(&*self.form)?;
        Ok(self.assembled.get_or_init(|| matrix))
    }

    /// What was odd about the data, such as a source that had to be projected, and where the mesh
    /// cannot give the answer. The first call samples the varying data, for some milliseconds each.
    pub fn warnings(&self) -> &[String] {
        let all = || self.warnings.iter().cloned().chain(self.review.warnings()).collect();
        self.all_warnings.get_or_init(all)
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
        self.engine.is_singular()
    }

    /// One cycle, for a host's own Krylov loop.
    pub fn preconditioner(&self) -> &dyn Operator<S> {
        &*self.engine.preconditioner.operator
    }

    /// The [`operator`](Self::operator), to keep beyond a borrow of the solver.
    pub fn shared_operator(&self) -> Arc<dyn Operator<S>> {
        self.engine.operator.clone()
    }

    /// The [`preconditioner`](Self::preconditioner) as it is now, to keep beyond a borrow of the solver.
    pub fn shared_preconditioner(&self) -> Arc<dyn Operator<S>> {
        self.engine.preconditioner.operator.clone()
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
        let (ends, points) = (nullspace::edge_ends(&*self.grid, &*vertices), vertices.points());
        ends.into_iter().map(|ends| ends.map(|end| points[end as usize])).collect()
    }

    /// The degree of freedom at each vertex of the given mesh, in the order of its points. The
    /// list may go on with vertices that refinement added. A vector field has an entry for each component.
    pub fn vertex_dofs(&self) -> Vec<usize> {
        self.grid.vertex_dofs().into_iter().map(|dof| dof as usize).collect()
    }
}
