//! Mechanisms, weak springs, singular matrices, and the fields that air holds weakly or not at all.

use std::f64::consts::TAU;

use vcycle::linalg::Csr;
use vcycle::{
    Complex64, CurlCurl, Diffusion, Elasticity, Error, Everywhere, Failure, MatrixSolver, Maxwell,
    Mesh, Point, Problem,
};

use crate::common::{BACKENDS, assert_near, assert_says, product};

/// Unit cubes at these corners. Each is a region, "cube 0" and so on, and z = 0 is the "base".
fn cubes(corners: &[[i32; 3]]) -> Mesh {
    let (cube, mut points, mut cells) = (Mesh::cube(1).unwrap(), Vec::new(), Vec::new());
    for (corner, cell) in
        corners.iter().flat_map(|corner| cube.cells().map(move |cell| (corner, cell)))
    {
        cells.push([0, 1, 2, 3].map(|k| {
            let point: Point =
                [0, 1, 2].map(|i| cube.points()[cell[k] as usize][i] + f64::from(corner[i]));
            points.iter().position(|known| *known == point).unwrap_or_else(|| {
                points.push(point);
                points.len() - 1
            })
        }));
    }
    let (builder, each) = (Mesh::from_arrays(&points, &cells), cube.cells().len());
    let builder = (0..corners.len())
        .fold(builder, |b, k| b.region(&format!("cube {k}"), k * each..(k + 1) * each));
    builder.boundary_where("base", |p| p[2] == 0.0).build().unwrap()
}

fn steel(mesh: &Mesh) -> Problem<'_, Elasticity> {
    Elasticity::on(mesh).young(Everywhere, 2e11).poisson_ratio(Everywhere, 0.3).refine(1)
}

const GRAVITY: [f64; 3] = [0.0, 0.0, -77e3];

#[test]
fn a_loaded_mechanism_is_refused_with_the_part_that_moves() {
    for flap in [[1, 0, 1], [1, 1, 1]] {
        let mesh = cubes(&[[0, 0, 0], flap]);
        let hung = steel(&mesh).source(Everywhere, GRAVITY);
        for order in [1, 2] {
            let built = hung.clone().order(order).fixed("base", [0.0; 3]).build();
            assert!(matches!(built, Err(Error::Mechanism(_))));
            assert_says(built, "region \"cube 1\" around (1.5,");
        }
        // In free fall nothing loads the joint.
        assert!(hung.build().unwrap().solve().unwrap().values().iter().all(|&u| u == 0.0));
    }
    let points = [[0.0, 0.0], [2.0, 0.0], [1.0, 1.0], [3.0, 1.0], [2.0, 2.0]];
    let pinned = Mesh::from_arrays(&points, &[[0, 1, 2], [2, 3, 4]])
        .boundary("base", [[0, 1]])
        .build()
        .unwrap();
    assert_says(
        steel(&pinned).fixed("base", [0.0; 2]).source(Everywhere, [0.0, -1.0]).build(),
        "turns it freely",
    );
}

#[test]
fn a_mechanism_that_no_load_turns_is_solved_with_a_warning() {
    let mesh = cubes(&[[0, 0, 0], [1, 0, 1]]);
    let mut solver =
        steel(&mesh).fixed("base", [0.0; 3]).source("cube 0", GRAVITY).build().unwrap();
    assert!(
        matches!(solver.warnings(), [only] if only.contains("cube 1") && only.contains("turn freely"))
    );
    // A weak spring picks the motion with the least mass, which is the same one.
    let sprung =
        steel(&mesh).fixed("base", [0.0; 3]).source("cube 0", GRAVITY).reaction(Everywhere, 1.0);
    let [free, held] =
        [&mut solver, &mut sprung.build().unwrap()].map(|solver| solver.solve().unwrap());
    assert_near(free.energy(), held.energy(), 1e-8);
    assert_near(
        free.at([2.0, 0.5, 2.0]).unwrap().vector[0],
        held.at([2.0, 0.5, 2.0]).unwrap().vector[0],
        1e-5,
    );
    let (ones, mut x) = (vec![1.0; solver.rhs().len()], solver.rhs().to_vec());
    let turning: Vec<_> =
        solver.points().iter().zip(ones).map(|(p, one)| one * p[0] * p[0]).collect();
    assert_says(solver.solve_into(&turning, &mut x), "cube 1");
}

