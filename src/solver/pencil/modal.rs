//! The pencil of a model.
//!
//! A soft mode z is a rigid motion or a constant that only a weak term W holds, so that K z = W z. With
//! the projection P along those, K = PᵀKP + Σ Wz (Wz)ᵀ / z·Wz. It is applied in this form, in which
//! the stiff term cannot round W away, and the cycle P B Pᵀ is completed by Σ z zᵀ / z·Wz.

use std::sync::Arc;

use super::coupling::Coupling;
use super::differences::Differences;
use crate::discrete::{LevelOperator, LevelPlan, Vibration};
use crate::error::Result;
use crate::fem::Form;
use crate::krylov::Pencil;
use crate::linalg::{Arena, Distribution, Modes, OnQuotient, Operator, vector, zeros};
use crate::mesh::Mesh;
use crate::report::Report;
use crate::results::Solution;
use crate::solver::gauge::Gauge;
use crate::solver::meshed::Solver;

pub(crate) struct Modal {
    pub(crate) solver: Solver<f64>,
    forms: [Arc<dyn Form<f64>>; 2],
    /// K and M on all fields.
    stiffness: Arc<dyn Operator<f64>>,
    inertia: LevelOperator<f64>,
    /// M and the cycle on the field that has a mass.
    mass: Arc<dyn Operator<f64>>,
    cycle: Arc<dyn Operator<f64>>,
    /// The nullspace of K and its soft modes.
    modes: Option<Arc<Modes<f64>>>,
    coupling: Option<Coupling>,
    gauge: Option<Gauge<f64>>,
    /// Room for a vector, and for its multiple of each soft mode.
    spare: Vec<f64>,
    amounts: Vec<f64>,
    arena: Arena,
}

/// The product with a `level` of this form, in which rounding gives translations no energy.
fn accurate(level: &LevelOperator<f64>, form: &dyn Form<f64>) -> Result<Arc<dyn Operator<f64>>> {
    let grid = level.grid();
    if level.matrix_free().is_some() || grid.element().components() == 1 {
        return Ok(level.operator());
    }
    Ok(OnQuotient::tied(Arc::new(Differences::new(level.sparse()?, form)?), grid.ties()))
}

impl Modal {
    pub(crate) fn new(Vibration { model, mass, cavity }: &Vibration, mesh: &Mesh) -> Result<Self> {
        let mut solver = model.build(mesh, None)?;
        if matches!(model.plan, LevelPlan::Coupled(_)) {
            solver.engine.rehearse();
        }
        let finest = &solver.system.finest;
        let meshes = solver.origin.as_ref().map_or(&[][..], |origin| &origin.meshes);
        let inertia = finest.with_form(&**mass)?;
        let coupling = Coupling::new(model, &solver, meshes)?;
        let (form, stiffness, gauge) = match cavity {
            Some((form, air)) => {
                let gauge = Gauge::find(&solver.system, air, meshes, model.settings.refine)?;
                (form.clone(), finest.with_form(&**form)?.operator(), gauge)
            }
            None => (model.form.clone(), accurate(finest, &*model.form)?, None),
        };
        let leading = coupling.as_ref().map_or(&solver, Coupling::displacement);
        let own_mass = match coupling {
            Some(_) => leading.system.finest.with_form(&**mass)?.operator(),
            None => inertia.operator(),
        };
        let cycle = leading.engine.iterated[1].clone();
        let modes =
            leading.engine.quotient.as_ref().and_then(|own| own.modes(own_mass.distribution()));
        let parts = [&stiffness, &own_mass, &cycle, &leading.engine.operator];
        let arena = Arena::new(parts.iter().map(|part| part.workspace()).max().unwrap_or(0))?;
        Ok(Self {
            spare: zeros(own_mass.rows()),
            amounts: zeros(modes.as_ref().map_or(0, |modes| modes.soft().len())),
            solver,
            forms: [form, mass.clone()],
            stiffness,
            inertia,
            mass: own_mass,
            cycle,
            modes,
            coupling,
            gauge,
            arena,
        })
    }

    /// The solver of the field that has a mass.
    fn leading(&self) -> &Solver<f64> {
        self.coupling.as_ref().map_or(&self.solver, Coupling::displacement)
    }

    fn project_ties(&self, x: &mut [f64]) {
        self.leading().engine.ties.as_ref().inspect(|ties| ties.project(x));
    }

    /// The function of an eigenpair. The reactions of its supports answer its inertia.
    pub(crate) fn solution(
        &mut self,
        value: f64,
        mut values: Vec<f64>,
        report: Report,
    ) -> Result<Solution> {
        if let Some(coupling) = &mut self.coupling {
            values = coupling.complete(&*self.stiffness, &values, &mut self.arena)?.to_vec();
        }
        let ([form, mass], load) = (&self.forms, &self.solver.system.load);
        values.resize(load.len(), 0.0);
        let mut inertia =
            form.has_response().then(|| self.inertia.on_supports(&**mass, &values)).transpose()?;
        inertia.iter_mut().for_each(|force| vector::map(force, |own| own * value));
        self.solver.solution_under((form.clone(), load), inertia.as_deref(), values, report)
    }
}

impl Pencil for Modal {
    fn rows(&self) -> usize {
        self.mass.rows()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.mass.distribution()
    }

    fn stiffness(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        let soft = self.modes.as_deref().map_or(&[][..], Modes::soft);
        let ranks = self.mass.distribution();
        let rest = &mut self.spare;
        if !soft.is_empty() {
            vector::copy(rest, x);
            for (mode, amount) in soft.iter().zip(&mut self.amounts).rev() {
                *amount = mode.test(&mode.weighted, rest, ranks);
                mode.add(-*amount, &mode.shape, rest);
            }
        }
        let x = if soft.is_empty() { x } else { rest };
        match &mut self.coupling {
            Some(coupling) => coupling.apply(&*self.stiffness, x, y, &mut self.arena)?,
            None => self.stiffness.apply(x, y, self.arena.workspace()),
        }
        for (mode, amount) in soft.iter().zip(&self.amounts) {
            mode.add(amount * mode.square - mode.test(&mode.shape, y, ranks), &mode.weighted, y);
        }
        if !soft.is_empty() {
            self.project_ties(y);
        }
        Ok(())
    }

    fn mass(&mut self, x: &[f64], y: &mut [f64]) {
        self.mass.apply(x, y, self.arena.workspace());
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        self.cycle.apply(r, z, self.arena.workspace());
        for mode in self.modes.iter().flat_map(|modes| modes.soft()) {
            mode.add(mode.test(&mode.shape, r, self.distribution()) / mode.square, &mode.shape, z);
        }
    }

    fn confine(&mut self, x: &mut [f64]) -> Result<()> {
        self.project_ties(x);
        self.gauge.as_mut().map_or(Ok(()), |gauge| gauge.normalise(x))
    }

    fn null_vector(&mut self, index: usize, z: &mut [f64]) -> Option<f64> {
        let mode = self.modes.as_ref()?.nullspace().get(index)?;
        vector::clear(z);
        mode.add(1.0, &mode.shape, z);
        // A rigid motion has no strain, and so no potential.
        let operator = self.leading().engine.operator.clone();
        let ranks = operator.distribution();
        operator.apply(z, &mut self.spare, self.arena.workspace());
        let force = ranks.norm(&self.spare);
        let has_rows = operator.row_magnitudes(&mut self.spare, self.arena.workspace());
        vector::update(&mut self.spare, z, |row, z| row * z);
        Some(if has_rows && force != 0.0 { force / ranks.norm(&self.spare) } else { 0.0 })
    }
}
