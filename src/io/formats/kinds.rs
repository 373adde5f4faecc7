//! A file's kinds of element. All formats list the corners first and alike, up to a reflection.
//! They differ in the order of the mid-edge nodes.

use crate::mesh::Shape;

/// Edges by their corners, one in each hexadecimal digit.
pub(super) type Edges = &'static [u8];

/// The edge of each mid-edge node, for each shape from the triangle on, in the order of [`Shape`].
pub(super) type Order = [Edges; 6];

/// Also that of Abaqus and Medit.
pub(super) const VTK: Order = [
    &[0x01, 0x12, 0x20],
    &[0x01, 0x12, 0x23, 0x30],
    &[0x01, 0x12, 0x20, 0x03, 0x13, 0x23],
    &[0x01, 0x12, 0x23, 0x30, 0x04, 0x14, 0x24, 0x34],
    &[0x01, 0x12, 0x20, 0x34, 0x45, 0x53, 0x03, 0x14, 0x25],
    &[0x01, 0x12, 0x23, 0x30, 0x45, 0x56, 0x67, 0x74, 0x04, 0x15, 0x26, 0x37],
];

/// Also that of UNV: the base, the uprights, and the top.
pub(super) const NASTRAN: Order = [
    VTK[0],
    VTK[1],
    VTK[2],
    VTK[3],
    &[0x01, 0x12, 0x20, 0x03, 0x14, 0x25, 0x34, 0x45, 0x53],
    &[0x01, 0x12, 0x23, 0x30, 0x04, 0x15, 0x26, 0x37, 0x45, 0x56, 0x67, 0x74],
];

#[derive(Clone, Copy)]
pub(super) struct Kind {
    pub(super) shape: Shape,
    pub(super) nodes: usize,
    /// Those of the nodes after the corners; none unless the order is two.
    pub(super) edges: Edges,
}

pub(super) fn ends(edge: u8) -> [usize; 2] {
    [edge >> 4, edge & 15].map(usize::from)
}

pub(super) fn edges(shape: Shape, order: &Order) -> Edges {
    match shape {
        Shape::Point => &[],
        Shape::Line => &[0x01],
        _ => order[shape as usize - 2],
    }
}

impl Kind {
    pub(super) fn linear(shape: Shape) -> Self {
        Self { shape, nodes: shape.corners(), edges: &[] }
    }

    /// There must be a node for each corner.
    pub(super) fn new(shape: Shape, nodes: usize, order: &Order) -> Self {
        // With a node on every face and one inside.
        let most = [1, 3, 7, 9, 15, 19, 21, 27][shape as usize];
        let edges = edges(shape, order);
        Self {
            shape,
            nodes,
            edges: if (shape.corners() + edges.len()..=most).contains(&nodes) {
                edges
            } else {
                &[]
            },
        }
    }

    /// The element of order 1 or 2 that has so many nodes.
    pub(super) fn by_count(dim: usize, nodes: usize, order: &Order) -> Option<Self> {
        let shape = match (dim, nodes) {
            (0, 1) => Shape::Point,
            (1, 2 | 3) => Shape::Line,
            (2, 3 | 6 | 7) => Shape::Triangle,
            (2, 4 | 8 | 9) => Shape::Quadrilateral,
            (3, 4 | 10) => Shape::Tetrahedron,
            (3, 5 | 13 | 14) => Shape::Pyramid,
            (3, 6 | 15 | 18) => Shape::Prism,
            (3, 8 | 20 | 27) => Shape::Hexahedron,
            _ => return None,
        };
        Some(Self::new(shape, nodes, order))
    }
}