/// Neither flap is held alone, but hinges that are not in one plane make an arch.
#[test]
fn joints_that_hold_each_other_are_no_mechanism() {
    let arch = cubes(&[[0, 0, 0], [1, 0, 1], [2, 0, 2], [3, 0, 2], [4, 0, 1], [4, 0, 0]]);
    let mut solver =
        steel(&arch).fixed("base", [0.0; 3]).source(Everywhere, GRAVITY).build().unwrap();
    assert!(!solver.warnings().iter().any(|warning| warning.contains("joined")));
    assert!((-1e-3..0.0).contains(&solver.solve().unwrap().at([2.5, 0.5, 2.5]).unwrap().vector[2]));
}

#[test]
fn a_weak_spring_carries_the_whole_load() {
    let mesh = Mesh::cube(2).unwrap();
    for r in [1e-9, 1.0, 1e6] {
        let mut solver =
            steel(&mesh).reaction(Everywhere, r).source(Everywhere, GRAVITY).build().unwrap();
        assert!(solver.warnings().is_empty());
        assert_near(
            solver.solve().unwrap().at([0.3, 0.4, 0.5]).unwrap().vector[2],
            -77e3 / r,
            1e-10,
        );
        for backend in BACKENDS {
            let cooled = Diffusion::on(&mesh).source(Everywhere, 6.0).robin(Everywhere, 1e-12 * r);
            let solution = cooled.backend(backend).refine(2).build().unwrap().solve().unwrap();
            assert_near(solution.at([0.0; 3]).unwrap().value, 1e12 / r, 1e-6);
        }
    }
}

#[test]
fn a_vessel_in_balance_is_not_told_otherwise() {
    let ball = Mesh::ball(2).unwrap();
    let pressure = |p: Point| p.map(|x| -1e6 * x / p.iter().map(|x| x * x).sum::<f64>().sqrt());
    assert_eq!(steel(&ball).traction(Everywhere, pressure).build().unwrap().warnings(), [""; 0]);
    // The third component is all rounding.
    let squeezed = |[x, y, z]: Point| [-x, -y, (z + 0.1) - 0.1 - z + 1e-17];
    assert_eq!(steel(&ball).traction(Everywhere, squeezed).build().unwrap().warnings(), [""; 0]);
    let pushed =
        steel(&ball).traction(Everywhere, move |p: Point| [pressure(p)[0] + 2e5, 0.0, 0.0]);
    assert!(pushed.build().unwrap().warnings()[0].contains("do not balance"));
}

/// −u″ with no flux at the ends, times a diagonal on the right: no row or column sums to zero.
#[test]
fn a_matrix_may_be_singular_without_zero_row_sums() {
    for (n, is_symmetric) in [(50, true), (50, false), (1500, true), (1500, false)] {
        let right = |i: usize| 2.0 + (i as f64).sin();
        let left = |i: usize| if is_symmetric { right(i) } else { 1.5 + (i as f64).cos() };
        let pairs = (1..n).flat_map(|i| [(i, i - 1), (i - 1, i)]);
        let entries =
            pairs.flat_map(|(i, j)| [(i, i, left(i) * right(i)), (i, j, -left(i) * right(j))]);
        let matrix = Csr::from_triplets(n, n, entries).unwrap();
        let wanted: Vec<_> = (0..n).map(|i| (i as f64 / 9.0).cos() / right(i)).collect();
        let (mut b, mut x) = (product(&matrix, &wanted), vec![0.0; n]);
        let mut solver = MatrixSolver::new(matrix).unwrap();
        solver.solve_into(&b, &mut x).unwrap();
        let along = |i: usize| (x[i] - wanted[i]) * right(i);
        assert!(solver.is_singular() && (0..n).all(|i| (along(i) - along(0)).abs() < 1e-5), "{n}");
        b[3] += 1.0;
        let outcome = solver.solve_into(&b, &mut vec![0.0; n]);
        assert!(
            matches!(outcome, Err(Error::NotConverged { failure: Failure::Singular, .. })),
            "{outcome:?}"
        );
    }
}

