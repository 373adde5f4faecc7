//! A logging-while-drilling tool in a layered formation, from its description to a log.
//!
//! ```no_run
//! use vcycle::lwd::{Antenna, Log, Lwd};
//!
//! let mut logger = Lwd::new(Antenna::coaxial(0.095), [2e6], [0.635, 0.787])
//!     .mandrel(0.0857)
//!     .borehole(0.108, 0.5)
//!     .formation([0.0, 2.0], [1.0, 20.0, 1.0])
//!     .dip(60.0)
//!     .build()?;
//! let log = Log::new(vec![logger.measure(-0.5)?, logger.measure(0.7)?]);
//! log.write_las("bed.las")?;
//! # Ok::<(), vcycle::Error>(())
//! ```
//!
//! Units are SI, with angles in degrees and the time factor exp(−iωt). Depth z points down.

mod antenna;
mod apparent;
mod background;
mod chart;
mod field;
mod log;
mod logger;
mod medium;
mod mesher;
mod solve;

use std::f64::consts::PI;

pub use antenna::Antenna;
pub use log::{Channel, Log, Pair, Station};
pub use logger::Logger;

use antenna::check_size;

use crate::error::{Error, Result};
use crate::problem::MU_0;

/// The most frequencies, transmitters or receivers.
const MOST_ENTRIES: usize = 1000;
/// The most voltages at one position. Each has an integral, and each pair a table of them.
const MOST_VOLTAGES: usize = 100_000;
/// How far from the tool's origin an antenna may be, in metres.
const FARTHEST: f64 = 1e4;
/// The most skin depths of the mud along the tool. The background's integral has some 30 nodes for each.
const MOST_SKIN_DEPTHS: f64 = 1e4;

/// A tool and a formation, being described. Nothing is checked until [`build`](Self::build).
#[must_use]
#[derive(Clone, Debug)]
pub struct Lwd {
    antenna: Antenna,
    frequencies: Vec<f64>,
    transmitters: Vec<f64>,
    receivers: Vec<f64>,
    mandrel: Option<f64>,
    /// Its radius, and the mud's resistivity.
    borehole: Option<[f64; 2]>,
    interfaces: Vec<f64>,
    resistivities: Vec<f64>,
    vertical: Option<Vec<f64>>,
    wall_radius: Option<f64>,
    dip: f64,
    azimuth: f64,
    accuracy: f64,
    max_unknowns: usize,
    uses_background: bool,
}

impl Lwd {
    /// A tool with one transmitter, and receivers at these distances below it. All antennas have
    /// one shape and one turn, and a transmitter carries 1 A.
    pub fn new(
        antenna: Antenna,
        frequencies: impl Into<Vec<f64>>,
        receivers: impl Into<Vec<f64>>,
    ) -> Self {
        Self {
            antenna,
            frequencies: frequencies.into(),
            transmitters: vec![0.0],
            receivers: receivers.into(),
            mandrel: None,
            borehole: None,
            interfaces: Vec::new(),
            resistivities: Vec::new(),
            vertical: None,
            wall_radius: None,
            dip: 0.0,
            azimuth: 0.0,
            accuracy: 3e-3,
            max_unknowns: 200_000,
            uses_background: true,
        }
    }

    /// Puts transmitters at these places along the tool, measured as the receivers are; by default at 0.
    pub fn transmitters(self, offsets: impl Into<Vec<f64>>) -> Self {
        Self { transmitters: offsets.into(), ..self }
    }

    /// Adds an endless, perfectly conducting mandrel.
    pub fn mandrel(self, radius: f64) -> Self {
        Self { mandrel: Some(radius), ..self }
    }

    /// Adds a borehole, filled with mud of this resistivity in Ω m.
    pub fn borehole(self, radius: f64, resistivity: f64) -> Self {
        Self { borehole: Some([radius, resistivity]), ..self }
    }

    /// Sets the rising depths of the interfaces, and the resistivity of each layer from the top.
    pub fn formation(
        self,
        interfaces: impl Into<Vec<f64>>,
        resistivities: impl Into<Vec<f64>>,
    ) -> Self {
        Self { interfaces: interfaces.into(), resistivities: resistivities.into(), ..self }
    }

    /// Sets each layer's resistivity across the bedding; by default that along it.
    pub fn vertical_resistivities(self, resistivities: impl Into<Vec<f64>>) -> Self {
        Self { vertical: Some(resistivities.into()), ..self }
    }

    /// Ends the formation at an impedance wall of this radius; by default it is unbounded.
    pub fn wall_radius(self, radius: f64) -> Self {
        Self { wall_radius: Some(radius), ..self }
    }

    /// Tilts the tool's axis from the vertical.
    pub fn dip(self, degrees: f64) -> Self {
        Self { dip: degrees, ..self }
    }

    /// Turns the tool about its axis. At 0, a saddle's moment lies in the vertical plane through the axis.
    pub fn azimuth(self, degrees: f64) -> Self {
        Self { azimuth: degrees, ..self }
    }

    /// Refines until a step changes each ratio of neighbouring receivers' voltages by less than
    /// this share; by default 3e-3, which is 0.026 dB or 0.17°.
    pub fn accuracy(self, share: f64) -> Self {
        Self { accuracy: share, ..self }
    }

    /// Stops refining at about this many unknowns, whatever the accuracy; by default 200,000.
    pub fn max_unknowns(self, unknowns: usize) -> Self {
        Self { max_unknowns: unknowns, ..self }
    }

    /// Takes the voltages from the 3D solve alone, uncorrected by the known background. This
    /// needs far more unknowns, and serves as a check.
    pub fn without_background(self) -> Self {
        Self { uses_background: false, ..self }
    }

