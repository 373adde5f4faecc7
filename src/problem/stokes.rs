//! Creeping flow with surface tension: find u and p such that, for all v and q, ∫ q div u = 0 and
//!
//! ∫ ρ/τ u·v + 2μ D(u):D(v) − p div v + τ ∫_γ α ∇_γu:∇_γv = ∫ (ρ/τ u_old + f)·v + ∫_γ t·v − α div_γ v.
//!
//! A steady flow has none of the terms with τ. The velocity block is (2) of Bonito and Pasciak.

use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::builder::Problem;
use super::data::{self, Entries, Labelled};
use super::elasticity::{components, refuse_out_of_plane};
use super::supports::Holds;
use crate::discrete::{
    Backend, CyclePlan, Fields, Fluid, Inertia, LevelPlan, Matrices, Model, Settings, Slack,
    outward,
};
use crate::element::{Basis, Family};
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::curl::along;
use crate::fem::solid::{self, Body, Components, Moduli};
use crate::fem::{Constrained, Constraints, Datum, Given, Place, Sign, Solid, Term, Value, Vector};
use crate::krylov::Method;
use crate::mesh::{Mesh, Neighbours, Point, Selector};
use crate::nullspace;
use crate::scalar::Scalar;
use crate::solver::FlowSolver;
use crate::study::Flow;

/// The slow flow of one or several incompressible fluids, by quadratic velocities and linear pressures.
///
/// Each region needs a viscosity, and in time a density. By default the boundary is open, with no
/// traction. A [`Sample`](crate::Sample) has the velocity as its `vector`, and the pressure as its `value`.
///
/// ```
/// use vcycle::{Everywhere, Mesh, Stokes};
///
/// let mesh = Mesh::square(4)?;
/// let channel = Stokes::on(&mesh).viscosity(Everywhere, 0.5).source(Everywhere, [4.0, 0.0]);
/// let channel = channel.fixed("top", [0.0; 2]).fixed("bottom", [0.0; 2]).periodic("right", "left", [0.0; 2]);
/// let middle = channel.refine(1).build()?.solve()?.at([0.3, 0.5, 0.0]).unwrap();
/// assert!((middle.vector[0] - 1.0).abs() < 1e-6); // f H² / (8 μ)
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct Stokes {
    viscosity: Entries<f64>,
    density: Entries<f64>,
    source: Entries<Vector>,
    value: Entries<Vector>,
    traction: Entries<Vector>,
    tension: Entries<f64>,
    holds: Holds,
}

