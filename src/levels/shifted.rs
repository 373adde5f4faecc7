//! Nested, shifted cycles for a scalar or a piezoelectric wave, which need no direct solve of the wave.
//!
//! A shift β multiplies the mass by 1 + iβ, and so damps every wave. The levels that resolve the wave
//! well form a plain V-cycle. On the last one that resolves it at all, with about three cells for each
//! wavelength, a few minimal residual steps solve a slightly shifted problem. Their own cycle is shifted
//! much further, so that its smoothers can do all the work, but for a potential's long range.

use std::sync::Arc;

use num_complex::Complex64;

use super::blockwise::{field_alone, picking};
use super::preconditioner::{Levels, Preconditioner};
use super::rung::{Part, Rung};
use crate::discrete::{Bottom, CyclePlan, LevelOperator, Model, Precision};
use crate::error::{Error, Result};
use crate::fem::{Constraints, Grid};
use crate::krylov::Steps;
use crate::linalg::{Constants, Gathered, InSingle, Operator, Structure, Through};
use crate::mesh::Mesh;
use crate::multigrid::{Cycle, Multigrid};
use crate::scalar::Scalar;
use crate::stencil::Lattices;

/// The steps between two residuals in double precision, and those on the shifted level.
const OUTER_STEPS: usize = 5;
const INNER_STEPS: usize = 6;
/// Those of the inner problem, of its cycle's upper level, and of its lower one.
pub(crate) const SHIFTS: [f32; 3] = [0.1, 0.5, 0.8];
/// The smoothers' degrees on the resolving levels, and on those two.
const DEGREES: [usize; 3] = [3, 4, 8];
/// A resolving level damps its spectrum down to the top over this.
const REACH: f64 = 20.0;

/// The last field on linear elements of the stored mesh, solved directly, and the lattices that this serves.
fn bottom<S: Scalar>(
    model: &Model<S>,
    plans: &[CyclePlan<S>; 2],
    lower: &Lattices,
    mesh: &Arc<Mesh>,
    factor: f64,
) -> Result<(Part, Lattices)> {
    let last = model.fields.all().len() - 1;
    let (alone, plan) = (field_alone(model, &plans[1], last), &plans[1]);
    let own = lower.beside(plan.element, plan.form.constraints());
    let bottom = Bottom { structure: Structure::Symmetric, ..plan.bottom.always_direct() };
    let levels = alone.stored_levels(Vec::new(), &own, None, mesh, bottom)?;
    // A potential's block is negative.
    let mut inner: Part =
        Arc::new(levels.direct.of_multiple(if last > 0 { -factor } else { factor }));
    if let Some(gathering) = levels.gathering {
        inner = Arc::new(Gathered { inner, gathering });
    }
    if last == 0 {
        return Ok((inner, own));
    }
    let linear = lower.beside(model.element().below(), &Constraints::default());
    let pick = picking(
        &linear.places_of(&own, model.fields.all()[last].components.start),
        linear.unknowns(),
    );
    Ok((
        Arc::new(Through { inner, transfers: [Arc::new(pick.transpose()), Arc::new(pick)] }),
        linear,
    ))
}

/// The shifts have the `sign` of the wave's own losses.
#[inline(never)]
pub(super) fn preconditioner<S: Scalar>(
    model: &Model<S>,
    (plans, sign): (&[CyclePlan<S>; 2], f32),
    finest: &LevelOperator<S>,
    meshes: &[Arc<Mesh>],
) -> Result<Preconditioner<S>> {
    let finest = finest
        .matrix_free()
        .ok_or_else(|| Error::setting("operator", "shifted cycles need the stencil back end"))?;
    let factor =
        if model.form.factors().is_some() { finest.stiffness() } else { finest.scales().1 }.recip();
    let lattices = |depth| {
        Arc::new(Lattices::new(
            finest.lattices.layout.batches.clone(),
            model.element(),
            depth,
            model.form.constraints(),
        ))
    };
    let all = (0..model.settings.refine + 1 - meshes.len())
        .map(lattices)
        .chain([finest.lattices.clone()]);
    let (mut rungs, mut rows) = (Vec::new(), Vec::new());
    for lattices in all {
        rows.insert(0, finest.distribution().sum(lattices.owned()[0] as f64) as usize);
        rungs.push(Rung::new(lattices, &*model.form, factor)?);
    }
    let bottom = bottom(model, plans, &rungs[0].lattices, &meshes[meshes.len() - 1], factor)?;
    let transfers = rungs[rungs.len() - 1].transfers.clone();
    let cycle = InSingle::new(nested(&rungs, bottom, sign)?, factor).through(transfers);
    let levels = Levels { rows, operator_complexity: 1.0, ..Levels::default() };
    let cycle = Preconditioner::of(Arc::new(cycle), Constants::default(), levels);
    Ok(Preconditioner { precision: Precision::Single, ..cycle })
}

/// For `rungs` from the coarsest up.
fn nested(rungs: &[Rung], (bottom, linear): (Part, Lattices), sign: f32) -> Result<Part> {
    let (lower, upper, shifts) = (&rungs[0], &rungs[1], SHIFTS.map(|shift| sign * shift));
    // The power method falls short of both ends of the spectrum.
    let top = if upper.is_bounded { 1.0 } else { 1.1 * upper.radius(0.0, 12)? };
    let (depth, top) = (f64::from(1.1 * (lower.radius(top, 60)? - top).max(0.0)), f64::from(top));
    let segment =
        |re: f64, im: f64| [-depth * Complex64::new(re, f64::from(sign) * im), top.into()];

    let mut cycle = Multigrid::new(bottom, Cycle::V);
    cycle.push(lower.level(
        (lower.shifted)(shifts[2], false)?,
        (segment(1.15, 1.15), DEGREES[2]),
        &linear,
    ))?;
    cycle.push(upper.level(
        (upper.shifted)(shifts[1], false)?,
        (segment(0.1, 0.35), DEGREES[1]),
        &lower.lattices,
    ))?;
    let operator = upper.held((upper.shifted)(shifts[0], true)?);
    let inner = Steps { operator, preconditioner: Arc::new(cycle), count: INNER_STEPS };

    let (mut cycle, mut finest) = (Multigrid::new(Arc::new(inner), Cycle::V), None);
    for pair in rungs[1..].windows(2) {
        let operator = finest.insert((pair[1].shifted)(0.0, true)?).clone();
        cycle.push(pair[1].level(
            operator,
            ([(top / REACH).into(), top.into()], DEGREES[0]),
            &pair[0].lattices,
        ))?;
    }
    let operator =
        rungs[rungs.len() - 1].held(finest.map_or_else(|| (upper.shifted)(0.0, true), Ok)?);
    Ok(Arc::new(Steps { operator, preconditioner: Arc::new(cycle), count: OUTER_STEPS }))
}
