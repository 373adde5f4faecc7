//! The lowest eigenpairs of K x = λ M x, by Knyazev's locally optimal block preconditioned conjugate
//! gradients.

use std::ops::ControlFlow;

use super::dense::Projected;
use super::options::Callback;
use super::pairs::{Eigenpair, Pairs};
use super::search::{Pencil, Search, width};
use crate::error::{Error, Result};
use crate::linalg::{Arena, Distribution, Operator, memory, parallel, vector, zeros};
use crate::report::{Failure, Progress, Report};

/// The dense work grows with the cube of this.
const MOST_PAIRS: usize = 300;
/// Rounding is suspected after so many iterations that have not halved the residual. The count doubles
/// each time that it proves innocent, because a restart slows the iteration.
const PATIENCE: usize = 12;
/// So many claims may fail their verification.
const MOST_CLAIMS: usize = 12;
/// The updated products may drift by this share of the residual that is to be reached.
const DRIFT: f64 = 0.1;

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
        let found = parallel::in_pool(|| {
            self.run(&mut Operators::new(parts)?, &mut |_| ControlFlow::Continue(()))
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
        // Three blocks with their scratch, the result, and a few spare vectors.
        let columns = 3.0 * width(count) as f64;
        let vectors = 3.25 * columns + count as f64 + 4.0;
        let dense = Projected::MATRICES as f64 * columns * columns;
        let values = vectors * unknowns / ranks as f64 + dense;
        memory::require(&format!("finding {count} modes"), 8.0 * values)
    }

    /// Also returns the iterations. The callback sees the largest residual.
    pub(crate) fn run(
        &self,
        pencil: &mut dyn Pencil,
        callback: &mut Callback,
    ) -> Result<(Vec<Eigenpair>, usize)> {
        let ranks = pencil.distribution();
        let owned = ranks.owned(&vec![(); pencil.rows()]).len();
        self.admit(ranks.sum(owned as f64), ranks.network().map_or(1, |network| network.size()))?;
        let mut search = Search::start(pencil, self.count)?;
        let mut pairs = Pairs::new(&search, self.tolerance);
        let mut watch = Watch::new();
        let mut iterations = 0;
        let failure = loop {
            pairs.correct(&mut search);
            let worst = pairs.worst();
            if worst.is_nan() {
                break Failure::NotFinite;
            }
            if pairs.are_claimed() || watch.is_stalled(worst) {
                match pairs.verify(&mut search)? {
                    Some(Ok(())) => return Ok((pairs.finish(&search), iterations)),
                    Some(Err(failure)) => break failure,
                    None if watch.gives_up() => break Failure::Stagnation,
                    None => {}
                }
                search.restart()?;
                pairs.reopen();
                continue;
            }
            let progress = Progress { iteration: iterations, relative_residual: worst };
            if search.pencil.distribution().any(callback(progress).is_break()) {
                break Failure::Stopped;
            } else if iterations >= self.max_iterations {
                break Failure::IterationLimit;
            }
            watch.is_exhausted = !search.step(&pairs.active)?;
            iterations += 1;
            if search.has_drifted(DRIFT * pairs.goal) {
                search.restart()?;
                pairs.reopen();
            }
        };
        let report = Report { iterations, relative_residual: pairs.worst(), ..Report::default() };
        Err(Error::not_converged(failure, report))
    }
}

/// Tells when the largest residual has stopped falling.
struct Watch {
    /// The residual when it last halved, and the iterations since then.
    mark: f64,
    waited: usize,
    patience: usize,
    /// Whether the last corrections brought nothing new.
    is_exhausted: bool,
    failures: usize,
}

impl Watch {
    fn new() -> Self {
        Self {
            mark: f64::INFINITY,
            waited: 0,
            patience: PATIENCE,
            is_exhausted: false,
            failures: 0,
        }
    }

    fn is_stalled(&mut self, residual: f64) -> bool {
        self.waited += 1;
        if residual < 0.5 * self.mark {
            (self.mark, self.waited) = (residual, 0);
        }
        let is_slow = self.waited >= self.patience;
        if is_slow {
            self.patience *= 2;
        }
        is_slow || self.is_exhausted
    }

    /// Counts a verification that has failed.
    fn gives_up(&mut self) -> bool {
        *self = Self { patience: self.patience, failures: self.failures + 1, ..Self::new() };
        self.failures > MOST_CLAIMS
    }
}

/// A host's operators, whose nullspace is not known.
struct Operators<'a> {
    parts: [&'a dyn Operator<f64>; 3],
    /// About Σⱼ |kᵢⱼ|.
    magnitudes: Vec<f64>,
    arena: Arena,
}

impl<'a> Operators<'a> {
    fn new(parts: [&'a dyn Operator<f64>; 3]) -> Result<Self> {
        let [stiffness, mass, _] = parts;
        let mut arena = Arena::new(parts.iter().map(|part| part.workspace()).max().unwrap_or(0))?;
        let mut magnitudes = zeros(stiffness.rows());
        if !stiffness.row_magnitudes(&mut magnitudes, arena.workspace()) {
            // Random signs cancel little. The product with M makes the ranks agree on them.
            let mut signs = zeros(stiffness.rows());
            vector::noise(&mut magnitudes);
            mass.apply(&magnitudes, &mut signs, arena.workspace());
            vector::map(&mut signs, f64::signum);
            stiffness.apply(&signs, &mut magnitudes, arena.workspace());
        }
        Ok(Self { parts, magnitudes, arena })
    }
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

    fn magnitude(&self, x: &[f64]) -> Option<f64> {
        let ranks = self.distribution();
        Some(ranks.sum(vector::sum(ranks.owned(x), &self.magnitudes, |x, row| x * row.abs() * x)))
    }
}
