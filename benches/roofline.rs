//! Each hot kernel of a 3D linear solve against a stream triad of the same run, far beyond the
//! cache; then the threads, and one pass of full multigrid. Bytes are those that a kernel must move.

use std::time::Instant;

use rayon::prelude::*;
use vcycle::krylov::Method;
use vcycle::linalg::{Arena, Distribution, Operator};
use vcycle::multigrid::Start;
use vcycle::{Backend, Diffusion, Everywhere, Mesh, Result, internals};

/// For each unknown of a level in `f32`: smoothing before (12 + 16 + 3·20) and after (16 + 4·20),
/// the residual (12), and the transfers (4.5 + 8.5). The coarser levels add a seventh.
const CYCLE_BYTES: f64 = 209.0 * 8.0 / 7.0;
/// Into `f32` and back (8 + 12 + 12), the product (16), two inner products (32), the direction (24)
/// and the step (48).
const CG_BYTES: f64 = 152.0;

/// The least of several runs, in seconds.
fn time(runs: usize, mut work: impl FnMut() + Send) -> f64 {
    let once = |_| {
        let begun = Instant::now();
        work();
        begun.elapsed().as_secs_f64()
    };
    rayon::scope(|_| (0..runs).map(once).fold(f64::INFINITY, f64::min))
}

fn triad() -> f64 {
    const LENGTH: usize = 1 << 25;
    let (mut a, b, c) = (vec![0.0; LENGTH], vec![1.0; LENGTH], vec![2.0f64; LENGTH]);
    let seconds = time(10, || {
        let pieces =
            a.par_chunks_mut(1 << 14).zip(b.par_chunks(1 << 14).zip(c.par_chunks(1 << 14)));
        pieces.for_each(|(a, (b, c))| {
            a.iter_mut().zip(b.iter().zip(c)).for_each(|(a, (b, c))| *a = b + 3.0 * c)
        });
    });
    24.0 * LENGTH as f64 / seconds
}

fn product(operator: &dyn Operator<f64>) -> Result<f64> {
    let (x, mut y) = (vec![1.0; operator.columns()], vec![0.0; operator.rows()]);
    let mut arena = Arena::new(operator.workspace())?;
    Ok(time(6, || operator.apply(&x, &mut y, arena.workspace())))
}

fn show_against(bandwidth: f64, name: &str, bytes: f64, seconds: f64) {
    let share = 100.0 * bytes / seconds / bandwidth;
    println!("| {name} | {bytes:.0} | {:.2} | {share:.0} % |", seconds * 1e9);
}

fn main() -> Result<()> {
    let (mesh, bandwidth) = (Mesh::read_gmsh("examples/meshes/bracket3d.msh")?, triad());
    let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(5);
    println!("triad: {:.1} GB/s\n| kernel | bytes | ns | share of the triad |", bandwidth / 1e9);
    let show = |name: &str, bytes, seconds| show_against(bandwidth, name, bytes, seconds);

    let (mut solver, parts) = (problem.build()?, internals::parts(&problem, Backend::Stencil)?);
    let (b, n) = (solver.rhs().to_vec(), solver.summary().unknowns as f64);
    for ((name, operator), bytes) in parts.operators.iter().zip([16.0, 9.0, 9.0]) {
        show(name, bytes, product(&**operator)? / n);
    }
    show("exchange between cells alone", 16.0, product(&*parts.exchange)? / n);
    let (smoother, mut x) = (&parts.smoothers[0].1, b.clone());
    let mut arena = Arena::new(smoother.workspace())?;
    show(
        "two fused Chebyshev steps",
        72.0,
        time(6, || smoother.presmooth(&b, &mut x, Start::Guess, arena.workspace())) / n,
    );
    show(
        "inner product",
        16.0,
        time(6, || _ = std::hint::black_box(Distribution::default().dot(&b, &x))) / n,
    );
    let sparse = problem.clone().refine(4).backend(Backend::Sparse).build()?;
    let (matrix, rows) = (sparse.matrix()?, sparse.summary().unknowns as f64);
    show("CSR product", 32.0 + 12.0 * matrix.nonzeros() as f64 / rows, product(matrix)? / rows);

    let solve = |solver: &mut vcycle::Solver, x: &mut [f64]| {
        x.fill(0.0);
        solver.solve_into(&b, x).map_or(f64::NAN, |report| report.iterations as f64)
    };
    // Other load on the machine comes and goes, so the runs that are compared take turns.
    let one = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread");
    let (iterations, mut least) = (solve(&mut solver, &mut x), [f64::INFINITY; 4]);
    for _ in 0..5 {
        let mut both = || [time(1, || _ = solve(&mut solver, &mut x)), triad().recip()];
        let times = [both(), one.install(both)];
        least
            .iter_mut()
            .zip(times.as_flattened())
            .for_each(|(least, &time)| *least = time.min(*least));
    }
    let [whole, per_byte, alone, per_byte_alone] = least;
    show_against(
        per_byte.recip(),
        "one iteration of the solve",
        CYCLE_BYTES + CG_BYTES,
        whole / iterations / n,
    );
    println!(
        "{} threads are {:.2} times as fast as one; on the triad {:.2} times, at {:.1} GB/s",
        rayon::current_num_threads(),
        alone / whole,
        per_byte_alone / per_byte,
        1e-9 / per_byte
    );

    // Energies rise with the square of the error, which falls by at most four with a refinement.
    let energy = Distribution::default().dot(&b, &x);
    let discretisation = (energy - problem.clone().refine(4).build()?.solve()?.energy()) / 3.0;
    let (mut once, mut error) = (problem.method(Method::OnePass).build()?, b.clone());
    let pass = time(3, || _ = solve(&mut once, &mut error));
    error.iter_mut().zip(&x).for_each(|(error, x)| *error -= x);
    solver.operator().apply(&error, &mut x, Arena::new(solver.operator().workspace())?.workspace());
    let share = (Distribution::default().dot(&error, &x) / discretisation).sqrt();
    println!(
        "one pass: {:.2} of the time, and at most {share:.2} of the discretisation error",
        pass / whole
    );
    Ok(())
}
