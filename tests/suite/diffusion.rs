//! The diffusion problem: reference energies, robustness, singular systems and bad data.

use std::ops::ControlFlow;

use vcycle::{
    Backend, Complex64, Diffusion, Error, Everywhere, Failure, Mesh, Point, Precision, Problem,
};

use crate::common::{BACKENDS, assert_near, assert_says, bundled, product};

fn poisson(mesh: &Mesh) -> Problem<'_, Diffusion> {
    Diffusion::on(mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0)
}

fn energy(problem: Problem<Diffusion>) -> f64 {
    problem.build().unwrap().solve().unwrap().energy()
}

fn iterations(problem: Problem<Diffusion>) -> usize {
    problem.build().unwrap().solve().unwrap().report().iterations
}

/// The references are scikit-fem's, with exact quadrature and a direct solve.
#[test]
fn energies_match_an_independent_code() {
    let (plate, bracket) = (bundled("plate2d"), bundled("bracket3d"));
    let heated = Diffusion::on(&plate).source(Everywhere, 1.0).fixed("left", 0.0).refine(2);
    let filmed = |mesh| {
        let problem =
            Diffusion::on(mesh).reaction(Everywhere, 1.0).source(Everywhere, |x: Point| x[0]);
        problem.surface_diffusion(Everywhere, 0.1)
    };
    for (problem, wanted) in [
        (poisson(&plate).refine(3), 6.336311493959802e-2),
        (poisson(&plate).refine(2).order(2), 6.339727908186091e-2),
        (poisson(&bracket), 1.535948895341818e-2),
        (poisson(&bracket).order(2), 1.950147131731036e-2),
        (
            heated.clone().coefficient("inclusion", 1000.0).source("inclusion", 0.0),
            2.200710237534159,
        ),
        (heated.fixed("right", 0.0).surface_diffusion("interface", 5.0), 0.5496934459210812),
        (filmed(&plate).refine(2), 2.144819342331002),
        (filmed(&bracket), 1.00603662781169),
    ] {
        for backend in BACKENDS {
            assert_near(energy(problem.clone().backend(backend)), wanted, 1e-9);
        }
    }
}

fn counts(mesh: &Mesh, [region, held]: [&str; 2], jump: f64, deepest: usize) -> Vec<usize> {
    let problem =
        Diffusion::on(mesh).source(Everywhere, 1.0).coefficient(region, jump).fixed(held, 0.0);
    (1..=deepest).map(|refine| iterations(problem.clone().refine(refine))).collect()
}

#[test]
fn a_jump_of_a_million_converges_in_a_count_that_levels_off() {
    let cube = Mesh::cube(3).unwrap();
    let cells: Vec<[usize; 4]> =
        cube.cells().map(|c| [0, 1, 2, 3].map(|k| c[k] as usize)).collect();
    let cored = Mesh::from_arrays(cube.points(), &cells).region("core", 13 * 6..14 * 6);
    let cored = cored.boundary_where("base", |x| x[2] == 0.0).build().unwrap();
    for (mesh, groups, deepest) in
        [(bundled("plate2d"), ["inclusion", "left"], 6), (cored, ["core", "base"], 5)]
    {
        for jump in [1e6, 1e-6] {
            let counts = counts(&mesh, groups, jump, deepest);
            let [.., earlier, _, last] = counts[..] else { unreachable!() };
            assert!(last <= 10 && last <= earlier + 1, "{groups:?} × {jump}: {counts:?}");
        }
    }
}

/// Badly shaped cells raise the count slowly with the level, whether or not there is a jump.
#[test]
fn a_jump_costs_no_iterations_on_an_unstructured_mesh() {
    let bracket = bundled("bracket3d");
    let [plain, up, down] =
        [1.0, 1e6, 1e-6].map(|jump| counts(&bracket, ["copper", "base"], jump, 4));
    assert!((0..4).all(|k| up[k].max(down[k]) <= plain[k] + 1), "{plain:?}, {up:?}, {down:?}");
}

