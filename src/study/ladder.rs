//! The level that each mesh of an adaptive run adds to the cycle.

use std::sync::Arc;
use std::time::Instant;

use crate::discrete::{Backend, Fields, Model, Relaxation, Smoothing, Sparse, System};
use crate::element::Family;
use crate::error::Result;
use crate::fem;
use crate::levels::{Hierarchy, Levels, Preconditioner, top_transfers};
use crate::linalg::{Constants, Operator, Through};
use crate::mesh::{Bisection, Mesh};
use crate::multigrid::{Blocks, Cycle, Level, LocalLevel, LocalMultigrid, Multigrid, Sweep};
use crate::nullspace::Floating;
use crate::scalar::Scalar;
use crate::solver::{Clock, Solver};

/// Local multigrid on a growing sequence of meshes.
pub(crate) struct Ladder<S> {
    model: Arc<Model<S>>,
    /// The uniform levels under the local ones.
    base: Arc<Hierarchy<S>>,
    /// The last level, with the element that the cycle has under the model's.
    pub(crate) last: Sparse<S>,
    pub(crate) cycle: LocalMultigrid<S>,
    clock: Clock,
}

impl<S: Scalar> Ladder<S> {
    pub(crate) fn start(mesh: &Mesh, model: Model<S>) -> Result<Self> {
        let (begun, meshes) = (Instant::now(), model.meshes(mesh, Backend::Sparse)?);
        let space = model.space(&meshes[meshes.len() - 1], model.plan.leading().element);
        let last = Sparse::new(space, &*model.plan.leading().form)?;
        let clock = Clock::assembled_since(begun);
        let lower = Model { fields: Fields::one("level", last.space.element), ..model.clone() };
        let base = lower.hierarchy(&last.clone().into(), &meshes)?;
        let smoothing = model.plan.leading().smoothing;
        let cycle = LocalMultigrid {
            base: Arc::new(smoothing.multigrid::<S, S>(&base, 1.0)?),
            levels: Vec::new(),
            places: (0..last.space.unknowns as u32).collect(),
            shape: smoothing.cycle,
        };
        Ok(Self { model: model.into(), base: base.into(), last, cycle, clock })
    }

    /// The cycle with one more level, on a bisection of its mesh.
    #[inline(never)]
    pub(crate) fn climb(&self, bisection: &Bisection, begun: Instant) -> Result<Self> {
        let (model, old) = (&self.model, &self.last.space);
        let last =
            Sparse::new(model.space(&bisection.mesh, old.element), &*model.plan.leading().form)?;
        let (clock, space) = (Clock::assembled_since(begun), &last.space);

        // An unknown that copies one old value is that old unknown.
        let interpolation = fem::interpolation(old, space, bisection);
        let (mut new, mut places) = (Vec::new(), Vec::new());
        for i in 0..space.unknowns {
            let mut row = interpolation.row(i);
            places.push(if let (Some((j, 1.0)), None) = (row.next(), row.next()) {
                self.cycle.places[j]
            } else {
                new.push(i as u32);
                (self.cycle.created() + new.len() - 1) as u32
            });
        }
        let place = |j: usize| self.cycle.places.get(j).copied();
        let interpolation = interpolation.select(&new, self.cycle.created(), &place);

        let mut smoothing = model.plan.leading().smoothing;
        if model.settings.smoother.is_none() && smoothing.cycle == Cycle::V {
            let steps = model.settings.smoothing_steps.unwrap_or(1);
            smoothing = Smoothing::new(Relaxation::GaussSeidel(Sweep::Forward), steps, Cycle::V);
        }
        let smoother = |matrix, rows: &[u32]| {
            smoothing.on_matrix(
                matrix,
                (space.element, &|| among(&space.blocks(), rows)),
                &self.base,
                0,
            )
        };
        let mut cycle = self.cycle.clone();
        cycle
            .levels
            .push(LocalLevel::new(interpolation, (&last.matrix, &places), &smoother)?.into());
        cycle.places = places.into();
        Ok(Self { model: model.clone(), base: self.base.clone(), last, cycle, clock })
    }

    /// The level of the model's own element, and its cycle.
    fn finest(&self) -> Result<(Sparse<S>, Arc<dyn Operator<S>>)> {
        let (model, below, inner) = (&self.model, &self.last.space, Arc::new(self.cycle.clone()));
        if model.element() == below.element {
            return Ok((self.last.clone(), inner));
        }
        let finest = Sparse::new(model.space(&below.mesh, model.element()), &*model.form)?;
        let (space, matrix) = (&finest.space, finest.matrix.clone());
        let transfers = top_transfers(below, space);
        if model.element().family == Family::Edge {
            return Ok((finest, Arc::new(Through { inner, transfers })));
        }
        let smoother = model.plan.leading().smoothing.on_matrix(
            matrix.clone(),
            (space.element, &|| space.blocks()),
            &self.base,
            0,
        )?;
        let ([up, down], mut multigrid) = (transfers, Multigrid::new(inner, self.cycle.shape));
        multigrid.push(Level::new(matrix, smoother, up, down))?;
        Ok((finest, Arc::new(multigrid)))
    }

    /// The solver on the last mesh, and its level.
    #[inline(never)]
    pub(crate) fn solver(&self) -> Result<(Solver<S>, Sparse<S>)> {
        let (model, (finest, operator)) = (&self.model, self.finest()?);
        let mut levels = Levels::of(&self.base);
        let local = self.cycle.levels.iter().rev().map(|level| level.changed.len());
        levels.rows.splice(
            ..0,
            (model.element().order > 1).then_some(finest.space.unknowns).into_iter().chain(local),
        );
        // A piece that is held stays held, so only a singular start needs a new search.
        let mut kernel = Constants::default();
        if !self.base.kernel.is_empty() {
            let floating = Floating::find(&finest.space, &finest.matrix, model.form.constraints());
            kernel = floating.constants(&*finest.space);
        }
        let system = System::new(finest.clone().into(), &*model.form)?;
        let cycle = Preconditioner::of(operator, kernel, levels);
        let meshes = std::slice::from_ref(&finest.space.mesh);
        Ok((Solver::new(model, system, cycle, meshes, self.clock)?, finest))
    }
}

/// The parts of the blocks that lie among these sorted rows, by their positions there.
fn among(blocks: &Blocks, rows: &[u32]) -> Blocks {
    let part = |block: &[u32]| -> Vec<_> {
        block.iter().filter_map(|row| Some(rows.binary_search(row).ok()? as u32)).collect()
    };
    blocks.iter().map(part).filter(|part| !part.is_empty()).collect()
}