impl Stokes {
    /// Starts a problem on a mesh.
    pub fn on(mesh: &Mesh) -> Problem<'_, Self> {
        let equation = Self {
            viscosity: Entries::new("viscosity", Region, Sign::Positive),
            density: Entries::new("density", Region, Sign::Positive),
            source: Entries::new("source", Region, Sign::Any).within::<f64>(),
            value: Entries::new("value", Boundary, Sign::Any).within::<f64>().also_on_ridges(),
            traction: Entries::new("traction", Boundary, Sign::Any).within::<f64>(),
            tension: Entries::new("surface_tension", Boundary, Sign::NotNegative),
            holds: Holds::new(),
        };
        Problem::new(mesh, equation)
    }

    fn vectors(&mut self) -> impl Iterator<Item = &mut Given<Vector>> {
        [&mut self.source, &mut self.value, &mut self.traction]
            .into_iter()
            .flat_map(|entries| &mut entries.given)
    }

    fn fluid(&self, mesh: &Mesh, mut settings: Settings, step: Option<f64>) -> Result<Fluid> {
        check(mesh, &mut settings, step.is_some())?;
        let (mut warnings, dim) = (Vec::new(), mesh.dim());
        let loads = [self.traction.setters(mesh)?, self.tension.setters(mesh)?];
        let supports = self.holds.resolve(
            mesh,
            &mesh.frame()[..dim],
            &[&loads[..], &[self.value.setters(mesh)?]].concat(),
            &mut warnings,
        )?;
        let held = data::constraints(
            &self.value,
            &[&loads[..], &self.holds.setters(mesh)?].concat(),
            mesh,
            &mut warnings,
        )?;
        let constraints = Constraints::stacked(std::iter::repeat_n(&held, dim)).with(supports);
        refuse_out_of_plane(
            mesh,
            [&self.source, &self.traction, &self.value]
                .into_iter()
                .flat_map(|entries| &entries.given)
                .chain(self.holds.jumps()),
        )?;
        self.density.choose(mesh, &mut warnings)?;
        let density =
            step.map(|_| self.density.required(mesh, false, &mut Vec::new())).transpose()?;
        // A tension of 0 counts too, since it makes a surface move.
        let tension = Labelled(self.tension.resolve(mesh, &mut warnings)?);
        let tension = tension.on_free_facets(&constraints, &[], &mut warnings).0;
        review_surfaces(mesh, &tension, &mut warnings)?;
        let data = Data {
            frame: mesh.frame(),
            viscosity: self.viscosity.required(mesh, false, &mut warnings)?,
            inertia: step.zip(density.clone()),
            source: self.source.labelled(mesh, &mut warnings)?,
            traction: self.traction.on_free_facets(mesh, &constraints, &[], &mut warnings)?,
            tension: tension.clone(),
            values: self.value.given.clone(),
        };
        let source = data.source.0.clone();
        let has_traction = Vec::from_iter(loads[0].iter().map(Option::is_some));
        let (viscosity, varies) =
            (data.viscosity.clone(), data.viscosity.iter().any(Given::varies));
        let form = Arc::new(nullspace::with_glides(
            mesh,
            Solid { body: Arc::new(data), constraints, varies },
            dim,
        ));
        let floats = step.is_none() && nullspace::floats(mesh, &form, dim);
        Error::require("boundary", !(floats && form.constraints.is_empty()), || {
            "nothing stops the fluid from moving as a rigid body, so it has no one steady flow; give a wall a value, or run in time".into()
        })?;
        let element = Basis { family: Family::Nodal(dim), ..Basis::lagrange(dim, 2) };
        let mut plan = CyclePlan::standard(form.clone(), element, &settings);
        plan.bottom.is_singular = floats;
        if step.is_some() {
            // Only the finest mesh moves.
            plan.matrices = Matrices::Galerkin;
        }
        Ok(Fluid {
            inertia: step.zip(density).map(|(step, density)| Inertia {
                step,
                density,
                mass: Arc::new(form.mass_alone()),
            }),
            velocity: Model {
                plan: LevelPlan::Coupled(plan),
                slack: if floats { Slack::Motions((*form).clone()) } else { Slack::Constants },
                warnings,
                ..Model::new(form, Fields::one("velocity", element), settings)
            },
            viscosity,
            source,
            has_traction,
            tension,
        })
    }

    /// For each region label, the first one that has the same fluid: the same viscosity, density and weight.
    fn phases(&self, mesh: &Mesh, step: f64) -> Result<Vec<usize>> {
        let viscosity = self.viscosity.resolve(mesh, &mut Vec::new())?;
        let density = self.density.resolve(mesh, &mut Vec::new())?;
        // Only data at one time can be checked, but all times count.
        let mut at_first = self.source.clone();
        at_first.given.iter_mut().for_each(|given| given.datum = given.datum.state(step));
        let original =
            |entry: Option<usize>| data::nonzero(&Some(self.source.given[entry?].clone()));
        let source =
            Vec::from_iter(at_first.choose(mesh, &mut Vec::new())?.into_iter().map(original));
        let mut phases: Vec<usize> = Vec::new();
        for label in 0..source.len() {
            let is_alike = |&other: &usize| {
                phases[other] == other
                    && agree(&viscosity, [label, other], mesh)
                    && agree(&density, [label, other], mesh)
                    && agree(&source, [label, other], mesh)
            };
            phases.push((0..label).find(is_alike).unwrap_or(label));
        }
        Ok(phases)
    }
}

#[cfg(feature = "cli")]
impl super::Supported for Stokes {
    fn holds(&mut self) -> &mut Holds {
        &mut self.holds
    }
}

/// Whether two region labels have the same datum, or two that agree in the middle of all their cells at all times.
fn agree<T: Value + PartialEq>(data: &[Option<Given<T>>], labels: [usize; 2], mesh: &Mesh) -> bool {
    let (Some(a), Some(b)) = (&data[labels[0]], &data[labels[1]]) else {
        return labels.iter().all(|&label| data[label].is_none());
    };
    let is_steady = a.datum.as_timed().is_none() && b.datum.as_timed().is_none();
    let cells =
        (0..mesh.cell_count()).filter(|&cell| labels.contains(&(mesh.labels()[cell] as usize)));
    let mut centres = cells.map(|cell| mesh.simplex(cell).centre());
    a.datum == b.datum || (is_steady && centres.all(|point| a.datum.at(point) == b.datum.at(point)))
}

