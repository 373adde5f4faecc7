//! The operators and transfers of all levels: from meshes while there are any, and below them from
//! aggregation, until a direct solve is cheap.

use std::sync::Arc;

use nalgebra::Vector3;

use super::auxiliary::Auxiliary;
use crate::discrete::Bottom;
use crate::element::{Basis, Family};
use crate::error::Result;
use crate::fem::{self, Constraints, Grid, Space};
use crate::krylov;
use crate::linalg::{
    Arena, Constants, Csr, Diagonal, Direct, Gathering, Operator, SHIFT, Structure, Ties, vector,
};
use crate::multigrid::{Blocks, NearKernel, coarsen, interpolation};
use crate::nullspace::{Floating, Motion};
use crate::scalar::Scalar;
use crate::stencil::{Stencil, Transfer};

/// Aggregation ends at this many rows.
const FEW: usize = 600;

pub(crate) type Assemble<'a, S> = dyn Fn(&Space) -> Result<Csr<S>> + 'a;

/// Where the matrices of the meshes under the finest come from.
#[derive(Clone, Copy)]
pub(crate) enum Coarser<'a, S> {
    Assembled(&'a Assemble<'a, S>),
    Galerkin,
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
    pub(crate) direct: Direct,
    pub(crate) coarsest_kernel: Constants,
    pub(crate) bottom: Bottom,
    pub(crate) sparse: Vec<SparseLevel<S>>,
    pub(crate) stencil: Vec<StencilLevel<S>>,
    /// On several ranks: how the sparse levels, which only rank 0 has, are reached.
    pub(crate) gathering: Option<Arc<Gathering>>,
    /// For edge elements: the transfers from the last, hybrid, level to the edges, and back.
    pub(crate) top: Option<[Arc<dyn Operator<S>>; 2]>,
    /// The kernel of the finest level.
    pub(crate) kernel: Constants,
    /// The space of the last sparse level, and the pieces of its mesh that float.
    pub(crate) stored: Option<(Arc<Space>, Floating)>,
    /// The Laplacian on the same spaces, for a smoother that needs it.
    pub(crate) poisson: Option<Box<Self>>,
}

/// A hierarchy on its way down: the levels so far, finest first, and the matrix under them.
struct Descent<'a, S> {
    levels: Vec<SparseLevel<S>>,
    matrix: Arc<Csr<S>>,
    kernel: Constants,
    coarser: Coarser<'a, S>,
    bottom: Bottom,
}

