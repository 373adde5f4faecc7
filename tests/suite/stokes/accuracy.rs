//! Steady flows beside large pressures, inner walls, long channels, contrasts and free rigid motions.

use std::f64::consts::PI;

use vcycle::{Curve, Datum, Everywhere, Geometry, Mesh, Point, Remedy, Stokes, Vector};

use super::{block, drop_in_box, of_region, solved};
use crate::common::{BACKENDS, assert_close, assert_near, assert_says};

#[test]
fn a_closed_gate_holds_the_pressure_and_bears_its_force() {
    let meshes =
        [block([2.0, 1.0], [4, 2], false, |p| p), block([2.0, 1.0, 1.0], [4, 2, 2], false, |p| p)];
    for (mesh, backend) in meshes.iter().flat_map(|mesh| BACKENDS.map(|backend| (mesh, backend))) {
        let channel = Stokes::on(mesh).viscosity(Everywhere, 1e-3).fixed(Everywhere, [0.0; 3]);
        let channel =
            channel.traction("x0", [1e5, 0.0]).traction("x1", [0.0; 2]).backend(backend).refine(1);
        for gate in [channel.clone().fixed("middle", [0.0; 3]), channel.sliding("middle")] {
            let found = solved(gate);
            assert!(of_region(&found, Everywhere, "max") < 1e-6);
            let pressures = [0.99, 1.01].map(|x| found.at([x, 0.4, 0.0]).unwrap().value);
            assert_close(&pressures, &[1e5, 0.0], 1e-6);
            assert_close(&found.reaction("middle").unwrap(), &[-1e5, 0.0, 0.0], 1e-3);
        }
    }
}

#[test]
fn inflow_into_a_sealed_chamber_is_refused() {
    let mesh = block([2.0, 1.0], [4, 2], false, |p| p);
    let jet = |[_, y, _]: Point| [6.0 * y * (1.0 - y), 0.0];
    let vessel = || Stokes::on(&mesh).viscosity(Everywhere, 1.0).fixed(Everywhere, [0.0; 2]);
    assert_says(vessel().fixed("middle", jet).build(), "value on boundary \"middle\" lets in");
    let behind_a_gate = vessel().sliding("middle").fixed("x0", jet).traction("x1", [0.0; 2]);
    assert_says(behind_a_gate.build(), "value on boundary \"x0\" lets in 1.0000e0");
    let through = solved(vessel().fixed("x0", jet).fixed("middle", jet).traction("x1", [0.0; 2]));
    assert_near(through.at([0.5, 0.5, 0.0]).unwrap().vector[0], 1.5, 1e-6);
}

#[test]
fn weight_drives_no_current_on_curved_cells() {
    for mesh in [Mesh::disk(2), Mesh::ball(2)] {
        let mesh = mesh.unwrap().with_geometry(Geometry::Curved).unwrap();
        for backend in BACKENDS {
            let water =
                Stokes::on(&mesh).viscosity(Everywhere, 1e-3).source(Everywhere, [0.0, -9810.0]);
            let water = water.backend(backend).refine(1);
            let turning = solved(water.clone().fixed(Everywhere, |[x, y, _]: Point| [-y, x]));
            assert_close(&turning.at([0.7, 0.6, 0.0]).unwrap().vector, &[-0.6, 0.7, 0.0], 1e-5);
            let sliding = solved(water.sliding(Everywhere));
            assert!(of_region(&sliding, Everywhere, "max") < 1e-6);
            let weight = 9810.0 * of_region(&sliding, Everywhere, "measure");
            assert_near(sliding.reaction(Everywhere).unwrap()[1], weight, 1e-9);
        }
    }
}

/// The weight exceeds the viscous stress by eleven orders.
#[test]
fn a_slow_shear_survives_a_hydrostatic_pressure() {
    for (origin, stratification, stirring) in
        [(0.0, 0.0, 0.0), (0.0, 0.1, 0.0), (1e4 / 3.0, 0.0, 0.0), (0.0, 0.0, 1e-14)]
    {
        let mesh = block([2.0, 1.0], [6, 2], false, |p| p.map(|x| x + origin));
        let weight = move |[_, y, _]: Point| [stirring * y, -9810.0 * (1.0 - stratification * y)];
        let weight: Datum<Vector> =
            if origin == 0.0 { weight.into() } else { [0.0, -9810.0].into() };
        for backend in BACKENDS {
            let water =
                Stokes::on(&mesh).viscosity(Everywhere, 1e-3).source(Everywhere, weight.clone());
            let sheared =
                water.fixed(Everywhere, move |[_, y, _]: Point| [1e-4 * (y - origin), 0.0]);
            let found = solved(sheared.backend(backend).refine(1));
            let velocity = found.at([origin + 0.7, origin + 0.4, 0.0]).unwrap().vector;
            assert_close(&velocity, &[4e-5, 0.0, 0.0], 1e-8);
        }
    }
}

