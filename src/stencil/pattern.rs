//! The constant stencils of a scalar lattice, derived from the nodes of the element.
//!
//! Points that are the same nodes of the same shapes of small cells and facets form a class, and
//! share their weights. Each point's neighbours are listed, so one loop serves every element,
//! and short rows near a tip cost nothing extra.

use std::collections::BTreeMap;
use std::ops::Range;

use super::LANES;
use super::reference::Reference;
use super::shape::Shape;
use crate::mesh::lattice::{self, Site};

/// Points computed together, which share each weight's load and hide each other's latency. With a
/// fourth, their centres and sums would not fit in sixteen registers.
pub(super) const BLOCK: usize = 3;
/// The bits of a word that each point of a block takes. It is given by its first value in the lattice.
pub(super) const BITS: usize = 21;

pub(super) struct Class {
    /// The index of the row sum among a cell's weights, and then that of each neighbour's entry.
    pub(super) weights: Vec<usize>,
    /// The weights that no earlier class has.
    pub(super) fresh: Range<usize>,
    /// For its points, and then for each neighbour: whether that is a vertex of a small cell.
    pub(super) are_vertices: Vec<bool>,
    /// For each block of points: the points, and then each of their neighbours.
    pub(super) blocks: Vec<u64>,
    /// The same for the points that would leave a last block mostly empty.
    pub(super) singles: Vec<u64>,
}

impl Class {
    pub(super) fn points(&self) -> impl Iterator<Item = usize> {
        let point = |word: u64, k: usize| (word >> (BITS * k)) as usize % (1 << BITS) / LANES;
        let blocks = self
            .blocks
            .iter()
            .step_by(self.weights.len())
            .flat_map(move |&word| (0..BLOCK).map(move |k| point(word, k)));
        blocks
            .chain(self.singles.iter().step_by(self.weights.len()).map(move |&word| point(word, 0)))
    }
}

/// Adds an entry of a shape's element matrix to a weight. The diagonal stands for the row's sum.
pub(super) struct Contribution {
    pub(super) entry: [usize; 2],
    pub(super) weight: usize,
}

/// The shapes and their entries that a weight is the sum of. Forms are symmetric, and a point on a
/// face has the interior's weight towards the interior, so most sums occur several times.
type Sum = Vec<(usize, [usize; 2])>;

pub(super) struct Pattern {
    /// For each shape.
    pub(super) contributions: Vec<Vec<Contribution>>,
    pub(super) classes: Vec<Class>,
    /// The number of weights of one cell.
    pub(super) weights: usize,
}

impl Pattern {
    pub(super) fn new(reference: &Reference, shapes: &[Shape]) -> Self {
        let roles: Vec<(usize, usize)> = (shapes.iter().enumerate())
            .flat_map(|(index, shape)| {
                (0..shape.element.nodes().len()).map(move |node| (index, node))
            })
            .collect();
        assert!(roles.len() <= 128, "a point's roles must fit one mask");
        let mut masks = vec![0u128; reference.sites.len()];
        for (bit, &(shape, node)) in roles.iter().enumerate() {
            shapes[shape].copies().for_each(|nodes| masks[usize::from(nodes[node])] |= 1 << bit);
        }
        let mut members = BTreeMap::<u128, Vec<Site>>::new();
        masks
            .iter()
            .zip(&reference.sites)
            .for_each(|(&mask, &site)| members.entry(mask).or_default().push(site));

        let contributions = shapes.iter().map(|_| Vec::new()).collect();
        let mut pattern = Self { contributions, classes: Vec::new(), weights: 0 };
        let mut known = BTreeMap::new();
        for (mask, mut sites) in members {
            // Neighbours in turn find their rows in the first cache.
            sites.sort_unstable_by_key(|&[_, x, y, z]| [z, y, x]);
            let played = roles.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1);
            pattern.push_class(
                reference,
                shapes,
                played.map(|(_, &role)| role),
                &sites,
                &mut known,
            );
        }
        pattern
    }

    /// The most weights of one class.
    pub(super) fn widest(&self) -> usize {
        self.classes.iter().map(|class| class.weights.len()).max().unwrap_or(0)
    }

    fn push_class(
        &mut self,
        reference: &Reference,
        shapes: &[Shape],
        roles: impl Iterator<Item = (usize, usize)>,
        sites: &[Site],
        known: &mut BTreeMap<Sum, usize>,
    ) {
        let (mut offsets, mut sums): (Vec<Site>, _) = (vec![[0; 4]], vec![Sum::new()]);
        for (shape, node) in roles {
            let site = |k: usize| reference.sites[usize::from(shapes[shape].first()[k])];
            for column in 0..shapes[shape].element.nodes().len() {
                let offset: Site = std::array::from_fn(|i| site(column)[i] - site(node)[i]);
                let place =
                    offsets.iter().position(|&known| known == offset).unwrap_or_else(|| {
                        offsets.push(offset);
                        sums.push(Sum::new());
                        offsets.len() - 1
                    });
                sums[place].push((shape, [node.min(column), node.max(column)]));
            }
        }
        let first_fresh = self.weights;
        let weight_of = |mut sum: Sum| {
            sum.sort_unstable();
            *known.entry(sum).or_insert_with_key(|sum| {
                for &(shape, entry) in sum {
                    self.contributions[shape].push(Contribution { entry, weight: self.weights });
                }
                self.weights += 1;
                self.weights - 1
            })
        };
        let weights = sums.into_iter().map(weight_of).collect();
        let left_over = Some(sites.len() % BLOCK).filter(|&count| count <= BLOCK / 2).unwrap_or(0);
        let (in_blocks, singles) = sites.split_at(sites.len() - left_over);
        let is_vertex = |offset: &Site| lattice::parity(*offset) == lattice::parity(sites[0]);
        self.classes.push(Class {
            are_vertices: offsets.iter().map(is_vertex).collect(),
            weights,
            fresh: first_fresh..self.weights,
            blocks: blocks(reference, in_blocks.chunks(BLOCK), &offsets),
            singles: blocks(reference, singles.chunks(1), &offsets),
        });
    }
}

/// A short last block repeats its last point, which only stores that value twice.
fn blocks(reference: &Reference, sites: std::slice::Chunks<Site>, offsets: &[Site]) -> Vec<u64> {
    let word = |sites: &[Site], offset: &Site| {
        let site = |k: usize| sites[k.min(sites.len() - 1)];
        let row = |k: usize| reference.index(std::array::from_fn(|i| site(k)[i] + offset[i]));
        (0..BLOCK).map(|k| (u64::from(row(k)) * LANES as u64) << (BITS * k)).sum::<u64>()
    };
    sites.flat_map(|sites| offsets.iter().map(move |offset| word(sites, offset))).collect()
}
