//! The interfaces and free surfaces of a flow in time, and the weight that a step lifts across them.
//!
//! A step that moves a surface by τu adds the load τ ∫ ([f]·n)(u·n)(v·n), where [f] is the jump of the body
//! force. Where that restores the surface it is taken implicitly, which makes any step stable (Kaus, Mühlhaus
//! and May, 2010). On a body that sinks, it would be a drag that the other side does not cancel. So the share of
//! it that the other side should cancel is given back, for the last step's velocity.

use std::collections::BTreeMap;

use nalgebra::Vector3;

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
    beyond: Option<usize>,
    /// The fluids that it parts, the lesser first; `usize::MAX` is the void.
    phases: [usize; 2],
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
            let mut phases = [phase(cell), beyond.map_or(usize::MAX, phase)];
            phases.sort_unstable();
            let is_tense =
                named[side].is_some_and(|own| fluid.tension[own.label as usize].is_some());
            let is_wall = named[side].is_some_and(|own| fluid.is_closed(mesh, own));
            let moves = !is_wall && (is_tense || (beyond.is_some() && phases[0] != phases[1]));
            let facet = Facet { cell: cell as u32, side: (side % corners) as u8, label: 0 };
            (moves && beyond.is_none_or(|other| other > cell)).then_some(Self {
                facet,
                beyond,
                phases,
            })
        };
        (0..named.len()).filter_map(surface).collect()
    }
}

/// ∫ c (u·n)(v·n) with c = τ max(0, −[f]·n), on all degrees of freedom.
pub(crate) struct Buoyancy {
    pub(crate) matrix: Csr<f64>,
    /// The part that is given back.
    pub(crate) lagged: Csr<f64>,
    /// ∫ c on each surface.
    pub(crate) integrals: Vec<f64>,
}

impl Buoyancy {
    /// Nothing if no surface has a restoring weight.
    pub(crate) fn new(
        fluid: &Fluid,
        step: f64,
        space: &Space,
        surfaces: &[Surface],
    ) -> Result<Option<Self>> {
        let (mesh, dim) = (&*space.mesh, space.element.dim);
        let (element, axes) = (space.element.geometry().on_facet(), mesh.frame());
        let (mut entries, mut owners, mut integrals) = (Vec::new(), Vec::new(), Vec::new());
        // For each pair of fluids: ∫ c where the weight restores, and the same where it overturns.
        let mut totals = BTreeMap::<[usize; 2], [f64; 2]>::new();
        for surface in surfaces {
            let simplex = mesh.element_facet(&surface.facet, 2);
            let dofs = Vec::from_iter(space.facet_dofs(&surface.facet).map(|dof| dof as usize));
            let (mut block, mut integral) = (vec![0.0; dofs.len().pow(2)], 0.0);
            let total = totals.entry(surface.phases).or_default();
            for (at, weight) in quadrature::rule(dim - 1, 2) {
                let (point, normal) = (Vector3::from(simplex.curved_at(at)), simplex.normal_at(at));
                let force = |cell: usize| {
                    let inside = point.lerp(&mesh.simplex(cell).centre().into(), INSIDE);
                    let source = fluid.source[mesh.labels()[cell] as usize].as_ref();
                    source.map_or(0.0, |source| force_at(source, inside.into()).dot(&normal))
                };
                let jump = force(surface.facet.cell as usize) - surface.beyond.map_or(0.0, force);
                let c = -step * jump * weight * simplex.tangent_at(at).measure();
                if c <= 0.0 {
                    total[1] -= c;
                    continue;
                }
                integral += c;
                let values = element.values(at);
                let across = |k: usize| values[k / dim] * normal.dot(&axes[k % dim]);
                for (k, entry) in block.iter_mut().enumerate() {
                    *entry += c * (across(k / dofs.len()) * across(k % dofs.len()));
                }
            }
            total[0] += integral;
            integrals.push(integral);
            if integral > 0.0 {
                let entry = |(k, value)| (dofs[k / dofs.len()], dofs[k % dofs.len()], value);
                entries.extend(block.into_iter().enumerate().map(entry));
                owners.resize(entries.len(), surface.phases);
            }
        }
        if entries.is_empty() {
            return Ok(None);
        }
        let given_back = entries.iter().zip(owners).map(|(&(i, j, value), phases)| {
            let [restoring, overturning] = totals[&phases];
            (i, j, value * (overturning / restoring).min(1.0))
        });
        let size = space.points.len();
        let lagged = Csr::from_triplets(size, size, Vec::from_iter(given_back))?;
        Ok(Some(Self { matrix: Csr::from_triplets(size, size, entries)?, lagged, integrals }))
    }
}
