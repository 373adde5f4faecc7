//! Finds data with a peak or a layer that is narrower than the cells.
//!
//! Let g be the datum's size, or for a barrier its reciprocal. It is narrow at a point if it is
//! several times smaller half an edge of the finest cell away, on both sides, and at a quadrature
//! point of that cell. A jump fails that test on one side, and smooth data fail it on both. The
//! warning comes when such points hold a good part of ∫ g.

use num_complex::Complex64;

use super::check::Check;
use super::peaks::{Landscape, Sample};
use super::support::{Spot, Support};
use crate::element::quadrature;
use crate::error::GroupKind;
use crate::fem::{ComplexTensor, Given, Tensor, TensorKind, Value, Vector};
use crate::mesh::{Mesh, Point, shown};
use crate::scalar::Scalar;

/// The samples on a curve, a surface and a volume. An expression takes some 50 ns for each.
const SAMPLES: [usize; 3] = [1 << 13, 1 << 15, 1 << 16];
/// A varying datum whose samples are all equal hides something, and gets up to so many rounds.
const ROUNDS: usize = 8;
/// The fall that makes a point narrow. exp(−r²/s²) has it where s is under 0.42 edges.
const CONTRAST: f64 = 4.0;
/// The points that are tested, drawn in proportion to g.
const DRAWS: usize = 64;
/// The part of ∫ g that must be narrow. The corners of a plain jump hold a few percent on a coarse mesh.
const SHARE: f64 = 0.1;
/// Sizes and their reciprocals are capped here, so that their integrals are numbers.
const HUGE: f64 = 1e150;
/// Levels that differ by this part of themselves differ by rounding.
const ROUNDING: f64 = 1e-13;
/// A peak under this part of its level shows in no result, and rounding can make a slope look like one.
const FAINT: f64 = 1e-10;

/// How a datum enters its equation.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// On the right-hand side.
    Load,
    /// A coefficient that matters only where it is large, such as a reaction.
    Weight,
    /// A positive coefficient, of which a thin low layer is a barrier.
    Stiffness,
    /// The same, but it may fade to zero, so that only a layer between higher values is a barrier.
    Conductivity,
    /// A value of the solution, whose zero is arbitrary: a peak counts from the lowest value, and a dip from the highest.
    Level,
}

pub(crate) trait Magnitude: Value + 'static {
    /// The size in the weakest direction, and in the strongest.
    fn magnitudes(self) -> [f64; 2];

    /// The value with its sign, if it has one.
    fn level(self) -> f64 {
        self.magnitudes()[1]
    }
}

fn extremes(sizes: impl Iterator<Item = f64>) -> [f64; 2] {
    sizes.fold([f64::INFINITY, 0.0], |[least, most], size| [least.min(size), most.max(size)])
}

impl<S: Scalar> Magnitude for S {
    fn magnitudes(self) -> [f64; 2] {
        [self.modulus(); 2]
    }

    fn level(self) -> f64 {
        self.re()
    }
}

impl Magnitude for Vector {
    fn magnitudes(self) -> [f64; 2] {
        [self.0.iter().map(Complex64::l1_norm).sum(); 2]
    }
}

impl Magnitude for Tensor {
    fn magnitudes(self) -> [f64; 2] {
        match self.0 {
            TensorKind::Isotropic(a) => a.magnitudes(),
            TensorKind::Planar(a) => extremes(a.diagonal().iter().map(|a| a.abs())),
            TensorKind::Full(a) => extremes(a.diagonal().iter().map(|a| a.abs())),
        }
    }
}

impl Magnitude for ComplexTensor {
    fn magnitudes(self) -> [f64; 2] {
        extremes(self.0.diagonal().iter().map(Complex64::l1_norm))
    }
}

/// What is looked for.
#[derive(Clone, Copy, PartialEq)]
enum Feature {
    Peak,
    Barrier,
    /// A peak above this level, and a dip below it.
    Above(f64),
    Below(f64),
}

impl Feature {
    /// g. A value that is no number counts as zero: the assembly refuses it if it meets it.
    fn height(self, [least, most]: [f64; 2]) -> f64 {
        match self {
            Self::Peak if most.is_finite() => most.min(HUGE),
            Self::Barrier if least.is_finite() => least.recip().min(HUGE),
            Self::Above(level) if most.is_finite() => (most - level).clamp(0.0, HUGE),
            Self::Below(level) if most.is_finite() => (level - most).clamp(0.0, HUGE),
            _ => 0.0,
        }
    }
}

/// A varying datum, on the labels where it holds.
pub(crate) struct Narrow {
    name: String,
    kind: GroupKind,
    labels: Vec<bool>,
    role: Role,
    magnitudes: Box<dyn Fn(Point) -> [f64; 2] + Send + Sync>,
}

/// What was seen of a datum.
#[derive(Default)]
pub(super) struct Finding {
    /// The largest g.
    pub(super) height: f64,
    pub(super) warning: Option<String>,
}

impl Narrow {
    pub(crate) fn new<T: Magnitude>(given: &Given<T>, labels: Vec<bool>, role: Role) -> Self {
        let (datum, kind) = (given.datum.clone(), given.kind);
        let name = format!("{} on {kind} {:?}", given.key, given.group.to_string());
        let magnitudes = move |point| match role {
            Role::Level => [datum.at(point).level(); 2],
            _ => datum.at(point).magnitudes(),
        };
        Self { name, kind, labels, role, magnitudes: Box::new(magnitudes) }
    }

