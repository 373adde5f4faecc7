//! The choices that all problems share.

use std::fmt;

use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::Ordering;
use crate::krylov::{Krylov, Method};
use crate::mesh::Mesh;
use crate::multigrid::{Cycle, Sweep};

/// How the operator is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Matrix-free, with no fine mesh. It needs uniform refinement and a polynomial smoother.
    Stencil,
    /// Assembled sparse matrices, for anything.
    Sparse,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Stencil => "stencil",
            Self::Sparse => "sparse",
        })
    }
}

/// The arithmetic inside the cycle. The solution and its residual are always double.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// `f32`, for real problems on the stencil back end. A solve that stalls continues in double.
    Single,
    /// `f64` or `Complex64`.
    Double,
}

/// A smoother. With edge elements the pointwise ones also smooth the gradients of the nodal
/// functions, which makes them Hiptmair's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relaxation {
    /// Chebyshev-accelerated Jacobi; its degree is the number of smoothing steps.
    Chebyshev,
    /// Damped Jacobi, scaled by the ℓ¹ norms of the rows.
    Jacobi,
    /// Gauss-Seidel, which is sequential and needs the sparse back end.
    GaussSeidel(Sweep),
    /// Gauss-Seidel on the components of a node together, or on the edges at a vertex as by Arnold,
    /// Falk and Winther. It needs the sparse back end.
    Blocks(Sweep),
    /// Damped steps with no scaling, for comparison; real problems on the sparse back end.
    Richardson,
    /// Steps preconditioned by a Poisson V(1,1) cycle, after Brenner, Gu and Sung; for the
    /// biharmonic problem.
    Poisson,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) refine: usize,
    /// Whether local refinement follows.
    pub(crate) is_adaptive: bool,
    pub(crate) order: Option<usize>,
    pub(crate) backend: Option<Backend>,
    pub(crate) precision: Option<Precision>,
    /// Whether the user has named a cycle, a smoother or its steps, which a solver then keeps.
    pub(crate) has_chosen_cycle: bool,
    pub(crate) cycle: Option<Cycle>,
    pub(crate) smoother: Option<Relaxation>,
    pub(crate) smoothing_steps: Option<usize>,
    pub(crate) method: Option<Method>,
    pub(crate) stopping: Krylov,
    pub(crate) ordering: Ordering<'static>,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<()> {
        const MOST_STEPS: usize = 1000;
        self.stopping.validate()?;
        if let Some(order) = self.order.filter(|order| !(1..=2).contains(order)) {
            return Err(Error::setting("order", format!("must be 1 or 2, not {order}")));
        }
        if let Some(steps) = self.smoothing_steps.filter(|steps| !(1..=MOST_STEPS).contains(steps))
        {
            return Err(Error::setting(
                "smoothing_steps",
                format!("must be 1 to {MOST_STEPS}, not {steps}"),
            ));
        }
        if matches!(self.method, Some(Method::Cg | Method::Cocg | Method::Minres))
            && !self.is_symmetric()
        {
            return Err(Error::setting(
                "cycle",
                "this method needs a symmetric cycle: V, W or BPX",
            ));
        }
        let is_one_way = matches!(
            self.smoother,
            Some(Relaxation::GaussSeidel(sweep) | Relaxation::Blocks(sweep)) if sweep != Sweep::Symmetric
        );
        if self.cycle == Some(Cycle::Bpx) && (is_one_way || self.method == Some(Method::Stationary))
        {
            return Err(Error::setting("cycle", "BPX needs CG and a symmetric smoother"));
        }
        Ok(())
    }

    pub(crate) fn refuse_one_pass(&self, what: &str) -> Result<()> {
        Error::require("method", self.method != Some(Method::OnePass), || {
            format!("one pass is not accurate for {what}")
        })
    }

    pub(crate) fn lagrange(&self, mesh: &Mesh) -> Basis {
        Basis::lagrange(mesh.dim(), self.order.unwrap_or(1))
    }

    fn is_symmetric(&self) -> bool {
        self.cycle.is_none_or(Cycle::is_symmetric)
    }

    /// The chosen method; else the conjugate gradients that suit the scalar, if the cycle allows.
    pub(crate) fn krylov(&self, is_complex: bool) -> Krylov {
        let method = self.method.unwrap_or(match (self.is_symmetric(), is_complex) {
            (true, false) => Method::Cg,
            (true, true) => Method::Cocg,
            (false, _) => Method::Stationary,
        });
        Krylov { method, ..self.stopping }
    }
}
