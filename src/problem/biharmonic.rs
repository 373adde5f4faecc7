//! The fourth-order problem ∇²:(β∇²u) − ∇·(a∇u) + cu = f in 2D, by quadratic C⁰ interior penalty elements.

use std::sync::Arc;

use super::builder::{Discretise, Equation, Problem};
use super::data::{Entries, nonzero};
use super::varying::Key;
use crate::discrete::{
    CyclePlan, Fields, LevelPlan, Matrices, Model, Relaxation, Settings, Smoothing, Suspect,
    Vibration,
};
use crate::element::Basis;
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::adequacy::Role;
use crate::fem::{ConditionId, Constraints, Datum, FourthOrder, SecondOrder, Sign, Tensor, Terms};
use crate::mesh::{Everywhere, Mesh, Selector};

/// The equation Δ²u = f, with optional second-order and mass terms, on a 2D mesh.
///
/// By default ∂ₙu = ∂ₙΔu = 0 on the boundary, as in the Cahn-Hilliard model. With no clamped
/// boundary and no reaction, the solution is the one with zero mean.
///
/// ```
/// use vcycle::{Biharmonic, Everywhere, Mesh};
///
/// let mesh = Mesh::square(4)?;
/// let plate = Biharmonic::on(&mesh).source(Everywhere, 1.0).clamped(Everywhere).refine(4);
/// let centre = plate.build()?.solve()?.at([0.5, 0.5, 0.0]).unwrap();
/// assert!((centre.value - 0.00126532).abs() < 1e-5);
/// # Ok::<(), vcycle::Error>(())
/// ```
#[derive(Clone)]
pub struct Biharmonic {
    bending: Entries<f64>,
    diffusion: Entries<Tensor>,
    reaction: Entries<f64>,
    source: Entries<f64>,
    density: Entries<f64>,
    /// 1 where clamped, and 0 where that is lifted again.
    clamped: Entries<f64>,
    penalty: Option<f64>,
}

impl Biharmonic {
    /// Starts a problem on a mesh.
    pub fn on(mesh: &Mesh) -> Problem<'_, Self> {
        let equation = Self {
            bending: Entries::new("bending", Region, Sign::Positive),
            diffusion: Entries::new("diffusion", Region, Sign::NotNegative),
            reaction: Entries::new("reaction", Region, Sign::NotNegative),
            source: Entries::new("source", Region, Sign::Any),
            clamped: Entries::new("clamped", Boundary, Sign::Any),
            penalty: None,
            density: Entries::new("density", Region, Sign::Positive),
        };
        Problem::new(mesh, equation).bending(Everywhere, 1.0)
    }

    fn validate(&self, mesh: &Mesh, settings: &Settings) -> Result<()> {
        mesh.require_one_rank("the biharmonic problem")?;
        settings.refuse_one_pass("the biharmonic problem")?;
        Error::require("problem", mesh.dim() == 2, || {
            "the biharmonic problem needs a 2D mesh, and this one is 3D".into()
        })?;
        Error::require("order", settings.order != Some(1), || {
            "the biharmonic problem needs quadratic elements".into()
        })?;
        self.penalty.map_or(Ok(()), |sigma| Error::check_positive("penalty", sigma).map(drop))
    }

    fn form(&self, mesh: &Mesh, warnings: &mut Vec<String>) -> Result<FourthOrder> {
        let diffusions = self.diffusion.resolve(mesh, warnings)?;
        let reactions = self.reaction.resolve(mesh, warnings)?;
        let sources = self.source.resolve(mesh, warnings)?;
        let clamped = self.clamped.resolve(mesh, warnings)?;
        let terms = |label: usize| Terms {
            diffusion: nonzero(&diffusions[label]),
            reaction: nonzero(&reactions[label]),
            source: nonzero(&sources[label]),
        };
        let fixed_by = clamped.iter().map(|clamped| nonzero(clamped).map(|_| ConditionId(0)));
        let lower = SecondOrder {
            cells: (0..sources.len()).map(terms).collect(),
            facets: vec![Terms::default(); clamped.len()],
            plane: mesh.plane(),
            constraints: Constraints::on_labels(fixed_by),
            values: Vec::new(),
        };
        let bending = self.bending.resolve(mesh, warnings)?.into_iter().flatten().collect();
        Ok(FourthOrder { lower, bending, penalty: self.penalty })
    }
}

impl Equation for Biharmonic {
    type Scalar = f64;
}

