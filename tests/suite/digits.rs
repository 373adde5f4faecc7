//! Data and planes that agree only to rounding, or to the few digits of a file; and keys that rival each other.

use std::f64::consts::{PI, TAU};

use vcycle::{Diffusion, Elasticity, Everywhere, Geometry, Mesh, Point};

use crate::common::{Desk, assert_close, assert_near, assert_says};
use crate::msh::{Block, Encoding, Msh};

fn rounded(x: f64, digits: usize) -> f64 {
    format!("{x:.0$e}", digits - 1).parse().unwrap()
}

/// The unit square, turned, moved and rounded. Its bottom is in two groups.
fn oblique(angle: f64, offset: f64, digits: usize) -> Mesh {
    let square = Mesh::square(8).unwrap();
    let (sin, cos) = angle.sin_cos();
    let place = |&[x, y, _]: &Point| {
        [cos * x - sin * y, sin * x + cos * y].map(|x| rounded(x + offset, digits))
    };
    let points: Vec<_> = square.points().iter().map(place).collect();
    let cells: Vec<_> = square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)).collect();
    let own = move |[x, y, _]: Point| {
        [cos * (x - offset) + sin * (y - offset), cos * (y - offset) - sin * (x - offset)]
    };
    Mesh::from_arrays(&points, &cells)
        .boundary_where("left", move |at| own(at)[0] < 0.01)
        .boundary_where("right", move |at| own(at)[0] > 0.99)
        .boundary_where("near", move |at| own(at)[1] < 0.01 && own(at)[0] < 0.5)
        .boundary_where("far", move |at| own(at)[1] < 0.01 && own(at)[0] > 0.5)
        .build()
        .unwrap()
}

#[test]
fn one_plane_in_two_groups_does_not_catch() {
    for (offset, digits) in [(0.0, 5), (0.0, 6), (30.0, 6), (1000.0, 8)] {
        let mesh = oblique(0.4, offset, digits);
        let solid = Elasticity::on(&mesh)
            .young(Everywhere, 1.0)
            .poisson_ratio(Everywhere, 0.0)
            .pressure("right", 1.0);
        let mut solver = solid
            .sliding("left")
            .sliding("near")
            .sliding("far")
            .order(2)
            .refine(1)
            .build()
            .unwrap();
        assert_eq!(solver.warnings(), [] as [String; 0]);
        let solution = solver.solve().unwrap();
        assert_close(&solution.reaction("left").unwrap(), &[0.4f64.cos(), 0.4f64.sin(), 0.0], 2e-3);
    }
}

#[test]
fn periodic_sides_match_to_the_digits_of_their_file() {
    let mesh = oblique(0.4, 30.0, 6);
    let solution = Diffusion::on(&mesh)
        .periodic("right", "left", 1.0)
        .refine(1)
        .build()
        .unwrap()
        .solve()
        .unwrap();
    assert_near(solution.flux("left").unwrap(), 1.0, 1e-3);
}

#[test]
fn a_sine_agrees_with_zero_at_its_roots() {
    let mesh = Mesh::square(4).unwrap();
    let wave = Diffusion::on(&mesh)
        .fixed("bottom", |[x, _, _]: Point| (TAU * x).sin())
        .periodic("right", "left", 0.0);
    let solution = wave.order(2).refine(3).build().unwrap().solve().unwrap();
    assert_near(
        solution.at([0.25, 0.25, 0.0]).unwrap().value,
        (0.75 * TAU).cosh() / TAU.cosh(),
        1e-4,
    );

    // Here every fixed value is rounding.
    let solid = || {
        Elasticity::on(&mesh).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.0).sliding("top")
    };
    assert!(solid().fixed("right", |[x, _, _]: Point| [0.0, (PI * x).sin(), 0.0]).build().is_ok());
    assert_says(
        solid().fixed("right", |[x, _, _]: Point| [0.0, (PI * x).sin() + 1e-3, 0.0]).build(),
        "contradicts",
    );
}

