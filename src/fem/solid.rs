//! The form of an elastic or piezoelectric solid on one simplex:
//!
//! Σ_ab ∫ ∇v_a·C_ab∇u_b + ∫ m u·v + ∫_γ α ∇_γu : ∇_γv,
//!
//! over the components of the displacement and, as the fourth, the potential. Each pair of
//! components is a second-order form whose tensor C_ab need not be symmetric.

use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::second_order::{BENT_STIFFNESS, is_bent};
use super::{
    Constrained, Constraints, Estimate, Factors, Form, Given, Local, Place, Response, Term,
};
pub(crate) use crate::element::Moduli;
use crate::element::{Basis, Element, SolidElement, quadrature, with_element};
use crate::error::Result;
use crate::mesh::{Point, Simplex};
use crate::scalar::Scalar;

/// The component that follows three displacements.
pub(crate) const POTENTIAL: usize = 3;

pub(crate) type Components = [Complex64; 4];

/// Where the data of the form come from.
pub(crate) trait Body: Send + Sync {
    /// Of the moduli, of the mass, and of the load.
    fn terms(&self, place: Place) -> [Term; 3];
    fn moduli(&self, place: Place, point: Point) -> Result<Moduli>;
    fn mass(&self, place: Place, point: Point) -> Result<Components>;
    fn load(&self, place: Place, point: Point) -> Result<Components>;
    fn fixed(&self, dof: &Constrained) -> Result<Complex64>;

    /// Whether the load of a cell has a stress at rest, or that of a facet a pressure.
    fn is_pressed(&self, _place: Place) -> bool {
        false
    }

    /// The stress that a warmed material would have if it could not move, negated: a row for each component.
    fn at_rest(&self, _region: usize, _point: Point) -> Result<[Vector3<f64>; 3]> {
        Ok(Default::default())
    }

    /// The surface tension on a facet, if it has any.
    fn tension(&self, _label: usize) -> Option<&Given<f64>> {
        None
    }

    /// The load of the pressure on a facet with this outward normal.
    fn pressure(&self, _label: usize, _point: Point, _normal: Vector3<f64>) -> Result<Components> {
        Ok(Components::default())
    }

    /// See [`Form::factors`].
    fn is_factored(&self) -> bool {
        false
    }

    /// What brings the form's stresses to the user's units.
    fn stress_unit(&self) -> f64 {
        1.0
    }

    /// Whether every fixed value is known to be zero.
    fn is_homogeneous(&self) -> bool {
        false
    }
}

/// ∫ a∇u·∇v + c u v on each component, in every cell.
pub(crate) struct Decoupled(pub(crate) [f64; 2]);

impl Body for Decoupled {
    fn terms(&self, place: Place) -> [Term; 3] {
        let term = |a: f64| {
            if a == 0.0 || place.boundary.is_some() { Term::Absent } else { Term::Constant }
        };
        [term(self.0[0]), term(self.0[1]), Term::Absent]
    }

    fn moduli(&self, _: Place, _: Point) -> Result<Moduli> {
        Ok(diagonal(Matrix3::from_diagonal_element(self.0[0])))
    }

    fn mass(&self, _: Place, _: Point) -> Result<Components> {
        Ok([self.0[1].into(); 4])
    }

    fn load(&self, _: Place, _: Point) -> Result<Components> {
        Ok(Components::default())
    }

    fn fixed(&self, _: &Constrained) -> Result<Complex64> {
        Ok(Complex64::ZERO)
    }
}

/// ∫ ρ u·v on a displacement, from the ρ of each label.
struct Density(Vec<Given<f64>>);

impl Body for Density {
    fn terms(&self, place: Place) -> [Term; 3] {
        let mass = if self.0[place.region].varies() { Term::Varying } else { Term::Constant };
        [Term::Absent, if place.boundary.is_some() { Term::Absent } else { mass }, Term::Absent]
    }

    fn moduli(&self, _: Place, _: Point) -> Result<Moduli> {
        Ok(Moduli::default())
    }

    fn mass(&self, place: Place, point: Point) -> Result<Components> {
        let rho = self.0[place.region].get(point)?;
        Ok([rho, rho, rho, 0.0].map(Complex64::from))
    }

    fn load(&self, _: Place, _: Point) -> Result<Components> {
        Ok(Components::default())
    }

    fn fixed(&self, _: &Constrained) -> Result<Complex64> {
        Ok(Complex64::ZERO)
    }
}

/// The mass term of a body, and nothing else.
struct Inertia(Arc<dyn Body>);

