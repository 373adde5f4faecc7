//! The interfaces and free surfaces of a flow in time, and the weight that a step lifts across them.
//!
//! A step that moves a surface by τu adds the load τ ∫ (u·n)([f]·v), where [f] is the jump of the body force.
//! The normal part that restores the surface is taken implicitly, which makes any step stable (Kaus, Mühlhaus
//! and May, 2010). That alone would be a net force, such as a drag on a sinking drop. So the rest is added too, for
//! the last step's velocity.

use nalgebra::{DMatrix, DVector, Vector3};

use super::fluid::Fluid;
use crate::element::quadrature;
use crate::error::Result;
use crate::fem::Space;
use crate::fem::hydrostatic::force_at;
use crate::linalg::Csr;
use crate::mesh::{Facet, Mesh, Neighbours};

/// A force is sampled this share of the way from a surface to the centre of the cell beside it.
const INSIDE: f64 = 1e-9;

/// A facet that moves with the fluid.
#[derive(Clone, Copy)]
pub(crate) struct Surface {
    /// Its label means nothing, since an interface need not be in any group.
    pub(crate) facet: Facet,
    /// The cell on its other side.
    pub(crate) beyond: Option<usize>,
}

impl Surface {
    /// Those with a tension, and those between different `phases`, which each region label has. No wall is one.
    pub(crate) fn all(fluid: &Fluid, mesh: &Mesh, phases: &[usize]) -> Vec<Self> {
        let (corners, neighbours) = (mesh.dim() + 1, Neighbours::of(mesh));
        let mut named = vec![None; mesh.cell_count() * corners];
        for facet in mesh.facets() {
            let own = facet.cell as usize * corners + usize::from(facet.side);
            [own]
                .into_iter()
                .chain(neighbours.across(own))
                .for_each(|side| named[side] = Some(facet));
        }
        let phase = |cell: usize| phases[mesh.labels()[cell] as usize];
        let surface = |side: usize| {
            let (cell, beyond) =
                (side / corners, neighbours.across(side).map(|side| side / corners));
            let is_tense =
                named[side].is_some_and(|own| fluid.tension[own.label as usize].is_some());
            let is_wall = named[side].is_some_and(|own| fluid.is_closed(mesh, own));
            let moves =
                !is_wall && (is_tense || beyond.is_some_and(|other| phase(other) != phase(cell)));
            let facet = Facet { cell: cell as u32, side: (side % corners) as u8, label: 0 };
            (moves && beyond.is_none_or(|other| other > cell)).then_some(Self { facet, beyond })
        };
        (0..named.len()).filter_map(surface).collect()
    }
}

/// ∫ c (u·n)(v·n) with c = τ max(0, −[f]·n), on all degrees of freedom.
pub(crate) struct Buoyancy {
    pub(crate) matrix: Csr<f64>,
    /// The rest of the load, which is not symmetric.
    pub(crate) lagged: Csr<f64>,
    /// ∫ c on each surface.
    pub(crate) integrals: Vec<f64>,
}

impl Buoyancy {
    /// Nothing if the weight jumps at no surface. A pressure of the size of the `impedance` drives a unit speed.
    pub(crate) fn new(
        fluid: &Fluid,
        step: f64,
        impedance: f64,
        space: &Space,
        surfaces: &[Surface],
    ) -> Result<Option<Self>> {
        let (mesh, dim) = (&*space.mesh, space.element.dim);
        let (element, axes) = (space.element.geometry().on_facet(), mesh.frame());
        let (mut implicit, mut lagged, mut integrals) = (Vec::new(), Vec::new(), Vec::new());
        for surface in surfaces {
            let simplex = mesh.element_facet(&surface.facet, 2);
            let dofs = Vec::from_iter(space.facet_dofs(&surface.facet).map(|dof| dof as usize));
            let mut blocks = [(); 2].map(|()| DMatrix::<f64>::zeros(dofs.len(), dofs.len()));
            let mut integral = 0.0;
            for (at, weight) in quadrature::rule(dim - 1, 2) {
                let (point, normal) = (Vector3::from(simplex.curved_at(at)), simplex.normal_at(at));
                let force = |cell: usize| {
                    let inside = point.lerp(&mesh.simplex(cell).centre().into(), INSIDE);
                    let source = fluid.source[mesh.labels()[cell] as usize].as_ref();
                    source.map_or(Vector3::zeros(), |source| force_at(source, inside.into()))
                };
                let jump = step
                    * (force(surface.facet.cell as usize)
                        - surface.beyond.map_or(Vector3::zeros(), force));
                let across = jump.dot(&normal);
                // In a step far beyond the surface's own time, nothing would restrain what the tangential part drives.
                let along = (jump - normal * across) / (1.0 + (jump.norm() / impedance).powi(2));
                let measure = weight * simplex.tangent_at(at).measure();
                let values = element.values(at);
                let tested = |vector: Vector3<f64>| {
                    DVector::from_fn(dofs.len(), |k, _| {
                        values[k / dim] * vector.dot(&axes[k % dim])
                    })
                };
                let (flux, c) = (tested(normal), measure * (-across).max(0.0));
                blocks[0] += &flux * flux.transpose() * c;
                blocks[1] += tested(along + normal * across.max(0.0)) * flux.transpose() * measure;
                integral += c;
            }
            integrals.push(integral);
            for (entries, block) in [&mut implicit, &mut lagged].into_iter().zip(blocks) {
                let entry = |(k, &value): (usize, &f64)| {
                    (dofs[k % dofs.len()], dofs[k / dofs.len()], value)
                };
                entries.extend(block.iter().enumerate().map(entry).filter(|entry| entry.2 != 0.0));
            }
        }
        if implicit.is_empty() && lagged.is_empty() {
            return Ok(None);
        }
        let matrix = |entries| Csr::from_triplets(space.points.len(), space.points.len(), entries);
        Ok(Some(Self { matrix: matrix(implicit)?, lagged: matrix(lagged)?, integrals }))
    }
}
