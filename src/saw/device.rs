//! Solves a device at a frequency, and measures the wave.

use std::f64::consts::TAU;
use std::ops::{ControlFlow, Range};

use num_complex::Complex64;

use super::mesher::{self, Layers};
use super::{Saw, Surface, measure};
use crate::discrete::{Backend, LevelPlan};
use crate::error::{Error, Result};
use crate::mesh::{Everywhere, Mesh, Point};
use crate::problem::Piezo;
use crate::report::Progress;
use crate::results::Solution;

/// With fewer cells per wavelength a level cannot serve as the coarsest.
const COARSEST: f64 = 3.0;
/// With fewer, the velocity is off by more than half a percent.
const ACCURATE: f64 = 6.0;
/// The samples along a wavelength that the fit takes.
const SAMPLES: f64 = 24.0;

/// A checked device with its mesh.
pub struct Device {
    saw: Saw,
    mesh: Mesh,
    refine: usize,
    layers: Layers,
    /// The longer stretch between the transducer and an absorbing layer.
    window: Range<f64>,
    highest: f64,
    warnings: Vec<String>,
}

/// What a device does at one frequency, with 1 V between its fingers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Wave {
    /// In hertz.
    pub frequency: f64,
    /// ω over the wavenumber that fits the surface between the transducer and the absorbing layer.
    /// It is NaN if the fit has no peak between 2/3 and 5/4 of the slowest bulk wave's speed.
    pub velocity: f64,
    /// The share of the surface's motion there that this one wave explains.
    pub fit: f64,
    /// The amplitude of the wave that the absorbing layer sends back, over that wave's.
    pub reflection: f64,
    /// The depth at which that wave's normal displacement is 1/e of the surface's, if it does.
    pub penetration_depth: Option<f64>,
    /// The current over the voltage, in S; for a section, in S per metre of aperture. A capacitance
    /// C has −iωC.
    pub admittance: Complex64,
    /// The degrees of freedom that were solved for.
    pub unknowns: usize,
    /// Whether nested shifted cycles solved it, and not a cycle over a direct solve.
    pub is_shifted: bool,
    /// The displacement and the potential.
    pub solution: Solution<Complex64>,
}

impl Saw {
    /// Checks the description, and makes one mesh for all these frequencies.
    pub fn build(self, frequencies: &[f64]) -> Result<Device> {
        let band = self.checked_band(frequencies)?;
        Device::new(self, band)
    }
}

impl Device {
    pub(super) fn new(saw: Saw, [lowest, highest]: [f64; 2]) -> Result<Self> {
        let (cells, speed, mut warnings) = (saw.cells(), saw.bulk_speed(), Vec::new());
        let layers = Layers::new(&saw, speed / lowest);
        // Half a wavelength from the fingers, their near field has died down.
        let (margin, fingers) = (speed / lowest / 2.0, saw.transducer);
        let windows = [
            layers.thickness[0]..fingers.from - margin,
            fingers.to + margin..saw.size[0] - layers.thickness[0],
        ];
        let length = |window: &Range<f64>| window.end - window.start;
        let window = windows[usize::from(length(&windows[1]) >= length(&windows[0]))].clone();
        Error::require("size", length(&window) >= 2.0 * speed / lowest, || {
            format!(
                "leaves no two wavelengths ({:.2e} m each) between the transducer and an absorbing layer; sizes are in metres, and the frequency in hertz",
                speed / lowest
            )
        })?;
        if cells < ACCURATE {
            warnings.push(format!("the mesh has only {cells} cells per wavelength; {ACCURATE} are needed for a velocity within 0.5 %"));
        }
        if fingers.from < layers.thickness[0] * 0.9
            || saw.size[0] - fingers.to < layers.thickness[0] * 0.9
        {
            warnings.push(format!(
                "the transducer reaches into an absorbing layer, which is {:.2e} m thick",
                layers.thickness[0]
            ));
        }
        // Under a plate's shifted cycles lies one more level, which does not resolve the wave.
        let refine = (cells / COARSEST).log2().max(0.0) as usize + usize::from(saw.size.len() == 3);
        let mesh = mesher::mesh(
            &saw,
            speed / highest / cells * f64::from(1 << refine.min(30)),
            refine.min(28),
        )?;
        Ok(Self { saw, mesh, refine, layers, window, highest, warnings })
    }

