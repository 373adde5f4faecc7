//! Diffusion in time, by the mean of the backward differentiation formulas of orders two and three.
//!
//! That is of order two and L-stable like the first, with half its error. It is a backward Euler step of
//! 0.6Δt from 1.5uₙ − 0.6uₙ₋₁ + 0.1uₙ₋₂. Each of the first two steps is two such Euler steps, the
//! second from a point on the first. Those damp a rough start without a change of sign, and use the same matrix.

use std::sync::Arc;

use crate::discrete::{Driver, Evolution, LevelOperator, Seat};
use crate::error::{Error, Result};
use crate::fem::{Constrained, Form, SecondOrder, Terms, Timed};
use crate::levels::Levels;
use crate::linalg::network::together;
use crate::linalg::parallel::{self, GRAIN, for_pieces};
use crate::linalg::{Arena, memory, vector, zeros};
use crate::mesh::Mesh;
use crate::report::Report;
use crate::results::Solution;
use crate::solver::{Solver, Summary};

const DAMPED_STEPS: usize = 2;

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
    constrained: Vec<Constrained>,
    /// For each driver that is a steady load times a factor, the entries of that load.
    shapes: Vec<Vec<(u32, f64)>>,
    /// σM u(0)
    initial: Vec<f64>,
    /// At all degrees of freedom, the latest first; the last is the one being computed.
    states: [Vec<f64>; 5],
    /// The state that the last solve started from, besides its share of `initial`.
    start: Vec<f64>,
    rhs: Vec<f64>,
    steps: usize,
    report: Report,
    arena: Arena,
}

/// The weight of the initial state in the start of the solve that ends so many steps.
fn share_of_initial(steps: usize) -> f64 {
    [1.0, 1.0 / 3.0, 0.0, 0.1].get(steps).copied().unwrap_or(0.0)
}

/// The same form with no terms.
fn bare(form: &SecondOrder<f64>) -> SecondOrder<f64> {
    let none = |all: &[Terms<f64>]| vec![Terms::default(); all.len()];
    SecondOrder { cells: none(&form.cells), facets: none(&form.facets), ..form.clone() }
}

impl Transient {
    pub(crate) fn new(mesh: &Mesh, evolution: Evolution) -> Result<Self> {
        let solver = evolution.model.build(mesh, None)?;
        together(mesh.network.as_deref(), || parallel::in_pool(|| Self::on(solver, evolution)))
    }

