//! The shapes of the elements in a file, and their faces.

/// An element of a file. The corners go round its base, and then round its top or to its tip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Point,
    Line,
    Triangle,
    Quadrilateral,
    Tetrahedron,
    Pyramid,
    Prism,
    Hexahedron,
}

impl Shape {
    pub(crate) fn dim(self) -> usize {
        [0, 1, 2, 2, 3, 3, 3, 3][self as usize]
    }

    pub(crate) fn corners(self) -> usize {
        [1, 2, 3, 4, 4, 5, 6, 8][self as usize]
    }

    pub(crate) fn is_simplex(self) -> bool {
        self.corners() == self.dim() + 1
    }

    pub(crate) fn plural(self) -> &'static str {
        [
            "points",
            "lines",
            "triangles",
            "quadrilaterals",
            "tetrahedra",
            "pyramids",
            "prisms",
            "hexahedra",
        ][self as usize]
    }

    /// The corners round each side, all turning the same way, and in the order that Abaqus numbers them.
    pub(crate) fn sides(self) -> &'static [&'static [usize]] {
        match self {
            Self::Point | Self::Line => &[],
            Self::Triangle => &[&[0, 1], &[1, 2], &[2, 0]],
            Self::Quadrilateral => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
            Self::Tetrahedron => &[&[0, 1, 2], &[0, 3, 1], &[1, 3, 2], &[2, 3, 0]],
            Self::Pyramid => &[&[0, 1, 2, 3], &[0, 4, 1], &[1, 4, 2], &[2, 4, 3], &[3, 4, 0]],
            Self::Prism => &[&[0, 1, 2], &[3, 5, 4], &[0, 3, 4, 1], &[1, 4, 5, 2], &[2, 5, 3, 0]],
            Self::Hexahedron => &[
                &[0, 1, 2, 3],
                &[4, 7, 6, 5],
                &[0, 4, 5, 1],
                &[1, 5, 6, 2],
                &[2, 6, 7, 3],
                &[3, 7, 4, 0],
            ],
        }
    }

    /// The vertices round each face; a plane cell is its own.
    pub(crate) fn faces(self, corners: &[u32]) -> impl Iterator<Item = Face> {
        let sides: &[&[usize]] =
            if self == Self::Quadrilateral { &[&[0, 1, 2, 3]] } else { self.sides() };
        sides.iter().map(|side| std::array::from_fn(|k| corners[side[k.min(side.len() - 1)]]))
    }
}

/// The vertices round a face. A triangle has one twice.
pub(crate) type Face = [u32; 4];

pub(super) fn are_distinct(vertices: &[u32]) -> bool {
    (1..vertices.len()).all(|k| !vertices[..k].contains(&vertices[k]))
}
