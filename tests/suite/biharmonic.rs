//! The C⁰ interior penalty method and its solvers.

use std::f64::consts::PI;

use vcycle::multigrid::Sweep;
use vcycle::{
    Backend, Biharmonic, Diffusion, Everywhere, Mesh, Point, Problem, Relaxation, Solution,
};

use crate::common::{assert_near, assert_says, bundled, dot, product};

fn solve(problem: Problem<Biharmonic>) -> Solution {
    problem.build().unwrap().solve().unwrap()
}

/// A square of triangles that are `stretch` times as long as they are high.
fn stretched(stretch: f64) -> Mesh {
    let square = Mesh::square(3).unwrap();
    let points: Vec<_> = square.points().iter().map(|p| [stretch * p[0], p[1]]).collect();
    let cells: Vec<_> = square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)).collect();
    Mesh::from_arrays(&points, &cells).build().unwrap()
}

/// The references are scikit-fem's, and the source's mean is projected out.
#[test]
fn energies_match_an_independent_code() {
    let plate = bundled("plate2d");
    for (refine, wanted) in [(0, 3.739987642775919e-2), (2, 3.666281741137292e-2)] {
        let problem = Biharmonic::on(&plate).penalty(10.0).source(Everywhere, |x: Point| x[0]);
        let mut solver = problem.refine(refine).build().unwrap();
        let solution = solver.solve().unwrap();
        assert_near(solution.energy(), wanted, 1e-7);
        assert!(
            solver.warnings()[0].contains("projected")
                && solution.integrate(|s| s.value).abs() < 1e-12
        );
    }
}

/// The method is consistent, so the error's squared energy norm is
/// a(u, u) − 2 a_h(u, u_h) + a_h(u_h, u_h) = ∫ f u − ∫ f u_h.
#[test]
fn the_error_falls_at_order_one_in_the_energy_norm() {
    let square = Mesh::square(4).unwrap();
    for (beta, a, c) in [(1.0, 0.0, 0.0), (0.5, 3.0, 40.0)] {
        let factor = beta * 25.0 * PI.powi(4) + a * 5.0 * PI.powi(2) + c;
        let problem = Biharmonic::on(&square)
            .bending(Everywhere, beta)
            .diffusion(Everywhere, a)
            .reaction(Everywhere, c);
        let problem = problem.source(Everywhere, move |[x, y, _]: Point| {
            factor * (PI * x).cos() * (2.0 * PI * y).cos()
        });
        let error =
            |refine| (factor / 4.0 - solve(problem.clone().refine(refine)).energy()).abs().sqrt();
        assert_near((error(3) / error(4)).log2(), 1.0, 0.05);
    }
}

#[test]
fn the_clamped_square_tends_to_the_published_deflection() {
    let square = Mesh::square(4).unwrap();
    let problem = Biharmonic::on(&square).source(Everywhere, 1.0).clamped(Everywhere);
    let [coarse, fine] = [4, 5]
        .map(|refine| solve(problem.clone().refine(refine)).at([0.5, 0.5, 0.0]).unwrap().value);
    assert_near(fine, 0.00126532, 2e-3);
    assert_near((4.0 * fine - coarse) / 3.0, 0.00126532, 2e-5);
}

/// A beam clamped at x = 0 and guided at x = 1 carries the moment βu″ = (1 − x)²/2 − m, with m such
/// that the slope vanishes at both ends.
#[test]
fn a_jump_in_the_bending_coefficient_bends_like_a_beam() {
    let square = Mesh::square(4).unwrap();
    let beta = |x: f64| if x < 0.5 { 1.0 } else { 5.0 };
    let integral = |f: &dyn Fn(f64) -> f64| {
        (0..2000).map(|k| (f64::from(k) + 0.5) / 2e3).map(|x| f(x) / beta(x)).sum::<f64>() / 2e3
    };
    let m = integral(&|x| (1.0 - x).powi(2) / 2.0) / integral(&|_| 1.0);
    let wanted = integral(&|x| (1.0 - x) * ((1.0 - x).powi(2) / 2.0 - m));
    let problem = Biharmonic::on(&square)
        .bending(Everywhere, move |x: Point| beta(x[0]))
        .source(Everywhere, 1.0);
    assert_near(
        solve(problem.clamped("left").refine(4)).at([1.0, 0.5, 0.0]).unwrap().value,
        wanted,
        2e-3,
    );
}

#[test]
fn a_clamped_line_inside_a_plate_parts_its_sides() {
    let plate = bundled("plate2d");
    let solution =
        solve(Biharmonic::on(&plate).source("matrix", 1.0).clamped("interface").refine(2));
    assert!(
        solution.at([1.4, 0.55, 0.0]).unwrap().value.abs()
            < 1e-9 * solution.at([0.1, 0.5, 0.0]).unwrap().value
    );
}

#[test]
fn every_smoother_converges_in_a_count_that_levels_off() {
    let lshape = Mesh::lshape(2).unwrap();
    let problem = Biharmonic::on(&lshape).source(Everywhere, |x: Point| x[0]).tolerance(1e-6);
    for (smoother, most) in [
        (Relaxation::Chebyshev, 20),
        (Relaxation::GaussSeidel(Sweep::Forward), 20),
        (Relaxation::Poisson, 20),
        (Relaxation::Richardson, 40),
    ] {
        for problem in [problem.clone(), problem.clone().clamped("outer")] {
            let counts = [3, 4, 5]
                .map(|r| solve(problem.clone().smoother(smoother).refine(r)).report().iterations);
            assert!(
                counts[2] <= most && counts[2] <= counts[0].max(counts[1]) + 2,
                "{smoother:?}: {counts:?}"
            );
        }
    }
}

#[test]
fn reaching_the_rounding_floor_is_convergence() {
    let square = Mesh::square(4).unwrap();
    let report =
        solve(Biharmonic::on(&square).source(Everywhere, |x: Point| x[0]).refine(5)).report();
    assert!(report.converged && report.limited_by_rounding && report.relative_residual > 1e-8);
}

#[test]
fn the_default_penalty_is_definite_where_a_fixed_one_is_not() {
    let mesh = stretched(8.0);
    let problem = Biharmonic::on(&mesh).source(Everywhere, |x: Point| x[0] * x[1]);
    for refine in [0, 2] {
        let outcome = problem
            .clone()
            .refine(refine)
            .penalty(5.0)
            .build()
            .and_then(|mut solver| solver.solve());
        assert_says(
            outcome,
            "penalty: 5 is too small for this mesh, so the matrix is not positive definite; raise it",
        );
        let mut solver = problem.clone().refine(refine).build().unwrap();
        let solution = solver.solve().unwrap();
        assert!(solver.spectrum(40).unwrap().smallest > 0.0);
        assert_near(
            dot(solution.values(), &product(solver.operator(), solution.values())),
            solution.energy(),
            1e-6,
        );
    }
}

#[test]
fn what_cannot_work_is_refused() {
    let (square, cube) = (Mesh::square(1).unwrap(), Mesh::cube(1).unwrap());
    assert_says(Biharmonic::on(&cube).build(), "needs a 2D mesh");
    assert_says(Biharmonic::on(&square).penalty(-1.0).build(), "penalty: must be positive");
    assert_says(
        Biharmonic::on(&square).bending(Everywhere, 0.0).build(),
        "bending on region \"*\" must be positive",
    );
    assert_says(
        Biharmonic::on(&square).backend(Backend::Stencil).build(),
        "the stencil back end cannot take",
    );
    assert_says(
        Diffusion::on(&square).smoother(Relaxation::Poisson).refine(1).build(),
        "poisson the biharmonic",
    );
}
