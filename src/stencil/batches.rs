//! The stored mesh's cells in compact batches, and the vertices, edges and faces that join them.
//! All levels share this.

use std::sync::Arc;

use nalgebra::Vector3;

use super::LANES;
use super::reference::{corners_of, slot_masks};
use crate::linalg::Lists;
use crate::linalg::network::Reduction;
use crate::mesh::{Facet, Mesh, Neighbours, Ridge, Subsimplices, bounds, lattice};

/// A vertex, an edge or a face.
#[derive(Clone, Copy, Default)]
pub(super) struct Entity {
    /// Whether cells of several batches hold it.
    pub(super) is_shared: bool,
    /// Whether a lower rank holds it too.
    pub(super) is_copy: bool,
}

pub(crate) struct Batches {
    pub(super) mesh: Arc<Mesh>,
    /// For each entity, the other ranks that hold it.
    pub(super) sharers: Lists<u32>,
    /// For each batch, whether it holds an entity that other ranks do.
    pub(super) on_rim: Vec<bool>,
    /// For each batch and each direction of a small edge, by its parity: the lanes that turn it round.
    pub(super) backwards: Vec<[u16; 16]>,
    /// This rank's cells, `LANES` to a batch; the last batch may be short.
    cells: Vec<u32>,
    /// For each cell of the mesh, its position among those.
    seats: Vec<Option<u32>>,
    /// The vertices come first, under their own numbers.
    pub(super) entities: Vec<Entity>,
    /// For each cell and slot, the entity and the order of its corners.
    slots: Vec<(u32, u8)>,
    /// For each cell and side, the label of the facet that this cell accounts for.
    pub(super) sides: Vec<[Option<u32>; 4]>,
    /// For each entity, the declared shapes that it lies on; no lists if there are none.
    pub(super) shapes: Lists<usize>,
    /// The entities of the ridges, each with the label.
    pub(super) ridges: Vec<(usize, usize)>,
}

impl Batches {
    /// The cells that are `uneven` get batches of their own, since those need more weights.
    pub(crate) fn new(mesh: Arc<Mesh>, uneven: &[bool]) -> Self {
        let dim = mesh.dim();
        let centre = |cell| (Vector3::from(mesh.simplex(cell).centre()), cell as u32);
        let (owners, me) =
            (owners(&mesh), mesh.network.as_ref().map_or(0, |network| network.rank() as u32));
        let mut centres: Vec<_> =
            (0..mesh.cell_count()).filter(|&cell| owners[cell] == me).map(centre).collect();
        centres.sort_by_key(|centre| !uneven[centre.1 as usize]);
        let count = centres.partition_point(|centre| uneven[centre.1 as usize]);
        let count = count.next_multiple_of(LANES).min(centres.len());
        cluster(&mut centres[..count]);
        cluster(&mut centres[count..]);

        let higher: Vec<_> = (2..=dim).map(|size| Subsimplices::new(&mesh, size)).collect();
        let firsts = [mesh.points().len(), mesh.points().len() + higher[0].len()];
        let mut slots = Vec::new();
        for (index, cell) in mesh.cells().enumerate() {
            slots.extend(slot_masks(dim).map(|mask| {
                let size = mask.count_ones() as usize;
                let entity = match size {
                    1 => cell[mask.trailing_zeros() as usize] as usize,
                    _ => firsts[size - 2] + higher[size - 2].of(index, mask),
                };
                let mut vertices = [0; 3];
                corners_of(mask).zip(&mut vertices).for_each(|(k, vertex)| *vertex = cell[k]);
                let sorts = |order: &&[usize; 3]| order[..size].is_sorted_by_key(|&k| vertices[k]);
                let order =
                    lattice::permutations(size).iter().take_while(|order| !sorts(order)).count();
                (entity as u32, order as u8)
            }));
        }
        let entity = |[a, b]: [u32; 2]| {
            if a == b { Some(a as usize) } else { Some(firsts[0] + higher[0].find([a, b])?) }
        };
        let of_ridge =
            |ridge: &Ridge| ridge.parts().map(|ends| Some((entity(ends)?, ridge.label as usize)));

        let mut batches = Self {
            ridges: mesh.ridges().iter().flat_map(of_ridge).flatten().collect(),
            cells: centres.into_iter().map(|(_, cell)| cell).collect(),
            entities: vec![Entity::default(); firsts[dim - 2] + higher[dim - 2].len()],
            seats: vec![None; mesh.cell_count()],
            slots,
            sharers: Lists::grouped(0, std::iter::empty()),
            on_rim: Vec::new(),
            backwards: Vec::new(),
            sides: vec![[None; 4]; mesh.cell_count()],
            shapes: Lists::grouped(0, std::iter::empty()),
            mesh: mesh.clone(),
        };
        for facet in mesh.facets() {
            batches.sides[facet.cell as usize][usize::from(facet.side)] = Some(facet.label);
        }
        let mut homes = vec![None; batches.entities.len()];
        for (position, &cell) in batches.cells.iter().enumerate() {
            batches.seats[cell as usize] = Some(position as u32);
            for slot in 0..slot_masks(dim).count() {
                let (entity, batch) = (batches.slot(cell, slot).0, position / LANES);
                batches.entities[entity].is_shared |= *homes[entity].get_or_insert(batch) != batch;
            }
        }
        batches.find_sharers(&owners, me);
        if mesh.has_shapes() {
            batches.find_shapes();
        }
        if dim == 3 {
            batches.backwards = (0..batches.len()).map(|batch| batches.turned(batch)).collect();
        }
        batches
    }

