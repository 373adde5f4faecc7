//! The pairs of lattice points that share a small cell: the form of a stencil whose weights differ
//! from node to node, or are blocks.
//!
//! The form is symmetric, so each pair is an entry of its earlier point alone. A point's first entry
//! is itself, and stands for its row sum. Edges run as [`lattice::ends`](crate::mesh::lattice::ends) gives them.

use std::collections::HashMap;

use super::reference::Reference;
use super::shape::Shape;
use crate::linalg::Lists;

/// Where the element matrices of one shape go.
pub(super) struct Targets {
    /// The nodes of each of its pairs, the earlier one first, in the order of [`node_pairs`].
    pub(super) nodes: Vec<[usize; 2]>,
    /// For each copy, the entry of each pair.
    entries: Vec<u32>,
    /// For a cell whose copies are all alike: each pair, with a distinct entry that it adds to.
    pub(super) distinct: Vec<[usize; 2]>,
}

impl Targets {
    pub(super) fn entries(&self) -> &[u32] {
        &self.entries
    }

    pub(super) fn copies(&self) -> std::slice::ChunksExact<'_, u32> {
        self.entries.chunks_exact(self.nodes.len())
    }
}

pub(super) struct Pairs {
    /// For each point in their order: itself, and then its later neighbours. These are the entries.
    pub(super) rows: Lists<u16>,
    /// For each point: its place in that order, and its first entry.
    places: Vec<[u32; 2]>,
    /// For each shape.
    pub(super) targets: Vec<Targets>,
    /// For each entry, its number among those that differ in a cell whose copies are all alike.
    pub(super) alike: Vec<u16>,
    pub(super) distinct: usize,
}

/// The pairs k ≤ l of so many nodes.
pub(super) fn node_pairs(nodes: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..nodes).flat_map(move |k| (k..nodes).map(move |l| [k, l]))
}

impl Pairs {
    pub(super) fn new(reference: &Reference, shapes: &[Shape]) -> Self {
        // This order does not change under translation, so all copies of a shape agree on it.
        let position = |point: u16| {
            let [_, x, y, z] = reference.sites[usize::from(point)];
            [z, y, x]
        };
        let ordered = |shape: &Shape| -> Vec<_> {
            let at = |node: usize| position(shape.first()[node]);
            let order = |[k, l]: [usize; 2]| if at(k) <= at(l) { [k, l] } else { [l, k] };
            node_pairs(shape.first().len()).map(order).collect()
        };
        let nodes: Vec<_> = shapes.iter().map(ordered).collect();
        let mut rows: Vec<_> = (0..reference.sites.len()).map(|point| vec![point as u16]).collect();
        for (shape, pairs) in shapes.iter().zip(&nodes) {
            for copy in shape.copies() {
                for &[k, l] in pairs {
                    let row = &mut rows[usize::from(copy[k])];
                    if !row.contains(&copy[l]) {
                        row.push(copy[l]);
                    }
                }
            }
        }
        rows.sort_unstable_by_key(|row| position(row[0]));
        let (mut places, mut count) = (vec![[0; 2]; rows.len()], 0);
        for (row, place) in rows.iter().zip(0..) {
            places[usize::from(row[0])] = [place, count];
            count += row.len() as u32;
        }
        let (rows, alike) = (rows.into_iter().collect(), vec![0; count as usize]);
        let mut all = Self { rows, places, targets: Vec::new(), alike, distinct: 0 };
        for (shape, nodes) in shapes.iter().zip(nodes) {
            let pairs =
                shape.copies().flat_map(|copy| nodes.iter().map(|pair| pair.map(|k| copy[k])));
            let entries = pairs.filter_map(|pair| all.entry(pair)).collect();
            all.targets.push(Targets { nodes, entries, distinct: Vec::new() });
        }
        all.find_alike();
        all
    }

    /// Entries are alike if they sum the same pairs of the same shapes.
    fn find_alike(&mut self) {
        let terms = self.targets.iter().zip(0u8..).flat_map(|(targets, shape)| {
            let pairs = targets.copies().flat_map(|entries| entries.iter().zip(0u8..));
            pairs.map(move |(&entry, pair)| (entry as usize, [shape, pair]))
        });
        let (sums, mut known) = (Lists::grouped(self.len(), terms), HashMap::new());
        for (alike, sum) in self.alike.iter_mut().zip(sums.iter()) {
            *alike = *known.entry(sum).or_insert_with(|| {
                for &[shape, pair] in sum {
                    self.targets[usize::from(shape)].distinct.push([pair.into(), self.distinct]);
                }
                self.distinct += 1;
                self.distinct as u16 - 1
            });
        }
    }

    /// The number of entries.
    pub(super) fn len(&self) -> usize {
        self.alike.len()
    }

    /// The entry of two points, if they are neighbours and the first is not the later one.
    pub(super) fn entry(&self, [earlier, later]: [u16; 2]) -> Option<u32> {
        let [place, first] = self.places[usize::from(earlier)];
        Some(first + self.rows[place as usize].iter().position(|&point| point == later)? as u32)
    }

    /// The two points of each entry.
    pub(super) fn iter(&self) -> impl Iterator<Item = [u16; 2]> {
        self.rows.iter().flat_map(|row| row.iter().map(|&later| [row[0], later]))
    }
}