    /// The first round of samples in which the datum varies, or else the last.
    fn survey(&self, support: &Support) -> Vec<(Spot, f64, [f64; 2])> {
        let count = SAMPLES[support.dim - 1];
        let mut found = Vec::with_capacity(count);
        for round in 0..ROUNDS {
            found.clear();
            support.spread(count, round, |spot, density| {
                found.push((spot, density * count as f64, (self.magnitudes)(spot.point.into())));
            });
            if found.iter().any(|sample| sample.2 != found[0].2) {
                break;
            }
        }
        found
    }

    fn is_narrow(&self, land: &Landscape, feature: Feature, at: &Sample, refine: u32) -> bool {
        let (support, cell) = (land.support, land.support.finest(at.spot, refine));
        let is_low = |spot: Spot| CONTRAST * (land.g)(spot) < at.value;
        let needs_both = feature == Feature::Barrier && self.role == Role::Conductivity;
        let falls_along = |edge: nalgebra::Vector3<f64>| {
            let sides = |part: f64| [part, -part].map(|part| support.moved(at.spot, edge * part));
            match sides(0.5) {
                [Some(ahead), Some(behind)] => is_low(ahead) && is_low(behind),
                // The boundary may stand for one side. So it does where a jump meets it, and the
                // shorter reach keeps that corner small.
                _ => match sides(0.25) {
                    [Some(ahead), Some(behind)] => is_low(ahead) && is_low(behind),
                    [Some(only), None] | [None, Some(only)] => !needs_both && is_low(only),
                    [None, None] => false,
                },
            }
        };
        // A datum that fills the cell is integrated well, however thin it is.
        let (rule, corners) = (quadrature::rule(support.dim, 2), cell.corners());
        rule.iter().any(|(lambda, _)| is_low(Spot { point: cell.at(lambda).into(), ..at.spot }))
            && (0..corners.len()).any(|k| (0..k).any(|l| falls_along(corners[k] - corners[l])))
    }

    /// The highest narrow point, if the narrow ones hold enough of the whole.
    fn worst(
        &self,
        land: &Landscape,
        feature: Feature,
        samples: &[Sample],
        refine: u32,
    ) -> Option<Spot> {
        let whole: f64 = samples.iter().map(|sample| sample.value / sample.density).sum();
        let (mut due, mut narrow, mut worst) = (0.5, 0, None::<&Sample>);
        for sample in samples.iter().filter(|_| whole > 0.0) {
            due += sample.value / sample.density / whole * DRAWS as f64;
            let draws = due as usize;
            due -= draws as f64;
            if draws > 0 && self.is_narrow(land, feature, sample, refine) {
                narrow += draws;
                worst = worst.filter(|worst| worst.value >= sample.value).or(Some(sample));
            }
        }
        worst.filter(|_| narrow as f64 >= SHARE * DRAWS as f64).map(|worst| worst.spot)
    }

    pub(super) fn find(&self, mesh: &Mesh, refine: u32) -> Finding {
        let Some(support) = &Support::new(mesh, self.kind, &self.labels) else {
            return Finding::default();
        };
        let (name, survey) = (&self.name, self.survey(support));
        // On a boundary, a formula for the whole body often vanishes by design.
        let is_in_body =
            matches!(self.role, Role::Load | Role::Level) && self.kind == GroupKind::Region;
        if is_in_body && survey.iter().all(|sample| sample.2[1] == 0.0) {
            let warning = format!(
                "{name} is 0 wherever it was sampled; if it has a peak, that lies outside the \
                 region or is narrower than the cells: move it, widen it, or make the mesh finer there"
            );
            return Finding { height: 0.0, warning: Some(warning) };
        }
        let features = match self.role {
            Role::Load | Role::Weight => &[Feature::Peak][..],
            Role::Stiffness | Role::Conductivity => &[Feature::Peak, Feature::Barrier],
            Role::Level => {
                let levels = survey.iter().map(|sample| sample.2[1]).filter(|own| own.is_finite());
                let low = levels.clone().fold(f64::INFINITY, f64::min);
                let high = levels.fold(f64::NEG_INFINITY, f64::max);
                &[
                    Feature::Above(low + ROUNDING * low.abs()),
                    Feature::Below(high - ROUNDING * high.abs()),
                ]
            }
        };
        let mut height = 0f64;
        let warning = features.iter().find_map(|&feature| {
            let g = |spot: Spot| feature.height((self.magnitudes)(spot.point.into()));
            let sample =
                |&(spot, density, sizes)| Sample { spot, density, value: feature.height(sizes) };
            let (land, mut samples) =
                (Landscape { support, g: &g }, survey.iter().map(sample).collect());
            // A coefficient that runs to zero, as the radius does on an axis, has no width to resolve.
            if land.explore(&mut samples) && feature == Feature::Barrier {
                return None;
            }
            let highest = samples.iter().map(|sample| sample.value).fold(0.0, f64::max);
            height = height.max(highest);
            if let Feature::Above(level) | Feature::Below(level) = feature
                && highest <= FAINT * level.abs()
            {
                return None;
            }
            let spot = self.worst(&land, feature, &samples, refine)?;
            Some(format!(
                "{name} has a {} at {} that is narrower than the cells there ({:.1e}), so the \
                 solution may be far off; make the mesh finer there, or give it a {} of its own",
                match feature {
                    Feature::Peak | Feature::Above(_) => "peak or layer",
                    Feature::Barrier | Feature::Below(_) => "dip or barrier",
                },
                shown(spot.point.into()),
                support.finest(spot, refine).longest_edge(),
                self.kind,
            ))
        });
        Finding { height, warning }
    }
}

impl Check for Narrow {
    fn warning(&self, mesh: &Mesh, refine: u32) -> Option<String> {
        self.find(mesh, refine).warning
    }
}
