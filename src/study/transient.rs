//! Diffusion in time, by the mean of the backward differentiation formulas of orders two and three.
//!
//! That is of order two and L-stable like the first, with half its error. It is a backward Euler step of
//! 0.6Δt from 1.5uₙ − 0.6uₙ₋₁ + 0.1uₙ₋₂. Each of the first two steps is two such Euler steps, the
//! second from a point on the first. Those damp a rough start without a change of sign, and use the same matrix.
//! A step in which the data switch is damped too, and after it the scheme starts anew.

use std::sync::{Arc, OnceLock};

use super::forcing::{Forcing, Solve};
use crate::discrete::{Evolution, LevelOperator};
use crate::error::{Error, Result};
use crate::fem::adequacy::Review;
use crate::fem::{Form, Timed};
use crate::levels::Levels;
use crate::linalg::network::together;
use crate::linalg::parallel::{self, GRAIN, for_pieces};
use crate::linalg::{Arena, memory, vector, zeros};
use crate::mesh::Mesh;
use crate::report::Report;
use crate::results::Solution;
use crate::solver::{Solver, Summary};

const DAMPED_STEPS: usize = 2;
/// A change in the data by this part of the right-hand side, or of the state, is no switch.
const NEGLIGIBLE: f64 = 1e-11;
/// Loads whose changes cancel to this part keep their sum, but for the error of their quadrature.
const CANCELLED: f64 = 1e-3;

/// The weights of the latest states in the guess, by how many there are.
const EXTRAPOLATION: [[f64; 4]; 4] =
    [[1.0, 0.0, 0.0, 0.0], [2.0, -1.0, 0.0, 0.0], [3.0, -3.0, 1.0, 0.0], [4.0, -6.0, 4.0, -1.0]];

/// A run of c u′ − ∇·(a∇u) + … = f, with steps of one length. Sources, fluxes and fixed values may
/// depend on the time, through [`Datum::times`](crate::Datum::times) or [`Datum::in_time`](crate::Datum::in_time).
///
/// ```
/// use vcycle::{Datum, Diffusion, Everywhere, Mesh};
///
/// let mesh = Mesh::square(4)?;
/// let block = Diffusion::on(&mesh).capacity(Everywhere, 2.0).initial(Everywhere, 20.0);
/// let mut run = block.source(Everywhere, Datum::from(4.0).times(|t| t)).refine(2).in_time(0.01)?;
/// while run.time() < 0.999 {
///     run.advance()?;
/// }
/// assert!((run.solution()?.at([0.5, 0.5, 0.0]).unwrap().value - 21.0).abs() < 1e-3);
/// # Ok::<(), vcycle::Error>(())
/// ```
pub struct Transient {
    evolution: Evolution,
    solver: Solver,
    mass: LevelOperator<f64>,
    forcings: Vec<Forcing>,
    /// For the data that change their shape, if there are any.
    review: Option<Review>,
    /// Those up to the current state, once they have been asked for.
    warnings: OnceLock<Vec<String>>,
    /// σM u(0)
    initial: Vec<f64>,
    /// At all degrees of freedom, the latest first; the last is the one being computed.
    states: [Vec<f64>; 5],
    /// The state that the last solve started from, besides its share of `initial`.
    start: Vec<f64>,
    rhs: Vec<f64>,
    /// That share.
    of_initial: f64,
    steps: usize,
    /// The steps since the start, or since the last one with a switch.
    smooth_steps: usize,
    report: Report,
    arena: Arena,
}

/// Adds the time to an error in the data.
fn at_time(error: Error, time: f64) -> Error {
    match error {
        Error::Datum { key, kind, group, cause } => {
            Error::Datum { key, kind, group, cause: format!("{cause}, at t = {time}") }
        }
        error => error,
    }
}

impl Transient {
    pub(crate) fn new(mesh: &Mesh, evolution: Evolution) -> Result<Self> {
        let solver = evolution.model.build(mesh, None)?;
        let moves = evolution.drivers.iter().any(|own| matches!(*own.datum, Timed::General(..)));
        let review =
            moves.then(|| Review::new(&[], &[Arc::new(mesh.clone())], solver.summary().cells));
        together(mesh.network.as_deref(), || {
            parallel::in_pool(|| Self::on(solver, evolution, review))
        })
    }

