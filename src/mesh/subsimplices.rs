//! Finds the edges or the faces of a mesh, and the cells that share each.

use rayon::prelude::*;

use super::{Mesh, Point};

/// Vertices in one parallel task.
const BLOCK: usize = 4096;

/// A cell that holds a subsimplex, and the bit mask of the corners that span it.
#[derive(Clone, Copy)]
pub(super) struct Holder {
    pub(super) cell: u32,
    pub(super) corners: u8,
    /// The parity of those corners' places among the cell's sorted vertices.
    pub(super) is_odd: bool,
}

/// A cell's vertices in rising order, each shifted left by two bits that hold its corner.
#[inline]
pub(super) fn sorted(cell: &[u32]) -> [u64; 4] {
    let mut v: [u64; 4] =
        std::array::from_fn(|k| cell.get(k).map_or(u64::MAX, |&v| u64::from(v) << 2 | k as u64));
    for (a, b) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
        (v[a], v[b]) = (v[a].min(v[b]), v[a].max(v[b]));
    }
    v
}

/// Calls `found` on each subsimplex of `size` (2 or 3) vertices, with its sorted vertices (padded
/// with zero) and its holders in the order of the cells. Returns one state for each block of
/// vertices; taken in order, they saw the subsimplices in lexicographic order.
pub(super) fn visit<R: Default + Send>(
    (cells, corners): (&[u32], usize),
    vertices: usize,
    size: usize,
    found: impl Fn(&mut R, [u32; 3], &[Holder]) + Sync,
) -> Vec<R> {
    // Each cell is filed under those of its vertices that can be the least of a subsimplex.
    // Filing in two rounds, by block and then by vertex, keeps every write in cache.
    let leading = corners + 1 - size;
    let blocks = vertices.div_ceil(BLOCK);
    let share = (cells.len() / corners).div_ceil(rayon::current_num_threads()).max(BLOCK);
    let file = |(part, cells): (usize, &[u32])| {
        let mut filed = vec![Vec::new(); blocks];
        for (index, cell) in (part * share..).zip(cells.chunks_exact(corners)) {
            for packed in &sorted(cell)[..leading] {
                let vertex = (packed >> 2) as u32;
                filed[vertex as usize / BLOCK].push((vertex, index as u32));
            }
        }
        filed
    };
    let parts: Vec<_> = cells.par_chunks(share * corners).enumerate().map(file).collect();

    let search = |block: usize| {
        let filed = || parts.iter().flat_map(|part| &part[block]);
        let mut ends = vec![0; BLOCK + 1];
        filed().for_each(|&(vertex, _)| ends[vertex as usize % BLOCK + 1] += 1);
        (0..BLOCK).for_each(|k| ends[k + 1] += ends[k]);
        let mut cells_around = vec![0; ends[BLOCK]];
        for &(vertex, cell) in filed() {
            let next = &mut ends[vertex as usize % BLOCK];
            cells_around[*next] = cell;
            *next += 1;
        }
        // A loop that only loads lets its cache misses overlap.
        let load = |&cell: &u32| -> (u32, [u32; 4]) {
            (cell, std::array::from_fn(|k| cells[cell as usize * corners + k.min(corners - 1)]))
        };
        let around: Vec<_> = cells_around.iter().map(load).collect();
        let (mut state, mut keys, mut holders) = (R::default(), Vec::new(), Vec::new());
        let mut start = 0;
        for (vertex, &end) in ((block * BLOCK) as u32..).zip(&ends[..BLOCK]) {
            keys.clear();
            for (cell, vertices) in &around[std::mem::replace(&mut start, end)..end] {
                push_keys(
                    &mut keys,
                    (*cell, &sorted(&vertices[..corners])[..corners]),
                    vertex,
                    size,
                );
            }
            keys.sort_unstable();
            for same in keys.chunk_by(|a, b| a >> 64 == b >> 64) {
                holders.clear();
                let holder = |&key: &u128| Holder {
                    cell: (key >> 8) as u32,
                    corners: key as u8 & 15,
                    is_odd: key & 16 != 0,
                };
                holders.extend(same.iter().map(holder));
                found(
                    &mut state,
                    [vertex, (same[0] >> 96) as u32, (same[0] >> 64) as u32],
                    &holders,
                );
            }
        }
        state
    };
    (0..blocks).into_par_iter().map(search).collect()
}

