//! The cycle that a solver uses, in single precision where that is safe.

use std::sync::Arc;

use super::hierarchy::Hierarchy;
use crate::discrete::{Precision, Smoothing};
use crate::error::{Error, Result};
use crate::fem::Grid;
use crate::linalg::{Constants, InSingle, OnQuotient, Operator, Through};
use crate::multigrid::Cycle;
use crate::report::Remedy;
use crate::scalar::Scalar;

/// Rounding a vector to `f32` disturbs its energy by about ε²κ, which must stay far below 1.
const MOST_CONDITION: f64 = 1e10;
/// The spread of coefficients that `f32` holds with room for that condition number.
const MOST_SPREAD: f64 = 1e16;
/// Iterations after which single precision is suspected.
const PATIENCE: usize = 100;

/// The levels of a cycle.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Levels {
    /// The rows of each level, finest first. Under edge elements they include the potentials.
    pub rows: Vec<usize>,
    /// How many of the levels come from a matrix or an auxiliary space, and from no mesh.
    pub algebraic: usize,
    /// The entries of all assembled matrices over those of the finest one.
    pub operator_complexity: f64,
    /// Whether the algebraic levels come from classical coarsening, and not from aggregation.
    pub is_classical: bool,
    /// What the solver has changed because it converged badly, each with the iterations of that
    /// solve until then. The other fields describe the cycle since the last change.
    pub remedies: Vec<(usize, Remedy)>,
}

impl Levels {
    pub(crate) fn of<S: Scalar>(hierarchy: &Hierarchy<S>) -> Self {
        let stencils = hierarchy.stencil.iter().rev().map(|level| {
            level.operator.distribution().sum(level.operator.lattices.owned()[0] as f64) as usize
        });
        let entries = || hierarchy.matrices().map(|matrix| matrix.nonzeros().max(1));
        Self {
            rows: stencils.chain(hierarchy.matrices().map(|matrix| matrix.rows())).collect(),
            algebraic: hierarchy.algebraic_levels(),
            operator_complexity: entries().sum::<usize>() as f64
                / entries().next().unwrap_or(1) as f64,
            is_classical: hierarchy.bottom.is_classical && hierarchy.algebraic_levels() > 0,
            remedies: Vec::new(),
        }
    }
}

pub(crate) struct Preconditioner<S> {
    pub(crate) operator: Arc<dyn Operator<S>>,
    /// Full multigrid on the same levels. As CG's first step, it does the work of two.
    pub(crate) opening: Option<Arc<dyn Operator<S>>>,
    /// The part of the operator that runs in single precision, which may be all of it.
    pub(crate) single: Option<Arc<InSingle<f32>>>,
    /// The kernel of the system, which the cycle keeps clear of.
    pub(crate) kernel: Constants,
    pub(crate) levels: Levels,
    pub(crate) precision: Precision,
    /// Whether the system was found so well conditioned that single precision is safe.
    pub(crate) is_mild: bool,
    /// What it was built from, if that is one hierarchy.
    pub(super) parts: Option<(Hierarchy<S>, Smoothing)>,
}

impl<S: Scalar> Preconditioner<S> {
    #[inline(never)]
    pub(crate) fn new(
        hierarchy: Hierarchy<S>,
        smoothing: Smoothing,
        wanted: Option<Precision>,
    ) -> Result<Self> {
        let shapes = [smoothing.cycle, Cycle::Full];
        let mut single = None;
        let (cycles, precision): ([Arc<dyn Operator<S>>; 2], _) =
            match single_scale(&hierarchy, wanted)? {
                None => {
                    let levels = smoothing.multigrid::<S, S>(&hierarchy, 1.0)?;
                    (shapes.map(|shape| Arc::new(levels.shaped(shape)) as _), Precision::Double)
                }
                Some(factor) => {
                    let levels = smoothing.multigrid::<S, f32>(&hierarchy, factor)?;
                    let cycles = shapes.map(|shape| {
                        Arc::new(InSingle::new(Arc::new(levels.shaped(shape)), factor))
                    });
                    single = Some(cycles[0].clone());
                    (cycles.map(|cycle| cycle as _), Precision::Single)
                }
            };
        let ties = hierarchy.stencil.last().and_then(|level| level.operator.lattices.ties());
        // The last transfer stays double: it must part a weak gradient from a field exactly.
        let [cycle, full] = cycles.map(|inner| match hierarchy.top.clone() {
            Some(transfers) => Arc::new(Through { inner, transfers }) as _,
            None => OnQuotient::tied(inner, ties),
        });
        let opens = smoothing.opens_full && !hierarchy.stencil.is_empty();
        let opening = opens.then(|| OnQuotient::wrap(full, &hierarchy.kernel));
        let plain = Self::of(cycle, hierarchy.kernel.clone(), Levels::of(&hierarchy));
        let is_mild =
            precision == Precision::Single && wanted.is_none() && !hierarchy.has_no_mesh();
        Ok(Self {
            opening,
            single,
            precision,
            is_mild,
            parts: Some((hierarchy, smoothing)),
            ..plain
        })
    }

