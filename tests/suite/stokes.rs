//! Creeping flow: orders of convergence, closed forms, and iterations across the parameters.

mod accuracy;
mod surfaces;

use std::f64::consts::PI;

use vcycle::{Curve, Datum, Everywhere, Geometry, Mesh, Point, Problem, Solution, Stokes};

use crate::common::{BACKENDS, assert_close, assert_near, assert_says, named};

fn solved(problem: Problem<Stokes>) -> Solution {
    problem.build().unwrap().solve().unwrap()
}

/// A box of this `size`, with so many cells along each axis, whose points a `map` then moves. Its sides are `x0`, `x1`
/// and so on, and `middle` halves it across x. If it `is_layered`, its halves along the last axis are `lower` and `upper`.
fn block<const D: usize>(
    size: [f64; D],
    counts: [usize; D],
    is_layered: bool,
    map: impl Fn([f64; D]) -> [f64; D],
) -> Mesh {
    let strides: [usize; D] = std::array::from_fn(|a| counts[..a].iter().map(|n| n + 1).product());
    let site = |vertex: usize, a: usize| vertex / strides[a] % (counts[a] + 1);
    let vertices = 0..strides[D - 1] * (counts[D - 1] + 1);
    let place =
        |vertex| std::array::from_fn(|a| size[a] * site(vertex, a) as f64 / counts[a] as f64);
    let in_space = |point: [f64; D]| [0, 1, 2].map(|a| point.get(a).copied().unwrap_or(0.0));
    let points = Vec::from_iter(vertices.clone().map(place).map(map).map(in_space));
    let orders: &[&[usize]] = match D {
        2 => &[&[0, 1], &[1, 0]],
        _ => &[&[0, 1, 2], &[0, 2, 1], &[1, 0, 2], &[1, 2, 0], &[2, 0, 1], &[2, 1, 0]],
    };
    let mut cells = Vec::<Vec<usize>>::new();
    for low in vertices.filter(|&vertex| (0..D).all(|a| site(vertex, a) < counts[a])) {
        // The diagonals run towards the centre, so that each cell has a vertex inside.
        let is_far = |a: usize| 2 * site(low, a) >= counts[a];
        let start = low + (0..D).filter(|&a| is_far(a)).map(|a| strides[a]).sum::<usize>();
        for order in orders {
            let mut cell = vec![start];
            for (k, &a) in order.iter().enumerate() {
                cell.push(if is_far(a) { cell[k] - strides[a] } else { cell[k] + strides[a] });
            }
            cells.push(cell);
        }
    }
    let mut mesh = match D {
        2 => Mesh::from_arrays(&points, &Vec::from_iter(cells.iter().map(|c| [c[0], c[1], c[2]]))),
        _ => Mesh::from_arrays(
            &points,
            &Vec::from_iter(cells.iter().map(|c| [c[0], c[1], c[2], c[3]])),
        ),
    };
    let sides = (0..2 * D)
        .map(|k| (format!("{}{}", ["x", "y", "z"][k / 2], k % 2), k / 2, k % 2 * counts[k / 2]));
    for (name, a, at) in sides.chain([("middle".into(), 0, counts[0] / 2)]) {
        let on_plane = |cell: &Vec<usize>| {
            let mut own = Vec::from_iter(cell.iter().copied().filter(|&v| site(v, a) == at));
            own.sort_unstable();
            <[usize; D]>::try_from(own).ok()
        };
        mesh = mesh.boundary(
            &name,
            std::collections::BTreeSet::from_iter(cells.iter().filter_map(on_plane)),
        );
    }
    if is_layered {
        let is_low =
            |cell: &usize| cells[*cell].iter().all(|&v| 2 * site(v, D - 1) <= counts[D - 1]);
        let (lower, upper): (Vec<_>, Vec<_>) = (0..cells.len()).partition(is_low);
        mesh = mesh.region("lower", lower).region("upper", upper);
    }
    mesh.build().unwrap()
}

fn of_region(found: &Solution, region: impl Into<vcycle::Selector>, name: &str) -> f64 {
    named(&found.region(region).unwrap(), name)[0]
}

