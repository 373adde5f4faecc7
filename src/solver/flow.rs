//! The saddle point of a creeping flow, [A G; Gᵀ 0], under a cycle for A and the Schur preconditioner.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::engine::Engine;
use super::meshed::Summary;
use super::vessels;
use crate::discrete::{Fluid, LevelOperator, Reactions, System};
use crate::error::{Error, Result};

use crate::fem::pressure::{Coupling, Pressure, PressureSpace};
use crate::krylov::{Krylov, Method};
use crate::levels::{Interfaces, Levels, Preconditioner, Schur};
use crate::linalg::{
    Arena, Constants, Csr, Leading, OnQuotient, Operator, Ties, Transposed, memory, parallel,
    vector, zeros,
};
use crate::mesh::{Counts, Mesh, bounds};
use crate::report::{Progress, Report};
use crate::results::{Known, Solution};
use crate::saddle::{SaddlePoint, Splitting};

/// What G and the vectors of MINRES take for each unknown, beside the velocity block.
const BYTES_PER_UNKNOWN: f64 = 270.0;

/// What stays the same from step to step.
pub(crate) struct Numbering {
    /// The stored meshes, coarsest first, as they were at the start.
    pub(crate) meshes: Vec<Arc<Mesh>>,
    pub(crate) pressure: Arc<PressureSpace>,
    interfaces: Option<Interfaces>,
    /// The unknowns hold the pressure in this unit, which makes it a velocity.
    unit: f64,
}

impl Numbering {
    /// With the velocity's finest level.
    pub(crate) fn new(fluid: &Fluid, mesh: &Mesh) -> Result<(Self, LevelOperator<f64>)> {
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
        let pressure = Arc::new(PressureSpace::new(&*finest.grid()));
        let space = fluid.inertia.as_ref().map(|_| finest.sparse()).transpose()?;
        let interfaces =
            space.map(|level| Interfaces::new(fluid, &level.space, &pressure, &meshes));
        Ok((Self { meshes, pressure, interfaces, unit: unit(fluid, mesh)? }, finest))
    }
}

/// The pressure that drives a unit speed: midway between those of the thinnest and the thickest fluid.
fn unit(fluid: &Fluid, mesh: &Mesh) -> Result<f64> {
    let [low, high] = bounds(mesh.points().iter().copied());
    // The width of a channel, or a fraction of a compact body's size.
    let size = (high - low).norm().min(
        8.0 * mesh.measure()
            / mesh.outer_facets().map(|facet| mesh.facet_simplex(facet).measure()).sum::<f64>(),
    );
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
    pub(crate) cycle: Preconditioner<f64>,
    engine: Engine<f64>,
    summary: Summary,
}

impl FlowSolver {
    pub(crate) fn steady(fluid: Fluid, mesh: &Mesh) -> Result<Self> {
        parallel::in_pool(|| {
            let (begun, (numbering, finest)) = (Instant::now(), Numbering::new(&fluid, mesh)?);
            Self::new(fluid, numbering.into(), finest, None, begun)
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
        let tied = grid.ties().map_or(gradient.clone(), |ties| {
            Ties::around([Some(ties), None], (*gradient).clone()).into()
        });
        let vessels = vessels::find(&fluid, &*grid, pressure, &tied);
        vessels::check_balance(&fluid, &*grid, pressure, &vessels)?;
        let assemble = begun.elapsed();

        let cycle = model.preconditioner(&system.finest, &numbering.meshes, earlier)?;
        let schur =
            Schur::new(&fluid, &*grid, pressure, numbering.interfaces.as_ref(), numbering.unit)?;
        let none = Csr::from_rows(pressure.len(), pressure.len(), |_, _| ());
        let (forwards, backwards) = (Leading(tied.clone(), free), Transposed(Leading(tied, free)));
        let whole = SaddlePoint::new(
            system.finest.operator(),
            Arc::new(forwards),
            Arc::new(backwards),
            Arc::new(none),
        )?;
        let method = model.settings.method.unwrap_or(Method::Minres);
        let splitting =
            if method == Method::Minres { Splitting::Diagonal } else { Splitting::Triangular };
        let inverse = whole.preconditioner([cycle.operator.clone(), Arc::new(schur)], splitting)?;
        // On a curved wall that slides the constants are only nearly a kernel, so they leave the operator too.
        let kernel = Constants::new(std::iter::repeat_n(None, free).chain(vessels.iter().copied()));
        let operator = OnQuotient::wrap(Arc::new(whole), &kernel);
        let krylov = Krylov { method, ..model.settings.stopping };
        let engine = Engine::new(
            operator,
            Preconditioner::of(inverse, kernel, cycle.levels.clone()),
            None,
            krylov,
        )?;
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
            constants: Constants::new(vessels.iter().copied()),
            vessels,
            fluid,
            numbering,
            system,
            gradient,
            weights,
            cycle,
            engine,
            summary,
        })
    }

