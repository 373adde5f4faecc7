//! Moves values between vectors and the lattices of a batch. Every product, transfer and load is
//! one sweep: compute a lattice for each cell, and sum the lattices into a vector.

use super::layout::{Layout, TASK};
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
            let block = &mut lattice[slot.points.clone()];
            if block.is_empty() {
                continue;
            }
            block.fill([S::zero(); LANES]);
            for (lane, link) in links.iter().enumerate() {
                let values = x.get(link.dof as usize..link.dof as usize + block.len());
                if let Some(values) = values.filter(|_| by == Holders::All || link.is_owner) {
                    for (&point, &value) in slot.orders[usize::from(link.order)].iter().zip(values)
                    {
                        block[usize::from(point)][lane] = value;
                    }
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
        let (count, length, reference) = (self.batches.len(), y.len(), &self.reference);
        let (halo, work) = work.take::<S>(self.halos[count]);
        let (workers, bytes) =
            (if self.dofs < SERIAL { 1 } else { self.workers }, self.share_bytes::<S>(extra));
        let (y_spans, y_joints) = y.split_at_mut(self.spans[count]);

        let lengths = |starts: &'_ [usize], batch: usize| starts[batch + 1] - starts[batch];
        let spans = cut(y_spans, (0..count).map(|batch| lengths(&self.spans, batch)));
        let halos = cut(halo, (0..count).map(|batch| lengths(&self.halos, batch)));
        share_out(
            spans.zip(halos).enumerate(),
            workers,
            (work, bytes),
            |(batch, (y, halo)), work| {
                let (lattice, work) =
                    work.take::<Lanes<S>>(reference.sites.len() + reference.surface);
                compute(batch, &mut lattice[..reference.sites.len()], work);
                // The interior already lies as the span does, and the span's entities go behind it.
                let (surface, span) = lattice.split_at_mut(reference.surface);
                let (span, width) = (span.as_flattened_mut(), self.batches.cells(batch).len());
                if width < LANES {
                    (0..reference.interior())
                        .for_each(|k| span.copy_within(k * LANES..k * LANES + width, k * width));
                }
                self.scatter(batch, surface, by, [span, halo]);
                combine(self.spans[batch], &span[..y.len()], y);
            },
        );

        let tasks = &self.tasks[..self.tasks.partition_point(|(_, dofs)| dofs.end <= length)];
        let pieces = cut(y_joints, tasks.iter().map(|(_, dofs)| dofs.len()));
        share_out(tasks.iter().zip(pieces), workers, (work, bytes), |((joints, dofs), y), work| {
            let (sums, _) = work.take::<S>(y.len());
            let joints = &self.joints[joints.clone()];
            for (joint, sums) in joints.iter().zip(cut(sums, joints.iter().map(|joint| joint.len)))
            {
                let shares = &self.shares[joint.shares.clone()];
                sums.copy_from_slice(&halo[shares[0]..][..joint.len]);
                for &share in shares[1..].iter().filter(|_| by == Holders::All) {
                    sums.iter_mut().zip(&halo[share..]).for_each(|(sum, &share)| *sum += share);
                }
            }
            combine(dofs.start, sums, y);
        });
    }

    fn scatter<S: Scalar>(
        &self,
        batch: usize,
        surface: &[Lanes<S>],
        by: Holders,
        sinks: [&mut [S]; 2],
    ) {
        let width = self.batches.cells(batch).len();
        for (slot, links) in self.reference.slots.iter().zip(self.links(batch)) {
            let block = &surface[slot.points.clone()];
            if block.is_empty() {
                continue;
            }
            for (lane, link) in links.iter().enumerate().take(width) {
                let sums = &mut sinks[usize::from(link.is_in_halo)][link.sink as usize..];
                let pairs = sums.iter_mut().zip(&slot.orders[usize::from(link.order)]);
                match by {
                    Holders::Owner if !link.is_owner => {}
                    _ if link.is_first => {
                        pairs.for_each(|(sum, &k)| *sum = block[usize::from(k)][lane])
                    }
                    _ => pairs.for_each(|(sum, &k)| *sum += block[usize::from(k)][lane]),
                }
            }
        }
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
