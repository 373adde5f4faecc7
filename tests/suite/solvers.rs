//! The Krylov methods and the cycle, on hand-made hierarchies and on the finite element ones.

use std::f64::consts::PI;
use std::sync::Arc;

use proptest::prelude::*;
use vcycle::krylov::{Krylov, Method, extreme_eigenvalues};
use vcycle::linalg::{Arena, Csr, Direct, Operator};
use vcycle::multigrid::{Cycle, GaussSeidel, Level, Multigrid, Sweep};
use vcycle::{Backend, Complex64, Diffusion, Error, Everywhere, Failure, Mesh, Point, Precision};
use vcycle::{Relaxation, Report, Scalar};

use crate::common::{BACKENDS, assert_near, assert_says, bundled, dot, product, seeded};

const SMOOTHERS: [Relaxation; 5] = [
    Relaxation::Chebyshev,
    Relaxation::Jacobi,
    Relaxation::GaussSeidel(Sweep::Forward),
    Relaxation::GaussSeidel(Sweep::Backward),
    Relaxation::GaussSeidel(Sweep::Symmetric),
];

/// The Hermitian matrix with this diagonal and `beside` above it.
fn tridiagonal<S: Scalar>(n: usize, diagonal: f64, beside: S) -> Csr<S> {
    let off = (1..n).flat_map(|i| [(i - 1, i, beside), (i, i - 1, beside.conjugate())]);
    Csr::from_triplets(n, n, off.chain((0..n).map(|i| (i, i, S::from_real(diagonal))))).unwrap()
}

fn solve<S: Scalar>(
    a: &Csr<S>,
    preconditioner: &dyn Operator<S>,
    b: &[S],
) -> vcycle::Result<(Vec<S>, Report)> {
    let (krylov, mut x) = (Krylov::default().tolerance(1e-10), vec![S::zero(); b.len()]);
    let mut arena = Arena::new(krylov.workspace(a, preconditioner))?;
    krylov.solve(a, preconditioner, b, &mut x, arena.workspace()).map(|report| (x, report))
}

fn galerkin_cycle(matrix: Arc<Csr<Complex64>>) -> Multigrid<Complex64> {
    let (fine, coarse) = (matrix.rows(), matrix.rows() / 2);
    if fine < 8 {
        return Multigrid::new(Arc::new(Direct::new(&matrix).unwrap()), Cycle::V);
    }
    let hats = (0..coarse)
        .flat_map(|j| [(0, 0.5), (1, 1.0), (2, 0.5)].map(|(k, w)| (2 * j + k, j, w.into())));
    let up = Csr::from_triplets(fine, coarse, hats).unwrap();
    let mut multigrid = galerkin_cycle(Arc::new(matrix.galerkin(&up).unwrap()));
    let smoother = Arc::new(GaussSeidel::new(matrix.clone(), Sweep::Forward, 1).unwrap());
    let down = Arc::new(up.transpose());
    multigrid.push(Level::new(matrix, smoother, Arc::new(up), down)).unwrap();
    multigrid
}

#[test]
fn a_hosts_hermitian_hierarchy_solves_in_a_few_iterations() {
    let matrix = Arc::new(tridiagonal(1023, 2.0, -Complex64::cis(0.002)));
    let wanted: Vec<_> = (0..1023).map(|i| Complex64::cis(f64::from(i * i))).collect();
    let (found, report) =
        solve(&matrix, &galerkin_cycle(matrix.clone()), &product(&*matrix, &wanted)).unwrap();
    assert!(report.iterations <= 12);
    assert!(found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).norm() < 1e-7));
}

#[test]
fn a_real_factorisation_serves_complex_vectors() {
    let direct = Direct::new(&tridiagonal(2, 2.0, -1.0)).unwrap();
    let x = product(&direct, &[Complex64::new(3.0, 0.0), Complex64::new(0.0, 3.0)]);
    assert!((x[0] - Complex64::new(2.0, 1.0)).norm() < 1e-14);
}

#[test]
fn lanczos_finds_the_ends_of_a_known_spectrum() {
    let spectrum =
        extreme_eigenvalues(&tridiagonal(40, 2.0, -1.0), &tridiagonal(40, 0.5, 0.0), 40).unwrap();
    assert_near(spectrum.smallest, 1.0 - (PI / 41.0).cos(), 1e-8);
    assert_near(spectrum.largest, 1.0 + (PI / 41.0).cos(), 1e-8);
}

#[test]
fn failures_are_told_apart() {
    let (definite, identity) = (tridiagonal(50, 2.0, -1.0), tridiagonal(50, 1.0, 0.0));
    for (a, preconditioner, b, wanted) in [
        (&tridiagonal(50, 1.5, -1.0), &identity, 1.0, Failure::IndefiniteOperator),
        (&definite, &tridiagonal(50, -1.0, 0.0), 1.0, Failure::IndefinitePreconditioner),
        (&definite, &tridiagonal(50, 0.0, 0.0), 1.0, Failure::Breakdown),
        (&definite, &identity, f64::NAN, Failure::NotFinite),
    ] {
        let Err(Error::NotConverged { failure, .. }) = solve(a, preconditioner, &[b; 50]) else {
            panic!()
        };
        assert_eq!(failure, wanted);
    }
    assert_says(Direct::new(&tridiagonal(50, 1.5, -1.0)), "not positive definite");
    assert_says(Csr::from_triplets(2, 2, [(2, 0, 1.0)]), "row 2 and column 0 lies outside");
}

