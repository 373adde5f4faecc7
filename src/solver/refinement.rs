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
use crate::fem::{Form, Grid, Place, Subdivision, Term};
use crate::krylov::{Callback, Method};
use crate::linalg::{Arena, Distribution, Workspace, memory, vector, zeros};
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
const MOST_STEPS: u8 = 8;
/// Loads count among the forces with this factor, since a mass term may cancel most of them.
const OF_LOADS: f64 = 0.1;
/// The residual of newly rounded values can be so many times the estimate of that rounding.
const ROUNDINGS: f64 = 10.0;
/// A load counts on rows up to this many times as large as the least, and less on stiffer ones.
const STIFF: f64 = 100.0;
/// Where no force acts, as under a rigid motion, this share of those that could act stands for them.
const LEAST_FORCE: f64 = 1e-9;
/// The residual, the error and the remainder.
const VECTORS: usize = 3;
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
pub(super) struct State<S> {
    pub(super) values: Vec<S>,
    /// What the values lack, below their last digits; empty unless the residual was taken by elements.
    pub(super) remainder: Vec<S>,
    pub(super) reactions: Option<Reactions<S>>,
}

/// What the residual is judged by, as far as the corrections do not change it.
struct Scales {
    subdivision: Subdivision,
    /// The facets whose terms depend on the solution, as Robin's does.
    robin_facets: Vec<Facet>,
    /// The norm of the loads that count among the forces, and of the least force.
    loads: f64,
    /// About what rounding adds to the operator's product with the solution.
    rounding: f64,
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
        let krylov = self.engine.krylov;
        if !self.form.has_response() || krylov.method == Method::OnePass {
            return Ok(());
        }
        let ranks = self.engine.operator.distribution();
        let goal = SLACK * krylov.tolerance;
        let mut norm = report.relative_residual * self.norm_rhs;
        let robin_facets = self.robin_facets();
        let supplied = state.reactions.as_ref().map_or(0.0, |all| all.norm(ranks));
        // A penalty can fill the reactions with rounding. A soft mode adds its own after the iteration.
        if norm <= goal * supplied && robin_facets.is_empty() && !self.engine.is_singular() {
            return Ok(());
        }

