//! Parts that the benchmarks time one by one. Nothing here is stable.

use std::sync::Arc;

use crate::discrete::{Backend, Relaxation, Smoothing};
use crate::error::{Error, Result};
use crate::linalg::{Csr, Operator};
use crate::multigrid::{Cycle, Smoother, Sweep};
use crate::problem::{Biharmonic, Diffusion, Problem};
use crate::study::Adaptive;

pub use crate::element::{Element, lagrange};
use crate::levels::StencilLevel;
use crate::stencil::Transfer;

/// The parts of a finest level, in double precision.
pub struct Parts {
    /// The operator, the prolongation and the restriction, by name.
    pub operators: [(&'static str, Arc<dyn Operator<f64>>); 3],
    /// The stencil's gathering and summing, with nothing between them; on the sparse back end, its matrix.
    pub exchange: Arc<dyn Operator<f64>>,
    /// Each smoother that the back end has, with two steps.
    pub smoothers: Vec<(Relaxation, Arc<dyn Smoother<f64>>)>,
}

/// Takes apart the finest level of a refined problem with linear elements.
pub fn parts(problem: &Problem<Diffusion>, backend: Backend) -> Result<Parts> {
    let model = problem.model()?;
    let meshes = model.meshes(&problem.mesh, backend)?;
    let finest = model.finest(&meshes, backend)?;
    let hierarchy = model.hierarchy(&finest, &meshes)?;
    let mut choices = vec![Relaxation::Chebyshev, Relaxation::Jacobi];
    let smoothing = |smoother| Smoothing::new(smoother, 2, Cycle::V);
    let ([up, down], smoothers): ([Arc<dyn Operator<f64>>; 2], Result<Vec<_>>) =
        match (hierarchy.stencil.last(), hierarchy.sparse.last()) {
            (Some(level), _) => {
                let build = |&c| smoothing(c).on_stencil(level.operator.clone());
                (
                    level.transfers.clone().map(|t| Arc::new(t) as _),
                    choices.iter().map(build).collect(),
                )
            }
            (None, Some(level)) => {
                choices.extend(
                    [Sweep::Forward, Sweep::Backward, Sweep::Symmetric]
                        .map(Relaxation::GaussSeidel),
                );
                let build = |&c| {
                    smoothing(c).on_matrix(
                        level.matrix.clone(),
                        (level.element, &*level.blocks),
                        &hierarchy,
                        0,
                    )
                };
                (level.transfers.clone().map(|t| t as _), choices.iter().map(build).collect())
            }
            (None, None) => return Err(Error::setting("refine", "must be at least 1")),
        };
    let copy = |level: &StencilLevel<f64>| {
        Arc::new(
            Transfer::pair(&level.operator.lattices, &level.operator.lattices.layout)[1].clone(),
        ) as _
    };
    Ok(Parts {
        exchange: hierarchy.stencil.last().map_or(finest.operator(), copy),
        operators: [("operator", finest.operator()), ("prolongation", up), ("restriction", down)],
        smoothers: choices.into_iter().zip(smoothers?).collect(),
    })
}

/// The matrix of a biharmonic problem.
pub fn biharmonic_matrix(problem: &Problem<Biharmonic>) -> Result<Arc<Csr<f64>>> {
    let model = problem.model()?;
    let finest = model.finest(&model.meshes(&problem.mesh, Backend::Sparse)?, Backend::Sparse)?;
    Ok(finest.sparse()?.matrix.clone())
}

/// The bytes that the local levels of an adaptive run hold, with one vector for each smoother.
pub fn local_level_bytes(run: &Adaptive) -> usize {
    let cycle = &run.stage().ladder.cycle;
    cycle.levels.iter().map(|level| level.bytes()).sum::<usize>() + size_of_val(&*cycle.places)
}
