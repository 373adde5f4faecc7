//! Cutting other cells into simplices, and finding parts that overlap.

use std::collections::BTreeSet;

use proptest::prelude::*;
use vcycle::Mesh;

use crate::common::{assert_near, outer_facets, seeded};

/// The corners of a unit cube as VTK orders them, and its faces.
const CUBE: [[usize; 3]; 8] =
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];
const FACES: [[usize; 4]; 6] =
    [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]];

/// A legacy VTK file in which point k has the number `numbers[k]`.
fn grid(points: &[[f64; 3]], cells: &[(u8, Vec<usize>)], numbers: &[usize]) -> Mesh {
    let mut placed = points.to_vec();
    numbers.iter().zip(points).for_each(|(&number, &point)| placed[number] = point);
    let mut text = format!(
        "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {} double\n",
        points.len()
    );
    text.extend(placed.iter().map(|[x, y, z]| format!("{x} {y} {z}\n")));
    text += &format!(
        "CELLS {} {}\n",
        cells.len(),
        cells.iter().map(|cell| cell.1.len() + 1).sum::<usize>()
    );
    for (_, corners) in cells {
        text += &corners.iter().fold(format!("\n{}", corners.len()), |line, &corner| {
            format!("{line} {}", numbers[corner])
        });
    }
    text += &cells
        .iter()
        .fold(format!("\nCELL_TYPES {}\n", cells.len()), |list, cell| format!("{list} {}", cell.0));
    Mesh::parse(text.as_bytes(), "grid.vtk").unwrap()
}

proptest! {
    #![proptest_config(seeded(200))]

    /// Two by two columns of two cubes. A column is hexahedra, prisms, collapsed hexahedra or pyramids.
    #[test]
    fn solids_keep_their_volume_and_conform(
        numbers in Just(Vec::from_iter(0..35usize)).prop_shuffle(),
        kinds in prop::array::uniform4(0..4),
        moved in prop::array::uniform3(-0.25..0.25f64),
    ) {
        let mut points = Vec::from_iter((0..27).map(|k| [k % 3, k / 3 % 3, k / 9].map(f64::from)));
        points[13] = moved.map(|shift| 1.0 + shift);
        let mut cells = Vec::new();
        for [x, y, z] in CUBE {
            let c = CUBE.map(|[i, j, k]| x + i + 3 * (y + j) + 9 * (z + k));
            let pick = |corners: &[usize]| Vec::from_iter(corners.iter().map(|&k| c[k]));
            points.push([x, y, z].map(|start| start as f64 + 0.5));
            match kinds[x + 2 * y] {
                0 => cells.push((12, c.to_vec())),
                1 => cells.extend([(13, pick(&[0, 1, 2, 4, 5, 6])), (13, pick(&[0, 2, 3, 4, 6, 7]))]),
                2 => cells.extend([(12, pick(&[0, 1, 3, 3, 4, 5, 7, 7])), (12, pick(&[1, 1, 2, 3, 5, 5, 6, 7]))]),
                _ => cells.extend(FACES.map(|face| (14, [pick(&face), vec![points.len() - 1]].concat()))),
            }
        }
        let mesh = grid(&points, &cells, &numbers);
        assert_near(mesh.measure(), 8.0, 1e-13);
        // A crack would add outer facets to the 48 of the surface.
        assert_eq!((outer_facets(&mesh), mesh.warnings().len()), (48, 1), "{:?}", mesh.warnings());
    }

    /// A sheared block of hexahedra and prisms, periodic in all three directions.
    #[test]
    fn opposite_sides_are_cut_alike(
        numbers in Just(Vec::from_iter(0..27usize)).prop_shuffle(),
        are_prisms in prop::array::uniform4(any::<bool>()),
        shear in -0.5..0.5f64,
    ) {
        let lattice = (0..27).map(|k| [k % 3, k / 3 % 3, k / 9].map(f64::from));
        let points = Vec::from_iter(lattice.map(|[x, y, z]| [x + shear * y, y * y / 2.0, z]));
        let mut cells = Vec::new();
        for [x, y, z] in CUBE {
            let c = CUBE.map(|[i, j, k]| x + i + 3 * (y + j) + 9 * (z + k));
            let prisms = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]].map(|own| (13, own.map(|k| c[k]).to_vec()));
            if are_prisms[x + 2 * y] { cells.extend(prisms) } else { cells.push((12, c.to_vec())) }
        }
        let mesh = grid(&points, &cells, &numbers);
        let site = |vertex: u32| {
            let k = points.iter().position(|point| *point == mesh.points()[vertex as usize]).unwrap();
            [k % 3, k / 3 % 3, k / 9]
        };
        // The edges in one side, without their coordinate across it.
        let edges = |axis: usize, at: usize| {
            let mut all = BTreeSet::new();
            for cell in mesh.cells() {
                let mut own = Vec::from_iter(cell.iter().map(|&vertex| site(vertex)).filter(|site| site[axis] == at));
                own.iter_mut().for_each(|site| site[axis] = 0);
                all.extend(own.iter().flat_map(|&a| own.iter().map(move |&b| [a, b])));
            }
            all
        };
        assert!((0..3).all(|axis| edges(axis, 0) == edges(axis, 2)));
        assert_eq!((outer_facets(&mesh), mesh.warnings().len()), (48, 1));
    }

    /// The middle vertex goes far enough to make a quadrilateral concave.
    #[test]
    fn quadrilaterals_keep_their_area_and_conform(
        numbers in Just(Vec::from_iter(0..9usize)).prop_shuffle(),
        moved in prop::array::uniform2(-0.9..0.9f64),
    ) {
        let mut points = Vec::from_iter((0..9).map(|k| [k % 3, k / 3, 0].map(f64::from)));
        points[4] = [1.0 + moved[0], 1.0 + moved[1], 0.0];
        let mesh = grid(&points, &[0, 1, 3, 4].map(|k| (9, vec![k, k + 1, k + 4, k + 3])), &numbers);
        assert_near(mesh.measure(), 4.0, 1e-13);
        assert_eq!((outer_facets(&mesh), mesh.warnings().len()), (8, 1));
    }
}

