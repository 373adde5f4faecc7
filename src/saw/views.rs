//! Pictures and files of a wave. A plate's are sampled on a plane, since its whole field would not fit.

use std::path::Path;
use std::sync::Arc;

use num_complex::Complex64;
use rayon::prelude::*;

use super::Wave;
use crate::element::Basis;
use crate::error::{Error, Result};
use crate::fem::{Constraints, Ordering, Space};
#[cfg(feature = "plot")]
use crate::io::plot::{Shown, View, draw_field};
use crate::io::vtu::{self, Field, Site};
use crate::mesh::{Mesh, Point, bounds};
use crate::results::Sample;

/// The points along a wavelength.
const SAMPLES: f64 = 16.0;

/// A plane through a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Plane {
    /// The top of a plate.
    Surface,
    /// Along the middle of a plate, or all of a section.
    Middle,
}

impl Wave {
    /// A grid on the plane, and the solution at its points.
    fn sampled(&self, plane: Plane) -> Result<(Space, Vec<Sample<Complex64>>)> {
        let mesh = self.solution.grid.mesh();
        Error::require("size", plane == Plane::Middle || mesh.dim() == 3, || {
            "a section has no surface to show".into()
        })?;
        let ([_, high], step) =
            (bounds(mesh.points().iter().copied()), self.velocity / self.frequency / SAMPLES);
        let across = if plane == Plane::Middle { mesh.dim() - 1 } else { 1 };
        let lines = [high.x, high[across]].map(|side| {
            let count = (side / step).ceil().max(1.0);
            Vec::from_iter((0..=count as usize).map(|k| side * k as f64 / count))
        });
        let flat = Mesh::from_lines(&lines).build()?;
        let placed = |&[x, other, _]: &Point| {
            let mut point = [x, high.y / 2.0, high.z];
            point[across] = other;
            point
        };
        let points = Vec::from_iter(flat.points().iter().map(placed));
        let cells = Vec::from_iter(flat.cells().map(|cell| [0, 1, 2].map(|k| cell[k] as usize)));
        let grid = Space::new(
            Arc::new(Mesh::from_arrays(&points, &cells).build()?),
            Basis::lagrange(2, 1),
            &Constraints::default(),
            Ordering::Natural,
        );
        // The search tree is built under a lock, which the threads must not meet.
        self.solution.at(points[0]);
        let samples = points
            .par_iter()
            .map(|&point| self.solution.at(point).unwrap_or(Sample::zero(point)))
            .collect();
        Ok((grid, samples))
    }

    /// Writes the displacement and the potential on a plane, as VTU.
    pub fn write_plane(&self, path: impl AsRef<Path>, plane: Plane) -> Result<()> {
        let (grid, samples) = self.sampled(plane)?;
        let mut fields = Field::parts(
            "displacement",
            Site::Points,
            3,
            &Vec::from_iter(samples.iter().flat_map(|at| at.vector)),
        );
        fields.extend(Field::parts(
            "potential",
            Site::Points,
            1,
            &Vec::from_iter(samples.iter().map(|at| at.value)),
        ));
        vtu::write(path.as_ref(), &grid, &fields)
    }

    /// Draws the potential a quarter of a period after the drive's peak, when the fingers' static field
    /// is gone; in 3D on the section along the plate's middle.
    #[cfg(feature = "plot")]
    pub fn plot(&self, path: impl AsRef<Path>) -> Result<()> {
        self.plot_plane(path, Plane::Middle)
    }

    /// The same on any plane.
    #[cfg(feature = "plot")]
    pub fn plot_plane(&self, path: impl AsRef<Path>, plane: Plane) -> Result<()> {
        let (grid, samples) = self.sampled(plane)?;
        // The field at the fingers would drown the weaker waves, so the colours end below it.
        let mut sizes: Vec<_> = samples.iter().map(|at| at.value.im.abs()).collect();
        let rank = sizes.len() * 99 / 100;
        let limit = *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
        let values: Vec<_> = samples.iter().map(|at| at.value.im.clamp(-limit, limit)).collect();
        let title = format!("potential (V) at {} MHz", self.frequency / 1e6);
        draw_field(
            path.as_ref(),
            &grid,
            Shown { title: &title, values: &values, moves: &[] },
            View::default(),
        )
    }
}
