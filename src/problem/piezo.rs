//! Piezoelectricity, static or with the time factor exp(−iωt): find u and Φ such that, for all v and ψ,
//!
//! ∫ c ε(u):ε(v) + e ε(v)·∇Φ − ω²ρ(1 + iη) u·v = ∫ f·v + ∫_γ t·v,
//! ∫ e ε(u)·∇ψ − ε∇Φ·∇ψ = −∫ q ψ − ∫_γ σψ.

use std::any::Any;
use std::f64::consts::TAU;
use std::marker::PhantomData;
use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::builder::{Discretise, Equation, Problem};
use super::data::{self, Entries, Labelled};
use super::elasticity::{components, pressed};
use super::piezo_levels;
use super::supports::{self, Holds};
use super::varying::Key;
use crate::discrete::{Fields, LevelPlan, Model, Relaxation, Settings, Slack, Vibration};
use crate::element::{Basis, Family};
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::adequacy::{Locking, Role};
use crate::fem::crystal::{self, Crystal, Cut};
use crate::fem::solid::{Body, Components, Moduli, POTENTIAL};
use crate::fem::{Constrained, Constraints, Datum, Given, Place, Sign, Solid, Term, Vector};
use crate::krylov::Method;
use crate::levels::Resolution;
use crate::mesh::{Mesh, Point, Selector, bounds};
use crate::multigrid::Sweep;
use crate::nullspace;
use crate::scalar::Scalar;

/// Up to this many wavelengths across the body, the block preconditioner serves.
const QUASI_STATIC: f64 = 0.3;

/// The displacement and the electric potential of a piezoelectric body, in SI units.
///
/// A cut's axes x₁, x₂, x₃ are x, y, z. A 2D mesh is the section along x₁ and x₃, and carries all
/// three displacements. By default the boundary has no traction and no charge. The solver's own
/// vectors hold the potential in a unit that balances the equations.
///
/// ```
/// use vcycle::{Crystal, Everywhere, Mesh, Piezo};
///
/// let mesh = Mesh::cube(1)?;
/// let block = Piezo::on(&mesh).material(Everywhere, Crystal::lithium_niobate());
/// let block = block.potential("bottom", 0.0).potential("top", 1.0).refine(2);
/// let strain = block.build()?.solve()?.at([0.3, 0.4, 0.5]).unwrap().strain;
/// assert!((strain[2][2] / -8.3e-12 - 1.0).abs() < 0.02); // −d₃₃ times 1 V/m
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct Piezo<S = f64> {
    frequency: f64,
    length_unit: f64,
    material: Entries<Crystal>,
    cut: Entries<Cut>,
    damping: Entries<f64>,
    source: Entries<Vector>,
    space_charge: Entries<Complex64>,
    value: Entries<Vector>,
    potential: Entries<Complex64>,
    traction: Entries<Vector>,
    charge: Entries<Complex64>,
    pressure: Entries<Complex64>,
    holds: Holds,
    scalar: PhantomData<S>,
}

impl Piezo<f64> {
    /// Starts a static problem on a mesh.
    pub fn on(mesh: &Mesh) -> Problem<'_, Self> {
        Self::start(mesh, 0.0)
    }
}

impl Piezo<Complex64> {
    /// Starts a time-harmonic problem, at a frequency in hertz.
    pub fn harmonic_on(mesh: &Mesh, frequency: f64) -> Problem<'_, Self> {
        Self::start(mesh, frequency)
    }
}

