//! The small dense problems of the block eigensolver, on the Gram matrices of K and M.
//!
//! They are solved in a basis that is orthonormal under K + σM, where σ is about the largest Ritz
//! value. Rounding is then relative to σ, and not to the roughest direction, as it would be under M
//! alone. Jacobi rotations finish the Ritz vectors that lie far below σ, since those keep the relative
//! accuracy of small eigenvalues.

use std::ops::Range;

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::error::{Error, Result};
use crate::report::{Failure, Report};

/// The least share of a direction's square that is new, if it is to be more than rounding.
pub(super) const DEPENDENT: f64 = 1e-10;
/// The same, if it is to be orthonormal to 12 digits with no second pass.
pub(super) const INDEPENDENT: f64 = 1e-4;
/// A share below this is no rounding: K has an eigenvalue under −σ.
const INDEFINITE: f64 = -1e-2;
/// Two Ritz vectors are rotated if K couples them by more than this, which then shows in their residuals.
const COUPLED: f64 = 1e-11;
/// Within this of 1, θ / (θ + σ) gives too few digits of θ for a Ritz vector that is not needed.
const REMOTE: f64 = 1e-6;
/// Jacobi's method converges quadratically, in far fewer sweeps.
const MOST_SWEEPS: usize = 30;

/// K and M on the columns of a basis, with room for all that is computed from them.
pub(super) struct Projected {
    pub(super) stiffness: Mat<f64>,
    pub(super) mass: Mat<f64>,
    /// σ
    pub(super) shift: f64,
    /// The first `rank` columns are orthonormal combinations of the first `size` of the basis.
    orthonormal: Mat<f64>,
    size: usize,
    rank: usize,
    weights: Mat<f64>,
    product: Mat<f64>,
    small: Mat<f64>,
    eigenvectors: Mat<f64>,
    eigenvalues: Diag<f64>,
    scratch: MemBuffer,
}

/// How the new columns of a basis stand to the others.
pub(super) struct Independence {
    /// How many are kept.
    pub(super) kept: usize,
    /// The least share of a kept one's square that is new.
    pub(super) least: f64,
    pub(super) is_indefinite: bool,
}

fn multiply(product: MatMut<f64>, left: MatRef<f64>, right: MatRef<f64>) {
    matmul(product, Accum::Replace, left, right, 1.0, Par::Seq);
}

fn corner(matrix: &mut Mat<f64>, rows: usize, columns: usize) -> MatMut<'_, f64> {
    matrix.as_mut().submatrix_mut(0, 0, rows, columns)
}

fn scale(matrix: MatMut<f64>, factor: f64) {
    matrix.col_iter_mut().for_each(|column| column.iter_mut().for_each(|entry| *entry *= factor));
}

/// Sets the last columns of a symmetric matrix, and their mirror image, from their upper part.
pub(super) fn set_border(matrix: &mut Mat<f64>, border: MatRef<f64>) {
    let first = border.nrows() - border.ncols();
    for j in first..border.nrows() {
        for i in 0..=j {
            matrix[(i, j)] = border[(i, j - first)];
            matrix[(j, i)] = border[(i, j - first)];
        }
    }
}

/// Makes the columns orthonormal in their order, by Gram-Schmidt done twice. Returns how many are left.
fn orthonormalise_columns(mut columns: MatMut<f64>, mut overlaps: MatMut<f64>) -> usize {
    let mut kept = 0;
    for index in 0..columns.ncols() {
        (0..columns.nrows()).for_each(|i| columns[(i, kept)] = columns[(i, index)]);
        let (earlier, rest) = columns.rb_mut().split_at_col_mut(kept);
        let mut own = rest.subcols_mut(0, 1);
        let mut overlaps = overlaps.rb_mut().submatrix_mut(0, 0, kept, 1);
        let before = own.norm_l2();
        for _ in 0..2 {
            multiply(overlaps.rb_mut(), earlier.rb().transpose(), own.rb());
            matmul(own.rb_mut(), Accum::Add, earlier.rb(), overlaps.rb(), -1.0, Par::Seq);
        }
        let after = own.norm_l2();
        if after > DEPENDENT * before && after.is_normal() {
            scale(own, after.recip());
            kept += 1;
        }
    }
    kept
}

impl Projected {
    /// The square matrices that it holds, with the eigensolver's scratch.
    pub(super) const MATRICES: usize = 12;

