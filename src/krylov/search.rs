//! The basis of the block eigensolver, and one iteration on it. It is kept orthonormal under M, as by
//! Hetmaniuk and Lehoucq, which keeps the iteration stable down to rounding.

use std::ops::Range;

use faer::Mat;

use super::block::Block;
use super::dense::{lowest_first, orthonormalising};
use crate::error::{Error, Result};
use crate::linalg::{Distribution, vector, zeros};

/// An eigenvalue is judged beside at least this share of the block's largest, so that zero can converge.
const LEAST_SCALE: f64 = 1e-6;

/// Below the first share of a rough vector's value, an eigenvalue is rounding, and is judged beside the second.
const ROUNDING: [f64; 2] = [1e-13, 1e-9];

/// A symmetric K, a positive definite M, and a preconditioner, on the subspace that `confine` projects onto.
pub(crate) trait Pencil {
    fn rows(&self) -> usize;
    fn distribution(&self) -> Distribution<'_>;
    fn stiffness(&mut self, x: &[f64], y: &mut [f64]) -> Result<()>;
    fn mass(&mut self, x: &[f64], y: &mut [f64]);
    fn precondition(&mut self, r: &[f64], z: &mut [f64]);
    fn confine(&mut self, _x: &mut [f64]) -> Result<()> {
        Ok(())
    }
}

/// Vectors that are known before the iteration.
#[derive(Default)]
pub(crate) struct Known {
    /// Eigenvectors of the eigenvalue zero.
    pub(crate) kernel: Vec<Vec<f64>>,
    /// Good guesses, which the preconditioner need not reach.
    pub(crate) guesses: Vec<Vec<f64>>,
}

/// An eigenvalue with its vector.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpair {
    /// λ
    pub value: f64,
    /// x, with x·Mx = 1 and its largest entry positive.
    pub vector: Vec<f64>,
    /// ‖Kx − λMx‖ / ‖λMx‖ in the preconditioner's norm. The relative error of λ is about its square.
    pub residual: f64,
}

/// More vectors than are wanted keep a cluster at the end from slowing the last of them.
pub(super) fn width(wanted: usize) -> usize {
    wanted + (wanted / 5).max(2)
}

/// What is known of one Ritz vector.
#[derive(Clone, Copy)]
struct Ritz {
    value: f64,
    residual: f64,
    /// Mx·BMx times the eigenvalue's scale: near 1 if B is near the inverse. Zero until measured.
    gain: f64,
    is_done: bool,
}

/// The columns are the kernel, the Ritz vectors, the last directions, and the new ones.
pub(super) struct Search<'a> {
    pub(super) pencil: &'a mut dyn Pencil,
    vectors: Block,
    /// K and M times each.
    forces: Block,
    masses: Block,
    kernel: usize,
    wanted: usize,
    /// The largest Ritz value of the random start.
    roughest: f64,
    ritz: Vec<Ritz>,
    /// The matrix of K on the Ritz vectors and the last directions.
    small: Mat<f64>,
    /// Whether the products of the Ritz vectors come from the operators, and not from updates.
    pub(super) is_fresh: bool,
    spare: [Vec<f64>; 2],
}

impl<'a> Search<'a> {
    pub(super) fn start(
        pencil: &'a mut dyn Pencil,
        Known { kernel, guesses }: Known,
        count: usize,
    ) -> Result<Self> {
        let (rows, wanted) = (pencil.rows(), count.saturating_sub(kernel.len()).max(1));
        let width = width(wanted) + guesses.len();
        let [vectors, forces, masses] =
            [(); 3].map(|()| Block::new(rows, kernel.len() + 3 * width));
        let (small, spare) = (Mat::zeros(0, 0), [(); 2].map(|()| zeros(rows)));
        let mut search = Self {
            pencil,
            vectors,
            forces,
            masses,
            kernel: 0,
            wanted,
            roughest: 0.0,
            ritz: Vec::new(),
            small,
            is_fresh: false,
            spare,
        };

        // One by one, so that each stays the motion that it is.
        for (known, is_kernel) in
            kernel.iter().map(|z| (z, true)).chain(guesses.iter().map(|z| (z, false)))
        {
            let first = search.kernel + search.ritz.len();
            search.vectors.column_mut(first).copy_from_slice(known);
            match search.extend(first..first + 1)? {
                added if is_kernel => search.kernel += added,
                added => search.ritz.extend((0..added).map(|_| Ritz::NEW)),
            }
        }
        let (first, noisy) = (search.kernel + search.ritz.len(), width - guesses.len());
        for (index, column) in (first..first + noisy).enumerate() {
            // The product with M makes the ranks' copies of an unknown agree.
            vector::noise_from(index * rows, &mut search.spare[0]);
            search.pencil.mass(&search.spare[0], search.vectors.column_mut(column));
            let size =
                search.pencil.distribution().max(vector::largest(search.vectors.column(column)));
            vector::map(search.vectors.column_mut(column), |x| x / size);
        }
        let found = search.ritz.len() + search.extend(first..first + noisy)?;
        let all = search.kernel + found;
        Error::require("modes", count <= all, || {
            format!("{count} are more than the {all} that this mesh has")
        })?;
        (search.ritz, search.wanted) = (vec![Ritz::NEW; found], wanted.min(found));
        search.settle()?;
        search.roughest = search.largest();
        Ok(search)
    }

