//! The saddle point of a creeping flow, [A G; Gᵀ 0], under a cycle for A and the Schur preconditioner.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::flow_accuracy::{self, Reference};
use super::flow_iteration::{FlowIteration, FlowOperator, Nullspace};
use super::meshed::Summary;
use super::modes::Deflation;
use super::quotient::Quotient;
use super::vessels;
use crate::discrete::{
    Buoyancy, Fluid, LevelOperator, Reactions, Slack, Surface, System, both_sides,
};
use crate::error::{Error, Result};
use crate::fem::Grid;
use crate::fem::hydrostatic::Hydrostatic;
use crate::fem::pressure::{Coupling, Pressure, PressureSpace};
use crate::fem::slip::Slip;
use crate::krylov::{Krylov, Method};
use crate::levels::{self, Interfaces, Levels, Preconditioner, Schur};
use crate::linalg::{
    Arena, Constants, Csr, Leading, OnQuotient, Operator, Ties, Transposed, memory, parallel,
    vector, zeros,
};
use crate::mesh::{Counts, Mesh, bounds};
use crate::report::{Progress, Report};
use crate::results::{Known, Solution};

/// A body is slender if its diameter is this multiple of eight volumes over its surface: a channel of about ten widths.
const SLENDER: f64 = 2.5;
/// What a pressure leaves of a load that it balances, at most.
const BALANCED: f64 = 1e-9;
/// The share of a balanced load that quadrature and a few facets leave along a rigid motion, at most.
const FACETED: f64 = 1e-2;
/// A larger share than this shows in the digits that users read.
const NOTICEABLE: f64 = 1e-4;
/// What G and the vectors of MINRES take for each unknown, beside the velocity block.
const BYTES_PER_UNKNOWN: f64 = 270.0;

/// What stays the same from step to step.
pub(crate) struct Numbering {
    /// The stored meshes, coarsest first, as they were at the start.
    pub(crate) meshes: Vec<Arc<Mesh>>,
    pub(crate) pressure: Arc<PressureSpace>,
    interfaces: Option<Interfaces>,
    /// What moves with the fluid, in time.
    pub(crate) surfaces: Vec<Surface>,
    is_slender: bool,
    /// The unknowns hold the pressure in this unit, which makes it a velocity.
    unit: f64,
}

impl Numbering {
    /// With the velocity's finest level. In time, `phases` numbers the fluid of each region label.
    pub(crate) fn new(
        fluid: &Fluid,
        mesh: &Mesh,
        phases: &[usize],
    ) -> Result<(Self, LevelOperator<f64>)> {
        let (model, backend) = (&fluid.velocity, fluid.velocity.backend(mesh)?);
        model.require_memory(mesh, backend)?;
        let unknowns =
            Counts::of(mesh).refined(model.settings.refine + 1).vertices() * mesh.dim() as f64;
        memory::require(
            &format!("a flow of {unknowns:.2e} unknowns"),
            BYTES_PER_UNKNOWN * unknowns,
        )?;
        let meshes = model.meshes(mesh, backend)?;
        let finest = model.finest(&meshes, backend)?;
        let grid = finest.grid();
        let walls = both_sides(grid.mesh(), |facet| {
            !grid.mesh().is_outer(facet) && fluid.bears_force(facet.label as usize)
        });
        let pressure = Arc::new(PressureSpace::new(&*grid, &walls));
        let space = fluid.inertia.as_ref().map(|_| finest.sparse()).transpose()?;
        let interfaces =
            space.map(|level| Interfaces::new(fluid, &level.space, &pressure, &meshes));
        let surfaces = space.map_or(Vec::new(), |_| Surface::all(fluid, grid.mesh(), phases));

        let [low, high] = bounds(mesh.points().iter().copied());
        let diameter = (high - low).norm();
        let outline =
            both_sides(mesh, |facet| mesh.is_outer(facet) || fluid.is_closed(mesh, facet));
        let area: f64 = outline.iter().map(|facet| mesh.facet_simplex(facet).measure()).sum();
        // The width of a channel, or a fraction of a compact body's size.
        let size = diameter.min(8.0 * mesh.measure() / area);
        let is_slender = diameter > SLENDER * size;
        let unit = unit(fluid, mesh, size)?;
        Ok((Self { meshes, pressure, interfaces, surfaces, is_slender, unit }, finest))
    }
}

