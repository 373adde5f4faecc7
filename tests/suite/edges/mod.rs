//! Edge elements against closed forms, and their solvers across coefficients.

mod layers;
mod ports;

use std::f64::consts::{PI, TAU};

use proptest::prelude::*;
use vcycle::krylov::Method;
use vcycle::multigrid::Sweep;
use vcycle::{
    Backend, Complex64, CurlCurl, Error, Everywhere, Failure, Goal, Maxwell, Mesh, Point, Problem,
    Relaxation, Scalar, Solution, verify,
};

use crate::common::{BACKENDS, assert_near, assert_says, seeded};

const MU_0: f64 = 1.256_637_061_27e-6;
const LIGHT: f64 = 299_792_458.0;
const I: Complex64 = Complex64::I;
type Field = [Complex64; 3];

/// The relative error in H(curl), with the curl in units of `k`.
fn error<S: Scalar>(solution: &Solution<S>, k: f64, exact: impl Fn(Point) -> [Field; 2]) -> f64 {
    let [miss, size] = [1.0, 0.0].map(|share| {
        solution.integrate(|sample| {
            let (found, wanted) = ([sample.vector, sample.curl], exact(sample.point));
            let square = |p: usize, i: usize| {
                (found[p][i].cast::<Complex64>() * share - wanted[p][i]).norm_sqr()
            };
            (0..3).map(|i| square(0, i) + square(1, i) / (k * k)).sum()
        })
    });
    (miss / size).sqrt()
}

#[track_caller]
fn assert_first_order(error: impl Fn(usize) -> f64) {
    let (coarse, fine) = (error(2), error(3));
    assert!((0.93..1.1).contains(&(coarse / fine).log2()) && fine < 0.15, "{coarse}, {fine}");
}

/// The unit cube, with its inner eighth as the region `core`.
fn cored() -> Mesh {
    let cube = Mesh::cube(4).unwrap();
    let cells: Vec<[usize; 4]> =
        cube.cells().map(|cell| [0, 1, 2, 3].map(|k| cell[k] as usize)).collect();
    let is_inner = |&cell: &usize| {
        cells[cell].iter().all(|&v| cube.points()[v].iter().all(|x| (x - 0.5).abs() < 0.3))
    };
    Mesh::from_arrays(cube.points(), &cells)
        .region("core", (0..cells.len()).filter(is_inner))
        .build()
        .unwrap()
}

fn swirl([x, y, _]: Point) -> [f64; 3] {
    [0.5 - y, x - 0.5, 0.0]
}

#[test]
fn a_manufactured_solution_with_tensors_converges_at_first_order() {
    // E = (sin y + x², sin z, sin x) has the curl −(cos z, cos x, cos y).
    let e = |[x, y, z]: Point| [y.sin() + x * x, z.sin(), x.sin()];
    let exact =
        |p: Point| [e(p), [-p[2].cos(), -p[0].cos(), -p[1].cos()]].map(|v| v.map(Complex64::from));
    let (mesh, c) = (Mesh::cube(2).unwrap(), [[2.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 3.0]]);
    let nu = [[1.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 3.0]];
    let source = move |p: Point, phase: Complex64| -> Field {
        let curls = [3.0 * p[1].sin(), p[2].sin(), 2.0 * p[0].sin()];
        [0, 1, 2].map(|i| phase * (0..3).map(|j| c[i][j] * e(p)[j]).sum::<f64>() + curls[i])
    };
    for backend in BACKENDS {
        assert_first_order(|refine| {
            let problem = CurlCurl::on(&mesh)
                .reluctivity(Everywhere, nu)
                .reaction(Everywhere, c)
                .fixed(Everywhere, e);
            let problem = problem.source(Everywhere, move |p: Point| source(p, 1.0.into()));
            error(
                &problem.refine(refine).backend(backend).build().unwrap().solve().unwrap(),
                1.0,
                exact,
            )
        });
    }
    // On the top, (ν curl E) × n + r E_T = g.
    let flux =
        move |p: Point, r: Complex64| [r * e(p)[0] - 2.0 * p[0].cos(), r * e(p)[1] + p[2].cos(), r];
    assert_first_order(|refine| {
        let problem = CurlCurl::on(&mesh)
            .reluctivity(Everywhere, nu)
            .reaction(Everywhere, c)
            .fixed(Everywhere, e);
        let problem = problem.robin("top", 2.0).flux("top", move |p: Point| flux(p, 2.0.into()));
        let problem = problem.source(Everywhere, move |p: Point| source(p, 1.0.into()));
        error(&problem.refine(refine).build().unwrap().solve().unwrap(), 1.0, exact)
    });
    assert_first_order(|refine| {
        let phase = Complex64::new(-1.0, -4.0);
        let problem = CurlCurl::complex_on(&mesh).reluctivity(Everywhere, nu).fixed(Everywhere, e);
        let problem = problem.reaction(Everywhere, c.map(|row| row.map(|c| phase * c)));
        let problem = problem.robin("top", -I).flux("top", move |p: Point| flux(p, -I));
        let problem = problem.source(Everywhere, move |p: Point| source(p, phase));
        error(&problem.refine(refine).build().unwrap().solve().unwrap(), 1.0, exact)
    });
}

