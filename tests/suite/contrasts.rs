//! Totals and stresses where a small error in the values would spoil them: beside stiff parts and
//! penalties, and in cells whose Jacobian nearly vanishes.

use vcycle::{Diffusion, Elasticity, Everywhere, Geometry, Mesh, Point};

use crate::common::{BACKENDS, assert_close, assert_near, named};
use crate::msh::{Block, Encoding, Msh};

/// The unit square, cut at x = 0.5 into `stiff` and `soft`, with the `middle` between them.
fn halves() -> Mesh {
    let square = Mesh::square(4).unwrap();
    let points = square.points();
    let cells: Vec<_> = square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)).collect();
    let is_left = |cell: &usize| cells[*cell].iter().all(|&vertex| points[vertex][0] <= 0.5);
    let edges = (0..cells.len())
        .filter(is_left)
        .flat_map(|cell| [[0, 1], [1, 2], [0, 2]].map(|ends| ends.map(|k| cells[cell][k])));
    Mesh::from_arrays(points, &cells)
        .region("stiff", (0..cells.len()).filter(is_left))
        .region("soft", (0..cells.len()).filter(|cell| !is_left(cell)))
        .boundary("middle", edges.filter(|ends| ends.iter().all(|&end| points[end][0] == 0.5)))
        .boundary_where("left", |[x, _, _]| x == 0.0)
        .boundary_where("right", |[x, _, _]| x == 1.0)
        .boundary_where("bottom", |[_, y, _]| y == 0.0)
        .build()
        .unwrap()
}

#[test]
fn an_electrode_carries_its_current_at_any_contrast() {
    let mesh = halves();
    for backend in BACKENDS {
        for contrast in [1e4, 6e7, 1e12, 1e20] {
            let cell = Diffusion::on(&mesh)
                .coefficient("stiff", contrast)
                .fixed("left", 1.1)
                .fixed("right", 0.1);
            let solution = cell.refine(3).backend(backend).build().unwrap().solve().unwrap();
            let current = 2.0 / (1.0 + 1.0 / contrast);
            assert_near(solution.flux("left").unwrap(), -current, 1e-5);
            assert_near(solution.flux("right").unwrap(), current, 1e-5);
            assert_near(named(&solution.probe([0.2, 0.3, 0.0]).unwrap(), "flux")[0], current, 1e-4);
            assert_eq!(solution.report().force_residual(), None);
        }
    }
}

#[test]
fn so_does_an_electrode_in_time() {
    let mesh = halves();
    let cell = Diffusion::on(&mesh).coefficient("stiff", 1e12).capacity(Everywhere, 1e-3);
    let mut run = cell.fixed("left", 1.0).fixed("right", 0.0).refine(3).in_time(1.0).unwrap();
    for _ in 0..8 {
        run.advance().unwrap();
    }
    assert_near(run.solution().unwrap().flux("left").unwrap(), -2.0, 1e-5);
}

#[test]
fn a_total_that_the_iterations_cannot_reach_is_reported() {
    let mesh = halves();
    let cell = || {
        Diffusion::on(&mesh)
            .coefficient("stiff", 1e9)
            .fixed("left", 1.0)
            .fixed("right", 0.0)
            .refine(3)
    };
    let whole = cell().build().unwrap().solve().unwrap().report();
    assert!(whole.refinement_steps > 0);
    let limits = 1..whole.iterations;
    let first = limits
        .into_iter()
        .find_map(|limit| cell().max_iterations(limit).build().unwrap().solve().ok())
        .unwrap();
    assert!(first.report().force_residual().unwrap() > 1e-3, "{:?}", first.report());
}

#[test]
fn a_stiff_part_that_turns_has_its_force_and_its_stress() {
    let mesh = halves();
    // The soft half is sheared by 0.01, and both turn by 0.3.
    let (turn, shear) = (0.3, 0.01);
    for backend in BACKENDS {
        let stress = shear / 2.0;
        let solid = Elasticity::on(&mesh)
            .young("stiff", 1e9)
            .young("soft", 1.0)
            .poisson_ratio(Everywhere, 0.0);
        let solid = solid.fixed("left", move |[_, y, _]: Point| [-turn * y, 0.0, 0.0]);
        let solid =
            solid.fixed("right", move |[_, y, _]: Point| [-turn * y, turn + shear / 2.0, 0.0]);
        let solid = solid
            .traction(Everywhere, move |[_, y, _]: Point| [stress * (2.0 * y - 1.0), 0.0, 0.0]);
        let solution = solid.order(2).refine(2).backend(backend).build().unwrap().solve().unwrap();
        assert_close(&solution.reaction("left").unwrap(), &[0.0, -stress, 0.0], 1e-5 * stress);
        let peak = named(&solution.region("stiff").unwrap(), "max_von_mises")[0];
        assert_near(peak, 3f64.sqrt() * stress, 1e-2);
    }
}