/// A velocity with no divergence and −Δu = 2u, and a pressure of zero mean on the unit square and cube.
fn exact([x, y, z]: Point, dim: usize) -> ([f64; 3], f64) {
    let third = if dim == 3 { (x - y).sin() } else { 0.0 };
    ([x.sin() * y.cos(), -x.cos() * y.sin(), third], (PI * x).cos() * (1.0 + y + z))
}

#[test]
fn the_velocity_converges_at_order_three_and_the_pressure_at_two() {
    for (mesh, first) in [(Mesh::square(2).unwrap(), 2), (Mesh::cube(2).unwrap(), 1)] {
        let dim = mesh.dim();
        let source = move |point @ [x, y, z]: Point| {
            let slope = [
                -PI * (PI * x).sin() * (1.0 + y + z),
                (PI * x).cos(),
                (PI * x).cos() * (dim - 2) as f64,
            ];
            [0, 1, 2].map(|k| 2.0 * exact(point, dim).0[k] + slope[k])
        };
        let errors = |refine: usize| {
            let problem = Stokes::on(&mesh)
                .viscosity(Everywhere, 1.0)
                .source(Everywhere, source)
                .refine(refine);
            let found = solved(
                problem.fixed(Everywhere, move |point: Point| exact(point, dim).0).tolerance(1e-10),
            );
            let velocity = found.integrate(|at| {
                (0..3).map(|k| (at.vector[k] - exact(at.point, dim).0[k]).powi(2)).sum()
            });
            [velocity, found.integrate(|at| (at.value - exact(at.point, dim).1).powi(2))]
                .map(f64::sqrt)
        };
        let (coarse, fine) = (errors(first), errors(first + 1));
        let orders = [0, 1].map(|k| (coarse[k] / fine[k]).log2());
        assert!(orders[0] > 2.9 && orders[1] > 1.9, "{dim}D: {orders:?}");
    }
}

/// In SI units: water in a channel 0.1 mm wide. The elements hold this flow exactly.
#[test]
fn half_of_a_poiseuille_flow_has_its_pressure_drop_and_its_drag() {
    let (unit, size, mu, peak) = (Mesh::square(3).unwrap(), 1e-4, 1e-3, 0.02);
    let points = Vec::from_iter(unit.points().iter().map(|p| p.map(|x| x * size)));
    let cells = Vec::from_iter(unit.cells().map(|c| [0, 1, 2].map(|k| c[k] as usize)));
    let sides = [("in", 0, 0.0), ("out", 0, size), ("axis", 1, 0.0), ("wall", 1, size)];
    let side = |mesh: vcycle::MeshBuilder<'static>, (name, k, at): (_, usize, f64)| {
        mesh.boundary_where(name, move |p| (p[k] - at).abs() < 1e-12)
    };
    let mesh = sides.into_iter().fold(Mesh::from_arrays(&points, &cells), side).build().unwrap();
    for backend in BACKENDS {
        let channel = Stokes::on(&mesh)
            .viscosity(Everywhere, mu)
            .fixed("wall", [0.0; 2])
            .sliding("axis")
            .fixed_along("out", 1, 0.0);
        let found = solved(
            channel
                .fixed("in", move |[_, y, _]: Point| [peak * (1.0 - (y / size).powi(2)), 0.0])
                .backend(backend)
                .refine(2),
        );
        let drop = 2.0 * mu * peak / size;
        assert_near(
            named(&found.probe([0.25 * size, 0.3 * size, 0.0]).unwrap(), "pressure")[0],
            0.75 * drop,
            1e-6,
        );
        assert_near(named(&found.region(Everywhere).unwrap(), "pressure")[0], drop / 2.0, 1e-6);
        assert_close(
            &found.reaction("wall").unwrap(),
            &[-drop * size, -drop * size / 2.0, 0.0],
            1e-5,
        );
    }
}

