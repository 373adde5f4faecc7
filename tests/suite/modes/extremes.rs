//! Eigenvalues where rounding threatens them: penalties, slender and softly held parts, and large blocks.

use std::f64::consts::{PI, TAU};

use nalgebra::DMatrix;
use vcycle::krylov::Lobpcg;
use vcycle::linalg::Operator;
use vcycle::{Crystal, Diffusion, Elasticity, Everywhere, Maxwell, Mesh, Piezo, Point, Problem};

use super::{modes, sparse, values};
use crate::common::{BACKENDS, assert_near, product};

const LIGHT: f64 = 299_792_458.0;
/// The squares of the roots of cos β cosh β = ∓1, for a cantilever and for a free beam.
const CANTILEVER: [f64; 2] = [3.516_015_268, 22.034_491_56];
const FREE_BEAM: f64 = 22.373_285_45;

/// A row of `count` cells along x, of length 1, with the boundary `root` at x = 0.
fn strip(count: usize, thickness: f64) -> Mesh {
    let point = |k: usize| [(k / 2) as f64 / count as f64, (k % 2) as f64 * thickness];
    let points: Vec<_> = (0..2 * count + 2).map(point).collect();
    let cells: Vec<_> = (0..2 * count).map(|k| [k, k + 1, k + 2]).collect();
    Mesh::from_arrays(&points, &cells).boundary_where("root", |p| p[0] == 0.0).build().unwrap()
}

/// A box with these sides, and the boundaries `root` at x = 0 and `plates` across z.
fn block(divisions: usize, sides: [f64; 3]) -> Mesh {
    let cube = Mesh::cube(divisions).unwrap();
    let points: Vec<_> = cube.points().iter().map(|p| [0, 1, 2].map(|k| p[k] * sides[k])).collect();
    let cells: Vec<_> = cube.cells().map(|cell| [0, 1, 2, 3].map(|k| cell[k] as usize)).collect();
    Mesh::from_arrays(&points, &cells)
        .boundary_where("root", |p| p[0] == 0.0)
        .boundary_where("plates", |p| p[2] == 0.0 || p[2] == sides[2])
        .build()
        .unwrap()
}

fn solid(mesh: &Mesh, young: f64) -> Problem<'_, Elasticity> {
    let body = Elasticity::on(mesh).young(Everywhere, young).poisson_ratio(Everywhere, 0.0);
    body.density(Everywhere, 1.0)
}

#[test]
fn a_penalty_gives_the_modes_of_fixed_values() {
    let mesh = Mesh::square(4).unwrap();
    for (backend, refine, count) in [(BACKENDS[0], 2, 3), (BACKENDS[1], 2, 3), (BACKENDS[1], 0, 9)]
    {
        let drum = Diffusion::on(&mesh).refine(refine).backend(backend);
        let wanted = modes(&drum.clone().fixed(Everywhere, 0.0), count);
        for penalty in [1e12, 1e20, 1e60] {
            let found = modes(&drum.clone().robin(Everywhere, penalty), count);
            for (found, wanted) in found.iter().zip(&wanted) {
                assert_near(found.eigenvalue, wanted.eigenvalue, 1e-8);
            }
        }
    }
}

#[test]
fn a_slender_strip_bends_as_a_beam() {
    let thickness = 1e-4;
    let mesh = strip(50, thickness);
    for backend in BACKENDS {
        let beam = solid(&mesh, 12.0 / (thickness * thickness)).order(2).refine(1).backend(backend);
        for (mode, wanted) in modes(&beam.clone().fixed("root", [0.0; 2]), 2).iter().zip(CANTILEVER)
        {
            assert_near(TAU * mode.frequency, wanted, 1e-3);
        }
        let free = modes(&beam, 4);
        assert_eq!(values(&free[..3], 1.0), [0.0; 3]);
        assert_near(TAU * free[3].frequency, FREE_BEAM, 1e-3);
    }
}

#[test]
fn an_eigenvalue_that_rounding_disturbs_is_within_its_estimate() {
    let mesh = Mesh::square(2).unwrap();
    let lowest = |contrast: f64| {
        let young = move |[x, _, _]: Point| if x < 0.5 { 1.0 } else { contrast };
        let mount = solid(&mesh, 1.0).young(Everywhere, young).fixed("left", [0.0; 2]);
        mount.order(2).refine(1).modes(3).unwrap().solve().unwrap().remove(0)
    };
    let (rigid, disturbed) = (lowest(1e7), lowest(1e12));
    let report = disturbed.shape.report();
    assert!(report.limited_by_rounding && report.error_estimate.unwrap() < 0.05, "{report:?}");
    assert_near(disturbed.eigenvalue, rigid.eigenvalue, 3.0 * report.error_estimate.unwrap());
}

