//! Matrices and models on which a plain cycle is poor. Each must be solved with no option set.

use vcycle::krylov::{Krylov, Method};
use vcycle::linalg::{Arena, Csr};
use vcycle::multigrid::Cycle;
use vcycle::{
    Aggregation, Diffusion, Elasticity, Everywhere, MatrixMarket, MatrixSolver, Mesh, Point,
    Remedy, Solver,
};

use crate::common::{BACKENDS, assert_near, assert_says, product};

const SIDE: usize = 70;
const ROWS: usize = SIDE * SIDE;
type Entries = Vec<(usize, usize, f64)>;

/// Between 0 and 1.
fn noise(i: usize) -> f64 {
    (43_758.545_3 * (12.9898 * i as f64 + 1.0).sin()).rem_euclid(1.0)
}

/// A stencil of nine points for each point of a grid, held all round.
fn grid(stencil: impl Fn([f64; 2]) -> [[f64; 3]; 3]) -> Entries {
    let mut entries = Vec::new();
    for (x, y) in (0..ROWS).map(|i| (i % SIDE, i / SIDE)) {
        let weights = stencil([x, y].map(|k| 2.0 * k as f64 / SIDE as f64 - 1.0));
        for (a, b) in (0..9).map(|k| (k % 3, k / 3)) {
            if (1..=SIDE).contains(&(x + a))
                && (1..=SIDE).contains(&(y + b))
                && weights[b][a] != 0.0
            {
                entries.push((y * SIDE + x, (y + b - 1) * SIDE + x + a - 1, weights[b][a]));
            }
        }
    }
    entries
}

fn poisson(change: impl Fn(usize, usize, f64) -> f64) -> Entries {
    let entries = grid(|_| [[0.0, -1.0, 0.0], [-1.0, 4.0, -1.0], [0.0, -1.0, 0.0]]);
    entries.into_iter().map(|(i, j, a)| (i, j, change(i, j, a))).collect()
}

fn matrix(entries: Entries) -> Csr<f64> {
    let rows = entries.iter().map(|entry| entry.0 + 1).max().unwrap();
    Csr::from_triplets(rows, rows, entries).unwrap()
}

/// Solves for a known vector whose entries have these `units`, and returns the solver and its iterations.
#[track_caller]
fn recovered(entries: Entries, units: impl Fn(usize) -> f64) -> (MatrixSolver, usize) {
    let mut solver = MatrixSolver::new(matrix(entries)).unwrap();
    let rows = solver.operator().rows();
    let wanted: Vec<_> =
        (0..rows).map(|i| units(i) * ((1e-3 * i as f64).sin() + noise(i))).collect();
    let (load, mut x) = (product(solver.operator(), &wanted), vec![0.0; rows]);
    let iterations = solver.solve_into(&load, &mut x).unwrap().iterations;
    let error = (0..rows).map(|i| (x[i] - wanted[i]).abs() / units(i)).fold(0.0, f64::max);
    assert!(error < 1e-4, "{error}");
    (solver, iterations)
}

#[test]
fn no_scaling_and_no_way_of_fixing_values_slows_a_matrix_down() {
    let (scale, is_fixed) =
        (|i: usize| 1e6f64.powf(noise(i + 7)), |i: usize| i.is_multiple_of(SIDE));
    let one = |_| 1.0;
    let identity = |i, j, a| if is_fixed(i) { f64::from(i == j) } else { a };
    let penalty = |i, j, a| if is_fixed(i) && i == j { 1e30 } else { a };
    let kinds = [
        ("negative", recovered(poisson(|_, _, a| -3.0 * a), one), Method::Cg, 18),
        (
            "both sides",
            recovered(poisson(|i, j, a| scale(i) * scale(j) * a), |i| scale(i).recip()),
            Method::Cg,
            22,
        ),
        ("rows", recovered(poisson(|i, _, a| scale(i) * a), one), Method::Gmres, 30),
        ("identity", recovered(poisson(identity), one), Method::Cg, 18),
        ("penalty", recovered(poisson(penalty), one), Method::Cg, 22),
    ];
    for (name, (solver, iterations), method, most) in kinds {
        let levels = solver.levels();
        assert!(levels.algebraic > 0 && levels.remedies.is_empty(), "{name}: {levels:?}");
        assert!(
            solver.method() == method && iterations <= most,
            "{name}: {iterations} by {:?}",
            solver.method()
        );
    }
}

