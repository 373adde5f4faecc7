//! Linear maps. Matrices, stencils, transfers, direct solves and cycles are all one trait, so
//! any of them can stand where another does.

use std::sync::Arc;

use super::parallel::{GRAIN, for_pieces};
use super::{Distribution, Workspace, vector};
use crate::scalar::Scalar;

/// Receives a piece of a product while it is in cache: the index of its first entry, the piece,
/// and the matching piece of the output.
pub type Combine<'a, S> = dyn Fn(usize, &[S], &mut [S]) + Sync + 'a;

/// A linear map from `columns` values to `rows` values.
///
/// Only [`rows`](Self::rows) and [`apply`](Self::apply) must be written. Slices have exactly the
/// operator's sizes, and `work` has at least the bytes that the operator declares.
pub trait Operator<S: Scalar>: Send + Sync {
    /// The length of the output.
    fn rows(&self) -> usize;

    /// The length of the input.
    fn columns(&self) -> usize {
        self.rows()
    }

    /// y ← A x. The old content of `y` is ignored.
    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace);

    /// The bytes of workspace that [`apply`](Self::apply) takes.
    fn workspace(&self) -> usize {
        0
    }

    /// Passes A x to `combine`, piece by piece, which updates `y`. An operator that overrides
    /// this lets residuals and smoothers run in one pass over memory.
    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, work: &mut Workspace) {
        let (product, work) = work.take(self.rows());
        self.apply(x, product, work);
        for_pieces(GRAIN, y, |piece, y| combine(piece.start, &product[piece], y));
    }

    /// The bytes of workspace that [`apply_fused`](Self::apply_fused) takes; never less than
    /// [`workspace`](Self::workspace).
    fn fused_workspace(&self) -> usize {
        Workspace::bytes_for::<S>(self.rows()) + self.workspace()
    }

    /// yᵢ ← Σⱼ |aᵢⱼ|, or a close bound on it, and `true`; or `false` if that is not known.
    /// With it a solver can tell when rounding, and not the method, limits the residual.
    fn row_magnitudes(&self, _y: &mut [S], _work: &mut Workspace) -> bool {
        false
    }

    /// How its vectors lie on several ranks, which decides their inner product; by default on one.
    fn distribution(&self) -> Distribution<'_> {
        Distribution::default()
    }
}

/// An operator that needs no second vector to change x by its own product.
pub(crate) trait InPlace<S: Scalar>: Operator<S> {
    /// Passes A x to `combine`, piece by piece, which updates x.
    fn update(&self, x: &mut [S], combine: &Combine<S>, work: &mut Workspace);
}

/// A diagonal matrix.
pub(crate) struct Diagonal<S>(pub(crate) Vec<S>);

impl<S: Scalar> Operator<S> for Diagonal<S> {
    fn rows(&self) -> usize {
        self.0.len()
    }

    fn apply(&self, x: &[S], y: &mut [S], _: &mut Workspace) {
        for_pieces(GRAIN, y, |piece, y| {
            vector::set_piece(y, (&x[piece.clone()], &self.0[piece]), |x, d| d * x);
        });
    }
}

/// P B Pᵀ: an operator B of another space, reached through a pair of transfers.
pub(crate) struct Through<S> {
    pub(crate) inner: Arc<dyn Operator<S>>,
    /// From the inner operator, and to it: mostly P and Pᵀ.
    pub(crate) transfers: [Arc<dyn Operator<S>>; 2],
}

impl<S: Scalar> Operator<S> for Through<S> {
    fn rows(&self) -> usize {
        self.transfers[0].rows()
    }

    fn columns(&self) -> usize {
        self.transfers[1].columns()
    }

    fn workspace(&self) -> usize {
        let parts = self.transfers.iter().chain([&self.inner]).map(|part| part.workspace());
        2 * Workspace::bytes_for::<S>(self.inner.rows()) + parts.max().unwrap_or(0)
    }

    fn apply(&self, r: &[S], z: &mut [S], work: &mut Workspace) {
        let ([input, output], work) = work.take_each(self.inner.rows());
        self.transfers[1].apply(r, input, work);
        self.inner.apply(input, output, work);
        self.transfers[0].apply(output, z, work);
    }
}

/// r ← b − A x
pub(crate) fn residual<S: Scalar>(
    a: &dyn Operator<S>,
    (b, x): (&[S], &[S]),
    r: &mut [S],
    work: &mut Workspace,
) {
    let subtract = |start: usize, product: &[S], r: &mut [S]| {
        vector::set_piece(r, (&b[start..], product), |b, product| b - product);
    };
    a.apply_fused(x, r, &subtract, work);
}
