//! Saddle point systems, (3.12) of Hoppe, Xu and Chen, for anyone's blocks:
//!
//! ```text
//! [ A    B ] [u]   [b₁]
//! [ B*  −C ] [w] = [b₂]
//! ```
//!
//! A vector holds u and then w. Give the system and its [`preconditioner`](SaddlePoint::preconditioner)
//! to GMRES or BiCGStab, or use [`SchurCg`].

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::krylov::{Krylov, Scrutiny};
use crate::linalg::{Operator, Workspace, residual, vector};
use crate::report::{Failure, Report};
use crate::scalar::Scalar;

type Block<S> = Arc<dyn Operator<S>>;

/// The whole system, as an operator.
#[derive(Clone)]
pub struct SaddlePoint<S> {
    a: Block<S>,
    b: Block<S>,
    adjoint: Block<S>,
    c: Block<S>,
}

/// The shape of a block preconditioner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Splitting {
    /// diag(Ã, C̃), which is definite, and so also serves MINRES.
    Diagonal,
    /// [Ã B; 0 −C̃]
    #[default]
    Triangular,
}

impl<S: Scalar> SaddlePoint<S> {
    /// `adjoint` is B*, or Bᵀ in a complex symmetric system.
    pub fn new(a: Block<S>, b: Block<S>, adjoint: Block<S>, c: Block<S>) -> Result<Self> {
        let (n, m) = (a.rows(), c.rows());
        for (name, block, shape) in
            [("A", &a, [n, n]), ("B", &b, [n, m]), ("B*", &adjoint, [m, n]), ("C", &c, [m, m])]
        {
            Error::check_length(name, block.rows(), shape[0])?;
            Error::check_length(name, block.columns(), shape[1])?;
        }
        Ok(Self { a, b, adjoint, c })
    }

    /// The block preconditioner with these approximate inverses of A and of C, such as cycles.
    pub fn preconditioner(&self, inverses: [Block<S>; 2], shape: Splitting) -> Result<Block<S>> {
        self.check(&inverses)?;
        Ok(blockwise(inverses, self.b.clone(), shape))
    }

    fn check(&self, [a, c]: &[Block<S>; 2]) -> Result<()> {
        Error::check_length("the inverse of A", a.rows(), self.a.rows())?;
        Error::check_length("the inverse of C", c.rows(), self.c.rows())
    }
}

/// y ← y + sign · A x
fn add<S: Scalar>(a: &Block<S>, sign: f64, x: &[S], y: &mut [S], work: &mut Workspace) {
    let add =
        |_, product: &[S], y: &mut [S]| vector::update_piece(y, product, |y, p| y + p.scaled(sign));
    a.apply_fused(x, y, &add, work);
}

impl<S: Scalar> Operator<S> for SaddlePoint<S> {
    fn rows(&self) -> usize {
        self.a.rows() + self.c.rows()
    }

    fn workspace(&self) -> usize {
        [&self.a, &self.b, &self.adjoint, &self.c]
            .map(|block| block.fused_workspace())
            .into_iter()
            .fold(0, usize::max)
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        let ((u, w), (first, second)) = (x.split_at(self.a.rows()), y.split_at_mut(self.a.rows()));
        self.a.apply(u, first, work);
        add(&self.b, 1.0, w, first, work);
        self.adjoint.apply(u, second, work);
        add(&self.c, -1.0, w, second, work);
    }
}

/// The block preconditioner of a system of which only B is at hand.
pub(crate) fn blockwise<S: Scalar>(
    inverses: [Block<S>; 2],
    b: Block<S>,
    shape: Splitting,
) -> Block<S> {
    Arc::new(Blockwise { inverses, b, shape })
}

struct Blockwise<S> {
    inverses: [Block<S>; 2],
    b: Block<S>,
    shape: Splitting,
}

impl<S: Scalar> Operator<S> for Blockwise<S> {
    fn rows(&self) -> usize {
        self.b.rows() + self.b.columns()
    }

    fn workspace(&self) -> usize {
        let inner = self.inverses.iter().map(|inverse| inverse.workspace());
        Workspace::bytes_for::<S>(self.b.rows()) + inner.fold(self.b.fused_workspace(), usize::max)
    }

