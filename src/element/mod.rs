//! The generated element kernels, behind a trait, and quadrature for data that vary in a cell.

mod basis;
#[cfg(test)]
mod tests;

use generic_array::{ArrayLength, GenericArray};
use nalgebra::{Matrix3, Matrix4, Vector3};

use crate::scalar::Scalar;

pub(crate) use crate::mesh::quadrature;
pub(crate) use basis::{Basis, Family, Flips, sign};

/// An element matrix.
pub type Square<S, N> = GenericArray<GenericArray<S, N>, N>;

/// The most nodes that an element has.
pub(crate) const MOST_NODES: usize = 10;
/// With three displacements and a potential at each.
pub(crate) const MOST_DOFS: usize = 4 * MOST_NODES;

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

/// The Nédélec element on a simplex T, after the gradients of its nodal functions. A `metric` is as
/// above, and `pulls` are |T| f·∇λₖ.
pub(crate) trait EdgeElement {
    /// The number of functions ψᵢ, which sit at the nodes of the quadratic element.
    type Nodes: ArrayLength;
    /// ∫ cψᵢ·ψⱼ
    fn mass<S: Scalar>(metric: &Matrix4<S>) -> Square<S, Self::Nodes>;
    /// cψᵢ·ψⱼ
    fn mass_at<S: Scalar>(at: &[S; 4], metric: &Matrix4<S>) -> Square<S, Self::Nodes>;
    /// ∫ ν curl ψᵢ·curl ψⱼ, from |T| tₖ·νtₗ for the [`curl_frame`] t.
    fn curl_curl<S: Scalar>(curls: &Matrix3<S>) -> Square<S, Self::Nodes>;
    /// ∫ f·ψᵢ
    fn load<S: Scalar>(pulls: &[S; 4]) -> GenericArray<S, Self::Nodes>;
    /// f·ψᵢ
    fn load_at<S: Scalar>(at: &[S; 4], pulls: &[S; 4]) -> GenericArray<S, Self::Nodes>;
    /// ψᵢ in terms of the ∇λₖ.
    fn values<S: Scalar>(at: &[S; 4]) -> GenericArray<GenericArray<S, typenum::U4>, Self::Nodes>;
    /// curl ψᵢ in terms of the [`curl_frame`].
    fn curls<S: Scalar>() -> GenericArray<GenericArray<S, typenum::U3>, Self::Nodes>;
}

pub(crate) mod nedelec {
    use super::{EdgeElement, GenericArray, Matrix3, Matrix4, Scalar, Square};
    include!(concat!(env!("OUT_DIR"), "/nedelec.rs"));
}

/// ∇λ₂×∇λ₃, ∇λ₃×∇λ₁ and ∇λ₁×∇λ₂.
#[inline]
pub(crate) fn curl_frame(g: &[Vector3<f64>; 4]) -> [Vector3<f64>; 3] {
    [g[2].cross(&g[3]), g[3].cross(&g[1]), g[1].cross(&g[2])]
}

/// The kernels of the C⁰ interior penalty form; `codegen/interior_penalty.rs` defines their arguments.
pub(crate) mod interior_penalty {
    use super::{GenericArray, Matrix4, Scalar, Square};
    include!(concat!(env!("OUT_DIR"), "/interior_penalty.rs"));
}

/// The tensors C_ab of the form Σ_ab ∇v_a·C_ab∇u_b, over three displacements and a potential.
pub(crate) type Moduli = [[Matrix3<f64>; 4]; 4];

/// A Lagrange element as one component of a solid. The `tensor` C_ab need not be symmetric, the
/// `gradients` are the ∇λₖ, and the `weight` is |T| or a quadrature point's share of it.
pub(crate) trait SolidElement: Element {
    /// ∫ ∇φᵢ·C_ab∇φⱼ
    fn block(
        tensor: &Matrix3<f64>,
        gradients: &[Vector3<f64>; 4],
        weight: f64,
    ) -> Square<f64, Self::Nodes>;
    /// ∇φᵢ·C_ab∇φⱼ
    fn block_at(
        at: &[f64; 4],
        tensor: &Matrix3<f64>,
        gradients: &[Vector3<f64>; 4],
        weight: f64,
    ) -> Square<f64, Self::Nodes>;
}

/// The moduli of materials, and their blocks; `codegen/solid.rs` defines the arguments.
pub(crate) mod solid {
    use num_traits::Zero;

    use super::{GenericArray, Matrix3, Moduli, Scalar, SolidElement, Square, Vector3, lagrange};

    /// Moduli are real, so these kernels are compiled once.
    type S = f64;
    include!(concat!(env!("OUT_DIR"), "/solid.rs"));
}

/// Evaluates `$body` with `$E` standing for the [`Element`] that a nodal [`Basis`] names.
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

/// ∇λₖ·a∇λₗ, from the gradients and the map a.
#[inline]
pub(crate) fn metric(
    gradients: &[Vector3<f64>; 4],
    a: impl Fn(Vector3<f64>) -> Vector3<f64>,
) -> Matrix4<f64> {
    let fluxes = gradients.map(a);
    Matrix4::from_fn(|k, l| gradients[k].dot(&fluxes[l]))
}
