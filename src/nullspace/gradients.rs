//! The fields with no curl among the edge elements: gradients, and those that circle a handle.

use nalgebra::{DMatrix, Vector3};

use crate::element::sign;
use crate::fem::{Grid, Space};
use crate::linalg::{Disjoint, Lists, null_space};
use crate::mesh::Point;

/// The most edges that are left open at once. A mesh that needs more has its handles left to the stopping rule.
const MOST_OPEN: usize = 600;

/// The start and the end of each edge, among the degrees of freedom of a linear grid on the same cells.
pub(crate) fn edge_ends(edges: &dyn Grid, vertices: &dyn Grid) -> Vec<[u32; 2]> {
    let (mut corners, mut ends) = (Vec::new(), vec![[0; 2]; edges.dofs()]);
    vertices.visit_cells(&mut |dofs, _| corners.extend_from_slice(dofs));
    let (mut cells, nodes) = (corners.chunks_exact(4), edges.element().nodes());
    edges.visit_simplices(&mut |_, dofs, flips| {
        let corners = cells.next().unwrap_or_default();
        for (k, (&dof, &[a, b])) in dofs.iter().zip(nodes).enumerate() {
            ends[dof as usize] =
                if sign(flips, k) > 0.0 { [a, b] } else { [b, a] }.map(|k| corners[k]);
        }
    });
    ends
}

/// A `field` with no curl on the stored mesh's edges, on those of a `grid` that refines that mesh so
/// many `times`. Their `ends` are among these `points`.
pub(crate) fn refined_field(
    stored: &Space,
    field: &[f64],
    grid: &dyn Grid,
    times: usize,
    ends: &[[u32; 2]],
    points: &[Point],
) -> Vec<f64> {
    let (mut refined, steps) = (vec![0.0; grid.dofs()], 2f64.powi(times as i32));
    grid.visit_cells(&mut |dofs, cell| {
        // In a stored cell it is the gradient of a linear potential, which is zero at corner 0.
        let integrals = stored.edge_integrals(cell, field);
        let gradients = stored.mesh.simplex(cell).gradients();
        for &dof in dofs {
            let [from, to] = ends[dof as usize].map(|end| Vector3::from(points[end as usize]));
            // A barycentric coordinate changes by whole steps, so the points' rounding drops out.
            let change = |k: usize| (steps * gradients[k].dot(&(to - from))).round() / steps;
            let rise = |k: usize| integrals[stored.element.node([0, k])] * change(k);
            refined[dof as usize] = (1..4).map(rise).sum();
        }
    });
    refined
}

/// A sum of multiples of the open edges' values.
type Combination = Vec<(usize, f64)>;

/// A triangle's edges, each with its direction around it.
type Face = [(u32, f32); 3];

fn circulation(face: &Face, values: &[Option<Combination>]) -> Combination {
    let mut sum = Combination::new();
    for &(edge, sign) in face {
        for &(open, factor) in values[edge as usize].iter().flatten() {
            match sum.iter_mut().find(|term| term.0 == open) {
                Some(term) => term.1 += f64::from(sign) * factor,
                None => sum.push((open, f64::from(sign) * factor)),
            }
        }
    }
    sum.retain(|term| term.1 != 0.0);
    sum
}

/// The fields with no curl that vanish on the held edges, and are no gradients; on all degrees of
/// freedom. `ends` join so many `vertices`.
///
/// A gradient can bring any field to zero on a spanning forest. Each face with one edge left then
/// gives that edge's value. Where no face has, an edge is left open, and at the end the faces'
/// circulations tell which open values are free.
pub(crate) fn handles(
    grid: &dyn Grid,
    ends: &[[u32; 2]],
    vertices: usize,
    is_held: &dyn Fn(usize) -> bool,
) -> Vec<Vec<f64>> {
    let (mut faces, element) = (Vec::<Face>::new(), grid.element());
    grid.visit_simplices(&mut |_, dofs, flips| {
        for [a, b, c] in [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]] {
            faces.push([([a, b], 1.0), ([b, c], 1.0), ([a, c], -1.0)].map(|(corners, way)| {
                let node = element.node(corners);
                (dofs[node], way * sign(flips, node) as f32)
            }));
        }
    });
    let pairs =
        faces.iter().zip(0u32..).flat_map(|(face, k)| face.map(|edge| (edge.0 as usize, k)));
    let around = Lists::grouped(ends.len(), pairs);

    let (mut forest, mut values) = (Disjoint::new(vertices), vec![None; ends.len()]);
    let mut known: Vec<_> = (0..ends.len()).filter(|&edge| is_held(edge)).collect();
    known.iter().for_each(|&edge| _ = forest.join(ends[edge]));
    known.iter().for_each(|&edge| values[edge] = Some(Combination::new()));
    // The forest and the open edges grow from what is known, so that few edges are left open.
    let (mut open, mut frontier, mut unseen) =
        (0, std::collections::VecDeque::new(), 0..ends.len());
    loop {
        while let Some(edge) = known.pop() {
            for face in around[edge].iter().map(|&k| &faces[k as usize]) {
                let mut left = face.iter().filter(|edge| values[edge.0 as usize].is_none());
                match (left.next(), left.next()) {
                    (Some(&(last, sign)), None) => {
                        let sum = circulation(face, &values).into_iter();
                        values[last as usize] =
                            Some(sum.map(|(k, a)| (k, -a * f64::from(sign))).collect());
                        known.push(last as usize);
                    }
                    (Some(next), Some(_)) => frontier.push_back(next.0 as usize),
                    _ => {}
                }
            }
        }
        let next = || frontier.pop_front().or_else(|| unseen.next());
        let Some(edge) = std::iter::from_fn(next).find(|&edge| values[edge].is_none()) else {
            break;
        };
        let is_open = !forest.join(ends[edge]);
        values[edge] = Some(if is_open { vec![(open, 1.0)] } else { Vec::new() });
        open += usize::from(is_open);
        known.push(edge);
    }
    if open > MOST_OPEN {
        return Vec::new();
    }

    let mut gram = DMatrix::zeros(open, open);
    for sum in faces.iter().filter(|_| open > 0).map(|face| circulation(face, &values)) {
        for &(k, a) in &sum {
            sum.iter().for_each(|&(l, b)| gram[(k, l)] += a * b);
        }
    }
    let field = |free: nalgebra::DVector<f64>| {
        values.iter().map(|sum| sum.iter().flatten().map(|&(k, a)| a * free[k]).sum()).collect()
    };
    null_space(gram).into_iter().map(field).collect()
}