/// The pressure that drives a unit speed in a body of this size: midway between those of the thinnest and the thickest fluid.
fn unit(fluid: &Fluid, mesh: &Mesh, size: f64) -> Result<f64> {
    let (mut least, mut most) = (f64::INFINITY, 0f64);
    for (cell, &label) in mesh.labels().iter().enumerate() {
        let (label, centre) = (label as usize, mesh.simplex(cell).centre());
        let inertia = fluid.inertia.as_ref().map_or(Ok(0.0), |inertia| {
            inertia.density[label].get(centre).map(|rho| rho / inertia.step)
        })?;
        let own = 8.0 * fluid.viscosity[label].get(centre)? / size + inertia * size / 8.0;
        (least, most) = (least.min(own), most.max(own));
    }
    Ok(least.sqrt() * most.sqrt())
}

/// The walls along which the fluid slides, with their term.
fn slip(fluid: &Fluid, grid: &dyn Grid, numbering: &Numbering, hydrostatic: &Hydrostatic) -> Slip {
    let supports = &fluid.velocity.form.constraints().supports;
    let walls = both_sides(grid.mesh(), |facet| supports.slides(facet.label as usize));
    let mut slip = Slip::new(grid, &numbering.pressure, hydrostatic, &walls);
    slip.entries.iter_mut().for_each(|entry| entry.2 *= numbering.unit);
    slip
}

/// The velocity block with the weight that restores its surfaces.
fn stabilised(finest: &LevelOperator<f64>, buoyancy: &Buoyancy) -> Result<LevelOperator<f64>> {
    let mut level = finest.sparse()?.clone();
    let (free, ties) = (level.space.unknowns, level.space.ties());
    let own = Csr::from_rows(free, free, |i, row| {
        buoyancy
            .matrix
            .row(i)
            .filter(|entry| entry.0 < free)
            .for_each(|(j, a)| row.add(j as u32, a));
    });
    let own = Ties::around([ties, ties], own);
    level.matrix = Arc::new(Csr::from_rows(free, free, |i, row| {
        [&*level.matrix, &own].iter().for_each(|part| row.add_multiple(1.0, part.entries(i)));
    }));
    Ok(level.into())
}

/// The velocity at all degrees of freedom, from its unknowns.
fn whole_velocity(system: &System<f64>, unknowns: &[f64]) -> Vec<f64> {
    let mut values = [unknowns, &system.fixed].concat();
    vector::update(&mut values[..system.offset.len()], &system.offset, |x, offset| x + offset);
    values
}

/// A [`Stokes`](crate::Stokes) problem with its preconditioner and workspace.
pub struct FlowSolver {
    pub(crate) fluid: Fluid,
    pub(crate) numbering: Arc<Numbering>,
    pub(crate) system: System<f64>,
    /// In the pressure's unit, and with no ties.
    gradient: Arc<Csr<f64>>,
    weights: Vec<f64>,
    /// The constant pressures of the closed vessels, among the pressure's nodes.
    constants: Constants,
    vessels: Vec<Option<usize>>,
    /// The rigid motions that nothing holds, until the load has been checked against them.
    motions: Option<Deflation<f64>>,
    hydrostatic: Hydrostatic,
    slip: Slip,
    pub(crate) buoyancy: Option<Buoyancy>,
    pub(crate) cycle: Preconditioner<f64>,
    iteration: FlowIteration,
    summary: Summary,
}

impl FlowSolver {
    pub(crate) fn steady(fluid: Fluid, mesh: &Mesh) -> Result<Self> {
        parallel::in_pool(|| {
            let begun = Instant::now();
            let (numbering, finest) = Numbering::new(&fluid, mesh, &[])?;
            let mut solver = Self::new(fluid, numbering.into(), finest, None, begun)?;
            solver.check_equilibrium()?;
            Ok(solver)
        })
    }

