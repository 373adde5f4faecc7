//! A source, a flux or a fixed value that depends on the time, as the solves of a step get it.
//!
//! Where it is smooth, a solve gets its value at the solve's time. A load also keeps a balance: the
//! integral of the datum, less what the scheme has put in. The first solve of a damped step makes that
//! up. In a step with a jump, both solves get the datum's mean.

use std::sync::Arc;

use super::signal::{Effort, Quadrature, Regularity, Signal};
use crate::discrete::{Driver, Evolution, LevelOperator, Seat};
use crate::error::Result;
use crate::fem::adequacy::Moving;
use crate::fem::{Datum, Grid, SecondOrder, Terms, Timed};
use crate::linalg::{Distribution, memory, vector, zeros};
use crate::mesh::Point;

/// The weights of the two solves of a damped step in the heat that it puts in.
const FIRST: f64 = 1.0 - Evolution::SHARE;
const SECOND: f64 = Evolution::SHARE;
/// The run starts at this part of a step, since data need not have a value at 0.
const START: f64 = 1e-18;
/// A datum with no value at some time, as sin(t)/t has, is asked this part of a step earlier or later.
const NUDGE: f64 = 1e-9;
/// A field that follows the parabola through its last samples to this part of its size is smooth.
/// The quadrature in space makes a moving edge flicker by less.
const FLICKER: f64 = 0.02;
/// A datum is linear in t if its mean is that of its ends to this part of its size.
const LINEAR: f64 = 1e-10;
/// A pulse is unresolved if it takes back this part of its variation within two rough steps, and if
/// that is `BEYOND_TREND` times the variation of the last smooth step. A kink takes back at most twice.
const REVERSAL: f64 = 0.25;
const BEYOND_TREND: f64 = 2.5;
/// The evenly spread times at which a field is compared with the cells.
const SNAPSHOTS: usize = 6;

/// How the list of numbers that is followed in time reaches the degrees of freedom.
enum Spread {
    /// It is one factor of these entries of the load, or of the fixed values.
    Factor(Vec<(u32, f64)>),
    /// It is the load.
    Load,
    /// It is the fixed values with these indices and points.
    Values(Vec<(u32, Point)>),
}

/// Which solve of a step is meant.
#[derive(Clone, Copy)]
pub(super) enum Solve {
    /// The one of a regular step.
    Only,
    /// The first of a damped step. If it `may_be_linear` in t, the solution has to be kept so. The
    /// step `is_last` if a regular one is to follow.
    First {
        may_be_linear: bool,
        is_last: bool,
    },
    Second,
}

struct Source {
    driver: Driver,
    spread: Spread,
    finest: LevelOperator<f64>,
    grid: Arc<dyn Grid>,
    /// The problem's form with no terms.
    bare: SecondOrder<f64>,
    /// Turns a sum of magnitudes into the size of a load, or into a typical fixed value.
    weight: f64,
    step: f64,
}

pub(super) struct Forcing {
    source: Source,
    quadrature: Quadrature,
    /// At the start of the step before, and at both ends of this one.
    samples: [Vec<f64>; 3],
    regularity: Regularity,
    /// What the solves get: the first of a damped step, and the last of any.
    applied: [Vec<f64>; 2],
    /// The balance, and what the last two steps put in, each over Δt. A fixed value has none.
    owed: Vec<f64>,
    gains: [Vec<f64>; 2],
    /// The largest size at the end of a step, and its time.
    peak: (f64, f64),
    /// The variation of the last smooth step, and of the last step if that was rough.
    trend: f64,
    rough_variation: Option<f64>,
    /// The end of the first step that did not resolve the datum.
    unresolved: Option<f64>,
}

impl Source {
    fn is_load(&self) -> bool {
        !matches!(self.driver.seat, Seat::Value(_))
    }

    fn load_of(&self, datum: Datum<f64>) -> Result<Vec<f64>> {
        let mut form = self.bare.clone();
        self.driver.seat_in(&mut form, datum);
        self.finest.load(&form)
    }