impl<S: Scalar> Descent<'_, S> {
    /// Whether the current matrix is beyond a direct solve.
    fn is_too_large(&self) -> bool {
        self.matrix.rows() > self.bottom.direct_rows.unwrap_or(FEW)
    }

    /// Makes the current matrix that of `level`, and goes on to the one below.
    fn push(&mut self, level: SparseLevel<S>) -> Result<()> {
        let is_singular = self.bottom.is_singular || !self.kernel.is_empty();
        let [up, down] = &level.transfers;
        let coarse = match (&level.below, self.coarser) {
            (Below::Mesh(space), Coarser::Assembled(assemble)) => assemble(space)?,
            (Below::Auxiliary(auxiliary), _) => auxiliary.matrix(&self.matrix),
            // An aggregate can swallow a floating piece, whose diagonal would then be rounding noise.
            (Below::Aggregates, _) if is_singular => self
                .matrix
                .with_diagonal(|_, d| d.scaled(1.0 + SHIFT * SHIFT.sqrt()))
                .between(down, up),
            (Below::Mesh(space), Coarser::Galerkin) => {
                let coarse = self.matrix.between(down, up);
                space.ties().map(|ties| ties.constrain(&coarse)).unwrap_or(coarse)
            }
            _ => self.matrix.between(down, up),
        };
        let matrix = std::mem::replace(&mut self.matrix, coarse.into());
        if !matches!(level.below, Below::Mesh(_)) {
            self.bottom.is_singular = is_singular;
        }
        self.levels.push(SparseLevel { matrix, kernel: self.kernel.clone(), ..level });
        Ok(())
    }

    fn add(
        &mut self,
        up: Csr<S>,
        element: Basis,
        below: Below,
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
            let classical = self.bottom.is_classical.then(|| interpolation(&self.matrix)).flatten();
            let classical = classical.map(|up| {
                let near = NearKernel::constants(up.columns(), 1);
                (up, near)
            });
            let Some((up, coarse)) = classical.or_else(|| coarsen(&self.matrix, &near)) else {
                break;
            };
            let nodes = std::mem::replace(&mut near, coarse).nodes;
            self.add(up.into_scalar(), element, Below::Aggregates, move || nodes.clone())?;
            self.kernel = Constants::default();
        }
        Ok(())
    }

    fn aggregate_under(&mut self, space: &Arc<Space>) -> Result<()> {
        if !space.element.has_edges() {
            return self.aggregate(near_kernel(space), space.element);
        }
        let (auxiliary, own) = (Arc::new(Auxiliary::new(space)), space.clone());
        self.add(
            auxiliary.prolongation().into_scalar(),
            space.element,
            Below::Auxiliary(auxiliary),
            move || own.blocks(),
        )?;
        self.aggregate(NearKernel::constants(self.matrix.rows(), 1), space.element)
    }

    #[inline(never)]
    fn finish(
        mut self,
        bottom: Bottom,
        kernel: Constants,
        stored: Option<(Arc<Space>, Floating)>,
    ) -> Result<Hierarchy<S>> {
        self.levels.reverse();
        let regular = regular(&self.matrix, &self.kernel, self.bottom);
        let mut direct = Direct::of(&regular, bottom.structure)?;
        if bottom.drops_kernel {
            let mut added = regular.diagonal();
            vector::update(&mut added, &self.matrix.diagonal(), |shifted, own| shifted - own);
            direct = direct.dropping_kernel(&added);
        }
        Ok(Hierarchy {
            direct,
            coarsest: self.matrix,
            coarsest_kernel: self.kernel,
            bottom,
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
        matrix: Arc<Csr<S>>,
        coarser: Coarser<S>,
        constraints: &Constraints,
        bottom: Bottom,
    ) -> Result<Self> {
        let last = &spaces[spaces.len() - 1];
        let floating = Floating::find(last, &matrix, constraints);

        let kernel = floating.constants(&**last);
        let mut descent =
            Descent { levels: Vec::new(), matrix, kernel: kernel.clone(), coarser, bottom };
        for pair in spaces.windows(2).rev() {
            let (coarse, fine) = (&pair[0], pair[1].clone());
            descent.add(
                Ties::around([fine.ties(), coarse.ties()], fem::prolongation(coarse, &fine)),
                fine.element,
                Below::Mesh(coarse.clone()),
                move || fine.blocks(),
            )?;
            if !kernel.is_empty() {
                descent.kernel =
                    Floating::find(coarse, &descent.matrix, constraints).constants(&**coarse);
            }
        }
        if descent.is_too_large() {
            descent.aggregate_under(&spaces[0])?;
        }
        descent.finish(bottom, kernel, Some((last.clone(), floating)))
    }

    /// What the ranks other than 0 have of the sparse levels.
    pub(crate) fn empty(bottom: Bottom) -> Result<Self> {
        let matrix = Csr::from_rows(0, 0, |_, _| ()).into();
        Self::algebraic(matrix, NearKernel::constants(0, 1), Constants::default(), bottom)
    }

    /// Levels from a matrix alone.
    pub(crate) fn algebraic(
        matrix: Arc<Csr<S>>,
        near: NearKernel,
        kernel: Constants,
        bottom: Bottom,
    ) -> Result<Self> {
        let mut descent = Descent {
            levels: Vec::new(),
            matrix,
            kernel: kernel.clone(),
            coarser: Coarser::Galerkin,
            bottom,
        };
        if descent.is_too_large() {
            let element = Basis { family: Family::Nodal(near.vectors), ..Basis::lagrange(3, 1) };
            descent.aggregate(near, element)?;
        }
        descent.finish(bottom, kernel, None)
    }

    /// Whether the coarsest matrix has a kernel that its factorisation missed: whether a few steps
    /// of inverse iteration, beside the diagonal, grow by about 1/ε.
    pub(crate) fn has_hidden_kernel(&self) -> Result<bool> {
        const GROWTH: f64 = 1e13;
        let diagonal = self.coarsest.pivots();
        let (mut x, mut load) = (vec![S::zero(); diagonal.len()], vec![S::zero(); diagonal.len()]);
        let mut arena = Arena::new(Operator::<S>::workspace(&self.direct))?;
        vector::noise(&mut x);
        for _ in 0..3 {
            let size = vector::norm(&x).max(f64::MIN_POSITIVE);
            vector::update(&mut load, &x, |_, x| x.scaled(size.recip()));
            vector::update(&mut load, &diagonal, |x, d| x * d);
            self.direct.apply(&load, &mut x, arena.workspace());
        }
        Ok(!(0.0..GROWTH).contains(&vector::norm(&x)))
    }

    /// Whether the direct solve leaves next to no residual. A symmetric factorisation pivots only in part.
    pub(crate) fn solves_coarsest(&self) -> Result<bool> {
        let roots: Vec<_> = self
            .coarsest
            .pivots()
            .iter()
            .map(|d| d.modulus().sqrt().max(f64::MIN_POSITIVE).recip())
            .collect();
        let mut x = vec![S::zero(); roots.len()];
        vector::noise(&mut x);
        vector::update(&mut x, &roots, |x, root| x.scaled(root));
        let mut load = self.coarsest.times(&x);
        self.direct.apply(
            &load,
            &mut x,
            Arena::new(Operator::<S>::workspace(&self.direct))?.workspace(),
        );
        let mut left = self.coarsest.times(&x);
        vector::update(&mut left, &load, |left, load| left - load);
        let [left, load] = [&mut left, &mut load].map(|r| {
            vector::update(r, &roots, |r, root| r.scaled(root));
            vector::norm(r)
        });
        Ok(left <= 1e-3 * load)
    }

    /// Whether it serves edge elements, through a hybrid level or on the edges themselves.
    pub(crate) fn has_edges(&self) -> bool {
        let is_hybrid = self.top.is_some() && !self.has_no_mesh();
        is_hybrid || self.stored.as_ref().is_some_and(|(space, _)| space.element.has_edges())
    }

    /// Whether all levels come from a matrix alone.
    pub(crate) fn has_no_mesh(&self) -> bool {
        self.stored.is_none() && self.gathering.is_none()
    }

    /// The same spaces, transfers and kernel under a new last sparse matrix, with no stencil levels.
    #[inline(never)]
    pub(crate) fn refreshed(&self, matrix: Arc<Csr<S>>, coarser: Coarser<S>) -> Result<Self> {
        let mut descent = Descent {
            levels: Vec::new(),
            matrix,
            kernel: Constants::default(),
            coarser,
            bottom: self.bottom,
        };
        for level in self.sparse.iter().rev() {
            descent.kernel = level.kernel.clone();
            descent.push(level.clone())?;
        }
        descent.kernel = self.coarsest_kernel.clone();
        Ok(Self {
            top: self.top.clone(),
            ..descent.finish(self.bottom, self.kernel.clone(), self.stored.clone())?
        })
    }

    /// Adds the matrix-free levels, the last of which lives on `grid`.
    pub(crate) fn with_stencils(self, stencil: Vec<StencilLevel<S>>, grid: &dyn Grid) -> Self {
        let kernel = Floating::shared_constants(self.stored.as_ref().map(|stored| &stored.1), grid);
        Self { stencil, kernel, ..self }
    }

    pub(crate) fn levels(&self) -> usize {
        1 + self.sparse.len() + self.stencil.len()
    }

    /// The levels that belong to no mesh.
    pub(crate) fn algebraic_levels(&self) -> usize {
        self.sparse.iter().filter(|level| !matches!(level.below, Below::Mesh(_))).count()
    }

    /// The sparse matrices, finest first.
    pub(crate) fn matrices(&self) -> impl Iterator<Item = &Arc<Csr<S>>> {
        self.sparse.iter().rev().map(|level| &level.matrix).chain([&self.coarsest])
    }

    /// An estimate of the condition number of the finest level, scaled by its diagonal.
    pub(crate) fn condition(&self) -> Result<f64> {
        let diagonal = Diagonal(self.coarsest.diagonal());
        let coarsest =
            krylov::on_quotient(&diagonal, &self.direct, &self.coarsest_kernel, 4)?.largest;
        Ok(coarsest.max(1.0)
            * 4f64.powi(self.levels() as i32 - 1)
            * 3f64.powi(if self.bottom.is_classical { 0 } else { self.algebraic_levels() as i32 }))
    }
}

/// Stiffens the diagonal of a singular matrix. With one doubled entry on each vector of a known
/// `kernel`, the result solves every consistent system exactly. With any other kernel it is shifted throughout.
fn regular<S: Scalar>(matrix: &Csr<S>, kernel: &Constants, bottom: Bottom) -> Csr<S> {
    let (diagonal, is_singular) = (matrix.pivots(), bottom.is_singular);
    let (pins, largest) = (kernel.pins(&diagonal), vector::largest(&diagonal));
    matrix.with_diagonal(|i, d| match pins.binary_search(&i) {
        Ok(_) => d + diagonal[i],
        _ if is_singular && diagonal[i].is_zero() => S::from_real(largest),
        // A constraint gives a little, so that no order of elimination meets a zero.
        _ if d.is_zero() && (is_singular || bottom.structure == Structure::Symmetric) => {
            diagonal[i].scaled(SHIFT)
        }
        _ if is_singular => d.scaled(1.0 + SHIFT),
        _ => d,
    })
}
