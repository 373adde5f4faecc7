//! The table of the Lagrange elements on segments, triangles and tetrahedra, and their forms.
//!
//! Geometry and coefficients enter through a `weight`, c|T|, and a `metric`, |T| ∇λₖ·a∇λₗ.
//! On a facet the same forms are the Robin, flux and Laplace-Beltrami terms.

use super::emit;
use super::polynomial::{Polynomial, input, lambda, number};

/// The edges of a tetrahedron in VTK's order; those of a triangle and a segment come first.
const EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]];

/// A basis function, and its node: the midpoint of two corners, or one corner twice.
pub struct Node {
    pub between: [usize; 2],
    pub function: Polynomial,
}

pub fn basis(dim: usize, order: usize) -> Vec<Node> {
    let corners = (0..=dim).map(|k| Node {
        between: [k, k],
        function: match order {
            1 => lambda(k),
            _ => lambda(k) * (number(2) * lambda(k) - number(1)),
        },
    });
    let edges = EDGES.into_iter().filter(|edge| order == 2 && edge[1] <= dim);
    let midpoints =
        edges.map(|[k, l]| Node { between: [k, l], function: number(4) * lambda(k) * lambda(l) });
    corners.chain(midpoints).collect()
}

/// Only the upper triangle is read, which makes mirrored entries the same polynomial.
pub fn metric(k: usize, l: usize) -> Polynomial {
    input(format!("metric[({}, {})]", k.min(l), k.max(l)))
}

/// Σₖₗ term(k, l), over the corners.
pub fn sum_pairs(dim: usize, term: impl Fn(usize, usize) -> Polynomial) -> Polynomial {
    let corners = dim + 1;
    (0..corners * corners).map(|n| term(n / corners, n % corners)).sum()
}

/// c u v
fn mass(u: &Polynomial, v: &Polynomial) -> Polynomial {
    input("weight") * u.clone() * v.clone()
}

/// a∇u·∇v
fn stiffness(dim: usize, u: &Polynomial, v: &Polynomial) -> Polynomial {
    sum_pairs(dim, |k, l| metric(k, l) * u.derivative(k) * v.derivative(l))
}

/// f v
fn load(v: &Polynomial) -> Polynomial {
    input("weight") * v.clone()
}

fn element(name: &str, dim: usize, order: usize) -> String {
    let (nodes, phi): (Vec<_>, Vec<_>) =
        basis(dim, order).into_iter().map(|node| (node.between, node.function)).unzip();
    let n = phi.len();
    let square = |head: &str, entry: &dyn Fn(&Polynomial, &Polynomial) -> Polynomial| {
        let signature = format!("fn {head} -> Square<S, Self::Nodes>");
        emit::matrix(&signature, n, n, |i, j| entry(&phi[i], &phi[j]))
    };
    let column = |head: &str, entry: &dyn Fn(&Polynomial) -> Polynomial| {
        let signature = format!("fn {head} -> GenericArray<S, Self::Nodes>");
        emit::vector(&signature, &phi.iter().map(entry).collect::<Vec<_>>())
    };
    let kernels = [
        square("mass<S: Scalar>(weight: S)", &|u, v| mass(u, v).mean(dim)),
        square("mass_at<S: Scalar>(at: &[S; 4], weight: S)", &mass),
        square("stiffness<S: Scalar>(metric: &Matrix4<S>)", &|u, v| stiffness(dim, u, v).mean(dim)),
        square("stiffness_at<S: Scalar>(at: &[S; 4], metric: &Matrix4<S>)", &|u, v| {
            stiffness(dim, u, v)
        }),
        column("load<S: Scalar>(weight: S)", &|v| load(v).mean(dim)),
        column("load_at<S: Scalar>(at: &[S; 4], weight: S)", &load),
        emit::matrix(
            "fn slopes<S: Scalar>(at: &[S; 4]) -> GenericArray<GenericArray<S, typenum::U4>, Self::Nodes>",
            n,
            4,
            |i, k| phi[i].derivative(k),
        ),
    ];
    format!(
        "pub struct {name};\n\
         #[allow(unused_variables, reason = \"linear elements have constant slopes\")]\n\
         impl Element for {name} {{\n\
         type Nodes = typenum::U{n};\n\
         const NODES: &'static [[usize; 2]] = &{nodes:?};\n{}}}\n",
        kernels.concat()
    )
}

/// The name, the dimension and the order of each element.
pub fn elements() -> impl Iterator<Item = (String, usize, usize)> {
    let shapes = [(1, "Segment"), (2, "Triangle"), (3, "Tetrahedron")].into_iter();
    shapes.flat_map(|(dim, shape)| [1, 2].map(|order| (format!("P{order}{shape}"), dim, order)))
}

pub fn source() -> String {
    elements().map(|(name, dim, order)| element(&name, dim, order)).collect()
}
