//! Stencils with weights for each node, and with blocks, against the sparse back end's matrices.

use std::collections::HashMap;
use std::fmt::Write;

use proptest::prelude::*;
use vcycle::{
    Backend, Complex64, Crystal, CurlCurl, Curve, Cut, Datum, Diffusion, Elasticity, Everywhere,
    Geometry, Mesh, Piezo, Point, Scalar, Solver,
};

use crate::common::{BACKENDS, assert_near, assert_says, product, seeded};

#[derive(Clone, Copy, Debug)]
enum Shape {
    Straight,
    /// By the mid-edge nodes of its file, in half of its cells.
    Bent,
    Declared(Geometry),
}

const SHAPES: [Shape; 4] = [
    Shape::Straight,
    Shape::Bent,
    Shape::Declared(Geometry::Straight),
    Shape::Declared(Geometry::Curved),
];

/// A disk or a ball with renumbered vertices, the regions "odd" and "even", and the boundaries
/// "wall" and "rest". It goes through a second-order file.
fn round(dim: usize, shape: Shape, seed: usize) -> Mesh {
    let regular = if dim == 2 { Mesh::disk(3) } else { Mesh::ball(1) }.unwrap();
    let mut points = regular.points().to_vec();
    let (mut middles, mut facets, mut elements) = (HashMap::new(), HashMap::new(), Vec::new());
    for (index, cell) in regular.cells().enumerate() {
        let mut nodes: Vec<_> = cell.iter().map(|&vertex| vertex as usize).collect();
        nodes.rotate_left((index * index + seed) % (dim + 1));
        for side in 0..=dim {
            let mut facet = [&nodes[..side], &nodes[side + 1..]].concat();
            facet.sort_unstable();
            *facets.entry(facet).or_insert(0) += 1;
        }
        for [k, l] in &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]][..3 * (dim - 1)] {
            let ends = [nodes[*k].min(nodes[*l]), nodes[*k].max(nodes[*l])];
            nodes.push(*middles.entry(ends).or_insert_with(|| {
                let [a, b] = ends.map(|end| points[end]);
                let sag = |i: usize| 0.015 * ((7 * points.len() + 3 * i + seed) as f64).sin();
                let is_bent = |i: usize| {
                    f64::from(i < dim && a[0] + b[0] > 0.3 && !matches!(shape, Shape::Declared(_)))
                };
                points.push([0, 1, 2].map(|i| (a[i] + b[i]) / 2.0 + is_bent(i) * sag(i)));
                points.len() - 1
            }));
        }
        elements.push((if dim == 2 { 9 } else { 11 }, 3 + index % 2, nodes));
    }
    let mut outer: Vec<_> = facets.into_iter().filter(|facet| facet.1 == 1).collect();
    outer.sort_unstable();
    for (facet, _) in outer {
        let is_wall = facet.iter().all(|&vertex| points[vertex][1] < -0.1);
        elements.push((dim - 1, if is_wall { 1 } else { 2 }, facet));
    }

    let (below, mut text) = (dim - 1, String::from("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"));
    let names =
        format!("{below} 1 \"wall\"\n{below} 2 \"rest\"\n{dim} 3 \"even\"\n{dim} 4 \"odd\"");
    writeln!(text, "$PhysicalNames\n4\n{names}\n$EndPhysicalNames\n$Nodes\n{}", points.len())
        .unwrap();
    for (index, [x, y, z]) in points.iter().enumerate() {
        writeln!(text, "{} {x} {y} {z}", index + 1).unwrap();
    }
    writeln!(text, "$EndNodes\n$Elements\n{}", elements.len()).unwrap();
    for (index, (kind, group, nodes)) in elements.iter().enumerate() {
        let nodes: Vec<_> = nodes.iter().map(|node| (node + 1).to_string()).collect();
        writeln!(text, "{} {kind} 2 {group} {group} {}", index + 1, nodes.join(" ")).unwrap();
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text + "$EndElements\n").unwrap();
    let mesh = Mesh::read_gmsh(file.path()).unwrap();
    match shape {
        Shape::Straight => Ok(mesh),
        Shape::Bent => mesh.with_geometry(Geometry::Curved),
        Shape::Declared(geometry) => {
            mesh.curved("rest", Curve::sphere([0.0; 3], 1.0)).unwrap().with_geometry(geometry)
        }
    }
    .unwrap()
}

/// For each unknown of `from`: the same one of `to`, and −1 if its edge runs the other way.
fn matching<S: Scalar>(from: &Solver<S>, to: &Solver<S>) -> Vec<(usize, f64)> {
    let keys = |solver: &Solver<S>| {
        let mut counts = HashMap::new();
        let key = move |point: Point| {
            let key = point.map(|x| (x * 1e7 + 0.123).round() as i64);
            (key, *counts.entry(key).and_modify(|count| *count += 1).or_insert(0))
        };
        solver.points().into_iter().take(solver.rhs().len()).map(key)
    };
    let (known, edges): (HashMap<_, _>, _) =
        (keys(to).zip(0..).collect(), [from, to].map(Solver::edges));
    assert_eq!(known.len(), from.rhs().len());
    let sign = |own: usize, other: usize| match edges[0].get(own) {
        Some([start, _]) if (0..3).any(|i| (start[i] - edges[1][other][0][i]).abs() > 1e-9) => -1.0,
        _ => 1.0,
    };
    keys(from).enumerate().map(|(own, key)| (known[&key], sign(own, known[&key]))).collect()
}