    fn ranks(&self) -> Distribution<'_> {
        self.grid.distribution()
    }

    fn at(&self, time: f64, values: &mut [f64]) -> Result<()> {
        let Driver { datum, given, .. } = &self.driver;
        match (&**datum, &self.spread) {
            (Timed::Scaled(_, factor), _) => {
                let factor = Some(factor(time)).filter(|factor| factor.is_finite());
                values[0] = factor.ok_or_else(|| given.error("must be finite"))?;
            }
            (_, Spread::Values(points)) => {
                for (value, &(_, point)) in values.iter_mut().zip(points) {
                    *value = given.checked(datum.at(point, time), point)?;
                }
            }
            _ => values.copy_from_slice(&self.load_of(datum.state(time))?),
        }
        Ok(())
    }
}

impl Signal for Source {
    fn sample(&self, time: f64, values: &mut [f64]) -> Result<()> {
        let outcome = self.at(time, values);
        let has_failed = match self.spread {
            Spread::Factor(_) => outcome.is_err(),
            _ => self.ranks().any(outcome.is_err()),
        };
        let nudge = NUDGE * self.step;
        if has_failed {
            self.at(if time > nudge { time - nudge } else { nudge }, values)
        } else {
            Ok(())
        }
    }

    fn signature(&self, time: f64) -> u64 {
        self.driver.signature.as_ref().map_or(0, |signature| signature(time))
    }

    fn norm_from(&self, sum: f64) -> f64 {
        self.weight * if let Spread::Factor(_) = self.spread { sum } else { self.ranks().sum(sum) }
    }
}

impl Forcing {
    pub(super) fn new(
        driver: Driver,
        evolution: &Evolution,
        finest: &LevelOperator<f64>,
    ) -> Result<Self> {
        let (form, grid) = (&evolution.form, finest.grid());
        let none = |all: &[Terms<f64>]| vec![Terms::default(); all.len()];
        let mut source = Source {
            driver,
            spread: Spread::Load,
            finest: finest.clone(),
            grid: grid.clone(),
            bare: SecondOrder {
                cells: none(&form.cells),
                facets: none(&form.facets),
                ..form.clone()
            },
            weight: 1.0,
            step: evolution.step,
        };
        let mut points = Vec::new();
        if let Seat::Value(condition) = source.driver.seat {
            let own =
                (0..).zip(grid.constrained()).filter(|own| own.1.fixed_by.index() == condition);
            points.extend(own.map(|(index, dof)| (index, dof.point)));
            source.weight = grid.distribution().sum(points.len() as f64).max(1.0).recip();
        }
        source.spread = match (&*source.driver.datum, source.is_load()) {
            (Timed::Scaled(datum, _), true) => {
                let entries = (0..).zip(source.load_of(datum.clone())?);
                Spread::Factor(entries.filter(|entry| entry.1 != 0.0).collect())
            }
            (Timed::Scaled(datum, _), false) => {
                let given = &source.driver.given;
                let entry = |(index, point)| Ok((index, given.checked(datum.at(point), point)?));
                Spread::Factor(points.into_iter().map(entry).collect::<Result<_>>()?)
            }
            (_, true) => Spread::Load,
            (_, false) => Spread::Values(points),
        };
        let (length, effort) = match &source.spread {
            Spread::Factor(entries) => {
                let size: f64 = entries.iter().map(|entry| entry.1.abs()).sum();
                source.weight *= grid.distribution().sum(size);
                (1, Effort::FACTOR)
            }
            Spread::Load => (grid.dofs(), Effort::FIELD),
            Spread::Values(points) => (points.len(), Effort::FIELD),
        };
        let bytes = (Quadrature::LISTS + 9) * length * size_of::<f64>();
        memory::require("the loads of a run in time", bytes as f64)?;
        let balanced = if source.is_load() { length } else { 0 };
        Ok(Self {
            quadrature: Quadrature::new(length, effort, matches!(source.spread, Spread::Load)),
            source,
            samples: [length; 3].map(zeros),
            regularity: Regularity::Smooth,
            applied: [length; 2].map(zeros),
            owed: zeros(balanced),
            gains: [balanced; 2].map(zeros),
            peak: (0.0, 0.0),
            trend: 0.0,
            rough_variation: None,
            unresolved: None,
        })
    }

