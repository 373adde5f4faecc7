//! What the edge element problems share: from their medium to a model, with the solver that suits it.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;

use crate::discrete::{CyclePlan, Fields, LevelPlan, Model, Precision, Settings, Slack};
use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::air::{self, Air, Weak};
use crate::fem::curl::Field;
use crate::fem::{Constraints, Curl, Form, Material, Medium, Place, Term};
use crate::krylov::Method;
use crate::levels::Resolution;
use crate::linalg::Structure;
use crate::mesh::{Mesh, Point, bounds};
use crate::scalar::Scalar;

/// The longest edges per wavelength that a coarsest level needs.
const CELLS_ON_COARSEST: f64 = 4.0;
/// Those that an accurate solution needs.
const CELLS_ON_FINEST: f64 = 8.0;

/// A mass term c is weak below this |c|L²/ν, on a mesh of size L.
const WEAK: f64 = 1e-3;
/// Weak terms count as one air up to this multiple of the least.
const SPREAD: f64 = 1e6;
/// Rounding disturbs a gradient by ε over |c|h²/ν, or over the air's share of a conductor's mass.
/// Below this either one is solved for apart.
const SWAMPED: f64 = 1e-9;
/// The same |c|h²/ν for a cycle in single precision, whose edges have no potentials beside them.
const SWAMPED_IN_SINGLE: f64 = 1e-6;
/// A port's or a conductor's term is solved for apart below this |r|h/ν or |c|h²/ν. The residual of its
/// static field cannot fall below ε over that, which must be well under the tolerance.
const QUASI_STATIC: f64 = 1e-6;
/// The air's term is raised to this share of theirs, where that static field is solved for.
const RAISED: f64 = 1e-6;

/// What the coefficients are like, from a sample in each cell and facet.
#[derive(Default)]
struct Survey {
    varies: bool,
    has_massless_part: bool,
    has_negative_mass: bool,
    has_loss: bool,
    /// The fewest longest edges per wavelength, among cells in which a wave travels.
    cells_per_wave: f64,
    shortest_wave: f64,
    /// The least |c|h²/|ν| that is not zero.
    weakest_mass: f64,
    /// The least and the largest |ν|.
    reluctivities: [f64; 2],
    /// For the mass term of each cell: its size, and its mean diagonal entry. Repeats are left out.
    masses: Vec<(f64, Complex64)>,
    /// The same for the facets that have a term.
    walls: Vec<(f64, Complex64)>,
    /// About the least height of a cell.
    thinnest: f64,
}

impl Survey {
    fn of(mesh: &Mesh, medium: &dyn Medium) -> Result<Self> {
        let (cells_per_wave, weakest_mass) = (f64::INFINITY, f64::INFINITY);
        let mut survey = Self {
            cells_per_wave,
            shortest_wave: f64::INFINITY,
            weakest_mass,
            thinnest: f64::INFINITY,
            reluctivities: [f64::INFINITY, 0.0],
            ..Self::default()
        };
        let place =
            |cell: usize, boundary| Place { region: mesh.labels()[cell] as usize, boundary };
        let cells = (0..mesh.cell_count()).map(|cell| (place(cell, None), mesh.simplex(cell)));
        let facets = mesh.facets().iter().map(|facet| {
            (place(facet.cell as usize, Some(facet.label as usize)), mesh.facet_simplex(facet))
        });
        for (place, simplex) in cells.chain(facets) {
            let material = medium.material(place, simplex.centre())?;
            survey.varies |= medium.material_term(place) == Term::Varying;
            if place.boundary.is_none() {
                let height = 6.0 * simplex.measure() / simplex.longest_edge().powi(2);
                survey.thinnest = survey.thinnest.min(height);
            }
            survey.add(&material, place.boundary.is_none().then(|| simplex.longest_edge()));
        }
        Ok(survey)
    }

    /// The weakest mass terms on a mesh of this `size`, if they are tiny but nowhere absent.
    fn weak_mass(&self, size: f64, settings: &Settings) -> Option<Weak> {
        let sizes = || self.masses.iter().map(|mass| mass.0);
        let &(least, unit) = self.masses.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let per_mass = size * size / self.reluctivities[0];
        let limit = (WEAK / per_mass).min(SPREAD * least);
        let weak = || self.masses.iter().filter(|mass| mass.0 <= limit);
        // Terms of opposite sign can cancel, and then hold nothing.
        if self.has_massless_part || least > limit || weak().any(|mass| mass.1.fdiv(unit).re < 0.0)
        {
            return None;
        }
        let most = if self.varies { limit } else { weak().map(|mass| mass.0).fold(0.0, f64::max) };
        let finest = self.weakest_mass / 4f64.powi(settings.refine.min(64) as i32);
        let is_swamped = finest.min(least / sizes().fold(0.0, f64::max)) < SWAMPED;
        Some(Weak {
            unit,
            most,
            most_on_facets: 0.0,
            least: 0.0,
            largest: most,
            share: most * per_mass,
            is_apart: is_swamped || settings.is_adaptive,
        })
    }

