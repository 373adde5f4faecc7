//! A copy of a sparse matrix that serves only products (SELL-C-σ; Kreutzer et al., 2014).
//!
//! In compressed rows, the end of almost every row is a mispredicted branch. Here the rows of a
//! window are sorted by length, and a few of like length are padded to run in step.

use rayon::prelude::*;

use super::parallel::{Pieces, for_pieces};
use super::{Combine, Csr, Operator, Workspace, zeros};
use crate::scalar::Scalar;

/// Rows in a slice, in a window, and in a parallel task.
const SLICE: usize = 4;
const WINDOW: usize = 256;
const TASK: usize = 8 * WINDOW;

pub(crate) struct Sliced<S> {
    shape: [usize; 2],
    /// For each slice, the places of its rows in their window. The last slice may repeat one.
    places: Vec<[u8; SLICE]>,
    starts: Vec<usize>,
    indices: Vec<[u32; SLICE]>,
    values: Vec<[S; SLICE]>,
    /// As in [`Csr`].
    row_sums: Option<Vec<S>>,
}

/// The rows of a slice.
#[inline(always)]
fn rows_at(slice: usize, places: [u8; SLICE]) -> [usize; SLICE] {
    places.map(|place| slice * SLICE / WINDOW * WINDOW + usize::from(place))
}

impl<S: Scalar> Sliced<S> {
    /// `factor` times a matrix of any scalar type.
    pub(crate) fn new<T: Scalar>(matrix: &Csr<T>, factor: f64) -> Self {
        let (rows, cast) = (matrix.rows(), |value: T| value.scaled(factor).cast::<S>());
        let length = |i: usize| matrix.entries(i).0.len();
        let mut places = vec![[0; SLICE]; rows.div_ceil(SLICE)];
        places.par_chunks_mut(WINDOW / SLICE).enumerate().for_each(|(window, places)| {
            let (first, places) = (window * WINDOW, places.as_flattened_mut());
            let last = WINDOW.min(rows - first) - 1;
            let key = |k: usize| length(first + k.min(last)) * WINDOW + k.min(last);
            let mut keys: Vec<_> = (0..places.len()).map(key).collect();
            keys.sort_unstable();
            places.iter_mut().zip(keys).for_each(|(place, key)| *place = (key % WINDOW) as u8);
        });
        let mut starts = vec![0; places.len() + 1];
        for (slice, &places) in places.iter().enumerate() {
            starts[slice + 1] = starts[slice] + length(rows_at(slice, places)[SLICE - 1]);
        }

        let mut indices: Vec<[u32; SLICE]> = zeros(starts[places.len()]);
        let mut values: Vec<[S; SLICE]> = zeros(indices.len());
        let tasks = (0..places.len()).step_by(TASK / SLICE);
        let tasks = tasks.map(|first| first..places.len().min(first + TASK / SLICE));
        let sizes = || tasks.clone().map(|task| starts[task.end] - starts[task.start]);
        let pieces = Pieces::new(&mut indices, sizes()).zip(Pieces::new(&mut values, sizes()));
        let tasks: Vec<_> = tasks.clone().zip(pieces).collect();
        tasks.into_par_iter().for_each(|(task, (indices, values))| {
            for slice in task.clone() {
                let first = starts[slice] - starts[task.start];
                for (lane, i) in rows_at(slice, places[slice]).into_iter().enumerate() {
                    let slots = indices[first..].iter_mut().zip(&mut values[first..]);
                    let (columns, entries) = matrix.entries(i);
                    for ((index, value), (&j, &a)) in slots.zip(columns.iter().zip(entries)) {
                        (index[lane], value[lane]) = (j, cast(a));
                    }
                }
            }
        });
        let row_sums = matrix.row_sums().map(|sums| sums.iter().copied().map(cast).collect());
        Self { shape: [rows, matrix.columns()], places, starts, indices, values, row_sums }
    }

    /// The product's entries in the window that begins at this row.
    fn window(&self, first: usize, x: &[S], y: &mut [S]) {
        for slice in first / SLICE..(first + y.len()).div_ceil(SLICE) {
            let rows = rows_at(slice, self.places[slice]);
            let sums = match &self.row_sums {
                Some(sums) => {
                    let own = rows.map(|i| x[i]);
                    let start = std::array::from_fn(|lane| sums[rows[lane]] * own[lane]);
                    self.add_products(slice, start, |lane, j| x[j] - own[lane])
                }
                None => self.add_products(slice, [S::zero(); SLICE], |_, j| x[j]),
            };
            (0..SLICE).for_each(|lane| y[rows[lane] - first] = sums[lane]);
        }
    }

    #[inline(always)]
    fn add_products(
        &self,
        slice: usize,
        mut sums: [S; SLICE],
        x: impl Fn(usize, usize) -> S,
    ) -> [S; SLICE] {
        let span = self.starts[slice]..self.starts[slice + 1];
        for (indices, values) in self.indices[span.clone()].iter().zip(&self.values[span]) {
            (0..SLICE)
                .for_each(|lane| sums[lane] += values[lane] * x(lane, indices[lane] as usize));
        }
        sums
    }
}

impl<S: Scalar> Operator<S> for Sliced<S> {
    fn rows(&self) -> usize {
        self.shape[0]
    }

    fn columns(&self) -> usize {
        self.shape[1]
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.apply_fused(x, y, &|_, product, y| y.copy_from_slice(product), work);
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, _: &mut Workspace) {
        for_pieces(TASK, y, |rows, y| {
            let mut buffer = [S::zero(); WINDOW];
            for (first, y) in rows.step_by(WINDOW).zip(y.chunks_mut(WINDOW)) {
                self.window(first, x, &mut buffer[..y.len()]);
                combine(first, &buffer[..y.len()], y);
            }
        });
    }

    fn fused_workspace(&self) -> usize {
        0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Arena;

    /// Small integers, so that every order of summation gives the same product.
    #[test]
    fn products_are_those_of_the_compressed_rows() {
        let mut arena = Arena::new(0).unwrap();
        for (rows, columns) in [(0, 0), (1, 9), (255, 255), (258, 31), (TASK + 259, TASK + 259)] {
            let mut matrix = Csr::<f64>::from_rows(rows, columns, |i, row| {
                let entry = |k: usize| ((i + 5 * k * k) % columns, (i + k) % 7);
                (0..(i * i + 3) % 13).map(entry).for_each(|(j, a)| row.add(j as u32, a as f64));
            });
            if rows == columns {
                let sums = matrix.times(&vec![1.0; rows]);
                matrix = matrix.with_row_sums(sums);
            }
            let x: Vec<_> = (0..columns).map(|j| (j % 11) as f32 - 4.0).collect();
            let mut y = vec![f32::NAN; rows];
            Sliced::new(&matrix, 2.0).apply(&x, &mut y, arena.workspace());
            assert_eq!(y, matrix.cast(2.0).times(&x), "{rows} × {columns}");
        }
    }
}
