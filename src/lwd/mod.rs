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
mod checks;
mod log;
mod logger;
mod modes;
mod strata;
mod tetrahedra;

use num_complex::Complex64;

pub use antenna::Antenna;
pub use log::{Channel, Log, Pair, Station};
pub use logger::Logger;

/// How a position is solved, from the cheapest way to the dearest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Method {
    /// By integrals of Bessel functions, for a plain mandrel in a uniform formation.
    #[default]
    ClosedForm,
    /// In 2D, where nothing varies around the axis.
    Axisymmetric,
    /// In 3D, as a Fourier series whose terms the rock couples.
    Coupled,
    /// In 3D, on adaptive tetrahedra. It is slow and takes no recess, but checks the others.
    Tetrahedra,
}

impl Method {
    #[cfg(feature = "cli")]
    pub(crate) const ALL: [Self; 4] =
        [Self::ClosedForm, Self::Axisymmetric, Self::Coupled, Self::Tetrahedra];

    /// Its name in case files and reports.
    pub fn name(self) -> &'static str {
        ["closed-form", "2d", "3d", "tetrahedra"][self as usize]
    }
}

/// What a solve finds at one position and one frequency.
#[derive(Clone, Default)]
struct Solved {
    /// For each transmitter and receiver.
    voltages: Vec<Vec<Complex64>>,
    unknowns: usize,
    iterations: usize,
    /// What the last refinement did to the ratios.
    change: f64,
    /// The estimate of their relative error.
    error: f64,
}

impl Solved {
    /// Counts an error that no change between levels shows.
    fn add_error(&mut self, error: f64) {
        self.error += error;
        self.change += error;
    }

    /// Sets the error to the largest relative change in a ratio of neighbouring voltages. The change
    /// also counts a tenth of that in a voltage, or a fifth if there is no ratio.
    fn compare(&mut self, earlier: &[Vec<Complex64>]) {
        (self.change, self.error) = (0.0, 0.0);
        for (old, new) in earlier.iter().zip(&self.voltages) {
            let factors = Vec::from_iter(old.iter().zip(new).map(|(old, new)| new.fdiv(*old)));
            self.error = factors
                .windows(2)
                .map(|pair| (pair[0] - pair[1]).norm())
                .fold(self.error, f64::max);
            let share = if factors.len() == 1 { 0.2 } else { 0.1 };
            self.change = factors
                .iter()
                .map(|factor| share * (factor - 1.0).norm())
                .fold(self.change.max(self.error), f64::max);
        }
    }
}

/// A tool and a formation, being described. Nothing is checked until [`build`](Self::build).
#[must_use]
#[derive(Clone, Debug)]
pub struct Lwd {
    antenna: Antenna,
    frequencies: Vec<f64>,
    transmitters: Vec<f64>,
    receivers: Vec<f64>,
    mandrel: Option<f64>,
    /// The radius of each groove's floor, and its length.
    recess: Option<[f64; 2]>,
    /// Its thickness and its relative permeability.
    shield: Option<[f64; 2]>,
    /// Its radius, and the mud's resistivity.
    borehole: Option<[f64; 2]>,
    interfaces: Vec<f64>,
    resistivities: Vec<f64>,
    vertical: Option<Vec<f64>>,
    permittivities: Option<Vec<f64>>,
    wall_radius: Option<f64>,
    dip: f64,
    azimuth: f64,
    accuracy: f64,
    max_unknowns: Option<usize>,
    method: Method,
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
            recess: None,
            shield: None,
            permittivities: None,
            method: Method::default(),
            borehole: None,
            interfaces: Vec::new(),
            resistivities: Vec::new(),
            vertical: None,
            wall_radius: None,
            dip: 0.0,
            azimuth: 0.0,
            accuracy: 3e-3,
            max_unknowns: None,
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

    /// Cuts a groove into the mandrel around each antenna, down to a floor of this radius. An insulator fills it.
    pub fn recess(self, radius: f64, length: f64) -> Self {
        Self { recess: Some([radius, length]), ..self }
    }

    /// Covers the floor of each groove with a layer of this relative permeability, which does not conduct.
    pub fn shield(self, thickness: f64, permeability: f64) -> Self {
        Self { shield: Some([thickness, permeability]), ..self }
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

    /// Sets each layer's relative permittivity; by default 1.
    pub fn permittivities(self, permittivities: impl Into<Vec<f64>>) -> Self {
        Self { permittivities: Some(permittivities.into()), ..self }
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

    /// Stops refining at about this many unknowns, whatever the accuracy; by default 500,000.
    pub fn max_unknowns(self, unknowns: usize) -> Self {
        Self { max_unknowns: Some(unknowns), ..self }
    }

    /// Uses no cheaper method than this one; by default each position takes the cheapest that fits it.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Takes the voltages from a 3D solve alone, with no use of the closed form. This serves as a check.
    pub fn without_background(self) -> Self {
        Self { uses_background: false, ..self }
    }

    /// The places of the first and the last antenna.
    fn ends(&self) -> [f64; 2] {
        let offsets = self.transmitters.iter().chain(&self.receivers);
        offsets
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &z| [low.min(z), high.max(z)])
    }

    /// The vertical depth of the tool's middle below its origin.
    fn middle_depth(&self) -> f64 {
        self.dip.to_radians().cos() * (self.ends()[0] + self.ends()[1]) / 2.0
    }

    /// The radius at which the formation begins, or the antennas' if that is larger.
    fn outermost(&self) -> f64 {
        self.borehole.map_or(self.mandrel.unwrap_or(0.0), |hole| hole[0]).max(self.antenna.radius)
    }

    /// How far an antenna, or its groove, reaches along the tool from its place.
    fn reach(&self) -> f64 {
        self.recess.map_or(self.antenna.length(), |recess| recess[1]) / 2.0
    }

    /// The size of what the field must be resolved around.
    fn length(&self) -> f64 {
        self.span().max(4.0 * self.outermost())
    }

    fn span(&self) -> f64 {
        self.ends()[1] - self.ends()[0] + self.antenna.length()
    }
}
