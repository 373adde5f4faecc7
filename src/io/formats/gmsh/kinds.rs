//! Gmsh's element types.

use crate::error::Result;
use crate::io::formats::cursor::Cursor;
use crate::io::formats::kinds::{self, Kind, Order, VTK};
use crate::mesh::Shape;

const ORDER: Order = [
    VTK[0],
    VTK[1],
    &[0x01, 0x12, 0x02, 0x03, 0x23, 0x13],
    &[0x01, 0x03, 0x04, 0x12, 0x14, 0x23, 0x24, 0x34],
    &[0x01, 0x02, 0x03, 0x12, 0x14, 0x25, 0x34, 0x35, 0x45],
    &[0x01, 0x03, 0x04, 0x12, 0x15, 0x23, 0x26, 0x37, 0x45, 0x47, 0x56, 0x67],
];

/// For each shape, the type number and the node count of its members. The simplices come first.
#[rustfmt::skip]
const FAMILIES: [(Shape, &[(i64, usize)]); 8] = [
    (Shape::Point, &[(15, 1)]),
    (Shape::Line, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6), (62, 7), (63, 8), (64, 9), (65, 10), (66, 11)]),
    (Shape::Triangle, &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21), (42, 28), (43, 36),
        (44, 45), (45, 55), (46, 66), (52, 18), (53, 21), (54, 24), (55, 27), (56, 30)]),
    (Shape::Tetrahedron, &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (32, 22), (33, 28), (71, 84), (72, 120),
        (73, 165), (74, 220), (75, 286), (79, 34), (80, 40), (81, 46), (82, 52), (83, 58), (137, 16)]),
    (Shape::Quadrilateral, &[(3, 4), (10, 9), (16, 8), (36, 16), (37, 25), (38, 36), (39, 12), (40, 16), (41, 20),
        (47, 49), (48, 64), (49, 81), (50, 100), (51, 121), (57, 24), (58, 28), (59, 32), (60, 36), (61, 40)]),
    (Shape::Hexahedron, &[(5, 8), (12, 27), (17, 20), (92, 64), (93, 125), (94, 216), (95, 343), (96, 512), (97, 729),
        (98, 1000), (99, 32), (100, 44), (101, 56), (102, 68), (103, 80), (104, 92), (105, 104)]),
    (Shape::Prism, &[(6, 6), (13, 18), (18, 15), (90, 40), (91, 75), (106, 126), (107, 196), (108, 288), (109, 405),
        (110, 550), (111, 24), (112, 33), (113, 42), (114, 51), (115, 60), (116, 69), (117, 78)]),
    (Shape::Pyramid, &[(7, 5), (14, 14), (19, 13), (118, 30), (119, 55), (120, 91), (121, 140), (122, 204), (123, 285),
        (124, 385), (125, 21), (126, 29), (127, 37), (128, 45), (129, 53), (130, 61), (131, 69)]),
];

pub(super) fn kind(cursor: &Cursor, number: i64) -> Result<Kind> {
    let of_family = |&(shape, members): &(Shape, &[(i64, usize)])| {
        members
            .iter()
            .find(|member| member.0 == number)
            .map(|member| Kind::new(shape, member.1, &ORDER))
    };
    FAMILIES.iter().find_map(of_family).ok_or_else(|| {
        cursor.malformed(format!(
            "element type {number} is no simplex, quadrilateral, pyramid, prism or hexahedron"
        ))
    })
}

/// The edge of each mid-edge node of a second-order simplex, in the order of the file.
pub(super) fn edges(dim: usize) -> impl Iterator<Item = [usize; 2]> {
    ORDER[2][..dim * (dim + 1) / 2].iter().copied().map(kinds::ends)
}

/// The type number of the simplex of order 1 or 2.
pub(super) fn simplex(dim: usize, order: usize) -> i64 {
    FAMILIES[dim].1[order - 1].0
}
