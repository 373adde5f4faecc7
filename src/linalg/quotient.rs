//! Singular systems in their quotient space, and the kernel of the constants on connected pieces.

use std::ops::Range;
use std::sync::Arc;

use super::{Operator, Workspace, vector};
use crate::scalar::Scalar;

/// A kernel with one vector for each piece: 1 on its unknowns, which come in runs, and 0 elsewhere.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Constants(Vec<Vec<Range<usize>>>);

impl Constants {
    /// From the piece of each unknown, `None` where it is held in place.
    pub(crate) fn new(pieces: impl IntoIterator<Item = Option<usize>>) -> Self {
        let mut all: Vec<Vec<Range<usize>>> = Vec::new();
        for (i, piece) in pieces.into_iter().enumerate() {
            let Some(piece) = piece else { continue };
            all.resize(all.len().max(piece + 1), Vec::new());
            match all[piece].last_mut() {
                Some(run) if run.end == i => run.end += 1,
                _ => all[piece].push(i..i + 1),
            }
        }
        all.retain(|runs| !runs.is_empty());
        Self(all)
    }

    /// One piece that holds all unknowns.
    pub(crate) fn whole(unknowns: usize) -> Self {
        Self(vec![std::iter::once(0..unknowns).collect()])
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The unknowns of each piece.
    pub(crate) fn pieces(&self) -> impl Iterator<Item = Vec<u32>> {
        self.0.iter().map(|runs| runs.iter().cloned().flatten().map(|i| i as u32).collect())
    }

    /// One unknown of each piece, sorted: the stiffest, where a pin disturbs rounding least.
    pub(crate) fn pins<S: Scalar>(&self, diagonal: &[S]) -> Vec<usize> {
        let stiffer =
            |&i: &usize, &j: &usize| diagonal[i].modulus().total_cmp(&diagonal[j].modulus());
        let stiffest = |runs: &Vec<Range<usize>>| runs.iter().cloned().flatten().max_by(stiffer);
        let mut pins: Vec<_> = self.0.iter().filter_map(stiffest).collect();
        pins.sort_unstable();
        pins
    }

    /// Subtracts from `x` its plain mean on each piece.
    pub(crate) fn project<S: Scalar>(&self, x: &mut [S]) {
        for runs in &self.0 {
            let count: usize = runs.iter().map(Range::len).sum();
            let mean = sum(runs, x, x, |x, _| x).scaled(1.0 / count as f64);
            runs.iter().for_each(|run| vector::map(&mut x[run.clone()], |x| x - mean));
        }
    }

    /// Gives a function zero mean on each piece; `weights` are the integrals of the basis functions.
    pub(crate) fn centre<S: Scalar>(&self, x: &mut [S], weights: &[S]) {
        for runs in &self.0 {
            let mean = sum(runs, x, weights, |x, w| x * w) / sum(runs, x, weights, |_, w| w);
            runs.iter().for_each(|run| vector::map(&mut x[run.clone()], |x| x - mean));
        }
    }

    /// Removes a uniform source from a load so that it sums to zero on each piece.
    /// Returns the largest imbalance |Σb| / Σ|b| that it found.
    pub(crate) fn balance<S: Scalar>(&self, b: &mut [S], weights: &[S]) -> f64 {
        let mut worst = 0f64;
        for runs in &self.0 {
            let net = sum(runs, b, b, |b, _| b);
            worst =
                worst.max(net.modulus() / sum(runs, b, b, |b, _| S::from_real(b.modulus())).re());
            let source = net / sum(runs, weights, weights, |w, _| w);
            // What a uniform source leaves behind is rounding noise, with no direction to solve for.
            let rest = |b: S, w: S| match b - source * w {
                rest if rest.modulus() <= 64.0 * S::EPSILON * b.modulus() => S::zero(),
                rest => rest,
            };
            for run in runs {
                vector::update(&mut b[run.clone()], &weights[run.clone()], rest);
            }
        }
        self.project(b);
        worst
    }
}

fn sum<S: Scalar>(runs: &[Range<usize>], x: &[S], y: &[S], term: impl Fn(S, S) -> S + Sync) -> S {
    let over = |run: &Range<usize>| vector::sum(&x[run.clone()], &y[run.clone()], &term);
    runs.iter().map(over).fold(S::zero(), |total, part| total + part)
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
}
