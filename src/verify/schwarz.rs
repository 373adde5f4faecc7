//! The constants of Theorem 2.1 of Hoppe, Xu and Chen, from eigenvalue problems.
//!
//! Level i corrects by Tᵢ = Iᵢ Rᵢ Iᵢᵀ A, where Iᵢ includes its changed basis functions and Rᵢ is its
//! smoother. With Sᵢ = Lᵢ Lᵢᵀ the symmetric part of Rᵢ, a(Tᵢv, v) = |Lᵢᵀ Iᵢᵀ A v|², so each assumption
//! bounds the norm of a matrix. (A₃) is taken with a different v and w on each level, as the proof needs.

use std::sync::Arc;

use nalgebra::DVector;

use super::dense::{self, Definite, Dense};
use crate::error::{Error, Result};
use crate::fem;
use crate::krylov::{Spectrum, extreme_eigenvalues};
use crate::linalg::{Csr, Direct, Operator, Workspace};
use crate::multigrid::{LocalLevel, Smoother};
use crate::study::{Adaptive, Stage};

type Vector = DVector<f64>;

/// The most unknowns on one level that the dense smoothers finish with in a few minutes.
const MOST_UNKNOWNS: usize = 12_000;
const LANCZOS_STEPS: usize = 100;

/// An assumption of Theorem 2.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Assumption {
    /// (A₁): each Tᵢ is nonnegative, with ω < 2.
    #[error("(A1): a smoother is not nonnegative, or overshoots with omega >= 2")]
    A1,
    /// (A₂): the levels together reach every function.
    #[error("(A2): some function is smoothed on no level")]
    A2,
    /// (A₃): C₁ and C₂ are finite.
    #[error("(A3): a smoother moves functions that it gives no energy")]
    A3,
}

/// The measured constants of one hierarchy. Those that a broken assumption leaves undefined are NaN.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Schwarz {
    /// L + 1, the number of levels.
    pub levels: usize,
    /// The unknowns of the finest level.
    pub unknowns: usize,
    /// ω of (A₁).
    pub omega: f64,
    /// C₀ of (A₂).
    pub c0: f64,
    /// C₁ of (A₃).
    pub c1: f64,
    /// C₂ of (A₃).
    pub c2: f64,
    /// γ = 1 − (2 − ω)/(C₀(C₁ + C₂)²).
    pub bound: f64,
    /// The largest a(Ev, Ev)/a(v, v), for the one-sided product E = (I − T_L)⋯(I − T₀).
    pub contraction: f64,
    /// The first assumption that does not hold.
    pub broken: Option<Assumption>,
}

/// Measures the hierarchy of an adaptive run with linear or edge elements, with its own smoothers.
pub fn schwarz(run: &Adaptive) -> Result<Schwarz> {
    measure(run, |level| Ok(level.smoother.clone()))
}

/// The same for any smoother. `smoother` makes one from the matrix of a level's changed basis
/// functions, and its `postsmooth` is what is measured.
pub fn schwarz_with(
    run: &Adaptive,
    smoother: impl Fn(Arc<Csr<f64>>) -> Result<Arc<dyn Smoother<f64>>>,
) -> Result<Schwarz> {
    measure(run, |level| smoother(level.matrix.clone()))
}

/// A symmetric map given by a closure.
struct Map<F>(usize, F);

impl<F: Fn(Vector) -> Vector + Send + Sync> Operator<f64> for Map<F> {
    fn rows(&self) -> usize {
        self.0
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Workspace) {
        y.copy_from_slice(self.1(Vector::from_column_slice(x)).as_slice());
    }
}

/// The extreme eigenvalues of a symmetric map.
fn spectrum(rows: usize, map: impl Fn(Vector) -> Vector + Send + Sync) -> Result<Spectrum> {
    extreme_eigenvalues(&Map(rows, map), &Map(rows, |x| x), LANCZOS_STEPS)
}

struct Spaces<'a> {
    a: &'a Csr<f64>,
    /// From the unknowns of the cycle, in the order of their creation, to the problem's, and back.
    transfers: [Csr<f64>; 2],
    base: usize,
    levels: &'a [Arc<LocalLevel<f64>>],
}