/// A tube along z in quadratic tetrahedra. Its inner nodes lie on the cylinders, but unevenly.
fn tube() -> Mesh {
    const AROUND: usize = 16;
    let place = |[r, k, z]: [f64; 3]| {
        let angle = TAU * k / AROUND as f64;
        let angle = angle + 0.12 * (2.0 * angle + 1.0).sin() + 0.2 * z * (1.0 + 0.5 * angle.cos());
        [(1.0 + r) * angle.cos(), (1.0 + r) * angle.sin(), z]
    };
    let mut file = Msh::square(2, Encoding::Text);
    let mut nodes = Vec::<[usize; 3]>::new();
    let mut node = |a: [usize; 3], b: [usize; 3]| {
        let doubled = [a[0] + b[0], (a[1] + b[1]) % (2 * AROUND), a[2] + b[2]];
        nodes.iter().position(|&known| known == doubled).unwrap_or_else(|| {
            nodes.push(doubled);
            nodes.len() - 1
        })
    };
    let mut quadratic = |corners: &[[usize; 3]]| {
        let edges = &[[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]]
            [..corners.len() * (corners.len() - 1) / 2];
        let ends = (0..corners.len()).map(|k| [k, k]).chain(edges.iter().copied());
        ends.map(|[k, l]| node(corners[k], corners[l])).collect::<Vec<_>>()
    };
    let (mut cells, mut bore) = (Vec::new(), Vec::new());
    for k in 0..AROUND {
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            let mut corners = [[0, k, 0]; 4];
            for (step, axis) in order.into_iter().enumerate() {
                corners[step + 1..].iter_mut().for_each(|corner| corner[axis] += 1);
            }
            cells.push(quadratic(&corners));
            bore.extend((order[2] == 0).then(|| quadratic(&corners[..3])));
        }
    }
    file.points = nodes.iter().map(|doubled| place(doubled.map(|k| k as f64 / 2.0))).collect();
    file.names = vec![(2, 3, b"bore".into())];
    file.blocks = vec![
        Block { dim: 2, kind: 9, groups: vec![3], elements: bore },
        Block { dim: 3, kind: 11, groups: vec![1], elements: cells },
    ];
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.msh"), file.bytes()).unwrap();
    Mesh::read(folder.path().join("a.msh")).unwrap().with_geometry(Geometry::Curved).unwrap()
}

#[test]
fn a_bore_with_no_friction_takes_no_load_along_its_axis() {
    let mesh = tube();
    let solid = || {
        Elasticity::on(&mesh)
            .young(Everywhere, 1.0)
            .poisson_ratio(Everywhere, 0.3)
            .sliding("bore")
            .order(2)
    };
    let mut solver = solid().source(Everywhere, [1.0, 0.0, 0.0]).build().unwrap();
    assert_eq!(solver.warnings(), [] as [String; 0]);
    let force = solver.solve().unwrap().reaction("bore").unwrap();
    assert_near(force[0], -mesh.measure(), 1e-3);
    assert!(force[2].abs() < 1e-7 * mesh.measure(), "{force:?}");
    assert!(
        solid().source(Everywhere, [1.0, 0.0, 0.1]).build().unwrap().warnings()[0]
            .contains("floats")
    );
}

#[test]
fn a_named_group_overrides_the_rival_keys_of_all() {
    let desk = Desk::new();
    let start = "mesh = 'square'\nproblem = 'elasticity'\nprobe.P.at = [1, 0.5]\nboundary.left.sliding = true\nboundary.bottom.sliding = true\n";
    let probe = |lines: &str, key: &str| {
        desk.write("a.toml", format!("{start}{lines}")).json("solve a.toml")["probes"]["P"][key][0]
            .as_f64()
            .unwrap()
    };
    let material = "region.domain = { young = 100, poisson_ratio = 0 }\n";
    let pull = "boundary.right.traction = [3, 0]\n";
    assert_near(probe(&format!("{material}{pull}boundary.'*'.pressure = 1"), "stress"), 3.0, 1e-9);
    let tensor = "stiffness = [[1,0,0,0,0,0],[0,1,0,0,0,0],[0,0,1,0,0,0],[0,0,0,1,0,0],[0,0,0,0,1,0],[0,0,0,0,0,1]]";
    assert_near(probe(&format!("{material}{pull}region.'*'.{tensor}"), "displacement"), 0.03, 1e-9);
    let body = "region.domain = { young = 100, poisson_ratio = 0, source = [1, 0] }\nboundary.'*'.sliding = true\n";
    assert_near(
        probe(&format!("order = 2\n{body}boundary.right.sliding = false"), "displacement"),
        0.005,
        1e-7,
    );
    desk.write("a.toml", format!("{start}region.domain.young = 1\nregion.domain.{tensor}"));
    desk.assert_refused("solve a.toml", "both young and stiffness");
}
