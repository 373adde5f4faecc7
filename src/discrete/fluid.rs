//! A creeping flow as plain data: the model of its velocity, and what its pressure needs beside that.

use std::sync::Arc;

use nalgebra::Vector3;

use super::model::Model;
use crate::fem::supports::{Guide, Span};
use crate::fem::{Form, Given};
use crate::mesh::{Facet, Mesh};

pub(crate) struct Fluid {
    /// The velocity block, with all loads but that of the last step's velocity.
    pub(crate) velocity: Model<f64>,
    /// For each region label.
    pub(crate) viscosity: Vec<Given<f64>>,
    /// For each boundary label.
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

/// The unit normal of a straightened facet, out of its cell.
pub(crate) fn outward(mesh: &Mesh, facet: &Facet) -> Vector3<f64> {
    -mesh.simplex(facet.cell as usize).gradients()[usize::from(facet.side)].normalize()
}
