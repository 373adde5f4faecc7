//! Turns the user's choice of smoother into a smoother for each level.

use std::sync::Arc;

use super::Relaxation;
use crate::error::Result;
use crate::krylov::extreme_eigenvalues;
use crate::linalg::{Arena, Csr, Diagonal, Operator, vector, zeros};
use crate::multigrid::{Cycle, GaussSeidel, Polynomial, Smoother};
use crate::scalar::Scalar;

#[derive(Clone, Copy)]
pub(crate) struct Smoothing {
    pub(crate) smoother: Relaxation,
    pub(crate) steps: usize,
    pub(crate) cycle: Cycle,
    /// Chebyshev damps the spectrum from its top down to the top divided by this.
    pub(crate) ratio: f64,
}

fn env(k: &str, d: f64) -> f64 {
    std::env::var(k).ok().and_then(|v| v.parse().ok()).unwrap_or(d)
}

impl Smoothing {
    pub(crate) fn on_matrix<S: Scalar>(&self, matrix: Arc<Csr<S>>) -> Result<Arc<dyn Smoother<S>>> {
        match self.smoother {
            Relaxation::GaussSeidel(sweep) => {
                Ok(Arc::new(GaussSeidel::new(matrix, sweep, self.steps)?))
            }
            _ => self.polynomial(matrix.clone(), matrix.diagonal()),
        }
    }

    pub(crate) fn polynomial<S: Scalar>(
        &self,
        operator: Arc<dyn Operator<S>>,
        mut diagonal: Vec<S>,
    ) -> Result<Arc<dyn Smoother<S>>> {
        let mode = env("MODE", 0.0);
        let mut top = 1.0;
        if mode > 0.0 {
            let mut l1 = zeros(diagonal.len());
            operator.row_magnitudes(&mut l1, Arena::new(operator.workspace())?.workspace());
            diagonal = l1;
        }
        if mode != 1.0 {
            let inverse = Diagonal(diagonal.iter().map(|&d| S::one() / d).collect());
            top = env("SAFE", 1.1) * extreme_eigenvalues(&*operator, &inverse, 10)?.largest;
            if env("V", 0.0) > 0.0 {
                eprintln!("{top}");
            }
        }
        Ok(Arc::new(match self.smoother {
            Relaxation::Jacobi => Polynomial::jacobi(operator, diagonal, 1.5 / top, self.steps)?,
            _ => Polynomial::chebyshev(
                operator,
                diagonal,
                top / env("RATIO", self.ratio)..top,
                self.steps,
            )?,
        }))
    }
}
