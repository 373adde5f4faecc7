//! The order in which a direct solve eliminates the unknowns.
//!
//! Minimum degree is best on small graphs, and nested dissection on large ones from 3D meshes.
//! So large graphs are cut at a level of a breadth-first search (George and Liu), and faer's
//! approximate minimum degree orders the parts.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::{Csr, Operator, memory};
use crate::error::Result;
use crate::scalar::Scalar;

/// A graph of this size is not cut, and once one is, its parts are cut down to `LEAF`.
const SMALL: usize = 4000;
const LEAF: usize = 200;
/// An entry takes a word in the graph, two and a half in the minimum degree's scratch, and up to three
/// in the parts that are being cut at the same time.
const BYTES_PER_ENTRY: f64 = 52.0;
/// The lists of both orderings, and of the count of their fill.
const BYTES_PER_ROW: f64 = 300.0;

/// Symmetric adjacency lists, and the caller's name for each vertex.
struct Graph {
    starts: Vec<usize>,
    neighbours: Vec<usize>,
    names: Vec<usize>,
}

/// What a Cholesky factor of a matrix's pattern would take.
#[derive(Clone, Copy)]
pub(crate) struct Fill {
    pub(crate) entries: f64,
    pub(crate) operations: f64,
}

impl Fill {
    /// The pattern need not be symmetric.
    pub(crate) fn of<S: Scalar>(matrix: &Csr<S>) -> Result<Self> {
        Ok(Graph::of(matrix)?.best_order().1)
    }
}

/// The rows of a matrix, in an order with little fill.
pub(super) fn elimination_order<S: Scalar>(matrix: &Csr<S>) -> Result<Vec<usize>> {
    let graph = Graph::of(matrix)?;
    Ok(if graph.len() <= SMALL { graph.minimum_degree() } else { graph.best_order().0 })
}

impl Graph {
    /// That of A + Aᵀ, if there is the memory to order it.
    fn of<S: Scalar>(matrix: &Csr<S>) -> Result<Self> {
        let rows = matrix.rows();
        let columns = |i: usize| matrix.entries(i).0.iter().map(|&j| j as usize);
        let lacks = |i: usize, j: usize| matrix.entries(i).0.binary_search(&(j as u32)).is_err();
        let missing = || {
            (0..rows).flat_map(|i| columns(i).filter(move |&j| lacks(j, i)).map(move |j| (j, i)))
        };
        let missing_count = missing().count();
        let entries = matrix.nonzeros() + missing_count;
        let bytes = BYTES_PER_ENTRY * entries as f64 + BYTES_PER_ROW * rows as f64;
        memory::require("ordering the unknowns of a direct solve", bytes)?;

        let mut mirrored = Vec::from_iter(missing().take(missing_count));
        mirrored.sort_unstable();
        let mut mirrored = mirrored.into_iter().peekable();
        let mut starts = vec![0];
        let mut neighbours = Vec::with_capacity(entries);
        for i in 0..rows {
            neighbours.extend(columns(i));
            while let Some((_, j)) = mirrored.next_if(|entry| entry.0 == i) {
                neighbours.push(j);
            }
            neighbours[starts[i]..].sort_unstable();
            starts.push(neighbours.len());
        }
        Ok(Self { starts, neighbours, names: (0..rows).collect() })
    }

    fn best_order(&self) -> (Vec<usize>, Fill) {
        let rated = |order: Vec<usize>| {
            let fill = self.fill(&order);
            (order, fill)
        };
        let (greedy, dissected) =
            rayon::join(|| rated(self.minimum_degree()), || rated(self.dissected()));
        if dissected.1.operations < greedy.1.operations { dissected } else { greedy }
    }

    fn len(&self) -> usize {
        self.names.len()
    }

