//! Held components, sliding, periodic pairs, pressure and thermal strain.

use nalgebra::{Rotation3, Vector3};
use proptest::prelude::*;
use vcycle::{
    Backend, Complex64, Crystal, Diffusion, Elasticity, Everywhere, Geometry, Mesh, MeshBuilder,
    Piezo, Point, Problem, Solution,
};

use crate::common::{BACKENDS, assert_close, assert_near, assert_says, bundled, named, seeded};

const SIDES: [[&str; 2]; 3] = [["x0", "x1"], ["y0", "y1"], ["z0", "z1"]];

/// A unit square or cube under a map, with its sides, the point "origin", and the curve "axis" along x.
fn block(dim: usize, n: usize, map: impl Fn(Point) -> Point) -> MeshBuilder<'static> {
    let unit = if dim == 2 { Mesh::square(n) } else { Mesh::cube(n) }.unwrap();
    let (given, points) =
        (unit.points(), Vec::from_iter(unit.points().iter().map(|&point| map(point))));
    let cells: Vec<Vec<usize>> =
        unit.cells().map(|cell| cell.iter().map(|&v| v as usize).collect()).collect();
    let mut builder = match dim {
        2 => Mesh::from_arrays(&points, &Vec::from_iter(cells.iter().map(|c| [c[0], c[1], c[2]]))),
        _ => Mesh::from_arrays(
            &points,
            &Vec::from_iter(cells.iter().map(|c| [c[0], c[1], c[2], c[3]])),
        ),
    };
    for (axis, end) in (0..dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
        let on_side = |cell: &Vec<usize>| {
            Vec::from_iter(cell.iter().copied().filter(|&v| given[v][axis] == end as f64))
        };
        let facets = cells.iter().map(on_side).filter(|facet| facet.len() == dim);
        builder = match dim {
            2 => builder.boundary(SIDES[axis][end], facets.map(|f| [f[0], f[1]])),
            _ => builder.boundary(SIDES[axis][end], facets.map(|f| [f[0], f[1], f[2]])),
        };
    }
    let mut axis: Vec<_> = (0..given.len()).filter(|&v| given[v][1..] == [0.0; 2]).collect();
    axis.sort_by(|&a, &b| given[a][0].total_cmp(&given[b][0]));
    builder = builder.vertices("origin", [axis[0]]);
    if dim == 3 {
        builder.edges("axis", axis.windows(2).map(|ends| [ends[0], ends[1]]))
    } else {
        builder
    }
}

fn unit(dim: usize, n: usize) -> Mesh {
    block(dim, n, |point| point).build().unwrap()
}

fn steel(mesh: &Mesh) -> Problem<'_, Elasticity> {
    Elasticity::on(mesh).young(Everywhere, 200.0).poisson_ratio(Everywhere, 0.3).tolerance(1e-11)
}

#[track_caller]
fn solve(problem: Problem<Elasticity>) -> Solution {
    problem.build().unwrap().solve().unwrap()
}

fn displacement(solution: &Solution, point: Point) -> [f64; 3] {
    named(&solution.probe(point).unwrap(), "displacement").try_into().unwrap()
}

#[test]
fn a_block_on_rollers_is_in_uniaxial_stress() {
    for (dim, order, backend) in [2, 3]
        .into_iter()
        .flat_map(|d| [1, 2].map(|o| (d, o)))
        .flat_map(|(d, o)| BACKENDS.map(|b| (d, o, b)))
    {
        let mesh = unit(dim, 2);
        let pulled = steel(&mesh).order(order).backend(backend).refine(2).pressure("x1", -4.0);
        let pulled = if dim == 2 { pulled.plane_stress() } else { pulled };
        let held =
            (0..dim).fold(pulled.clone(), |p, axis| p.fixed_along(SIDES[axis][0], axis, 0.0));
        let sliding = (0..dim).fold(pulled, |p, axis| p.sliding(SIDES[axis][0]));
        for solution in [held, sliding].map(solve) {
            let z = (dim - 2) as f64;
            assert_close(
                &displacement(&solution, [1.0, 1.0, z]),
                &[0.02, -0.006, -0.006 * z],
                1e-10,
            );
            assert_close(
                &solution.stress_at([0.3, 0.0, 0.0]).unwrap(),
                &[4.0, 0.0, 0.0, 0.0, 0.0, 0.0],
                1e-7,
            );
            assert_close(&solution.reaction("x0").unwrap(), &[-4.0, 0.0, 0.0], 1e-8);
            assert_close(&solution.reaction("x1").unwrap(), &[4.0, 0.0, 0.0], 1e-8);
            assert_close(&solution.reaction("y0").unwrap(), &[0.0; 3], 1e-8);
        }
    }
}