    fn own(&self) -> Range<usize> {
        self.kernel..self.kernel + self.ritz.len()
    }

    fn largest(&self) -> f64 {
        self.ritz.iter().map(|ritz| ritz.value.abs()).fold(f64::MIN_POSITIVE, f64::max)
    }

    pub(super) fn worst(&self) -> f64 {
        let residuals = self.ritz[..self.wanted].iter().map(|ritz| ritz.residual);
        residuals.fold(0.0, |worst, own| if own > worst || own.is_nan() { own } else { worst })
    }

    /// Makes some new columns orthonormal, to all earlier ones too, and finds their products.
    /// Returns how many are left.
    fn extend(&mut self, mut new: Range<usize>) -> Result<usize> {
        for column in new.clone() {
            self.pencil.confine(self.vectors.column_mut(column))?;
        }
        for _ in 0..3 {
            for column in new.clone() {
                self.pencil.mass(self.vectors.column(column), self.masses.column_mut(column));
            }
            let dots = self.masses.dots(
                0..new.end,
                &self.vectors,
                new.clone(),
                self.pencil.distribution(),
            );
            let (weights, least) = orthonormalising(dots.as_ref())?;
            self.vectors.combine(0, weights.as_ref(), new.start);
            // What is lost to cancellation is about ε over this.
            let is_exact = least > 1e-4;
            if is_exact {
                self.masses.combine(0, weights.as_ref(), new.start);
            }
            new.end = new.start + weights.ncols();
            if is_exact {
                break;
            }
        }
        for column in new.clone() {
            self.pencil.stiffness(self.vectors.column(column), self.forces.column_mut(column))?;
        }
        Ok(new.len())
    }

    /// The Rayleigh-Ritz step on the Ritz vectors alone, which forgets the last directions.
    fn settle(&mut self) -> Result<()> {
        self.small = Mat::zeros(0, 0);
        self.rayleigh_ritz(self.own().end, &[])
    }

    pub(super) fn refresh(&mut self) -> Result<()> {
        for column in self.kernel..self.kernel + self.wanted {
            self.pencil.mass(self.vectors.column(column), self.masses.column_mut(column));
            self.pencil.stiffness(self.vectors.column(column), self.forces.column_mut(column))?;
            let (ranks, x) = (self.pencil.distribution(), self.vectors.column(column));
            let ritz = &mut self.ritz[column - self.kernel];
            (ritz.value, ritz.is_done) = (
                ranks.dot(x, self.forces.column(column)) / ranks.dot(x, self.masses.column(column)),
                false,
            );
        }
        self.ritz[self.wanted..].iter_mut().for_each(|ritz| ritz.is_done = true);
        self.is_fresh = true;
        Ok(())
    }

    /// Puts B r of each vector that is not done behind the last directions, and returns their indices.
    pub(super) fn precondition_residuals(&mut self, goal: f64) -> Vec<usize> {
        let (largest, [zero, of_zero]) =
            (self.largest(), ROUNDING.map(|share| share * self.roughest));
        let (mut new, mut gain) = (Vec::new(), 0.0);
        for index in 0..self.ritz.len() {
            let (mut ritz, column, [r, z]) =
                (self.ritz[index], self.kernel + index, &mut self.spare);
            if ritz.is_done {
                continue;
            }
            let (mass, scale) =
                (self.masses.column(column), ritz.value.abs().max(LEAST_SCALE * largest));
            let scale = if ritz.value.abs() < zero { scale.max(of_zero) } else { scale };
            let target = self.vectors.column_mut(self.kernel + self.small.nrows() + new.len());
            vector::copy(r, self.forces.column(column));
            vector::update(r, mass, |force, mass| force - ritz.value * mass);
            self.pencil.precondition(r, target);
            let square = self.pencil.distribution().dot(r, target).abs() / scale;

            // The gain falls as a vector converges, so an old one errs towards a claim, which renews it.
            ritz.gain = if ritz.gain > 0.0 { ritz.gain } else { gain };
            if !self.is_fresh && (ritz.gain == 0.0 || square <= goal * goal * ritz.gain) {
                self.pencil.precondition(mass, z);
                ritz.gain =
                    (self.pencil.distribution().dot(mass, z).abs() * scale).max(f64::MIN_POSITIVE);
            }
            (ritz.residual, gain) = ((square / ritz.gain).sqrt(), ritz.gain);
            ritz.is_done = ritz.residual <= goal;
            new.extend((!ritz.is_done).then_some(index));
            self.ritz[index] = ritz;
        }
        new
    }

