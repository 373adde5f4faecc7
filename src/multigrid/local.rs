//! Local multigrid, (2.10) to (2.18) of Hoppe, Xu and Chen, for nested spaces that grow by halving edges.
//!
//! A level smooths only the basis functions that its step changed. The unknowns are numbered in
//! the order of their creation, so that all levels work in place on one pair of vectors, and a
//! level's time and storage follow its changes alone.

use std::sync::Arc;

use super::{Cycle, Smoother, Start};
use crate::error::Result;
use crate::linalg::parallel::{GRAIN, for_pieces};
use crate::linalg::{Csr, Operator, Workspace, vector};
use crate::scalar::Scalar;

/// Stands for an end whose value is fixed, and so is no unknown.
pub(crate) const FIXED: u32 = u32::MAX;

/// Makes a level's smoother from the matrix of its changed basis functions.
pub(crate) type MakeSmoother<'a, S> = dyn Fn(Arc<Csr<S>>) -> Result<Arc<dyn Smoother<S>>> + 'a;

pub(crate) struct LocalLevel<S> {
    /// The number of unknowns on the level below; the new ones follow them.
    below: usize,
    /// The two unknowns that each new one lies between.
    ends: Vec<[u32; 2]>,
    /// The unknowns whose basis functions are new or have changed: the set (2.10).
    pub(crate) changed: Vec<u32>,
    /// Their rows, split into the columns of the changed unknowns, by position, and the others.
    pub(crate) matrix: Arc<Csr<S>>,
    coupling: Csr<S>,
    pub(crate) smoother: Arc<dyn Smoother<S>>,
}

impl<S: Scalar> LocalLevel<S> {
    /// `full` is the matrix of the level, whose row i belongs to the unknown `places[i]`.
    pub(crate) fn new(
        ends: Vec<[u32; 2]>,
        (full, places): (&Csr<S>, &[u32]),
        smoother: &MakeSmoother<S>,
    ) -> Result<Self> {
        let below = places.len() - ends.len();
        let mut is_changed: Vec<_> = (0..places.len()).map(|unknown| unknown >= below).collect();
        ends.iter()
            .flatten()
            .filter(|&&end| end != FIXED)
            .for_each(|&end| is_changed[end as usize] = true);
        let rows: Vec<_> =
            (0..places.len()).filter(|&row| is_changed[places[row] as usize]).collect();
        let mut positions = vec![None; places.len()];
        rows.iter().zip(0u32..).for_each(|(&row, position)| positions[row] = Some(position));
        let part = |columns: usize, column: &(dyn Fn(usize) -> Option<u32> + Sync)| {
            Csr::from_rows(rows.len(), columns, |i, row| {
                full.row(rows[i])
                    .filter_map(|(j, value)| Some((column(j)?, value)))
                    .for_each(|(j, value)| row.add(j, value));
            })
        };
        let matrix = Arc::new(part(rows.len(), &|j| positions[j]));
        let coupling = part(places.len(), &|j| positions[j].is_none().then(|| places[j]));
        let changed = rows.iter().map(|&row| places[row]).collect();
        Ok(Self { below, ends, changed, smoother: smoother(matrix.clone())?, matrix, coupling })
    }

    #[cfg(feature = "internals")]
    pub(crate) fn bytes(&self) -> usize {
        let entries = (self.matrix.nonzeros() + self.coupling.nonzeros())
            * (size_of::<S>() + size_of::<u32>());
        let rows =
            self.changed.len() * (2 * size_of::<usize>() + size_of::<u32>() + size_of::<S>());
        entries + rows + size_of_val(&self.ends[..])
    }

    /// In place: the new unknowns take the mean of their ends.
    pub(crate) fn prolong(&self, x: &mut [S]) {
        for (new, ends) in (self.below..).zip(&self.ends) {
            let [a, b] = ends.map(|end| x.get(end as usize).copied().unwrap_or(S::zero()));
            x[new] = (a + b).scaled(0.5);
        }
    }

