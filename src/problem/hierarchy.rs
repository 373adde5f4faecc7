//! The operators and transfers of all levels: from meshes while there are any, and below them from
//! aggregation, until a direct solve is cheap.

use std::sync::Arc;

use nalgebra::Vector3;

use super::auxiliary::Auxiliary;
use super::floating::Floating;
use super::rigid::Motion;
use crate::element::{Basis, Family};
use crate::error::{Error, Result};
use crate::fem::{self, Grid, Ranks, Space};
use crate::krylov;
use crate::linalg::{
    Constants, Csr, Diagonal, Direct, Gathering, Operator, SHIFT, Structure, memory, vector,
};
use crate::mesh::{Counts, Mesh};
use crate::multigrid::{Blocks, NearKernel, coarsen};
use crate::scalar::Scalar;
use crate::stencil::{Stencil, Transfer};

/// Aggregation ends at this many rows.
const FEW: usize = 600;

pub(crate) type Assemble<'a, S> = dyn Fn(&Space) -> Result<Csr<S>> + 'a;

/// Where the matrices of the meshes under the finest come from.
#[derive(Clone, Copy)]
pub(crate) enum Matrices<'a, S> {
    Assembled(&'a Assemble<'a, S>),
    Galerkin,
}

/// How the coarsest mesh, or a host's matrix, is to be solved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Coarsest {
    pub(crate) structure: Structure,
    /// Whether there is a kernel other than the constants of a scalar.
    pub(crate) is_singular: bool,
    /// The most rows for a direct solve.
    pub(crate) direct_rows: usize,
}

/// What lies under a level.
#[derive(Clone)]
enum Below {
    Mesh(Arc<Space>),
    Auxiliary(Arc<Auxiliary>),
    Aggregates,
}

#[derive(Clone)]
pub(crate) struct SparseLevel<S> {
    pub(crate) matrix: Arc<Csr<S>>,
    /// The prolongation from the level below, and the restriction to it.
    pub(crate) transfers: [Arc<Csr<S>>; 2],
    pub(crate) kernel: Constants,
    /// The element that it stems from.
    pub(crate) element: Basis,
    /// Finds the rows that a block smoother takes together.
    pub(crate) blocks: Arc<dyn Fn() -> Blocks + Send + Sync>,
    below: Below,
}

#[derive(Clone)]
pub(crate) struct StencilLevel<S> {
    pub(crate) operator: Arc<Stencil<S>>,
    pub(crate) transfers: [Transfer; 2],
}

/// From the coarsest level up: sparse levels, and then matrix-free ones.
#[derive(Clone)]
pub(crate) struct Hierarchy<S> {
    pub(crate) coarsest: Arc<Csr<S>>,
    /// Its inverse, on the quotient if it is singular.
    pub(super) direct: Direct,
    pub(super) coarsest_kernel: Constants,
    pub(super) policy: Coarsest,
    pub(crate) sparse: Vec<SparseLevel<S>>,
    pub(crate) stencil: Vec<StencilLevel<S>>,
    /// On several ranks: how the sparse levels, which only rank 0 has, are reached.
    pub(super) gathering: Option<Arc<Gathering>>,
    /// For edge elements: the transfers from the last, hybrid, level to the edges, and back.
    pub(super) top: Option<[Arc<dyn Operator<S>>; 2]>,
    /// The kernel of the finest level.
    pub(crate) kernel: Constants,
    /// The space of the last sparse level, and the pieces of its mesh that float.
    pub(super) stored: Option<(Arc<Space>, Floating)>,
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
    (refine, span): (usize, usize),
    bytes_per_node: f64,
) -> Result<()> {
    let nodes = Counts::of(mesh).refined(refine.saturating_add(span - 1)).vertices();
    let nodes = nodes / mesh.network.as_ref().map_or(1, |network| network.size()) as f64;
    memory::require(
        &format!("refining {refine} times, to {nodes:.2e} unknowns,"),
        nodes * bytes_per_node,
    )?;
    Error::require("refine", nodes <= 4e9, || {
        format!("{nodes:.2e} unknowns are too many for 32-bit indices")
    })
}

