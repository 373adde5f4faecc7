//! The form ∫ ν curl E·curl q + cE·q and the load ∫ f·q of edge elements, on one simplex.
//!
//! On a facet c and f act on the tangential part, which gives the impedance and surface current terms.

use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::{ConditionId, Constrained, Constraints, Form, Local, Place, Term};
use crate::element::nedelec::{EdgeTetrahedron, EdgeTriangle};
use crate::element::{Basis, EdgeElement, Square, curl_frame, metric, quadrature};
use crate::error::Result;
use crate::mesh::{Point, Simplex};
use crate::scalar::Scalar;

pub(crate) type Field = Vector3<Complex64>;

/// The coefficients at a point. A facet has no reluctivity.
#[derive(Clone, Copy, Default)]
pub(crate) struct Material {
    pub(crate) reluctivity: Matrix3<Complex64>,
    pub(crate) reaction: Matrix3<Complex64>,
}

/// Takes a material and its share of a simplex: at a barycentric point, or constant on all of it.
pub(crate) type Sampler<'a> = dyn FnMut(Option<&[f64; 4]>, f64, &Material) + 'a;

/// Where the data of the form come from.
pub(crate) trait Medium: Send + Sync {
    fn material_term(&self, place: Place) -> Term;
    fn material(&self, place: Place, point: Point) -> Result<Material>;

    fn source_term(&self, _place: Place) -> Term {
        Term::Absent
    }

    fn source(&self, _place: Place, _point: Point) -> Result<Field> {
        Ok(Field::zeros())
    }

    /// The fixed field of a condition, unless it is zero.
    fn value(&self, _condition: ConditionId, _point: Point) -> Result<Field> {
        Ok(Field::zeros())
    }

    fn is_homogeneous(&self) -> bool {
        true
    }

    fn integrate(&self, place: Place, simplex: &Simplex, add: &mut Sampler) -> Result<()> {
        if self.material_term(place) == Term::Constant {
            add(None, 1.0, &self.material(place, simplex.corners()[0].into())?);
            return Ok(());
        }
        for (at, weight) in quadrature::rule(simplex.dim(), 1) {
            add(Some(at), *weight, &self.material(place, simplex.at(at))?);
        }
        Ok(())
    }
}

/// The same material in every cell.
impl Medium for Material {
    fn material_term(&self, place: Place) -> Term {
        if place.boundary.is_some() { Term::Absent } else { Term::Constant }
    }

    fn material(&self, _: Place, _: Point) -> Result<Material> {
        Ok(*self)
    }
}

#[derive(Clone)]
pub(crate) struct Curl {
    pub(crate) medium: Arc<dyn Medium>,
    pub(crate) constraints: Constraints,
    pub(crate) varies: bool,
    /// The curl term is multiplied by this: 0 leaves the mass term alone.
    pub(crate) curl_factor: f64,
}

impl Curl {
    /// ν and c times the identity, in every cell.
    pub(crate) fn uniform(reluctivity: f64, reaction: f64) -> Self {
        let [reluctivity, reaction] =
            [reluctivity, reaction].map(|a| Matrix3::from_diagonal_element(a.into()));
        let medium = Arc::new(Material { reluctivity, reaction });
        Self { medium, constraints: Constraints::default(), varies: false, curl_factor: 1.0 }
    }

    fn matrix_of<S: Scalar, E: EdgeElement>(
        &self,
        place: Place,
        (simplex, basis): (&Simplex, Basis),
        local: &mut Local<S>,
    ) -> Result<()> {
        let (gradients, measure, skipped) =
            (simplex.gradients(), simplex.measure(), basis.skipped());
        // Real and imaginary parts go through the real kernels apart: most tensors have only one.
        let mut add =
            |tensor: &Matrix3<Complex64>,
             kernel: &dyn Fn(Matrix3<f64>) -> Square<f64, E::Nodes>| {
                let parts = [
                    (tensor.map(|a| a.re), S::one()),
                    (tensor.map(|a| a.im), S::from_parts(0.0, 1.0)),
                ];
                for (part, unit) in
                    parts.into_iter().filter(|part| part.0.iter().any(|&a| a != 0.0))
                {
                    for (i, row) in kernel(part * measure)[skipped..].iter().enumerate() {
                        let entries = local.row(i).iter_mut().zip(&row[skipped..]);
                        entries.for_each(|(sum, &entry)| *sum += unit.scaled(entry));
                    }
                }
            };
        let mut mean = Matrix3::<Complex64>::zeros();
        self.medium.integrate(place, simplex, &mut |at, share, material| {
            mean += material.reluctivity.map(|a| a * (share * self.curl_factor));
            add(&material.reaction, &|c| {
                let metric = metric(&gradients, |g| c * g * share);
                at.map_or_else(|| E::mass(&metric), |at| E::mass_at(at, &metric))
            });
        })?;
        let frame = Matrix3::from_columns(&curl_frame(&gradients));
        add(&mean, &|nu| E::curl_curl(&frame.tr_mul(&(nu * frame))));
        Ok(())
    }