/// The products, the right-hand sides and the solutions agree, and the stencils' levels are as good.
#[track_caller]
fn assert_alike<S: Scalar>(build: impl Fn(Backend) -> vcycle::Result<Solver<S>>) {
    let [mut stencil, mut sparse] = BACKENDS.map(|backend| build(backend).unwrap());
    let places = matching(&stencil, &sparse);
    let carried =
        |x: &[S]| places.iter().map(|&(place, sign)| x[place].scaled(sign)).collect::<Vec<_>>();
    let compare = |what: &str, found: &[S], wanted: &[S], tolerance: f64| {
        let size = wanted.iter().map(|value| value.modulus()).fold(0.0, f64::max);
        for (&found, wanted) in found.iter().zip(carried(wanted)) {
            assert!(
                (found - wanted).modulus() <= tolerance * size,
                "{what}: {found} is not {wanted}"
            );
        }
    };
    let x: Vec<_> = (0..places.len())
        .map(|k| S::from_parts(((k * k) as f64).sin(), (k as f64).cos()))
        .collect();
    let wanted = product(sparse.operator(), &x);
    compare("product", &product(stencil.operator(), &carried(&x)), &wanted, 1e-11);
    compare("matrix", &product(stencil.matrix().unwrap(), &carried(&x)), &wanted, 1e-11);
    compare("right-hand side", stencil.rhs(), sparse.rhs(), 1e-11);
    let [found, wanted] = [stencil.solve().unwrap(), sparse.solve().unwrap()];
    compare("solution", found.values(), &wanted.values()[..x.len()], 1e-5);
    let [own, other] = [&found, &wanted].map(|solution| solution.report().iterations);
    assert!(own <= other + other / 4 + 3, "{own} iterations against {other}");
    for point in [[0.1, 0.2, 0.0], [0.58, 0.61, 0.0], [0.75, -0.3, 0.0]] {
        let [a, b] = [&found, &wanted].map(|solution| solution.at(point).unwrap());
        let size = wanted.values().iter().map(|value| value.modulus()).fold(0.0, f64::max);
        assert!((a.value - b.value).modulus() <= 1e-5 * size, "at {point:?}: {a:?} is not {b:?}");
    }
}

fn wavy(phase: f64) -> impl Fn(Point) -> f64 + Copy {
    move |[x, y, z]| (1.5 * (3.0 * x + phase).sin() * (2.0 * y - z).cos()).exp()
}

