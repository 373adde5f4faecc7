//! The weighted residual estimator for edge elements, after Section 4 of Hoppe, Xu and Chen.
//!
//! With H = ν curl E and D = f − cE, the residuals are D − curl H and div D on a cell; the jumps of
//! n×H and of n·D on a facet; the miss of a fixed value; and the defect of a natural condition.
//! The weights are 1/(|ν| + |c|h²) for what curls resist, and 1/|c| for what only the mass does.

use nalgebra::Vector3;
use num_complex::Complex64;
use rayon::prelude::*;

use super::{linear_fit, listed_sides, mean_square, ratio, size};
use crate::element::quadrature;
use crate::error::Result;
use crate::fem::curl::{Field, along, edge_field};
use crate::fem::{ConditionId, Curl, Estimate, Material, Place, Space, Term};
use crate::mesh::{Facet, Neighbours, Simplex, bounds};
use crate::scalar::Scalar;

/// A linear field, by its values at the corners.
type Linear = [Field; 4];

/// What a cell shows its facets.
#[derive(Clone, Copy, Default)]
struct Fields {
    h: Linear,
    d: Linear,
    /// |ν| + |c|h², and |c|.
    scales: [f64; 2],
    /// The cell's own residuals.
    square: f64,
}

/// A cell's data at the points of the lowest rule.
type Samples = [(Material, Field); 4];

struct Estimator<'a> {
    space: &'a Space,
    form: &'a Curl,
    /// The square of the mesh's diameter.
    extent: f64,
}

impl<S: Scalar> Estimate<S> for Curl {
    fn estimate(&self, space: &Space, values: &[S]) -> Result<Vec<f64>> {
        let values: Vec<_> = values.iter().map(|value| value.cast()).collect();
        Ok(estimate(space, self, &[&values])?.remove(0))
    }
}

/// η_T² for each cell, for each of several solutions.
pub(crate) fn estimate(
    space: &Space,
    form: &Curl,
    solutions: &[&[Complex64]],
) -> Result<Vec<Vec<f64>>> {
    let mesh = &*space.mesh;
    let [low, high] = bounds(mesh.points().iter().copied());
    let estimator = Estimator { space, form, extent: (high - low).norm_squared() };
    let neighbours = Neighbours::of(mesh);
    let is_listed = listed_sides(mesh, &neighbours);
    let cells = || (0..mesh.cell_count()).into_par_iter().with_min_len(512);
    let of_solution = |values: &&[Complex64]| {
        let fields: Vec<_> =
            cells().map(|cell| estimator.fields(cell, values)).collect::<Result<_>>()?;
        let of_cell = |cell: usize| {
            let sides = (4 * cell..4 * cell + 4).filter(|&side| !is_listed[side]);
            let jumps =
                sides.map(|side| estimator.jumps(&fields, side, neighbours.across(side), None));
            fields[cell].square + jumps.sum::<f64>() / 2.0
        };
        let mut squares: Vec<_> = cells().map(of_cell).collect();
        for facet in mesh.facets() {
            let (cell, side) =
                (facet.cell as usize, 4 * facet.cell as usize + usize::from(facet.side));
            let other = neighbours.across(side);
            let square = match form.constraints.fixed_by(facet.label as usize, 0) {
                None => {
                    estimator.jumps(&fields, side, other, Some(estimator.surface(facet, values)?))
                }
                Some(condition) => {
                    estimator.misfit(condition, facet, values)? * fields[cell].scales[0]
                }
            };
            squares[cell] += square / 2.0;
            squares[other.map_or(cell, |other| other / 4)] += square / 2.0;
        }
        Ok(squares)
    };
    solutions.iter().map(of_solution).collect()
}

fn magnitude(tensor: &nalgebra::Matrix3<Complex64>) -> f64 {
    tensor.diagonal().iter().map(Complex64::norm_sqr).fold(0.0, f64::max).sqrt()
}

fn cross(v: &Vector3<f64>, f: &Field) -> Field {
    Field::new(f.z * v.y - f.y * v.z, f.x * v.z - f.z * v.x, f.y * v.x - f.x * v.y)
}

fn divergence(field: &Linear, gradients: &[Vector3<f64>; 4]) -> Complex64 {
    field.iter().zip(gradients).map(|(f, g)| along(f, g)).sum()
}

fn mean_square_of<const N: usize>(field: [Field; N]) -> f64 {
    (0..3).map(|i| mean_square(&field.map(|f| f[i]))).sum()
}

/// The barycentric point of a facet, as one of its cell.
fn in_cell(facet: &Facet, mut at: [f64; 4]) -> [f64; 4] {
    at[usize::from(facet.side)..].rotate_right(1);
    at
}