    pub(super) fn is_load(&self) -> bool {
        self.source.is_load()
    }

    /// Looks at the step after so many, and returns whether the scheme has to start anew there.
    /// Changes of a `negligible` size do not count.
    pub(super) fn survey(&mut self, steps: usize, negligible: f64) -> Result<bool> {
        let source = &self.source;
        let span = [(steps as f64).max(START), (steps + 1) as f64].map(|count| count * source.step);
        source.at(span[1], &mut self.samples[2])?;
        if steps == 0 {
            source.sample(span[0], &mut self.samples[1])?;
        }
        let size = source.norm(&self.samples[2]);
        if size > self.peak.0 {
            self.peak = (size, span[1]);
        }
        let is_plain = steps > 0
            && !matches!(source.spread, Spread::Factor(_))
            && self.quadrature.simpson(source, span, &self.samples, FLICKER * self.peak.0)?;
        self.regularity = match is_plain {
            true => Regularity::Smooth,
            false => self.quadrature.integrate(source, span, negligible)?,
        };
        if self.regularity > Regularity::Smooth && self.is_unresolved(steps) {
            self.regularity = Regularity::Jump;
            self.unresolved.get_or_insert(span[1]);
        }
        // A kink in a fixed value costs no heat, and no order.
        Ok(self.regularity > if self.is_load() { Regularity::Smooth } else { Regularity::Kink })
    }

    /// Whether the datum goes and comes back within this rough step and a rough one before it.
    fn is_unresolved(&self, steps: usize) -> bool {
        let [earlier, first, last] = &self.samples;
        let source = &self.source;
        // Before the start there was nothing.
        let before = if steps == 0 { Some(source.norm(first)) } else { self.rough_variation };
        let takes_back = |variation: f64, from: &[f64]| {
            let reversal = variation - source.distance(from, last);
            reversal > REVERSAL * variation && reversal > BEYOND_TREND * self.trend
        };
        let own = self.quadrature.variation;
        takes_back(own, first) || before.is_some_and(|before| takes_back(before + own, earlier))
    }

    /// Whether it is linear in t over the step.
    pub(super) fn is_linear(&self) -> bool {
        let [_, first, last] = &self.samples;
        let bends = first.iter().zip(last).zip(&self.quadrature.mean);
        let bend = bends.map(|((first, last), mean)| (0.5 * (first + last) - mean).abs()).sum();
        let size = self.source.norm(first) + self.source.norm(last);
        self.regularity == Regularity::Smooth && self.source.norm_from(bend) <= LINEAR * size
    }

    /// By how much the whole of a load changes over the step, and by how much its entries do.
    pub(super) fn change(&self) -> [f64; 2] {
        let [_, first, last] = &self.samples;
        let ranks = self.source.ranks();
        let own: f64 = match &self.source.spread {
            Spread::Factor(entries) => {
                let owned = entries.iter().filter(|entry| ranks.owns(entry.0 as usize));
                owned.map(|entry| (last[0] - first[0]) * entry.1).sum()
            }
            _ => vector::sum(ranks.owned(last), ranks.owned(first), |last, first| last - first),
        };
        [ranks.sum(own), self.source.distance(first, last)]
    }

    /// Sets what a solve, which ends at this time, is to get.
    pub(super) fn prepare(&mut self, solve: Solve, time: f64) -> Result<()> {
        let ([_, first, last], mean) = (&self.samples, &self.quadrature.mean);
        let is_jump = self.regularity == Regularity::Jump;
        let end = if is_jump { mean } else { last };
        let Solve::First { may_be_linear, is_last } = solve else {
            self.applied[1].copy_from_slice(end);
            return Ok(());
        };
        if !self.is_load() && is_jump {
            self.applied[0].copy_from_slice(mean);
        } else if !self.is_load() || may_be_linear {
            self.source.at(time, &mut self.applied[0])?;
        } else {
            // The regular steps sum the samples of a load, and so would lack Δt² f′/6 of its
            // integral for good. A tenth of Δt² f′ now grows into that. A linear load lacks nothing.
            let advance = if is_last && !self.is_linear() { 0.1 } else { 0.0 };
            for (k, applied) in self.applied[0].iter_mut().enumerate() {
                let slope = 4.0 * last[k] + 2.0 * first[k] - 6.0 * mean[k];
                *applied = (mean[k] + self.owed[k] + advance * slope - SECOND * end[k]) / FIRST;
            }
        }
        Ok(())
    }