    pub(super) fn new(columns: usize) -> Self {
        let square = || Mat::zeros(columns, columns);
        let vectors = ComputeEigenvectors::Yes;
        let need = self_adjoint_evd_scratch::<f64>(columns, vectors, Par::Seq, Default::default());
        Self {
            stiffness: square(),
            mass: square(),
            shift: 1.0,
            orthonormal: square(),
            size: 0,
            rank: 0,
            weights: square(),
            product: square(),
            small: square(),
            eigenvectors: square(),
            eigenvalues: Diag::zeros(columns),
            scratch: MemBuffer::new(need),
        }
    }

    pub(super) fn rayleigh_quotient(&self, column: usize) -> f64 {
        self.stiffness[(column, column)] / self.mass[(column, column)]
    }

    /// Gram-Schmidt on the columns up to the last `new` one. A new one is kept if at least the share
    /// `least` of its square is left.
    pub(super) fn orthonormalise(&mut self, new: Range<usize>, least: f64) -> Independence {
        let shifted = |i, j| self.stiffness[(i, j)] + self.shift * self.mass[(i, j)];
        let mut found = Independence { kept: 0, least: 1.0, is_indefinite: false };
        let mut rank = 0;
        for j in 0..new.end {
            (0..j).for_each(|i| self.product[(i, 0)] = shifted(i, j));
            let (earlier, rest) =
                corner(&mut self.orthonormal, new.end, rank + 1).split_at_col_mut(rank);
            let (earlier, mut own) = (earlier.rb().subrows(0, j), rest);
            let mut overlaps = corner(&mut self.small, rank, 1);
            multiply(overlaps.rb_mut(), earlier.transpose(), self.product.get(..j, ..1));
            own.fill(0.0);
            matmul(
                own.rb_mut().subrows_mut(0, j),
                Accum::Add,
                earlier,
                overlaps.rb(),
                -1.0,
                Par::Seq,
            );
            own[(j, 0)] = 1.0;

            // Rounding is relative to the terms of the combination, and not to the column alone.
            let square = shifted(j, j) - overlaps.squared_norm_l2();
            let terms: f64 = (0..=j).map(|i| own[(i, 0)] * shifted(i, i).abs() * own[(i, 0)]).sum();
            let (share, is_new) = (square / terms, j >= new.start);
            found.is_indefinite |= is_new && share < INDEFINITE;
            if share > if is_new { least } else { INDEPENDENT } {
                scale(own, square.sqrt().recip());
                rank += 1;
                if is_new {
                    found.kept += 1;
                    found.least = found.least.min(share);
                }
            }
        }
        (self.size, self.rank) = (new.end, rank);
        found
    }

