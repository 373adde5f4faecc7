//! The Helmholtz equation, resonances, and sweeps.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use vcycle::saw::{Saw, Transducer};
use vcycle::{
    Backend, Complex64, Crystal, Cut, Diffusion, Everywhere, Mesh, Piezo, Point, Precision,
};

use crate::common::{BACKENDS, assert_says};

/// exp(ikx) runs from the left side out through the right one. With −k it has the other time factor.
#[test]
fn a_plane_wave_is_the_same_under_shifted_cycles_and_a_direct_solve() {
    let mesh = Mesh::cube(2).unwrap();
    for (k, order, refine, error) in [(9.0, 2, 3, 2e-3), (-9.0, 2, 3, 2e-3), (7.0, 1, 3, 0.12)] {
        let problem = Diffusion::complex_on(&mesh)
            .reaction(Everywhere, Complex64::from(-k * k))
            .fixed("left", Complex64::ONE)
            .robin("right", Complex64::new(0.0, -k))
            .order(order)
            .refine(refine);
        assert_eq!(
            problem.clone().backend(Backend::Stencil).build().unwrap().summary().precision,
            Precision::Single
        );
        let [shifted, direct] = BACKENDS
            .map(|backend| problem.clone().backend(backend).build().unwrap().solve().unwrap());
        assert!(shifted.report().iterations <= 8, "{shifted:?}");
        for point in [[0.3, 0.4, 1.0], [0.8, 0.1, 0.5], [1.0, 0.9, 0.2]] {
            let [found, wanted] =
                [&shifted, &direct].map(|solution| solution.at(point).unwrap().value);
            assert!(
                (found - wanted).norm() < 1e-6
                    && (found - Complex64::cis(k * point[0])).norm() < error,
                "{k}: {found} {wanted}"
            );
        }
    }
}

#[test]
fn a_wave_in_a_plane_converges_at_third_order_and_warns_of_a_coarse_mesh() {
    let (mesh, k) = (Mesh::square(4).unwrap(), 4.0 * PI);
    let problem = Diffusion::complex_on(&mesh)
        .reaction(Everywhere, Complex64::from(-k * k))
        .fixed("left", Complex64::ONE)
        .robin("right", Complex64::new(0.0, -k))
        .order(2);
    let [coarse, fine] = [3, 4].map(|refine| {
        let solution = problem.clone().refine(refine).build().unwrap().solve().unwrap();
        solution.integrate(|at| (at.value - Complex64::cis(k * at.point[0])).norm_sqr()).sqrt()
    });
    assert!(coarse / fine > 7.5 && fine < 2e-4, "{coarse} {fine}");
    assert!(problem.clone().build().unwrap().warnings()[0].contains("cells per wavelength"));
    assert_says(problem.refine(2).backend(Backend::Stencil).build(), "use sparse");
    assert_says(Diffusion::on(&mesh).reaction(Everywhere, -1.0).build(), "must not be negative");
}

#[test]
fn a_lossless_body_at_an_eigenfrequency_reports_the_resonance() {
    let mesh = Mesh::square(4).unwrap();
    let drum = Diffusion::on(&mesh).fixed(Everywhere, 0.0).order(2).refine(2).tolerance(1e-12);
    let lowest = drum.modes(1).unwrap().solve().unwrap()[0].eigenvalue;
    let driven = |square: f64| {
        let problem = Diffusion::complex_on(&mesh).reaction(Everywhere, Complex64::from(-square));
        problem
            .source(Everywhere, Complex64::ONE)
            .fixed(Everywhere, Complex64::ZERO)
            .order(2)
            .refine(2)
            .build()
            .unwrap()
            .solve()
    };
    assert_says(driven(lowest), "resonan");
    assert!(driven(1.01 * lowest).is_ok());

    let crystal = Crystal::lithium_niobate();
    let still = Piezo::on(&mesh)
        .material(Everywhere, crystal)
        .fixed("bottom", [0.0; 3])
        .potential("bottom", 0.0);
    let modes = still
        .potential("top", 0.0)
        .order(2)
        .refine(1)
        .tolerance(1e-12)
        .modes(3)
        .unwrap()
        .solve()
        .unwrap();
    let driven = |hertz: f64| {
        let problem = Piezo::harmonic_on(&mesh, hertz)
            .material(Everywhere, crystal)
            .fixed("bottom", [0.0; 3]);
        let volts = |[x, _, _]: Point| Complex64::from(1.0 + x);
        problem
            .potential("bottom", 0.0)
            .potential("top", volts)
            .order(2)
            .refine(1)
            .build()
            .unwrap()
            .solve()
    };
    let hertz = modes[2].eigenvalue.sqrt() / (2.0 * PI);
    assert_says(driven(hertz), "resonan");
    assert!(driven(1.01 * hertz).is_ok());
}

#[test]
fn a_sweep_starts_from_its_last_wave() {
    let saw = Saw::section(
        Crystal::lithium_niobate(),
        0.3e-3,
        0.08e-3,
        Transducer::new(0.05e-3, 0.1e-3, 40e-6),
    );
    let device = saw.cut(Cut::named("128YX").unwrap()).build(&[99.9e6, 1e8]).unwrap();
    let (last, cold) = (device.solve(99.9e6).unwrap(), device.solve(1e8).unwrap());
    let warm = device.solve_after(Some(last), 1e8, |_| ControlFlow::Continue(())).unwrap();
    assert!((warm.admittance / cold.admittance - 1.0).norm() < 1e-5, "{warm:?} {cold:?}");
    assert!(
        warm.solution.report().iterations < cold.solution.report().iterations,
        "{warm:?} {cold:?}"
    );
}
