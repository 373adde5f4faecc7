//! The rows of a sparse matrix while it is being built.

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
        let (slots, mut columns) = (&mut row.slots[..len], [VACANT; FEW]);
        if len > FEW {
            slots.sort_unstable_by_key(|&slot| row.table[slot as usize].0);
        }
        columns.iter_mut().zip(&*slots).for_each(|(j, &slot)| *j = row.table[slot as usize].0);
        let columns = &columns[..len.next_multiple_of(8).min(FEW)];
        for (k, &slot) in slots.iter().enumerate() {
            let (column, value) = std::mem::replace(&mut row.table[slot as usize], vacant());
            let before = || columns.iter().map(|&other| u32::from(other < column)).sum::<u32>();
            let place = first + if len > FEW { k } else { before() as usize };
            (self.indices[place], self.values[place]) = (column, value);
        }
        self.ends.push(self.values.len());
    }

    /// Adds an entry to the open row, to the right of its others.
    #[inline]
    pub(crate) fn add(&mut self, column: u32, value: S) {
        self.indices.push(column);
        self.values.push(value);
    }

    /// Adds a row that consists of these runs of columns.
    #[inline(always)]
    pub(super) fn add_runs<const RUN: usize>(
        &mut self,
        runs: &[u32],
        mut values: impl FnMut(usize) -> [S; RUN],
    ) {
        self.indices
            .extend(runs.iter().flat_map(|&run| {
                std::array::from_fn::<_, RUN, _>(|k| run * RUN as u32 + k as u32)
            }));
        self.values.extend(runs.iter().flat_map(|&run| values(run as usize)));
        self.end();
    }

    /// Closes the open row.
    #[inline]
    pub(crate) fn end(&mut self) {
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

    /// The starts, the column indices and the values.
    pub(super) fn into_parts(self) -> (Vec<usize>, Vec<u32>, Vec<S>) {
        ([&[0], &self.ends[..]].concat(), self.indices, self.values)
    }
}

const VACANT: u32 = u32::MAX;
/// Up to this many entries find their places by counting, which mispredicts no branch as a sort does.
const FEW: usize = 64;
/// A table with a slot for each of more columns would take too long to clear.
const MOST_DIRECT: usize = 1 << 16;

fn vacant<S: Scalar>() -> (u32, S) {
    (VACANT, S::zero())
}

/// Sums the entries of one row, in the order given, in a hash table that stays in the first cache.
pub(crate) struct RowAccumulator<S> {
    table: Vec<(u32, S)>,
    /// Whether each column has a slot of its own, and so needs no search.
    is_direct: bool,
    /// The first `len` are the slots in use.
    slots: Vec<u32>,
    len: usize,
}

impl<S: Scalar> RowAccumulator<S> {
    pub(crate) fn new() -> Self {
        Self::with_slots(1024)
    }

    /// For rows with so many columns.
    pub(crate) fn spanning(columns: usize) -> Self {
        if columns > MOST_DIRECT {
            return Self::new();
        }
        let (table, slots) = (vec![vacant(); columns], vec![0; columns + 1]);
        Self { table, is_direct: true, slots, len: 0 }
    }

    fn with_slots(count: usize) -> Self {
        Self { table: vec![vacant(); count], is_direct: false, slots: vec![0; count / 4], len: 0 }
    }

    #[inline]
    pub(crate) fn add(&mut self, column: u32, value: S) {
        self.add_multiple(S::one(), (&[column], &[value]));
    }

    #[inline(always)]
    pub(crate) fn add_multiple(&mut self, factor: S, entries: (&[u32], &[S])) {
        if self.is_direct {
            return self.add_at(factor, entries, |_, column| column as usize);
        }
        while self.len + entries.0.len() > self.slots.len() {
            self.grow();
        }
        self.add_at(factor, entries, |table, column| {
            let mask = table.len() - 1;
            let mut slot =
                (u64::from(column).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
            // The product is zero at this column's slot and at a vacant one.
            while u64::from(table[slot].0 ^ column) * u64::from(!table[slot].0) != 0 {
                slot = (slot + 1) & mask;
            }
            slot
        });
    }

    /// Whether a column is new cannot be predicted, so both cases take the same steps.
    #[inline(always)]
    fn add_at(
        &mut self,
        factor: S,
        (columns, values): (&[u32], &[S]),
        find: impl Fn(&[(u32, S)], u32) -> usize,
    ) {
        let (table, slots, mut len) = (&mut self.table[..], &mut self.slots[..], self.len);
        for (&column, &value) in columns.iter().zip(values) {
            let slot = find(table, column);
            let (held, sum) = table[slot];
            (table[slot], slots[len]) = ((column, sum + factor * value), slot as u32);
            len += usize::from(held == VACANT);
        }
        self.len = len;
    }

    /// Moves the entries to a list, in the order of their first appearance.
    pub(crate) fn drain_into(&mut self, entries: &mut Vec<(u32, S)>) {
        let slots = &self.slots[..std::mem::take(&mut self.len)];
        entries.extend(
            slots.iter().map(|&slot| std::mem::replace(&mut self.table[slot as usize], vacant())),
        );
    }

    #[cold]
    fn grow(&mut self) {
        let old = std::mem::replace(self, Self::with_slots(4 * self.table.len()));
        for &slot in &old.slots[..old.len] {
            let (column, value) = old.table[slot as usize];
            self.add(column, value);
        }
    }
}
