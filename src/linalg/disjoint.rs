//! The connected pieces of a graph.

/// The piece of each of `count` vertices, numbered from 0 by their least vertex, and the number of pieces.
pub(crate) fn pieces(count: usize, edges: impl Iterator<Item = [u32; 2]>) -> (Vec<usize>, usize) {
    let mut parents: Vec<usize> = (0..count).collect();
    let root = |parents: &mut [usize], mut vertex: usize| {
        while parents[vertex] != vertex {
            parents[vertex] = parents[parents[vertex]];
            vertex = parents[vertex];
        }
        vertex
    };
    edges.for_each(|[a, b]| {
        if parents[a as usize] != parents[b as usize] {
            let (a, b) = (root(&mut parents, a as usize), root(&mut parents, b as usize));
            parents[a.max(b)] = a.min(b);
        }
    });
    // Parents come before their children, so one pass replaces each by its piece.
    let mut pieces = 0;
    for vertex in 0..count {
        let is_root = parents[vertex] == vertex;
        parents[vertex] = if is_root { pieces } else { parents[parents[vertex]] };
        pieces += usize::from(is_root);
    }
    (parents, pieces)
}
