//! Watches the rate of a solve, and builds a stronger preconditioner when that is poor.
//!
//! Every choice rests on counts, never on a clock, so a run is the same on any machine that has the memory.

use std::sync::Arc;

use crate::discrete::{Bottom, LevelOperator, LevelPlan, Model, Precision, Slack};
use crate::element::Family;
use crate::error::{Error, Result};
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::levels::conditioning::{Conditioned, ROUNDING};
use crate::levels::{Levels, MatrixAlone, Preconditioner};
use crate::linalg::{Constants, Direct, Fill, OnQuotient, Operator, Structure, Ties, memory};
use crate::multigrid::NearKernel;
use crate::report::{Progress, Remedy};
use crate::scalar::Scalar;

/// The rate is judged after so many iterations, and then after every four. Residuals may rise at
/// first, so only a cheap remedy for a small system is tried at the earlier count.
const FIRST_LOOK: [usize; 2] = [8, 24];
const SMALL: usize = 500_000;
/// A rate is poor if it needs this many more iterations: where a remedy takes milliseconds, and otherwise.
const POOR: [f64; 2] = [16.0, 40.0];
const TINY: usize = 50_000;
/// A forecast is trusted up to this multiple of the iterations so far.
const TRUST: f64 = 16.0;
/// The operations of a factorisation that take as long as one iteration does for each matrix entry.
const OPERATIONS_PER_ENTRY: f64 = 100.0;
/// The operations that are always affordable, a second or two; and those where the solve would fail.
const AFFORDABLE: [f64; 2] = [3e10, 3e12];
/// What a complex symmetric factorisation and an LU one cost beside Cholesky's.
const DEARER: [f64; 2] = [8.0, 30.0];
/// The shares by which a diagonal is raised in turn, until rounding no longer makes a pivot negative.
const RAISED: [f64; 4] = [5e-16, 4e-15, 6e-14, 4e-12];
/// A real entry of a matrix with its index, in lists that grow by doubling.
const COPY_BYTES: f64 = 24.0;

/// The residuals of one attempt, at each power of two of its iterations.
pub(super) struct Watch {
    residuals: [f64; usize::BITS as usize],
    tolerance: f64,
    /// Whether the residual has come near the tolerance, after which rounding may raise it again.
    is_near: bool,
}

impl Watch {
    pub(super) fn new(tolerance: f64) -> Self {
        Self {
            residuals: [1.0; usize::BITS as usize],
            tolerance: tolerance.max(1e-12),
            is_near: false,
        }
    }

    /// Every few iterations: how many more the rate of the later half predicts.
    pub(super) fn forecast(
        &mut self,
        Progress { iteration, relative_residual }: Progress,
    ) -> Option<f64> {
        if iteration.is_power_of_two() {
            self.residuals[iteration.ilog2() as usize] = relative_residual;
        }
        self.is_near |= relative_residual < 100.0 * self.tolerance;
        if !iteration.is_multiple_of(4) {
            return None;
        }
        let base = iteration.ilog2() as usize - 1;
        let fall =
            (self.residuals[base] / relative_residual).ln() / (iteration - (1 << base)) as f64;
        // Near the end, the iteration works on an error whose rate is not known.
        let left = (relative_residual / self.tolerance).ln();
        Some(if self.is_near { iteration as f64 / 3.0 } else { left / fall.max(0.0) })
    }
}

type Source<S> = dyn Fn() -> Result<MatrixAlone<S>> + Send + Sync;

/// The remedies that a solver has not tried yet.
pub(super) struct Rescue<S> {
    /// Assembles the finest matrix, if need be.
    source: Box<Source<S>>,
    rows: usize,
    ties: Option<Ties>,
    may_coarsen: bool,
    /// Whether the matrix is known to be definite, but for a nullspace that the iteration projects out.
    is_semidefinite: bool,
    direct: Factor,
    /// What the user might change.
    advice: &'static str,
}

enum Factor {
    Unknown,
    /// Its operations, and the matrix's entries.
    Costs(f64, f64),
    Tried,
    /// What stood in its way, such as the memory that it would take.
    Impossible(String),
}

