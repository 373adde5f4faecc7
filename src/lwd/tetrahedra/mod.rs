//! The tool's field on adaptive tetrahedra, by local multigrid. It shares no discretisation with the
//! Fourier series, and so serves to check it.

mod chart;
mod medium;
mod mesher;
mod solve;

use nalgebra::Vector3;

use super::background::Background;
use super::strata::Strata;
use super::{Lwd, Solved};
use crate::error::Result;
use crate::linalg::memory;
use medium::Earth;
use mesher::Meshes;
use solve::Task;

/// The least and the most that the domain reaches beyond the antennas, in tool lengths.
const REACH: [f64; 2] = [2.5, 6.0];
const MOST_UNKNOWNS: usize = 200_000;
const BYTES_PER_UNKNOWN: f64 = 7e3;
/// More for each unknown: a transmitter's fields and indicators in both media, and a receiver's wire.
const BYTES_PER_TRANSMITTER: f64 = 100.0;
const BYTES_PER_RECEIVER: f64 = 32.0;

pub(super) fn solve(tool: &Lwd, omega: f64, strata: &Strata) -> Result<Solved> {
    let damping = strata
        .layers
        .iter()
        .flatten()
        .map(|squares| squares.sqrt().im)
        .fold(f64::INFINITY, f64::min);
    let length = tool.span().max(tool.outermost());
    let meshes = Meshes::new(tool, (4.0 / damping).clamp(REACH[0] * length, REACH[1] * length))?;
    // The first mesh is solved on whatever the limit, and has more unknowns than cells.
    let max_unknowns = tool.max_unknowns.unwrap_or(MOST_UNKNOWNS);
    let unknowns = meshes.cell_counts().fold(max_unknowns, usize::max);
    let (transmitters, receivers) = (tool.transmitters.len(), tool.receivers.len());
    let bytes = BYTES_PER_UNKNOWN
        + BYTES_PER_TRANSMITTER * transmitters as f64
        + BYTES_PER_RECEIVER * receivers as f64;
    let what = format!(
        "a solve of {unknowns} unknowns (max_unknowns) with {} antennas",
        transmitters + receivers
    );
    memory::require(&what, unknowns as f64 * bytes)?;

    let ((sin, cos), turn) = (tool.dip.to_radians().sin_cos(), tool.azimuth.to_radians());
    let rock = strata.rock(tool.middle_depth())[0];
    let known = Background::new(tool, omega, rock);
    let earth = Earth {
        chart: meshes.chart,
        surfaces: meshes.surfaces.clone(),
        mud: known.borehole.map(|(radius, squares)| (meshes.chart.level_of(radius), squares)),
        down: Vector3::new(-sin * turn.cos(), sin * turn.sin(), cos),
        strata: strata.clone(),
    };
    let background = (tool.uses_background && !strata.is_uniform())
        .then(|| (Earth { strata: Strata::uniform(rock), ..earth.clone() }, known.voltages(tool)));
    Task {
        tool,
        meshes: &meshes,
        omega,
        max_unknowns,
        loss: (-tool.span() * rock.sqrt().im).exp(),
        earth,
        background,
    }
    .solve()
}
