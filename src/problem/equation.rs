//! The way from any problem to its solver.

use super::{Adaptive, Problem, Solver};
use crate::error::{Error, Result};
use crate::scalar::Scalar;

/// What a [`Problem`] holds, such as [`Diffusion`](super::Diffusion). It is sealed.
#[expect(private_bounds, reason = "the bound is the seal")]
pub trait Equation: Discretise<Self::Scalar> {
    /// The numbers of its solution.
    type Scalar: Scalar;
}

pub(crate) trait Discretise<S>: Sized {
    fn solver(problem: &Problem<Self>, earlier: Option<&Solver<S>>) -> Result<Solver<S>>;

    fn adaptive(_: &Problem<Self>) -> Result<Adaptive<S>> {
        Err(Error::setting("adapt", "this problem has no error estimator"))
    }
}

impl<E: Equation> Problem<'_, E> {
    /// Checks the data, and builds the system, its preconditioner and all their workspace.
    pub fn build(&self) -> Result<Solver<E::Scalar>> {
        self.solver(None)
    }

    /// As [`build`](Self::build), for new data on the mesh of an `earlier` solver. Its refined
    /// meshes, numbering and transfers serve again, as far as they still fit; the biharmonic
    /// problem builds them anew.
    pub fn rebuild(&self, earlier: &Solver<E::Scalar>) -> Result<Solver<E::Scalar>> {
        self.solver(Some(earlier))
    }

    /// Solves on the uniformly refined mesh, and returns a run that can refine it further, locally.
    /// Only diffusion, curl-curl and Maxwell's equations have the error estimator that this needs.
    #[inline(never)]
    pub fn adaptive(&self) -> Result<Adaptive<E::Scalar>> {
        E::adaptive(self)
    }

    #[inline(never)]
    fn solver(&self, earlier: Option<&Solver<E::Scalar>>) -> Result<Solver<E::Scalar>> {
        E::solver(self, earlier)
    }
}