#[test]
fn stretched_cells_and_a_vortex_keep_to_multigrid() {
    let (stiffness, mass) = ([-1.0, 2.0, -1.0], [1.0, 4.0, 1.0]);
    let stretched = grid(|_| {
        [0, 1, 2].map(|b| [0, 1, 2].map(|a| stiffness[a] * mass[b] + 1e-3 * mass[a] * stiffness[b]))
    });
    let vortex = grid(|[x, y]| {
        let [u, v] = [y * (1.0 - x * x), -x * (1.0 - y * y)];
        let [west, east, south, north] = [u, -u, v, -v].map(|wind| -1e-2 - wind.max(0.0));
        [[0.0, south, 0.0], [west, -(west + east + south + north), east], [0.0, north, 0.0]]
    });
    for entries in [stretched, vortex] {
        let (solver, iterations) = recovered(entries, |_| 1.0);
        assert!(
            iterations <= 20 && solver.levels().algebraic > 0,
            "{iterations}: {:?}",
            solver.levels()
        );
    }
}

#[test]
fn a_graph_with_hubs_does_not_fill_its_levels() {
    let mut entries = vec![(0, 0, 1.0)];
    for (k, i) in (3..3 * ROWS).map(|k| (k, k / 3)) {
        let j = (i as f64 * noise(k).powi(3)) as usize;
        entries.extend([(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)]);
    }
    let (solver, iterations) = recovered(entries, |_| 1.0);
    assert!(
        iterations <= 30 && solver.levels().operator_complexity < 2.0,
        "{iterations}: {:?}",
        solver.levels()
    );
}

/// Two velocities and a pressure in each cell, with the constraints among the other rows.
#[test]
fn a_zero_diagonal_is_no_obstacle() {
    let mut stokes = Entries::new();
    for (i, j, a) in poisson(|_, _, a| a) {
        stokes.extend([(3 * i, 3 * j, a), (3 * i + 2, 3 * j + 2, a)]);
        for (component, step) in [(0, 1), (2, SIDE)] {
            let (row, column, sign) = (3 * i + 1, 3 * j + component, a.signum());
            if j == i || j + step == i {
                stokes.extend([(row, column, sign), (column, row, sign)]);
            }
        }
    }
    // So small a system may end in a direct solve, which would hide how good its cycle is.
    let solver = MatrixSolver::new(matrix(stokes.clone())).unwrap();
    let (matrix, cycle, krylov) =
        (solver.operator(), solver.preconditioner(), Krylov::new(Method::Gmres));
    let rhs = product(matrix, &Vec::from_iter((0..3 * ROWS).map(noise)));
    let mut arena = Arena::new(krylov.workspace(matrix, cycle)).unwrap();
    let report =
        krylov.solve(matrix, cycle, &rhs, &mut vec![0.0; 3 * ROWS], arena.workspace()).unwrap();
    assert!(report.iterations < 80 && solver.levels().algebraic > 0, "{report:?}");
    recovered(stokes, |_| 1.0);

    let shifted = poisson(|_, _, a| a).into_iter().map(|(i, j, a)| ((i + 3) % ROWS, j, a));
    assert!(recovered(shifted.collect(), |_| 1.0).1 <= 2);
    assert!(recovered(vec![(0, 1, 2.0), (1, 0, 2.0), (1, 1, 1.0)], |_| 1.0).1 <= 2);
}