    /// What is odd about the description.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The speed of the slowest bulk wave along the plate.
    #[cfg(feature = "cli")]
    pub(crate) fn bulk_speed(&self) -> f64 {
        self.saw.bulk_speed()
    }

    /// Solves at a frequency no higher than the mesh was made for.
    pub fn solve(&self, frequency: f64) -> Result<Wave> {
        self.solve_watched(frequency, |_| ControlFlow::Continue(()))
    }

    /// The residual at which a solve ends.
    pub fn tolerance(&self) -> f64 {
        self.saw.tolerance.unwrap_or(if self.saw.size.len() == 2 { 1e-7 } else { 1e-4 })
    }

    /// The same as [`solve`](Self::solve), calling `callback` after each iteration; `Break` stops it.
    pub fn solve_watched(
        &self,
        frequency: f64,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Result<Wave> {
        self.solve_after(None, frequency, callback)
    }

    /// The same for the next frequency of a sweep. It starts from this device's `last` wave, if that is near.
    pub fn solve_after(
        &self,
        last: Option<Wave>,
        frequency: f64,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Result<Wave> {
        // Where the phases at the end of the plate differ by a radian, the last wave is no better than none.
        let is_near = |last: &Wave| {
            TAU * (last.frequency - frequency).abs() * self.saw.size[0] < last.velocity
        };
        let last =
            last.filter(is_near).map(|last| (last.is_shifted, last.solution.into_unknowns()));
        let (saw, layers, omega) =
            (&self.saw, self.layers, TAU * Error::check_positive("frequency", frequency)?);
        Error::require("frequency", frequency <= self.highest, || {
            format!("the mesh was made for at most {} Hz", self.highest)
        })?;
        let model = |backend| {
            let problem = Piezo::harmonic_on(&self.mesh, frequency)
                .material(Everywhere, saw.crystal)
                .cut(Everywhere, saw.cut)
                .damping(Everywhere, move |point: Point| layers.damping(point))
                .fixed("bottom", [0.0; 3])
                .potential("plus", 0.5)
                .potential("minus", -0.5)
                .order(2)
                .refine(self.refine)
                .backend(backend)
                .tolerance(self.tolerance());
            if saw.surface == Surface::Metal { problem.potential("beyond", 0.0) } else { problem }
                .model()
        };
        let is_plate = saw.is_plate();
        let shifted = is_plate
            .then(|| model(Backend::Stencil))
            .transpose()?
            .filter(|model| matches!(model.plan, LevelPlan::Shifted(..)));
        let (is_shifted, mut model) =
            (shifted.is_some(), shifted.map_or_else(|| model(Backend::Sparse), Ok)?);
        // The mesh was made for the wave, whose direction the general rule does not know.
        if let LevelPlan::Coupled(cycle) | LevelPlan::Shifted([cycle, _], _) = &mut model.plan {
            cycle.first_mesh = usize::from(is_plate && !is_shifted);
        }
        let mut solver = model.build(&self.mesh, None)?;
        solver.on_progress(callback);
        let guess = last.filter(|(was_shifted, values)| {
            *was_shifted == is_shifted && values.len() == solver.rhs().len()
        });
        let solution = match guess {
            Some((_, values)) => solver.solve_from(values),
            None => solver.solve(),
        }?;
        drop(solver);

        let direction = if self.window.start > saw.transducer.from { 1.0 } else { -1.0 };
        let wavenumbers = [0.8, 1.5].map(|factor| direction * factor * omega / saw.bulk_speed());
        let fit = measure::fit(
            &solution,
            self.window.clone(),
            wavenumbers,
            saw.bulk_speed() / frequency / SAMPLES,
        );
        // The fixed values times their reactions are −ΣΦQ, and the current is −iωQ.
        let work = solution.reaction_work();
        Ok(Wave {
            frequency,
            velocity: omega / fit.wavenumber,
            fit: fit.share,
            reflection: fit.reflection,
            penetration_depth: fit.depth,
            admittance: Complex64::I * omega * work,
            unknowns: solution.grid.unknowns(),
            is_shifted,
            solution,
        })
    }
}