    fn load_of<S: Scalar, E: EdgeElement>(
        &self,
        place: Place,
        (simplex, basis): (&Simplex, Basis),
        load: &mut [S],
    ) -> Result<()> {
        let (gradients, measure) = (simplex.gradients(), simplex.measure());
        let mut add = |at: Option<&[f64; 4]>, share: f64, f: Field| {
            let pulls = gradients.map(|g| along(&f, &g) * (share * measure));
            let part = match at {
                None => E::load(&pulls),
                Some(at) => E::load_at(&at.map(Complex64::from), &pulls),
            };
            load.iter_mut()
                .zip(&part[basis.skipped()..])
                .for_each(|(sum, part)| *sum += part.cast());
        };
        if self.medium.source_term(place) == Term::Constant {
            add(None, 1.0, self.medium.source(place, simplex.centre())?);
            return Ok(());
        }
        // A low rule would give a source without divergence a discrete one.
        for (at, weight) in quadrature::rule(simplex.dim(), 2) {
            add(Some(at), *weight, self.medium.source(place, simplex.at(at))?);
        }
        Ok(())
    }
}

/// f·v, unconjugated.
#[inline]
pub(crate) fn along(f: &Field, v: &Vector3<f64>) -> Complex64 {
    f.x * v.x + f.y * v.y + f.z * v.z
}

/// The field with these integrals along a tetrahedron's edges, and its curl.
pub(crate) fn edge_field(
    integrals: &[Complex64; 6],
    at: &[f64; 4],
    gradients: &[Vector3<f64>; 4],
) -> [Field; 2] {
    let terms = integrals.iter().zip(Basis::edge_functions(at, gradients));
    terms.fold([Field::zeros(); 2], |sums, (integral, parts)| {
        [0, 1].map(|k| sums[k] + parts[k].map(|part| integral * part))
    })
}

impl<S: Scalar> Form<S> for Curl {
    fn constraints(&self) -> &Constraints {
        &self.constraints
    }

    fn matrix_term(&self, place: Place) -> Term {
        self.medium.material_term(place)
    }

    fn load_term(&self, place: Place) -> Term {
        self.medium.source_term(place)
    }

    fn varies(&self) -> bool {
        self.varies
    }

    fn matrix(&self, place: Place, on: (&Simplex, Basis), local: &mut Local<S>) -> Result<()> {
        match on.0.dim() {
            2 => self.matrix_of::<S, EdgeTriangle>(place, on, local),
            _ => self.matrix_of::<S, EdgeTetrahedron>(place, on, local),
        }
    }

    fn load(&self, place: Place, on: (&Simplex, Basis), load: &mut [S]) -> Result<()> {
        match on.0.dim() {
            2 => self.load_of::<S, EdgeTriangle>(place, on, load),
            _ => self.load_of::<S, EdgeTetrahedron>(place, on, load),
        }
    }

    fn is_homogeneous(&self) -> bool {
        self.medium.is_homogeneous()
    }

    fn fixed(&self, edge: &Constrained) -> Result<S> {
        quadrature::rule(1, 2).iter().try_fold(S::zero(), |sum, (at, weight)| {
            let point = Vector3::from(edge.point) + edge.along * (at[1] - 0.5);
            let value = self.medium.value(edge.fixed_by, point.into())?;
            Ok(sum + along(&value, &edge.along).scaled(*weight).cast())
        })
    }
}
