//! A solver for a host's own matrix, on levels from smoothed aggregation.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::engine::Engine;
use super::quotient::Means;
use crate::discrete::{Bottom, Precision, Relaxation, Smoothing};
use crate::error::{Error, Result};
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::levels::{Coarser, Hierarchy, Levels, Preconditioner};
use crate::linalg::{self, Constants, Csr, Index, Operator, Structure, parallel};
use crate::multigrid::{Cycle, NearKernel, Sweep};
use crate::report::{Failure, Progress, Report};
use crate::scalar::Scalar;

/// A matrix of this size is solved directly.
const DIRECT_ROWS: usize = 2000;
/// Entries that agree this well count as equal, and a row sum this small as zero.
const ROUNDING: f64 = 1e-13;

/// The choices for a [`MatrixSolver`]. The defaults suit a scalar problem.
#[must_use]
#[derive(Clone, Debug)]
pub struct Aggregation {
    block_size: usize,
    near_kernel: Vec<Vec<f64>>,
    method: Option<Method>,
    stopping: Krylov,
}

impl Default for Aggregation {
    fn default() -> Self {
        Self { block_size: 1, near_kernel: Vec::new(), method: None, stopping: Krylov::default() }
    }
}

impl Aggregation {
    /// Takes so many consecutive rows as the components of one node.
    pub fn block_size(self, block_size: usize) -> Self {
        Self { block_size, ..self }
    }

    /// Gives the vectors of low energy, such as rigid motions; by default a constant in each component.
    pub fn near_kernel(self, near_kernel: Vec<Vec<f64>>) -> Self {
        Self { near_kernel, ..self }
    }

    /// Sets the method; by default conjugate gradients where the matrix allows them, and else GMRES.
    pub fn method(self, method: Method) -> Self {
        Self { method: Some(method), ..self }
    }

