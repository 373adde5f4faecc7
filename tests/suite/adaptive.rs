//! Bisection, the estimator, the adaptive loop, local multigrid and BPX.

use std::f64::consts::PI;

use proptest::prelude::*;
use vcycle::multigrid::{Cycle, Sweep};
use vcycle::{Adaptive, Diffusion, Everywhere, Goal, Mesh, Point, Problem, Relaxation, Step, Stop};

use crate::common::{
    BACKENDS, assert_near, assert_says, bundled, dot, outer_facets, product, seeded,
};

fn poisson(mesh: &Mesh) -> Problem<'_, Diffusion> {
    Diffusion::on(mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0)
}

fn adapted(problem: Problem<Diffusion>, unknowns: usize) -> Adaptive {
    let mut run = problem.adaptive().unwrap();
    assert_eq!(run.adapt(&Goal::unknowns(unknowns)).unwrap(), Stop::Unknowns);
    run
}

/// The exponent with which `error` falls in the unknowns, from a tenth of the last size on.
fn rate(steps: &[Step], error: impl Fn(&Step) -> f64) -> f64 {
    let last = &steps[steps.len() - 1];
    let first = steps.iter().rfind(|step| 10 * step.unknowns <= last.unknowns).unwrap();
    (error(first) / error(last)).ln() / (last.unknowns as f64 / first.unknowns as f64).ln()
}

fn most_iterations(run: &Adaptive) -> usize {
    run.steps().iter().map(|step| step.iterations).max().unwrap()
}

fn cells_at(mesh: &Mesh, vertex: u32) -> Vec<usize> {
    mesh.cells()
        .enumerate()
        .filter(|(_, cell)| cell.contains(&vertex))
        .map(|(index, _)| index)
        .collect()
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn bisection_is_conforming_and_keeps_groups(
        (name, refine) in prop::sample::select(&[("plate2d", 0), ("plate2d", 1), ("bracket3d", 0)][..]),
        rounds in prop::collection::vec(prop::collection::vec(0.0..1.0f64, 1..200), 1..6),
    ) {
        let coarse = bundled(name);
        let mut mesh = coarse.refined(refine).unwrap();
        for marks in rounds {
            let marked: Vec<_> = marks.iter().map(|mark| (mark * mesh.cells().len() as f64) as usize).collect();
            mesh = mesh.bisected(&marked).unwrap();
        }
        let mut grouped = 0;
        for (before, after) in coarse.groups().iter().zip(mesh.groups()) {
            assert_near(after.measure, before.measure, 1e-10);
            let is_outer = after.kind == vcycle::GroupKind::Boundary && after.name.as_deref() != Some("interface");
            grouped += if is_outer { after.elements } else { 0 };
        }
        prop_assert_eq!(outer_facets(&mesh), grouped);
    }
}

#[test]
fn shapes_stay_regular_under_repeated_bisection() {
    for mut mesh in [bundled("plate2d"), bundled("bracket3d")] {
        let mut worst = Vec::new();
        for _ in 0..45 {
            mesh = mesh.bisected(&cells_at(&mesh, 100)).unwrap();
            worst.push(mesh.qualities().into_iter().fold(1.0, f64::min));
        }
        assert!(
            worst[44] > 0.02 && worst[44] > 0.999 * worst[..15].iter().copied().fold(1.0, f64::min),
            "{worst:?}"
        );
    }
}

#[test]
fn the_corner_singularity_is_resolved_at_the_optimal_rate() {
    let lshape = Mesh::lshape(2).unwrap();
    for (order, unknowns) in [(1, 40_000), (2, 20_000)] {
        let run = adapted(poisson(&lshape).order(order).tolerance(1e-10), unknowns);
        let error = |step: &Step| (0.21407580361 - step.energy).sqrt();
        assert_near(rate(run.steps(), error), order as f64 / 2.0, 0.1);
        assert_near(rate(run.steps(), |step| step.estimate), order as f64 / 2.0, 0.1);
        assert!(most_iterations(&run) <= 18);
    }
}

