//! The lattice of one cell, stored slot by slot: corners, edges, faces, and the interior last.

use std::ops::Range;

use super::tile::TILE;
use crate::element::{Basis, Family};
use crate::mesh::lattice::{self, Site};

/// A corner, an edge or a face of the cell: the points inside it.
pub(super) struct Slot {
    pub(super) points: Range<usize>,
    /// For each point and each order of the corners, its place among the entity's values in a
    /// vector. Cells agree on those by sorting the corners by vertex number.
    pub(super) places: Vec<[u16; 8]>,
    /// The inverse: for each place and each order, the point.
    pub(super) points_by_place: Vec<[u16; 8]>,
    pub(super) is_face: bool,
}

impl Slot {
    pub(super) fn tiles(&self) -> usize {
        self.points.len().div_ceil(TILE)
    }
}

pub(super) struct Reference {
    pub(super) element: Basis,
    pub(super) refine: usize,
    /// The intervals along an edge.
    pub(super) n: i32,
    pub(super) sites: Vec<Site>,
    pub(super) slots: Vec<Slot>,
    /// The number of points that are not interior.
    pub(super) surface: usize,
    indices: Vec<u16>,
}

/// The bit mask of each slot's corners.
pub(super) fn slot_masks(dim: usize) -> impl Iterator<Item = usize> {
    1..(2 << dim) - 1
}

pub(super) fn corners_of(mask: usize) -> impl Iterator<Item = usize> {
    (0..4).filter(move |k| mask >> k & 1 == 1)
}

impl Reference {
    /// The nodes of `element` on a cell that is refined `refine` times.
    pub(super) fn new(element: Basis, refine: usize) -> Self {
        let (dim, n) = (element.dim, (element.span() << refine) as i32);
        let is_node = |&site: &Site| element.family != Family::Edge || lattice::parity(site) != 0;
        let support = |site: &Site| (0..4).map(|k| usize::from(site[k] > 0) << k).sum::<usize>();
        let mut sites: Vec<_> = lattice::sites(dim, n).filter(is_node).collect();
        sites.sort_by_key(support);
        assert!(sites.len() <= 1 << 16, "the lattice is too deep for 16-bit indices");
        let first_with = |mask: usize| sites.partition_point(|site| support(site) < mask);
        let spans: Vec<_> =
            slot_masks(dim).map(|mask| first_with(mask)..first_with(mask + 1)).collect();
        let mut reference = Self {
            element,
            refine,
            n,
            surface: first_with((2 << dim) - 1),
            slots: Vec::new(),
            indices: vec![0; (n as usize + 1).pow(dim as u32)],
            sites,
        };
        for (index, site) in reference.sites.iter().enumerate() {
            reference.indices[key(n, site)] = index as u16;
        }
        for (mask, points) in slot_masks(dim).zip(spans) {
            let corners: Vec<_> = corners_of(mask).collect();
            let mut places = vec![[0; 8]; points.len()];
            let mut points_by_place = places.clone();
            for (order, sorted) in lattice::permutations(corners.len()).iter().enumerate() {
                for (site, place) in reference.sites[points.clone()].iter().zip(0..) {
                    let mut moved = [0; 4];
                    corners.iter().zip(sorted).for_each(|(&k, &to)| moved[corners[to]] = site[k]);
                    let point = reference.index(moved) - points.start as u16;
                    places[usize::from(point)][order] = place;
                    points_by_place[usize::from(place)][order] = point;
                }
            }
            reference.slots.push(Slot {
                points,
                places,
                points_by_place,
                is_face: corners.len() == 3,
            });
        }
        reference
    }

    pub(super) fn index(&self, site: Site) -> u16 {
        self.indices[key(self.n, &site)]
    }

    /// The length of a lattice that is read through [`Masked`](super::Masked).
    pub(super) fn padded_len(&self) -> usize {
        self.sites.len().next_power_of_two()
    }

    pub(super) fn interior(&self) -> usize {
        self.sites.len() - self.surface
    }
}

fn key(n: i32, site: &Site) -> usize {
    (site[1] + (n + 1) * (site[2] + (n + 1) * site[3])) as usize
}