#[test]
fn a_moved_roller_strains_the_block_and_free_motions_are_left_out() {
    for backend in BACKENDS {
        let mesh = unit(3, 2);
        let problem = steel(&mesh).fixed_along("x0", 0, 0.0).fixed_along("x1", 0, 0.02);
        let mut solver = problem.backend(backend).refine(2).build().unwrap();
        let solution = solver.solve().unwrap();
        assert_close(&displacement(&solution, [0.5, 1.0, 0.0]), &[0.01, -0.003, 0.003], 1e-10);
        assert_close(&solution.reaction("x1").unwrap(), &[4.0, 0.0, 0.0], 1e-8);
        assert!(solver.warnings().is_empty(), "{:?}", solver.warnings());
    }
}

#[test]
fn a_warmed_body_has_stress_only_where_it_is_held() {
    for (dim, backend) in [2, 3].into_iter().flat_map(|dim| BACKENDS.map(|backend| (dim, backend)))
    {
        let mesh = unit(dim, 2);
        let warm = steel(&mesh)
            .expansion(Everywhere, 1e-3)
            .temperature(Everywhere, 5.0)
            .backend(backend)
            .refine(1);
        // A long body cannot grow along its axis, which puts it under E β T there.
        let free = solve(warm.clone().fixed("origin", [0.0; 3]).order(2));
        let along = if dim == 2 { -1.0 } else { 0.0 };
        assert_close(
            &free.stress_at([0.2, 0.7, 0.0]).unwrap(),
            &[0.0, 0.0, along, 0.0, 0.0, 0.0],
            1e-7,
        );
        let caged = solve(warm.clone().sliding(Everywhere));
        assert_close(
            &caged.stress_at([0.2, 0.7, 0.0]).unwrap(),
            &[-2.5, -2.5, -2.5, 0.0, 0.0, 0.0],
            1e-7,
        );
        // A linear temperature bends a free body, and leaves no stress.
        let bent = warm.temperature(Everywhere, |[x, y, _]: Point| x + 2.0 * y).order(2);
        let bent = solve(if dim == 2 { bent.plane_stress() } else { bent });
        assert!(named(&bent.region(Everywhere).unwrap(), "max_von_mises")[0] < 1e-7);
    }
}

#[test]
fn a_hinge_along_a_curve_leaves_one_rotation() {
    for (order, backend) in
        [1, 2].into_iter().flat_map(|order| BACKENDS.map(|backend| (order, backend)))
    {
        let mesh = unit(3, 2);
        let hinged = steel(&mesh).fixed("axis", [0.0; 3]).order(order).backend(backend).refine(2);
        let mut swinging = hinged.clone().traction("y1", [0.0, 0.0, 1.0]).build().unwrap();
        assert!(swinging.solve().unwrap().report().projected);
        assert!(swinging.warnings().iter().any(|warning| warning.contains("the body floats")));

        let propped = solve(hinged.fixed_along("y1", 2, 0.0).source(Everywhere, [0.0, 0.0, -2.0]));
        assert!(!propped.report().projected);
        assert_close(&displacement(&propped, [0.3, 0.0, 0.0]), &[0.0; 3], 1e-12);
        assert_close(&propped.reaction("axis").unwrap(), &[0.0, 0.0, 1.0], 1e-7);
        assert_close(&propped.reaction("y1").unwrap(), &[0.0, 0.0, 1.0], 1e-7);
    }
}

#[test]
fn groups_of_points_and_curves_survive_refinement_and_a_file() {
    let (mesh, file) = (
        unit(3, 1).refined(1).unwrap().bisected(&[0, 5, 9]).unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );
    mesh.write_gmsh(file.path()).unwrap();
    let mesh = Mesh::read_gmsh(file.path()).unwrap();
    assert!(mesh.warnings().is_empty(), "{:?}", mesh.warnings());
    let wire = Diffusion::on(&mesh).fixed("axis", 3.0).fixed("origin", 3.0).source(Everywhere, 1.0);
    let solution = wire.clone().refine(1).build().unwrap().solve().unwrap();
    for x in [0.0, 0.1, 0.62, 1.0] {
        assert_near(solution.at([x, 0.0, 0.0]).unwrap().value, 3.0, 1e-12);
    }
    assert_near(solution.flux("axis").unwrap() + solution.flux("origin").unwrap(), 1.0, 1e-7);
    assert_says(wire.flux("axis", 1.0).build(), "needs facets");
}

