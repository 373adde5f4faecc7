//! Iterative solvers and eigenvalue estimates, for any [`Operator`].

mod cg;
mod lanczos;
mod monitor;
mod stationary;

use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::linalg::{Operator, Workspace, parallel};
use crate::report::{Progress, Report};
use crate::scalar::Scalar;

pub use lanczos::{Spectrum, extreme_eigenvalues};

pub(crate) use lanczos::on_quotient;
use monitor::Monitor;

/// Told of each iteration; `Break` stops the solve.
pub type Callback<'a> = dyn FnMut(Progress) -> ControlFlow<()> + Send + 'a;

/// An iterative method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Conjugate gradients, for a Hermitian positive definite operator and preconditioner.
    #[default]
    Cg,
    /// Conjugate orthogonal conjugate gradients, for complex symmetric ones.
    Cocg,
    /// x ← x + B(b − Ax): the preconditioner, such as a cycle, as a solver on its own.
    Stationary,
}

/// A method, and when to stop it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Krylov {
    pub(crate) method: Method,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
}

impl Default for Krylov {
    fn default() -> Self {
        Self::new(Method::Cg)
    }
}

impl Krylov {
    /// `method`, to a tolerance of 1e-8 within 500 iterations.
    pub fn new(method: Method) -> Self {
        Self { method, tolerance: 1e-8, max_iterations: 500 }
    }

    /// Stops once ‖b − Ax‖ ≤ `tolerance` ‖b‖.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Gives up after this many iterations.
    #[must_use]
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if self.tolerance > 0.0 && self.tolerance < 1.0 {
            return Ok(());
        }
        Err(Error::setting(
            "tolerance",
            format!("must lie between 0 and 1, not {}", self.tolerance),
        ))
    }

    /// The bytes of workspace that a solve takes.
    pub fn workspace<S: Scalar>(
        &self,
        a: &dyn Operator<S>,
        preconditioner: &dyn Operator<S>,
    ) -> usize {
        let vectors = match self.method {
            Method::Cg | Method::Cocg => 3,
            Method::Stationary => 2,
        };
        let inner = a.fused_workspace().max(preconditioner.workspace());
        vectors * Workspace::bytes_for::<S>(a.rows()) + inner
    }

    /// Solves `a x = b` from the guess in `x`, without allocating.
    pub fn solve<S: Scalar>(
        &self,
        a: &dyn Operator<S>,
        preconditioner: &dyn Operator<S>,
        b: &[S],
        x: &mut [S],
        work: &mut Workspace,
    ) -> Result<Report> {
        self.solve_watched(a, preconditioner, b, x, work, &mut |_| ControlFlow::Continue(()))
    }

    /// As [`solve`](Self::solve), calling `callback` after each iteration.
    pub fn solve_watched<S: Scalar>(
        &self,
        a: &dyn Operator<S>,
        preconditioner: &dyn Operator<S>,
        b: &[S],
        x: &mut [S],
        work: &mut Workspace,
        callback: &mut Callback,
    ) -> Result<Report> {
        self.validate()?;
        Error::check_length("operator", a.columns(), a.rows())?;
        Error::check_length("preconditioner", preconditioner.rows(), a.rows())?;
        Error::check_length("right-hand side", b.len(), a.rows())?;
        Error::check_length("solution", x.len(), a.rows())?;
        let needed = self.workspace(a, preconditioner);
        if work.bytes() < needed {
            let cause = format!("has {} bytes where {needed} are needed", work.bytes());
            return Err(Error::setting("workspace", cause));
        }
        parallel::in_pool(|| {
            let mut monitor = Monitor::new(self, a, preconditioner, b, callback);
            let outcome = match self.method {
                Method::Cg | Method::Cocg => cg::solve(&mut monitor, x, work),
                Method::Stationary => stationary::solve(&mut monitor, x, work),
            };
            monitor.finish(outcome, x, work)
        })
    }
}
