//! The logging tool against closed forms, empymod, and an axisymmetric model of degree 5.

use std::f64::consts::{PI, TAU};

use vcycle::Complex64;
use vcycle::lwd::{Antenna, Channel, Lwd, Method};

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
fn tiny_loops_in_brine_keep_their_digits() {
    let channel =
        measure(Lwd::new(Antenna::coaxial(0.002), [2e6], RECEIVERS).formation([], [0.2]), 0.0);
    assert_reads(&channel, [12.2292, 53.6128], 0.01);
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
fn tetrahedra_alone_agree_with_the_walled_model() {
    let tool = collar(Antenna::coaxial(0.095), &RECEIVERS).formation([], [1.0]).wall_radius(0.28);
    let channel =
        measure(tool.method(Method::Tetrahedra).without_background().max_unknowns(50_000), 0.0);
    assert_reads(&channel, [14.9544, 14.0992], 4.0);
    assert!(
        (channel.voltages[0] / Complex64::new(-1.89133e-5, 1.16262e-5) - 1.0).norm() < 0.15,
        "{channel:?}"
    );
}

/// The errors are under 0.03 dB and 0.1°, and under three times their estimates.
#[track_caller]
fn assert_within_its_estimate(channel: &Channel, [decibels, degrees]: [f64; 2]) {
    let pair = channel.pairs[0];
    assert!(
        (pair.attenuation_db - decibels).abs() < (3.0 * pair.attenuation_error_db).min(0.03),
        "{channel:?}"
    );
    assert!(
        (pair.phase_deg - degrees).abs() < (3.0 * pair.phase_error_deg).min(0.1),
        "{channel:?}"
    );
}

#[test]
fn dipping_and_thin_beds_read_as_in_empymod() {
    let tool = Lwd::new(Antenna::coaxial(0.002), [2e6], RECEIVERS);
    for (dip, bottom, depth, wanted) in
        [(60.0, 2.0, -0.9, [7.7163, 23.7754]), (88.0, 0.3, 0.1, [6.2251, 1.1540])]
    {
        let channel =
            measure(tool.clone().dip(dip).formation([0.0, bottom], [1.0, 20.0, 1.0]), depth);
        assert_eq!(channel.method, Method::Coupled);
        assert_within_its_estimate(&channel, wanted);
    }
}

/// The first levels once agreed on readings that were 0.8° and 1° off.
#[test]
fn thin_dipping_beds_are_resolved_within_the_estimate() {
    let tool = Lwd::new(Antenna::coaxial(0.002), [2e6], RECEIVERS).max_unknowns(1);
    for (dip, thickness, [host, bed], wanted) in [
        (45.0, 0.05, [20.0, 0.3], [6.0148, 5.8016]),
        (60.0, 0.005, [1.0, 100.0], [7.7201, 20.3717]),
    ] {
        let channel =
            measure(tool.clone().dip(dip).formation([0.0, thickness], [host, bed, host]), -0.2);
        assert_reads(&channel, wanted, 0.5);
        assert!((channel.pairs[0].phase_deg - wanted[1]).abs() < channel.pairs[0].phase_error_deg);
    }
}

fn recessed() -> Lwd {
    collar(Antenna::coaxial(0.08), &RECEIVERS).recess(0.07, 0.06)
}

#[test]
fn grooves_shields_and_permittivities_read_as_in_the_axisymmetric_model() {
    let shielded = recessed().shield(0.005, 100.0);
    let bed =
        shielded.clone().formation([0.0, 2.0], [1.0, 20.0, 1.0]).permittivities([40.0, 15.0, 40.0]);
    for (tool, method, wanted, [re, im]) in [
        (
            recessed().formation([], [10.0]),
            Method::Axisymmetric,
            [5.4069, 5.2188],
            [-1.78184e-5, 6.66133e-5],
        ),
        (
            shielded.formation([], [500.0]).permittivities([80.0]),
            Method::Axisymmetric,
            [4.9388, 0.4136],
            [-2.48504e-5, 6.38678e-4],
        ),
        (bed.clone(), Method::Axisymmetric, [6.1167, 8.3923], [-3.37802e-4, 1.91387e-4]),
        (bed.method(Method::Coupled), Method::Coupled, [6.1167, 8.3923], [-3.37802e-4, 1.91387e-4]),
    ] {
        let channel = measure(tool, -0.5);
        assert_eq!(channel.method, method);
        assert_reads(&channel, wanted, 0.15);
        assert!((channel.voltages[0] / Complex64::new(re, im) - 1.0).norm() < 0.02, "{channel:?}");
    }
}

#[test]
fn a_recessed_tool_with_no_borehole_reads_the_true_resistivity() {
    let tool =
        Lwd::new(Antenna::coaxial(0.08), [2e6], RECEIVERS).mandrel(0.0857).recess(0.07, 0.06);
    let pair = measure(tool.formation([], [3.0]), 0.0).pairs[0];
    assert_near(pair.phase_resistivity.unwrap(), 3.0, 2e-3);
    assert_near(pair.attenuation_resistivity.unwrap(), 3.0, 1e-2);
}

#[test]
fn the_series_agrees_with_the_closed_form_for_both_antennas_and_a_wall() {
    let saddles = collar(Antenna::saddle(0.095, 90.0, 0.1), &RECEIVERS).formation([], [2.0]);
    let walled = collar(Antenna::coaxial(0.095), &RECEIVERS).formation([], [1.0]).wall_radius(0.28);
    let bare = Lwd::new(Antenna::saddle(0.02, 120.0, 0.03), [4e5], RECEIVERS).formation([], [50.0]);
    for tool in [saddles, walled, bare] {
        let exact = measure(tool.clone(), 0.0);
        assert_eq!(exact.method, Method::ClosedForm);
        for method in [Method::Axisymmetric, Method::Coupled] {
            let found = measure(tool.clone().dip(40.0).azimuth(30.0).method(method), 0.0);
            assert!(
                found
                    .voltages
                    .iter()
                    .zip(&exact.voltages)
                    .all(|(a, b)| (a / b - 1.0).norm() < 2e-3),
                "{found:?} {exact:?}"
            );
        }
    }
}

#[test]
fn the_series_agrees_with_tetrahedra_for_turned_saddles_in_a_dipping_bed() {
    let tool = collar(Antenna::saddle(0.095, 90.0, 0.1), &[0.7])
        .dip(60.0)
        .azimuth(50.0)
        .formation([0.0], [1.0, 10.0]);
    let [series, tetrahedra] = [Method::Coupled, Method::Tetrahedra]
        .map(|method| measure(tool.clone().method(method).max_unknowns(60_000), -0.2).voltages[0]);
    assert!((series / tetrahedra - 1.0).norm() < 0.02, "{series} {tetrahedra}");
}

#[test]
fn bad_grooves_are_refused_by_key() {
    let tool = recessed().formation([], [1.0]);
    assert_says(tool.clone().recess(0.07, 0.2).build(), "recess.length: grooves of 0.2 m overlap");
    assert_says(tool.clone().recess(0.09, 0.06).build(), "recess.radius: the floor at 0.09");
    assert_says(
        tool.clone().mandrel(0.075).build(),
        "antenna.radius: 0.08 lies outside its groove",
    );
    assert_says(
        tool.clone().shield(0.012, 100.0).build(),
        "antenna.radius: 0.08 lies inside the shield",
    );
    assert_says(tool.clone().shield(0.02, 100.0).build(), "shield.thickness");
    assert_says(tool.permittivities([1.0, 2.0]).build(), "formation.permittivity: has 2 values");
    assert_says(
        collar(Antenna::coaxial(0.095), &RECEIVERS).shield(0.001, 9.0).build(),
        "shield: needs a recess",
    );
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