/// A wave along z, polarised along x, that enters at the bottom and leaves at the top.
fn guide(mesh: &Mesh, frequency: f64) -> Problem<'_, Maxwell> {
    let walls = Maxwell::on(mesh, frequency).fixed("left", [0.0; 3]).fixed("right", [0.0; 3]);
    walls.fixed("bottom", [1.0, 0.0, 0.0])
}

fn plane_wave(k: Complex64) -> impl Fn(Point) -> [Field; 2] {
    move |p| {
        let (wave, zero) = ((I * k * p[2]).exp(), Complex64::ZERO);
        [[wave, zero, zero], [zero, I * k * wave, zero]]
    }
}

#[test]
fn a_plane_wave_in_a_lossy_medium_matches_its_closed_form() {
    let (mesh, frequency, sigma, epsilon, mu) = (Mesh::cube(2).unwrap(), 3e7, 0.01, 4.0, 2.0);
    let omega = TAU * frequency;
    let k = ((omega / LIGHT).powi(2) * epsilon * mu + I * omega * MU_0 * mu * sigma).sqrt();
    let medium = guide(&mesh, frequency).conductivity(Everywhere, sigma);
    let medium = medium.permittivity(Everywhere, epsilon).permeability(Everywhere, mu);
    for problem in [medium.clone().absorbing("top"), medium.impedance("top", omega * MU_0 * mu / k)]
    {
        assert_first_order(|refine| {
            error(
                &problem.clone().refine(refine).build().unwrap().solve().unwrap(),
                k.norm(),
                plane_wave(k),
            )
        });
    }
}

#[test]
fn a_lossless_box_two_wavelengths_wide_converges_on_a_finer_coarsest_level() {
    let mesh = Mesh::cube(2).unwrap();
    let patch = |[x, y, z]: Point| {
        [(-60.0 * ((x - 0.5).powi(2) + (y - 0.4).powi(2) + (z - 0.5).powi(2))).exp(), 0.0, 0.0]
    };
    let open = Maxwell::on(&mesh, 2.0 * LIGHT).absorbing(Everywhere).current(Everywhere, patch);
    let mut solver = open.clone().refine(4).build().unwrap();
    assert_eq!((solver.summary().levels, solver.warnings()), (2, &[][..]));
    let solution = solver.solve().unwrap();
    // The source does work: the power −Re ∫ J·E / 2 is positive.
    assert!(solution.report().iterations <= 40 && (solution.energy() / I).re < 0.0, "{solution:?}");
    assert!(open.refine(1).build().unwrap().warnings()[0].contains("refine = 4"));
}

#[test]
fn iteration_counts_level_off_for_any_mass_jump_or_air() {
    let mesh = cored();
    let walled = CurlCurl::on(&mesh).fixed(Everywhere, [0.0; 3]);
    let counts = |name: &str, solve: &dyn Fn(usize) -> usize| {
        let counts = [2, 3].map(solve);
        assert!(counts[1] <= counts[0] + 3 && counts[1] <= 22, "{name}: {counts:?}");
    };
    let mut problems: Vec<_> = [1e-8, 1e-4, 1.0, 1e4, 1e8]
        .map(|c| {
            (
                c,
                walled
                    .clone()
                    .reaction(Everywhere, c)
                    .source(Everywhere, |[x, y, z]: Point| [x, z, y * x]),
            )
        })
        .into();
    let cored = walled.reaction("core", 1e7).source(Everywhere, swirl);
    problems.extend([(1e7, cored.clone().reaction(Everywhere, 1.0)), (0.0, cored)]);
    for (c, problem) in problems {
        counts(&format!("mass {c}"), &|refine| {
            problem.clone().refine(refine).build().unwrap().solve().unwrap().report().iterations
        });
    }
    for (air, epsilon) in [(1.0, 1.0), (0.0, 1.0), (0.0, 0.0)] {
        let eddy = Maxwell::on(&mesh, 50.0).conductivity(Everywhere, air).conductivity("core", 1e7);
        let eddy = eddy
            .permittivity(Everywhere, epsilon)
            .current(Everywhere, swirl)
            .fixed(Everywhere, [0.0; 3]);
        counts(&format!("eddy currents in {air}, {epsilon}"), &|refine| {
            eddy.clone().refine(refine).build().unwrap().solve().unwrap().report().iterations
        });
    }
}