impl Body for Inertia {
    fn terms(&self, place: Place) -> [Term; 3] {
        [Term::Absent, self.0.terms(place)[1], Term::Absent]
    }

    fn moduli(&self, place: Place, point: Point) -> Result<Moduli> {
        self.0.moduli(place, point)
    }

    fn mass(&self, place: Place, point: Point) -> Result<Components> {
        self.0.mass(place, point)
    }

    fn load(&self, place: Place, point: Point) -> Result<Components> {
        self.0.load(place, point)
    }

    fn fixed(&self, dof: &Constrained) -> Result<Complex64> {
        self.0.fixed(dof)
    }
}

/// The same tensor on each component.
pub(crate) fn diagonal(tensor: Matrix3<f64>) -> Moduli {
    std::array::from_fn(|a| std::array::from_fn(|b| if a == b { tensor } else { Matrix3::zeros() }))
}

#[derive(Clone)]
pub(crate) struct Solid {
    pub(crate) body: Arc<dyn Body>,
    pub(crate) constraints: Constraints,
    /// Whether the moduli vary in any place.
    pub(crate) varies: bool,
}

/// The points and the weights for a term; a constant one has one exact kernel, or on a bent simplex
/// the rule of order `if_constant`.
fn samples(
    term: Term,
    (simplex, basis): (&Simplex, Basis),
    if_constant: usize,
) -> impl Iterator<Item = (Option<&'static [f64; 4]>, Point, f64)> {
    let (measure, is_bent) = (simplex.measure(), is_bent(simplex, basis.order));
    let exact = (term == Term::Constant && !is_bent).then(|| (None, simplex.centre(), measure));
    let rule = match term {
        Term::Varying => quadrature::rule(basis.dim, basis.order),
        Term::Constant if is_bent => quadrature::rule(basis.dim, if_constant),
        _ => &[],
    };
    exact.into_iter().chain(rule.iter().map(move |(at, weight)| {
        if is_bent {
            (Some(at), simplex.curved_at(at), weight * simplex.tangent_at(at).measure())
        } else {
            (Some(at), simplex.at(at), weight * measure)
        }
    }))
}

impl Solid {
    pub(crate) fn mass_alone(&self) -> Self {
        Self { body: Arc::new(Inertia(self.body.clone())), ..self.clone() }
    }

    pub(crate) fn of_density(densities: Vec<Given<f64>>) -> Self {
        let varies = densities.iter().any(Given::varies);
        Self { body: Arc::new(Density(densities)), constraints: Constraints::default(), varies }
    }

    pub(crate) fn decoupled(diffusion: f64, reaction: f64) -> Self {
        let body = Arc::new(Decoupled([diffusion, reaction]));
        Self { body, constraints: Constraints::default(), varies: false }
    }

    /// Adds ∫ σ₀ : ∇v by the stiffness's own rule, so that a free expansion has no stress. On a facet,
    /// σ₀ = −αI gives the load of its tension, −∫ α div_γ v.
    fn add_expansion<S: Scalar>(
        &self,
        place: Place,
        (simplex, basis): (&Simplex, Basis),
        load: &mut [S],
    ) -> Result<()> {
        let order = if self.body.terms(place).contains(&Term::Varying) {
            basis.order
        } else {
            BENT_STIFFNESS
        };
        for (at, weight) in quadrature::rule(basis.dim, order) {
            let cell =
                if is_bent(simplex, basis.order) { simplex.tangent_at(at) } else { *simplex };
            let rows = match place.boundary.and_then(|label| self.body.tension(label)) {
                Some(tension) => tension
                    .get(cell.at(at))
                    .map(|alpha| self.constraints.supports.frame().map(|axis| axis * -alpha))?,
                None => self.body.at_rest(place.region, cell.at(at))?,
            };
            let weight = weight * cell.measure();
            for (node, slope) in
                load.chunks_mut(basis.components()).zip(basis.gradients(at, &cell.gradients()))
            {
                node.iter_mut()
                    .zip(&rows)
                    .for_each(|(sum, row)| *sum += S::from_real(weight * row.dot(&slope)));
            }
        }
        Ok(())
    }

