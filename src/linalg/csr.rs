//! Sparse matrices in compressed rows, with 32-bit column indices.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::parallel::{Pieces, for_pieces};
use super::{Combine, Operator, RowAccumulator, Rows, WAVE, Workspace, vector};
use crate::error::{Error, Result};
use crate::scalar::Scalar;

/// Rows in one parallel task.
const ROWS: usize = 2048;

/// A sparse matrix.
#[derive(Clone, Debug)]
pub struct Csr<S> {
    columns: usize,
    starts: Arc<Vec<usize>>,
    indices: Arc<Vec<u32>>,
    values: Vec<S>,
    /// Where the row sums sᵢ are known exactly, a product is sᵢxᵢ + Σⱼ aᵢⱼ(xⱼ − xᵢ). Rounding in
    /// a stiff term then cannot swamp a weak term that alone holds the constants in place.
    row_sums: Option<Vec<S>>,
}

impl<S: Scalar> Csr<S> {
    /// Builds the rows in parallel; `fill` adds the entries of one.
    pub(crate) fn from_rows(
        rows: usize,
        columns: usize,
        fill: impl Fn(usize, &mut RowAccumulator<S>) + Sync,
    ) -> Self {
        Self::fill_rows(rows, columns, &fill)
    }

    /// Takes no closure type, so that it is compiled once for each scalar.
    fn fill_rows(
        rows: usize,
        columns: usize,
        fill: &(dyn Fn(usize, &mut RowAccumulator<S>) + Sync),
    ) -> Self {
        Self::from_blocks(rows, columns, &|rows, block| {
            let mut row = RowAccumulator::spanning(columns);
            for i in rows {
                fill(i, &mut row);
                block.push(&mut row);
            }
        })
    }

    /// Builds runs of rows in parallel; `fill` adds all rows of one.
    pub(crate) fn from_blocks(
        rows: usize,
        columns: usize,
        fill: &(dyn Fn(Range<usize>, &mut Rows<S>) + Sync),
    ) -> Self {
        // A coarse matrix has few rows, but long ones.
        let size = (rows / 16).clamp(ROWS / 32, ROWS);
        let block = |first: usize| {
            let mut block = Rows::default();
            fill(first..rows.min(first + size), &mut block);
            block
        };
        let mut all = Rows::default();
        for wave in (0..rows).step_by(WAVE * size) {
            let firsts = (wave..rows.min(wave + WAVE * size)).into_par_iter().step_by(size);
            all.append(firsts.map(block).collect(), rows);
        }
        Self::from_built(all, columns)
    }

    pub(crate) fn from_built(rows: Rows<S>, columns: usize) -> Self {
        let (starts, indices, values) = rows.into_parts();
        Self::from_parts(columns, starts, indices, values)
    }

    pub(super) fn from_parts(
        columns: usize,
        starts: Vec<usize>,
        indices: Vec<u32>,
        values: Vec<S>,
    ) -> Self {
        Self { columns, starts: starts.into(), indices: indices.into(), values, row_sums: None }
    }

    pub(crate) fn with_row_sums(self, row_sums: Vec<S>) -> Self {
        Self { row_sums: Some(row_sums), ..self }
    }

    pub(crate) fn row_sums(&self) -> Option<&[S]> {
        self.row_sums.as_deref()
    }

    /// The number of stored entries.
    pub fn nonzeros(&self) -> usize {
        self.values.len()
    }