#[test]
fn a_heavy_stiff_crust_has_the_drag_of_the_thin_fluid_under_it() {
    let mesh = block([2.0, 1.0], [4, 4], true, |p| p);
    let layers = Stokes::on(&mesh)
        .viscosity("lower", 1.0)
        .viscosity("upper", 1e6)
        .source(Everywhere, [0.0, -1e4]);
    let layers = layers.fixed("y0", [0.0; 2]).periodic("x1", "x0", [0.0; 2]).refine(1);
    let moved = solved(layers.clone().fixed("y1", [1.0, 0.0]));
    assert_near(moved.reaction("y1").unwrap()[0], 4.0 / (1.0 + 1e-6), 1e-5);
    let dragged = solved(layers.traction("y1", [1.0, 0.0]));
    assert_near(dragged.at([1.0, 0.25, 0.0]).unwrap().vector[0], 0.25, 1e-6);
}

#[test]
fn iterations_do_not_grow_with_the_length_of_a_channel() {
    for length in [20, 300] {
        let mesh = block([length as f64, 1.0], [length, 2], false, |p| p);
        let profile = |[_, y, _]: Point| [4.0 * y * (1.0 - y), 0.0];
        let mut solver = Stokes::on(&mesh)
            .viscosity(Everywhere, 1.0)
            .fixed(Everywhere, profile)
            .build()
            .unwrap();
        let found = solver.solve().unwrap();
        assert_near(found.at([0.0, 0.5, 0.0]).unwrap().value, 4.0 * length as f64, 1e-6);
        assert!(found.report().iterations < 80 && solver.levels().remedies.is_empty());
    }
}

/// A stiff ring shields the thin fluid in it, whose pressure the mass matrix then misjudges.
#[test]
fn a_steep_viscosity_falls_back_on_a_direct_solve() {
    let mesh = Mesh::square(4).unwrap();
    let ring = |[x, y, _]: Point| (-400.0 * ((x - 0.5).hypot(y - 0.5) - 0.25).powi(2)).exp();
    let fluid =
        Stokes::on(&mesh).viscosity(Everywhere, move |point: Point| 1.0 + 1e6 * ring(point));
    let turning = fluid.fixed(Everywhere, |[x, y, _]: Point| [-y, x]).refine(3);
    let mut solver = turning.build().unwrap();
    let found = solver.solve().unwrap();
    assert_close(&found.at([0.6, 0.45, 0.0]).unwrap().vector, &[-0.45, 0.6, 0.0], 1e-6);
    assert!(matches!(solver.levels().remedies[..], [(_, Remedy::Direct)]));
}

#[test]
fn free_slip_leaves_the_rigid_motion_out_unless_a_load_drives_it() {
    let disk = Mesh::disk(2).unwrap().with_geometry(Geometry::Curved).unwrap();
    let tank = || Stokes::on(&disk).viscosity(Everywhere, 1.0).sliding(Everywhere).refine(3);
    for backend in BACKENDS {
        let force = |[x, y, _]: Point| [x, y].map(|along| along * (x * x - y * y));
        let found = solved(tank().source(Everywhere, force).backend(backend));
        assert_close(&found.at([0.5, 0.0, 0.0]).unwrap().vector, &[7.0 / 1024.0, 0.0, 0.0], 2e-5);
    }
    assert_says(
        tank().source(Everywhere, |[x, y, _]: Point| [-y, x - 9810.0]).build(),
        "no steady flow",
    );

    let mesh = block([2.0, 1.0], [4, 4], false, |p| p);
    let channel = Stokes::on(&mesh)
        .viscosity(Everywhere, 1.0)
        .sliding(Everywhere)
        .periodic("x1", "x0", [0.0; 2]);
    let found =
        solved(channel.source(Everywhere, |[_, y, _]: Point| [(PI * y).cos(), 0.0]).refine(2));
    assert_near(found.at([0.3, 0.0, 0.0]).unwrap().vector[0], PI.powi(-2), 1e-4);
}

#[test]
fn only_the_kinks_of_the_interface_itself_draw_a_warning() {
    let warns = |mesh: &Mesh, group: &str| {
        let fluid = Stokes::on(mesh).viscosity(Everywhere, 1.0).fixed(Everywhere, [0.0; 2]);
        let solver = fluid.surface_tension(group, 1.0).build().unwrap();
        solver.warnings().iter().any(|warning| warning.contains("straight facets"))
    };
    let flat = block([1.0, 1.0], [2, 2], false, |p| p);
    assert!(!warns(&flat, "y1"));
    let points = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]];
    let star = Mesh::from_arrays(&points, &[[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 1]]);
    let star =
        star.boundary("free", [[1, 2], [2, 3]]).boundary("wall", [[3, 4], [4, 1]]).build().unwrap();
    let bowl = star
        .curved("wall", Curve::circle([0.0; 3], 1.0))
        .unwrap()
        .with_geometry(Geometry::Curved)
        .unwrap();
    assert!(warns(&bowl, "free") && warns(&drop_in_box(1.0), "interface"));
}