#[test]
fn a_wave_ends_in_a_direct_solve_and_a_failure_tells_what_was_tried() {
    let wave = || poisson(|i, j, a| if i == j { 3.1 } else { a });
    let (solver, iterations) = recovered(wave(), |_| 1.0);
    assert!(iterations < 60 && solver.levels().remedies.last().unwrap().1 == Remedy::Direct);

    let mut solver =
        Aggregation::default().max_iterations(3).build(matrix(poisson(|_, _, a| a))).unwrap();
    assert_says(
        solver.solve_into(&[1.0; ROWS], &mut [0.0; ROWS]),
        "tried the default preconditioner; for a system",
    );
}

/// Solves by default, and by a W-cycle, which the solver must keep however long it takes.
#[track_caller]
fn rescued(build: impl Fn(bool) -> vcycle::Result<Solver>, remedy: Remedy, most: usize) {
    let [mut free, mut bound] = [false, true].map(|is_bound| build(is_bound).unwrap());
    let (found, wanted) = (free.solve().unwrap(), bound.solve().unwrap());
    let (remedies, iterations) = (free.levels().remedies.clone(), found.report().iterations);
    assert!(
        matches!(remedies[..], [(_, used)] if used == remedy) && iterations <= most,
        "{remedies:?}, {iterations}"
    );
    assert!(bound.levels().remedies.is_empty() && wanted.report().iterations > most);
    assert_near(found.energy(), wanted.energy(), 1e-6);
    assert!(free.solve().unwrap().report().iterations < iterations);
}

#[test]
fn a_poor_rate_brings_a_remedy_unless_the_cycle_was_chosen() {
    let (square, cube) = (Mesh::square(3).unwrap(), Mesh::cube(2).unwrap());
    for backend in BACKENDS {
        let heat = |is_bound| {
            let patchy = |[x, y, _]: Point| (7.0 * (40.0 * x).sin() * (37.0 * y).sin()).exp();
            let problem =
                Diffusion::on(&square).coefficient(Everywhere, patchy).source(Everywhere, 1.0);
            let problem =
                problem.fixed("left", 0.0).refine(5).backend(backend).max_iterations(5000);
            if is_bound { problem.cycle(Cycle::W) } else { problem }.build()
        };
        rescued(heat, Remedy::Classical, 30);

        let rubber = |is_bound| {
            let problem =
                Elasticity::on(&cube).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.4999);
            let problem = problem
                .source(Everywhere, [0.0, 0.3, -1.0])
                .fixed("left", [0.0; 3])
                .sliding("bottom");
            let problem = problem.order(2).refine(1).backend(backend).max_iterations(5000);
            if is_bound { problem.cycle(Cycle::W) } else { problem }.build()
        };
        rescued(rubber, Remedy::Direct, 40);
    }
}

#[test]
fn a_matrix_file_may_be_gzipped_or_come_from_fortran() {
    use std::io::Write;
    let text = "%MatrixMarket matrix array real general\n2 1\n1.5-101\n-2.5D+00\n";
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(text.as_bytes()).unwrap();
    let (packed, folder) = (packer.finish().unwrap(), tempfile::tempdir().unwrap());
    let file = folder.path().join("A");
    for bytes in [text.as_bytes(), &packed] {
        std::fs::write(&file, bytes).unwrap();
        assert!(MatrixMarket::recognises(&file));
        assert_eq!(
            MatrixMarket::read(&file).unwrap().columns::<f64>().unwrap(),
            [[1.5e-101, -2.5]]
        );
    }
    assert_says(MatrixMarket::parse(&packed[..packed.len() - 3], "A"), "the gzip data are damaged");
    assert_says(
        MatrixMarket::parse(text.replace("1.5-101", "1-101").as_bytes(), "A"),
        "not a finite number",
    );
    assert!(!MatrixMarket::recognises("examples/plate.toml"));
}
