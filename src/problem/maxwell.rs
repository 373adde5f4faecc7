//! Maxwell's equations at one frequency, with the time factor exp(−iωt), in SI units: find E such
//! that, for all q,
//!
//! ∫ μᵣ⁻¹ curl E·curl q − k²E·q − i ∫_γ β E_T·q_T = iωμ₀ (∫ J·q + ∫_γ K·q_T),
//!
//! where k² = ω²μ₀ε₀εᵣ + iωμ₀σ, and β = ωμ₀/Z on a wall of surface impedance Z.

use std::f64::consts::TAU;
use std::fmt;
use std::sync::Arc;

use nalgebra::Matrix3;
use num_complex::Complex64;

use super::builder::{Discretise, Equation, Problem};
use super::data::{self, Entries, Labelled};
use super::varying::Key;
use super::{cavity, edges};
use crate::discrete::{Model, Settings, Vibration};
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::adequacy::Role;
use crate::fem::curl::Field;
use crate::fem::{
    ComplexTensor, ConditionId, Constraints, Datum, Given, Material, Medium, Place, Sign, Term,
    Value, Vector,
};
use crate::mesh::{Everywhere, Mesh, Point, Selector};

/// In H/m and F/m (CODATA 2022).
pub(crate) const MU_0: f64 = 1.256_637_061_27e-6;
pub(crate) const EPSILON_0: f64 = 8.854_187_818_8e-12;

/// k² for a conductivity and a relative permittivity.
pub(crate) fn wavenumber_squared(omega: f64, sigma: Complex64, epsilon: Complex64) -> Complex64 {
    (epsilon * (omega * EPSILON_0) + Complex64::I * sigma) * (omega * MU_0)
}

/// The electric field at one frequency, with the time factor exp(−iωt), in SI units.
///
/// By default the medium is a vacuum, and the boundary a magnetic wall.
///
/// ```
/// use vcycle::{Everywhere, Maxwell, Mesh};
///
/// let mesh = Mesh::cube(2)?;
/// let block = Maxwell::on(&mesh, 1e3).conductivity(Everywhere, 5.0).current(Everywhere, [1.0, 0.0, 0.0]);
/// let field = block.refine(2).build()?.solve()?.at([0.5, 0.4, 0.3]).unwrap().vector;
/// assert!((field[0] + 0.2).norm() < 1e-6); // σE + J = 0
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct Maxwell {
    frequency: f64,
    conductivity: Entries<ComplexTensor>,
    permittivity: Entries<ComplexTensor>,
    permeability: Entries<ComplexTensor>,
    current: Entries<Vector>,
    value: Entries<Vector>,
    surface_current: Entries<Vector>,
    walls: Entries<Wall>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wall {
    /// In ohms.
    Impedance(Complex64),
    /// With the impedance of the medium at it.
    Absorbing,
}

impl fmt::Display for Wall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Impedance(z) => z.fmt(f),
            Self::Absorbing => f.write_str("absorbing"),
        }
    }
}

impl Value for Wall {
    fn fault(self, sign: Sign) -> Option<&'static str> {
        if let Self::Impedance(z) = self { z.fault(sign) } else { None }
    }
}

impl Maxwell {
    /// Starts a problem on a mesh in metres, at a frequency in hertz.
    pub fn on(mesh: &Mesh, frequency: f64) -> Problem<'_, Self> {
        let equation = Self {
            frequency,
            conductivity: Entries::new("conductivity", Region, Sign::NotNegative),
            permittivity: Entries::new("permittivity", Region, Sign::Any),
            permeability: Entries::new("permeability", Region, Sign::Positive),
            current: Entries::new("current", Region, Sign::Any),
            value: Entries::new("value", Boundary, Sign::Any),
            surface_current: Entries::new("current", Boundary, Sign::Any),
            walls: Entries::new("impedance", Boundary, Sign::Positive),
        };
        let problem = Problem::new(mesh, equation);
        problem.permittivity(Everywhere, 1.0).permeability(Everywhere, 1.0)
    }
}

impl Equation for Maxwell {
    type Scalar = Complex64;
}

