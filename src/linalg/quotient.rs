//! Singular systems in their quotient space, and the kernel of the constants on connected pieces.

use std::ops::Range;
use std::sync::Arc;

use super::network::Ranks;
use super::{Distribution, Operator, Ties, Workspace, vector};
use crate::scalar::Scalar;

#[derive(Clone, Debug, PartialEq)]
struct Piece {
    /// Its unknowns on this rank, of which there may be none.
    runs: Vec<Range<usize>>,
    /// How many it has on all ranks.
    count: f64,
}

impl Piece {
    fn unknowns(&self) -> impl Iterator<Item = usize> {
        self.runs.iter().cloned().flatten()
    }

    fn subtract<S: Scalar>(&self, constant: S, x: &mut [S]) {
        self.runs.iter().for_each(|run| vector::map(&mut x[run.clone()], |x| x - constant));
    }
}

/// A kernel with one vector for each piece: 1 on its unknowns, which come in runs, and 0 elsewhere.
#[derive(Clone, Debug, Default)]
pub(crate) struct Constants {
    pieces: Vec<Piece>,
    ranks: Ranks,
}

impl PartialEq for Constants {
    fn eq(&self, other: &Self) -> bool {
        self.pieces == other.pieces
    }
}

impl Constants {
    /// From the piece of each unknown, `None` where it is held in place.
    pub(crate) fn new(pieces: impl IntoIterator<Item = Option<usize>>) -> Self {
        Self::among(Distribution::default(), pieces)
    }

    /// The same on several ranks, which number the pieces alike.
    pub(crate) fn among(
        ranks: Distribution,
        pieces: impl IntoIterator<Item = Option<usize>>,
    ) -> Self {
        let mut all: Vec<Vec<Range<usize>>> = Vec::new();
        for (i, piece) in pieces.into_iter().enumerate() {
            let Some(piece) = piece else { continue };
            all.resize(all.len().max(piece + 1), Vec::new());
            match all[piece].last_mut() {
                Some(run) if run.end == i => run.end += 1,
                _ => all[piece].push(i..i + 1),
            }
        }
        all.resize(ranks.max(all.len() as f64) as usize, Vec::new());
        let piece = |runs: Vec<Range<usize>>| {
            let owned = runs.iter().cloned().flatten().filter(|&i| ranks.owns(i)).count();
            Piece { runs, count: ranks.sum(owned as f64) }
        };
        let pieces = all.into_iter().map(piece).filter(|piece| piece.count > 0.0).collect();
        Self { pieces, ranks: Ranks::of(ranks) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    /// The unknowns of each piece on this rank.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = Vec<u32>> {
        self.pieces.iter().map(|piece| piece.unknowns().map(|i| i as u32).collect())
    }

    /// One unknown of each piece, sorted: the stiffest, where a pin disturbs rounding least.
    pub(crate) fn pins<S: Scalar>(&self, diagonal: &[S]) -> Vec<usize> {
        let stiffer =
            |&i: &usize, &j: &usize| diagonal[i].modulus().total_cmp(&diagonal[j].modulus());
        let stiffest = |piece: &Piece| piece.unknowns().max_by(stiffer);
        let mut pins: Vec<_> = self.pieces.iter().filter_map(stiffest).collect();
        pins.sort_unstable();
        pins
    }

    /// Σ term(xᵢ, yᵢ) over a piece, on all ranks.
    fn sum<S: Scalar>(
        &self,
        piece: &Piece,
        x: &[S],
        y: &[S],
        term: impl Fn(S, S) -> S + Sync,
    ) -> S {
        let ranks = self.ranks.distribution();
        let owned = ranks.owned(x).len();
        let over = |run: &Range<usize>| {
            let run = run.start.min(owned)..run.end.min(owned);
            vector::sum(&x[run.clone()], &y[run], &term)
        };
        ranks.sum(piece.runs.iter().map(over).fold(S::zero(), |total, part| total + part))
    }

    /// Subtracts from `x` its plain mean on each piece.
    pub(crate) fn project<S: Scalar>(&self, x: &mut [S]) {
        for piece in &self.pieces {
            piece.subtract(self.sum(piece, x, x, |x, _| x).scaled(piece.count.recip()), x);
        }
    }

    /// Gives a function zero mean on each piece; `weights` are the integrals of the basis functions.
    pub(crate) fn centre<S: Scalar>(&self, x: &mut [S], weights: &[S]) {
        for piece in &self.pieces {
            let integral = self.sum(piece, x, weights, |x, w| x * w);
            piece.subtract(integral / self.sum(piece, x, weights, |_, w| w), x);
        }
    }

    /// Removes a uniform source from a load so that it sums to zero on each piece.
    /// Returns the largest imbalance |Σb| / Σ|b| that it found.
    pub(crate) fn balance<S: Scalar>(&self, b: &mut [S], weights: &[S]) -> f64 {
        let mut worst = 0f64;
        for piece in &self.pieces {
            let net = self.sum(piece, b, b, |b, _| b);
            let total = self.sum(piece, b, b, |b, _| S::from_real(b.modulus())).re();
            worst = worst.max(net.modulus() / total);
            let source = net / self.sum(piece, weights, weights, |w, _| w);
            // What a uniform source leaves behind is rounding noise, with no direction to solve for.
            let rest = |b: S, w: S| match b - source * w {
                rest if rest.modulus() <= 64.0 * S::EPSILON * b.modulus() => S::zero(),
                rest => rest,
            };
            for run in &piece.runs {
                vector::update(&mut b[run.clone()], &weights[run.clone()], rest);
            }
        }
        self.project(b);
        worst
    }
}

/// A projection P along a kernel.
pub(crate) trait Projection<S>: Send + Sync {
    /// r ← Pᵀr, which lies in the range.
    fn onto_range(&self, r: &mut [S]);
    /// z ← Pz
    fn off_kernel(&self, z: &mut [S]);
}

impl<S: Scalar> Projection<S> for Constants {
    fn onto_range(&self, r: &mut [S]) {
        self.project(r);
    }

