//! What is decided before any lattice is built: their depth, and which cells need which weights.

use super::LANES;
use crate::element::Basis;
use crate::fem::{Form, Place, Term};
use crate::mesh::Mesh;

/// How many of `refine` refinements to carry out on the stored mesh, so that the cells fill the
/// lanes and the threads, and a batch's lattices stay in the second cache.
pub(crate) fn stored_refinements(mesh: &Mesh, refine: usize, element: Basis) -> usize {
    const ENOUGH_CELLS: usize = 16 * LANES;

    let depth = refine + element.span() - 1;
    let for_lanes =
        (0..).take_while(|m| mesh.cell_count() << (m * mesh.dim()) < ENOUGH_CELLS).count();
    // Shallow lattices are mostly surface, which costs more than empty lanes do.
    for_lanes.min(depth.saturating_sub(3)).max(least_stored(refine, element))
}

/// Those that the cache asks for.
pub(crate) fn least_stored(refine: usize, element: Basis) -> usize {
    let deepest = if element.dim == 2 { 6 } else { 5 } - usize::from(element.components() > 1);
    (refine + element.span() - 1).saturating_sub(deepest)
}

/// For each cell, whether it needs weights for each node. A few beside a declared shape may not.
pub(crate) fn uneven_cells<S>(mesh: &Mesh, form: &dyn Form<S>) -> Vec<bool> {
    let varies = |cell: usize, boundary| {
        form.matrix_term(Place { region: mesh.labels()[cell] as usize, boundary }) == Term::Varying
    };
    let mut is_on_shape = vec![false; mesh.points().len()];
    for facet in mesh.facets().iter().filter(|facet| mesh.shapes_of(facet).next().is_some()) {
        mesh.facet_vertices(facet).for_each(|vertex| is_on_shape[vertex as usize] = true);
    }
    let is_bent = |cell: usize| {
        let on_shape = mesh.cell(cell).iter().filter(|&&vertex| is_on_shape[vertex as usize]);
        on_shape.count() > 1 || mesh.sags(cell).is_some()
    };
    let mut uneven: Vec<_> =
        (0..mesh.cell_count()).map(|cell| varies(cell, None) || is_bent(cell)).collect();
    for facet in mesh.facets() {
        uneven[facet.cell as usize] |= varies(facet.cell as usize, Some(facet.label as usize));
    }
    uneven
}

/// About the blocks that all levels store for each node, in an even cell and in an uneven one, on
/// lattices that are refined `depth` times.
pub(crate) fn weights_per_node(element: Basis, depth: usize) -> [f64; 2] {
    // Of the finest level: those of a node inside a lattice, and the distinct ones of an even cell.
    let (of_node, of_cell) = match (element.dim, element.order, element.has_edges()) {
        (_, _, true) => (22.0, 700.0),
        (2, 1, _) => (4.0, 15.0),
        (2, ..) => (6.5, 50.0),
        (_, 1, _) => (8.0, 70.0),
        _ => (15.0, 400.0),
    };
    let (dim, intervals) = (element.dim as i32, (element.span() << depth) as f64);
    let nodes = intervals.powi(dim) / if dim == 2 { 2.0 } else { 6.0 };
    let (coarser, surface) = (1.0 / (1.0 - 0.5f64.powi(dim)), 1.0 + f64::from(dim) / intervals);
    let of_levels = of_cell + depth as f64 * if dim == 2 { 15.0 } else { 70.0 };
    let uneven = of_node * coarser * surface;
    [uneven.min(of_levels / nodes), uneven]
}
