//! Estimates of the extreme eigenvalues of B A, by the Lanczos process in the inner product of B⁻¹.

use nalgebra::DMatrix;

use crate::error::{Error, Result};
use crate::linalg::{Arena, Constants, Operator, Workspace, parallel, vector};
use crate::scalar::Scalar;

/// The extreme Ritz values. They lie inside the spectrum and move outwards with more steps.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// An upper bound on the smallest eigenvalue.
    pub smallest: f64,
    /// A lower bound on the largest eigenvalue.
    pub largest: f64,
}

/// Runs at most `steps` steps on B A from a fixed random vector. `a` must be Hermitian, and the
/// `preconditioner` B Hermitian and positive definite.
pub fn extreme_eigenvalues<S: Scalar>(
    a: &dyn Operator<S>,
    preconditioner: &dyn Operator<S>,
    steps: usize,
) -> Result<Spectrum> {
    on_quotient(a, preconditioner, &Constants::default(), steps)
}

/// The same, leaving out a kernel. Rounding errors grow along it unless each step removes them.
pub(crate) fn on_quotient<S: Scalar>(
    a: &dyn Operator<S>,
    preconditioner: &dyn Operator<S>,
    kernel: &Constants,
    steps: usize,
) -> Result<Spectrum> {
    let n = a.rows();
    Error::require("spectrum", a.distribution().network().is_none(), || {
        "is not distributed yet".into()
    })?;
    Error::check_length("preconditioner", preconditioner.rows(), n)?;
    let inner = a.fused_workspace().max(preconditioner.workspace());
    let mut arena = Arena::new(3 * Workspace::bytes_for::<S>(n) + inner)?;
    let (diagonal, beside) = parallel::in_pool(|| {
        tridiagonalise(a, preconditioner, kernel, steps.min(n), arena.workspace())
    })?;
    let size = diagonal.len();
    let tridiagonal = DMatrix::from_fn(size, size, |i, j| match i.abs_diff(j) {
        0 => diagonal[i],
        1 => beside[i.max(j)],
        _ => 0.0,
    });
    if size == 0 {
        return Ok(Spectrum { smallest: 1.0, largest: 1.0 });
    }
    let values = tridiagonal.symmetric_eigenvalues();
    Ok(Spectrum { smallest: values.min(), largest: values.max() })
}

/// The αⱼ and βⱼ of βⱼ₊₁ vⱼ₊₁ = A B vⱼ − αⱼ vⱼ − βⱼ vⱼ₋₁, where vᵢ·B vⱼ = δᵢⱼ.
fn tridiagonalise<S: Scalar>(
    a: &dyn Operator<S>,
    preconditioner: &dyn Operator<S>,
    kernel: &Constants,
    steps: usize,
    work: &mut Workspace,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (mut v, work) = work.take::<S>(a.rows());
    let (mut previous, work) = work.take::<S>(a.rows());
    let (z, work) = work.take::<S>(a.rows());
    vector::noise(v);
    vector::clear(previous);
    let (mut alphas, mut betas) = (Vec::<f64>::new(), Vec::new());
    for _ in 0..steps {
        kernel.project(v);
        preconditioner.apply(v, z, work);
        kernel.project(z);
        let square = vector::dot(v, z).re();
        let negligible = alphas.last().map_or(0.0, |alpha| 100.0 * S::EPSILON * alpha * alpha);
        if square.abs() <= negligible {
            break;
        } else if !(square > 0.0 && square.is_finite()) {
            return Err(Error::NotDefinite("the Lanczos process met a negative energy".into()));
        }
        let beta = square.sqrt();
        vector::map(v, |v| v.scaled(beta.recip()));
        vector::map(z, |z| z.scaled(beta.recip()));
        let recur = |_, product: &[S], previous: &mut [S]| {
            vector::update_piece(previous, product, |old, product| product - old.scaled(beta));
        };
        a.apply_fused(z, previous, &recur, work);
        let alpha = vector::dot(z, previous).re();
        if !alpha.is_finite() {
            return Err(Error::NotDefinite("the Lanczos process overflowed".into()));
        }
        vector::update(previous, v, |next, v| next - v.scaled(alpha));
        std::mem::swap(&mut v, &mut previous);
        alphas.push(alpha);
        betas.push(beta);
    }
    Ok((alphas, betas))
}
