//! The connected pieces of a graph.

/// The piece of each of `count` vertices, numbered from 0 by their least vertex, and the number of pieces.
pub(crate) fn pieces(count: usize, edges: impl Iterator<Item = [u32; 2]>) -> (Vec<usize>, usize) {
    let mut parents: Vec<u32> = (0..count as u32).collect();
    let root = |parents: &mut [u32], mut vertex: u32| {
        while parents[vertex as usize] != vertex {
            parents[vertex as usize] = parents[parents[vertex as usize] as usize];
            vertex = parents[vertex as usize];
        }
        vertex
    };
    edges.for_each(|[a, b]| {
        if parents[a as usize] != parents[b as usize] {
            let (a, b) = (root(&mut parents, a), root(&mut parents, b));
            parents[a.max(b) as usize] = a.min(b);
        }
    });
    let mut parents: Vec<_> = parents.into_iter().map(|parent| parent as usize).collect();
    // Parents come before their children, so one pass replaces each by its piece.
    let mut pieces = 0;
    for vertex in 0..count {
        let is_root = parents[vertex] == vertex;
        parents[vertex] = if is_root { pieces } else { parents[parents[vertex]] };
        pieces += usize::from(is_root);
    }
    (parents, pieces)
}