/// Adds a sort key for each subsimplex of the cell whose least vertex is `least`: from the top,
/// the other vertices, the cell, the sum of the places and the mask.
#[inline]
fn push_keys(keys: &mut Vec<u128>, (cell, sorted): (u32, &[u64]), least: u32, size: usize) {
    let first = sorted.iter().filter(|&packed| packed >> 2 < u64::from(least)).count();
    let low = |k: usize| u128::from((k as u8) << 4 | 1 << (sorted[k] & 3));
    let part = |k: usize, shift: u32| u128::from(sorted[k] >> 2) << shift | low(k);
    let base = u128::from(cell) << 8 | low(first);
    for second in first + 1..sorted.len() {
        let key = base + part(second, 96);
        if size == 2 {
            keys.push(key);
        } else {
            (second + 1..sorted.len()).for_each(|third| keys.push(key + part(third, 64)));
        }
    }
}

/// For each side of each cell, at the index cell·(d + 1) + side, the same facet seen from its other cell.
pub(crate) struct Neighbours(Vec<u32>);

impl Neighbours {
    pub(crate) fn of(mesh: &Mesh) -> Self {
        let (corners, mut across) = (mesh.dim + 1, vec![u32::MAX; mesh.cells.len()]);
        let side = |holder: &Holder| holder.cell * corners as u32 + holder.corners.trailing_ones();
        let pair = |pairs: &mut Vec<[u32; 2]>, _, holders: &[Holder]| {
            if let [a, b] = holders {
                pairs.push([side(a), side(b)]);
            }
        };
        for [a, b] in
            visit((&mesh.cells, corners), mesh.points.len(), mesh.dim, pair).into_iter().flatten()
        {
            (across[a as usize], across[b as usize]) = (b, a);
        }
        Self(across)
    }

    pub(crate) fn across(&self, side: usize) -> Option<usize> {
        (self.0[side] != u32::MAX).then_some(self.0[side] as usize)
    }
}

/// A numbering of the edges or the faces of a mesh.
pub(crate) struct Subsimplices {
    /// The sorted vertices of each, padded with zero.
    pub(crate) vertices: Vec<[u32; 3]>,
    of_cells: Vec<u32>,
    per_cell: usize,
    /// From a mask of corners to a position among a cell's subsimplices.
    positions: [usize; 16],
}

impl Subsimplices {
    pub(crate) fn edges(mesh: &Mesh) -> Self {
        Self::new(mesh, 2)
    }

    pub(crate) fn new(mesh: &Mesh, size: usize) -> Self {
        let (mut positions, mut per_cell) = ([0; 16], 0);
        for mask in (0..2usize << mesh.dim).filter(|mask| mask.count_ones() as usize == size) {
            positions[mask] = per_cell;
            per_cell += 1;
        }
        type Found = (Vec<[u32; 3]>, Vec<(Holder, u32)>);
        let record = |(vertices, held): &mut Found, key, holders: &[Holder]| {
            held.extend(holders.iter().map(|&holder| (holder, vertices.len() as u32)));
            vertices.push(key);
        };
        let (mut vertices, mut of_cells) = (Vec::new(), vec![0; per_cell * mesh.cell_count()]);
        for (keys, held) in visit((&mesh.cells, mesh.dim + 1), mesh.points.len(), size, record) {
            for (holder, index) in held {
                let position = positions[usize::from(holder.corners)];
                of_cells[holder.cell as usize * per_cell + position] =
                    vertices.len() as u32 + index;
            }
            vertices.extend(keys);
        }
        Self { vertices, of_cells, per_cell, positions }
    }

    pub(crate) fn len(&self) -> usize {
        self.vertices.len()
    }

    /// For edges: the number of the one with these sorted ends.
    pub(crate) fn find(&self, [a, b]: [u32; 2]) -> Option<usize> {
        self.vertices.binary_search(&[a, b, 0]).ok()
    }

    /// The number of the one that the corners in the mask span in `cell`.
    pub(crate) fn of(&self, cell: usize, corners: usize) -> usize {
        self.of_cells[cell * self.per_cell + self.positions[corners]] as usize
    }

    /// For edges: the number of the point between two corners, counting the vertices first and
    /// then the edges' midpoints.
    pub(crate) fn node(&self, mesh: &Mesh, cell: usize, [k, l]: [usize; 2]) -> u32 {
        if k == l {
            mesh.cell(cell)[k]
        } else {
            (mesh.points.len() + self.of(cell, 1 << k | 1 << l)) as u32
        }
    }

    /// For edges: the positions of those points, given that of each edge's `middle`.
    pub(crate) fn node_points(
        &self,
        mesh: &Mesh,
        middle: impl Fn([u32; 2]) -> Point,
    ) -> Vec<Point> {
        let middle = |&[a, b, _]: &[u32; 3]| middle([a, b]);
        mesh.points.iter().copied().chain(self.vertices.iter().map(middle)).collect()
    }
}