    fn apply(&self, r: &[S], z: &mut [S], work: &mut Workspace) {
        let ((first, second), (u, w)) = (r.split_at(self.b.rows()), z.split_at_mut(self.b.rows()));
        self.inverses[1].apply(second, w, work);
        if self.shape == Splitting::Diagonal {
            return self.inverses[0].apply(first, u, work);
        }
        vector::map(w, |w| -w);
        let (rest, work) = work.take(first.len());
        residual(&*self.b, (first, w), rest, work);
        self.inverses[0].apply(rest, u, work);
    }
}

/// A Krylov method on the Schur complement A + B C⁻¹B*, equation (3.9). C must be definite.
pub struct SchurCg<S> {
    complement: Complement<S>,
    preconditioner: Block<S>,
    outer: Krylov,
}

struct Complement<S> {
    system: SaddlePoint<S>,
    preconditioner: Block<S>,
    inner: Krylov,
}

impl<S: Scalar> Complement<S> {
    /// A failure here shows in the residual of the whole system.
    fn invert(&self, b: &[S], w: &mut [S], work: &mut Workspace) {
        vector::clear(w);
        let _ = self.inner.solve(&*self.system.c, &*self.preconditioner, b, w, work);
    }
}

impl<S: Scalar> Operator<S> for Complement<S> {
    fn rows(&self) -> usize {
        self.system.a.rows()
    }

    fn workspace(&self) -> usize {
        let inner = self.inner.workspace(&*self.system.c, &*self.preconditioner);
        2 * Workspace::bytes_for::<S>(self.system.c.rows()) + inner.max(self.system.workspace())
    }

    fn apply(&self, u: &[S], y: &mut [S], work: &mut Workspace) {
        let ([load, w], work) = work.take_each(self.system.c.rows());
        self.system.adjoint.apply(u, load, work);
        self.invert(load, w, work);
        self.system.a.apply(u, y, work);
        add(&self.system.b, 1.0, w, y, work);
    }
}

impl<S: Scalar> SchurCg<S> {
    /// `krylov` is CG, or COCG for a complex symmetric system. The approximate inverse of A
    /// preconditions it, and that of C the inner solves, which go a thousand times further.
    pub fn new(system: SaddlePoint<S>, inverses: [Block<S>; 2], krylov: Krylov) -> Result<Self> {
        system.check(&inverses)?;
        krylov.validate()?;
        let ([preconditioner, of_c], inner) = (
            inverses,
            krylov.tolerance((1e-3 * krylov.tolerance).max(1e-14)).scrutiny(Scrutiny::Residual),
        );
        Ok(Self {
            complement: Complement { system, preconditioner: of_c, inner },
            preconditioner,
            outer: krylov,
        })
    }

    /// The bytes of workspace that a solve takes.
    pub fn workspace(&self) -> usize {
        let (system, bytes) = (&self.complement.system, Workspace::bytes_for::<S>);
        let solving = self.outer.workspace(&self.complement, &*self.preconditioner);
        bytes(system.rows()) + solving.max(system.fused_workspace())
    }

    /// Solves from the guess in `x`, without allocating. The report's residual is the whole system's.
    pub fn solve(&self, b: &[S], x: &mut [S], work: &mut Workspace) -> Result<Report> {
        let (complement, system) = (&self.complement, &self.complement.system);
        Error::check_length("right-hand side", b.len(), system.rows())?;
        Error::check_length("solution", x.len(), system.rows())?;
        work.require(self.workspace())?;
        let (spare, work) = work.take(b.len());
        let (size, n) = (vector::norm(b), system.a.rows());
        let ((first, second), (u, w), (reduced, load)) =
            (b.split_at(n), x.split_at_mut(n), spare.split_at_mut(n));
        complement.invert(second, w, work);
        vector::copy(reduced, first);
        add(&system.b, 1.0, w, reduced, work);
        let tolerance = self.outer.tolerance * (size / vector::norm(reduced)).min(1.0) * 0.9;
        let report = self.outer.tolerance(tolerance).solve(
            complement,
            &*self.preconditioner,
            reduced,
            u,
            work,
        )?;
        vector::update(load, second, |_, b| -b);
        add(&system.adjoint, 1.0, u, load, work);
        complement.invert(load, w, work);

        residual(system, (b, x), spare, work);
        let relative_residual = vector::norm(spare) / size.max(f64::MIN_POSITIVE);
        if relative_residual <= self.outer.tolerance {
            return Ok(Report { relative_residual, ..report });
        }
        let report = Report { relative_residual, converged: false, ..report };
        Err(Error::not_converged(Failure::Stagnation, report))
    }
}
