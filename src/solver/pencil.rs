//! A model's stiffness, mass and cycle as the eigensolver needs them.
//!
//! A piezoelectric body's potential has no mass. It is solved for in each product, which leaves a
//! definite problem in the displacement.

use std::sync::Arc;
use std::time::Instant;

use super::gauge::Gauge;
use super::meshed::{Clock, Solver};
use crate::discrete::{LevelOperator, LevelPlan, Model, Slack, System, Vibration};
use crate::error::Result;
use crate::fem::{Form, Grid};
use crate::krylov::{Known, Krylov, Method, Pencil};
use crate::levels::blockwise::field_alone;
use crate::linalg::{Arena, Distribution, Operator, vector, zeros};
use crate::mesh::Mesh;
use crate::report::Report;
use crate::results::Solution;

/// The tolerance of the potential. Its error enters an eigenvalue squared.
const POTENTIAL_TOLERANCE: f64 = 1e-9;

/// One field of two, with the place of each of its unknowns among those of both.
struct Part {
    solver: Solver<f64>,
    places: Vec<u32>,
}

struct Coupling {
    displacement: Part,
    potential: Part,
    /// A function of both fields and its product, and the potential's load and solution.
    whole: [Vec<f64>; 2],
    inner: [Vec<f64>; 2],
}

pub(crate) struct Modal {
    pub(crate) solver: Solver<f64>,
    forms: [Arc<dyn Form<f64>>; 2],
    /// The mass on all fields.
    inertia: LevelOperator<f64>,
    /// K on all fields; M and the cycle on the one that has a mass.
    operators: [Arc<dyn Operator<f64>>; 3],
    coupling: Option<Coupling>,
    gauge: Option<Gauge<f64>>,
    arena: Arena,
}

/// The place among a grid's unknowns of each of a field's, whose components start at `first`.
fn places(whole: &dyn Grid, field: &dyn Grid, first: usize) -> Vec<u32> {
    let (mut places, mut own, mut all) = (vec![0; field.unknowns()], Vec::new(), Vec::new());
    for cell in (0..whole.mesh().cell_count()).filter(|&cell| whole.has_cell(cell)) {
        field.lattice_dofs(cell, &mut own);
        whole.lattice_dofs(cell, &mut all);
        for (own, all) in
            own.chunks(field.element().components()).zip(all.chunks(whole.element().components()))
        {
            let pairs =
                own.iter().zip(&all[first..]).filter(|pair| (*pair.0 as usize) < field.unknowns());
            pairs.for_each(|(&dof, &place)| places[dof as usize] = place);
        }
    }
    places
}

impl Coupling {
    fn new(model: &Model<f64>, solver: &Solver<f64>, meshes: &[Arc<Mesh>]) -> Result<Option<Self>> {
        let LevelPlan::ByField(plans, _) = &model.plan else { return Ok(None) };
        let whole = solver.system.finest.grid();
        let part = |index: usize| -> Result<_> {
            let (mut alone, field) =
                (field_alone(model, &plans[index], index), &model.fields.all()[index]);
            (alone.settings.method, alone.settings.stopping.tolerance) =
                (Some(Method::Cg), POTENTIAL_TOLERANCE);
            alone.settings.stopping.max_iterations = Krylov::default().max_iterations;
            if let (Slack::Motions(solid), 0) = (&model.slack, index) {
                alone.slack = Slack::Motions(solid.clone());
            }
            let finest = alone.finest_beside(&solver.system.finest, meshes)?;
            let (cycle, places) = (
                alone.preconditioner(&finest, meshes, None)?,
                places(&*whole, &*finest.grid(), field.components.start),
            );
            let (system, clock) =
                (System::new(finest, &*alone.form)?, Clock::assembled_since(Instant::now()));
            Ok(Part { solver: Solver::new(&alone, system, cycle, meshes, clock)?, places })
        };
        let (mut displacement, potential) = (part(0)?, part(1)?);
        displacement.solver.engine.rehearse();
        let (whole, inner) = (
            [(); 2].map(|()| zeros(whole.unknowns())),
            [(); 2].map(|()| zeros(potential.places.len())),
        );
        Ok(Some(Self { displacement, potential, whole, inner }))
    }