impl<S: Scalar> Piezo<S> {
    pub(crate) fn start(mesh: &Mesh, frequency: f64) -> Problem<'_, Self> {
        let equation = Self {
            frequency,
            length_unit: 1.0,
            material: Entries::new("material", Region, Sign::Any),
            cut: Entries::new("cut", Region, Sign::Any),
            damping: Entries::new("damping", Region, Sign::NotNegative),
            source: Entries::new("source", Region, Sign::Any).within::<S>(),
            space_charge: Entries::new("charge", Region, Sign::Any),
            value: Entries::new("value", Boundary, Sign::Any).within::<S>().also_on_ridges(),
            potential: Entries::new("potential", Boundary, Sign::Any).also_on_ridges(),
            pressure: Entries::new("pressure", Boundary, Sign::Any),
            holds: Holds::new(),
            traction: Entries::new("traction", Boundary, Sign::Any).within::<S>(),
            charge: Entries::new("charge", Boundary, Sign::Any),
            scalar: PhantomData,
        };
        Problem::new(mesh, equation)
    }
}

#[cfg(feature = "cli")]
impl<S> super::Supported for Piezo<S> {
    fn holds(&mut self) -> &mut Holds {
        &mut self.holds
    }
}

impl<S: Scalar> Equation for Piezo<S> {
    type Scalar = S;
}

impl<S: Scalar> Discretise<S> for Piezo<S> {
    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        vec![
            (&self.damping, Role::Weight),
            (&self.source, Role::Load),
            (&self.space_charge, Role::Load),
            (&self.traction, Role::Load),
            (&self.pressure, Role::Load),
            (&self.charge, Role::Load),
        ]
    }

    fn vibration(&self, mesh: &Mesh, settings: Settings) -> Result<Vibration> {
        let still = (self as &dyn Any).downcast_ref::<Piezo>().cloned();
        let mut still =
            still.ok_or_else(|| Error::setting("modes", "need real data, and no frequency"))?;
        if let Some(given) = still.damping.given.iter().find(|given| !given.vanishes()) {
            return Err(
                given.error("makes the modes complex, and only those without losses can be found")
            );
        }
        let vectors =
            [&mut still.source, &mut still.traction, &mut still.value].map(Entries::clear);
        let numbers =
            [&mut still.space_charge, &mut still.potential, &mut still.charge, &mut still.pressure]
                .map(Entries::clear);
        let had_loads = vectors.contains(&true) | numbers.contains(&true) | still.holds.clear();
        let (model, data) = (still.model(mesh, settings)?, still.form(mesh, &mut Vec::new())?.0);
        let densities =
            data.densities.iter().map(|rho| Given::everywhere("material", rho * data.volume));
        Ok(Vibration::new(model, Arc::new(Solid::of_density(densities.collect())), had_loads))
    }

    fn model(&self, mesh: &Mesh, mut settings: Settings) -> Result<Model<S>> {
        let mut warnings = Vec::new();
        let (data, form) = self.form(mesh, &mut warnings)?;
        let scalar = settings.lagrange(mesh);
        let fields = Fields::one("displacement", Basis { family: Family::Nodal(3), ..scalar }).and(
            "potential",
            scalar,
            data.unit,
        );
        let chosen = settings;
        match settings.method.get_or_insert(Method::Gmres) {
            Method::Cg => {
                let cause = "a saddle point is not definite; use gmres or bicgstab";
                return Err(Error::setting("method", cause));
            }
            _ => settings.refuse_one_pass("a saddle point")?,
        }

        let wavelength = |region: usize| TAU * data.speeds[region] / (data.omega * data.length);
        let shortest = (0..data.speeds.len()).map(wavelength).fold(f64::INFINITY, f64::min);
        let ([low, high], mut form) = (bounds(mesh.points().iter().copied()), Arc::new(form));

        let is_lossy = data.damping.0.iter().flatten().any(|given| !given.vanishes());
        let plan = if (high - low).norm() < QUASI_STATIC * shortest {
            piezo_levels::by_field(mesh, &form, &fields, &settings)
        } else {
            let cells = (0..mesh.cell_count()).map(|cell| {
                wavelength(mesh.labels()[cell] as usize) / mesh.simplex(cell).longest_edge()
            });
            let resolution = Resolution::nodal(scalar.order, cells.fold(f64::INFINITY, f64::min));
            let skipped = resolution.skipped_levels(settings.refine, &mut warnings);

            match piezo_levels::shifted_from(mesh, &form, &chosen, resolution.given)
                .filter(|_| is_lossy && S::IS_COMPLEX)
            {
                Some(first_mesh) => {
                    form = Arc::new(Solid {
                        body: Arc::new(Data { is_factored: true, ..(*data).clone() }),
                        ..(*form).clone()
                    });
                    // The cycles are not linear, and hold their own Krylov steps.
                    settings.method = Some(Method::Stationary);
                    piezo_levels::shifted(mesh, &form, &fields, &settings, first_mesh)
                }
                None => {
                    settings.smoother.get_or_insert(Relaxation::Blocks(Sweep::Forward));
                    piezo_levels::coupled(mesh, &form, &fields, &settings, skipped)
                }
            }
        };
        let floats = nullspace::floats(mesh, &form, fields.element().components());
        let slack = if floats { Slack::Motions((*form).clone()) } else { Slack::Constants };
        let checks = Locking::checks(&form, scalar);
        let masses = data
            .densities
            .iter()
            .map(|rho| Given::everywhere("material", data.omega.powi(2) * rho * data.volume));
        let can_resonate = !is_lossy && matches!(plan, LevelPlan::Coupled(_));
        let inertia = can_resonate.then(|| Arc::new(Solid::of_density(masses.collect())) as _);
        Ok(Model { plan, slack, warnings, checks, inertia, ..Model::new(form, fields, settings) })
    }
}