    fn matrix_of<S: Scalar, E: SolidElement>(
        &self,
        place: Place,
        on: (&Simplex, Basis),
        local: &mut Local<S>,
    ) -> Result<()> {
        let ([stiffness, inertia, _], width, gradients) =
            (self.body.terms(place), on.1.components(), on.0.gradients());
        for (at, point, weight) in samples(stiffness, on, BENT_STIFFNESS) {
            let bent = at.filter(|_| is_bent(on.0, on.1.order));
            let gradients = bent.map_or(gradients, |at| on.0.tangent_at(at).gradients());
            let moduli = self.body.moduli(place, point)?;
            for (a, b) in (0..width).flat_map(|a| (a..width).map(move |b| (a, b))) {
                let block = match at {
                    None => E::block(&moduli[a][b], &gradients, weight),
                    Some(at) => E::block_at(at, &moduli[a][b], &gradients, weight),
                };
                for (i, row) in block.iter().enumerate() {
                    let sums = local.row(i * width + a);
                    for (j, &entry) in row.iter().enumerate() {
                        sums[j * width + b] += S::from_real(entry);
                    }
                    if a != b {
                        let sums = local.row(i * width + b);
                        for (j, row) in block.iter().enumerate() {
                            sums[j * width + a] += S::from_real(row[i]);
                        }
                    }
                }
            }
        }
        for (at, point, weight) in samples(inertia, on, on.1.order) {
            let masses = self.body.mass(place, point)?.map(Scalar::cast::<S>);
            for (i, row) in
                at.map_or_else(|| E::mass(weight), |at| E::mass_at(at, weight)).iter().enumerate()
            {
                for (a, mass) in masses[..width].iter().enumerate() {
                    let entries = local.row(i * width + a)[a..].iter_mut().step_by(width);
                    entries.zip(row).for_each(|(sum, &entry)| *sum += mass.scaled(entry));
                    local.row_sums[i * width + a] += mass.scaled(row.iter().sum());
                }
            }
        }
        Ok(())
    }
}

impl<S> Estimate<S> for Solid {}

impl Factors for Solid {
    fn tensors(&self, place: Place, point: Point) -> Result<Moduli> {
        self.body.moduli(place, point)
    }

    fn inertia(&self, place: Place, point: Point) -> Result<Complex64> {
        Ok(self.body.mass(place, point)?[0])
    }
}

impl<S: Scalar> Form<S> for Solid {
    fn constraints(&self) -> &Constraints {
        &self.constraints
    }

    fn matrix_term(&self, place: Place) -> Term {
        let [stiffness, inertia, _] = self.body.terms(place);
        stiffness.max(inertia)
    }

    fn load_term(&self, place: Place) -> Term {
        self.body.terms(place)[2]
    }

    fn varies(&self) -> bool {
        self.varies
    }

    fn matrix(&self, place: Place, on: (&Simplex, Basis), local: &mut Local<S>) -> Result<()> {
        with_element!(on.1, E => self.matrix_of::<S, E>(place, on, local))
    }

    fn load(&self, place: Place, on: (&Simplex, Basis), load: &mut [S]) -> Result<()> {
        let is_pressed = self.body.is_pressed(place);
        if place.boundary.map_or(is_pressed, |label| self.body.tension(label).is_some()) {
            self.add_expansion(place, on, load)?;
        }
        for (at, point, weight) in samples(self.body.terms(place)[2], on, on.1.order) {
            let (mut forces, nodes) =
                (self.body.load(place, point)?, load.chunks_mut(on.1.components()));
            if let Some(label) = place.boundary.filter(|_| is_pressed) {
                let pressure = self.body.pressure(
                    label,
                    point,
                    on.0.normal_at(at.unwrap_or(&[1.0, 0.0, 0.0, 0.0])),
                )?;
                forces.iter_mut().zip(pressure).for_each(|(force, part)| *force += part);
            }
            with_element!(on.1, E => for (node, share) in nodes.zip(at.map_or_else(|| E::load(weight), |at| E::load_at(at, weight))) {
                node.iter_mut().zip(forces).for_each(|(sum, force)| *sum += (force * share).cast());
            });
        }
        Ok(())
    }

    fn is_homogeneous(&self) -> bool {
        self.body.is_homogeneous()
    }

    fn fixed(&self, dof: &Constrained) -> Result<S> {
        self.body.fixed(dof).map(Scalar::cast)
    }

    fn factors(&self) -> Option<&dyn Factors> {
        self.body.is_factored().then_some(self)
    }

    fn has_response(&self) -> bool {
        true
    }

    fn response(&self, region: usize, point: Point) -> Result<Response> {
        let (body, place) = (&self.body, Place { region, boundary: None });
        let ([stiffness, _, load], is_warmed) = (body.terms(place), body.is_pressed(place));
        Ok(Response {
            moduli: body.moduli(place, point)?,
            at_rest: if is_warmed { body.at_rest(region, point)? } else { Default::default() },
            unit: body.stress_unit(),
            varies: stiffness == Term::Varying || (is_warmed && load == Term::Varying),
        })
    }
}
