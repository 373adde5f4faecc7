//! The smoother x ← x + λ S⁻¹(b − Ax), for any operator S⁻¹. With a Poisson cycle as S⁻¹ it is
//! smoother (9) of Brenner, Gu and Sung for fourth-order problems.

use std::sync::Arc;

use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::{Operator, Workspace, residual, vector};
use crate::scalar::Scalar;

/// A preconditioned Richardson smoother.
pub struct Preconditioned<S> {
    operator: Arc<dyn Operator<S>>,
    preconditioner: Arc<dyn Operator<S>>,
    damping: f64,
    steps: usize,
}

impl<S: Scalar> Preconditioned<S> {
    /// `damping` times the largest eigenvalue of S⁻¹A must be below 2.
    pub fn new(
        operator: Arc<dyn Operator<S>>,
        preconditioner: Arc<dyn Operator<S>>,
        damping: f64,
        steps: usize,
    ) -> Result<Self> {
        Error::check_length("preconditioner", preconditioner.rows(), operator.rows())?;
        Ok(Self { operator, preconditioner, damping, steps })
    }
}

impl<S: Scalar> Smoother<S> for Preconditioned<S> {
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, work: &mut Workspace) {
        let (r, work) = work.take(x.len());
        let (z, work) = work.take(x.len());
        if start == Start::Zero {
            vector::clear(x);
        }
        for step in 0..self.steps {
            if step == 0 && start == Start::Zero {
                self.preconditioner.apply(b, z, work);
            } else {
                residual(&*self.operator, (b, x), r, work);
                self.preconditioner.apply(r, z, work);
            }
            vector::update(x, z, |x, z| x + z.scaled(self.damping));
        }
    }

    fn workspace(&self) -> usize {
        let inner = self.operator.fused_workspace().max(self.preconditioner.workspace());
        2 * Workspace::bytes_for::<S>(self.operator.rows()) + inner
    }
}
