//! The fourth-order problem ∇²:(β∇²u) − ∇·(a∇u) + cu = f in 2D, by quadratic C⁰ interior penalty elements.

use std::sync::Arc;
use std::time::Instant;

use super::data::{Entries, nonzero};
use super::equation::{Discretise, Equation};
use super::finest::{Finest, Sparse};
use super::hierarchy::{self, Coarsest, Hierarchy, Matrices};
use super::preconditioner::Preconditioner;
use super::settings::Settings;
use super::smoothing::Smoothing;
use super::solver::System;
use super::{Backend, Problem, Relaxation, Solver};
use crate::element::Basis;
use crate::error::GroupKind::{Boundary, Region};
use crate::error::{Error, Result};
use crate::fem::assemble::{self, Simplices};
use crate::fem::{Datum, Given, InteriorPenalty, SecondOrder, Sign, Space, Tensor, Terms};
use crate::linalg::{Csr, Structure, parallel};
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
        };
        Problem { mesh, settings: Settings::default(), equation }.bending(Everywhere, 1.0)
    }
}

impl Equation for Biharmonic {
    type Scalar = f64;
}

impl Discretise<f64> for Biharmonic {
    fn solver(problem: &Problem<Self>, _: Option<&Solver<f64>>) -> Result<Solver<f64>> {
        problem.assemble()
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

    fn assemble(&self) -> Result<Solver> {
        self.validate()?;
        let (begun, mut warnings) = (Instant::now(), Vec::new());
        let data = self.data(&mut warnings)?;
        let mut solver = parallel::in_pool(|| {
            let spaces = self.spaces(&data)?;
            let finest = data.finest(&spaces)?;
            let matrix = finest.matrix.clone();
            let system = System::new(Finest::Sparse(finest), &data.form)?;
            let assembled = begun.elapsed();
            let smoother = self.settings.smoother.unwrap_or(Relaxation::Chebyshev);
            let hierarchy = data.hierarchy(&spaces, matrix, smoother)?;
            // These levels are not variational. A plain V-cycle then slows down with each level, and
            // a W-cycle turns indefinite on stretched cells; the variable V-cycle does neither.
            let (steps, cycle) = (self.settings.smoothing_steps.unwrap_or(4), self.settings.cycle);
            let smoothing = Smoothing {
                is_variable: cycle.is_none(),
                ..Smoothing::new(smoother, steps, cycle.unwrap_or_default())
            };
            let preconditioner =
                Preconditioner::new(hierarchy, smoothing, self.settings.precision)?;
            Solver::new(
                system,
                (preconditioner, Default::default()),
                &self.settings,
                (begun, assembled),
                warnings,
            )
        });
        if let Some(sigma) = self.equation.penalty {
            let cause = format!(
                "{sigma} is too small for this mesh, so the matrix is not positive definite; \
                 raise it, or leave it out to get one that is safe on every mesh"
            );
            match &mut solver {
                // A chosen W-cycle can be indefinite on its own.
                Ok(_) if self.settings.cycle == Some(crate::multigrid::Cycle::W) => {}
                Ok(solver) => solver.blame_if_indefinite("penalty", cause),
                Err(Error::NotDefinite(_)) => return Err(Error::setting("penalty", cause)),
                Err(_) => {}
            }
        }
        solver
    }

    fn validate(&self) -> Result<()> {
        self.settings.validate()?;
        self.mesh.require_one_rank("the biharmonic problem")?;
        self.settings.refuse_one_pass("the biharmonic problem")?;
        if self.mesh.dim() != 2 {
            return Err(Error::setting(
                "problem",
                "the biharmonic problem needs a 2D mesh, and this one is 3D",
            ));
        } else if self.settings.order == Some(1) {
            return Err(Error::setting("order", "the biharmonic problem needs quadratic elements"));
        } else if self.settings.backend == Some(Backend::Stencil) {
            return Err(Error::setting(
                "operator",
                "the biharmonic problem has only the sparse back end",
            ));
        }
        self.equation.penalty.map(|sigma| Error::check_positive("penalty", sigma)).transpose()?;
        hierarchy::require_memory(self.mesh, (self.settings.refine, 2), 1000.0)
    }

    pub(crate) fn data(&self, warnings: &mut Vec<String>) -> Result<Data> {
        let (Biharmonic { bending, diffusion, reaction, source, clamped, penalty }, mesh) =
            (&self.equation, self.mesh);
        let (diffusions, reactions) =
            (diffusion.resolve(mesh, warnings)?, reaction.resolve(mesh, warnings)?);
        let (sources, clamped) =
            (source.resolve(mesh, warnings)?, clamped.resolve(mesh, warnings)?);
        let terms = |label: usize| Terms {
            diffusion: nonzero(&diffusions[label]),
            reaction: nonzero(&reactions[label]),
            source: nonzero(&sources[label]),
        };
        let (cells, facets) =
            ((0..sources.len()).map(terms).collect(), vec![Terms::default(); clamped.len()]);
        let ranks = clamped.iter().map(|clamped| nonzero(clamped).is_some().into()).collect();
        Ok(Data {
            form: SecondOrder { cells, facets, plane: mesh.plane(), ranks, values: Vec::new() },
            bending: bending.resolve(mesh, warnings)?.into_iter().flatten().collect(),
            penalty: *penalty,
        })
    }

    /// Quadratic elements on every level.
    pub(crate) fn spaces(&self, data: &Data) -> Result<Vec<Arc<Space>>> {
        let space = |mesh| {
            Arc::new(Space::new(
                mesh,
                Basis::lagrange(2, 2),
                &data.form.ranks,
                self.settings.ordering,
            ))
        };
        Ok(hierarchy::refinements(self.mesh, self.settings.refine)?
            .into_iter()
            .map(space)
            .collect())
    }
}

/// The data of every label.
pub(crate) struct Data {
    form: SecondOrder<f64>,
    bending: Vec<Given<f64>>,
    penalty: Option<f64>,
}

impl Data {
    fn patches<'a>(&'a self, space: &'a Space) -> Result<InteriorPenalty<'a>> {
        InteriorPenalty::new((space, &self.form.ranks), &self.form, &self.bending, self.penalty)
    }

