//! Moves values between a vector and the lattices of a batch.
//!
//! A cell meets the corners of an edge in one of two orders, and those of a face in one of six. So
//! the values come into lanes as they lie, and each point then picks its own from that many places.

use std::hint::select_unpredictable;

use super::layout::{EMPTY, GUEST, Layout, Links};
use super::reference::Slot;
use super::tile::{TILE, add_runs, either, read_runs};
use super::{LANES, Lanes};
use crate::linalg::Workspace;
use crate::linalg::parallel::simd;
use crate::scalar::Scalar;

/// Which cells handle a point that several hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holders {
    All,
    Owner,
}

impl Holders {
    /// The lanes' orders, flagged as `EMPTY` or `GUEST` only where they are to be left out.
    #[inline(always)]
    fn orders(self, links: &Links) -> Lanes<u32> {
        let kept = u32::from(if self == Self::All { !GUEST } else { u8::MAX });
        let mut orders = [0; LANES];
        for (order, &flagged) in orders.iter_mut().zip(&links.orders) {
            *order = u32::from(flagged) & kept;
        }
        orders
    }
}

const ABSENT: u32 = (EMPTY | GUEST) as u32;

impl Layout {
    /// The tiles of the longest slot.
    fn tiles(&self) -> usize {
        self.reference.slots.iter().map(Slot::tiles).max().unwrap_or(0)
    }

    pub(super) fn scatter_bytes<S>(&self) -> usize {
        Workspace::bytes_for::<[Lanes<S>; TILE]>(self.tiles())
    }

    pub(super) fn gather_bytes<S>(&self) -> usize {
        Workspace::bytes_for::<Lanes<S>>(self.reference.padded_len()) + self.scatter_bytes::<S>()
    }

    /// A batch's values from `x`, with room behind them up to a power of two. Points beyond the end
    /// of `x`, such as the constrained ones beyond a vector of unknowns, are zero.
    pub(super) fn gather<'a, S: Scalar>(
        &self,
        batch: usize,
        (x, by): (&[S], Holders),
        work: &'a mut Workspace,
    ) -> &'a mut [Lanes<S>] {
        let (lattice, work) = work.take(self.reference.padded_len());
        let (tiles, _) = work.take(self.tiles());
        let interior = &mut lattice[self.reference.surface..self.reference.rows()];
        let width = self.batches.cells(batch).len();
        let values = &x[self.spans[batch]..][..interior.len() * width];
        if width == LANES {
            interior.as_flattened_mut().copy_from_slice(values);
        } else {
            for (lanes, values) in interior.iter_mut().zip(values.chunks_exact(width)) {
                *lanes = std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(S::zero()));
            }
        }
        simd(
            #[inline(always)]
            || {
                for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
                    let (block, tiles) =
                        (&mut lattice[slot.rows.clone()], &mut tiles[..slot.tiles()]);
                    read_slot(slot, (links, by), x, (block, tiles));
                }
            },
        );
        lattice
    }

    /// Adds the surface points of a batch's lattices to `sums`: its span, then its part of the halo,
    /// and then room for a tile.
    pub(super) fn scatter<S: Scalar>(
        &self,
        batch: usize,
        (surface, by): (&[Lanes<S>], Holders),
        sums: &mut [S],
        work: &mut Workspace,
    ) {
        let (tiles, _) = work.take(self.tiles());
        simd(
            #[inline(always)]
            || {
                for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
                    let (block, tiles) = (&surface[slot.rows.clone()], &mut tiles[..slot.tiles()]);
                    add_slot(slot, (links, by), (block, tiles), sums);
                }
            },
        );
    }
}

#[inline(always)]
fn read_slot<S: Scalar>(
    slot: &Slot,
    (links, by): (&Links, Holders),
    x: &[S],
    (block, tiles): (&mut [Lanes<S>], &mut [[Lanes<S>; TILE]]),
) {
    if block.is_empty() || x.is_empty() {
        return block.fill([S::zero(); LANES]);
    }
    let (mut orders, mut starts) = (by.orders(links), links.dofs);
    for (order, start) in orders.iter_mut().zip(&mut starts) {
        *order |= select_unpredictable(*start < x.len() as u32, 0, ABSENT);
        *start = select_unpredictable(*order & ABSENT == 0, *start, 0);
    }
    let last = starts.into_iter().fold(0, u32::max);
    let places = &mut tiles.as_flattened_mut()[..block.len()];
    if block.len() == 1 || last as usize + TILE * slot.tiles() > x.len() {
        for (k, lanes) in places.iter_mut().enumerate() {
            for lane in 0..LANES {
                lanes[lane] = x[(starts[lane] as usize + k).min(x.len() - 1)];
            }
        }
    } else {
        read_runs(x, &starts, tiles);
    }
    pick(slot, orders, (tiles.as_flattened(), &slot.places), block);
}

/// The transpose of [`read_slot`].
#[inline(always)]
fn add_slot<S: Scalar>(
    slot: &Slot,
    (links, by): (&Links, Holders),
    (block, tiles): (&[Lanes<S>], &mut [[Lanes<S>; TILE]]),
    sums: &mut [S],
) {
    if block.is_empty() {
        return;
    }
    if block.len() > 1 {
        tiles[tiles.len() - 1] = [[S::zero(); LANES]; TILE];
    }
    pick(slot, by.orders(links), (block, &slot.rows_by_place), tiles.as_flattened_mut());
    if block.len() > 1 {
        return add_runs(tiles, &links.sinks, sums);
    }
    for (&sink, &value) in links.sinks.iter().zip(&tiles[0][0]) {
        sums[sink as usize] += value;
    }
}

/// Each lane of `to` takes its value from the source for its order.
#[inline(always)]
fn pick<S: Scalar>(
    slot: &Slot,
    orders: Lanes<u32>,
    (from, sources): (&[Lanes<S>], &[[u16; 8]]),
    to: &mut [Lanes<S>],
) {
    #[inline(always)]
    fn of_two<S: Scalar>(orders: &Lanes<u32>, from: &[Lanes<S>], sources: &[u16]) -> Lanes<S> {
        either(orders, 1, [from[usize::from(sources[0])], from[usize::from(sources[1])]])
    }
    let zero = [S::zero(); LANES];
    if let ([to], [only, ..]) = (&mut to[..sources.len()], from) {
        *to = either(&orders, ABSENT, [*only, zero]);
        return;
    }
    for (to, sources) in to.iter_mut().zip(sources) {
        let mut picked = of_two(&orders, from, sources);
        if slot.is_face {
            picked = either(&orders, 2, [picked, of_two(&orders, from, &sources[2..])]);
            picked = either(&orders, 4, [picked, of_two(&orders, from, &sources[4..])]);
        }
        *to = either(&orders, ABSENT, [picked, zero]);
    }
}
