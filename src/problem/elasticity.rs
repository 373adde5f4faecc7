//! Linear elasticity: find u such that, for all v,
//!
//! ∫ c ε(u):ε(v) + r u·v + ∫_γ α ∇_γu : ∇_γv = ∫ f·v + ∫_γ t·v.

use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::builder::{Discretise, Equation, Problem};
use super::data::{self, Entries, Labelled};
use super::varying::Key;
use crate::discrete::{CyclePlan, Fields, LevelPlan, Model, Settings, Slack};
use crate::element::{Basis, Family};
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::adequacy::{Locking, Role};
use crate::fem::crystal::{self, Stiffness};
use crate::fem::curl::along;
use crate::fem::solid::{self, Body, Components, Moduli};
use crate::fem::{Constrained, Constraints, Datum, Given, Place, Sign, Solid, Term, Vector};
use crate::mesh::{Mesh, Point, Selector};
use crate::nullspace;

/// The displacement of an elastic body; on a 2D mesh, in plane strain.
///
/// Each region needs a Young's modulus and a Poisson ratio, or a stiffness tensor. By default the
/// boundary is free. A body that nothing holds gets the solution with no rigid motion.
///
/// ```
/// use vcycle::{Elasticity, Everywhere, Mesh};
///
/// let mesh = Mesh::cube(2)?;
/// let bar = Elasticity::on(&mesh).young(Everywhere, 200.0).poisson_ratio(Everywhere, 0.0);
/// let bar = bar.fixed("bottom", [0.0; 3]).traction("top", [0.0, 0.0, 1.0]);
/// let tip = bar.refine(2).build()?.solve()?.at([0.5, 0.5, 1.0]).unwrap();
/// assert!((tip.vector[2] - 0.005).abs() < 1e-9);
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct Elasticity {
    young: Entries<f64>,
    poisson: Entries<f64>,
    stiffness: Entries<Stiffness>,
    reaction: Entries<f64>,
    source: Entries<Vector>,
    value: Entries<Vector>,
    traction: Entries<Vector>,
    surface: Entries<f64>,
}

impl Elasticity {
    /// Starts a problem on a mesh.
    pub fn on(mesh: &Mesh) -> Problem<'_, Self> {
        let equation = Self {
            young: Entries::new("young", Region, Sign::Positive),
            poisson: Entries::new("poisson_ratio", Region, Sign::PoissonRatio),
            stiffness: Entries::new("stiffness", Region, Sign::Positive),
            reaction: Entries::new("reaction", Region, Sign::NotNegative),
            source: Entries::new("source", Region, Sign::Any).within::<f64>(),
            value: Entries::new("value", Boundary, Sign::Any).within::<f64>(),
            traction: Entries::new("traction", Boundary, Sign::Any).within::<f64>(),
            surface: Entries::new("surface_diffusion", Boundary, Sign::NotNegative),
        };
        Problem::new(mesh, equation)
    }
}

impl Equation for Elasticity {
    type Scalar = f64;
}

impl Discretise<f64> for Elasticity {
    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        vec![
            (&self.young, Role::Stiffness),
            (&self.reaction, Role::Weight),
            (&self.source, Role::Load),
            (&self.traction, Role::Load),
            (&self.surface, Role::Conductivity),
        ]
    }

    fn model(&self, mesh: &Mesh, settings: Settings) -> Result<Model<f64>> {
        let mut warnings = Vec::new();
        let constraints =
            data::constraints(&self.value, &[self.traction.setters(mesh)?], mesh, &mut warnings)?;
        let data = Data {
            frame: mesh.frame(),
            young: self.young.labelled(mesh, &mut warnings)?,
            poisson: Labelled(self.poisson.resolve(mesh, &mut warnings)?),
            stiffness: self.stiffness.labelled(mesh, &mut warnings)?,
            reaction: self.reaction.labelled(mesh, &mut warnings)?,
            source: self.source.labelled(mesh, &mut warnings)?,
            traction: self.traction.labelled(mesh, &mut warnings)?.where_free(&constraints),
            surface: self.surface.labelled(mesh, &mut warnings)?.where_free(&constraints),
            values: self.value.given.clone(),
        };
        let isotropic =
            || (0..data.young.0.len()).filter(|&region| data.stiffness.0[region].is_none());
        for (key, given) in [("young", &data.young), ("poisson_ratio", &data.poisson)] {
            if isotropic().any(|region| given.0[region].is_none()) {
                return Err(Error::setting(
                    key,
                    "some region has none; set it for all under \"*\"",
                ));
            }
        }
        let mut loads =
            [&self.source, &self.traction, &self.value].into_iter().flat_map(|e| &e.given);
        let leaves = |given: &&Given<Vector>| {
            let points = mesh.points().iter().step_by(mesh.points().len() / 16 + 1);
            let mut vectors = points.map(|&point| given.datum.at(point).0);
            mesh.dim() == 2 && vectors.any(|v| along(&v, &mesh.normal()).norm() > 1e-9 * v.norm())
        };
        if let Some(given) = loads.find(leaves) {
            return Err(given.error("points out of the plane of this 2D mesh"));
        }
        let varies = [&data.young, &data.poisson]
            .iter()
            .any(|data| data.0.iter().flatten().any(Given::varies));
        let constraints = Constraints::stacked(std::iter::repeat_n(&constraints, mesh.dim()));
        let form = Arc::new(Solid { body: Arc::new(data), constraints, varies });
        let element = Basis { family: Family::Nodal(mesh.dim()), ..settings.lagrange(mesh) };
        let mut plan = CyclePlan::standard(form.clone(), element, &settings);
        plan.bottom.is_singular = nullspace::floats(mesh, &form, mesh.dim());
        Ok(Model {
            slack: if plan.bottom.is_singular {
                Slack::Motions((*form).clone())
            } else {
                Slack::Constants
            },
            plan: LevelPlan::Coupled(plan),
            warnings,
            checks: Locking::checks(&form, element),
            ..Model::new(form, Fields::one("displacement", element), settings)
        })
    }
}