#[test]
fn iterations_stay_few_for_any_surface_and_mass_coefficients() {
    let (square, cube, plate) =
        (Mesh::square(4).unwrap(), Mesh::cube(2).unwrap(), bundled("plate2d"));
    let scales = [1e-6, 1e-3, 1.0, 1e3, 1e6];
    for (mesh, group, deepest) in [(&square, "*", 6), (&cube, "*", 4), (&plate, "interface", 4)] {
        for (mass, surface) in
            scales.into_iter().flat_map(|mass| scales.map(|surface| (mass, surface)))
        {
            let problem =
                Diffusion::on(mesh).source(Everywhere, |x: Point| x[0]).reaction(Everywhere, mass);
            for refine in 1..=deepest {
                let count =
                    iterations(problem.clone().surface_diffusion(group, surface).refine(refine));
                assert!(
                    count <= 25,
                    "{count} iterations at α₀ = {mass}, α₂ = {surface}, level {refine}"
                );
            }
        }
    }
}

#[test]
fn a_weak_mass_term_holds_the_mean_against_a_stiff_surface_term() {
    let square = Mesh::square(4).unwrap();
    let problem =
        Diffusion::on(&square).source(Everywhere, |x: Point| x[0]).reaction(Everywhere, 1e-6);
    for backend in BACKENDS {
        let solution =
            problem.clone().surface_diffusion(Everywhere, 1e6).backend(backend).refine(6).build();
        assert_near(solution.unwrap().solve().unwrap().integrate(|s| s.value), 0.5e6, 1e-7);
    }
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    let bracket = bundled("bracket3d");
    for backend in BACKENDS {
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let problem =
                poisson(&bracket).source("copper", |x: Point| x[2]).backend(backend).refine(2);
            pool.install(|| problem.build().unwrap().solve().unwrap().values().to_vec())
        };
        assert!(on(1) == on(2) && on(1) == on(5));
    }
}

#[test]
fn units_do_not_matter() {
    let cube = Mesh::cube(2).unwrap();
    let cells: Vec<[usize; 4]> =
        cube.cells().map(|c| [0, 1, 2, 3].map(|k| c[k] as usize)).collect();
    let wanted = poisson(&cube).refine(3).build().unwrap().solve().unwrap();
    for (length, a) in
        [(2f64.powi(-30), 1e-11), (2f64.powi(-20), 1e11), (1024.0, 1e40), (1.0, 1e-40)]
    {
        let points: Vec<_> = cube.points().iter().map(|p| p.map(|x| x * length)).collect();
        let mesh = Mesh::from_arrays(&points, &cells).build().unwrap();
        let mut solver = poisson(&mesh).coefficient(Everywhere, a).refine(3).build().unwrap();
        let found = solver.solve().unwrap();
        assert_near(found.energy(), wanted.energy() * length.powi(5) / a, 1e-10);
        assert_eq!(found.report().iterations, wanted.report().iterations);
        assert_eq!(solver.summary().precision, Precision::Single);
    }
}

/// Three unit squares side by side that do not touch.
fn islands() -> Mesh {
    let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
    let points: Vec<_> =
        [0.0, 2.0, 4.0].iter().flat_map(|shift| corners.map(|[x, y]| [x + shift, y])).collect();
    let cells: Vec<_> =
        [0, 4, 8].iter().flat_map(|&n| [[n, n + 1, n + 2], [n, n + 2, n + 3]]).collect();
    Mesh::from_arrays(&points, &cells).boundary_where("held", |x| x[0] == 0.0).build().unwrap()
}

#[test]
fn each_floating_piece_gets_a_balanced_source_and_zero_mean() {
    let mesh = islands();
    for (backend, order) in [(Backend::Stencil, 1), (Backend::Sparse, 1), (Backend::Stencil, 2)] {
        let problem = Diffusion::on(&mesh).source(Everywhere, |x: Point| x[0]).fixed("held", 0.0);
        let mut solver = problem.backend(backend).order(order).refine(5).build().unwrap();
        assert!(solver.warnings()[0].contains("projected"));
        let solution = solver.solve().unwrap();
        assert_near(solution.at([1.0, 0.5, 0.0]).unwrap().value, 1.0 / 3.0, 1e-3);
        // −u″ = t around each centre gives u = t/8 − t³/6.
        for (x, wanted) in [(2.0, -1.0), (3.0, 1.0), (4.0, -1.0), (5.0, 1.0)] {
            assert_near(solution.at([x, 0.5, 0.0]).unwrap().value, wanted / 24.0, 1e-3);
        }
    }
}

