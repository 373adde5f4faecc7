//! The biharmonic solve beside faer's sparse Cholesky, in time and peak memory, and the smoothers
//! beside each other. Each figure includes assembly.
#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use vcycle::linalg::{Arena, Direct, Operator};
use vcycle::multigrid::{Cycle, Sweep};
use vcycle::{Biharmonic, Everywhere, Mesh, Problem, Relaxation, Result, internals};

static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Measuring;

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Measuring {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(IN_USE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: the caller's obligations are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the pointer came from `alloc` above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Measuring = Measuring;

/// Runs `work`, which returns its unknowns and iterations, and prints what it took.
fn measure(
    name: &str,
    threads: usize,
    work: impl FnOnce() -> Result<[usize; 2]> + Send,
) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().expect("no threads");
    PEAK.store(IN_USE.load(Relaxed), Relaxed);
    let begun = Instant::now();
    let [unknowns, iterations] = pool.install(work)?;
    let (seconds, megabytes) = (begun.elapsed().as_secs_f64(), PEAK.load(Relaxed) >> 20);
    println!("{name:<22}{threads:>8}{unknowns:>10}{iterations:>11}{seconds:>9.2}{megabytes:>7}");
    Ok(())
}

fn multigrid(problem: &Problem<Biharmonic>) -> Result<[usize; 2]> {
    let mut solver = problem.build()?;
    Ok([solver.summary().unknowns, solver.solve()?.report().iterations])
}

fn cholesky(problem: &Problem<Biharmonic>) -> Result<[usize; 2]> {
    let matrix = internals::biharmonic_matrix(problem)?;
    let inverse: &dyn Operator<f64> = &Direct::new(&matrix)?;
    let (b, mut x) = (vec![1.0; inverse.rows()], vec![0.0; inverse.rows()]);
    inverse.apply(&b, &mut x, Arena::new(inverse.workspace())?.workspace());
    Ok([x.len(), 0])
}

fn main() -> Result<()> {
    let mesh = Mesh::read_gmsh("examples/meshes/plate2d.msh")?;
    let plate =
        |refine| Biharmonic::on(&mesh).source(Everywhere, 1.0).clamped(Everywhere).refine(refine);
    println!("solver                 threads  unknowns iterations  seconds    MiB");
    (2..=6).try_for_each(|refine| measure("default", 2, || multigrid(&plate(refine))))?;
    measure("default", 1, || multigrid(&plate(5)))?;
    measure("Cholesky", 1, || cholesky(&plate(5)))?;
    for (name, smoother, cycle, steps) in [
        ("Chebyshev W(4,4)", Relaxation::Chebyshev, Cycle::W, 4),
        ("Chebyshev V(4,4)", Relaxation::Chebyshev, Cycle::V, 4),
        ("Gauss-Seidel W(2,2)", Relaxation::GaussSeidel(Sweep::Forward), Cycle::W, 2),
        ("Poisson W(3,3)", Relaxation::Poisson, Cycle::W, 3),
    ] {
        measure(name, 2, || {
            multigrid(&plate(5).smoother(smoother).cycle(cycle).smoothing_steps(steps))
        })?;
    }
    Ok(())
}
