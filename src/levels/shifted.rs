//! Nested, shifted cycles for a piezoelectric wave, which need no direct solve of the wave.
//!
//! A shift β multiplies the mass by 1 + iβ, and so damps every wave. The levels that resolve the wave
//! well form a plain V-cycle. On the last one that resolves it at all, with about three cells for each
//! wavelength, a few minimal residual steps solve a slightly shifted problem. Their own cycle is shifted
//! much further, so that its smoothers can do all the work, but for the potential's long range.

use std::sync::Arc;

use num_complex::Complex32;

use super::blockwise::{field_alone, picking};
use super::nodal::NodalInverse;
use super::preconditioner::{Levels, Preconditioner};
use crate::discrete::{CyclePlan, LevelOperator, Model, Precision, Sparse};
use crate::error::{Error, Result};
use crate::fem::Grid;
use crate::fem::solid::POTENTIAL;
use crate::krylov::Steps;
use crate::linalg::{
    Arena, Constants, Direct, InSingle, Operator, Structure, Through, vector, zeros,
};
use crate::mesh::Mesh;
use crate::multigrid::{Cycle, Level, Multigrid, Preconditioned};
use crate::scalar::Scalar;
use crate::stencil::{Lattices, Stencil, Transfer};

type Part = Arc<dyn Operator<Complex32>>;

/// The steps between two residuals in double precision, and those on the shifted level.
const OUTER_STEPS: usize = 5;
const INNER_STEPS: usize = 6;
/// Those of the inner problem, of its cycle's upper level, and of its lower one.
const SHIFTS: [f32; 3] = [0.1, 0.5, 0.8];
/// The smoothers' degrees on the resolving levels, and on those two.
const DEGREES: [usize; 3] = [3, 4, 8];
/// A resolving level damps its spectrum down to the top over this.
const REACH: f32 = 20.0;

/// One level in single precision.
struct Rung {
    operator: Stencil<Complex32>,
    inverse: Part,
}

impl Rung {
    /// With its own losses, or without them.
    fn shifted(&self, shift: f32, has_losses: bool) -> Part {
        let mass = move |mass: Complex32| {
            Complex32::new(mass.re, shift * mass.re + if has_losses { mass.im } else { 0.0 })
        };
        Arc::new(self.operator.with_masses(1.0, mass))
    }

    /// How far the spectrum of D⁻¹A reaches from a `centre`, without losses, by the power method.
    fn radius(&self, centre: f32, steps: usize) -> Result<f32> {
        let (operator, [mut x, mut y, mut z]) =
            (self.shifted(0.0, false), [(); 3].map(|()| zeros(self.inverse.rows())));
        let (mut arena, mut growth) = (Arena::new(operator.workspace())?, 1.0);
        vector::noise(&mut x);
        for _ in 0..steps {
            let size = vector::norm(&x) as f32;
            operator.apply(&x, &mut y, arena.workspace());
            self.inverse.apply(&y, &mut z, arena.workspace());
            vector::update(&mut x, &z, |x, z| (z - x * centre) / size);
            growth = vector::norm(&x) as f32;
        }
        Ok(growth)
    }

    fn level(
        &self,
        operator: Part,
        segment: [Complex32; 2],
        degree: usize,
        below: &Lattices,
    ) -> Level<Complex32> {
        let smoother =
            Preconditioned::chebyshev(operator.clone(), self.inverse.clone(), segment, degree);
        let [up, down] = Transfer::pair(below, &self.operator.lattices.layout).map(Arc::new);
        Level::new(operator, Arc::new(smoother), up, down)
    }
}

