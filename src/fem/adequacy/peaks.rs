//! A cubature for a function g ≥ 0 that may have peaks between its samples.
//!
//! A pattern search climbs from the samples that stand out, however faintly. Nested cubes of further
//! samples surround each summit. A sample then weighs the inverse of the summed densities of all
//! sets at its position: the balance heuristic of multiple importance sampling.

use nalgebra::Vector3;

use super::support::{Spot, Support, sequence};

/// So many consecutive samples make a neighbourhood, in which one of them can stand out.
const NEIGHBOURHOOD: usize = 256;
/// The climbs from the highest samples, and as many from the most isolated ones.
const CLIMBS: usize = 6;
/// The most steps of one climb: enough to halve its stride to the end, with a few moves each time.
const MOST_STEPS: usize = 150;
/// The last stride, relative to the first.
const LAST_STRIDE: f64 = 1e-8;
/// A summit is reached once no step changes the height above the neighbourhood by this part.
const FLAT: f64 = 0.05;
/// The samples in each cube. Several cubes overlap at any scale, which gives an integral to about 20 %.
const PER_CUBE: usize = 48;

/// A value of g, with the number of samples per measure around it.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) spot: Spot,
    pub(super) value: f64,
    pub(super) density: f64,
}

/// The highest sample of a neighbourhood.
#[derive(Clone, Copy)]
struct Start {
    top: Sample,
    /// The median of the neighbourhood.
    ground: f64,
    /// The top's part of all that rises above the ground.
    isolation: f64,
}

struct Summit {
    top: Sample,
    tangents: [Vector3<f64>; 3],
    /// The half-widths of the cubes around it, largest first.
    cubes: Vec<f64>,
}

pub(super) struct Landscape<'a> {
    pub(super) support: &'a Support<'a>,
    pub(super) g: &'a dyn Fn(Spot) -> f64,
}

impl Landscape<'_> {
    /// Adds samples at the peaks that the spread ones hint at. Returns whether g has a pole.
    pub(super) fn explore(&self, samples: &mut Vec<Sample>) -> bool {
        let (spread, mut summits, mut has_pole) = (samples.len() as f64, Vec::new(), false);
        for start in starts(samples) {
            let (summit, is_pole) = self.climb(start);
            has_pole |= is_pole;
            // A sample that is nearly at the top speaks for itself. On a thin layer it also speaks
            // for the rest of the layer, which cubes around it would outvote.
            if summit.top.value > 2.0 * start.top.value {
                summits.push(summit);
            }
        }
        let mut points = sequence(self.support.dim, 0);
        for Summit { top, tangents, cubes } in &summits {
            for &half_width in cubes {
                for unit in points.by_ref().take(PER_CUBE) {
                    let step: Vector3<f64> =
                        (0..3).map(|k| tangents[k] * (2.0 * unit[k] - 1.0)).sum();
                    let Some(spot) = self.support.moved(top.spot, step * half_width) else {
                        continue;
                    };
                    let density = spread * self.support.density(&self.support.simplex(spot.item));
                    samples.push(Sample { spot, value: (self.g)(spot), density });
                }
            }
        }
        for summit in &summits {
            self.add_density(summit, samples);
        }
        has_pole
    }

    /// The summit above a start, and whether g still rose steeply at the last stride.
    fn climb(&self, Start { mut top, ground, .. }: Start) -> (Summit, bool) {
        let spacing = top.density.powf(-1.0 / self.support.dim as f64);
        let (mut stride, mut cubes, mut midway) = (spacing, vec![2.0 * spacing], f64::INFINITY);
        for _ in 0..MOST_STEPS {
            let (from, mut lowest) = (top, top.value);
            for tangent in &self.support.tangents(from.spot)[..self.support.dim] {
                for step in [tangent * stride, tangent * -stride] {
                    let Some(spot) = self.support.moved(top.spot, step) else { continue };
                    let value = (self.g)(spot);
                    lowest = lowest.min(value);
                    if value > top.value {
                        top = Sample { spot, value, ..top };
                    }
                }
            }
            if top.value - lowest <= FLAT * (top.value - ground) || stride < LAST_STRIDE * spacing {
                break;
            } else if top.value == from.value {
                cubes.push(stride);
                stride /= 2.0;
                if stride > LAST_STRIDE.sqrt() * spacing {
                    midway = top.value;
                }
            }
        }
        let is_pole = stride < LAST_STRIDE * spacing && top.value > 2.0 * midway;
        (Summit { top, tangents: self.support.tangents(top.spot), cubes }, is_pole)
    }

    fn add_density(&self, Summit { top, tangents, cubes }: &Summit, samples: &mut [Sample]) {
        let dim = self.support.dim;
        for sample in samples {
            let offset = sample.spot.point - top.spot.point;
            if offset.norm_squared() > 3.0 * cubes[0] * cubes[0] {
                continue;
            }
            let distance = tangents.iter().map(|t| t.dot(&offset).abs()).fold(0.0, f64::max);
            for half_width in cubes.iter().take_while(|&&half_width| distance <= half_width) {
                sample.density += PER_CUBE as f64 / (2.0 * half_width).powi(dim as i32);
            }
        }
    }
}

fn starts(samples: &[Sample]) -> Vec<Start> {
    let start = |near: &[Sample]| {
        let top = *near.iter().max_by(|a, b| a.value.total_cmp(&b.value))?;
        let mut values: Vec<_> = near.iter().map(|sample| sample.value).collect();
        let (_, &mut ground, above) = values.select_nth_unstable_by(near.len() / 2, f64::total_cmp);
        let rise: f64 = above.iter().map(|value| value - ground).sum();
        (rise > 0.0).then(|| Start { top, ground, isolation: (top.value - ground) / rise })
    };
    let mut starts: Vec<_> = samples.chunks(NEIGHBOURHOOD).filter_map(start).collect();
    starts.sort_by(|a, b| b.top.value.total_cmp(&a.top.value));
    if let Some(rest) = starts.get_mut(CLIMBS..) {
        rest.sort_by(|a, b| b.isolation.total_cmp(&a.isolation));
    }
    starts.truncate(2 * CLIMBS);
    starts
}
