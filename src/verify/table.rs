//! Published tables, with our values beside them.

use rayon::prelude::*;

use crate::error::Result;

/// How much of a paper's tables to compute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Depth {
    /// The levels that take under a minute together.
    Quick,
    /// Every level.
    Full,
}

/// One cell of a published table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// What identifies it: each column's name and value. The first is `table`.
    pub keys: Vec<(&'static str, &'static str)>,
    /// The paper's value.
    pub published: f64,
    /// Ours.
    pub computed: f64,
}

/// A paper's tables.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reproduction {
    /// The cells, in the paper's order.
    pub rows: Vec<Row>,
    /// What a reader must know to compare them.
    pub notes: &'static [&'static str],
}

impl Row {
    /// The value in a key column; empty if there is no such column.
    pub fn key(&self, column: &str) -> &'static str {
        self.keys.iter().find(|key| key.0 == column).map_or("", |key| key.1)
    }

    pub(super) fn number(&self, column: &str) -> f64 {
        self.key(column).parse().unwrap_or(f64::NAN)
    }
}

/// The rows of a bundled table, whose last column is the published value.
pub(super) fn published(csv: &'static str) -> Vec<Row> {
    let mut lines = csv.lines().filter_map(|line| line.rsplit_once(','));
    let (header, _) = lines.next().unwrap_or_default();
    let row = |(keys, value): (&'static str, &str)| Row {
        keys: header.split(',').zip(keys.split(',')).collect(),
        published: value.parse().unwrap_or(f64::NAN),
        computed: f64::NAN,
    };
    lines.map(row).collect()
}

/// Computes the rows side by side, since the papers' smoothers are sequential.
pub(super) fn compute(rows: &mut [Row], value: impl Fn(&Row) -> Result<f64> + Sync) -> Result<()> {
    rows.par_iter_mut()
        .with_max_len(1)
        .try_for_each(|row| value(row).map(|value| row.computed = value))
}
