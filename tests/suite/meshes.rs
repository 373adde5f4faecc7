//! Built-in shapes, meshes from arrays, refinement, curves and the Gmsh writer.

use std::f64::consts::PI;

use vcycle::{Curve, Diffusion, Everywhere, Mesh, Point};

use crate::common::{assert_near, assert_says, bundled, outer_facets};

const SQUARE: [[f64; 2]; 4] = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];

fn group_measure(mesh: &Mesh, name: &str) -> f64 {
    mesh.groups().iter().find(|group| group.name.as_deref() == Some(name)).unwrap().measure
}

#[test]
fn built_in_shapes_have_their_measures_and_named_boundaries() {
    for (name, measure, groups) in [
        ("square", 1.0, &[("boundary", 4.0), ("left", 1.0), ("top", 1.0)][..]),
        ("cube", 1.0, &[("boundary", 6.0), ("front", 1.0), ("top", 1.0)]),
        ("lshape", 3.0, &[("notch", 2.0), ("outer", 6.0)]),
        ("fichera", 7.0, &[("notch", 3.0), ("outer", 21.0)]),
        ("disk", PI, &[("boundary", 2.0 * PI)]),
        ("ball", 4.0 * PI / 3.0, &[("boundary", 4.0 * PI)]),
    ] {
        let mesh = Mesh::shape(name, 3).unwrap().refined(2).unwrap();
        let tolerance = if name == "disk" || name == "ball" { 5e-3 } else { 1e-10 };
        assert_near(mesh.measure(), measure, tolerance);
        groups.iter().for_each(|&(group, wanted)| {
            assert_near(group_measure(&mesh, group), wanted, tolerance)
        });
        assert!(
            mesh.warnings().is_empty() && mesh.qualities().iter().all(|&q| 0.1 < q && q <= 1.0),
            "{name}"
        );
    }
}

#[test]
fn refinement_is_conforming_and_keeps_groups_and_shapes() {
    for mesh in [bundled("plate2d"), bundled("bracket3d")] {
        let (once, twice) = (mesh.refined(1).unwrap(), mesh.refined(2).unwrap());
        for (before, after) in mesh.groups().iter().zip(twice.groups()) {
            assert_eq!((&before.name, before.number), (&after.name, after.number));
            assert_near(after.measure, before.measure, 1e-10);
        }
        assert_eq!(outer_facets(&twice), outer_facets(&mesh) << (2 * mesh.dim() - 2));
        let worst = |mesh: &Mesh| mesh.qualities().into_iter().fold(1.0, f64::min);
        assert_near(worst(&twice), worst(&once), 1e-9);
    }
}

#[test]
fn a_written_mesh_reads_back_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mesh.msh");
    for mesh in [bundled("plate2d"), bundled("bracket3d"), Mesh::fichera(1).unwrap()] {
        let mesh = mesh.refined(1).unwrap();
        mesh.write_gmsh(&path).unwrap();
        let read = Mesh::read_gmsh(&path).unwrap();
        assert!(read.points() == mesh.points() && read.warnings().is_empty());
        assert_eq!(read.groups().len(), mesh.groups().len());
        for (found, wanted) in read.groups().iter().zip(mesh.groups()) {
            assert_eq!(
                (&found.name, found.number, found.elements),
                (&wanted.name, wanted.number, wanted.elements)
            );
            assert_near(found.measure, wanted.measure, 1e-10);
        }
    }
}

#[test]
fn invalid_arrays_are_refused() {
    let five = [SQUARE[0], SQUARE[1], SQUARE[2], SQUARE[3], [2.0, 0.0]];
    assert_says(Mesh::from_arrays(&five, &[[0, 1, 7]]).build(), "element 0 uses node 7");
    assert_says(
        Mesh::from_arrays(&five, &[[0, 1, 2], [0, 1, 4]]).build(),
        "element 1 has zero area",
    );
    assert_says(Mesh::from_arrays(&five, &[[0, 1, 1]]).build(), "zero area");
    assert_says(
        Mesh::from_arrays(&five, &[[0, 1, 2], [0, 2, 3], [0, 2, 4]]).build(),
        "0, 1 and 2 share one facet",
    );
    assert_says(Mesh::from_arrays(&five, &[[0, 1, 2]]).region("a", [3]).build(), "element 3");
    assert_says(
        Mesh::from_arrays(&five, &[[0, 1, 2]]).boundary("a", [[0, 1, 2]]).build(),
        "must have 2 nodes",
    );
    assert_says(Mesh::from_arrays::<2, 3>(&five, &[]).build(), "no triangles");
    assert_says(Mesh::cube(0), "at least one");
    assert_says(Mesh::cube(usize::MAX), "GB");
}

#[test]
fn suspect_meshes_get_a_warning() {
    let warning = |extra: &[[f64; 2]], cells: &[[usize; 3]]| {
        let (points, cells) =
            ([&SQUARE, extra].concat(), [&[[0, 1, 2], [0, 2, 3]], cells].concat());
        Mesh::from_arrays(&points, &cells).build().unwrap().warnings().concat()
    };
    assert!(
        warning(&[[1.0, 0.0], [2.0, 0.5], [1.0, 1.0]], &[[4, 5, 6]]).contains("share no nodes")
    );
    assert!(
        warning(&[[1.0, 0.3], [2.0, 0.5], [1.0, 0.6]], &[[4, 5, 6]]).contains("share no nodes")
    );
    assert!(warning(&[[0.7, 0.5]], &[[1, 2, 4]]).contains("elements 0 and 2 overlap"));
    assert_eq!(warning(&[[1.001, 0.0], [2.0, 0.5], [1.001, 1.0]], &[[4, 5, 6]]), "");
}

