//! The Hessian and jump kernels against the textbook basis and Gauss quadrature.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use proptest::prelude::*;

use super::{assert_close, plain_basis, plain_geometry, plain_rule, seeded, tetrahedra};
use crate::element::interior_penalty::{PLACES, hessian, inner_edge, outer_edge};
use crate::element::{Basis, metric};
use crate::mesh::Simplex;

type Triangle = [Vector3<f64>; 3];

fn nodes() -> &'static [[usize; 2]] {
    Basis::lagrange(2, 2).nodes()
}

/// Gradients are linear, so a difference along each axis gives a column exactly.
fn plain_hessian(node: [usize; 2], at: &[f64; 4], g: &[Vector3<f64>]) -> Matrix3<f64> {
    Matrix3::from_columns(&[0, 1, 2].map(|axis| {
        let moved = std::array::from_fn(|k| at[k] + g.get(k).map_or(0.0, |g| g[axis]));
        plain_basis(2, node, &moved, g).1 - plain_basis(2, node, at, g).1
    }))
}

/// The unit normal that leaves a triangle through the edge between its first two corners.
fn outward([a, b, c]: &Triangle) -> Vector3<f64> {
    (b - a).cross(&(b - a).cross(&(c - a))).normalize()
}

fn slopes(triangle: &Triangle) -> [f64; 3] {
    let gradients = Simplex::new(*triangle).gradients();
    [0, 1, 2].map(|k| gradients[k].dot(&outward(triangle)))
}

/// The mean over the edge of σ[∂ₙu][∂ₙv] − {∂ₙₙu}[∂ₙv] − {∂ₙₙv}[∂ₙu].
fn plain_edge(triangles: &[Triangle], weights: &[f64], penalty: f64) -> DMatrix<f64> {
    let size = 3 + 3 * triangles.len();
    let mut sum = DMatrix::zeros(size, size);
    for (at, weight) in plain_rule(1) {
        let (mut jump, mut average) = (DVector::<f64>::zeros(size), DVector::<f64>::zeros(size));
        for (side, triangle) in triangles.iter().enumerate() {
            let (g, n) = (plain_geometry(triangle).0, outward(triangle));
            for (&node, place) in nodes().iter().zip(PLACES[side]) {
                jump[place] += plain_basis(2, node, &at, &g).1.dot(&n);
                average[place] += weights[side] * n.dot(&(plain_hessian(node, &at, &g) * n));
            }
        }
        let consistency = &average * jump.transpose();
        sum +=
            (&jump * jump.transpose() * penalty - consistency.transpose() - consistency) * weight;
    }
    sum
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_hessian_kernel_agrees_with_quadrature(corners in tetrahedra(), bending in 0.1..10.0f64) {
        let (g, area) = plain_geometry(&corners[..3]);
        let mut wanted = DMatrix::zeros(6, 6);
        for (at, weight) in plain_rule(2) {
            let second: Vec<_> = nodes().iter().map(|&node| plain_hessian(node, &at, &g)).collect();
            wanted += DMatrix::from_fn(6, 6, |i, j| second[i].dot(&second[j])) * (bending * area * weight);
        }
        let simplex = Simplex::new(corners[..3].iter().copied());
        let found = hessian(&metric(&simplex.gradients(), |g| g), bending * simplex.measure());
        assert_close(&DMatrix::from_fn(6, 6, |i, j| found[i][j]), &wanted);
    }

    #[test]
    fn the_jump_kernels_agree_with_quadrature(
        [a, b, c, _] in tetrahedra(),
        (along, away) in (-0.5..1.5f64, 0.2..2.0f64),
        weights in prop::array::uniform2(0.1..2.0f64),
        penalty in 0.0..10.0f64,
    ) {
        let triangles = [[a, b, c], [a, b, a + (b - a) * along - (c - a) * away]];
        let slopes = triangles.each_ref().map(slopes);
        let outer = outer_edge(&[slopes[0]], &[weights[0]], penalty);
        let wanted = plain_edge(&triangles[..1], &weights, penalty);
        assert_close(&DMatrix::from_fn(6, 6, |i, j| outer[i][j]), &wanted);
        let inner = inner_edge(&slopes, &weights, penalty);
        let wanted = plain_edge(&triangles, &weights, penalty);
        assert_close(&DMatrix::from_fn(9, 9, |i, j| inner[i][j]), &wanted);
    }
}

#[test]
fn two_triangles_share_the_places_of_their_common_nodes_and_no_others() {
    for (i, first) in nodes().iter().enumerate() {
        for (j, &place) in PLACES[1].iter().enumerate() {
            assert_eq!(PLACES[0][i] == place, i == j && !first.contains(&2));
        }
    }
}
