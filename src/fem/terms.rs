//! The data of the second-order form.

use nalgebra::Matrix3x2;

use super::{Constraints, Given, Tensor};

/// The data on the cells or the facets of one label; `None` is zero.
#[derive(Clone)]
pub(crate) struct Terms<S> {
    pub(crate) diffusion: Option<Given<Tensor>>,
    pub(crate) reaction: Option<Given<S>>,
    pub(crate) source: Option<Given<S>>,
}

impl<S> Default for Terms<S> {
    fn default() -> Self {
        Self { diffusion: None, reaction: None, source: None }
    }
}

/// The terms of every label of a mesh.
#[derive(Clone)]
pub(crate) struct SecondOrder<S> {
    pub(crate) cells: Vec<Terms<S>>,
    pub(crate) facets: Vec<Terms<S>>,
    /// The directions that a 2 × 2 tensor refers to; a 3D mesh has none.
    pub(crate) plane: Option<Matrix3x2<f64>>,
    pub(crate) constraints: Constraints,
    /// The fixed value of each condition; none means zero.
    pub(crate) values: Vec<Given<S>>,
}