impl Problem<'_, Elasticity> {
    /// Sets Young's modulus in a region.
    pub fn young(mut self, region: impl Into<Selector>, modulus: impl Into<Datum<f64>>) -> Self {
        self.equation.young.set(region.into(), modulus.into());
        self
    }

    /// Sets the Poisson ratio in a region, above −1 and below 0.5.
    pub fn poisson_ratio(
        mut self,
        region: impl Into<Selector>,
        ratio: impl Into<Datum<f64>>,
    ) -> Self {
        self.equation.poisson.set(region.into(), ratio.into());
        self
    }

    /// Gives a region an anisotropic tensor in place of those two, in Voigt's order
    /// xx, yy, zz, yz, xz, xy, with engineering shear.
    pub fn stiffness(mut self, region: impl Into<Selector>, c: [[f64; 6]; 6]) -> Self {
        self.equation.stiffness.set(region.into(), Datum::uniform(Stiffness(c)));
        self
    }

    /// Sets r ≥ 0 in a region.
    pub fn reaction(mut self, region: impl Into<Selector>, r: impl Into<Datum<f64>>) -> Self {
        self.equation.reaction.set(region.into(), r.into());
        self
    }

    /// Sets the body force f in a region.
    pub fn source(mut self, region: impl Into<Selector>, f: impl Into<Datum<Vector>>) -> Self {
        self.equation.source.set(region.into(), f.into());
        self
    }

    /// Fixes the displacement on a group of facets.
    pub fn fixed(mut self, boundary: impl Into<Selector>, value: impl Into<Datum<Vector>>) -> Self {
        self.equation.value.set(boundary.into(), value.into());
        self
    }

    /// Sets the force per area t on a group of facets.
    pub fn traction(mut self, boundary: impl Into<Selector>, t: impl Into<Datum<Vector>>) -> Self {
        self.equation.traction.set(boundary.into(), t.into());
        self
    }

    /// Adds diffusion of each component along a group of facets, with the coefficient α ≥ 0.
    pub fn surface_diffusion(
        mut self,
        boundary: impl Into<Selector>,
        alpha: impl Into<Datum<f64>>,
    ) -> Self {
        self.equation.surface.set(boundary.into(), alpha.into());
        self
    }
}

/// A vector's components along a frame, and a fourth value.
pub(super) fn components(vector: Vector, frame: &[Vector3<f64>; 3], last: Complex64) -> Components {
    let [x, y, z] = frame.map(|axis| along(&vector.0, &axis));
    [x, y, z, last]
}

struct Data {
    frame: [Vector3<f64>; 3],
    young: Labelled<f64>,
    poisson: Labelled<f64>,
    stiffness: Labelled<Stiffness>,
    reaction: Labelled<f64>,
    source: Labelled<Vector>,
    traction: Labelled<Vector>,
    surface: Labelled<f64>,
    values: Vec<Given<Vector>>,
}

impl Body for Data {
    fn terms(&self, Place { region, boundary }: Place) -> [Term; 3] {
        let moduli = self.young.term(region).max(self.poisson.term(region)).max(Term::Constant);
        let cell = [moduli, self.reaction.term(region), self.source.term(region)];
        boundary.map_or(cell, |label| {
            [self.surface.term(label), Term::Absent, self.traction.term(label)]
        })
    }

    fn moduli(&self, Place { region, boundary }: Place, point: Point) -> Result<Moduli> {
        let stiffness = match (boundary, &self.stiffness.0[region]) {
            (Some(label), _) => {
                return Ok(solid::diagonal(Matrix3::identity() * self.surface.at(label, point)?));
            }
            (None, Some(given)) => given.get(point)?,
            (None, None) => {
                Stiffness::isotropic(self.young.at(region, point)?, self.poisson.at(region, point)?)
            }
        };
        let is_plain = Matrix3::from_columns(&self.frame) == Matrix3::identity();
        Ok(if is_plain {
            stiffness.moduli()
        } else {
            crystal::turned(&stiffness.moduli(), &Matrix3::identity(), &self.frame)
        })
    }

    fn mass(&self, place: Place, point: Point) -> Result<Components> {
        Ok([self.reaction.at(place.region, point)?.into(); 4])
    }

    fn load(&self, Place { region, boundary }: Place, point: Point) -> Result<Components> {
        let force = boundary.map_or_else(
            || self.source.at(region, point),
            |label| self.traction.at(label, point),
        )?;
        Ok(components(force, &self.frame, Complex64::ZERO))
    }

    fn is_homogeneous(&self) -> bool {
        self.values.iter().all(Given::vanishes)
    }

    fn fixed(&self, dof: &Constrained) -> Result<Complex64> {
        Ok(along(&self.values[dof.fixed_by.index()].get(dof.point)?.0, &self.frame[dof.component]))
    }
}
