//! The mud and the layers at one position of the tool, as coefficients on the chart.

use nalgebra::{Matrix3, Vector3, Vector4};
use num_complex::Complex64;

use super::chart::{Chart, level};
use super::mesher::Surface;
use crate::element::quadrature;
use crate::error::Result;
use crate::fem::curl::Sampler;
use crate::fem::{Material, Medium, Place, Term};
use crate::lwd::strata::Strata;
use crate::mesh::{Point, Simplex, clip};

#[derive(Clone)]
pub(super) struct Earth {
    pub(super) chart: Chart,
    pub(super) surfaces: Vec<Surface>,
    /// The borehole's level on the chart, and the mud's k².
    pub(super) mud: Option<(f64, Complex64)>,
    /// The vertical, in the frame of the tool.
    pub(super) down: Vector3<f64>,
    pub(super) strata: Strata,
}

impl Earth {
    fn depth(&self, point: Point) -> f64 {
        self.down.dot(&self.chart.map(point).0)
    }

    fn squares(&self, level: f64, depth: f64) -> [Complex64; 2] {
        self.mud
            .filter(|mud| level < mud.0)
            .map_or_else(|| self.strata.rock(depth), |mud| [mud.1; 2])
    }

    fn pulled_back(&self, point: Point, [along, across]: [Complex64; 2]) -> Material {
        let jacobian = self.chart.map(point).1;
        let (volume, inverse) =
            (jacobian.determinant(), jacobian.try_inverse().unwrap_or_default());
        let down = inverse * self.down;
        let (whole, vertical) = (inverse * inverse.transpose(), down * down.transpose());
        Material {
            reluctivity: jacobian.tr_mul(&jacobian).map(|a| (a / volume).into()),
            reaction: whole.zip_map(&vertical, |a, v| -(along * (a - v) + across * v) * volume),
        }
    }
}

impl Medium for Earth {
    fn material_term(&self, place: Place) -> Term {
        match place.boundary.map(|label| self.surfaces[label]) {
            Some(Surface::Mandrel) => Term::Absent,
            _ => Term::Varying,
        }
    }

    fn material(&self, place: Place, point: Point) -> Result<Material> {
        let squares = self.squares(level(point), self.depth(point));
        let normal = match place.boundary.map(|label| self.surfaces[label]) {
            None => return Ok(self.pulled_back(point, squares)),
            Some(Surface::End) => Vector3::z(),
            Some(_) if point[0].abs() >= point[1].abs() => Vector3::x(),
            Some(_) => Vector3::y(),
        };
        let jacobian = self.chart.map(point).1;
        let inverse = jacobian.try_inverse().unwrap_or_default();
        let normal = inverse.tr_mul(&normal);
        let tangential = Matrix3::identity() - normal * normal.transpose() / normal.norm_squared();
        let factor = -Complex64::I * squares[0].sqrt() * (jacobian.determinant() * normal.norm());
        let reaction = (inverse * tangential * inverse.transpose()).map(|a| factor * a);
        Ok(Material { reaction, ..Material::default() })
    }

    /// Cuts a cell at the borehole and at the interfaces, whose depth is taken as linear in it.
    fn integrate(&self, place: Place, simplex: &Simplex, add: &mut Sampler) -> Result<()> {
        let rule = quadrature::rule(simplex.dim(), 1);
        if place.boundary.is_some() {
            for (at, weight) in rule {
                add(Some(at), *weight, &self.material(place, simplex.at(at))?);
            }
            return Ok(());
        }
        let at_corners =
            |of: &dyn Fn(Point) -> f64| Vector4::from_fn(|k, _| of(simplex.corners()[k].into()));
        let (levels, depths) = (at_corners(&level), at_corners(&|corner| self.depth(corner)));
        let hole = self.mud.map_or(0.0, |mud| mud.0);
        let sides = clip::cut(vec![clip::Part::identity()], levels.add_scalar(-hole));
        let above = |depth: f64| self.strata.above(depth);
        let crossing = if levels.max() > hole {
            &self.strata.interfaces[above(depths.min())..above(depths.max())]
        } else {
            &[]
        };
        // Each layer is cut from the whole cell: cutting the parts again would multiply them.
        let layer = |k: usize| {
            let mut parts = sides.clone();
            for interface in &crossing[k.saturating_sub(1)..crossing.len().min(k + 1)] {
                parts = clip::cut(parts, depths.add_scalar(-interface));
            }
            parts.retain(|part| {
                let depth = depths.dot(&part.column_mean());
                crossing.partition_point(|&interface| interface < depth) == k
            });
            parts
        };
        for part in (0..=crossing.len()).flat_map(layer) {
            let (centre, share) = (part.column_mean(), part.determinant().abs());
            let squares = self.squares(levels.dot(&centre), depths.dot(&centre));
            for (at, weight) in rule {
                let at: [f64; 4] = (part * Vector4::from(*at)).into();
                add(Some(&at), share * weight, &self.pulled_back(simplex.at(&at), squares));
            }
        }
        Ok(())
    }
}