/// Kellogg's solution r^0.1 μ(θ) on a checkerboard with the contrast 161.45.
#[test]
fn kelloggs_checkerboard_converges_at_the_optimal_rate_over_forty_levels() {
    const GAMMA: f64 = 0.1;
    let (contrast, rho, sigma) = (161.4476387975881, PI / 4.0, -14.92256510455152);
    // In each quadrant μ = amplitude · cos(γ(θ − shift)).
    let parts = [
        (PI / 2.0 - sigma, PI / 2.0 - rho),
        (rho, PI - sigma),
        (sigma, PI + rho),
        (PI / 2.0 - rho, 1.5 * PI + sigma),
    ];
    let exact = move |[x, y, _]: Point| {
        let (r, theta) = (x.hypot(y), y.atan2(x).rem_euclid(2.0 * PI));
        let (angle, shift) = parts[((2.0 * theta / PI) as usize).min(3)];
        let (size, phase) = (r.powf(GAMMA) * (GAMMA * angle).cos(), GAMMA * (theta - shift));
        let [radial, angular] =
            [phase.cos(), -phase.sin()].map(|part| GAMMA * size * part / (r * r));
        (size * phase.cos(), [radial * x - angular * y, radial * y + angular * x])
    };
    let a = move |[x, y, _]: Point| if x * y > 0.0 { contrast } else { 1.0 };
    let square = Mesh::square(4).unwrap();
    let points: Vec<_> =
        square.points().iter().map(|p| [2.0 * p[0] - 1.0, 2.0 * p[1] - 1.0]).collect();
    let cells: Vec<_> = square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)).collect();
    let is_stiff = |&cell: &usize| {
        [0, 1]
            .map(|i| cells[cell].iter().map(|&v| points[v][i]).sum::<f64>())
            .iter()
            .product::<f64>()
            > 0.0
    };
    let mesh = Mesh::from_arrays(&points, &cells)
        .region("stiff", (0..cells.len()).filter(is_stiff))
        .build()
        .unwrap();

    let problem =
        Diffusion::on(&mesh).coefficient("stiff", contrast).fixed(Everywhere, move |x| exact(x).0);
    let mut run = problem.adaptive().unwrap();
    let [coarse, fine] = [5_000, 80_000].map(|unknowns| {
        run.adapt(&Goal::unknowns(unknowns)).unwrap();
        let error = |s: vcycle::Sample| {
            a(s.point) * (0..2).map(|i| (s.gradient[i] - exact(s.point).1[i]).powi(2)).sum::<f64>()
        };
        [run.solution().integrate(error).sqrt(), run.solver().summary().unknowns as f64]
    });
    assert_near((coarse[0] / fine[0]).ln() / (fine[1] / coarse[1]).ln(), 0.5, 0.1);
    assert!(run.steps().len() >= 40 && most_iterations(&run) <= 20, "{:?}", run.steps());
}

#[test]
fn the_estimate_vanishes_where_the_solution_is_exact() {
    for mesh in [Mesh::square(2).unwrap(), Mesh::cube(1).unwrap()] {
        // u = x + y², with a = 2, c = 3, and on x = 1 a Robin and a surface term.
        let u = |[x, y, _]: Point| x + y * y;
        let problem = Diffusion::on(&mesh)
            .order(2)
            .refine(1)
            .tolerance(1e-13)
            .fixed(Everywhere, u)
            .reaction(Everywhere, 3.0);
        let problem = problem
            .robin("right", 5.0)
            .surface_diffusion("right", 0.5)
            .flux("right", move |x| 1.0 + 5.0 * u(x));
        let problem =
            problem.coefficient(Everywhere, 2.0).source(Everywhere, move |x| 3.0 * u(x) - 4.0);
        assert!(problem.adaptive().unwrap().steps()[0].estimate < 1e-9);
        assert!(problem.order(1).adaptive().unwrap().steps()[0].estimate > 1e-2);
    }
}

/// By Galerkin orthogonality, the squared error is the energy that is still missing.
#[test]
fn the_estimate_follows_the_error_for_jumps_and_every_boundary_term() {
    let (plate, cube) = (bundled("plate2d"), Mesh::cube(2).unwrap());
    let base = Diffusion::on(&plate).source(Everywhere, |x: Point| x[0]).fixed("left", 0.0);
    let filmed = Diffusion::on(&cube)
        .reaction(Everywhere, 1.0)
        .flux("top", |x: Point| x[0])
        .surface_diffusion(Everywhere, 10.0);
    for (index, problem) in [
        base.clone().coefficient("inclusion", 1e6),
        base.clone().coefficient("inclusion", 1e-6),
        base.clone().coefficient(Everywhere, |x: Point| x[0].exp()),
        base.clone().robin("hole", 100.0).flux("hole", 50.0).flux("right", 3.0),
        base.clone()
            .surface_diffusion("interface", 100.0)
            .flux("interface", |x: Point| 100.0 * x[1]),
        filmed,
    ]
    .into_iter()
    .enumerate()
    {
        let limit = problem
            .clone()
            .order(2)
            .refine(4)
            .tolerance(1e-11)
            .build()
            .unwrap()
            .solve()
            .unwrap()
            .energy();
        let run = adapted(problem.tolerance(1e-11), 3000);
        let ratios: Vec<_> =
            run.steps().iter().map(|step| step.estimate / (limit - step.energy).sqrt()).collect();
        assert!(ratios.iter().all(|ratio| (1.5..7.0).contains(ratio)), "case {index}: {ratios:?}");
    }
}