    /// Sets the [tolerance](Krylov::tolerance) of the residual and the error; by default 1e-8.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { stopping: self.stopping.tolerance(tolerance), ..self }
    }

    /// Gives up after this many iterations; by default 500.
    pub fn max_iterations(self, limit: usize) -> Self {
        Self { stopping: self.stopping.max_iterations(limit), ..self }
    }

    /// Restarts GMRES after this many iterations; by default 40.
    pub fn restart(self, iterations: usize) -> Self {
        Self { stopping: self.stopping.restart(iterations), ..self }
    }

    /// Checks the matrix, and builds its preconditioner and all workspace.
    pub fn build<S: Scalar>(self, matrix: Csr<S>) -> Result<MatrixSolver<S>> {
        self.stopping.validate()?;
        Error::require("method", self.method != Some(Method::OnePass), || {
            "one pass needs refined meshes".into()
        })?;
        let engine = parallel::in_pool(|| self.engine(matrix.into(), None, false))?;
        Ok(MatrixSolver { options: self, engine })
    }

    fn may_float(&self) -> bool {
        self.block_size > 1 || !self.near_kernel.is_empty()
    }

    fn near(&self, rows: usize) -> Result<NearKernel> {
        let width = self.block_size;
        Error::require(
            "block_size",
            (1..=16).contains(&width) && rows.is_multiple_of(width),
            || format!("must be 1 to 16 and divide the {rows} rows, but is {width}"),
        )?;
        let (constants, vectors) = (NearKernel::constants(rows, width), self.near_kernel.len());
        Error::require("near_kernel", vectors <= 32, || {
            format!("has {vectors} vectors; 32 are the most")
        })?;
        for vector in &self.near_kernel {
            Error::check_length("near_kernel", vector.len(), rows)?;
            let bad = vector.iter().position(|value| !value.is_finite());
            bad.map_or(Ok(()), |i| {
                Err(Error::setting("near_kernel", format!("is {} in row {i}", vector[i])))
            })?;
        }
        let values =
            (0..rows).flat_map(|i| self.near_kernel.iter().map(move |vector| vector[i])).collect();
        Ok(if vectors == 0 { constants } else { NearKernel { vectors, values, ..constants } })
    }

    /// The transfers of an `earlier` hierarchy serve again if the matrix is of the same kind.
    #[inline(never)]
    fn engine<S: Scalar>(
        &self,
        matrix: Arc<Csr<S>>,
        earlier: Option<&Hierarchy<S>>,
        is_indefinite: bool,
    ) -> Result<Engine<S>> {
        let (rows, diagonal) = (matrix.rows(), matrix.diagonal());
        Error::require("matrix", rows == matrix.columns(), || {
            format!("is {rows} × {}, not square", matrix.columns())
        })?;
        if let Some(row) = diagonal.iter().position(|d| !d.modulus().is_normal()) {
            return Err(Error::setting(
                "matrix",
                format!("row {row}, counting from 0, has a zero diagonal"),
            ));
        }
        let is_positive = !is_indefinite && diagonal.iter().all(|d| d.re() > 0.0);
        let is_symmetric = matrix.mirrors(|a| a, ROUNDING);
        let (structure, method) = match (is_symmetric, is_positive) {
            _ if S::IS_COMPLEX && is_positive && matrix.mirrors(S::conjugate, ROUNDING) => {
                (Structure::General, Method::Cg)
            }
            (true, true) => {
                (Structure::Definite, if S::IS_COMPLEX { Method::Cocg } else { Method::Cg })
            }
            (true, false) => (Structure::Symmetric, Method::Gmres),
            (false, _) => (Structure::General, Method::Gmres),
        };
        let kernel = if is_symmetric { floating_pieces(&matrix) } else { Constants::default() };
        let may_float = self.may_float();
        let near = self.near(rows)?;
        let levels = |structure, is_singular| {
            let bottom = Bottom {
                structure,
                is_singular,
                drops_kernel: false,
                direct_rows: Some(DIRECT_ROWS),
            };
            let hierarchy = match earlier.filter(|old| old.bottom == bottom && old.kernel == kernel)
            {
                Some(earlier) => earlier.refreshed(matrix.clone(), Coarser::Galerkin)?,
                None => Hierarchy::algebraic(matrix.clone(), near.clone(), kernel.clone(), bottom)?,
            };
            if !is_singular && hierarchy.has_hidden_kernel()? {
                return Err(Error::NotDefinite("its factorisation has a pivot near 0".into()));
            }
            Ok(hierarchy)
        };
        // A symmetric factorisation pivots only in part, so only LU can show that a matrix is singular.
        let mut hierarchy = levels(structure, may_float);
        let is_in_doubt = |found: &Result<_>| matches!(found, Err(Error::NotDefinite(_)));
        if is_in_doubt(&hierarchy) && structure == Structure::Symmetric && !may_float {
            hierarchy = levels(Structure::General, false);
        }
        if is_in_doubt(&hierarchy) && !may_float {
            hierarchy = levels(structure, true);
        }
        if is_in_doubt(&hierarchy) && is_positive {
            return self.engine(matrix, None, true);
        }
        let hierarchy = hierarchy?;
        let scrutiny =
            if hierarchy.bottom.is_singular { Scrutiny::Singular } else { Scrutiny::Full };
        // Chebyshev polynomials need a real spectrum.
        let smoothing = match method {
            Method::Gmres => Smoothing::new(Relaxation::GaussSeidel(Sweep::Symmetric), 1, Cycle::V),
            _ => Smoothing::new(Relaxation::Chebyshev, 2, Cycle::V),
        };
        let means = (!kernel.is_empty())
            .then(|| Box::new(Means { kernel, weights: vec![S::one(); rows] }) as _);
        let preconditioner = Preconditioner::new(hierarchy, smoothing, Some(Precision::Double))?;
        let krylov = Krylov { method: self.method.unwrap_or(method), scrutiny, ..self.stopping };
        Engine::new(matrix, preconditioner, means, krylov)
    }
}

/// The connected pieces whose rows all sum to zero.
fn floating_pieces<S: Scalar>(matrix: &Csr<S>) -> Constants {
    let rows = 0..matrix.rows();
    let sums = matrix.times(&vec![S::one(); rows.len()]);
    let is_held = |i: usize| sums[i].modulus() > ROUNDING * matrix.get(i, i).modulus();
    let edges = rows.clone().flat_map(|i| {
        matrix
            .row(i)
            .filter(move |&(j, a)| j < i && !a.is_zero())
            .map(move |(j, _)| [i as u32, j as u32])
    });
    let (pieces, count) = linalg::pieces(rows.len(), edges);
    let mut floats = vec![true; count];
    rows.for_each(|i| floats[pieces[i]] = floats[pieces[i]] && !is_held(i));
    Constants::new(pieces.into_iter().map(|piece| floats[piece].then_some(piece)))
}

/// A sparse matrix with its preconditioner and workspace.
///
/// ```
/// // The rows of [2 −1; −1 2], in any index type and any order.
/// let mut solver = vcycle::MatrixSolver::from_slices(&[0, 2, 4], &[0, 1, 1, 0], &[2.0, -1.0, 2.0, -1.0])?;
/// let mut x = [0f64; 2];
/// solver.solve_into(&[3.0, 0.0], &mut x)?;
/// assert!((x[0] - 2.0).abs() < 1e-12);
/// # Ok::<(), vcycle::Error>(())
/// ```
pub struct MatrixSolver<S = f64> {
    options: Aggregation,
    engine: Engine<S>,
}

