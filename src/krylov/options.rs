//! The choice of a method, and of when to stop it.

use std::ops::ControlFlow;

use crate::error::{Error, Result};
use crate::report::Progress;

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
    /// BiCGStab, for any operator and preconditioner, in eight vectors. An iteration applies each twice.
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
    pub(crate) scrutiny: Scrutiny,
    /// Whether CG is to expect a negative definite operator and preconditioner.
    pub(crate) is_negative: bool,
}

/// How the error is estimated once the residual meets the tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scrutiny {
    /// From the preconditioner's correction to the recomputed residual.
    Full,
    /// The system is so well conditioned that CG's last step tells it, which saves a cycle.
    Mild,
    /// Apart from a kernel, along which the preconditioner amplifies rounding.
    Singular,
    /// Not at all: for inner solves, and to count iterations as a paper does.
    Residual,
}

impl Default for Krylov {
    fn default() -> Self {
        Self::new(Method::Cg)
    }
}

impl Krylov {
    /// `method`, to a tolerance of 1e-8 within 500 iterations.
    pub fn new(method: Method) -> Self {
        Self {
            method,
            tolerance: 1e-8,
            max_iterations: 500,
            restart: 40,
            scrutiny: Scrutiny::Full,
            is_negative: false,
        }
    }

    /// Stops once ‖b − Ax‖ ≤ `tolerance` ‖b‖, and the estimated error is at most ten times
    /// `tolerance` of the solution's variation.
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
    pub(super) fn steps(&self) -> usize {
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

    pub(crate) fn scrutiny(self, scrutiny: Scrutiny) -> Self {
        Self { scrutiny, ..self }
    }
}