fn batched<T: From<f64> + 'static>(one: impl Fn(Point) -> f64 + Send + Sync + 'static) -> Datum<T> {
    Datum::batched(move |[x, y, z], values| {
        values.iter_mut().enumerate().for_each(|(k, value)| *value = one([x[k], y[k], z[k]]));
    })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn scalars_equal_their_matrices(
        dim in 2..=3usize, order in 1..=2usize, refine in 1..=2usize, shape in 0..4usize,
        seed in 0..1000usize, varying in 0..8u8, phase in 0.0..6.0f64,
    ) {
        let (mesh, a) = (round(dim, SHAPES[shape], seed), wavy(phase));
        let mut problem = Diffusion::complex_on(&mesh).order(order).refine(refine + 3 - dim)
            .coefficient("odd", [[2.0, 0.5, 0.1], [0.5, 1.0, 0.2], [0.1, 0.2, 2.0]])
            .reaction("even", Complex64::new(1.0, phase))
            .source(Everywhere, 1.0)
            .surface_diffusion("rest", 0.3)
            .robin("rest", 2.0)
            .fixed("wall", |p: Point| p[0]);
        if varying & 1 != 0 {
            let tensor = move |p: Point| [[a(p) + 1.0, 0.5, 0.1], [0.5, 1.0, p[1] / 4.0], [0.1, p[1] / 4.0, 2.0]];
            problem = problem.coefficient("odd", tensor).coefficient("even", batched(a));
        }
        if varying & 2 != 0 {
            problem = problem.reaction("odd", move |p: Point| Complex64::new(a(p), p[0])).source("odd", batched(a));
        }
        if varying & 4 != 0 {
            problem = problem.surface_diffusion("rest", a).robin("rest", batched(a)).flux("rest", a);
        }
        assert_alike(|backend| problem.clone().backend(backend).build());
    }

    #[test]
    fn solids_equal_their_matrices(
        dim in 2..=3usize, order in 1..=2usize, shape in 0..4usize, seed in 0..1000usize,
        varying in 0..4u8, is_held: bool, phase in 0.0..6.0f64,
    ) {
        let (mesh, a) = (round(dim, SHAPES[shape], seed), wavy(phase));
        let mut problem = Elasticity::on(&mesh).order(order).refine(6 - dim - order)
            .young(Everywhere, 2.0).young("odd", 5.0).poisson_ratio(Everywhere, 0.3)
            .source(Everywhere, [1.0, -2.0])
            .traction("rest", |[x, y, _]: Point| [y, x * x]);
        if is_held {
            problem = problem.fixed("wall", |p: Point| [0.1 * p[0], 0.0]).reaction("odd", 0.5);
        }
        if varying & 1 != 0 {
            problem = problem.young("odd", a).poisson_ratio("even", |p: Point| 0.2 + p[0] / 10.0);
        }
        if varying & 2 != 0 && is_held {
            problem = problem.reaction("even", a).surface_diffusion("rest", a);
        }
        assert_alike(|backend| problem.clone().backend(backend).build());
    }
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn edges_equal_their_matrices(
        refine in 1..=2usize, shape in 0..3usize, seed in 0..1000usize, varying in 0..4u8, phase in 0.0..6.0f64,
    ) {
        let (mesh, a) = (round(3, SHAPES[shape], seed), wavy(phase));
        let mut problem = CurlCurl::complex_on(&mesh).refine(refine)
            .reaction(Everywhere, Complex64::new(1.0, phase))
            .source(Everywhere, |[x, y, z]: Point| [y, z, x * x])
            .fixed("wall", |p: Point| [p[1], 1.0, 0.0]);
        if varying & 1 != 0 {
            problem = problem.reluctivity("odd", a);
        }
        if varying & 2 != 0 {
            problem = problem.reaction("even", move |p: Point| Complex64::new(a(p), 1.0)).robin("rest", a);
        }
        assert_alike(|backend| problem.clone().backend(backend).build());
    }

    #[test]
    fn crystals_equal_their_matrices(
        dim in 2..=3usize, order in 1..=2usize, shape in 0..4usize, seed in 0..1000usize, is_damped: bool,
    ) {
        let mesh = round(dim, SHAPES[shape], seed);
        let mut problem = Piezo::harmonic_on(&mesh, 20.0).order(order).refine(6 - dim - order)
            .material(Everywhere, Crystal::lithium_niobate())
            .cut("odd", Cut::named("128YX").unwrap())
            .fixed("wall", [0.0; 3])
            .potential("rest", |p: Point| p[0]);
        if is_damped {
            problem = problem.damping("even", wavy(1.0));
        }
        assert_alike(|backend| problem.clone().backend(backend).build());
    }
}

/// Coarse cells hold many periods, which sampling on their own level would miss.
#[test]
fn coarse_levels_take_their_weights_from_the_fine_ones() {
    let mesh = Mesh::square(4).unwrap();
    let layered = |[_, y, _]: Point| 1.0 + 100.0 * (64.0 * std::f64::consts::PI * y).sin().powi(8);
    let problem =
        Diffusion::on(&mesh).coefficient(Everywhere, layered).fixed("left", 0.0).flux("right", 1.0);
    let [stencil, sparse] = BACKENDS.map(|backend| {
        problem.clone().refine(5).backend(backend).build().unwrap().solve().unwrap()
    });
    assert_near(stencil.energy(), sparse.energy(), 1e-7);
    assert!(stencil.report().iterations <= sparse.report().iterations);
}

#[test]
fn a_bad_value_is_refused_with_its_point() {
    let mesh = Mesh::cube(2).unwrap();
    let problem = Diffusion::on(&mesh).fixed("bottom", 0.0).refine(3).backend(Backend::Stencil);
    for (bad, words) in
        [(-1.0, "but is -1 at (0.9"), (f64::NAN, "must be finite, but is NaN at (0.9")]
    {
        let spoilt = move |p: Point| if p[0] > 0.9 { bad } else { 1.0 };
        assert_says(problem.clone().coefficient(Everywhere, spoilt).build(), words);
        assert_says(problem.clone().coefficient(Everywhere, batched(spoilt)).build(), words);
    }
}

/// Cells of two regions share a batch of lanes.
#[test]
fn a_datum_is_sampled_only_in_its_group() {
    let square = Mesh::square(4).unwrap();
    let cells: Vec<_> = square.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)).collect();
    let is_right =
        |&cell: &usize| cells[cell].iter().all(|&vertex| square.points()[vertex][0] >= 0.75);
    let mesh = Mesh::from_arrays(square.points(), &cells)
        .region("right", (0..cells.len()).filter(is_right));
    let mesh = mesh.build().unwrap();
    let problem = Diffusion::on(&mesh)
        .reaction(Everywhere, 1.0)
        .source("right", |p: Point| (p[0] - 0.75).sqrt());
    let solution = problem.refine(3).backend(Backend::Stencil).build().unwrap().solve().unwrap();
    assert_near(solution.integrate(|at| at.value), 1.0 / 12.0, 2e-3);
}
