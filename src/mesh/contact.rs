//! Finds parts that touch without sharing vertices: a vertex of the boundary that lies on an
//! outer facet which is not its own. Nothing flows across such a contact.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::nearby::{Node, arrange, search};
use super::{Mesh, Point};

/// Gaps, relative to a facet's size, that count as touching.
const GAP: f64 = 1e-6;

/// Leaves searched for one facet, which keeps the time linear on any mesh.
const BUDGET: usize = 256;

pub(super) fn find(mesh: &Mesh) -> Option<Point> {
    let mut on_boundary = vec![false; mesh.points.len()];
    for facet in mesh.outer_facets() {
        mesh.facet_vertices(facet).for_each(|vertex| on_boundary[vertex as usize] = true);
    }
    let all = mesh.points.iter().zip(0..).filter(|(_, vertex)| on_boundary[*vertex as usize]);
    let mut tree: Vec<_> = all.map(|(&point, vertex)| Node::new(point, vertex)).collect();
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
                !own.contains(&node.item) && {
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
