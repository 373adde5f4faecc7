//! Local multigrid, (2.10) to (2.18) of Hoppe, Xu and Chen, for any nested spaces.
//!
//! A level smooths only the basis functions that its step changed. The unknowns are numbered in
//! the order of their creation, so that all levels work in place on one pair of vectors, and a
//! level's time and storage follow its changes alone. The unknown of a halved edge stays as a gap.

use std::sync::Arc;

use super::{Cycle, Smoother, Start};
use crate::error::Result;
use crate::linalg::parallel::{GRAIN, for_pieces};
use crate::linalg::{Csr, Operator, Workspace, vector};
use crate::scalar::Scalar;

/// Makes a level's smoother from the matrix of its changed basis functions, and their rows in the full one.
pub(crate) type MakeSmoother<'a, S> =
    dyn Fn(Arc<Csr<S>>, &[u32]) -> Result<Arc<dyn Smoother<S>>> + 'a;

pub(crate) struct LocalLevel<S> {
    /// The new unknowns in terms of the old ones, which they follow.
    interpolation: Csr<f64>,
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
        interpolation: Csr<f64>,
        (full, places): (&Csr<S>, &[u32]),
        smoother: &MakeSmoother<S>,
    ) -> Result<Self> {
        let (below, added) = (interpolation.columns(), interpolation.rows());
        let mut is_changed: Vec<_> = (0..below + added).map(|unknown| unknown >= below).collect();
        (0..added).flat_map(|i| interpolation.row(i)).for_each(|(j, _)| is_changed[j] = true);
        let is_changed = |&row: &u32| is_changed[places[row as usize] as usize];
        let rows: Vec<_> = (0..places.len() as u32).filter(is_changed).collect();
        let mut positions = vec![None; places.len()];
        rows.iter().zip(0..).for_each(|(&row, position)| positions[row as usize] = Some(position));
        let matrix = Arc::new(full.select(&rows, rows.len(), &|j| positions[j]));
        let coupling =
            full.select(&rows, below + added, &|j| positions[j].is_none().then(|| places[j]));
        let changed = rows.iter().map(|&row| places[row as usize]).collect();
        let smoother = smoother(matrix.clone(), &rows)?;
        Ok(Self { interpolation, changed, smoother, matrix, coupling })
    }

    #[cfg(feature = "internals")]
    pub(crate) fn bytes(&self) -> usize {
        let entries = (self.matrix.nonzeros() + self.coupling.nonzeros())
            * (size_of::<S>() + size_of::<u32>());
        let rows =
            self.changed.len() * (2 * size_of::<usize>() + size_of::<u32>() + size_of::<S>());
        entries + rows + self.interpolation.nonzeros() * 12 + self.interpolation.rows() * 8
    }

    /// In place: sets the new unknowns from the old ones.
    pub(crate) fn prolong(&self, x: &mut [S]) {
        let (old, new) = x.split_at_mut(self.interpolation.columns());
        for (i, new) in new[..self.interpolation.rows()].iter_mut().enumerate() {
            *new = self.interpolation.row(i).fold(S::zero(), |sum, (j, w)| sum + old[j].scaled(w));
        }
    }

    /// In place: the transpose of [`prolong`](Self::prolong).
    pub(crate) fn restrict(&self, r: &mut [S]) {
        let (old, new) = r.split_at_mut(self.interpolation.columns());
        for (i, new) in new[..self.interpolation.rows()].iter().enumerate() {
            self.interpolation.row(i).for_each(|(j, w)| old[j] += new.scaled(w));
        }
    }

    pub(crate) fn add_changed(&self, x: &mut [S], values: &[S]) {
        self.changed.iter().zip(values).for_each(|(&unknown, &value)| x[unknown as usize] += value);
    }

    /// r ← r − A e, for a correction `e` of the changed unknowns. A is symmetric.
    fn subtract_product(&self, e: &[S], r: &mut [S], work: &mut Workspace) {
        let (product, work) = work.take(e.len());
        self.matrix.apply(e, product, work);
        self.subtract_products((e, product), r);
    }

    /// The changed rows of A x.
    pub(crate) fn products(&self, x: &[S]) -> Vec<S> {
        let own = Vec::from_iter(self.changed.iter().map(|&unknown| x[unknown as usize]));
        (0..own.len())
            .map(|i| self.matrix.row_product(i, &own) + self.coupling.row_product(i, x))
            .collect()
    }

    /// r ← r − A e, given the changed rows of that product.
    pub(crate) fn subtract_products(&self, (e, product): (&[S], &[S]), r: &mut [S]) {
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
    /// The unknowns that any level has had.
    pub(crate) fn created(&self) -> usize {
        self.levels.last().map_or(self.base.rows(), |level| level.coupling.columns())
    }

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
        2 * Workspace::bytes_for::<S>(self.created()) + levels
    }

    fn apply(&self, b: &[S], y: &mut [S], work: &mut Workspace) {
        let ([r, x], work) = work.take_each(self.created());
        if r.len() > b.len() {
            vector::clear(r);
        }
        self.places.iter().zip(b).for_each(|(&place, &value)| r[place as usize] = value);
        self.cycle(&self.levels, r, x, work);
        gather(y, x, &self.places);
    }
}
