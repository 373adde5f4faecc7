//! Finds the projection that a model's kernel needs, and brings the problem's own load into its range.

use std::sync::Arc;

use super::gauge::{Gauge, QuasiStatic};
use super::modes::Deflation;
use super::quotient::{Means, Quotient};
use crate::discrete::{Model, Slack, System};
use crate::error::Result;
use crate::fem::{Place, SecondOrder, Term};
use crate::linalg::{Constants, vector};
use crate::mesh::Mesh;
use crate::scalar::Scalar;

pub(super) struct Settled<S> {
    /// What each solve needs.
    pub(super) quotient: Option<Box<dyn Quotient<S>>>,
    /// Whether the load lost more than rounding.
    pub(super) projected: bool,
    pub(super) warnings: Vec<String>,
}

/// `constants` are those that the cycle leaves out, and `meshes` the stored ones.
pub(super) fn settle<S: Scalar>(
    model: &Model<S>,
    system: &mut System<S>,
    constants: &Constants,
    meshes: &[Arc<Mesh>],
) -> Result<Settled<S>> {
    let (grid, mut serves_solves) = (system.finest.grid(), true);
    let quotient: Option<Box<dyn Quotient<S>>> = match &model.slack {
        Slack::Constants if constants.is_empty() => None,
        Slack::Constants => {
            let mut weights = system.finest.load(&SecondOrder::identity(grid.mesh()))?;
            weights.truncate(grid.unknowns());
            Some(match Deflation::of_constants(&*system.finest.untied(), constants, &weights)? {
                Some(soft) => Box::new(soft),
                None => Box::new(Means { kernel: constants.clone(), weights }),
            })
        }
        Slack::Motions(solid) => Some(Box::new(Deflation::of_solid(&system.finest, solid)?)),
        Slack::Gradients(air) => {
            let refine = model.settings.refine;
            let gauge = Gauge::find(system, air, meshes, refine)?;
            if let Some(weak) = air.quasi_static {
                Some(Box::new(QuasiStatic::new(system, air, weak, gauge, meshes, refine)?))
            } else {
                serves_solves = gauge.as_ref().is_some_and(Gauge::serves_solves);
                gauge.map(|gauge| Box::new(gauge) as _)
            }
        }
    };
    let Some(mut quotient) = quotient else {
        return Ok(Settled { quotient: None, projected: false, warnings: Vec::new() });
    };

    // Fixed values do no work on a kernel, so the right-hand side changes as the load does.
    let load = &mut system.load[..grid.unknowns()];
    let before = system.lifted.as_ref().map(|_| load.to_vec());
    let share = quotient.project(load)?;
    if let (Some(lifted), Some(before)) = (&mut system.lifted, before) {
        vector::update(lifted, &before, |sum, before| sum - before);
        vector::update(lifted, load, |sum, after| sum + after);
        grid.ties().inspect(|ties| ties.cast().project(lifted));
    }
    if !system.offset.is_empty() {
        quotient.centre(&mut system.offset);
    }
    let is_real = share > model.form.constraints().supports.glide_error(&meshes[0]);
    let warnings =
        quotient.warnings(if is_real { share } else { 0.0 }, load_varies(model, &meshes[0]));
    let projected = share > quotient.negligible();
    Ok(Settled { quotient: serves_solves.then_some(quotient), projected, warnings })
}

fn load_varies<S: Scalar>(model: &Model<S>, mesh: &Mesh) -> bool {
    let place =
        |cell: u32, boundary| Place { region: mesh.labels()[cell as usize] as usize, boundary };
    let facets = mesh.facets().iter().map(|facet| place(facet.cell, Some(facet.label as usize)));
    let mut places = (0..mesh.cell_count() as u32).map(|cell| place(cell, None)).chain(facets);
    places.any(|place| model.form.load_term(place) == Term::Varying)
}