/// The potential's linear elements on the stored mesh, solved directly, for the `linear` lattices of all components.
fn potential<S: Scalar>(
    model: &Model<S>,
    plans: &[CyclePlan<S>; 2],
    linear: &Lattices,
    mesh: &Arc<Mesh>,
    factor: f64,
) -> Result<Part> {
    let Sparse { space, matrix, .. } =
        Sparse::new(field_alone(model, plans, 1).space(mesh, plans[1].element), &*plans[1].form)?;
    let (all, mut places) = (linear.vertex_dofs(), vec![0; space.unknowns]);
    for (vertex, dof) in space.vertex_dofs().into_iter().enumerate() {
        places
            .get_mut(dof as usize)
            .into_iter()
            .for_each(|place| *place = all[(POTENTIAL + 1) * vertex + POTENTIAL]);
    }
    let (direct, pick) = (
        Direct::of(&*matrix, Structure::Symmetric)?,
        picking::<Complex32>(&places, linear.unknowns()),
    );
    Ok(Arc::new(Through {
        inner: Arc::new(direct.of_multiple(-factor)),
        transfers: [Arc::new(pick.transpose()), Arc::new(pick)],
    }))
}

#[inline(never)]
pub(super) fn preconditioner<S: Scalar>(
    model: &Model<S>,
    plans: &[CyclePlan<S>; 2],
    finest: &LevelOperator<S>,
    meshes: &[Arc<Mesh>],
) -> Result<Preconditioner<S>> {
    let finest = finest
        .matrix_free()
        .ok_or_else(|| Error::setting("operator", "shifted cycles need the stencil back end"))?;
    let (stored, factor) = (&meshes[meshes.len() - 1], finest.stiffness().recip());
    let lattices = |element, depth| {
        Arc::new(Lattices::new(
            finest.lattices.layout.batches.clone(),
            element,
            depth,
            model.form.constraints(),
        ))
    };
    let rung = |stencil: &Stencil<S>| -> Result<Rung> {
        let operator = stencil.cast(factor);
        Ok(Rung { inverse: Arc::new(NodalInverse::new(&operator)?), operator })
    };
    let depths = 0..model.settings.refine + 1 - meshes.len();
    let mut rungs: Vec<_> = depths
        .map(|depth| rung(&Stencil::new(lattices(model.element(), depth), &*model.form)?))
        .collect::<Result<_>>()?;
    rungs.push(rung(finest)?);
    let rows = Vec::from_iter(rungs.iter().rev().map(|rung| rung.inverse.rows()));
    let linear = lattices(model.element().below(), 0);
    let inner = nested(rungs, &linear, potential(model, plans, &linear, stored, factor)?)?;
    let levels = Levels { rows, operator_complexity: 1.0, ..Levels::default() };
    let cycle =
        Preconditioner::of(Arc::new(InSingle { inner, factor }), Constants::default(), levels);
    Ok(Preconditioner { precision: Precision::Single, ..cycle })
}

/// For `rungs` from the coarsest up.
fn nested(mut rungs: Vec<Rung>, linear: &Lattices, bottom: Part) -> Result<Part> {
    let resolving = rungs.split_off(2);
    let (lower, upper) = (&rungs[0], &rungs[1]);
    // The power method falls short of both ends of the spectrum.
    let top = 1.1 * upper.radius(0.0, 12)?;
    let depth = 1.1 * (lower.radius(top, 60)? - top).max(0.0);
    let segment = |re: f32, im: f32| [-depth * Complex32::new(re, im), top.into()];
    let mut cycle = Multigrid::new(bottom, Cycle::V);
    cycle.push(lower.level(
        lower.shifted(SHIFTS[2], false),
        segment(1.15, 1.15),
        DEGREES[2],
        linear,
    ))?;
    cycle.push(upper.level(
        upper.shifted(SHIFTS[1], false),
        segment(0.1, 0.35),
        DEGREES[1],
        &lower.operator.lattices,
    ))?;
    let inner = Steps {
        operator: upper.shifted(SHIFTS[0], true),
        preconditioner: Arc::new(cycle),
        count: INNER_STEPS,
    };

    let (mut cycle, mut below) =
        (Multigrid::new(Arc::new(inner), Cycle::V), upper.operator.lattices.clone());
    let mut finest = upper.shifted(0.0, true);
    for rung in resolving {
        finest = rung.shifted(0.0, true);
        cycle.push(rung.level(
            finest.clone(),
            [(top / REACH).into(), top.into()],
            DEGREES[0],
            &below,
        ))?;
        below = rung.operator.lattices.clone();
    }
    Ok(Arc::new(Steps { operator: finest, preconditioner: Arc::new(cycle), count: OUTER_STEPS }))
}
