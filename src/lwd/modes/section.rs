//! The half plane (r, z) with its materials, and the matrix of each azimuthal order on it.
//!
//! A field of order m has E_r = a sin mθ, r E_θ = w cos mθ and E_z = e sin mθ. The places of the two axes
//! form a staggered lattice of *sites*: w lies where both are even, a where that in r is odd, and e where
//! that in z is. The curl's parts along r, θ and z are (m e − ∂w/∂z)/r, ∂a/∂z − ∂e/∂r and (∂w/∂r − m a)/r.

use std::f64::consts::PI;

use num_complex::Complex64;
use rayon::prelude::*;

use super::axis::{Axis, Span, Station};
use super::frontal::{Factor, Patch};
use super::{Model, lines};
use crate::lwd::strata::wavenumber_squared;

/// The least |k²| times the square of the antennas' radius. Below it rounding would swamp the
/// gradients, while the readings no longer depend on it.
const FAINTEST: f64 = 1e-10;
/// Where a bed touches a circle around the axis, its blur keeps this part of that where it cuts one.
const TANGENT: f64 = 0.5;
/// The parities of the sites of E along r, θ and z.
pub(super) const EDGES: [[usize; 2]; 3] = [[1, 0], [0, 0], [0, 1]];
/// Those of its curl.
pub(super) const FACES: [[usize; 2]; 3] = [[0, 1], [1, 1], [1, 0]];

/// The material of a cell. Where a layer ends inside it, each station has the average over its own share.
#[derive(Clone, Default)]
pub(super) struct Cell {
    reluctivity: f64,
    /// The least k² of each component, which is integrated exactly.
    base: [Complex64; 3],
    /// At each station, the k² that the orders' own matrices have; empty if that is the base.
    pub(super) means: Vec<[Complex64; 3]>,
    /// At each station and angle, the true k² along the bedding and across it; empty if that is the mean.
    pub(super) samples: Vec<[Complex64; 2]>,
}

pub(super) struct Section {
    pub(super) axes: [Axis; 2],
    /// With r running fastest; `None` inside the mandrel.
    pub(super) cells: Vec<Option<Cell>>,
    /// Evenly over half a turn from the plane of the dip, and the vertical's parts at each.
    pub(super) angles: Vec<(f64, [f64; 3])>,
    /// Whether each site lies on a perfect conductor.
    is_held: Vec<bool>,
}

/// The stations of a cell, with r running fastest.
pub(super) fn stations([r, z]: [&Span; 2]) -> impl Iterator<Item = [&Station; 2]> {
    z.stations.iter().flat_map(move |z| r.stations.iter().map(move |r| [r, z]))
}

fn weakest(all: impl Iterator<Item = Complex64>) -> Complex64 {
    all.min_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr())).unwrap_or_default()
}

impl Cell {
    fn new(
        model: &Model,
        spans: [&Span; 2],
        angles: &[(f64, [f64; 3])],
        blur: Option<f64>,
    ) -> Option<Self> {
        let (tool, [r, z]) = (model.tool, spans.map(|span| span.middle));
        let faintest = FAINTEST / tool.antenna.radius.powi(2);
        let audible = |squares: Complex64| {
            if squares.norm() < faintest { Complex64::new(0.0, faintest) } else { squares }
        };
        let plain = |squares, reluctivity| {
            Some(Self { reluctivity, base: [audible(squares); 3], ..Self::default() })
        };
        if tool.mandrel.is_some_and(|mandrel| r < mandrel) {
            let ([floor, width], [thickness, permeability]) =
                (tool.recess?, tool.shield.unwrap_or([0.0, 1.0]));
            tool.transmitters
                .iter()
                .chain(&tool.receivers)
                .find(|&&antenna| (z - antenna).abs() < width / 2.0)?;
            return plain(
                wavenumber_squared(model.omega, f64::INFINITY, 1.0),
                if r < floor + thickness { permeability.recip() } else { 1.0 },
            );
        } else if let Some((_, squares)) = model.mud().filter(|mud| r < mud.0) {
            return plain(squares, 1.0);
        }
        let sample = |[r, z]: [&Station; 2], down: &[f64; 3]| {
            let depth = r.middle * down[0] + z.middle * down[2];
            let arc = r.middle * PI / angles.len() as f64;
            let rock = match blur {
                None => {
                    let thickness =
                        (r.extent * down[0]).hypot(arc * down[1]).hypot(z.extent * down[2]);
                    model.strata.averaged(depth, thickness)
                }
                Some(blur) => {
                    let around = arc * down[1].hypot(TANGENT * down[0]);
                    let thickness = (r.spacing * down[0]).hypot(around).hypot(z.spacing * down[2]);
                    model.strata.blurred(depth, blur * thickness)
                }
            };
            if spans[0].is_wall { [Complex64::I * rock[0].sqrt(); 2] } else { rock.map(audible) }
        };
        let mut samples = Vec::from_iter(
            stations(spans).flat_map(|at| angles.iter().map(move |(_, down)| sample(at, down))),
        );
        // The geometric mean of the extremes makes the least of the contrast.
        let mean = |around: &[[Complex64; 2]]| match model.is_coupled {
            true => {
                let all = || around.iter().flatten().copied();
                [weakest(all()).sqrt() / weakest(all().map(|squares| squares.finv())).sqrt(); 3]
            }
            false => [around[0][0], around[0][0], around[0][1]],
        };
        let mut means = Vec::from_iter(samples.chunks(angles.len()).map(mean));
        let least = weakest(samples.iter().flatten().copied());
        let base = [0, 1, 2].map(|k| {
            if model.is_coupled { least } else { weakest(means.iter().map(|mean| mean[k])) }
        });
        if !model.is_coupled {
            samples.clear();
        }
        if samples.iter().flatten().all(|&squares| squares == least)
            && (model.is_coupled || means.iter().all(|mean| *mean == base))
        {
            (means, samples) = Default::default();
        }
        Some(Self { reluctivity: f64::from(!spans[0].is_wall), base, means, samples })
    }
}