    fn off_kernel(&self, z: &mut [S]) {
        self.project(z);
    }
}

impl<S: Scalar> Projection<S> for Ties<S> {
    fn onto_range(&self, r: &mut [S]) {
        self.project(r);
    }

    fn off_kernel(&self, z: &mut [S]) {
        self.project(z);
    }
}

/// P B Pᵀ, which keeps rounding errors from growing along the kernel.
pub(crate) struct OnQuotient<S> {
    pub(crate) inner: Arc<dyn Operator<S>>,
    pub(crate) projection: Arc<dyn Projection<S>>,
}

impl<S: Scalar> OnQuotient<S> {
    pub(crate) fn wrap(inner: Arc<dyn Operator<S>>, kernel: &Constants) -> Arc<dyn Operator<S>> {
        if kernel.is_empty() {
            return inner;
        }
        Arc::new(Self { inner, projection: Arc::new(kernel.clone()) })
    }

    /// The same on the subspace of any `ties`.
    pub(crate) fn tied(inner: Arc<dyn Operator<S>>, ties: Option<&Ties>) -> Arc<dyn Operator<S>> {
        match ties {
            Some(ties) => Arc::new(Self { inner, projection: Arc::new(ties.cast()) }),
            None => inner,
        }
    }
}

impl<S: Scalar> Operator<S> for OnQuotient<S> {
    fn rows(&self) -> usize {
        self.inner.rows()
    }

    fn workspace(&self) -> usize {
        Workspace::bytes_for::<S>(self.rows()) + self.inner.workspace()
    }

    fn apply(&self, r: &[S], z: &mut [S], work: &mut Workspace) {
        let (projected, work) = work.take(r.len());
        vector::copy(projected, r);
        self.projection.onto_range(projected);
        self.inner.apply(projected, z, work);
        self.projection.off_kernel(z);
    }

    fn row_magnitudes(&self, y: &mut [S], work: &mut Workspace) -> bool {
        self.inner.row_magnitudes(y, work)
    }

    fn distribution(&self) -> Distribution<'_> {
        self.inner.distribution()
    }
}
