//! The lowest eigenpairs of K x = λ M x, by Knyazev's locally optimal block preconditioned conjugate
//! gradients.

use std::ops::ControlFlow;

use super::options::Callback;
use super::search::{Eigenpair, Known, Pencil, Search, width};
use crate::error::{Error, Result};
use crate::linalg::{Arena, Distribution, Operator, memory, parallel};
use crate::report::{Failure, Progress, Report};

/// The dense work grows with the cube of this.
const MOST_PAIRS: usize = 300;

/// The eigensolver, for real symmetric operators.
///
/// ```
/// use vcycle::krylov::Lobpcg;
/// use vcycle::{Diffusion, Everywhere, Mesh};
///
/// let mesh = Mesh::square(4)?;
/// let drum = Diffusion::on(&mesh).fixed(Everywhere, 0.0).order(2).refine(3).build()?;
/// let pairs = Lobpcg::new(3).solve(drum.operator(), &*drum.mass()?, drum.preconditioner())?;
/// let square = std::f64::consts::PI.powi(2);
/// assert!(pairs.iter().zip([2.0, 5.0, 5.0]).all(|(pair, n)| (pair.value / square - n).abs() < 1e-3));
/// # Ok::<(), vcycle::Error>(())
/// ```
#[must_use]
#[derive(Clone, Copy, Debug)]
pub struct Lobpcg {
    count: usize,
    tolerance: f64,
    max_iterations: usize,
}

impl Lobpcg {
    /// For the lowest `count` eigenvalues, each as often as it occurs; at most 300.
    pub fn new(count: usize) -> Self {
        Self { count, tolerance: 1e-8, max_iterations: 500 }
    }

    /// Sets the relative error of the eigenvalues; by default 1e-8. The residuals reach a tenth of its root.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Gives up after this many iterations; by default 500.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Returns the pairs, lowest first. `mass` must be positive definite, and so must the
    /// `preconditioner`, which stands for the inverse of `stiffness`, shifted if that is singular.
    pub fn solve(
        &self,
        stiffness: &dyn Operator<f64>,
        mass: &dyn Operator<f64>,
        preconditioner: &dyn Operator<f64>,
    ) -> Result<Vec<Eigenpair>> {
        let parts = [stiffness, mass, preconditioner];
        for (key, part) in ["stiffness", "mass", "preconditioner"].into_iter().zip(parts) {
            [part.rows(), part.columns()]
                .into_iter()
                .try_for_each(|size| Error::check_length(key, size, stiffness.rows()))?;
        }
        let arena = Arena::new(parts.iter().map(|part| part.workspace()).max().unwrap_or(0))?;
        let mut pencil = Operators { parts, arena };
        let found = parallel::in_pool(|| {
            self.run(&mut pencil, Known::default(), &mut |_| ControlFlow::Continue(()))
        });
        found.map(|found| found.0)
    }

    /// Refuses a count that so many unknowns do not have, or that has no room in memory.
    pub(crate) fn admit(&self, unknowns: f64, ranks: usize) -> Result<()> {
        let count = self.count;
        Error::check_positive("tolerance", self.tolerance)?;
        Error::require("modes", (1..=MOST_PAIRS).contains(&count), || {
            format!("must be 1 to {MOST_PAIRS}, not {count}")
        })?;
        Error::require("modes", count as f64 <= unknowns, || {
            format!("{count} are more than the {unknowns} unknowns")
        })?;
        let vectors = 9 * width(count) + count + 4;
        memory::require(
            &format!("finding {count} modes"),
            8.0 * vectors as f64 * unknowns / ranks as f64,
        )
    }

    /// Also returns the iterations. The callback sees the largest residual.
    pub(crate) fn run(
        &self,
        pencil: &mut dyn Pencil,
        known: Known,
        callback: &mut Callback,
    ) -> Result<(Vec<Eigenpair>, usize)> {
        let (rows, ranks) = (pencil.rows(), pencil.distribution());
        let owned = ranks.owned(&vec![(); rows]).len();
        self.admit(ranks.sum(owned as f64), ranks.network().map_or(1, |network| network.size()))?;
        let mut search = Search::start(pencil, known, self.count)?;
        let (goal, mut iterations) = (0.1 * self.tolerance.sqrt(), 0);
        loop {
            let new = search.precondition_residuals(goal);
            let worst = search.worst();
            let report = Report { iterations, relative_residual: worst, ..Report::default() };
            if worst <= goal && search.is_fresh {
                return Ok((search.pairs(self.count)?, iterations));
            } else if worst <= goal {
                // The products have only been updated, so the claim is checked on new ones.
                search.refresh()?;
                continue;
            }
            let progress = Progress { iteration: iterations, relative_residual: worst };
            let is_stopped = search.pencil.distribution().any(callback(progress).is_break());
            let failure = match () {
                () if worst.is_nan() => Failure::NotFinite,
                () if is_stopped => Failure::Stopped,
                () if iterations >= self.max_iterations => Failure::IterationLimit,
                () if search.step(new)? => {
                    iterations += 1;
                    continue;
                }
                () => Failure::Stagnation,
            };
            return Err(Error::not_converged(failure, report));
        }
    }
}

struct Operators<'a> {
    parts: [&'a dyn Operator<f64>; 3],
    arena: Arena,
}

impl Pencil for Operators<'_> {
    fn rows(&self) -> usize {
        self.parts[0].rows()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.parts[0].distribution()
    }

    fn stiffness(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.parts[0].apply(x, y, self.arena.workspace());
        Ok(())
    }

    fn mass(&mut self, x: &[f64], y: &mut [f64]) {
        self.parts[1].apply(x, y, self.arena.workspace());
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        self.parts[2].apply(r, z, self.arena.workspace());
    }
}
