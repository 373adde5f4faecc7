//! Iterative solvers and eigenvalue estimates, for any [`Operator`].

mod bicgstab;
mod cg;
mod gmres;
mod lanczos;
mod minres;
mod monitor;
mod restart;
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
    /// MINRES, for a Hermitian operator, definite or not, and a positive definite preconditioner.
    Minres,
    /// Restarted GMRES, for any operator and preconditioner.
    Gmres,
    /// GMRES for a preconditioner that is not linear, such as an inner solve. It keeps twice the vectors.
    FlexibleGmres,
    /// BiCGStab, for any operator and preconditioner, in six vectors. An iteration applies each twice.
    BiCgStab,
    /// x ← x + B(b − Ax): the preconditioner, such as a cycle, as a solver on its own.
    Stationary,
    /// That step once, whatever the tolerance. With [`Cycle::Full`](crate::multigrid::Cycle::Full)
    /// it reaches the discretisation error. The report gives the residual that is left.
    OnePass,
}

/// A method, and when to stop it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Krylov {
    pub(crate) method: Method,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
    pub(crate) restart: usize,
}

impl Default for Krylov {
    fn default() -> Self {
        Self::new(Method::Cg)
    }
}

impl Krylov {
    /// `method`, to a tolerance of 1e-8 within 500 iterations.
    pub fn new(method: Method) -> Self {
        Self { method, tolerance: 1e-8, max_iterations: 500, restart: 40 }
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

    /// Restarts GMRES after this many iterations, each of which keeps a vector; by default 40.
    #[must_use]
    pub fn restart(self, restart: usize) -> Self {
        Self { restart, ..self }
    }

    /// The length of a GMRES cycle.
    fn steps(&self) -> usize {
        self.restart.min(self.max_iterations)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !(1..=10_000).contains(&self.restart) {
            let cause = format!("must be 1 to 10000, not {}", self.restart);
            return Err(Error::setting("restart", cause));
        } else if self.tolerance > 0.0 && self.tolerance < 1.0 {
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
        let (n, vector) = (a.rows(), Workspace::bytes_for::<S>(a.rows()));
        let own = match self.method {
            Method::Cg | Method::Cocg => 3 * vector,
            Method::Minres => (1 + minres::VECTORS) * vector,
            Method::BiCgStab => (1 + bicgstab::VECTORS) * vector,
            Method::Gmres | Method::FlexibleGmres => {
                vector + gmres::workspace::<S>(self.method, n, self.steps())
            }
            Method::Stationary | Method::OnePass => 2 * vector,
        };
        own + a.fused_workspace().max(preconditioner.workspace())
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
        self.solve_opened(a, (preconditioner, None), (b, x), work, callback)
    }

    /// From a zero guess, CG takes its first direction from `opening`. That need not be symmetric,
    /// and must fit in the preconditioner's workspace.
    #[inline(never)]
    pub(crate) fn solve_opened<S: Scalar>(
        &self,
        a: &dyn Operator<S>,
        (preconditioner, opening): (&dyn Operator<S>, Option<&dyn Operator<S>>),
        (b, x): (&[S], &mut [S]),
        work: &mut Workspace,
        callback: &mut Callback,
    ) -> Result<Report> {
        self.validate()?;
        Error::check_length("operator", a.columns(), a.rows())?;
        Error::check_length("preconditioner", preconditioner.rows(), a.rows())?;
        Error::check_length("right-hand side", b.len(), a.rows())?;
        Error::check_length("solution", x.len(), a.rows())?;
        work.require(self.workspace(a, preconditioner))?;
        let mut run = || {
            let mut monitor = Monitor::new(self, a, preconditioner, b, callback);
            let outcome = match self.method {
                Method::Cg => cg::solve(&mut monitor, opening, x, work),
                Method::Cocg => cg::solve(&mut monitor, None, x, work),
                Method::Minres => restart::solve(&mut monitor, x, work, minres::pass),
                Method::BiCgStab => restart::solve(&mut monitor, x, work, bicgstab::pass),
                Method::Gmres | Method::FlexibleGmres => {
                    restart::solve(&mut monitor, x, work, gmres::pass)
                }
                Method::Stationary | Method::OnePass => stationary::solve(&mut monitor, x, work),
            };
            monitor.finish(outcome, x, work)
        };
        parallel::in_pool(|| match a.distribution().network() {
            Some(network) => network.in_step(run),
            None => run(),
        })
    }
}
