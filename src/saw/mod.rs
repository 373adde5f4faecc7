//! A surface acoustic wave device: a piezoelectric plate with an interdigital transducer on top.
//!
//! ```no_run
//! use vcycle::saw::{Saw, Transducer};
//! use vcycle::{Crystal, Cut};
//!
//! let fingers = Transducer::new(0.2e-3, 0.4e-3, 40e-6);
//! let saw = Saw::section(Crystal::lithium_niobate(), 1.2e-3, 0.6e-3, fingers);
//! let wave = saw.cut(Cut::named("128YX")?).build(&[100e6])?.solve(100e6)?;
//! println!("{} m/s", wave.velocity);
//! # Ok::<(), vcycle::Error>(())
//! ```
//!
//! Units are SI, with the time factor exp(−iωt). The wave runs along x, and the bottom is clamped.

mod device;
mod measure;
mod mesher;
mod views;

pub use device::{Device, Wave};
pub use views::Plane;

use crate::error::{Error, Result};
use crate::fem::crystal::{self, Crystal, Cut};

/// Each is a solve of its own.
const MOST_FREQUENCIES: usize = 100_000;
/// A plate's longest side over its shortest.
const FLATTEST: f64 = 1e6;

/// Fingers a quarter of a wavelength wide and as far apart, at +½ V and −½ V in turn.
#[derive(Clone, Copy, Debug)]
pub struct Transducer {
    from: f64,
    to: f64,
    wavelength: f64,
    aperture: Option<f64>,
}

impl Transducer {
    /// As many fingers as fit between two places along the plate.
    pub fn new(from: f64, to: f64, wavelength: f64) -> Self {
        Self { from, to, wavelength, aperture: None }
    }

    /// Sets the fingers' length across a 3D plate; by default two thirds of its width.
    #[must_use]
    pub fn aperture(self, length: f64) -> Self {
        Self { aperture: Some(length), ..self }
    }

    fn fingers(&self) -> usize {
        ((self.to - self.from) / self.wavelength * 2.0 + 0.5 + 1e-9) as usize
    }

    /// The edges of the fingers, in order.
    fn edges(&self) -> impl Iterator<Item = f64> {
        (0..2 * self.fingers()).map(|k| self.from + k as f64 * self.wavelength / 4.0)
    }
}

/// The state of the surface beyond the transducer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Surface {
    /// Bare, with no field above it.
    #[default]
    Free,
    /// Under a grounded film without mass.
    Metal,
}

/// A device, being described. Nothing is checked until [`build`](Self::build).
#[must_use]
#[derive(Clone, Debug)]
pub struct Saw {
    crystal: Crystal,
    cut: Cut,
    /// The length, in 3D the width, and the height.
    size: Vec<f64>,
    transducer: Transducer,
    surface: Surface,
    cells_per_wavelength: Option<f64>,
    tolerance: Option<f64>,
}

impl Saw {
    /// The section along a plate of endless width. Its size includes the absorbing layers.
    pub fn section(crystal: Crystal, length: f64, height: f64, transducer: Transducer) -> Self {
        let (cut, surface) = Default::default();
        Self {
            crystal,
            cut,
            size: vec![length, height],
            transducer,
            surface,
            cells_per_wavelength: None,
            tolerance: None,
        }
    }

    /// A plate of this length, width and height, the absorbing layers included.
    pub fn plate(crystal: Crystal, size: [f64; 3], transducer: Transducer) -> Self {
        Self { size: size.into(), ..Self::section(crystal, size[0], size[2], transducer) }
    }

    /// Turns the crystal; by default its axes are the device's.
    pub fn cut(self, cut: Cut) -> Self {
        Self { cut, ..self }
    }

    /// Sets the state of the surface; by default free.
    pub fn surface(self, surface: Surface) -> Self {
        Self { surface, ..self }
    }

