//! A preconditioner that runs in single precision under a double-precision solver.

use std::sync::Arc;

use super::{Operator, Workspace, vector};
use crate::scalar::Scalar;

/// `factor` times an operator that works in the single precision `T`. Each input is scaled to a largest entry of 1
/// on the way in, so no unit of the problem can overflow it.
pub(crate) struct InSingle<T> {
    pub(crate) inner: Arc<dyn Operator<T>>,
    pub(crate) factor: f64,
}

impl<S: Scalar, T: Scalar> Operator<S> for InSingle<T> {
    fn rows(&self) -> usize {
        self.inner.rows()
    }

    fn workspace(&self) -> usize {
        2 * Workspace::bytes_for::<T>(self.inner.rows()) + self.inner.workspace()
    }

    fn apply(&self, r: &[S], z: &mut [S], work: &mut Workspace) {
        let (input, work) = work.take::<T>(r.len());
        let (output, work) = work.take::<T>(r.len());
        let size = self.inner.distribution().max(vector::largest(r)).max(f64::MIN_POSITIVE);
        let (down, up) = (size.recip(), size * self.factor);
        vector::update(input, r, |_, r| r.scaled(down).cast());
        self.inner.apply(input, output, work);
        vector::update(z, output, |_, z| z.cast::<S>().scaled(up));
    }
}
