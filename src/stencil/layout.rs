//! Where the lattice points of one level lie in a vector.
//!
//! Each batch has a contiguous span: its cells' interiors, interleaved by lane, and then the free
//! entities that no other batch holds. The free entities that batches share follow all spans: first
//! this rank's alone, then those of the rim that it owns, then its copies. The constrained ones come last.
//!
//! Where the components of a field are held apart, each entity is one unit for each of them.

use std::ops::Range;
use std::sync::Arc;

use super::reference::{Grouping, Reference, Slot};
use super::rim::Rim;
use super::{Batches, LANES, Lanes};
use crate::element::Basis;
use crate::fem::{ConditionId, Constraints};
use crate::linalg::{Distribution, Lists};

/// Ties one slot of each cell in a batch to its entity.
#[derive(Clone, Copy)]
pub(super) struct Links {
    /// The entity's first index in a vector; beyond every vector for an empty lane.
    pub(super) dofs: Lanes<u32>,
    /// Its first place on the batch's stage.
    pub(super) sinks: Lanes<u32>,
    /// The order of the entity's corners, with the flags `EMPTY` and `GUEST`.
    pub(super) orders: Lanes<u8>,
}

/// The lane has no cell.
pub(super) const EMPTY: u8 = 8;
/// This is not the first link to the entity in the whole mesh.
pub(super) const GUEST: u8 = 16;

/// The groups of joints, in their order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Inner,
    Rim,
    Copy,
    Constrained,
}

/// An entity whose value is summed from the halo.
pub(super) struct Joint {
    pub(super) len: usize,
    /// Its span of `Layout::shares`.
    pub(super) shares: Range<usize>,
}

pub(crate) struct Layout {
    pub(crate) batches: Arc<Batches>,
    pub(super) reference: Reference,
    /// For each unit, the condition that holds it.
    fixed_by: Vec<Option<ConditionId>>,
    /// The component of each degree of freedom, where they are held apart.
    components: Vec<u8>,
    pub(super) unknowns: usize,
    pub(super) dofs: usize,
    /// Where the rim starts, and where its copies do.
    pub(super) rim_starts: [usize; 2],
    pub(super) rim: Rim,
    /// The constrained degrees of freedom that a lower rank has too.
    pub(super) constrained_copies: usize,
    /// By batch, then slot.
    links: Vec<Links>,
    /// The start of each batch's span, and the end of the last.
    pub(super) spans: Vec<usize>,
    /// The same for each batch's part of the halo.
    pub(super) halos: Vec<usize>,
    /// For each batch, the stretches of the joints that make up that part: their starts after the last span, and their lengths.
    pub(super) imports: Lists<[u32; 2]>,
    pub(super) longest_run: usize,
    pub(super) joints: Vec<Joint>,
    /// Places in the halo; each joint's owner comes first.
    pub(super) shares: Vec<usize>,
    /// Runs of joints that make one task each, with their indices in a vector.
    pub(super) tasks: Vec<(Range<usize>, Range<usize>)>,
    /// The threads that workspace is declared for.
    pub(super) workers: usize,
}

/// A task of joints ends once it has this many values.
pub(super) const TASK: usize = 2048;
const UNSET: u32 = u32::MAX;

