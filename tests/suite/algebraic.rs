//! Levels without meshes: hosts' matrices, large unrefined meshes, reuse, and Matrix Market files.

use vcycle::krylov::Method;
use vcycle::linalg::Csr;
use vcycle::{
    Aggregation, Complex64, CurlCurl, Diffusion, Elasticity, Everywhere, MatrixMarket,
    MatrixSolver, Maxwell, Mesh, Point, Scalar,
};

use crate::common::{BACKENDS, assert_near, assert_says, product};

const SIDE: usize = 60;

/// Five points on a grid: the centre, and the neighbours before and after along x and along y.
fn grid<S: Scalar>(centre: impl Fn(usize) -> S, neighbours: [S; 4]) -> Csr<S> {
    let row = |i: usize| {
        let (x, y) = (i % SIDE, i / SIDE);
        let places = [
            (x > 0).then(|| i - 1),
            (x + 1 < SIDE).then(|| i + 1),
            (y > 0).then(|| i - SIDE),
            (y + 1 < SIDE).then(|| i + SIDE),
        ];
        let entries: Vec<_> =
            places.into_iter().zip(neighbours).filter_map(|(j, a)| Some((i, j?, a))).collect();
        let centre = (i, i, centre(entries.len()));
        entries.into_iter().chain([centre])
    };
    Csr::from_triplets(SIDE * SIDE, SIDE * SIDE, (0..SIDE * SIDE).flat_map(row)).unwrap()
}

/// Solves for a known vector with zero mean, and returns the iterations.
#[track_caller]
fn recovers<S: Scalar>(solver: &mut MatrixSolver<S>) -> usize {
    let mut wanted: Vec<_> =
        (0..SIDE * SIDE).map(|i| S::from_real((0.37 * (i * i % 1009) as f64).sin())).collect();
    let mean = wanted.iter().fold(S::zero(), |sum, &x| sum + x).scaled(1.0 / wanted.len() as f64);
    wanted.iter_mut().for_each(|x| *x -= mean);
    let (b, mut x) = (product(solver.operator(), &wanted), vec![S::zero(); wanted.len()]);
    let report = solver.solve_into(&b, &mut x).unwrap();
    assert!(
        x.iter().zip(&wanted).all(|(&x, &wanted)| (x - wanted).modulus() < 1e-4)
            && solver.levels().algebraic > 0
    );
    report.iterations
}

#[test]
fn each_kind_of_matrix_gets_a_method_that_solves_it() {
    let real = [
        (grid(|_| 4.0, [-1.0; 4]), Method::Cg, 15),
        (grid(|_| 2.002, [-1.0, -1.0, -1e-3, -1e-3]), Method::Cg, 15),
        (grid(|neighbours| neighbours as f64, [-1.0; 4]), Method::Cg, 15),
        (grid(|_| 4.5, [-1.5, -1.0, -1.0, -1.0]), Method::Gmres, 25),
        (grid(|_| -4.0, [1.0; 4]), Method::Cg, 15),
        (grid(|_| 3.97, [-1.0; 4]), Method::Gmres, 60),
    ];
    for (k, (matrix, method, most)) in real.into_iter().enumerate() {
        let mut solver = MatrixSolver::new(matrix).unwrap();
        let iterations = recovers(&mut solver);
        assert!(
            iterations <= most && solver.method() == method,
            "{k}: {iterations} by {:?}",
            solver.method()
        );
    }
    let (twist, one) = (Complex64::from_polar(1.0, 0.02), Complex64::ONE);
    let hermitian = grid(|_| one * 4.01, [-twist, -twist.conj(), -one, -one]);
    for (matrix, method) in
        [(hermitian, Method::Cg), (grid(|_| Complex64::new(4.0, 0.1), [-one; 4]), Method::Cocg)]
    {
        let mut solver = MatrixSolver::new(matrix).unwrap();
        assert!(recovers(&mut solver) <= 20 && solver.method() == method);
    }
}

