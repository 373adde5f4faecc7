//! The solution of a singular system in its quotient space. Soft modes, which only a weak term
//! holds, are kept from the iteration like a kernel, and solved for apart.

use std::sync::Arc;

use crate::error::Result;
use crate::linalg::network::Ranks;
use crate::linalg::{Constants, Distribution, Mode, Modes, Operator, Projection};
use crate::scalar::Scalar;

/// The share of a load up to which it counts as balanced.
pub(super) const BALANCED: f64 = 1e-9;

/// The kernel and the soft modes of a system.
pub(super) trait Quotient<S>: Send + Sync {
    /// Removes from a load what no solution can answer, and returns its share.
    fn project(&mut self, b: &mut [S]) -> Result<f64>;

    /// Before an iteration: does the same, and takes the soft modes out of `b` and the guess `x`.
    fn reduce(&mut self, b: &mut [S], _x: &mut [S]) -> Result<f64> {
        self.project(b)
    }

    /// After an iteration: whether another is needed, because the weak term that it left out has
    /// changed the load by more than `tolerance`. If so, `b` is the new one.
    fn couple(&mut self, _b: &mut [S], _x: &mut [S], _tolerance: f64) -> Result<bool> {
        Ok(false)
    }

    /// Adds the soft modes, and picks one solution among those that differ by the kernel.
    fn restore(&mut self, x: &mut [S]) -> Result<()>;

    /// Its vectors, if they are few enough to be listed.
    fn modes(&self, _ranks: Distribution) -> Option<Arc<Modes<S>>> {
        None
    }

    /// Takes the kernel's and the soft modes' parts out of a residual.
    fn onto_range(&self, residual: &mut [S]) {
        self.projection().inspect(|projection| projection.onto_range(residual));
    }

    /// Takes the kernel out of a function that is added to each solution.
    fn centre(&self, _x: &mut [S]) {}

    /// What to tell of the problem's own load, which lost this `share`. Quadrature and flat facets
    /// alone unbalance a load that `varies`.
    fn warnings(&self, share: f64, varies: bool) -> Vec<String>;

    /// The share up to which a load counts as not projected.
    fn negligible(&self) -> f64 {
        BALANCED
    }

    /// The operator to iterate on, if it leaves the weak term out.
    fn operator(&self) -> Option<Arc<dyn Operator<S>>> {
        None
    }

    /// What keeps the preconditioner off the modes, if that is cheap and it does not by itself.
    fn projection(&self) -> Option<Arc<dyn Projection<S>>> {
        None
    }
}

/// Whether an imbalance is more than the discretisation of a balanced load leaves.
pub(super) fn is_unbalanced(share: f64, varies: bool) -> bool {
    /// A pressure on a circle of a dozen uneven facets is off by a few thousandths.
    const FACETED: f64 = 1e-2;
    share > if varies { FACETED } else { BALANCED }
}

pub(super) fn unbalanced_source(share: f64) -> String {
    format!(
        "the problem is singular and its sources do not balance (their net is {share:.1e} \
         of their total), so the source was projected by subtracting its mean"
    )
}

/// Solves for the function with zero mean on each floating piece.
pub(super) struct Means<S> {
    pub(super) kernel: Constants,
    /// The integral of each basis function.
    pub(super) weights: Vec<S>,
}

impl<S: Scalar> Quotient<S> for Means<S> {
    fn project(&mut self, b: &mut [S]) -> Result<f64> {
        Ok(self.kernel.balance(b, &self.weights))
    }

    fn restore(&mut self, x: &mut [S]) -> Result<()> {
        self.centre(x);
        Ok(())
    }

    fn modes(&self, ranks: Distribution) -> Option<Arc<Modes<S>>> {
        let ones = vec![S::one(); self.weights.len()];
        let constant = |piece: Vec<u32>| Mode::new(&piece.into(), &ones, &self.weights, ranks);
        let all: Vec<_> = self.kernel.pieces().map(constant).collect();
        Some(Arc::new(Modes { nullity: all.len(), all, ranks: Ranks::of(ranks) }))
    }

    fn onto_range(&self, residual: &mut [S]) {
        self.kernel.balance(residual, &self.weights);
    }

    fn centre(&self, x: &mut [S]) {
        self.kernel.centre(x, &self.weights);
    }

    fn warnings(&self, share: f64, varies: bool) -> Vec<String> {
        is_unbalanced(share, varies).then(|| unbalanced_source(share)).into_iter().collect()
    }
}
