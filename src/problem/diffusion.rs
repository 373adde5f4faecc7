//! Diffusion in the bulk and on surfaces: find u such that, for all v,
//!
//! ∫ a∇u·∇v + c u v + ∫_γ α ∇_γu·∇_γv + r u v = ∫ f v + ∫_γ g v.

use std::any::Any;
use std::sync::Arc;

use num_complex::Complex64;

use super::builder::{Discretise, Equation, Problem};
use super::data::{self, Entries, nonzero};
use super::supports::Holds;
use super::varying::Key;
use super::waves::Wave;
use crate::discrete::{Fields, Model, Settings, Vibration};
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::adequacy::Role;
use crate::fem::{Datum, SecondOrder, Sign, Tensor, Terms};
use crate::krylov::Method;
use crate::mesh::{Everywhere, Mesh, Selector};
use crate::scalar::Scalar;

/// The equation −∇·(a∇u) + cu = f. By default a = 1, c = f = 0, and no flux crosses the boundary.
///
/// ```
/// use vcycle::{Diffusion, Everywhere, Mesh, Point};
///
/// let mesh = Mesh::square(4)?;
/// let solution = Diffusion::on(&mesh)
///     .source(Everywhere, |[x, _, _]: Point| 6.0 * x)
///     .fixed("left", 0.0)
///     .fixed("right", 0.0)
///     .refine(4)
///     .build()?
///     .solve()?;
/// let middle = solution.at([0.5, 0.5, 0.0]).unwrap();
/// assert!((middle.value - 0.375).abs() < 1e-4); // u = x − x³
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct Diffusion<S = f64> {
    coefficient: Entries<Tensor>,
    reaction: Entries<S>,
    pub(super) source: Entries<S>,
    pub(super) value: Entries<S>,
    pub(super) flux: Entries<S>,
    pub(super) capacity: Entries<f64>,
    pub(super) initial: Entries<f64>,
    robin: Entries<S>,
    surface: Entries<Tensor>,
    holds: Holds,
}

impl Diffusion<f64> {
    /// Starts a real problem on a mesh.
    pub fn on(mesh: &Mesh) -> Problem<'_, Self> {
        Self::start(mesh)
    }
}

impl Diffusion<Complex64> {
    /// Starts a problem whose data, other than the diffusion coefficients, may be complex.
    pub fn complex_on(mesh: &Mesh) -> Problem<'_, Self> {
        Self::start(mesh)
    }
}

impl<S: Scalar> Diffusion<S> {
    pub(crate) fn start(mesh: &Mesh) -> Problem<'_, Self> {
        let equation = Self {
            coefficient: Entries::new("diffusion", Region, Sign::Any),
            reaction: Entries::new(
                "reaction",
                Region,
                if S::IS_COMPLEX { Sign::Any } else { Sign::NotNegative },
            ),
            source: Entries::new("source", Region, Sign::Any),
            holds: Holds::new(),
            capacity: Entries::new("capacity", Region, Sign::Positive),
            initial: Entries::new("initial", Region, Sign::Any),
            value: Entries::new("value", Boundary, Sign::Any).also_on_ridges(),
            flux: Entries::new("flux", Boundary, Sign::Any),
            robin: Entries::new("robin", Boundary, Sign::NotNegative),
            surface: Entries::new("surface_diffusion", Boundary, Sign::NotNegative),
        };
        Problem::new(mesh, equation).coefficient(Everywhere, 1.0)
    }

    fn cell_terms(&self, mesh: &Mesh, warnings: &mut Vec<String>) -> Result<Vec<Terms<S>>> {
        let coefficients = self.coefficient.resolve(mesh, warnings)?;
        let (reactions, sources) =
            (self.reaction.resolve(mesh, warnings)?, self.source.resolve(mesh, warnings)?);
        let terms = |label: usize| {
            let (mut diffusion, mut reaction) =
                (coefficients[label].clone(), nonzero(&reactions[label]));
            match (&mut diffusion, &mut reaction) {
                (Some(a), None) if a.vanishes() => {
                    return Err(
                        a.error("is 0 and so is the reaction; one of them must be positive")
                    );
                }
                (Some(a), Some(c)) if a.vanishes() => {
                    c.sign = Sign::Positive;
                    c.check()?;
                }
                (Some(a), _) => a.sign = Sign::Positive,
                (None, _) => {}
            }
            diffusion.as_ref().map(|a| a.check().and_then(|()| a.check_size(mesh))).transpose()?;
            Ok(Terms { diffusion: nonzero(&diffusion), reaction, source: nonzero(&sources[label]) })
        };
        (0..coefficients.len()).map(terms).collect()
    }

    pub(crate) fn form(&self, mesh: &Mesh, warnings: &mut Vec<String>) -> Result<SecondOrder<S>> {
        let cells = self.cell_terms(mesh, warnings)?;
        let supports = self.holds.resolve(mesh, &[], &[], warnings)?;
        let mut natural = self.holds.periodic_setters(mesh);
        natural.extend([self.flux.setters(mesh)?, self.robin.setters(mesh)?]);
        let constraints = data::constraints(&self.value, &natural, mesh, warnings)?.with(supports);
        let fluxes = self.flux.on_free_facets(mesh, &constraints, &[], warnings)?.0;
        let robins = self.robin.on_free_facets(mesh, &constraints, &[], warnings)?.0;
        let surfaces = self.surface.on_free_facets(mesh, &constraints, &[], warnings)?.0;
        let terms = |((diffusion, reaction), source)| Terms { diffusion, reaction, source };
        let facets = surfaces.into_iter().zip(robins).zip(fluxes).map(terms).collect();
        Ok(SecondOrder {
            cells,
            facets,
            plane: mesh.plane(),
            constraints,
            values: self.value.given.clone(),
        })
    }
}

