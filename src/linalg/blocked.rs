//! A copy of a system's matrix that serves only products, in blocks of 3 × 3. It has one index for
//! nine values, and so takes little more than half the memory traffic of single entries.

use rayon::prelude::*;

use super::parallel::{Pieces, for_pieces};
use super::{Combine, Csr, Operator, Workspace, sample, zeros};
use crate::scalar::Scalar;

const SIDE: usize = 3;
const BLOCK: usize = SIDE * SIDE;
/// Rows in a window that stays in the cache, and in a parallel task.
const WINDOW: usize = 64 * SIDE;
const TASK: usize = 4 * WINDOW;
/// Blocks pay until they hold this many values for each entry of the matrix.
const MOST_FILL: f64 = 1.5;

pub(crate) struct Blocked<S> {
    columns: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    /// Each block by columns, and a last zero, so that every column can be loaded as four values.
    values: Vec<S>,
}

/// Calls `visit` with the index and the values of each block in one row of blocks, in order.
#[inline(always)]
fn visit_blocks<T: Scalar>(matrix: &Csr<T>, node: usize, mut visit: impl FnMut(u32, [T; BLOCK])) {
    let mut rows: [_; SIDE] = std::array::from_fn(|k| matrix.entries(SIDE * node + k));
    while let Some(&first) = rows.iter().filter_map(|row| row.0.first()).min() {
        let (index, mut block) = (first / SIDE as u32, [T::zero(); BLOCK]);
        for (k, (columns, values)) in rows.iter_mut().enumerate() {
            while let Some(l) = columns.first().map(|&j| (j - SIDE as u32 * index) as usize)
                && l < SIDE
            {
                block[SIDE * l + k] = values[0];
                (*columns, *values) = (&columns[1..], &values[1..]);
            }
        }
        visit(index, block);
    }
}

impl<S: Scalar> Blocked<S> {
    /// `factor` times a matrix of any scalar type, if its entries lie in such blocks.
    pub(crate) fn new<T: Scalar>(matrix: &Csr<T>, factor: f64) -> Option<Self> {
        let (nodes, columns) = (matrix.rows() / SIDE, matrix.columns());
        if !matrix.rows().is_multiple_of(SIDE)
            || !columns.is_multiple_of(SIDE)
            || matrix.row_sums().is_some()
        {
            return None;
        }
        let count = |node: usize| {
            let mut count = 0;
            visit_blocks(matrix, node, |_, _| count += 1);
            count
        };
        let entries = |node: usize| (0..SIDE).map(move |k| matrix.entries(SIDE * node + k).0.len());
        let [held, given] = [
            BLOCK * sample(nodes).map(count).sum::<usize>(),
            sample(nodes).flat_map(entries).sum(),
        ];
        if held as f64 >= MOST_FILL * given as f64 {
            return None;
        }
        let mut starts: Vec<_> = (0..nodes).into_par_iter().with_min_len(TASK).map(count).collect();
        starts.insert(0, 0);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        let (mut indices, mut values) = (zeros(starts[nodes]), zeros(BLOCK * starts[nodes] + 1));
        let tasks = (0..nodes).step_by(TASK).map(|first| first..nodes.min(first + TASK));
        let sizes = || tasks.clone().map(|task| starts[task.end] - starts[task.start]);
        let blocks = values.as_chunks_mut::<BLOCK>().0;
        let pieces = Pieces::new(&mut indices, sizes()).zip(Pieces::new(blocks, sizes()));
        let tasks: Vec<_> = tasks.clone().zip(pieces).collect();
        tasks.into_par_iter().for_each(|(task, (indices, blocks))| {
            let mut next = 0;
            for node in task {
                visit_blocks(matrix, node, |index, block| {
                    (indices[next], blocks[next]) = (index, block.map(|a| a.scaled(factor).cast()));
                    next += 1;
                });
            }
        });
        Some(Self { columns, starts, indices, values })
    }

    #[inline(always)]
    fn node_product(&self, node: usize, x: &[[S; SIDE]]) -> [S; SIDE] {
        let mut sums = [[S::zero(); 4]; SIDE];
        let span = self.starts[node]..self.starts[node + 1];
        let blocks = self.values[BLOCK * span.start..].windows(BLOCK + 1).step_by(BLOCK);
        for (&index, block) in self.indices[span].iter().zip(blocks) {
            for (l, (sum, &x)) in sums.iter_mut().zip(&x[index as usize]).enumerate() {
                *sum = std::array::from_fn(|k| sum[k] + block[SIDE * l + k] * x);
            }
        }
        std::array::from_fn(|k| sums[0][k] + sums[1][k] + sums[2][k])
    }
}

impl<S: Scalar> Operator<S> for Blocked<S> {
    fn rows(&self) -> usize {
        SIDE * (self.starts.len() - 1)
    }

    fn columns(&self) -> usize {
        self.columns
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.apply_fused(x, y, &|_, product, y| y.copy_from_slice(product), work);
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, _: &mut Workspace) {
        for_pieces(TASK, y, |rows, y| {
            let mut buffer = [[S::zero(); SIDE]; WINDOW / SIDE];
            for (first, y) in rows.step_by(WINDOW).zip(y.chunks_mut(WINDOW)) {
                let product = &mut buffer[..y.len() / SIDE];
                for (node, sums) in (first / SIDE..).zip(&mut *product) {
                    *sums = self.node_product(node, x.as_chunks().0);
                }
                combine(first, product.as_flattened(), y);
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
    fn products_are_those_of_the_compressed_rows_also_where_blocks_have_gaps() {
        let (rows, columns) = (SIDE * (TASK + 5), SIDE * 41);
        let matrix = Csr::<f64>::from_rows(rows, columns, |i, row| {
            let places = (0..i / SIDE % 5 * SIDE)
                .map(|k| (i / SIDE * SIDE + k / SIDE * 21 + k % SIDE) % columns);
            places
                .filter(|j| (i + j) % 7 > 0)
                .for_each(|j| row.add(j as u32, ((i + 2 * j) % 5) as f64));
        });
        let x: Vec<_> = (0..columns).map(|j| (j % 11) as f32 - 4.0).collect();
        let mut y = vec![f32::NAN; rows];
        Blocked::new(&matrix, 2.0).unwrap().apply(&x, &mut y, Arena::new(0).unwrap().workspace());
        assert_eq!(y, matrix.cast(2.0).times(&x));
        let diagonal = Csr::<f64>::from_rows(rows, rows, |i, row| row.add(i as u32, 1.0));
        assert!(Blocked::<f32>::new(&diagonal, 1.0).is_none());
    }
}
