//! An edge element medium whose mass term is absent or tiny in places, split into the term that
//! holds gradients and the one that rounding in the curl term would swamp.

use std::sync::Arc;

use nalgebra::Matrix3;
use num_complex::Complex64;

use super::curl::{Curl, Material, Medium};
use super::{Constrained, Constraints, Estimate, Form, Local, Place, Term};
use crate::element::lagrange::{P1Tetrahedron, P1Triangle};
use crate::element::{Basis, Element, metric};
use crate::error::Result;
use crate::mesh::{Point, Simplex};
use crate::scalar::Scalar;

/// How much stiffer than the stiffest air a potential is where it must be constant.
const CONTRAST: f64 = 1e4;

#[derive(Clone)]
pub(crate) struct Air {
    /// The whole form.
    pub(crate) form: Curl,
    /// The tiny mass terms, unless the air has none at all.
    pub(crate) weak: Option<Weak>,
    /// Those together with the terms of ports and conductors, if any of these is tiny too.
    pub(crate) quasi_static: Option<Weak>,
}

#[derive(Clone, Copy)]
pub(crate) struct Weak {
    /// One of them, which is their unit.
    pub(crate) unit: Complex64,
    /// Any cell's term up to this size is weak.
    pub(crate) most: f64,
    /// The same for a facet's.
    pub(crate) most_on_facets: f64,
    /// A cell's term is raised to this size, which bounds the contrast of the potentials.
    pub(crate) least: f64,
    /// About the size of the largest, as a term of the cells.
    pub(crate) largest: f64,
    /// |c|L²/ν for that one and the mesh's size L: about its share of the operator.
    pub(crate) share: f64,
    /// Whether the iteration leaves them out, because rounding would swamp them.
    pub(crate) is_apart: bool,
}

/// The largest entry of a tensor.
pub(crate) fn size(tensor: &Matrix3<Complex64>) -> f64 {
    tensor.iter().map(Complex64::l1_norm).fold(0.0, f64::max)
}

/// One of the two terms.
struct Split {
    air: Air,
    is_air: bool,
}

impl Medium for Split {
    fn material_term(&self, place: Place) -> Term {
        match place.boundary {
            Some(_) if self.is_air && !self.air.has_weak_facets() => Term::Absent,
            _ => self.air.form.medium.material_term(place),
        }
    }

    fn material(&self, place: Place, point: Point) -> Result<Material> {
        let material = self.air.form.medium.material(place, point)?;
        let reaction = match (self.air.holds(place, &material), self.is_air) {
            (true, false) => material.reaction,
            (false, true) => self.air.weight(place, &material),
            _ => Matrix3::zeros(),
        };
        Ok(Material { reaction, ..material })
    }
}

impl Air {
    /// The same form, in which other terms count as the air's.
    pub(crate) fn with(&self, weak: Weak) -> Self {
        Self { form: self.form.clone(), weak: Some(weak), quasi_static: None }
    }

    fn has_weak_facets(&self) -> bool {
        self.weak.is_some_and(|weak| weak.most_on_facets > 0.0)
    }

    fn holds(&self, place: Place, material: &Material) -> bool {
        let most =
            |weak: Weak| if place.boundary.is_some() { weak.most_on_facets } else { weak.most };
        size(&material.reaction) > self.weak.map_or(0.0, most)
    }

    /// The mass of the air in its unit; where it has none, 1.
    fn weight(&self, place: Place, material: &Material) -> Matrix3<Complex64> {
        let is_cell = place.boundary.is_none();
        match self.weak {
            None => Matrix3::from_diagonal_element(f64::from(is_cell).into()),
            Some(weak) if is_cell && size(&material.reaction) < weak.least => {
                Matrix3::from_diagonal_element((weak.least / weak.unit.norm()).into())
            }
            Some(weak) => material.reaction.map(|c| c.fdiv(weak.unit)),
        }
    }

    /// The form without the air's mass.
    pub(crate) fn without_air(&self) -> Curl {
        Curl { medium: Arc::new(Split { air: self.clone(), is_air: false }), ..self.form.clone() }
    }

    /// The mass term that holds gradients.
    pub(crate) fn held_mass(&self) -> Curl {
        Curl { curl_factor: 0.0, ..self.without_air() }
    }

    /// The mass term of the air alone, in its unit.
    pub(crate) fn air_mass(&self) -> Curl {
        let medium = Arc::new(Split { air: self.clone(), is_air: true });
        Curl { medium, curl_factor: 0.0, ..self.form.clone() }
    }

    /// The air's mass of the gradients of linear functions, on a mesh of this `size`.
    pub(crate) fn potentials(&self, size: f64) -> Potentials {
        let stiff = CONTRAST * self.weak.map_or(1.0, |weak| weak.largest / weak.unit.norm());
        Potentials {
            air: self.clone(),
            stiff: [stiff, stiff / CONTRAST.sqrt() * size],
            free: Constraints::default(),
        }
    }
}

/// ∫ c∇u·∇v over the air. It is much stiffer wherever the edges are held, which changes nothing
/// for potentials that are constant there, and lets a plain cycle find those.
pub(crate) struct Potentials {
    air: Air,
    /// In cells, and on facets.
    stiff: [f64; 2],
    free: Constraints,
}

impl<S> Estimate<S> for Potentials {}

impl<S: Scalar> Form<S> for Potentials {
    fn constraints(&self) -> &Constraints {
        &self.free
    }

    fn matrix_term(&self, place: Place) -> Term {
        match place.boundary {
            Some(label) if self.air.form.constraints.holds(label) => Term::Constant,
            _ => self.air.form.medium.material_term(place),
        }
    }

    fn load_term(&self, _: Place) -> Term {
        Term::Absent
    }

    fn varies(&self) -> bool {
        self.air.form.varies
    }

    fn matrix(
        &self,
        place: Place,
        (simplex, _): (&Simplex, Basis),
        local: &mut Local<S>,
    ) -> Result<()> {
        let (air, on_facet) = (&self.air, place.boundary.is_some());
        let stiff = Matrix3::from_diagonal_element(self.stiff[usize::from(on_facet)].into());
        let mut mean = Matrix3::<Complex64>::zeros();
        if place.boundary.is_some_and(|label| air.form.constraints.holds(label)) {
            mean = stiff;
        } else {
            air.form.medium.integrate(place, simplex, &mut |_, share, material| {
                let tensor = match air.holds(place, material) {
                    true => stiff,
                    false => air.weight(place, material),
                };
                mean += tensor.map(|c| c * share);
            })?;
        }
        let (gradients, measure) = (simplex.gradients(), simplex.measure());
        let [re, im] = [mean.map(|c| c.re), mean.map(|c| c.im)]
            .map(|c| metric(&gradients, |g| c * g * measure));
        let metric = re.zip_map(&im, S::from_parts);
        match simplex.dim() {
            2 => local.add(&P1Triangle::stiffness(&metric)),
            _ => local.add(&P1Tetrahedron::stiffness(&metric)),
        }
        Ok(())
    }

    fn load(&self, _: Place, _: (&Simplex, Basis), _: &mut [S]) -> Result<()> {
        Ok(())
    }

    fn is_homogeneous(&self) -> bool {
        true
    }

    fn fixed(&self, _: &Constrained) -> Result<S> {
        Ok(S::zero())
    }
}
