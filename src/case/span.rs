//! The `time` of a case: its end and its step.

use std::str::FromStr;

use super::document::{Item, Parsed, find};
use crate::error::{Error, Result};

/// The report holds every step.
const MOST_STEPS: f64 = 1e5;

/// The times of a run, which starts at 0.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    end: f64,
    step: f64,
}

impl Span {
    /// The number of steps, and their length: the longest that ends on time and is no longer than asked for.
    pub fn steps(self) -> Result<(usize, f64)> {
        for (key, value) in [("end", self.end), ("step", self.step)] {
            Error::require("time", value > 0.0 && value.is_finite(), || {
                format!("{key} must be positive and finite, not {value}")
            })?;
        }
        let count = (self.end / self.step * (1.0 - 1e-9)).ceil().max(1.0);
        Error::require("time", count <= MOST_STEPS, || {
            format!("{count:e} steps are more than the limit of {MOST_STEPS}; lengthen the step")
        })?;
        Ok((count as usize, self.end / count))
    }
}

impl FromStr for Span {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(end, step): (&str, &str)| {
            Some(Self { end: end.trim().parse().ok()?, step: step.trim().parse().ok()? })
        };
        text.split_once(',').and_then(parse).ok_or("give the end and the step, as in 60,0.5")
    }
}

impl Item {
    pub(super) fn span(&self) -> Parsed<Span> {
        let parts = self.table(&["end", "step"])?;
        let part = |key: &str| {
            find(&parts, key).ok_or_else(|| self.fault(format!("time needs its {key}")))?.number()
        };
        Ok(Span { end: part("end")?, step: part("step")? })
    }
}
