//! Finds where a quadratic map turns a cell inside out.
//!
//! The Jacobian is linear in λ, so its determinant is a polynomial of degree d. That lies above the
//! least of its Bernstein coefficients, and equals them at the corners. Subdivision closes the gap
//! (Johnen, Remacle and Geuzaine, J. Comput. Phys. 233, 2013).

use nalgebra::Vector3;

use super::{Point, Simplex, lattice};

/// A determinant may be this far below zero, relative to the straight cell's. It is zero at the tip
/// of a quarter-point element, which is valid.
const SLACK: f64 = 1e-6;
/// Each subdivision shrinks the gap by four, so this many bring it near the slack.
const DEPTH: usize = 8;

/// A place where a bent cell's orientation is not that of its corners.
pub(super) fn find(cell: &Simplex, normal: &Vector3<f64>) -> Option<Point> {
    cell.sags()?;
    let whole = std::array::from_fn(|k| std::array::from_fn(|l| f64::from(k == l)));
    search(cell, normal, &whole, DEPTH).map(|lambda| {
        let place = cell.curved_at(&lambda);
        // A declared shape may have no nearest point to an edge's middle.
        if place.iter().all(|x| x.is_finite()) { place } else { cell.at(&lambda) }
    })
}

/// Searches the part of the cell that has these corners.
fn search(
    cell: &Simplex,
    normal: &Vector3<f64>,
    part: &[[f64; 4]; 4],
    depth: usize,
) -> Option<[f64; 4]> {
    let (dim, straight) = (cell.dim(), cell.signed_measure(normal));
    let tangents = part.map(|corner| cell.tangent_at(&corner).at_origin());
    // The determinant whose columns come from the Jacobians at three corners of the part.
    let mixed = |from: [usize; 3]| {
        let columns = (0..dim).map(|k| tangents[from[k]].corners()[k + 1]);
        Simplex::new([Vector3::zeros()].into_iter().chain(columns)).signed_measure(normal)
            / straight
    };
    let is_valid = |ratio: f64| ratio >= -SLACK;
    if let Some(corner) = (0..=dim).find(|&k| !is_valid(mixed([k; 3]))) {
        return Some(part[corner]);
    }
    let coefficient = |site: lattice::Site| {
        let mut corners = (0..4).flat_map(|k| std::iter::repeat_n(k, site[k] as usize));
        let from: [usize; 3] = std::array::from_fn(|_| corners.next().unwrap_or(0));
        let orders = lattice::permutations(dim);
        orders.iter().map(|order| mixed(order.map(|k| from[k]))).sum::<f64>() / orders.len() as f64
    };
    if depth == 0 || lattice::sites(dim, dim as i32).map(coefficient).all(is_valid) {
        return None;
    }
    lattice::cells(dim, 2).find_map(|child| {
        let ends = child.corners.map(lattice::between);
        let corners = ends.map(|[k, l]| std::array::from_fn(|i| (part[k][i] + part[l][i]) / 2.0));
        search(cell, normal, &corners, depth - 1)
    })
}
