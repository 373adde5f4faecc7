//! The lattice of one cell, stored slot by slot: corners, edges, faces, and the interior last.
//! It has a row for each point and component.
//!
//! Two cells may meet the corners of an edge or a face in different orders. So its points are sorted
//! into *runs*, which a change of that order only exchanges as wholes.

use std::ops::Range;

use super::tile::QUAD;
use crate::element::{Basis, Family};
use crate::mesh::lattice::{self, Site, support};

/// How the components of a field lie in a lattice and in a vector.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Grouping {
    /// Those of a node lie together, so they must be held together.
    ByNode,
    /// Each has slots of its own.
    ByComponent,
}

/// A corner, an edge or a face of the cell: the rows inside it. With several components the
/// interior is a slot too.
pub(super) struct Slot {
    pub(super) rows: Range<usize>,
    /// Its index among [`slot_masks`], unless it is the interior.
    pub(super) part: Option<usize>,
    /// The first of its components.
    pub(super) component: usize,
    /// For each row and each order of the corners, its place among the entity's values in a
    /// vector. Cells agree on those by sorting the corners by vertex number.
    pub(super) places: Vec<[u16; 8]>,
}

/// Rows of a slot that lie together in a vector too, whatever the order of the corners.
#[derive(Clone)]
pub(super) struct Run {
    pub(super) slot: usize,
    pub(super) rows: Range<usize>,
    /// The least of the places at which it can start.
    pub(super) first: u32,
    /// Four bits for each order: how many of its own lengths further on it starts.
    pub(super) moves: u32,
}

pub(super) struct Reference {
    pub(super) element: Basis,
    pub(super) refine: usize,
    /// The intervals along an edge.
    pub(super) n: i32,
    /// The points that hold values.
    pub(super) sites: Vec<Site>,
    /// The vertices of the small cells, where those hold none. They are numbered after the others.
    pub(super) bare: Vec<Site>,
    /// Both kinds, each after those that refinement makes it from.
    pub(super) oldest_first: Vec<Site>,
    pub(super) slots: Vec<Slot>,
    /// By their rows.
    pub(super) runs: Vec<Run>,
    /// The same, with those of one slot far apart.
    pub(super) spread_runs: Vec<Run>,
    /// The number of rows that lie in slots.
    pub(super) surface: usize,
    pub(super) grouping: Grouping,
    indices: Vec<u16>,
}

/// The bit mask of each slot's corners.
pub(super) fn slot_masks(dim: usize) -> Range<usize> {
    1..(2 << dim) - 1
}

pub(super) fn corners_of(mask: usize) -> impl Iterator<Item = usize> {
    (0..4).filter(move |k| mask >> k & 1 == 1)
}

impl Reference {
    /// The nodes of `element` on a cell that is refined `refine` times.
    pub(super) fn new(element: Basis, refine: usize, grouping: Grouping) -> Self {
        let (dim, n) = (element.dim, (element.span() << refine) as i32);
        let is_node = |&site: &Site| element.family != Family::Edge || lattice::parity(site) != 0;
        let (mut sites, bare): (Vec<_>, Vec<_>) = lattice::sites(dim, n).partition(is_node);
        sites.sort_by_cached_key(|site| (support(site), run_key(element, site)));
        let (width, whole) = (element.components(), (2 << dim) - 1);
        assert!(
            (sites.len() + bare.len()) * width <= 1 << 16,
            "the lattice is too deep for 16-bit indices"
        );
        let mut indices = vec![0; (n as usize + 1).pow(dim as u32)];
        for (index, site) in sites.iter().chain(&bare).enumerate() {
            indices[key(n, site)] = index as u16;
        }
        let (slots, mut oldest_first) = (Vec::new(), [&sites[..], &bare].concat());
        oldest_first.sort_by_key(|site| std::cmp::Reverse(lattice::age(*site)));
        let mut reference = Self {
            element,
            refine,
            n,
            sites,
            bare,
            oldest_first,
            slots,
            runs: Vec::new(),
            spread_runs: Vec::new(),
            surface: 0,
            grouping,
            indices,
        };
        let masks = slot_masks(dim).chain((width > 1).then_some(whole));
        let firsts = (0..width).step_by(reference.strides()[0]);
        let slots = firsts.flat_map(|first| masks.clone().map(move |mask| (mask, first)));
        reference.slots = slots.map(|(mask, first)| reference.slot(mask, first)).collect();
        reference.surface = reference.slots.iter().map(|slot| slot.rows.len()).sum();
        let runs: Vec<_> = (0..reference.slots.len()).map(|slot| reference.runs_of(slot)).collect();
        let longest = runs.iter().map(Vec::len).max().unwrap_or(0);
        let in_turn = (0..longest).flat_map(|k| runs.iter().filter_map(move |own| own.get(k)));
        (reference.runs, reference.spread_runs) = (runs.concat(), in_turn.cloned().collect());
        reference
    }

