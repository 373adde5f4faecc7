//! Meshes of triangles or tetrahedra, with named groups of cells and of facets.
//!
//! Points always have three coordinates, and cells are treated as simplices in space. A 2D mesh
//! may therefore lie in any plane, and keeps the coordinates of its file.

mod bisect;
mod builder;
mod cell_shape;
pub(crate) mod clip;
mod contact;
mod curvature;
mod curve;
mod curved;
mod cutting;
mod digits;
mod draft;
mod geometry;
mod groups;
mod inversion;
pub(crate) mod lattice;
mod locate;
mod nearby;
mod outline;
mod overlap;
mod plane;
mod precedence;
pub(crate) mod quadrature;
mod refine;
mod ridges;
mod select;
mod shapes;
mod simplex;
mod subsimplices;
mod tree;

use std::sync::{Arc, OnceLock};

use nalgebra::{Matrix3x2, Vector3};
use rayon::prelude::*;

use crate::error::{Error, GroupKind, Result};
use crate::linalg::network::Network;

pub use builder::MeshBuilder;
pub use curvature::Geometry;
pub use curve::Curve;
pub use groups::{Everywhere, Group, Selector};
pub use simplex::Point;

pub(crate) use bisect::Bisection;
pub(crate) use cell_shape::{Face, Shape};
pub(crate) use cutting::Cutter;
pub(crate) use draft::{Draft, Elements};
pub(crate) use groups::Groups;
pub(crate) use locate::{Located, Map};
pub(crate) use outline::{Carrier, Outline, Part};
pub(crate) use precedence::Precedence;
pub(crate) use refine::Counts;

pub(crate) use shapes::box_cells;
pub(crate) use simplex::{Sags, Simplex, bounds};
pub(crate) use subsimplices::{Neighbours, Subsimplices};
pub(crate) use tree::{Nearest, Tree};

/// A conforming mesh of triangles or tetrahedra.
#[derive(Clone, Debug)]
pub struct Mesh {
    /// What messages call it.
    name: String,
    dim: usize,
    points: Vec<Point>,
    /// The corners of each cell, in the order that refinement follows; either orientation.
    cells: Vec<u32>,
    labels: Vec<u32>,
    /// How bisection goes on in each cell; empty until the mesh has been bisected.
    marks: Vec<Marks>,
    /// Every outer facet, and the interior ones that belong to a group.
    facets: Vec<Facet>,
    ridges: Vec<Ridge>,
    regions: Groups,
    boundaries: Groups,
    curves: Vec<curve::Curved>,
    curvature: curvature::Curvature,
    /// The directions that a 2 × 2 tensor refers to.
    axes: [Vector3<f64>; 2],
    /// The most by which the file can have rounded a coordinate.
    rounding: f64,
    warnings: Vec<String>,
    /// The search tree of the cells, which clones share.
    tree: Arc<OnceLock<Tree>>,
    /// The ranks that share its problems, if there are several.
    pub(crate) network: Option<Arc<Network>>,
}

/// The side of `cell` that lies opposite its corner `side`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Facet {
    pub(crate) cell: u32,
    pub(crate) side: u8,
    pub(crate) label: u32,
}

/// An edge of the mesh by its sorted ends, or a vertex twice. Its label is among the boundaries'.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ridge {
    pub(crate) ends: [u32; 2],
    pub(crate) label: u32,
}

/// How a tetrahedron is bisected next: for the faces (0, 2, 3) and (1, 2, 3), the corner that is not
/// on the marked edge, and the flag that tells the two planar generations apart.
#[derive(Clone, Copy, Debug, Default)]
struct Marks {
    peaks: [u8; 2],
    is_flagged: bool,
}

impl Mesh {
    /// The warning of a file that lists periodic sides. It is dropped once a case ties any.
    pub(crate) const UNTIED: &str =
        "ignored $Periodic: sides are separate boundaries, unless the key periodic ties them";

    /// 2 for triangles, 3 for tetrahedra.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The vertices.
    pub fn points(&self) -> &[Point] {
        &self.points
    }