/// In a bore or a socket, a uniform expansion is held whole, and the rotations stay free.
#[test]
fn a_round_body_turns_freely_in_its_bearing() {
    for (mesh, backend) in [Mesh::disk(2), Mesh::ball(2)]
        .iter()
        .flat_map(|mesh| BACKENDS.map(|backend| (mesh, backend)))
    {
        let mesh = mesh.as_ref().unwrap().clone().with_geometry(Geometry::Curved).unwrap();
        let shaft = steel(&mesh).sliding(Everywhere).order(2).refine(1).backend(backend);
        let mut warm =
            shaft.clone().expansion(Everywhere, 1e-3).temperature(Everywhere, 5.0).build().unwrap();
        assert_close(
            &warm.solve().unwrap().stress_at([0.3, 0.2, 0.0]).unwrap(),
            &[-2.5, -2.5, -2.5, 0.0, 0.0, 0.0],
            2e-2,
        );
        let mut driven = shaft.source(Everywhere, |[x, y, _]: Point| [-y, x, 0.0]).build().unwrap();
        assert!(named(&driven.solve().unwrap().region(Everywhere).unwrap(), "max")[0] < 1e-9);
        assert!(driven.warnings()[0].contains("the body floats"), "{:?}", driven.warnings());
    }
    let plate = bundled("plate2d");
    let faceted = steel(&plate).sliding("hole").fixed("left", [0.0; 2]).order(2).build().unwrap();
    assert!(faceted.warnings()[0].contains("declare its shape"), "{:?}", faceted.warnings());
}

#[test]
fn a_periodic_laminate_has_the_harmonic_mean() {
    for (dim, order, backend) in [2, 3]
        .into_iter()
        .flat_map(|d| [1, 2].map(|o| (d, o)))
        .flat_map(|(d, o)| BACKENDS.map(|b| (d, o, b)))
    {
        let mesh = unit(dim, 2);
        let layers = |[x, _, _]: Point| if x < 0.5 { 1.0 } else { 3.0 };
        let cell = Diffusion::on(&mesh)
            .coefficient(Everywhere, layers)
            .order(order)
            .backend(backend)
            .refine(2);
        let cell = (0..dim)
            .fold(cell, |p, axis| p.periodic(SIDES[axis][1], SIDES[axis][0], f64::from(axis == 0)));
        let mut solver = cell.tolerance(1e-11).build().unwrap();
        let solution = solver.solve().unwrap();
        assert_close(
            &["x0", "x1", "y1"].map(|side| solution.flux(side).unwrap()),
            &[1.5, -1.5, 0.0],
            1e-8,
        );
        assert_close(named(&solution.region(Everywhere).unwrap(), "mean"), &[0.0], 1e-10);
        assert_close(
            named(&solution.probe([0.49, 0.3, 0.0]).unwrap(), "flux"),
            &[-1.5, 0.0, 0.0],
            1e-7,
        );
        assert!(solver.warnings().is_empty(), "{:?}", solver.warnings());
    }
}

#[test]
fn periodic_pairs_serve_complex_data_solids_and_crystals() {
    for backend in BACKENDS {
        let mesh = unit(2, 4);
        let wave = |[x, _, _]: Point| Complex64::cis(std::f64::consts::TAU * x);
        let ring = Diffusion::complex_on(&mesh)
            .reaction(Everywhere, Complex64::I)
            .source(Everywhere, wave)
            .periodic("x1", "x0", 0.0);
        let found = ring
            .order(2)
            .refine(3)
            .backend(backend)
            .build()
            .unwrap()
            .solve()
            .unwrap()
            .at([0.0, 0.4, 0.0])
            .unwrap();
        assert!(
            (found.value * Complex64::new(std::f64::consts::TAU.powi(2), 1.0) - 1.0).norm() < 1e-4
        );

        let sheared =
            steel(&mesh).periodic("x1", "x0", [0.0; 2]).periodic("y1", "y0", [0.013, 0.0]);
        let sheared = solve(sheared.refine(2).backend(backend));
        assert_close(&sheared.stress_at([0.0; 3]).unwrap(), &[0.0, 0.0, 0.0, 0.0, 0.0, 1.0], 1e-7);
        assert_close(&sheared.reaction("y1").unwrap(), &[1.0, 0.0, 0.0], 1e-7);

        // Clamped at both electrodes and endless sideways, the plate has its clamped permittivity.
        let plate = Piezo::on(&mesh)
            .material(Everywhere, Crystal::lithium_niobate())
            .periodic("x1", "x0", [0.0; 3]);
        let plate = plate
            .fixed("y0", [0.0; 3])
            .fixed("y1", [0.0; 3])
            .potential("y0", 0.0)
            .potential("y1", 2.0);
        let charge = plate
            .refine(2)
            .backend(backend)
            .build()
            .unwrap()
            .solve()
            .unwrap()
            .charge("y1")
            .unwrap();
        assert_near(charge, 2.0 * 2.32865e-10, 1e-6);
    }
}