#[test]
fn new_values_keep_the_aggregates() {
    let mut solver = MatrixSolver::new(grid(|_| 4.0, [-1.0; 4])).unwrap();
    let levels = solver.levels().clone();
    solver.update(grid(|_| 12.5, [-5.0, -5.0, -1.0, -1.0])).unwrap();
    assert!(recovers(&mut solver) <= 25 && *solver.levels() == levels);
    assert_ne!(
        *MatrixSolver::new(grid(|_| 12.5, [-5.0, -5.0, -1.0, -1.0])).unwrap().levels(),
        levels
    );
}

#[test]
fn borrowed_matrices_of_every_kind_are_taken_and_bad_ones_name_the_row() {
    let solve = |solver: vcycle::Result<MatrixSolver>| {
        let mut x = [0.0; 2];
        solver.unwrap().solve_into(&[4.0, 3.0], &mut x).unwrap();
        assert!((x[0] - 1.0).abs() + (x[1] - 1.0).abs() < 1e-12, "{x:?}");
    };
    let values = [1.0, 1.0, 2.0, 3.0];
    solve(MatrixSolver::from_slices(&[0i32, 3, 4], &[1, 0, 0, 1], &values));
    solve(MatrixSolver::from_slices(&[0u32, 3, 4], &[1, 0, 0, 1], &values));
    let entries = [(0, 0, 3.0), (0, 1, 1.0), (1, 1, 3.0)];
    let triplets = entries.map(|(i, j, a)| faer::sparse::Triplet::new(i, j, a));
    solve(MatrixSolver::new(
        &faer::sparse::SparseColMat::<usize, f64>::try_new_from_triplets(2, 2, &triplets).unwrap(),
    ));
    #[cfg(feature = "nalgebra-sparse")]
    solve(MatrixSolver::new(
        &nalgebra_sparse::CooMatrix::try_from_triplets_iter(2, 2, entries).unwrap(),
    ));

    assert_says(
        MatrixSolver::from_slices(&[0, 3, 4], &[1, 0, 0, -1], &values),
        "row 1 and column -1 lies outside",
    );
    assert_says(
        MatrixSolver::from_slices(&[0, 5, 4], &[1, 0, 0, 1], &values),
        "row 0 runs from 0 to 5",
    );
    assert_says(
        MatrixSolver::from_slices(&[0, 3, 4], &[1, 0, 0], &values),
        "values: has 4 entries",
    );
    assert_says(
        MatrixSolver::from_slices(&[0, 4, 4], &[1, 0, 0, 0], &values),
        "row 1, counting from 0, has a zero diagonal",
    );
    assert_says(MatrixSolver::from_slices(&[0, 1], &[0], &[f64::NAN]), "row 0 and column 0 is NaN");
    assert_says(MatrixSolver::new(Csr::from_triplets(2, 3, entries).unwrap()), "not square");
    assert_says(
        Aggregation::default().block_size(7).build(grid(|_| 4.0, [-1.0; 4])),
        "divide the 3600 rows",
    );
}

#[test]
fn an_unrefined_mesh_solves_as_its_refined_twin_does() {
    let (coarse, source) = (Mesh::cube(3).unwrap(), |[x, y, z]: Point| [y - 0.5, 0.5 - x, z]);
    let (medium, fine) = (coarse.refined(2).unwrap(), coarse.refined(3).unwrap());
    fn agree<S: Scalar>(name: &str, most: usize, solvers: [vcycle::Result<vcycle::Solver<S>>; 2]) {
        let [mut algebraic, mut geometric] = solvers.map(Result::unwrap);
        let (found, wanted) = (algebraic.solve().unwrap(), geometric.solve().unwrap().energy());
        let levels = algebraic.levels();
        assert!(
            levels.algebraic > 0
                && levels.operator_complexity < 2.0
                && geometric.levels().algebraic == 0,
            "{name}: {levels:?}"
        );
        assert!(
            (found.energy() - wanted).modulus() < 1e-6 * wanted.modulus()
                && found.report().iterations <= most,
            "{name}: {found:?}"
        );
    }
    let (nodal, edges) = ([(&fine, 0), (&coarse, 3)], [(&medium, 0), (&coarse, 2)]);
    agree(
        "floating",
        20,
        nodal.map(|(mesh, n)| {
            Diffusion::on(mesh).source(Everywhere, |p: Point| p[0]).refine(n).build()
        }),
    );
    agree(
        "elasticity",
        40,
        nodal.map(|(mesh, n)| {
            Elasticity::on(mesh)
                .young(Everywhere, 1.0)
                .poisson_ratio(Everywhere, 0.3)
                .source(Everywhere, source)
                .refine(n)
                .build()
        }),
    );
    for c in [0.0, 1.0, 1e6] {
        agree(
            "curl-curl",
            35,
            edges.map(|(mesh, n)| {
                CurlCurl::on(mesh)
                    .reaction(Everywhere, c)
                    .source(Everywhere, source)
                    .fixed("top", [0.0; 3])
                    .refine(n)
                    .build()
            }),
        );
    }
    agree(
        "maxwell",
        40,
        edges.map(|(mesh, n)| {
            Maxwell::on(mesh, 1e3)
                .conductivity(Everywhere, 1e4)
                .current(Everywhere, source)
                .refine(n)
                .build()
        }),
    );
}

