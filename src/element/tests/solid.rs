//! The kernels of solids against ∫ BᵀDB, with the B-matrices of the textbooks.

use nalgebra::{DMatrix, Matrix3, SMatrix, Vector3};
use proptest::prelude::*;

use super::{assert_close, plain_basis, plain_geometry, plain_rule, seeded, tetrahedra};
use crate::element::solid::{elastic, piezoelectric};
use crate::element::{Basis, Moduli, SolidElement, Square, with_element};
use crate::mesh::Simplex;

type Kernel<'a, N> = dyn Fn(&Matrix3<f64>) -> Square<f64, N> + 'a;

/// From the three displacements and the potential of a node to the six strains and ∇φ.
#[rustfmt::skip]
fn strains(gradient: Vector3<f64>) -> DMatrix<f64> {
    let [x, y, z] = gradient.into();
    DMatrix::from_row_slice(9, 4, &[
        x,   0.0, 0.0, 0.0,
        0.0, y,   0.0, 0.0,
        0.0, 0.0, z,   0.0,
        0.0, z,   y,   0.0,
        z,   0.0, x,   0.0,
        y,   x,   0.0, 0.0,
        0.0, 0.0, 0.0, x,
        0.0, 0.0, 0.0, y,
        0.0, 0.0, 0.0, z,
    ])
}

fn check<E: SolidElement>(
    element: Basis,
    corners: &[Vector3<f64>],
    moduli: &Moduli,
    material: &SMatrix<f64, 9, 9>,
) {
    let (simplex, size) = (Simplex::new(corners.iter().copied()), 4 * E::NODES.len());
    let (gradients, (plain_gradients, measure)) = (simplex.gradients(), plain_geometry(corners));
    let whole = |block: &Kernel<E::Nodes>| {
        let blocks = moduli.map(|row| row.map(|tensor| block(&tensor)));
        DMatrix::from_fn(size, size, |i, j| blocks[i % 4][j % 4][i / 4][j / 4])
    };
    let material = DMatrix::from_column_slice(9, 9, material.as_slice());
    let mut integral = DMatrix::zeros(size, size);
    for (at, weight) in plain_rule(element.dim) {
        let gradient = |&node| plain_basis(element.order, node, &at, &plain_gradients).1;
        let nodes: Vec<_> = E::NODES.iter().map(gradient).map(strains).collect();
        let b = DMatrix::from_fn(9, size, |row, dof| nodes[dof / 4][(row, dof % 4)]);
        let integrand = b.tr_mul(&(&material * &b)) * measure;
        assert_close(&whole(&|tensor| E::block_at(&at, tensor, &gradients, measure)), &integrand);
        integral += integrand * weight;
    }
    assert_close(&whole(&|tensor| E::block(tensor, &gradients, measure)), &integral);
}

fn part<const ROWS: usize, const COLUMNS: usize>(
    matrix: &SMatrix<f64, 9, 9>,
    [top, left]: [usize; 2],
) -> [[f64; COLUMNS]; ROWS] {
    std::array::from_fn(|i| std::array::from_fn(|j| matrix[(top + i, left + j)]))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn blocks_agree_with_the_textbook_matrices(
        corners in tetrahedra(),
        entries in prop::collection::vec(-1.0..1.0f64, 81),
    ) {
        // D = [c eᵀ; e −κ], with no symmetry of a crystal.
        let coupled = SMatrix::<f64, 9, 9>::from_fn(|i, j| entries[9 * i.min(j) + i.max(j)]);
        let uncoupled = SMatrix::from_fn(|i, j| if i.max(j) < 6 { coupled[(i, j)] } else { 0.0 });
        let stiffness = part(&coupled, [0, 0]);
        let crystal = piezoelectric(&stiffness, &part(&coupled, [6, 0]), &part(&-coupled, [6, 6]));
        for (moduli, material) in [(elastic(&stiffness), uncoupled), (crystal, coupled)] {
            for (dim, order) in [(1, 1), (1, 2), (2, 1), (2, 2), (3, 1), (3, 2)] {
                let element = Basis::lagrange(dim, order);
                with_element!(element, E => check::<E>(element, &corners[..=dim], &moduli, &material));
            }
        }
    }
}
