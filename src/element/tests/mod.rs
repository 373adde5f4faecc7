//! The generated kernels against textbook basis functions and plain Gauss quadrature.

mod interior_penalty;
mod solid;

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Basis, EdgeElement, Element, curl_frame, metric, nedelec, quadrature, with_element};
use crate::mesh::Simplex;

/// Four-point Gauss rules in collapsed coordinates: exact to degree 5 on a tetrahedron.
fn plain_rule(dim: usize) -> Vec<([f64; 4], f64)> {
    let gauss = [-1.0, 1.0].into_iter().flat_map(|side: f64| {
        [-1.0, 1.0].map(|s: f64| {
            let x = (3.0 / 7.0 + s * 2.0 / 7.0 * 1.2f64.sqrt()).sqrt();
            ((1.0 + side * x) / 2.0, (18.0 - s * 30f64.sqrt()) / 72.0)
        })
    });
    (1..=dim).fold(vec![([1.0, 0.0, 0.0, 0.0], 1.0)], |rule, k| {
        let mut extended = Vec::new();
        for ((at, weight), (t, w)) in rule.iter().flat_map(|p| gauss.clone().map(move |g| (p, g))) {
            let mut at: [f64; 4] = at.map(|l| l * t);
            at[k] = 1.0 - t;
            extended.push((at, weight * w * k as f64 * t.powi(k as i32 - 1)));
        }
        extended
    })
}

/// The barycentric gradients and the measure, from the Gram matrix of the edges.
fn plain_geometry(corners: &[Vector3<f64>]) -> (Vec<Vector3<f64>>, f64) {
    let dim = corners.len() - 1;
    let edges = DMatrix::from_fn(3, dim, |i, k| corners[k + 1][i] - corners[0][i]);
    let gram = edges.tr_mul(&edges);
    let dual = &edges * gram.clone().try_inverse().unwrap();
    let mut gradients: Vec<_> =
        dual.column_iter().map(|c| Vector3::new(c[0], c[1], c[2])).collect();
    gradients.insert(0, -gradients.iter().sum::<Vector3<f64>>());
    (gradients, gram.determinant().sqrt() / (1..=dim).product::<usize>() as f64)
}

fn plain_basis(
    order: usize,
    [k, l]: [usize; 2],
    at: &[f64; 4],
    g: &[Vector3<f64>],
) -> (f64, Vector3<f64>) {
    match (order, k == l) {
        (1, _) => (at[k], g[k]),
        (_, true) => (at[k] * (2.0 * at[k] - 1.0), g[k] * (4.0 * at[k] - 1.0)),
        (_, false) => (4.0 * at[k] * at[l], (g[k] * at[l] + g[l] * at[k]) * 4.0),
    }
}

#[track_caller]
fn assert_close(found: &DMatrix<f64>, wanted: &DMatrix<f64>) {
    assert!((found - wanted).amax() <= 1e-10 * wanted.amax(), "{found} is not {wanted}");
}

fn seeded() -> ProptestConfig {
    ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), ..Default::default() }
}

/// The corners of a tetrahedron that is not nearly flat; its first triangle lies in any plane.
fn tetrahedra() -> impl Strategy<Value = [Vector3<f64>; 4]> {
    prop::array::uniform4(prop::array::uniform3(-1.0..1.0).prop_map(Vector3::from))
        .prop_filter("too flat", |&corners| Simplex::new(corners).quality() > 0.05)
}

fn check<E: Element>(element: Basis, corners: &[Vector3<f64>], a: Matrix3<f64>) {
    let (simplex, n) = (Simplex::new(corners.iter().copied()), E::NODES.len());
    let (gradients, measure) = plain_geometry(corners);
    let metric = metric(&simplex.gradients(), |g| a * g) * simplex.measure();
    let square = |kernel: super::Square<f64, E::Nodes>| DMatrix::from_fn(n, n, |i, j| kernel[i][j]);
    let close = |found: DMatrix<f64>, wanted: &DMatrix<f64>| {
        assert!(
            (&found - wanted).amax() <= 1e-10 * wanted.amax(),
            "{element:?}: {found} is not {wanted}"
        );
    };
    let (mut mass, mut stiffness, mut load) =
        (DMatrix::zeros(n, n), DMatrix::zeros(n, n), DMatrix::zeros(n, 1));
    for (at, weight) in plain_rule(element.dim) {
        let basis: Vec<_> = E::NODES
            .iter()
            .map(|&node| plain_basis(element.order, node, &at, &gradients))
            .collect();
        let values = DMatrix::from_fn(n, 1, |i, _| basis[i].0);
        let products = &values * values.transpose() * measure;
        let energies = DMatrix::from_fn(n, n, |i, j| basis[i].1.dot(&(a * basis[j].1)) * measure);
        close(square(E::mass_at(&at, measure)), &products);
        close(square(E::stiffness_at(&at, &metric)), &energies);
        close(DMatrix::from_column_slice(n, 1, &E::load_at(&at, 1.0)), &values);
        for (found, wanted) in element.gradients(&at, &simplex.gradients()).iter().zip(&basis) {
            assert!((found - wanted.1).norm() < 1e-9);
        }
        mass += products * weight;
        stiffness += energies * weight;
        load += values * (weight * measure);
    }
    close(square(E::mass(simplex.measure())), &mass);
    close(square(E::stiffness(&metric)), &stiffness);
    close(DMatrix::from_column_slice(n, 1, &E::load(simplex.measure())), &load);
    let complex = E::mass(Complex64::new(0.0, measure));
    close(DMatrix::from_fn(n, n, |i, j| complex[i][j].im), &mass);
}