    fn slot(&self, mask: usize, component: usize) -> Slot {
        let [start, end] =
            [mask, mask + 1].map(|mask| self.sites.partition_point(|site| support(site) < mask));
        let (corners, width): (Vec<_>, _) = (corners_of(mask).collect(), self.strides()[0]);
        let part = (corners.len() <= self.element.dim).then(|| mask - 1);
        let mut places: Vec<_> = (0..(end - start) * width).map(|row| [row as u16; 8]).collect();

        let orders = if part.is_some() { lattice::permutations(corners.len()) } else { &[] };
        for (order, sorted) in orders.iter().enumerate() {
            for (place, site) in self.sites[start..end].iter().enumerate() {
                let mut moved = [0; 4];
                corners.iter().zip(sorted).for_each(|(&k, &to)| moved[corners[to]] = site[k]);
                let point = usize::from(self.index(moved)) - start;
                for (row, place) in (point * width..).zip(place * width..).take(width) {
                    places[row][order] = place as u16;
                }
            }
        }
        Slot { rows: self.row(start, component)..self.row(end, component), part, component, places }
    }

    fn runs_of(&self, slot: usize) -> Vec<Run> {
        let Slot { rows, part, places, .. } = &self.slots[slot];
        let orders =
            part.map_or(1, |part| lattice::permutations(corners_of(part + 1).count()).len());
        let key =
            |row: usize| part.map(|_| run_key(self.element, &self.sites[self.parts_of(row)[0]]).0);
        let all: Vec<_> = rows.clone().collect();
        let run = |own: &[usize]| {
            let starts =
                places[own[0] - rows.start][..orders].iter().map(|&place| u32::from(place));
            let first = starts.clone().min().unwrap_or(0);
            let moves = starts
                .rev()
                .fold(0, |moves, start| moves << 4 | ((start - first) / own.len() as u32));
            Run { slot, rows: own[0]..own[0] + own.len(), first, moves }
        };
        all.chunk_by(|&a, &b| key(a) == key(b)).map(run).collect()
    }

    pub(super) fn index(&self, site: Site) -> u16 {
        self.indices[key(self.n, &site)]
    }

    /// The rows from one point to the next, and from one component to the next.
    #[inline]
    pub(super) fn strides(&self) -> [usize; 2] {
        match self.grouping {
            Grouping::ByNode => [self.element.components(), 1],
            Grouping::ByComponent => [1, self.sites.len()],
        }
    }

    /// The number of slots that each vertex, edge or face has.
    pub(super) fn groups(&self) -> usize {
        self.element.components() / self.strides()[0]
    }

    #[inline]
    pub(super) fn row(&self, point: usize, component: usize) -> usize {
        let [of_point, of_component] = self.strides();
        point * of_point + component * of_component
    }

    pub(super) fn rows(&self) -> usize {
        self.sites.len() * self.element.components()
    }

    /// The point and the component of a row.
    pub(super) fn parts_of(&self, row: usize) -> [usize; 2] {
        let [of_point, of_component] = self.strides();
        [row / of_point % self.sites.len(), row / of_component % self.element.components()]
    }

    /// The length of a lattice that is read through [`Masked`](super::Masked).
    pub(super) fn padded_len(&self) -> usize {
        (self.rows() + QUAD).next_power_of_two()
    }

    /// The rows that lie in no slot. A vector holds them lane by lane.
    pub(super) fn interior(&self) -> usize {
        self.rows() - self.surface
    }
}

fn key(n: i32, site: &Site) -> usize {
    (site[1] + (n + 1) * (site[2] + (n + 1) * site[3])) as usize
}

/// A point's run within its slot, and its place in the run.
///
/// The run tells which corners have equal coordinates, and how the others rank. Within it the points go by
/// their sorted coordinates. In the interior, those with the same stencil lie together.
fn run_key(element: Basis, site: &Site) -> ((usize, [[usize; 2]; 4]), Site) {
    if support(site) + 1 == 2 << element.dim {
        let class = if element.span() == 2 { lattice::parity(*site) } else { 0 };
        return ((class, [[0; 2]; 4]), [0; 4]);
    }
    let equals = |own: i32| site.iter().filter(|&&other| other == own).count();
    let rank = |own: i32| {
        let is_below = |&&other: &&i32| 0 < other && other < own && equals(other) == equals(own);
        [equals(own), site.iter().filter(is_below).count()]
    };
    let mut sorted = *site;
    sorted.sort_unstable();
    ((sorted.chunk_by(i32::eq).count(), site.map(rank)), sorted)
}