    /// Takes the loads and the fixed values of another time.
    pub(crate) fn reload(&mut self, fluid: Fluid) -> Result<()> {
        vessels::check_balance(
            &fluid,
            &*self.system.finest.grid(),
            &self.numbering.pressure,
            &self.vessels,
        )?;
        self.system = System::new(self.system.finest.clone(), &*fluid.velocity.form)?;
        self.fluid = fluid;
        Ok(())
    }

    /// Solves the problem as it was set up. In a closed vessel the pressure has zero mean.
    pub fn solve(&mut self) -> Result<Solution> {
        let mut x = zeros(self.summary.unknowns);
        let outcome = self.solve_from(&mut x, &[])?;
        Ok(self.solution(&x, outcome))
    }

    /// The velocity at all degrees of freedom, from the unknowns `x`.
    pub(crate) fn velocity(&self, x: &[f64]) -> Vec<f64> {
        let System { fixed, offset, .. } = &self.system;
        let mut values = [&x[..x.len() - self.weights.len()], fixed].concat();
        vector::update(&mut values[..offset.len()], offset, |x, offset| x + offset);
        values
    }

    /// Solves from the guess in `x`, with any `further` load on the velocity's degrees of freedom.
    pub(crate) fn solve_from(&mut self, x: &mut [f64], further: &[f64]) -> Result<Outcome> {
        let (grid, nodes) = (self.system.finest.grid(), self.weights.len());
        let mut rhs = [self.system.rhs(), &vec![0.0; nodes]].concat();
        let (momentum, mass) = rhs.split_at_mut(grid.unknowns());
        momentum.iter_mut().zip(further).for_each(|(sum, more)| *sum += more);
        grid.ties().inspect(|ties| ties.project(momentum));
        let divergence = Transposed(Leading(self.gradient.clone(), grid.dofs()));
        divergence.apply(
            &self.velocity(&zeros(x.len())),
            mass,
            Arena::new(divergence.workspace())?.workspace(),
        );
        vector::map(mass, |given| -given);
        self.constants.balance(mass, &self.weights);
        let report = self.engine.solve(&rhs, x).map_err(unplaced)?;
        drop(rhs);

        let (velocity, pressure) = (self.velocity(x), &x[grid.unknowns()..]);
        let mut centred = pressure.to_vec();
        self.constants.centre(&mut centred, &self.weights);
        let load = |dof: usize| {
            self.system.load[dof] + further.get(dof).unwrap_or(&0.0)
                - self.gradient.row_product(dof, &centred)
        };
        let reactions = self.system.reactions(&*self.fluid.velocity.form, &velocity, &load)?.into();
        Ok(Outcome {
            report,
            energy: vector::bilinear(&self.system.load, &velocity),
            velocity,
            reactions,
        })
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
        self.engine.callback = Box::new(callback);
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

/// A row of the saddle point means nothing to a user, and too coarse a mesh is the likely cause.
fn unplaced(mut error: Error) -> Error {
    if let Error::NotConverged { place, advice, .. } = &mut error {
        *place = None;
        *advice = Some("a long, narrow channel needs a higher max_iterations, and a region of only a few cells more refinement".into());
    }
    error
}
