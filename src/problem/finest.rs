//! The finest level of either back end, behind one face.

use std::sync::Arc;

use super::Backend;
use crate::error::{Error, Result};
use crate::fem::assemble::{self, Assembled, Patches, Simplices};
use crate::fem::{Form, Grid, Space};
use crate::linalg::{Arena, Csr, Operator, vector, zeros};
use crate::scalar::Scalar;
use crate::stencil::{Lattices, Stencil};

/// An assembled finest level.
#[derive(Clone)]
pub(crate) struct Sparse<S> {
    pub(crate) space: Arc<Space>,
    pub(crate) matrix: Arc<Csr<S>>,
    coupling: Arc<Csr<S>>,
}

impl<S: Scalar> Sparse<S> {
    #[inline(never)]
    pub(crate) fn new(space: Arc<Space>, patches: &dyn Patches<S>) -> Result<Self> {
        let Assembled { matrix, coupling } = assemble::matrix(&space, patches)?;
        Ok(Self { space, matrix: Arc::new(matrix), coupling: Arc::new(coupling) })
    }

    pub(crate) fn of_form(space: Arc<Space>, form: &dyn Form<S>) -> Result<Self> {
        Self::new(space.clone(), &Simplices { space: &space, form })
    }
}

pub(crate) enum Finest<S> {
    Sparse(Sparse<S>),
    Stencil { lattices: Arc<Lattices>, operator: Arc<Stencil<S>> },
}

impl<S: Scalar> Finest<S> {
    pub(crate) fn stencil(lattices: Arc<Lattices>, form: &dyn Form<S>) -> Result<Self> {
        Ok(Self::Stencil { operator: Arc::new(Stencil::new(lattices.clone(), form)?), lattices })
    }

    /// Another form on the same unknowns.
    #[inline(never)]
    pub(crate) fn with_form(&self, form: &dyn Form<S>) -> Result<Self> {
        match self {
            Self::Sparse(level) => Sparse::of_form(level.space.clone(), form).map(Self::Sparse),
            Self::Stencil { lattices, .. } => Self::stencil(lattices.clone(), form),
        }
    }

    pub(crate) fn sparse(&self) -> Result<&Sparse<S>> {
        match self {
            Self::Sparse(level) => Ok(level),
            Self::Stencil { .. } => {
                Err(Error::setting("operator", "this needs the sparse back end"))
            }
        }
    }

    /// This rank's neighbours, and the values that it sends them in one product.
    pub(crate) fn traffic(&self) -> [usize; 2] {
        if let Self::Stencil { lattices, .. } = self { lattices.layout.traffic() } else { [0; 2] }
    }

    pub(crate) fn backend(&self) -> Backend {
        match self {
            Self::Sparse(_) => Backend::Sparse,
            Self::Stencil { .. } => Backend::Stencil,
        }
    }

    pub(crate) fn grid(&self) -> Arc<dyn Grid> {
        match self {
            Self::Sparse(Sparse { space, .. }) => space.clone(),
            Self::Stencil { lattices, .. } => lattices.clone(),
        }
    }

    pub(crate) fn operator(&self) -> Arc<dyn Operator<S>> {
        match self {
            Self::Sparse(Sparse { matrix, .. }) => matrix.clone(),
            Self::Stencil { operator, .. } => operator.clone(),
        }
    }

    /// The load on every degree of freedom.
    pub(crate) fn load(&self, form: &dyn Form<S>) -> Result<Vec<S>> {
        match self {
            Self::Sparse(Sparse { space, .. }) => assemble::load(space, form),
            Self::Stencil { lattices, .. } => lattices.load(form),
        }
    }

    /// Moves the constrained values to the right-hand side.
    pub(crate) fn lift(&self, fixed: &[S], rhs: &mut [S]) -> Result<()> {
        let subtract =
            |_, product: &[S], rhs: &mut [S]| vector::update_piece(rhs, product, |b, p| b - p);
        match self {
            Self::Sparse(Sparse { coupling, .. }) => {
                coupling.apply_fused(fixed, rhs, &subtract, Arena::new(0)?.workspace())
            }
            Self::Stencil { operator, .. } => {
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