    /// The transfers of an `earlier` cycle serve again.
    #[inline(never)]
    pub(crate) fn new(
        fluid: Fluid,
        numbering: Arc<Numbering>,
        finest: LevelOperator<f64>,
        earlier: Option<&Preconditioner<f64>>,
        begun: Instant,
    ) -> Result<Self> {
        let (model, pressure, grid) = (&fluid.velocity, &*numbering.pressure, finest.grid());
        let (system, free) = (System::new(finest, &*model.form)?, grid.unknowns());
        let Coupling { mut gradient, weights } = pressure.coupling(&*grid);
        gradient.scale(numbering.unit);
        let gradient = Arc::new(gradient);
        let hydrostatic = Hydrostatic::new(&fluid.source, &numbering.meshes[0]);
        let slip = slip(&fluid, &*grid, &numbering, &hydrostatic);
        let tied = grid.ties().map_or(gradient.clone(), |ties| {
            let sum = Csr::from_rows(grid.dofs(), pressure.len(), |dof, row| {
                row.add_multiple(1.0, gradient.entries(dof));
                slip.row(dof).for_each(|(node, entry)| row.add(node, entry));
            });
            Ties::around([Some(ties), None], sum).into()
        });
        let vessels = vessels::find(&fluid, &*grid, pressure, &tied);
        vessels::check_balance(&fluid, &*grid, pressure, &vessels)?;
        let constants = Constants::new(vessels.iter().copied());
        let buoyancy = match &fluid.inertia {
            Some(inertia) => Buoyancy::new(
                &fluid,
                inertia.step,
                numbering.unit,
                &system.finest.sparse()?.space,
                &numbering.surfaces,
            )?,
            None => None,
        };
        let block = match &buoyancy {
            Some(buoyancy) => stabilised(&system.finest, buoyancy)?,
            None => system.finest.clone(),
        };
        let motions = match &model.slack {
            Slack::Motions(solid) => Some(Deflation::of_solid(&block, solid)?),
            _ => None,
        };
        let assemble = begun.elapsed();

        let mut cycle = model.preconditioner(&block, &numbering.meshes, earlier)?;
        let nullspace = Nullspace {
            constants: Constants::new(
                std::iter::repeat_n(None, free).chain(vessels.iter().copied()),
            ),
            motions: motions.as_ref().and_then(Quotient::projection),
            ties: grid.ties().filter(|_| motions.is_some()).cloned(),
        };
        let darcy = numbering.is_slender.then(|| {
            let mut velocity = cycle.operator.clone();
            if let Some(projection) = nullspace.motions.clone() {
                velocity = Arc::new(OnQuotient { inner: velocity, projection });
            }
            levels::darcy(
                &tied,
                &weights,
                &*velocity,
                pressure.dim(),
                &constants,
                model.plan.leading().bottom,
            )
        });
        let restoring = buoyancy.iter().flat_map(|own| own.integrals.iter().copied());
        let schur = Schur::new(
            &fluid,
            &*grid,
            pressure,
            numbering.interfaces.as_ref(),
            &Vec::from_iter(numbering.surfaces.iter().copied().zip(restoring)),
            darcy.transpose()?,
            numbering.unit,
        )?;
        let method = model.settings.method.unwrap_or(Method::Minres);
        let mut iteration = FlowIteration::new(
            FlowOperator::new(block, tied, nullspace)?,
            [cycle.operator.clone(), Arc::new(schur)],
            Krylov { method, ..model.settings.stopping },
            (!model.settings.has_chosen_cycle).then(|| model.form.clone()),
        )?;
        if let Some(&(iterations, _)) = earlier.and_then(|cycle| cycle.levels.remedies.first()) {
            iteration.fall_back_at_once(iterations)?;
        }
        cycle.levels.remedies = Vec::from_iter(iteration.remedy);
        let summary = Summary {
            cells: grid.cells(),
            dofs: grid.dofs() + pressure.len(),
            unknowns: free + pressure.len(),
            levels: cycle.levels.rows.len(),
            ranks: 1,
            neighbours: 0,
            exchanged: 0,
            backend: system.finest.backend(),
            precision: cycle.precision,
            assemble,
            setup: begun.elapsed() - assemble,
        };
        Ok(Self {
            constants,
            vessels,
            motions,
            hydrostatic,
            slip,
            buoyancy,
            fluid,
            numbering,
            system,
            gradient,
            weights,
            cycle,
            iteration,
            summary,
        })
    }

