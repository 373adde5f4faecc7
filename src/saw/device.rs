//! Solves a device at a frequency, and measures the wave.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::mesher::{self, Layers};
use super::{Saw, Surface, measure};
use crate::discrete::LevelPlan;
use crate::error::{Error, Result};
use crate::mesh::{Everywhere, Mesh, Point};
use crate::problem::Piezo;
use crate::results::Solution;

/// With fewer cells per wavelength a level cannot serve as the coarsest.
const COARSEST: f64 = 3.0;
/// With fewer, the velocity is off by more than half a percent.
const ACCURATE: f64 = 6.0;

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
    pub velocity: f64,
    /// The share of the surface's motion there that this one wave explains.
    pub fit: f64,
    /// The depth at which that wave's normal displacement is 1/e of the surface's, if it does.
    pub penetration_depth: Option<f64>,
    /// The current over the voltage, in S; for a section, in S per metre of aperture. A capacitance
    /// C has −iωC.
    pub admittance: Complex64,
    /// The degrees of freedom that were solved for.
    pub unknowns: usize,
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
        let refine = (cells / COARSEST).log2().max(0.0) as usize;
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

    /// Solves at a frequency no higher than the mesh was made for.
    pub fn solve(&self, frequency: f64) -> Result<Wave> {
        let (saw, layers, omega) =
            (&self.saw, self.layers, TAU * Error::check_positive("frequency", frequency)?);
        Error::require("frequency", frequency <= self.highest, || {
            format!("the mesh was made for at most {} Hz", self.highest)
        })?;
        let mut problem = Piezo::harmonic_on(&self.mesh, frequency)
            .material(Everywhere, saw.crystal)
            .cut(Everywhere, saw.cut)
            .damping(Everywhere, move |point: Point| layers.damping(point))
            .fixed("bottom", [0.0; 3])
            .potential("plus", 0.5)
            .potential("minus", -0.5)
            .order(2)
            .refine(self.refine)
            .backend(crate::discrete::Backend::Sparse)
            .tolerance(1e-7);
        if saw.surface == Surface::Metal {
            problem = problem.potential("beyond", 0.0);
        }
        // The mesh was made for the wave, whose direction the general rule does not know.
        let mut model = problem.model()?;
        if let LevelPlan::Coupled(cycle) = &mut model.plan {
            cycle.first_mesh = 0;
        }
        let mut solver = model.build(&self.mesh, None)?;
        let (solution, space) = (solver.solve()?, solver.level()?.space.clone());

        let direction = if self.window.start > saw.transducer.from { 1.0 } else { -1.0 };
        let wavenumbers = [0.8, 1.5].map(|factor| direction * factor * omega / saw.bulk_speed());
        let fit = measure::fit(&space, solution.values(), self.window.clone(), wavenumbers);
        // The fixed values times their reactions are −ΣΦQ, and the current is −iωQ.
        let work = solution.reaction_work(&space)?;
        Ok(Wave {
            frequency,
            velocity: omega / fit.wavenumber,
            fit: fit.share,
            penetration_depth: fit.depth,
            admittance: Complex64::I * omega * work,
            unknowns: space.unknowns,
            solution,
        })
    }
}

#[cfg(feature = "plot")]
impl Wave {
    /// Draws the potential a quarter of a period after the drive's peak, when the fingers' static field
    /// is gone; in 3D on the section along the plate's middle.
    pub fn plot(&self, path: impl AsRef<std::path::Path>) -> Result<()> {
        use crate::io::plot::{Shown, View, draw_field};
        let geometry = self.solution.grid.geometry();
        let [potential] = self.solution.at_nodes(&*geometry, |sample| [sample.value]);
        let [low, high] = crate::mesh::bounds(geometry.mesh().points().iter().copied());
        // The field at the fingers would drown the weaker waves, so the colours end below it.
        let mut sizes: Vec<_> = potential.iter().map(|value| value.im.abs()).collect();
        let rank = sizes.len() * 99 / 100;
        let limit = *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
        let values: Vec<_> = potential.iter().map(|value| value.im.clamp(-limit, limit)).collect();
        let title = format!("potential (V) at {} MHz", self.frequency / 1e6);
        draw_field(
            path.as_ref(),
            &*geometry,
            Shown { title: &title, values: &values, moves: &[] },
            View::Slice { axis: 1, at: (low.y + high.y) / 2.0 },
        )
    }
}
