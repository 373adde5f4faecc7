//! Sums local matrices and vectors into global ones.
//!
//! Each task owns a block of rows and visits the patches that touch it, in their order. Patches on
//! the rim of a block are computed twice; in return there are no locks, and the bits do not depend
//! on the threads.

use rayon::prelude::*;

use super::{Dofs, Form, Grid, Local, Patches, Place, Space, Term, orient};
use crate::element::{Basis, Family, Flips, MOST_DOFS};
use crate::error::Result;
use crate::linalg::parallel::prefetch;
use crate::linalg::{Csr, Lists, RowAccumulator, Rows, WAVE};
use crate::mesh::Simplex;
use crate::scalar::Scalar;

const BLOCK: usize = 2048;
/// Patches between the request for one and its use.
const AHEAD: usize = 6;

/// Goes through a `list`, requesting ahead: a mesher's order scatters a block's cells over memory.
fn visit<S>(patches: &(impl Patches<S> + ?Sized), list: &[usize]) -> impl Iterator<Item = usize> {
    list.iter().enumerate().map(move |(k, &patch)| {
        list.get(k + AHEAD).inspect(|&&later| patches.request(later));
        patch
    })
}

/// The rows of the unknowns, split by column.
pub(crate) struct Assembled<S> {
    /// Under ties, it is that of their subspace.
    pub(crate) matrix: Csr<S>,
    /// What it is without them, if there are any.
    pub(crate) untied: Option<Csr<S>>,
    /// The columns of the constrained degrees of freedom, counted from the first of them.
    pub(crate) coupling: Csr<S>,
}

/// For each block of `rows`, the patches that touch it.
fn plan(rows: usize, count: usize, dofs: &(dyn Fn(usize) -> Dofs + Sync)) -> Vec<Vec<usize>> {
    let part = |first: usize| {
        let mut pairs = Vec::new();
        for patch in first..count.min(first + 16 * BLOCK) {
            let start = pairs.len();
            for &dof in dofs(patch).iter().filter(|&&dof| (dof as usize) < rows) {
                let pair = (dof as usize / BLOCK, patch);
                if !pairs[start..].contains(&pair) {
                    pairs.push(pair);
                }
            }
        }
        pairs
    };
    let parts: Vec<_> = (0..count).into_par_iter().step_by(16 * BLOCK).map(part).collect();
    let mut blocks = vec![Vec::new(); rows.div_ceil(BLOCK)];
    parts.into_iter().flatten().for_each(|(block, patch)| blocks[block].push(patch));
    blocks
}

pub(crate) fn matrix<S: Scalar>(space: &Space, form: &dyn Form<S>) -> Result<Assembled<S>> {
    match form.patches(space)? {
        Some(patches) => sum(space, &*patches),
        None => sum(space, &Simplices { space, form }),
    }
}

