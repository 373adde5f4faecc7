//! A host that owns MPI: `mpirun -n 4 cargo run --release --features mpi --example 07_mpi`.

use vcycle::{Communicator, Diffusion, Everywhere, Mesh};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (universe, _) =
        mpi::initialize_with_threading(mpi::Threading::Serialized).ok_or("MPI is in use")?;
    let ranks = Communicator::new(&universe.world())?;
    let mesh = ranks.together(|| Mesh::cube(4))?.shared_among(&ranks);
    let problem = Diffusion::on(&mesh).source(Everywhere, 1.0).fixed("bottom", 0.0);
    let mut solver = problem.refine(3).build()?;
    let solution = solver.solve()?;
    if ranks.rank() == 0 {
        println!("{} unknowns, {} of them here", solver.summary().unknowns, solver.rhs().len());
    }
    // u = z − z²/2 has the integral 1/3.
    assert!((solution.energy() * 3.0 - 1.0).abs() < 1e-3);
    Ok(())
}
