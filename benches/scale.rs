//! The time for each unknown at 11 and at 302 million, on the unit cube. It needs 20 GB.

use std::time::Instant;

use vcycle::{Diffusion, Everywhere, Mesh, Result};

/// Seconds for each unknown, from the coarse mesh to the solution.
fn solve(cells: usize) -> Result<f64> {
    /// ∫ u for −Δu = 1, from its Fourier series.
    const ENERGY: f64 = 0.020_168_5;
    let (mesh, begun) = (Mesh::cube(cells)?, Instant::now());
    let mut solver =
        Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).refine(5).build()?;
    let (solution, seconds) = (solver.solve()?, begun.elapsed().as_secs_f64());
    let (unknowns, iterations) = (solver.summary().unknowns, solution.report().iterations);
    println!(
        "{unknowns} unknowns: {iterations} iterations, {seconds:.2} s, energy off by {:.1e}",
        solution.energy() / ENERGY - 1.0
    );
    Ok(seconds / unknowns as f64)
}

fn main() -> Result<()> {
    // A virtual machine is slow to hand out memory for the first time, so each size runs twice.
    let best = |cells| -> Result<f64> { Ok(solve(cells)?.min(solve(cells)?)) };
    let (small, large) = (best(7)?, best(21)?);
    println!(
        "{:.0} and {:.0} ns for each: a ratio of {:.2}",
        small * 1e9,
        large * 1e9,
        large / small
    );
    Ok(())
}