#[test]
fn curved_floating_and_uniformly_refined_meshes_adapt() {
    let (disk, ball, fichera) =
        (Mesh::disk(2).unwrap(), Mesh::ball(2).unwrap(), Mesh::fichera(1).unwrap());
    assert_near(adapted(poisson(&disk).refine(1), 10_000).solution().energy(), PI / 8.0, 5e-4);
    assert_near(adapted(poisson(&ball), 10_000).solution().energy(), 4.0 * PI / 45.0, 2e-2);
    let run = adapted(Diffusion::on(&fichera).source(Everywhere, |x: Point| x[0]).order(2), 10_000);
    assert!(run.solution().integrate(|s| s.value).abs() < 1e-10 && most_iterations(&run) <= 25);
}

#[test]
fn local_cycles_are_symmetric_and_bpx_levels_off() {
    let lshape = Mesh::lshape(2).unwrap();
    for (cycle, smoother, condition) in [
        (Cycle::V, Relaxation::GaussSeidel(Sweep::Forward), 3.0),
        (Cycle::V, Relaxation::Jacobi, 3.0),
        (Cycle::Bpx, Relaxation::Jacobi, 25.0),
    ] {
        let mut run = adapted(poisson(&lshape).cycle(cycle).smoother(smoother), 20_000);
        let (spectrum, b) = (run.solver().spectrum(40).unwrap(), run.solver().preconditioner());
        let [x, y] = [1.0, 3.0]
            .map(|s| (0..b.rows()).map(|i| (s * (i * i) as f64).sin()).collect::<Vec<_>>());
        assert_near(dot(&product(b, &x), &y), dot(&x, &product(b, &y)), 1e-9);
        assert!(
            spectrum.largest / spectrum.smallest < condition,
            "{cycle:?}, {smoother:?}: {spectrum:?}"
        );
    }
    for backend in BACKENDS {
        let solve = |refine| {
            poisson(&lshape)
                .cycle(Cycle::Bpx)
                .backend(backend)
                .refine(refine)
                .build()
                .unwrap()
                .solve()
                .unwrap()
        };
        let [coarse, fine] = [5, 7].map(|refine| solve(refine).report().iterations);
        assert!(fine <= 45 && fine <= coarse + 8, "{coarse}, {fine}");
    }
}

#[test]
fn a_run_stops_at_its_estimate_and_follows_its_weights() {
    let square = Mesh::square(2).unwrap();
    let mut run = poisson(&square).adaptive().unwrap();
    assert_eq!(run.adapt(&Goal::unknowns(usize::MAX).estimate(0.02)).unwrap(), Stop::Estimate);
    let [.., before, last] = run.steps() else { panic!() };
    assert!(last.estimate <= 0.02 && before.estimate > 0.02);
    assert_near(dot(run.indicators(), run.indicators()).sqrt(), last.estimate, 1e-12);

    let on_the_right = |run: &Adaptive| run.mesh().points().iter().filter(|x| x[0] > 0.5).count();
    let before = on_the_right(&run);
    run.adapt(&Goal::unknowns(10_000).weight(|x| f64::from(x[0] < 0.25))).unwrap();
    assert!(on_the_right(&run) == before && run.mesh().points().len() > 10_000);
    assert_says(run.refine(&[1 << 30]), "is outside the mesh");
    assert_says(run.adapt(&Goal::unknowns(20_000).fraction(0.0)), "fraction");
}

#[test]
fn refinement_stops_at_the_resolution_of_f64_with_its_last_solution() {
    let square = Mesh::square(2).unwrap();
    let spike = |[x, y, _]: Point| (x - 0.5).hypot(y - 0.5).powi(-2);
    let mut run = poisson(&square).source(Everywhere, spike).adaptive().unwrap();
    let stop = run.adapt(&Goal::unknowns(1_000_000).weight(spike)).unwrap();
    assert!(stop.to_string().contains("resolution of f64"), "{stop}");
    assert!(run.solution().report().converged && run.steps().len() > 30);
}

#[test]
fn data_that_the_first_nodes_miss_do_not_end_the_run() {
    let square = Mesh::square(4).unwrap();
    let wavy = Diffusion::on(&square).fixed(Everywhere, |x: Point| (4.0 * PI * x[0]).sin());
    assert!(wavy.adaptive().unwrap().steps()[0].estimate > 1.0);
    let spot = |[x, y, _]: Point| f64::from((x - 0.37).hypot(y - 0.61) < 0.02);
    assert!(adapted(poisson(&square).source(Everywhere, spot), 3000).solution().energy() > 0.0);
}

#[test]
fn a_problem_with_no_estimator_refuses_to_adapt() {
    let square = Mesh::square(2).unwrap();
    assert_says(vcycle::Biharmonic::on(&square).adaptive(), "no error estimator");
}
