//! Newest-vertex bisection with conforming closure.
//!
//! Tetrahedra are marked as by Arnold, Mukherjee and Pouly: each face has a marked edge, at first
//! its longest, on which the two cells that share the face agree. So the closure ends on any
//! conforming mesh, and the descendants of a cell fall into finitely many similarity classes.

use std::sync::Arc;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::geometry::Lineage;
use super::{Facet, Marks, Mesh, Point, Simplex, shown};
use crate::error::{Error, Result};

const NONE: u32 = u32::MAX;
/// An edge must stay this many times longer than the rounding of its ends.
const MARGIN: f64 = 1e3;

/// A cell whose next bisection halves the edge from corner 0 to corner 1. Each corner has its
/// vertex, and the mask of the old cell's corners that it lies between.
#[derive(Clone, Copy)]
struct Piece {
    dim: usize,
    corners: [(u32, u8); 4],
    marks: Marks,
}

impl Piece {
    fn ends(&self) -> [u32; 2] {
        [self.corners[0].0, self.corners[1].0]
    }

    fn halves(&self, vertex: u32) -> [Self; 2] {
        let (v, Marks { peaks, is_flagged }) = (self.corners, self.marks);
        let (newest, is_planar) = ((vertex, v[0].1 | v[1].1), peaks[0] == peaks[1]);
        [0, 1].map(|end| {
            // The face that a half inherits whole gives it its refinement edge.
            let corners = match (self.dim, peaks[end]) {
                (2, _) => [v[end], v[2], newest, newest],
                (_, 2) => [v[end], v[3], v[2], newest],
                (_, 3) => [v[end], v[2], v[3], newest],
                _ => [v[2], v[3], v[end], newest],
            };
            let peaks = [3, if is_planar && is_flagged { 2 } else { 3 }];
            Self {
                dim: self.dim,
                corners,
                marks: Marks { peaks, is_flagged: is_planar && !is_flagged },
            }
        })
    }
}

/// The edges halved so far, as a chain of midpoints from each vertex.
struct Midpoints {
    /// The number of old vertices.
    old: usize,
    /// The ends of each new vertex's edge, the lower first.
    ends: Vec<[u32; 2]>,
    first: Vec<u32>,
    next: Vec<u32>,
    /// For each old vertex, the last round in which an edge beside it was halved.
    rounds: Vec<u32>,
    round: u32,
}

impl Midpoints {
    fn find(&self, [a, b]: [u32; 2]) -> Option<u32> {
        let mut vertex = self.first[a.min(b) as usize];
        while vertex != NONE && self.ends[vertex as usize - self.old][1] != a.max(b) {
            vertex = self.next[vertex as usize - self.old];
        }
        (vertex != NONE).then_some(vertex)
    }

    /// Halves `piece`, a part of the old `cell`, `forced` times, and further while it has a hanging vertex.
    fn close(&mut self, cell: &[u32], piece: &Piece, forced: usize) {
        let [a, b] = piece.ends();
        let vertex = self.find([a, b]).or_else(|| {
            let v = &piece.corners[..=piece.dim];
            let hangs =
                || (2..v.len()).any(|k| (0..k).any(|l| self.find([v[k].0, v[l].0]).is_some()));
            (forced > 0 || hangs()).then(|| {
                let vertex = self.first.len() as u32;
                self.ends.push([a.min(b), a.max(b)]);
                self.next.push(std::mem::replace(&mut self.first[a.min(b) as usize], vertex));
                self.first.push(NONE);
                let beside =
                    cell.iter().enumerate().filter(|(k, _)| (v[0].1 | v[1].1) >> k & 1 == 1);
                beside.for_each(|(_, &old)| self.rounds[old as usize] = self.round);
                vertex
            })
        });
        for half in vertex.iter().flat_map(|&vertex| piece.halves(vertex)) {
            self.close(cell, &half, forced.saturating_sub(1));
        }
    }

    fn leaves(&self, piece: Piece, visit: &mut impl FnMut(&Piece)) {
        match self.find(piece.ends()) {
            Some(vertex) => {
                piece.halves(vertex).into_iter().for_each(|half| self.leaves(half, visit))
            }
            None => visit(&piece),
        }
    }
}

/// A bisected mesh, and where its parts came from.
pub(crate) struct Bisection {
    pub(crate) mesh: Arc<Mesh>,
    /// The ends of the edge that each new vertex halves. New vertices follow the old ones, and
    /// follow their own ends.
    ends: Vec<[u32; 2]>,
    /// The old cell that holds each cell.
    pub(crate) parents: Vec<u32>,
}