    pub(crate) fn finest(&self, spaces: &[Arc<Space>]) -> Result<Sparse<f64>> {
        let space = &spaces[spaces.len() - 1];
        Sparse::new(space.clone(), &self.patches(space)?)
    }

    /// The penalty depends on the level, so each is assembled anew: Galerkin products would pile it up.
    pub(crate) fn hierarchy(
        &self,
        spaces: &[Arc<Space>],
        finest: Arc<Csr<f64>>,
        smoother: Relaxation,
    ) -> Result<Hierarchy<f64>> {
        let levels = |finest, assemble: &dyn Fn(&Space) -> Result<Csr<f64>>| {
            Hierarchy::sparse(
                spaces,
                (finest, Matrices::Assembled(assemble)),
                &self.form.ranks,
                Coarsest {
                    structure: Structure::Definite,
                    is_singular: false,
                    direct_rows: usize::MAX,
                },
            )
        };
        let assemble = |space: &Space| Ok(assemble::matrix(space, &self.patches(space)?)?.matrix);
        let mut hierarchy = levels(finest, &assemble)?;
        if smoother == Relaxation::Poisson {
            let form = &SecondOrder::laplacian(&spaces[0].mesh);
            let assemble =
                |space: &Space| Ok(assemble::matrix(space, &Simplices { space, form })?.matrix);
            hierarchy.poisson =
                Some(Box::new(levels(assemble(&spaces[spaces.len() - 1])?.into(), &assemble)?));
        }
        Ok(hierarchy)
    }
}
