//! A system of two fields as a saddle point, with a cycle for each.

use std::sync::Arc;

use super::preconditioner::{Levels, Preconditioner};
use crate::discrete::{Backend, CyclePlan, Fields, LevelOperator, LevelPlan, Model, Sparse};
use crate::error::Result;
use crate::linalg::{Constants, Csr, Operator, Through};
use crate::mesh::Mesh;
use crate::saddle::{self, SaddlePoint, Splitting};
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
        let sorting = picking(&rows.concat(), space.unknowns);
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
        let alone = field_alone(model, &plans[k], k);
        cycle_of(&alone, &alone.finest(meshes, Backend::Sparse)?, meshes)
    };
    let first = cycle(0)?;
    Ok(([first.operator, cycle(1)?.operator], first.levels))
}

/// The model of one field's definite block.
pub(crate) fn field_alone<S: Scalar>(
    model: &Model<S>,
    plan: &CyclePlan<S>,
    index: usize,
) -> Model<S> {
    let field = &model.fields.all()[index];
    let alone =
        Model::new(plan.form.clone(), Fields::one(field.name, field.element), model.settings);
    Model { plan: LevelPlan::Coupled(plan.clone()), ..alone }
}

fn cycle_of<S: Scalar>(
    alone: &Model<S>,
    finest: &LevelOperator<S>,
    meshes: &[Arc<Mesh>],
) -> Result<Preconditioner<S>> {
    let hierarchy = alone.hierarchy(finest, meshes)?;
    Preconditioner::new(hierarchy, alone.plan.leading().smoothing, alone.settings.precision)
}

/// The matrix that picks these entries from so many.
pub(super) fn picking<S: Scalar>(places: &[u32], columns: usize) -> Csr<S> {
    Csr::from_rows(places.len(), columns, |i, row| row.add(places[i], S::one()))
}

pub(super) fn preconditioner<S: Scalar>(
    model: &Model<S>,
    plans: &[CyclePlan<S>; 2],
    splitting: Splitting,
    finest: &LevelOperator<S>,
    meshes: &[Arc<Mesh>],
) -> Result<Preconditioner<S>> {
    let (inner, sorting, levels) = if let Some(coupled) = finest.matrix_free() {
        let field = |k: usize| -> Result<_> {
            let (alone, first) =
                (field_alone(model, &plans[k], k), model.fields.all()[k].components.start);
            let own = alone.finest_beside(finest, meshes)?;
            let places =
                own.matrix_free().map(|own| coupled.lattices.places_of(&own.lattices, first));
            Ok((cycle_of(&alone, &own, meshes)?, places.unwrap_or_default()))
        };
        let ((first, rows), (second, columns), all) = (field(0)?, field(1)?, coupled.rows());
        // The coupling is a corner of the whole stencil.
        let transfers = [picking(&rows, all), picking(&columns, all).transpose()]
            .map(|part| Arc::new(part) as _);
        let coupling = Arc::new(Through { inner: coupled.clone(), transfers });
        let inner = saddle::blockwise([first.operator, second.operator], coupling, splitting);
        (inner, picking(&[rows, columns].concat(), all), first.levels)
    } else {
        let Blocks { system, sorting, .. } = Blocks::of(finest.sparse()?, &model.fields)?;
        let (inverses, levels) = cycles(model, plans, meshes)?;
        (system.preconditioner(inverses, splitting)?, sorting, levels)
    };
    let cycle = Through { inner, transfers: [Arc::new(sorting.transpose()), Arc::new(sorting)] };
    Ok(Preconditioner::of(Arc::new(cycle), Constants::default(), levels))
}