impl Bisection {
    /// Where a vertex lies in the old cell with these vertices, as if no curve had moved it.
    pub(crate) fn barycentric(&self, cell: &[u32], vertex: u32) -> [f64; 4] {
        barycentric(self.mesh.points.len() - self.ends.len(), &self.ends, cell, vertex)
    }
}

/// The same, from the number of `old` vertices and the `ends` of the new ones.
fn barycentric(old: usize, ends: &[[u32; 2]], cell: &[u32], vertex: u32) -> [f64; 4] {
    let Some(new) = (vertex as usize).checked_sub(old) else {
        return std::array::from_fn(|k| f64::from(cell.get(k) == Some(&vertex)));
    };
    let [a, b] = ends[new].map(|end| barycentric(old, ends, cell, end));
    std::array::from_fn(|k| (a[k] + b[k]) / 2.0)
}

/// The cells of a bisection that is under way, in the mesh that they come from.
struct Leaves<'a> {
    coarse: &'a Mesh,
    cells: &'a [u32],
    ends: &'a [[u32; 2]],
    parents: &'a [u32],
}

impl Leaves<'_> {
    fn vertices(&self, cell: usize) -> &[u32] {
        let corners = self.coarse.dim + 1;
        &self.cells[cell * corners..][..corners]
    }

    fn within(&self, parent: usize, vertex: u32) -> [f64; 4] {
        barycentric(self.coarse.points.len(), self.ends, self.coarse.cell(parent), vertex)
    }

    /// The sag of the file's map along the edge that each new vertex halves.
    fn sags(&self) -> Vec<Vector3<f64>> {
        let mut found = vec![Vector3::zeros(); self.ends.len()];
        for (cell, parent) in self.parents.iter().map(|&parent| parent as usize).enumerate() {
            let Some(sags) = self.coarse.sags(parent) else { continue };
            let (map, old) = (self.coarse.simplex(parent).bent(sags), self.coarse.points.len());
            for new in self.vertices(cell).iter().filter_map(|&v| (v as usize).checked_sub(old)) {
                let [from, to] = self.ends[new].map(|end| self.within(parent, end));
                found[new] = map.sag_between(&from, &to);
            }
        }
        found
    }
}

impl Lineage for Leaves<'_> {
    fn parent(&self, cell: usize) -> usize {
        self.parents[cell] as usize
    }

    fn corners(&self, cell: usize) -> [[f64; 4]; 4] {
        let vertices = self.vertices(cell);
        std::array::from_fn(|k| self.within(self.parent(cell), vertices[k.min(self.coarse.dim)]))
    }
}

impl Mesh {
    /// Halves the cells with these indices, and as many others as keep the mesh conforming. Groups
    /// and curved boundaries are kept, and cell shapes stay regular however often this is repeated.
    pub fn bisected(&self, marked: &[usize]) -> Result<Self> {
        Ok(Arc::unwrap_or_clone(self.bisect(marked, 1)?.mesh))
    }

    pub(crate) fn bisect(&self, marked: &[usize], times: usize) -> Result<Bisection> {
        let count = self.cell_count();
        if let Some(cell) = marked.iter().find(|&&cell| cell >= count) {
            return Err(Error::setting(
                "marks",
                format!("cell {cell} is outside the mesh, which has {count}"),
            ));
        } else if count > NONE as usize / 128 {
            return Err(Error::setting("marks", "the mesh would be too large for 32-bit indices"));
        }
        let old = self.points.len();
        let (first, rounds) = (vec![NONE; old], vec![0; old]);
        let mut midpoints =
            Midpoints { old, ends: Vec::new(), first, next: Vec::new(), rounds, round: 0 };
        let (mut pending, mut forced) = (marked.to_vec(), times);
        while !pending.is_empty() {
            midpoints.round += 1;
            pending
                .iter()
                .for_each(|&cell| midpoints.close(self.cell(cell), &self.piece(cell), forced));
            let is_fresh = |&&vertex: &&u32| midpoints.rounds[vertex as usize] == midpoints.round;
            let cells = (0..count).into_par_iter().with_min_len(4096);
            (pending, forced) = (
                cells.filter(|&cell| self.cell(cell).iter().filter(is_fresh).count() > 1).collect(),
                0,
            );
        }
        let (mut mesh, parents) = self.leaves(&midpoints);
        let cells = if self.is_isoparametric() { mesh.cells.clone() } else { Vec::new() };
        let leaves =
            Leaves { coarse: self, cells: &cells, ends: &midpoints.ends, parents: &parents };
        let sags = if self.follows_file() { leaves.sags() } else { Vec::new() };
        mesh.place_midpoints(&midpoints.ends, &sags)?;
        mesh.inherit(self, &leaves)?;
        Ok(Bisection { mesh: mesh.into(), ends: midpoints.ends, parents })
    }

