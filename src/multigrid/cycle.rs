//! The cycle: smooth, correct from the next coarser level, smooth again.

use std::sync::Arc;

use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::{Distribution, Operator, Ties, Workspace, residual, vector};
use crate::scalar::Scalar;

/// The order in which a cycle visits the levels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cycle {
    /// One coarse correction on each level.
    #[default]
    V,
    /// Two coarse corrections on each level.
    W,
    /// An F-cycle and then a V-cycle as the coarse correction. Not symmetric.
    F,
    /// Full multigrid: each level starts from the next coarser one's solution and runs one
    /// V-cycle. Not symmetric.
    Full,
    /// The additive preconditioner of Bramble, Pasciak and Xu: every level smooths the same
    /// residual, once. It is symmetric if the smoother is, and is no solver on its own.
    Bpx,
}

impl Cycle {
    /// Whether the cycle can precondition CG.
    pub fn is_symmetric(self) -> bool {
        matches!(self, Self::V | Self::W | Self::Bpx)
    }

    /// The cycles that make up one coarse correction.
    fn visits(self) -> &'static [Self] {
        match self {
            Self::V | Self::Full | Self::Bpx => &[Self::V],
            Self::W => &[Self::W, Self::W],
            Self::F => &[Self::F, Self::V],
        }
    }
}

/// One level above the coarsest, with the transfers to and from the level below it.
#[derive(Clone)]
pub struct Level<S> {
    operator: Arc<dyn Operator<S>>,
    smoother: Arc<dyn Smoother<S>>,
    prolongation: Arc<dyn Operator<S>>,
    restriction: Arc<dyn Operator<S>>,
    /// The subspace that the level works in, if that is not all. The smoother must stay in it.
    ties: Option<Arc<Ties<S>>>,
}

impl<S: Scalar> Level<S> {
    /// For a symmetric cycle, `restriction` must be the transpose of `prolongation`.
    pub fn new(
        operator: Arc<dyn Operator<S>>,
        smoother: Arc<dyn Smoother<S>>,
        prolongation: Arc<dyn Operator<S>>,
        restriction: Arc<dyn Operator<S>>,
    ) -> Self {
        Self { operator, smoother, prolongation, restriction, ties: None }
    }

    pub(crate) fn tied(self, ties: Option<&Ties>) -> Self {
        Self { ties: ties.map(|ties| Arc::new(ties.cast())), ..self }
    }

    fn project(&self, x: &mut [S]) {
        if let Some(ties) = &self.ties {
            ties.project(x);
        }
    }

    fn restrict_residual(&self, b: &[S], x: &[S], coarse_b: &mut [S], work: &mut Workspace) {
        let (r, work) = work.take(b.len());
        residual(&*self.operator, (b, x), r, work);
        self.project(r);
        self.restriction.apply(r, coarse_b, work);
    }

    fn add_prolonged(&self, correction: &[S], x: &mut [S], work: &mut Workspace) {
        let add = |_, fine: &[S], x: &mut [S]| vector::update_piece(x, fine, |x, fine| x + fine);
        self.prolongation.apply_fused(correction, x, &add, work);
        self.project(x);
    }

    /// The bytes that this level takes, if the levels below it take `coarser`.
    fn workspace(&self, coarser: usize) -> usize {
        let bytes = Workspace::bytes_for::<S>;
        let restricting = self.operator.fused_workspace().max(self.restriction.workspace());
        let correcting = (bytes(self.operator.rows()) + restricting)
            .max(self.prolongation.fused_workspace())
            .max(coarser);
        (2 * bytes(self.restriction.rows()) + correcting).max(self.smoother.workspace())
    }
}

/// A hierarchy of levels. As an [`Operator`] it is one cycle from a zero guess: an approximate
/// inverse, which preconditions CG or solves on its own under
/// [`Method::Stationary`](crate::krylov::Method::Stationary).
#[derive(Clone)]
pub struct Multigrid<S> {
    coarsest: Arc<dyn Operator<S>>,
    levels: Vec<Level<S>>,
    shape: Cycle,
}

impl<S: Scalar> Multigrid<S> {
    /// A hierarchy of one level, which `coarsest` solves exactly.
    pub fn new(coarsest: Arc<dyn Operator<S>>, shape: Cycle) -> Self {
        Self { coarsest, levels: Vec::new(), shape }
    }

