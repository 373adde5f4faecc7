//! What a mesh stores of its curved cells: the sag of each bent edge.
//!
//! Sags belong to edges, so neighbours agree on them whatever the order of their corners.

use std::sync::Arc;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::simplex::{Sags, edges};

/// Whether cells follow their curvature; see [`Mesh::with_geometry`](super::Mesh::with_geometry).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Geometry {
    /// Each cell is the simplex of its corners.
    #[default]
    Straight,
    /// Each cell is the image of a simplex under a quadratic map.
    Curved,
}

/// The warning of a second-order mesh, for as long as it is straight.
pub(super) const IGNORED: &str = "ignored the extra nodes of high-order elements: cells are taken as straight; geometry = \"curved\" follows those of order 2";

/// The ends of an edge, and how far its middle lies from their midpoint.
pub(crate) type Bend = ([u32; 2], Vector3<f64>);

/// The bent edges of a mesh.
#[derive(Clone, Debug, Default)]
pub(super) struct Bends {
    /// Sorted, each with its lower vertex first.
    list: Arc<[Bend]>,
    /// Where each vertex starts in the list.
    starts: Arc<[usize]>,
}

impl Bends {
    /// Of an edge that is listed more than once, the first entry counts.
    pub(super) fn new(mut list: Vec<Bend>) -> Self {
        list.iter_mut().for_each(|(ends, _)| ends.sort_unstable());
        list.par_sort_by_key(|bend| bend.0);
        list.dedup_by_key(|bend| bend.0);
        list.retain(|bend| bend.1 != Vector3::zeros());
        let mut starts = Vec::new();
        for (place, ([low, _], _)) in list.iter().enumerate() {
            starts.resize(*low as usize + 1, place);
        }
        starts.push(list.len());
        Self { list: list.into(), starts: starts.into() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn list(&self) -> &[Bend] {
        &self.list
    }

    pub(super) fn of_edge(&self, [a, b]: [u32; 2]) -> Option<Vector3<f64>> {
        let low = a.min(b) as usize;
        let from_low = &self.list[*self.starts.get(low)?..*self.starts.get(low + 1)?];
        from_low.iter().find(|bend| bend.0[1] == a.max(b)).map(|bend| bend.1)
    }

    /// The sags of the simplex with these vertices, unless it is straight.
    pub(super) fn of_simplex(&self, vertices: &[u32]) -> Option<Sags> {
        let mut sags = None;
        for (index, edge) in edges(vertices.len() - 1).iter().enumerate() {
            if let Some(sag) = self.of_edge(edge.map(|k| vertices[k])) {
                sags.get_or_insert_with(Sags::default)[index] = sag;
            }
        }
        sags
    }
}

/// What messages call the given cells: runs of consecutive numbers, each with its first cell.
#[derive(Clone, Debug, Default)]
pub(super) struct Tags(Arc<[(usize, u64)]>);

impl Tags {
    pub(super) fn new(tags: &[u64]) -> Self {
        let starts_run =
            |&cell: &usize| cell == 0 || tags[cell - 1].checked_add(1) != Some(tags[cell]);
        Self((0..tags.len()).filter(starts_run).map(|cell| (cell, tags[cell])).collect())
    }

    /// Without tags, the cell's index.
    pub(super) fn of(&self, cell: usize) -> u64 {
        let (first, tag) = self.0.iter().rfind(|run| run.0 <= cell).copied().unwrap_or_default();
        tag + (cell - first) as u64
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Curvature {
    pub(super) geometry: Geometry,
    /// The file's quadratic map on these cells. It lies dormant under the straight geometry.
    pub(super) file: Bends,
    /// Why the file's curvature cannot be followed, if it cannot.
    pub(super) obstacle: Option<String>,
    /// For each given cell, how far the true shape may lie from that map.
    pub(super) doubts: Arc<[f64]>,
    /// The edges of isoparametric elements: the file's, moved onto any declared shapes.
    pub(super) elements: Bends,
    pub(super) tags: Tags,
    /// The given cell that holds each cell, once a curved mesh is refined.
    pub(super) ancestors: Vec<u32>,
    /// The refinements since the given mesh, if it is curved.
    pub(super) level: usize,
}

impl Curvature {
    /// That of a refinement with no bends.
    pub(super) fn flattened(&self) -> Self {
        const DROPPED: &str = "the mesh was refined with straight cells, which dropped its curvature; choose the geometry first";
        let dropped = (!self.file.is_empty()).then(|| DROPPED.into());
        Self { obstacle: self.obstacle.clone().or(dropped), ..Self::default() }
    }

    pub(super) fn doubt(&self, cell: usize) -> f64 {
        let doubt = self.doubts.get(self.ancestor(cell)).copied();
        doubt.filter(|_| self.geometry == Geometry::Curved).unwrap_or(0.0)
    }

    pub(super) fn ancestor(&self, cell: usize) -> usize {
        self.ancestors.get(cell).map_or(cell, |&given| given as usize)
    }
}