    /// Adds what a solve gets to the first entries of the load, or to the fixed values, where it is 0.
    pub(super) fn apply(&self, solve: Solve, target: &mut [f64]) {
        let applied = &self.applied[if let Solve::First { .. } = solve { 0 } else { 1 }];
        match &self.source.spread {
            Spread::Factor(entries) => {
                let within = entries.partition_point(|entry| (entry.0 as usize) < target.len());
                for &(index, entry) in &entries[..within] {
                    target[index as usize] += applied[0] * entry;
                }
            }
            Spread::Load => vector::update(target, &applied[..target.len()], |sum, own| sum + own),
            Spread::Values(points) => {
                points.iter().zip(applied).for_each(|(at, value)| target[at.0 as usize] += value);
            }
        }
    }

    /// Enters a step that has succeeded, and whose last solve this was.
    pub(super) fn commit(&mut self, solve: Solve) {
        let ([first, last], [latest, earlier]) = (&self.applied, &mut self.gains);
        for (k, owed) in self.owed.iter_mut().enumerate() {
            let gain = match solve {
                Solve::Only => SECOND * last[k] + 0.5 * latest[k] - 0.1 * earlier[k],
                _ => FIRST * first[k] + SECOND * last[k],
            };
            *owed += self.quadrature.mean[k] - gain;
            earlier[k] = std::mem::replace(&mut latest[k], gain);
        }
        self.samples.rotate_left(1);
        let is_rough = self.regularity > Regularity::Smooth;
        self.rough_variation = is_rough.then_some(self.quadrature.variation);
        if !is_rough {
            self.trend = self.quadrature.variation;
        }
    }

    /// Puts the datum in a form, as the last solve got it. That solve ended at this time.
    pub(super) fn seat_in(&self, form: &mut SecondOrder<f64>, time: f64) {
        let driver = &self.source.driver;
        let is_mean = self.regularity == Regularity::Jump;
        let datum = match (&*driver.datum, &self.quadrature.rule) {
            (Timed::Scaled(datum, _), _) if is_mean => {
                datum.zip(&self.applied[1][0].into(), |steady, factor| steady * factor)
            }
            (_, Some(rule)) if is_mean => {
                let (datum, rule) = (driver.datum.clone(), rule.clone());
                Datum::from(move |point: Point| {
                    let terms = rule.iter().map(|&(time, weight)| weight * datum.at(point, time));
                    terms.filter(|term| term.is_finite()).sum::<f64>()
                })
            }
            (datum, _) => datum.state(time),
        };
        driver.seat_in(form, datum);
    }

    /// If some step so far has not resolved the datum.
    pub(super) fn warning(&self) -> Option<String> {
        let (given, step) = (&self.source.driver.given, self.source.step);
        Some(format!(
            "{} on {} {:?} comes and goes faster than steps of {step:.3e} can follow, first in the \
             step to t = {:.4e}; its mean over each such step was used, so a peak of the solution \
             may be far off: shorten the step",
            given.key,
            given.kind,
            given.group.to_string(),
            self.unresolved?,
        ))
    }

    /// The check of a field against the cells, at telling times up to this one.
    pub(super) fn check(&self, time: f64) -> Option<Moving> {
        let Source { driver, spread, bare, .. } = &self.source;
        if time == 0.0 || matches!(spread, Spread::Factor(_)) {
            return None;
        }
        let even = (1..=SNAPSHOTS).map(|k| time * k as f64 / SNAPSHOTS as f64);
        let times = [self.peak.1.max(START * self.source.step), START * self.source.step];
        let times = times.into_iter().chain(self.quadrature.events.iter().copied()).chain(even);
        Some(driver.check(bare, times))
    }
}