impl Discretise<f64> for Biharmonic {
    fn varying(&self) -> Vec<(&dyn Key, Role)> {
        vec![
            (&self.bending, Role::Stiffness),
            (&self.diffusion, Role::Conductivity),
            (&self.reaction, Role::Weight),
            (&self.source, Role::Load),
        ]
    }

    fn vibration(&self, mesh: &Mesh, settings: Settings) -> Result<Vibration> {
        let mut still = self.clone();
        let (had_loads, mut model) = (still.source.clear(), still.model(mesh, settings)?);
        let mass = SecondOrder::mass(mesh, self.density.required(mesh, true, &mut model.warnings)?);
        Ok(Vibration::new(model, Arc::new(mass), had_loads))
    }

    fn model(&self, mesh: &Mesh, settings: Settings) -> Result<Model<f64>> {
        self.validate(mesh, &settings)?;
        Error::require("geometry", !mesh.has_bent_cells(), || {
            "the biharmonic problem has no curved elements; use \"straight\", and declare the boundary's shape for refinement to follow".into()
        })?;
        let (mut warnings, element) = (Vec::new(), Basis::lagrange(2, 2));
        let form = Arc::new(self.form(mesh, &mut warnings)?);
        let smoother = settings.smoother.unwrap_or(Relaxation::Chebyshev);
        let (steps, cycle) = (settings.smoothing_steps.unwrap_or(4), settings.cycle);
        let standard = CyclePlan::standard(form.clone(), element, &settings);
        let plan = CyclePlan {
            element,
            // The penalty depends on the level, and Galerkin products would pile it up.
            matrices: Matrices::Assembled,
            // These levels are not variational. A plain V-cycle then slows down with each level, and
            // a W-cycle turns indefinite on stretched cells; the variable V-cycle does neither.
            smoothing: Smoothing {
                is_variable: cycle.is_none(),
                ..Smoothing::new(smoother, steps, cycle.unwrap_or_default())
            },
            bottom: standard.bottom.always_direct(),
            ..standard
        };
        let suspect = self.penalty.map(|sigma| Suspect {
            key: "penalty",
            cause: format!(
                "{sigma} is too small for this mesh, so the matrix is not positive definite; \
                 raise it, or leave it out to get one that is safe on every mesh"
            ),
        });
        Ok(Model {
            plan: LevelPlan::Coupled(plan),
            suspect,
            warnings,
            ..Model::new(form, Fields::one("u", element), settings)
        })
    }
}

impl Problem<'_, Biharmonic> {
    /// Sets β > 0 in a region; by default 1.
    pub fn bending(mut self, region: impl Into<Selector>, beta: impl Into<Datum<f64>>) -> Self {
        self.equation.bending.set(region.into(), beta.into());
        self
    }

    /// Sets a ≥ 0 in a region; by default 0.
    pub fn diffusion(mut self, region: impl Into<Selector>, a: impl Into<Datum<Tensor>>) -> Self {
        self.equation.diffusion.set(region.into(), a.into());
        self
    }

    /// Sets c ≥ 0 in a region; by default 0.
    pub fn reaction(mut self, region: impl Into<Selector>, c: impl Into<Datum<f64>>) -> Self {
        self.equation.reaction.set(region.into(), c.into());
        self
    }

    /// Sets the mass per area in a region, for its modes; 1 if no region has any.
    pub fn density(mut self, region: impl Into<Selector>, rho: impl Into<Datum<f64>>) -> Self {
        self.equation.density.set(region.into(), rho.into());
        self
    }

    /// Sets f in a region.
    pub fn source(mut self, region: impl Into<Selector>, f: impl Into<Datum<f64>>) -> Self {
        self.equation.source.set(region.into(), f.into());
        self
    }

    /// Makes u = ∂ₙu = 0 on a group of facets.
    pub fn clamped(self, boundary: impl Into<Selector>) -> Self {
        self.clamped_if(boundary.into(), true)
    }

    pub(crate) fn clamped_if(mut self, boundary: Selector, is_clamped: bool) -> Self {
        self.equation.clamped.set(boundary, f64::from(is_clamped).into());
        self
    }

    /// Sets σ in the penalty σβ/|e|. The default penalty follows the shape of the cells, and is
    /// definite on every mesh.
    pub fn penalty(mut self, sigma: f64) -> Self {
        self.equation.penalty = Some(sigma);
        self
    }
}