    /// The vertices of each cell, in either orientation.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.cells.chunks_exact(self.dim + 1)
    }

    /// The area or the volume; under the curved geometry, that of the curved cells.
    pub fn measure(&self) -> f64 {
        self.measures().iter().sum()
    }

    fn measures(&self) -> Vec<f64> {
        let measure = |cell| self.element_simplex(cell, 2).curved_measure();
        (0..self.cell_count()).into_par_iter().map(measure).collect()
    }

    /// The shape of each cell: its inradius over its longest edge, scaled to 1 for a regular one.
    pub fn qualities(&self) -> Vec<f64> {
        (0..self.cell_count()).into_par_iter().map(|cell| self.simplex(cell).quality()).collect()
    }

    /// The regions and then the boundaries, with their sizes.
    pub fn groups(&self) -> Vec<Group> {
        let cells = self.labels.iter().copied().zip(self.measures());
        let facets = self
            .facets
            .iter()
            .map(|facet| (facet.label, self.element_facet(facet, 2).curved_measure()));
        [self.regions.describe(cells), self.boundaries.describe(facets)].concat()
    }

    /// What was ignored or looked suspect when the mesh was made.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    #[cfg(feature = "cli")]
    pub(crate) fn forget_warning(&mut self, warning: &str) {
        self.warnings.retain(|own| own != warning);
    }

    /// Refuses a mesh that ranks share, for work that would be done on each of them.
    pub(crate) fn require_one_rank(&self, what: &str) -> Result<()> {
        Error::require("ranks", self.network.is_none(), || {
            format!("{what} cannot be distributed yet; run it on one rank")
        })
    }

    /// Whether another mesh has these points, cells and labels, and neither has curves or ranks.
    pub(crate) fn has_same_cells(&self, other: &Self) -> bool {
        let same = (&self.points, &self.cells, &self.labels, &self.facets)
            == (&other.points, &other.cells, &other.labels, &other.facets);
        same && self.ridges == other.ridges
            && self.network.is_none()
            && other.network.is_none()
            && !self.is_curved()
            && !other.is_curved()
    }

    pub(crate) fn cell_count(&self) -> usize {
        self.labels.len()
    }

    #[inline]
    pub(crate) fn cell(&self, cell: usize) -> &[u32] {
        &self.cells[cell * (self.dim + 1)..][..self.dim + 1]
    }

    /// The label of each cell: an index that stands for the set of groups that it is in.
    pub(crate) fn labels(&self) -> &[u32] {
        &self.labels
    }

    pub(crate) fn facets(&self) -> &[Facet] {
        &self.facets
    }

    pub(crate) fn is_outer(&self, facet: &Facet) -> bool {
        self.boundaries.labels[facet.label as usize].is_everywhere
    }

    pub(crate) fn outer_facets(&self) -> impl Iterator<Item = &Facet> {
        self.facets.iter().filter(|facet| self.is_outer(facet))
    }

    pub(crate) fn facet_vertices(&self, facet: &Facet) -> impl Iterator<Item = u32> {
        let (cell, side) = (self.cell(facet.cell as usize), usize::from(facet.side));
        cell[..side].iter().chain(&cell[side + 1..]).copied()
    }

    pub(crate) fn groups_of(&self, kind: GroupKind) -> &Groups {
        match kind {
            GroupKind::Region => &self.regions,
            GroupKind::Boundary => &self.boundaries,
        }
    }

    /// The directions that a 2 × 2 tensor refers to, if the mesh is 2D.
    pub(crate) fn plane(&self) -> Option<Matrix3x2<f64>> {
        (self.dim == 2).then(|| Matrix3x2::from_columns(&self.axes))
    }

    /// The directions of a displacement's components: those of a 2D mesh's plane, and its normal.
    pub(crate) fn frame(&self) -> [Vector3<f64>; 3] {
        [self.axes[0], self.axes[1], self.normal()]
    }

    /// The side from which a triangle's orientation is judged.
    pub(crate) fn normal(&self) -> Vector3<f64> {
        self.axes[0].cross(&self.axes[1])
    }

    #[inline(always)]
    pub(crate) fn simplex(&self, cell: usize) -> Simplex {
        Simplex::among(&self.points, self.cell(cell).iter().copied())
    }

    pub(crate) fn facet_simplex(&self, facet: &Facet) -> Simplex {
        Simplex::among(&self.points, self.facet_vertices(facet))
    }

    /// A refinement of this mesh with these parts, and with its groups and curves.
    fn descendant(
        &self,
        points: Vec<Point>,
        cells: Vec<u32>,
        labels: Vec<u32>,
        facets: Vec<Facet>,
    ) -> Self {
        Self {
            name: self.name.clone(),
            points,
            cells,
            labels,
            marks: Vec::new(),
            facets,
            ridges: Vec::new(),
            regions: self.regions.clone(),
            boundaries: self.boundaries.clone(),
            curves: self.curves.clone(),
            curvature: self.curvature.flattened(),
            warnings: self.warnings.clone(),
            tree: Arc::default(),
            network: self.network.clone(),
            ..*self
        }
    }

    /// These cells, moved by a map, for drawing: nothing is checked, and there are no facets.
    pub(crate) fn part(&self, cells: &[usize], map: impl Fn(Point) -> Point) -> Self {
        let (mut places, mut points) = (vec![None; self.points.len()], Vec::new());
        let place = |&vertex: &u32| {
            *places[vertex as usize].get_or_insert_with(|| {
                points.push(map(self.points[vertex as usize]));
                points.len() as u32 - 1
            })
        };
        let corners = cells.iter().flat_map(|&cell| self.cell(cell)).map(place).collect();
        self.descendant(
            points,
            corners,
            cells.iter().map(|&cell| self.labels[cell]).collect(),
            Vec::new(),
        )
    }

    /// The connected piece of each vertex, numbered from 0, and the number of pieces.
    pub(crate) fn pieces(&self) -> (Vec<usize>, usize) {
        self.pieces_joined_by(&[])
    }

    /// The same if these pairs of vertices are joined too.
    pub(crate) fn pieces_joined_by(&self, pairs: &[[u32; 2]]) -> (Vec<usize>, usize) {
        let edges = self.cells().flat_map(|cell| cell[1..].iter().map(|&other| [cell[0], other]));
        crate::linalg::pieces(self.points.len(), edges.chain(pairs.iter().copied()))
    }
}

/// A point as messages show it.
pub(crate) fn shown(point: Point) -> String {
    let short = |x: f64| format!("{x:.6e}").parse().unwrap_or(x);
    format!("({:?}, {:?}, {:?})", short(point[0]), short(point[1]), short(point[2]))
}
