//! Prolongation between nested spaces: each fine degree of freedom measures the coarse function.
//!
//! Positions come from the refinement and not from the coordinates. So a node that was moved onto
//! a curve keeps the place that it came from, and the transfers commute with the gradient.

use super::Space;
use crate::element::sign;
use crate::linalg::Csr;
use crate::mesh::{Bisection, lattice};
use crate::scalar::Scalar;

/// A fine cell's parent, and the barycentric coordinates of its corners there.
type Descent<'a> = dyn Fn(usize) -> (usize, [[f64; 4]; 4]) + Sync + 'a;

/// From the unknowns of `coarse` to those of `fine`, whose mesh is the same or refined once.
/// From a hybrid space to the edges of its own mesh it is [G I], G being the discrete gradient.
pub(crate) fn prolongation<S: Scalar>(coarse: &Space, fine: &Space) -> Csr<S> {
    let count = fine.mesh.cell_count() / coarse.mesh.cell_count();
    let children = lattice::cells(fine.element.dim, if count == 1 { 1 } else { 2 });
    let children: Vec<_> = children.map(|child| child.corners.map(lattice::barycentric)).collect();
    let descent = |cell: usize| (cell / count, children[cell % count]);
    matrix([coarse, fine], [coarse.unknowns, fine.unknowns], &descent).into_scalar()
}

/// From all degrees of freedom of `coarse` to all of `fine`, which lives on the bisected mesh.
pub(crate) fn interpolation(coarse: &Space, fine: &Space, bisection: &Bisection) -> Csr<f64> {
    let descent = |cell: usize| {
        let (parent, vertices) = (bisection.parents[cell] as usize, fine.mesh.cell(cell));
        let at = |k: usize| bisection.barycentric(coarse.mesh.cell(parent), vertices[k]);
        (parent, std::array::from_fn(|k| at(k.min(vertices.len() - 1))))
    };
    matrix([coarse, fine], [coarse.points.len(), fine.points.len()], &descent)
}

fn matrix([coarse, fine]: [&Space; 2], [columns, rows]: [usize; 2], descent: &Descent) -> Csr<f64> {
    let mut homes = vec![(0, 0); fine.points.len()];
    for cell in 0..fine.mesh.cell_count() {
        for (local, &dof) in fine.cell_dofs(cell).iter().enumerate() {
            homes[dof as usize] = (cell as u32, local as u32);
        }
    }
    let width = fine.element.components();
    Csr::from_rows(rows, columns, |i, row| {
        let (cell, local) = (homes[i].0 as usize, homes[i].1 as usize);
        let ((parent, corners), node) = (descent(cell), local / width);
        let ends = fine.element.nodes()[node].map(|k| corners[k]);
        let (own, flips) = (sign(fine.flips(cell), node), coarse.flips(parent));
        let dofs = coarse.cell_dofs(parent)[local % width..].iter().step_by(width);
        for (k, (&dof, weight)) in
            dofs.zip(coarse.element.measured_by(fine.element, ends)).enumerate()
        {
            if weight != 0.0 && (dof as usize) < columns {
                row.add(dof, own * sign(flips, k) * weight);
            }
        }
    })
}