impl<S: Scalar> Equation for Diffusion<S> {
    type Scalar = S;
}

impl<S: Scalar> Discretise<S> for Diffusion<S> {
    const IS_ADAPTIVE: bool = true;

    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        vec![
            (&self.coefficient, Role::Stiffness),
            (&self.reaction, Role::Weight),
            (&self.source, Role::Load),
            (&self.flux, Role::Load),
            (&self.robin, Role::Weight),
            (&self.surface, Role::Conductivity),
        ]
    }

    fn model(&self, mesh: &Mesh, mut settings: Settings) -> Result<Model<S>> {
        let mut warnings = Vec::new();
        let mut form = self.form(mesh, &mut warnings)?;
        if let Some(wave) = S::IS_COMPLEX.then(|| Wave::find(mesh, &form)).transpose()?.flatten() {
            let model = wave.model(mesh, form.into(), settings)?;
            return Ok(Model { warnings: [warnings, model.warnings.clone()].concat(), ..model });
        }
        // These levels would not suit a wave that the mesh does not show.
        let reactions = form.cells.iter_mut().flat_map(|terms| &mut terms.reaction);
        reactions.filter(|c| matches!(c.sign, Sign::Any)).for_each(|c| c.sign = Sign::NotNegative);
        let form = Arc::new(form);
        if S::IS_COMPLEX && !form.constraints.supports.is_empty() {
            // A wave that runs round has no length in COCG's inner product.
            settings.method.get_or_insert(Method::Gmres);
        }
        let fields = Fields::one("u", settings.lagrange(mesh));
        Ok(Model { warnings, ..Model::new(form, fields, settings) })
    }

    fn vibration(&self, mesh: &Mesh, settings: Settings) -> Result<Vibration> {
        let real = (self as &dyn Any).downcast_ref::<Diffusion>().cloned();
        let mut real = real.ok_or_else(|| Error::setting("modes", "need real data"))?;
        let had_loads =
            [&mut real.source, &mut real.value, &mut real.flux].map(Entries::clear).contains(&true)
                | real.holds.clear();
        let mut model = real.model(mesh, settings)?;
        let mass =
            SecondOrder::mass(mesh, real.capacity.required(mesh, true, &mut model.warnings)?);
        Ok(Vibration::new(model, Arc::new(mass), had_loads))
    }
}

impl<S: Scalar> Problem<'_, Diffusion<S>> {
    /// Sets a in a region: a positive number, or a symmetric positive definite tensor.
    pub fn coefficient(mut self, region: impl Into<Selector>, a: impl Into<Datum<Tensor>>) -> Self {
        self.equation.coefficient.set(region.into(), a.into());
        self
    }

    /// Sets c ≥ 0 in a region. In a complex problem its real part may be −k², which makes a wave.
    pub fn reaction(mut self, region: impl Into<Selector>, c: impl Into<Datum<S>>) -> Self {
        self.equation.reaction.set(region.into(), c.into());
        self
    }

    /// Sets the capacity in a region, such as ρc: what multiplies ∂u/∂t, and the eigenvalue of a mode.
    /// A steady solve does not use it.
    pub fn capacity(
        mut self,
        region: impl Into<Selector>,
        capacity: impl Into<Datum<f64>>,
    ) -> Self {
        self.equation.capacity.set(region.into(), capacity.into());
        self
    }

    /// Sets u in a region at the time 0; by default 0.
    pub fn initial(mut self, region: impl Into<Selector>, u: impl Into<Datum<f64>>) -> Self {
        self.equation.initial.set(region.into(), u.into());
        self
    }

    /// Sets f in a region.
    pub fn source(mut self, region: impl Into<Selector>, f: impl Into<Datum<S>>) -> Self {
        self.equation.source.set(region.into(), f.into());
        self
    }

    /// Fixes u on a group of facets, curves or points. Where two groups meet, the later one's value holds.
    pub fn fixed(mut self, boundary: impl Into<Selector>, value: impl Into<Datum<S>>) -> Self {
        self.equation.value.set(boundary.into(), value.into());
        self
    }

    /// Ties two groups of facets that differ by a translation: u `here` is u `there` plus the `jump`.
    pub fn periodic(
        mut self,
        here: impl Into<Selector>,
        there: impl Into<Selector>,
        jump: impl Into<Datum<S>>,
    ) -> Self {
        let jump = jump.into().map(|jump| [jump.cast(), Complex64::ZERO, Complex64::ZERO].into());
        self.equation.holds.tie([here.into(), there.into()], jump, true);
        self
    }

    /// Sets g in a ∂ₙu + r u = g: the flux that enters. On interior facets it is a surface source.
    pub fn flux(mut self, boundary: impl Into<Selector>, g: impl Into<Datum<S>>) -> Self {
        self.equation.flux.set(boundary.into(), g.into());
        self
    }

    /// Sets r ≥ 0 in a ∂ₙu + r u = g.
    pub fn robin(mut self, boundary: impl Into<Selector>, r: impl Into<Datum<S>>) -> Self {
        self.equation.robin.set(boundary.into(), r.into());
        self
    }

    /// Adds diffusion along a group of facets, outer or interior, with the coefficient α ≥ 0.
    pub fn surface_diffusion(
        mut self,
        boundary: impl Into<Selector>,
        alpha: impl Into<Datum<Tensor>>,
    ) -> Self {
        self.equation.surface.set(boundary.into(), alpha.into());
        self
    }
}