#[test]
fn an_operator_too_inexact_for_the_tolerance_stagnates() {
    struct Rounded(Csr<f64>);
    impl Operator<f64> for Rounded {
        fn rows(&self) -> usize {
            self.0.rows()
        }
        fn apply(&self, x: &[f64], y: &mut [f64], work: &mut vcycle::linalg::Workspace) {
            self.0.apply(x, y, work);
            y.iter_mut().for_each(|y| *y = f64::from(*y as f32));
        }
    }
    let (a, identity) = (Rounded(tridiagonal(50, 3.0, -1.0)), tridiagonal(50, 0.3, 0.0));
    for method in [Method::Cg, Method::Stationary] {
        let krylov = Krylov::new(method).tolerance(1e-12);
        let mut arena = Arena::new(krylov.workspace(&a, &identity)).unwrap();
        let outcome = krylov.solve(&a, &identity, &[0.1; 50], &mut [0.0; 50], arena.workspace());
        assert!(
            matches!(outcome, Err(Error::NotConverged { failure: Failure::Stagnation, .. })),
            "{outcome:?}"
        );
    }
}

#[test]
fn every_cycle_with_every_smoother_is_a_solver() {
    let plate = bundled("plate2d");
    let problem = Diffusion::on(&plate).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(3);
    for cycle in [Cycle::V, Cycle::W, Cycle::F, Cycle::Full] {
        for smoother in SMOOTHERS {
            let problem =
                problem.clone().cycle(cycle).smoother(smoother).method(Method::Stationary);
            let solution = problem.build().unwrap().solve().unwrap();
            assert_near(solution.energy(), 6.336311493959802e-2, 1e-7);
            assert!(
                solution.report().iterations <= 20,
                "{cycle:?}, {smoother:?}: {:?}",
                solution.report()
            );
        }
    }
    assert_says(problem.cycle(Cycle::F).method(Method::Cg).build(), "needs a symmetric cycle");
}

#[test]
fn one_full_multigrid_pass_reaches_the_discretisation_error() {
    let square = Mesh::square(4).unwrap();
    let exact = |[x, y, _]: Point| (PI * x).sin() * (PI * y).sin();
    for backend in BACKENDS {
        let problem = Diffusion::on(&square).source(Everywhere, move |x| 2.0 * PI * PI * exact(x));
        let problem = problem.fixed(Everywhere, 0.0).backend(backend).refine(6);
        let mut solver = problem.build().unwrap();
        let once = problem.method(Method::OnePass).build().unwrap().solve().unwrap();
        assert_eq!(once.report().iterations, 1);
        let errors = [once, solver.solve().unwrap()]
            .map(|u| u.integrate(|s| (s.value - exact(s.point)).powi(2)));
        assert!(errors[0].sqrt() < 2.0 * errors[1].sqrt(), "{errors:?}");
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn cycles_are_symmetric_and_definite(
        shape in prop::sample::select(&["square", "lshape", "disk", "cube", "fichera"][..]),
        cycle in prop::sample::select(&[Cycle::V, Cycle::W][..]),
        smoother in prop::sample::select(&SMOOTHERS[..]),
        (order, steps) in (1..=2usize, 1..=4usize),
        (mass, surface, seed) in (-3.0..3.0f64, -3.0..3.0f64, 1.0..2.0f64),
    ) {
        let mesh = Mesh::shape(shape, 1).unwrap();
        let problem = Diffusion::on(&mesh).reaction(Everywhere, 10f64.powf(mass));
        let problem = problem.surface_diffusion(Everywhere, 10f64.powf(surface)).precision(Precision::Double);
        let solver = problem.order(order).cycle(cycle).smoother(smoother).smoothing_steps(steps).refine(2).build().unwrap();
        let is_polynomial = !matches!(smoother, Relaxation::GaussSeidel(_));
        prop_assert_eq!(solver.summary().backend == Backend::Stencil, is_polynomial);

        let b = solver.preconditioner();
        let [x, y] = [seed, 3.0 * seed].map(|s| (0..b.rows()).map(|i| (s * (i * i) as f64).sin()).collect::<Vec<_>>());
        let (bx, by) = (product(b, &x), product(b, &y));
        prop_assert!((dot(&bx, &y) - dot(&x, &by)).abs() < 1e-9 * (dot(&x, &bx) * dot(&y, &by)).sqrt());
        let spectrum = extreme_eigenvalues(solver.operator(), b, 30).unwrap();
        prop_assert!(spectrum.smallest > 0.02 && spectrum.largest < 2.0, "{:?}", spectrum);
    }
}

#[test]
fn an_opening_pass_of_full_multigrid_saves_an_iteration() {
    let mesh = bundled("plate2d");
    let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(4);
    let [opened, plain] =
        [problem.clone(), problem.cycle(Cycle::V)].map(|p| p.build().unwrap().solve().unwrap());
    assert!(opened.report().iterations < plain.report().iterations);
    assert_near(opened.energy(), plain.energy(), 1e-9);
}

#[test]
fn an_owned_problem_and_shared_operators_outlive_what_made_them() {
    let problem = {
        let mesh = Mesh::square(4).unwrap();
        Diffusion::on(&mesh)
            .reaction(Everywhere, 4.0)
            .source(Everywhere, 1.0)
            .refine(2)
            .into_owned()
    };
    let build = move || {
        let solver = problem.build().unwrap();
        (solver.shared_operator(), solver.shared_preconditioner(), solver.rhs().to_vec())
    };
    let (a, cycle, b) = std::thread::spawn(build).join().unwrap();
    let (krylov, mut x) = (vcycle::krylov::Krylov::new(Method::Cg), vec![0.0; b.len()]);
    let mut arena = vcycle::linalg::Arena::new(krylov.workspace(&*a, &*cycle)).unwrap();
    krylov.solve(&*a, &*cycle, &b, &mut x, arena.workspace()).unwrap();
    assert!(x.iter().all(|u| (u - 0.25).abs() < 1e-7));
}
