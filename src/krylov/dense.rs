//! The small dense problems of the block eigensolver.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef, Side};

use crate::error::{Error, Result};
use crate::report::{Failure, Report};

/// A direction of which less than this share is new would be mostly rounding.
const DEPENDENT: f64 = 1e-6;

/// The rising eigenvalues of a symmetric matrix, and its eigenvectors.
fn eigen(matrix: MatRef<f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    if matrix.nrows() == 0 {
        return Ok((Vec::new(), Mat::zeros(0, 0)));
    }
    let found =
        matrix.is_all_finite().then(|| matrix.self_adjoint_eigen(Side::Lower).ok()).flatten();
    let found = found.ok_or_else(|| Error::not_converged(Failure::NotFinite, Report::default()))?;
    Ok((found.S().column_vector().iter().copied().collect(), found.U().to_owned()))
}

/// The eigenvectors of a symmetric matrix. The first `width` are exact to the rounding of their own
/// eigenvalues, and not of the largest, because they come from a shifted inverse.
pub(super) fn lowest_first(matrix: MatRef<f64>, width: usize) -> Result<Mat<f64>> {
    let ((values, vectors), size) = (eigen(matrix)?, matrix.nrows());
    let (Some(&low), Some(&high)) = (values.first(), values.get(width.wrapping_sub(1))) else {
        return Ok(vectors);
    };
    let shift = (high - low).max(low.abs()) - low;
    let shifted =
        Mat::from_fn(size, size, |i, j| matrix[(i, j)] + if i == j { shift } else { 0.0 });
    let Ok(factors) = shifted.llt(Side::Lower) else { return Ok(vectors) };
    Ok(eigen(factors.inverse().as_ref())?.1.reverse_cols().to_owned())
}

/// From the inner products of all columns with the last few: the combinations of all that make those
/// orthonormal, if the others are. Also the least square that any kept of its own.
pub(super) fn orthonormalising(dots: MatRef<f64>) -> Result<(Mat<f64>, f64)> {
    let (earlier, own) = dots.split_at_row(dots.nrows() - dots.ncols());
    if own.diagonal().column_vector().iter().any(|&square| square < 0.0) {
        return Err(Error::setting("mass", "is not positive definite"));
    }
    let scales: Vec<_> = own
        .diagonal()
        .column_vector()
        .iter()
        .map(|&square| if square > 0.0 { square.sqrt().recip() } else { 0.0 })
        .collect();
    let rest = own - earlier.transpose() * earlier;
    let (squares, vectors) = eigen(
        Mat::from_fn(scales.len(), scales.len(), |i, j| rest[(i, j)] * scales[i] * scales[j])
            .as_ref(),
    )?;
    let first = squares.partition_point(|&square| square < DEPENDENT * DEPENDENT);
    let new = Mat::from_fn(scales.len(), squares.len() - first, |i, j| {
        scales[i] * vectors[(i, first + j)] / squares[first + j].sqrt()
    });
    let old = earlier * &new;
    let weights = Mat::from_fn(dots.nrows(), new.ncols(), |i, j| {
        i.checked_sub(old.nrows()).map_or_else(|| -old[(i, j)], |i| new[(i, j)])
    });
    Ok((weights, squares.get(first).copied().unwrap_or(1.0)))
}