impl<S: Scalar> Piezo<S> {
    fn form(&self, mesh: &Mesh, warnings: &mut Vec<String>) -> Result<(Arc<Data>, Solid)> {
        if self.frequency != 0.0 {
            Error::check_positive("frequency", self.frequency)?;
        }
        let (length, frame) =
            (Error::check_positive("length_unit", self.length_unit)?, mesh.frame());
        let loads = [self.traction.setters(mesh)?, self.pressure.setters(mesh)?];
        let supports = self.holds.resolve(
            mesh,
            &frame,
            &[&loads[..], &[self.value.setters(mesh)?]].concat(),
            warnings,
        )?;
        let others = [&loads[..], &self.holds.setters(mesh)?].concat();
        let held = data::constraints(&self.value, &others, mesh, warnings)?.with(supports);
        let open = [vec![self.charge.setters(mesh)?], self.holds.periodic_setters(mesh)].concat();
        let wired = data::constraints(&self.potential, &open, mesh, warnings)?;
        let constraints =
            Constraints::stacked([&held, &held, &held, &wired]).with(held.supports.clone());
        let wired = constraints.of_components(POTENTIAL..POTENTIAL + 1);
        let crystals =
            self.material.resolve(mesh, warnings)?.into_iter().map(|given| given?.datum.constant());
        let crystals: Vec<_> = crystals.collect::<Option<_>>().ok_or_else(|| {
            Error::setting("material", "some region has none; set it for all under \"*\"")
        })?;
        let largest = |of: fn(&Crystal) -> f64| crystals.iter().map(of).fold(0.0, f64::max);
        let unit = (largest(|c| c.stiffness.0[0][0]) / largest(|c| c.permittivity[0][0]))
            .sqrt()
            .log2()
            .round()
            .exp2();

        let section = Matrix3::from_columns(&[frame[0], -frame[2], frame[1]]);
        let (device, cuts) = (
            if mesh.dim() == 2 { section } else { Matrix3::identity() },
            self.cut.labelled(mesh, warnings)?,
        );
        let (mut moduli, mut speeds) = (Vec::new(), Vec::new());
        for (region, crystal) in crystals.iter().enumerate() {
            let mut turned = crystal::turned(
                &crystal.moduli(),
                &(device * cuts.at(region, [0.0; 3])?.rotation()),
                &frame,
            );
            let along = frame[..mesh.dim()]
                .iter()
                .map(|axis| crystal::slowest_speed(&turned, crystal.density, axis));
            speeds.push(along.fold(f64::INFINITY, f64::min));
            turned.iter_mut().for_each(|row| row[POTENTIAL] *= unit);
            turned[POTENTIAL].iter_mut().for_each(|block| *block *= unit);
            moduli.push(
                turned.map(|row| row.map(|block| block * length.powi(mesh.dim() as i32 - 2))),
            );
        }
        let data = Arc::new(Data {
            is_factored: false,
            omega: TAU * self.frequency,
            length,
            volume: length.powi(mesh.dim() as i32),
            unit,
            frame,
            moduli,
            speeds,
            densities: crystals.iter().map(|crystal| crystal.density).collect(),
            damping: self.damping.labelled(mesh, warnings)?,
            forces: [
                self.source.labelled(mesh, warnings)?,
                self.traction.on_free_facets(mesh, &held, &others, warnings)?,
            ],
            charges: [
                self.space_charge.labelled(mesh, warnings)?,
                self.charge.on_free_facets(mesh, &wired, &[], warnings)?,
            ],
            pressure: self.pressure.on_free_facets(mesh, &held, &others, warnings)?,
            values: self.value.given.clone(),
            potentials: self.potential.given.clone(),
        });
        supports::refuse_inside(&data.pressure.0, mesh)?;
        let damped = data.damping.filtered(|_| self.frequency != 0.0);
        data.damping.warn_unless_in(&damped, "there is no frequency", warnings);
        Ok((
            data.clone(),
            nullspace::with_glides(
                mesh,
                Solid { body: data, constraints, varies: false },
                POTENTIAL + 1,
            ),
        ))
    }
}

