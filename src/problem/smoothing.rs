//! Turns the user's choice of smoother into a smoother for each level.

use std::sync::Arc;

use super::Relaxation;
use crate::error::Result;
use crate::linalg::{Arena, Csr, Operator, vector, zeros};
use crate::multigrid::{Cycle, GaussSeidel, Polynomial, Smoother};
use crate::scalar::Scalar;

#[derive(Clone, Copy)]
pub(crate) struct Smoothing {
    pub(crate) smoother: Relaxation,
    pub(crate) steps: usize,
    pub(crate) cycle: Cycle,
    /// Chebyshev damps the spectrum from its top down to the top over this, for each degree.
    pub(crate) reach: f64,
}

impl Smoothing {
    pub(crate) fn on_matrix<S: Scalar>(&self, matrix: Arc<Csr<S>>) -> Result<Arc<dyn Smoother<S>>> {
        match self.smoother {
            Relaxation::GaussSeidel(sweep) => {
                Ok(Arc::new(GaussSeidel::new(matrix, sweep, self.steps)?))
            }
            _ => self.polynomial(matrix.clone(), || Ok(matrix.diagonal())),
        }
    }

    /// Scales by the rows' ℓ¹ norms rather than by the diagonal. That bounds the spectrum by 1
    /// with no estimate to pay for or to get wrong, and one bad cell weakens only its own rows.
    pub(crate) fn polynomial<S: Scalar>(
        &self,
        operator: Arc<dyn Operator<S>>,
        diagonal: impl FnOnce() -> Result<Vec<S>>,
    ) -> Result<Arc<dyn Smoother<S>>> {
        let mut scale = zeros(operator.rows());
        operator.row_magnitudes(&mut scale, Arena::new(operator.workspace())?.workspace());
        if S::IS_COMPLEX {
            vector::update(&mut scale, &diagonal()?, |norm, d| {
                norm * d.scaled(d.modulus().recip())
            });
        }
        let damped = (self.reach * self.steps as f64).recip()..1.0;
        Ok(Arc::new(match self.smoother {
            Relaxation::Jacobi => Polynomial::jacobi(operator, scale, 1.6, self.steps)?,
            _ => Polynomial::chebyshev(operator, scale, damped, self.steps)?,
        }))
    }
}
