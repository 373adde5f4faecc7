//! A parallel-plate line at low frequencies, against circuit theory.

use std::f64::consts::TAU;

use vcycle::{Complex64, Everywhere, Maxwell, Mesh, Point, Problem, Solution};

use super::{I, MU_0};
use crate::common::BACKENDS;

const SIDE: f64 = 1e-2;
const MIDDLE: Point = [0.45 * SIDE, 0.4 * SIDE, 0.3 * SIDE];

fn line() -> Mesh {
    let cube = Mesh::cube(2).unwrap();
    let points: Vec<_> = cube.points().iter().map(|point| point.map(|x| x * SIDE)).collect();
    let cells: Vec<_> = cube.cells().map(|cell| [0, 1, 2, 3].map(|k| cell[k] as usize)).collect();
    Mesh::from_arrays(&points, &cells)
        .boundary_where("source", |p| p[0] == 0.0)
        .boundary_where("load", |p| p[0] == SIDE)
        .boundary_where("plates", |p| p[2] == 0.0 || p[2] == SIDE)
        .build()
        .unwrap()
}

/// A unit current across 50 Ω.
fn port(mesh: &Mesh, frequency: f64) -> Problem<'_, Maxwell> {
    let plates = Maxwell::on(mesh, frequency).fixed("plates", [0.0; 3]).refine(1);
    plates.impedance("source", 50.0).surface_current("source", [0.0, 0.0, 1.0])
}

#[track_caller]
fn assert_field(problem: Problem<Maxwell>, wanted: Complex64) -> Solution<Complex64> {
    let solution = problem.build().unwrap().solve().unwrap();
    let found = solution.at(MIDDLE).unwrap().vector;
    let error = (found[2] - wanted).norm() + found[0].norm() + found[1].norm();
    assert!(error < 1e-5 * wanted.norm(), "{found:?} is not {wanted}");
    assert!(solution.report().iterations <= 20, "{:?}", solution.report());
    solution
}

#[test]
fn a_port_converges_steadily_down_to_one_hertz() {
    let mesh = line();
    for backend in BACKENDS {
        for frequency in [1e3, 30.0, 1.0] {
            let matched = port(&mesh, frequency).impedance("load", 50.0).backend(backend);
            let solution = assert_field(matched, (-25.0).into());
            // Half of the current flows through the load.
            let curl = solution.at(MIDDLE).unwrap().curl[1] / (I * TAU * frequency * MU_0);
            assert!((curl - 0.5).norm() < 1e-3, "{curl}");
        }
    }
}

#[test]
fn any_load_of_a_port_gives_the_voltage_of_its_circuit() {
    let mesh = line();
    let parallel = |load: Complex64| -50.0 * load / (50.0 + load);
    assert_field(port(&mesh, 1.0), (-50.0).into());
    assert_field(port(&mesh, 1.0).permittivity(Everywhere, 0.0), (-50.0).into());
    for load in [0.1.into(), 1e9.into(), Complex64::new(1.0, 50.0)] {
        assert_field(port(&mesh, 1.0).impedance("load", load), parallel(load));
    }
    let resistor = |[x, _, _]: Point| if x > 0.5 * SIDE { 0.02 / (0.5 * SIDE) } else { 0.0 };
    assert_field(port(&mesh, 1.0).conductivity(Everywhere, resistor), (-25.0).into());
}

#[test]
fn fixed_values_do_not_hide_the_current_of_a_port() {
    let mesh = line();
    // This field along the plates has no curl, and drives no current through the port.
    let biased =
        port(&mesh, 1.0).fixed("plates", [1e3, 0.0, 0.0]).build().unwrap().solve().unwrap();
    let unbiased = port(&mesh, 1.0).surface_current("source", [0.0; 3]);
    let alone = unbiased.fixed("plates", [1e3, 0.0, 0.0]).build().unwrap().solve().unwrap();
    let [with, without] = [biased, alone].map(|field| field.at(MIDDLE).unwrap().vector[2]);
    assert!((with - without + 50.0).norm() < 1e-3, "{with} and {without}");
}
