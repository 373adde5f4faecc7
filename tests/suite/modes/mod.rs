//! Eigenvalues: of each problem against closed forms, and of small pencils against dense ones.

mod extremes;

use std::f64::consts::{PI, TAU};

use nalgebra::DMatrix;
use proptest::prelude::*;
use vcycle::krylov::Lobpcg;
use vcycle::linalg::Csr;
use vcycle::{
    Biharmonic, Crystal, CurlCurl, Diffusion, Elasticity, Equation, Everywhere, Maxwell, Mesh,
    Mode, Piezo, Point, Problem,
};

use crate::common::{BACKENDS, assert_close, assert_near, assert_says, named, seeded};

#[track_caller]
fn modes<E: Equation>(problem: &Problem<E>, count: usize) -> Vec<Mode> {
    let modes = problem.modes(count).unwrap().solve().unwrap();
    assert!(modes.len() == count && modes.iter().all(|mode| mode.residual <= 1e-5), "{modes:?}");
    modes
}

fn values(modes: &[Mode], unit: f64) -> Vec<f64> {
    modes.iter().map(|mode| mode.eigenvalue / unit).collect()
}

#[test]
fn a_cube_has_each_multiple_eigenvalue_as_often_as_it_should() {
    for backend in BACKENDS {
        let mesh = Mesh::cube(2).unwrap();
        let free = Diffusion::on(&mesh).order(2).refine(2).backend(backend);
        let found = modes(&free, 11);
        assert_close(
            &values(&found, PI * PI),
            &[0.0, 1.0, 1.0, 1.0, 2.0, 2.0, 2.0, 3.0, 4.0, 4.0, 4.0],
            1e-2,
        );
        assert_eq!(found[0].eigenvalue, 0.0);

        let held =
            modes(&free.clone().fixed(Everywhere, 0.0).capacity(Everywhere, 4.0), 1).remove(0);
        assert_near(held.eigenvalue, 0.75 * PI * PI, 1e-3);
        assert_near(held.shape.integrate(|at| 4.0 * at.value * at.value), 1.0, 1e-9);
        // All that the inertia supplies leaves through the walls.
        let supplied =
            4.0 * held.eigenvalue * named(&held.shape.region(Everywhere).unwrap(), "mean")[0];
        assert_near(held.shape.flux(Everywhere).unwrap(), supplied, 1e-4);

        assert_near(modes(&free.robin("top", 1e-12), 2)[0].eigenvalue, 1e-12, 1e-6);
    }
}

#[test]
fn a_periodic_square_has_its_waves_both_ways() {
    let mesh = Mesh::square(4).unwrap();
    let torus = Diffusion::on(&mesh)
        .periodic("right", "left", 0.0)
        .periodic("top", "bottom", 0.0)
        .order(2)
        .refine(3);
    assert_close(&values(&modes(&torus, 6), TAU * TAU), &[0.0, 1.0, 1.0, 1.0, 1.0, 2.0], 1e-3);
}

#[test]
fn a_free_solid_lists_its_rigid_motions_first() {
    for backend in BACKENDS {
        let mesh = Mesh::cube(2).unwrap();
        let cube = Elasticity::on(&mesh)
            .young(Everywhere, 2.6)
            .poisson_ratio(Everywhere, 0.3)
            .density(Everywhere, 1.0);
        let found = values(&modes(&cube.order(2).refine(1).backend(backend), 17), PI * PI);
        assert!(found[..6] == [0.0; 6] && found[6] > 0.8, "{found:?}");
        // Lamé's modes of a cube are exact, with ω² = 2π²G/ρ.
        assert!(found.iter().filter(|value| (*value - 2.0).abs() < 1e-2).count() >= 2, "{found:?}");
    }
}

#[test]
fn a_clamped_plate_has_its_tabulated_frequencies() {
    let mesh = Mesh::square(4).unwrap();
    let plate = Biharmonic::on(&mesh)
        .clamped(Everywhere)
        .bending(Everywhere, 2.0)
        .density(Everywhere, 2.0)
        .refine(4);
    for (mode, wanted) in modes(&plate, 4).iter().zip([35.985, 73.394, 73.394, 108.217]) {
        assert_near(TAU * mode.frequency, wanted, 1e-2);
    }
}

