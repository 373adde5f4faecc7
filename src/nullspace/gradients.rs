//! The fields with no curl among the edge elements.

use crate::element::sign;
use crate::fem::Grid;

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
