//! Moves values between a vector and the lattices of a batch.

use super::layout::{Layout, Link};
use super::{LANES, Lanes};
use crate::scalar::Scalar;

/// Which cells handle a point that several hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holders {
    All,
    Owner,
}

/// A slot of up to this many points is copied point by point, and a longer one cell by cell.
const SHORT: usize = 8;

impl Layout {
    /// Copies a batch's values from `x`. Points beyond the end of `x`, such as the constrained
    /// ones beyond a vector of unknowns, are zero.
    pub(super) fn gather<S: Scalar>(
        &self,
        batch: usize,
        x: &[S],
        by: Holders,
        lattice: &mut [Lanes<S>],
    ) {
        for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
            let is_read = |link: &Link| by == Holders::All || link.is_owner;
            let dofs = links.map(|link| if is_read(&link) { link.dof } else { u32::MAX } as usize);
            let orders = links.map(|link| link.order);
            let block = &mut lattice[slot.points.clone()];
            if block.len() > SHORT {
                for lane in 0..LANES {
                    let (points, values) =
                        (&slot.points_by_order[usize::from(orders[lane])], x.get(dofs[lane]..));
                    match values.filter(|values| !values.is_empty()) {
                        Some(values) => points
                            .iter()
                            .zip(values)
                            .for_each(|(&point, &value)| block[usize::from(point)][lane] = value),
                        None => block.iter_mut().for_each(|lanes| lanes[lane] = S::zero()),
                    }
                }
                continue;
            }
            for (lanes, places) in block.iter_mut().zip(&slot.places) {
                for lane in 0..LANES {
                    let dof = dofs[lane] + usize::from(places[usize::from(orders[lane] & 7)]);
                    lanes[lane] = x.get(dof).copied().unwrap_or(S::zero());
                }
            }
        }
        let (interior, width) =
            (&mut lattice[self.reference.surface..], self.batches.cells(batch).len());
        let values = &x[self.spans[batch]..][..interior.len() * width];
        if width == LANES {
            interior.as_flattened_mut().copy_from_slice(values);
        } else {
            for (lanes, values) in interior.iter_mut().zip(values.chunks_exact(width)) {
                *lanes = std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(S::zero()));
            }
        }
    }

    /// Adds the surface points of a batch's lattices to `sums`: its span, and then its part of the halo.
    pub(super) fn scatter<S: Scalar>(
        &self,
        batch: usize,
        surface: &[Lanes<S>],
        by: Holders,
        sums: &mut [S],
    ) {
        let width = self.batches.cells(batch).len();
        for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
            let is_written =
                |lane: usize| lane < width && (by == Holders::All || links[lane].is_owner);
            let sinks: Lanes<usize> = std::array::from_fn(
                |lane| if is_written(lane) { links[lane].sink } else { u32::MAX } as usize,
            );
            let orders = links.map(|link| link.order);
            let block = &surface[slot.points.clone()];
            if block.len() > SHORT {
                for lane in (0..LANES).filter(|&lane| is_written(lane)) {
                    let pairs = sums[sinks[lane]..]
                        .iter_mut()
                        .zip(&slot.points_by_order[usize::from(orders[lane])]);
                    pairs.for_each(|(sum, &point)| *sum += block[usize::from(point)][lane]);
                }
                continue;
            }
            for (lanes, places) in block.iter().zip(&slot.places) {
                for lane in 0..LANES {
                    if let Some(sum) = sums
                        .get_mut(sinks[lane] + usize::from(places[usize::from(orders[lane] & 7)]))
                    {
                        *sum += lanes[lane];
                    }
                }
            }
        }
    }
}
