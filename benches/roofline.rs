//! Each hot kernel of a 3D linear solve against a stream triad of the same run, far beyond the
//! cache; then the threads, and one pass of full multigrid. Bytes are those that a kernel must move.

mod common;

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use rayon::ThreadPool;
use rayon::prelude::*;
use vcycle::krylov::Method;
use vcycle::linalg::{Arena, Distribution};
use vcycle::multigrid::Start;
use vcycle::{Backend, Diffusion, Everywhere, Mesh, Problem, Result, Solver, internals};

use common::{Group, apply, group, time};

/// For each unknown of a level in `f32`: smoothing before (8 + 4·12) and after (5·12),
/// the residual (12), and the transfers (4.5 + 8.5). The coarser levels add a seventh.
const CYCLE_BYTES: f64 = 141.0 * 8.0 / 7.0;
/// Into `f32` (12), the product (16), two inner products (8 + 16), the direction (20)
/// and the step (48).
const CG_BYTES: f64 = 120.0;

/// A row of the table, in bytes and seconds for each unknown; empty if a filter left a part out.
fn row(name: &str, bytes: f64, seconds: Option<f64>, bandwidth: Option<f64>) -> String {
    seconds.zip(bandwidth).map_or_else(String::new, |(seconds, bandwidth)| {
        let share = 100.0 * bytes / seconds / bandwidth;
        format!("| {name} | {bytes:.0} | {:.2} | {share:.0} % |\n", seconds * 1e9)
    })
}

/// Bytes per second.
fn triad(group: &mut Group, pool: &ThreadPool) -> Option<f64> {
    const LENGTH: usize = 1 << 25;
    const BYTES: u64 = 24 * LENGTH as u64;
    let (mut a, b, c) = (vec![0.0; LENGTH], vec![1.0; LENGTH], vec![2.0f64; LENGTH]);
    let mut stream = || {
        let pieces =
            a.par_chunks_mut(1 << 14).zip(b.par_chunks(1 << 14).zip(c.par_chunks(1 << 14)));
        pieces.for_each(|(a, (b, c))| {
            a.iter_mut().zip(b.iter().zip(c)).for_each(|(a, (b, c))| *a = b + 3.0 * c)
        });
    };
    let group = group.throughput(Throughput::BytesDecimal(BYTES));
    time(group, "triad", || pool.install(&mut stream)).map(|seconds| BYTES as f64 / seconds)
}

fn kernels(
    criterion: &mut Criterion,
    problem: &Problem<Diffusion>,
    b: &[f64],
    pool: &ThreadPool,
) -> Result<String> {
    let (parts, mut group) =
        (internals::parts(problem, Backend::Stencil)?, group(criterion, "kernel", b.len()));
    let mut timed = Vec::new();
    for ((name, operator), bytes) in parts.operators.iter().zip([16.0, 9.0, 9.0]) {
        timed.push((*name, bytes, apply(&mut group, name, &**operator), b.len()));
    }
    let name = "exchange between cells alone";
    timed.push((name, 16.0, apply(&mut group, name, &*parts.exchange), b.len()));

    let (name, smoother, mut x) = ("two fused Chebyshev steps", &parts.smoothers[0].1, b.to_vec());
    let mut arena = Arena::new(smoother.workspace())?;
    let smooth = || smoother.presmooth(b, &mut x, Start::Guess, arena.workspace());
    timed.push((name, 48.0, time(&mut group, name, smooth), b.len()));

    let (name, dot) = ("inner product", || _ = black_box(Distribution::default().dot(b, &x)));
    timed.push((name, 16.0, time(&mut group, name, dot), b.len()));

    let sparse = problem.clone().refine(4).backend(Backend::Sparse).build()?;
    let (name, matrix, rows) = ("CSR product", sparse.matrix()?, sparse.summary().unknowns);
    let bytes = 32.0 + 12.0 * matrix.nonzeros() as f64 / rows as f64;
    group.throughput(Throughput::Elements(rows as u64));
    timed.push((name, bytes, apply(&mut group, name, matrix), rows));

    let bandwidth = triad(&mut group, pool);
    let mut table = bandwidth.map_or_else(String::new, |b| format!("triad: {:.1} GB/s\n", b / 1e9));
    table += "| kernel | bytes | ns | share of the triad |\n";
    for (name, bytes, seconds, unknowns) in timed {
        table += &row(name, bytes, seconds.map(|seconds| seconds / unknowns as f64), bandwidth);
    }
    Ok(table)
}

/// Solves from zero, and returns the iterations.
fn solve(solver: &mut Solver, b: &[f64], x: &mut [f64]) -> f64 {
    x.fill(0.0);
    solver.solve_into(b, x).map_or(f64::NAN, |report| report.iterations as f64)
}

fn main() -> Result<()> {
    let (mut criterion, mesh) =
        (common::configured(), Mesh::read_gmsh("examples/meshes/bracket3d.msh")?);
    let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(5);
    let [all, one] = [rayon::current_num_threads(), 1]
        .map(|count| rayon::ThreadPoolBuilder::new().num_threads(count).build().expect("threads"));
    let mut solver = problem.build()?;
    let (b, mut x) = (solver.rhs().to_vec(), solver.rhs().to_vec());
    let mut report = kernels(&mut criterion, &problem, &b, &all)?;

    // Other load on the machine comes and goes, so each solve has a triad of its own beside it.
    let iterations = solve(&mut solver, &b, &mut x);
    let [(whole, bandwidth), (alone, bandwidth_alone)] =
        [("all threads", &all), ("one thread", &one)].map(|(name, pool)| {
            let mut group = group(&mut criterion, name, b.len());
            let work = || _ = pool.install(|| solve(&mut solver, &b, &mut x));
            (time(&mut group, "solve", work), triad(&mut group, pool))
        });
    let iteration = whole.map(|seconds| seconds / iterations / b.len() as f64);
    report += &row("one iteration of the solve", CYCLE_BYTES + CG_BYTES, iteration, bandwidth);
    if let [Some(whole), Some(alone), Some(bandwidth), Some(bandwidth_alone)] =
        [whole, alone, bandwidth, bandwidth_alone]
    {
        report += &format!(
            "{} threads are {:.2} times as fast as one; on the triad {:.2} times, at {:.1} GB/s\n",
            all.current_num_threads(),
            alone / whole,
            bandwidth / bandwidth_alone,
            bandwidth / 1e9
        );
    }

    // Energies rise with the square of the error, which falls by at most four with a refinement.
    let energy = Distribution::default().dot(&b, &x);
    let discretisation = (energy - problem.clone().refine(4).build()?.solve()?.energy()) / 3.0;
    let (mut once, mut error) = (problem.method(Method::OnePass).build()?, b.clone());
    let work = || _ = solve(&mut once, &b, &mut error);
    let pass = time(&mut group(&mut criterion, "full multigrid", b.len()), "one pass", work);
    if let Some((pass, whole)) = pass.zip(whole) {
        error.iter_mut().zip(&x).for_each(|(error, x)| *error -= x);
        let operator = solver.operator();
        operator.apply(&error, &mut x, Arena::new(operator.workspace())?.workspace());
        let share = (Distribution::default().dot(&error, &x) / discretisation).sqrt();
        report += &format!(
            "one pass: {:.2} of the time, and at most {share:.2} of the discretisation error\n",
            pass / whole
        );
    }
    criterion.final_summary();
    print!("{report}");
    Ok(())
}
