//! A solve on rank 0 for a vector that all ranks share.

use std::sync::Arc;

use super::network::{Network, Reduction, Route};
use super::{Operator, Workspace, vector};
use crate::scalar::Scalar;

/// Where the ranks' entries lie in the whole vector.
pub(crate) struct Gathering {
    network: Arc<Network>,
    rows: usize,
    /// To rank 0, and from it.
    routes: [Vec<Route>; 2],
    /// On rank 0: the place of each entry of each rank in turn.
    places: Vec<u32>,
}

impl Gathering {
    /// `own` is the place of each entry of this rank. Copies of an entry must be equal.
    pub(crate) fn new(network: Arc<Network>, own: Vec<u32>) -> Self {
        let (rank, rows) = (network.rank(), own.len());
        let count: Vec<_> = (0..network.size())
            .map(|other| if other == rank { rows as f64 } else { 0.0 })
            .collect();
        let (mut counts, mut places, mut inwards) = (count.clone(), Vec::new(), Vec::new());
        network.reduce(Reduction::Sum, &count, &mut counts);
        if rank > 0 {
            inwards.push(Route { rank: 0, out: 0..rows, back: 0..0 });
        }
        for (other, &count) in counts.iter().enumerate().filter(|_| rank == 0) {
            let start = places.len();
            places.resize(start + count as usize, 0);
            inwards.extend((other > 0).then_some(Route {
                rank: other,
                out: 0..0,
                back: start..places.len(),
            }));
        }
        network.exchange(&inwards, (&own, &mut places), &mut || ());
        places.iter_mut().zip(own).for_each(|(place, own)| *place = own);
        let outwards = inwards.iter().cloned().map(|Route { rank, out, back }| Route {
            rank,
            out: back,
            back: out,
        });
        Self { network, rows, routes: [inwards.clone(), outwards.collect()], places }
    }
}

/// An operator that only rank 0 has; elsewhere it has no rows.
pub(crate) struct Gathered<S> {
    pub(crate) inner: Arc<dyn Operator<S>>,
    pub(crate) gathering: Arc<Gathering>,
}

impl<S: Scalar> Operator<S> for Gathered<S> {
    fn rows(&self) -> usize {
        self.gathering.rows
    }

    fn workspace(&self) -> usize {
        let bytes = Workspace::bytes_for::<S>;
        bytes(self.gathering.places.len()) + 2 * bytes(self.inner.rows()) + self.inner.workspace()
    }

    fn apply(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        let Gathering { network, routes, places, .. } = &*self.gathering;
        let (parts, work) = work.take::<S>(places.len());
        network.exchange(&routes[0], (b, parts), &mut || ());
        if network.rank() == 0 {
            let ([whole, solved], work) = work.take_each(self.inner.rows());
            vector::copy(&mut parts[..b.len()], b);
            places.iter().zip(&*parts).for_each(|(&place, &value)| whole[place as usize] = value);
            self.inner.apply(whole, solved, work);
            places
                .iter()
                .zip(&mut *parts)
                .for_each(|(&place, value)| *value = solved[place as usize]);
            vector::copy(x, &parts[..b.len()]);
        }
        network.exchange(&routes[1], (parts, x), &mut || ());
    }
}