    /// Takes the loads and the fixed values of another time, with the same weights.
    pub(crate) fn reload(&mut self, fluid: Fluid) -> Result<()> {
        let grid = self.system.finest.grid();
        vessels::check_balance(&fluid, &*grid, &self.numbering.pressure, &self.vessels)?;
        self.system = System::new(self.system.finest.clone(), &*fluid.velocity.form)?;
        self.hydrostatic = Hydrostatic::new(&fluid.source, &self.numbering.meshes[0]);
        self.slip = slip(&fluid, &*grid, &self.numbering, &self.hydrostatic);
        self.fluid = fluid;
        Ok(())
    }

    /// Splits the load, with that of the pressure's `enrichment`, into what a pressure balances and the rest.
    fn reference(&self, enrichment: &[f64]) -> Result<Reference> {
        let (grid, pressure) = (self.system.finest.grid(), &self.numbering.pressure);
        let mut load = self.system.load[..grid.unknowns()].to_vec();
        load.iter_mut().zip(enrichment).for_each(|(sum, more)| *sum += more);
        for &(dof, more) in self.slip.load.iter().filter(|entry| entry.0 < grid.unknowns()) {
            load[dof] += more;
        }
        grid.ties().inspect(|ties| ties.project(&mut load));
        let mut potential = self.hydrostatic.potential(&*grid, pressure);
        potential.iter_mut().flatten().for_each(|value| *value /= self.numbering.unit);
        let (pieces, _) = pressure.pieces(std::iter::empty());
        Reference::new(&self.iteration.operator.gradient, load, potential, &pieces, &self.vessels)
    }

    /// Refuses loads that would speed up a free rigid motion for ever.
    fn check_equilibrium(&mut self) -> Result<()> {
        let Some(mut motions) = self.motions.take() else { return Ok(()) };
        // A weight that the pressure carries must not hide a small force along the motion.
        let enrichment =
            self.hydrostatic.load(&*self.system.finest.grid(), &self.numbering.pressure);
        let mut rest = self.reference(&enrichment)?.rest;
        if vector::norm(&rest) <= BALANCED * vector::norm(&self.system.load) {
            return Ok(());
        }
        let share = motions.project(&mut rest)?;
        let cause = format!(
            "nothing stops the fluid from moving as a rigid body, and the loads drive that motion \
             (their net is {share:.1e} of their total)"
        );
        Error::require("boundary", share <= FACETED, || {
            format!("{cause}, so it has no steady flow; give a wall a value, or run in time")
        })?;
        if share > NOTICEABLE {
            self.fluid.velocity.warnings.push(format!("{cause}; that net was left out"));
        }
        Ok(())
    }

    /// Solves the problem as it was set up. In a closed vessel the pressure has zero mean.
    pub fn solve(&mut self) -> Result<Solution> {
        let mut x = zeros(self.summary.unknowns);
        let outcome = self.solve_from(&mut x, &[])?;
        Ok(self.solution(&x, outcome))
    }

