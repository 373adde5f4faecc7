//! The table of the lowest-order Nédélec element on triangles and tetrahedra, and its forms.
//!
//! A field is Σₖ uₖ∇λₖ, held as its four coefficients. The table lists the gradients ∇λₖ of the
//! nodal functions and then the edge functions λₖ∇λₗ − λₗ∇λₖ: the generating system (2.19) of Hoppe,
//! Xu and Chen. Its last rows and columns are the edge element alone. On a triangle the mass is the
//! tangential facet mass, because gradients are taken along the simplex.

use super::emit;
use super::lagrange::{self, metric, sum_pairs};
use super::polynomial::{Polynomial, input, lambda, number};

type Field = [Polynomial; 4];

fn basis(dim: usize) -> Vec<Field> {
    let field = |node: lagrange::Node| {
        let ([k, l], mut field) = (node.between, Field::default());
        if k == l {
            field[k] = number(1);
        } else {
            (field[l], field[k]) = (lambda(k), number(-1) * lambda(l));
        }
        field
    };
    lagrange::basis(dim, 2).into_iter().map(field).collect()
}

/// The curl's coefficient of ∇λ₂×∇λ₃, ∇λ₃×∇λ₁ or ∇λ₁×∇λ₂, once λ₀ is eliminated.
fn curl(u: &Field, part: usize) -> Polynomial {
    let slope = |k: usize, l: usize| {
        let coefficient = u[l].clone() - u[0].clone();
        coefficient.derivative(k) - coefficient.derivative(0)
    };
    let (k, l) = ((part + 1) % 3 + 1, (part + 2) % 3 + 1);
    slope(k, l) - slope(l, k)
}

/// ν curl u·curl v, where `curls` is the metric of those three products.
fn curl_curl(u: &Field, v: &Field) -> Polynomial {
    let curls = |k: usize, l: usize| input(format!("curls[({}, {})]", k.min(l), k.max(l)));
    sum_pairs(2, |k, l| curls(k, l) * curl(u, k) * curl(v, l))
}

/// c u·v
fn mass(dim: usize, u: &Field, v: &Field) -> Polynomial {
    sum_pairs(dim, |k, l| metric(k, l) * u[k].clone() * v[l].clone())
}

/// f·v, where `pulls` is |T| f·∇λₖ.
fn load(v: &Field) -> Polynomial {
    (0..4).map(|k| input(format!("pulls[{k}]")) * v[k].clone()).sum()
}

fn element(name: &str, dim: usize) -> String {
    let psi = basis(dim);
    let n = psi.len();
    let square = |head: &str, entry: &dyn Fn(&Field, &Field) -> Polynomial| {
        let signature = format!("fn {head} -> Square<S, Self::Nodes>");
        emit::matrix(&signature, n, n, |i, j| entry(&psi[i], &psi[j]))
    };
    let column = |head: &str, entry: &dyn Fn(&Field) -> Polynomial| {
        let signature = format!("fn {head} -> GenericArray<S, Self::Nodes>");
        emit::vector(&signature, &psi.iter().map(entry).collect::<Vec<_>>())
    };
    let table = |head: &str, columns: usize, entry: &dyn Fn(&Field, usize) -> Polynomial| {
        let row = format!("GenericArray<S, typenum::U{columns}>");
        let signature = format!("fn {head} -> GenericArray<{row}, Self::Nodes>");
        emit::matrix(&signature, n, columns, |i, k| entry(&psi[i], k))
    };
    let kernels = [
        square("mass<S: Scalar>(metric: &Matrix4<S>)", &|u, v| mass(dim, u, v).mean(dim)),
        square("mass_at<S: Scalar>(at: &[S; 4], metric: &Matrix4<S>)", &|u, v| mass(dim, u, v)),
        square("curl_curl<S: Scalar>(curls: &Matrix3<S>)", &curl_curl),
        column("load<S: Scalar>(pulls: &[S; 4])", &|v| load(v).mean(dim)),
        column("load_at<S: Scalar>(at: &[S; 4], pulls: &[S; 4])", &load),
        table("values<S: Scalar>(at: &[S; 4])", 4, &|u, k| u[k].clone()),
        table("curls<S: Scalar>()", 3, &curl),
    ];
    format!(
        "pub struct {name};\nimpl EdgeElement for {name} {{\ntype Nodes = typenum::U{n};\n{}}}\n",
        kernels.concat()
    )
}

pub fn source() -> String {
    element("EdgeTriangle", 2) + &element("EdgeTetrahedron", 3)
}
