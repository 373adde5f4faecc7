//! Takes measurements, and keeps what one position can hand to the next.

use std::f64::consts::TAU;
use std::path::Path;

use super::apparent::{Transform, reading};
use super::background::Background;
use super::modes::Model;
use super::strata::Strata;
use super::{Channel, Lwd, Method, Pair, Solved, Station, tetrahedra};
use crate::error::{Error, Result};
use crate::linalg::parallel;

/// Rock is not seen beyond so many skin depths, or so many tool lengths.
const SIGHT: [f64; 2] = [8.0, 100.0];
/// The Fourier series takes iterations as the root of the contrast, and beyond this one longer than tetrahedra.
const MOST_CONTRAST: f64 = 1e4;
/// Only the series resolves thin beds, so it takes them up to this contrast.
const MOST_CONTRAST_WITH_THIN_BEDS: f64 = 1e5;
/// The error of a ratio that a thin bed can cause unseen, on meshes that do not resolve it: 3°.
const UNRESOLVED: f64 = 0.05;
/// What the closed form's integrals and the unseen rock can add to the error of a ratio.
const LEAST_ERROR: f64 = 1e-5;
/// In metres; beyond any well.
const DEEPEST: f64 = 1e6;
/// The most interfaces in sight. Each is averaged over in every cell that it cuts.
const MOST_INTERFACES: usize = 10_000;

/// A checked tool in its formation.
pub struct Logger {
    tool: Lwd,
    /// For each frequency, once it is needed.
    transforms: Vec<Option<Transform>>,
}

impl Lwd {
    /// Checks the description.
    pub fn build(self) -> Result<Logger> {
        self.check_tool()?;
        self.check_formation()?;
        Ok(Logger::new(self))
    }
}

impl Logger {
    pub(super) fn new(tool: Lwd) -> Self {
        Self { transforms: tool.frequencies.iter().map(|_| None).collect(), tool }
    }

    /// Measures with the tool's origin, the first transmitter by default, at this depth.
    pub fn measure(&mut self, depth: f64) -> Result<Station> {
        self.station(depth, None)
    }

    /// Also writes E and B of the first transmitter and frequency near the tool, in its frame, as VTU.
    pub fn measure_with_fields(&mut self, depth: f64, path: impl AsRef<Path>) -> Result<Station> {
        self.station(depth, Some(path.as_ref()))
    }

    fn station(&mut self, depth: f64, mut path: Option<&Path>) -> Result<Station> {
        Error::require("positions", depth.abs() <= DEEPEST, || {
            format!("must be finite and within {DEEPEST:e} m of 0, not {depth:?}")
        })?;
        let (tool, mut channels) = (&self.tool, Vec::new());
        for (transform, &hertz) in self.transforms.iter_mut().zip(&tool.frequencies) {
            let path = path.take();
            channels.extend(parallel::in_pool(|| -> Result<_> {
                let (method, solved) = solve(tool, depth, hertz, path)?;
                let transform = match transform {
                    Some(transform) => transform,
                    None => transform.insert(Transform::new(tool, TAU * hertz)?),
                };
                Ok(read(tool, hertz, transform, method, solved))
            })?);
        }
        let earth = |z: f64| {
            tool.resistivities[tool.interfaces.partition_point(|&interface| interface < z)]
        };
        let middle = tool.receivers.iter().sum::<f64>() / tool.receivers.len() as f64;
        let resistivity = earth(depth + middle * tool.dip.to_radians().cos());
        Ok(Station { depth, resistivity, channels })
    }
}

/// A pair of neighbouring receivers: the nearer to the transmitter, and the other.
fn pairs(tool: &Lwd, transmitter: f64) -> impl Iterator<Item = [usize; 2]> {
    let distance = move |k: usize| (tool.receivers[k] - transmitter).abs();
    (1..tool.receivers.len())
        .map(move |k| if distance(k - 1) <= distance(k) { [k - 1, k] } else { [k, k - 1] })
}

/// The layers in sight. Skin depths are those of the most resistive one that the tool is near.
fn strata(tool: &Lwd, omega: f64, depth: f64) -> Strata {
    let (ends, length) = (tool.ends().map(|z| z * tool.dip.to_radians().cos()), tool.length());
    let within = |reach: f64| {
        Strata::of(tool, omega, depth, [ends[0].min(ends[1]) - reach, ends[0].max(ends[1]) + reach])
    };
    let near = within(tool.outermost() + tool.reach());
    let damping =
        near.layers.iter().flatten().map(|squares| squares.sqrt().im).fold(f64::INFINITY, f64::min);
    within(length + (SIGHT[0] / damping).min(SIGHT[1] * length))
}

