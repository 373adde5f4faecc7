//! Linear elasticity: find u such that, for all v,
//!
//! ∫ c (ε(u) − βT I):ε(v) + r u·v + ∫_γ α ∇_γu : ∇_γv = ∫ f·v + ∫_γ (t − p n)·v.

use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::builder::{Discretise, Equation, Problem};
use super::data::{self, Entries, Labelled};
use super::supports::{self, Holds};
use super::varying::Key;
use crate::discrete::{CyclePlan, Fields, LevelPlan, Model, Settings, Slack, Vibration};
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
use crate::scalar::Scalar;

/// The share of a load that may point out of a 2D mesh's plane: rounding, or six digits in a tilted one.
const LEVEL_SLACK: f64 = 1e-9;
const TILTED_SLACK: f64 = 1e-4;

/// The displacement of an elastic body; on a 2D mesh, by default in plane strain.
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
    pressure: Entries<f64>,
    density: Entries<f64>,
    expansion: Entries<f64>,
    temperature: Entries<f64>,
    holds: Holds,
    is_plane_stress: bool,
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
            value: Entries::new("value", Boundary, Sign::Any).within::<f64>().also_on_ridges(),
            pressure: Entries::new("pressure", Boundary, Sign::Any),
            density: Entries::new("density", Region, Sign::Positive),
            expansion: Entries::new("expansion", Region, Sign::Any),
            temperature: Entries::new("temperature", Region, Sign::Any),
            holds: Holds::new(),
            is_plane_stress: false,
            traction: Entries::new("traction", Boundary, Sign::Any).within::<f64>(),
            surface: Entries::new("surface_diffusion", Boundary, Sign::NotNegative),
        };
        Problem::new(mesh, equation)
    }

    /// The tensor of each region, unless a narrower group makes that isotropic.
    fn anisotropic_regions(
        &self,
        mesh: &Mesh,
        warnings: &mut Vec<String>,
    ) -> Result<Labelled<Stiffness>> {
        let mut tensors = self.stiffness.labelled(mesh, warnings)?;
        let mut is_isotropic = vec![false; tensors.0.len()];
        for entries in [&self.young, &self.poisson] {
            let rivals = entries.resolve(mesh, warnings)?.into_iter().zip(&tensors.0);
            for (region, rivals) in rivals.enumerate() {
                let (Some(constant), Some(tensor)) = rivals else { continue };
                if data::overrides(mesh, &constant, tensor)? {
                    is_isotropic[region] = true;
                } else if constant.group != tensor.group
                    && !data::overrides(mesh, tensor, &constant)?
                {
                    return Err(constant.error(format!(
                        "conflicts with the stiffness of region \"{}\", which overlaps it",
                        tensor.group
                    )));
                }
            }
        }
        tensors = tensors.filtered(|region| !is_isotropic[region]);
        Ok(tensors)
    }
}

