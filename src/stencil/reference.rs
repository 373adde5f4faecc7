//! The lattice of one cell, stored slot by slot: corners, edges, faces, and the interior last.
//! It has a row for each point and component.

use std::ops::Range;

use super::tile::TILE;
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
    /// The inverse: for each place and each order, the row.
    pub(super) rows_by_place: Vec<[u16; 8]>,
    pub(super) is_face: bool,
}

impl Slot {
    pub(super) fn tiles(&self) -> usize {
        self.rows.len().div_ceil(TILE)
    }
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
        sites.sort_by_key(support);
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
            surface: 0,
            grouping,
            indices,
        };
        let masks = slot_masks(dim).chain((width > 1).then_some(whole));
        let firsts = (0..width).step_by(reference.strides()[0]);
        let slots = firsts.flat_map(|first| masks.clone().map(move |mask| (mask, first)));
        reference.slots = slots.map(|(mask, first)| reference.slot(mask, first)).collect();
        reference.surface = reference.slots.iter().map(|slot| slot.rows.len()).sum();
        reference
    }

    fn slot(&self, mask: usize, component: usize) -> Slot {
        let [start, end] =
            [mask, mask + 1].map(|mask| self.sites.partition_point(|site| support(site) < mask));
        let (corners, width): (Vec<_>, _) = (corners_of(mask).collect(), self.strides()[0]);
        let part = (corners.len() <= self.element.dim).then(|| mask - 1);
        let mut places: Vec<_> = (0..(end - start) * width).map(|row| [row as u16; 8]).collect();
        let mut rows_by_place = places.clone();
        let orders = if part.is_some() { lattice::permutations(corners.len()) } else { &[] };
        for (order, sorted) in orders.iter().enumerate() {
            for (place, site) in self.sites[start..end].iter().enumerate() {
                let mut moved = [0; 4];
                corners.iter().zip(sorted).for_each(|(&k, &to)| moved[corners[to]] = site[k]);
                let point = usize::from(self.index(moved)) - start;
                for (row, place) in (point * width..).zip(place * width..).take(width) {
                    places[row][order] = place as u16;
                    rows_by_place[place][order] = row as u16;
                }
            }
        }
        let (rows, is_face) = (
            self.row(start, component)..self.row(end, component),
            part.is_some() && corners.len() == 3,
        );
        Slot { rows, part, component, places, rows_by_place, is_face }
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
        self.rows().next_power_of_two()
    }

    /// The rows that lie in no slot. A vector holds them lane by lane.
    pub(super) fn interior(&self) -> usize {
        self.rows() - self.surface
    }
}

fn key(n: i32, site: &Site) -> usize {
    (site[1] + (n + 1) * (site[2] + (n + 1) * site[3])) as usize
}