#[test]
fn overlapping_groups_must_agree_or_be_nested() {
    let square = Mesh::square(1).unwrap();
    let problem = Diffusion::on(&square).fixed("boundary", 1.0).fixed("left", 2.0);
    let mut solver = problem.refine(2).build().unwrap();
    assert!(solver.warnings()[0].contains("\"left\" lies inside \"boundary\""));
    assert_near(solver.solve().unwrap().at([0.0, 0.5, 0.0]).unwrap().value, 2.0, 1e-14);

    let builder = Mesh::from_arrays(&SQUARE, &[[0, 1, 2], [0, 2, 3]]);
    let mesh =
        builder.boundary("a", [[0, 1], [1, 2]]).boundary("b", [[1, 2], [2, 3]]).build().unwrap();
    assert_says(
        Diffusion::on(&mesh).fixed("a", 1.0).fixed("b", 2.0).build(),
        "overlaps it and sets another value",
    );
    assert!(
        Diffusion::on(&mesh).fixed("a", 1.0).fixed(2, 1.0).build().unwrap().warnings().is_empty()
    );
}

#[test]
fn a_two_by_two_tensor_follows_the_plane_of_the_mesh() {
    let energy = |place: fn([f64; 2]) -> Point| {
        let points = SQUARE.map(|[x, y]| place([2.0 * x + y, y]));
        let mesh = Mesh::from_arrays(&points, &[[0, 1, 2], [0, 2, 3]]).build().unwrap();
        let problem = Diffusion::on(&mesh).coefficient(Everywhere, [[3.0, 1.0], [1.0, 1.0]]);
        problem
            .source(Everywhere, 1.0)
            .fixed(Everywhere, 0.0)
            .refine(3)
            .build()
            .unwrap()
            .solve()
            .unwrap()
            .energy()
    };
    let places: [fn([f64; 2]) -> Point; 3] =
        [|[x, y]| [x, 7.0, y], |[x, y]| [0.0, x, y], |[x, y]| [x, 0.6 * y, 0.8 * y]];
    places
        .into_iter()
        .for_each(|place| assert_near(energy(place), energy(|[x, y]| [x, y, 0.0]), 1e-10));
}

#[test]
fn only_declared_curves_move_new_vertices() {
    let plate = bundled("plate2d");
    let curved = plate
        .clone()
        .curved("hole", Curve::circle([0.55, 0.5, 0.0], 0.22))
        .unwrap()
        .refined(4)
        .unwrap();
    assert_near(group_measure(&curved, "hole"), 0.44 * PI, 1e-4);
    assert_near(group_measure(&curved, "interface"), group_measure(&plate, "interface"), 1e-12);
}

#[test]
fn a_cylinder_and_a_users_projection_meet_along_their_rim() {
    let prism = Mesh::cube(2).unwrap();
    let round = |[x, y, z]: Point| {
        let (x, y) = (2.0 * x - 1.0, 2.0 * y - 1.0);
        let scale = x.abs().max(y.abs()) / x.hypot(y).max(1e-300);
        [x * scale, y * scale, z * (2.0 + 0.3 * x * scale)]
    };
    let points: Vec<_> = prism.points().iter().copied().map(round).collect();
    let cells: Vec<_> = prism.cells().map(|cell| [0, 1, 2, 3].map(|k| cell[k] as usize)).collect();
    let is_lid = |[x, _, z]: Point| (z - 2.0 - 0.3 * x).abs() < 1e-9;
    let builder = Mesh::from_arrays(&points, &cells).boundary_where("lid", is_lid);
    let mesh = builder.boundary_where("wall", |p| !is_lid(p) && p[2] > 0.0).build().unwrap();
    let mesh = mesh.curved("lid", Curve::projection(|[x, y, _]| [x, y, 2.0 + 0.3 * x])).unwrap();
    let mesh = mesh
        .curved("wall", Curve::cylinder([0.0; 3], [0.0, 0.0, 5.0], 1.0))
        .unwrap()
        .refined(3)
        .unwrap();
    assert_near(group_measure(&mesh, "lid"), PI * 0.3f64.hypot(1.0), 2e-3);
    assert_near(mesh.measure(), 2.0 * PI, 2e-3);
}

#[test]
fn a_wrong_curve_or_an_inverting_snap_is_refused() {
    let wrong = bundled("plate2d").curved("hole", Curve::circle([0.55, 0.5, 0.0], 0.25));
    assert_says(wrong, "circle on boundary \"hole\" does not hold the group");
    let thin = Mesh::from_arrays(&[[-1.0, 0.0], [1.0, 0.0], [0.0, 0.2]], &[[0, 1, 2]])
        .boundary("arc", [[0, 1]]);
    let curved =
        thin.build().unwrap().curved("arc", Curve::circle([0.0, -1.0, 0.0], 2f64.sqrt())).unwrap();
    assert_says(curved.refined(1), "\"arc\" inverts the cell at (");
}