impl Layout {
    /// The layout of `element` on the batches' mesh, refined `refine` times.
    pub(crate) fn new(
        batches: Arc<Batches>,
        element: Basis,
        refine: usize,
        constraints: &Constraints,
    ) -> Self {
        let is_alike = constraints.holds_alike(element.components());
        let grouping = if is_alike { Grouping::ByNode } else { Grouping::ByComponent };
        let reference = Reference::new(element, refine, grouping);
        let (groups, fixed_by) =
            (reference.groups(), conditions(&batches, &reference, constraints));
        let empty = Links { dofs: [UNSET; LANES], sinks: [0; LANES], orders: [EMPTY; LANES] };
        let mut links = vec![empty; batches.len() * reference.slots.len()];
        let entity_of =
            |unit: usize| batches.entities.get(unit / groups).copied().unwrap_or_default();
        let is_in_halo = |unit: usize| {
            fixed_by.get(unit).is_some_and(|by| by.is_some() || entity_of(unit).is_shared)
        };
        let mut dofs = vec![UNSET; fixed_by.len()];
        // For each unit, the last batch that held it and its sink there.
        let mut seen = vec![(usize::MAX, 0); fixed_by.len()];
        // For each share in the halo: its kind, its joint and its place.
        let (mut shares, mut joints) = (Vec::new(), Vec::new());
        let (mut joint_of, mut imports) = (vec![0; fixed_by.len()], Vec::new());
        let (mut spans, mut halos) = (vec![0], vec![0]);

        for (batch, links) in links.chunks_mut(reference.slots.len()).enumerate() {
            let cells = batches.cells(batch);
            let (first, mut span, mut halo) =
                (spans[batch] + reference.interior() * cells.len(), 0, 0);
            for (slot, links) in reference.slots.iter().zip(links.iter_mut()) {
                let len = slot.rows.len();
                for (lane, &cell) in cells.iter().enumerate().filter(|_| len > 0) {
                    let (index, order) = unit(&batches, groups, cell, slot);
                    let entity = entity_of(index);
                    let (is_owner, is_first) =
                        (seen[index].0 == usize::MAX, seen[index].0 != batch);
                    if is_first && is_in_halo(index) {
                        if is_owner {
                            joint_of[index] = joints.len();
                            joints.push((index, len));
                        }
                        let kind = match entity {
                            _ if fixed_by[index].is_some() => Kind::Constrained,
                            _ if entity.is_copy => Kind::Copy,
                            _ if batches.sharers[index / groups].is_empty() => Kind::Inner,
                            _ => Kind::Rim,
                        };
                        shares.push((kind, joint_of[index], halos[batch] + halo));
                        imports.push((batch, index, len));
                        seen[index] = (batch, halo);
                        halo += len;
                    } else if is_first {
                        dofs[index] = (first + span) as u32;
                        seen[index] = (batch, span);
                        span += len;
                    }
                    // Until the joints are numbered, `dofs` holds the units.
                    (links.dofs[lane], links.sinks[lane]) = (index as u32, seen[index].1 as u32);
                    links.orders[lane] =
                        if is_owner && !entity.is_copy { order } else { order | GUEST };
                }
            }
            for (sink, unit) in
                links.iter_mut().flat_map(|links| links.sinks.iter_mut().zip(links.dofs))
            {
                if is_in_halo(unit as usize) {
                    *sink += span as u32;
                }
            }
            spans.push(first + span);
            halos.push(halos[batch] + halo);
        }

        shares.sort_unstable();
        let end = spans[batches.len()];
        let mut layout = Self {
            workers: rayon::current_num_threads().min(batches.len()).max(1),
            rim_starts: [end; 2],
            rim: Rim::default(),
            constrained_copies: 0,
            imports: Lists::grouped(0, std::iter::empty()),
            longest_run: reference.runs.iter().map(|run| run.rows.len()).max().unwrap_or(0),
            batches,
            reference,
            fixed_by,
            components: Vec::new(),
            unknowns: end,
            dofs: end,
            links,
            spans,
            halos,
            joints: Vec::new(),
            shares: shares.iter().map(|share| share.2).collect(),
            tasks: Vec::new(),
        };
        let (mut rim, mut last) = (Vec::new(), None);
        for same in shares.chunk_by(|a, b| a.1 == b.1) {
            let (unit, len) = joints[same[0].1];
            dofs[unit] = layout.dofs as u32;
            let (kind, start) = (same[0].0, layout.dofs - layout.rim_starts[0]);
            layout.push_joint(len, same.len(), (kind, last.replace(kind) != Some(kind)));
            match kind {
                Kind::Rim | Kind::Copy => rim.push((unit, start..start + len)),
                Kind::Constrained if layout.batches.entities[unit / groups].is_copy => {
                    layout.constrained_copies += len
                }
                _ => {}
            }
        }
        layout.rim = Rim::new(&layout.batches, groups, rim);
        let imports = imports
            .into_iter()
            .map(|(batch, unit, len)| (batch, [dofs[unit] - end as u32, len as u32]));
        layout.imports = joined(layout.batches.len(), imports);
        for dof in layout.links.iter_mut().flat_map(|links| &mut links.dofs) {
            *dof = dofs.get(*dof as usize).copied().unwrap_or(UNSET);
        }
        if grouping == Grouping::ByComponent {
            layout.components = layout.list_components();
        }
        layout
    }

    fn list_components(&self) -> Vec<u8> {
        let mut components = vec![0; self.dofs];
        for (slot, links) in self.reference.slots.iter().cycle().zip(&self.links) {
            for &first in links.dofs.iter().filter(|&&first| first != UNSET) {
                components[first as usize..][..slot.rows.len()].fill(slot.component as u8);
            }
        }
        components
    }

    pub(super) fn component(&self, dof: usize) -> usize {
        self.components
            .get(dof)
            .map_or(dof % self.reference.element.components(), |&own| own.into())
    }

    /// The condition that holds a slot of a cell.
    pub(super) fn fixed_by(&self, cell: u32, slot: &Slot) -> Option<ConditionId> {
        self.fixed_by[unit(&self.batches, self.reference.groups(), cell, slot).0]
    }

    fn push_joint(&mut self, len: usize, shares: usize, (kind, is_first): (Kind, bool)) {
        let (index, first) =
            (self.joints.len(), self.joints.last().map_or(0, |joint| joint.shares.end));
        self.joints.push(Joint { len, shares: first..first + shares });
        match self.tasks.last_mut() {
            Some((joints, dofs)) if dofs.len() < TASK && !is_first => {
                (joints.end, dofs.end) = (index + 1, dofs.end + len);
            }
            _ => self.tasks.push((index..index + 1, self.dofs..self.dofs + len)),
        }
        self.dofs += len;
        let [inner, owned] = &mut self.rim_starts;
        [inner, owned, &mut self.unknowns]
            .into_iter()
            .skip(kind as usize)
            .for_each(|end| *end = self.dofs);
    }

