//! The basis of the block eigensolver, and one iteration on it. New directions are made orthogonal to
//! the basis, as by Hetmaniuk and Lehoucq, which keeps the iteration stable down to rounding.

use std::ops::Range;

use faer::{Accum, MatRef};

use super::block::{Block, Scratch};
use super::dense::{DEPENDENT, INDEPENDENT, Projected, set_border};
use crate::error::{Error, Result};
use crate::linalg::{Distribution, vector, zeros};
use crate::report::{Failure, Report};

/// Two passes of orthogonalisation are enough, but for columns that were nearly dependent.
const MOST_PASSES: usize = 3;
/// A projection that leaves less than this share of a vector has magnified its own error, and is repeated.
const CANCELLED: f64 = 1e-2;
/// The shift grows by this factor, at most so many times, until it outweighs a negative eigenvalue.
const SHIFT_GROWTH: f64 = 8.0;
const MOST_SHIFTS: usize = 12;
/// An extra vector this many times above the wanted ones speeds nothing up, and its rounding disturbs them.
const FAR_ABOVE: f64 = 1e8;
/// New products are worth their cost once a Ritz value has fallen to this share of what it was.
const FALLEN: f64 = 1e-3;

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

    /// Sets `z` to this vector of the known nullspace of K, if there are so many, and returns ‖Kz‖ / ‖|K||z|‖.
    fn null_vector(&mut self, _index: usize, _z: &mut [f64]) -> Option<f64> {
        None
    }

    /// About |x|·|K||x|, if K may have a nullspace that is not known.
    fn magnitude(&self, _x: &[f64]) -> Option<f64> {
        None
    }
}

/// More vectors than are wanted keep a cluster at the end from slowing the last of them.
pub(super) fn width(wanted: usize) -> usize {
    if wanted == 0 { 0 } else { wanted + (wanted / 5).max(2) }
}

/// The columns are the nullspace, the Ritz vectors, the last directions, and the new ones.
pub(super) struct Search<'a> {
    pub(super) pencil: &'a mut dyn Pencil,
    pub(super) vectors: Block,
    /// K and M times each.
    pub(super) forces: Block,
    pub(super) masses: Block,
    projected: Projected,
    scratch: Scratch,
    /// The residual of each vector of the nullspace.
    pub(super) nullspace: Vec<f64>,
    /// How many Ritz vectors are wanted, how many there are, and how many there may be.
    pub(super) wanted: usize,
    pub(super) found: usize,
    pub(super) width: usize,
    /// The first new column.
    pub(super) end: usize,
    /// The Ritz values when their products last came from the operators.
    fresh_values: Vec<f64>,
    /// How many random vectors have been drawn.
    drawn: usize,
    pub(super) spare: [Vec<f64>; 2],
}

impl<'a> Search<'a> {
    /// For `count` eigenvalues in all. It holds no more of the nullspace than that.
    pub(super) fn start(pencil: &'a mut dyn Pencil, count: usize) -> Result<Self> {
        let rows = pencil.rows();
        let columns = 3 * width(count);
        let mut search = Self {
            pencil,
            vectors: Block::new(rows, columns),
            forces: Block::new(rows, columns),
            masses: Block::new(rows, columns),
            projected: Projected::new(columns),
            scratch: Scratch::new(rows, columns, width(count)),
            nullspace: Vec::new(),
            wanted: 0,
            found: 0,
            width: 0,
            end: 0,
            fresh_values: Vec::with_capacity(width(count)),
            drawn: 0,
            spare: [(); 2].map(|()| zeros(rows)),
        };
        search.take_nullspace(count);
        search.wanted = count - search.nullspace.len();
        search.width = width(search.wanted);
        search.fill(search.width)?;
        let all = search.nullspace.len() + search.found;
        Error::require("modes", count <= all, || {
            format!("{count} are more than the {all} that this mesh has")
        })?;
        Ok(search)
    }

    /// One by one, so that each vector stays the motion that it is.
    fn take_nullspace(&mut self, count: usize) {
        for column in 0..count {
            let Some(residual) = self.pencil.null_vector(column, self.vectors.column_mut(column))
            else {
                break;
            };
            // Their forces stay zero.
            (0..2).for_each(|_| self.orthogonalise(column..column + 1));
            self.pencil.mass(self.vectors.column(column), self.masses.column_mut(column));
            let ranks = self.pencil.distribution();
            let norm = ranks.dot(self.vectors.column(column), self.masses.column(column)).sqrt();
            for block in [&mut self.vectors, &mut self.masses] {
                vector::map(block.column_mut(column), |entry| entry / norm);
            }
            self.projected.mass[(column, column)] = 1.0;
            self.nullspace.push(residual);
        }
    }

