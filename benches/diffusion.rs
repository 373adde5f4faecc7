//! The parts of a diffusion solve, per unknown, on both back ends.

mod common;

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use nalgebra::Matrix4;
use rayon::prelude::*;
use vcycle::internals::{self, Element, lagrange};
use vcycle::linalg::Arena;
use vcycle::multigrid::Start;
use vcycle::{Backend, Diffusion, Everywhere, Mesh, Problem};

use common::{apply, group};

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

fn levels(criterion: &mut Criterion) {
    let mesh = bracket();
    for backend in [Backend::Stencil, Backend::Sparse] {
        let problem = poisson(&mesh).backend(backend);
        let (parts, mut solver) =
            (internals::parts(&problem, backend).unwrap(), problem.build().unwrap());
        let mut group = group(criterion, &backend.to_string(), solver.summary().unknowns);
        for (name, operator) in &parts.operators {
            apply(&mut group, name, &**operator);
        }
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
    config = common::configured();
    targets = kernels, levels, surface, arena
}
criterion_main!(benches);