impl<S: Scalar> Problem<'_, Piezo<S>> {
    /// Says how many metres a unit of the mesh is; by default 1. Data and results stay in SI units,
    /// but positions and derivatives go by the mesh's coordinates.
    pub fn length_unit(mut self, metres: f64) -> Self {
        self.equation.length_unit = metres;
        self
    }

    /// Sets a region's material.
    pub fn material(mut self, region: impl Into<Selector>, crystal: Crystal) -> Self {
        self.equation.material.set(region.into(), Datum::uniform(crystal));
        self
    }

    /// Turns a region's crystal; by default its axes are the device's.
    pub fn cut(mut self, region: impl Into<Selector>, cut: Cut) -> Self {
        self.equation.cut.set(region.into(), Datum::uniform(cut));
        self
    }

    /// Multiplies a region's density by 1 + iη. An η that rises gently from 0 to 1 absorbs waves.
    pub fn damping(mut self, region: impl Into<Selector>, eta: impl Into<Datum<f64>>) -> Self {
        self.equation.damping.set(region.into(), eta.into());
        self
    }

    /// Sets the body force in a region.
    pub fn source(mut self, region: impl Into<Selector>, f: impl Into<Datum<Vector>>) -> Self {
        self.equation.source.set(region.into(), f.into());
        self
    }

    /// Sets the free charge per volume in a region.
    pub fn space_charge(mut self, region: impl Into<Selector>, q: impl Into<Datum<S>>) -> Self {
        self.equation.space_charge.set(region.into(), q.into().map(S::cast));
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
        value: impl Into<Datum<S>>,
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
    /// The potential has no jump.
    pub fn periodic(
        mut self,
        here: impl Into<Selector>,
        there: impl Into<Selector>,
        jump: impl Into<Datum<Vector>>,
    ) -> Self {
        self.equation.holds.tie([here.into(), there.into()], jump.into(), S::IS_COMPLEX);
        self
    }

    /// Sets the pressure on a group of outer facets. A positive one pushes on the body.
    pub fn pressure(mut self, boundary: impl Into<Selector>, p: impl Into<Datum<S>>) -> Self {
        self.equation.pressure.set(boundary.into(), p.into().map(S::cast));
        self
    }

    /// Makes a group of facets an electrode at this potential.
    pub fn potential(mut self, boundary: impl Into<Selector>, volts: impl Into<Datum<S>>) -> Self {
        self.equation.potential.set(boundary.into(), volts.into().map(S::cast));
        self
    }

    /// Sets the force per area on a group of facets.
    pub fn traction(mut self, boundary: impl Into<Selector>, t: impl Into<Datum<Vector>>) -> Self {
        self.equation.traction.set(boundary.into(), t.into());
        self
    }

    /// Sets the free charge per area on a group of facets.
    pub fn charge(mut self, boundary: impl Into<Selector>, sigma: impl Into<Datum<S>>) -> Self {
        self.equation.charge.set(boundary.into(), sigma.into().map(S::cast));
        self
    }
}