/// A drop of radius about 1/4 in the unit square: a circle that the `stretch` makes an ellipse.
fn drop_in_box(stretch: f64) -> Mesh {
    let square = Mesh::square(8).unwrap();
    let ring = |p: &Point| (p[0] - 0.5).abs().max((p[1] - 0.5).abs());
    let round = |p: &Point| {
        let [x, y] = [p[0] - 0.5, p[1] - 0.5];
        let (share, scale) = ((2.0 - 4.0 * ring(p)).min(1.0), ring(p) / x.hypot(y).max(1e-9));
        [
            0.5 + x * (1.0 + share * (scale * stretch - 1.0)),
            0.5 + y * (1.0 + share * (scale / stretch - 1.0)),
        ]
    };
    let points = Vec::from_iter(square.points().iter().map(round));
    // The diagonals run towards the centre, so that no cell has two sides on the circle.
    let index = |i: usize, j: usize| {
        square.points().iter().position(|p| p[..2] == [i as f64 / 8.0, j as f64 / 8.0]).unwrap()
    };
    let mut cells = Vec::new();
    for (i, j) in (0..64).map(|k| (k % 8, k / 8)) {
        let [a, b, c, d] = [index(i, j), index(i + 1, j), index(i + 1, j + 1), index(i, j + 1)];
        cells.extend(if (i < 4) == (j < 4) {
            [[a, b, c], [a, c, d]]
        } else {
            [[a, b, d], [b, c, d]]
        });
    }
    let is_inside =
        |cell: &usize| cells[*cell].iter().all(|&vertex| ring(&square.points()[vertex]) < 0.26);
    let (inside, outside): (Vec<_>, Vec<_>) = (0..cells.len()).partition(is_inside);
    let rim = inside
        .iter()
        .flat_map(|&cell| [0, 1, 2].map(|k| [cells[cell][k], cells[cell][(k + 1) % 3]]));
    let rim = Vec::from_iter(
        rim.filter(|edge| edge.iter().all(|&vertex| ring(&square.points()[vertex]) == 0.25)),
    );
    let mesh = Mesh::from_arrays(&points, &cells).region("drop", inside).region("ambient", outside);
    mesh.boundary("interface", rim).boundary_where("walls", |_| true).build().unwrap()
}

fn round_drop() -> Mesh {
    drop_in_box(1.0)
        .curved("interface", Curve::circle([0.5, 0.5, 0.0], 0.25))
        .unwrap()
        .with_geometry(Geometry::Curved)
        .unwrap()
}

fn two_fluids(mesh: &Mesh, [viscosity, density]: [f64; 2], tension: f64) -> Problem<'_, Stokes> {
    let fluids = Stokes::on(mesh)
        .viscosity("ambient", 1.0)
        .density("ambient", 1.0)
        .viscosity("drop", viscosity)
        .density("drop", density);
    fluids.fixed("walls", [0.0; 2]).surface_tension("interface", tension)
}

#[test]
fn the_pressure_jumps_by_laplaces_law() {
    let mesh = round_drop();
    for backend in BACKENDS {
        let found = solved(two_fluids(&mesh, [10.0, 1.0], 2.0).backend(backend).refine(2));
        let [inside, outside] =
            ["drop", "ambient"].map(|name| named(&found.region(name).unwrap(), "pressure")[0]);
        assert_close(&[inside, outside], &[8.0 * (1.0 - PI / 16.0), -PI / 2.0], 1e-5);
        assert!(named(&found.region(Everywhere).unwrap(), "max")[0] < 1e-4);
    }
    assert!(
        two_fluids(&drop_in_box(1.0), [1.0; 2], 1.0).build().unwrap().warnings()[0]
            .contains("spurious currents")
    );
}

