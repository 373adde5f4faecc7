//! The solution of a singular system in its quotient space.

use crate::error::Result;
use crate::linalg::Constants;
use crate::scalar::Scalar;

/// The kernel of a singular system.
pub(super) trait Quotient<S>: Send + Sync {
    /// Projects a right-hand side onto the range, and returns the share that this removed.
    fn balance(&mut self, b: &mut [S]) -> Result<f64>;
    /// Picks one solution among those that differ by the kernel.
    fn normalise(&mut self, x: &mut [S]) -> Result<()>;
    fn warning(&self, share: f64) -> String;

    /// The share up to which a source counts as balanced.
    fn negligible(&self) -> f64 {
        1e-9
    }
}

/// Solves for the function with zero mean on each floating piece.
pub(super) struct Means<S> {
    pub(super) kernel: Constants,
    /// The integral of each basis function.
    pub(super) weights: Vec<S>,
}

impl<S: Scalar> Quotient<S> for Means<S> {
    fn balance(&mut self, b: &mut [S]) -> Result<f64> {
        Ok(self.kernel.balance(b, &self.weights))
    }

    fn normalise(&mut self, x: &mut [S]) -> Result<()> {
        self.kernel.centre(x, &self.weights);
        Ok(())
    }

    fn warning(&self, share: f64) -> String {
        format!(
            "the problem is singular and its sources do not balance (their net is {share:.1e} \
             of their total), so the source was projected by subtracting its mean"
        )
    }
}
