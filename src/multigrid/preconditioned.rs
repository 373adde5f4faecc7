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
        if self.steps == 0 && start == Start::Zero {
            vector::clear(x);
        }
        let damping = S::from_real(self.damping);
        for step in 0..self.steps {
            if step == 0 && start == Start::Zero {
                self.preconditioner.apply_fused(
                    b,
                    x,
                    &|_, z, x| vector::update_piece(x, z, |_, z| damping * z),
                    work,
                );
            } else {
                residual(&*self.operator, (b, x), r, work);
                self.preconditioner.apply_fused(
                    r,
                    x,
                    &|_, z, x| vector::update_piece(x, z, |x, z| x + damping * z),
                    work,
                );
            }
        }
    }

    fn workspace(&self) -> usize {
        let inner = self.operator.fused_workspace().max(self.preconditioner.fused_workspace());
        Workspace::bytes_for::<S>(self.operator.rows()) + inner
    }
}