#[test]
fn supports_cost_few_iterations_on_the_stencil_back_end() {
    for (dim, order, refine) in [(2, 1, 5), (2, 2, 4), (3, 1, 3), (3, 2, 2)] {
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), 0.4);
        let mesh = block(dim, 3, |point| (turn * Vector3::from(point)).into()).build().unwrap();
        let count = |solver: vcycle::Result<vcycle::Solver>| {
            let mut solver = solver.unwrap();
            assert_eq!(solver.summary().backend, Backend::Stencil);
            solver.solve().unwrap().report().iterations
        };
        let body = steel(&mesh).tolerance(1e-8).order(order).refine(refine).fixed("y0", [0.0; 3]);
        let body = body.source(Everywhere, |[x, y, _]: Point| [y, x * x, 0.0]);
        let plain = count(body.clone().build());
        let sliding = count(body.clone().sliding("x0").sliding("x1").build());
        let periodic = count(body.periodic("x1", "x0", [0.0; 3]).build());
        assert!(sliding.max(periodic) <= plain + 3, "{plain}, {sliding}, {periodic}");

        let heat = Diffusion::on(&mesh)
            .order(order)
            .refine(refine)
            .fixed("y0", 0.0)
            .source(Everywhere, |p: Point| p[0]);
        assert!(count(heat.clone().periodic("x1", "x0", 0.0).build()) <= count(heat.build()) + 3);
    }
}

#[test]
fn bad_supports_are_refused_with_their_groups() {
    let (mesh, skewed) = (
        unit(2, 2),
        block(2, 2, |[x, y, _]| [x, y + 0.4 * x * y * (1.0 - y), 0.0]).build().unwrap(),
    );
    let body = || steel(&mesh).refine(1);
    for (problem, words) in [
        (body().fixed_along("x0", 0, 0.0).fixed_along("y0", 0, 1.0), ["\"x0\"", "\"y0\""]),
        (body().fixed("y0", [1.0, 0.0]).sliding("x0"), ["sliding on boundary \"x0\"", "\"y0\""]),
        (body().fixed("y0", [0.0; 2]).periodic("x1", "x0", [1.0, 0.0]), ["\"y0\"", "periodic"]),
        (
            body().fixed("x0", [0.0; 2]).periodic("x1", "x0", [0.0; 2]),
            ["periodic on boundary \"x0\"", "conflicts"],
        ),
        (body().periodic("x1", "y0", [0.0; 2]), ["more than a translation", "\"y0\""]),
        (body().periodic("x1", "x1", [0.0; 2]), ["shares facets", "opposite"]),
        (
            steel(&skewed).periodic("x1", "x0", [0.0; 2]),
            ["by 1.000e-1", "Periodic Curve {A} = {B} Translate {1.0, 0.0, 0.0}"],
        ),
        (body().fixed_along("x0", 2, 1.0), ["out of the plane", "\"x0\""]),
        (body().fixed_along("x0", 3, 0.0), ["axis", "not 3"]),
        (body().temperature(Everywhere, 1.0), ["temperature", "expansion"]),
    ] {
        words.into_iter().for_each(|words| assert_says(problem.build(), words));
    }
    assert_says(steel(&unit(3, 1)).plane_stress().build(), "3D");
    assert_says(steel(&bundled("plate2d")).pressure("interface", 1.0).build(), "inside the body");
    assert_says(Diffusion::on(&mesh).periodic("x1", "x0", 0.0).adaptive(), "use refine");
}

fn vector() -> impl Strategy<Value = [f64; 3]> {
    [-1.0..1.0, -1.0..1.0, -1.0..1.0f64]
}

