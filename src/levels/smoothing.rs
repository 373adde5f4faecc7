//! Turns a hierarchy and the user's choice of smoother into a cycle.

use std::any::Any;
use std::sync::Arc;

use num_complex::Complex64;

use super::hierarchy::Hierarchy;
use crate::discrete::{Relaxation, Smoothing};
use crate::element::{Basis, Family};
use crate::error::{Error, Result};
use crate::fem::Grid;
use crate::krylov;
use crate::linalg::{
    Arena, Blocked, Constants, Csr, Diagonal, Gathered, OnQuotient, Operator, Sliced, Ties, vector,
    zeros,
};
use crate::multigrid::{
    Bands, Blocks, Cycle, GaussSeidel, Level, Multigrid, Polynomial, Preconditioned, Smoother,
    Sweep, chebyshev_steps,
};
use crate::scalar::Scalar;
use crate::stencil::Stencil;

/// A damped step is this over the largest eigenvalue, which leaves room for an estimate's error.
const OVERSHOOT: f64 = 1.6;
/// Where curls and losses are of one size the spectrum is complex, and a longer reach amplifies it.
const COMPLEX_REACH: f64 = 3.0;

impl Smoothing {
    /// The cycle for `factor` times the operator, in the scalar `T`.
    #[inline(never)]
    pub(crate) fn multigrid<S: Scalar, T: Scalar>(
        &self,
        hierarchy: &Hierarchy<S>,
        factor: f64,
    ) -> Result<Multigrid<T>> {
        let mut multigrid =
            Multigrid::new(Arc::new(hierarchy.direct.of_multiple(factor)), self.cycle);
        for (index, level) in hierarchy.sparse.iter().enumerate() {
            let [up, down] = level.transfers.each_ref().map(|transfer| for_products(transfer, 1.0));
            let doublings = if self.is_variable { hierarchy.sparse.len() - 1 - index } else { 0 };
            let steps = if index < hierarchy.algebraic_levels() {
                self.algebraic_steps
            } else {
                self.steps << doublings
            };
            let smoothing = Self { steps, ..*self };
            let (matrix, smoother) =
                if let Relaxation::Chebyshev | Relaxation::Jacobi = self.smoother {
                    let operator = for_products(&level.matrix, factor);
                    let source = (&*level.matrix, factor);
                    (operator.clone(), smoothing.on_multiple(operator, source, level.element)?)
                } else {
                    let matrix = converted(&level.matrix, factor, Csr::cast::<T>);
                    let blocks = (level.element, &*level.blocks as _);
                    (matrix.clone() as _, smoothing.on_matrix(matrix, blocks, hierarchy, index)?)
                };
            multigrid.push(Level::new(matrix, smoother, up, down))?;
        }
        // Sparse smoothers may leave the subspace, which their matrices make harmless.
        if let Some(ties) = hierarchy.stored.as_ref().and_then(|(space, _)| space.ties()) {
            multigrid =
                Multigrid::new(OnQuotient::tied(Arc::new(multigrid), Some(ties)), self.cycle);
        }
        if let Some(gathering) = hierarchy.gathering.clone() {
            multigrid = Multigrid::new(
                Arc::new(Gathered { inner: Arc::new(multigrid), gathering }),
                self.cycle,
            );
        }
        for level in &hierarchy.stencil {
            let operator = converted(&level.operator, factor, Stencil::cast::<T>);
            let smoother =
                Self { steps: self.stencil_steps, ..*self }.on_stencil(operator.clone())?;
            let [up, down] = level.transfers.clone().map(Arc::new);
            multigrid.push(
                Level::new(operator, smoother, up, down).tied(level.operator.lattices.ties()),
            )?;
        }
        Ok(multigrid)
    }

