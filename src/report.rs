//! What an iterative solve tells its caller.

/// The outcome of an iterative solve.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Whether the tolerance, or the floor that rounding sets, was reached.
    pub converged: bool,
    /// The number of updates of the solution.
    pub iterations: usize,
    /// ‖b − Ax‖ / ‖b‖, recomputed from the solution.
    pub relative_residual: f64,
    /// Whether rounding kept the residual or the error from falling as far as the tolerance asks.
    pub limited_by_rounding: bool,
    /// ‖b − Ax‖ / ‖|A||x| + |b|‖, where rounding was the limit.
    pub backward_error: Option<f64>,
    /// Whether the system is singular and the right-hand side had to be projected onto its range.
    pub projected: bool,
    /// The estimated largest error, as a share of how much the solution varies; of the worst field.
    /// One pass of full multigrid has none.
    pub error_estimate: Option<f64>,
    /// After [`Failure::Singular`], the unknown that is held least. Of several ranks, only its
    /// owner has it.
    pub loosest: Option<usize>,
    /// The further solves that the totals and the stresses needed; `iterations` includes theirs.
    pub refinement_steps: u8,
    /// See [`force_residual`](Self::force_residual); 0 for none. It is short, since errors hold a report.
    pub(crate) force_share: f32,
}

impl Report {
    /// The residual's norm over that of the forces or fluxes that act, if even iterative refinement left
    /// it large. Totals, fluxes and stresses may then be wrong by this share of the largest.
    pub fn force_residual(&self) -> Option<f64> {
        Some(self.force_share.into()).filter(|&share| share > 0.0)
    }

    /// What to tell a user whose numbers are in doubt, although the solve has converged.
    #[cfg(feature = "cli")]
    pub(crate) fn warning(&self) -> Option<String> {
        /// A larger error shows in the digits that users read. Only a flow's can be left by rounding.
        const NOTICEABLE: f64 = 1e-3;
        if let Some(share) = self.force_residual() {
            return Some(format!(
                "the totals on the boundaries, and the fluxes or stresses in stiff parts, may be wrong: \
                 the residual is {share:.1e} of the forces that act; lessen the contrast or the penalty, \
                 or allow more iterations"
            ));
        }
        let error =
            self.error_estimate.filter(|&error| self.limited_by_rounding && error > NOTICEABLE)?;
        Some(format!(
            "rounding leaves an estimated error of {error:.0e} of the solution; in a flow, the velocity \
             is then too small beside the pressure to be told from zero with more digits"
        ))
    }
}

/// The state of a solve after one iteration.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations so far.
    pub iteration: usize,
    /// The method's running value of ‖b − Ax‖ / ‖b‖.
    pub relative_residual: f64,
}

/// Why a solve did not converge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The iteration limit came first.
    #[error("the iteration limit was reached")]
    IterationLimit,
    /// The residual no longer falls.
    #[error("the residual has stopped falling")]
    Stagnation,
    /// A quantity that the method divides by vanished.
    #[error("the method broke down on a zero divisor")]
    Breakdown,
    /// The operator has a direction of negative energy.
    #[error("the operator is not positive definite")]
    IndefiniteOperator,
    /// The preconditioner has a direction of negative energy.
    #[error("the preconditioner is not positive definite")]
    IndefinitePreconditioner,
    /// The frequency is an eigenfrequency of a body with no losses, or too near to one.
    #[error(
        "the problem is at a resonance; change the frequency, or add a loss or an absorbing wall"
    )]
    Resonance,
    /// A NaN or an overflow appeared.
    #[error("a value is not finite")]
    NotFinite,
    /// The progress callback asked to stop.
    #[error("it was stopped")]
    Stopped,
    /// The residual is mere rounding, and yet the solution is not determined.
    #[error("the system is singular, or too ill-conditioned for double precision")]
    Singular,
}

/// What a solver changes when it converges badly. It keeps the change for later solves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// GMRES in place of conjugate gradients, for a matrix that proved indefinite.
    Gmres,
    /// Levels from classical coarsening of the finest matrix.
    Classical,
    /// A sparse factorisation of the finest matrix.
    Direct,
}

impl std::fmt::Display for Remedy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Gmres => "GMRES",
            Self::Classical => "classical algebraic multigrid",
            Self::Direct => "a direct solve",
        })
    }
}
