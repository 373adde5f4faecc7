//! The time and the memory of a local multigrid cycle, per unknown, on levels refined towards a corner.

mod common;

use vcycle::linalg::Arena;
use vcycle::{Diffusion, Everywhere, Goal, Mesh, Result, internals};

fn main() -> Result<()> {
    let (mut criterion, mut table) = (common::configured(), String::new());
    for shape in ["lshape", "fichera"] {
        let mesh = Mesh::shape(shape, 2)?;
        let mut run =
            Diffusion::on(&mesh).source(Everywhere, 1.0).fixed(Everywhere, 0.0).adaptive()?;
        for goal in [100_000, 300_000, 1_000_000] {
            run.adapt(&Goal::unknowns(goal))?;
            let (stored, solver) = (internals::local_level_bytes(&run), run.solver());
            let (cycle, summary) = (solver.preconditioner(), solver.summary());
            let (levels, unknowns) = (summary.levels, summary.unknowns);
            let mut group = common::group(&mut criterion, &format!("{shape}/{goal}"), unknowns);
            if let Some(seconds) = common::apply(&mut group, "local cycle", cycle) {
                let nanoseconds = 1e9 * seconds / unknowns as f64;
                let bytes = (stored + Arena::new(cycle.workspace())?.bytes()) / unknowns;
                table +=
                    &format!("{shape:<8}{levels:>8}{unknowns:>10}{nanoseconds:>16.0}{bytes:>19}\n");
            }
        }
    }
    criterion.final_summary();
    print!("shape     levels  unknowns  ns per unknown  bytes per unknown\n{table}");
    Ok(())
}
