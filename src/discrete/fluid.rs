//! A creeping flow as plain data: the model of its velocity, and what its pressure needs beside that.

use std::sync::Arc;

use nalgebra::Vector3;

use super::model::Model;
use crate::fem::supports::{Guide, Span};
use crate::fem::{Form, Given, Vector};
use crate::mesh::{Facet, Mesh, Neighbours};

pub(crate) struct Fluid {
    /// The velocity block, with all loads but that of the last step's velocity.
    pub(crate) velocity: Model<f64>,
    /// For each region label.
    pub(crate) viscosity: Vec<Given<f64>>,
    pub(crate) source: Vec<Option<Given<Vector>>>,
    /// For each boundary label.
    pub(crate) has_traction: Vec<bool>,
    pub(crate) tension: Vec<Option<Given<f64>>>,
    pub(crate) inertia: Option<Inertia>,
}

/// What a step in time adds.
pub(crate) struct Inertia {
    pub(crate) step: f64,
    /// For each region label.
    pub(crate) density: Vec<Given<f64>>,
    /// ∫ ρ/τ u·v
    pub(crate) mass: Arc<dyn Form<f64>>,
}

impl Fluid {
    /// Whether facets with this label can exert a force, so that the pressure jumps across them.
    pub(crate) fn bears_force(&self, label: usize) -> bool {
        let constraints = self.velocity.form.constraints();
        constraints.holds(label) || constraints.supports.has(label) || self.has_traction[label]
    }

    /// Whether the velocity across a facet is given, or tied to that across another.
    pub(crate) fn is_closed(&self, mesh: &Mesh, facet: &Facet) -> bool {
        const ASKEW: f64 = 1e-3;
        let (constraints, label) = (self.velocity.form.constraints(), facet.label as usize);
        let (supports, mut held) = (&constraints.supports, Span::default());
        if constraints.holds(label) || supports.slides(label) || supports.is_periodic(label) {
            return true;
        }
        for guide in supports.guides_of(label) {
            if let Guide::Along(axis, _) = guide {
                held.extend(supports.components(&Vector3::ith(*axis, 1.0)), ASKEW);
            }
        }
        held.extend(supports.components(&outward(mesh, facet)), ASKEW).is_none()
    }
}

/// The facets that `count`, and those inside the mesh also as the cell on their other side has them.
pub(crate) fn both_sides(mesh: &Mesh, counts: impl Fn(&Facet) -> bool) -> Vec<Facet> {
    let (corners, mut neighbours, mut all) = (mesh.dim() + 1, None, Vec::new());
    for &facet in mesh.facets().iter().filter(|facet| counts(facet)) {
        all.push(facet);
        if !mesh.is_outer(&facet) {
            let own = facet.cell as usize * corners + usize::from(facet.side);
            let other = neighbours.get_or_insert_with(|| Neighbours::of(mesh)).across(own);
            all.extend(other.map(|side| Facet {
                cell: (side / corners) as u32,
                side: (side % corners) as u8,
                ..facet
            }));
        }
    }
    all
}

/// The unit normal of a straightened facet, out of its cell.
pub(crate) fn outward(mesh: &Mesh, facet: &Facet) -> Vector3<f64> {
    -mesh.simplex(facet.cell as usize).gradients()[usize::from(facet.side)].normalize()
}