    /// The smoother for `matrix`, which is that of the sparse level with this index.
    #[inline(never)]
    pub(crate) fn on_matrix<S: Scalar, T: Scalar>(
        &self,
        matrix: Arc<Csr<T>>,
        (element, blocks): (Basis, &dyn Fn() -> Blocks),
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
                let mut diagonal = matrix.diagonal();
                skip_empty_rows(&mut diagonal, element);
                Arc::new(GaussSeidel::with_diagonal(diagonal, matrix, sweep, self.steps)?)
            }
            (Relaxation::Blocks(sweep), _) => {
                Arc::new(GaussSeidel::by_blocks(blocks(), matrix, sweep, self.steps)?)
            }
            (Relaxation::Richardson, _) if !T::IS_COMPLEX && !element.has_edges() => {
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
                self.on_multiple(matrix.clone(), (&*matrix, 1.0), element)?
            }
            _ => {
                return Err(Error::setting(
                    "smoother",
                    "richardson needs a real nodal problem, and poisson the biharmonic one",
                ));
            }
        })
    }

    /// The polynomial smoother for an `operator` that is `factor` times this matrix.
    fn on_multiple<S: Scalar, T: Scalar>(
        &self,
        operator: Arc<dyn Operator<T>>,
        (matrix, factor): (&Csr<S>, f64),
        element: Basis,
    ) -> Result<Arc<dyn Smoother<T>>> {
        let cast = |values: Vec<S>| values.into_iter().map(|v| v.scaled(factor).cast()).collect();
        let bounds = match element.family {
            Family::Nodal(1) => row_magnitudes(matrix)?,
            _ => matrix.balanced_magnitudes(),
        };
        Ok(Arc::new(self.polynomial(
            operator,
            (cast(bounds), &|| Ok(cast(matrix.diagonal()))),
            element,
            None,
        )?))
    }

    pub(crate) fn on_stencil<S: Scalar>(
        &self,
        operator: Arc<Stencil<S>>,
    ) -> Result<Arc<dyn Smoother<S>>> {
        let ties = operator.lattices.ties();
        if let Some([diagonal, couplings]) = operator.node_bounds()? {
            let width = operator.element().components();
            let entry = |i: usize, j: usize| match [i.min(j), i.max(j)] {
                _ if i == j => diagonal[i],
                _ if i / width != j / width => S::zero(),
                [low, high] => couplings[if high == low + 1 { low } else { high }],
            };
            let ties = ties.map(|ties| ties.under(&entry));
            let scaling = Arc::new(Bands::inverting(width, diagonal, &couplings)?);
            let smoother =
                Polynomial::new(operator.clone(), scaling, &self.dampings(self.reach)).tied(ties);
            return Ok(Arc::new(smoother.in_place(operator)));
        }
        let scale = (row_magnitudes(&*operator)?, &(|| operator.diagonal()) as _);
        let smoother = self.polynomial(operator.clone(), scale, operator.element(), ties)?;
        Ok(Arc::new(smoother.in_place(operator)))
    }

    /// Scales by the rows' ℓ¹ norms rather than by the diagonal. That bounds the spectrum by 1
    /// with no estimate to pay for or to get wrong, and one bad cell weakens only its own rows.
    fn polynomial<S: Scalar>(
        &self,
        operator: Arc<dyn Operator<S>>,
        (mut scale, diagonal): (Vec<S>, &dyn Fn() -> Result<Vec<S>>),
        element: Basis,
        ties: Option<&Ties>,
    ) -> Result<Polynomial<S>> {
        // The scale takes the diagonal's phase, or its sign where a wave can make that negative.
        if S::IS_COMPLEX || self.is_indefinite {
            vector::update(&mut scale, &diagonal()?, |norm, d| {
                if d.is_zero() { norm } else { norm * d.scaled(d.modulus().recip()) }
            });
        }
        skip_empty_rows(&mut scale, element);
        let reach = if S::IS_COMPLEX && element.has_edges() { COMPLEX_REACH } else { self.reach };
        let ties = ties.map(|ties| ties.under(&|i, j| if i == j { scale[i] } else { S::zero() }));
        Ok(Polynomial::by_diagonal(operator, scale, &self.dampings(reach))?.tied(ties))
    }

    /// The steps under a scale that bounds the operator.
    fn dampings(&self, reach: f64) -> Vec<Complex64> {
        match self.smoother {
            Relaxation::Jacobi => vec![OVERSHOOT.into(); self.steps],
            _ => chebyshev_steps(
                [(reach * self.steps as f64).recip().into(), 1.0.into()],
                self.steps,
            ),
        }
    }
}

pub(super) fn row_magnitudes<S: Scalar>(operator: &dyn Operator<S>) -> Result<Vec<S>> {
    let mut magnitudes = zeros(operator.rows());
    operator.row_magnitudes(&mut magnitudes, Arena::new(operator.workspace())?.workspace());
    Ok(magnitudes)
}

/// A potential with no mass term around it has an empty row, which is left alone.
fn skip_empty_rows<S: Scalar>(diagonal: &mut [S], element: Basis) {
    if element.has_edges() {
        vector::map(diagonal, |d| if d.is_zero() { S::from_real(f64::INFINITY) } else { d });
    }
}

/// `factor` times the matrix. If that needs a copy anyway, the copy takes the faster layout.
fn for_products<S: Scalar, T: Scalar>(matrix: &Arc<Csr<S>>, factor: f64) -> Arc<dyn Operator<T>> {
    if let Some(matrix) = shared::<_, Csr<T>>(matrix, factor) {
        return matrix;
    }
    match Blocked::new(matrix, factor) {
        Some(blocked) => Arc::new(blocked),
        None => Arc::new(Sliced::new(matrix, factor)),
    }
}

fn converted<A, B>(part: &Arc<A>, factor: f64, cast: impl Fn(&A, f64) -> B) -> Arc<B>
where
    A: Any + Send + Sync,
    B: Any + Send + Sync,
{
    shared(part, factor).unwrap_or_else(|| Arc::new(cast(part, factor)))
}

/// `part` itself, if it already is what is wanted.
fn shared<A: Any + Send + Sync, B: Any + Send + Sync>(
    part: &Arc<A>,
    factor: f64,
) -> Option<Arc<B>> {
    let shared: Arc<dyn Any + Send + Sync> = part.clone();
    shared.downcast().ok().filter(|_| factor == 1.0)
}
