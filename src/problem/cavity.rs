//! The modes of a cavity: curl (μ⁻¹ curl E) = ω² εE, without the fields that have no curl.

use std::sync::Arc;

use super::edges;
use crate::discrete::{Model, Settings, Slack, Vibration};
use crate::error::Result;
use crate::fem::air::{self, Air, Weak};
use crate::fem::{Constraints, Curl, Material, Medium, Place, Term};
use crate::mesh::{Mesh, Point, bounds};

/// A medium's materials, with a multiple of its mass term.
struct Scaled(Arc<dyn Medium>, f64);

impl Medium for Scaled {
    fn material_term(&self, place: Place) -> Term {
        self.0.material_term(place)
    }

    fn material(&self, place: Place, point: Point) -> Result<Material> {
        let material = self.0.material(place, point)?;
        Ok(Material { reaction: material.reaction.map(|c| c * self.1), ..material })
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
    let (mut slowest, mut masses, mut varies) = (f64::INFINITY, [f64::INFINITY, 0.0], false);
    for (cell, &label) in mesh.labels().iter().enumerate() {
        let place = Place { region: label as usize, boundary: None };
        let Material { reluctivity, reaction } =
            medium.material(place, mesh.simplex(cell).centre())?;
        let mass = air::size(&reaction);
        (slowest, masses) = (
            slowest.min(air::size(&reluctivity) / mass),
            [masses[0].min(mass), masses[1].max(mass)],
        );
        varies |= medium.material_term(place) == Term::Varying;
    }
    // The cycle needs a definite form. This shift lies under the first mode of any plain cavity.
    let [low, high] = bounds(mesh.points().iter().copied());
    let shift = slowest / (high - low).norm_squared();
    let scaled = |factor: f64| Arc::new(Scaled(medium.clone(), -factor));
    let form = |factor, curl_factor| Curl {
        medium: scaled(factor),
        constraints: constraints.clone(),
        varies,
        curl_factor,
    };

    let model = Model {
        slack: Slack::Constants,
        ..edges::model(mesh, settings, scaled(shift), constraints.clone(), warnings)?
    };
    // All is air, also where a varying permittivity exceeds its samples.
    let weak = Weak { unit: masses[0].into(), most: 1e2 * masses[1], share: 1.0, is_apart: false };
    let air = Air { form: form(1.0, 1.0), weak: Some(weak) };
    Ok(Vibration {
        cavity: Some((Arc::new(form(0.0, 1.0)), air)),
        ..Vibration::new(model, Arc::new(form(1.0, 0.0)), had_loads)
    })
}