fn discretisation() -> impl Strategy<Value = (usize, usize, Backend)> {
    (2..=3usize, 1..=2usize, prop::sample::select(&BACKENDS[..]))
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn reactions_balance_the_loads(
        (dim, order, backend) in discretisation(),
        kinds in [0..5usize, 0..5usize, 0..5usize],
        (weight, pull, shear) in (vector(), vector(), -0.5..0.5f64),
    ) {
        let mesh = block(dim, 2, |[x, y, z]| [x + shear * y, y, z]).build().unwrap();
        let [weight, pull] = [weight, pull].map(|[x, y, z]| [x, y, z * (dim - 2) as f64]);
        let mut problem = steel(&mesh).order(order).backend(backend).refine(1).source(Everywhere, weight);
        problem = problem.fixed("y0", [0.0; 3]).expansion(Everywhere, 0.01).temperature(Everywhere, |p: Point| p[1]);
        for (side, kind) in ["x0", "x1", "y1"].into_iter().zip(kinds) {
            problem = match kind {
                0 => problem.sliding(side),
                1 => problem.fixed_along(side, 1, 0.0),
                2 => problem.fixed(side, [0.0; 3]),
                3 => problem.traction(side, pull),
                _ => problem.pressure(side, move |p: Point| pull[0] + p[1]),
            };
        }
        let solution = solve(problem);
        let total: Vector3<f64> = SIDES[..dim].iter().flatten().map(|&side| Vector3::from(solution.reaction(side).unwrap())).sum();
        assert_close(total.as_slice(), &weight.map(|part| -part), 1e-8);
    }

    #[test]
    fn turning_a_model_turns_its_answer(
        (dim, order, backend) in discretisation(),
        (axis, weight, is_propped) in (vector(), vector(), any::<bool>()),
    ) {
        let weight = Vector3::new(weight[0], weight[1], weight[2] * (dim - 2) as f64);
        let answer = |turn: Rotation3<f64>| {
            // Uneven, so that refinement cuts each cell the same way however it is turned.
            let uneven = |[x, y, z]: Point| Vector3::new(x + 0.21 * y, y * 0.8 + 0.13 * z, z * 1.3 + 0.07 * x * (dim - 2) as f64);
            let mesh = block(dim, 2, |point| (turn * uneven(point)).into()).build().unwrap();
            let body = steel(&mesh).order(order).backend(backend).refine(1).sliding("x0").pressure("y1", 2.0);
            let body = if is_propped { body.sliding("y0") } else { body };
            let solution = solve(body.source(Everywhere, <[f64; 3]>::from(turn * weight)));
            let point = turn * uneven([0.7, 0.4, 0.3 * (dim - 2) as f64]);
            let back = |vector: [f64; 3]| turn.inverse() * Vector3::from(vector);
            let von_mises = named(&solution.probe(point.into()).unwrap(), "von_mises")[0];
            let vectors = [back(displacement(&solution, point.into())) * 200.0, back(solution.reaction("x0").unwrap())];
            Vec::from_iter(vectors.iter().flatten().copied().chain([von_mises]))
        };
        assert_close(&answer(Rotation3::new(Vector3::from(axis) * 2.0)), &answer(Rotation3::identity()), 1e-7);
    }

    #[test]
    fn a_symmetric_half_gives_the_whole(
        (order, backend) in (1..=2usize, prop::sample::select(&BACKENDS[..])),
        ([a, b, c], is_held) in (vector(), any::<bool>()),
    ) {
        let half = unit(2, 3);
        let count = half.points().len();
        let mirrored = |v: u32| v as usize + count * usize::from(half.points()[v as usize][0] > 0.0);
        let points = [half.points(), &Vec::from_iter(half.points().iter().map(|&[x, y, z]| [-x, y, z]))].concat();
        let cells = half.cells().flat_map(|cell| [[0, 1, 2].map(|k| cell[k] as usize), [0, 1, 2].map(|k| mirrored(cell[k]))]);
        let whole = Mesh::from_arrays(&points, &Vec::from_iter(cells));
        let whole = whole.boundary_where("y0", |p| p[1] == 0.0).boundary_where("y1", |p| p[1] == 1.0).build().unwrap();

        let load = |mesh| {
            let body = steel(mesh).order(order).backend(backend).refine(2).fixed("y0", [0.0; 2]);
            body.source(Everywhere, move |[x, y, _]: Point| [a * x, b * y]).pressure("y1", move |p: Point| c + p[0] * p[0])
        };
        let half = solve(if is_held { load(&half).fixed_along("x0", 0, 0.0) } else { load(&half).sliding("x0") });
        let whole = solve(load(&whole));
        for point in [[0.0, 0.6, 0.0], [0.43, 0.9, 0.0]] {
            assert_close(&displacement(&half, point), &displacement(&whole, point), 1e-10);
        }
        assert_close(&[2.0 * half.reaction("y0").unwrap()[1]], &whole.reaction("y0").unwrap()[1..2], 1e-8);
    }
}
