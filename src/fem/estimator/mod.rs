//! Residual error estimators: η_T² for each cell, weighted so that their sum follows the energy norm.

mod curl;
mod second_order;

use crate::element::quadrature;
use crate::error::Result;
use crate::mesh::{Mesh, Neighbours, Simplex};
use crate::scalar::Scalar;

pub(crate) use curl::estimate as curl;

fn size(simplex: &Simplex) -> f64 {
    if simplex.dim() == 2 { simplex.measure().sqrt() } else { simplex.measure().cbrt() }
}

fn ratio(square: f64, stiffness: f64) -> f64 {
    if square == 0.0 { 0.0 } else { square / stiffness }
}

/// The mean of |v|² over a simplex, for a linear v with these values at the corners.
fn mean_square<S: Scalar>(values: &[S]) -> f64 {
    let square = |value: S| value.re() * value.re() + value.im() * value.im();
    let (sum, squares) =
        values.iter().fold((S::zero(), 0.0), |(sum, squares), &v| (sum + v, squares + square(v)));
    (square(sum) + squares) / (values.len() * (values.len() + 1)) as f64
}

/// The corner values of the linear field through samples at the points of the lowest rule. These
/// lie inside, so a datum may jump on the simplex's boundary.
fn linear_fit<S: Scalar, const N: usize>(
    dim: usize,
    mut sample: impl FnMut(&[f64; 4]) -> Result<[S; N]>,
) -> Result<[[S; N]; 4]> {
    let (corners, mut at_corners) = (dim + 1, [[S::zero(); N]; 4]);
    for (at, _) in quadrature::rule(dim, 1) {
        // Each point lies on the line from the centre to one corner.
        let (value, far) = (sample(at)?, at[..corners].iter().copied().fold(1.0, f64::min));
        for (corner, lambda) in at_corners.iter_mut().zip(&at[..corners]) {
            let weight = (f64::from(*lambda > 1.001 * far) - far) / (1.0 - corners as f64 * far);
            (0..N).for_each(|i| corner[i] += value[i].scaled(weight));
        }
    }
    Ok(at_corners)
}

/// For each side of each cell, whether it is one of the mesh's listed facets.
fn listed_sides(mesh: &Mesh, neighbours: &Neighbours) -> Vec<bool> {
    let corners = mesh.dim() + 1;
    let mut is_listed = vec![false; corners * mesh.cell_count()];
    for facet in mesh.facets() {
        let side = facet.cell as usize * corners + usize::from(facet.side);
        is_listed[side] = true;
        neighbours.across(side).into_iter().for_each(|other| is_listed[other] = true);
    }
    is_listed
}