    /// Adds a finer level.
    pub fn push(&mut self, level: Level<S>) -> Result<()> {
        let (fine, coarse) = (level.operator.rows(), self.rows());
        Error::check_length("operator", level.operator.columns(), fine)?;
        Error::check_length("prolongation", level.prolongation.rows(), fine)?;
        Error::check_length("prolongation", level.prolongation.columns(), coarse)?;
        Error::check_length("restriction", level.restriction.rows(), coarse)?;
        Error::check_length("restriction", level.restriction.columns(), fine)?;
        self.levels.push(level);
        Ok(())
    }

    /// The number of levels, the coarsest included.
    pub fn levels(&self) -> usize {
        self.levels.len() + 1
    }

    /// Another cycle on the same levels.
    pub(crate) fn shaped(&self, shape: Cycle) -> Self {
        Self { shape, ..self.clone() }
    }

    /// The cycle on the coarsest `levels` levels alone.
    pub(crate) fn truncated(mut self, levels: usize) -> Self {
        self.levels.truncate(levels - 1);
        self
    }

    /// Improves `x` towards the solution of `A x = b` on the finest of `levels`.
    fn cycle(
        &self,
        (levels, shape): (&[Level<S>], Cycle),
        b: &[S],
        (x, start): (&mut [S], Start),
        work: &mut Workspace,
    ) {
        let Some((level, coarser)) = levels.split_last() else {
            // The solve is exact, so a second visit has nothing to add.
            if start == Start::Zero {
                self.coarsest.apply(b, x, work);
            }
            return;
        };
        level.smoother.presmooth(b, x, start, work);
        {
            let (coarse_b, work) = work.take(level.restriction.rows());
            let (correction, work) = work.take(level.restriction.rows());
            level.restrict_residual(b, x, coarse_b, work);
            for (&visit, start) in shape.visits().iter().zip([Start::Zero, Start::Guess]) {
                self.cycle((coarser, visit), coarse_b, (correction, start), work);
            }
            level.add_prolonged(correction, x, work);
        }
        level.smoother.postsmooth(b, x, work);
    }

    fn additive(&self, levels: &[Level<S>], b: &[S], x: &mut [S], work: &mut Workspace) {
        let Some((level, coarser)) = levels.split_last() else {
            return self.coarsest.apply(b, x, work);
        };
        level.smoother.presmooth(b, x, Start::Zero, work);
        let (coarse_b, work) = work.take(level.restriction.rows());
        let (correction, work) = work.take(level.restriction.rows());
        level.restriction.apply(b, coarse_b, work);
        coarser.last().inspect(|below| below.project(coarse_b));
        self.additive(coarser, coarse_b, correction, work);
        level.add_prolonged(correction, x, work);
    }

    fn full(&self, levels: &[Level<S>], b: &[S], x: &mut [S], work: &mut Workspace) {
        let Some((level, coarser)) = levels.split_last() else {
            return self.coarsest.apply(b, x, work);
        };
        {
            let (coarse_b, work) = work.take(level.restriction.rows());
            let (coarse_x, work) = work.take(level.restriction.rows());
            level.restriction.apply(b, coarse_b, work);
            coarser.last().inspect(|below| below.project(coarse_b));
            self.full(coarser, coarse_b, coarse_x, work);
            level.prolongation.apply(coarse_x, x, work);
            level.project(x);
        }
        self.cycle((levels, Cycle::V), b, (x, Start::Guess), work);
    }
}

impl<S: Scalar> Operator<S> for Multigrid<S> {
    fn rows(&self) -> usize {
        self.levels.last().map_or(self.coarsest.rows(), |level| level.operator.rows())
    }

    fn workspace(&self) -> usize {
        self.levels
            .iter()
            .fold(self.coarsest.workspace(), |coarser, level| level.workspace(coarser))
    }

    fn distribution(&self) -> Distribution<'_> {
        self.levels.last().map(|level| level.operator.distribution()).unwrap_or_default()
    }

    fn apply(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        match self.shape {
            Cycle::Full => self.full(&self.levels, b, x, work),
            Cycle::Bpx => self.additive(&self.levels, b, x, work),
            shape => self.cycle((&self.levels, shape), b, (x, Start::Zero), work),
        }
    }
}
