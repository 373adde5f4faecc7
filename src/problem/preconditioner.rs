//! The cycle that a solver uses, in single precision where that is safe.

use std::sync::Arc;

use super::Precision;
use super::hierarchy::Hierarchy;
use super::smoothing::Smoothing;
use crate::error::{Error, Result};
use crate::linalg::{Constants, InSingle, OnQuotient, Operator, Through};
use crate::scalar::Scalar;

/// Rounding a vector to `f32` disturbs its energy by about ε²κ, which must stay far below 1.
const MOST_CONDITION: f64 = 1e10;
/// The spread of coefficients that `f32` holds with room for that condition number.
const MOST_SPREAD: f64 = 1e16;
/// Iterations after which single precision is suspected.
const PATIENCE: usize = 100;

pub(super) struct Preconditioner<S> {
    pub(super) operator: Arc<dyn Operator<S>>,
    /// The kernel of the system, which the cycle keeps clear of.
    pub(super) kernel: Constants,
    pub(super) levels: usize,
    /// While the cycle is single: what to build the double one from.
    reserve: Option<(Hierarchy<S>, Smoothing)>,
}

impl<S: Scalar> Preconditioner<S> {
    pub(super) fn new(
        hierarchy: Hierarchy<S>,
        smoothing: Smoothing,
        wanted: Option<Precision>,
    ) -> Result<Self> {
        // The last transfer stays double: it must part a weak gradient from a field exactly.
        let of = |inner: Arc<dyn Operator<S>>| {
            let through = |transfers| Arc::new(Through { inner: inner.clone(), transfers }) as _;
            let cycle = hierarchy.top.clone().map_or(inner.clone(), through);
            Self::of(cycle, hierarchy.kernel.clone(), hierarchy.levels())
        };
        let Some(factor) = single_scale(&hierarchy, wanted)? else {
            return Ok(of(Arc::new(smoothing.multigrid::<S, S>(&hierarchy, 1.0)?)));
        };
        let inner = smoothing.multigrid::<S, f32>(&hierarchy, factor)?;
        let single = of(Arc::new(InSingle { inner, factor }));
        Ok(Self { reserve: Some((hierarchy, smoothing)), ..single })
    }

    /// A double-precision cycle as it is.
    pub(super) fn of(cycle: Arc<dyn Operator<S>>, kernel: Constants, levels: usize) -> Self {
        Self { operator: OnQuotient::wrap(cycle, &kernel), kernel, levels, reserve: None }
    }

    pub(super) fn precision(&self) -> Precision {
        if self.reserve.is_some() { Precision::Single } else { Precision::Double }
    }

    /// The iterations to allow before [`fall_back`](Self::fall_back).
    pub(super) fn patience(&self) -> usize {
        if self.reserve.is_some() { PATIENCE } else { usize::MAX }
    }

    /// Changes to double precision for good.
    pub(super) fn fall_back(&mut self) -> Result<()> {
        if let Some((hierarchy, smoothing)) = self.reserve.take() {
            *self = Self::new(hierarchy, smoothing, Some(Precision::Double))?;
        }
        Ok(())
    }
}

/// The factor that brings the operator's entries near 1, if the cycle is to be single.
fn single_scale<S: Scalar>(
    hierarchy: &Hierarchy<S>,
    wanted: Option<Precision>,
) -> Result<Option<f64>> {
    let range =
        hierarchy.stencil.last().filter(|_| !S::IS_COMPLEX).map(|level| level.operator.scales());
    let range = range.filter(|(least, most)| most / least < MOST_SPREAD);
    match (wanted, range) {
        (Some(Precision::Double), _) | (None, None) => Ok(None),
        (Some(Precision::Single), None) => Err(Error::setting(
            "precision",
            "single needs real coefficients within 1e16 of each other, on refined stencil levels",
        )),
        (None, Some(_))
            if hierarchy.top.is_none()
                && !hierarchy.condition().is_ok_and(|kappa| kappa < MOST_CONDITION) =>
        {
            Ok(None)
        }
        (_, Some((least, most))) => Ok(Some((least.sqrt() * most.sqrt()).recip())),
    }
}