    fn beside(&self, vertex: usize) -> &[usize] {
        &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]]
    }

    fn minimum_degree(&self) -> Vec<usize> {
        let n = self.len();
        let pattern =
            SymbolicSparseColMatRef::new_checked(n, n, &self.starts, None, &self.neighbours);
        let (mut order, mut inverse) = (vec![0; n], vec![0; n]);
        let mut scratch = MemBuffer::new(amd::order_scratch::<usize>(n, self.neighbours.len()));
        let stack = MemStack::new(&mut scratch);
        match amd::order(&mut order, &mut inverse, pattern, Default::default(), stack) {
            Ok(_) => order.into_iter().map(|vertex| self.names[vertex]).collect(),
            Err(_) => self.names.clone(),
        }
    }

    /// The vertices by their distance from `roots`, and that distance; other pieces follow.
    fn search(&self, roots: &[usize]) -> (Vec<usize>, Vec<usize>) {
        let (mut queue, mut depths) = (roots.to_vec(), vec![usize::MAX; self.len()]);
        roots.iter().for_each(|&root| depths[root] = 0);
        let mut unseen = 0;
        for next in 0..self.len() {
            if next == queue.len() {
                unseen += depths[unseen..].iter().take_while(|&&depth| depth != usize::MAX).count();
                depths[unseen] = depths[queue[next - 1]] + 1;
                queue.push(unseen);
            }
            let depth = depths[queue[next]] + 1;
            for &other in self.beside(queue[next]) {
                if depths[other] == usize::MAX {
                    depths[other] = depth;
                    queue.push(other);
                }
            }
        }
        (queue, depths)
    }

    /// For each vertex: 0 or 1 for its part, or 2 in the separator.
    fn cut(&self) -> Vec<u8> {
        let (mut queue, mut depths) = self.search(&[0]);
        let mut best = (f64::INFINITY, Vec::new());
        // A search from the whole far end has flatter fronts than one from a single vertex.
        for from_one in [true, false, true, false] {
            let last = depths[queue[self.len() - 1]];
            let far = queue.partition_point(|&vertex| depths[vertex] < last);
            (queue, depths) = self.search(&queue[if from_one { self.len() - 1 } else { far }..]);
            for tenths in [4, 5, 6] {
                let level = depths[queue[self.len() * tenths / 10]];
                let side = |vertex: usize| match depths[vertex] {
                    depth if depth > level => 1,
                    depth if depth < level => 0,
                    _ => 2 * u8::from(self.beside(vertex).iter().any(|&v| depths[v] > level)),
                };
                let sides: Vec<u8> = (0..self.len()).map(side).collect();
                let size = |side| sides.iter().filter(|&&other| other == side).count() as f64;
                let cost = (size(2) + 1.0) / (size(0) * size(1));
                if cost < best.0 {
                    best = (cost, sides);
                }
            }
        }
        best.1
    }

    fn part(&self, sides: &[u8], side: u8) -> Self {
        let members: Vec<_> = (0..self.len()).filter(|&vertex| sides[vertex] == side).collect();
        let mut places = vec![0; self.len()];
        members.iter().enumerate().for_each(|(place, &vertex)| places[vertex] = place);
        let most = members.iter().map(|&vertex| self.beside(vertex).len()).sum();
        let mut part =
            Self { starts: vec![0], neighbours: Vec::with_capacity(most), names: Vec::new() };
        for vertex in members {
            let kept = self.beside(vertex).iter().filter(|&&other| sides[other] == side);
            part.neighbours.extend(kept.map(|&other| places[other]));
            part.starts.push(part.neighbours.len());
            part.names.push(self.names[vertex]);
        }
        part
    }

    fn dissected(&self) -> Vec<usize> {
        let sides = if self.len() > LEAF { self.cut() } else { Vec::new() };
        let is_large =
            |side| sides.iter().filter(|&&other| other == side).count() * 20 > self.len();
        if !(is_large(0) && is_large(1)) {
            return self.minimum_degree();
        }
        let order = |side| self.part(&sides, side).dissected();
        let (first, second) = rayon::join(|| order(0), || order(1));
        let separator = self.names.iter().zip(&sides).filter(|pair| *pair.1 == 2);
        first.into_iter().chain(second).chain(separator.map(|pair| *pair.0)).collect()
    }

    /// That of this order, from the column counts of every few rows.
    fn fill(&self, order: &[usize]) -> Fill {
        const STRIDE: usize = 13;
        let (n, none) = (self.len(), usize::MAX);
        let mut places = vec![0; n];
        order.iter().enumerate().for_each(|(place, &vertex)| places[vertex] = place);
        let (mut parents, mut ancestors) = (vec![none; n], vec![none; n]);
        let (mut counts, mut seen) = (vec![0.0; n], vec![none; n]);
        for (i, &vertex) in order.iter().enumerate() {
            for first in self.beside(vertex).iter().map(|&other| places[other]) {
                let mut j = first;
                while j < i {
                    let next = std::mem::replace(&mut ancestors[j], i);
                    parents[j] = parents[j].min(i);
                    j = next;
                }
                let mut j = first;
                while i % STRIDE == 0 && j < i && std::mem::replace(&mut seen[j], i) != i {
                    counts[j] += STRIDE as f64;
                    j = parents[j];
                }
            }
        }
        Fill {
            entries: counts.iter().sum(),
            operations: counts.iter().map(|count| count * count).sum(),
        }
    }
}
