//! The entities that cells of several ranks hold, and the exchange that sums their shares.
//!
//! Every holder keeps the full value. It adds the shares in the order of the ranks, so all copies
//! have the same bits. The lowest rank owns the entity, and only its copy counts in inner products.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Batches;
use crate::linalg::network::{Network, Route};
use crate::linalg::{Workspace, vector};
use crate::scalar::Scalar;

#[derive(Default)]
pub(super) struct Rim {
    /// By rising rank.
    routes: Vec<Route>,
    /// For each route, the spans of the rim's values that travel along it.
    spans: Vec<Vec<Range<usize>>>,
    /// The number of the rim's values, and of those that travel.
    sizes: [usize; 2],
}

impl Rim {
    /// `units` has each one's span among the rim's values; an entity is so many `groups` of them.
    pub(super) fn new(
        batches: &Batches,
        groups: usize,
        mut units: Vec<(usize, Range<usize>)>,
    ) -> Self {
        let (mut rim, mut by_rank) = (Self::default(), BTreeMap::<u32, Vec<_>>::new());
        units.sort_unstable_by_key(|unit| unit.0);
        for (unit, span) in units {
            rim.sizes[0] += span.len();
            batches.sharers[unit / groups]
                .iter()
                .for_each(|&rank| by_rank.entry(rank).or_default().push(span.clone()));
        }
        for (rank, spans) in by_rank {
            let out = rim.sizes[1]..rim.sizes[1] + spans.iter().map(Range::len).sum::<usize>();
            rim.sizes[1] = out.end;
            rim.routes.push(Route { rank: rank as usize, back: out.clone(), out });
            rim.spans.push(spans);
        }
        rim
    }

    pub(super) fn bytes<S>(&self) -> usize {
        self.sizes.iter().map(|&size| 2 * Workspace::bytes_for::<S>(size)).sum()
    }

    /// The neighbours, and the values that go to them in one exchange.
    pub(super) fn traffic(&self) -> [usize; 2] {
        [self.routes.len(), self.sizes[1]]
    }

    /// Sets `totals` to the sum of all ranks' `own` shares, running `meanwhile` as those travel.
    pub(super) fn sum<S: Scalar>(
        &self,
        network: &Network,
        (own, totals): (&[S], &mut [S]),
        work: &mut Workspace,
        meanwhile: &mut dyn FnMut(&mut Workspace),
    ) {
        let ([out, back], work) = work.take_each::<S, 2>(self.sizes[1]);
        let mut free = &mut *out;
        for span in self.spans.iter().flatten() {
            free.split_off_mut(..span.len())
                .into_iter()
                .for_each(|part| part.copy_from_slice(&own[span.clone()]));
        }
        network.exchange(&self.routes, (out, back), &mut || meanwhile(work));

        let lower = self.routes.partition_point(|route| route.rank < network.rank());
        let mut received = back.iter();
        let mut add = |routes: &[Vec<Range<usize>>], totals: &mut [S]| {
            for span in routes.iter().flatten() {
                totals[span.clone()]
                    .iter_mut()
                    .zip(&mut received)
                    .for_each(|(total, &share)| *total += share);
            }
        };
        vector::clear(totals);
        add(&self.spans[..lower], totals);
        vector::update(totals, own, |total, own| total + own);
        add(&self.spans[lower..], totals);
    }
}
