//! Interfaces and free surfaces in time.

use std::f64::consts::PI;

use vcycle::{Datum, Everywhere, Mesh, Point, Problem, Solution, Stokes};

use super::{block, of_region, round_drop, solved};
use crate::common::{assert_close, assert_near, named};

fn after(problem: Problem<Stokes>, step: f64, steps: usize) -> Solution {
    let mut flow = problem.in_time(step).unwrap();
    (0..steps).for_each(|_| _ = flow.advance().unwrap());
    flow.solution().clone()
}

fn fluid(mesh: &Mesh) -> Problem<'_, Stokes> {
    Stokes::on(mesh).viscosity(Everywhere, 1.0).density(Everywhere, 0.01)
}

#[test]
fn an_interface_moves_whichever_datum_differs() {
    let mesh = block([2.0, 1.0], [4, 4], true, |p| p);
    let lifted = || fluid(&mesh).fixed("y0", [0.0, 1.0]).periodic("x1", "x0", [0.0; 2]);
    let heavy = after(lifted().source("lower", [0.0, -10.0]), 0.1, 3);
    assert_near(heavy.at([1.0, 0.0, 0.0]).unwrap().value, 8.0, 1e-5);
    for found in [
        heavy,
        after(lifted().viscosity("lower", 2.0), 0.1, 3),
        after(lifted().density("lower", 2.0), 0.1, 3),
    ] {
        assert_near(of_region(&found, "lower", "measure"), 1.6, 1e-6);
    }
    let late = Datum::vector_in_time(|_, t| [0.0, -10.0 * f64::from(t > 0.15), 0.0]);
    assert_near(
        after(lifted().source("lower", late), 0.1, 3).at([1.0, 0.0, 0.0]).unwrap().value,
        8.0,
        1e-5,
    );
    let weight = |[_, y, _]: Point| [0.0, -y];
    let one_fluid = after(lifted().source("lower", weight).source("upper", weight), 0.1, 3);
    assert_near(of_region(&one_fluid, "lower", "measure"), 1.0, 1e-12);
}

#[test]
fn the_mesh_slides_along_slanted_walls_and_keeps_the_rims_of_their_groups() {
    let mesh = block([2.0, 1.0], [4, 8], true, |[x, y]| [x + 0.5 * y, y]);
    let plug =
        fluid(&mesh).viscosity("upper", 2.0).fixed("y0", [0.5, 1.0]).sliding("x0").sliding("x1");
    assert_near(of_region(&after(plug, 0.1, 3), "lower", "measure"), 1.6, 1e-6);

    let square = Mesh::square(4).unwrap();
    let cells = Vec::from_iter(square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)));
    let mesh = Mesh::from_arrays(square.points(), &cells).boundary_where("back", |p| p[0] == 0.0);
    let mesh = mesh.boundary_where("near", |p| p[1] == 0.0 && p[0] <= 0.5);
    let mesh = mesh.boundary_where("far", |p| p[1] == 0.0 && p[0] >= 0.5).build().unwrap();
    let slumping = fluid(&mesh).source(Everywhere, [0.0, -1.0]).surface_tension(Everywhere, 0.0);
    let found = after(slumping.sliding("back").sliding("near").sliding("far"), 0.2, 3);
    let [near, far] =
        ["near", "far"].map(|name| named(&found.boundary(name).unwrap(), "measure")[0]);
    assert!((near - 0.5).abs() < 1e-12 && far > 0.55, "{near} {far}");
}

/// In each step the fluid passes several cells.
#[test]
fn layers_shear_without_dragging_their_mesh() {
    let plane = block([2.0, 1.0], [8, 4], true, |p| p);
    let layers =
        fluid(&plane).viscosity("upper", 3.0).fixed("y0", [0.0; 2]).fixed("y1", [1.0, 0.0]);
    let profile = |[_, y, _]: Point| [(1.5 * y).min(0.5 + 0.5 * y), 0.0];
    for sides in [
        layers.clone().periodic("x1", "x0", [0.0; 2]),
        layers.fixed("x0", profile).fixed("x1", profile),
    ] {
        let found = after(sides, 1.0, 20);
        assert_close(&found.at([1.0, 0.25, 0.0]).unwrap().vector, &[0.375, 0.0, 0.0], 1e-4);
    }
    let space = block([2.0, 1.0, 1.0], [2, 2, 2], true, |p| p);
    let layers =
        fluid(&space).viscosity("upper", 3.0).fixed("z0", [0.0; 3]).fixed("z1", [1.0, 2.0, 0.0]);
    let found = after(layers.periodic("x1", "x0", [0.0; 3]).periodic("y1", "y0", [0.0; 3]), 1.0, 6);
    assert_close(&found.at([1.0, 0.5, 0.25]).unwrap().vector, &[0.375, 0.75, 0.0], 1e-5);
}

