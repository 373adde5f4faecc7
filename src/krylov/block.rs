//! Tall, thin matrices whose columns are vectors of a system: their products, with the same bits on
//! any number of threads.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::linalg::network::Reduction;
use crate::linalg::{Distribution, zeros};

/// The rows of one task. Those of all columns stay in the second cache.
const ROWS: usize = 512;

pub(super) struct Block {
    rows: usize,
    /// From one column to the next. It is no large power of two, which would crowd the cache's sets.
    stride: usize,
    values: Vec<f64>,
}

impl Block {
    pub(super) fn new(rows: usize, columns: usize) -> Self {
        let stride = rows.next_multiple_of(16) + 8;
        Self { rows, stride, values: zeros(stride * columns) }
    }

    pub(super) fn column(&self, index: usize) -> &[f64] {
        &self.values[index * self.stride..][..self.rows]
    }

    pub(super) fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.stride..][..self.rows]
    }

    fn view(&self, columns: Range<usize>) -> MatRef<'_, f64> {
        let values = &self.values[columns.start * self.stride..];
        MatRef::from_column_major_slice_with_stride(values, self.rows, columns.len(), self.stride)
    }

    /// The inner products of some columns with some of an `other` block.
    pub(super) fn dots(
        &self,
        own: Range<usize>,
        other: &Self,
        columns: Range<usize>,
        ranks: Distribution,
    ) -> Mat<f64> {
        let owned = ranks.owned(self.column(0)).len();
        let sums = dots(self.view(own).subrows(0, owned), other.view(columns).subrows(0, owned));
        let own: Vec<_> = sums.col_iter().flat_map(|column| column.iter().copied()).collect();
        let mut all = own.clone();
        ranks.reduce_into(Reduction::Sum, &own, &mut all);
        MatRef::from_column_major_slice(&all, sums.nrows(), sums.ncols()).to_owned()
    }

    /// Replaces the columns from `to` on by these combinations of the columns from `from` on.
    pub(super) fn combine(&mut self, from: usize, weights: MatRef<f64>, to: usize) {
        let columns = self.values.len() / self.stride;
        let all = MatMut::from_column_major_slice_mut(&mut self.values, self.stride, columns);
        combine(all.subrows_mut(0, self.rows), from, weights, to);
    }
}

fn half(rows: usize) -> usize {
    rows.div_ceil(ROWS) / 2 * ROWS
}

fn dots(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    if left.nrows() <= ROWS {
        let mut sums = Mat::zeros(left.ncols(), right.ncols());
        matmul(sums.as_mut(), Accum::Replace, left.transpose(), right, 1.0, Par::Seq);
        return sums;
    }
    let ((a, b), (c, d)) =
        (left.split_at_row(half(left.nrows())), right.split_at_row(half(left.nrows())));
    let (first, second) = rayon::join(|| dots(a, c), || dots(b, d));
    first + second
}

fn combine(mut all: MatMut<f64>, from: usize, weights: MatRef<f64>, to: usize) {
    let rows = all.nrows();
    if rows <= ROWS {
        let old = all.rb().subcols(from, weights.nrows()).to_owned();
        return matmul(
            all.rb_mut().subcols_mut(to, weights.ncols()),
            Accum::Replace,
            old.as_ref(),
            weights,
            1.0,
            Par::Seq,
        );
    }
    let (first, second) = all.split_at_row_mut(half(rows));
    rayon::join(|| combine(first, from, weights, to), || combine(second, from, weights, to));
}