    fn on(solver: Solver, evolution: Evolution) -> Result<Self> {
        let (finest, grid) = (&solver.system.finest, solver.system.finest.grid());
        memory::require("the states of a run in time", 64.0 * grid.dofs() as f64)?;
        let mass = finest.with_form(&evolution.mass)?;
        let shape = |driver: &Driver| {
            let (Timed::Scaled(datum, _), Seat::Cells(_) | Seat::Facets(_)) =
                (&*driver.datum, &driver.seat)
            else {
                return Ok(Vec::new());
            };
            let mut form = bare(&evolution.form);
            driver.seat_in(&mut form, datum.clone());
            Ok((0..).zip(finest.load(&form)?).filter(|entry| entry.1 != 0.0).collect())
        };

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
            constrained: grid.constrained(),
            shapes: evolution.drivers.iter().map(shape).collect::<Result<_>>()?,
            initial: finest.load(&evolution.mass)?,
            states,
            start: zeros(grid.dofs()),
            rhs: zeros(grid.unknowns()),
            steps: 0,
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
        let (time, step, steps) = (self.time(), self.evolution.step, self.steps);
        let mut iterations = 0;
        if steps < DAMPED_STEPS {
            let own = f64::from(steps > 0);
            self.combine([own, 0.0, 0.0, 0.0], false);
            self.combine(EXTRAPOLATION[0], true);
            iterations = self.solve(time + Evolution::SHARE * step, 1.0 - own)?.iterations;
            vector::update(&mut self.start, &self.states[4], |start, end| {
                (start + 2.0 * end) / 3.0
            });
        } else {
            self.combine([1.5, -0.6, if steps > DAMPED_STEPS { 0.1 } else { 0.0 }, 0.0], false);
            self.combine(EXTRAPOLATION[(steps - DAMPED_STEPS + 1).min(3)], true);
        }
        let report = self.solve((steps + 1) as f64 * step, share_of_initial(steps + 1))?;
        self.states.rotate_right(1);
        (self.steps, self.report) =
            (steps + 1, Report { iterations: iterations + report.iterations, ..report });
        Ok(self.report)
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
    fn drive(&self, time: f64, load: &mut [f64]) -> Result<()> {
        let mut general = None;
        for (driver, shape) in self.evolution.drivers.iter().zip(&self.shapes) {
            match (&*driver.datum, &driver.seat) {
                (_, Seat::Value(_)) => {}
                (Timed::Scaled(_, factor), _) => {
                    let factor = Some(factor(time)).filter(|factor| factor.is_finite());
                    let factor = factor.ok_or_else(|| driver.given.error("must be finite"))?;
                    let entries =
                        &shape[..shape.partition_point(|entry| (entry.0 as usize) < load.len())];
                    entries.iter().for_each(|&(dof, entry)| load[dof as usize] += factor * entry);
                }
                (datum, _) => driver.seat_in(
                    general.get_or_insert_with(|| bare(&self.evolution.form)),
                    datum.state(time),
                ),
            }
        }
        if let Some(form) = general {
            let more = self.solver.system.finest.load(&form)?;
            vector::update(load, &more, |sum, more| sum + more);
        }
        Ok(())
    }

    /// One backward Euler step to this time, from `start` and a share of the initial state.
    fn solve(&mut self, time: f64, of_initial: f64) -> Result<Report> {
        let mut rhs = std::mem::take(&mut self.rhs);
        let outcome = self.solve_with(time, of_initial, &mut rhs);
        self.rhs = rhs;
        outcome.map_err(|error| match error {
            Error::Datum { key, kind, group, cause } => {
                Error::Datum { key, kind, group, cause: format!("{cause}, at t = {time}") }
            }
            error => error,
        })
    }

    fn solve_with(&mut self, time: f64, of_initial: f64, rhs: &mut [f64]) -> Result<Report> {
        vector::copy(rhs, self.solver.rhs());
        self.drive(time, rhs)?;
        if of_initial > 0.0 {
            vector::update(rhs, &self.initial, |sum, initial| sum + of_initial * initial);
        }
        let (system, work) = (&self.solver.system, self.arena.workspace());
        self.mass.add_product(1.0, &self.start, rhs, work);

        // The oldest state has served the guess, and now holds the driven values for their lifting.
        let [.., oldest, next] = &mut self.states;
        let (x, fixed) = next.split_at_mut(rhs.len());
        fixed.copy_from_slice(&system.fixed);
        let mut is_driven = false;
        for driver in &self.evolution.drivers {
            let Seat::Value(condition) = driver.seat else { continue };
            for (value, dof) in fixed
                .iter_mut()
                .zip(&self.constrained)
                .filter(|(_, dof)| dof.fixed_by.index() == condition)
            {
                *value = driver.given.checked(driver.datum.at(dof.point, time), dof.point)?;
            }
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
    pub fn solution(&self) -> Result<Solution> {
        let (mut form, time, grid) =
            (self.evolution.form.clone(), self.time(), self.solver.system.finest.grid());
        self.evolution
            .drivers
            .iter()
            .for_each(|driver| driver.seat_in(&mut form, driver.datum.state(time)));
        let form: Arc<dyn Form<f64>> = Arc::new(form);
        let complete = || {
            let mut load = self.solver.system.load.clone();
            if self.steps > 0 {
                self.drive(time, &mut load)?;
            }
            let mut stored = self.mass.on_supports(&self.evolution.mass, &self.start)?;
            let share = share_of_initial(self.steps);
            vector::update(&mut stored, &self.initial, |sum, initial| sum + share * initial);
            self.solver.solution_under(
                (form, &load),
                Some(&stored),
                self.states[0].clone(),
                self.report,
            )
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

    /// What was odd about the data, and where the mesh cannot give the answer.
    pub fn warnings(&self) -> &[String] {
        self.solver.warnings()
    }
}