impl Spaces<'_> {
    fn a(&self, x: &Vector) -> Vector {
        self.a.times(x.as_slice()).into()
    }

    fn changed(&self, i: usize) -> Vec<usize> {
        let of = |level: usize| {
            self.levels[level].changed.iter().map(|&unknown| unknown as usize).collect()
        };
        i.checked_sub(1).map_or_else(|| (0..self.base).collect(), of)
    }

    /// Iᵢ y
    fn include(&self, i: usize, y: &Vector) -> Vector {
        let mut x = Vector::zeros(self.transfers[0].columns());
        self.changed(i).into_iter().zip(y).for_each(|(unknown, &value)| x[unknown] = value);
        self.levels[i..].iter().for_each(|level| level.prolong(x.as_mut_slice()));
        self.transfers[0].times(x.as_slice()).into()
    }

    /// Iᵢᵀ r
    fn test(&self, i: usize, r: Vector) -> Vector {
        let mut r = Vector::from(self.transfers[1].times(r.as_slice()));
        self.levels[i..].iter().rev().for_each(|level| level.restrict(r.as_mut_slice()));
        r.select_rows(&self.changed(i))
    }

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

fn measure(
    run: &Adaptive,
    smoother: impl Fn(&LocalLevel<f64>) -> Result<Arc<dyn Smoother<f64>>>,
) -> Result<Schwarz> {
    let Stage { ladder, space, solver, matrix, .. } = run.stage();
    let (cycle, unknowns, levels) = (&ladder.cycle, space.unknowns, ladder.cycle.levels.len() + 1);
    let largest =
        cycle.levels.iter().map(|level| level.changed.len()).fold(cycle.base.rows(), usize::max);
    if largest > MOST_UNKNOWNS {
        return Err(Error::setting(
            "adapt",
            format!(
                "a level's {largest} unknowns are more than the {MOST_UNKNOWNS} that can be measured"
            ),
        ));
    } else if space.element.order > 1 || solver.is_singular() {
        return Err(Error::setting(
            "problem",
            "the theorem is measured for the lowest order and a definite form",
        ));
    }
    let rows: Vec<_> = (0..unknowns as u32).collect();
    let up = fem::prolongation(&ladder.last.space, space)
        .select(&rows, cycle.created(), &|j| Some(cycle.places[j]));
    let transfers = [up.clone(), up.transpose()];
    let spaces = Spaces { a: matrix, transfers, base: cycle.base.rows(), levels: &cycle.levels };
    let mut smoothers = vec![dense::of(&*cycle.base)?];
    for level in &cycle.levels {
        smoothers.push(dense::approximate_inverse(&*smoother(level)?, level.changed.len())?);
    }

    let (contraction, nan) = (spaces.contraction(&smoothers)?, f64::NAN);
    let mut found = Schwarz {
        levels,
        unknowns,
        omega: 0.0,
        c0: nan,
        c1: nan,
        c2: 0.0,
        bound: nan,
        contraction,
        broken: None,
    };
    let mut scaled = Vec::new();
    for (i, r) in smoothers.iter().enumerate() {
        // The shift lets a smoother that is only semidefinite through.
        let (n, shift) = (r.nrows(), 1e-13 * r.amax().max(f64::MIN_POSITIVE));
        let Ok(energy) = Definite::new(&(r + Dense::identity(n, n) * shift), "") else {
            return Ok(Schwarz { omega: nan, c2: nan, broken: Some(Assumption::A1), ..found });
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
    let faults = [
        (found.omega >= 2.0, Assumption::A1),
        (found.c0 > 1e8, Assumption::A2),
        (found.c2 > 1e5, Assumption::A3),
    ];
    found.broken = faults.into_iter().find(|fault| fault.0).map(|fault| fault.1);
    if found.broken.is_none() {
        found.bound =
            (1.0 - (2.0 - found.omega) / (found.c0 * (found.c1 + found.c2).powi(2))).max(0.0);
    }
    Ok(found)
}
