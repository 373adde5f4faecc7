//! Sums local matrices and vectors into global ones.
//!
//! Each task owns a block of rows and visits the patches that touch it, in their order. Patches on
//! the rim of a block are computed twice; in return there are no locks, and the bits do not depend
//! on the threads.

use rayon::prelude::*;

use super::{Form, Local, Space, Terms};
use crate::element::MOST_NODES;
use crate::error::Result;
use crate::linalg::{Csr, RowAccumulator, Rows};
use crate::mesh::Simplex;
use crate::scalar::Scalar;

const BLOCK: usize = 2048;

/// The degrees of freedom of one patch.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dofs {
    len: usize,
    items: [u32; MOST_NODES],
}

impl FromIterator<u32> for Dofs {
    #[inline]
    fn from_iter<I: IntoIterator<Item = u32>>(dofs: I) -> Self {
        let mut all = Self::default();
        for dof in dofs {
            all.items[all.len] = dof;
            all.len += 1;
        }
        all
    }
}

impl std::ops::Deref for Dofs {
    type Target = [u32];
    #[inline]
    fn deref(&self) -> &[u32] {
        &self.items[..self.len]
    }
}

/// The cells, facets or pairs of cells that a form is a sum over.
pub(crate) trait Patches<S>: Sync {
    fn count(&self) -> usize;
    fn dofs(&self, patch: usize) -> Dofs;
    fn matrix(&self, patch: usize, local: &mut Local<S>) -> Result<()>;
}

/// The rows of the unknowns, split by column.
pub(crate) struct Assembled<S> {
    pub(crate) matrix: Csr<S>,
    /// The columns of the constrained degrees of freedom, counted from the first of them.
    pub(crate) coupling: Csr<S>,
}

/// For each block of `rows`, the patches that touch it.
fn plan(rows: usize, count: usize, dofs: impl Fn(usize) -> Dofs) -> Vec<Vec<usize>> {
    let mut blocks = vec![Vec::new(); rows.div_ceil(BLOCK)];
    for patch in 0..count {
        for &dof in dofs(patch).iter().filter(|&&dof| (dof as usize) < rows) {
            let block = &mut blocks[dof as usize / BLOCK];
            if block.last() != Some(&patch) {
                block.push(patch);
            }
        }
    }
    blocks
}

pub(crate) fn matrix<S: Scalar>(space: &Space, patches: &impl Patches<S>) -> Result<Assembled<S>> {
    let unknowns = space.unknowns;
    let block = |(index, touching): (usize, Vec<usize>)| -> Result<_> {
        let rows = index * BLOCK..unknowns.min((index + 1) * BLOCK);
        let (mut local, mut sums) = (Local::new(), vec![S::zero(); rows.len()]);
        // The local rows that fall in this block: their row, their patch's dofs, their first value.
        let (mut parts, mut all_dofs, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for patch in touching {
            let dofs = patches.dofs(patch);
            patches.matrix(patch, &mut local)?;
            for (k, &dof) in
                dofs.iter().enumerate().filter(|(_, dof)| rows.contains(&(**dof as usize)))
            {
                let row = dof as usize - rows.start;
                parts.push((row, all_dofs.len(), values.len()));
                values.extend_from_slice(&local.entries[k][..dofs.len()]);
                sums[row] += local.row_sums[k];
            }
            all_dofs.push(dofs);
        }
        let mut starts = vec![0; rows.len() + 1];
        parts.iter().for_each(|part| starts[part.0 + 1] += 1);
        (0..rows.len()).for_each(|row| starts[row + 1] += starts[row]);
        let (mut by_row, mut next) = (vec![(0, 0); parts.len()], starts.clone());
        for (row, patch, first) in parts {
            by_row[next[row]] = (patch, first);
            next[row] += 1;
        }

        let (mut free, mut fixed) = (Rows::default(), Rows::default());
        let (mut free_row, mut fixed_row) = (RowAccumulator::new(), RowAccumulator::new());
        for (sum, span) in sums.iter_mut().zip(starts.windows(2)) {
            for &(patch, first) in &by_row[span[0]..span[1]] {
                for (&dof, &value) in all_dofs[patch].iter().zip(&values[first..]) {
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
    let plan = plan(unknowns, patches.count(), |patch| patches.dofs(patch));
    let blocks: Vec<_> = plan.into_par_iter().enumerate().map(block).collect();
    let (free, (fixed, sums)): (Vec<_>, (Vec<_>, Vec<_>)) =
        blocks.into_iter().collect::<Result<_>>()?;
    Ok(Assembled {
        matrix: Csr::from_blocks(unknowns, free).with_row_sums(sums.concat()),
        coupling: Csr::from_blocks(space.points.len() - unknowns, fixed),
    })
}

/// The load on every degree of freedom, the constrained ones included.
pub(crate) fn load<S: Scalar>(space: &Space, form: &Form<S>) -> Result<Vec<S>> {
    let patches = Simplices { space, form };
    let mut load = vec![S::zero(); space.points.len()];
    let plan = plan(load.len(), patches.count(), |patch| patches.dofs(patch));
    let block = |(index, (load, touching)): (usize, (&mut [S], Vec<usize>))| {
        for patch in touching {
            let (terms, simplex) = patches.simplex(patch);
            let Some(source) = &terms.source else { continue };
            let local = source.load((&simplex, space.element.order))?;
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

/// A second-order form's patches: the cells, and then the facets.
pub(crate) struct Simplices<'a, S> {
    pub(crate) space: &'a Space,
    pub(crate) form: &'a Form<S>,
}

impl<S: Scalar> Simplices<'_, S> {
    fn simplex(&self, patch: usize) -> (&Terms<S>, Simplex) {
        let mesh = &self.space.mesh;
        match patch.checked_sub(mesh.cell_count()).map(|index| &mesh.facets()[index]) {
            None => (&self.form.cells[mesh.labels()[patch] as usize], mesh.simplex(patch)),
            Some(facet) => (&self.form.facets[facet.label as usize], mesh.facet_simplex(facet)),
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

    fn matrix(&self, patch: usize, local: &mut Local<S>) -> Result<()> {
        let (terms, simplex) = self.simplex(patch);
        self.form.matrix(terms, (&simplex, self.space.element.order), local)
    }
}
