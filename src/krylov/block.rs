//! Tall, thin matrices whose columns are vectors of a system: their products, with the same bits on
//! any number of threads, and with no allocation.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::linalg::network::Reduction;
use crate::linalg::{Distribution, zeros};

/// The rows of one matrix product. Those of all columns stay in the second cache.
const ROWS: usize = 512;
/// A task has at least this many rows, so that its scratch is small beside them.
const TASK_ROWS: usize = 4 * ROWS;
/// More tasks than this would only wait for the memory.
const MOST_TASKS: usize = 32;

/// Room for the intermediate results of each task. Their number depends only on the rows.
pub(super) struct Scratch {
    tasks: usize,
    /// The values for each task.
    share: usize,
    values: Vec<f64>,
}

impl Scratch {
    /// For products of up to so many `columns` with up to so many `others`.
    pub(super) fn new(rows: usize, columns: usize, others: usize) -> Self {
        let tasks = (rows / TASK_ROWS).clamp(1, MOST_TASKS);
        let share = (columns * others.max(ROWS)).max(1);
        // The last share receives the sum over the ranks.
        Self { tasks, share, values: zeros((tasks + 1) * share) }
    }
}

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

    fn view_mut(&mut self) -> MatMut<'_, f64> {
        let columns = self.values.len() / self.stride;
        MatMut::from_column_major_slice_mut(&mut self.values, self.stride, columns)
            .subrows_mut(0, self.rows)
    }

    /// The inner products of the first `count` columns with some `columns` of an `other` block.
    pub(super) fn dots<'a>(
        &self,
        count: usize,
        other: &Self,
        columns: Range<usize>,
        ranks: Distribution,
        scratch: &'a mut Scratch,
    ) -> MatRef<'a, f64> {
        let owned = ranks.owned(self.column(0)).len();
        let width = columns.len();
        let len = count * width;
        let (left, right) = (self.view(0..count), other.view(columns));
        let tasks = scratch.tasks;
        let (shares, all) = scratch.values.split_at_mut(tasks * scratch.share);
        shares.par_chunks_mut(scratch.share).enumerate().for_each(|(task, share)| {
            share[..len].fill(0.0);
            let mut sums = MatMut::from_column_major_slice_mut(&mut share[..len], count, width);
            let end = owned * (task + 1) / tasks;
            for first in (owned * task / tasks..end).step_by(ROWS) {
                let [left, right] = [left, right].map(|m| m.subrows(first, ROWS.min(end - first)));
                matmul(sums.rb_mut(), Accum::Add, left.transpose(), right, 1.0, Par::Seq);
            }
        });
        let (own, later) = shares.split_at_mut(scratch.share);
        for share in later.chunks(scratch.share) {
            own.iter_mut().zip(&share[..len]).for_each(|(sum, part)| *sum += part);
        }
        ranks.reduce_into(Reduction::Sum, &own[..len], &mut all[..len]);
        MatRef::from_column_major_slice(&all[..len], count, width)
    }

    /// Replaces the columns from `to` on by these combinations of the first ones.
    pub(super) fn combine(&mut self, weights: MatRef<f64>, to: usize, scratch: &mut Scratch) {
        for_rows(self.view_mut(), scratch, &|mut rows, share| {
            let (height, width) = (rows.nrows(), weights.nrows());
            let mut old =
                MatMut::from_column_major_slice_mut(&mut share[..height * width], height, width);
            old.copy_from(rows.rb().subcols(0, width));
            let new = rows.rb_mut().subcols_mut(to, weights.ncols());
            matmul(new, Accum::Replace, old.rb(), weights, 1.0, Par::Seq);
        });
    }

    /// Subtracts these combinations of the first columns from those that follow them.
    pub(super) fn subtract(&mut self, weights: MatRef<f64>, scratch: &mut Scratch) {
        for_rows(self.view_mut(), scratch, &|rows, _| {
            let (first, rest) = rows.split_at_col_mut(weights.nrows());
            let next = rest.subcols_mut(0, weights.ncols());
            matmul(next, Accum::Add, first.rb(), weights, -1.0, Par::Seq);
        });
    }
}

type RowWork<'a> = dyn Fn(MatMut<f64>, &mut [f64]) + Sync + 'a;

/// Runs `work` on a few rows at a time, with its task's share of the scratch.
fn for_rows(all: MatMut<f64>, scratch: &mut Scratch, work: &RowWork) {
    fn split(mut all: MatMut<f64>, tasks: usize, shares: &mut [f64], work: &RowWork) {
        let rows = all.nrows();
        if tasks == 1 {
            for first in (0..rows).step_by(ROWS) {
                work(all.rb_mut().subrows_mut(first, ROWS.min(rows - first)), shares);
            }
            return;
        }
        let half = tasks / 2;
        let (upper, lower) = all.split_at_row_mut(rows * half / tasks);
        let (front, back) = shares.split_at_mut(shares.len() / tasks * half);
        rayon::join(|| split(upper, half, front, work), || split(lower, tasks - half, back, work));
    }
    split(all, scratch.tasks, &mut scratch.values[..scratch.tasks * scratch.share], work);
}
