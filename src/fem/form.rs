//! The second-order form ∫ a∇u·∇v + c u v and the load ∫ f v, on one simplex.
//!
//! The same three terms serve cells (diffusion, reaction, source) and facets (surface diffusion,
//! Robin, flux), because gradients are taken along the simplex.

use generic_array::ArrayLength;
use nalgebra::{Matrix3, Matrix3x2};

use super::{Given, Tensor, TensorKind, Value};
use crate::element::{self, Element, Lagrange, MOST_NODES, Square, quadrature, with_element};
use crate::error::{Error, GroupKind, Result};
use crate::mesh::{Mesh, Point, Selector, Simplex};
use crate::scalar::Scalar;

/// An element matrix in the top left corner.
pub(crate) struct Local<S> {
    pub(crate) entries: [[S; MOST_NODES]; MOST_NODES],
    /// The exact row sums: derivatives add nothing to them.
    pub(crate) row_sums: [S; MOST_NODES],
}

impl<S: Scalar> Local<S> {
    pub(crate) fn new() -> Self {
        Self { entries: [[S::zero(); MOST_NODES]; MOST_NODES], row_sums: [S::zero(); MOST_NODES] }
    }

    #[inline]
    pub(crate) fn clear(&mut self, nodes: usize) {
        self.entries[..nodes].iter_mut().for_each(|row| row[..nodes].fill(S::zero()));
        self.row_sums[..nodes].fill(S::zero());
    }

    /// Adds a term that vanishes on constants.
    #[inline]
    pub(crate) fn add<T: Scalar, N: ArrayLength>(&mut self, matrix: &Square<T, N>) {
        for (row, added) in self.entries.iter_mut().zip(matrix) {
            row.iter_mut().zip(added).for_each(|(entry, added)| *entry += added.cast());
        }
    }

    #[inline]
    fn add_mass<N: ArrayLength>(&mut self, matrix: &Square<S, N>) {
        self.add(matrix);
        for (sum, row) in self.row_sums.iter_mut().zip(matrix) {
            row.iter().for_each(|&entry| *sum += entry);
        }
    }
}

/// The data on the cells or the facets of one label; `None` is zero.
#[derive(Clone)]
pub(crate) struct Terms<S> {
    pub(crate) diffusion: Option<Given<Tensor>>,
    pub(crate) reaction: Option<Given<S>>,
    pub(crate) source: Option<Given<S>>,
}

impl<S> Default for Terms<S> {
    fn default() -> Self {
        Self { diffusion: None, reaction: None, source: None }
    }
}

impl<S: Scalar> Terms<S> {
    pub(crate) fn has_matrix(&self) -> bool {
        self.diffusion.is_some() || self.reaction.is_some()
    }
}

/// The terms of every label of a mesh.
#[derive(Clone)]
pub(crate) struct Form<S> {
    pub(crate) cells: Vec<Terms<S>>,
    pub(crate) facets: Vec<Terms<S>>,
    /// The directions that a 2 × 2 tensor refers to; a 3D mesh has none.
    pub(crate) plane: Option<Matrix3x2<f64>>,
}

impl<S: Scalar> Form<S> {
    /// The mass ∫ u v and the load ∫ v.
    pub(crate) fn identity(mesh: &Mesh) -> Self {
        let one = Some(Given::everywhere("reaction", S::one()));
        Self::on_cells(mesh, Terms { diffusion: None, reaction: one.clone(), source: one })
    }

    /// ∫ ∇u·∇v
    pub(crate) fn laplacian(mesh: &Mesh) -> Self {
        Self::on_cells(
            mesh,
            Terms {
                diffusion: Some(Given::everywhere("diffusion", 1.0.into())),
                ..Terms::default()
            },
        )
    }

    /// The same terms on every cell, and none on the facets.
    pub(crate) fn on_cells(mesh: &Mesh, terms: Terms<S>) -> Self {
        let labels = |kind| mesh.groups_of(kind).labels.len();
        let facets = vec![Terms::default(); labels(GroupKind::Boundary)];
        Self { cells: vec![terms; labels(GroupKind::Region)], facets, plane: None }
    }

    /// Whether a coefficient of the matrix varies inside a cell or a facet.
    pub(crate) fn varies(&self) -> bool {
        self.cells.iter().chain(&self.facets).any(|terms| {
            terms.diffusion.as_ref().is_some_and(Given::varies)
                || terms.reaction.as_ref().is_some_and(Given::varies)
        })
    }

