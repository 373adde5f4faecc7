//! A host with its own matrix-free operator and smoother, in our cycle and under our CG.

use std::sync::Arc;

use vcycle::krylov::Krylov;
use vcycle::linalg::{Arena, Csr, Direct, Operator, Workspace};
use vcycle::multigrid::{Cycle, Level, Multigrid, Smoother, Start};

/// −u″ by linear elements, with this many nodes inside (0, 1).
struct Laplacian(usize);

impl Laplacian {
    fn neighbours(x: &[f64], i: usize) -> f64 {
        x.get(i.wrapping_sub(1)).unwrap_or(&0.0) + x.get(i + 1).unwrap_or(&0.0)
    }

    fn relax(&self, b: &[f64], x: &mut [f64], nodes: impl Iterator<Item = usize>) {
        nodes.for_each(|i| x[i] = (b[i] / (self.0 + 1) as f64 + Self::neighbours(x, i)) / 2.0);
    }
}

impl Operator<f64> for Laplacian {
    fn rows(&self) -> usize {
        self.0
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Workspace) {
        (0..self.0)
            .for_each(|i| y[i] = (2.0 * x[i] - Self::neighbours(x, i)) * (self.0 + 1) as f64);
    }
}

/// Gauss-Seidel: forwards before the coarse correction, and backwards after it.
impl Smoother<f64> for Laplacian {
    fn presmooth(&self, b: &[f64], x: &mut [f64], start: Start, _: &mut Workspace) {
        if start == Start::Zero {
            x.fill(0.0);
        }
        self.relax(b, x, 0..self.0);
    }

    fn postsmooth(&self, b: &[f64], x: &mut [f64], _: &mut Workspace) {
        self.relax(b, x, (0..self.0).rev());
    }
}

fn main() -> vcycle::Result<()> {
    let coarsest = Direct::new(&Csr::from_triplets(1, 1, [(0, 0, 4.0)])?)?;
    let mut cycle = Multigrid::new(Arc::new(coarsest), Cycle::V);
    while cycle.rows() < 1000 {
        let (coarse, level) = (cycle.rows(), Arc::new(Laplacian(2 * cycle.rows() + 1)));
        let hats =
            (0..coarse).flat_map(|j| [(2 * j, j, 0.5), (2 * j + 1, j, 1.0), (2 * j + 2, j, 0.5)]);
        let up = Csr::from_triplets(level.rows(), coarse, hats)?;
        let down = up.transpose();
        cycle.push(Level::new(level.clone(), level, Arc::new(up), Arc::new(down)))?;
    }
    let (a, krylov) = (Laplacian(cycle.rows()), Krylov::default());
    let (b, mut u) = (vec![1.0 / (a.0 + 1) as f64; a.0], vec![0.0; a.0]);
    let report = krylov.solve(
        &a,
        &cycle,
        &b,
        &mut u,
        Arena::new(krylov.workspace(&a, &cycle))?.workspace(),
    )?;
    println!("u(1/2) = {} after {} iterations", u[a.0 / 2], report.iterations);
    assert!((u[a.0 / 2] - 0.125).abs() < 1e-9 && report.iterations < 15);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