    /// The `(column, value)` entries of row `i`, by rising column.
    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, S)> + '_ {
        let (indices, values) = self.entries(i);
        indices.iter().zip(values).map(|(&j, &value)| (j as usize, value))
    }

    /// The columns and the values of row `i`.
    #[inline]
    pub(crate) fn entries(&self, i: usize) -> (&[u32], &[S]) {
        let span = self.starts[i]..self.starts[i + 1];
        (&self.indices[span.clone()], &self.values[span])
    }

    /// (A x)ᵢ
    #[inline]
    pub(crate) fn row_product(&self, i: usize, x: &[S]) -> S {
        let entries = self.entries(i);
        match &self.row_sums {
            Some(sums) => sums[i] * x[i] + sum_products(entries, |j| x[j] - x[i]),
            None => sum_products(entries, |j| x[j]),
        }
    }

    /// The entries aᵢᵢ.
    pub fn diagonal(&self) -> Vec<S> {
        (0..self.rows()).into_par_iter().with_min_len(ROWS).map(|i| self.get(i, i)).collect()
    }

    /// aᵢⱼ
    #[inline]
    pub(crate) fn get(&self, i: usize, j: usize) -> S {
        let row = &self.indices[self.starts[i]..self.starts[i + 1]];
        row.binary_search(&(j as u32)).map_or(S::zero(), |k| self.values[self.starts[i] + k])
    }

    /// A matrix on the same pattern; `fill` sets the values of one row, which start as zeros.
    pub(crate) fn with_values<T: Scalar>(&self, fill: &(dyn Fn(usize, &mut [T]) + Sync)) -> Csr<T> {
        let (starts, mut values) = (&self.starts, super::zeros(self.nonzeros()));
        let tasks = (0..self.rows()).step_by(ROWS).map(|i| i..self.rows().min(i + ROWS));
        let sizes = tasks.clone().map(|rows| starts[rows.end] - starts[rows.start]);
        // Neighbouring tasks would wait for each other's page faults, so they are not dealt in turn.
        let tasks: Vec<_> = tasks.zip(Pieces::new(&mut values, sizes)).collect();
        tasks.into_par_iter().for_each(|(rows, values)| {
            let lengths = rows.clone().map(|i| starts[i + 1] - starts[i]);
            rows.zip(Pieces::new(values, lengths)).for_each(|(i, values)| fill(i, values));
        });
        let (starts, indices) = (starts.clone(), self.indices.clone());
        Csr { columns: self.columns, starts, indices, values, row_sums: None }
    }

    /// The matrix with each aᵢᵢ replaced by `change(i, aᵢᵢ)`.
    pub(crate) fn with_diagonal(&self, change: impl Fn(usize, S) -> S + Sync) -> Self {
        // The pattern can be shared if it holds the whole diagonal.
        let place = |i: usize| self.entries(i).0.binary_search(&(i as u32)).ok();
        if (0..self.rows()).into_par_iter().with_min_len(ROWS).all(|i| place(i).is_some()) {
            return self.with_values(&|i, row| {
                row.copy_from_slice(self.entries(i).1);
                place(i).into_iter().for_each(|k| row[k] = change(i, row[k]));
            });
        }
        Self::from_rows(self.rows(), self.columns, |i, row| {
            self.row(i).filter(|entry| entry.0 != i).for_each(|(j, a)| row.add(j as u32, a));
            row.add(i as u32, change(i, self.get(i, i)));
        })
    }

    /// These rows, with each column moved to its new place among `columns`, or dropped.
    pub(crate) fn select(
        &self,
        rows: &[u32],
        columns: usize,
        place: &(dyn Fn(usize) -> Option<u32> + Sync),
    ) -> Self {
        Self::from_rows(rows.len(), columns, |i, row| {
            let entries = self.row(rows[i] as usize).filter_map(|(j, a)| Some((place(j)?, a)));
            entries.for_each(|(j, a)| row.add(j, a));
        })
    }

    /// Σⱼ |aᵢⱼ| √|aᵢᵢ/aⱼⱼ|: a diagonal that bounds the matrix, whatever the units of its unknowns.
    pub(crate) fn balanced_magnitudes(&self) -> Vec<S> {
        let roots: Vec<_> = self.diagonal().iter().map(|d| d.modulus().sqrt()).collect();
        let term = |(j, a): (usize, S)| if roots[j] > 0.0 { a.modulus() / roots[j] } else { 0.0 };
        let magnitude = |i| S::from_real(self.row(i).map(term).sum::<f64>() * roots[i]);
        (0..self.rows()).into_par_iter().with_min_len(ROWS).map(magnitude).collect()
    }

    /// The transpose, unconjugated.
    pub fn transpose(&self) -> Self {
        let mut starts = vec![0; self.columns + 1];
        self.indices.iter().for_each(|&j| starts[j as usize + 1] += 1);
        (0..self.columns).for_each(|j| starts[j + 1] += starts[j]);
        let (mut indices, mut values) =
            (super::zeros(self.nonzeros()), super::zeros(self.nonzeros()));
        // Each of two threads fills half of the new rows.
        let fill = |part: Range<usize>, indices: &mut [u32], values: &mut [S]| {
            let mut next: Vec<_> =
                starts[part.clone()].iter().map(|start| start - starts[part.start]).collect();
            for i in 0..self.rows() {
                for (j, value) in self.row(i) {
                    if let Some(next) = next.get_mut(j.wrapping_sub(part.start)) {
                        (indices[*next], values[*next]) = (i as u32, value);
                        *next += 1;
                    }
                }
            }
        };
        let half = self.columns / 2;
        let (indices_of, values_of) =
            (indices.split_at_mut(starts[half]), values.split_at_mut(starts[half]));
        rayon::join(
            || fill(0..half, indices_of.0, values_of.0),
            || fill(half..self.columns, indices_of.1, values_of.1),
        );
        Self::from_parts(self.rows(), starts, indices, values)
    }

    /// The Galerkin coarse matrix Pᵀ A P.
    pub fn galerkin(&self, prolongation: &Self) -> Result<Self> {
        Error::check_length("matrix", self.columns, self.rows())?;
        Error::check_length("prolongation", prolongation.rows(), self.columns)?;
        Ok(self.between(&prolongation.transpose(), prolongation))
    }

    /// The diagonal, with each zero replaced by what eliminating the row's neighbours would leave there.
    /// Only an empty row keeps its zero.
    pub(crate) fn pivots(&self) -> Vec<S> {
        let diagonal = self.diagonal();
        let pivot = |(i, &own): (usize, &S)| {
            if !own.is_zero() {
                return own;
            }
            let beside = self.row(i).filter(|entry| !diagonal[entry.0].is_zero());
            let left =
                beside.fold(S::zero(), |sum, (j, a)| sum - a * (self.get(j, i) / diagonal[j]));
            if left.modulus().is_normal() {
                left
            } else {
                S::from_real(vector::largest(self.entries(i).1))
            }
        };
        diagonal.par_iter().with_min_len(ROWS).enumerate().map(pivot).collect()
    }

    /// Whether each aⱼᵢ of a square matrix is aᵢⱼ, or its conjugate, to about this share of their `pivots`.
    /// It compares x·Ay with y·Ax for two vectors of noise, which needs no search.
    pub(crate) fn mirrors(&self, pivots: &[S], is_conjugate: bool, tolerance: f64) -> bool {
        let mut noise = vec![[0.0; 2]; self.rows()];
        vector::noise(noise.as_flattened_mut());
        noise.par_iter_mut().zip(pivots).with_min_len(ROWS).for_each(|(pair, pivot)| {
            let scale = pivot.modulus().sqrt().recip();
            *pair = pair.map(|value| value * scale);
        });
        let gap = |i: usize| {
            let add = |[ax, ay]: [S; 2], (j, a): (usize, S)| {
                [ax + a.scaled(noise[j][0]), ay + a.scaled(noise[j][1])]
            };
            let ([ax, ay], [x, y]) = (self.row(i).fold([S::zero(); 2], add), noise[i]);
            ay.scaled(x) - if is_conjugate { ax.conjugate() } else { ax }.scaled(y)
        };
        let gaps: Vec<_> = (0..self.rows()).into_par_iter().with_min_len(ROWS).map(gap).collect();
        vector::sum(&gaps, &gaps, |gap, _| gap).modulus() <= tolerance * (self.rows() as f64).sqrt()
    }

    /// Marks the rows that are coupled to marked ones, as far as a sweep each way gets. That mostly
    /// reaches all that can be reached, at a fraction of the cost of finding the connected pieces.
    pub(crate) fn spread(&self, is_marked: &mut [bool]) {
        for i in (0..self.rows()).chain((0..self.rows()).rev()) {
            is_marked[i] = is_marked[i] || self.row(i).any(|(j, a)| is_marked[j] && !a.is_zero());
        }
    }

    /// A x, in a new vector.
    pub(crate) fn times(&self, x: &[S]) -> Vec<S> {
        let rows = (0..self.rows()).into_par_iter().with_min_len(ROWS);
        rows.map(|i| self.row_product(i, x)).collect()
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        vector::map(&mut self.values, |value| value.scaled(factor));
        self.row_sums.iter_mut().for_each(|sums| vector::map(sums, |sum| sum.scaled(factor)));
    }

    /// The same matrix in another scalar type, with no copy if the type is this one.
    pub(crate) fn into_scalar<T: Scalar>(self) -> Csr<T> {
        let mut own = Some(self);
        let same = (&mut own as &mut dyn Any).downcast_mut().and_then(Option::take);
        same.or_else(|| own.map(|own| own.cast(1.0))).expect("one of the two holds it")
    }

    /// The matrix times `factor`, in another scalar type.
    pub(crate) fn cast<T: Scalar>(&self, factor: f64) -> Csr<T> {
        let cast = |values: &Vec<S>| {
            let mut cast = super::zeros(values.len());
            vector::update(&mut cast, values, |_, value| value.scaled(factor).cast());
            cast
        };
        Csr {
            columns: self.columns,
            starts: self.starts.clone(),
            indices: self.indices.clone(),
            values: cast(&self.values),
            row_sums: self.row_sums.as_ref().map(cast),
        }
    }
}