impl<S: Scalar> Rescue<S> {
    /// Unless the method needs the cycle that it has, or the solve is an inner one.
    pub(super) fn new(
        krylov: &Krylov,
        rows: usize,
        may_coarsen: bool,
        advice: &'static str,
        source: Box<Source<S>>,
    ) -> Option<Self> {
        let is_free =
            !matches!(krylov.method, Method::Minres | Method::Stationary | Method::OnePass);
        let rescue = Self {
            source,
            rows,
            ties: None,
            may_coarsen,
            is_semidefinite: false,
            direct: Factor::Unknown,
            advice,
        };
        (is_free && krylov.scrutiny != Scrutiny::Residual).then_some(rescue)
    }

    /// For a model on one rank, unless the user has chosen its cycle. It `has_quotient` if it is known to be singular.
    pub(super) fn of(
        model: &Model<S>,
        finest: &LevelOperator<S>,
        (kernel, has_quotient): (&Constants, bool),
        krylov: &Krylov,
    ) -> Option<Self> {
        let (settings, plan, grid) = (&model.settings, model.plan.leading(), finest.grid());
        if settings.has_chosen_cycle
            || matches!(model.plan, LevelPlan::Shifted(..))
            || grid.mesh().network.is_some()
        {
            return None;
        }
        let is_coupled = matches!(model.plan, LevelPlan::Coupled(_));
        let is_definite =
            is_coupled && model.has_own_levels() && plan.bottom.structure == Structure::Definite;
        // The levels of edge elements are always singular, but their finest matrix need not be.
        let is_singular =
            if model.element().has_edges() { has_quotient } else { plan.bottom.is_singular };
        let may_be_singular = matches!(model.slack, Slack::Gradients(_));
        let bottom = Bottom { is_singular, direct_rows: None, ..plan.bottom };
        let (finest, form, kernel) = (finest.clone(), model.form.clone(), kernel.clone());
        let source = move || {
            let matrix = match finest.matrix_free() {
                Some(stencil) => Arc::new(stencil.lattices.matrix(&*form)?),
                None => finest.sparse()?.matrix.clone(),
            };
            let structure = match matrix.mirrors(&matrix.pivots(), false, ROUNDING) {
                true if is_definite => Structure::Definite,
                true => Structure::Symmetric,
                false => Structure::General,
            };
            let (conditioned, bottom) =
                (Conditioned::unchanged(matrix), Bottom { structure, ..bottom });
            Ok(MatrixAlone { conditioned, kernel: kernel.clone(), bottom, may_be_singular })
        };
        let may_coarsen =
            model.element().family == Family::Nodal(1) && plan.bottom.direct_rows.is_none();
        let advice = "cells of better shape, fewer unknowns or a higher max_iterations may help";
        let rescue = Self::new(krylov, grid.unknowns(), may_coarsen, advice, Box::new(source))?;
        let is_semidefinite = is_definite && !S::IS_COMPLEX && !model.element().has_edges();
        Some(Self { ties: grid.ties().cloned(), is_semidefinite, ..rescue })
    }

    /// A remedy that is worth its cost after `done` iterations, if `needed` more are forecast and `left` allowed.
    pub(super) fn when_slow(
        &mut self,
        done: usize,
        needed: f64,
        left: usize,
    ) -> Option<(Remedy, Preconditioner<S>)> {
        let is_cheap = self.may_coarsen && self.rows < SMALL;
        let poor = POOR[usize::from(!is_cheap || self.rows > TINY)];
        if done < FIRST_LOOK[usize::from(!is_cheap)] || needed < poor.min(left as f64) || left < 4 {
            return None;
        }
        let is_doomed = needed > left as f64 && 4 * done >= left;
        self.next(needed.min(TRUST * done as f64), is_doomed)
    }

    /// Any remedy that is left, for a solve that has failed.
    pub(super) fn when_failed(&mut self) -> Option<(Remedy, Preconditioner<S>)> {
        self.next(0.0, true)
    }