#[test]
fn a_rebuilt_solver_equals_a_new_one() {
    let (cube, other) = (Mesh::cube(2).unwrap(), Mesh::cube(3).unwrap());
    for backend in BACKENDS {
        let heat = |mesh, c: f64| {
            Diffusion::on(mesh)
                .reaction(Everywhere, c)
                .source(Everywhere, |p: Point| p[0] - 0.5)
                .refine(3)
                .backend(backend)
        };
        let first = heat(&cube, 1.0).build().unwrap();
        for next in [
            heat(&cube, 50.0),
            heat(&cube, 0.0),
            heat(&other, 1.0),
            heat(&cube, 1.0).fixed("top", 1.0),
        ] {
            let [again, new] =
                [next.rebuild(&first), next.build()].map(|solver| solver.unwrap().solve().unwrap());
            assert_eq!((again.energy(), again.report()), (new.energy(), new.report()));
        }
        let field = |c: f64| {
            CurlCurl::on(&cube)
                .reaction(Everywhere, c)
                .source(Everywhere, |p: Point| p)
                .refine(2)
                .backend(backend)
        };
        let again = field(9.0).rebuild(&field(1.0).build().unwrap()).unwrap().solve().unwrap();
        assert_near(again.energy(), field(9.0).build().unwrap().solve().unwrap().energy(), 1e-14);
    }
}

#[test]
fn matrix_market_symmetries_are_unfolded_and_faults_have_lines() {
    let parse = |kind: &str, body: &str| {
        MatrixMarket::parse(
            format!("%%MatrixMarket matrix {kind}\r\n% note\n\n{body}").as_bytes(),
            "a.mtx",
        )
    };
    let (one, i) = (Complex64::ONE, Complex64::I);
    for (kind, body, upper, lower) in [
        ("coordinate unsigned-integer general", "2 2 3\n1 2 1\n2 1 2\n1 2 2", 3.0 * one, 2.0 * one),
        ("coordinate real Symmetric", "2 2 1\n2 1 1.5D0\n", 1.5 * one, 1.5 * one),
        ("coordinate complex hermitian", "2 2 1\n 2\t1 1 2", one - 2.0 * i, one + 2.0 * i),
        ("array real skew-symmetric", "2 2\n4", -4.0 * one, 4.0 * one),
        ("array real symmetric", "2 2\n1\n2\n3", 2.0 * one, 2.0 * one),
        ("array complex general", "2 2\n0 0\n1 0\n0 1\n0 0", i, one),
    ] {
        let columns = parse(kind, body).unwrap().columns::<Complex64>().unwrap();
        assert_eq!([columns[1][0], columns[0][1]], [upper, lower], "{kind}");
    }
    let general = "coordinate real general";
    assert_says(parse(general, "2 2 2\n1 1 1"), "ends after 1 of its 2");
    assert_says(parse(general, "2 2 1\n0 1 1"), "a.mtx:5: row 0 and column 1 lie outside");
    assert_says(parse(general, "2 2 1\n1 1 nan"), "a.mtx:5: \"nan\" is not a finite number");
    assert_says(parse(general, "2 2 1\n1 1 1,5"), "not a finite number");
    assert_says(parse(general, "2 2 1\n1 1 1\n2 2 1"), "a.mtx:6: there are more than");
    assert_says(parse("coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1"), "one triangle only");
    assert_says(parse("coordinate pattern general", "1 1 0"), "no values");
}
