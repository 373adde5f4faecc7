//! The pressure φ that answers a conservative force f = ∇φ with no flow.
//!
//! A linear pressure holds φ only where f is constant and the cells are straight. What it misses drives
//! a current of the order h³ |∇²φ| / μ, which in water can exceed the flow. So the pressure is enriched by
//! the known edge terms e of φ's quadratic interpolant, and the load gains ∫ e div v.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::pressure::PressureSpace;
use super::{Given, Grid, Vector};
use crate::element::{Basis, MOST_NODES, quadrature};
use crate::linalg::zeros;
use crate::mesh::{Mesh, Point, Simplex};

/// The step of the differences that find a force's curl, beside a cell's size.
const STEP: f64 = 1e-4;
/// A curl below this share of the force's gradient is the error of those differences.
const CURL_FREE: f64 = 1e-5;
/// The cells whose loads are kept at a time.
const CHUNK: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Constant,
    Conservative,
    /// It has a curl, or varies only by jumps. On each edge its value in the middle counts.
    General,
}

/// The body force of each region label.
pub(crate) struct Hydrostatic(Vec<Option<(Given<Vector>, Kind)>>);

/// Assembly reports a bad value. These points are not its own, and may meet a singularity that it avoids.
pub(crate) fn force_at(source: &Given<Vector>, point: Point) -> Vector3<f64> {
    source.get(point).map_or(Vector3::zeros(), |force| force.0.map(|part| part.re))
}

fn kind_of(source: &Given<Vector>, label: usize, mesh: &Mesh) -> Kind {
    if !source.varies() {
        return Kind::Constant;
    }
    let mut kind = Kind::General;
    for cell in (0..mesh.cell_count()).filter(|&cell| mesh.labels()[cell] as usize == label) {
        let simplex = mesh.simplex(cell);
        let step = STEP * simplex.longest_edge();
        for (at, _) in quadrature::rule(mesh.dim(), 1) {
            let point = Vector3::from(simplex.at(at));
            let mut changes = Matrix3::zeros();
            for axis in &mesh.frame()[..mesh.dim()] {
                let [ahead, behind] =
                    [step, -step].map(|by| force_at(source, (point + axis * by).into()));
                changes += (ahead - behind) * axis.transpose();
            }
            let rounding = 16.0 * f64::EPSILON * force_at(source, point.into()).norm();
            let share = CURL_FREE + simplex.resolution() / step;
            if (changes - changes.transpose()).norm() > share * changes.norm() + rounding {
                return Kind::General;
            } else if changes.norm() > rounding {
                kind = Kind::Conservative;
            }
        }
    }
    kind
}

/// The mean of a force over the cells of a region, if it strays from that by less than half its size.
fn dominant_mean(source: &Given<Vector>, label: usize, mesh: &Mesh) -> Option<Given<Vector>> {
    let cells = (0..mesh.cell_count()).filter(|&cell| mesh.labels()[cell] as usize == label);
    let forces = Vec::from_iter(cells.map(|cell| force_at(source, mesh.simplex(cell).centre())));
    let mean = forces.iter().sum::<Vector3<f64>>() / forces.len() as f64;
    let dominates = forces.iter().all(|force| (force - mean).norm() < mean.norm() / 2.0);
    dominates.then(|| Given::everywhere(source.key, Vector(mean.map(Into::into))))
}

/// ∫ f·dx along x(s) = `start` + s `chord` + 4 s (1 − s) `sag`, over a `range` of s.
fn work(
    source: &Given<Vector>,
    start: Vector3<f64>,
    chord: Vector3<f64>,
    sag: Vector3<f64>,
    range: std::ops::Range<f64>,
) -> f64 {
    let length = range.end - range.start;
    let term = |(at, weight): &([f64; 4], f64)| {
        let s = range.start + length * at[0];
        let point = start + chord * s + sag * (4.0 * s * (1.0 - s));
        weight * length * force_at(source, point.into()).dot(&(chord + sag * (4.0 - 8.0 * s)))
    };
    quadrature::rule(1, 2).iter().map(term).sum()
}

impl Hydrostatic {
    pub(crate) fn new(sources: &[Option<Given<Vector>>], mesh: &Mesh) -> Self {
        let of_label = |(label, source): (usize, &Option<Given<Vector>>)| {
            source.as_ref().map(|source| (source.clone(), kind_of(source, label, mesh)))
        };
        Self(sources.iter().enumerate().map(of_label).collect())
    }