    pub(crate) fn distribution(&self) -> Distribution<'_> {
        Distribution(
            self.batches.mesh.network.as_deref().map(|network| (network, self.rim_starts[1])),
        )
    }

    /// This rank's neighbours, and the values that it sends them in one exchange.
    pub(crate) fn traffic(&self) -> [usize; 2] {
        self.rim.traffic()
    }

    /// For each unknown of an unrefined layout, its place among the [`entity_dofs`](Self::entity_dofs).
    pub(crate) fn entities(&self) -> Vec<u32> {
        let mut entities = vec![0; self.unknowns];
        for (dof, entity) in self.entity_dofs().into_iter().zip(0..) {
            entities.get_mut(dof as usize).into_iter().for_each(|own| *own = entity);
        }
        entities
    }

    /// The links of a batch, slot by slot.
    pub(super) fn links(&self, batch: usize) -> &[Links] {
        let slots = self.reference.slots.len();
        &self.links[batch * slots..][..slots]
    }

    /// Writes the index in a vector of each lattice row of one cell.
    pub(super) fn cell_dofs(&self, batch: usize, lane: usize, dofs: &mut [u32]) {
        for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
            for (dof, places) in dofs[slot.rows.clone()].iter_mut().zip(&slot.places) {
                *dof =
                    links.dofs[lane] + u32::from(places[usize::from(links.orders[lane] & !GUEST)]);
            }
        }
        let width = self.batches.cells(batch).len();
        for (k, dof) in dofs[self.reference.surface..].iter_mut().enumerate() {
            *dof = (self.spans[batch] + k * width + lane) as u32;
        }
    }

    /// One entry of [`cell_dofs`](Self::cell_dofs).
    pub(super) fn row_dof(&self, batch: usize, lane: usize, row: usize) -> u32 {
        let mut slots = self.reference.slots.iter().zip(self.links(batch));
        let Some((slot, links)) = slots.find(|(slot, _)| slot.rows.contains(&row)) else {
            let (k, width) = (row - self.reference.surface, self.batches.cells(batch).len());
            return (self.spans[batch] + k * width + lane) as u32;
        };
        let places = slot.places[row - slot.rows.start];
        links.dofs[lane] + u32::from(places[usize::from(links.orders[lane] & !GUEST)])
    }

    /// The first index in a vector of each component at each vertex of the stored mesh, and then at
    /// each edge and face. It is beyond every vector for one that has no value on this rank.
    pub(crate) fn entity_dofs(&self) -> Vec<u32> {
        let (width, together) = (self.reference.element.components(), self.reference.strides()[0]);
        let mut dofs = vec![UNSET; self.batches.entities.len() * width];
        for batch in 0..self.batches.len() {
            for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
                let Some(part) = slot.part else { continue };
                for (&dof, &cell) in links.dofs.iter().zip(self.batches.cells(batch)) {
                    let first = self.batches.slot(cell, part).0 * width + slot.component;
                    (0..together).for_each(|k| dofs[first + k] = dof.saturating_add(k as u32));
                }
            }
        }
        dofs
    }
}

/// Groups stretches by their batches, and joins those that follow each other.
fn joined(batches: usize, stretches: impl Iterator<Item = (usize, [u32; 2])>) -> Lists<[u32; 2]> {
    let mut all = Vec::<(usize, [u32; 2])>::new();
    for (batch, [first, len]) in stretches {
        match all.last_mut() {
            Some((last, [start, count])) if *last == batch && *start + *count == first => {
                *count += len
            }
            _ => all.push((batch, [first, len])),
        }
    }
    Lists::grouped(batches, all.into_iter())
}

/// The unit in a slot of a cell, and the order of its corners. The interiors follow the entities.
fn unit(batches: &Batches, groups: usize, cell: u32, slot: &Slot) -> (usize, u8) {
    let interior = (batches.entities.len() + cell as usize, 0);
    let (entity, order) = slot.part.map_or(interior, |part| batches.slot(cell, part));
    (entity * groups + slot.component, order)
}

/// For each unit, the condition that holds it.
fn conditions(
    batches: &Batches,
    reference: &Reference,
    constraints: &Constraints,
) -> Vec<Option<ConditionId>> {
    let interiors = if reference.element.components() > 1 { batches.mesh.cell_count() } else { 0 };
    let groups = reference.groups();
    let mut fixed_by = vec![None; (batches.entities.len() + interiors) * groups];
    let facets =
        batches.mesh.facets().iter().filter(|facet| constraints.holds(facet.label as usize));
    let facets = facets
        .flat_map(|facet| batches.entities_of(facet).map(|entity| (entity, facet.label as usize)));
    for (entity, label) in facets.chain(batches.ridges.iter().copied()) {
        for (component, by) in fixed_by[entity * groups..][..groups].iter_mut().enumerate() {
            *by = constraints.fixed_by(label, component).max(*by);
        }
    }
    fixed_by
}
