//! A preconditioner that runs in single precision under a double-precision solver.

use std::sync::Arc;

use super::{Operator, Workspace, vector};
use crate::scalar::Scalar;

/// `factor` times an operator that works in the single precision `T`. Each input is scaled to a largest entry of 1
/// on the way in, so no unit of the problem can overflow it.
pub(crate) struct InSingle<T> {
    inner: Arc<dyn Operator<T>>,
    factor: f64,
    /// From the inner operator and to it, if that numbers its rows otherwise, and has no fewer.
    transfers: Option<[Arc<dyn Operator<T>>; 2]>,
}

impl<T: Scalar> InSingle<T> {
    pub(crate) fn new(inner: Arc<dyn Operator<T>>, factor: f64) -> Self {
        Self { inner, factor, transfers: None }
    }

    pub(crate) fn through(self, transfers: Option<[Arc<dyn Operator<T>>; 2]>) -> Self {
        Self { transfers, ..self }
    }

    /// For a `size` of about r's largest entry: r over that, its image, and the factor that makes that Br.
    fn run<'a, S: Scalar>(
        &self,
        (r, size): (&[S], f64),
        work: &'a mut Workspace,
    ) -> ([&'a [T]; 2], f64) {
        let (([input, output], work), rows) = (work.take_each::<T, 2>(self.inner.rows()), r.len());
        let (down, up) =
            (size.max(f64::MIN_POSITIVE).recip(), size.max(f64::MIN_POSITIVE) * self.factor);
        vector::update(&mut input[..rows], r, |_, r| r.scaled(down).cast());
        if let Some([from, to]) = &self.transfers {
            to.apply(&input[..rows], output, work);
            self.inner.apply(output, input, work);
            from.apply(input, &mut output[..rows], work);
        } else {
            self.inner.apply(input, output, work);
        }
        ([&input[..rows], &output[..rows]], up)
    }
}

impl InSingle<f32> {
    /// p ← Br + βp, where β depends on r·Br, which is returned. So Br is never stored in double precision.
    /// There must be no transfers.
    pub(crate) fn direct<S: Scalar>(
        &self,
        (r, norm): (&[S], f64),
        beta: &dyn Fn(S) -> S,
        p: &mut [S],
        work: &mut Workspace,
    ) -> S {
        let (([input, output], up), ranks) = (self.run((r, norm), work), self.inner.distribution());
        let energy = vector::sum(ranks.owned(input), ranks.owned(output), |r, z| {
            f64::from(r) * f64::from(z)
        });
        let rho = S::from_real(ranks.sum(energy) * norm * up);
        let beta = beta(rho);
        vector::update(p, output, |p, z| z.cast::<S>().scaled(up) + beta * p);
        rho
    }
}

impl<S: Scalar, T: Scalar> Operator<S> for InSingle<T> {
    fn rows(&self) -> usize {
        self.transfers.as_ref().map_or(&self.inner, |[from, _]| from).rows()
    }

    fn workspace(&self) -> usize {
        let parts =
            self.transfers.iter().flatten().chain([&self.inner]).map(|part| part.workspace());
        2 * Workspace::bytes_for::<T>(self.inner.rows()) + parts.max().unwrap_or(0)
    }

    fn apply(&self, r: &[S], z: &mut [S], work: &mut Workspace) {
        let ([_, output], up) =
            self.run((r, self.inner.distribution().max(vector::largest(r))), work);
        vector::update(z, output, |_, z| z.cast::<S>().scaled(up));
    }
}