    /// All weak terms, if rounding would swamp one that is no part of the `air`.
    fn quasi_static<S: Scalar>(
        &self,
        size: f64,
        air: Option<Weak>,
        settings: &Settings,
    ) -> Option<Weak> {
        if air.is_none() && !self.has_massless_part {
            return None;
        }
        let [softest, stiffest] = self.reluctivities;
        let finest = self.thinnest / 2f64.powi(settings.refine.min(64) as i32);
        let finest = if settings.is_adaptive { 0.0 } else { finest };
        let limit = |power: i32| {
            (WEAK * softest / size.powi(power)).min(QUASI_STATIC * stiffest / finest.powi(power))
        };
        let of_air = air.map_or(0.0, |air| air.most);
        let most = limit(2).max(of_air);
        let most_on_facets = limit(1);

        // A facet's term weighs as much as that of cells which are the mesh's size deep.
        let walls = self.walls.iter().filter(|wall| wall.0 <= most_on_facets);
        let walls = walls.map(|wall| (wall.0 / size, wall.1 / size));
        let cells = self.masses.iter().copied().filter(|mass| mass.0 <= most);
        let others = cells.clone().filter(|mass| mass.0 > of_air).chain(walls.clone());
        let (largest, unit) = others.clone().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let least = RAISED * others.map(|term| term.0).fold(largest, f64::min);
        // Real terms of opposite sign make the potential's problem indefinite, which only COCG takes.
        let is_opposed = |term: Complex64| term.fdiv(unit).re < -0.5 * term.fdiv(unit).norm();
        if !S::IS_COMPLEX && cells.chain(walls).any(|term| term.0 >= least && is_opposed(term.1)) {
            return None;
        }
        let largest = largest.max(air.map_or(0.0, |air| air.unit.norm()));
        let share = largest * size * size / softest;
        Some(Weak { unit, most, most_on_facets, least, largest, share, is_apart: true })
    }

    /// A cell comes with its size.
    fn add(&mut self, material: &Material, size: Option<f64>) {
        let mass = (air::size(&material.reaction), material.reaction.trace() / 3.0);
        let terms = if size.is_some() { &mut self.masses } else { &mut self.walls };
        let is_known = terms.iter().rev().take(8).any(|known| *known == mass);
        if !is_known && (size.is_some() || mass.0 > 0.0) {
            terms.push(mass);
        }
        for k in 0..3 {
            let (nu, c) = (material.reluctivity[(k, k)], material.reaction[(k, k)]);
            self.has_negative_mass |= c.re < 0.0;
            self.has_loss |= c.im != 0.0 || nu.im != 0.0;
            let Some(h) = size else { continue };
            let ([least, most], stiffness) = (self.reluctivities, nu.l1_norm());
            self.reluctivities = [least.min(stiffness), most.max(stiffness)];
            if c == Complex64::ZERO {
                self.has_massless_part = true;
                continue;
            }
            self.weakest_mass = self.weakest_mass.min(c.l1_norm() * h * h / stiffness);
            let square = -c / nu;
            if square.re > square.im.abs() {
                let wavelength = TAU / square.sqrt().re;
                self.shortest_wave = self.shortest_wave.min(wavelength);
                self.cells_per_wave = self.cells_per_wave.min(wavelength / h);
            }
        }
    }
}

/// The medium with the moduli of its mass terms: definite, as the preconditioner of MINRES must be.
struct Absolute(Arc<dyn Medium>);

impl Medium for Absolute {
    fn material_term(&self, place: Place) -> Term {
        self.0.material_term(place)
    }

    fn material(&self, place: Place, point: Point) -> Result<Material> {
        let material = self.0.material(place, point)?;
        let reaction = material.reaction.diagonal().map(|c| Complex64::from(c.norm()));
        Ok(Material {
            reaction: nalgebra::Matrix3::from_diagonal(&Field::from(reaction)),
            ..material
        })
    }
}

