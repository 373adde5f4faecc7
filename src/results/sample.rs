//! The values of a finite element function at a point.

use nalgebra::Vector3;

use crate::element::{Basis, Flips, sign};
use crate::mesh::{Point, Simplex};
use crate::scalar::Scalar;

/// A solution at one point. What the problem does not have is zero.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sample<S = f64> {
    /// The position.
    pub point: Point,
    /// The scalar field: u, an electric potential, or a pressure.
    pub value: S,
    /// Its gradient; zero for a pressure.
    pub gradient: [S; 3],
    /// The vector field: E, a displacement or a velocity.
    pub vector: [S; 3],
    /// Its curl.
    pub curl: [S; 3],
    /// The symmetric part of a displacement's gradient.
    pub strain: [[S; 3]; 3],
}

impl<S: Scalar> Sample<S> {
    pub(crate) fn zero(point: Point) -> Self {
        let zero = [S::zero(); 3];
        Self {
            point,
            value: S::zero(),
            gradient: zero,
            vector: zero,
            curl: zero,
            strain: [zero; 3],
        }
    }

    /// The length of the vector.
    pub(super) fn length(&self) -> f64 {
        self.vector.iter().fold(0.0, |length, part| length.hypot(part.modulus()))
    }
}

/// A function on one cell.
pub(super) struct Restriction<'a, S> {
    pub(super) element: Basis,
    pub(super) simplex: &'a Simplex,
    /// Those of the straight simplex.
    pub(super) gradients: [Vector3<f64>; 4],
    /// The direction in space of each component of a displacement.
    pub(super) axes: &'a [Vector3<f64>; 3],
    pub(super) dofs: &'a [u32],
    pub(super) flips: Flips,
    pub(super) values: &'a [S],
    /// A flow's, at the corners.
    pub(super) pressure: [f64; 4],
}

fn add<S: Scalar>(sum: &mut [S; 3], coefficient: S, vector: Vector3<f64>) {
    (0..3).for_each(|i| sum[i] += coefficient.scaled(vector[i]));
}

impl<S: Scalar> Restriction<'_, S> {
    pub(super) fn at(&self, at: &[f64; 4]) -> Sample<S> {
        let mut sample = Sample::zero(self.simplex.curved_at(at));
        let gradients =
            self.simplex.sags().map_or(self.gradients, |_| self.simplex.tangent_at(at).gradients());
        let coefficients = self.dofs.iter().map(|&dof| self.values[dof as usize]).enumerate();
        if self.element.has_edges() {
            for ((k, value), [psi, curl]) in coefficients.zip(Basis::edge_functions(at, &gradients))
            {
                add(&mut sample.vector, value, psi * sign(self.flips, k));
                add(&mut sample.curl, value, curl * sign(self.flips, k));
            }
            return sample;
        }
        let (phi, slopes) = (self.element.values(at), self.element.gradients(at, &gradients));
        let width = self.element.components();
        sample.value = S::from_real(
            self.pressure.iter().zip(at).map(|(corner, lambda)| corner * lambda).sum(),
        );
        for (k, value) in coefficients {
            let (phi, slope) = (phi[k / width], slopes[k / width]);
            // The scalar is alone, or follows three displacements.
            let Some(axis) = self.axes.get(k % width).filter(|_| width > 1) else {
                sample.value += value.scaled(phi);
                add(&mut sample.gradient, value, slope);
                continue;
            };
            add(&mut sample.vector, value, axis * phi);
            add(&mut sample.curl, value, slope.cross(axis));
            for (i, row) in sample.strain.iter_mut().enumerate() {
                add(row, value, (slope * axis[i] + axis * slope[i]) / 2.0);
            }
        }
        sample
    }
}
