//! The operators and transfers of all levels, and the cycle made from them.

use std::any::Any;
use std::sync::Arc;

use super::floating::Floating;
use super::smoothing::Smoothing;
use crate::error::{Error, Result};
use crate::fem::{self, Grid, Ranks, Space};
use crate::krylov::extreme_eigenvalues;
use crate::linalg::{Constants, Csr, Diagonal, Direct, OnQuotient, memory};
use crate::mesh::{Counts, Mesh};
use crate::multigrid::{Level, Multigrid};
use crate::scalar::Scalar;
use crate::stencil::{Stencil, Transfer};

/// Assembles a coarser level anew.
pub(crate) type Assemble<'a, S> = dyn Fn(&Space) -> Result<Csr<S>> + 'a;

pub(crate) struct SparseLevel<S> {
    pub(crate) matrix: Arc<Csr<S>>,
    /// The prolongation from the level below, and the restriction to it.
    pub(crate) transfers: [Arc<Csr<S>>; 2],
}

pub(crate) struct StencilLevel<S> {
    pub(crate) operator: Arc<Stencil<S>>,
    pub(crate) transfers: [Transfer; 2],
}

/// From the coarsest level up: sparse levels, and then matrix-free ones.
pub(crate) struct Hierarchy<S> {
    pub(crate) coarsest: Arc<Csr<S>>,
    pub(crate) sparse: Vec<SparseLevel<S>>,
    pub(crate) stencil: Vec<StencilLevel<S>>,
    /// The inverse of the coarsest matrix, on the quotient if it is singular.
    direct: Arc<Direct>,
    floating: Floating,
    kernel: Constants,
}

/// `mesh`, and each of its refinements.
pub(crate) fn refinements(mesh: &Mesh, times: usize) -> Result<Vec<Arc<Mesh>>> {
    let mut meshes = vec![Arc::new(mesh.clone())];
    for level in 0..times {
        meshes.push(Arc::new(meshes[level].refined(1)?));
    }
    Ok(meshes)
}

/// Refuses, before any work, a refinement that cannot fit.
pub(super) fn require_memory(
    mesh: &Mesh,
    (refine, order): (usize, usize),
    bytes_per_dof: f64,
) -> Result<()> {
    let dofs = Counts::of(mesh).refined(refine.saturating_add(order - 1)).vertices();
    memory::require(
        &format!("refining {refine} times, to {dofs:.2e} unknowns,"),
        dofs * bytes_per_dof,
    )?;
    if dofs > 4e9 {
        return Err(Error::setting(
            "refine",
            format!("{dofs:.2e} unknowns are too many for 32-bit indices"),
        ));
    }
    Ok(())
}

impl<S: Scalar> Hierarchy<S> {
    /// Levels on `spaces`, the last of which has the matrix `finest`. The coarser matrices come
    /// from `assemble`, or else are Galerkin products.
    pub(crate) fn sparse(
        spaces: &[Arc<Space>],
        finest: Arc<Csr<S>>,
        assemble: Option<&Assemble<S>>,
        ranks: &Ranks,
    ) -> Result<Self> {
        let (mut matrix, mut sparse) = (finest, Vec::new());
        for pair in spaces.windows(2).rev() {
            let prolongation = fem::prolongation(&pair[0], &pair[1]);
            let coarse = assemble
                .map_or_else(|| matrix.galerkin(&prolongation), |assemble| assemble(&pair[0]))?;
            let restriction = prolongation.transpose();
            let matrix = std::mem::replace(&mut matrix, Arc::new(coarse));
            sparse.insert(
                0,
                SparseLevel { matrix, transfers: [prolongation, restriction].map(Arc::new) },
            );
        }
        let floating = Floating::find(&spaces[0], &matrix, ranks);
        let kernel = floating.constants(&*spaces[0]);
        let direct = Arc::new(Direct::pinned(&matrix, &kernel.pins(&matrix.diagonal()))?);
        Ok(Self { coarsest: matrix, sparse, stencil: Vec::new(), direct, floating, kernel })
    }

    pub(crate) fn levels(&self) -> usize {
        1 + self.sparse.len() + self.stencil.len()
    }

    /// The kernel of the operator on a grid that refines the coarsest mesh.
    pub(crate) fn kernel(&self, grid: &dyn Grid) -> Constants {
        self.floating.constants(grid)
    }

    /// An estimate of the condition number of the finest level, scaled by its diagonal.
    pub(super) fn condition(&self) -> Result<f64> {
        let inverse = OnQuotient::wrap(self.direct.clone(), &self.kernel);
        let coarsest =
            extreme_eigenvalues(&Diagonal(self.coarsest.diagonal()), &*inverse, 4)?.largest;
        Ok(coarsest.max(1.0) * 4f64.powi(self.levels() as i32 - 1))
    }

    /// The cycle for `factor` times the operator, in the scalar `T`.
    pub(crate) fn multigrid<T: Scalar>(
        &self,
        factor: f64,
        smoothing: &Smoothing,
    ) -> Result<Multigrid<T>> {
        let mut multigrid =
            Multigrid::new(Arc::new(self.direct.of_multiple(factor)), smoothing.cycle);
        for level in &self.sparse {
            let matrix = converted(&level.matrix, factor, Csr::cast::<T>);
            let [up, down] =
                level.transfers.each_ref().map(|transfer| converted(transfer, 1.0, Csr::cast::<T>));
            multigrid.push(Level::new(matrix.clone(), smoothing.on_matrix(matrix)?, up, down))?;
        }
        for level in &self.stencil {
            let operator = converted(&level.operator, factor, Stencil::cast::<T>);
            let smoother = smoothing.polynomial(operator.clone(), || operator.diagonal())?;
            let [up, down] = level.transfers.clone().map(Arc::new);
            multigrid.push(Level::new(operator, smoother, up, down))?;
        }
        Ok(multigrid)
    }
}

/// Shares `part` if it already is what is wanted, and else converts it.
fn converted<A, B>(part: &Arc<A>, factor: f64, cast: impl Fn(&A, f64) -> B) -> Arc<B>
where
    A: Any + Send + Sync,
    B: Any + Send + Sync,
{
    let shared: Arc<dyn Any + Send + Sync> = part.clone();
    shared.downcast().ok().filter(|_| factor == 1.0).unwrap_or_else(|| Arc::new(cast(part, factor)))
}
