//! Products with the leading rows of a tall matrix, and with their transpose, which is never stored.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Combine, Csr, Operator, Workspace, vector};

/// The transpose is summed in this many parts on any number of threads, so that its bits are the same.
const PARTS: usize = 8;

/// So many leading rows of a matrix.
pub(crate) struct Leading(pub(crate) Arc<Csr<f64>>, pub(crate) usize);

impl Operator<f64> for Leading {
    fn rows(&self) -> usize {
        self.1
    }

    fn columns(&self) -> usize {
        self.0.columns()
    }

    fn apply(&self, x: &[f64], y: &mut [f64], work: &mut Workspace) {
        self.0.apply(x, y, work);
    }

    fn apply_fused(&self, x: &[f64], y: &mut [f64], combine: &Combine<f64>, work: &mut Workspace) {
        self.0.apply_fused(x, y, combine, work);
    }

    fn fused_workspace(&self) -> usize {
        0
    }
}

pub(crate) struct Transposed(pub(crate) Leading);

impl Operator<f64> for Transposed {
    fn rows(&self) -> usize {
        self.0.columns()
    }

    fn columns(&self) -> usize {
        self.0.rows()
    }

    fn workspace(&self) -> usize {
        Workspace::bytes_for::<f64>(PARTS * self.rows())
    }

    fn apply(&self, x: &[f64], y: &mut [f64], work: &mut Workspace) {
        let (parts, length) = (work.take::<f64>(PARTS * y.len()).0, x.len().div_ceil(PARTS));
        parts.par_chunks_mut(y.len().max(1)).enumerate().for_each(|(part, sums)| {
            sums.fill(0.0);
            for (i, &own) in x.iter().enumerate().skip(part * length).take(length) {
                self.0.0.row(i).for_each(|(j, a)| sums[j] += a * own);
            }
        });
        vector::clear(y);
        parts.chunks(y.len().max(1)).for_each(|sums| vector::update(y, sums, |y, sum| y + sum));
    }
}