    /// The coefficient of e at each node of a cell or a facet of a region, unless all vanish.
    pub(crate) fn enrichment(&self, label: usize, simplex: &Simplex) -> Option<[f64; MOST_NODES]> {
        let (source, kind) = self.0[label].as_ref()?;
        if *kind != Kind::Conservative && simplex.sags().is_none() {
            return None;
        }
        let corners = simplex.corners();
        let edges = &Basis::lagrange(simplex.dim(), 2).nodes()[corners.len()..];
        let mut coefficients = [0.0; MOST_NODES];
        for (edge, &[k, l]) in edges.iter().enumerate() {
            let chord = corners[l] - corners[k];
            let sag = simplex.sags().map_or(Vector3::zeros(), |sags| sags[edge]);
            let half = |range| work(source, corners[k], chord, sag, range);
            coefficients[corners.len() + edge] = match kind {
                Kind::Conservative => (half(0.0..0.5) - half(0.5..1.0)) / 2.0,
                _ => force_at(source, (corners[k] + chord / 2.0 + sag).into()).dot(&sag),
            };
        }
        Some(coefficients)
    }

    /// ∫ e div v for each degree of freedom; empty if e vanishes.
    pub(crate) fn load(&self, grid: &dyn Grid, pressure: &PressureSpace) -> Vec<f64> {
        let mesh = grid.mesh();
        let is_enriched = |&cell: &usize| {
            let own = self.0[mesh.labels()[cell] as usize].as_ref();
            own.is_some_and(|own| own.1 == Kind::Conservative || grid.is_bent(cell))
        };
        let cells = Vec::from_iter((0..mesh.cell_count()).filter(is_enriched));
        let mut load = zeros(if cells.is_empty() { 0 } else { grid.dofs() });
        let mut dofs = Vec::new();
        for chunk in cells.chunks(CHUNK) {
            let parts: Vec<_> =
                chunk.par_iter().map(|&cell| self.load_of(grid, pressure, cell)).collect();
            for (&cell, part) in chunk.iter().zip(parts) {
                grid.lattice_dofs(cell, &mut dofs);
                dofs.iter().zip(part).for_each(|(&dof, own)| load[dof as usize] += own);
            }
        }
        load
    }

    /// The same at the sites of one stored cell.
    fn load_of(&self, grid: &dyn Grid, pressure: &PressureSpace, cell: usize) -> Vec<f64> {
        let (subdivision, dim) = (&pressure.subdivision, pressure.dim());
        let (element, axes) = (subdivision.element, grid.mesh().frame());
        let (points, is_bent) = (grid.lattice_points(cell), grid.is_bent(cell));
        let label = grid.mesh().labels()[cell] as usize;
        let mut load = vec![0.0; points.len() * dim];
        for small in &subdivision.cells {
            let simplex = subdivision.simplex(small, dim, &points, is_bent);
            let Some(coefficients) = self.enrichment(label, &simplex) else { continue };
            for (at, weight) in quadrature::rule(dim, 2) {
                let tangent = simplex.tangent_at(at);
                let value: f64 =
                    element.values(at).iter().zip(coefficients).map(|(a, b)| a * b).sum();
                let share = value * weight * tangent.measure();
                for (site, slope) in
                    small.nodes.iter().zip(element.gradients(at, &tangent.gradients()))
                {
                    (0..dim).for_each(|a| load[site * dim + a] += share * slope.dot(&axes[a]));
                }
            }
        }
        load
    }

    /// φ at the pressure's nodes, by integration along a spanning tree of each piece. Where a force has no
    /// potential, that of its mean serves if the mean dominates. Nothing if no region has either.
    pub(crate) fn potential(&self, grid: &dyn Grid, pressure: &PressureSpace) -> Option<Vec<f64>> {
        let of_label = |label: usize| match self.0[label].as_ref()? {
            (source, Kind::General) => dominant_mean(source, label, grid.mesh()),
            (source, _) => Some(source.clone()),
        };
        let sources = Vec::from_iter((0..self.0.len()).map(of_label));
        sources.iter().flatten().next()?;
        let points = grid.points();
        let place = |node: usize| Vector3::from(points[pressure.nodes[node].dof as usize]);
        let mut values = vec![0.0; pressure.len()];
        let mut is_reached = vec![false; pressure.len()];
        let mut queue = std::collections::VecDeque::new();
        for root in 0..pressure.len() {
            let Some(source) = &sources[pressure.nodes[root].label as usize] else { continue };
            queue.extend((!std::mem::replace(&mut is_reached[root], true)).then_some(root));
            while let Some(node) = queue.pop_front() {
                for next in pressure.neighbours(node) {
                    if !std::mem::replace(&mut is_reached[next], true) {
                        let chord = place(next) - place(node);
                        values[next] = values[node]
                            + work(source, place(node), chord, Vector3::zeros(), 0.0..1.0);
                        queue.push_back(next);
                    }
                }
            }
        }
        Some(values)
    }
}
