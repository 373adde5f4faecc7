//! The rows of a sparse matrix while it is being built.

use super::Csr;
use crate::scalar::Scalar;

/// Tasks whose rows are built before they are copied into place, after which their memory serves again.
pub(crate) const WAVE: usize = 32;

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
        Csr::from_parts(columns, [&[0], &self.ends[..]].concat(), self.indices, self.values)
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
