//! The motions that cost a floating solid no energy.

use nalgebra::Vector3;

use crate::fem::solid::POTENTIAL;
use crate::fem::{Place, Solid, Space, Term};
use crate::mesh::Mesh;

/// A motion that can lie in the kernel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Motion {
    /// A constant in one component, which may be the potential.
    Shift(usize),
    /// A rotation about an axis of the mesh's frame.
    Turn(usize),
}

impl Motion {
    pub(crate) fn all(dim: usize, components: usize) -> impl Iterator<Item = Self> {
        let axes = match (components, dim) {
            (1, _) => 0..0,
            // About the normal of the plane.
            (_, 2) => 2..3,
            _ => 0..3,
        };
        (0..components).map(Self::Shift).chain(axes.map(Self::Turn))
    }

    /// The value at one degree of freedom, for rotations about `centre`.
    pub(crate) fn at(self, space: &Space, dof: usize, centre: &Vector3<f64>) -> f64 {
        let (component, frame) = (usize::from(space.components[dof]), space.mesh.frame());
        match (self, frame.get(component)) {
            (Self::Shift(own), _) => f64::from(own == component),
            (Self::Turn(axis), Some(along)) => {
                frame[axis].cross(&(Vector3::from(space.points[dof]) - centre)).dot(along)
            }
            (Self::Turn(_), None) => 0.0,
        }
    }
}

/// For each connected piece, the motions that no fixed value, mass or surface term resists.
pub(crate) fn free_motions(mesh: &Mesh, form: &Solid, components: usize) -> Vec<Vec<Motion>> {
    let (pieces, count) = mesh.pieces();
    let mut free = vec![Motion::all(mesh.dim(), components).collect::<Vec<_>>(); count];
    let mut resist = |cell: usize, boundary: Option<usize>| {
        let terms = form.body.terms(Place { region: mesh.labels()[cell] as usize, boundary });
        let is_fixed =
            |a: usize| boundary.is_some_and(|label| form.constraints.fixed_by(label, a).is_some());
        let is_held = is_fixed(0) || terms[1] != Term::Absent;
        free[pieces[mesh.cell(cell)[0] as usize]].retain(|&motion| match motion {
            Motion::Shift(POTENTIAL) => !is_fixed(POTENTIAL),
            Motion::Shift(_) => !is_held,
            Motion::Turn(_) => !is_held && (boundary.is_none() || terms[0] == Term::Absent),
        });
    };
    (0..mesh.cell_count()).for_each(|cell| resist(cell, None));
    mesh.facets().iter().for_each(|facet| resist(facet.cell as usize, Some(facet.label as usize)));
    free
}

pub(crate) fn floats(mesh: &Mesh, form: &Solid, components: usize) -> bool {
    free_motions(mesh, form, components).iter().any(|free| !free.is_empty())
}
