//! Iterative refinement, until the totals on the supports and the stresses are as good as the values.
//!
//! The residual is a set of nodal forces that nothing balances, so it is what a total or a stress
//! can be wrong by. The Krylov method sets it against the right-hand side. But fixed values beside a
//! stiff part, penalties and thermal strains fill that with terms that cancel. So the residual is
//! set once more against the forces that really act: the reactions, and the loads that remain.
//!
//! If it is too large, the solver solves for the error. Where rounding in the operator's product
//! would hide that, it takes the residual element by element, and keeps the last corrections apart.

use super::engine::Engine;
use crate::discrete::{Reactions, System};
use crate::error::{Error, Result};
use crate::fem::residual::Residual;
use crate::fem::{Form, Place, Subdivision, Term};
use crate::krylov::{Callback, Method};
use crate::linalg::{Arena, Distribution, vector, zeros};
use crate::mesh::Facet;
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// The residual may be this many times the tolerance, beside the forces. A fixed value enters the
/// right-hand side about so many times as strongly as its reaction, on a mesh of 100 cells across.
const SLACK: f64 = 100.0;
/// A residual element by element costs as much as an assembly, and is not taken for more digits than these.
const ENOUGH: f64 = 1e-6;
/// A residual that stays above this share of the forces is reported.
const TOLERABLE: f64 = 1e-4;
/// A correction aims at this share of the residual that is allowed.
const MARGIN: f64 = 0.1;
/// A step that keeps more than this share of the residual has met rounding.
const STALLED: f64 = 0.5;
/// Each step gains as many digits as the tolerance has, so these reach a contrast of about 1e40.
const MOST_STEPS: usize = 8;
/// Loads count among the forces with this factor, since a mass term may cancel most of them.
const OF_LOADS: f64 = 0.1;
/// The residual of newly rounded values can be so many times the estimate of that rounding.
const ROUNDINGS: f64 = 10.0;
/// A load counts on rows up to this many times as large as the least, and less on stiffer ones.
const STIFF: f64 = 100.0;
/// Where no force acts, as under a rigid motion, this share of those that could act stands for them.
const LEAST_FORCE: f64 = 1e-9;
/// Corrections below this share of the solution stay apart from it, so that its rounding no longer changes.
const REMAINDER: f64 = 1e-12;

/// The equation of a solution that has met its tolerance, and is to be checked.
pub(super) struct Refinement<'a, S> {
    pub(super) system: &'a System<S>,
    pub(super) engine: &'a Engine<S>,
    /// It has the system's matrix.
    pub(super) form: &'a dyn Form<S>,
    /// The form's load, at all degrees of freedom.
    pub(super) load: &'a [S],
    /// A further load there, such as the past's in a step in time; or empty.
    pub(super) history: &'a [S],
    /// The norm of the right-hand side that the solve had.
    pub(super) norm_rhs: f64,
}

/// A function at all degrees of freedom, with the forces on its supports.
#[derive(Clone)]
pub(super) struct State<S> {
    pub(super) values: Vec<S>,
    /// What the values lack, below their last digits; empty unless the residual was taken by elements.
    pub(super) remainder: Vec<S>,
    pub(super) reactions: Option<Reactions<S>>,
}

