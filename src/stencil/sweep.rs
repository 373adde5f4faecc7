//! Every product, transfer and load is one sweep: compute a lattice for each cell, and sum the
//! lattices into a vector.

use std::ops::Range;

use super::exchange::{Holders, Source};
use super::layout::{Joint, Layout, TASK};
use super::{LANES, Lanes, add_lanes};
use crate::linalg::parallel::{Pieces, share_out, simd};
use crate::linalg::{Combine, Workspace};
use crate::scalar::Scalar;

/// Fills the lattices of a batch. It may read the output as that was before the sweep.
type Compute<'a, S> = dyn Fn(usize, Source<S>, &mut [Lanes<S>], &mut Workspace) + Sync + 'a;

/// Below this many values, waking a second thread costs more than it saves.
const SERIAL: usize = 8192;

/// The lattice points, each of all lanes, that a thread takes at once.
const JOB: usize = 512;

impl Layout {
    /// A batch's lattices, and room behind them for its stage.
    fn lattice_len(&self) -> usize {
        self.reference.rows() + self.stage_len().div_ceil(LANES)
    }

    /// The joints are summed in whole lanes, which may run past the end.
    fn halo_len(&self) -> usize {
        self.halos[self.batches.len()] + LANES
    }

    /// The bytes of workspace for one thread, of which `compute` takes `extra`.
    fn share_bytes<S>(&self, extra: usize) -> usize {
        let reference = &self.reference;
        let lattice = Workspace::bytes_for::<Lanes<S>>(self.lattice_len());
        (lattice + extra).max(Workspace::bytes_for::<S>(TASK + reference.surface + LANES))
    }

    pub(super) fn sweep_bytes<S>(&self, extra: usize) -> usize {
        Workspace::bytes_for::<S>(self.halo_len())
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
        let (halo, work) = work.take::<S>(self.halo_len());
        let sweep =
            Sweep { layout: self, combine, compute, by, bytes: self.share_bytes::<S>(extra) };
        let (first, rim) = (self.spans[self.batches.len()], self.rim_starts[0]..self.unknowns);
        let interior = |halo: &mut [S], work: &mut Workspace, y: &mut [S]| {
            sweep.batches(false, (y, halo), work);
            for dofs in [first..rim.start, rim.end..y.len()] {
                sweep.joints(dofs.clone(), halo, (&mut y[dofs], combine), work);
            }
        };
        let Some(network) = self.distribution().network() else { return interior(halo, work, y) };

        // The batches on the rim go first, so that their shares travel while the others are computed.
        let ([own, totals], work) = work.take_each::<S, 2>(rim.len());
        sweep.batches(true, (y, halo), work);
        sweep.joints(rim.clone(), halo, (own, &store), work);
        self.rim.sum(network, (own, totals), work, &mut |work| interior(halo, work, y));
        combine(rim.start, totals, &mut y[rim]);
    }

    /// Replaces each rank's share of the rim's values by the sum of all, in a sweep's workspace.
    pub(crate) fn sum_shares<S: Scalar>(&self, x: &mut [S], work: &mut Workspace) {
        let Some(network) = self.distribution().network() else { return };
        let totals = &mut x[self.rim_starts[0]..self.unknowns];
        let (own, work) = work.take(totals.len());
        own.copy_from_slice(totals);
        self.rim.sum(network, (own, totals), work, &mut |_| ());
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
        // A job is a few batches, so that taking it costs little beside doing it.
        let (count, group) = (layout.batches.len(), JOB.div_ceil(reference.rows()));
        let groups = (0..count).step_by(group).map(|first| first..count.min(first + group));
        let within = |starts: &[usize], first: usize, batches: Range<usize>| {
            starts[batches.start] - starts[first]..starts[batches.end] - starts[first]
        };
        let lengths = |starts| groups.clone().map(move |batches| within(starts, 0, batches).len());
        let (spans, joints) = y.split_at_mut(layout.spans[count]);
        let (spans, joints) = (Pieces::new(spans, lengths(&layout.spans)), &*joints);
        let halos = Pieces::new(&mut halo[..layout.halos[count]], lengths(&layout.halos));
        let jobs = groups.clone().zip(spans.zip(halos));
        share_out(jobs, self.workers(), (work, self.bytes), |(batches, (y, halo)), work| {
            for batch in batches.clone().filter(|&batch| layout.batches.on_rim[batch] == on_rim) {
                let own = |starts| within(starts, batches.start, batch..batch + 1);
                self.batch(
                    batch,
                    (&mut y[own(&layout.spans)], joints),
                    &mut halo[own(&layout.halos)],
                    work,
                );
            }
        });
    }

    fn batch(
        &self,
        batch: usize,
        (y, joints): (&mut [S], &[S]),
        halo: &mut [S],
        work: &mut Workspace,
    ) {
        let (layout, reference) = (self.layout, &self.layout.reference);
        let (lattice, work) = work.take::<Lanes<S>>(layout.lattice_len());
        (self.compute)(batch, Source { span: y, joints }, &mut lattice[..reference.rows()], work);
        // The interior already lies as the span does, and the span's entities go behind it.
        let (surface, span) = lattice.split_at_mut(reference.surface);
        let (span, width) = (span.as_flattened_mut(), layout.batches.cells(batch).len());
        if width < LANES {
            (0..reference.interior())
                .for_each(|k| span.copy_within(k * LANES..k * LANES + width, k * width));
        }
        let inside = reference.interior() * width;
        layout.scatter(
            batch,
            (surface, self.by),
            (&mut span[inside..], y.len() - inside + halo.len()),
        );
        halo.copy_from_slice(&span[y.len()..][..halo.len()]);
        (self.combine)(layout.spans[batch], &span[..y.len()], y);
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
        let lengths = tasks.iter().map(|(_, dofs)| dofs.len());
        let pieces = Pieces::new(&mut y[..lengths.clone().sum()], lengths);
        let workers = self.workers().min(tasks.len());
        share_out(
            tasks.iter().zip(pieces),
            workers,
            (work, self.bytes),
            |((joints, dofs), y), work| {
                let (sums, _) = work.take::<S>(y.len() + LANES);
                simd(
                    #[inline(always)]
                    || self.add_shares(&layout.joints[joints.clone()], halo, sums),
                );
                combine(dofs.start, &sums[..y.len()], y);
            },
        );
    }

    /// What a joint writes beyond its end, the next one overwrites.
    #[inline(always)]
    fn add_shares(&self, joints: &[Joint], halo: &[S], mut sums: &mut [S]) {
        for joint in joints {
            let shares = &self.layout.shares[joint.shares.clone()];
            let shares = if self.by == Holders::All { shares } else { &shares[..1] };
            for first in (0..joint.len).step_by(LANES) {
                let mut sum = [S::zero(); LANES];
                for share in shares {
                    add_lanes(&mut sum, &halo[share + first..]);
                }
                sums[first..][..LANES].copy_from_slice(&sum);
            }
            sums = &mut sums[joint.len..];
        }
    }
}

/// The `combine` that stores a sum as it is.
pub(super) fn store<S: Scalar>(_: usize, sums: &[S], y: &mut [S]) {
    y.copy_from_slice(sums);
}