pub(crate) fn sum<S: Scalar>(grid: &dyn Grid, patches: &dyn Patches<S>) -> Result<Assembled<S>> {
    let unknowns = grid.unknowns();
    let block = |(index, touching): (usize, &Vec<usize>)| -> Result<_> {
        let rows = index * BLOCK..unknowns.min((index + 1) * BLOCK);
        let (mut local, mut sums) = (Local::new(), vec![S::zero(); rows.len()]);
        // The local rows that fall in this block: their row, where their dofs and values start,
        // how many they are, and whether all are free.
        let (mut parts, mut all_dofs, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for patch in visit(patches, touching) {
            let dofs = patches.dofs(patch);
            patches.matrix(patch, &mut local)?;
            let is_free = dofs.iter().all(|&dof| (dof as usize) < unknowns);
            for (k, &dof) in
                dofs.iter().enumerate().filter(|(_, dof)| rows.contains(&(**dof as usize)))
            {
                let row = dof as usize - rows.start;
                let part = [all_dofs.len(), values.len(), dofs.len(), is_free.into()];
                parts.push((row, part.map(|k| k as u32)));
                values.extend_from_slice(local.row(k));
                sums[row] += local.row_sums[k];
            }
            all_dofs.extend_from_slice(&dofs);
        }
        let by_row = Lists::grouped(rows.len(), parts.iter().copied());
        let (mut free, mut fixed) = (Rows::default(), Rows::default());
        let (mut free_row, mut fixed_row) = (RowAccumulator::new(), RowAccumulator::new());
        for (sum, parts) in sums.iter_mut().zip(by_row.iter()) {
            for [dofs, first, count, is_free] in parts.iter().map(|part| part.map(|k| k as usize)) {
                let (dofs, values) = (&all_dofs[dofs..][..count], &values[first..][..count]);
                if is_free == 1 {
                    free_row.add_multiple(S::one(), (dofs, values));
                    continue;
                }
                for (&dof, &value) in dofs.iter().zip(values) {
                    if let Some(constrained) = dof.checked_sub(unknowns as u32) {
                        fixed_row.add(constrained, value);
                        *sum -= value;
                    } else {
                        free_row.add(dof, value);
                    }
                }
            }
            free.push(&mut free_row);
            fixed.push(&mut fixed_row);
        }
        Ok((free, (fixed, sums)))
    };
    let plan = plan(unknowns, patches.count(), &|patch| patches.dofs(patch));
    let (mut free, mut fixed, mut sums) = (Rows::default(), Rows::default(), Vec::new());
    for (wave, first) in plan.chunks(WAVE).zip((0..).step_by(WAVE)) {
        let blocks: Vec<_> =
            (first..first + wave.len()).into_par_iter().zip(wave).map(block).collect();
        let (more_free, (more_fixed, more_sums)): (_, (_, Vec<_>)) =
            blocks.into_iter().collect::<Result<_>>()?;
        free.append(more_free, unknowns);
        fixed.append(more_fixed, unknowns);
        sums.extend(more_sums);
    }
    let matrix = Csr::from_built(free, unknowns);
    let has_sums = grid.element().family == Family::Nodal(1);
    let matrix = if has_sums { matrix.with_row_sums(sums.concat()) } else { matrix };
    let (matrix, untied) = match grid.ties() {
        Some(ties) => (ties.constrain(&matrix), Some(matrix)),
        None => (matrix, None),
    };
    Ok(Assembled { matrix, untied, coupling: Csr::from_built(fixed, grid.dofs() - unknowns) })
}

/// The load on every degree of freedom, the constrained ones included.
pub(crate) fn load<S: Scalar>(space: &Space, form: &dyn Form<S>) -> Result<Vec<S>> {
    let patches = Simplices { space, form };
    let mut load = vec![S::zero(); space.points.len()];
    let plan = plan(load.len(), patches.count(), &|patch| patches.dofs(patch));
    let block = |(index, (load, touching)): (usize, (&mut [S], Vec<usize>))| {
        for patch in visit(&patches, &touching) {
            let (place, simplex, basis, flips) = patches.simplex(patch);
            if form.load_term(place) == Term::Absent {
                continue;
            }
            let mut local = [S::zero(); MOST_DOFS];
            form.load(place, (&simplex, basis), &mut local[..basis.dofs()])?;
            orient(flips, &mut local[..basis.dofs()]);
            for (&dof, value) in patches.dofs(patch).iter().zip(local) {
                if let Some(sum) = load.get_mut((dof as usize).wrapping_sub(index * BLOCK)) {
                    *sum += value;
                }
            }
        }
        Ok(())
    };
    let outcomes: Vec<Result<()>> =
        load.par_chunks_mut(BLOCK).zip(plan).enumerate().map(block).collect();
    outcomes.into_iter().collect::<Result<()>>().map(|()| load)
}

/// Adds the rows of A x that belong to fixed degrees of freedom to `y`, which has only those.
pub(crate) fn add_fixed_rows<S: Scalar>(
    space: &Space,
    form: &dyn Form<S>,
    x: &[S],
    y: &mut [S],
) -> Result<()> {
    let (patches, mut local) = (Simplices { space, form }, Local::new());
    for (patch, dofs) in (0..patches.count()).map(|patch| (patch, patches.dofs(patch))) {
        if dofs.iter().any(|&dof| dof as usize >= space.unknowns) {
            patches.matrix(patch, &mut local)?;
            for (k, &own) in dofs.iter().enumerate() {
                let Some(row) = (own as usize).checked_sub(space.unknowns) else { continue };
                // Differences keep the digits that an offset would take.
                let width = space.element.components();
                let node = &dofs[k / width * width..];
                y[row] += local.row_sums[k] * x[own as usize];
                for (l, (&entry, &dof)) in local.row(k).iter().zip(&*dofs).enumerate() {
                    y[row] += entry * (x[dof as usize] - x[node[l % width] as usize]);
                }
            }
        }
    }
    Ok(())
}

/// A form's patches: the cells, and then the facets.
pub(crate) struct Simplices<'a, S> {
    pub(crate) space: &'a Space,
    pub(crate) form: &'a dyn Form<S>,
}

impl<S: Scalar> Simplices<'_, S> {
    #[inline]
    fn simplex(&self, patch: usize) -> (Place, Simplex, Basis, Flips) {
        let (space, mesh, element) = (self.space, &self.space.mesh, self.space.element);
        match patch.checked_sub(mesh.cell_count()).map(|index| &mesh.facets()[index]) {
            None => (space.place(patch), space.simplex(patch), element, space.flips(patch)),
            Some(facet) => {
                let (place, flips) = (space.facet_place(facet), space.facet_flips(facet));
                (place, mesh.element_facet(facet, element.order), element.on_facet(), flips)
            }
        }
    }
}

impl<S: Scalar> Patches<S> for Simplices<'_, S> {
    fn count(&self) -> usize {
        self.space.mesh.cell_count() + self.space.mesh.facets().len()
    }

    #[inline]
    fn dofs(&self, patch: usize) -> Dofs {
        let mesh = &self.space.mesh;
        match patch.checked_sub(mesh.cell_count()) {
            None => self.space.cell_dofs(patch).iter().copied().collect(),
            Some(index) => self.space.facet_dofs(&mesh.facets()[index]).collect(),
        }
    }

    #[inline]
    fn request(&self, patch: usize) {
        let mesh = &self.space.mesh;
        if patch < mesh.cell_count() {
            prefetch(mesh.cell(patch));
            prefetch(&mesh.labels()[patch..=patch]);
            prefetch(self.space.cell_dofs(patch));
        }
    }

    fn matrix(&self, patch: usize, local: &mut Local<S>) -> Result<()> {
        let (place, simplex, basis, flips) = self.simplex(patch);
        local.clear(basis.dofs());
        if self.form.matrix_term(place) != Term::Absent {
            self.form.matrix(place, (&simplex, basis), local)?;
            local.orient(flips);
        }
        Ok(())
    }
}