impl Section {
    /// With a `blur`, the layers are averaged smoothly, over so many distances between stations.
    pub(super) fn new(model: &Model, degree: usize, angles: usize, blur: Option<f64>) -> Self {
        let (axes, (sin, cos)) =
            (lines::axes(model, degree), model.tool.dip.to_radians().sin_cos());
        let count = if model.is_coupled { angles } else { 1 };
        let angles = (0..count).map(|k| PI * (k as f64 + 0.5) / count as f64);
        let angles = Vec::from_iter(
            angles.map(|angle| (angle, [-sin * angle.cos(), sin * angle.sin(), cos])),
        );
        let mut section = Self { axes, cells: Vec::new(), angles, is_held: Vec::new() };
        let count = section.axes[0].spans.len() * section.axes[1].spans.len();
        section.cells = (0..count)
            .into_par_iter()
            .map(|cell| Cell::new(model, section.spans(cell), &section.angles, blur))
            .collect();
        let [r, z] = &section.axes;
        let is_held = |site: usize| {
            let [i, j] = section.places(site);
            let is_end = (i == 0 && model.tool.mandrel.is_some())
                || (i + 1 == r.places() && model.tool.wall_radius.is_none())
                || j == 0
                || j + 1 == z.places();
            is_end || section.around(site).any(|cell| section.cells[cell].is_none())
        };
        Self { is_held: (0..section.sites()).map(is_held).collect(), ..section }
    }

    pub(super) fn sites(&self) -> usize {
        self.axes[0].places() * self.axes[1].places()
    }

    pub(super) fn site(&self, [i, j]: [usize; 2]) -> usize {
        j * self.axes[0].places() + i
    }

    fn places(&self, site: usize) -> [usize; 2] {
        [site % self.axes[0].places(), site / self.axes[0].places()]
    }

    pub(super) fn spans(&self, cell: usize) -> [&Span; 2] {
        let [r, z] = &self.axes;
        [&r.spans[cell % r.spans.len()], &z.spans[cell / r.spans.len()]]
    }

    fn around(&self, site: usize) -> impl Iterator<Item = usize> {
        let ([r, z], [i, j]) = (&self.axes, self.places(site));
        z.around(j).flat_map(move |(row, _)| {
            r.around(i).map(move |(column, _)| row * r.spans.len() + column)
        })
    }

    /// A cell's sites of one parity, each with its places in the cell.
    pub(super) fn sites_of(
        &self,
        cell: usize,
        parity: [usize; 2],
    ) -> impl Iterator<Item = (usize, [usize; 2])> {
        let (size, [r, z]) = (self.axes[0].size(), self.spans(cell).map(|span| span.first));
        let row = move |j: usize| {
            (parity[0]..size).step_by(2).map(move |i| (self.site([r + i, z + j]), [i, j]))
        };
        (parity[1]..size).step_by(2).flat_map(row)
    }

    /// The unknown of each site under an order, and their number. At order 0 only w has any if `is_even`,
    /// and else only the other two.
    pub(super) fn numbering(&self, order: usize, is_even: bool) -> (Vec<Option<u32>>, usize) {
        let mut count = 0;
        let number = |site: usize| {
            let [i, j] = self.places(site);
            let part = EDGES.iter().position(|&parity| parity == [i % 2, j % 2])?;
            let vanishes =
                (order == 0 && is_even != (part == 1)) || (i == 0 && (order > 0 || part == 1));
            (!vanishes && !self.is_held[site]).then(|| {
                count += 1;
                count - 1
            })
        };
        ((0..self.sites()).map(number).collect(), count as usize)
    }

    /// The sites and factors that make up the curl's flux at a site.
    pub(super) fn curl(&self, site: usize, order: usize) -> Vec<(usize, f64)> {
        curl(site, self.axes[0].places(), order)
    }