#[test]
fn without_a_mass_term_a_gradient_source_is_projected_and_the_field_is_divergence_free() {
    let mesh = Mesh::cube(2).unwrap();
    let e = |[x, y, _]: Point| (PI * x).sin() * (PI * y).sin();
    let exact = move |p: Point| {
        let curl = [
            PI * (PI * p[0]).sin() * (PI * p[1]).cos(),
            -PI * (PI * p[0]).cos() * (PI * p[1]).sin(),
            0.0,
        ];
        [[0.0, 0.0, e(p)], curl].map(|v| v.map(Complex64::from))
    };
    // The gradient of a function that vanishes on the boundary.
    let stray = |p: Point| {
        [0, 1, 2].map(|i| {
            (0..3)
                .map(|j| if i == j { 1.0 - 2.0 * p[j] } else { p[j] - p[j] * p[j] })
                .product::<f64>()
        })
    };
    for (backend, share) in
        [(Backend::Stencil, 0.0), (Backend::Stencil, 90.0), (Backend::Sparse, 90.0)]
    {
        let source = move |p: Point| {
            [0, 1, 2].map(|i| share * stray(p)[i] + f64::from(i == 2) * 2.0 * PI * PI * e(p))
        };
        assert_first_order(|refine| {
            let problem =
                CurlCurl::on(&mesh).source(Everywhere, source).fixed(Everywhere, [0.0; 3]);
            let mut solver = problem.refine(refine).backend(backend).build().unwrap();
            let solution = solver.solve().unwrap();
            assert_eq!(
                solver.warnings().iter().any(|warning| warning.contains("divergence-free")),
                share > 0.0
            );
            assert_eq!(solution.report().projected, share > 0.0);
            error(&solution, 1.0, exact)
        });
    }
}

#[test]
fn every_smoother_and_method_reaches_the_same_energy() {
    let mesh = cored();
    let problem = CurlCurl::on(&mesh)
        .reaction("core", 3.0)
        .source(Everywhere, swirl)
        .fixed(Everywhere, [0.0; 3])
        .refine(1);
    let energy = |problem: Problem<CurlCurl>| {
        let solution = problem.max_iterations(60).build().unwrap().solve().unwrap();
        solution.energy()
    };
    let wanted = energy(problem.clone());
    for smoother in [
        Relaxation::Jacobi,
        Relaxation::GaussSeidel(Sweep::Forward),
        Relaxation::Blocks(Sweep::Forward),
    ] {
        assert_near(energy(problem.clone().smoother(smoother)), wanted, 1e-8);
    }
    let wave = problem.reaction(Everywhere, -25.0).reaction("core", -25.0).refine(2);
    let wanted = energy(wave.clone());
    for method in [Method::Minres, Method::FlexibleGmres, Method::BiCgStab] {
        assert_near(energy(wave.clone().method(method)), wanted, 1e-6);
    }
}

#[test]
fn a_resonance_is_reported_as_one() {
    let mesh = Mesh::cube(3).unwrap();
    let cavity = |c: f64| {
        let problem = CurlCurl::on(&mesh).reaction(Everywhere, -c).fixed(Everywhere, [0.0; 3]);
        problem.source(Everywhere, [1.0, 1.0, 1.0]).refine(1).build()?.solve()
    };
    // The energy has a pole at the eigenvalue near 2π², which the secant method finds.
    let (mut last, mut c) = ((19.0, cavity(19.0).unwrap().energy().recip()), 20.5);
    for _ in 0..12 {
        let value = match cavity(c) {
            Ok(solution) => solution.energy().recip(),
            Err(Error::NotConverged { failure: Failure::Resonance, .. }) => {
                return assert_near(c, 2.0 * PI * PI, 0.02);
            }
            Err(error) => panic!("{error}"),
        };
        (last, c) = ((c, value), c - value * (c - last.0) / (value - last.1));
    }
    panic!("no resonance at {c}");
}

