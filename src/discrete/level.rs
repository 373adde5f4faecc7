//! A level of either back end, behind one face.

use std::sync::Arc;

use super::settings::Backend;
use crate::error::{Error, Result};
use crate::fem::assemble::{self, Assembled};
use crate::fem::{Form, Grid, Space};
use crate::linalg::{Arena, Csr, Operator, Workspace, vector, zeros};
use crate::scalar::Scalar;
use crate::stencil::{Lattices, Stencil};

/// An assembled level.
#[derive(Clone)]
pub(crate) struct Sparse<S> {
    pub(crate) space: Arc<Space>,
    pub(crate) matrix: Arc<Csr<S>>,
    coupling: Arc<Csr<S>>,
}

impl<S: Scalar> Sparse<S> {
    #[inline(never)]
    pub(crate) fn new(space: Arc<Space>, form: &dyn Form<S>) -> Result<Self> {
        let Assembled { matrix, coupling } = assemble::matrix(&space, form)?;
        Ok(Self { space, matrix: Arc::new(matrix), coupling: Arc::new(coupling) })
    }
}

/// A form on the unknowns of one level: its product, its load, and the lifting of fixed values.
#[derive(Clone)]
pub(crate) struct LevelOperator<S>(Held<S>);

#[derive(Clone)]
enum Held<S> {
    Sparse(Sparse<S>),
    Stencil(Arc<Stencil<S>>),
}

impl<S> From<Sparse<S>> for LevelOperator<S> {
    fn from(level: Sparse<S>) -> Self {
        Self(Held::Sparse(level))
    }
}

impl<S: Scalar> LevelOperator<S> {
    pub(crate) fn stencil(lattices: Arc<Lattices>, form: &dyn Form<S>) -> Result<Self> {
        Ok(Self(Held::Stencil(Stencil::new(lattices, form)?.into())))
    }

    /// Another form on the same unknowns.
    #[inline(never)]
    pub(crate) fn with_form(&self, form: &dyn Form<S>) -> Result<Self> {
        match &self.0 {
            Held::Sparse(level) => Sparse::new(level.space.clone(), form).map(Self::from),
            Held::Stencil(operator) => Self::stencil(operator.lattices.clone(), form),
        }
    }

    pub(crate) fn sparse(&self) -> Result<&Sparse<S>> {
        match &self.0 {
            Held::Sparse(level) => Ok(level),
            Held::Stencil(_) => Err(Error::setting("operator", "this needs the sparse back end")),
        }
    }

    pub(crate) fn matrix_free(&self) -> Option<&Arc<Stencil<S>>> {
        if let Held::Stencil(stencil) = &self.0 { Some(stencil) } else { None }
    }

    /// This rank's neighbours, and the values that it sends them in one product.
    pub(crate) fn traffic(&self) -> [usize; 2] {
        self.matrix_free().map_or([0; 2], |stencil| stencil.lattices.layout.traffic())
    }

    /// Adds up the ranks' shares of the unknowns that several have, in the operator's workspace.
    pub(crate) fn sum_shares(&self, x: &mut [S], work: &mut Workspace) {
        if let Some(stencil) = self.matrix_free() {
            stencil.lattices.layout.sum_shares(x, work);
        }
    }

    /// Gives the copies their originals' bits. Two cells round a point that they share differently.
    pub(crate) fn align_copies(&self, x: &mut [S]) -> Result<()> {
        vector::clear(&mut x[self.grid().owned()[0]..]);
        self.sum_shares(x, Arena::new(self.operator().workspace())?.workspace());
        Ok(())
    }

    pub(crate) fn backend(&self) -> Backend {
        match &self.0 {
            Held::Sparse(_) => Backend::Sparse,
            Held::Stencil(_) => Backend::Stencil,
        }
    }

    pub(crate) fn grid(&self) -> Arc<dyn Grid> {
        match &self.0 {
            Held::Sparse(Sparse { space, .. }) => space.clone(),
            Held::Stencil(operator) => operator.lattices.clone(),
        }
    }

    pub(crate) fn operator(&self) -> Arc<dyn Operator<S>> {
        match &self.0 {
            Held::Sparse(Sparse { matrix, .. }) => matrix.clone(),
            Held::Stencil(operator) => operator.clone(),
        }
    }

    /// The load on every degree of freedom.
    pub(crate) fn load(&self, form: &dyn Form<S>) -> Result<Vec<S>> {
        match &self.0 {
            Held::Sparse(Sparse { space, .. }) => assemble::load(space, form),
            Held::Stencil(operator) => operator.lattices.load(form),
        }
    }

    /// Moves the constrained values to the right-hand side.
    pub(crate) fn lift(&self, fixed: &[S], rhs: &mut [S]) -> Result<()> {
        let subtract =
            |_, product: &[S], rhs: &mut [S]| vector::update_piece(rhs, product, |b, p| b - p);
        match &self.0 {
            Held::Sparse(Sparse { coupling, .. }) => {
                coupling.apply_fused(fixed, rhs, &subtract, Arena::new(0)?.workspace())
            }
            Held::Stencil(operator) => {
                let mut values = zeros(rhs.len() + fixed.len());
                values[rhs.len()..].copy_from_slice(fixed);
                operator.apply_fused(
                    &values,
                    rhs,
                    &subtract,
                    Arena::new(operator.workspace())?.workspace(),
                );
            }
        }
        Ok(())
    }
}
