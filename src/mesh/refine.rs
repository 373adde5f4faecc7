//! Uniform refinement: each cell into 2ᵈ, by the subdivision in [`lattice`].

use rayon::prelude::*;

use super::geometry::Lineage;
use super::{Facet, Mesh, Subsimplices, lattice};
use crate::error::{Error, Result};
use crate::linalg::memory;

/// The numbers of vertices, edges, triangles and tetrahedra, as reals so that they cannot overflow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counts {
    dim: usize,
    of_dimension: [f64; 4],
}

impl Counts {
    /// The edges come from Euler's formula, which is short by the number of holes.
    pub(crate) fn of(mesh: &Mesh) -> Self {
        let (vertices, cells) = (mesh.points.len() as f64, mesh.cell_count() as f64);
        let outer = mesh.outer_facets().count() as f64;
        let facets = ((mesh.dim + 1) as f64 * cells + outer) / 2.0;
        let of_dimension = match mesh.dim {
            2 => [vertices, facets, cells, 0.0],
            _ => [vertices, vertices + facets - cells - 1.0, facets, cells],
        };
        Self { dim: mesh.dim, of_dimension }
    }

    pub(crate) fn refined(mut self, times: usize) -> Self {
        // Far beyond any machine, and still finite.
        for _ in 0..times.min(64) {
            let [v, e, f, t] = self.of_dimension;
            self.of_dimension = [v + e, 2.0 * e + 3.0 * f + t, 4.0 * f + 8.0 * t, 8.0 * t];
        }
        self
    }

    pub(crate) fn vertices(self) -> f64 {
        self.of_dimension[0]
    }

    pub(crate) fn cells(self) -> f64 {
        self.of_dimension[self.dim]
    }
}

/// The corners of each child of a cell.
struct Children<'a>(&'a [[lattice::Site; 4]]);

impl Lineage for Children<'_> {
    fn parent(&self, cell: usize) -> usize {
        cell / self.0.len()
    }

    fn corners(&self, cell: usize) -> [[f64; 4]; 4] {
        self.0[cell % self.0.len()].map(lattice::barycentric)
    }
}

impl Mesh {
    /// The mesh with every edge halved, `times` over. Groups and curved boundaries are kept.
    pub fn refined(&self, times: usize) -> Result<Self> {
        let cells = Counts::of(self).refined(times).cells();
        memory::require(&format!("refining {times} times, to {cells:.2e} cells,"), 50.0 * cells)?;
        if times == 0 {
            return Ok(self.clone());
        }
        (1..times).try_fold(self.halved()?, |mesh, _| mesh.halved())
    }

    /// The children of cell c are the cells c·2ᵈ + k, in the order of [`lattice::cells`].
    fn halved(&self) -> Result<Self> {
        let corners = self.dim + 1;
        if self.cell_count() << self.dim >= u32::MAX as usize / 2 {
            return Err(Error::setting("refine", "the mesh would be too large for 32-bit indices"));
        }
        let edges = Subsimplices::edges(self);
        let children: Vec<_> = lattice::cells(self.dim, 2).map(|child| child.corners).collect();
        let nodes: Vec<_> = children
            .iter()
            .flat_map(|child| &child[..corners])
            .map(|&site| lattice::between(site))
            .collect();
        let mut cells = crate::linalg::zeros(self.cell_count() * nodes.len());
        cells.par_chunks_mut(nodes.len()).with_min_len(1024).enumerate().for_each(|(cell, out)| {
            out.iter_mut().zip(&nodes).for_each(|(out, &node)| *out = edges.node(self, cell, node));
        });

        let mut facets = Vec::with_capacity(self.facets.len() << (self.dim - 1));
        for facet in &self.facets {
            for (cell, child) in (facet.cell << self.dim..).zip(&children) {
                let mut off = (0..corners).filter(|&k| child[k][usize::from(facet.side)] > 0);
                if let (Some(side), None) = (off.next(), off.next()) {
                    facets.push(Facet { cell, side: side as u8, label: facet.label });
                }
            }
        }
        let labels =
            self.labels.iter().flat_map(|&l| std::iter::repeat_n(l, children.len())).collect();
        let mut fine = self.descendant(
            edges.node_points(self, |ends| self.mapped_middle(ends)),
            cells,
            labels,
            facets,
        );
        fine.ridges =
            self.split_ridges(|ends| Some((self.points.len() + edges.find(ends)?) as u32));
        if self.has_shapes() {
            let straight = fine.points.clone();
            let is_new = |vertex: &u32| *vertex as usize >= self.points.len();
            let moved = fine.curved_points(is_new);
            for on in moved.chunk_by(|a, b| a.0 == b.0) {
                fine.points[on[0].0 as usize] = self.projected(straight[on[0].0 as usize], on);
            }
            fine.refuse_inverted(&straight, &moved)?;
        }
        fine.inherit(self, &Children(&children))?;
        Ok(fine)
    }
}
