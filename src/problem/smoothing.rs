//! Turns a hierarchy and the user's choice of smoother into a cycle.

use std::any::Any;
use std::sync::Arc;

use super::Relaxation;
use super::hierarchy::Hierarchy;
use crate::error::{Error, Result};
use crate::krylov;
use crate::linalg::{Arena, Constants, Csr, Diagonal, OnQuotient, Operator, vector, zeros};
use crate::multigrid::{
    Cycle, GaussSeidel, Level, Multigrid, Polynomial, Preconditioned, Smoother, Sweep,
};
use crate::scalar::Scalar;
use crate::stencil::Stencil;

/// A damped step is this over the largest eigenvalue, which leaves room for an estimate's error.
const OVERSHOOT: f64 = 1.6;

#[derive(Clone, Copy)]
pub(crate) struct Smoothing {
    pub(crate) smoother: Relaxation,
    pub(crate) steps: usize,
    pub(crate) cycle: Cycle,
    /// Whether each coarser sparse level takes twice the steps: the variable V-cycle.
    pub(crate) is_variable: bool,
    /// Chebyshev damps the spectrum from its top down to the top over this, for each degree.
    pub(crate) reach: f64,
    /// C in the damping C·4⁻ᵏ of the Richardson and Poisson smoothers on level k; else it is estimated.
    pub(crate) damping: Option<f64>,
}

impl Smoothing {
    pub(crate) fn new(smoother: Relaxation, steps: usize, cycle: Cycle) -> Self {
        Self { smoother, steps, cycle, is_variable: false, reach: 5.0, damping: None }
    }

    /// The cycle for `factor` times the operator, in the scalar `T`.
    pub(crate) fn multigrid<S: Scalar, T: Scalar>(
        &self,
        hierarchy: &Hierarchy<S>,
        factor: f64,
    ) -> Result<Multigrid<T>> {
        let mut multigrid =
            Multigrid::new(Arc::new(hierarchy.direct.of_multiple(factor)), self.cycle);
        for (index, level) in hierarchy.sparse.iter().enumerate() {
            let matrix = converted(&level.matrix, factor, Csr::cast::<T>);
            let [up, down] =
                level.transfers.each_ref().map(|transfer| converted(transfer, 1.0, Csr::cast::<T>));
            let doublings = if self.is_variable { hierarchy.sparse.len() - 1 - index } else { 0 };
            let smoother = Self { steps: self.steps << doublings, ..*self }.on_matrix(
                matrix.clone(),
                hierarchy,
                index,
            )?;
            multigrid.push(Level::new(matrix, smoother, up, down))?;
        }
        for level in &hierarchy.stencil {
            let operator = converted(&level.operator, factor, Stencil::cast::<T>);
            let smoother = self.polynomial(operator.clone(), || operator.diagonal())?;
            let [up, down] = level.transfers.clone().map(Arc::new);
            multigrid.push(Level::new(operator, smoother, up, down))?;
        }
        Ok(multigrid)
    }

    /// The smoother for `matrix`, which is that of the sparse level with this index.
    pub(crate) fn on_matrix<S: Scalar, T: Scalar>(
        &self,
        matrix: Arc<Csr<T>>,
        hierarchy: &Hierarchy<S>,
        index: usize,
    ) -> Result<Arc<dyn Smoother<T>>> {
        let damping = |preconditioner: &dyn Operator<T>, kernel: &Constants| match self.damping {
            Some(constant) => Ok::<_, Error>(constant / 4f64.powi(index as i32 + 1)),
            None => {
                Ok(OVERSHOOT / krylov::on_quotient(&*matrix, preconditioner, kernel, 40)?.largest)
            }
        };
        Ok(match (self.smoother, &hierarchy.poisson) {
            (Relaxation::GaussSeidel(sweep), _) => {
                Arc::new(GaussSeidel::new(matrix, sweep, self.steps)?)
            }
            (Relaxation::Richardson, _) if !T::IS_COMPLEX => {
                let identity = Diagonal(vec![T::one(); matrix.rows()]);
                let damping = damping(&identity, &Constants::default())?;
                Arc::new(Polynomial::jacobi(matrix, identity.0, damping, self.steps)?)
            }
            (Relaxation::Poisson, Some(poisson)) => {
                let inner = Self::new(Relaxation::GaussSeidel(Sweep::Forward), 1, Cycle::V);
                let (cycle, kernel) =
                    (inner.multigrid::<S, T>(poisson, 1.0)?, &poisson.sparse[index].kernel);
                let cycle = OnQuotient::wrap(Arc::new(cycle.truncated(index + 2)), kernel);
                let damping = damping(&*cycle, kernel)?;
                Arc::new(Preconditioned::new(matrix, cycle, damping, self.steps)?)
            }
            (Relaxation::Chebyshev | Relaxation::Jacobi, _) => {
                self.polynomial(matrix.clone(), || Ok(matrix.diagonal()))?
            }
            _ => {
                return Err(Error::setting(
                    "smoother",
                    "richardson needs a real problem, and poisson the biharmonic one",
                ));
            }
        })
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
            Relaxation::Jacobi => Polynomial::jacobi(operator, scale, OVERSHOOT, self.steps)?,
            _ => Polynomial::chebyshev(operator, scale, damped, self.steps)?,
        }))
    }
}

/// Shares `part` if it already is what is wanted, and else converts it.
fn converted<A, B>(part: &Arc<A>, factor: f64, cast: impl Fn(&A, f64) -> B) -> Arc<B>
where
    A: Any + Send + Sync,
    B: Any + Send + Sync,
{
    let shared: Arc<dyn Any + Send + Sync> = part.clone();
    shared.downcast().ok().filter(|_| factor == 1.0).unwrap_or_else(|| Arc::new(cast(part, factor)))
}