    fn turned(&self, batch: usize) -> [u16; 16] {
        let mut lanes = [0; 16];
        for parity in (1..16usize).filter(|parity| parity.count_ones() % 2 == 0) {
            let ends = lattice::ends(std::array::from_fn(|k| (parity >> k & 1) as i32));
            for (lane, &cell) in self.cells(batch).iter().enumerate() {
                let is_backwards = lattice::is_backwards(ends, self.mesh.cell(cell as usize));
                lanes[parity] |= u16::from(is_backwards) << lane;
            }
        }
        lanes
    }

    fn find_shapes(&mut self) {
        let mut pairs = Vec::new();
        for facet in self.mesh.facets() {
            for shape in self.mesh.shapes_of(facet) {
                pairs.extend(self.entities_of(facet).map(|entity| (entity, shape)));
            }
        }
        pairs.sort_unstable();
        pairs.dedup();
        self.shapes = Lists::grouped(self.entities.len(), pairs.into_iter());
    }

    fn find_sharers(&mut self, owners: &[u32], me: u32) {
        let (slots, mut pairs) = (0..slot_masks(self.mesh.dim()).count(), Vec::new());
        for (cell, &owner) in (0..).zip(owners).filter(|(_, owner)| **owner != me) {
            pairs.extend(slots.clone().map(|slot| (self.slot(cell, slot).0, owner)));
        }
        pairs.sort_unstable();
        pairs.dedup();
        for &(entity, owner) in &pairs {
            self.entities[entity].is_shared = true;
            self.entities[entity].is_copy |= owner < me;
        }
        self.sharers = Lists::grouped(self.entities.len(), pairs.into_iter());
        let is_on_rim = |&cell: &u32| {
            slots.clone().any(|slot| !self.sharers[self.slot(cell, slot).0].is_empty())
        };
        self.on_rim =
            (0..self.len()).map(|batch| self.cells(batch).iter().any(is_on_rim)).collect();
    }

    /// The entities that make up a facet.
    pub(super) fn entities_of(&self, facet: &Facet) -> impl Iterator<Item = usize> + Clone {
        let masks = slot_masks(self.mesh.dim()).filter(|mask| mask >> facet.side & 1 == 0);
        masks.map(|mask| self.slot(facet.cell, mask - 1).0)
    }

    pub(super) fn cell_count(&self) -> usize {
        self.cells.len()
    }

    pub(super) fn len(&self) -> usize {
        self.cells.len().div_ceil(LANES)
    }

    pub(super) fn cells(&self, batch: usize) -> &[u32] {
        &self.cells[batch * LANES..self.cells.len().min((batch + 1) * LANES)]
    }

    /// The batch and the lane of a cell, if this rank has it.
    pub(super) fn seat(&self, cell: usize) -> Option<(usize, usize)> {
        self.seats[cell].map(|seat| (seat as usize / LANES, seat as usize % LANES))
    }

    /// The entity in a slot of a cell, and the order of its corners.
    pub(super) fn slot(&self, cell: u32, slot: usize) -> (usize, u8) {
        let per_cell = (2 << self.mesh.dim()) - 2;
        let (entity, order) = self.slots[cell as usize * per_cell + slot];
        (entity as usize, order)
    }
}

/// The rank of each cell, as rank 0 has chosen it.
fn owners(mesh: &Mesh) -> Vec<u32> {
    let Some(network) = &mesh.network else { return vec![0; mesh.cell_count()] };
    let (neighbours, corners) = (&Neighbours::of(mesh), mesh.dim() + 1);
    let beside = |cell: usize| {
        (0..corners).filter_map(move |side| {
            Some((neighbours.across(cell * corners + side)? / corners) as u32)
        })
    };
    let chosen = network.partition(&(0..mesh.cell_count()).map(beside).collect());
    let own: Vec<_> =
        chosen.iter().map(|&rank| if network.rank() == 0 { rank.into() } else { 0.0 }).collect();
    let mut all = own.clone();
    network.reduce(Reduction::Max, &own, &mut all);
    all.into_iter().map(|rank| rank as u32).collect()
}

/// Bisects along the widest direction, at whole batches, until each part is one batch.
fn cluster(cells: &mut [(Vector3<f64>, u32)]) {
    if cells.len() <= LANES {
        return;
    }
    let [low, high] = bounds(cells.iter().map(|cell| cell.0.into()));
    let (axis, half) = ((high - low).imax(), cells.len().div_ceil(LANES) / 2 * LANES);
    cells.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (first, second) = cells.split_at_mut(half);
    rayon::join(|| cluster(first), || cluster(second));
}
