//! A piezoelectric body's potential has no mass. It is solved for in each product, which leaves a
//! definite problem in the displacement: the Schur complement.

use std::sync::Arc;
use std::time::Instant;

use crate::discrete::{LevelPlan, Model, Slack, System};
use crate::error::Result;
use crate::fem::Grid;
use crate::krylov::{Krylov, Method};
use crate::levels::blockwise::field_alone;
use crate::linalg::{Arena, Operator, vector, zeros};
use crate::mesh::Mesh;
use crate::solver::meshed::{Clock, Solver};

/// The tolerance of the potential. Its error enters an eigenvalue squared.
const POTENTIAL_TOLERANCE: f64 = 1e-9;

/// One field of two, with the place of each of its unknowns among those of both.
struct Part {
    solver: Solver<f64>,
    places: Vec<u32>,
}

pub(super) struct Coupling {
    displacement: Part,
    potential: Part,
    /// A function of both fields and its product, and the potential's load and solution.
    whole: [Vec<f64>; 2],
    inner: [Vec<f64>; 2],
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
    pub(super) fn new(
        model: &Model<f64>,
        solver: &Solver<f64>,
        meshes: &[Arc<Mesh>],
    ) -> Result<Option<Self>> {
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

    pub(super) fn displacement(&self) -> &Solver<f64> {
        &self.displacement.solver
    }

    /// Sets `force` to the product of the Schur complement with a `displacement`.
    pub(super) fn apply(
        &mut self,
        stiffness: &dyn Operator<f64>,
        displacement: &[f64],
        force: &mut [f64],
        arena: &mut Arena,
    ) -> Result<()> {
        self.complete(stiffness, displacement, arena)?;
        let [whole, product] = &mut self.whole;
        stiffness.apply(whole, product, arena.workspace());
        for (&place, force) in self.displacement.places.iter().zip(force) {
            *force = product[place as usize];
        }
        Ok(())
    }

    /// Both fields: a displacement with its potential.
    pub(super) fn complete(
        &mut self,
        stiffness: &dyn Operator<f64>,
        displacement: &[f64],
        arena: &mut Arena,
    ) -> Result<&[f64]> {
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
        Ok(x)
    }
}