    /// A group whose Robin term, with a flux, dwarfs the cells beside it: a fixed value in disguise.
    pub(crate) fn overwhelming_robin(&self, mesh: &Mesh) -> Option<&Selector> {
        mesh.facets().iter().find_map(|facet| {
            let (terms, cell) = (&self.facets[facet.label as usize], facet.cell as usize);
            let robin = terms.source.as_ref().and(terms.reaction.as_ref())?;
            let (a, simplex) = (
                self.cells[mesh.labels()[cell] as usize].diffusion.as_ref()?,
                mesh.facet_simplex(facet),
            );
            let a = self.tensor(a, a.datum.at(mesh.simplex(cell).centre())).ok()?.amax();
            (robin.datum.at(simplex.centre()).modulus() * simplex.longest_edge() > 1e4 * a)
                .then_some(&robin.group)
        })
    }

    pub(crate) fn matrix(
        &self,
        terms: &Terms<S>,
        (simplex, order): (&Simplex, usize),
        local: &mut Local<S>,
    ) -> Result<()> {
        let element = Lagrange { dim: simplex.dim(), order };
        with_element!(element, E => self.matrix_of::<E>(terms, (simplex, order), local))
    }

    fn matrix_of<E: Element>(
        &self,
        terms: &Terms<S>,
        (simplex, order): (&Simplex, usize),
        local: &mut Local<S>,
    ) -> Result<()> {
        local.clear(E::NODES.len());
        if let Some(given) = &terms.diffusion {
            let gradients = simplex.gradients();
            integrate(given, (simplex, order), |at, a, weight| {
                let a = self.tensor(given, a)? * weight;
                let metric = element::metric(&gradients, |g| a * g);
                local.add(
                    &at.map_or_else(|| E::stiffness(&metric), |at| E::stiffness_at(at, &metric)),
                );
                Ok(())
            })?;
        }
        if let Some(given) = &terms.reaction {
            integrate(given, (simplex, order), |at, c, weight| {
                let weight = c.scaled(weight);
                let pointwise = |at: &[f64; 4]| E::mass_at(&at.map(S::from_real), weight);
                local.add_mass(&at.map_or_else(|| E::mass(weight), pointwise));
                Ok(())
            })?;
        }
        Ok(())
    }

    /// The value `a` of `given`, as a map on vectors in space.
    #[inline]
    pub(super) fn tensor(&self, given: &Given<Tensor>, a: Tensor) -> Result<Matrix3<f64>> {
        match (a.0, &self.plane) {
            (TensorKind::Isotropic(a), _) => Ok(Matrix3::from_diagonal_element(a)),
            (TensorKind::Full(a), _) => Ok(a),
            (TensorKind::Planar(a), Some(axes)) => Ok(axes * a * axes.transpose()),
            (TensorKind::Planar(_), None) => Err(given.wrong_size()),
        }
    }
}

impl Given<Tensor> {
    /// Checks a constant now; a varying tensor is checked where it is used.
    pub(crate) fn check_size(&self, mesh: &Mesh) -> Result<()> {
        match self.datum.constant() {
            Some(Tensor(TensorKind::Planar(_))) if mesh.dim() == 3 => Err(self.wrong_size()),
            _ => Ok(()),
        }
    }

    fn wrong_size(&self) -> Error {
        self.error("is 2 × 2, but the mesh is 3D")
    }
}

impl<S: Scalar> Given<S> {
    /// ∫ f φᵢ
    pub(crate) fn load(&self, (simplex, order): (&Simplex, usize)) -> Result<[S; MOST_NODES]> {
        let mut load = [S::zero(); MOST_NODES];
        let element = Lagrange { dim: simplex.dim(), order };
        with_element!(element, E => integrate(self, (simplex, order), |at, f, weight| {
            let weight = f.scaled(weight);
            let part = at.map_or_else(|| E::load(weight), |at| E::load_at(&at.map(S::from_real), weight));
            load.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
            Ok(())
        }))?;
        Ok(load)
    }
}

/// Calls `add` with the datum's value and a weight: once, with no point, if it is constant, so
/// that an exact kernel applies; else at each quadrature point.
#[inline]
fn integrate<T: Value>(
    given: &Given<T>,
    (simplex, order): (&Simplex, usize),
    mut add: impl FnMut(Option<&[f64; 4]>, T, f64) -> Result<()>,
) -> Result<()> {
    let measure = simplex.measure();
    if let Some(value) = given.datum.constant() {
        return add(None, value, measure);
    }
    quadrature::rule(simplex.dim(), order).iter().try_for_each(|(at, weight)| {
        let point: Point = simplex.at(at);
        add(Some(at), given.at(point)?, weight * measure)
    })
}