#[test]
fn a_uniform_flow_carries_a_wave_through_periodic_sides() {
    let height = |x: f64| 0.02 * (PI * x).cos();
    let mesh = block([2.0, 1.0], [8, 2], true, |[x, y]| {
        [x, y + height(x) * (1.0 - (2.0 * y - 1.0).abs())]
    });
    let plug = fluid(&mesh).viscosity("upper", 3.0).fixed("y0", [1.0, 0.0]).fixed("y1", [1.0, 0.0]);
    let found = after(plug.periodic("x1", "x0", [0.0; 2]).source("lower", [0.0, -1e-3]), 0.025, 20);
    // The pressure on the floor shows the height above it, and the crest has gone from 0 to 0.5.
    let moment = |shape: fn(f64) -> f64| found.integrate(|at| at.value * shape(PI * at.point[0]));
    assert!(moment(f64::cos).abs() < 0.1 * moment(f64::sin).abs());
    assert_near(of_region(&found, "lower", "measure"), 1.0, 1e-4);
}

#[test]
fn a_drop_keeps_its_area_while_it_turns_or_is_sheared() {
    let mesh = round_drop();
    let tank =
        fluid(&mesh).viscosity("drop", 5.0).fixed("walls", |[x, y, _]: Point| [0.5 - y, x - 0.5]);
    assert_near(of_region(&after(tank, 0.3, 20), "drop", "measure"), PI / 16.0, 1e-3);
    let shear = fluid(&mesh)
        .surface_tension("interface", 2.0)
        .fixed("walls", |[_, y, _]: Point| [y - 0.5, 0.0]);
    assert_near(of_region(&after(shear, 0.2, 20), "drop", "measure"), PI / 16.0, 1e-3);
}

#[test]
fn a_free_surface_levels_at_any_step() {
    let mesh = block([1.0, 0.5], [6, 2], false, |[x, y]| [x, y * (1.0 + 0.02 * (PI * x).cos())]);
    // The bump decays in a time of about 0.02.
    for step in [0.05, 1e3] {
        let lake =
            fluid(&mesh).source(Everywhere, [0.0, -1e3]).sliding(Everywhere).fixed("y0", [0.0; 2]);
        let found = after(lake.surface_tension("y1", 0.0), step, 8);
        assert!(named(&found.boundary("y1").unwrap(), "extent")[1] < 1e-4);
        assert_near(found.at([0.5, 0.0, 0.0]).unwrap().value, 500.0, 1e-3);
    }
}

#[test]
fn the_stabilisation_does_not_slow_a_sinking_drop() {
    let mesh = round_drop();
    let tank = fluid(&mesh)
        .viscosity("drop", 100.0)
        .source("drop", [0.0, -100.0])
        .fixed("walls", [0.0; 2]);
    let steady = of_region(&solved(tank.clone()), "drop", "mean");
    assert_near(of_region(&after(tank, 0.05, 2), "drop", "mean"), steady, 4e-3);
}

#[cfg(feature = "cli")]
#[test]
fn a_probe_that_the_surface_leaves_is_null_from_then_on() {
    let desk = crate::common::Desk::new();
    desk.write(
        "slump.toml",
        r#"mesh = "square"
problem = "stokes"
time = { end = 0.8, step = 0.1 }
region."*" = { viscosity = 1, density = 0.01, source = [0, -1] }
boundary.left.sliding = true
boundary.bottom.sliding = true
boundary.top.surface_tension = 0
boundary.right.surface_tension = 0
probe.high.at = [0.5, 0.95]
probe.low.at = [0.5, 0.5]
"#,
    );
    let report = desk.json("solve slump.toml --csv slump.csv");
    assert!(report["times"][0]["probes"]["high"]["pressure"].is_number());
    assert!(
        report["probes"]["high"]["pressure"].is_null()
            && report["probes"]["high"]["velocity"][0].is_null()
    );
    assert_near(report["boundaries"]["bottom"]["force"][1].as_f64().unwrap(), 1.0, 3e-3);
    assert!(report["probes"]["low"]["pressure"].is_number());
    assert!(report["warnings"][0].as_str().unwrap().contains("probe \"high\" is null from t = "));
    assert!(
        std::fs::read_to_string(desk.path("slump.csv"))
            .unwrap()
            .lines()
            .last()
            .unwrap()
            .contains(",,,,")
    );
}