    fn on(solver: Solver, mut evolution: Evolution, review: Option<Review>) -> Result<Self> {
        let (finest, grid) = (&solver.system.finest, solver.system.finest.grid());
        memory::require("the states of a run in time", 64.0 * grid.dofs() as f64)?;
        let mass = finest.with_form(&evolution.mass)?;
        let drivers = std::mem::take(&mut evolution.drivers).into_iter();
        let forcings = drivers
            .map(|driver| Forcing::new(driver, &evolution, finest))
            .collect::<Result<_>>()?;

        let (mut states, mut dofs) = ([(); 5].map(|()| zeros(grid.dofs())), Vec::new());
        for cell in (0..grid.mesh().cell_count()).filter(|&cell| grid.has_cell(cell)) {
            let Some(initial) = &evolution.initial[grid.mesh().labels()[cell] as usize] else {
                continue;
            };
            grid.lattice_dofs(cell, &mut dofs);
            for (&dof, point) in dofs.iter().zip(grid.lattice_points(cell)) {
                // The steps see the initial state only through its load, so a node may be singular.
                states[0][dof as usize] = initial.get(point.into()).unwrap_or(0.0);
            }
        }
        finest.align_copies(&mut states[0][..grid.unknowns()])?;
        Ok(Self {
            forcings,
            review,
            warnings: OnceLock::new(),
            initial: finest.load(&evolution.mass)?,
            states,
            start: zeros(grid.dofs()),
            rhs: zeros(grid.unknowns()),
            of_initial: 1.0,
            steps: 0,
            smooth_steps: 0,
            report: Report::default(),
            arena: Arena::new(finest.untied().workspace().max(mass.untied().workspace()))?,
            evolution,
            solver,
            mass,
        })
    }

    /// Takes one step. It allocates nothing, unless a source or a flux is any function of both the
    /// point and the time. After an error, the last state still stands.
    pub fn advance(&mut self) -> Result<Report> {
        let grid = self.solver.system.finest.grid();
        together(grid.mesh().network.as_deref(), || parallel::in_pool(|| self.step()))
    }

    fn step(&mut self) -> Result<Report> {
        let (step, steps) = (self.evolution.step, self.steps);
        let end = (steps + 1) as f64 * step;
        self.warnings.take();
        let has_switch = self.survey().map_err(|error| at_time(error, end))?;
        let mut iterations = 0;
        let last = if has_switch || self.smooth_steps < DAMPED_STEPS {
            let first = Solve::First {
                may_be_linear: !has_switch && steps == self.smooth_steps && self.may_be_linear(),
                is_last: !has_switch && self.smooth_steps + 1 == DAMPED_STEPS,
            };
            self.combine([f64::from(steps > 0), 0.0, 0.0, 0.0], false);
            self.of_initial = f64::from(steps == 0);
            self.combine(EXTRAPOLATION[0], true);
            iterations = self.solve(first, self.time() + Evolution::SHARE * step)?.iterations;
            vector::update(&mut self.start, &self.states[4], |start, end| {
                (start + 2.0 * end) / 3.0
            });
            self.of_initial /= 3.0;
            Solve::Second
        } else {
            self.of_initial = if steps == DAMPED_STEPS { 0.1 } else { 0.0 };
            self.combine([1.5, -0.6, 0.1 - self.of_initial, 0.0], false);
            self.combine(EXTRAPOLATION[(self.smooth_steps - DAMPED_STEPS + 1).min(3)], true);
            Solve::Only
        };
        let report = self.solve(last, end)?;
        self.forcings.iter_mut().for_each(|forcing| forcing.commit(last));
        self.states.rotate_right(1);
        self.steps += 1;
        self.smooth_steps = if has_switch { 0 } else { self.smooth_steps + 1 };
        self.report = Report { iterations: iterations + report.iterations, ..report };
        Ok(self.report)
    }

    /// Looks at the data over the next step, and returns whether any of them switches.
    fn survey(&mut self) -> Result<bool> {
        let (grid, mut has_switch) = (self.solver.system.finest.grid(), false);
        for forcing in &mut self.forcings {
            let size = match forcing.is_load() {
                true => grid.distribution().sum(vector::sum(&self.rhs, &self.rhs, |a, _| a.abs())),
                false => grid.distribution().max(vector::largest(&self.states[0])),
            };
            has_switch |= forcing.survey(self.steps, NEGLIGIBLE * size)?;
        }
        Ok(has_switch)
    }

    /// Whether the loads of this step allow a solution that is linear in t. The damped steps are exact
    /// for that if they sample the loads, and then do not put in quite their integral.
    fn may_be_linear(&self) -> bool {
        let mut loads = self.forcings.iter().filter(|forcing| forcing.is_load());
        let changes = loads.clone().map(Forcing::change);
        let [net, gross] = changes.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
        loads.all(Forcing::is_linear)
            && !(self.evolution.is_insulated && net.abs() > CANCELLED * gross)
    }

