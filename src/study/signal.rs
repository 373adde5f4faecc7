//! What a datum does within one step in time: its mean, and whether it is smooth there.
//!
//! The step is cut where the datum's signature changes, which bisection finds to the last bit. Each
//! piece is integrated by Boole's rule on panels that are halved until their fourth difference is
//! small. The datum is a list of numbers, such as a load vector, and its sizes are 1-norms.

use crate::error::Result;
use crate::linalg::{vector, zeros};

const BOOLE: [f64; 5] = [7.0 / 90.0, 32.0 / 90.0, 12.0 / 90.0, 32.0 / 90.0, 7.0 / 90.0];
const FOURTH_DIFFERENCE: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
/// Weighted so that a sine is rough where it crosses zero from four steps a period on.
const THIRD_DIFFERENCE: [f64; 5] = [-0.25, 0.5, 0.0, -0.5, 0.25];
/// A step is rough if either difference is this part of its variation. The fourth of a jump is at
/// least 1, and that of a sine's crest reaches it at five steps a period.
const ROUGH: f64 = 0.02;
/// It is also rough if it varies this much more than five of its points show.
const HIDDEN: f64 = 1.5;
/// A panel is steep if its slope is so many times the mean slope of the step.
const STEEP: f64 = 4.0;
/// The part of the variation that steep panels must hold for a jump. In √t they hold an eighth.
const SUDDEN: f64 = 0.3;
/// The times in a step at which signatures are compared.
const SCAN: usize = 16;
/// No panel is halved below this part of a step.
const NARROWEST: f64 = 1e-18;
/// A half that is so many times rougher than the other holds a singularity, and is always halved again.
const SINGULAR: f64 = 8.0;
/// Differences below this part of a datum's size are rounding.
const ROUNDING: f64 = 1e-11;

pub(super) trait Signal {
    fn sample(&self, time: f64, values: &mut [f64]) -> Result<()>;
    /// A number that changes where the datum may switch or peak.
    fn signature(&self, time: f64) -> u64;
    /// A norm, from this rank's sum of magnitudes.
    fn norm_from(&self, sum: f64) -> f64;

    fn norm(&self, values: &[f64]) -> f64 {
        self.norm_from(vector::sum(values, values, |a, _| a.abs()))
    }

    fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.norm_from(vector::sum(a, b, |a, b| (a - b).abs()))
    }
}

/// How many samples a step may take.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// The first panels of a whole step.
    panels: f64,
    /// The most cuts.
    cuts: usize,
    /// How often both halves of a panel may be halved again. A lone jump is followed to any depth.
    branchings: u32,
    /// Of a panel's fourth difference, relative to the datum.
    tolerance: f64,
}

impl Effort {
    /// For one function of the time. An odd count of panels does not beat with round periods.
    pub(super) const FACTOR: Self =
        Self { panels: 31.0, cuts: 1000, branchings: 5, tolerance: 1e-9 };
    /// For a field, of which each sample costs as much as a load.
    pub(super) const FIELD: Self = Self { panels: 1.0, cuts: 16, branchings: 2, tolerance: 1e-3 };
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Regularity {
    Smooth,
    Kink,
    Jump,
}

#[derive(Clone, Copy)]
struct Panel {
    from: f64,
    to: f64,
    size: f64,
    variation: f64,
    fourth_difference: f64,
}

/// The results for the last step, and the lists that finding them takes.
pub(super) struct Quadrature {
    effort: Effort,
    pub(super) mean: Vec<f64>,
    /// The total variation.
    pub(super) variation: f64,
    /// The times and the weights that gave the mean, if they are to be kept.
    pub(super) rule: Option<Vec<(f64, f64)>>,
    /// The first times in the run at which the signature had just changed.
    pub(super) events: Vec<f64>,
    /// The variation in steep panels, and the slope from which on a panel is one.
    steep_variation: f64,
    steep_slope: f64,
    /// The mean of the datum's size, over the panels so far.
    mean_size: f64,
    step: f64,
    negligible: f64,
    node: Vec<f64>,
    previous_node: Vec<f64>,
    panel_mean: Vec<f64>,
    difference: Vec<f64>,
    third_difference: Vec<f64>,
}

fn nodes(from: f64, to: f64) -> [f64; 5] {
    [0.0, 0.25, 0.5, 0.75, 1.0].map(|part| if part < 1.0 { from + part * (to - from) } else { to })
}

/// The first two neighbouring numbers in a span between which the signature is seen to change.
fn next_cut(signal: &dyn Signal, from: f64, to: f64) -> Option<[f64; 2]> {
    let first = signal.signature(from);
    // Uneven, so that no period fits between all of them.
    let scanned = |k: usize| from + (to - from) * (k as f64 / SCAN as f64).powf(1.1);
    let mut after =
        (1..SCAN).map(scanned).chain([to]).find(|&time| signal.signature(time) != first)?;
    let mut before = from;
    loop {
        match 0.5 * (before + after) {
            middle if middle <= before || middle >= after => return Some([before, after]),
            middle if signal.signature(middle) == first => before = middle,
            middle => after = middle,
        }
    }
}

impl Quadrature {
    /// The lists that it holds.
    pub(super) const LISTS: usize = 6;
    const EVENTS: usize = 6;

