//! The Krylov iteration on a flow's saddle point K = [A G; Gᵀ 0], in the quotient by its nullspace.
//!
//! The block preconditioner misses pressures that stiff fluid encloses, or that a viscosity which varies
//! by orders within a few cells hides. Where the iteration is slow, the fallback is a factorisation of K.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::rescue::Watch;
use crate::discrete::LevelOperator;
use crate::error::{Error, Result};
use crate::fem::Form;
use crate::krylov::{Krylov, Method};
use crate::linalg::{
    Arena, Constants, Csr, Direct, Fill, Leading, OnQuotient, Operator, Projection, Structure,
    Ties, Transposed, Workspace, memory, vector,
};
use crate::report::{Failure, Progress, Remedy, Report};
use crate::saddle::{SaddlePoint, Splitting};

/// The rate is first judged after so many iterations.
const FIRST_LOOK: usize = 48;
/// A flow that suits the block preconditioner takes fewer iterations than this.
const SLOW: f64 = 140.0;
/// The operations of a factorisation that take as long as one iteration does for each unknown.
const OPERATIONS_PER_UNKNOWN: f64 = 1e4;
/// The operations that are always affordable, a second or two.
const AFFORDABLE: f64 = 3e10;
/// The same where the solve would fail, a few minutes.
const LAST_RESORT: f64 = 3e12;
/// What the assembled K and the count of its fill take for each unknown, by dimension less 2.
const ASSEMBLY_BYTES: [f64; 2] = [2500.0, 8000.0];
/// The share of its pivot that makes a zero block, or a singular one, definite in the factorisation.
const REGULARISATION: f64 = 1e-11;
/// Under the factorisation GMRES needs few vectors.
const RESTART: usize = 20;

/// The constant pressures of closed vessels, and the rigid motions that the walls leave free.
pub(super) struct Nullspace {
    pub(super) constants: Constants,
    pub(super) motions: Option<Arc<dyn Projection<f64>>>,
    /// The projection along the motions leaves their subspace, so it is needed with those.
    pub(super) ties: Option<Ties>,
}

impl Nullspace {
    fn is_empty(&self) -> bool {
        self.constants.is_empty() && self.motions.is_none()
    }
}

impl Projection<f64> for Nullspace {
    fn onto_range(&self, r: &mut [f64]) {
        self.constants.project(r);
        self.motions.iter().for_each(|motions| motions.onto_range(r));
        self.ties.iter().for_each(|ties| ties.project(r));
    }

    fn off_kernel(&self, z: &mut [f64]) {
        self.constants.project(z);
        self.ties.iter().for_each(|ties| ties.project(z));
        self.motions.iter().for_each(|motions| motions.off_kernel(z));
    }
}

/// PᵀKP, since on curved walls the motions are only nearly a kernel of K.
pub(super) struct FlowOperator {
    whole: SaddlePoint<f64>,
    velocity: LevelOperator<f64>,
    /// G, in the subspace of any ties. Its rows beyond the unknowns do not count.
    pub(super) gradient: Arc<Csr<f64>>,
    pub(super) nullspace: Arc<Nullspace>,
}

impl FlowOperator {
    pub(super) fn new(
        velocity: LevelOperator<f64>,
        gradient: Arc<Csr<f64>>,
        nullspace: Nullspace,
    ) -> Result<Self> {
        let (free, nodes) = (velocity.grid().unknowns(), gradient.columns());
        let whole = SaddlePoint::new(
            velocity.operator(),
            Arc::new(Leading(gradient.clone(), free)),
            Arc::new(Transposed(Leading(gradient.clone(), free))),
            Arc::new(Csr::from_rows(nodes, nodes, |_, _| ())),
        )?;
        Ok(Self { whole, velocity, gradient, nullspace: nullspace.into() })
    }

    /// The unknowns of the velocity.
    pub(super) fn free(&self) -> usize {
        self.rows() - self.gradient.columns()
    }

    /// Takes out of a residual what rounding has put outside the range.
    pub(super) fn onto_range(&self, r: &mut [f64]) {
        self.velocity.grid().ties().inspect(|ties| ties.project(r));
        self.nullspace.onto_range(r);
    }

    fn on_quotient(&self, inner: Arc<dyn Operator<f64>>) -> Arc<dyn Operator<f64>> {
        if self.nullspace.is_empty() {
            return inner;
        }
        Arc::new(OnQuotient { inner, projection: self.nullspace.clone() })
    }