    /// One iteration, unless the `active` vectors' corrections bring nothing new.
    pub(super) fn step(&mut self, active: Vec<usize>) -> Result<bool> {
        let first = self.kernel + self.small.nrows();
        let added = self.extend(first..first + active.len())?;
        self.rayleigh_ritz(first + added, &active)?;
        if std::mem::take(&mut self.is_fresh) {
            self.ritz[self.wanted..].iter_mut().for_each(|ritz| ritz.is_done = false);
        }
        Ok(added > 0)
    }

    /// Finds the best vectors in the columns up to `end`, and the directions in which the `active` ones moved.
    fn rayleigh_ritz(&mut self, end: usize, active: &[usize]) -> Result<()> {
        let (old, size, width) = (self.small.nrows(), end - self.kernel, self.ritz.len());
        let border = self.vectors.dots(
            self.kernel..end,
            &self.forces,
            self.kernel + old..end,
            self.pencil.distribution(),
        );
        let matrix = Mat::from_fn(size, size, |i, j| match i.max(j).checked_sub(old) {
            Some(column) => border[(i.min(j), column)],
            None => self.small[(i, j)],
        });
        let basis = lowest_first(matrix.as_ref(), width)?;

        // The directions are the parts of the active vectors' old selves that the new vectors leave out.
        let (best, rest) = basis.as_ref().split_at_col(width);
        let moves = Mat::from_fn(rest.ncols(), active.len(), |k, l| rest[(active[l], k)]);
        let mut directions = Mat::zeros(size, 0);
        if moves.nrows() > 0 && moves.ncols() > 0 {
            directions = rest * moves.qr().compute_thin_Q();
        }
        let weights = Mat::from_fn(size, width + directions.ncols(), |i, j| {
            j.checked_sub(width).map_or_else(|| best[(i, j)], |j| directions[(i, j)])
        });
        for block in [&mut self.vectors, &mut self.forces, &mut self.masses] {
            block.combine(self.kernel, weights.as_ref(), self.kernel);
        }
        self.small = weights.transpose() * (&matrix * &weights);
        for (index, ritz) in self.ritz.iter_mut().enumerate() {
            // A vector that was done has changed if a lower one has come in under it.
            ritz.is_done &= best[(index, index)].abs() > 0.5
                || (self.small[(index, index)] - ritz.value).abs() < 1e-6 * ritz.value.abs();
            ritz.value = self.small[(index, index)];
        }
        Ok(())
    }

    pub(super) fn pairs(&mut self, count: usize) -> Result<Vec<Eigenpair>> {
        let mut pairs = Vec::new();
        for column in 0..count {
            let mut vector = self.vectors.column(column).to_vec();
            let [above, below, ..] =
                vector::extremes(&vector).map(|own| self.pencil.distribution().max(own));
            // Of a mode that swings both ways alike, either sign will do.
            if below > 1.001 * above {
                vector::map(&mut vector, |x| -x);
            }
            let (value, residual) = match column.checked_sub(self.kernel) {
                Some(index) => (self.ritz[index].value, self.ritz[index].residual),
                None => {
                    self.pencil.precondition(self.forces.column(column), &mut self.spare[0]);
                    let square = self
                        .pencil
                        .distribution()
                        .dot(self.forces.column(column), &self.spare[0])
                        .abs();
                    (
                        0.0,
                        self.ritz.first().map_or(0.0, |first| {
                            (square / (first.value * first.gain)).abs().sqrt()
                        }),
                    )
                }
            };
            pairs.push(Eigenpair { value, vector, residual });
        }
        let first = self.kernel.min(count);
        pairs[first..].sort_by(|a, b| a.value.total_cmp(&b.value));
        Ok(pairs)
    }
}

impl Ritz {
    const NEW: Self = Self { value: 0.0, residual: f64::INFINITY, gain: 0.0, is_done: false };
}
