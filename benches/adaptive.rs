//! The time and the memory of a local multigrid cycle, per unknown, on levels refined towards a corner.

use std::time::Instant;

use vcycle::linalg::Arena;
use vcycle::{Diffusion, Everywhere, Goal, Mesh, Result, internals};

fn main() -> Result<()> {
    println!("shape     levels  unknowns  ns per unknown  bytes per unknown");
    for shape in ["lshape", "fichera"] {
        let mesh = Mesh::shape(shape, 2)?;
        let mut run =
            Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).adaptive()?;
        for goal in [100_000, 300_000, 1_000_000] {
            run.adapt(&Goal::unknowns(goal))?;
            let (stored, solver) = (internals::local_level_bytes(&run), run.solver());
            let (cycle, summary) = (solver.preconditioner(), solver.summary());
            let (mut x, mut arena) = (vec![0.0; summary.unknowns], Arena::new(cycle.workspace())?);
            let times = (0..10).map(|_| {
                let begun = Instant::now();
                cycle.apply(solver.rhs(), &mut x, arena.workspace());
                begun.elapsed().as_nanos() as usize
            });
            let (levels, unknowns, best) =
                (summary.levels, summary.unknowns, times.min().unwrap_or(0));
            println!(
                "{shape:<8}{levels:>8}{unknowns:>10}{:>16}{:>19}",
                best / unknowns,
                (stored + arena.bytes()) / unknowns
            );
        }
    }
    Ok(())
}
