//! Moves values between vectors and the lattices of a batch. Every product, transfer and load is
//! one sweep: compute a lattice for each cell, and sum the lattices into a vector.

use std::ops::Range;

use super::layout::{Layout, Link, TASK};
use super::{LANES, Lanes};
use crate::linalg::parallel::share_out;
use crate::linalg::{Combine, Workspace};
use crate::scalar::Scalar;

/// Which cells handle a point that several hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holders {
    All,
    Owner,
}

/// Fills the lattices of a batch.
type Compute<'a, S> = dyn Fn(usize, &mut [Lanes<S>], &mut Workspace) + Sync + 'a;

/// A slot of up to this many points is copied point by point, and a longer one cell by cell.
const SHORT: usize = 8;

/// Below this many values, waking a second thread costs more than it saves.
const SERIAL: usize = 8192;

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

    /// The bytes of workspace for one thread, of which `compute` takes `extra`.
    fn share_bytes<S>(&self, extra: usize) -> usize {
        let reference = &self.reference;
        let lattice = Workspace::bytes_for::<Lanes<S>>(reference.sites.len() + reference.surface);
        (lattice + extra).max(Workspace::bytes_for::<S>(TASK + reference.surface))
    }

    pub(super) fn sweep_bytes<S>(&self, extra: usize) -> usize {
        Workspace::bytes_for::<S>(self.halos[self.batches.len()])
            + self.rim.bytes::<S>()
            + self.workers * self.share_bytes::<S>(extra)
    }

    /// Has `compute` fill each batch's lattices, sums them, and passes the sums to `combine`.
    /// `y` has the length of the unknowns, or of all degrees of freedom.
    pub(super) fn sweep<S: Scalar>(
        &self,
        (y, combine): (&mut [S], &Combine<S>),
        by: Holders,
        (work, extra): (&mut Workspace, usize),
        compute: &Compute<S>,
    ) {
        let (halo, work) = work.take::<S>(self.halos[self.batches.len()]);
        let sweep =
            Sweep { layout: self, combine, compute, by, bytes: self.share_bytes::<S>(extra) };
        let (inner, end) = (self.rim_starts[0], y.len());
        let (y, y_later) = y.split_at_mut(inner);
        let (y_rim, y_constrained) = y_later.split_at_mut(self.unknowns - inner);
        let mut interior = |halo: &mut [S], work: &mut Workspace, y: &mut [S]| {
            sweep.batches(false, (y, halo), work);
            let first = self.spans[self.batches.len()];
            sweep.joints(first..inner, halo, (&mut y[first..], combine), work);
            sweep.joints(self.unknowns..end, halo, (y_constrained, combine), work);
        };
        let Some(network) = self.distribution().network() else { return interior(halo, work, y) };

        // The batches on the rim go first, so that their shares travel while the others are computed.
        let ([own, totals], work) = work.take_each::<S, 2>(y_rim.len());
        sweep.batches(true, (y, halo), work);
        sweep.joints(inner..self.unknowns, halo, (own, &store), work);
        self.rim.sum(network, (own, totals), work, &mut |work| interior(halo, work, y));
        combine(inner, totals, y_rim);
    }

    /// Adds the surface points of a batch's lattices to `sums`: its span, and then its part of the halo.
    fn scatter<S: Scalar>(&self, batch: usize, surface: &[Lanes<S>], by: Holders, sums: &mut [S]) {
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

/// The parts of one sweep.
struct Sweep<'a, S> {
    layout: &'a Layout,
    combine: &'a Combine<'a, S>,
    compute: &'a Compute<'a, S>,
    by: Holders,
    /// The workspace of one thread.
    bytes: usize,
}

impl<S: Scalar> Sweep<'_, S> {
    fn workers(&self) -> usize {
        if self.layout.dofs < SERIAL { 1 } else { self.layout.workers }
    }

    /// Finishes the spans of the batches on the rim, or of the others, and fills their halos.
    fn batches(&self, on_rim: bool, (y, halo): (&mut [S], &mut [S]), work: &mut Workspace) {
        let (layout, reference) = (self.layout, &self.layout.reference);
        let lengths = |starts: &'_ [usize], batch: usize| starts[batch + 1] - starts[batch];
        let spans = cut(y, (0..layout.batches.len()).map(|batch| lengths(&layout.spans, batch)));
        let halos = cut(halo, (0..layout.batches.len()).map(|batch| lengths(&layout.halos, batch)));
        let jobs =
            spans.zip(halos).enumerate().filter(|job| layout.batches.on_rim[job.0] == on_rim);
        share_out(jobs, self.workers(), (work, self.bytes), |(batch, (y, halo)), work| {
            let (lattice, work) = work.take::<Lanes<S>>(reference.sites.len() + reference.surface);
            (self.compute)(batch, &mut lattice[..reference.sites.len()], work);
            // The interior already lies as the span does, and the span's entities go behind it.
            let (surface, span) = lattice.split_at_mut(reference.surface);
            let (span, width) = (span.as_flattened_mut(), layout.batches.cells(batch).len());
            if width < LANES {
                (0..reference.interior())
                    .for_each(|k| span.copy_within(k * LANES..k * LANES + width, k * width));
            }
            span[reference.interior() * width..y.len() + halo.len()].fill(S::zero());
            layout.scatter(batch, surface, self.by, span);
            halo.copy_from_slice(&span[y.len()..][..halo.len()]);
            (self.combine)(layout.spans[batch], &span[..y.len()], y);
        });
    }

    /// Sums the halo's shares of the joints in `dofs`.
    fn joints(
        &self,
        dofs: Range<usize>,
        halo: &[S],
        (y, combine): (&mut [S], &Combine<S>),
        work: &mut Workspace,
    ) {
        let layout = self.layout;
        let [first, last] = [dofs.start, dofs.end]
            .map(|dof| layout.tasks.partition_point(|task| task.1.end <= dof));
        let tasks = &layout.tasks[first..last];
        let (pieces, workers) =
            (cut(y, tasks.iter().map(|(_, dofs)| dofs.len())), self.workers().min(tasks.len()));
        share_out(
            tasks.iter().zip(pieces),
            workers,
            (work, self.bytes),
            |((joints, dofs), y), work| {
                let (sums, _) = work.take::<S>(y.len());
                let joints = &layout.joints[joints.clone()];
                for (joint, sums) in
                    joints.iter().zip(cut(sums, joints.iter().map(|joint| joint.len)))
                {
                    let shares = &layout.shares[joint.shares.clone()];
                    sums.copy_from_slice(&halo[shares[0]..][..joint.len]);
                    for &share in shares[1..].iter().filter(|_| self.by == Holders::All) {
                        sums.iter_mut().zip(&halo[share..]).for_each(|(sum, &share)| *sum += share);
                    }
                }
                combine(dofs.start, sums, y);
            },
        );
    }
}

/// The `combine` that stores a sum as it is.
pub(super) fn store<S: Scalar>(_: usize, sums: &[S], y: &mut [S]) {
    y.copy_from_slice(sums);
}

/// Consecutive pieces of these lengths.
fn cut<T>(
    mut rest: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map_while(move |length| rest.split_off_mut(..length))
}
