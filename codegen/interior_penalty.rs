//! The table of the quadratic C⁰ interior penalty form on triangles: equation (5) of Brenner, Gu and Sung.
//!
//! An edge joins the corners 0 and 1 of each triangle that holds it. The kernels take, for each of
//! those triangles, the `slopes` ∇λₖ·n along its outward normal, and a `weight` for its part of the
//! average. The weights and the `penalty` include the edge's length.

use super::emit;
use super::lagrange::{basis, metric, sum_pairs};
use super::polynomial::{Polynomial, input};

/// For each triangle, the place of its six nodes among the edge's nine.
const PLACES: [[usize; 6]; 2] = [[0, 1, 2, 3, 4, 5], [0, 1, 6, 3, 7, 8]];

fn slope(side: usize, k: usize) -> Polynomial {
    input(format!("slopes[{side}][{k}]"))
}

/// ∇²u : ∇²v
fn hessians(u: &Polynomial, v: &Polynomial) -> Polynomial {
    sum_pairs(2, |k, l| {
        sum_pairs(2, |m, n| {
            u.derivative(k).derivative(l)
                * v.derivative(m).derivative(n)
                * metric(k, m)
                * metric(l, n)
        })
    })
}

/// One triangle's part of the jump [∂ₙu].
fn jump(side: usize, u: &Polynomial) -> Polynomial {
    (0..3).map(|k| slope(side, k) * u.derivative(k).on_side(2)).sum()
}

/// One triangle's part of the average {∂ₙₙu}.
fn average(side: usize, u: &Polynomial) -> Polynomial {
    let second =
        sum_pairs(2, |k, l| slope(side, k) * slope(side, l) * u.derivative(k).derivative(l));
    input(format!("weights[{side}]")) * second
}

/// σ[∂ₙu][∂ₙv] − {∂ₙₙu}[∂ₙv] − {∂ₙₙv}[∂ₙu], on an edge of one or two triangles.
fn edge(name: &str, sides: usize) -> String {
    let (phi, nodes) = (basis(2, 2), 3 + 3 * sides);
    let traces = |trace: fn(usize, &Polynomial) -> Polynomial| -> Vec<Polynomial> {
        let part = |side: usize, node| {
            Some(trace(side, &phi[PLACES[side].iter().position(|&p| p == node)?].function))
        };
        (0..nodes).map(|node| (0..sides).filter_map(|side| part(side, node)).sum()).collect()
    };
    let (jumps, averages) = (traces(jump), traces(average));
    let signature = format!(
        "pub fn {name}<S: Scalar>(slopes: &[[S; 3]; {sides}], weights: &[S; {sides}], penalty: S) \
         -> Square<S, typenum::U{nodes}>"
    );
    emit::matrix(&signature, nodes, nodes, |i, j| {
        let stability = input("penalty") * jumps[i].clone() * jumps[j].clone();
        let consistency =
            averages[i].clone() * jumps[j].clone() + averages[j].clone() * jumps[i].clone();
        (stability - consistency).mean(1)
    })
}

pub fn source() -> String {
    let phi = basis(2, 2);
    let signature =
        "pub fn hessian<S: Scalar>(metric: &Matrix4<S>, weight: S) -> Square<S, typenum::U6>";
    let cell = emit::matrix(signature, 6, 6, |i, j| {
        (input("weight") * hessians(&phi[i].function, &phi[j].function)).mean(2)
    });
    let places = format!("pub const PLACES: [[usize; 6]; 2] = {PLACES:?};\n");
    [places, cell, edge("outer_edge", 1), edge("inner_edge", 2)].concat()
}
