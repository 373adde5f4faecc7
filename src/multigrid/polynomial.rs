//! Smoothers that are a polynomial in D⁻¹A, for a diagonal or block diagonal D: Jacobi and Chebyshev.
//!
//! Each root θ of the polynomial is a step x ← x + D⁻¹(b − Ax)/θ. It is fused with the product, so it is
//! one pass over memory, and where the operator allows, over x and b alone.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use super::scaling::{Chunks, Scaling};
use super::{Smoother, Start};
use crate::error::{Error, Result};
use crate::linalg::{InPlace, Operator, Ties, Workspace, vector};
use crate::scalar::Scalar;

/// A polynomial smoother. It needs only products with the operator, and runs on all threads.
pub struct Polynomial<S> {
    operator: Arc<dyn Operator<S>>,
    /// The same, if it works in place.
    in_place: Option<Arc<dyn InPlace<S>>>,
    scaling: Arc<dyn Scaling<S>>,
    /// 1/θ for each step.
    dampings: Vec<S>,
    /// What brings each step back into a subspace. It is orthogonal under D.
    ties: Option<Ties<S>>,
}

/// The steps of the polynomial of this `degree` that is least on a segment of the complex plane.
pub(crate) fn chebyshev_steps([from, to]: [Complex64; 2], degree: usize) -> Vec<Complex64> {
    /// Up to this degree the longest step can go first, so that the others damp its rounding.
    const FEW: usize = 6;
    let root =
        |k: usize| from + (to - from) * (1.0 - (PI * (k as f64 + 0.5) / degree as f64).cos()) / 2.0;
    let mut roots: Vec<_> = (0..degree).map(|k| (root(k), 0.0)).collect();
    // Leja's order, from the last step back: each root is where the later steps together damp least.
    for last in (1..degree).rev().filter(|_| degree > FEW) {
        let root = roots[last].0;
        roots[..last].iter_mut().for_each(|(own, size)| *size += (*own - root).norm().ln());
        let next = (0..last).max_by(|&a, &b| roots[a].1.total_cmp(&roots[b].1));
        roots.swap(next.unwrap_or(0), last - 1);
    }
    roots.into_iter().map(|(root, _)| root.finv()).collect()
}

impl<S: Scalar> Polynomial<S> {
    /// `steps` steps of x ← x + `damping` D⁻¹(b − Ax). With a diagonal of ones it is Richardson's.
    pub fn jacobi(
        operator: Arc<dyn Operator<S>>,
        diagonal: Vec<S>,
        damping: f64,
        steps: usize,
    ) -> Result<Self> {
        Self::by_diagonal(operator, diagonal, &vec![damping.into(); steps])
    }

    /// The polynomial of this `degree` that is smallest on the eigenvalues of D⁻¹A in `damped`.
    /// The end of that range must bound the spectrum.
    pub fn chebyshev(
        operator: Arc<dyn Operator<S>>,
        diagonal: Vec<S>,
        damped: Range<f64>,
        degree: usize,
    ) -> Result<Self> {
        if !(0.0 < damped.start && damped.start < damped.end && damped.end.is_finite()) {
            return Err(Error::setting("damped", format!("{damped:?} is not a positive range")));
        }
        Self::by_diagonal(
            operator,
            diagonal,
            &chebyshev_steps([damped.start.into(), damped.end.into()], degree),
        )
    }

    pub(crate) fn by_diagonal(
        operator: Arc<dyn Operator<S>>,
        diagonal: Vec<S>,
        steps: &[Complex64],
    ) -> Result<Self> {
        Error::check_length("diagonal", diagonal.len(), operator.rows())?;
        Error::require("smoothing_steps", !steps.is_empty(), || "must be at least 1".into())?;
        Ok(Self::new(operator, Arc::new(Chunks::inverting(diagonal)?), steps))
    }

    pub(crate) fn new(
        operator: Arc<dyn Operator<S>>,
        scaling: Arc<dyn Scaling<S>>,
        steps: &[Complex64],
    ) -> Self {
        Self {
            operator,
            in_place: None,
            scaling,
            dampings: steps.iter().map(|&step| step.cast()).collect(),
            ties: None,
        }
    }

    pub(crate) fn tied(self, ties: Option<Ties<S>>) -> Self {
        Self { ties, ..self }
    }

    /// `operator` is its own.
    pub(crate) fn in_place(self, operator: Arc<dyn InPlace<S>>) -> Self {
        Self { in_place: Some(operator), ..self }
    }

    fn spare_rows(&self) -> usize {
        if self.in_place.is_some() { 0 } else { self.operator.rows() }
    }
}

impl<S: Scalar> Smoother<S> for Polynomial<S> {
    fn presmooth(&self, b: &[S], x: &mut [S], start: Start, work: &mut Workspace) {
        let (spare, work) = work.take(self.spare_rows());
        // Otherwise the iterates alternate between two vectors; begin so that the last one lands in x.
        let moves = self.dampings.len() - usize::from(start == Start::Zero);
        let is_odd = self.in_place.is_none() && moves % 2 == 1;
        if is_odd && start == Start::Guess {
            vector::copy(spare, x);
        }
        let (mut current, mut other) = if is_odd { (spare, x) } else { (x, spare) };
        for (k, &omega) in self.dampings.iter().enumerate() {
            let relax = |first: usize, product: &[S], x: &mut [S]| {
                self.scaling.relax(first, omega, [&b[first..], product], x)
            };
            if k == 0 && start == Start::Zero {
                self.scaling.apply(omega, b, current);
            } else if let Some(operator) = &self.in_place {
                operator.update(current, &relax, work);
            } else {
                let moved = |first: usize, product: &[S], other: &mut [S]| {
                    other.copy_from_slice(&current[first..][..other.len()]);
                    relax(first, product, other);
                };
                self.operator.apply_fused(current, other, &moved, work);
                std::mem::swap(&mut current, &mut other);
            }
            if let Some(ties) = &self.ties {
                ties.project(current);
            }
        }
    }

    fn workspace(&self) -> usize {
        Workspace::bytes_for::<S>(self.spare_rows()) + self.operator.fused_workspace()
    }
}

#[cfg(test)]
mod tests {
    use super::chebyshev_steps;

    /// In single precision, with an error of 1 beside a solution of 1.
    #[test]
    fn the_steps_reach_chebyshevs_bound_at_any_degree() {
        for degree in [1, 5, 6, 7, 40, 300] {
            let least = 1.0 / (6.0 * degree as f64);
            let steps = chebyshev_steps([least.into(), 1.0.into()], degree);
            let error = |k: u16| {
                let value = (least + (1.0 - least) * f64::from(k) / 2000.0) as f32;
                (steps.iter().fold(0f32, |x, step| x + step.re as f32 * (value - value * x)) - 1.0)
                    .abs()
            };
            let bound = (degree as f64 * ((1.0 + least) / (1.0 - least)).acosh()).cosh().recip();
            let worst = f64::from((0..=2000).map(error).fold(0.0, f32::max));
            assert!((worst - bound).abs() < 1e-3, "{degree}: {worst} beside {bound}");
        }
    }
}
