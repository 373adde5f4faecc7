//! What is measured, and what follows from it.

/// An assumption of Theorem 2.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Assumption {
    /// (A₁): each Tᵢ is nonnegative, with ω < 2.
    #[error("(A1): a smoother is not nonnegative, or overshoots with omega >= 2")]
    A1,
    /// (A₂): the levels together reach every function.
    #[error("(A2): some function is smoothed on no level")]
    A2,
    /// (A₃): C₁ and C₂ are finite.
    #[error("(A3): a smoother moves functions that it gives no energy")]
    A3,
}

/// The measured constants of one hierarchy. Those that a broken assumption leaves undefined are NaN.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Schwarz {
    /// L + 1, the number of levels.
    pub levels: usize,
    /// The unknowns of the finest level.
    pub unknowns: usize,
    /// ω of (A₁).
    pub omega: f64,
    /// C₀ of (A₂).
    pub c0: f64,
    /// C₁ of (A₃).
    pub c1: f64,
    /// C₂ of (A₃).
    pub c2: f64,
    /// γ = 1 − (2 − ω)/(C₀(C₁ + C₂)²).
    pub bound: f64,
    /// The largest a(Ev, Ev)/a(v, v), for the one-sided product E = (I − T_L)⋯(I − T₀).
    pub contraction: f64,
    /// The first assumption that does not hold.
    pub broken: Option<Assumption>,
}

impl Schwarz {
    /// With the assumption that the constants break, or else with their bound.
    pub(super) fn judged(mut self) -> Self {
        let faults = [
            (!(..2.0).contains(&self.omega), Assumption::A1),
            (self.c0 > 1e8, Assumption::A2),
            (self.c2 > 1e5, Assumption::A3),
        ];
        self.broken = faults.into_iter().find(|fault| fault.0).map(|fault| fault.1);
        if self.broken.is_none() {
            self.bound =
                (1.0 - (2.0 - self.omega) / (self.c0 * (self.c1 + self.c2).powi(2))).max(0.0);
        }
        self
    }
}
