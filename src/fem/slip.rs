//! The term ∫ p v·n on the walls along which a fluid slides.
//!
//! A velocity is tangent to a curved wall only at the nodes, so −∫ p div v keeps a trace of −∫ p v·n, and a
//! large pressure would drive a current along the wall. Adding the term cancels that trace. It is
//! consistent, since it vanishes for the exact velocity.

use super::Grid;
use super::hydrostatic::Hydrostatic;
use super::pressure::PressureSpace;
use crate::element::quadrature;
use crate::mesh::Facet;

#[derive(Default)]
pub(crate) struct Slip {
    /// Each with its degree of freedom of the velocity and its node of the pressure; sorted by the first.
    pub(crate) entries: Vec<(usize, usize, f64)>,
    /// −∫ e v·n for the pressure's hydrostatic enrichment e.
    pub(crate) load: Vec<(usize, f64)>,
}

/// A rule that is exact for a quadratic pressure on a quadratic facet: of degree 5 on a segment, and on
/// a triangle of degree 6, from Gauss's four points in each direction of a collapsed square.
fn facet_rule(dim: usize) -> Vec<([f64; 4], f64)> {
    if dim == 1 {
        return quadrature::rule(1, 2).to_vec();
    }
    let gauss =
        [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)].map(|(side, pair): (f64, f64)| {
            let offset = ((3.0 + 2.0 * pair * 1.2f64.sqrt()) / 7.0).sqrt();
            ((1.0 + side * offset) / 2.0, (18.0 - pair * 30f64.sqrt()) / 72.0)
        });
    let row = |(s, outer): (f64, f64)| {
        gauss.map(|(t, inner)| {
            ([s, (1.0 - s) * t, (1.0 - s) * (1.0 - t), 0.0], 2.0 * (1.0 - s) * outer * inner)
        })
    };
    gauss.map(row).concat()
}

impl Slip {
    /// `walls` has a wall inside the fluid once from each side.
    pub(crate) fn new(
        grid: &dyn Grid,
        pressure: &PressureSpace,
        hydrostatic: &Hydrostatic,
        walls: &[Facet],
    ) -> Self {
        let (mesh, subdivision, dim) = (grid.mesh(), &pressure.subdivision, pressure.dim());
        let (element, axes) = (subdivision.element.on_facet(), mesh.frame());
        let rule = facet_rule(dim - 1);
        let (mut slip, mut dofs) = (Self::default(), Vec::new());
        for facet in walls {
            let (cell, side) = (facet.cell as usize, usize::from(facet.side));
            let (points, is_bent) = (grid.lattice_points(cell), grid.is_bent(cell));
            grid.lattice_dofs(cell, &mut dofs);
            for small in subdivision.sides[side].iter().map(|side| &side.facet) {
                let simplex = subdivision
                    .simplex(small, dim - 1, &points, is_bent)
                    .on_side(&mesh.simplex(cell), side);
                let enrichment = hydrostatic.enrichment(mesh.labels()[cell] as usize, &simplex);
                // For each degree of freedom: the integrals with the corners' functions, and last with e.
                let mut sums = vec![[0.0; 4]; small.nodes.len() * dim];
                for (at, weight) in &rule {
                    let area = simplex.normal_at(at) * (weight * simplex.tangent_at(at).measure());
                    let values = element.values(at);
                    let e = enrichment.iter().flatten().zip(values).map(|(a, b)| a * b).sum();
                    for (k, sums) in sums.iter_mut().enumerate() {
                        let flux = values[k / dim] * area.dot(&axes[k % dim]);
                        sums.iter_mut()
                            .zip([at[0], at[1], at[2], e])
                            .for_each(|(sum, p)| *sum += p * flux);
                    }
                }
                for (k, sums) in sums.into_iter().enumerate() {
                    let dof = dofs[small.nodes[k / dim] * dim + k % dim] as usize;
                    for (site, sum) in small.corners[..dim].iter().zip(sums) {
                        slip.entries.push((dof, pressure.node(dofs[site * dim], cell), sum));
                    }
                    slip.load.extend(enrichment.map(|_| (dof, -sums[3])));
                }
            }
        }
        slip.entries.sort_by_key(|entry| entry.0);
        slip
    }

    /// The entries of one degree of freedom.
    pub(crate) fn row(&self, dof: usize) -> impl Iterator<Item = (u32, f64)> {
        let own = &self.entries[self.entries.partition_point(|entry| entry.0 < dof)..];
        own.iter().take_while(move |entry| entry.0 == dof).map(|entry| (entry.1 as u32, entry.2))
    }
}
