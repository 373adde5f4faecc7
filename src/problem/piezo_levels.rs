//! The levels of a piezoelectric body: a cycle for each field while it is quasi-static, and a
//! coupled one under a wave.

use std::sync::Arc;

use num_complex::Complex64;

use super::waves;
use crate::discrete::{CyclePlan, Field, Fields, LevelPlan, Settings};
use crate::element::{Basis, Family};
use crate::error::Result;
use crate::fem::solid::{Body, Components, Moduli, POTENTIAL};
use crate::fem::{Constrained, Place, Solid, Term};
use crate::krylov::Method;
use crate::linalg::Structure;
use crate::mesh::{Mesh, Point};
use crate::nullspace;
use crate::saddle::Splitting;
use crate::scalar::Scalar;

/// A definite diagonal block of a body: the displacements' K + |M|, or the potential's C.
struct Part {
    body: Arc<dyn Body>,
    is_potential: bool,
}

impl Body for Part {
    fn terms(&self, place: Place) -> [Term; 3] {
        let [moduli, mass, _] = self.body.terms(place);
        [moduli, if self.is_potential { Term::Absent } else { mass }, Term::Absent]
    }

    fn moduli(&self, place: Place, point: Point) -> Result<Moduli> {
        let mut moduli = self.body.moduli(place, point)?;
        if self.is_potential {
            moduli[0][0] = -moduli[POTENTIAL][POTENTIAL];
        }
        Ok(moduli)
    }

    fn mass(&self, place: Place, point: Point) -> Result<Components> {
        Ok(self.body.mass(place, point)?.map(|mass| mass.norm().into()))
    }

    fn load(&self, _: Place, _: Point) -> Result<Components> {
        Ok(Components::default())
    }

    fn fixed(&self, _: &Constrained) -> Result<Complex64> {
        Ok(Complex64::ZERO)
    }
}

fn of_field<S: Scalar>(
    mesh: &Mesh,
    form: &Solid,
    Field { element, components, .. }: &Field,
    settings: &Settings,
) -> CyclePlan<S> {
    let is_potential = components.start == POTENTIAL;
    let part = Solid {
        body: Arc::new(Part { body: form.body.clone(), is_potential }),
        constraints: form.constraints.of_components(components.clone()),
        ..form.clone()
    };
    let is_singular = !is_potential && nullspace::floats(mesh, &part, components.len());
    let mut plan = CyclePlan::standard(Arc::new(part), *element, settings);
    plan.bottom.is_singular = is_singular;
    plan
}

/// Block triangular, or diagonal for MINRES.
pub(super) fn by_field<S: Scalar>(
    mesh: &Mesh,
    form: &Solid,
    fields: &Fields,
    settings: &Settings,
) -> LevelPlan<S> {
    let splitting = match settings.method {
        Some(Method::Minres) => Splitting::Diagonal,
        _ => Splitting::Triangular,
    };
    LevelPlan::ByField([0, 1].map(|k| of_field(mesh, form, &fields.all()[k], settings)), splitting)
}

/// From `first_mesh` on, with the finest level's own element: linear ones would not resolve a
/// wave that quadratic ones just do.
pub(super) fn coupled<S: Scalar>(
    mesh: &Mesh,
    form: &Arc<Solid>,
    fields: &Fields,
    settings: &Settings,
    first_mesh: usize,
) -> LevelPlan<S> {
    let element = fields.element();
    let mut plan =
        CyclePlan::standard(form.clone(), element, settings).indefinite(Structure::Symmetric);
    plan.bottom = plan.bottom.always_direct();
    plan.bottom.is_singular = nullspace::floats(mesh, form, element.components());
    LevelPlan::Coupled(CyclePlan { element, first_mesh, ..plan })
}

/// The refinements before the lower level of shifted cycles, if those can serve a lossy wave.
pub(super) fn shifted_from(
    mesh: &Mesh,
    form: &Solid,
    settings: &Settings,
    cells_per_wave: f64,
) -> Option<usize> {
    let element = Basis { family: Family::Nodal(POTENTIAL + 1), ..settings.lagrange(mesh) };
    let first = waves::shifted_from(mesh, (element, &form.constraints), settings, cells_per_wave)?;
    (element.order == 2 && !mesh.is_curved() && !nullspace::floats(mesh, form, POTENTIAL + 1))
        .then_some(first)
}

pub(super) fn shifted<S: Scalar>(
    mesh: &Mesh,
    form: &Arc<Solid>,
    fields: &Fields,
    settings: &Settings,
    first_mesh: usize,
) -> LevelPlan<S> {
    let wave = CyclePlan {
        element: fields.element(),
        first_mesh,
        ..CyclePlan::standard(form.clone(), fields.element(), settings)
    };
    LevelPlan::Shifted([wave, of_field(mesh, form, &fields.all()[1], settings)], 1.0)
}
