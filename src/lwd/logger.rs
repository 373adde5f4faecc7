//! Takes measurements, and keeps what one position can hand to the next.

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::Vector3;
use num_complex::Complex64;

use super::apparent::{Transform, reading};
use super::background::Background;
use super::medium::{Earth, wavenumber_squared};
use super::mesher::Meshes;
use super::solve::Task;
use super::{Channel, Lwd, Pair, Station, field};
use crate::error::{Error, Result};
use crate::linalg::{memory, parallel};

/// The least and the most that the domain reaches beyond the antennas, in tool lengths.
const REACH: [f64; 2] = [2.5, 6.0];
const BYTES_PER_UNKNOWN: f64 = 7e3;
/// More for each unknown: a transmitter's fields and indicators in both media, and a receiver's wire.
const BYTES_PER_TRANSMITTER: f64 = 100.0;
const BYTES_PER_RECEIVER: f64 = 32.0;
/// For a cell of a stored mesh.
const BYTES_PER_CELL: f64 = 60.0;
/// In metres; beyond any well.
const DEEPEST: f64 = 1e6;
/// The most interfaces within the domain. Each is integrated over in every cell that it cuts.
const MOST_INTERFACES: usize = 10_000;

/// A checked tool in its formation.
pub struct Logger {
    tool: Lwd,
    /// For each frequency, once it is needed.
    shared: Vec<Option<Shared>>,
}

