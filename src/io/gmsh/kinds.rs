//! Gmsh's element types.

#[derive(Clone, Copy)]
pub(super) struct Kind {
    pub(super) dim: usize,
    pub(super) nodes: usize,
    /// What it is, in the plural, unless it is a simplex.
    pub(super) foreign: Option<&'static str>,
}

/// The dimension and the name of a family, and each member's type number and node count.
type Family = (usize, Option<&'static str>, &'static [(i64, usize)]);

#[rustfmt::skip]
const FAMILIES: [Family; 8] = [
    (0, None, &[(15, 1)]),
    (1, None, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6), (62, 7), (63, 8), (64, 9), (65, 10), (66, 11)]),
    (2, None, &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21), (42, 28),
                (43, 36), (44, 45), (45, 55), (46, 66), (52, 18), (53, 21), (54, 24), (55, 27), (56, 30)]),
    (3, None, &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (32, 22), (33, 28), (71, 84), (72, 120),
                (73, 165), (74, 220), (75, 286), (137, 16)]),
    (2, Some("quadrilaterals"), &[(3, 4), (10, 9), (16, 8), (36, 16), (37, 25), (38, 36), (39, 12), (40, 16), (41, 20)]),
    (3, Some("hexahedra"), &[(5, 8), (12, 27), (17, 20), (92, 64), (93, 125), (94, 216), (99, 32)]),
    (3, Some("prisms"), &[(6, 6), (13, 18), (18, 15), (90, 40), (91, 75)]),
    (3, Some("pyramids"), &[(7, 5), (14, 14), (19, 13), (118, 30), (119, 55)]),
];

/// The edge of each mid-edge node of a second-order simplex, in the order of the file.
pub(super) fn edges(dim: usize) -> &'static [[usize; 2]] {
    &[[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]][..dim * (dim + 1) / 2]
}

impl Kind {
    pub(super) fn of(number: i64) -> Option<Self> {
        FAMILIES.iter().find_map(|&(dim, foreign, members)| {
            let &(_, nodes) = members.iter().find(|member| member.0 == number)?;
            Some(Self { dim, nodes, foreign })
        })
    }

    /// The type number of the simplex of order 1 or 2.
    pub(super) fn simplex(dim: usize, order: usize) -> i64 {
        FAMILIES[dim].2[order - 1].0
    }
}