    /// A double-precision cycle as it is.
    pub(crate) fn of(cycle: Arc<dyn Operator<S>>, kernel: Constants, levels: Levels) -> Self {
        Self {
            operator: OnQuotient::wrap(cycle, &kernel),
            opening: None,
            single: None,
            kernel,
            levels,
            precision: Precision::Double,
            is_mild: false,
            parts: None,
        }
    }

    pub(crate) fn hierarchy(&self) -> Option<&Hierarchy<S>> {
        self.parts.as_ref().map(|parts| &parts.0)
    }

    /// The iterations to allow before [`fall_back`](Self::fall_back).
    pub(crate) fn patience(&self) -> usize {
        if self.may_fall_back() { PATIENCE } else { usize::MAX }
    }

    pub(crate) fn may_fall_back(&self) -> bool {
        self.precision == Precision::Single && self.parts.is_some()
    }

    /// Changes to double precision for good.
    pub(crate) fn fall_back(&mut self) -> Result<()> {
        if let Some((hierarchy, smoothing)) = self.parts.take() {
            let remedies = std::mem::take(&mut self.levels.remedies);
            *self = Self::new(hierarchy, smoothing, Some(Precision::Double))?;
            self.levels.remedies = remedies;
        }
        Ok(())
    }
}

/// The least and the largest scale of the finest operator, if its rounding to `f32` is harmless.
fn scales<S: Scalar>(hierarchy: &Hierarchy<S>) -> Option<(f64, f64)> {
    if let Some(level) = hierarchy.stencil.last() {
        return Some(level.operator.scales());
    }
    // Exact row sums keep rounding away from the weakest modes. For edges the model has seen to that,
    // and those of a solid that is held are left to the coarsest level, which stays double.
    let matrix = &hierarchy
        .sparse
        .last()
        .filter(|_| hierarchy.algebraic_levels() > 0 && hierarchy.gathering.is_none())?
        .matrix;
    let sizes = matrix.diagonal().into_iter().map(S::modulus).filter(|&size| size > 0.0);
    let range =
        sizes.fold((f64::INFINITY, 0f64), |(least, most), size| (least.min(size), most.max(size)));
    let is_solid =
        hierarchy.stored.as_ref().is_some_and(|(space, _)| space.element.components() > 1);
    (matrix.row_sums().is_some()
        || (is_solid && !hierarchy.bottom.is_singular)
        || hierarchy.has_edges()
        || hierarchy.top.is_some()
        || hierarchy.has_no_mesh())
    .then_some(range)
}

/// The factor that brings the operator's entries near 1, if the cycle is to be single.
fn single_scale<S: Scalar>(
    hierarchy: &Hierarchy<S>,
    wanted: Option<Precision>,
) -> Result<Option<f64>> {
    let range = (!S::IS_COMPLEX).then(|| scales(hierarchy)).flatten();
    let ranks =
        hierarchy.stencil.last().map(|level| level.operator.distribution()).unwrap_or_default();
    let is_mild = || {
        hierarchy.has_edges()
            || ranks.max(hierarchy.condition().unwrap_or(f64::INFINITY)) < MOST_CONDITION
    };
    match (wanted, range.filter(|(least, most)| most / least < MOST_SPREAD)) {
        (Some(Precision::Double), _) | (None, None) => Ok(None),
        (Some(Precision::Single), None) => Err(Error::setting(
            "precision",
            "single needs real coefficients within 1e16 of each other, on refined stencil levels or aggregated ones",
        )),
        (None, Some(_)) if !is_mild() => Ok(None),
        (_, Some((least, most))) => Ok(Some((least.sqrt() * most.sqrt()).recip())),
    }
}
