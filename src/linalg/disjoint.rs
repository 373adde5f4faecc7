//! The connected pieces of a graph.

/// Sets of vertices that edges join one by one. Each has its least vertex as its root.
pub(crate) struct Disjoint(Vec<u32>);

impl Disjoint {
    pub(crate) fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    fn root(&mut self, mut vertex: u32) -> u32 {
        let parents = &mut self.0;
        while parents[vertex as usize] != vertex {
            parents[vertex as usize] = parents[parents[vertex as usize] as usize];
            vertex = parents[vertex as usize];
        }
        vertex
    }

    /// Whether the two ends were apart.
    #[inline]
    pub(crate) fn join(&mut self, [a, b]: [u32; 2]) -> bool {
        if self.0[a as usize] == self.0[b as usize] {
            return false;
        }
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b) as usize] = a.min(b);
        a != b
    }
}

/// The piece of each of `count` vertices, numbered from 0 by their least vertex, and the number of pieces.
pub(crate) fn pieces(count: usize, edges: impl Iterator<Item = [u32; 2]>) -> (Vec<usize>, usize) {
    let mut sets = Disjoint::new(count);
    for edge in edges {
        sets.join(edge);
    }
    let mut parents: Vec<_> = sets.0.into_iter().map(|parent| parent as usize).collect();
    // Parents come before their children, so one pass replaces each by its piece.
    let mut pieces = 0;
    for vertex in 0..count {
        let is_root = parents[vertex] == vertex;
        parents[vertex] = if is_root { pieces } else { parents[parents[vertex]] };
        pieces += usize::from(is_root);
    }
    (parents, pieces)
}