    fn check_tool(&self) -> Result<()> {
        self.antenna.check()?;
        let radius = self.antenna.radius;
        let lists = [
            ("frequency", &self.frequencies),
            ("transmitters", &self.transmitters),
            ("receivers", &self.receivers),
        ];
        for (key, list) in lists {
            Error::require(key, !list.is_empty(), || "needs at least one entry".into())?;
            Error::require(key, list.len() <= MOST_ENTRIES, || {
                format!("has {} entries; {MOST_ENTRIES} are the most", list.len())
            })?;
            Error::require(key, list.iter().all(|x| x.is_finite()), || "must be finite".into())?;
            let repeated = (1..list.len()).find(|&k| list[..k].contains(&list[k]));
            repeated
                .map_or(Ok(()), |k| Err(Error::setting(key, format!("has {} twice", list[k]))))?;
        }
        let voltages: usize = lists.iter().map(|(_, list)| list.len()).product();
        Error::require("receivers", voltages <= MOST_VOLTAGES, || {
            format!(
                "with the transmitters and frequencies they make {voltages} voltages; {MOST_VOLTAGES} are the most"
            )
        })?;
        for (key, places) in [("transmitters", &self.transmitters), ("receivers", &self.receivers)]
        {
            if let Some(place) = places.iter().find(|place| place.abs() > FARTHEST) {
                let cause = format!("must be within {FARTHEST} m of the origin, not at {place:?}");
                return Err(Error::setting(key, cause));
            }
        }
        for &hertz in &self.frequencies {
            Error::require("frequency", (1.0..=1e8).contains(&hertz), || {
                format!("must be 1 Hz to 100 MHz, not {hertz}")
            })?;
        }
        let nearest = self.antenna.length() + radius / 2.0;
        for (transmitter, receiver) in
            self.transmitters.iter().flat_map(|t| self.receivers.iter().map(move |r| (t, r)))
        {
            Error::require("receivers", (receiver - transmitter).abs() >= nearest, || {
                format!(
                    "the one at {receiver} lies on the transmitter at {transmitter}; keep them {nearest:.3} m apart"
                )
            })?;
        }
        Error::require(
            "receivers",
            self.span() <= 1e3 * self.mandrel.unwrap_or(10.0 * radius).abs(),
            || format!("a tool of {} m is too long for its radius", self.span()),
        )?;
        if let Some(mandrel) = self.mandrel {
            check_size("mandrel.radius", mandrel)?;
            Error::require("antenna.radius", radius > 1.001 * mandrel, || {
                format!("{radius} lies inside the mandrel of radius {mandrel}")
            })?;
        }
        if let Some([hole, mud]) = self.borehole {
            Error::check_positive("borehole.resistivity", mud)?;
            Error::require("borehole.radius", hole > radius && hole.is_finite(), || {
                format!("{hole} leaves no room for antennas of radius {radius}")
            })?;
            check_size("borehole.radius", hole)?;
            let hertz = self.frequencies.iter().copied().fold(0.0, f64::max);
            let depths = self.span() * (PI * hertz * MU_0 / mud).sqrt();
            Error::require("borehole.resistivity", depths <= MOST_SKIN_DEPTHS, || {
                format!(
                    "at {hertz} Hz the tool spans {depths:.1e} skin depths of {mud:?} Ω m; {MOST_SKIN_DEPTHS} are the most"
                )
            })?;
        }
        Error::require("dip", (0.0..=180.0).contains(&self.dip), || {
            format!("must be 0 to 180 degrees, not {}", self.dip)
        })?;
        Error::require("azimuth", self.azimuth.is_finite(), || "must be finite".into())?;
        Error::check_positive("accuracy", self.accuracy).map(drop)
    }

    fn check_formation(&self) -> Result<()> {
        let (depths, layers) = (&self.interfaces, self.interfaces.len() + 1);
        let is_out_of_order =
            |&k: &usize| !depths[k].is_finite() || (k > 0 && depths[k] <= depths[k - 1]);
        if let Some(k) = (0..depths.len()).find(is_out_of_order) {
            let cause = format!("must be finite and rise, but number {} is {:?}", k + 1, depths[k]);
            return Err(Error::setting("formation.interfaces", cause));
        }
        let lists = [
            ("formation.resistivity", Some(&self.resistivities)),
            ("formation.vertical_resistivity", self.vertical.as_ref()),
        ];
        for (key, list) in lists.into_iter().filter_map(|(key, list)| Some((key, list?))) {
            Error::require(key, list.len() == layers, || {
                format!(
                    "has {} values, but {} interfaces make {layers} layers",
                    list.len(),
                    layers - 1
                )
            })?;
            for &rho in list {
                Error::check_positive(key, rho)?;
                Error::require(key, (1e-3..=1e12).contains(&rho), || {
                    format!("must be 1e-3 to 1e12 Ω m, not {rho}")
                })?;
            }
        }
        let least = 1.5 * self.borehole.map_or(self.antenna.radius, |hole| hole[0]);
        self.wall_radius.map_or(Ok(()), |wall| {
            Error::require(
                "formation.wall_radius",
                (least..=1e3 * self.span()).contains(&wall),
                || {
                    format!(
                        "must be at least {least:.3} m, and at most 1000 tool lengths, not {wall}"
                    )
                },
            )
        })
    }

    /// The places of the first and the last antenna.
    fn ends(&self) -> [f64; 2] {
        let offsets = self.transmitters.iter().chain(&self.receivers);
        offsets
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &z| [low.min(z), high.max(z)])
    }

    fn span(&self) -> f64 {
        self.ends()[1] - self.ends()[0] + self.antenna.length()
    }
}
