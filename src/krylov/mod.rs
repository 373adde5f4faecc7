//! Iterative solvers and eigenvalue estimates, for any [`Operator`].

mod bicgstab;
mod block;
mod cg;
mod dense;
mod estimate;
mod gmres;
mod lanczos;
mod lobpcg;
mod minres;
mod monitor;
mod options;
mod pairs;
mod passes;
mod search;
mod stationary;
mod steps;

use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::linalg::{Operator, Workspace, parallel};
use crate::report::Report;
use crate::scalar::Scalar;

pub use lanczos::{Spectrum, extreme_eigenvalues};
pub use lobpcg::Lobpcg;
pub use options::{Callback, Krylov, Method};
pub use pairs::Eigenpair;

pub(crate) use lanczos::on_quotient;
pub(crate) use monitor::Setup;
pub(crate) use options::Scrutiny;
pub(crate) use search::Pencil;
pub(crate) use steps::Steps;

use monitor::Monitor;

impl Krylov {
    /// The bytes of workspace that a solve takes.
    pub fn workspace<S: Scalar>(
        &self,
        a: &dyn Operator<S>,
        preconditioner: &dyn Operator<S>,
    ) -> usize {
        let (n, vector) = (a.rows(), Workspace::bytes_for::<S>(a.rows()));
        let own = match self.method {
            // The search direction takes the place of what the other methods keep between passes.
            Method::Cg | Method::Cocg => 3 * vector,
            Method::Minres => (passes::VECTORS + minres::VECTORS) * vector,
            Method::BiCgStab => (passes::VECTORS + bicgstab::VECTORS) * vector,
            Method::Gmres | Method::FlexibleGmres => {
                passes::VECTORS * vector + gmres::workspace::<S>(self.method, n, self.steps())
            }
            Method::Stationary => passes::VECTORS * vector,
            Method::OnePass => 2 * vector,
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
        let setup = Setup { a, preconditioner, opening: None, single: None, fields: None };
        self.run(setup, b, x, work, callback)
    }

    #[inline(never)]
    pub(crate) fn run<S: Scalar>(
        &self,
        setup: Setup<S>,
        b: &[S],
        x: &mut [S],
        work: &mut Workspace,
        callback: &mut Callback,
    ) -> Result<Report> {
        let Setup { a, preconditioner, .. } = setup;
        self.validate()?;
        Error::check_length("operator", a.columns(), a.rows())?;
        Error::check_length("preconditioner", preconditioner.rows(), a.rows())?;
        Error::check_length("right-hand side", b.len(), a.rows())?;
        Error::check_length("solution", x.len(), a.rows())?;
        work.require(self.workspace(a, preconditioner))?;
        let mut run = || {
            let mut monitor = Monitor::new(self, setup, b, callback);
            let outcome = match self.method {
                Method::Cg | Method::Cocg => passes::solve(&mut monitor, x, work, cg::pass),
                Method::Minres => passes::solve(&mut monitor, x, work, minres::pass),
                Method::BiCgStab => passes::solve(&mut monitor, x, work, bicgstab::pass),
                Method::Gmres | Method::FlexibleGmres => {
                    passes::solve(&mut monitor, x, work, gmres::pass)
                }
                Method::Stationary => passes::solve(&mut monitor, x, work, stationary::pass),
                Method::OnePass => stationary::once(&mut monitor, x, work),
            };
            monitor.finish(outcome, x, work)
        };
        parallel::in_pool(|| match a.distribution().network() {
            Some(network) => network.in_step(run),
            None => run(),
        })
    }
}
