//! The table of elastic and piezoelectric solids. With the strain ε(u) and the potential φ, the form is
//!
//! ε(v)·c ε(u) + ε(v)·eᵀ∇φ + ∇ψ·e ε(u) − ∇ψ·κ∇φ = Σ_ab ∇v_a·C_ab∇u_b,
//!
//! where the potentials are the fourth components. Multiplied out, a quadratic tetrahedron would
//! have tens of thousands of products, so the kernels come in three stages:
//!
//! 1. the moduli C_ab, from the strain-displacement relation and the tensors c, e and κ;
//! 2. the pairs |T| ∇λₖ·C_ab∇λₗ, for each kind of simplex;
//! 3. the block ∫ ∇φᵢ·C_ab∇φⱼ, for each element.
//!
//! The later stages assume no symmetry of C_ab, and take gradients in space. So they also serve
//! moduli that were turned into the plane of a 2D mesh, with any number of components, and surface
//! diffusion on a facet.

use super::emit::Body;
use super::lagrange::{basis, elements, sum_pairs};
use super::polynomial::{Polynomial, input, number};

/// The axes of each strain, in Voigt's order.
const VOIGT: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [1, 2], [0, 2], [0, 1]];
const POTENTIAL: usize = 3;

/// ∂ₖu_a, for each component a and axis k.
type Gradient = [[Polynomial; 3]; 4];
type Form = fn(&Gradient, &Gradient) -> Polynomial;

/// With engineering shear.
fn strain(u: &Gradient) -> [Polynomial; 6] {
    VOIGT.map(|[k, l]| if k == l { u[k][k].clone() } else { u[k][l].clone() + u[l][k].clone() })
}

/// x·Ay, for the matrix A with this name.
fn contract(x: &[Polynomial], name: &str, y: &[Polynomial]) -> Polynomial {
    let places = (0..x.len()).flat_map(|i| (0..y.len()).map(move |j| (i, j)));
    places.map(|(i, j)| x[i].clone() * input(format!("{name}[{i}][{j}]")) * y[j].clone()).sum()
}

/// ε(v)·c ε(u)
fn elastic(v: &Gradient, u: &Gradient) -> Polynomial {
    contract(&strain(v), "stiffness", &strain(u))
}

/// ∇ψ·e ε(u)
fn coupling(v: &Gradient, u: &Gradient) -> Polynomial {
    contract(&v[POTENTIAL], "coupling", &strain(u))
}

/// ∇φ·κ∇ψ
fn permittivity(v: &Gradient, u: &Gradient) -> Polynomial {
    contract(&u[POTENTIAL], "permittivity", &v[POTENTIAL])
}

fn piezoelectric(v: &Gradient, u: &Gradient) -> Polynomial {
    elastic(v, u) + coupling(u, v) + coupling(v, u) - permittivity(v, u)
}

fn list(count: usize, item: impl FnMut(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(", ")
}

/// The entry (k, l) of C_ab is the form's value where ∂ₖv_a and ∂ₗu_b are 1, and all else is 0.
fn moduli(head: &str, form: Form) -> String {
    let unit = |component: usize, axis: usize| {
        let mut gradient = Gradient::default();
        gradient[component][axis] = number(1);
        gradient
    };
    let mut body = Body::default();
    let mut tensor = |a, b| {
        let entries = list(9, |n| body.value(&form(&unit(a, n / 3), &unit(b, n % 3))));
        format!("Matrix3::new({entries})")
    };
    let rows = list(4, |a| format!("[{}]", list(4, |b| tensor(a, b))));
    body.function(&format!("pub fn {head} -> Moduli"), &format!("[{rows}]"))
}

const ARGUMENTS: &str = "tensor: &Matrix3<S>, gradients: &[Vector3<S>; 4], weight: S";

fn pairs(dim: usize) -> String {
    let (mut body, corners) = (Body::default(), dim + 1);
    let gradient = |k: usize, axis: usize| input(format!("gradients[{k}][{axis}]"));
    let mut flux = |l: usize, row: usize| {
        let terms =
            (0..3).map(|axis| input(format!("tensor[({row}, {axis})]")) * gradient(l, axis));
        let sum = body.stage(&terms.sum());
        body.stage(&(sum * input("weight")))
    };
    let fluxes: Vec<_> = (0..corners).map(|l| [0, 1, 2].map(|row| flux(l, row))).collect();
    let result = body.matrix(corners, corners, |k, l| {
        (0..3).map(|axis| gradient(k, axis) * fluxes[l][axis].clone()).sum()
    });
    let signature = format!("fn pairs_{dim}d({ARGUMENTS}) -> Square<S, typenum::U{corners}>");
    body.function(&signature, &result)
}

fn element(name: &str, dim: usize, order: usize) -> String {
    let phi = basis(dim, order);
    let kernel = |head: &str, finish: &dyn Fn(Polynomial) -> Polynomial| {
        let mut body = Body::default();
        let pairs = body.bind(format!("pairs_{dim}d(tensor, gradients, weight)"));
        let result = body.matrix(phi.len(), phi.len(), |i, j| {
            let (v, u) = (&phi[i].function, &phi[j].function);
            finish(sum_pairs(dim, |k, l| {
                input(format!("{pairs}[{k}][{l}]")) * v.derivative(k) * u.derivative(l)
            }))
        });
        body.function(&format!("fn {head} -> Square<S, Self::Nodes>"), &result)
    };
    format!(
        "#[allow(unused_variables, reason = \"linear elements have constant slopes\")]\n\
         impl SolidElement for lagrange::{name} {{\n{}{}}}\n",
        kernel(&format!("block({ARGUMENTS})"), &|integrand| integrand.mean(dim)),
        kernel(&format!("block_at(at: &[S; 4], {ARGUMENTS})"), &|integrand| integrand),
    )
}

pub fn source() -> String {
    let stiffness = "stiffness: &[[S; 6]; 6]";
    let electric = "coupling: &[[S; 6]; 3], permittivity: &[[S; 3]; 3]";
    let materials = [
        moduli(&format!("elastic({stiffness})"), elastic),
        moduli(&format!("piezoelectric({stiffness}, {electric})"), piezoelectric),
    ];
    let blocks = elements().map(|(name, dim, order)| element(&name, dim, order));
    materials.into_iter().chain((1..=3).map(pairs)).chain(blocks).collect()
}