#[test]
fn a_body_on_springs_has_their_frequency_however_soft_they_are() {
    let mesh = Mesh::square(2).unwrap();
    for backend in BACKENDS {
        let body = solid(&mesh, 1e8).order(2).refine(1).backend(backend);
        let elastic = modes(&body, 4)[3].eigenvalue;
        for spring in [1e3, 1e-6] {
            let found = values(&modes(&body.clone().reaction(Everywhere, spring), 4), 1.0);
            found[..3].iter().for_each(|&value| assert_near(value, spring, 1e-7));
            assert_near(found[3], elastic + spring, 1e-8);
        }
    }
}

#[test]
fn many_loose_parts_need_no_more_memory_than_their_modes() {
    // All their rigid motions, as dense columns, would take 30 GB.
    let parts = 4000;
    let corner = |k: usize| [(2 * (k / 3) + k % 3 % 2) as f64, (k % 3 / 2) as f64];
    let points: Vec<_> = (0..3 * parts).map(corner).collect();
    let cells: Vec<_> = (0..parts).map(|k| [3 * k, 3 * k + 1, 3 * k + 2]).collect();
    let mesh = Mesh::from_arrays(&points, &cells).build().unwrap();
    assert_eq!(values(&modes(&solid(&mesh, 1.0).refine(2), 6), 1.0), [0.0; 6]);
}

#[test]
fn a_thin_piezoelectric_plate_is_stiffer_when_open() {
    let mesh = block(2, [1e-2, 1e-2, 2e-5]);
    let plate = Piezo::on(&mesh).material(Everywhere, Crystal::lithium_niobate());
    let plate = plate.fixed("root", [0.0; 3]).order(2);
    let open = modes(&plate, 2);
    for (shorted, open) in modes(&plate.potential("plates", 0.0), 2).iter().zip(open) {
        assert!((1.0..1.3).contains(&(open.frequency / shorted.frequency)));
        assert!(open.shape.report().iterations < 40);
    }
}

fn dense(operator: &dyn Operator<f64>) -> DMatrix<f64> {
    let n = operator.rows();
    let column = |j| product(operator, &Vec::from_iter((0..n).map(|i| f64::from(i == j))));
    DMatrix::from_vec(n, n, (0..n).flat_map(column).collect())
}

#[test]
fn a_cavity_has_the_modes_of_a_dense_solve_at_any_count() {
    let mesh = block(2, [1.0, 0.8, 0.6]);
    let definite = vcycle::CurlCurl::on(&mesh).reaction(Everywhere, 1.0);
    let solver = definite.fixed(Everywhere, [0.0; 3]).refine(1).build().unwrap();
    let root = dense(&*solver.mass().unwrap()).cholesky().unwrap().l().try_inverse().unwrap();
    let all =
        (&root * dense(&*solver.stiffness().unwrap()) * root.transpose()).symmetric_eigenvalues();
    let mut wanted = Vec::from_iter(all.iter().copied().filter(|&value| value > 1e-6));
    wanted.sort_by(f64::total_cmp);

    let cavity = Maxwell::on(&mesh, 0.0).fixed(Everywhere, [0.0; 3]).refine(1);
    for count in [40, 100, wanted.len()] {
        let found = modes(&cavity, count);
        assert!(found[0].shape.report().iterations <= 25, "{:?}", found[0].shape.report());
        for (found, &wanted) in values(&found, LIGHT * LIGHT).into_iter().zip(&wanted) {
            assert_near(found, wanted, 1e-8);
        }
    }
}

#[test]
fn a_slab_that_only_fine_cells_see_loads_a_line() {
    let mesh = block(1, [1.0, 0.1, 0.1]);
    let (depth, permittivity) = (0.125, 1e4);
    let slab = move |[x, _, _]: Point| if x > 1.0 - depth { permittivity } else { 1.0 };
    let line = Maxwell::on(&mesh, 0.0).permittivity(Everywhere, slab).refine(3);
    let lowest = modes(&line.fixed("root", [0.0; 3]).fixed("plates", [0.0; 3]), 1).remove(0);
    let (k, index) = (TAU * lowest.frequency / LIGHT, f64::sqrt(permittivity));
    assert!(k * index * depth < PI / 2.0);
    assert_near((k * (1.0 - depth)).tan() * index * (k * index * depth).tan(), 1.0, 2e-2);
}

#[test]
fn a_hosts_penalty_rows_hide_no_eigenvalue() {
    let n = 40;
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 if i == 0 || i == n => 1e20,
        0 => 2.0,
        1 => -1.0,
        _ => 0.0,
    };
    let stiffness = DMatrix::from_fn(n + 1, n + 1, entry);
    let jacobi = DMatrix::from_diagonal(&stiffness.diagonal().map(f64::recip));
    let mass = DMatrix::identity(n + 1, n + 1);
    let pairs =
        Lobpcg::new(3).solve(&sparse(&stiffness), &sparse(&mass), &sparse(&jacobi)).unwrap();
    for (pair, k) in pairs.iter().zip(1..) {
        assert_near(pair.value, 2.0 - 2.0 * (f64::from(k) * PI / n as f64).cos(), 1e-8);
    }
}
