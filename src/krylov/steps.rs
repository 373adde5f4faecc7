//! A few steps of a flexible minimal residual method (GCR), as a preconditioner in its own right.

use std::sync::Arc;

use crate::linalg::{Distribution, Operator, Workspace, vector};
use crate::scalar::Scalar;

const MOST_STEPS: usize = 16;

/// It is not linear, so what it serves must be flexible too. It tests nothing and cannot fail.
pub(crate) struct Steps<S> {
    pub(crate) operator: Arc<dyn Operator<S>>,
    pub(crate) preconditioner: Arc<dyn Operator<S>>,
    /// At most [`MOST_STEPS`].
    pub(crate) count: usize,
}

impl<S: Scalar> Operator<S> for Steps<S> {
    fn rows(&self) -> usize {
        self.operator.rows()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.operator.distribution()
    }

    fn workspace(&self) -> usize {
        let bytes = |vectors: usize| Workspace::bytes_for::<S>(vectors * self.rows());
        2 * bytes(self.count) + self.preconditioner.workspace().max(self.operator.workspace())
    }

    fn apply(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        let (n, ranks) = (x.len(), self.distribution());
        let ([directions, images], work) = work.take_each::<S, 2>(self.count * n);
        // A zⱼ = Σᵢ hᵢⱼ wᵢ, where the w are orthogonal and hⱼⱼ = 1. Until the end, x holds the residual.
        let (mut h, mut squares, mut shares) =
            ([[S::zero(); MOST_STEPS]; MOST_STEPS], [0.0; MOST_STEPS], [S::zero(); MOST_STEPS]);
        vector::copy(x, b);
        for j in 0..self.count {
            let (z, (known, w)) =
                (&mut directions[j * n..][..n], images[..(j + 1) * n].split_at_mut(j * n));
            self.preconditioner.apply(x, z, work);
            self.operator.apply(z, w, work);
            let along = |v: &[S], square: f64, w: &[S]| {
                if square > 0.0 { ranks.dot(v, w).scaled(square.recip()) } else { S::zero() }
            };
            for (i, v) in (0..j).map(|i| (i, &known[i * n..][..n])) {
                let overlap = along(v, squares[i], w);
                vector::update(w, v, |w, v| w - overlap * v);
                h[i][j] = overlap;
            }
            squares[j] = ranks.dot(w, w).re();
            let share = along(w, squares[j], x);
            if j + 1 < self.count {
                vector::update(x, w, |r, w| r - share * w);
            }
            shares[j] = share;
        }
        for (j, z) in directions.chunks(n.max(1)).enumerate().rev() {
            let (share, is_first) = (shares[j], j + 1 == self.count);
            (0..j).for_each(|i| shares[i] -= h[i][j] * share);
            vector::update(x, z, |x, z| if is_first { share * z } else { x + share * z });
        }
    }
}