    /// The combinations that give the last few orthonormal columns.
    pub(super) fn last_orthonormal(&self, count: usize) -> MatRef<'_, f64> {
        self.orthonormal.get(..self.size, self.rank - count..self.rank)
    }

    /// Adds a multiple of the inner products of the basis with some other vectors to what is kept for
    /// [`projections`](Self::projections).
    pub(super) fn add_overlaps(&mut self, accumulate: Accum, factor: f64, dots: MatRef<f64>) {
        let orthonormal = self.orthonormal.get(..self.size, ..self.rank);
        let overlaps = corner(&mut self.small, self.rank, dots.ncols());
        matmul(overlaps, accumulate, orthonormal.transpose(), dots, factor, Par::Seq);
    }

    /// The combinations of the basis that are nearest to so many of those vectors.
    pub(super) fn projections(&mut self, count: usize) -> MatRef<'_, f64> {
        let orthonormal = self.orthonormal.get(..self.size, ..self.rank);
        let overlaps = self.small.get(..self.rank, ..count);
        multiply(corner(&mut self.weights, self.size, count), orthonormal, overlaps);
        self.weights.get(..self.size, ..count)
    }

    /// The Rayleigh-Ritz step on the orthonormal columns, but for the `first` few. The Gram matrices
    /// become those of `needed` to `width` Ritz vectors, and then of the directions in which the `active`
    /// ones moved. Returns the number of Ritz vectors, and the combinations that give both.
    pub(super) fn rayleigh_ritz(
        &mut self,
        first: usize,
        needed: usize,
        width: usize,
        active: &[usize],
    ) -> Result<(usize, MatRef<'_, f64>)> {
        let (size, rank) = (self.size, self.rank - first);
        let basis = self.orthonormal.get(..size, first..self.rank);
        multiply(corner(&mut self.product, size, rank), self.stiffness.get(..size, ..size), basis);
        let mut small = corner(&mut self.small, rank, rank);
        multiply(small.rb_mut(), basis.transpose(), self.product.get(..size, ..rank));
        let is_solved = rank == 0
            || small.is_all_finite()
                && self_adjoint_evd(
                    small.rb(),
                    self.eigenvalues.column_vector_mut().subrows_mut(0, rank).as_diagonal_mut(),
                    Some(corner(&mut self.eigenvectors, rank, rank)),
                    Par::Seq,
                    MemStack::new(&mut self.scratch),
                    Default::default(),
                )
                .is_ok();
        if !is_solved {
            return Err(Error::not_converged(Failure::NotFinite, Report::default()));
        }
        let near = (0..rank).take_while(|&k| self.eigenvalues[k] < 1.0 - REMOTE).count();
        let found = near.clamp(needed, width).min(rank);
        let (best, rest) = self.eigenvectors.get(..rank, ..rank).split_at_col(found);

        // The directions are the parts of the active vectors' old selves that the new vectors leave out.
        let active = &active[..active.partition_point(|&index| index < rank)];
        let mut moves = corner(&mut self.small, rest.ncols(), active.len());
        for (column, &index) in active.iter().enumerate() {
            moves.rb_mut().col_mut(column).copy_from(rest.row(index).transpose());
        }
        let directions = orthonormalise_columns(moves.rb_mut(), self.product.as_mut());
        multiply(
            corner(&mut self.product, rank, directions),
            rest,
            moves.rb().subcols(0, directions),
        );
        let count = found + directions;
        let (of_best, of_moves) = corner(&mut self.weights, size, count).split_at_col_mut(found);
        multiply(of_best, basis, best);
        multiply(of_moves, basis, self.product.get(..rank, ..directions));

        self.transform(first, count);
        self.diagonalise(first, found, count);
        Ok((found, self.weights.get(..size, ..count)))
    }

    /// Brings the Gram matrices, from column `first` on, to the first `count` combinations.
    fn transform(&mut self, first: usize, count: usize) {
        let (size, end) = (self.size, first + count);
        let weights = self.weights.get(..size, ..count);
        for matrix in [&mut self.stiffness, &mut self.mass] {
            multiply(corner(&mut self.product, size, count), matrix.get(..size, ..size), weights);
            let mut border = corner(&mut self.small, end, count);
            let (mut upper, lower) = border.rb_mut().split_at_row_mut(first);
            upper.fill(0.0);
            multiply(lower, weights.transpose(), self.product.get(..size, ..count));
            set_border(matrix, border.rb());
        }
    }

    /// Scales the `found` Ritz vectors to x·Mx = 1, makes K diagonal on them, and sorts them.
    fn diagonalise(&mut self, first: usize, found: usize, count: usize) {
        let mut weights = corner(&mut self.weights, self.size, count);
        let mut stiffness = self.stiffness.as_mut().submatrix_mut(first, first, count, count);
        let mut mass = self.mass.as_mut().submatrix_mut(first, first, count, count);
        for i in 0..found {
            let factor = mass[(i, i)].sqrt().recip();
            scale(weights.rb_mut().subcols_mut(i, 1), factor);
            for matrix in [&mut stiffness, &mut mass] {
                scale(matrix.rb_mut().subcols_mut(i, 1), factor);
                scale(matrix.rb_mut().subrows_mut(i, 1), factor);
            }
        }
        for _ in 0..MOST_SWEEPS {
            let mut is_diagonal = true;
            for (i, j) in (0..found).flat_map(|i| (i + 1..found).map(move |j| (i, j))) {
                let (low, high, coupling) =
                    (stiffness[(i, i)], stiffness[(j, j)], stiffness[(i, j)]);
                let is_coupled = coupling.abs() > COUPLED * low.abs().sqrt() * high.abs().sqrt();
                if !is_coupled && low - high <= COUPLED * high.abs() {
                    continue;
                }
                // Of the two rotations that decouple the pair, this one puts the lower value first.
                let rotation = (0.5 * (2.0 * coupling).atan2(high - low)).sin_cos();
                rotate(weights.rb_mut(), [i, j], rotation);
                for matrix in [&mut stiffness, &mut mass] {
                    rotate(matrix.rb_mut(), [i, j], rotation);
                    rotate(matrix.rb_mut().transpose_mut(), [i, j], rotation);
                }
                (stiffness[(i, j)], stiffness[(j, i)]) = (0.0, 0.0);
                is_diagonal = false;
            }
            if is_diagonal {
                break;
            }
        }
    }
}

fn rotate(mut matrix: MatMut<f64>, [i, j]: [usize; 2], (sine, cosine): (f64, f64)) {
    for row in 0..matrix.nrows() {
        let (first, second) = (matrix[(row, i)], matrix[(row, j)]);
        matrix[(row, i)] = cosine * first - sine * second;
        matrix[(row, j)] = sine * first + cosine * second;
    }
}
