//! What an adaptive run aims at, and which cells it marks on the way.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::mesh::{Mesh, Point, shown};

/// When an adaptive run ends, and how it marks. It ends at whichever limit comes first.
#[must_use]
#[derive(Clone)]
pub struct Goal {
    pub(super) unknowns: usize,
    pub(super) estimate: f64,
    fraction: f64,
    weight: Option<Arc<dyn Fn(Point) -> f64 + Send + Sync>>,
}

/// Why an adaptive run ended. Each leaves a valid last solution.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Stop {
    /// There are as many unknowns as were asked for.
    #[error("the number of unknowns was reached")]
    Unknowns,
    /// The estimate is as small as was asked.
    #[error("the estimate is small enough")]
    Estimate,
    /// A further step would pass the resolution of `f64`, the memory or the most levels.
    #[error("refinement stopped early: {0}")]
    Limit(String),
}

impl Goal {
    /// Refines until there are at least this many unknowns.
    pub fn unknowns(unknowns: usize) -> Self {
        Self { unknowns, estimate: 0.0, fraction: 0.5, weight: None }
    }

    /// Also stops once the estimate η is this small.
    pub fn estimate(self, estimate: f64) -> Self {
        Self { estimate, ..self }
    }

    /// Marks the fewest cells that hold this share of η² (Dörfler); by default 0.5.
    pub fn fraction(self, fraction: f64) -> Self {
        Self { fraction, ..self }
    }

    /// For marking, multiplies each cell's indicator by this function of its centre.
    pub fn weight(self, weight: impl Fn(Point) -> f64 + Send + Sync + 'static) -> Self {
        Self { weight: Some(Arc::new(weight)), ..self }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !(self.fraction > 0.0 && self.fraction <= 1.0) {
            Err(Error::setting(
                "fraction",
                format!("must lie above 0 and at most 1, not {}", self.fraction),
            ))
        } else if self.estimate.is_nan() || self.estimate < 0.0 {
            Err(Error::setting(
                "estimate",
                format!("must not be negative, but is {}", self.estimate),
            ))
        } else {
            Ok(())
        }
    }

    /// The cells to refine: about `most` of them at the outside, since equals are marked together.
    pub(crate) fn mark(&self, mesh: &Mesh, indicators: &[f64], most: usize) -> Result<Vec<usize>> {
        let mut squares: Vec<_> = indicators.iter().map(|eta| eta * eta).collect();
        for ((cell, square), weight) in
            squares.iter_mut().enumerate().zip(self.weight.iter().cycle())
        {
            let centre = mesh.simplex(cell).centre();
            match weight(centre) {
                weight if weight.is_finite() => *square *= weight * weight,
                weight => {
                    return Err(Error::setting(
                        "weight",
                        format!("is {weight} at {}", shown(centre)),
                    ));
                }
            }
        }
        // Halving the candidates around their median finds the threshold in linear time.
        let (mut sorted, mut missing) =
            (squares.clone(), self.fraction * squares.iter().sum::<f64>());
        let (mut candidates, mut taken) = (&mut sorted[..], 0);
        while candidates.len() > 1 {
            let half = candidates.len() / 2;
            candidates.select_nth_unstable_by(half, |a, b| b.total_cmp(a));
            let (larger, smaller) = candidates.split_at_mut(half);
            let sum: f64 = larger.iter().sum();
            if sum >= missing || taken + half >= most {
                candidates = larger;
            } else {
                (candidates, missing, taken) = (smaller, missing - sum, taken + half);
            }
        }
        let threshold = candidates[0].max(f64::MIN_POSITIVE);
        Ok((0..squares.len()).filter(|&cell| squares[cell] >= threshold).collect())
    }
}