    /// The column of a Ritz vector.
    pub(super) fn column(&self, index: usize) -> usize {
        self.nullspace.len() + index
    }

    pub(super) fn value(&self, index: usize) -> f64 {
        self.projected.rayleigh_quotient(self.column(index))
    }

    pub(super) fn largest(&self) -> f64 {
        (0..self.found).map(|index| self.value(index).abs()).fold(0.0, f64::max)
    }

    /// Starts again from the Ritz vectors alone, with new products.
    pub(super) fn restart(&mut self) -> Result<()> {
        self.fill(self.found)?;
        let report = Report::default();
        if self.found < self.wanted {
            Err(Error::not_converged(Failure::Breakdown, report))
        } else {
            Ok(())
        }
    }

    /// Makes so many Ritz vectors from the present ones and from random ones, if the space has as many.
    fn fill(&mut self, count: usize) -> Result<()> {
        let mut given = std::mem::take(&mut self.found);
        while self.found < count {
            let new = self.column(self.found)..self.column(count);
            new.clone().skip(std::mem::take(&mut given)).for_each(|column| self.draw(column));
            if self.extend(new, true)? == 0 {
                break;
            }
            self.rayleigh_ritz(count, &[])?;
        }
        self.fresh_values.clear();
        for index in 0..self.found {
            self.fresh_values.push(self.value(index).abs());
        }
        Ok(())
    }

    fn draw(&mut self, column: usize) {
        let x = self.vectors.column_mut(column);
        vector::noise_from(self.drawn * x.len(), &mut self.spare[0]);
        self.drawn += 1;
        // The product with M makes the ranks' copies of an unknown agree. It also weighs the noise
        // by the mass, which would hide a light part, so only its digits are kept.
        self.pencil.mass(&self.spare[0], x);
        vector::map(x, scrambled);
    }

    /// Whether the rounding of earlier, rougher vectors would show in a residual of this size.
    pub(super) fn has_drifted(&self, residual: f64) -> bool {
        let rounding = f64::EPSILON * self.fresh_values.iter().copied().fold(0.0, f64::max);
        self.fresh_values.iter().enumerate().take(self.found).any(|(index, fresh)| {
            let value = self.value(index).abs();
            value < FALLEN * fresh && residual * value < rounding
        })
    }

    /// One iteration, with the corrections of the `active` vectors as new columns. Returns whether they
    /// brought anything new.
    pub(super) fn step(&mut self, active: &[usize]) -> Result<bool> {
        let added = self.extend(self.end..self.end + active.len(), false)?;
        self.rayleigh_ritz(self.wanted, active)?;
        // Where the wanted values may be zero, the extra vectors are what sets the scale.
        if self.pencil.magnitude(self.vectors.column(0)).is_none() {
            let limit = FAR_ABOVE * self.value(self.wanted - 1).abs();
            let is_far = |&index: &usize| self.value(index) > limit;
            self.found = (self.wanted..self.found).find(is_far).unwrap_or(self.found);
        }
        Ok(added > 0)
    }

    /// Finds the products and the Gram matrices of some new columns, and makes them independent of all
    /// others. Returns how many are left. The shift allows for them if they are needed as Ritz vectors.
    fn extend(&mut self, mut new: Range<usize>, is_needed: bool) -> Result<usize> {
        let mut passes = 0;
        loop {
            passes += 1;
            // The subspace comes last. Otherwise each orthogonalisation would magnify what the earlier
            // columns have outside it, and the iteration would seek that out for its low energy.
            self.orthogonalise(new.clone());
            for column in new.clone() {
                self.confine(column)?;
                self.pencil.mass(self.vectors.column(column), self.masses.column_mut(column));
                self.pencil
                    .stiffness(self.vectors.column(column), self.forces.column_mut(column))?;
            }
            self.project(new.clone())?;
            self.choose_shift(
                self.column(0)..if is_needed { new.end } else { self.column(self.found) },
            );

            let least = if passes < MOST_PASSES { DEPENDENT } else { INDEPENDENT };
            let mut found = self.projected.orthonormalise(new.clone(), least);
            for _ in 0..MOST_SHIFTS {
                if !found.is_indefinite {
                    break;
                }
                self.projected.shift *= SHIFT_GROWTH;
                found = self.projected.orthonormalise(new.clone(), least);
            }
            if found.least >= INDEPENDENT {
                return Ok(found.kept);
            }
            let weights = self.projected.last_orthonormal(found.kept);
            self.vectors.combine(weights, new.start, &mut self.scratch);
            new.end = new.start + found.kept;
        }
    }