#[test]
fn steel_that_expands_in_a_gel_has_only_the_stress_of_the_gel() {
    let mesh = halves();
    let solid = Elasticity::on(&mesh)
        .young("stiff", 2e11)
        .young("soft", 1e3)
        .poisson_ratio(Everywhere, 0.0);
    let solid = solid.plane_stress().expansion("stiff", 1e-5).temperature("stiff", 100.0);
    let solid = solid
        .fixed_along("left", 0, 0.0)
        .fixed_along("right", 0, 0.0)
        .fixed_along("bottom", 1, 0.0);
    let solution = solid.order(2).refine(3).build().unwrap().solve().unwrap();
    let [left, right] = ["left", "right"].map(|side| solution.reaction(side).unwrap()[0]);
    assert_near(left, -right, 1e-5);
    // The gel is shortened by a thousandth, and sheared a little by the steel's growth along y.
    assert_near(left, 1.0, 0.2);
}

#[test]
fn penalties_have_the_totals_of_fixed_values() {
    let mesh = halves();
    let exact = |[x, y, _]: Point| 300.0 + 2.0 * x + y;
    for backend in BACKENDS {
        for h in [1e9, 1e20] {
            let wall = Diffusion::on(&mesh)
                .robin(Everywhere, h)
                .flux(Everywhere, move |at: Point| h * exact(at));
            let solution = wall
                .fixed("right", exact)
                .refine(2)
                .backend(backend)
                .build()
                .unwrap()
                .solve()
                .unwrap();
            let totals = ["left", "right", "bottom"].map(|side| solution.flux(side).unwrap());
            assert_close(&totals, &[2.0, -2.0, 1.0], 1e-5);
        }
    }
}

#[test]
fn a_stiff_part_under_a_robin_condition_has_its_flux() {
    let mesh = halves();
    let wall =
        Diffusion::on(&mesh).coefficient("stiff", 1e15).robin("left", 3e16).flux("left", 3.3e16);
    let solution = wall.fixed("right", 0.1).refine(2).build().unwrap().solve().unwrap();
    assert_close(named(&solution.probe([0.05, 0.3, 0.0]).unwrap(), "flux"), &[2.0, 0.0, 0.0], 1e-4);
}

#[test]
fn an_inner_support_shares_its_nodes_by_the_gradients_on_both_sides() {
    let mesh = halves();
    let exact = |[x, y, _]: Point| 3.0 * (x - 0.5).abs() + y;
    let sheet = Diffusion::on(&mesh).fixed(Everywhere, exact).fixed("middle", exact);
    let solution = sheet.refine(1).build().unwrap().solve().unwrap();
    let totals = ["middle", "left", "bottom"].map(|side| solution.flux(side).unwrap());
    assert_close(&totals, &[6.0, -3.0, 1.0], 1e-6);
}

#[test]
fn a_load_along_a_guide_is_part_of_its_total() {
    let mesh = halves();
    let solid = Elasticity::on(&mesh)
        .young(Everywhere, 1.0)
        .poisson_ratio(Everywhere, 0.3)
        .fixed("left", [0.0; 3]);
    let solution = solid
        .sliding("bottom")
        .traction("bottom", [2.0, 5.0, 0.0])
        .order(2)
        .build()
        .unwrap()
        .solve()
        .unwrap();
    let [left, bottom] = ["left", "bottom"].map(|side| solution.reaction(side).unwrap());
    assert_close(&[left[0], bottom[0]], &[-2.0, 2.0], 1e-6);
}

/// The unit square in two quadratic triangles. The Jacobian at the origin is `1 - 4 * shift` along the bottom.
fn pinched(shift: f64) -> Mesh {
    let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
    let middles = [[0.5 - shift, 0.0], [0.5, 0.5], [0.0, 0.5], [1.0, 0.5], [0.5, 1.0]];
    let mut file = Msh::square(2, Encoding::Text);
    file.points = corners.iter().chain(&middles).map(|&[x, y]| [x, y, 0.0]).collect();
    let elements = vec![vec![0, 1, 3, 4, 5, 6], vec![1, 2, 3, 7, 8, 5]];
    file.blocks = vec![Block { dim: 2, kind: 9, groups: vec![1], elements }];
    file.names.truncate(1);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.msh"), file.bytes()).unwrap();
    Mesh::read(folder.path().join("a.msh")).unwrap().with_geometry(Geometry::Curved).unwrap()
}

#[test]
fn a_vanishing_jacobian_makes_no_peak_of_stress() {
    let mesh = pinched(0.2499);
    // The determinant runs from 1 − 4s to 1 + 4s along the bottom.
    assert_near(mesh.jacobian_ratios()[0], 0.0004 / 1.9996, 1e-9);
    assert_eq!(mesh.jacobian_ratios()[1], 1.0);
    for (backend, refine) in [(BACKENDS[1], 0), (BACKENDS[1], 2), (BACKENDS[0], 2)] {
        // The strain along x is 1 + x, and there is no other.
        let solid = Elasticity::on(&mesh).young(Everywhere, 1.0).poisson_ratio(Everywhere, 0.0);
        let solid = solid
            .source(Everywhere, [-1.0, 0.0, 0.0])
            .fixed(Everywhere, |[x, _, _]: Point| [x + x * x / 2.0, 0.0, 0.0]);
        let solution =
            solid.order(2).refine(refine).backend(backend).build().unwrap().solve().unwrap();
        assert_near(named(&solution.region(Everywhere).unwrap(), "max_von_mises")[0], 2.0, 0.05);
        let at_corner = solution.stress_at([0.0; 3]).unwrap()[0];
        assert_near(at_corner, 1.0, if refine == 0 { 0.4 } else { 0.05 });
    }
}