    /// Sets the quadratic cells along a wavelength; by default 8 in a section and 6 in a plate.
    pub fn cells_per_wavelength(self, cells: f64) -> Self {
        Self { cells_per_wavelength: Some(cells), ..self }
    }

    /// Sets the relative residual at which a solve ends; by default 1e-7 in a section and 1e-4 in a plate.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Checks the description, and returns the lowest and the highest frequency.
    fn checked_band(&self, frequencies: &[f64]) -> Result<[f64; 2]> {
        self.size.iter().try_for_each(|&side| Error::check_positive("size", side).map(drop))?;
        let longest = self.size.iter().copied().fold(0.0, f64::max);
        Error::require("size", self.size.iter().all(|side| side * FLATTEST >= longest), || {
            format!("no side may be under a millionth of another, but they are {:?}", self.size)
        })?;
        let Transducer { from, to, wavelength, aperture } = self.transducer;
        Error::check_positive("transducer.wavelength", wavelength)?;
        let length = self.size[0];
        Error::require("transducer", 0.0 <= from && from < to && to <= length, || {
            format!("from {from} to {to} is not on the plate, which spans 0 to {length}")
        })?;
        Error::require("transducer", self.transducer.fingers() >= 2, || {
            "is too short for two fingers".into()
        })?;
        Error::require(
            "transducer.aperture",
            aperture.is_none_or(|a| self.size.len() == 3 && 0.0 < a && a <= self.size[1]),
            || "needs a 3D plate, and must be positive and at most its width".into(),
        )?;
        let cells = self.cells();
        Error::require("cells_per_wavelength", cells >= 1.0 && cells.is_finite(), || {
            format!("must be at least 1, not {cells}")
        })?;
        Error::require("frequency", !frequencies.is_empty(), || "needs at least one entry".into())?;
        Error::require("frequency", frequencies.len() <= MOST_FREQUENCIES, || {
            format!("has {} entries; {MOST_FREQUENCIES} are the most", frequencies.len())
        })?;
        Error::require("cut", self.bulk_speed().is_finite(), || "must be finite".into())?;
        let mut band = [f64::INFINITY, 0f64];
        for &hertz in frequencies {
            band = [band[0].min(Error::check_positive("frequency", hertz)?), band[1].max(hertz)];
        }
        Ok(band)
    }

    pub(crate) fn is_plate(&self) -> bool {
        self.size.len() == 3
    }

    fn cells(&self) -> f64 {
        self.cells_per_wavelength.unwrap_or(if self.size.len() == 2 { 8.0 } else { 6.0 })
    }

    /// That of the slowest bulk wave along the plate. A Rayleigh wave is a little slower.
    fn bulk_speed(&self) -> f64 {
        let along = self.cut.rotation().row(0).transpose();
        if !along.iter().all(|part| part.is_finite()) {
            return f64::NAN;
        }
        crystal::slowest_speed(&self.crystal.moduli(), self.crystal.density, &along)
    }
}

/// Draws the conductance and the susceptance against the frequency, as PNG or SVG.
#[cfg(feature = "plot")]
pub fn plot_admittance(
    path: impl AsRef<std::path::Path>,
    sweep: &[(f64, num_complex::Complex64)],
) -> Result<()> {
    use crate::io::plot::{Layout, Panel, draw_panels};
    let panels = [("Re Y (S, or S/m)", [1.0, 0.0]), ("−Im Y (S, or S/m)", [0.0, -1.0])].map(
        |(title, [re, im])| {
            let values = sweep.iter().map(|(_, y)| Some(re * y.re + im * y.im)).collect();
            Panel {
                title,
                is_logarithmic: false,
                series: vec![(title.into(), values)],
                errors: Vec::new(),
            }
        },
    );
    let megahertz: Vec<_> = sweep.iter().map(|(hertz, _)| hertz / 1e6).collect();
    draw_panels(path.as_ref(), ("frequency (MHz)", &megahertz), &panels, Layout::Rows)
}