#[test]
fn adaptivity_regains_the_optimal_rate_and_meets_the_schwarz_bound() {
    let mesh = Mesh::fichera(1).unwrap();
    let problem = CurlCurl::on(&mesh)
        .reaction(Everywhere, 1.0)
        .source(Everywhere, [1.0; 3])
        .fixed(Everywhere, [0.0; 3]);
    for smoother in [
        Relaxation::Jacobi,
        Relaxation::GaussSeidel(Sweep::Forward),
        Relaxation::Blocks(Sweep::Forward),
    ] {
        let mut run = problem.clone().smoother(smoother).smoothing_steps(1).adaptive().unwrap();
        run.adapt(&Goal::unknowns(400)).unwrap();
        let found = verify::schwarz(&run).unwrap();
        assert!(
            found.broken.is_none() && 0.01 < found.contraction && found.contraction <= found.bound,
            "{found:?}"
        );
    }
    let mut run = problem.adaptive().unwrap();
    run.adapt(&Goal::unknowns(30_000)).unwrap();
    let steps: Vec<_> = run.steps().iter().filter(|step| step.unknowns > 1500).collect();
    let (first, last) = (steps[0], steps[steps.len() - 1]);
    let rate =
        (first.estimate / last.estimate).ln() / (last.unknowns as f64 / first.unknowns as f64).ln();
    assert!(rate > 0.27 && steps.iter().all(|step| step.iterations <= 25), "{rate} {steps:?}");
}

#[test]
fn the_estimate_follows_the_error_of_a_wave_with_fixed_and_absorbing_walls() {
    let (mesh, k) = (Mesh::cube(2).unwrap(), Complex64::from(2.0));
    let wave = guide(&mesh, 2.0 * LIGHT / TAU).absorbing("top");
    let wave = wave.fixed("front", move |p: Point| plane_wave(k)(p)[0]);
    let ratios = [1, 2, 3].map(|refine| {
        let run = wave.clone().refine(refine).adaptive().unwrap();
        run.steps()[0].estimate / error(run.solution(), 2.0, plane_wave(k))
    });
    assert!(ratios.iter().all(|ratio| (ratio / ratios[2] - 1.0).abs() < 0.15), "{ratios:?}");
}

#[test]
fn bad_data_are_refused_by_name() {
    let (cube, square) = (Mesh::cube(1).unwrap(), Mesh::square(1).unwrap());
    assert_says(CurlCurl::on(&square).build(), "need a 3D mesh");
    assert_says(
        CurlCurl::on(&cube).reluctivity("domain", -1.0).build(),
        "reluctivity on region \"domain\" must be positive",
    );
    assert_says(CurlCurl::on(&cube).reaction(Everywhere, I).build(), "must be real");
    assert_says(Maxwell::on(&cube, 0.0).build(), "frequency: must be positive");
    assert_says(
        Maxwell::on(&cube, 1.0).conductivity(Everywhere, -1.0).build(),
        "must not be negative",
    );
    assert_says(
        Maxwell::on(&cube, 1.0).impedance("top", 0.0).build(),
        "impedance on boundary \"top\" must be positive",
    );
    assert_says(
        Maxwell::on(&cube, 1.0).conductivity(Everywhere, 1.0).method(Method::Minres).build(),
        "not Hermitian",
    );
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn renumbering_the_vertices_changes_no_result(order in Just((0..27).collect::<Vec<usize>>()).prop_shuffle()) {
        let cube = Mesh::cube(2).unwrap();
        let solve = |order: &[usize], backend| {
            // No two diagonals of a cell are equal, so that refinement has no tie to break.
            let mut points = [[0.0; 3]; 27];
            for (old, &[x, y, z]) in cube.points().iter().enumerate() {
                points[order[old]] = [x, y, z].map(|along| along + 0.06 * (7.0 * along + 3.0 * x + 11.0 * y + 5.0 * z * z).sin());
            }
            let cells: Vec<_> = cube.cells().map(|cell| [0, 1, 2, 3].map(|k| order[cell[k] as usize])).collect();
            let mesh = Mesh::from_arrays(&points, &cells).boundary_where("wall", |p| p[0] < 0.3).build().unwrap();
            let problem = CurlCurl::on(&mesh).reaction(Everywhere, 2.0).source(Everywhere, swirl).robin(Everywhere, 1.0);
            let problem = problem.fixed("wall", |[x, y, z]: Point| [z, x * y, 1.0]).tolerance(1e-11);
            let solution = problem.refine(2).backend(backend).build().unwrap().solve().unwrap();
            [solution.energy(), solution.at([0.41, 0.52, 0.63]).unwrap().vector[1]]
        };
        let wanted = solve(&(0..27).collect::<Vec<_>>(), Backend::Sparse);
        for backend in BACKENDS {
            solve(&order, backend).iter().zip(wanted).for_each(|(&found, wanted)| assert_near(found, wanted, 1e-8));
        }
    }
}
