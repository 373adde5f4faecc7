//! The smoother x ← x + λ S⁻¹(b − Ax), for any operator S⁻¹. With a Poisson cycle as S⁻¹ it is
//! smoother (9) of Brenner, Gu and Sung for fourth-order problems.

use std::sync::Arc;

use num_complex::Complex64;

use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::{Operator, Workspace, residual, vector};
use crate::scalar::Scalar;

/// A preconditioned Richardson smoother.
pub struct Preconditioned<S> {
    operator: Arc<dyn Operator<S>>,
    preconditioner: Arc<dyn Operator<S>>,
    /// λ for each step.
    dampings: Vec<Complex64>,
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
        Ok(Self { operator, preconditioner, dampings: vec![damping.into(); steps] })
    }

    /// The polynomial in S⁻¹A of this `degree` that is least on a segment of the complex plane.
    pub(crate) fn chebyshev(
        operator: Arc<dyn Operator<S>>,
        preconditioner: Arc<dyn Operator<S>>,
        [from, to]: [S; 2],
        degree: usize,
    ) -> Self {
        // The roots come from either end in turn, so that no partial product grows large.
        let root = |k: usize| {
            let place = if k.is_multiple_of(2) { k / 2 } else { degree - 1 - k / 2 };
            from + (to - from).scaled(
                (1.0 + (std::f64::consts::PI * (place as f64 + 0.5) / degree as f64).cos()) / 2.0,
            )
        };
        Self {
            operator,
            preconditioner,
            dampings: (0..degree).map(|k| (S::one() / root(k)).cast()).collect(),
        }
    }
}

impl<S: Scalar> Smoother<S> for Preconditioned<S> {
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, work: &mut Workspace) {
        let (r, work) = work.take(x.len());
        if self.dampings.is_empty() && start == Start::Zero {
            vector::clear(x);
        }
        for (step, damping) in self.dampings.iter().map(|damping| damping.cast::<S>()).enumerate() {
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