    pub(super) fn new(length: usize, effort: Effort, keeps_rule: bool) -> Self {
        Self {
            effort,
            mean: zeros(length),
            variation: 0.0,
            rule: keeps_rule.then(Vec::new),
            events: Vec::with_capacity(Self::EVENTS),
            steep_variation: 0.0,
            steep_slope: 0.0,
            mean_size: 0.0,
            step: 0.0,
            negligible: 0.0,
            node: zeros(length),
            previous_node: zeros(length),
            panel_mean: zeros(length),
            difference: zeros(length),
            third_difference: zeros(length),
        }
    }

    /// Simpson's rule, for one more sample. It is enough, and this returns true, if the signature stays
    /// and that sample is within `allowed` of the parabola through those at the ends of the last two steps.
    pub(super) fn simpson(
        &mut self,
        signal: &dyn Signal,
        [from, to]: [f64; 2],
        [earlier, first, last]: &[Vec<f64>; 3],
        allowed: f64,
    ) -> Result<bool> {
        if next_cut(signal, from, to).is_some() {
            return Ok(false);
        }
        signal.sample(0.5 * (from + to), &mut self.node)?;
        for (k, &middle) in self.node.iter().enumerate() {
            self.mean[k] = (first[k] + 4.0 * middle + last[k]) / 6.0;
            self.difference[k] = middle - (6.0 * first[k] + 3.0 * last[k] - earlier[k]) / 8.0;
        }
        self.variation = signal.distance(first, last);
        Ok(signal.norm(&self.difference) <= allowed)
    }

    /// Finds the mean over a step. A `negligible` variation counts as smooth.
    pub(super) fn integrate(
        &mut self,
        signal: &dyn Signal,
        [from, to]: [f64; 2],
        negligible: f64,
    ) -> Result<Regularity> {
        let whole = self.panel(signal, from, to)?;
        self.step = to - from;
        self.negligible = negligible;
        let negligible = negligible.max(ROUNDING * whole.size);
        self.steep_slope = STEEP * whole.variation / self.step;
        (self.variation, self.steep_variation, self.mean_size) = (0.0, 0.0, 0.0);
        vector::clear(&mut self.mean);
        self.rule.iter_mut().for_each(Vec::clear);

        let is_rough = whole.fourth_difference.max(signal.norm(&self.third_difference))
            > ROUGH * whole.variation + negligible;
        if !is_rough && self.effort.panels == 1.0 && next_cut(signal, from, to).is_none() {
            self.add(whole);
            return Ok(Regularity::Smooth);
        }
        let mut start = from;
        for _ in 0..self.effort.cuts {
            let Some([before, after]) = next_cut(signal, start, to) else { break };
            self.piece(signal, start, before)?;
            self.piece(signal, before, after)?;
            if self.events.len() < Self::EVENTS {
                self.events.push(after);
            }
            start = after;
        }
        self.piece(signal, start, to)?;
        Ok(if !is_rough && self.variation <= HIDDEN * whole.variation + negligible {
            Regularity::Smooth
        } else if self.steep_variation > SUDDEN * self.variation {
            Regularity::Jump
        } else {
            Regularity::Kink
        })
    }