#[derive(Clone)]
struct Data {
    omega: f64,
    is_factored: bool,
    /// A unit of the mesh in metres, and its power of the dimension.
    length: f64,
    volume: f64,
    /// That of the potential.
    unit: f64,
    frame: [Vector3<f64>; 3],
    moduli: Vec<Moduli>,
    /// Each region's slowest wave.
    speeds: Vec<f64>,
    densities: Vec<f64>,
    damping: Labelled<f64>,
    /// In regions, and on boundaries.
    forces: [Labelled<Vector>; 2],
    charges: [Labelled<Complex64>; 2],
    pressure: Labelled<Complex64>,
    values: Vec<Given<Vector>>,
    potentials: Vec<Given<Complex64>>,
}

impl Body for Data {
    fn terms(&self, Place { region, boundary }: Place) -> [Term; 3] {
        let (kind, label) = (usize::from(boundary.is_some()), boundary.unwrap_or(region));
        let load = self.forces[kind].term(label).max(self.charges[kind].term(label));
        match boundary {
            Some(_) => [Term::Absent, Term::Absent, load.max(self.pressure.term(label))],
            None if self.omega == 0.0 => [Term::Constant, Term::Absent, load],
            None => [Term::Constant, self.damping.term(region).max(Term::Constant), load],
        }
    }

    fn is_pressed(&self, place: Place) -> bool {
        place.boundary.is_some_and(|label| self.pressure.term(label) != Term::Absent)
    }

    fn pressure(&self, label: usize, point: Point, normal: Vector3<f64>) -> Result<Components> {
        Ok(pressed(
            self.pressure.at(label, point)? * (self.volume / self.length),
            normal,
            &self.frame,
        ))
    }

    fn is_factored(&self) -> bool {
        self.is_factored
    }

    fn stress_unit(&self) -> f64 {
        self.length / self.volume
    }

    fn moduli(&self, place: Place, _: Point) -> Result<Moduli> {
        Ok(self.moduli[place.region])
    }

    fn mass(&self, Place { region, .. }: Place, point: Point) -> Result<Components> {
        let inertia = self.omega.powi(2) * self.densities[region] * self.volume;
        let mass = -Complex64::new(1.0, self.damping.at(region, point)?) * inertia;
        Ok([mass, mass, mass, Complex64::ZERO])
    }

    fn load(&self, Place { region, boundary }: Place, point: Point) -> Result<Components> {
        let (kind, label) = (usize::from(boundary.is_some()), boundary.unwrap_or(region));
        let charge = -self.charges[kind].at(label, point)? * self.unit;
        let measure = self.volume / self.length.powi(kind as i32);
        Ok(components(self.forces[kind].at(label, point)?, &self.frame, charge)
            .map(|part| part * measure))
    }

    fn fixed(
        &self,
        &Constrained { point, component, fixed_by, .. }: &Constrained,
    ) -> Result<Complex64> {
        Ok(match component {
            POTENTIAL => self.potentials[fixed_by.index()].get(point)? / self.unit,
            _ => {
                components(self.values[fixed_by.index()].get(point)?, &self.frame, Complex64::ZERO)
                    [component]
            }
        })
    }
}