fn check_edges<E: EdgeElement>(corners: &[Vector3<f64>], a: Matrix3<f64>) {
    let (simplex, (g, measure)) = (Simplex::new(corners.iter().copied()), plain_geometry(corners));
    let nodes = Basis::lagrange(simplex.dim(), 2).nodes();
    let (gradients, n, f) = (simplex.gradients(), nodes.len(), a.column(0));
    let (metric, frame) = (metric(&gradients, |g| a * g) * measure, curl_frame(&gradients));
    let pulls = gradients.map(|g| g.dot(&f) * measure);
    let close = |found: &dyn Fn(usize, usize) -> f64, wanted: &DMatrix<f64>| {
        assert_close(&DMatrix::from_fn(n, wanted.ncols(), found), wanted);
    };
    let (mut mass, mut load) = (DMatrix::zeros(n, n), DMatrix::zeros(n, 1));
    for (at, weight) in plain_rule(simplex.dim()) {
        let value = |&[k, l]: &[usize; 2]| if k == l { g[k] } else { g[l] * at[k] - g[k] * at[l] };
        let psi: Vec<_> = nodes.iter().map(value).collect();
        let products = DMatrix::from_fn(n, n, |i, j| psi[i].dot(&(a * psi[j])) * measure);
        let loads = DMatrix::from_fn(n, 1, |i, _| psi[i].dot(&f) * measure);
        close(&|i, j| E::mass_at(&at, &metric)[i][j], &products);
        close(&|i, _| E::load_at(&at, &pulls)[i], &loads);
        mass += products * weight;
        load += loads * weight;
    }
    close(&|i, j| E::mass(&metric)[i][j], &mass);
    close(&|i, _| E::load(&pulls)[i], &load);
    let curls: Vec<_> = nodes.iter().map(|&[k, l]| g[k].cross(&g[l]) * 2.0).collect();
    let stiffness = E::curl_curl(&Matrix3::from_fn(|k, l| frame[k].dot(&(a * frame[l]))));
    close(&|i, j| stiffness[i][j], &DMatrix::from_fn(n, n, |i, j| curls[i].dot(&(a * curls[j]))));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn kernels_agree_with_quadrature(
        corners in tetrahedra(),
        root in prop::array::uniform9(-1.0..1.0),
    ) {
        let root = Matrix3::from_column_slice(&root);
        for a in [Matrix3::identity() * 2.5, root * root.transpose() + Matrix3::identity()] {
            check_edges::<nedelec::EdgeTriangle>(&corners[..3], a);
            check_edges::<nedelec::EdgeTetrahedron>(&corners, a);
            for (dim, order) in [(1, 1), (1, 2), (2, 1), (2, 2), (3, 1), (3, 2)] {
                let element = Basis::lagrange(dim, order);
                with_element!(element, E => check::<E>(element, &corners[..=dim], a));
            }
        }
    }
}

#[test]
fn quadrature_rules_have_their_degrees() {
    for (dim, (order, degree)) in (1..=3).flat_map(|dim| [(1, 2), (2, 5)].map(|rule| (dim, rule))) {
        for power in 0..=degree {
            let slope = DVector::from_vec(vec![0.3, -1.1, 0.7, 1.9]);
            let integrate = |rule: &[([f64; 4], f64)]| -> f64 {
                rule.iter()
                    .map(|(at, w)| w * slope.dot(&DVector::from_row_slice(at)).powi(power))
                    .sum()
            };
            let error = integrate(quadrature::rule(dim, order)) - integrate(&plain_rule(dim));
            assert!(error.abs() < 1e-14, "dimension {dim}, degree {power}: {error}");
        }
    }
}