impl Estimator<'_> {
    fn samples(&self, place: Place, simplex: &Simplex) -> Result<Samples> {
        let (medium, mut samples) = (&self.form.medium, Samples::default());
        for (k, (at, _)) in quadrature::rule(simplex.dim(), 1).iter().enumerate() {
            samples[k].0 = match medium.material_term(place) {
                Term::Absent => Material::default(),
                Term::Constant if k > 0 => samples[0].0,
                _ => medium.material(place, simplex.at(at))?,
            };
            samples[k].1 = medium.source(place, simplex.at(at))?;
        }
        Ok(samples)
    }

    fn fields(&self, cell: usize, values: &[Complex64]) -> Result<Fields> {
        let (simplex, integrals) =
            (self.space.mesh.simplex(cell), self.space.edge_integrals(cell, values));
        let (gradients, area) = (simplex.gradients(), size(&simplex).powi(2));
        let samples = self.samples(self.space.place(cell), &simplex)?;
        let mut next = 0;
        let both: [[Complex64; 6]; 4] = linear_fit(3, |at| {
            let ((material, f), [e, curl]) =
                (&samples[next], edge_field(&integrals, at, &gradients));
            let (h, d) = (material.reluctivity * curl, f - material.reaction * e);
            next += 1;
            Ok([h.x, h.y, h.z, d.x, d.y, d.z])
        })?;
        let [h, d] = [0, 3]
            .map(|first: usize| both.map(|all| Field::from_row_slice(&all[first..first + 3])));
        let largest =
            |size: fn(&Material) -> f64| samples.iter().map(|s| size(&s.0)).fold(0.0, f64::max);
        let (nu, c) = (largest(|m| magnitude(&m.reluctivity)), largest(|m| magnitude(&m.reaction)));
        let curl: Field = gradients.iter().zip(&h).map(|(g, h)| cross(g, h)).sum();
        let mut mean = ratio(mean_square_of(d.map(|d| d - curl)), nu + c * area);
        if c > 0.0 {
            mean += divergence(&d, &gradients).norm_sqr() / c;
        }
        Ok(Fields { h, d, scales: [nu + c * area, c], square: mean * area * simplex.measure() })
    }

    /// On a facet with a natural condition: g − rE at its corners, the surface divergence of that, and |r|.
    fn surface(&self, facet: &Facet, values: &[Complex64]) -> Result<(Linear, Complex64, f64)> {
        let (mesh, cell) = (&self.space.mesh, facet.cell as usize);
        let (simplex, gradients) = (mesh.facet_simplex(facet), mesh.simplex(cell).gradients());
        let (samples, integrals) = (
            self.samples(self.space.facet_place(facet), &simplex)?,
            self.space.edge_integrals(cell, values),
        );
        let (normal, mut next) = (gradients[usize::from(facet.side)].normalize(), 0);
        let tangential = |f: Field| -cross(&normal, &cross(&normal, &f));
        let current: [[Complex64; 3]; 4] = linear_fit(2, |at| {
            let [e, _] = edge_field(&integrals, &in_cell(facet, *at), &gradients);
            let (material, g) = &samples[next];
            next += 1;
            Ok(tangential(g - material.reaction * tangential(e)).into())
        })?;
        let current = current.map(Field::from);
        Ok((current, divergence(&current, &simplex.gradients()), magnitude(&samples[0].0.reaction)))
    }

    /// Both residuals on the side of a cell, whose index is 4·cell + corner.
    fn jumps(
        &self,
        fields: &[Fields],
        side: usize,
        other: Option<usize>,
        surface: Option<(Linear, Complex64, f64)>,
    ) -> f64 {
        let (mesh, cell) = (&self.space.mesh, side / 4);
        let (simplex, own) = (mesh.simplex(cell), &fields[cell]);
        let (slope, h) = (simplex.gradients()[side % 4], size(&simplex));
        let (outward, area) = (-slope.normalize(), 3.0 * simplex.measure() * slope.norm());
        let (current, spread, robin) = surface.unwrap_or_default();
        let (mut tangential, mut normal) = ([Field::zeros(); 3], [Complex64::ZERO; 3]);
        for (k, corner) in (0..4).filter(|&corner| corner != side % 4).enumerate() {
            let (mut flux, mut flow) = (own.h[corner], own.d[corner]);
            if let Some(other) = other.map(|other| other / 4) {
                let vertex = mesh.cell(cell)[corner];
                let same = mesh.cell(other).iter().take_while(|&&v| v != vertex).count();
                (flux, flow) = (flux - fields[other].h[same], flow - fields[other].d[same]);
            }
            tangential[k] = cross(&outward, &flux) + current[k];
            normal[k] = along(&flow, &outward) - spread;
        }
        let beside = fields[other.map_or(cell, |other| other / 4)].scales;
        let [stiffness, mass] = [0, 1].map(|k| own.scales[k].max(beside[k]));
        let (stiffness, mass) = (stiffness + robin * h, mass + robin / h);
        let charges = if mass > 0.0 { mean_square(&normal) / mass } else { 0.0 };
        area * h * (ratio(mean_square_of(tangential), stiffness) + charges)
    }

    /// What the edges of a fixed facet miss of its value, in the paper's measure h‖·‖². The miss
    /// lies mostly along gradients, so it is not charged the curl of a field that varies within a cell.
    fn misfit(&self, condition: ConditionId, facet: &Facet, values: &[Complex64]) -> Result<f64> {
        if self.form.medium.is_homogeneous() {
            return Ok(0.0);
        }
        let (mesh, cell) = (&self.space.mesh, facet.cell as usize);
        let (whole, simplex) = (mesh.simplex(cell), mesh.facet_simplex(facet));
        let (gradients, integrals, mut mean) =
            (whole.gradients(), self.space.edge_integrals(cell, values), 0.0);
        let normal = gradients[usize::from(facet.side)].normalize();
        for (at, weight) in quadrature::rule(2, 2) {
            let [e, _] = edge_field(&integrals, &in_cell(facet, *at), &gradients);
            let miss = self.form.medium.value(condition, simplex.at(at))? - e;
            mean += weight * mean_square_of([cross(&normal, &miss)]);
        }
        Ok(mean * simplex.measure() * size(&whole) / self.extent)
    }
}
