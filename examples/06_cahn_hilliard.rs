//! Spinodal decomposition: ∂ₜu = Δ(u³ − u) − ε²Δ²u on the unit square, by implicit Euler steps and
//! Newton's method. One multigrid hierarchy serves every Newton step of every time step.
//!
//! `cargo run --release --example 06_cahn_hilliard` draws four frames into the current folder.

use std::sync::Arc;

use vcycle::krylov::{Krylov, Method};
use vcycle::linalg::{Arena, Operator, Workspace};
use vcycle::{Biharmonic, Everywhere, Mesh, Result, Solver, View};

/// The middle of the range of the potential's curvature, 3u² − 1.
const SHIFT: f64 = 0.5;

/// With M the mass and K the stiffness matrix, a step solves F(u) = 0 for
/// F(u) = L u − M u_old / τ + K (u³ − u − SHIFT u), where L = ε²Δ² + SHIFT K + M / τ is constant.
struct Model {
    epsilon: f64,
    step: f64,
    linear: Solver,
    mass: Arc<dyn Operator<f64>>,
    stiffness: Arc<dyn Operator<f64>>,
}

/// F′(u) = L + K diag(3u² − 1 − SHIFT), which is not symmetric.
struct Jacobian<'a> {
    model: &'a Model,
    u: &'a [f64],
}

impl Operator<f64> for Jacobian<'_> {
    fn rows(&self) -> usize {
        self.u.len()
    }

    fn workspace(&self) -> usize {
        let inner =
            self.model.linear.operator().workspace().max(self.model.stiffness.fused_workspace());
        Workspace::bytes_for::<f64>(self.rows()) + inner
    }

    fn apply(&self, x: &[f64], y: &mut [f64], work: &mut Workspace) {
        let (scaled, work) = work.take::<f64>(x.len());
        for ((scaled, x), u) in scaled.iter_mut().zip(x).zip(self.u) {
            *scaled = (3.0 * u * u - 1.0 - SHIFT) * x;
        }
        self.model.linear.operator().apply(x, y, work);
        let add = |_, part: &[f64], y: &mut [f64]| {
            y.iter_mut().zip(part).for_each(|(y, part)| *y += part)
        };
        self.model.stiffness.apply_fused(scaled, y, &add, work);
    }
}

fn product(operator: &dyn Operator<f64>, x: &[f64]) -> Result<Vec<f64>> {
    let mut y = vec![0.0; x.len()];
    operator.apply(x, &mut y, Arena::new(operator.workspace())?.workspace());
    Ok(y)
}

impl Model {
    fn new(epsilon: f64, refine: usize) -> Result<Self> {
        // Below τ = 4ε² a step has one solution, and the cycle for L is a good inverse of F′.
        let step = epsilon * epsilon;
        let linear = Biharmonic::on(&Mesh::square(8)?)
            .bending(Everywhere, epsilon * epsilon)
            .diffusion(Everywhere, SHIFT)
            .reaction(Everywhere, 1.0 / step)
            .refine(refine)
            .build()?;
        Ok(Self { epsilon, step, mass: linear.mass()?, stiffness: linear.stiffness()?, linear })
    }

    /// A well-mixed state with small, irregular ripples.
    fn start(&self) -> Vec<f64> {
        let ripple = |[x, y, _]: [f64; 3], k: f64| {
            let phase =
                (x * (2.4 * k).cos() + y * (2.4 * k).sin()) * (0.4 + 0.02 * k) / self.epsilon;
            0.01 * (phase + k * k).sin()
        };
        self.linear
            .points()
            .into_iter()
            .map(|x| (0..24).map(|k| ripple(x, k.into())).sum::<f64>() - 0.1)
            .collect()
    }

    /// Takes one time step, and returns the number of Newton steps.
    fn advance(&self, u: &mut [f64]) -> Result<usize> {
        let old = product(&*self.mass, u)?;
        let krylov = Krylov::new(Method::Stationary).tolerance(1e-4);
        let mut arena = Arena::new(
            krylov.workspace(&Jacobian { model: self, u }, self.linear.preconditioner()),
        )?;
        for count in 1..=20 {
            let potential: Vec<_> = u.iter().map(|u| (u * u - 1.0 - SHIFT) * u).collect();
            let (linear, rest) =
                (product(self.linear.operator(), u)?, product(&*self.stiffness, &potential)?);
            let defect: Vec<_> =
                (0..u.len()).map(|i| old[i] / self.step - linear[i] - rest[i]).collect();
            let (jacobian, mut change) = (Jacobian { model: self, u }, vec![0.0; u.len()]);
            krylov.solve(
                &jacobian,
                self.linear.preconditioner(),
                &defect,
                &mut change,
                arena.workspace(),
            )?;
            // Tested with a constant, Newton's equation says that the change has no mass. Imposing
            // that exactly conserves the mass whatever the tolerance. The square has area 1.
            let mean: f64 = product(&*self.mass, &change)?.iter().sum();
            u.iter_mut().zip(&change).for_each(|(u, change)| *u += change - mean);
            if change.iter().all(|change| change.abs() < 1e-6) {
                return Ok(count);
            }
        }
        panic!("Newton's method did not converge; take a shorter time step");
    }

    /// The mass and the free energy.
    fn invariants(&self, u: &[f64]) -> Result<[f64; 2]> {
        let u = self.linear.solution(u)?;
        let density = |s: vcycle::Sample| {
            let slope: f64 = s.gradient.iter().map(|g| g * g).sum();
            (s.value * s.value - 1.0).powi(2) / 4.0 + self.epsilon * self.epsilon * slope / 2.0
        };
        Ok([u.integrate(|s| s.value), u.integrate(density)])
    }
}

fn main() -> Result<()> {
    let model = Model::new(0.015, 3)?;
    let mut u = model.start();
    for step in 1..=160 {
        let newton = model.advance(&mut u)?;
        let [mass, energy] = model.invariants(&u)?;
        println!("step {step:3}: {newton} Newton steps, mass {mass:.14}, free energy {energy:.8}");
        if [5, 15, 40, 160].contains(&step) {
            model
                .linear
                .solution(&u)?
                .plot(format!("cahn_hilliard_{step:03}.png"), View::Surface)?;
        }
    }
    Ok(())
}

#[test]
fn mass_is_conserved_and_the_free_energy_falls() -> Result<()> {
    let model = Model::new(0.04, 2)?;
    let mut u = model.start();
    let [mass, first] = model.invariants(&u)?;
    let mut last = first;
    for _ in 0..30 {
        assert!(model.advance(&mut u)? <= 5);
        let [now, energy] = model.invariants(&u)?;
        assert!(
            (now - mass).abs() < 1e-14 && energy < last,
            "{now} for {mass}, {energy} after {last}"
        );
        last = energy;
    }
    assert!(last < 0.85 * first && u.iter().any(|&u| u > 0.8), "the phases did not separate");
    Ok(())
}
