//! A creeping flow in time, from rest: a backward Euler step, and then the mesh moves by τu.

use std::sync::Arc;
use std::time::Instant;

use nalgebra::Vector3;

use super::motion::Motion;
use crate::discrete::{Fluid, LevelOperator, Sparse, System};
use crate::error::{Error, Result};
use crate::fem::pressure::PressureSpace;
use crate::fem::{Given, Space, Vector};
use crate::levels::Levels;
use crate::linalg::{Arena, parallel, vector, zeros};
use crate::mesh::{Mesh, shown};
use crate::report::Report;
use crate::results::Solution;
use crate::solver::{FlowSolver, Numbering, Outcome, Summary};

/// The data at a time.
pub(crate) type States = dyn Fn(f64) -> Result<Fluid> + Send + Sync;

/// A [`Stokes`](crate::Stokes) problem that advances in time. The mesh follows its interfaces and free surfaces.
///
/// ```
/// use vcycle::{Everywhere, Geometry, Mesh, Stokes};
///
/// let drop = Mesh::disk(2)?.with_geometry(Geometry::Curved)?;
/// let fluid = Stokes::on(&drop).viscosity(Everywhere, 1.0).density(Everywhere, 1.0);
/// let mut flow = fluid.surface_tension("boundary", 3.0).refine(2).in_time(0.1)?;
/// flow.advance()?;
/// assert!((flow.solution().at([0.0; 3]).unwrap().value - 3.0).abs() < 1e-3); // Laplace's law
/// # Ok::<(), vcycle::Error>(())
/// ```
pub struct Flow {
    states: Box<States>,
    /// Whether the data change with the time.
    is_driven: bool,
    step: f64,
    steps: usize,
    /// Set up for the next step.
    solver: FlowSolver,
    /// Its ∫ ρ/τ u·v.
    mass: LevelOperator<f64>,
    motion: Option<Motion>,
    unknowns: Vec<f64>,
    solution: Solution,
    summary: Summary,
}

fn mass_of(solver: &FlowSolver) -> Result<LevelOperator<f64>> {
    let inertia = solver
        .fluid
        .inertia
        .as_ref()
        .ok_or_else(|| Error::setting("time", "this flow is steady"))?;
    solver.system.finest.with_form(&*inertia.mass)
}

/// Takes a pressure from the nodes of the `old` space to those of the `new` one, by its mean gradient at each.
/// A step's pressure bears the weight of the surfaces as they will be, but lies on the nodes as they were.
fn resample(pressure: &PressureSpace, old: &Space, new: &Space, values: &mut [f64]) {
    let mut slopes = vec![(Vector3::zeros(), 0.0); values.len()];
    for (cell, nodes) in pressure.cells.iter().enumerate() {
        let (simplex, nodes) = (old.mesh.simplex(cell), &nodes[..=pressure.dim()]);
        let parts = nodes.iter().zip(simplex.gradients());
        let slope: Vector3<f64> = parts.map(|(&node, slope)| slope * values[node as usize]).sum();
        for &node in nodes {
            slopes[node as usize].0 += slope * simplex.measure();
            slopes[node as usize].1 += simplex.measure();
        }
    }
    for ((value, node), (sum, measure)) in values.iter_mut().zip(&pressure.nodes).zip(slopes) {
        let [from, to] = [old, new].map(|space| Vector3::from(space.points[node.dof as usize]));
        *value += sum.dot(&(to - from)) / measure;
    }
}

impl Flow {
    pub(crate) fn new(
        mesh: &Mesh,
        step: f64,
        states: Box<States>,
        is_driven: bool,
        phases: &[usize],
    ) -> Result<Self> {
        parallel::in_pool(|| {
            let (begun, fluid) = (Instant::now(), states(step)?);
            let (numbering, finest) = Numbering::new(&fluid, mesh, phases)?;
            let space = finest.sparse()?.space.clone();
            let motion = Motion::new(&fluid, &numbering.surfaces, space)?;
            let solver = FlowSolver::new(fluid, numbering.into(), finest, None, begun)?;
            let (summary, velocity) = (solver.summary(), zeros(solver.system.load.len()));
            let reactions =
                solver.system.reactions(&*solver.fluid.velocity.form, &velocity, &|_| 0.0)?.into();
            let unknowns = zeros(summary.unknowns);
            let solution = solver.solution(
                &unknowns,
                Outcome { report: Report::default(), energy: 0.0, velocity, reactions },
            );
            Ok(Self {
                states,
                is_driven,
                step,
                steps: 0,
                mass: mass_of(&solver)?,
                solver,
                motion,
                unknowns,
                solution,
                summary,
            })
        })
    }