pub(super) fn require_3d(mesh: &Mesh) -> Result<()> {
    if mesh.dim() == 3 {
        return Ok(());
    }
    Err(Error::setting("problem", "edge elements need a 3D mesh, and this one is 2D"))
}

pub(super) fn model<S: Scalar>(
    mesh: &Mesh,
    mut settings: Settings,
    medium: Arc<dyn Medium>,
    constraints: Constraints,
    mut warnings: Vec<String>,
) -> Result<Model<S>> {
    if settings.order.is_some_and(|order| order != 1) {
        return Err(Error::setting("order", "edge elements have only the lowest order, 1"));
    }
    let whole = Survey::of(mesh, &*medium)?;
    let form = Curl { medium, constraints, varies: whole.varies, curl_factor: 1.0 };
    let [low, high] = bounds(mesh.points().iter().copied());
    let weak = whole.weak_mass((high - low).norm(), &settings);
    let quasi_static = whole.quasi_static::<S>((high - low).norm(), weak, &settings);
    // The form that is iterated on.
    let apart = quasi_static.or(weak).filter(|weak| weak.is_apart);
    let is_apart = apart.is_some();
    let weak = weak.map(|weak| Weak { is_apart: weak.is_apart && quasi_static.is_none(), ..weak });
    let air = Air { form: form.clone(), weak, quasi_static };
    let inner = apart.map_or_else(|| form.clone(), |weak| air.with(weak).without_air());
    let survey = if is_apart { Survey::of(mesh, &*inner.medium)? } else { whole };
    let (refine, has_wave) = (settings.refine, survey.cells_per_wave.is_finite());
    let skipped = Resolution {
        given: survey.cells_per_wave,
        coarsest: CELLS_ON_COARSEST,
        finest: CELLS_ON_FINEST,
    }
    .skipped_levels(refine, &mut warnings);

    let mut definite: Option<Arc<dyn Form<S>>> = None;
    match settings.method {
        None if has_wave => settings.method = Some(Method::Gmres),
        // COCG minimises nothing, and wanders off along a kernel that rounding loads.
        None if survey.has_loss && survey.has_massless_part => {
            settings.method = Some(Method::Gmres)
        }
        Some(Method::Minres | Method::Cg) if survey.has_loss => {
            let cause = "losses make the matrix complex symmetric, not Hermitian; use cocg, gmres or bicgstab";
            return Err(Error::setting("method", cause));
        }
        Some(Method::Minres) if survey.has_negative_mass => {
            definite = Some(Arc::new(Curl {
                medium: Arc::new(Absolute(inner.medium.clone())),
                ..form.clone()
            }) as _);
        }
        _ => {}
    }
    let is_mild = survey.reluctivities[1] < 1e3 * survey.reluctivities[0]
        && survey.weakest_mass > 1e-14 * 4f64.powi(refine.min(64) as i32);
    let is_held = refine == 0
        && !settings.is_adaptive
        && weak.is_none()
        && !survey.has_massless_part
        && !survey.has_negative_mass
        && survey.weakest_mass > SWAMPED;
    if survey.has_negative_mass || !is_mild || (is_held && survey.weakest_mass < SWAMPED_IN_SINGLE)
    {
        settings.precision.get_or_insert(Precision::Double);
    }

    let mass = Curl { curl_factor: 0.0, ..form.clone() };
    let form: Arc<dyn Form<S>> = Arc::new(form);
    let standard = |form| CyclePlan::standard(form, Basis::edge(), &settings);
    let mut plan = definite.map(standard).unwrap_or_else(|| {
        let mut plan = CyclePlan {
            first_mesh: skipped,
            ..standard(if is_apart { Arc::new(inner) } else { form.clone() })
        };
        // A wave much longer than the mesh is as good as none.
        if survey.shortest_wave < 3.0 * (high - low).norm() {
            plan.bottom = plan.bottom.always_direct();
        }
        if survey.has_negative_mass { plan.indefinite(Structure::Symmetric) } else { plan }
    });
    plan.bottom.drops_kernel = survey.has_massless_part;
    plan.bottom.needs_potentials = !is_held;
    let may_ring = survey.has_negative_mass && !survey.has_loss && weak.is_none();
    let may_float = survey.has_massless_part || survey.varies || weak.is_some();
    Ok(Model {
        plan: LevelPlan::Coupled(plan),
        inertia: may_ring.then(|| Arc::new(mass) as _),
        slack: if may_float { Slack::Gradients(air) } else { Slack::Constants },
        warnings,
        ..Model::new(form, Fields::one("E", Basis::edge()), settings)
    })
}
