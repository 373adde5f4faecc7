//! The logging tool against closed forms, empymod, and an axisymmetric model of degree 5.

use std::f64::consts::{PI, TAU};

use vcycle::Complex64;
use vcycle::lwd::{Antenna, Channel, Lwd};

use crate::common::{assert_near, assert_says};

const RECEIVERS: [f64; 2] = [0.635, 0.787];

fn collar(antenna: Antenna, receivers: &[f64]) -> Lwd {
    Lwd::new(antenna, [2e6], receivers).mandrel(0.0857).borehole(0.108, 0.5)
}

fn measure(tool: Lwd, depth: f64) -> Channel {
    tool.build().unwrap().measure(depth).unwrap().channels.remove(0)
}

#[track_caller]
fn assert_reads(channel: &Channel, [decibels, degrees]: [f64; 2], share: f64) {
    let pair = channel.pairs[0];
    let misses = [
        (pair.attenuation_db - decibels) / 0.1,
        (pair.phase_deg - degrees) / (0.1 + 0.02 * degrees),
    ];
    assert!(misses.iter().all(|miss| miss.abs() < share), "{channel:?}");
}

#[test]
fn small_antennas_in_a_uniform_formation_are_dipoles() {
    let (omega, mu, radius) = (TAU * 4e5, 4e-7 * PI, 1e-3);
    let k = (Complex64::new(omega * 8.854e-12, 0.5) * omega * mu).sqrt();
    let (ikl, length) = (Complex64::I * k * 0.635, 0.635f64);
    let scale = Complex64::I * omega * mu * ikl.exp() / (4.0 * PI * length.powi(3));
    let (coaxial, coplanar) = (2.0 * (1.0 - ikl), -(1.0 - ikl + ikl * ikl));
    let (disc, windows) = (PI * radius * radius, 2.0 * 2f64.sqrt() * radius * radius);
    for (antenna, wanted) in [
        (Antenna::coaxial(radius), scale * coaxial * disc * disc),
        (Antenna::saddle(radius, 90.0, radius), scale * coplanar * windows * windows),
    ] {
        let channel = measure(Lwd::new(antenna, [4e5], RECEIVERS).formation([], [2.0]), 0.0);
        assert!((channel.voltages[0] / wanted - 1.0).norm() < 1e-4, "{channel:?} {wanted}");
        // The phase between saddles first falls and then rises with the conductivity.
        match channel.pairs[0].phase_resistivity {
            Some(rho) => assert_near(rho, 2.0, 1e-4),
            None => assert_ne!(antenna, Antenna::coaxial(radius)),
        }
    }
}

#[test]
fn the_background_has_the_mandrel_the_mud_and_the_wall() {
    let tool = collar(Antenna::coaxial(0.095), &RECEIVERS).formation([], [1.0]);
    let open = measure(tool.clone(), 0.0);
    assert_reads(&open, [7.4289, 22.4249], 0.01);
    assert!((open.voltages[0] / Complex64::new(-1.08452e-4, 3.00575e-5) - 1.0).norm() < 1e-4);
    let walled = measure(tool.wall_radius(0.28), 0.0);
    assert_reads(&walled, [14.9544, 14.0992], 0.01);
    let air = measure(collar(Antenna::coaxial(0.095), &RECEIVERS).formation([], [1e9]), 0.0);
    assert_eq!(air.pairs[0].phase_resistivity, None);
}

#[test]
fn the_3d_solve_alone_agrees_with_the_walled_model() {
    let tool = collar(Antenna::coaxial(0.095), &RECEIVERS).formation([], [1.0]).wall_radius(0.28);
    let channel = measure(tool.without_background().max_unknowns(50_000), 0.0);
    assert_reads(&channel, [14.9544, 14.0992], 4.0);
    assert!(
        (channel.voltages[0] / Complex64::new(-1.89133e-5, 1.16262e-5) - 1.0).norm() < 0.15,
        "{channel:?}"
    );
}

#[test]
fn a_dipping_bed_reads_as_in_empymod() {
    let tool = Lwd::new(Antenna::coaxial(0.02), [2e6], RECEIVERS)
        .dip(60.0)
        .formation([0.0, 2.0], [1.0, 20.0, 1.0]);
    assert_reads(&measure(tool, -0.9), [7.7163, 23.7754], 0.5);
}

#[test]
fn saddles_are_reciprocal_in_a_dipping_anisotropic_formation() {
    let [down, up] = [[0.0, 0.7], [0.7, 0.0]].map(|[from, to]| {
        let tool = collar(Antenna::saddle(0.095, 90.0, 0.1), &[to]).transmitters([from]).dip(60.0);
        let tool = tool.formation([0.0], [1.0, 20.0]).vertical_resistivities([2.0, 20.0]);
        measure(tool.max_unknowns(40_000), -0.2).voltages[0]
    });
    assert!((down / up - 1.0).norm() < 0.01, "{down} {up}");
}

#[test]
fn bad_tools_and_formations_are_refused_by_key() {
    let tool = collar(Antenna::coaxial(0.095), &RECEIVERS);
    assert_says(
        tool.clone().formation([2.0, 0.0], [1.0; 3]).build(),
        "formation.interfaces: must be finite and rise",
    );
    assert_says(
        tool.clone().formation([0.0], [1.0]).build(),
        "formation.resistivity: has 1 values",
    );
    assert_says(
        tool.clone().formation([], [0.0]).build(),
        "formation.resistivity: must be positive",
    );
    assert_says(tool.clone().mandrel(0.1).build(), "antenna.radius: 0.095 lies inside the mandrel");
    assert_says(
        tool.transmitters([0.635]).build(),
        "receivers: the one at 0.635 lies on the transmitter",
    );
}