#[test]
fn a_uniform_source_on_a_floating_body_leaves_nothing() {
    let plate = bundled("plate2d");
    for order in [1, 2] {
        let mut solver =
            Diffusion::on(&plate).source(Everywhere, 3.0).order(order).refine(2).build().unwrap();
        assert!(solver.solve().unwrap().values().iter().all(|u| u.abs() < 1e-12));
        assert_eq!(solver.warnings().len(), 1);
    }
}

#[test]
fn a_reaction_that_the_coarse_mesh_misses_still_holds_the_solution() {
    let square = Mesh::square(1).unwrap();
    let spot =
        |[x, y, _]: Point| if (x - 0.5).abs().max((y - 0.5).abs()) < 0.0625 { 64.0 } else { 0.0 };
    let problem =
        Diffusion::on(&square).reaction(Everywhere, spot).source(Everywhere, 1.0).refine(5);
    let solution = problem.build().unwrap().solve().unwrap();
    assert_near(solution.integrate(|s| spot(s.point) * s.value), 1.0, 1e-7);
}

#[test]
fn a_thermal_wave_matches_its_closed_form() {
    let (square, c) = (Mesh::square(2).unwrap(), Complex64::new(0.0, 30.0));
    for backend in BACKENDS {
        let problem = Diffusion::complex_on(&square)
            .reaction(Everywhere, c)
            .fixed("left", 1.0)
            .backend(backend);
        let solution = problem.order(2).refine(4).build().unwrap().solve().unwrap();
        let wanted = (c.sqrt() * 0.75).cosh() / c.sqrt().cosh();
        assert!((solution.at([0.25, 0.5, 0.0]).unwrap().value - wanted).norm() < 1e-5);
    }
}

#[test]
fn a_time_loop_decays_at_the_rate_of_the_first_mode() {
    let (square, step) = (Mesh::square(2).unwrap(), 0.01);
    for backend in BACKENDS {
        let problem =
            Diffusion::on(&square).coefficient(Everywhere, step).reaction(Everywhere, 1.0);
        let mut solver = problem.backend(backend).order(2).refine(3).build().unwrap();
        let mass = solver.mass().unwrap();
        let mut u: Vec<_> =
            solver.points().iter().map(|x| (std::f64::consts::PI * x[0]).cos()).collect();
        for _ in 0..5 {
            solver.solve_into(&product(&*mass, &u), &mut u).unwrap();
        }
        assert_eq!(solver.points()[solver.vertex_dofs()[0]], square.points()[0]);
        assert_near(
            u[solver.vertex_dofs()[0]],
            (1.0 + step * std::f64::consts::PI.powi(2)).powi(-5),
            1e-4,
        );
    }
}

#[test]
fn single_precision_gives_way_to_double_when_it_stalls() {
    let plate = bundled("plate2d");
    let problem = Diffusion::on(&plate).source(Everywhere, 1.0).fixed("left", 0.0);
    let problem = problem.coefficient("inclusion", 1e14).refine(5);
    assert_eq!(problem.build().unwrap().summary().precision, Precision::Double);
    let mut solver = problem.clone().precision(Precision::Single).build().unwrap();
    assert_near(solver.solve().unwrap().energy(), energy(problem), 1e-6);
    assert_eq!(solver.summary().precision, Precision::Double);
}

#[test]
fn a_tolerance_below_rounding_is_reported_as_such() {
    let plate = bundled("plate2d");
    for tolerance in [1e-15, 1e-300] {
        let report = poisson(&plate)
            .refine(4)
            .tolerance(tolerance)
            .build()
            .unwrap()
            .solve()
            .unwrap()
            .report();
        assert!(report.converged && report.limited_by_rounding && report.relative_residual > 1e-15);
        assert!(report.backward_error.unwrap() < 100.0 * f64::EPSILON);
    }
}

