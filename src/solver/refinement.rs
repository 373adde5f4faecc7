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
use crate::krylov::Method;
use crate::linalg::{Arena, vector, zeros};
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
/// A load counts fully on rows up to this many times as large as the least, and less on stiffer ones.
const STIFF: f64 = 100.0;
/// Where no force acts, as under a rigid motion, this share of those that could act stands for them.
const LEAST_FORCE: f64 = 1e-9;
/// Corrections below this share of the solution stay apart from it, so that its rounding no longer changes.
const REMAINDER: f64 = 1e-12;

/// A solution that has met its tolerance, and is to be checked.
pub(super) struct Refinement<'a, S> {
    pub(super) system: &'a System<S>,
    pub(super) engine: &'a mut Engine<S>,
    pub(super) form: &'a dyn Form<S>,
    pub(super) report: &'a mut Report,
}

/// A function at all degrees of freedom, with the forces on its supports.
pub(super) struct State<S> {
    pub(super) values: Vec<S>,
    /// What the values lack, below their last digits; empty unless the residual was taken by elements.
    pub(super) remainder: Vec<S>,
    pub(super) reactions: Option<Reactions<S>>,
}

impl<S: Scalar> Refinement<'_, S> {
    #[inline(never)]
    pub(super) fn improve(&mut self, state: &mut State<S>) -> Result<()> {
        let grid = self.system.finest.grid();
        let ranks = grid.distribution();
        let goal = SLACK * self.engine.krylov.tolerance;
        let norm_rhs = ranks.norm(self.system.rhs());
        let mut norm = self.report.relative_residual * norm_rhs;
        let supplied = state.reactions.as_ref().map_or(0.0, |all| all.norm(ranks));
        // A soft mode is added after the iteration, and brings its own rounding.
        let is_plainly_met = norm <= goal * supplied && !self.engine.is_singular();
        if is_plainly_met
            || !self.form.has_response()
            || self.engine.krylov.method == Method::OnePass
        {
            return Ok(());
        }

        let subdivision = Subdivision::of(&*grid);
        let rows = self.row_magnitudes()?;
        let rounding = self.rounding(&rows, &state.values);
        let mut forces = self.forces(state, &rows, &subdivision)?;
        norm = norm.max(rounding);
        let mut residual = Vec::new();
        let mut is_by_elements = false;
        while norm > goal * forces && self.report.refinement_steps < MOST_STEPS {
            if !is_by_elements && rounding > MARGIN * goal * forces {
                if norm <= ENOUGH * forces {
                    break;
                }
                is_by_elements = true;
                state.remainder = zeros(state.values.len());
                residual.clear();
            }
            if residual.is_empty() {
                residual = self.residual(state, &subdivision)?;
                norm = ranks.norm(&residual);
                forces = self.forces(state, &rows, &subdivision)?;
                if norm <= goal * forces {
                    break;
                }
            }
            let Some(mut next) =
                self.corrected(state, &residual, MARGIN * goal * forces, norm_rhs)?
            else {
                break;
            };
            let next_residual = self.residual(&mut next, &subdivision)?;
            let next_norm = ranks.norm(&next_residual);
            // Moving the values changes their rounding, which only the next step makes up for.
            let has_moved = is_by_elements && ranks.any(next.values != state.values);
            if !(next_norm <= STALLED * norm || (has_moved && next_norm <= norm.max(rounding))) {
                break;
            }
            (*state, residual, norm) = (next, next_residual, next_norm);
            forces = self.forces(state, &rows, &subdivision)?;
            if !is_by_elements {
                self.report.relative_residual = norm / norm_rhs;
            }
        }
        self.report.force_residual =
            Some(norm / forces).filter(|&share| share > goal.max(TOLERABLE));
        Ok(())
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

    /// The norm of the nodal forces that act on the body.
    fn forces(&self, state: &State<S>, rows: &[S], subdivision: &Subdivision) -> Result<f64> {
        let grid = self.system.finest.grid();
        let ranks = grid.distribution();
        let mesh = grid.mesh();
        let sizes = rows.iter().map(|row| row.modulus()).filter(|&size| size > 0.0);
        let softest = -ranks.max(-sizes.fold(f64::MAX, f64::min));
        let mut loads = self.system.load[..rows.len()].to_vec();
        vector::update(&mut loads, rows, |load, row| {
            load.scaled((STIFF * softest / row.modulus()).min(1.0))
        });

        // On a facet with a Robin term, only the difference of the two terms acts.
        let mut facets = mesh.facets().to_vec();
        facets.retain(|facet| self.form.matrix_term(Place::of_facet(mesh, facet)) != Term::Absent);
        if !facets.is_empty() {
            let mut net =
                self.by_elements(state, subdivision, |residual| residual.of_facets(&facets))?;
            let mut is_on_facet = zeros::<f64>(net.len());
            let mut dofs = Vec::new();
            for facet in facets.iter().filter(|facet| grid.has_cell(facet.cell as usize)) {
                grid.lattice_dofs(facet.cell as usize, &mut dofs);
                let nodes = subdivision.shares(Some(facet.side.into())).iter();
                let width = grid.element().components();
                nodes
                    .flat_map(|node| &dofs[node.0 * width..][..width])
                    .for_each(|&dof| is_on_facet[dof as usize] = 1.0);
            }
            grid.add_ranks(&mut is_on_facet)?;
            self.system.finest.add_ranks(&mut net)?;
            for ((load, net), count) in loads.iter_mut().zip(net).zip(is_on_facet) {
                *load = if count > 0.0 { net } else { *load };
            }
        }
        let supplied = state.reactions.as_ref().map_or(0.0, |all| all.norm(ranks));
        let least = LEAST_FORCE * softest * ranks.max(vector::largest(&state.values));
        Ok(supplied + ranks.norm(&loads) + least)
    }

    /// b − A x on the unknowns, within the operator's range. It also renews the state's reactions.
    fn residual(&mut self, state: &mut State<S>, subdivision: &Subdivision) -> Result<Vec<S>> {
        let System { finest, load, .. } = self.system;
        let unknowns = self.engine.operator.rows();
        let mut residual;
        if state.remainder.is_empty() {
            if state.reactions.is_some() {
                state.reactions =
                    Some(self.system.reactions(self.form, &state.values, &|dof| load[dof])?);
            }
            residual = load[..unknowns].to_vec();
            let mut arena = Arena::new(finest.untied().workspace())?;
            finest.add_product(-1.0, &state.values, &mut residual, arena.workspace());
        } else {
            residual = self.by_elements(state, subdivision, |residual| residual.whole())?;
            finest.add_ranks(&mut residual)?;
            if state.reactions.is_some() {
                state.reactions = Some(Reactions::new(&*finest.grid(), &|dof| residual[dof]));
            }
            residual.truncate(unknowns);
            vector::map(&mut residual, |excess| -excess);
        }
        self.engine.project(&mut residual)?;
        Ok(residual)
    }

    /// The state after a solve for its error that leaves a residual of the norm `target`, if one can be made.
    fn corrected(
        &mut self,
        state: &State<S>,
        residual: &[S],
        target: f64,
        norm_rhs: f64,
    ) -> Result<Option<State<S>>> {
        let operator = self.engine.operator.clone();
        let ranks = operator.distribution();
        let norm = ranks.norm(residual);
        let tolerance = (target / norm).max(self.engine.krylov.tolerance).min(MARGIN);
        let so_far =
            Progress { iteration: self.report.iterations, relative_residual: norm / norm_rhs };
        let mut error = zeros(state.values.len());
        // Only the next residual tells whether a solve has helped, be it converged or not.
        match self.engine.resume(residual, &mut error[..residual.len()], tolerance, so_far) {
            Err(error @ Error::NotConverged { failure: Failure::Stopped, .. }) => {
                return Err(error);
            }
            Ok(report) | Err(Error::NotConverged { report, .. }) if report.iterations > 0 => {
                self.report.iterations += report.iterations;
            }
            Ok(_) | Err(Error::NotConverged { .. } | Error::Mechanism(_)) => return Ok(None),
            Err(error) => return Err(error),
        }
        self.report.refinement_steps += 1;

        let mut values = state.values.clone();
        let mut remainder = state.remainder.clone();
        vector::update(&mut remainder, &error[..state.remainder.len()], |sum, error| sum + error);
        let size = |x: &[S]| ranks.max(vector::largest(x));
        if remainder.is_empty() {
            vector::update(&mut values, &error, |x, error| x + error);
        } else if size(&remainder) > REMAINDER * size(&values) {
            for (value, remainder) in values.iter_mut().zip(&mut remainder) {
                let sum = *value + *remainder;
                (*value, *remainder) = (sum, *remainder - (sum - *value));
            }
        }
        Ok(Some(State { values, remainder, reactions: state.reactions.clone() }))
    }
}
