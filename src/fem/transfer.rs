//! Prolongation between Lagrange spaces: each fine node takes the coarse function's value there.

use rayon::prelude::*;

use super::Space;
use crate::linalg::Csr;
use crate::mesh::{Point, lattice};
use crate::scalar::Scalar;

/// From the unknowns of `coarse` to those of `fine`, whose mesh is the same or refined once.
/// A node that was moved onto a curve takes the value at the place that it came from.
pub(crate) fn prolongation<S: Scalar>(coarse: &Space, fine: &Space) -> Csr<S> {
    let children = fine.mesh.cell_count() / coarse.mesh.cell_count();
    let nodes = fine.element.nodes();
    // The coarse basis at each node of each child, which is the same in every cell.
    let weights: Vec<_> = lattice::cells(fine.element.dim, if children == 1 { 1 } else { 2 })
        .flat_map(|child| {
            nodes.iter().map(move |&[k, l]| {
                let site = std::array::from_fn(|i| child.corners[k][i] + child.corners[l][i]);
                coarse.element.values(&lattice::barycentric(site))
            })
        })
        .collect();
    let mut homes = vec![(0, 0); fine.points.len()];
    for cell in 0..fine.mesh.cell_count() {
        let (parent, first) = (cell / children, cell % children * nodes.len());
        for (local, &dof) in fine.cell_dofs(cell).iter().enumerate() {
            homes[dof as usize] = (parent as u32, (first + local) as u32);
        }
    }
    Csr::from_rows(fine.unknowns, coarse.unknowns, |i, row| {
        let (parent, node) = homes[i];
        for (&dof, &weight) in coarse.cell_dofs(parent as usize).iter().zip(&weights[node as usize])
        {
            if weight != 0.0 && (dof as usize) < coarse.unknowns {
                row.add(dof, S::from_real(weight));
            }
        }
    })
}

/// The values of a coarse function at the nodes of `fine`, each of whose cells lies in its parent.
pub(crate) fn interpolate<S: Scalar>(
    (coarse, values): (&Space, &[S]),
    fine: &Space,
    parents: &[u32],
) -> Vec<S> {
    let mut homes = vec![0; fine.points.len()];
    for (cell, &parent) in parents.iter().enumerate() {
        fine.cell_dofs(cell).iter().for_each(|&dof| homes[dof as usize] = parent as usize);
    }
    let value = |(&point, home): (&Point, usize)| {
        let weights = coarse.element.values(&coarse.mesh.simplex(home).barycentric(point));
        let terms = coarse.cell_dofs(home).iter().zip(weights);
        terms.fold(S::zero(), |sum, (&dof, weight)| sum + values[dof as usize].scaled(weight))
    };
    fine.points.par_iter().zip(homes).with_min_len(4096).map(value).collect()
}