    /// Takes one step. If it fails, as when the mesh is about to tangle, the solution stays that of the last one.
    pub fn advance(&mut self) -> Result<Report> {
        parallel::in_pool(|| self.step())
    }

    fn step(&mut self) -> Result<Report> {
        let (time, mut unknowns) = ((self.steps + 1) as f64 * self.step, self.unknowns.clone());
        // The weight on a moving surface is part of the matrix.
        if self.is_driven && self.steps > 0 {
            let fluid = (self.states)(time)?;
            let weighs = fluid.source.iter().zip(&self.solver.fluid.source);
            let is_same = |(new, old): (&Option<Given<Vector>>, &Option<Given<Vector>>)| {
                new.as_ref().map(|own| &own.datum) == old.as_ref().map(|own| &own.datum)
            };
            if self.motion.is_none() || weighs.into_iter().all(is_same) {
                self.solver.reload(fluid)?;
            } else {
                self.set_up(fluid, self.solver.system.finest.clone(), Instant::now())?;
            }
        }
        let momentum = self.momentum()?;
        let outcome = self.solver.solve_from(&mut unknowns, &momentum)?;
        if let Some(motion) = &mut self.motion {
            let begun = Instant::now();
            let old = &self.solver.system.finest.sparse()?.space;
            let space = motion.advance(old, &outcome.velocity, self.step)?.map_err(|place| {
                Error::Mesh(format!(
                    "the mesh would tangle at {} in the step to t = {time:.6}; take shorter steps, \
                     or end earlier and mesh the shape that was reached",
                    shown(place)
                ))
            })?;
            let fluid = (self.states)(time)?;
            if fluid.source.iter().any(Option::is_some) {
                let pressure = &self.solver.numbering.pressure;
                let first = unknowns.len() - pressure.len();
                resample(pressure, old, &space, &mut unknowns[first..]);
            }
            let finest = Sparse::new(Arc::new(space), &*fluid.velocity.form)?.into();
            self.set_up(fluid, finest, begun)?;
            self.mass = mass_of(&self.solver)?;
        }
        (self.solution, self.steps) = (self.solver.solution(&unknowns, outcome), self.steps + 1);
        self.unknowns = unknowns;
        Ok(self.solution.report())
    }

    fn set_up(&mut self, fluid: Fluid, finest: LevelOperator<f64>, begun: Instant) -> Result<()> {
        let numbering = self.solver.numbering.clone();
        self.solver = FlowSolver::new(fluid, numbering, finest, Some(&self.solver.cycle), begun)?;
        Ok(())
    }

    /// ∫ ρ/τ u·v and the lagged buoyancy for the last velocity, on every degree of freedom.
    fn momentum(&self) -> Result<Vec<f64>> {
        let (System { finest, .. }, last) = (&self.solver.system, &self.solution.values);
        let Some(inertia) = &self.solver.fluid.inertia else { return Ok(Vec::new()) };
        let (mut momentum, free) =
            (self.mass.on_supports(&*inertia.mass, last)?, finest.grid().unknowns());
        momentum[..free].fill(0.0);
        self.mass.add_product(1.0, last, &mut momentum[..free], Arena::new(0)?.workspace());
        if let Some(buoyancy) = &self.solver.buoyancy {
            vector::update(&mut momentum, &buoyancy.lagged.times(last), |sum, more| sum + more);
        }
        Ok(momentum)
    }

    /// The time that has been reached.
    pub fn time(&self) -> f64 {
        self.steps as f64 * self.step
    }

    /// The velocity and the pressure at that time, on the mesh as it has moved.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// The sizes, the back end, and the times of the first set-up.
    pub fn summary(&self) -> Summary {
        self.summary
    }

    /// The levels of the velocity's cycle.
    pub fn levels(&self) -> &Levels {
        self.solver.levels()
    }

    /// What was odd about the data.
    pub fn warnings(&self) -> &[String] {
        self.solver.warnings()
    }
}