/// Refuses the choices that a flow does not have, and makes those that it needs.
fn check(mesh: &Mesh, settings: &mut Settings, is_timed: bool) -> Result<()> {
    mesh.require_one_rank("a flow")?;
    Error::require("order", settings.order.is_none_or(|order| order == 2), || {
        "a flow has only quadratic velocities".into()
    })?;
    // Under high contrasts a step takes MINRES twice the iterations, and its matrices outweigh the vectors of GMRES.
    let method =
        *settings.method.get_or_insert(if is_timed { Method::Gmres } else { Method::Minres });
    // The pressure sets the rate, so a stronger cycle for the velocity does not pay.
    if !is_timed && mesh.dim() == 3 && !settings.has_chosen_cycle {
        settings.smoothing_steps = Some(2);
    }
    Error::require(
        "method",
        matches!(method, Method::Minres | Method::Gmres | Method::FlexibleGmres | Method::BiCgStab),
        || "a flow is a saddle point; use minres, gmres, fgmres or bicgstab".into(),
    )?;
    Error::require("operator", !is_timed || settings.backend != Some(Backend::Stencil), || {
        "the stencil back end cannot take a flow in time, whose mesh moves; use sparse".into()
    })?;
    settings.order = Some(2);
    settings.backend = if is_timed { Some(Backend::Sparse) } else { settings.backend };
    settings.validate()
}

/// Refuses a tension across which the pressure cannot jump, and warns of one on straight facets.
fn review_surfaces(
    mesh: &Mesh,
    tensions: &[Option<Given<f64>>],
    warnings: &mut Vec<String>,
) -> Result<()> {
    /// The sine of an angle between facets that is more than the rounding of a file.
    const KINK: f64 = 1e-3;
    let mut neighbours = None;
    // That of the first straight facet with a tension at each vertex.
    let mut normals = std::collections::HashMap::new();
    for facet in mesh.facets() {
        let Some(given) = tensions[facet.label as usize].as_ref().filter(|given| !given.vanishes())
        else {
            continue;
        };
        if !mesh.is_outer(facet) {
            let beyond = neighbours
                .get_or_insert_with(|| Neighbours::of(mesh))
                .across(facet.cell as usize * (mesh.dim() + 1) + usize::from(facet.side));
            if beyond.is_some_and(|other| {
                mesh.labels()[other / (mesh.dim() + 1)] == mesh.labels()[facet.cell as usize]
            }) {
                return Err(given.error("has one region on both sides, so the pressure cannot jump there; make each side a region"));
            }
        }
        if mesh.element_facet(facet, 2).sags().is_some() {
            continue;
        }
        let (normal, mut is_kinked) = (outward(mesh, facet), false);
        for vertex in mesh.facet_vertices(facet) {
            is_kinked |= normals.entry(vertex).or_insert(normal).cross(&normal).norm() > KINK;
        }
        let warning = format!(
            "the surface {:?} has straight facets, whose kinks drive spurious currents; use a second-order mesh or declare its shape, with geometry = \"curved\"",
            given.group.to_string()
        );
        if is_kinked && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    Ok(())
}

impl Problem<'_, Stokes> {
    /// Sets the dynamic viscosity μ in a region.
    pub fn viscosity(mut self, region: impl Into<Selector>, mu: impl Into<Datum<f64>>) -> Self {
        self.equation.viscosity.set(region.into(), mu.into());
        self
    }

    /// Sets the density ρ in a region. A steady flow does not use it; a weight is a [`source`](Self::source).
    pub fn density(mut self, region: impl Into<Selector>, rho: impl Into<Datum<f64>>) -> Self {
        self.equation.density.set(region.into(), rho.into());
        self
    }

    /// Sets the force per volume f in a region.
    pub fn source(mut self, region: impl Into<Selector>, f: impl Into<Datum<Vector>>) -> Self {
        self.equation.source.set(region.into(), f.into());
        self
    }

    /// Fixes the velocity on a wall or an inlet.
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

    /// Lets the fluid slide along a group of facets with no friction, as on a plane of symmetry.
    pub fn sliding(mut self, boundary: impl Into<Selector>) -> Self {
        self.equation.holds.slide(boundary.into());
        self
    }

    /// Ties two groups of facets that differ by a translation: the velocity `here` is that `there` plus the `jump`.
    pub fn periodic(
        mut self,
        here: impl Into<Selector>,
        there: impl Into<Selector>,
        jump: impl Into<Datum<Vector>>,
    ) -> Self {
        self.equation.holds.tie([here.into(), there.into()], jump.into(), false);
        self
    }

    /// Sets the force per area t on a group of facets.
    pub fn traction(mut self, boundary: impl Into<Selector>, t: impl Into<Datum<Vector>>) -> Self {
        self.equation.traction.set(boundary.into(), t.into());
        self
    }

    /// Sets the tension α ≥ 0 of an interface between regions, or of an outer boundary, which it makes a free surface.
    pub fn surface_tension(
        mut self,
        boundary: impl Into<Selector>,
        alpha: impl Into<Datum<f64>>,
    ) -> Self {
        self.equation.tension.set(boundary.into(), alpha.into());
        self
    }

    /// Checks the data, and builds the steady system, its preconditioner and all their workspace.
    pub fn build(&self) -> Result<FlowSolver> {
        FlowSolver::steady(self.equation.fluid(&self.mesh, self.settings, None)?, &self.mesh)
    }

    /// The same for steps of this length, from rest.
    pub fn in_time(&self, step: f64) -> Result<Flow> {
        let (step, mut own) = (Error::check_positive("step", step)?, self.clone().into_owned());
        let is_driven = own.equation.vectors().any(|given| given.datum.as_timed().is_some());
        let phases = self.equation.phases(&self.mesh, step)?;
        let states = move |time: f64| {
            let mut equation = own.equation.clone();
            equation.vectors().for_each(|given| given.datum = given.datum.state(time));
            equation.fluid(&own.mesh, own.settings, Some(step))
        };
        Flow::new(&self.mesh, step, Box::new(states), is_driven, &phases)
    }
}