    /// A remedy that cannot be built leaves the solve as it is.
    #[inline(never)]
    fn next(&mut self, saved: f64, is_doomed: bool) -> Option<(Remedy, Preconditioner<S>)> {
        if std::mem::take(&mut self.may_coarsen) {
            let cycle = (self.source)().and_then(|mut alone| {
                alone.bottom.is_classical = true;
                self.cycle(&alone)
            });
            if let Ok(cycle) = cycle {
                return Some((Remedy::Classical, cycle));
            }
        }
        let is_worth = |operations: f64, entries: f64| {
            operations
                <= AFFORDABLE[usize::from(is_doomed)].max(OPERATIONS_PER_ENTRY * entries * saved)
        };
        // Before anything is assembled: a plane mesh is the best case.
        let rows = self.rows as f64;
        match self.direct {
            Factor::Unknown if is_worth(30.0 * rows.powf(1.5), 30.0 * rows) => {}
            Factor::Costs(operations, entries) if is_worth(operations, entries) => {}
            _ => return None,
        }
        match self.factorise(&is_worth) {
            Ok(cycle) => Some((Remedy::Direct, cycle?)),
            Err(error) => {
                self.direct = Factor::Impossible(error.to_string());
                None
            }
        }
    }

    /// The direct solve, unless the count of its operations and of the matrix's entries speaks against it.
    fn factorise(
        &mut self,
        is_worth: &dyn Fn(f64, f64) -> bool,
    ) -> Result<Option<Preconditioner<S>>> {
        let mut alone = (self.source)()?;
        if let Factor::Unknown = self.direct {
            let dearer = match alone.bottom.structure {
                Structure::General => DEARER[1],
                _ if S::IS_COMPLEX => DEARER[0],
                _ => 1.0,
            };
            let matrix = &*alone.conditioned.matrix;
            let operations = dearer * Fill::of(matrix)?.operations;
            let entries = matrix.nonzeros() as f64;
            if !is_worth(operations, entries) {
                self.direct = Factor::Costs(operations, entries);
                return Ok(None);
            }
        }
        alone.bottom = alone.bottom.always_direct();
        let may_raise = self.is_semidefinite && alone.bottom.structure == Structure::Definite;
        // The usual shift of a singular matrix would hide the bending of a slender part.
        let cycle = match may_raise && alone.bottom.is_singular {
            true => self.raised(&alone),
            false => match self.cycle(&alone) {
                Err(Error::NotDefinite(_)) if may_raise => self.raised(&alone),
                cycle => cycle,
            },
        };
        self.direct = Factor::Tried;
        cycle.map(Some)
    }

    /// The factor of a matrix whose lowest eigenvalues are lost in the rounding of its entries, as a
    /// slender part's are. The iteration finds those few.
    fn raised(&self, alone: &MatrixAlone<S>) -> Result<Preconditioner<S>> {
        let matrix = &alone.conditioned.matrix;
        memory::require("a copy of the matrix", matrix.nonzeros() as f64 * COPY_BYTES)?;
        let factor = |share: f64| {
            Direct::of(&matrix.with_diagonal(|_, d| d.scaled(1.0 + share)), Structure::Definite)
        };
        let direct = RAISED[1..].iter().fold(factor(RAISED[0]), |found, &share| match found {
            Err(Error::NotDefinite(_)) => factor(share),
            found => found,
        })?;
        let levels =
            Levels { rows: vec![matrix.rows()], operator_complexity: 1.0, ..Levels::default() };
        let mut cycle = Preconditioner::of(Arc::new(direct), alone.kernel.clone(), levels);
        cycle.operator = OnQuotient::tied(cycle.operator, self.ties.as_ref());
        Ok(cycle)
    }

    fn cycle(&self, alone: &MatrixAlone<S>) -> Result<Preconditioner<S>> {
        let near = NearKernel::constants(alone.conditioned.matrix.rows(), 1);
        let is_definite = alone.bottom.structure == Structure::Definite;
        let mut cycle = Preconditioner::algebraic(
            alone.hierarchy(&near, None)?,
            is_definite,
            Some(Precision::Double),
        )?;
        cycle.operator = OnQuotient::tied(cycle.operator, self.ties.as_ref());
        Ok(cycle)
    }

    /// For a solve that has failed in spite of these remedies.
    pub(super) fn advice(&self, remedies: &[(usize, Remedy)]) -> Box<str> {
        let tried: String = remedies.iter().map(|(_, remedy)| format!(", then {remedy}")).collect();
        let direct = match &self.direct {
            Factor::Costs(operations, _) => {
                format!("; a direct solve would take {operations:.0e} operations")
            }
            Factor::Impossible(cause) => format!("; no direct solve was possible ({cause})"),
            Factor::Unknown | Factor::Tried => String::new(),
        };
        format!("tried the default preconditioner{tried}{direct}; {}", self.advice).into()
    }
}
