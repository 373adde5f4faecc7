//! The second-order form ∫ a∇u·∇v + c u v and the load ∫ f v, on one simplex.
//!
//! The same three terms serve cells (diffusion, reaction, source) and facets (surface diffusion,
//! Robin, flux), because gradients are taken along the simplex.

use nalgebra::Matrix3;
use num_complex::Complex64;

use super::{
    Constrained, Constraints, Datum, Form, Given, Local, Place, Response, SecondOrder, Tensor,
    TensorKind, Term, Terms, Value,
};
use crate::element::{self, Basis, Element, Moduli, quadrature, with_element};
use crate::error::{Error, GroupKind, Result};
use crate::mesh::{Mesh, Point, Simplex};
use crate::scalar::Scalar;

impl<S: Scalar> SecondOrder<S> {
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

    /// ∫ ρ u v, from the ρ of each label.
    pub(crate) fn mass(mesh: &Mesh, densities: Vec<Given<S>>) -> Self {
        let cells = densities
            .into_iter()
            .map(|rho| Terms { reaction: Some(rho), ..Terms::default() })
            .collect();
        Self { cells, ..Self::on_cells(mesh, Terms::default()) }
    }

    /// The same terms on every cell, and none on the facets.
    pub(crate) fn on_cells(mesh: &Mesh, terms: Terms<S>) -> Self {
        let labels = |kind| mesh.groups_of(kind).labels.len();
        let facets = vec![Terms::default(); labels(GroupKind::Boundary)];
        let (cells, constraints) = (vec![terms; labels(GroupKind::Region)], Constraints::default());
        Self { cells, facets, plane: None, constraints, values: Vec::new() }
    }

    /// The same with each reaction and each Robin coefficient changed.
    pub(crate) fn with_reactions(
        &self,
        change: impl Fn(Complex64) -> Complex64 + Copy + Send + Sync + 'static,
    ) -> Self {
        let mut form = self.clone();
        for given in
            form.cells.iter_mut().chain(&mut form.facets).flat_map(|terms| &mut terms.reaction)
        {
            let (old, new) = (given.datum.clone(), move |c: S| change(c.cast()).cast::<S>());
            given.datum = match old.constant() {
                Some(c) => Datum::uniform(new(c)),
                None => Datum::from(move |point: Point| new(old.at(point))),
            };
        }
        form
    }

    /// With a wave's mass times 1 + i `shift`, and with its own losses or without them.
    pub(crate) fn shifted(&self, shift: f64, has_losses: bool) -> Self {
        self.with_reactions(move |c| {
            Complex64::new(c.re, shift * c.re.min(0.0) + if has_losses { c.im } else { 0.0 })
        })
    }

    #[inline]
    pub(crate) fn terms(&self, place: Place) -> &Terms<S> {
        place.boundary.map_or(&self.cells[place.region], |label| &self.facets[label])
    }