    /// Sets the start or the guess to a combination of the latest states.
    fn combine(&mut self, [a, b, c, d]: [f64; 4], is_guess: bool) {
        let [u, v, w, x, next] = &mut self.states;
        for_pieces(GRAIN, if is_guess { next } else { &mut self.start }, |piece, sums| {
            let terms = u[piece.clone()]
                .iter()
                .zip(&v[piece.clone()])
                .zip(&w[piece.clone()])
                .zip(&x[piece]);
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, (((u, v), w), x))| *sum = a * u + b * v + c * w + d * x);
        });
    }

    /// Adds the loads that depend on the time to the first entries of a load.
    fn drive(&self, solve: Solve, load: &mut [f64]) {
        self.forcings.iter().filter(|own| own.is_load()).for_each(|own| own.apply(solve, load));
    }

    /// One backward Euler step to this time, from `start` and its share of the initial state.
    fn solve(&mut self, solve: Solve, time: f64) -> Result<Report> {
        let mut rhs = std::mem::take(&mut self.rhs);
        let outcome = self.solve_with(solve, time, &mut rhs);
        self.rhs = rhs;
        outcome.map_err(|error| at_time(error, time))
    }

    fn solve_with(&mut self, solve: Solve, time: f64, rhs: &mut [f64]) -> Result<Report> {
        self.forcings.iter_mut().try_for_each(|forcing| forcing.prepare(solve, time))?;
        vector::copy(rhs, self.solver.rhs());
        self.drive(solve, rhs);
        if self.of_initial > 0.0 {
            vector::update(rhs, &self.initial, |sum, initial| sum + self.of_initial * initial);
        }
        let (system, work) = (&self.solver.system, self.arena.workspace());
        self.mass.add_product(1.0, &self.start, rhs, work);

        // The oldest state has served the guess, and now holds the driven values for their lifting.
        let [.., oldest, next] = &mut self.states;
        let (x, fixed) = next.split_at_mut(rhs.len());
        fixed.copy_from_slice(&system.fixed);
        let mut is_driven = false;
        for forcing in self.forcings.iter().filter(|forcing| !forcing.is_load()) {
            forcing.apply(solve, fixed);
            is_driven = true;
        }
        if is_driven {
            vector::clear(oldest);
            let driven = fixed.iter().zip(&system.fixed).map(|(now, steady)| now - steady);
            oldest[rhs.len()..].iter_mut().zip(driven).for_each(|(value, driven)| *value = driven);
            system.finest.add_product(-1.0, oldest, rhs, work);
        }

        let offset = system.offset.len();
        vector::update(&mut x[..offset], &system.offset, |u, offset| u - offset);
        let report = self.solver.solve_into(rhs, x)?;
        vector::update(&mut x[..offset], &self.solver.system.offset, |x, offset| x + offset);
        Ok(report)
    }

    /// The time of the current state. It starts at 0.
    pub fn time(&self) -> f64 {
        self.steps as f64 * self.evolution.step
    }

    /// The current state at the degrees of freedom, as [`Solution::values`] has them.
    pub fn values(&self) -> &[f64] {
        &self.states[0]
    }

    /// The current state, with all that can be asked of it. Its fluxes balance the sources and the
    /// heat that the step stored; before the first step, those of fixed boundaries mean nothing.
    /// After a step in which a datum jumps, that datum is its mean over the step.
    pub fn solution(&self) -> Result<Solution> {
        let (mut form, time, grid) =
            (self.evolution.form.clone(), self.time(), self.solver.system.finest.grid());
        self.forcings.iter().for_each(|forcing| forcing.seat_in(&mut form, time));
        let form: Arc<dyn Form<f64>> = Arc::new(form);
        let complete = || {
            let mut load = self.solver.system.load.clone();
            if self.steps > 0 {
                self.drive(Solve::Only, &mut load);
            }
            let mut history = self.mass.on_supports(&self.evolution.mass, &self.start)?;
            let free = &mut history[..grid.unknowns()];
            vector::clear(free);
            let mut arena = Arena::new(self.mass.untied().workspace())?;
            self.mass.add_product(1.0, &self.start, free, arena.workspace());
            let share = self.of_initial;
            vector::update(&mut history, &self.initial, |sum, initial| sum + share * initial);
            let values = self.states[0].clone();
            if self.steps == 0 {
                return self.solver.solution_under(
                    (form, &load),
                    Some(&history),
                    values,
                    self.report,
                );
            }
            self.solver.checked_solution((form, &load), &history, &self.rhs, values, self.report)
        };
        together(grid.mesh().network.as_deref(), || parallel::in_pool(complete))
    }

    /// The sizes, the back end and the set-up times.
    pub fn summary(&self) -> Summary {
        self.solver.summary()
    }

    /// The sizes of the cycle's levels.
    pub fn levels(&self) -> &Levels {
        self.solver.levels()
    }

    /// What was odd about the data, and where the mesh cannot give the answer. Ask again after the
    /// last step: the steps so far add the data that were too fast for them, or moved and were too
    /// narrow for the cells. The latter check takes some tenths of a second.
    pub fn warnings(&self) -> &[String] {
        self.warnings.get_or_init(|| {
            let narrow = |own: &Forcing| self.review.as_ref()?.apply(&own.check(self.time())?);
            let timed = self.forcings.iter().flat_map(|own| [narrow(own), own.warning()]).flatten();
            self.solver.warnings().iter().cloned().chain(timed).collect()
        })
    }
}
