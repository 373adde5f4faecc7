//! Moves values between a vector and the lattices of a batch.
//!
//! Both ways lead over a *stage*: the batch's own entities, then those that it shares, and then a spare
//! stretch for the lanes that are left out. Each run of the lattice is one transposition from there.

use std::hint::select_unpredictable;

use super::layout::{EMPTY, GUEST, Layout, Links};
use super::reference::Run;
use super::tile::{QUAD, Shuffles};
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

/// What a batch can read of a vector.
#[derive(Clone, Copy)]
pub(super) struct Source<'a, S> {
    pub(super) span: &'a [S],
    /// All that follows the last span. Joints beyond its end, such as the constrained ones, are zero.
    pub(super) joints: &'a [S],
}

impl Run {
    /// Where it starts on the stage in each lane.
    #[inline(always)]
    fn starts(&self, links: &Links, by: Holders, spare: usize) -> Lanes<u32> {
        let absent = u32::from(if by == Holders::All { EMPTY } else { EMPTY | GUEST });
        let (mut starts, len) = ([0; LANES], self.rows.len() as u32);
        for (lane, start) in starts.iter_mut().enumerate() {
            let order = u32::from(links.orders[lane]);
            let own = links.sinks[lane] + self.first + (self.moves >> (4 * (order & 7)) & 7) * len;
            *start = select_unpredictable(order & absent == 0, own, spare as u32);
        }
        starts
    }
}

impl Layout {
    /// The length of the stage's spare stretch.
    pub(super) fn spare_len(&self) -> usize {
        self.longest_run + QUAD + LANES
    }

    pub(super) fn stage_len(&self) -> usize {
        self.reference.surface * LANES + self.spare_len()
    }

    pub(super) fn gather_bytes<S>(&self) -> usize {
        Workspace::bytes_for::<Lanes<S>>(self.reference.padded_len())
            + Workspace::bytes_for::<S>(self.stage_len())
    }

    pub(super) fn source<'a, S>(&self, batch: usize, x: &'a [S]) -> Source<'a, S> {
        Source {
            span: &x[self.spans[batch]..self.spans[batch + 1]],
            joints: &x[self.spans[self.batches.len()]..],
        }
    }

    /// A batch's values, with room behind them up to a power of two.
    pub(super) fn gather<'a, S: Scalar>(
        &self,
        batch: usize,
        (x, by): (Source<S>, Holders),
        work: &'a mut Workspace,
    ) -> &'a mut [Lanes<S>] {
        let (reference, width) = (&self.reference, self.batches.cells(batch).len());
        let (lattice, work) = work.take::<Lanes<S>>(reference.padded_len());
        let (stage, _) = work.take::<S>(self.stage_len());
        let (inside, own) = x.span.split_at(reference.interior() * width);
        let (links, shuffles) = (self.links(batch), Shuffles::new());
        simd(
            #[inline(always)]
            || {
                let spare = self.fill_stage(batch, (own, x.joints), stage);
                // What a run writes beyond its end, the next one overwrites.
                for run in &reference.runs {
                    let starts = run.starts(&links[run.slot], by, spare);
                    shuffles.read(stage, (&starts, run.rows.len()), &mut lattice[run.rows.start..]);
                }
            },
        );
        let interior = &mut lattice[reference.surface..reference.rows()];
        if width == LANES {
            interior.as_flattened_mut().copy_from_slice(inside);
        } else {
            for (lanes, values) in interior.iter_mut().zip(inside.chunks_exact(width)) {
                *lanes = std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(S::zero()));
            }
        }
        lattice
    }

    /// Returns where the spare stretch starts.
    #[inline(always)]
    fn fill_stage<S: Scalar>(
        &self,
        batch: usize,
        (own, joints): (&[S], &[S]),
        stage: &mut [S],
    ) -> usize {
        let from = |first: u32| joints.get(first as usize..).unwrap_or_default();

        stage[..own.len()].copy_from_slice(own);
        let mut end = own.len();
        for &[first, len] in &self.imports[batch] {
            let (values, len) = (from(first), len as usize);
            if let Some(few) = values.first_chunk::<LANES>().filter(|_| len <= LANES) {
                stage[end..][..LANES].copy_from_slice(few);
            } else {
                let (known, rest) = stage[end..][..len].split_at_mut(values.len().min(len));
                known.copy_from_slice(&values[..known.len()]);
                rest.fill(S::zero());
            }
            end += len;
        }
        stage[end..][..self.spare_len()].fill(S::zero());
        end
    }

    /// Sums the surface points of a batch's lattices on a stage, whose spare stretch starts at `spare`.
    pub(super) fn scatter<S: Scalar>(
        &self,
        batch: usize,
        (surface, by): (&[Lanes<S>], Holders),
        (stage, spare): (&mut [S], usize),
    ) {
        let (links, shuffles) = (self.links(batch), Shuffles::new());
        stage[..spare + self.spare_len()].fill(S::zero());
        simd(
            #[inline(always)]
            || {
                // A load would have to wait for a recent store that it overlaps.
                for run in &self.reference.spread_runs {
                    let starts = run.starts(&links[run.slot], by, spare);
                    shuffles.add(&surface[run.rows.clone()], &starts, stage);
                }
            },
        );
    }
}