#[cfg(feature = "cli")]
impl super::Supported for Elasticity {
    fn holds(&mut self) -> &mut Holds {
        &mut self.holds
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
            (&self.pressure, Role::Load),
            (&self.temperature, Role::Load),
            (&self.surface, Role::Conductivity),
        ]
    }

    fn vibration(&self, mesh: &Mesh, settings: Settings) -> Result<Vibration> {
        let mut still = self.clone();
        let vectors =
            [&mut still.source, &mut still.traction, &mut still.value].map(Entries::clear);
        let numbers = [&mut still.pressure, &mut still.temperature].map(Entries::clear);
        let had_loads = vectors.contains(&true) | numbers.contains(&true) | still.holds.clear();
        let mass = Solid::of_density(self.density.required(mesh, false, &mut Vec::new())?);
        Ok(Vibration::new(still.model(mesh, settings)?, Arc::new(mass), had_loads))
    }

    fn model(&self, mesh: &Mesh, settings: Settings) -> Result<Model<f64>> {
        let mut warnings = Vec::new();
        Error::require("plane", !self.is_plane_stress || mesh.dim() == 2, || {
            "the mesh is 3D".into()
        })?;
        let (loads, axes) = (
            [self.traction.setters(mesh)?, self.pressure.setters(mesh)?],
            &mesh.frame()[..mesh.dim()],
        );
        let supports = self.holds.resolve(
            mesh,
            axes,
            &[&loads[..], &[self.value.setters(mesh)?]].concat(),
            &mut warnings,
        )?;
        let others = [&loads[..], &self.holds.setters(mesh)?].concat();
        let held = data::constraints(&self.value, &others, mesh, &mut warnings)?;
        let constraints =
            Constraints::stacked(std::iter::repeat_n(&held, mesh.dim())).with(supports);
        self.density.choose(mesh, &mut warnings)?;
        let data = Data {
            frame: mesh.frame(),
            young: self.young.labelled(mesh, &mut warnings)?,
            poisson: Labelled(self.poisson.resolve(mesh, &mut warnings)?),
            stiffness: self.anisotropic_regions(mesh, &mut warnings)?,
            reaction: self.reaction.labelled(mesh, &mut warnings)?,
            source: self.source.labelled(mesh, &mut warnings)?,
            traction: self.traction.on_free_facets(mesh, &constraints, &others, &mut warnings)?,
            surface: self.surface.on_free_facets(mesh, &constraints, &[], &mut warnings)?,
            pressure: self.pressure.on_free_facets(mesh, &constraints, &others, &mut warnings)?,
            expansion: self.expansion.labelled(mesh, &mut warnings)?,
            temperature: self.temperature.labelled(mesh, &mut warnings)?,
            is_plane_stress: self.is_plane_stress,
            values: self.value.given.clone(),
        };
        supports::refuse_inside(&data.pressure.0, mesh)?;
        if let (Some(given), []) = (self.temperature.given.first(), &self.expansion.given[..]) {
            return Err(given.error("does nothing, since no region has an expansion"));
        }
        let is_thermal = |region: usize| data.is_pressed(Place { region, boundary: None });
        for (own, reason) in [
            (&data.temperature, "no expansion is set there"),
            (&data.expansion, "no temperature is set there"),
        ] {
            own.warn_unless_in(&own.filtered(is_thermal), reason, &mut warnings);
        }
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
        let loads = [&self.source, &self.traction, &self.value]
            .into_iter()
            .flat_map(|e| &e.given)
            .chain(self.holds.jumps());
        refuse_out_of_plane(mesh, loads)?;
        let varies = [&data.young, &data.poisson]
            .iter()
            .any(|data| data.0.iter().flatten().any(Given::varies));
        let form = Arc::new(nullspace::with_glides(
            mesh,
            Solid { body: Arc::new(data), constraints, varies },
            mesh.dim(),
        ));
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
    /// xx, yy, zz, yz, xz, xy, with engineering shear. Either of them overrides it in a narrower region.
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

    /// Fixes the displacement on a group of facets, curves or points.
    pub fn fixed(mut self, boundary: impl Into<Selector>, value: impl Into<Datum<Vector>>) -> Self {
        self.equation.value.set(boundary.into(), value.into());
        self
    }

    /// Fixes only the component along x, y or z, for the `axis` 0, 1 or 2.
    pub fn fixed_along(
        mut self,
        boundary: impl Into<Selector>,
        axis: usize,
        value: impl Into<Datum<f64>>,
    ) -> Self {
        self.equation.holds.fix_along(boundary.into(), axis, value.into().map(Scalar::cast));
        self
    }

    /// Lets a flat or curved group of facets slide with no friction, as on a plane of symmetry.
    pub fn sliding(mut self, boundary: impl Into<Selector>) -> Self {
        self.equation.holds.slide(boundary.into());
        self
    }

    /// Ties two groups of facets that differ by a translation: the displacement `here` is that `there` plus the `jump`.
    pub fn periodic(
        mut self,
        here: impl Into<Selector>,
        there: impl Into<Selector>,
        jump: impl Into<Datum<Vector>>,
    ) -> Self {
        self.equation.holds.tie([here.into(), there.into()], jump.into(), false);
        self
    }

    /// Sets the pressure on a group of outer facets. A positive one pushes on the body.
    pub fn pressure(mut self, boundary: impl Into<Selector>, p: impl Into<Datum<f64>>) -> Self {
        self.equation.pressure.set(boundary.into(), p.into());
        self
    }

    /// Sets the mass per volume in a region, for its modes. A static solve does not use it; a weight is a [`source`](Self::source).
    pub fn density(mut self, region: impl Into<Selector>, rho: impl Into<Datum<f64>>) -> Self {
        self.equation.density.set(region.into(), rho.into());
        self
    }

    /// Sets the linear thermal expansion β in a region: the strain for each degree.
    pub fn expansion(mut self, region: impl Into<Selector>, beta: impl Into<Datum<f64>>) -> Self {
        self.equation.expansion.set(region.into(), beta.into());
        self
    }

    /// Sets the temperature T in a region, counted from that at which it has no stress.
    pub fn temperature(mut self, region: impl Into<Selector>, t: impl Into<Datum<f64>>) -> Self {
        self.equation.temperature.set(region.into(), t.into());
        self
    }

    /// Takes a 2D mesh as a thin sheet with no stress across it, and not as the section of a long body.
    pub fn plane_stress(mut self) -> Self {
        self.equation.is_plane_stress = true;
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

pub(super) fn refuse_out_of_plane<'a>(
    mesh: &Mesh,
    mut loads: impl Iterator<Item = &'a Given<Vector>>,
) -> Result<()> {
    // Only a tilted plane has a normal that its file rounds, and loads whose digits were typed.
    let is_tilted = mesh.normal().iter().filter(|&&part| part != 0.0).count() > 1;
    let slack = if is_tilted { TILTED_SLACK } else { LEVEL_SLACK };
    let leaves = |given: &&Given<Vector>| {
        let points = mesh.points().iter().step_by(mesh.points().len() / 16 + 1);
        let vectors = || points.clone().map(|&point| given.datum.at(point).0);
        let largest = || vectors().fold(0f64, |most, vector| most.max(vector.norm()));
        let across =
            || vectors().fold(0f64, |most, vector| most.max(along(&vector, &mesh.normal()).norm()));
        mesh.dim() == 2 && across() > slack * largest()
    };
    loads
        .find(leaves)
        .map_or(Ok(()), |given| Err(given.error("points out of the plane of this 2D mesh")))
}

/// A vector's components along a frame, and a fourth value.
pub(super) fn components(vector: Vector, frame: &[Vector3<f64>; 3], last: Complex64) -> Components {
    let [x, y, z] = frame.map(|axis| along(&vector.0, &axis));
    [x, y, z, last]
}

/// The load of a pressure on a facet with this outward normal.
pub(super) fn pressed(
    pressure: Complex64,
    normal: Vector3<f64>,
    frame: &[Vector3<f64>; 3],
) -> Components {
    let [x, y, z] = frame.map(|axis| -pressure * axis.dot(&normal));
    [x, y, z, Complex64::ZERO]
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
    pressure: Labelled<f64>,
    expansion: Labelled<f64>,
    temperature: Labelled<f64>,
    is_plane_stress: bool,
    values: Vec<Given<Vector>>,
}

impl Body for Data {
    fn terms(&self, Place { region, boundary }: Place) -> [Term; 3] {
        let moduli = self.young.term(region).max(self.poisson.term(region)).max(Term::Constant);
        let thermal = [self.expansion.term(region), self.temperature.term(region), moduli];
        let thermal = thermal
            .into_iter()
            .max()
            .filter(|_| !thermal.contains(&Term::Absent))
            .unwrap_or(Term::Absent);
        let cell = [moduli, self.reaction.term(region), self.source.term(region).max(thermal)];
        boundary.map_or(cell, |label| {
            [
                self.surface.term(label),
                Term::Absent,
                self.traction.term(label).max(self.pressure.term(label)),
            ]
        })
    }

    fn is_pressed(&self, Place { region, boundary }: Place) -> bool {
        let thermal = self.expansion.term(region).min(self.temperature.term(region));
        boundary.map_or(thermal, |label| self.pressure.term(label)) != Term::Absent
    }

    fn at_rest(&self, region: usize, point: Point) -> Result<[Vector3<f64>; 3]> {
        let strain = self.expansion.at(region, point)? * self.temperature.at(region, point)?;
        let moduli = self.moduli(Place { region, boundary: None }, point)?;
        Ok([0, 1, 2].map(|a| (0..3).map(|b| moduli[a][b] * self.frame[b] * strain).sum()))
    }

    fn pressure(&self, label: usize, point: Point, normal: Vector3<f64>) -> Result<Components> {
        Ok(pressed(self.pressure.at(label, point)?.into(), normal, &self.frame))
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
        let moduli = if is_plain {
            stiffness.moduli()
        } else {
            crystal::turned(&stiffness.moduli(), &Matrix3::identity(), &self.frame)
        };
        Ok(if self.is_plane_stress {
            crystal::in_plane_stress(&moduli, &self.frame[2])
        } else {
            moduli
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