    fn piece(&mut self, signal: &dyn Signal, from: f64, to: f64) -> Result<()> {
        let count = (self.effort.panels * (to - from) / self.step).ceil() as usize;
        let end = |k| if k < count { from + (to - from) * k as f64 / count as f64 } else { to };
        for k in 0..count {
            if self.try_add(signal, end(k), end(k + 1))?.is_some() {
                self.halve(signal, end(k), end(k + 1), self.effort.branchings)?;
            }
        }
        Ok(())
    }

    fn halve(&mut self, signal: &dyn Signal, from: f64, to: f64, branchings: u32) -> Result<()> {
        let middle = 0.5 * (from + to);
        let halves = [[from, middle], [middle, to]];
        let rough = [self.try_add(signal, from, middle)?, self.try_add(signal, middle, to)?];
        for (k, [from, to]) in halves.into_iter().enumerate() {
            let Some(own) = rough[k] else { continue };
            let is_alone = rough[1 - k].is_none_or(|other| own > SINGULAR * other);
            match branchings.checked_sub((!is_alone).into()) {
                Some(left) => self.halve(signal, from, to, left)?,
                None => self.panel(signal, from, to).map(|panel| self.add(panel))?,
            }
        }
        Ok(())
    }

    /// Adds a panel, or returns its fourth difference if it has to be halved.
    fn try_add(&mut self, signal: &dyn Signal, from: f64, to: f64) -> Result<Option<f64>> {
        let panel = self.panel(signal, from, to)?;
        let share = (to - from) / self.step;
        let allowed = self.effort.tolerance * (panel.size + self.mean_size / share);
        let is_narrowest = share < NARROWEST || to - from <= 4.0 * f64::EPSILON * to;
        let needs_halving = panel.fourth_difference > allowed + self.negligible && !is_narrowest;
        if !needs_halving {
            self.add(panel);
        }
        Ok(needs_halving.then_some(panel.fourth_difference))
    }

    fn panel(&mut self, signal: &dyn Signal, from: f64, to: f64) -> Result<Panel> {
        let mut variation = 0.0;
        vector::clear(&mut self.panel_mean);
        vector::clear(&mut self.difference);
        vector::clear(&mut self.third_difference);
        for (k, time) in nodes(from, to).into_iter().enumerate() {
            std::mem::swap(&mut self.node, &mut self.previous_node);
            signal.sample(time, &mut self.node)?;
            vector::update(&mut self.panel_mean, &self.node, |sum, f| sum + BOOLE[k] * f);
            vector::update(&mut self.difference, &self.node, |sum, f| {
                sum + FOURTH_DIFFERENCE[k] * f
            });
            vector::update(&mut self.third_difference, &self.node, |sum, f| {
                sum + THIRD_DIFFERENCE[k] * f
            });
            if k > 0 {
                variation += signal.distance(&self.node, &self.previous_node);
            }
        }
        let size = signal.norm(&self.panel_mean);
        Ok(Panel { from, to, size, variation, fourth_difference: signal.norm(&self.difference) })
    }

    /// Adds the panel that was sampled last.
    fn add(&mut self, Panel { from, to, size, variation, .. }: Panel) {
        let share = (to - from) / self.step;
        vector::update(&mut self.mean, &self.panel_mean, |sum, mean| sum + share * mean);
        self.mean_size += share * size;
        self.variation += variation;
        if variation > self.steep_slope * (to - from) {
            self.steep_variation += variation;
        }
        if let Some(rule) = &mut self.rule {
            rule.extend(nodes(from, to).into_iter().zip(BOOLE.map(|weight| share * weight)));
        }
    }
}