#[test]
fn iterations_level_off_for_any_step_tension_and_contrast() {
    let mesh = round_drop();
    let count = |step: f64, tension: f64, ratios: [f64; 2], refine: usize| {
        let stirred = two_fluids(&mesh, ratios, tension)
            .source(Everywhere, |[x, y, _]: Point| [0.01 * y * y, 0.02 * x]);
        stirred.refine(refine).in_time(step).unwrap().advance().unwrap().iterations
    };
    let mut all = Vec::new();
    for (step, tension) in [1e-4, 1e-2, 1.0]
        .into_iter()
        .flat_map(|step| [0.0, 1.0, 100.0].map(|tension| (step, tension)))
    {
        for ratios in [[1.0, 1.0], [1e3, 1e3], [1e-3, 1e-3], [1e3, 1e-3], [1e-3, 1e3]] {
            all.push((count(step, tension, ratios, 2), step, tension, ratios));
        }
    }
    let &(most, step, tension, ratios) = all.iter().max_by_key(|case| case.0).unwrap();
    let finer = [3, 4].map(|refine| count(step, tension, ratios, refine));
    assert!(most < 150 && finer[1] < 150 && finer[1] <= finer[0] + 12, "{finer:?} {all:?}");
}

/// The explicit limit is about μh/α = 3e-4 here.
#[test]
fn a_drop_rounds_off_in_steps_far_above_the_capillary_limit() {
    let mesh = drop_in_box(1.15);
    let mut flow = two_fluids(&mesh, [2.0, 2.0], 100.0).refine(2).in_time(0.1).unwrap();
    let mut lengths = Vec::new();
    for _ in 0..12 {
        lengths.push(named(&flow.solution().boundary("interface").unwrap(), "measure")[0]);
        flow.advance().unwrap();
    }
    assert!(lengths.windows(2).all(|pair| pair[1] < pair[0] * (1.0 + 1e-6)), "{lengths:?}");
    let area = named(&flow.solution().region("drop").unwrap(), "measure")[0];
    assert_near(lengths[11], (4.0 * PI * area).sqrt(), 1e-3);
    assert_near(area, mesh.groups()[0].measure, 3e-2);
}

/// Between walls that slide, u = t² solves ρ u' = 2ρt, and backward Euler gives t (t + τ).
#[test]
fn a_force_that_grows_in_time_accelerates_a_plug() {
    let mesh = Mesh::square(2).unwrap();
    let plug = Stokes::on(&mesh)
        .viscosity(Everywhere, 1.0)
        .density(Everywhere, 3.0)
        .sliding("top")
        .sliding("bottom");
    let mut flow = plug
        .source(Everywhere, Datum::vector_in_time(|_, t| [6.0 * t, 0.0, 0.0]))
        .refine(1)
        .in_time(0.25)
        .unwrap();
    (0..4).for_each(|_| _ = flow.advance().unwrap());
    assert_close(&flow.solution().at([0.3, 0.6, 0.0]).unwrap().vector, &[1.25, 0.0, 0.0], 1e-6);
}

#[test]
fn bad_flows_are_refused_and_a_tangle_keeps_the_last_step() {
    let (mesh, drop) = (Mesh::square(3).unwrap(), round_drop());
    let vessel = || Stokes::on(&mesh).viscosity(Everywhere, 1.0).fixed(Everywhere, [0.0; 2]);
    assert_says(
        vessel().fixed("left", [1.0, 0.0]).build(),
        "value on boundary \"left\" lets in 1.0000e0",
    );
    assert!(
        vessel().fixed("top", [1.0, 0.0]).build().unwrap().solve().is_ok(),
        "a driven cavity balances"
    );
    assert_says(vessel().viscosity("domain", 0.0).build(), "viscosity on region \"domain\"");
    assert_says(vessel().in_time(0.1), "density");
    assert_says(Stokes::on(&mesh).viscosity(Everywhere, 1.0).build(), "rigid body");
    let cell = Mesh::from_arrays(&[[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], &[[0, 1, 2]])
        .vertices("tip", [0])
        .build()
        .unwrap();
    assert_says(
        Stokes::on(&cell).viscosity(Everywhere, 1.0).surface_tension("tip", 1.0).build(),
        "\"tip\"",
    );

    let mut flow =
        two_fluids(&drop, [1.0; 2], 1.0).source("drop", [0.0, 200.0]).in_time(0.05).unwrap();
    let failure = (0..500).map(|_| flow.advance()).find(Result::is_err).unwrap();
    assert_says(failure, &format!("in the step to t = {:.6}", flow.time() + 0.05));
    assert!(flow.time() > 0.0 && flow.solution().at([0.5, 0.8, 0.0]).is_some());
}
