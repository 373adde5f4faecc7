//! Implicit Euler for the heat equation, (M + τK) u = M u_old, with no allocation in the loop.

use std::f64::consts::PI;

use vcycle::linalg::Arena;
use vcycle::{Diffusion, Everywhere, Mesh};

fn main() -> vcycle::Result<()> {
    let (mesh, tau, steps) = (Mesh::square(4)?, 1e-3, 50);
    let problem = Diffusion::on(&mesh).coefficient(Everywhere, tau).reaction(Everywhere, 1.0);
    let mut solver = problem.refine(4).build()?;
    let mass = solver.mass()?;
    let mut arena = Arena::new(mass.workspace())?;
    let mut u: Vec<f64> = solver.points().iter().map(|point| (PI * point[0]).cos()).collect();
    let mut rhs = u.clone();
    // Entering rayon's pool from outside allocates now and then, so the whole loop runs inside.
    rayon::scope(|_| {
        (0..steps).try_for_each(|_| {
            mass.apply(&u, &mut rhs, arena.workspace());
            solver.solve_into(&rhs, &mut u).map(drop)
        })
    })?;
    let (left, wanted) =
        (solver.solution(&u)?.at([0.0, 0.5, 0.0]), (1.0 + tau * PI * PI).powi(-steps));
    println!("{left:?}");
    assert!(left.is_some_and(|sample| (sample.value - wanted).abs() < 1e-3));
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
