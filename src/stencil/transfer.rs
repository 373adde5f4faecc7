//! Linear interpolation from a lattice to one with twice the intervals, and its transpose.
//!
//! Each fine point is the mean of two coarse ones. The nodes of quadratic elements are such a
//! finer lattice too, so the same transfer leads from P1 to P2 on one mesh.

use std::sync::Arc;

use super::sweep::{Holders, store};
use super::{LANES, Lanes, Layout};
use crate::linalg::parallel::simd;
use crate::linalg::{Combine, Operator, Workspace};
use crate::mesh::lattice::Site;
use crate::scalar::Scalar;

#[derive(Clone)]
pub(crate) struct Transfer {
    from: Arc<Layout>,
    to: Arc<Layout>,
    /// For each fine point, the two coarse points that it lies between, or one of them twice.
    parents: Arc<[[u16; 2]]>,
}

impl Transfer {
    /// The prolongation and the restriction.
    pub(crate) fn pair(coarse: &Arc<Layout>, fine: &Arc<Layout>) -> [Self; 2] {
        let parents = |site: &Site| {
            // Along an edge of the subdivision, the changes in the coordinates alternate in sign.
            let (mut ends, mut turn) = ([site.map(|b| b / 2); 2], 0);
            for k in (0..4).filter(|&k| site[k] % 2 == 1) {
                ends[turn][k] += 1;
                turn = 1 - turn;
            }
            ends.map(|end| coarse.reference.index(end))
        };
        let parents: Arc<[_]> = fine.reference.sites.iter().map(parents).collect();
        [(coarse, fine), (fine, coarse)].map(|(from, to)| Self {
            from: from.clone(),
            to: to.clone(),
            parents: parents.clone(),
        })
    }

    fn input_bytes<S>(&self) -> usize {
        Workspace::bytes_for::<Lanes<S>>(self.from.reference.sites.len())
    }
}

impl<S: Scalar> Operator<S> for Transfer {
    fn rows(&self) -> usize {
        self.to.unknowns
    }

    fn columns(&self) -> usize {
        self.from.unknowns
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.apply_fused(x, y, &store, work);
    }

    fn workspace(&self) -> usize {
        self.to.sweep_bytes::<S>(self.input_bytes::<S>())
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, work: &mut Workspace) {
        // A fine point that several cells hold must count once, so only its owner handles it.
        let prolongs = self.to.reference.n > self.from.reference.n;
        let (read_by, written_by) =
            if prolongs { (Holders::All, Holders::Owner) } else { (Holders::Owner, Holders::All) };
        self.to.sweep(
            (y, combine),
            written_by,
            (work, self.input_bytes::<S>()),
            |batch, output, work| {
                let (input, _) = work.take(self.from.reference.sites.len());
                self.from.gather(batch, x, read_by, input);
                simd(
                    #[inline(always)]
                    || {
                        if prolongs {
                            prolong(&self.parents, input, output)
                        } else {
                            restrict(&self.parents, input, output)
                        }
                    },
                );
            },
        );
    }

    fn fused_workspace(&self) -> usize {
        Operator::<S>::workspace(self)
    }
}

#[inline(always)]
fn prolong<S: Scalar>(parents: &[[u16; 2]], coarse: &[Lanes<S>], fine: &mut [Lanes<S>]) {
    for (fine, &[a, b]) in fine.iter_mut().zip(parents) {
        let (a, b) = (coarse[usize::from(a)], coarse[usize::from(b)]);
        for lane in 0..LANES {
            fine[lane] = (a[lane] + b[lane]).scaled(0.5);
        }
    }
}

#[inline(always)]
fn restrict<S: Scalar>(parents: &[[u16; 2]], fine: &[Lanes<S>], coarse: &mut [Lanes<S>]) {
    coarse.fill([S::zero(); LANES]);
    for (&fine, parents) in fine.iter().zip(parents) {
        for &parent in parents {
            let sum = &mut coarse[usize::from(parent)];
            for lane in 0..LANES {
                sum[lane] += fine[lane].scaled(0.5);
            }
        }
    }
}
