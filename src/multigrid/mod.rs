//! One multigrid cycle over injected operators, smoothers, transfers and a coarsest solver.
//! Nothing here knows about meshes.

mod aggregation;
mod blocks;
mod classical;
mod cycle;
mod gauss_seidel;
mod local;
mod polynomial;
mod preconditioned;
mod scaling;

use crate::error::{Error, Result};
use crate::linalg::Workspace;
use crate::scalar::Scalar;

pub use cycle::{Cycle, Level, Multigrid};
pub use gauss_seidel::{GaussSeidel, Sweep};
pub use polynomial::Polynomial;
pub use preconditioned::Preconditioned;

pub(crate) use aggregation::{NearKernel, coarsen};
pub(crate) use blocks::Blocks;
pub(crate) use classical::{interpolation, is_directional};
pub(crate) use local::{LocalLevel, LocalMultigrid};
pub(crate) use polynomial::chebyshev_steps;
pub(crate) use scaling::{Bands, Chunks, Scaling};

/// What `x` holds on entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// Nothing: take it as zero, and overwrite it.
    Zero,
    /// An approximation to improve.
    Guess,
}

/// Damps the oscillatory part of the error in A x = b.
pub trait Smoother<S: Scalar>: Send + Sync {
    /// Smooths before the coarse correction.
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, work: &mut Workspace);

    /// Smooths after the coarse correction. For a symmetric cycle, which CG needs, this must be
    /// the adjoint of [`presmooth`](Self::presmooth); the default suits a self-adjoint smoother.
    fn postsmooth(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        self.presmooth(b, x, Start::Guess, work);
    }

    /// The bytes of workspace that either method takes.
    fn workspace(&self) -> usize {
        0
    }
}

/// Replaces each entry of a diagonal by its reciprocal. An infinite one leaves its row unsmoothed.
fn invert<S: Scalar>(mut diagonal: Vec<S>) -> Result<Vec<S>> {
    let is_unusable = |d: S| !(d.modulus().is_normal() || d.re() == f64::INFINITY);
    let faults = crate::linalg::vector::sum(&diagonal, &diagonal, |d, _| f32::from(is_unusable(d)));
    if let Some(row) =
        (faults > 0.0).then(|| diagonal.iter().position(|&d| is_unusable(d))).flatten()
    {
        return Err(Error::NotDefinite(format!("row {row} has the diagonal {}", diagonal[row])));
    }
    crate::linalg::vector::map(&mut diagonal, |d| {
        if d.re().is_finite() { S::one() / d } else { S::zero() }
    });
    Ok(diagonal)
}