impl Discretise<Complex64> for Maxwell {
    const IS_ADAPTIVE: bool = true;

    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        vec![
            (&self.conductivity, Role::Conductivity),
            (&self.permittivity, Role::Conductivity),
            (&self.permeability, Role::Stiffness),
            (&self.current, Role::Load),
            (&self.surface_current, Role::Load),
        ]
    }

    fn model(&self, mesh: &Mesh, settings: Settings) -> Result<Model<Complex64>> {
        let (omega, mut warnings) =
            (TAU * Error::check_positive("frequency", self.frequency)?, Vec::new());
        let (data, constraints) = self.data(mesh, omega, &mut warnings)?;
        edges::model(mesh, settings, Arc::new(data), constraints, warnings)
    }

    fn vibration(&self, mesh: &Mesh, settings: Settings) -> Result<Vibration> {
        const LOSSY: &str = "makes the modes complex, and only those without losses can be found";
        let (mut still, mut warnings) = (self.clone(), Vec::new());
        let conducting = self.conductivity.given.iter().find(|given| !given.vanishes());
        if let Some(error) = conducting.map(|given| given.error(LOSSY)).or(self
            .walls
            .given
            .first()
            .map(|given| given.error(LOSSY)))
        {
            return Err(error);
        }
        for given in still.permittivity.given.iter_mut().chain(&mut still.permeability.given) {
            (given.sign, given.may_be_complex) = (Sign::Positive, false);
        }
        let had_loads = [&mut still.current, &mut still.surface_current, &mut still.value]
            .map(Entries::clear)
            .contains(&true);
        let (data, constraints) = still.data(mesh, 1.0, &mut warnings)?;
        cavity::vibration(mesh, settings, (Arc::new(data), constraints), warnings, had_loads)
    }
}

impl Maxwell {
    fn data(
        &self,
        mesh: &Mesh,
        omega: f64,
        warnings: &mut Vec<String>,
    ) -> Result<(Data, Constraints)> {
        edges::require_3d(mesh)?;
        let natural = [self.surface_current.setters(mesh)?, self.walls.setters(mesh)?];
        let constraints = data::constraints(&self.value, &natural, mesh, warnings)?;
        let data = Data {
            omega,
            conductivity: self.conductivity.labelled(mesh, warnings)?,
            permittivity: self.permittivity.labelled(mesh, warnings)?,
            permeability: self.permeability.labelled(mesh, warnings)?,
            current: self.current.labelled(mesh, warnings)?,
            surface_current: self.surface_current.on_free_facets(
                mesh,
                &constraints,
                &[],
                warnings,
            )?,
            walls: self.walls.on_free_facets(mesh, &constraints, &[], warnings)?,
            values: self.value.given.clone(),
        };
        Ok((data, constraints))
    }
}

impl Problem<'_, Maxwell> {
    /// Sets σ in a region, in S/m: a number or a tensor.
    pub fn conductivity(
        mut self,
        region: impl Into<Selector>,
        sigma: impl Into<Datum<ComplexTensor>>,
    ) -> Self {
        self.equation.conductivity.set(region.into(), sigma.into());
        self
    }

    /// Sets the relative permittivity in a region. With 0 there is no displacement current.
    pub fn permittivity(
        mut self,
        region: impl Into<Selector>,
        epsilon: impl Into<Datum<ComplexTensor>>,
    ) -> Self {
        self.equation.permittivity.set(region.into(), epsilon.into());
        self
    }

    /// Sets the relative permeability in a region. Each eigenvalue must have a positive real part or a
    /// positive imaginary one, as those of a perfectly matched layer do.
    pub fn permeability(
        mut self,
        region: impl Into<Selector>,
        mu: impl Into<Datum<ComplexTensor>>,
    ) -> Self {
        self.equation.permeability.set(region.into(), mu.into());
        self
    }

    /// Sets the impressed current density J in a region, in A/m².
    pub fn current(mut self, region: impl Into<Selector>, j: impl Into<Datum<Vector>>) -> Self {
        self.equation.current.set(region.into(), j.into());
        self
    }

    /// Sets an impressed current K along a group of facets, in A/m.
    pub fn surface_current(
        mut self,
        boundary: impl Into<Selector>,
        k: impl Into<Datum<Vector>>,
    ) -> Self {
        self.equation.surface_current.set(boundary.into(), k.into());
        self
    }

    /// Gives E the tangential part of `value` on a group of facets; zero makes a perfect conductor.
    pub fn fixed(mut self, boundary: impl Into<Selector>, value: impl Into<Datum<Vector>>) -> Self {
        self.equation.value.set(boundary.into(), value.into());
        self
    }

    /// Makes a group of facets a wall with the surface impedance Z, in ohms.
    pub fn impedance(self, boundary: impl Into<Selector>, z: impl Into<Datum<Complex64>>) -> Self {
        self.wall(boundary.into(), z.into().map(Wall::Impedance))
    }

    /// Gives a wall the impedance of the medium at it, so that it absorbs a wave that meets it head on.
    pub fn absorbing(self, boundary: impl Into<Selector>) -> Self {
        self.wall(boundary.into(), Datum::uniform(Wall::Absorbing))
    }

    pub(crate) fn wall(mut self, boundary: Selector, wall: Datum<Wall>) -> Self {
        self.equation.walls.set(boundary, wall);
        self
    }
}

