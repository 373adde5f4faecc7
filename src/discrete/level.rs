//! A level of either back end, behind one face.

use std::sync::Arc;

use super::settings::Backend;
use crate::error::{Error, Result};
use crate::fem::assemble::{self, Assembled};
use crate::fem::{Form, Grid, Space};
use crate::linalg::{Arena, Csr, OnQuotient, Operator, Ties, Workspace, vector, zeros};
use crate::scalar::Scalar;
use crate::stencil::{Lattices, Stencil};

/// An assembled level.
#[derive(Clone)]
pub(crate) struct Sparse<S> {
    pub(crate) space: Arc<Space>,
    pub(crate) matrix: Arc<Csr<S>>,
    /// The matrix as it is without any ties.
    pub(crate) untied: Arc<Csr<S>>,
    pub(crate) coupling: Arc<Csr<S>>,
}

impl<S: Scalar> Sparse<S> {
    #[inline(never)]
    pub(crate) fn new(space: Arc<Space>, form: &dyn Form<S>) -> Result<Self> {
        let Assembled { matrix, untied, coupling } = assemble::matrix(&space, form)?;
        let matrix = Arc::new(matrix);
        Ok(Self {
            space,
            untied: untied.map_or(matrix.clone(), Arc::new),
            matrix,
            coupling: Arc::new(coupling),
        })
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
        self.add_ranks(x)
    }

    /// As [`sum_shares`](Self::sum_shares), in a workspace of its own.
    pub(crate) fn add_ranks(&self, x: &mut [S]) -> Result<()> {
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
            Held::Stencil(operator) => OnQuotient::tied(operator.clone(), operator.lattices.ties()),
        }
    }

    /// The operator on all unknowns, whatever ties them.
    pub(crate) fn untied(&self) -> Arc<dyn Operator<S>> {
        match &self.0 {
            Held::Sparse(Sparse { untied, .. }) => untied.clone(),
            Held::Stencil(operator) => operator.clone(),
        }
    }

    /// A x on the fixed and the tied degrees of freedom, from `x` at all. The other entries mean nothing,
    /// and a rank has only its own cells' share of a fixed one.
    pub(crate) fn on_supports(&self, form: &dyn Form<S>, x: &[S]) -> Result<Vec<S>> {
        let (grid, mut y) = (self.grid(), zeros(x.len()));
        let (unknowns, is_tied) = (grid.unknowns(), grid.ties().is_some());
        match &self.0 {
            Held::Sparse(Sparse { space, untied, coupling, .. }) => {
                if form.is_symmetric() && x[unknowns..].iter().all(S::is_zero) {
                    // These rows are then the columns that were kept.
                    for (i, &own) in x[..unknowns].iter().enumerate() {
                        coupling.row(i).for_each(|(j, a)| y[unknowns + j] += a * own);
                    }
                } else {
                    assemble::add_fixed_rows(space, form, x, &mut y[unknowns..])?;
                }
                for row in grid.ties().into_iter().flat_map(Ties::unknowns).map(|row| row as usize)
                {
                    y[row] = untied.row_product(row, x) + coupling.row_product(row, &x[unknowns..]);
                }
            }
            Held::Stencil(operator) => {
                // Pages that are never written take no memory.
                let keep = |first, product: &[S], y: &mut [S]| {
                    if is_tied || first >= unknowns {
                        y.copy_from_slice(product);
                    }
                };
                operator.apply_fused(
                    x,
                    &mut y,
                    &keep,
                    Arena::new(operator.workspace())?.workspace(),
                );
            }
        }
        Ok(y)
    }

    /// The load on every degree of freedom.
    pub(crate) fn load(&self, form: &dyn Form<S>) -> Result<Vec<S>> {
        match &self.0 {
            Held::Sparse(Sparse { space, .. }) => assemble::load(space, form),
            Held::Stencil(operator) => operator.lattices.load(form),
        }
    }

    /// y ← y + factor · A x on the unknowns, whatever ties them, from `x` at all degrees of freedom.
    pub(crate) fn add_product(&self, factor: f64, x: &[S], y: &mut [S], work: &mut Workspace) {
        let add = |_, product: &[S], y: &mut [S]| {
            vector::update_piece(y, product, |y, p| y + p.scaled(factor))
        };
        match &self.0 {
            Held::Sparse(Sparse { untied, coupling, .. }) => {
                let (free, fixed) = x.split_at(y.len());
                untied.apply_fused(free, y, &add, work);
                coupling.apply_fused(fixed, y, &add, work);
            }
            Held::Stencil(operator) => operator.apply_fused(x, y, &add, work),
        }
    }

    /// Moves the constrained values to the right-hand side, and any `offset` of the unknowns.
    pub(crate) fn lift(&self, offset: &[S], fixed: &[S], rhs: &mut [S]) -> Result<()> {
        let mut values = zeros(rhs.len() + fixed.len());
        values[..offset.len()].copy_from_slice(offset);
        values[rhs.len()..].copy_from_slice(fixed);
        self.add_product(-1.0, &values, rhs, Arena::new(self.untied().workspace())?.workspace());
        Ok(())
    }
}
