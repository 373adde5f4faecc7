//! The curl-curl problem: find E such that, for all q,
//!
//! ∫ ν curl E·curl q + cE·q + ∫_γ r E_T·q_T = ∫ f·q + ∫_γ g·q_T.

use std::marker::PhantomData;
use std::sync::Arc;

use num_complex::Complex64;

use super::builder::{Discretise, Equation, Problem};
use super::data::{self, Entries, Labelled};
use super::edges;
use super::varying::Key;
use crate::discrete::{Model, Settings};
use crate::error::GroupKind::{Boundary, Region};
use crate::error::Result;
use crate::fem::adequacy::Role;
use crate::fem::curl::Field;
use crate::fem::{
    ComplexTensor, ConditionId, Datum, Given, Material, Medium, Place, Sign, Term, Vector,
};
use crate::mesh::{Everywhere, Mesh, Point, Selector};
use crate::scalar::Scalar;

/// The equation curl (ν curl E) + cE = f on tetrahedra, with lowest-order edge elements.
///
/// By default ν = 1, c = f = 0, and n × ν curl E = 0 on the boundary. Where c = 0, the source is
/// made divergence-free, and so is the solution.
///
/// ```
/// use vcycle::{CurlCurl, Everywhere, Mesh};
///
/// let mesh = Mesh::cube(2)?;
/// let problem = CurlCurl::on(&mesh).reaction(Everywhere, 4.0).source(Everywhere, [0.0, 2.0, 0.0]);
/// let solution = problem.refine(2).build()?.solve()?;
/// assert!((solution.at([0.3, 0.4, 0.6]).unwrap().vector[1] - 0.5).abs() < 1e-6);
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct CurlCurl<S = f64> {
    reluctivity: Entries<ComplexTensor>,
    reaction: Entries<ComplexTensor>,
    source: Entries<Vector>,
    value: Entries<Vector>,
    flux: Entries<Vector>,
    robin: Entries<ComplexTensor>,
    scalar: PhantomData<S>,
}

impl CurlCurl<f64> {
    /// Starts a real problem on a mesh.
    pub fn on(mesh: &Mesh) -> Problem<'_, Self> {
        Self::start(mesh)
    }
}

impl CurlCurl<Complex64> {
    /// Starts a problem whose data may be complex.
    pub fn complex_on(mesh: &Mesh) -> Problem<'_, Self> {
        Self::start(mesh)
    }
}

impl<S: Scalar> CurlCurl<S> {
    pub(crate) fn start(mesh: &Mesh) -> Problem<'_, Self> {
        let equation = Self {
            reluctivity: Entries::new("reluctivity", Region, Sign::Positive).within::<S>(),
            reaction: Entries::new("reaction", Region, Sign::Any).within::<S>(),
            source: Entries::new("source", Region, Sign::Any).within::<S>(),
            value: Entries::new("value", Boundary, Sign::Any).within::<S>(),
            flux: Entries::new("flux", Boundary, Sign::Any).within::<S>(),
            robin: Entries::new("robin", Boundary, Sign::Any).within::<S>(),
            scalar: PhantomData,
        };
        Problem::new(mesh, equation).reluctivity(Everywhere, 1.0)
    }
}

impl<S: Scalar> Equation for CurlCurl<S> {
    type Scalar = S;
}

impl<S: Scalar> Discretise<S> for CurlCurl<S> {
    const IS_ADAPTIVE: bool = true;

    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        vec![
            (&self.reluctivity, Role::Stiffness),
            (&self.reaction, Role::Conductivity),
            (&self.source, Role::Load),
            (&self.flux, Role::Load),
            (&self.robin, Role::Weight),
        ]
    }

    fn model(&self, mesh: &Mesh, settings: Settings) -> Result<Model<S>> {
        let mut warnings = Vec::new();
        edges::require_3d(mesh)?;
        let mut tensors = |entries: &Entries<ComplexTensor>| entries.labelled(mesh, &mut warnings);
        let (reluctivity, reaction) = (tensors(&self.reluctivity)?, tensors(&self.reaction)?);
        let (robin, source) = (tensors(&self.robin)?, self.source.labelled(mesh, &mut warnings)?);
        let natural = [self.flux.setters(mesh)?, self.robin.setters(mesh)?];
        let constraints = data::constraints(&self.value, &natural, mesh, &mut warnings)?;
        let flux = self.flux.on_free_facets(mesh, &constraints, &[], &mut warnings)?;
        let robin = robin.on_free_facets(&constraints, &[], &mut warnings);
        let values = self.value.given.clone();
        let data = Data { reluctivity, reaction, source, flux, robin, values };
        edges::model(mesh, settings, Arc::new(data), constraints, warnings)
    }
}