    /// −∫ k² E·q on a cell, for each component between its sites. All orders share it.
    pub(super) fn masses(&self, cell: usize) -> [Vec<Complex64>; 3] {
        let (Some(material), spans, size) =
            (&self.cells[cell], self.spans(cell), self.axes[0].size())
        else {
            return Default::default();
        };
        [0, 1, 2].map(|part| {
            let (places, power) = (
                Vec::from_iter(self.sites_of(cell, EDGES[part]).map(|site| site.1)),
                if part == 1 { 0 } else { 2 },
            );
            let exact = |[i, j]: [usize; 2], [k, l]: [usize; 2]| {
                -material.base[part]
                    * spans[0].products[power][i * size + k]
                    * spans[1].products[1][j * size + l]
            };
            let mut entries = Vec::from_iter(
                places.iter().flat_map(|&own| places.iter().map(move |&other| exact(own, other))),
            );
            for ([r, z], mean) in stations(spans).zip(&material.means) {
                let weight = (material.base[part] - mean[part])
                    * r.weight
                    * z.weight
                    * r.at.powi(power as i32 - 1);
                let values = Vec::from_iter(places.iter().map(|&[i, j]| r.values[i] * z.values[j]));
                for (row, own) in
                    entries.chunks_mut(values.len()).zip(values.iter().map(|own| own * weight))
                {
                    row.iter_mut().zip(&values).for_each(|(entry, other)| *entry += own * other);
                }
            }
            entries
        })
    }

    /// The matrix of an order, factorised.
    pub(super) fn factor(
        &self,
        masses: &[[Vec<Complex64>; 3]],
        order: usize,
        numbers: &[Option<u32>],
    ) -> Factor {
        let holders = Vec::from_iter(
            (0..self.sites())
                .filter(|&site| numbers[site].is_some())
                .map(|site| self.around(site).count() as u8),
        );
        let ([columns, rows], size) =
            (self.axes.each_ref().map(|axis| axis.spans.len()), self.axes[0].size());
        let patch = |[column, row]: [usize; 2]| {
            let cell = row * columns + column;
            let (Some(material), spans) = (&self.cells[cell], self.spans(cell)) else {
                return Patch::default();
            };
            let (mut unknowns, mut locals) = (Vec::new(), vec![None; size * size]);
            for (site, [i, j]) in EDGES.into_iter().flat_map(|parity| self.sites_of(cell, parity)) {
                locals[j * size + i] = numbers[site].map(|_| unknowns.len());
                unknowns.extend(numbers[site].map(|number| (number, holders[number as usize] - 1)));
            }
            let (count, mut entries) =
                (unknowns.len(), vec![Complex64::ZERO; unknowns.len().pow(2)]);
            for part in 0..3 {
                let own = Vec::from_iter(
                    self.sites_of(cell, EDGES[part]).map(|(_, [i, j])| locals[j * size + i]),
                );
                for (i, row) in own
                    .iter()
                    .zip(masses[cell][part].chunks(own.len()))
                    .filter_map(|(i, row)| Some(((*i)?, row)))
                {
                    own.iter().zip(row).for_each(|(j, mass)| {
                        j.iter().for_each(|j| entries[i * count + j] += mass)
                    });
                }
                let terms = |[i, j]: [usize; 2]| {
                    Vec::from_iter(
                        curl(j * size + i, size, order)
                            .into_iter()
                            .filter_map(|(site, factor)| Some((locals[site]?, factor))),
                    )
                };
                let faces = Vec::from_iter(
                    self.sites_of(cell, FACES[part])
                        .map(|(_, places)| (places, terms(places)))
                        .filter(|face| !face.1.is_empty()),
                );
                let (across, along) =
                    (&spans[0].products[if part == 1 { 2 } else { 0 }], &spans[1].products[1]);
                for ([i, j], own) in &faces {
                    for ([k, l], other) in
                        faces.iter().filter(|([_, l], _)| along[j * size + l] != Complex64::ZERO)
                    {
                        let weight =
                            across[i * size + k] * along[j * size + l] * material.reluctivity;
                        for (row, a) in own {
                            other.iter().for_each(|(column, b)| {
                                entries[row * count + column] += weight * (a * b)
                            });
                        }
                    }
                }
            }
            Patch { unknowns, entries }
        };
        Factor::new([0..columns, 0..rows], &patch, &holders)
    }
}

/// The same as [`Section::curl`] on a lattice whose rows have `up` sites.
fn curl(site: usize, up: usize, order: usize) -> Vec<(usize, f64)> {
    let m = order as f64;
    match [site % up % 2, site / up % 2] {
        [0, 1] => vec![(site, m), (site + up, -1.0), (site - up, 1.0)],
        [1, 0] => vec![(site, -m), (site + 1, 1.0), (site - 1, -1.0)],
        _ => vec![(site + up, 1.0), (site - up, -1.0), (site + 1, -1.0), (site - 1, 1.0)],
    }
}
