//! The small cells and facets of a lattice, sorted into translates of each other.

use super::reference::Reference;
use crate::element::{Basis, Flips};
use crate::mesh::Simplex;
use crate::mesh::lattice::{self, Site};

/// The small cells, or the small facets on one side, that are translates of each other.
pub(super) struct Shape {
    /// The side that the facets lie on, or `None` for cells.
    pub(super) side: Option<usize>,
    pub(super) element: Basis,
    /// The corners of each one, as steps from its first node.
    corners: [Site; 4],
    /// The lattice points of each one's nodes.
    points: Vec<u16>,
    /// The nodes of one.
    count: usize,
}

impl Shape {
    pub(super) fn copies(&self) -> std::slice::ChunksExact<'_, u16> {
        self.points.chunks_exact(self.count)
    }

    /// The nodes of each copy in turn.
    #[inline]
    pub(super) fn nodes(&self) -> &[u16] {
        &self.points
    }

    /// The nodes of the first copy.
    #[inline]
    pub(super) fn first(&self) -> &[u16] {
        &self.points[..self.count]
    }

    /// The corners of the copy with these nodes.
    pub(super) fn corners(&self, reference: &Reference, nodes: &[u16]) -> [Site; 4] {
        let first = reference.sites[usize::from(nodes[0])];
        self.corners.map(|step| std::array::from_fn(|i| first[i] + step[i]))
    }

    /// The directions of each copy's edges, in the cell with these vertices.
    pub(super) fn flips(&self, vertices: &[u32]) -> Flips {
        self.element.flips(|node| lattice::is_backwards(node.map(|k| self.corners[k]), vertices))
    }

    /// The same, if every edge ran as [`lattice::ends`] gives it.
    pub(super) fn lattice_flips(&self) -> Flips {
        self.element.flips(|[k, l]| self.corners[k] < self.corners[l])
    }

    /// The first copy inside `cell`, moved to the origin, where no offset can cost digits.
    pub(super) fn model(&self, reference: &Reference, cell: &Simplex) -> Simplex {
        let (cell, corners) = (cell.at_origin(), self.corners(reference, self.first()));
        let corner = |&site: &Site| cell.at(&lattice::barycentric(site)).into();
        self.within(&cell, Simplex::new(corners[..=self.element.dim].iter().map(corner)))
    }

    /// Tells a `small` facet which way is out of its `cell`.
    #[inline]
    pub(super) fn within(&self, cell: &Simplex, small: Simplex) -> Simplex {
        self.side.map_or(small, |side| small.on_side(cell, side))
    }
}

/// A lattice of quadratic or edge elements has a site at each vertex and each midpoint of its cells.
pub(super) fn shapes(reference: &Reference) -> Vec<Shape> {
    let (whole, mut all) = (reference.element, Vec::new());
    let span = whole.span() as i32;
    for side in std::iter::once(None).chain((0..=whole.dim).map(Some)) {
        let element = if side.is_some() { whole.on_facet() } else { whole };
        let count = element.nodes().len();
        let empty = |_| Shape { side, element, corners: [[0; 4]; 4], points: Vec::new(), count };
        let mut shapes: Vec<_> = lattice::permutations(element.dim).iter().map(empty).collect();
        for cell in lattice::cells(element.dim, reference.n / span) {
            let site = |[k, l]: [usize; 2]| {
                let mut site: Site =
                    std::array::from_fn(|i| (cell.corners[k][i] + cell.corners[l][i]) * span / 2);
                if let Some(side) = side {
                    site[side..].rotate_right(1);
                }
                site
            };
            let (shape, first) = (&mut shapes[cell.shape], site(element.nodes()[0]));
            if shape.points.is_empty() {
                shape.corners =
                    [0, 1, 2, 3].map(|k| std::array::from_fn(|i| site([k, k])[i] - first[i]));
            }
            shape.points.extend(element.nodes().iter().map(|&node| reference.index(site(node))));
        }
        all.extend(shapes.into_iter().filter(|shape| !shape.points.is_empty()));
    }
    all
}
