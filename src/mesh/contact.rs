//! Finds parts that touch without sharing vertices: a vertex of the boundary that lies on an
//! outer facet which is not its own. Nothing flows across such a contact.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::{Mesh, Point};

/// Gaps, relative to a facet's size, that count as touching.
const GAP: f64 = 1e-6;
/// Vertices in a leaf of the search tree.
const LEAF: usize = 16;
/// Leaves searched for one facet, which keeps the time linear on any mesh.
const BUDGET: usize = 256;

pub(super) fn find(mesh: &Mesh) -> Option<Point> {
    let mut on_boundary = vec![false; mesh.points.len()];
    for facet in mesh.outer_facets() {
        mesh.facet_vertices(facet).for_each(|vertex| on_boundary[vertex as usize] = true);
    }
    let all = mesh.points.iter().zip(0..).filter(|(_, vertex)| on_boundary[*vertex as usize]);
    let mut tree: Vec<_> = all.map(|(&point, vertex)| Node { point, vertex, axis: 0 }).collect();
    arrange(&mut tree);

    mesh.facets.par_iter().with_min_len(1024).filter(|facet| mesh.is_outer(facet)).find_map_first(
        |facet| {
            let simplex = mesh.facet_simplex(facet);
            let gap = GAP * simplex.longest_edge() + simplex.resolution();
            let corners = simplex.corners();
            let low = corners.iter().fold(corners[0], |low, c| low.inf(c)).add_scalar(-gap);
            let high = corners.iter().fold(corners[0], |high, c| high.sup(c)).add_scalar(gap);
            let own = mesh.cell(facet.cell as usize);
            // Measured against the cell's height too, so that a thin layer does not touch itself.
            let touches = |node: &Node| {
                !own.contains(&node.vertex) && {
                    let lambda = simplex.barycentric(node.point);
                    let distance =
                        (Vector3::from(simplex.at(&lambda)) - Vector3::from(node.point)).norm();
                    let height = mesh.simplex(facet.cell as usize).measure() / simplex.measure();
                    distance <= gap.min(0.01 * height) && lambda.iter().all(|&l| l >= -GAP)
                }
            };
            search(&tree, [low.into(), high.into()], &touches, &mut { BUDGET })
        },
    )
}

/// A k-d tree lies in a slice: the middle node splits the rest along its axis.
struct Node {
    point: Point,
    vertex: u32,
    axis: u8,
}

fn arrange(nodes: &mut [Node]) {
    if nodes.len() <= LEAF {
        return;
    }
    let points = nodes.iter().map(|node| Vector3::from(node.point));
    let first = Vector3::from(nodes[0].point);
    let (low, high) = points.fold((first, first), |(low, high), p| (low.inf(&p), high.sup(&p)));
    let axis = (high - low).imax();
    let (before, middle, after) = nodes
        .select_nth_unstable_by(nodes.len() / 2, |a, b| a.point[axis].total_cmp(&b.point[axis]));
    middle.axis = axis as u8;
    rayon::join(|| arrange(before), || arrange(after));
}

fn search(
    nodes: &[Node],
    [low, high]: [Point; 2],
    accept: &impl Fn(&Node) -> bool,
    budget: &mut usize,
) -> Option<Point> {
    let hit = |node: &Node| {
        let inside = (0..3)
            .fold(true, |all, i| all & (low[i] <= node.point[i]) & (node.point[i] <= high[i]));
        (inside && accept(node)).then_some(node.point)
    };
    if *budget == 0 {
        return None;
    } else if nodes.len() <= LEAF {
        *budget -= 1;
        return nodes.iter().find_map(hit);
    }
    let (before, rest) = nodes.split_at(nodes.len() / 2);
    let (axis, split) = (usize::from(rest[0].axis), rest[0].point);
    let halves = [(low[axis] <= split[axis], before), (split[axis] <= high[axis], &rest[1..])];
    let mut reached = halves.into_iter().filter(|half| half.0);
    hit(&rest[0])
        .or_else(|| reached.find_map(|(_, half)| search(half, [low, high], accept, budget)))
}
