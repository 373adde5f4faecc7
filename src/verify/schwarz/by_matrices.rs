//! The constants from each level's smoother as a dense matrix. That needs no adjoint, and no definiteness.

use std::sync::Arc;

use super::constants::Schwarz;
use super::spaces::{LANCZOS_STEPS, Map, Spaces, Vector};
use crate::error::{Error, Result};
use crate::krylov::{Spectrum, extreme_eigenvalues};
use crate::linalg::{Csr, Direct, Operator};
use crate::multigrid::Smoother;
use crate::study::Adaptive;
use crate::verify::dense::{self, Definite, Dense};

/// The most unknowns on one level that the dense smoothers finish with in a few minutes.
const MOST_UNKNOWNS: usize = 12_000;

/// The extreme eigenvalues of a symmetric map.
fn spectrum(rows: usize, map: impl Fn(Vector) -> Vector + Send + Sync) -> Result<Spectrum> {
    extreme_eigenvalues(&Map(rows, map), &Map(rows, |x| x), LANCZOS_STEPS)
}

impl Spaces<'_> {
    /// The largest a(Ev, Ev)/a(v, v).
    fn contraction(&self, smoothers: &[Dense]) -> Result<f64> {
        let squared = Map(self.a.rows(), |v: Vector| {
            let steps = smoothers.iter().enumerate();
            let e = steps
                .clone()
                .fold(v, |v, (i, r)| &v - self.include(i, &(r * self.test(i, self.a(&v)))));
            steps.rev().fold(self.a(&e), |f, (i, r)| {
                &f - self.a(&self.include(i, &r.tr_mul(&self.test(i, f.clone()))))
            })
        });
        Ok(extreme_eigenvalues(&squared, &Direct::new(self.a)?, LANCZOS_STEPS)?.largest.max(0.0))
    }

    /// The norm of the strictly lower blocks of Wᵀ (Iᵢᵀ A Iⱼ) W, for Wᵢ = Rᵢ Lᵢ⁻ᵀ.
    fn interaction(&self, scaled: &[Dense]) -> Result<f64> {
        let starts: Vec<_> = scaled
            .iter()
            .scan(0, |end, w| Some(std::mem::replace(end, *end + w.nrows())))
            .collect();
        let rows = scaled.iter().map(Dense::nrows).sum();
        let triangle = |y: Vector, order: &mut dyn Iterator<Item = usize>| {
            let (mut z, mut sum) = (Vector::zeros(rows), Vector::zeros(self.a.rows()));
            for i in order {
                let (w, start) = (&scaled[i], starts[i]);
                z.rows_mut(start, w.nrows()).copy_from(&w.tr_mul(&self.test(i, self.a(&sum))));
                sum += self.include(i, &(w * y.rows(start, w.nrows())));
            }
            z
        };
        let normal =
            |y| triangle(triangle(y, &mut (0..scaled.len())), &mut (0..scaled.len()).rev());
        Ok(if scaled.len() == 1 { 0.0 } else { spectrum(rows, normal)?.largest.max(0.0).sqrt() })
    }
}

/// The same as [`schwarz`](super::schwarz) for any smoother, on levels of at most 12,000 unknowns. `smoother` makes one
/// from the matrix of a level's changed basis functions, and its `postsmooth` is what is measured.
pub fn schwarz_with(
    run: &Adaptive,
    smoother: impl Fn(Arc<Csr<f64>>) -> Result<Arc<dyn Smoother<f64>>>,
) -> Result<Schwarz> {
    measure(run, &smoother)
}

type Make<'a> = dyn Fn(Arc<Csr<f64>>) -> Result<Arc<dyn Smoother<f64>>> + 'a;

fn measure(run: &Adaptive, smoother: &Make) -> Result<Schwarz> {
    let (spaces, cycle) = (Spaces::of(run)?, &run.stage().ladder.cycle);
    let (unknowns, largest) = (
        spaces.a.rows(),
        cycle.levels.iter().map(|level| level.changed.len()).fold(spaces.base, usize::max),
    );
    Error::require("adapt", largest <= MOST_UNKNOWNS, || {
        format!(
            "a level's {largest} unknowns are more than the {MOST_UNKNOWNS} that can be measured"
        )
    })?;
    let mut smoothers = vec![dense::of(&*cycle.base)?];
    for level in &cycle.levels {
        smoothers.push(dense::approximate_inverse(
            &*smoother(level.matrix.clone())?,
            level.changed.len(),
        )?);
    }

    let unknown = spaces.contracting(spaces.contraction(&smoothers)?);
    let mut found = Schwarz { omega: 0.0, c2: 0.0, ..unknown };
    let mut scaled = Vec::new();
    for (i, r) in smoothers.iter().enumerate() {
        // The shift lets a smoother that is only semidefinite through.
        let (n, shift) = (r.nrows(), 1e-13 * r.amax().max(f64::MIN_POSITIVE));
        let Ok(energy) = Definite::new(&(r + Dense::identity(n, n) * shift), "") else {
            return Ok(unknown.judged());
        };
        let w = energy.half_solve(&r.transpose()).transpose();
        let skew = energy.half_solve(&w);
        let omega =
            spectrum(n, |y| w.tr_mul(&spaces.test(i, spaces.a(&spaces.include(i, &(&w * y))))))?
                .largest;
        found.omega = found.omega.max(omega);
        found.c2 =
            found.c2.max(spectrum(n, |y| skew.tr_mul(&(&skew * y)))?.largest.max(0.0).sqrt());
        scaled.push(w);
    }
    let sum = Map(unknowns, |f: Vector| {
        let part = |(i, r): (usize, &Dense)| {
            let y = spaces.test(i, f.clone());
            spaces.include(i, &((r * &y + r.tr_mul(&y)) / 2.0))
        };
        smoothers.iter().enumerate().map(part).fold(Vector::zeros(unknowns), |sum, part| sum + part)
    });
    let least = extreme_eigenvalues(&sum, spaces.a, LANCZOS_STEPS)?.smallest;
    (found.c0, found.c1) = (least.max(0.0).recip(), spaces.interaction(&scaled)?);
    Ok(found.judged())
}
