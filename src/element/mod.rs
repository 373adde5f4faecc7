//! The generated element kernels, behind a trait, and quadrature for data that vary in a cell.

pub(crate) mod quadrature;
#[cfg(test)]
mod tests;

use generic_array::{ArrayLength, GenericArray};
use nalgebra::{Matrix4, Vector3};

use crate::scalar::Scalar;

/// An element matrix.
pub type Square<S, N> = GenericArray<GenericArray<S, N>, N>;

/// The most nodes that an element has.
pub(crate) const MOST_NODES: usize = 10;

/// A Lagrange element on a simplex T. A `weight` is a coefficient times |T|, and a `metric` is
/// |T| ∇λₖ·a∇λₗ. The kernels that end in `_at` give the integrand at barycentric coordinates.
pub trait Element {
    /// The number of basis functions φᵢ.
    type Nodes: ArrayLength;
    /// Each node is the midpoint of two corners, or one corner twice. Corners come first.
    const NODES: &'static [[usize; 2]];

    /// ∫ c φᵢ φⱼ
    fn mass<S: Scalar>(weight: S) -> Square<S, Self::Nodes>;
    /// c φᵢ φⱼ
    fn mass_at<S: Scalar>(at: &[S; 4], weight: S) -> Square<S, Self::Nodes>;
    /// ∫ a∇φᵢ·∇φⱼ
    fn stiffness<S: Scalar>(metric: &Matrix4<S>) -> Square<S, Self::Nodes>;
    /// a∇φᵢ·∇φⱼ
    fn stiffness_at<S: Scalar>(at: &[S; 4], metric: &Matrix4<S>) -> Square<S, Self::Nodes>;
    /// ∫ f φᵢ
    fn load<S: Scalar>(weight: S) -> GenericArray<S, Self::Nodes>;
    /// f φᵢ
    fn load_at<S: Scalar>(at: &[S; 4], weight: S) -> GenericArray<S, Self::Nodes>;
    /// ∂φᵢ/∂λₖ
    fn slopes<S: Scalar>(at: &[S; 4]) -> GenericArray<GenericArray<S, typenum::U4>, Self::Nodes>;
}

#[allow(missing_docs, reason = "generated; each name gives the order and the simplex")]
pub mod lagrange {
    use super::{Element, GenericArray, Matrix4, Scalar, Square};
    include!(concat!(env!("OUT_DIR"), "/lagrange.rs"));
}

/// The kernels of the C⁰ interior penalty form; `codegen/interior_penalty.rs` defines their arguments.
pub(crate) mod interior_penalty {
    use super::{GenericArray, Matrix4, Scalar, Square};
    include!(concat!(env!("OUT_DIR"), "/interior_penalty.rs"));
}

/// An element chosen at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lagrange {
    pub(crate) dim: usize,
    pub(crate) order: usize,
}

/// Evaluates `$body` with `$E` standing for the [`Element`] that a [`Lagrange`] names.
macro_rules! with_element {
    ($element:expr, $E:ident => $body:expr) => {
        with_element!(@ $element, $E, $body;
            (1, 1) P1Segment, (2, 1) P1Triangle, (_, 1) P1Tetrahedron,
            (1, _) P2Segment, (2, _) P2Triangle, (_, _) P2Tetrahedron)
    };
    (@ $element:expr, $E:ident, $body:expr; $($pattern:tt $name:ident),*) => {
        match ($element.dim, $element.order) {
            $($pattern => {
                type $E = $crate::element::lagrange::$name;
                $body
            })*
        }
    };
}
pub(crate) use with_element;

impl Lagrange {
    pub(crate) fn nodes(self) -> &'static [[usize; 2]] {
        with_element!(self, E => E::NODES)
    }

    /// The element's trace on a facet.
    pub(crate) fn on_facet(self) -> Self {
        Self { dim: self.dim - 1, ..self }
    }

    /// The nodes on the side opposite a corner, in the order of the facet's element.
    pub(crate) fn side_nodes(self, side: usize) -> impl Iterator<Item = usize> {
        self.on_facet()
            .nodes()
            .iter()
            .map(move |node| self.node(node.map(|k| k + usize::from(k >= side))))
    }

    /// The index of the node between two corners.
    pub(crate) fn node(self, [k, l]: [usize; 2]) -> usize {
        self.nodes().iter().take_while(|&&node| node != [k.min(l), k.max(l)]).count()
    }

    /// The basis functions' values.
    pub(crate) fn values(self, at: &[f64; 4]) -> [f64; MOST_NODES] {
        let mut values = [0.0; MOST_NODES];
        with_element!(self, E => values[..E::NODES.len()].copy_from_slice(&E::load_at(at, 1.0)));
        values
    }

    /// The basis functions' gradients, from those of the barycentric coordinates.
    pub(crate) fn gradients(
        self,
        at: &[f64; 4],
        of_lambda: &[Vector3<f64>; 4],
    ) -> [Vector3<f64>; MOST_NODES] {
        let mut gradients = [Vector3::zeros(); MOST_NODES];
        with_element!(self, E => for (gradient, slopes) in gradients.iter_mut().zip(E::slopes(at)) {
            *gradient = slopes.iter().zip(of_lambda).map(|(&slope, g)| g * slope).sum();
        });
        gradients
    }
}

/// ∇λₖ·a∇λₗ, from the gradients and the map a.
#[inline]
pub(crate) fn metric(
    gradients: &[Vector3<f64>; 4],
    a: impl Fn(Vector3<f64>) -> Vector3<f64>,
) -> Matrix4<f64> {
    let fluxes = gradients.map(a);
    Matrix4::from_fn(|k, l| gradients[k].dot(&fluxes[l]))
}