/// What all positions share at one frequency.
struct Shared {
    omega: f64,
    meshes: Meshes,
    /// For each transmitter and each pair of neighbouring receivers.
    transforms: Vec<Vec<Transform>>,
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
        Self { shared: tool.frequencies.iter().map(|_| None).collect(), tool }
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
        memory::require("max_unknowns", tool.max_unknowns as f64 * BYTES_PER_UNKNOWN)?;
        for (index, (shared, &hertz)) in self.shared.iter_mut().zip(&tool.frequencies).enumerate() {
            let shared = match shared {
                Some(shared) => shared,
                None => {
                    let new = Shared::new(tool, TAU * hertz)?;
                    let later = tool.frequencies.len() - index - 1;
                    let cells = later as f64 * new.meshes.cell_counts().sum::<usize>() as f64;
                    let what = format!("meshing for {later} more frequencies");
                    memory::require(&what, cells * BYTES_PER_CELL)?;
                    shared.insert(new)
                }
            };
            let path = path.take();
            channels.extend(parallel::in_pool(|| shared.channels(tool, (depth, hertz), path))?);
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

fn background(tool: &Lwd, omega: f64, formation: Complex64) -> Background {
    let borehole = tool.borehole.map(|[radius, mud]| (radius, wavenumber_squared(omega, mud)));
    Background {
        antenna: tool.antenna,
        omega,
        mandrel: tool.mandrel,
        borehole,
        formation,
        wall: tool.wall_radius,
    }
}

impl Shared {
    fn new(tool: &Lwd, omega: f64) -> Result<Self> {
        let resistivities = tool.resistivities.iter().chain(tool.vertical.iter().flatten());
        let squares = wavenumber_squared(omega, resistivities.copied().fold(0.0, f64::max));
        let length = tool.span().max(tool.borehole.map_or(tool.antenna.radius, |hole| hole[0]));
        let reach = (4.0 / squares.sqrt().im).clamp(REACH[0] * length, REACH[1] * length);
        let meshes = Meshes::new(tool, reach)?;
        let transforms = |&transmitter: &f64| {
            let spacings = |pair: [usize; 2]| pair.map(|k| (tool.receivers[k] - transmitter).abs());
            pairs(tool, transmitter)
                .map(|pair| Transform::new(background(tool, omega, squares), spacings(pair)))
                .collect()
        };
        let transforms = tool.transmitters.iter().map(transforms).collect();
        Ok(Self { omega, meshes, transforms })
    }

    /// The layers that reach into the domain.
    fn earth(&self, tool: &Lwd, depth: f64) -> Earth {
        let ((sin, cos), turn) = (tool.dip.to_radians().sin_cos(), tool.azimuth.to_radians());
        let Meshes { chart, radius, ends, .. } = self.meshes;
        let [top, bottom] = [f64::min, f64::max].map(|pick| pick(ends[0] * cos, ends[1] * cos));
        let above = |z: f64| tool.interfaces.partition_point(|&interface| interface < depth + z);
        let (first, last) = (above(top - radius * sin), above(bottom + radius * sin));
        let vertical = tool.vertical.as_ref().unwrap_or(&tool.resistivities);
        let layer = |k: usize| {
            [tool.resistivities[k], vertical[k]].map(|rho| wavenumber_squared(self.omega, rho))
        };
        Earth {
            chart,
            surfaces: self.meshes.surfaces.clone(),
            mud: tool
                .borehole
                .map(|[r, mud]| (chart.level_of(r), wavenumber_squared(self.omega, mud))),
            down: Vector3::new(-sin * turn.cos(), sin * turn.sin(), cos),
            interfaces: tool.interfaces[first..last]
                .iter()
                .map(|interface| interface - depth)
                .collect(),
            layers: (first..=last).map(layer).collect(),
        }
    }

    /// Refuses a 3D solve that is too large.
    fn check_solve(&self, tool: &Lwd, earth: &Earth, depth: f64) -> Result<()> {
        let interfaces = earth.interfaces.len();
        Error::require("formation.interfaces", interfaces <= MOST_INTERFACES, || {
            format!(
                "{interfaces} are within the tool's reach at depth {depth}; {MOST_INTERFACES} are the most"
            )
        })?;
        // The first mesh is solved on whatever the limit, and has more unknowns than cells.
        let unknowns = self.meshes.cell_counts().fold(tool.max_unknowns, usize::max);
        let (transmitters, receivers) = (tool.transmitters.len(), tool.receivers.len());
        let bytes = BYTES_PER_UNKNOWN
            + BYTES_PER_TRANSMITTER * transmitters as f64
            + BYTES_PER_RECEIVER * receivers as f64;
        let antennas = transmitters + receivers;
        memory::require(
            &format!("a solve of {unknowns} unknowns with {antennas} antennas"),
            unknowns as f64 * bytes,
        )
    }

    fn channels(
        &self,
        tool: &Lwd,
        (depth, frequency): (f64, f64),
        path: Option<&Path>,
    ) -> Result<Vec<Channel>> {
        let earth = self.earth(tool, depth);
        let rock = earth.rock(earth.down.z * (tool.ends()[0] + tool.ends()[1]) / 2.0)[0];
        let known = background(tool, self.omega, rock);
        let longest = tool.span() * rock.sqrt().im;
        Error::require("formation.resistivity", longest < 20.0, || {
            format!(
                "at depth {depth} and {frequency} Hz the tool's {} m span {longest:.0} skin depths, so no signal arrives",
                tool.span()
            )
        })?;
        let of_transmitter =
            |from: &f64| tool.receivers.iter().map(|to| known.voltage(to - from)).collect();
        let exact: Vec<Vec<_>> = tool.transmitters.iter().map(of_transmitter).collect();

        let is_lost = |voltage: &Complex64| !voltage.is_finite();
        Error::require(
            "receivers",
            !(tool.uses_background && exact.iter().flatten().any(is_lost)),
            || {
                format!(
                    "at {frequency} Hz a voltage overflows; leave a gap of a tenth of an antenna's length or more"
                )
            },
        )?;

        let is_background = earth.layers.iter().all(|&layer| layer == [rock; 2]);
        let (mut voltages, mut unknowns, mut iterations, mut change) = (exact.clone(), 0, 0, 0.0);
        if !is_background || !tool.uses_background || path.is_some() {
            self.check_solve(tool, &earth, depth)?;
            let uniform =
                Earth { interfaces: Vec::new(), layers: vec![[rock; 2]], ..earth.clone() };
            let background = (tool.uses_background && !is_background).then_some((uniform, exact));
            let solved = Task {
                tool,
                meshes: &self.meshes,
                omega: self.omega,
                loss: (-longest).exp(),
                earth,
                background,
            }
            .solve()?;
            path.map(|path| field::write(path, tool, (self.meshes.chart, self.omega), &solved))
                .transpose()?;
            (unknowns, iterations) = (solved.space.unknowns, solved.iterations);
            if !is_background || !tool.uses_background {
                (voltages, change) = (solved.voltages, solved.change);
            }
        }
        let channel =
            |((&transmitter, voltages), transforms): ((&f64, Vec<Complex64>), &Vec<Transform>)| {
                let pair = |(receivers, transform): ([usize; 2], &Transform)| {
                    let [attenuation_db, phase_deg] =
                        reading(voltages[receivers[0]], voltages[receivers[1]]);
                    let [attenuation_resistivity, phase_resistivity] =
                        transform.invert([attenuation_db, phase_deg]);
                    Pair {
                        receivers,
                        attenuation_db,
                        phase_deg,
                        attenuation_resistivity,
                        phase_resistivity,
                    }
                };
                let pairs = pairs(tool, transmitter).zip(transforms).map(pair).collect();
                let is_accurate = change <= tool.accuracy;
                Channel {
                    frequency,
                    transmitter,
                    voltages,
                    pairs,
                    unknowns,
                    iterations,
                    change,
                    is_accurate,
                }
            };
        Ok(tool.transmitters.iter().zip(voltages).zip(&self.transforms).map(channel).collect())
    }
}