#[test]
fn tetrahedra_across_the_wrong_diagonal_of_a_hexahedron_are_a_crack() {
    let mut points = Vec::from_iter(CUBE.map(|corner| corner.map(|x| x as f64)));
    points.push([0.5, 0.5, -1.0]);
    let warnings = |[a, b]: [[usize; 4]; 2]| {
        grid(
            &points,
            &[(12, (0..8).collect()), (10, a.into()), (10, b.into())],
            &Vec::from_iter(0..9),
        )
        .warnings()
        .concat()
    };
    assert!(!warnings([[0, 1, 2, 8], [0, 2, 3, 8]]).contains("crack"));
    assert!(warnings([[0, 1, 3, 8], [1, 2, 3, 8]]).contains("crack"));
}

/// A mesh and a copy of it, scaled and shifted.
fn with_copy(mesh: &Mesh, scale: f64, shift: f64) -> String {
    let copy = mesh.points().iter().map(|&[x, y, z]| {
        [scale * x + shift, scale * y + 0.11, if mesh.dim() == 3 { scale * z + 0.13 } else { z }]
    });
    let points = Vec::from_iter(mesh.points().iter().copied().chain(copy));
    let corners = |first: usize| mesh.cells().flatten().map(move |&vertex| first + vertex as usize);
    let corners = Vec::from_iter(corners(0).chain(corners(mesh.points().len())));
    let both = if mesh.dim() == 2 {
        Mesh::from_arrays(&points, corners.as_chunks::<3>().0)
    } else {
        Mesh::from_arrays(&points, corners.as_chunks::<4>().0)
    };
    both.build().unwrap().warnings().concat()
}

#[test]
fn parts_that_cross_or_lie_inside_each_other_overlap() {
    for mesh in [Mesh::square(5).unwrap(), Mesh::cube(4).unwrap()] {
        for (scale, shift) in [(0.01, 0.4), (0.5, 0.3), (0.7, 0.98), (1.0, 0.5)] {
            assert!(with_copy(&mesh, scale, shift).contains("overlap"), "{scale} {shift}");
        }
        assert_eq!(with_copy(&mesh, 1.0, 1.001), "");
        assert!(!with_copy(&mesh, 1.0, 1.0).contains("overlap"), "parts that only touch");
    }
}
