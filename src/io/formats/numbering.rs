//! From the tags of a file's nodes or elements to their places.

use std::collections::HashMap;

pub(super) const MISSING: u32 = u32::MAX;

/// A table for small tags, and a map for the others.
#[derive(Default)]
pub(super) struct Numbering {
    dense: Vec<u32>,
    sparse: HashMap<u64, u32>,
    /// The table stays about as large as the file.
    limit: u64,
}

impl Numbering {
    pub(super) fn for_file(bytes: usize) -> Self {
        Self { limit: bytes as u64 / 4, ..Self::default() }
    }

    /// Returns the place that the tag already has, and keeps, if it has one.
    #[inline]
    pub(super) fn insert(&mut self, tag: u64, place: u32) -> Option<u32> {
        let slot = if tag < self.limit {
            self.dense.resize(self.dense.len().max(tag as usize + 1), MISSING);
            &mut self.dense[tag as usize]
        } else {
            self.sparse.entry(tag).or_insert(MISSING)
        };
        if *slot != MISSING {
            return Some(*slot);
        }
        *slot = place;
        None
    }

    #[inline]
    pub(super) fn get(&self, tag: u64) -> Option<u32> {
        self.dense
            .get(tag as usize)
            .or_else(|| self.sparse.get(&tag))
            .copied()
            .filter(|&place| place != MISSING)
    }
}