    /// Twice the largest Rayleigh quotient of these columns, unless all are zero.
    fn choose_shift(&mut self, columns: Range<usize>) {
        let quotients = columns.map(|column| self.projected.rayleigh_quotient(column).abs());
        let largest = quotients.fold(0.0, f64::max);
        if largest.is_normal() {
            self.projected.shift = 2.0 * largest;
        }
    }

    /// Takes the earlier columns out of the `new` ones.
    fn orthogonalise(&mut self, new: Range<usize>) {
        if new.start == 0 {
            return;
        }
        self.choose_shift(self.column(0)..self.column(self.found));
        self.projected.orthonormalise(new.start..new.start, INDEPENDENT);
        let ranks = self.pencil.distribution();
        let terms =
            [(&self.forces, Accum::Replace, 1.0), (&self.masses, Accum::Add, self.projected.shift)];
        for (products, accumulate, factor) in terms {
            let dots =
                products.dots(new.start, &self.vectors, new.clone(), ranks, &mut self.scratch);
            self.projected.add_overlaps(accumulate, factor, dots);
        }
        self.vectors.subtract(self.projected.projections(new.len()), &mut self.scratch);
    }

    /// Projects a column onto the pencil's subspace. It becomes zero if only the error of that is left.
    pub(super) fn confine(&mut self, column: usize) -> Result<()> {
        let x = self.vectors.column_mut(column);
        let mut before = self.pencil.distribution().norm(x);
        for _ in 0..2 {
            self.pencil.confine(x)?;
            let after = self.pencil.distribution().norm(x);
            if after > CANCELLED * before || !after.is_finite() {
                return Ok(());
            }
            before = after;
        }
        vector::clear(x);
        Ok(())
    }

    /// Adds the `new` columns to the Gram matrices.
    fn project(&mut self, new: Range<usize>) -> Result<()> {
        let ranks = self.pencil.distribution();
        let Projected { stiffness, mass, .. } = &mut self.projected;
        for (products, matrix) in [(&self.forces, stiffness), (&self.masses, &mut *mass)] {
            let dots = products.dots(new.end, &self.vectors, new.clone(), ranks, &mut self.scratch);
            if !dots.is_all_finite() {
                return Err(Error::not_converged(Failure::NotFinite, Report::default()));
            }
            set_border(matrix, dots);
        }
        Error::require("mass", new.into_iter().all(|column| mass[(column, column)] >= 0.0), || {
            "is not positive definite".into()
        })
    }

    fn rayleigh_ritz(&mut self, needed: usize, active: &[usize]) -> Result<()> {
        let first = self.column(0);
        let (found, weights) = self.projected.rayleigh_ritz(first, needed, self.width, active)?;
        for block in [&mut self.vectors, &mut self.forces, &mut self.masses] {
            block.combine(weights, first, &mut self.scratch);
        }
        (self.found, self.end) = (found, first + weights.ncols());
        Ok(())
    }

    /// XᵀKX on the nullspace and the Ritz vectors. Unlike the Gram matrix, it is not made symmetric.
    pub(super) fn couplings(&mut self) -> MatRef<'_, f64> {
        let count = self.column(self.found);
        let ranks = self.pencil.distribution();
        self.forces.dots(count, &self.vectors, 0..count, ranks, &mut self.scratch)
    }

    /// The largest entry of XᵀMX − I, on so many columns.
    pub(super) fn orthogonality(&mut self, count: usize) -> f64 {
        let ranks = self.pencil.distribution();
        let dots = self.masses.dots(count, &self.vectors, 0..count, ranks, &mut self.scratch);
        let entries = (0..count).flat_map(|j| (0..=j).map(move |i| (i, j)));
        entries.map(|(i, j)| (dots[(i, j)] - f64::from(i == j)).abs()).fold(0.0, f64::max)
    }
}

/// Noise in [−1, 1) from the lower digits of a number, whatever its size.
fn scrambled(x: f64) -> f64 {
    f64::from((x.to_bits() >> 12) as i32) / 2f64.powi(31)
}
