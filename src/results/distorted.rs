//! Gradients in curved cells whose Jacobian nearly vanishes.
//!
//! Where two faces of a part touch, a mesher makes cells whose map is singular at a node. The gradient
//! is then unbounded there, although its integral is small. So such a cell gives the L² projection of
//! its gradient onto the linear functions, from its quadrature points, weighted by their volume.

use nalgebra::{Matrix4, Vector3, Vector4};

use crate::element::{Basis, MOST_NODES, quadrature};
use crate::mesh::Simplex;

/// Below this ratio of its least Jacobian to its largest, a cell's nodal gradients are not trusted.
const LEAST_RATIO: f64 = 0.5;

pub(super) fn is_distorted(simplex: &Simplex) -> bool {
    simplex.jacobian_ratio(2) < LEAST_RATIO
}

/// The gradient of each node's function in one cell, or its projection.
pub(super) struct ShapeGradients<'a> {
    element: Basis,
    simplex: &'a Simplex,
    /// In a distorted cell, the projections at its corners.
    projected: Option<[[Vector3<f64>; MOST_NODES]; 4]>,
}

impl<'a> ShapeGradients<'a> {
    pub(super) fn new(element: Basis, simplex: &'a Simplex) -> Self {
        let projected = is_distorted(simplex).then(|| project(element, simplex)).flatten();
        Self { element, simplex, projected }
    }

    pub(super) fn at(&self, lambda: &[f64; 4]) -> [Vector3<f64>; MOST_NODES] {
        let Some(corners) = &self.projected else {
            return self.element.gradients(lambda, &self.simplex.tangent_at(lambda).gradients());
        };
        std::array::from_fn(|node| corners.iter().zip(lambda).map(|(at, &l)| at[node] * l).sum())
    }
}

fn project(element: Basis, simplex: &Simplex) -> Option<[[Vector3<f64>; MOST_NODES]; 4]> {
    // A triangle has no fourth corner, whose equation is then trivial.
    let mut mass = Matrix4::from_diagonal(&Vector4::from_fn(|k, _| f64::from(k > element.dim)));
    let mut moments = [[Vector3::zeros(); MOST_NODES]; 4];
    let straight = simplex.measure();
    for (at, weight) in quadrature::rule(element.dim, 2) {
        let tangent = simplex.tangent_at(at);
        let weight = weight * tangent.measure() / straight;
        let slopes = element.gradients(at, &tangent.gradients());
        mass += Vector4::from(*at) * Vector4::from(*at).transpose() * weight;
        for (moments, lambda) in moments.iter_mut().zip(at) {
            moments
                .iter_mut()
                .zip(slopes)
                .for_each(|(sum, slope)| *sum += slope * (weight * lambda));
        }
    }
    let inverse = mass.try_inverse()?;
    let at_corner = |k: usize| {
        std::array::from_fn(|node| (0..4).map(|l| moments[l][node] * inverse[(k, l)]).sum())
    };
    Some(std::array::from_fn(at_corner))
}
