//! E and B near the tool, for ParaView.

use std::f64::consts::TAU;
use std::path::Path;

use num_complex::Complex64;

use super::Model;
use super::axis::{Axis, Station};
use super::family::harmonics;
use super::section::{EDGES, FACES, Section};
use crate::element::Basis;
use crate::error::Result;
use crate::fem::{Ordering, Space};
use crate::io::vtu::{self, Field, Site};
use crate::mesh::Mesh;
use crate::problem::MU_0;

/// The cells around the axis.
const SECTORS: usize = 24;

/// One term of the series, for a load without its factor iωμ₀.
pub(super) struct Harmonic {
    pub(super) m: usize,
    pub(super) is_even: bool,
    /// At each site.
    pub(super) values: Vec<Complex64>,
}

/// The stations between two coordinates, each with its span's index, and the ends of their shares.
fn within(axis: &Axis, [from, to]: [f64; 2]) -> (Vec<(usize, &Station)>, Vec<f64>) {
    let spans = axis.spans.iter().enumerate().filter(|(_, span)| !span.is_wall);
    let all = spans.flat_map(|(index, span)| span.stations.iter().map(move |at| (index, at)));
    let stations = Vec::from_iter(all.filter(|(_, at)| (from..to).contains(&at.middle)));
    let last = stations.last().map(|(_, at)| at.middle + at.extent / 2.0);
    let lines = stations
        .iter()
        .map(|(_, at)| (at.middle - at.extent / 2.0).max(from))
        .chain(last)
        .collect();
    (stations, lines)
}

pub(super) fn write(
    path: &Path,
    model: &Model,
    section: &Section,
    series: &[Harmonic],
) -> Result<()> {
    let (tool, [r, z]) = (model.tool, &section.axes);
    let reach = tool.length() / 2.0;
    let ((rings, radii), (layers, heights)) = (
        within(r, [0.0, tool.outermost() + reach]),
        within(z, [tool.ends()[0] - reach, tool.ends()[1] + reach]),
    );
    let counts = [rings.len(), SECTORS, layers.len()];
    let boxes =
        Mesh::from_lines(&counts.map(|count| (0..=count).map(|k| k as f64).collect())).build()?;
    let (mut cells, mut e, mut b) = (Vec::new(), Vec::new(), Vec::new());
    for index in 0..boxes.cell_count() {
        let [i, sector, j] = boxes.simplex(index).centre().map(|x| x as usize);
        let ((column, at), (row, height)) = (rings[i], layers[j]);
        let (cell, angle) =
            (row * r.spans.len() + column, TAU * (sector as f64 + 0.5) / SECTORS as f64);
        if section.cells[cell].is_none() {
            continue;
        }
        // In the tool's frame the antennas face the angle 0.
        let turned = angle + if model.is_coupled { tool.azimuth.to_radians() } else { 0.0 };
        let (mut field, mut curl) = ([Complex64::ZERO; 3], [Complex64::ZERO; 3]);
        for Harmonic { m, is_even, values } in series {
            let [sin, cos, _] = harmonics(*m, *is_even, turned);
            let sum = |parity, value: &dyn Fn(usize) -> Complex64| -> Complex64 {
                section
                    .sites_of(cell, parity)
                    .map(|(site, [i, j])| at.values[i] * height.values[j] * value(site))
                    .sum()
            };
            let flux = |site| {
                section.curl(site, *m).into_iter().map(|(site, factor)| values[site] * factor).sum()
            };
            let (plain, over_r) = (Complex64::from(sin), cos / at.at);
            for k in 0..3 {
                field[k] +=
                    sum(EDGES[k], &|site| values[site]) * if k == 1 { over_r } else { plain };
                curl[k] += sum(FACES[k], &flux) * if k == 1 { plain } else { over_r };
            }
        }
        let (sin, cos) = angle.sin_cos();
        let cartesian = |[r, t, z]: [Complex64; 3]| {
            [r * cos - t * sin, r * sin + t * cos, z].map(|part| part * MU_0)
        };
        e.extend(cartesian(field).map(|part| part * Complex64::new(0.0, model.omega)));
        b.extend(cartesian(curl));
        cells.push(index);
    }
    let part = boxes.part(&cells, |[i, sector, j]| {
        let (sin, cos) = (TAU * sector / SECTORS as f64).sin_cos();
        [radii[i as usize] * cos, radii[i as usize] * sin, heights[j as usize]]
    });
    let grid =
        Space::new(part.into(), Basis::lagrange(3, 1), &Default::default(), Ordering::Natural);
    let fields = [("E", e), ("B", b)]
        .map(|(name, values)| Field::parts::<Complex64>(name, Site::Cells, 3, &values));
    vtu::write(path, &grid, &fields.into_iter().flatten().collect::<Vec<_>>())
}
