//! Heat in a bracket of two metals, from a Gmsh mesh to a value at a point.

use vcycle::{Diffusion, Everywhere, Mesh};

fn main() -> vcycle::Result<()> {
    let mesh = Mesh::read_gmsh("examples/meshes/bracket3d.msh")?;
    let problem = Diffusion::on(&mesh).coefficient("copper", 400.0).source(Everywhere, 1.0);
    let solution = problem.fixed("base", 0.0).refine(2).build()?.solve()?;
    println!("{:?}", solution.at([2.0, 0.5, 2.0]));
    // With a unit source, the energy is the integral of the solution.
    assert!((solution.integrate(|sample| sample.value) / solution.energy() - 1.0).abs() < 1e-9);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