#[test]
fn a_cavity_has_no_gradients_among_its_modes() {
    const LIGHT: f64 = 299_792_458.0;
    for (backend, is_closed) in
        BACKENDS.into_iter().flat_map(|backend| [(backend, true), (backend, false)])
    {
        let mesh = Mesh::cube(3).unwrap();
        let cavity =
            Maxwell::on(&mesh, 0.0).permittivity(Everywhere, 4.0).refine(2).backend(backend);
        let cavity = if is_closed { cavity.fixed(Everywhere, [0.0; 3]) } else { cavity };
        assert_close(
            &values(&modes(&cavity, 5), (PI * LIGHT / 2.0).powi(2)),
            &[2.0, 2.0, 2.0, 3.0, 3.0],
            4e-2,
        );
    }
    // Between two plates, the static field is left out too. Half of the gap is filled.
    let mesh = Mesh::cube(2).unwrap();
    let filled = |[_, _, z]: Point| if z < 0.5 { 9.0 } else { 1.0 };
    let plates = Maxwell::on(&mesh, 0.0)
        .permittivity(Everywhere, filled)
        .fixed("top", [0.0; 3])
        .fixed("bottom", [0.0; 3]);
    assert!(values(&modes(&plates.refine(2), 2), (PI * LIGHT).powi(2))[0] > 1.0 / 9.0);
}

#[test]
fn a_small_mesh_gives_all_of_its_modes_and_no_more() {
    let mesh = Mesh::square(3).unwrap();
    let drum = Diffusion::on(&mesh).fixed(Everywhere, 0.0);
    assert!(values(&modes(&drum, 4), 1.0).is_sorted());
    assert_says(drum.modes(5).unwrap().solve(), "more than the 4 unknowns");
    let mesh = Mesh::cube(2).unwrap();
    let cavity = Maxwell::on(&mesh, 0.0).fixed(Everywhere, [0.0; 3]);
    assert!(modes(&cavity, 25)[0].frequency > 1e8);
    assert_says(cavity.modes(26).unwrap().solve(), "more than the 25 that");
}

#[test]
fn bad_requests_are_refused_with_their_key() {
    let mesh = Mesh::cube(2).unwrap();
    let drum = Diffusion::on(&mesh).fixed(Everywhere, 0.0).refine(2);
    assert_says(
        Elasticity::on(&mesh).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.0).modes(1),
        "density: some region has none",
    );
    assert_says(
        Maxwell::on(&mesh, 0.0).conductivity(Everywhere, 1.0).modes(1),
        "conductivity on region",
    );
    assert_says(
        Piezo::on(&mesh)
            .material(Everywhere, Crystal::lithium_niobate())
            .damping(Everywhere, 0.1)
            .modes(1),
        "damping on region",
    );
    assert_says(CurlCurl::on(&mesh).modes(1), "maxwell");
    assert_says(drum.modes(0), "1 to 300");
    assert_says(drum.clone().refine(8).modes(300), "finding 300 modes needs about");
    assert_says(drum.clone().max_iterations(2).modes(3).unwrap().solve(), "iteration limit");
    assert!(drum.source(Everywhere, 1.0).modes(1).unwrap().warnings()[0].contains("taken as zero"));
}

fn sparse(matrix: &DMatrix<f64>) -> Csr<f64> {
    let n = matrix.nrows();
    Csr::from_triplets(n, n, (0..n * n).map(|k| (k / n, k % n, matrix[(k / n, k % n)]))).unwrap()
}

proptest! {
    #![proptest_config(seeded(96))]

    /// K = XᵀΛX and M = XᵀX have the eigenvalues Λ, here with repeats, near repeats and zeros.
    #[test]
    fn small_pencils_give_their_eigenvalues_with_none_skipped(
        gaps in prop::collection::vec(prop::sample::select(&[0.0, 0.0, 1e-5, 0.1, 1.0, 30.0][..]), 1..70),
        (count, seed, unit, is_exact) in (1..14usize, 1.0..2.0f64, -12..12, any::<bool>()),
    ) {
        let (n, unit) = (gaps.len() + 1, 10f64.powi(unit));
        let wanted = Vec::from_iter((1..=n).map(|k| unit * gaps.iter().chain([&1.0]).take(k).sum::<f64>()));
        let x = DMatrix::from_fn(n, n, |i, j| f64::from(i == j) + (seed * ((i * n + j) as f64).powi(2)).sin() / (2.0 * n as f64).sqrt() / 2.0);
        let (mass, stiffness) = (x.tr_mul(&x), x.tr_mul(&(DMatrix::from_diagonal(&wanted.clone().into()) * &x)));
        let shifted = &stiffness + &mass * unit;
        let inverse = if is_exact { shifted.try_inverse().unwrap() } else { DMatrix::from_diagonal(&shifted.diagonal().map(f64::recip)) };

        let count = count.min(n);
        let pairs = Lobpcg::new(count).max_iterations(5000).solve(&sparse(&stiffness), &sparse(&mass), &sparse(&inverse)).unwrap();
        let found = Vec::from_iter(pairs.iter().map(|pair| pair.value));
        assert_close(&found, &wanted[..count], 1e-6 * (wanted[count - 1] + unit));
        let vectors = DMatrix::from_fn(n, count, |i, j| pairs[j].vector[i]);
        prop_assert!((vectors.tr_mul(&(mass * &vectors)) - DMatrix::identity(count, count)).amax() < 1e-9);
    }
}
