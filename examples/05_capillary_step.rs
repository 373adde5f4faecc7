//! The velocity block (2) of Bonito and Pasciak: one step of a drop under surface tension,
//!
//! ∫ u·v + 2τ D(u):D(v) + ατ² ∫_γ ∇_γu : ∇_γv = −ατ ∫_γ ∇_γx : ∇_γv.
//!
//! On the unit circle the right-hand side is the traction −ατ n. With no pressure to resist it, the
//! drop shrinks: u = −c x, where c ≈ ατ/(2τ + ατ² + 1/4) for a long step.

use vcycle::{Elasticity, Everywhere, Mesh, Point};

fn main() -> vcycle::Result<()> {
    let (mesh, alpha) = (Mesh::disk(2)?, 0.5);
    for tau in [1e-4, 1e-2, 1.0] {
        let solution = Elasticity::on(&mesh)
            .young(Everywhere, 2.0 * tau)
            .poisson_ratio(Everywhere, 0.0)
            .reaction(Everywhere, 1.0)
            .surface_diffusion(Everywhere, alpha * tau * tau)
            .traction(Everywhere, move |[x, y, _]: Point| [-alpha * tau * x, -alpha * tau * y])
            .refine(4)
            .build()?
            .solve()?;
        let speed = solution.at([1.0, 0.0, 0.0]).map_or(f64::NAN, |rim| -rim.vector[0]);
        println!(
            "τ = {tau}: the rim moves inwards at {speed:.5}, after {} iterations",
            solution.report().iterations
        );
        assert!(tau < 1.0 || (speed * 2.75 / alpha - 1.0).abs() < 0.01);
    }
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
