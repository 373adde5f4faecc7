//! The operators and transfers of all levels.

use std::sync::Arc;

use super::floating::Floating;
use crate::error::{Error, Result};
use crate::fem::{self, Grid, Ranks, Space};
use crate::krylov;
use crate::linalg::{Constants, Csr, Diagonal, Direct, Operator, SHIFT, Structure, memory, vector};
use crate::mesh::{Counts, Mesh};
use crate::scalar::Scalar;
use crate::stencil::{Stencil, Transfer};

/// Where the matrices under the finest come from.
#[derive(Clone, Copy)]
pub(crate) enum Matrices<'a, S> {
    Assembled(&'a dyn Fn(&Space) -> Result<Csr<S>>),
    Galerkin,
}

pub(crate) struct SparseLevel<S> {
    pub(crate) space: Arc<Space>,
    pub(crate) matrix: Arc<Csr<S>>,
    /// The prolongation from the level below, and the restriction to it.
    pub(crate) transfers: [Arc<Csr<S>>; 2],
    pub(crate) kernel: Constants,
}

pub(crate) struct StencilLevel<S> {
    pub(crate) operator: Arc<Stencil<S>>,
    pub(crate) transfers: [Transfer; 2],
}

/// From the coarsest level up: sparse levels, and then matrix-free ones.
pub(crate) struct Hierarchy<S> {
    pub(crate) coarsest: Arc<Csr<S>>,
    /// Its inverse, on the quotient if it is singular.
    pub(super) direct: Direct,
    coarsest_kernel: Constants,
    pub(crate) sparse: Vec<SparseLevel<S>>,
    pub(crate) stencil: Vec<StencilLevel<S>>,
    /// For edge elements: the transfers from the last, hybrid, level to the edges, and back.
    pub(super) top: Option<[Arc<dyn Operator<S>>; 2]>,
    /// The kernel of the finest level.
    pub(crate) kernel: Constants,
    /// On the finest stored mesh.
    floating: Floating,
    /// The Laplacian on the same spaces, for a smoother that needs it.
    pub(crate) poisson: Option<Box<Self>>,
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
    /// Levels on `spaces`, coarsest first. The last one has this `matrix`.
    pub(crate) fn sparse(
        spaces: &[Arc<Space>],
        (mut matrix, coarser): (Arc<Csr<S>>, Matrices<S>),
        ranks: &Ranks,
        (structure, is_singular): (Structure, bool),
    ) -> Result<Self> {
        let last = &spaces[spaces.len() - 1];
        let floating = Floating::find(last, &matrix, ranks);
        let finest_kernel = floating.constants(&**last);
        let (mut kernel, mut sparse) = (finest_kernel.clone(), Vec::new());
        for pair in spaces.windows(2).rev() {
            let prolongation = fem::prolongation(&pair[0], &pair[1]);
            let coarse = match coarser {
                Matrices::Assembled(assemble) => assemble(&pair[0])?,
                Matrices::Galerkin => matrix.galerkin(&prolongation)?,
            };
            let mut coarse_kernel = Constants::default();
            if !kernel.is_empty() {
                coarse_kernel = Floating::find(&pair[0], &coarse, ranks).constants(&*pair[0]);
            }
            let restriction = prolongation.transpose();
            sparse.insert(
                0,
                SparseLevel {
                    space: pair[1].clone(),
                    matrix: std::mem::replace(&mut matrix, Arc::new(coarse)),
                    transfers: [prolongation, restriction].map(Arc::new),
                    kernel: std::mem::replace(&mut kernel, coarse_kernel),
                },
            );
        }
        Ok(Self {
            direct: Direct::of(&regular(&matrix, &kernel, is_singular), structure)?,
            top: None,
            coarsest: matrix,
            coarsest_kernel: kernel,
            sparse,
            stencil: Vec::new(),
            kernel: finest_kernel,
            floating,
            poisson: None,
        })
    }

    /// Adds the matrix-free levels, the last of which lives on `grid`.
    pub(super) fn with_stencils(self, stencil: Vec<StencilLevel<S>>, grid: &dyn Grid) -> Self {
        Self { stencil, kernel: self.floating.constants(grid), ..self }
    }

    pub(crate) fn levels(&self) -> usize {
        1 + self.sparse.len() + self.stencil.len()
    }

    /// An estimate of the condition number of the finest level, scaled by its diagonal.
    pub(super) fn condition(&self) -> Result<f64> {
        let diagonal = Diagonal(self.coarsest.diagonal());
        let coarsest =
            krylov::on_quotient(&diagonal, &self.direct, &self.coarsest_kernel, 4)?.largest;
        Ok(coarsest.max(1.0) * 4f64.powi(self.levels() as i32 - 1))
    }
}

/// Stiffens the diagonal of a singular matrix. With one doubled entry on each vector of a known
/// `kernel`, the result solves every consistent system exactly. With any other kernel it is shifted throughout.
fn regular<S: Scalar>(matrix: &Csr<S>, kernel: &Constants, is_singular: bool) -> Csr<S> {
    let diagonal = matrix.diagonal();
    let (pins, largest) = (kernel.pins(&diagonal), vector::largest(&diagonal));
    matrix.with_diagonal(|i, d| match pins.binary_search(&i) {
        Ok(_) => d + d,
        _ if is_singular && d.is_zero() => S::from_real(largest),
        _ if is_singular => d.scaled(1.0 + SHIFT),
        _ => d,
    })
}