#[test]
fn an_unfinished_solve_is_an_error_with_its_report() {
    let plate = bundled("plate2d");
    let mut limited = poisson(&plate).refine(3).max_iterations(2).build().unwrap();
    let mut stopped = poisson(&plate).refine(3).build().unwrap();
    stopped.on_progress(|at| {
        if at.iteration == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    for (solver, wanted) in
        [(&mut limited, Failure::IterationLimit), (&mut stopped, Failure::Stopped)]
    {
        let Err(Error::NotConverged { failure, report, .. }) = solver.solve() else {
            panic!("it converged")
        };
        assert_eq!((failure, report.iterations, report.converged), (wanted, 2, false));
        assert!(report.relative_residual > 1e-8 && report.relative_residual < 1.0);
    }
}

#[test]
fn bad_data_are_refused_with_their_place() {
    let (plate, cube) = (bundled("plate2d"), Mesh::cube(1).unwrap());
    let base = || poisson(&plate).refine(1);
    for (problem, words) in [
        (
            base().coefficient("matrix", -1.0),
            "diffusion on region \"matrix\" must be positive, but is -1",
        ),
        (base().coefficient("matrix", 0.0), "is 0 and so is the reaction"),
        (base().coefficient("matrix", f64::NAN), "must be finite"),
        (base().coefficient("matrix", [[1.0, 2.0], [2.0, 1.0]]), "must be positive definite"),
        (base().coefficient("matrix", [[1.0, 0.1], [0.0, 1.0]]), "must be symmetric"),
        (base().coefficient("matrix", |x: Point| x[0] - 1.0), " at ("),
        (base().reaction(Everywhere, -1.0), "must not be negative"),
        (
            base().surface_diffusion("hole", -1.0),
            "surface_diffusion on boundary \"hole\" must not be negative",
        ),
        (
            base().source("inclusion", |x: Point| (-x[0]).sqrt()),
            "source on region \"inclusion\" must be finite",
        ),
        (base().fixed("left", |x: Point| 1.0 / x[0]), "value on boundary \"left\" must be finite"),
        (
            base().fixed("lft", 0.0),
            "plate2d.msh has left, right, hole, walls, interface; did you mean \"left\"?",
        ),
        (base().source("left", 0.0), "\"left\" is a boundary"),
        (base().fixed("left", 0.0).flux("left", 1.0), "conflicts with the value"),
        (
            base().smoother(vcycle::Relaxation::Richardson).backend(Backend::Stencil),
            "cannot take this smoother",
        ),
        (base().order(3), "order: must be 1 or 2"),
        (base().tolerance(f64::NAN), "tolerance"),
        (base().refine(20), "GB"),
        (base().refine(usize::MAX), "GB"),
        (poisson(&cube).coefficient(Everywhere, [[1.0, 0.0], [0.0, 1.0]]), "the mesh is 3D"),
    ] {
        assert_says(problem.build(), words);
    }
    assert_says(base().build().unwrap().solve_into(&[1.0], &mut [0.0]), "has 1 entries");
}

#[test]
fn a_mesh_with_no_free_vertex_solves_at_every_level() {
    let cube = Mesh::cube(1).unwrap();
    for backend in BACKENDS {
        let energies =
            [0, 1, 2, 5].map(|refine| energy(poisson(&cube).backend(backend).refine(refine)));
        assert!(energies[0] == 0.0 && energies.is_sorted());
        assert_near(energies[3], 0.0201685, 1e-2);
    }
}

#[test]
fn a_robin_term_may_stand_for_a_fixed_value() {
    let square = Mesh::square(4).unwrap();
    for robin in [1e3, 1e12, 1e25] {
        let problem = Diffusion::on(&square).robin("left", robin).flux("left", robin);
        let solution = problem.flux("right", 1.0).refine(3).build().unwrap().solve().unwrap();
        assert_near(solution.at([1.0, 0.5, 0.0]).unwrap().value, 2.0 + robin.recip(), 1e-7);
    }
}