impl<S: Scalar> Problem<'_, CurlCurl<S>> {
    /// Sets ν in a region: a number or a tensor. No eigenvalue may be zero or a negative number.
    pub fn reluctivity(
        mut self,
        region: impl Into<Selector>,
        nu: impl Into<Datum<ComplexTensor>>,
    ) -> Self {
        self.equation.reluctivity.set(region.into(), nu.into());
        self
    }

    /// Sets c in a region: a number or a tensor. A negative one makes waves.
    pub fn reaction(
        mut self,
        region: impl Into<Selector>,
        c: impl Into<Datum<ComplexTensor>>,
    ) -> Self {
        self.equation.reaction.set(region.into(), c.into());
        self
    }

    /// Sets f in a region.
    pub fn source(mut self, region: impl Into<Selector>, f: impl Into<Datum<Vector>>) -> Self {
        self.equation.source.set(region.into(), f.into());
        self
    }

    /// Gives E the tangential part of `value` on a group of facets.
    pub fn fixed(mut self, boundary: impl Into<Selector>, value: impl Into<Datum<Vector>>) -> Self {
        self.equation.value.set(boundary.into(), value.into());
        self
    }

    /// Sets g in (ν curl E) × n + r E_T = g_T. On interior facets it is a surface current.
    pub fn flux(mut self, boundary: impl Into<Selector>, g: impl Into<Datum<Vector>>) -> Self {
        self.equation.flux.set(boundary.into(), g.into());
        self
    }

    /// Sets r in (ν curl E) × n + r E_T = g_T.
    pub fn robin(
        mut self,
        boundary: impl Into<Selector>,
        r: impl Into<Datum<ComplexTensor>>,
    ) -> Self {
        self.equation.robin.set(boundary.into(), r.into());
        self
    }
}

struct Data {
    reluctivity: Labelled<ComplexTensor>,
    reaction: Labelled<ComplexTensor>,
    source: Labelled<Vector>,
    flux: Labelled<Vector>,
    robin: Labelled<ComplexTensor>,
    values: Vec<Given<Vector>>,
}

impl Medium for Data {
    fn material_term(&self, Place { region, boundary }: Place) -> Term {
        match boundary {
            None => self.reluctivity.term(region).max(self.reaction.term(region)),
            Some(label) => self.robin.term(label),
        }
    }

    fn material(&self, Place { region, boundary }: Place, point: Point) -> Result<Material> {
        Ok(match boundary {
            None => Material {
                reluctivity: self.reluctivity.at(region, point)?.0,
                reaction: self.reaction.at(region, point)?.0,
            },
            Some(label) => {
                Material { reaction: self.robin.at(label, point)?.0, ..Material::default() }
            }
        })
    }

    fn source_term(&self, Place { region, boundary }: Place) -> Term {
        boundary.map_or_else(|| self.source.term(region), |label| self.flux.term(label))
    }

    fn source(&self, Place { region, boundary }: Place, point: Point) -> Result<Field> {
        Ok(boundary
            .map_or_else(|| self.source.at(region, point), |label| self.flux.at(label, point))?
            .0)
    }

    fn value(&self, condition: ConditionId, point: Point) -> Result<Field> {
        Ok(self.values[condition.index()].get(point)?.0)
    }

    fn is_homogeneous(&self) -> bool {
        self.values.iter().all(Given::vanishes)
    }
}
