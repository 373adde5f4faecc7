//! Turns sets of nodes into the boundaries that they span, so that refinement keeps them whole.

use crate::linalg::Lists;
use crate::mesh::Elements;

pub(super) struct NodeSet {
    pub(super) number: u32,
    pub(super) name: String,
    pub(super) nodes: Vec<u32>,
}

/// A set becomes the outer facets between its nodes if those reach all of them; else any such facets;
/// else its vertices and edges. One that spans whole cells is no boundary, and is left out.
pub(super) fn add(sets: &[NodeSet], dim: usize, points: usize, layers: &mut [Elements; 4]) {
    if sets.is_empty() {
        return;
    }
    let (lower, cells) = layers.split_at_mut(dim);
    let cell = |index: u32| &cells[0].corners[index as usize * (dim + 1)..][..dim + 1];
    let corners = cells[0].corners.iter().enumerate();
    let stars = Lists::grouped(
        points,
        corners.map(|(k, &vertex)| (vertex as usize, (k / (dim + 1)) as u32)),
    );
    let (vertex_count, mut owners) =
        (stars.iter().filter(|star| !star.is_empty()).count(), vec![usize::MAX; points]);
    for (index, set) in sets.iter().enumerate() {
        let mut vertices = Vec::from_iter(
            set.nodes.iter().copied().filter(|&node| !stars[node as usize].is_empty()),
        );
        vertices.sort_unstable();
        vertices.dedup();
        if vertices.is_empty() || vertices.len() == vertex_count {
            continue;
        }
        vertices.iter().for_each(|&vertex| owners[vertex as usize] = index);
        // The set's corners of each cell that it touches.
        let mut spans = Vec::new();
        for &vertex in &vertices {
            for &holder in &stars[vertex as usize] {
                let own = || {
                    cell(holder).iter().copied().filter(|&corner| owners[corner as usize] == index)
                };
                if own().count() > 1 && own().min() == Some(vertex) {
                    let mut span = Vec::from_iter(own());
                    span.sort_unstable();
                    spans.push(span);
                }
            }
        }
        let [edges, facets] = [2, dim].map(|width| parts(&spans, width));
        let outer: Vec<_> = facets.iter().filter(|facet| facet.1 == 1).cloned().collect();
        let reaches_all = |facets: &[(Vec<u32>, usize)]| {
            let mut reached =
                Vec::from_iter(facets.iter().flat_map(|facet| facet.0.iter().copied()));
            reached.sort_unstable();
            reached.dedup();
            reached == vertices
        };
        let mut push = |dim: usize, corners: Vec<u32>| {
            let layer = &mut lower[dim];
            if !corners.is_empty() {
                layer.corners.extend(corners);
                layer.tags.resize(layer.corners.len() / (dim + 1), 0);
                layer.memberships.resize(layer.tags.len(), layer.sets.len() as u32);
                layer.sets.push(vec![set.number]);
                layer.names.insert(set.number, set.name.clone());
            }
        };
        let flat =
            |parts: Vec<(Vec<u32>, usize)>| parts.into_iter().flat_map(|part| part.0).collect();
        if reaches_all(&outer) {
            push(dim - 1, flat(outer));
        } else if spans.iter().any(|span| span.len() > dim) {
            continue;
        } else if reaches_all(&facets) {
            push(dim - 1, flat(facets));
        } else {
            if dim == 3 {
                push(1, flat(edges));
            }
            push(0, vertices);
        }
    }
}

/// The simplices of `width` vertices within these, each with the number that hold it.
fn parts(spans: &[Vec<u32>], width: usize) -> Vec<(Vec<u32>, usize)> {
    let mut all = Vec::new();
    for span in spans {
        for choice in (0..1u32 << span.len()).filter(|choice| choice.count_ones() as usize == width)
        {
            all.push(Vec::from_iter(
                (0..span.len()).filter(|k| choice >> k & 1 == 1).map(|k| span[k]),
            ));
        }
    }
    all.sort_unstable();
    all.chunk_by(PartialEq::eq).map(|same| (same[0].clone(), same.len())).collect()
}