    /// Leaves the displacement with its potential in the first whole vector.
    fn complete(
        &mut self,
        stiffness: &dyn Operator<f64>,
        displacement: &[f64],
        arena: &mut Arena,
    ) -> Result<()> {
        let ([x, y], [load, potential]) = (&mut self.whole, &mut self.inner);
        vector::clear(x);
        self.displacement
            .places
            .iter()
            .zip(displacement)
            .for_each(|(&place, &u)| x[place as usize] = u);
        stiffness.apply(x, y, arena.workspace());
        self.potential
            .places
            .iter()
            .zip(&mut *load)
            .for_each(|(&place, charge)| *charge = y[place as usize]);
        vector::clear(potential);
        self.potential.solver.solve_into(load, potential)?;
        self.potential
            .places
            .iter()
            .zip(&*potential)
            .for_each(|(&place, &volts)| x[place as usize] = volts);
        Ok(())
    }
}

impl Modal {
    pub(crate) fn new(Vibration { model, mass, cavity }: &Vibration, mesh: &Mesh) -> Result<Self> {
        let mut solver = model.build(mesh, None)?;
        if matches!(model.plan, LevelPlan::Coupled(_)) {
            solver.engine.rehearse();
        }
        let (finest, meshes) = (
            &solver.system.finest,
            solver.origin.as_ref().map_or(&[][..], |origin| &origin.meshes),
        );
        let (inertia, coupling) =
            (finest.with_form(&**mass)?, Coupling::new(model, &solver, meshes)?);
        let mut operators =
            [finest.operator(), inertia.operator(), solver.engine.iterated[1].clone()];
        let (mut forms, mut gauge) = ([model.form.clone(), mass.clone()], None);
        if let Some(Coupling { displacement: Part { solver, .. }, .. }) = &coupling {
            operators[1] = solver.system.finest.with_form(&**mass)?.operator();
            operators[2] = solver.engine.iterated[1].clone();
        } else if let Some((stiffness, air)) = cavity {
            (operators[0], forms[0]) =
                (finest.with_form(&**stiffness)?.operator(), stiffness.clone());
            gauge = Gauge::find(&solver.system, air, meshes, model.settings.refine)?;
        }
        let arena =
            Arena::new(operators.iter().map(|operator| operator.workspace()).max().unwrap_or(0))?;
        Ok(Self { solver, forms, inertia, operators, coupling, gauge, arena })
    }

    /// The solver of the field that has a mass.
    fn leading(&self) -> &Solver<f64> {
        self.coupling.as_ref().map_or(&self.solver, |coupling| &coupling.displacement.solver)
    }

    /// The rigid motions, the mechanisms and the constants that are free, and those that are weakly held.
    pub(crate) fn known(&self) -> Known {
        let mut known = Known::default();
        for (vector, is_soft) in
            self.leading().engine.quotient.iter().flat_map(|quotient| quotient.vectors(self.rows()))
        {
            if is_soft { &mut known.guesses } else { &mut known.kernel }.push(vector);
        }
        known
    }

    /// The function of an eigenpair. The reactions of its supports answer its inertia.
    pub(crate) fn solution(
        &mut self,
        value: f64,
        mut values: Vec<f64>,
        report: Report,
    ) -> Result<Solution> {
        if let Some(coupling) = &mut self.coupling {
            coupling.complete(&*self.operators[0], &values, &mut self.arena)?;
            values = coupling.whole[0].clone();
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
        self.operators[1].rows()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.operators[1].distribution()
    }

    fn stiffness(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        let Some(coupling) = &mut self.coupling else {
            self.operators[0].apply(x, y, self.arena.workspace());
            return Ok(());
        };
        coupling.complete(&*self.operators[0], x, &mut self.arena)?;
        let [whole, product] = &mut coupling.whole;
        self.operators[0].apply(whole, product, self.arena.workspace());
        coupling
            .displacement
            .places
            .iter()
            .zip(y)
            .for_each(|(&place, y)| *y = product[place as usize]);
        Ok(())
    }

    fn mass(&mut self, x: &[f64], y: &mut [f64]) {
        self.operators[1].apply(x, y, self.arena.workspace());
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        self.operators[2].apply(r, z, self.arena.workspace());
    }

    fn confine(&mut self, x: &mut [f64]) -> Result<()> {
        self.leading().engine.ties.as_ref().inspect(|ties| ties.project(x));
        self.gauge.as_mut().map_or(Ok(()), |gauge| gauge.normalise(x))
    }
}