    /// K, made quasi-definite.
    fn assembled(&self, form: &dyn Form<f64>) -> Result<Csr<f64>> {
        let bytes = ASSEMBLY_BYTES[self.velocity.grid().mesh().dim() - 2] * self.rows() as f64;
        memory::require("the assembled matrix of a flow", bytes)?;
        let a = match self.velocity.matrix_free() {
            Some(stencil) => Arc::new(stencil.lattices.matrix(form)?),
            None => self.velocity.sparse()?.matrix.clone(),
        };
        let (free, diagonal, divergence) = (self.free(), a.diagonal(), self.gradient.transpose());
        let shift = if self.nullspace.motions.is_some() { REGULARISATION } else { 0.0 };
        Ok(Csr::from_rows(self.rows(), self.rows(), |i, row| {
            if i < free {
                row.add_multiple(1.0, a.entries(i));
                row.add(i as u32, shift * diagonal[i]);
                self.gradient.row(i).for_each(|(j, entry)| row.add((free + j) as u32, entry));
                return;
            }
            let mut pivot = 0.0;
            for (j, entry) in divergence.row(i - free).filter(|entry| entry.0 < free) {
                row.add(j as u32, entry);
                pivot += entry * entry / diagonal[j];
            }
            row.add(i as u32, if pivot > 0.0 { -REGULARISATION * pivot } else { -1.0 });
        }))
    }
}

impl Operator<f64> for FlowOperator {
    fn rows(&self) -> usize {
        self.whole.rows()
    }

    fn workspace(&self) -> usize {
        let copied = if self.nullspace.is_empty() { 0 } else { self.rows() };
        Workspace::bytes_for::<f64>(copied) + self.whole.workspace()
    }

    fn apply(&self, x: &[f64], y: &mut [f64], work: &mut Workspace) {
        if self.nullspace.is_empty() {
            return self.whole.apply(x, y, work);
        }
        let (projected, work) = work.take(x.len());
        vector::copy(projected, x);
        self.nullspace.off_kernel(projected);
        self.whole.apply(projected, y, work);
        self.nullspace.onto_range(y);
    }

    /// Those of A and of Gᵀ. The rule weighs a row by its own unknown, which says nothing of G p.
    fn row_magnitudes(&self, y: &mut [f64], work: &mut Workspace) -> bool {
        let (momentum, mass) = y.split_at_mut(self.free());
        vector::clear(mass);
        for (node, entry) in (0..momentum.len()).flat_map(|dof| self.gradient.row(dof)) {
            mass[node] += entry.abs();
        }
        self.velocity.untied().row_magnitudes(momentum, work)
    }
}

/// The factorisation, until it has been tried.
struct Fallback {
    form: Arc<dyn Form<f64>>,
    /// Those of the factorisation; before they are counted, what a plane mesh would take.
    operations: f64,
    is_counted: bool,
}

impl Fallback {
    /// The inverse of K, if it takes at most so many operations and fits in the memory.
    fn within(&mut self, budget: f64, operator: &FlowOperator) -> Option<Arc<dyn Operator<f64>>> {
        if self.operations > budget {
            return None;
        }
        let known = std::mem::replace(&mut self.operations, f64::INFINITY);
        let matrix = operator.assembled(&*self.form).ok()?;
        let operations = if self.is_counted { known } else { Fill::of(&matrix).ok()?.operations };
        if operations > budget {
            (self.operations, self.is_counted) = (operations, true);
            return None;
        }
        let direct = Direct::of(&matrix, Structure::Symmetric).ok()?;
        let tied = OnQuotient::tied(Arc::new(direct), operator.velocity.grid().ties());
        Some(operator.on_quotient(tied))
    }
}

pub(super) struct FlowIteration {
    pub(super) operator: Arc<FlowOperator>,
    preconditioner: Arc<dyn Operator<f64>>,
    pub(super) krylov: Krylov,
    pub(super) callback: Box<dyn FnMut(Progress) -> ControlFlow<()> + Send + Sync>,
    fallback: Option<Fallback>,
    /// With the iterations of its solve until then.
    pub(super) remedy: Option<(usize, Remedy)>,
    pub(super) arena: Arena,
}