    /// A cell as it is to be halved. Before any bisection, the longest edges are marked.
    fn piece(&self, cell: usize) -> Piece {
        let (dim, vertices) = (self.dim, self.cell(cell));
        let corner = |k: usize| (vertices[k.min(dim)], 1 << k);
        if let Some(&marks) = self.marks.get(cell) {
            return Piece { dim, corners: [0, 1, 2, 3].map(corner), marks };
        }
        // Vertex numbers break ties, so that neighbours agree.
        let size = |k: usize, l: usize| {
            let ends = [vertices[k].min(vertices[l]), vertices[k].max(vertices[l])];
            (Simplex::among(&self.points, ends).measure().to_bits(), ends)
        };
        const ORDERS: [[usize; 4]; 6] =
            [[0, 1, 2, 3], [0, 2, 1, 3], [1, 2, 0, 3], [0, 3, 1, 2], [1, 3, 0, 2], [2, 3, 0, 1]];
        let order = ORDERS[..3 * dim - 3]
            .iter()
            .max_by_key(|order| size(order[0], order[1]))
            .unwrap_or(&ORDERS[0]);
        let peak = |end: usize| {
            let choices = [(end, 2, 3), (2, end, 3), (3, end, 2)].into_iter().filter(|_| dim == 3);
            choices
                .max_by_key(|&(_, k, l)| size(order[k], order[l]))
                .map_or(0, |choice| choice.0 as u8)
        };
        Piece {
            dim,
            corners: order.map(corner),
            marks: Marks { peaks: [peak(0), peak(1)], is_flagged: false },
        }
    }

    /// The mesh of the final pieces, as yet without its new points, and the old cell of each.
    fn leaves(&self, midpoints: &Midpoints) -> (Self, Vec<u32>) {
        let (mut cells, mut marks, mut parents, mut facets) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut old_facets = self.facets.clone();
        old_facets.sort_by_key(|facet| facet.cell);
        let mut later = &old_facets[..];
        for parent in 0..self.cell_count() as u32 {
            let own;
            (own, later) =
                later.split_at(later.iter().take_while(|facet| facet.cell == parent).count());
            midpoints.leaves(self.piece(parent as usize), &mut |piece| {
                let corners = &piece.corners[..=self.dim];
                for facet in own {
                    let mut off =
                        (0..corners.len()).filter(|&k| corners[k].1 >> facet.side & 1 == 1);
                    if let (Some(side), None) = (off.next(), off.next()) {
                        facets.push(Facet {
                            cell: parents.len() as u32,
                            side: side as u8,
                            label: facet.label,
                        });
                    }
                }
                cells.extend(corners.iter().map(|corner| corner.0));
                marks.push(piece.marks);
                parents.push(parent);
            });
        }
        let labels = parents.iter().map(|&parent| self.labels[parent as usize]).collect();
        let ridges = self.split_ridges(|ends| midpoints.find(ends));
        (
            Self { marks, ridges, ..self.descendant(self.points.clone(), cells, labels, facets) },
            parents,
        )
    }

    /// With no `sags`, the edges are straight.
    fn place_midpoints(&mut self, ends: &[[u32; 2]], sags: &[Vector3<f64>]) -> Result<()> {
        let old = self.points.len() as u32;
        let moved = self.curved_points(|&vertex| vertex >= old);
        let mut straight = if moved.is_empty() { Vec::new() } else { self.points.clone() };
        let mut later = &moved[..];
        for (vertex, &ends) in (old..).zip(ends) {
            let edge = Simplex::among(&self.points, ends);
            if edge.is_flat() || edge.measure() < MARGIN * edge.resolution() {
                return Err(Error::Resolution(shown(edge.centre())));
            }
            let on;
            (on, later) =
                later.split_at(later.iter().take_while(|moved| moved.0 == vertex).count());
            let middle = |points: &[Point]| {
                let [a, b] = ends.map(|end| Vector3::from(points[end as usize]));
                let middle = (a + b) / 2.0;
                Point::from(sags.get((vertex - old) as usize).map_or(middle, |sag| middle + sag))
            };
            self.points.push(self.projected(middle(&self.points), on));
            if !moved.is_empty() {
                straight.push(middle(&straight));
            }
        }
        if moved.is_empty() { Ok(()) } else { self.refuse_inverted(&straight, &moved) }
    }
}
