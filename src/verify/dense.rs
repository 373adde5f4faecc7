//! Dense algebra for measuring constants on small hierarchies.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::error::{Error, Result};
use crate::linalg::{Arena, Operator, Workspace};
use crate::multigrid::Smoother;

pub(super) type Dense = DMatrix<f64>;

/// The matrix whose column j is what `apply` makes of the unit vector j.
fn by_columns(
    shape: (usize, usize),
    bytes: usize,
    apply: impl Fn(&[f64], &mut [f64], &mut Workspace),
) -> Result<Dense> {
    let (mut matrix, mut unit, mut arena) =
        (Dense::zeros(shape.0, shape.1), vec![0.0; shape.1], Arena::new(bytes)?);
    for (j, mut column) in matrix.column_iter_mut().enumerate() {
        unit[j] = 1.0;
        apply(&unit, column.as_mut_slice(), arena.workspace());
        unit[j] = 0.0;
    }
    Ok(matrix)
}

pub(super) fn of(operator: &dyn Operator<f64>) -> Result<Dense> {
    by_columns((operator.rows(), operator.columns()), operator.workspace(), |x, y, work| {
        operator.apply(x, y, work)
    })
}

/// K: what the smoothing after the coarse correction does to an error.
pub(super) fn error_operator(smoother: &dyn Smoother<f64>, rows: usize) -> Result<Dense> {
    let zero = vec![0.0; rows];
    by_columns((rows, rows), smoother.workspace(), |error, smoothed, work| {
        smoothed.copy_from_slice(error);
        smoother.postsmooth(&zero, smoothed, work);
    })
}

/// R: what that smoothing makes of a right-hand side, from zero.
pub(super) fn approximate_inverse(smoother: &dyn Smoother<f64>, rows: usize) -> Result<Dense> {
    by_columns((rows, rows), smoother.workspace(), |b, x, work| smoother.postsmooth(b, x, work))
}

/// Pᵀ A P
pub(super) fn restricted(a: &Dense, p: &Dense) -> Dense {
    p.transpose() * (a * p)
}

/// A symmetric positive definite matrix, factorised as L Lᵀ.
pub(super) struct Definite(Dense);

/// faer's blocked kernels are many times as fast as nalgebra's.
fn view(matrix: &mut Dense) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

impl Definite {
    /// Takes the symmetric part of `matrix`; `what` names it if that is not definite.
    pub(super) fn new(matrix: &Dense, what: &str) -> Result<Self> {
        let (mut factor, (exact, usual)) =
            ((matrix + matrix.transpose()) / 2.0, Default::default());
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(factor.nrows(), Par::Seq, usual));
        let outcome = cholesky_in_place(
            view(&mut factor),
            exact,
            Par::Seq,
            MemStack::new(&mut scratch),
            usual,
        );
        outcome.map(|_| Self(factor)).map_err(|_| Error::NotDefinite(what.into()))
    }

    fn lower(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(self.0.as_slice(), self.0.nrows(), self.0.ncols())
    }

    pub(super) fn solve(&self, b: &Dense) -> Dense {
        let mut x = self.half_solve(b);
        solve_upper_triangular_in_place(self.lower().transpose(), view(&mut x), Par::Seq);
        x
    }

    /// L⁻¹ B
    pub(super) fn half_solve(&self, b: &Dense) -> Dense {
        let mut x = b.clone();
        solve_lower_triangular_in_place(self.lower(), view(&mut x), Par::Seq);
        x
    }

    /// The least and the largest value of xᵀBx over this matrix's own quadratic form.
    pub(super) fn range_of(&self, b: &Dense) -> (f64, f64) {
        eigenvalue_range(&self.half_solve(&self.half_solve(b).transpose()))
    }
}

/// The extreme eigenvalues of a matrix's symmetric part; NaN unless all entries are finite.
pub(super) fn eigenvalue_range(matrix: &Dense) -> (f64, f64) {
    if matrix.is_empty() {
        return (0.0, 0.0);
    } else if !matrix.iter().all(|entry| entry.is_finite()) {
        return (f64::NAN, f64::NAN);
    }
    let values = ((matrix + matrix.transpose()) / 2.0).symmetric_eigenvalues();
    (values.min(), values.max())
}

/// The largest singular value.
pub(super) fn norm(matrix: &Dense) -> f64 {
    let transposed = matrix.transpose();
    let gram =
        if matrix.nrows() < matrix.ncols() { matrix * transposed } else { transposed * matrix };
    eigenvalue_range(&gram).1.sqrt()
}