struct Data {
    frame: [Vector3<f64>; 3],
    viscosity: Vec<Given<f64>>,
    /// The step, and the densities.
    inertia: Option<(f64, Vec<Given<f64>>)>,
    source: Labelled<Vector>,
    traction: Labelled<Vector>,
    tension: Vec<Option<Given<f64>>>,
    values: Vec<Given<Vector>>,
}

impl Body for Data {
    fn terms(&self, Place { region, boundary }: Place) -> [Term; 3] {
        let term = |given: &Given<f64>| if given.varies() { Term::Varying } else { Term::Constant };
        let Some(label) = boundary else {
            let mass = self
                .inertia
                .as_ref()
                .map_or(Term::Absent, |(_, densities)| term(&densities[region]));
            return [term(&self.viscosity[region]), mass, self.source.term(region)];
        };
        let tension = self.tension(label).map_or(Term::Absent, term);
        [
            if self.inertia.is_some() { tension } else { Term::Absent },
            Term::Absent,
            self.traction.term(label).max(tension),
        ]
    }

    fn tension(&self, label: usize) -> Option<&Given<f64>> {
        self.tension[label].as_ref()
    }

    fn moduli(&self, Place { region, boundary }: Place, point: Point) -> Result<Moduli> {
        if let Some((tension, (step, _))) =
            boundary.and_then(|label| self.tension(label)).zip(self.inertia.as_ref())
        {
            return Ok(solid::diagonal(Matrix3::identity() * (step * tension.get(point)?)));
        }
        // 2 D(u):D(v) = ∇u:∇v + ∇uᵀ:∇v
        let (mu, mut moduli) = (self.viscosity[region].get(point)?, Moduli::default());
        for (a, b) in (0..3).flat_map(|a| (0..3).map(move |b| (a, b))) {
            moduli[a][b] = (Matrix3::identity() * f64::from(a == b)
                + self.frame[b] * self.frame[a].transpose())
                * mu;
        }
        Ok(moduli)
    }

    fn mass(&self, place: Place, point: Point) -> Result<Components> {
        let mass = self.inertia.as_ref().map_or(Ok(0.0), |(step, densities)| {
            densities[place.region].get(point).map(|rho| rho / step)
        })?;
        Ok([mass.into(); 4])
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
