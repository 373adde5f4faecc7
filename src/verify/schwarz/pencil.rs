//! The largest eigenvalue of K x = λ S x, where S can be applied but not solved with.
//!
//! Lanczos's process would need that solve. Its locally optimal form takes the best of x, its last step and
//! its preconditioned residual, and converges as fast.

use nalgebra::DMatrix;

use super::spaces::{LANCZOS_STEPS, Vector};
use crate::linalg::vector;

/// It has settled when it rises by less than this share in `PATIENCE` steps.
const SETTLED: f64 = 1e-4;
const PATIENCE: usize = 8;

/// K x and S x
pub(super) type Images = [Vector; 2];

/// `precondition` stands for S⁻¹, and S must not be negative. Otherwise the result is NaN.
pub(super) fn largest(
    rows: usize,
    images: &dyn Fn(&Vector) -> Images,
    precondition: &dyn Fn(Vector) -> Vector,
) -> f64 {
    let (mut residual, mut values) = (Vector::zeros(rows), Vec::<f64>::new());
    vector::noise(residual.as_mut_slice());
    // x and its last step, each with its images.
    let mut basis = Vec::<[Vector; 3]>::new();
    while values.len() < LANCZOS_STEPS {
        let new = precondition(residual);
        let [k, s] = images(&new);
        basis.push([new, k, s]);
        let gram = |image: usize| {
            let lower = DMatrix::from_fn(basis.len(), basis.len(), |i, j| {
                if i < j { 0.0 } else { basis[i][0].dot(&basis[j][image]) }
            });
            DMatrix::from_fn(basis.len(), basis.len(), |i, j| lower[(i.max(j), i.min(j))])
        };
        let Some((value, shares)) = best(&gram(1), &gram(2)) else { return f64::NAN };
        let (mut x, mut step) = (basis.remove(0), basis.pop());
        for part in 0..3 {
            x[part] *= shares[0];
            if let Some(step) = &mut step {
                step[part] *= shares[shares.len() - 1];
                basis.iter().for_each(|last| step[part].axpy(shares[1], &last[part], 1.0));
                x[part] += &step[part];
            }
        }
        residual = x[1].clone();
        residual.axpy(-value, &x[2], 1.0);
        basis = [x].into_iter().chain(step).collect();
        values.push(value);
        if values
            .iter()
            .rev()
            .nth(PATIENCE)
            .is_some_and(|earlier| value - earlier <= SETTLED * value.abs())
        {
            break;
        }
    }
    values.into_iter().fold(0.0, f64::max)
}

/// The same for small matrices, with the eigenvector. Directions that depend on the others are left out.
fn best(k: &DMatrix<f64>, s: &DMatrix<f64>) -> Option<(f64, Vector)> {
    let scales = DMatrix::from_diagonal(
        &s.diagonal().map(|square| if square == 0.0 { 0.0 } else { square.sqrt().recip() }),
    );
    let unit = &scales * s * &scales;
    if !unit.iter().chain(k).all(|entry| entry.is_finite()) {
        return None;
    }
    let eigen = unit.symmetric_eigen();
    let roots =
        eigen.eigenvalues.map(|value| if value > 1e-8 { value.sqrt().recip() } else { 0.0 });
    let basis = scales * eigen.eigenvectors * DMatrix::from_diagonal(&roots);
    let eigen = (basis.transpose() * k * &basis).symmetric_eigen();
    // A direction that is left out has the eigenvalue 0.
    let kept = |j: &usize| eigen.eigenvectors.column(*j).component_mul(&roots).norm() > 0.1;
    let top = (0..roots.len())
        .filter(kept)
        .max_by(|&i, &j| eigen.eigenvalues[i].total_cmp(&eigen.eigenvalues[j]))
        .unwrap_or(0);
    Some((eigen.eigenvalues[top], basis * eigen.eigenvectors.column(top)))
}