/// A hierarchy on its way down: the levels so far, finest first, and the matrix under them.
struct Descent<'a, S> {
    levels: Vec<SparseLevel<S>>,
    matrix: Arc<Csr<S>>,
    kernel: Constants,
    coarser: Matrices<'a, S>,
    policy: Coarsest,
}

impl<S: Scalar> Descent<'_, S> {
    /// Makes the current matrix that of `level`, and goes on to the one below.
    fn push(&mut self, level: SparseLevel<S>) -> Result<()> {
        let is_singular = self.policy.is_singular || !self.kernel.is_empty();
        let [up, down] = &level.transfers;
        let coarse = match (&level.below, self.coarser) {
            (Below::Mesh(space), Matrices::Assembled(assemble)) => assemble(space)?,
            (Below::Auxiliary(auxiliary), _) => auxiliary.matrix(&self.matrix),
            // An aggregate can swallow a floating piece, whose diagonal would then be rounding noise.
            (Below::Aggregates, _) if is_singular => self
                .matrix
                .with_diagonal(|_, d| d.scaled(1.0 + SHIFT * SHIFT.sqrt()))
                .between(down, up),
            _ => self.matrix.between(down, up),
        };
        let matrix = std::mem::replace(&mut self.matrix, coarse.into());
        if !matches!(level.below, Below::Mesh(_)) {
            self.policy.is_singular = is_singular;
        }
        self.levels.push(SparseLevel { matrix, kernel: self.kernel.clone(), ..level });
        Ok(())
    }

    fn add(
        &mut self,
        up: Csr<S>,
        (element, below): (Basis, Below),
        blocks: impl Fn() -> Blocks + Send + Sync + 'static,
    ) -> Result<()> {
        let (down, matrix, kernel) = (up.transpose(), self.matrix.clone(), Constants::default());
        self.push(SparseLevel {
            matrix,
            transfers: [up, down].map(Arc::new),
            kernel,
            element,
            blocks: Arc::new(blocks),
            below,
        })
    }

    #[inline(never)]
    fn aggregate(&mut self, mut near: NearKernel, element: Basis) -> Result<()> {
        while self.matrix.rows() > FEW {
            let Some((up, coarse)) = coarsen(&self.matrix, &near) else { break };
            let nodes = std::mem::replace(&mut near, coarse).nodes;
            self.add(up.into_scalar(), (element, Below::Aggregates), move || nodes.clone())?;
            self.kernel = Constants::default();
        }
        Ok(())
    }

    fn aggregate_under(&mut self, space: &Arc<Space>) -> Result<()> {
        if space.element.family != Family::Hybrid {
            return self.aggregate(near_kernel(space), space.element);
        }
        let (auxiliary, own) = (Arc::new(Auxiliary::new(space)), space.clone());
        self.add(
            auxiliary.prolongation().into_scalar(),
            (space.element, Below::Auxiliary(auxiliary)),
            move || own.blocks(),
        )?;
        self.aggregate(NearKernel::constants(self.matrix.rows(), 1), space.element)
    }

    #[inline(never)]
    fn finish(
        mut self,
        policy: Coarsest,
        kernel: Constants,
        stored: Option<(Arc<Space>, Floating)>,
    ) -> Result<Hierarchy<S>> {
        self.levels.reverse();
        Ok(Hierarchy {
            direct: Direct::of(
                &regular(&self.matrix, &self.kernel, self.policy.is_singular),
                policy.structure,
            )?,
            coarsest: self.matrix,
            coarsest_kernel: self.kernel,
            policy,
            sparse: self.levels,
            stencil: Vec::new(),
            gathering: None,
            top: None,
            kernel,
            stored,
            poisson: None,
        })
    }
}

/// The constants, or the rigid motions, of a nodal space.
fn near_kernel(space: &Space) -> NearKernel {
    let motions: Vec<_> = Motion::all(space.element.dim, space.element.components()).collect();
    let centre = Vector3::from(space.points[0]);
    let values = (0..space.unknowns)
        .flat_map(|dof| motions.iter().map(move |motion| motion.at(space, dof, &centre)));
    NearKernel { nodes: space.blocks(), vectors: motions.len(), values: values.collect() }
}