/// A square ring around the hole [1, 2]².
fn ring() -> Mesh {
    cubes(&[[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]].map(|[x, y]| [x, y, 0]))
}

/// The gradient of the angle around the hole.
fn swirl([x, y, _]: Point) -> [f64; 3] {
    [1.5 - y, x - 1.5, 0.0].map(|part| part / ((x - 1.5).powi(2) + (y - 1.5).powi(2)))
}

#[test]
fn a_current_around_a_handle_is_projected_or_held_by_the_least_mass() {
    let mesh = ring();
    for backend in BACKENDS {
        let problem = CurlCurl::on(&mesh).source(Everywhere, swirl).backend(backend).refine(2);
        let mut massless = problem.clone().build().unwrap();
        assert!(massless.warnings()[0].contains("circles a handle"));
        assert!(massless.solve().unwrap().energy() < 1e-2);
        // The source has no curl, so the field is the source over c.
        let [coarse, fine] = [1, 2].map(|refine| {
            let weak = problem.clone().reaction(Everywhere, 1e-14).refine(refine);
            weak.build().unwrap().solve().unwrap().integrate(|at| {
                (0..3).map(|i| (1e-14 * at.vector[i] - swirl(at.point)[i]).powi(2)).sum()
            })
        });
        assert!(coarse > 3.0 * fine, "the squared error goes from {coarse} to {fine}");
    }
}

/// Two dielectrics in series between plates share the voltage inversely to their permittivities.
#[test]
fn gauss_law_holds_at_any_low_frequency() {
    let mesh = cubes(&[[0, 0, 0], [0, 0, 1]]);
    let exact = |p: Point| [0.0, 0.0, if p[2] < 1.0 { 0.8 } else { 0.2 }];
    for (frequency, backend) in [1e-3, 50.0, 1e4].into_iter().zip(BACKENDS.into_iter().cycle()) {
        let stack =
            Maxwell::on(&mesh, frequency).permittivity("cube 1", 4.0).fixed(Everywhere, exact);
        let mut solver = stack.backend(backend).refine(2).build().unwrap();
        let solution = solver.solve().unwrap();
        assert_eq!(solver.warnings(), [""; 0]);
        for point in [[0.4, 0.55, 0.7], [0.6, 0.45, 1.2]] {
            let found = solution.at(point).unwrap().vector;
            assert!((0..3).all(|i| (found[i] - exact(point)[i]).norm() < 1e-6), "{found:?}");
        }
    }
}

#[test]
fn a_leaking_coil_is_projected_but_a_current_that_ends_leaves_charges() {
    let mesh = Mesh::cube(4).unwrap();
    // The circles of current graze the facets of the cells that they are confined to.
    let coil = |[x, y, z]: Point| {
        let is_inside = [x, y, z].iter().all(|t| (t - 0.5).abs() < 0.25);
        let [across, along] = [x, y].map(|t| (TAU * (t - 0.5)).cos() + 0.05);
        [-across * (TAU * (y - 0.5)).sin(), along * (TAU * (x - 0.5)).sin(), 0.0]
            .map(|j| j * f64::from(is_inside))
    };
    let air = Maxwell::on(&mesh, 50.0).fixed(Everywhere, [0.0; 3]).refine(1);
    let [mut leaking, mut static_limit] = [1.0, 0.0].map(|epsilon| {
        air.clone().permittivity(Everywhere, epsilon).current(Everywhere, coil).build().unwrap()
    });
    assert!(leaking.warnings()[0].contains("leak current"), "{:?}", leaking.warnings());
    assert_near(
        leaking.solve().unwrap().energy().re,
        static_limit.solve().unwrap().energy().re,
        1e-7,
    );

    // Between magnetic walls the displacement current returns all of it: J = iωε₀E.
    let mut open =
        Maxwell::on(&mesh, 50.0).current(Everywhere, [1.0, 0.0, 0.0]).refine(1).build().unwrap();
    let field = open.solve().unwrap().at([0.3, 0.4, 0.6]).unwrap().vector[0];
    assert!((field * Complex64::I * TAU * 50.0 * 8.854_187_818_8e-12 - 1.0).norm() < 1e-8);
}