        let scales = self.scales(&state.values, robin_facets, arena)?;
        let mut forces = self.forces(state, &scales)?;
        norm = norm.max(scales.rounding);
        let mut residual = Vec::new();
        while norm > goal * forces && report.refinement_steps < MOST_STEPS {
            let needs_elements =
                state.remainder.is_empty() && scales.rounding > MARGIN * goal * forces;
            if (needs_elements && norm <= ENOUGH * forces) || !self.has_memory(state) {
                break;
            } else if needs_elements {
                state.remainder = zeros(state.values.len());
            }
            if needs_elements || residual.is_empty() {
                norm = self.measure(state, &scales, &mut residual)?;
                forces = self.forces(state, &scales)?;
                continue;
            }

            let share = (MARGIN * goal * forces / norm).max(krylov.tolerance).min(MARGIN);
            let Some(error) = self.error(&residual, share, report, arena, callback)? else { break };
            // Moving the values changes their rounding, which only the next step makes up for.
            let has_moved = state.add(1.0, &error, ranks);
            let allowed = if has_moved { ROUNDINGS * scales.rounding } else { 0.0 };
            let before = std::mem::replace(&mut norm, self.measure(state, &scales, &mut residual)?);
            let has_stalled = norm > allowed.max(STALLED * before);
            if has_stalled && norm > before {
                state.add(-1.0, &error, ranks);
                norm = self.measure(state, &scales, &mut residual)?;
            }
            forces = self.forces(state, &scales)?;
            if state.remainder.is_empty() {
                report.relative_residual = norm / self.norm_rhs;
            }
            if has_stalled {
                break;
            }
        }
        if norm > goal.max(TOLERABLE) * forces {
            report.force_share = (norm / forces).min(1.0) as f32;
        }
        Ok(())
    }

    /// Whether every rank has room for a step.
    fn has_memory(&self, state: &State<S>) -> bool {
        let bytes = VECTORS * size_of_val(&state.values[..]);
        let is_short = memory::require("iterative refinement", bytes as f64).is_err();
        !self.engine.operator.distribution().any(is_short)
    }

    /// The error that lessens a residual to this `share`, unless no solve for it can be made.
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
        let ranks = self.engine.operator.distribution();
        let scale = ranks.norm(residual) / self.norm_rhs;
        let mut resumed = |at: Progress| {
            let relative_residual = scale * at.relative_residual;
            callback(Progress { iteration: done + at.iteration, relative_residual })
        };
        let krylov = self.engine.krylov.tolerance(share).max_iterations(left);
        let mut error = zeros(residual.len());
        // Only the next residual tells whether a solve has helped, be it converged or not.
        match self.engine.correct(krylov, residual, &mut error, arena, &mut resumed) {
            Err(error @ Error::NotConverged { failure: Failure::Stopped, .. }) => Err(error),
            Ok(own) | Err(Error::NotConverged { report: own, .. }) => {
                report.iterations += own.iterations;
                report.refinement_steps += 1;
                Ok(ranks.norm(&error).is_finite().then_some(error))
            }
            Err(error) => Err(error),
        }
    }

    fn whole_load(&self, dof: usize) -> S {
        self.load[dof] + self.history.get(dof).copied().unwrap_or(S::zero())
    }

    fn robin_facets(&self) -> Vec<Facet> {
        let grid = self.system.finest.grid();
        let mesh = grid.mesh();
        let has_term =
            |facet: &&Facet| self.form.matrix_term(Place::of_facet(mesh, facet)) != Term::Absent;
        mesh.facets().iter().filter(has_term).copied().collect()
    }

    fn scales(&self, values: &[S], robin_facets: Vec<Facet>, arena: &mut Arena) -> Result<Scales> {
        let grid = self.system.finest.grid();
        let ranks = grid.distribution();
        let subdivision = Subdivision::of(&*grid);
        let operator = &self.engine.operator;
        let bytes = 2 * Workspace::bytes_for::<S>(operator.rows()) + operator.fused_workspace();
        let ([rows, terms], work) = arena.at_least(bytes)?.take_each::<S, 2>(operator.rows());
        if !operator.row_magnitudes(rows, work) {
            vector::clear(rows);
        }
        let sizes = rows.iter().map(|row| row.modulus()).filter(|&size| size > 0.0);
        let softest = -ranks.max(-sizes.fold(f64::INFINITY, f64::min));
        let softest = if softest.is_finite() { softest } else { 0.0 };

        vector::copy(terms, rows);
        vector::update(terms, &values[..rows.len()], |row, x| row * x);
        let rounding = 0.25 * S::EPSILON * ranks.norm(terms);

        // The loads on Robin facets count with their other term, among the changing forces.
        let marks = marked(&*grid, &subdivision, &robin_facets)?;
        for (dof, (load, row)) in terms.iter_mut().zip(rows).enumerate() {
            let weight = OF_LOADS * (STIFF * softest / row.modulus()).min(1.0);
            *load = if marks[dof] > 0.0 { S::zero() } else { self.whole_load(dof).scaled(weight) };
        }
        let least = LEAST_FORCE * softest * ranks.max(vector::largest(values));
        Ok(Scales { subdivision, robin_facets, loads: ranks.norm(terms) + least, rounding })
    }

    fn by_elements<T>(
        &self,
        state: &State<S>,
        scales: &Scales,
        evaluate: impl FnOnce(&Residual<S>) -> T,
    ) -> T {
        let remainder = |dof: usize| state.remainder.get(dof).copied().unwrap_or(S::zero());
        let function = |dof: usize| [state.values[dof], remainder(dof)];
        let grid = self.system.finest.grid();
        let subdivision = &scales.subdivision;
        evaluate(&Residual { grid: &*grid, subdivision, form: self.form, function: &function })
    }

    /// The norm of the nodal forces that act on the body.
    fn forces(&self, state: &State<S>, scales: &Scales) -> Result<f64> {
        let grid = self.system.finest.grid();
        let ranks = grid.distribution();
        if scales.robin_facets.is_empty() {
            return Ok(scales.loads + state.reactions.as_ref().map_or(0.0, |all| all.norm(ranks)));
        }
        // Only the difference of a Robin facet's two terms acts, and a support may cancel that too.
        let mut net =
            self.by_elements(state, scales, |residual| residual.of_facets(&scales.robin_facets))?;
        self.system.finest.add_ranks(&mut net)?;
        let supplied = state.reactions.as_ref().map_or(0.0, |all| {
            Reactions::new(&*grid, &|dof| all.at(dof as u32) - net[dof]).norm(ranks)
        });
        let free = &mut net[..grid.unknowns()];
        self.engine.ties.as_ref().inspect(|ties| ties.project(free));
        Ok(scales.loads + supplied + ranks.norm(free))
    }

    /// Sets `residual` to b − A x within the operator's range, and returns its norm. It also renews the state's reactions.
    fn measure(&self, state: &mut State<S>, scales: &Scales, residual: &mut Vec<S>) -> Result<f64> {
        let finest = &self.system.finest;
        let unknowns = self.engine.operator.rows();
        // The old one goes first, so that the two never add up.
        *residual = Vec::new();
        if state.remainder.is_empty() {
            if state.reactions.is_some() {
                let load = |dof| self.whole_load(dof);
                state.reactions = Some(self.system.reactions(self.form, &state.values, &load)?);
            }
            residual.extend((0..unknowns).map(|dof| self.whole_load(dof)));
            let mut arena = Arena::new(finest.untied().workspace())?;
            finest.add_product(-1.0, &state.values, residual, arena.workspace());
        } else {
            *residual = self.by_elements(state, scales, |residual| residual.whole())?;
            finest.add_ranks(residual)?;
            residual.iter_mut().zip(self.history).for_each(|(excess, &load)| *excess -= load);
            if state.reactions.is_some() {
                state.reactions = Some(Reactions::new(&*finest.grid(), &|dof| residual[dof]));
            }
            residual.truncate(unknowns);
            vector::map(residual, |excess| -excess);
        }
        self.engine.project(residual);
        Ok(self.engine.operator.distribution().norm(residual))
    }
}

/// For each degree of freedom, a positive number if it lies on one of these facets.
fn marked(grid: &dyn Grid, subdivision: &Subdivision, facets: &[Facet]) -> Result<Vec<f64>> {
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

impl<S: Scalar> State<S> {
    /// Adds a multiple of an `error` to the unknowns. Returns whether the remainder has passed into the values.
    fn add(&mut self, factor: f64, error: &[S], ranks: Distribution) -> bool {
        let target = if self.remainder.is_empty() { &mut self.values } else { &mut self.remainder };
        vector::update(&mut target[..error.len()], error, |x, error| x + error.scaled(factor));
        let size = |x: &[S]| ranks.max(vector::largest(x));
        let is_large = size(&self.remainder) > REMAINDER * size(&self.values);
        for (value, remainder) in
            self.values.iter_mut().zip(&mut self.remainder).filter(|_| is_large)
        {
            let sum = *value + *remainder;
            (*value, *remainder) = (sum, *remainder - (sum - *value));
        }
        is_large
    }
}
