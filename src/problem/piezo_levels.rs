//! The levels of a piezoelectric body: a cycle for each field while it is quasi-static, and a
//! coupled one under a wave.

use std::sync::Arc;

use num_complex::Complex64;

use crate::discrete::{Backend, CyclePlan, Field, Fields, LevelPlan, Precision, Settings};
use crate::element::{Basis, Family};
use crate::error::Result;
use crate::fem::solid::{Body, Components, Moduli, POTENTIAL};
use crate::fem::{Constrained, Place, Solid, Term};
use crate::krylov::Method;
use crate::linalg::Structure;
use crate::mesh::{Counts, Mesh, Point};
use crate::nullspace;
use crate::saddle::Splitting;
use crate::scalar::Scalar;
use crate::stencil;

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

/// The refinements before the lower level of shifted cycles, if those can serve a lossy wave whose given
/// mesh has so many longest edges for each wavelength, and cost less than a direct solve.
pub(super) fn shifted_from(
    mesh: &Mesh,
    form: &Solid,
    settings: &Settings,
    cells_per_wave: f64,
) -> Option<usize> {
    /// What the upper shifted level needs, and the most with which the lower one still smooths all.
    const FITTING: std::ops::Range<f64> = 1.0..4.5;
    /// A direct solve of so many nodes takes about as long as the cycles.
    const DIRECT_NODES: f64 = 5e3;
    let upper = ((FITTING.start / cells_per_wave).log2().ceil() as usize).max(1);
    let is_plain = mesh.dim() == 3
        && settings.order == Some(2)
        && !mesh.is_curved()
        && mesh.network.is_none()
        && form.constraints.supports.is_empty();
    let is_left = !settings.has_chosen_cycle
        && settings.method.is_none()
        && settings.precision != Some(Precision::Double);
    let element = Basis { family: Family::Nodal(POTENTIAL + 1), ..Basis::lagrange(3, 2) };
    let has_levels =
        upper <= settings.refine && cells_per_wave * 2f64.powi(upper as i32) < FITTING.end;
    let is_wanted = settings.backend.map_or_else(
        || Counts::of(mesh).refined(upper + 1).vertices() > DIRECT_NODES,
        |backend| backend == Backend::Stencil,
    );
    let fits = is_plain
        && is_left
        && has_levels
        && is_wanted
        && stencil::stored_refinements(mesh, settings.refine, element) < upper;
    (fits && !nullspace::floats(mesh, form, POTENTIAL + 1)).then(|| upper - 1)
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
    LevelPlan::Shifted([wave, of_field(mesh, form, &fields.all()[1], settings)])
}