impl FlowIteration {
    /// `inverses` stand for those of A and of the Schur complement. There is a fallback if A's `form` is given.
    pub(super) fn new(
        operator: FlowOperator,
        inverses: [Arc<dyn Operator<f64>>; 2],
        krylov: Krylov,
        form: Option<Arc<dyn Form<f64>>>,
    ) -> Result<Self> {
        let splitting = if krylov.method == Method::Minres {
            Splitting::Diagonal
        } else {
            Splitting::Triangular
        };
        let preconditioner =
            operator.on_quotient(operator.whole.preconditioner(inverses, splitting)?);
        let operations = 30.0 * (operator.rows() as f64).powf(1.5);
        Ok(Self {
            arena: Arena::new(krylov.workspace(&operator, &*preconditioner))?,
            operator: operator.into(),
            preconditioner,
            krylov,
            callback: Box::new(|_| ControlFlow::Continue(())),
            fallback: form.map(|form| Fallback { form, operations, is_counted: false }),
            remedy: None,
        })
    }

    /// Starts with the fallback, because an earlier step took it after so many iterations.
    pub(super) fn fall_back_at_once(&mut self, iterations: usize) -> Result<()> {
        let found = self.fallback.as_mut().and_then(|own| own.within(LAST_RESORT, &self.operator));
        found.map_or(Ok(()), |direct| self.adopt(direct, iterations))
    }

    fn adopt(&mut self, direct: Arc<dyn Operator<f64>>, iterations: usize) -> Result<()> {
        // The factors' rounding makes their solve slightly nonlinear.
        self.krylov = Krylov { method: Method::FlexibleGmres, restart: RESTART, ..self.krylov };
        (self.preconditioner, self.fallback) = (direct, None);
        self.remedy = Some((iterations, Remedy::Direct));
        self.arena = Arena::new(0)?;
        self.arena = Arena::new(self.krylov.workspace(&*self.operator, &*self.preconditioner))?;
        Ok(())
    }

    /// Solves K x = b from the guess in `x`. It continues the count of iterations and the relative residual
    /// of a solve that has got as far as `before`.
    pub(super) fn solve(
        &mut self,
        b: &[f64],
        x: &mut [f64],
        tolerance: f64,
        before: Progress,
    ) -> Result<Report> {
        let (limit, mut done) = (self.krylov.max_iterations, before.iteration);
        loop {
            let (mut rate, mut found) = (Watch::new(tolerance), None);
            let mut watch = |at: Progress| {
                let iteration = done + at.iteration;
                let relative_residual = before.relative_residual * at.relative_residual;
                (self.callback)(Progress { iteration, relative_residual })?;
                if let (Some(fallback), Some(needed)) = (&mut self.fallback, rate.forecast(at))
                    && (FIRST_LOOK..limit).contains(&iteration)
                    && at.iteration >= FIRST_LOOK
                    && at.iteration as f64 + needed > SLOW
                {
                    let left = (limit - iteration) as f64;
                    let saved = OPERATIONS_PER_UNKNOWN * b.len() as f64 * needed.min(left);
                    let is_doomed = needed > left && 4 * iteration >= limit;
                    let least = if is_doomed { LAST_RESORT } else { AFFORDABLE };
                    found = fallback.within(saved.max(least), &self.operator);
                }
                if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let krylov =
                self.krylov.tolerance(tolerance).max_iterations(limit.saturating_sub(done));
            let work = self.arena.workspace();
            let mut outcome = krylov.solve_watched(
                &*self.operator,
                &*self.preconditioner,
                b,
                x,
                work,
                &mut watch,
            );
            if let Ok(report) | Err(Error::NotConverged { report, .. }) = &mut outcome {
                done += report.iterations;
                report.iterations = done;
                report.relative_residual *= before.relative_residual;
            }
            let Err(Error::NotConverged { failure, report, place, advice }) = &mut outcome else {
                return outcome;
            };
            if found.is_none() && *failure != Failure::Stopped && done < limit {
                found =
                    self.fallback.as_mut().and_then(|own| own.within(LAST_RESORT, &self.operator));
            }
            let Some(direct) = found else {
                // A row of the saddle point means nothing to a user.
                *place = None;
                *advice = Some(
                    "a higher max_iterations may help, or more refinement where a region or a gap has only a few cells".into(),
                );
                return outcome;
            };
            if !(0.0..before.relative_residual).contains(&report.relative_residual) {
                vector::clear(x);
            }
            self.adopt(direct, done)?;
        }
    }
}
