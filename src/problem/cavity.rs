//! The modes of a cavity: curl (μ⁻¹ curl E) = ω² εE, without the fields that have no curl.

use std::sync::Arc;

use nalgebra::Matrix3;

use super::edges;
use crate::discrete::{Model, Settings, Slack, Vibration};
use crate::error::Result;
use crate::fem::air::{self, Air, Weak};
use crate::fem::{Constraints, Curl, Material, Medium, Place, Term};
use crate::mesh::{Mesh, Point, bounds, lattice};

/// Varying materials are sampled in about so many points, or once in each finest cell.
const MOST_SAMPLES: usize = 200_000;
/// The samples may miss the largest permittivity by this factor, before the scalar solves slow down.
const UNSEEN: f64 = 1e2;

/// A medium's reluctivity, with another mass term.
struct WithMass {
    medium: Arc<dyn Medium>,
    /// This multiple of its own, plus that of the identity in each cell.
    own: f64,
    uniform: f64,
}

impl Medium for WithMass {
    fn material_term(&self, place: Place) -> Term {
        self.medium.material_term(place)
    }

    fn material(&self, place: Place, point: Point) -> Result<Material> {
        let material = self.medium.material(place, point)?;
        let uniform = if place.boundary.is_some() { 0.0 } else { self.uniform };
        let reaction = material.reaction.map(|c| c * self.own)
            + Matrix3::from_diagonal_element(uniform.into());
        Ok(Material { reaction, ..material })
    }
}

/// The extremes of a medium's materials.
struct Extremes {
    least_reluctivity: f64,
    least_mass: f64,
    largest_mass: f64,
    varies: bool,
}

impl Extremes {
    fn of(mesh: &Mesh, medium: &dyn Medium, refine: usize) -> Result<Self> {
        let depth = (MOST_SAMPLES / mesh.cell_count().max(1)).max(1).ilog(8) as usize;
        let divisions = 1 << depth.min(refine);
        let centre = |corners: [lattice::Site; 4]| -> [f64; 4] {
            std::array::from_fn(|k| {
                f64::from(corners.iter().map(|site| site[k]).sum::<i32>())
                    / f64::from(4 * divisions)
            })
        };
        let centres: Vec<_> =
            lattice::cells(3, divisions).map(|cell| centre(cell.corners)).collect();
        let mut found = Self {
            least_reluctivity: f64::INFINITY,
            least_mass: f64::INFINITY,
            largest_mass: 0.0,
            varies: false,
        };
        for (cell, &label) in mesh.labels().iter().enumerate() {
            let place = Place { region: label as usize, boundary: None };
            let varies = medium.material_term(place) == Term::Varying;
            let simplex = mesh.simplex(cell);
            for at in if varies { &centres[..] } else { &centres[..1] } {
                let Material { reluctivity, reaction } = medium.material(place, simplex.at(at))?;
                found.least_reluctivity = found.least_reluctivity.min(air::size(&reluctivity));
                found.least_mass = found.least_mass.min(air::size(&reaction));
                found.largest_mass = found.largest_mass.max(air::size(&reaction));
            }
            found.varies |= varies;
        }
        Ok(found)
    }
}

/// The `medium` is that at ω = 1, whose mass term is −M.
pub(super) fn vibration(
    mesh: &Mesh,
    settings: Settings,
    (medium, constraints): (Arc<dyn Medium>, Constraints),
    warnings: Vec<String>,
    had_loads: bool,
) -> Result<Vibration> {
    let extremes = Extremes::of(mesh, &*medium, settings.refine)?;
    let with_mass = |own: f64, uniform| Arc::new(WithMass { medium: medium.clone(), own, uniform });
    let form = |factor: f64, curl_factor| Curl {
        medium: with_mass(-factor, 0.0),
        constraints: constraints.clone(),
        varies: extremes.varies,
        curl_factor,
    };

    // The cycle needs a definite form. This mass lies under the first mode of any plain cavity. It need
    // not follow the permittivity, since that would change only the gradient in each correction.
    let [low, high] = bounds(mesh.points().iter().copied());
    let definite = with_mass(0.0, extremes.least_reluctivity / (high - low).norm_squared());
    let model = Model {
        slack: Slack::Constants,
        ..edges::model(mesh, settings, definite, constraints.clone(), warnings)?
    };
    // All is air, also where a varying permittivity exceeds its samples.
    let weak = Weak {
        unit: extremes.least_mass.into(),
        most: f64::INFINITY,
        most_on_facets: 0.0,
        least: 0.0,
        largest: UNSEEN * extremes.largest_mass,
        share: 1.0,
        is_apart: false,
    };
    let air = Air { form: form(1.0, 1.0), weak: Some(weak), quasi_static: None };
    Ok(Vibration {
        cavity: Some((Arc::new(form(0.0, 1.0)), air)),
        ..Vibration::new(model, Arc::new(form(1.0, 0.0)), had_loads)
    })
}