impl<S: Scalar> Hierarchy<S> {
    /// Levels on `spaces`, coarsest first. The last one has this `matrix`.
    pub(crate) fn sparse(
        spaces: &[Arc<Space>],
        (matrix, coarser): (Arc<Csr<S>>, Matrices<S>),
        ranks: &Ranks,
        policy: Coarsest,
    ) -> Result<Self> {
        let last = &spaces[spaces.len() - 1];
        let floating = Floating::find(last, &matrix, ranks);
        let kernel = floating.constants(&**last);
        let mut descent =
            Descent { levels: Vec::new(), matrix, kernel: kernel.clone(), coarser, policy };
        for pair in spaces.windows(2).rev() {
            let (coarse, fine) = (&pair[0], pair[1].clone());
            descent.add(
                fem::prolongation(coarse, &fine),
                (fine.element, Below::Mesh(coarse.clone())),
                move || fine.blocks(),
            )?;
            if !kernel.is_empty() {
                descent.kernel =
                    Floating::find(coarse, &descent.matrix, ranks).constants(&**coarse);
            }
        }
        if descent.matrix.rows() > policy.direct_rows {
            descent.aggregate_under(&spaces[0])?;
        }
        descent.finish(policy, kernel, Some((last.clone(), floating)))
    }

    /// What the ranks other than 0 have of the sparse levels.
    pub(super) fn empty(policy: Coarsest) -> Result<Self> {
        let matrix = Csr::from_rows(0, 0, |_, _| ()).into();
        Self::algebraic(matrix, NearKernel::constants(0, 1), Constants::default(), policy)
    }

    /// Levels from a matrix alone.
    pub(super) fn algebraic(
        matrix: Arc<Csr<S>>,
        near: NearKernel,
        kernel: Constants,
        policy: Coarsest,
    ) -> Result<Self> {
        let mut descent = Descent {
            levels: Vec::new(),
            matrix,
            kernel: kernel.clone(),
            coarser: Matrices::Galerkin,
            policy,
        };
        if descent.matrix.rows() > policy.direct_rows {
            let element = Basis { family: Family::Nodal(near.vectors), ..Basis::lagrange(3, 1) };
            descent.aggregate(near, element)?;
        }
        descent.finish(policy, kernel, None)
    }

    /// The same spaces, transfers and kernel under a new last sparse matrix, with no stencil levels.
    #[inline(never)]
    pub(super) fn refreshed(&self, matrix: Arc<Csr<S>>, coarser: Matrices<S>) -> Result<Self> {
        let mut descent = Descent {
            levels: Vec::new(),
            matrix,
            kernel: Constants::default(),
            coarser,
            policy: self.policy,
        };
        for level in self.sparse.iter().rev() {
            descent.kernel = level.kernel.clone();
            descent.push(level.clone())?;
        }
        descent.kernel = self.coarsest_kernel.clone();
        Ok(Self {
            top: self.top.clone(),
            ..descent.finish(self.policy, self.kernel.clone(), self.stored.clone())?
        })
    }

    /// Adds the matrix-free levels, the last of which lives on `grid`.
    pub(super) fn with_stencils(self, stencil: Vec<StencilLevel<S>>, grid: &dyn Grid) -> Self {
        let kernel =
            self.stored.as_ref().map(|stored| stored.1.constants(grid)).unwrap_or_default();
        Self { stencil, kernel, ..self }
    }

    pub(crate) fn levels(&self) -> usize {
        1 + self.sparse.len() + self.stencil.len()
    }

    /// The levels that belong to no mesh.
    pub(super) fn algebraic_levels(&self) -> usize {
        self.sparse.iter().filter(|level| !matches!(level.below, Below::Mesh(_))).count()
    }

    /// The sparse matrices, finest first.
    pub(super) fn matrices(&self) -> impl Iterator<Item = &Arc<Csr<S>>> {
        self.sparse.iter().rev().map(|level| &level.matrix).chain([&self.coarsest])
    }

    /// An estimate of the condition number of the finest level, scaled by its diagonal.
    pub(super) fn condition(&self) -> Result<f64> {
        let diagonal = Diagonal(self.coarsest.diagonal());
        let coarsest =
            krylov::on_quotient(&diagonal, &self.direct, &self.coarsest_kernel, 4)?.largest;
        Ok(coarsest.max(1.0)
            * 4f64.powi(self.levels() as i32 - 1)
            * 3f64.powi(self.algebraic_levels() as i32))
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
