//! A few vectors that an operator annihilates, or nearly, and the projection along them.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::quotient::Projection;
use super::vector;
use crate::scalar::Scalar;

/// What is left of a vector's square, once the others are taken from it, when it depends on them.
const DEPENDENT: f64 = 1e-12;

/// A vector z on some of the unknowns, and W z there, for a symmetric weight W such as the mass.
#[derive(Clone)]
pub(crate) struct Mode<S> {
    pub(crate) support: Arc<[u32]>,
    pub(crate) shape: Vec<S>,
    pub(crate) weighted: Vec<S>,
}

impl<S: Scalar> Mode<S> {
    /// The values of a whole vector on a support.
    pub(crate) fn gather(support: &[u32], all: &[S]) -> Vec<S> {
        support.iter().map(|&dof| all[dof as usize]).collect()
    }

    /// Σ weightᵢ xᵢ over the support.
    pub(crate) fn test(&self, weights: &[S], x: &[S]) -> S {
        let terms =
            self.support.iter().zip(weights).map(|(&dof, &weight)| x[dof as usize] * weight);
        terms.fold(S::zero(), |sum, term| sum + term)
    }

    /// x ← x + factor · step, on the support.
    pub(crate) fn add(&self, factor: S, step: &[S], x: &mut [S]) {
        self.support.iter().zip(step).for_each(|(&dof, &step)| x[dof as usize] += factor * step);
    }

    /// z·Wz
    pub(crate) fn square(&self) -> S {
        vector::bilinear(&self.shape, &self.weighted)
    }

    /// Makes this mode orthogonal to scaled `others` that have its support.
    pub(crate) fn orthogonalise<'a>(&mut self, others: impl Iterator<Item = &'a Self>) {
        for other in others.filter(|other| Arc::ptr_eq(&other.support, &self.support)) {
            let part = vector::bilinear(&other.weighted, &self.shape);
            let load = vector::bilinear(&other.shape, &self.weighted);
            vector::update(&mut self.shape, &other.shape, |own, other| own - part * other);
            vector::update(&mut self.weighted, &other.weighted, |own, other| own - load * other);
        }
    }

    /// Whether a mode whose square was `before` has outlasted [`orthogonalise`](Self::orthogonalise).
    pub(crate) fn is_independent(&self, before: S) -> bool {
        self.square().modulus() > DEPENDENT * before.modulus()
    }

    /// Scales the weighted vector to z·Wz = 1, and returns what that was.
    pub(crate) fn scale(&mut self) -> S {
        let square = self.square();
        let inverse =
            square.conjugate().scaled(square.modulus().recip()).scaled(square.modulus().recip());
        vector::map(&mut self.weighted, |value| value * inverse);
        square
    }
}

/// Scaled modes. Each one's shape is orthogonal to the weighted vectors of the later ones.
pub(crate) struct Modes<S>(pub(crate) Vec<Mode<S>>);

impl<S: Scalar> Projection<S> for Modes<S> {
    fn onto_range(&self, r: &mut [S]) {
        for mode in &self.0 {
            mode.add(-mode.test(&mode.shape, r), &mode.weighted, r);
        }
    }

    fn off_kernel(&self, z: &mut [S]) {
        for mode in self.0.iter().rev() {
            mode.add(-mode.test(&mode.weighted, z), &mode.shape, z);
        }
    }
}

/// The unit vectors that some equations leave free, from their matrix CᵀC. Its entries are about 1.
pub(crate) fn null_space(gram: DMatrix<f64>) -> Vec<DVector<f64>> {
    /// Rounding leaves the eigenvalues of a kernel at a few ε.
    const NEGLIGIBLE: f64 = 1e-14;
    if gram.is_empty() {
        return Vec::new();
    }
    let eigen = gram.symmetric_eigen();
    let least = NEGLIGIBLE * eigen.eigenvalues.max().max(1.0);
    let free = (0..eigen.eigenvalues.len()).filter(|&k| eigen.eigenvalues[k] <= least);
    free.map(|k| eigen.eigenvectors.column(k).into()).collect()
}
