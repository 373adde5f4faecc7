//! Products of sparse matrices. The coarse columns of a system come in runs, one for each node, and
//! a run is added as one short vector.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::{Csr, Operator};
use crate::scalar::Scalar;

/// The most entries in a row of a scalar's prolongation.
pub(crate) const NARROW: usize = 4;

/// What is made of L and R.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// L R
    Plain,
    /// The same with unsorted rows, which can only be the right factor of another product.
    Unsorted,
    /// R − ω L R
    Relaxed(f64),
}

impl<S: Scalar> Csr<S> {
    pub(super) fn product(&self, right: &Self) -> Self {
        multiply(self, right, run_length(right), Kind::Plain)
    }

    /// (I − `damping` A) P
    pub(crate) fn relaxed(&self, damping: f64, prolongation: &Self) -> Self {
        multiply(self, prolongation, run_length(prolongation), Kind::Relaxed(damping))
    }

    /// R A P
    pub(crate) fn between(&self, restriction: &Self, prolongation: &Self) -> Self {
        let run = run_length(prolongation);
        let half = multiply(self, prolongation, run, Kind::Unsorted);
        let coarse = multiply(restriction, &half, run, Kind::Plain);
        if self.row_sums().is_none() {
            return coarse;
        }
        let ones = vec![S::one(); prolongation.columns()];
        coarse.with_row_sums(restriction.times(&self.times(&prolongation.times(&ones))))
    }
}

/// Six rigid motions, three, or one.
fn run_length<S: Scalar>(matrix: &Csr<S>) -> usize {
    let fits = |&run: &usize| {
        let is_run = |columns: &[u32]| {
            columns.len() == run
                && (columns[0] as usize).is_multiple_of(run)
                && (columns[run - 1] - columns[0]) as usize == run - 1
        };
        (0..matrix.rows())
            .into_par_iter()
            .with_min_len(2048)
            .all(|i| matrix.entries(i).0.chunks(run).all(is_run))
    };
    [6, 3].into_iter().find(fits).unwrap_or(1)
}

fn multiply<S: Scalar>(left: &Csr<S>, right: &Csr<S>, run: usize, kind: Kind) -> Csr<S> {
    match run {
        6 => in_runs::<S, 6>(left, right, kind, |k| right.entries(k)),
        3 => in_runs::<S, 3>(left, right, kind, |k| right.entries(k)),
        _ => match padded(right) {
            Some(rows) => in_runs::<S, 1>(left, right, kind, |k| (&rows[k].0, &rows[k].1)),
            None => in_runs::<S, 1>(left, right, kind, |k| right.entries(k)),
        },
    }
}

/// The rows with zeros added up to `NARROW` entries, if none has more: the end of
/// each short row would be a mispredicted branch. The zeros lie in spare columns.
fn padded<S: Scalar>(matrix: &Csr<S>) -> Option<Vec<([u32; NARROW], [S; NARROW])>> {
    let rows = || (0..matrix.rows()).into_par_iter().with_min_len(2048).map(|i| matrix.entries(i));
    let pad = |(columns, values): (&[u32], &[S])| {
        let column = |k: usize| columns.get(k).copied().unwrap_or((matrix.columns() + k) as u32);
        (
            std::array::from_fn(column),
            std::array::from_fn(|k| values.get(k).copied().unwrap_or(S::zero())),
        )
    };
    rows().all(|row| row.0.len() <= NARROW).then(|| rows().map(pad).collect())
}

/// One row of a product, with a place for every run. All are unmarked and zero between rows, but
/// for the spare ones, which stay marked and so never count as found.
struct Dense<S, const RUN: usize> {
    sums: Vec<[S; RUN]>,
    is_marked: Vec<bool>,
    /// Begins with the runs that the row has.
    found: Vec<u32>,
}

impl<S: Scalar, const RUN: usize> Dense<S, RUN> {
    /// Adds a multiple of some entries to a row of `len` runs, and returns their new number.
    #[inline(always)]
    fn add(&mut self, mut len: usize, factor: S, (columns, values): (&[u32], &[S])) -> usize {
        let (sums, found) = (&mut self.sums[..], &mut self.found[..]);
        let is_marked = &mut self.is_marked[..sums.len()];
        // Whether a run is new cannot be predicted, so both cases take the same steps.
        for (columns, &values) in
            columns.as_chunks::<RUN>().0.iter().zip(values.as_chunks::<RUN>().0)
        {
            let run = columns[0] as usize / RUN;
            let old = sums[run];
            sums[run] = std::array::from_fn(|k| old[k] + factor * values[k]);
            found[len] = run as u32;
            len += usize::from(!std::mem::replace(&mut is_marked[run], true));
        }
        len
    }
}

#[inline(never)]
fn in_runs<'a, S: Scalar, const RUN: usize>(
    left: &Csr<S>,
    right: &Csr<S>,
    kind: Kind,
    entries: impl Fn(usize) -> (&'a [u32], &'a [S]) + Sync,
) -> Csr<S> {
    let (runs, idle) = (right.columns() / RUN, Mutex::new(Vec::<Dense<S, RUN>>::new()));
    let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
    Csr::from_blocks(left.rows(), right.columns(), &|rows, block| {
        let spare = idle().pop();
        let mut dense = spare.unwrap_or_else(|| Dense {
            sums: vec![[S::zero(); RUN]; runs + NARROW],
            is_marked: (0..runs + NARROW).map(|run| run >= runs).collect(),
            found: vec![0; runs + 1],
        });
        for i in rows {
            let mut len = 0;
            let (scale, own) = match kind {
                Kind::Relaxed(damping) => (-damping, true),
                _ => (1.0, false),
            };
            left.row(i).for_each(|(k, a)| len = dense.add(len, a.scaled(scale), entries(k)));
            if own {
                len = dense.add(len, S::one(), entries(i));
            }
            let Dense { sums, is_marked, found } = &mut dense;
            let found = &mut found[..len];
            if kind != Kind::Unsorted {
                found.sort_unstable();
            }
            block.add_runs(found, |run| {
                is_marked[run] = false;
                std::mem::replace(&mut sums[run], [S::zero(); RUN])
            });
        }
        idle().push(dense);
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small integers, so that every order of summation gives the same product.
    #[test]
    fn a_galerkin_product_acts_as_its_factors_do() {
        let entries = |rows: usize, columns: usize, run: usize| {
            Csr::<f64>::from_rows(rows, columns * run, |i, row| {
                for (k, own) in (0..i % 5 * run).map(|k| (k / run, k % run)) {
                    row.add(
                        ((i + 7 * k * k) % columns * run + own) as u32,
                        ((i + k + own) % 5) as f64 - 2.0,
                    );
                }
            })
        };
        for run in [1, 2, 3, 6] {
            let (matrix, up) = (entries(300, 300, 1), entries(300, 41, run));
            assert_eq!(run_length(&up), if run == 2 { 1 } else { run });
            let (down, x) =
                (up.transpose(), Vec::from_iter((0..up.columns()).map(|j| (j % 7) as f64)));
            let coarse = matrix.between(&down, &up);
            assert_eq!(coarse.times(&x), down.times(&matrix.times(&up.times(&x))));
            assert!((0..coarse.rows()).all(|i| coarse.entries(i).0.is_sorted()));
        }
    }
}
