//! A system of two fields as a saddle point, with a cycle for each.

use std::sync::Arc;

use super::preconditioner::{Levels, Preconditioner};
use crate::discrete::{Backend, CyclePlan, Fields, LevelOperator, LevelPlan, Model, Sparse};
use crate::error::Result;
use crate::linalg::{Constants, Csr, Operator, Through};
use crate::mesh::Mesh;
use crate::saddle::{SaddlePoint, Splitting};
use crate::scalar::Scalar;

type Inverses<S> = [Arc<dyn Operator<S>>; 2];

/// The blocks of a coupled system.
pub(crate) struct Blocks<S> {
    pub(crate) system: SaddlePoint<S>,
    /// Takes the coupled unknowns to those of the first field and then of the second.
    pub(crate) sorting: Csr<S>,
    pub(crate) sizes: [usize; 2],
}

impl<S: Scalar> Blocks<S> {
    pub(crate) fn of(Sparse { space, matrix, .. }: &Sparse<S>, fields: &Fields) -> Result<Self> {
        let is_second = |i: usize| fields.index_of(space.components[i].into()) == 1;
        let rows: (Vec<_>, Vec<_>) =
            (0..space.unknowns as u32).partition(|&i| !is_second(i as usize));
        let (rows, mut places) = ([rows.0, rows.1], vec![0; space.unknowns]);
        rows.iter()
            .flat_map(|part| part.iter().zip(0..))
            .for_each(|(&i, place)| places[i as usize] = place);
        let block = |i: usize, j: usize| {
            let place = |k: usize| (usize::from(is_second(k)) == j).then(|| places[k]);
            matrix.select(&rows[i], rows[j].len(), &place)
        };
        let [a, b, adjoint, c] =
            [block(0, 0), block(0, 1), block(1, 0), block(1, 1).cast(-1.0)].map(Arc::new);
        let order = rows.concat();
        let sorting =
            Csr::from_rows(order.len(), order.len(), |i, row| row.add(order[i], S::one()));
        Ok(Self {
            system: SaddlePoint::new(a, b, adjoint, c)?,
            sorting,
            sizes: rows.map(|part| part.len()),
        })
    }
}

/// Each field's cycle, and the first one's levels. Their spaces order the unknowns as the coupled one does.
pub(crate) fn cycles<S: Scalar>(
    model: &Model<S>,
    plans: &[CyclePlan<S>; 2],
    meshes: &[Arc<Mesh>],
) -> Result<(Inverses<S>, Levels)> {
    let cycle = |k: usize| {
        let (field, plan) = (&model.fields.all()[k], &plans[k]);
        let alone =
            Model::new(plan.form.clone(), Fields::one(field.name, field.element), model.settings);
        let alone = Model { plan: LevelPlan::Coupled(plan.clone()), ..alone };
        let hierarchy = alone.hierarchy(&alone.finest(meshes, Backend::Sparse)?, meshes)?;
        Preconditioner::new(hierarchy, plan.smoothing, model.settings.precision)
    };
    let first = cycle(0)?;
    Ok(([first.operator, cycle(1)?.operator], first.levels))
}

pub(super) fn preconditioner<S: Scalar>(
    model: &Model<S>,
    plans: &[CyclePlan<S>; 2],
    splitting: Splitting,
    finest: &LevelOperator<S>,
    meshes: &[Arc<Mesh>],
) -> Result<Preconditioner<S>> {
    let Blocks { system, sorting, .. } = Blocks::of(finest.sparse()?, &model.fields)?;
    let (inverses, levels) = cycles(model, plans, meshes)?;
    let inner = system.preconditioner(inverses, splitting)?;
    let cycle = Through { inner, transfers: [Arc::new(sorting.transpose()), Arc::new(sorting)] };
    Ok(Preconditioner::of(Arc::new(cycle), Constants::default(), levels))
}