impl<S: Scalar> MatrixSolver<S> {
    /// From a [`Csr`], or a borrowed faer or nalgebra-sparse matrix, with the default [`Aggregation`].
    pub fn new(matrix: impl TryInto<Csr<S>, Error: Into<Error>>) -> Result<Self> {
        Aggregation::default().build(matrix.try_into().map_err(Into::into)?)
    }

    /// From the compressed rows of a square matrix; see [`Csr::from_slices`].
    pub fn from_slices<I: Index>(starts: &[I], indices: &[I], values: &[S]) -> Result<Self> {
        Self::new(Csr::from_slices(starts.len().saturating_sub(1), starts, indices, values)?)
    }

    /// Solves from the guess in `x`, without allocating. Where the rows of a piece sum to zero, the
    /// right-hand side and the solution are given zero sums there. A matrix that turns out not to
    /// be definite is set up anew, once, for GMRES.
    pub fn solve_into(&mut self, rhs: &[S], x: &mut [S]) -> Result<Report> {
        use Failure::{IndefiniteOperator, IndefinitePreconditioner};
        let outcome = match self.engine.solve(rhs, x) {
            Err(Error::NotConverged {
                failure: IndefiniteOperator | IndefinitePreconditioner,
                ..
            }) if self.options.method.is_none() => {
                let matrix = self.hierarchy().and_then(|levels| levels.matrices().next().cloned());
                matrix.map(|matrix| self.replace(matrix, true)).transpose()?;
                linalg::vector::clear(x);
                self.engine.solve(rhs, x)
            }
            outcome => outcome,
        };
        match outcome {
            // The shifted coarse solve has driven the solution along the kernel.
            Err(Error::NotConverged { failure, report, .. })
                if failure == Failure::Stagnation && self.is_singular() =>
            {
                let report = Report { loosest: linalg::vector::peak(x), ..report };
                Err(Error::not_converged(Failure::Singular, report))
            }
            outcome => outcome,
        }
    }

    /// Takes a new matrix of the same size and like couplings. The aggregates and the transfers
    /// stay, and only the coarse matrices and the smoothers are computed anew.
    pub fn update(&mut self, matrix: impl TryInto<Csr<S>, Error: Into<Error>>) -> Result<()> {
        let matrix: Csr<S> = matrix.try_into().map_err(Into::into)?;
        Error::check_length("matrix", matrix.rows(), self.operator().rows())?;
        self.replace(matrix.into(), false)
    }

    fn hierarchy(&self) -> Option<&Hierarchy<S>> {
        self.engine.preconditioner.hierarchy()
    }

    fn replace(&mut self, matrix: Arc<Csr<S>>, is_indefinite: bool) -> Result<()> {
        let mut engine =
            parallel::in_pool(|| self.options.engine(matrix, self.hierarchy(), is_indefinite))?;
        std::mem::swap(&mut engine.callback, &mut self.engine.callback);
        self.engine = engine;
        Ok(())
    }

    /// Calls `callback` after each iteration of every later solve; `Break` stops the solve.
    pub fn on_progress(
        &mut self,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) {
        self.engine.callback = Box::new(callback);
    }

    /// The matrix.
    pub fn operator(&self) -> &dyn Operator<S> {
        &*self.engine.operator
    }

    /// One cycle, for a host's own Krylov loop.
    pub fn preconditioner(&self) -> &dyn Operator<S> {
        &*self.engine.preconditioner.operator
    }

    /// The [`operator`](Self::operator), to keep beyond a borrow of the solver.
    pub fn shared_operator(&self) -> Arc<dyn Operator<S>> {
        self.engine.operator.clone()
    }

    /// The [`preconditioner`](Self::preconditioner) as it is now, to keep beyond a borrow of the solver.
    pub fn shared_preconditioner(&self) -> Arc<dyn Operator<S>> {
        self.engine.preconditioner.operator.clone()
    }

    /// Whether the matrix was found singular, so that a solution is one of many. With a block size
    /// or a near-kernel a kernel is allowed for, but not looked for.
    pub fn is_singular(&self) -> bool {
        let is_shifted = self.hierarchy().is_some_and(|levels| levels.bottom.is_singular);
        self.engine.is_singular() || (is_shifted && !self.options.may_float())
    }

    /// The method in use.
    pub fn method(&self) -> Method {
        self.engine.krylov.method
    }

    /// The sizes of the cycle's levels.
    pub fn levels(&self) -> &Levels {
        &self.engine.preconditioner.levels
    }
}