    /// In place: the transpose of [`prolong`](Self::prolong).
    pub(crate) fn restrict(&self, r: &mut [S]) {
        for (k, ends) in self.ends.iter().enumerate().rev() {
            let half = r[self.below + k].scaled(0.5);
            ends.iter().filter(|&&end| end != FIXED).for_each(|&end| r[end as usize] += half);
        }
    }

    fn add_changed(&self, x: &mut [S], values: &[S]) {
        self.changed.iter().zip(values).for_each(|(&unknown, &value)| x[unknown as usize] += value);
    }

    /// r ← r − A e, for a correction `e` of the changed unknowns. A is symmetric.
    fn subtract_product(&self, e: &[S], r: &mut [S], work: &mut Workspace) {
        let (product, work) = work.take(e.len());
        self.matrix.apply(e, product, work);
        for (i, &unknown) in self.changed.iter().enumerate() {
            r[unknown as usize] -= product[i];
            self.coupling.row(i).for_each(|(j, value)| r[j] -= value * e[i]);
        }
    }

    /// Smooths the changed unknowns of `x` towards the right-hand side `b`, which this uses up.
    fn postsmooth(&self, b: &mut [S], x: &mut [S], values: &mut [S], work: &mut Workspace) {
        gather(values, x, &self.changed);
        let subtract =
            |_, product: &[S], b: &mut [S]| vector::update_piece(b, product, |b, p| b - p);
        self.coupling.apply_fused(x, b, &subtract, work);
        self.smoother.postsmooth(b, values, work);
        self.changed.iter().zip(values).for_each(|(&unknown, value)| x[unknown as usize] = *value);
    }
}

fn gather<S: Scalar>(values: &mut [S], x: &[S], indices: &[u32]) {
    for_pieces(GRAIN, values, |piece, values| {
        values
            .iter_mut()
            .zip(&indices[piece])
            .for_each(|(value, &index)| *value = x[index as usize]);
    });
}

/// The V-cycle, or BPX, over local levels. A step adds a level and leaves the others as they are.
#[derive(Clone)]
pub(crate) struct LocalMultigrid<S> {
    /// A solver or a cycle for the unknowns that existed before the first step.
    pub(crate) base: Arc<dyn Operator<S>>,
    pub(crate) levels: Vec<Arc<LocalLevel<S>>>,
    /// The unknown that each entry of the caller's vectors belongs to.
    pub(crate) places: Arc<[u32]>,
    pub(crate) shape: Cycle,
}

impl<S: Scalar> LocalMultigrid<S> {
    /// Sets `x` from the residual `r` on the finest of `levels`, and uses `r` up.
    fn cycle(&self, levels: &[Arc<LocalLevel<S>>], r: &mut [S], x: &mut [S], work: &mut Workspace) {
        let Some((level, coarser)) = levels.split_last() else {
            return self.base.apply(&r[..self.base.rows()], &mut x[..self.base.rows()], work);
        };
        let (b, work) = work.take(level.changed.len());
        let (e, work) = work.take(level.changed.len());
        gather(b, r, &level.changed);
        level.smoother.presmooth(b, e, Start::Zero, work);
        if self.shape != Cycle::Bpx {
            level.subtract_product(e, r, work);
        }
        level.restrict(r);
        self.cycle(coarser, r, x, work);
        level.prolong(x);
        level.add_changed(x, e);
        if self.shape != Cycle::Bpx {
            level.postsmooth(b, x, e, work);
        }
    }
}

impl<S: Scalar> Operator<S> for LocalMultigrid<S> {
    fn rows(&self) -> usize {
        self.places.len()
    }

    fn workspace(&self) -> usize {
        let levels = self.levels.iter().fold(self.base.workspace(), |coarser, level| {
            let vector = Workspace::bytes_for::<S>(level.changed.len());
            2 * vector + coarser.max(vector).max(level.smoother.workspace())
        });
        2 * Workspace::bytes_for::<S>(self.rows()) + levels
    }

    fn apply(&self, b: &[S], y: &mut [S], work: &mut Workspace) {
        let (r, work) = work.take(b.len());
        let (x, work) = work.take(b.len());
        self.places.iter().zip(b).for_each(|(&place, &value)| r[place as usize] = value);
        self.cycle(&self.levels, r, x, work);
        gather(y, x, &self.places);
    }
}
