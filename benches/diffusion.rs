//! The parts of a diffusion solve, per unknown, on both back ends.

use std::hint::black_box;
use std::time::Duration;

use criterion::{
    BenchmarkGroup, Criterion, SamplingMode, Throughput, criterion_group, criterion_main,
};
use nalgebra::Matrix4;
use rayon::prelude::*;
use vcycle::internals::{self, Element, lagrange};
use vcycle::linalg::{Arena, Operator};
use vcycle::multigrid::Start;
use vcycle::{Backend, Diffusion, Everywhere, Mesh, Problem};

type Group<'a> = BenchmarkGroup<'a, criterion::measurement::WallTime>;

fn group<'a>(criterion: &'a mut Criterion, name: &str, elements: usize) -> Group<'a> {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(elements as u64)).sampling_mode(SamplingMode::Flat);
    group
}

fn bracket() -> Mesh {
    Mesh::read_gmsh("examples/meshes/bracket3d.msh").unwrap()
}

fn poisson(mesh: &Mesh) -> Problem<'_, Diffusion> {
    Diffusion::on(mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(4)
}

fn kernels(criterion: &mut Criterion) {
    fn of<E: Element>(criterion: &mut Criterion, name: &str) {
        let (mut group, metric) =
            (group(criterion, name, 1), Matrix4::from_fn(|k, l| (k + l) as f64));
        group.bench_function("stiffness", |bench| bench.iter(|| E::stiffness(black_box(&metric))));
        group.bench_function("mass", |bench| bench.iter(|| E::mass(black_box(0.5))));
        group.bench_function("load", |bench| bench.iter(|| E::load(black_box(0.5))));
    }
    of::<lagrange::P1Triangle>(criterion, "kernel/P1 triangle");
    of::<lagrange::P1Tetrahedron>(criterion, "kernel/P1 tetrahedron");
    of::<lagrange::P2Triangle>(criterion, "kernel/P2 triangle");
    of::<lagrange::P2Tetrahedron>(criterion, "kernel/P2 tetrahedron");
}

fn apply(group: &mut Group, name: &str, operator: &dyn Operator<f64>) {
    let (x, mut y) = (vec![1.0; operator.columns()], vec![0.0; operator.rows()]);
    let mut arena = Arena::new(operator.workspace()).unwrap();
    group
        .bench_function(name, |bench| bench.iter(|| operator.apply(&x, &mut y, arena.workspace())));
}

fn levels(criterion: &mut Criterion) {
    let mesh = bracket();
    for backend in [Backend::Stencil, Backend::Sparse] {
        let problem = poisson(&mesh).backend(backend);
        let (parts, mut solver) =
            (internals::parts(&problem, backend).unwrap(), problem.build().unwrap());
        let mut group = group(criterion, &backend.to_string(), solver.summary().unknowns);
        parts.operators.iter().for_each(|(name, operator)| apply(&mut group, name, &**operator));
        for (choice, smoother) in parts.smoothers {
            let (mut x, mut arena) =
                (solver.rhs().to_vec(), Arena::new(smoother.workspace()).unwrap());
            group.bench_function(format!("two steps of {choice:?}"), |bench| {
                bench.iter(|| {
                    smoother.presmooth(solver.rhs(), &mut x, Start::Guess, arena.workspace())
                });
            });
        }
        apply(&mut group, "cycle", solver.preconditioner());
        group.bench_function("solve", |bench| bench.iter(|| solver.solve().unwrap()));
        if backend == Backend::Stencil {
            group.bench_function("set-up and solve", |bench| {
                bench.iter(|| problem.build().unwrap().solve().unwrap())
            });
        }
    }
}

/// Six iterations of the same problem, without and with the surface term.
fn surface(criterion: &mut Criterion) {
    let mesh = bracket();
    for (name, alpha) in [("without", 0.0), ("with", 0.1)] {
        let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed("base", 0.0).refine(4);
        let mut solver =
            problem.surface_diffusion(Everywhere, alpha).max_iterations(6).build().unwrap();
        let mut group = group(criterion, "surface term", 6 * solver.summary().unknowns);
        group.bench_function(name, |bench| bench.iter(|| solver.solve().unwrap_err()));
    }
}

/// What the arena's `unsafe` buys: 256 MB made ready, against the safe ways to do it.
fn arena(criterion: &mut Criterion) {
    const BYTES: usize = 256 << 20;
    let mut group = group(criterion, "arena", BYTES);
    group.bench_function("huge pages", |bench| bench.iter(|| Arena::new(BYTES).unwrap()));
    group.bench_function("safe bump", |bench| {
        bench.iter(|| {
            black_box(bumpalo::Bump::new().alloc_slice_fill_copy(BYTES, black_box(0u8))).len()
        });
    });
    group.bench_function("safe parallel vector", |bench| {
        bench.iter(|| rayon::iter::repeat_n(black_box([0u8; 64]), BYTES / 64).collect::<Vec<_>>());
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = kernels, levels, surface, arena
}
criterion_main!(benches);