impl<S: Scalar> Refinement<'_, S> {
    #[inline(never)]
    pub(super) fn improve(
        &self,
        state: &mut State<S>,
        report: &mut Report,
        arena: &mut Arena,
        callback: &mut Callback,
    ) -> Result<()> {
        let grid = self.system.finest.grid();
        let ranks = grid.distribution();
        let krylov = self.engine.krylov;
        let goal = SLACK * krylov.tolerance;
        let mut norm = report.relative_residual * self.norm_rhs;
        let supplied = state.reactions.as_ref().map_or(0.0, |all| all.norm(ranks));
        // A soft mode is added after the iteration, and brings its own rounding.
        let is_plainly_met =
            norm <= goal * supplied && !self.engine.is_singular() && self.robin_facets().is_empty();
        if is_plainly_met || !self.form.has_response() || krylov.method == Method::OnePass {
            return Ok(());
        }

        let subdivision = Subdivision::of(&*grid);
        let rows = self.row_magnitudes()?;
        let rounding = self.rounding(&rows, &state.values);
        let mut forces = self.forces(state, &rows, &subdivision)?;
        norm = norm.max(rounding);
        let mut residual = None;
        while norm > goal * forces && report.refinement_steps < MOST_STEPS {
            if state.remainder.is_empty() && rounding > MARGIN * goal * forces {
                if norm <= ENOUGH * forces {
                    break;
                }
                state.remainder = zeros(state.values.len());
                residual = None;
            }
            let Some(current) = &residual else {
                let first = residual.insert(self.residual(state, &subdivision)?);
                norm = ranks.norm(first);
                forces = self.forces(state, &rows, &subdivision)?;
                continue;
            };
            let share = (MARGIN * goal * forces / norm).max(krylov.tolerance).min(MARGIN);
            let Some(error) = self.error(current, share, report, arena, callback)? else { break };
            let mut next = state.corrected(&error, ranks);
            let next_residual = self.residual(&mut next, &subdivision)?;
            let next_norm = ranks.norm(&next_residual);
            // Moving the values changes their rounding, which only the next step makes up for.
            let has_moved = !state.remainder.is_empty() && ranks.any(next.values != state.values);
            if !(next_norm <= STALLED * norm || (has_moved && next_norm <= ROUNDINGS * rounding)) {
                break;
            }
            (*state, residual, norm) = (next, Some(next_residual), next_norm);
            forces = self.forces(state, &rows, &subdivision)?;
            if state.remainder.is_empty() {
                report.relative_residual = norm / self.norm_rhs;
            }
        }
        report.force_residual = Some(norm / forces).filter(|&share| share > goal.max(TOLERABLE));
        Ok(())
    }

    /// The error that lessens a residual to this `share`, unless no iteration can be made.
    fn error(
        &self,
        residual: &[S],
        share: f64,
        report: &mut Report,
        arena: &mut Arena,
        callback: &mut Callback,
    ) -> Result<Option<Vec<S>>> {
        let done = report.iterations;
        let left = self.engine.krylov.max_iterations.saturating_sub(done);
        if left == 0 {
            return Ok(None);
        }
        let scale = self.engine.operator.distribution().norm(residual) / self.norm_rhs;
        let mut resumed = |at: Progress| {
            callback(Progress {
                iteration: done + at.iteration,
                relative_residual: scale * at.relative_residual,
            })
        };
        let krylov = self.engine.krylov.tolerance(share).max_iterations(left);
        let mut error = zeros(residual.len());
        // Only the next residual tells whether a solve has helped, be it converged or not.
        match self.engine.correct(krylov, residual, &mut error, arena, &mut resumed) {
            Err(error @ Error::NotConverged { failure: Failure::Stopped, .. }) => Err(error),
            Ok(own) | Err(Error::NotConverged { report: own, .. }) => {
                report.iterations += own.iterations;
                report.refinement_steps += 1;
                Ok(Some(error))
            }
            Err(error) => Err(error),
        }
    }

    fn whole_load(&self, dof: usize) -> S {
        self.load[dof] + self.history.get(dof).copied().unwrap_or(S::zero())
    }

    fn row_magnitudes(&self) -> Result<Vec<S>> {
        let operator = &self.engine.operator;
        let mut rows = zeros(operator.rows());
        operator.row_magnitudes(&mut rows, Arena::new(operator.fused_workspace())?.workspace());
        Ok(rows)
    }

    /// About what rounding adds to the operator's product with these values.
    fn rounding(&self, rows: &[S], values: &[S]) -> f64 {
        let ranks = self.engine.operator.distribution();
        // The largest term is factored out, so that no square overflows.
        let terms = || ranks.owned(rows).iter().zip(values).map(|(&row, &x)| (row * x).modulus());
        let largest = ranks.max(terms().fold(f64::MIN_POSITIVE, f64::max));
        let squares = ranks.sum(terms().map(|term| (term / largest).powi(2)).sum::<f64>());
        0.25 * S::EPSILON * largest * squares.sqrt()
    }

    fn by_elements<T>(
        &self,
        state: &State<S>,
        subdivision: &Subdivision,
        evaluate: impl FnOnce(&Residual<S>) -> T,
    ) -> T {
        let function = |dof: usize| {
            [state.values[dof], state.remainder.get(dof).copied().unwrap_or(S::zero())]
        };
        let grid = self.system.finest.grid();
        evaluate(&Residual { grid: &*grid, subdivision, form: self.form, function: &function })
    }

    /// The facets whose terms depend on the solution, as Robin's does.
    fn robin_facets(&self) -> Vec<Facet> {
        let grid = self.system.finest.grid();
        let mesh = grid.mesh();
        let has_term =
            |facet: &&Facet| self.form.matrix_term(Place::of_facet(mesh, facet)) != Term::Absent;
        mesh.facets().iter().filter(has_term).copied().collect()
    }

    /// For each degree of freedom, a positive number if it lies on one of these facets.
    fn marked(&self, facets: &[Facet], subdivision: &Subdivision) -> Result<Vec<f64>> {
        let grid = self.system.finest.grid();
        let width = grid.element().components();
        let mut marks = zeros(grid.dofs());
        let mut dofs = Vec::new();
        for facet in facets.iter().filter(|facet| grid.has_cell(facet.cell as usize)) {
            grid.lattice_dofs(facet.cell as usize, &mut dofs);
            for &(site, _) in subdivision.shares(Some(facet.side.into())) {
                dofs[site * width..][..width].iter().for_each(|&dof| marks[dof as usize] = 1.0);
            }
        }
        grid.add_ranks(&mut marks).map(|()| marks)
    }

    /// The norm of the nodal forces that act on the body.
    fn forces(&self, state: &State<S>, rows: &[S], subdivision: &Subdivision) -> Result<f64> {
        let grid = self.system.finest.grid();
        let ranks = grid.distribution();
        let sizes = rows.iter().map(|row| row.modulus()).filter(|&size| size > 0.0);
        let softest = -ranks.max(-sizes.fold(f64::MAX, f64::min));
        let weight = |row: &S| OF_LOADS * (STIFF * softest / row.modulus()).min(1.0);
        let mut loads: Vec<_> = rows
            .iter()
            .enumerate()
            .map(|(dof, row)| self.whole_load(dof).scaled(weight(row)))
            .collect();

        // On a Robin facet only the difference of its two terms acts, and a support may cancel that too.
        let facets = self.robin_facets();
        let mut net = Vec::new();
        if !facets.is_empty() {
            net = self.by_elements(state, subdivision, |residual| residual.of_facets(&facets))?;
            self.system.finest.add_ranks(&mut net)?;
            for ((load, &net), mark) in
                loads.iter_mut().zip(&net).zip(self.marked(&facets, subdivision)?)
            {
                *load = if mark > 0.0 { net } else { *load };
            }
        }
        self.engine.ties.as_ref().inspect(|ties| ties.project(&mut loads));
        let supplied = state.reactions.as_ref().map_or(0.0, |all| {
            let robin = |dof: usize| net.get(dof).copied().unwrap_or(S::zero());
            Reactions::new(&*grid, &|dof| all.at(dof as u32) - robin(dof)).norm(ranks)
        });
        let least = LEAST_FORCE * softest * ranks.max(vector::largest(&state.values));
        Ok(supplied + ranks.norm(&loads) + least)
    }

    /// b − A x on the unknowns, within the operator's range. It also renews the state's reactions.
    fn residual(&self, state: &mut State<S>, subdivision: &Subdivision) -> Result<Vec<S>> {
        let finest = &self.system.finest;
        let unknowns = self.engine.operator.rows();
        let mut residual: Vec<S>;
        if state.remainder.is_empty() {
            if state.reactions.is_some() {
                let load = |dof| self.whole_load(dof);
                state.reactions = Some(self.system.reactions(self.form, &state.values, &load)?);
            }
            residual = (0..unknowns).map(|dof| self.whole_load(dof)).collect();
            let mut arena = Arena::new(finest.untied().workspace())?;
            finest.add_product(-1.0, &state.values, &mut residual, arena.workspace());
        } else {
            residual = self.by_elements(state, subdivision, |residual| residual.whole())?;
            finest.add_ranks(&mut residual)?;
            residual.iter_mut().zip(self.history).for_each(|(excess, &load)| *excess -= load);
            if state.reactions.is_some() {
                state.reactions = Some(Reactions::new(&*finest.grid(), &|dof| residual[dof]));
            }
            residual.truncate(unknowns);
            vector::map(&mut residual, |excess| -excess);
        }
        self.engine.project(&mut residual);
        Ok(residual)
    }
}

impl<S: Scalar> State<S> {
    /// With the `error` of its unknowns added, and still with the old reactions.
    fn corrected(&self, error: &[S], ranks: Distribution) -> Self {
        let mut next = self.clone();
        if next.remainder.is_empty() {
            vector::update(&mut next.values[..error.len()], error, |x, error| x + error);
            return next;
        }
        vector::update(&mut next.remainder[..error.len()], error, |sum, error| sum + error);
        let size = |x: &[S]| ranks.max(vector::largest(x));
        if size(&next.remainder) > REMAINDER * size(&next.values) {
            for (value, remainder) in next.values.iter_mut().zip(&mut next.remainder) {
                let sum = *value + *remainder;
                (*value, *remainder) = (sum, *remainder - (sum - *value));
            }
        }
        next
    }
}