    /// Solves from the guess in `x`, with any `further` load on the velocity's degrees of freedom.
    pub(crate) fn solve_from(&mut self, x: &mut [f64], further: &[f64]) -> Result<Outcome> {
        let (system, grid) = (&self.system, self.system.finest.grid());
        let free = grid.unknowns();
        let mut extra = self.hydrostatic.load(&*grid, &self.numbering.pressure);
        let reference = self.reference(&extra)?;
        extra.resize(extra.len().max(further.len()), 0.0);
        extra.iter_mut().zip(further).for_each(|(sum, more)| *sum += more);
        let given = whole_velocity(system, &zeros(free));
        let lifted = |dof: usize, velocity: &[f64]| {
            self.buoyancy.as_ref().map_or(0.0, |own| own.matrix.row_product(dof, velocity))
        };

        // What the given velocities ask for stays apart from the load, whose rounding could swamp it.
        let mut rhs = zeros(x.len());
        let (momentum, mass) = rhs.split_at_mut(free);
        if vector::largest(&given) != 0.0 {
            system.finest.lift(&system.offset, &system.fixed, momentum)?;
            momentum.iter_mut().enumerate().for_each(|(dof, sum)| *sum -= lifted(dof, &given));
        }
        momentum.iter_mut().zip(further).for_each(|(sum, more)| *sum += more);
        grid.ties().inspect(|ties| ties.project(momentum));
        let divergence = Transposed(Leading(self.gradient.clone(), grid.dofs()));
        divergence.apply(&given, mass, Arena::new(divergence.workspace())?.workspace());
        self.slip.entries.iter().for_each(|&(dof, node, entry)| mass[node] += entry * given[dof]);
        drop(given);
        vector::map(mass, |given| -given);
        self.constants.balance(mass, &self.weights);

        let mut found = None;
        let mut forces = |x: &[f64], reference: &[f64]| {
            let velocity = whole_velocity(system, &x[..free]);
            let mut pressure = x[free..].to_vec();
            self.constants.centre(&mut pressure, &self.weights);
            let load = |dof: usize| {
                system.load[dof] + extra.get(dof).unwrap_or(&0.0)
                    - self.gradient.row_product(dof, &pressure)
                    - lifted(dof, &velocity)
            };
            let reactions = system.reactions(&*self.fluid.velocity.form, &velocity, &load)?;
            let dynamic = Vec::from_iter(x[free..].iter().zip(reference).map(|(p, own)| p - own));
            let supported = (0..velocity.len()).filter(|&dof| reactions.at(dof as u32) != 0.0);
            let force = |dof: usize| {
                reactions.at(dof as u32) + load(dof) + self.gradient.row_product(dof, &dynamic)
            };
            let size = supported.map(force).fold(0.0, f64::hypot);
            found = Some((velocity, reactions));
            Ok(size + vector::norm(further))
        };
        let report = flow_accuracy::solve(&mut self.iteration, rhs, reference, x, &mut forces);
        self.cycle.levels.remedies = Vec::from_iter(self.iteration.remedy);
        let report = report?;
        let (velocity, reactions) =
            found.ok_or_else(|| Error::setting("method", "gave no solution"))?;
        let energy = vector::bilinear(&system.load, &velocity);
        Ok(Outcome { report, energy, velocity, reactions: reactions.into() })
    }

    /// The unknowns `x` as a function on this solver's mesh, which may have moved since their solve.
    pub(crate) fn solution(
        &self,
        x: &[f64],
        Outcome { report, energy, velocity, reactions }: Outcome,
    ) -> Solution {
        let mut values = Vec::from_iter(
            x[x.len() - self.weights.len()..].iter().map(|p| p * self.numbering.unit),
        );
        self.constants.centre(&mut values, &self.weights);
        let pressure = Pressure {
            space: self.numbering.pressure.clone(),
            values,
            weights: self.weights.clone(),
        };
        Solution {
            grid: self.system.finest.grid(),
            form: self.fluid.velocity.form.clone(),
            fields: self.fluid.velocity.fields.clone(),
            values: velocity,
            pressure: Some(pressure.into()),
            energy,
            report,
            indicators: None,
            reactions: Some(reactions),
            known: Arc::new(Known::default()),
        }
    }

    /// Calls `callback` after each iteration of every later solve; `Break` stops the solve.
    pub fn on_progress(
        &mut self,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) {
        self.iteration.callback = Box::new(callback);
    }

    /// The sizes, which count the pressure too, the back end and the set-up times.
    pub fn summary(&self) -> Summary {
        self.summary
    }

    /// The levels of the velocity's cycle.
    pub fn levels(&self) -> &Levels {
        &self.cycle.levels
    }

    /// What was odd about the data.
    pub fn warnings(&self) -> &[String] {
        &self.fluid.velocity.warnings
    }
}

/// What a solve gives beside its unknowns.
pub(crate) struct Outcome {
    pub(crate) report: Report,
    pub(crate) energy: f64,
    pub(crate) velocity: Vec<f64>,
    pub(crate) reactions: Arc<Reactions<f64>>,
}