fn solve(tool: &Lwd, depth: f64, hertz: f64, fields: Option<&Path>) -> Result<(Method, Solved)> {
    let omega = TAU * hertz;
    let strata = &strata(tool, omega, depth);
    let (rock, interfaces) = (strata.rock(tool.middle_depth())[0], strata.interfaces.len());
    let longest = tool.span() * rock.sqrt().im;
    Error::require("formation.resistivity", longest < 20.0, || {
        format!(
            "at depth {depth} and {hertz} Hz the tool's {} m span {longest:.0} skin depths, so no signal arrives",
            tool.span()
        )
    })?;
    Error::require("formation.interfaces", interfaces <= MOST_INTERFACES, || {
        format!(
            "{interfaces} are within the tool's reach at depth {depth}; {MOST_INTERFACES} are the most"
        )
    })?;
    let cheapest = match (strata.is_uniform(), tool.recess) {
        (true, None) => Method::ClosedForm,
        (false, _) if tool.dip % 180.0 != 0.0 => Method::Coupled,
        _ => Method::Axisymmetric,
    };
    let asked =
        tool.method.max(if tool.uses_background { Method::ClosedForm } else { Method::Coupled });
    let is_coupled = cheapest.max(asked) >= Method::Coupled;
    let thin_beds = &if cheapest == Method::Coupled { strata.thin_beds(tool) } else { Vec::new() };
    let is_stiff = cheapest > asked
        && is_coupled
        && tool.recess.is_none()
        && strata.contrast()
            > if thin_beds.is_empty() { MOST_CONTRAST } else { MOST_CONTRAST_WITH_THIN_BEDS };
    let method = if is_stiff { Method::Tetrahedra } else { cheapest.max(asked) };
    let series = Model { tool, omega, strata, is_coupled, thin_beds };
    if fields.is_some() && matches!(method, Method::ClosedForm | Method::Tetrahedra) {
        series.solve(fields)?;
    }
    let solved = match method {
        Method::ClosedForm => Solved {
            voltages: Background::new(tool, omega, rock).voltages(tool),
            ..Solved::default()
        },
        Method::Axisymmetric | Method::Coupled => series.solve(fields)?,
        Method::Tetrahedra => {
            let mut solved = tetrahedra::solve(tool, omega, strata)?;
            if !thin_beds.is_empty() {
                solved.add_error(UNRESOLVED);
            }
            solved
        }
    };
    Error::require(
        "receivers",
        solved.voltages.iter().flatten().all(|voltage| voltage.is_finite()),
        || {
            format!(
                "at {hertz} Hz a voltage overflows; leave a gap of a tenth of an antenna's length or more"
            )
        },
    )?;
    Ok((method, solved))
}

fn read(
    tool: &Lwd,
    frequency: f64,
    transform: &Transform,
    method: Method,
    solved: Solved,
) -> Vec<Channel> {
    let Solved { voltages, unknowns, iterations, change, error } = solved;
    let (error, is_accurate) = (error + LEAST_ERROR, change <= tool.accuracy);
    let channel = |(index, voltages): (usize, Vec<_>)| {
        let transmitter = tool.transmitters[index];
        let pair = |receivers @ [near, far]: [usize; 2]| {
            let read @ [attenuation_db, phase_deg] = reading(voltages[near], voltages[far]);
            let [attenuation_resistivity, phase_resistivity] =
                transform.invert(index, receivers, (tool.receivers[far] - transmitter).abs(), read);
            Pair {
                receivers,
                attenuation_db,
                phase_deg,
                attenuation_error_db: 20.0 * (1.0 + error).log10(),
                phase_error_deg: error.to_degrees(),
                attenuation_resistivity,
                phase_resistivity,
            }
        };
        let pairs = pairs(tool, transmitter).map(pair).collect();
        Channel {
            frequency,
            transmitter,
            method,
            voltages,
            pairs,
            unknowns,
            iterations,
            change,
            is_accurate,
        }
    };
    voltages.into_iter().enumerate().map(channel).collect()
}