    fn matrix_of<E: Element>(
        &self,
        terms: &Terms<S>,
        (simplex, order): (&Simplex, usize),
        local: &mut Local<S>,
    ) -> Result<()> {
        if let Some(given) = &terms.diffusion {
            let gradients = simplex.gradients();
            integrate(given, (simplex, order), BENT_STIFFNESS, |at, a, weight| {
                let a = self.tensor(given, a)? * weight;
                let bent = at.filter(|_| is_bent(simplex, order));
                let gradients = bent.map_or(gradients, |at| simplex.tangent_at(at).gradients());
                let metric = element::metric(&gradients, |g| a * g);
                local.add(
                    &at.map_or_else(|| E::stiffness(&metric), |at| E::stiffness_at(at, &metric)),
                );
                Ok(())
            })?;
        }
        if let Some(given) = &terms.reaction {
            integrate(given, (simplex, order), order, |at, c, weight| {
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
    pub(crate) fn tensor(&self, given: &Given<Tensor>, a: Tensor) -> Result<Matrix3<f64>> {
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

impl<S: Scalar> Form<S> for SecondOrder<S> {
    fn constraints(&self) -> &Constraints {
        &self.constraints
    }

    fn matrix_term(&self, place: Place) -> Term {
        let terms = self.terms(place);
        Term::of(&terms.diffusion).max(Term::of(&terms.reaction))
    }

    fn load_term(&self, place: Place) -> Term {
        Term::of(&self.terms(place).source)
    }

    fn varies(&self) -> bool {
        let term = |terms: &Terms<S>| Term::of(&terms.diffusion).max(Term::of(&terms.reaction));
        self.cells.iter().chain(&self.facets).any(|terms| term(terms) == Term::Varying)
    }

    fn matrix(
        &self,
        place: Place,
        (simplex, basis): (&Simplex, Basis),
        local: &mut Local<S>,
    ) -> Result<()> {
        with_element!(basis, E => self.matrix_of::<E>(self.terms(place), (simplex, basis.order), local))
    }

    fn load(
        &self,
        place: Place,
        (simplex, basis): (&Simplex, Basis),
        load: &mut [S],
    ) -> Result<()> {
        let Some(source) = &self.terms(place).source else { return Ok(()) };
        with_element!(basis, E => integrate(source, (simplex, basis.order), basis.order, |at, f, weight| {
            let weight = f.scaled(weight);
            let part = at.map_or_else(|| E::load(weight), |at| E::load_at(&at.map(S::from_real), weight));
            load.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
            Ok(())
        }))
    }

    fn second_order(&self) -> Option<&Self> {
        Some(self)
    }

    fn is_homogeneous(&self) -> bool {
        self.values.iter().all(Given::vanishes)
    }

    fn fixed(&self, dof: &Constrained) -> Result<S> {
        self.values[dof.fixed_by.index()].at(dof.point)
    }

    fn has_response(&self) -> bool {
        true
    }

    fn response(&self, region: usize, point: Point) -> Result<Response> {
        let (given, mut moduli) = (self.cells[region].diffusion.as_ref(), Moduli::default());
        moduli[0][0] = given.map_or(Ok(Matrix3::zeros()), |a| self.tensor(a, a.datum.at(point)))?;
        Ok(Response {
            moduli,
            at_rest: Default::default(),
            unit: 1.0,
            varies: given.is_some_and(Given::varies),
        })
    }
}

/// The order of the rule for a constant stiffness on a bent simplex. Degree 2 keeps the order of
/// convergence (Ciarlet, The Finite Element Method for Elliptic Problems, §4.4).
pub(super) const BENT_STIFFNESS: usize = 1;

/// Whether elements of an order follow the simplex's quadratic map.
#[inline]
pub(super) fn is_bent(simplex: &Simplex, order: usize) -> bool {
    order == 2 && simplex.sags().is_some()
}

/// Calls `add` with the datum's value and a weight: once, with no point, if it is constant, so
/// that an exact kernel applies; else at each quadrature point. A bent simplex has no exact
/// kernel, and takes the rule of order `if_constant` in its place.
#[inline]
pub(super) fn integrate<T: Value>(
    given: &Given<T>,
    (simplex, order): (&Simplex, usize),
    if_constant: usize,
    mut add: impl FnMut(Option<&[f64; 4]>, T, f64) -> Result<()>,
) -> Result<()> {
    if is_bent(simplex, order) {
        let order = if given.datum.constant().is_some() { if_constant } else { order };
        return quadrature::rule(simplex.dim(), order).iter().try_for_each(|(at, weight)| {
            add(
                Some(at),
                given.at(simplex.curved_at(at))?,
                weight * simplex.tangent_at(at).measure(),
            )
        });
    }
    let measure = simplex.measure();
    if let Some(value) = given.datum.constant() {
        return add(None, value, measure);
    }
    quadrature::rule(simplex.dim(), order).iter().try_for_each(|(at, weight)| {
        let point: Point = simplex.at(at);
        add(Some(at), given.at(point)?, weight * measure)
    })
}