/// A few hundred of so many rows, evenly spread. The stride is odd, to meet each component of a node.
pub(crate) fn sample(rows: usize) -> impl Iterator<Item = usize> {
    const SAMPLES: usize = 400;
    (0..rows).step_by((rows / SAMPLES) | 1)
}

/// Σ aⱼ x(j), in four partial sums, so that no addition waits for the last one.
#[inline(always)]
fn sum_products<S: Scalar>((indices, values): (&[u32], &[S]), x: impl Fn(usize) -> S) -> S {
    let ((indices, last_indices), (values, last_values)) =
        (indices.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [S::zero(); 4];
    for (indices, values) in indices.iter().zip(values) {
        (0..4).for_each(|k| sums[k] += values[k] * x(indices[k] as usize));
    }
    last_indices.iter().zip(last_values).for_each(|(&j, &value)| sums[0] += value * x(j as usize));
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

impl<S: Scalar> Operator<S> for Csr<S> {
    fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    fn columns(&self) -> usize {
        self.columns
    }

    fn apply(&self, x: &[S], y: &mut [S], _: &mut Workspace) {
        for_pieces(ROWS, y, |rows, y| rows.zip(y).for_each(|(i, y)| *y = self.row_product(i, x)));
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, _: &mut Workspace) {
        const BUFFER: usize = 256;
        for_pieces(ROWS, y, |rows, y| {
            let mut buffer = [S::zero(); BUFFER];
            for (first, y) in rows.step_by(BUFFER).zip(y.chunks_mut(BUFFER)) {
                let product = &mut buffer[..y.len()];
                (first..).zip(&mut *product).for_each(|(i, p)| *p = self.row_product(i, x));
                combine(first, product, y);
            }
        });
    }

    fn fused_workspace(&self) -> usize {
        0
    }

    fn row_magnitudes(&self, y: &mut [S], _: &mut Workspace) -> bool {
        let magnitude = |i| S::from_real(self.row(i).map(|entry| entry.1.modulus()).sum());
        for_pieces(ROWS, y, |rows, y| rows.zip(y).for_each(|(i, y)| *y = magnitude(i)));
        true
    }
}