struct Data {
    omega: f64,
    conductivity: Labelled<ComplexTensor>,
    permittivity: Labelled<ComplexTensor>,
    permeability: Labelled<ComplexTensor>,
    current: Labelled<Vector>,
    surface_current: Labelled<Vector>,
    walls: Labelled<Wall>,
    values: Vec<Given<Vector>>,
}

impl Data {
    fn is_absorbing(&self, label: usize) -> bool {
        self.walls.0[label]
            .as_ref()
            .is_some_and(|wall| wall.datum.constant() == Some(Wall::Absorbing))
    }
}

impl Medium for Data {
    fn material_term(&self, Place { region, boundary }: Place) -> Term {
        match boundary {
            Some(label) if !self.is_absorbing(label) => self.walls.term(label),
            _ => [&self.conductivity, &self.permittivity, &self.permeability]
                .map(|data| data.term(region))
                .into_iter()
                .fold(Term::Constant, Term::max),
        }
    }

    fn material(&self, place: Place, point: Point) -> Result<Material> {
        let Some(label) = place.boundary else {
            let [sigma, epsilon, mu] = [&self.conductivity, &self.permittivity, &self.permeability]
                .map(|data| data.at(place.region, point));
            let mu = mu?;
            if let Some(given) = &self.permeability.0[place.region]
                && mu.has_eigenvalue_in_third_quadrant()
            {
                return Err(given.error(format!(
                    "must be positive, or else have a positive imaginary part, as losses and matched \
                     layers have under the time factor exp(−iωt); but is {mu}"
                )));
            }
            let reaction =
                sigma?.0.zip_map(&epsilon?.0, |s, e| -wavenumber_squared(self.omega, s, e));
            return Ok(Material { reluctivity: mu.0.try_inverse().unwrap_or_default(), reaction });
        };
        let wall = self.walls.0[label].as_ref().map(|wall| wall.get(point)).transpose()?;
        let beta = match wall {
            None => Complex64::ZERO,
            Some(Wall::Impedance(z)) => self.omega * MU_0 / z,
            Some(Wall::Absorbing) => {
                let inside = self.material(Place { boundary: None, ..place }, point)?;
                let square = -inside.reaction.trace() * inside.reluctivity.trace() / 9.0;
                // The root with Im β ≥ 0, whichever sign a zero imaginary part has.
                Complex64::new(square.re, square.im.abs()).sqrt()
            }
        };
        Ok(Material {
            reaction: Matrix3::from_diagonal_element(-Complex64::I * beta),
            ..Material::default()
        })
    }

    fn source_term(&self, Place { region, boundary }: Place) -> Term {
        boundary.map_or_else(|| self.current.term(region), |label| self.surface_current.term(label))
    }

    fn source(&self, Place { region, boundary }: Place, point: Point) -> Result<Field> {
        let (data, label) =
            boundary.map_or((&self.current, region), |label| (&self.surface_current, label));
        Ok(data.at(label, point)?.0 * Complex64::new(0.0, self.omega * MU_0))
    }

    fn value(&self, condition: ConditionId, point: Point) -> Result<Field> {
        Ok(self.values[condition.index()].get(point)?.0)
    }

    fn is_homogeneous(&self) -> bool {
        self.values.iter().all(Given::vanishes)
    }
}
