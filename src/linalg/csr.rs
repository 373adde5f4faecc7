//! Sparse matrices in compressed rows, with 32-bit column indices.

use std::sync::Arc;

use rayon::prelude::*;

use super::parallel::for_pieces;
use super::{Combine, Operator, Workspace};
use crate::error::{Error, Result};
use crate::scalar::Scalar;

/// Rows in one parallel task.
const ROWS: usize = 2048;

/// Tasks whose rows are built before they are copied into place, after which their memory serves again.
pub(crate) const WAVE: usize = 32;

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
        let block = |first: usize| {
            let (mut block, mut row) = (Rows::default(), RowAccumulator::new());
            for i in first..rows.min(first + ROWS) {
                fill(i, &mut row);
                block.push(&mut row);
            }
            block
        };
        let mut all = Rows::default();
        for wave in (0..rows).step_by(WAVE * ROWS) {
            let firsts = (wave..rows.min(wave + WAVE * ROWS)).into_par_iter().step_by(ROWS);
            all.append(firsts.map(block).collect(), rows);
        }
        all.into_matrix(columns)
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
        let span = self.starts[i]..self.starts[i + 1];
        let entries = self.indices[span.clone()].iter().zip(&self.values[span]);
        entries.map(|(&j, &value)| (j as usize, value))
    }

    /// (A x)ᵢ
    #[inline]
    pub(crate) fn row_product(&self, i: usize, x: &[S]) -> S {
        let span = self.starts[i]..self.starts[i + 1];
        let entries = (&self.indices[span.clone()], &self.values[span]);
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

    /// The matrix with each aᵢᵢ replaced by `change(i, aᵢᵢ)`.
    pub(crate) fn with_diagonal(&self, change: impl Fn(usize, S) -> S + Sync) -> Self {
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
        let mut next = starts.clone();
        for i in 0..self.rows() {
            for (j, value) in self.row(i) {
                (indices[next[j]], values[next[j]]) = (i as u32, value);
                next[j] += 1;
            }
        }
        Self {
            columns: self.rows(),
            starts: starts.into(),
            indices: indices.into(),
            values,
            row_sums: None,
        }
    }

    /// The Galerkin coarse matrix Pᵀ A P.
    pub fn galerkin(&self, prolongation: &Self) -> Result<Self> {
        Error::check_length("matrix", self.columns, self.rows())?;
        Error::check_length("prolongation", prolongation.rows(), self.columns)?;
        Ok(self.between(&prolongation.transpose(), prolongation))
    }

    /// R A P
    pub(crate) fn between(&self, restriction: &Self, prolongation: &Self) -> Self {
        let ones = || vec![S::one(); prolongation.columns];
        let sums = || restriction.times(&self.times(&prolongation.times(&ones())));
        Self {
            row_sums: self.row_sums.is_some().then(sums),
            ..restriction.product(&self.product(prolongation))
        }
    }

    fn product(&self, right: &Self) -> Self {
        Self::from_rows(self.rows(), right.columns, |i, row| {
            for (k, a) in self.row(i) {
                right.row(k).for_each(|(j, b)| row.add(j as u32, a * b));
            }
        })
    }

    /// Whether each aⱼᵢ of a square matrix is the `image` of aᵢⱼ, to this share of their diagonals.
    pub(crate) fn mirrors(&self, image: fn(S) -> S, tolerance: f64) -> bool {
        let roots: Vec<_> = self.diagonal().iter().map(|d| d.modulus().sqrt()).collect();
        (0..self.rows()).into_par_iter().with_min_len(ROWS).all(|i| {
            self.row(i).all(|(j, a)| {
                (self.get(j, i) - image(a)).modulus() <= tolerance * roots[i] * roots[j]
            })
        })
    }

    /// A x, in a new vector.
    pub(crate) fn times(&self, x: &[S]) -> Vec<S> {
        let rows = (0..self.rows()).into_par_iter().with_min_len(ROWS);
        rows.map(|i| self.row_product(i, x)).collect()
    }

    /// The matrix times `factor`, in another scalar type.
    pub(crate) fn cast<T: Scalar>(&self, factor: f64) -> Csr<T> {
        let cast = |values: &Vec<S>| {
            let mut cast = super::zeros(values.len());
            super::vector::update(&mut cast, values, |_, value| value.scaled(factor).cast());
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

/// Consecutive rows of a matrix under construction.
pub(crate) struct Rows<S> {
    ends: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<S>,
}

impl<S> Default for Rows<S> {
    fn default() -> Self {
        Self { ends: Vec::new(), indices: Vec::new(), values: Vec::new() }
    }
}

impl<S: Scalar> Rows<S> {
    /// Moves the accumulated row here, leaving the accumulator empty.
    pub(crate) fn push(&mut self, row: &mut RowAccumulator<S>) {
        row.used.sort_unstable();
        for (column, slot) in row.used.drain(..) {
            self.indices.push(column);
            self.values.push(row.table[slot as usize].1);
            row.table[slot as usize].0 = VACANT;
        }
        self.ends.push(self.values.len());
    }

    /// Adds later rows, on the way to so many in all.
    pub(crate) fn append(&mut self, blocks: Vec<Self>, rows: usize) {
        let [entries, added] = [|b: &Self| b.values.len(), |b: &Self| b.ends.len()]
            .map(|size| blocks.iter().map(size).sum::<usize>());
        if self.values.capacity() - self.values.len() < entries {
            let expected = entries + entries * (rows - self.ends.len() - added) / added * 5 / 4;
            super::reserve(&mut self.indices, expected);
            super::reserve(&mut self.values, expected);
        }
        let mut offset = self.values.len();
        for block in &blocks {
            self.ends.extend(block.ends.iter().map(|end| offset + end));
            offset += block.values.len();
        }
        rayon::join(
            || blocks.iter().for_each(|block| self.indices.extend_from_slice(&block.indices)),
            || blocks.iter().for_each(|block| self.values.extend_from_slice(&block.values)),
        );
    }

    pub(crate) fn into_matrix(self, columns: usize) -> Csr<S> {
        let starts = Arc::new([&[0], &self.ends[..]].concat());
        Csr { columns, starts, indices: self.indices.into(), values: self.values, row_sums: None }
    }
}

const VACANT: u32 = u32::MAX;

/// Sums the entries of one row, in the order given, in a hash table that stays in the first cache.
pub(crate) struct RowAccumulator<S> {
    table: Vec<(u32, S)>,
    /// Each column so far, and its slot in the table.
    used: Vec<(u32, u32)>,
}

impl<S: Scalar> RowAccumulator<S> {
    pub(crate) fn new() -> Self {
        Self { table: vec![(VACANT, S::zero()); 512], used: Vec::new() }
    }

    #[inline]
    pub(crate) fn add(&mut self, column: u32, value: S) {
        let mask = self.table.len() - 1;
        let mut slot =
            (u64::from(column).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
        loop {
            match &mut self.table[slot] {
                (held, sum) if *held == column => return *sum += value,
                (VACANT, _) => break,
                _ => slot = (slot + 1) & mask,
            }
        }
        self.table[slot] = (column, value);
        self.used.push((column, slot as u32));
        if 4 * self.used.len() > mask {
            self.grow();
        }
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = S> {
        self.used.iter().map(|&(_, slot)| self.table[slot as usize].1)
    }

    /// Drops entries. Nothing may be added to the row afterwards.
    pub(crate) fn retain(&mut self, keep: impl Fn(S) -> bool) {
        self.used.retain(|&(_, slot)| {
            let entry = &mut self.table[slot as usize];
            entry.0 = VACANT;
            keep(entry.1)
        });
    }

    #[cold]
    fn grow(&mut self) {
        let table = vec![(VACANT, S::zero()); 4 * self.table.len()];
        let old = std::mem::replace(self, Self { table, used: Vec::new() });
        for (column, slot) in old.used {
            self.add(column, old.table[slot as usize].1);
        }
    }
}
