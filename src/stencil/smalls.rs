//! The small quadratic tetrahedra of a lattice, each as a path along its three steps.

use super::reference::Reference;
use super::shape::Shape;

/// The node between two corners.
pub(super) const NODE: [[usize; 4]; 4] = [[0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]];

pub(super) struct Small {
    pub(super) points: [u16; 10],
    /// The step of the lattice from each corner to the next.
    pub(super) steps: [usize; 3],
}

pub(super) fn smalls(reference: &Reference, shapes: &[Shape]) -> Vec<Small> {
    let copies =
        shapes.iter().filter(|shape| shape.side.is_none()).flat_map(|shape| shape.copies());
    let small = |nodes: &[u16]| {
        let site = |corner: usize| reference.sites[usize::from(nodes[corner])];
        let step = |k: usize| (0..3).find(|&j| site(k + 1)[j] < site(k)[j]).unwrap_or(0);
        Small { points: std::array::from_fn(|k| nodes[k]), steps: std::array::from_fn(step) }
    };
    let mut all: Vec<_> = copies.map(small).collect();
    // Neighbours in turn find their rows in the first cache.
    all.sort_by_key(|small| reference.sites[usize::from(small.points[0])]);
    all
}

/// For each point's function φ: Σₖ Dₖφ (Dₖφ + Σₗ Dₗφ)ᵀ over the small cells, by the lattice's steps.
pub(super) fn node_products(reference: &Reference, smalls: &[Small]) -> Vec<[f64; 9]> {
    let mut all = vec![[0.0; 9]; reference.sites.len()];
    for Small { points, steps } in smalls {
        for (node, &point) in points.iter().enumerate() {
            let slope = |i: usize, k: usize| {
                if i == k {
                    3.0 * f64::from(node == k)
                } else {
                    4.0 * f64::from(node == NODE[i][k]) - f64::from(node == i)
                }
            };
            let along = |edge: usize, k: usize| slope(edge + 1, k) - slope(edge, k);
            for (e, f) in (0..9).map(|pair| (pair / 3, pair % 3)) {
                let total: f64 = (0..4).map(|k| along(f, k)).sum();
                all[usize::from(point)][3 * steps[e] + steps[f]] +=
                    (0..4).map(|k| along(e, k) * (along(f, k) + total)).sum::<f64>();
            }
        }
    }
    all
}
