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
        let (first, len) = (self.values.len(), std::mem::take(&mut row.len));
        self.indices.resize(first + len, 0);
        self.values.resize(first + len, S::zero());
        let (columns, slots) = (&row.columns[..len], &mut row.slots[..len]);
        if len > FEW {
            slots.sort_unstable_by_key(|&slot| row.table[slot as usize].0);
        }
        for (k, &slot) in slots.iter().enumerate() {
            let (column, value) = std::mem::replace(&mut row.table[slot as usize], vacant());
            let before = || columns.iter().map(|&other| u32::from(other < column)).sum::<u32>();
            let place = first + if len > FEW { k } else { before() as usize };
            (self.indices[place], self.values[place]) = (column, value);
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
/// Up to this many entries find their places by counting, which mispredicts no branch as a sort does.
const FEW: usize = 64;

fn vacant<S: Scalar>() -> (u32, S) {
    (VACANT, S::zero())
}

/// Sums the entries of one row, in the order given, in a hash table that stays in the first cache.
pub(crate) struct RowAccumulator<S> {
    table: Vec<(u32, S)>,
    /// The first `len` are the columns so far, and their slots in the table.
    columns: Vec<u32>,
    slots: Vec<u32>,
    len: usize,
}

impl<S: Scalar> RowAccumulator<S> {
    pub(crate) fn new() -> Self {
        Self::with_slots(1024)
    }

    fn with_slots(count: usize) -> Self {
        let room = vec![0; count / 4];
        Self { table: vec![vacant(); count], columns: room.clone(), slots: room, len: 0 }
    }

    /// Whether the column is new cannot be predicted, so both cases take the same steps.
    #[inline]
    pub(crate) fn add(&mut self, column: u32, value: S) {
        let mask = self.table.len() - 1;
        let mut slot =
            (u64::from(column).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
        // The product is zero at this column's slot and at a vacant one.
        while u64::from(self.table[slot].0 ^ column) * u64::from(!self.table[slot].0) != 0 {
            slot = (slot + 1) & mask;
        }
        let (held, sum) = self.table[slot];
        self.table[slot] = (column, sum + value);
        (self.columns[self.len], self.slots[self.len]) = (column, slot as u32);
        self.len += usize::from(held == VACANT);
        if self.len == self.columns.len() {
            self.grow();
        }
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = S> {
        self.slots[..self.len].iter().map(|&slot| self.table[slot as usize].1)
    }

    /// Drops entries. Nothing may be added to the row afterwards.
    pub(crate) fn retain(&mut self, keep: impl Fn(S) -> bool) {
        for k in 0..std::mem::take(&mut self.len) {
            let entry = &mut self.table[self.slots[k] as usize];
            let is_kept = keep(entry.1);
            *entry = std::hint::select_unpredictable(is_kept, *entry, vacant());
            (self.columns[self.len], self.slots[self.len]) = (self.columns[k], self.slots[k]);
            self.len += usize::from(is_kept);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let old = std::mem::replace(self, Self::with_slots(4 * self.table.len()));
        for (&column, &slot) in old.columns.iter().zip(&old.slots) {
            self.add(column, old.table[slot as usize].1);
        }
    }
}
