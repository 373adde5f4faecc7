//! The residual estimator of the second-order form.
//!
//! η_T² sums the squared residuals of the equation on the cell, on its facets, and on the ridges
//! between facets that carry surface diffusion. Each is divided by the stiffness of what resists an
//! error there, with the stiffer side counting on a facet (Bernardi and Verfürth), so that jumps,
//! reactions and surface terms do not spoil the estimate.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::{linear_fit, listed_sides, mean_square, ratio, size};
use crate::element::{Basis, quadrature};
use crate::error::Result;
use crate::fem::{Dofs, Estimate, Form, Given, SecondOrder, Space, Terms};
use crate::mesh::{Facet, Neighbours, Point, Simplex};
use crate::scalar::Scalar;

type Vector<S> = [S; 3];

fn along<S: Scalar>(q: &Vector<S>, direction: &Vector3<f64>) -> S {
    q[0].scaled(direction.x) + q[1].scaled(direction.y) + q[2].scaled(direction.z)
}

/// The flux a∇u on a simplex, as a field that is linear in λ.
#[derive(Clone, Copy)]
struct Flux<S> {
    at_corners: [Vector<S>; 4],
    /// The size of a.
    scale: f64,
}

/// The gradients ∇λₖ at a point of a simplex, given those of the `straight` one.
#[inline]
fn gradients_at(
    simplex: &Simplex,
    straight: &[Vector3<f64>; 4],
    at: &[f64; 4],
) -> [Vector3<f64>; 4] {
    simplex.sags().map_or(*straight, |_| simplex.tangent_at(at).gradients())
}

/// The outward normal of a side, at each corner of the simplex.
#[inline]
fn normals(simplex: &Simplex, straight: &[Vector3<f64>; 4], side: usize) -> [Vector3<f64>; 4] {
    let flat = straight[side] / -straight[side].norm();
    if simplex.sags().is_none() {
        return [flat; 4];
    }
    std::array::from_fn(|corner| {
        let at = std::array::from_fn(|k| f64::from(k == corner));
        let normal = -gradients_at(simplex, straight, &at)[side].normalize();
        // The map is singular at the tip of a quarter-point element.
        if normal.dot(&flat) > 0.0 { normal } else { flat }
    })
}

impl<S: Scalar> Flux<S> {
    fn divergence(&self, gradients: &[Vector3<f64>; 4]) -> S {
        self.at_corners
            .iter()
            .zip(gradients)
            .fold(S::zero(), |sum, (q, gradient)| sum + along(q, gradient))
    }
}

/// The cells' fluxes, stored once for each cell where they are constant.
struct Fluxes<S> {
    vectors: Vec<Vector<S>>,
    per_cell: usize,
    scales: Vec<f64>,
}

struct Estimator<'a, S> {
    space: &'a Space,
    form: &'a SecondOrder<S>,
    values: &'a [S],
}

impl<S: Scalar> Estimate<S> for SecondOrder<S> {
    fn estimate(&self, space: &Space, values: &[S]) -> Result<Vec<f64>> {
        estimate(space, self, values)
    }
}

fn estimate<S: Scalar>(space: &Space, form: &SecondOrder<S>, values: &[S]) -> Result<Vec<f64>> {
    let (constraints, fixed) = (&form.constraints, &form.values);
    let (estimator, mesh) = (Estimator { space, form, values }, &*space.mesh);
    let (corners, neighbours) = (mesh.dim() + 1, Neighbours::of(mesh));
    let (fluxes, mut squares) = estimator.cell_residuals()?;

    // Facets in a group are left to the pass below; each other one gives half to each of its cells.
    let is_listed = listed_sides(mesh, &neighbours);
    squares.par_iter_mut().enumerate().with_min_len(1024).for_each(|(cell, square)| {
        let simplex = space.simplex(cell);
        let (gradients, measure, size) = (simplex.gradients(), simplex.measure(), size(&simplex));
        for side in (0..corners).filter(|side| !is_listed[cell * corners + side]) {
            let other = neighbours.across(cell * corners + side).map(|other| other / corners);
            let steepness = gradients[side].norm();
            let (outflow, scale) = estimator.outflow(
                &fluxes,
                (cell, side),
                other,
                &normals(&simplex, &gradients, side),
            );
            let area = mesh.dim() as f64 * measure * steepness;
            *square += ratio(0.5 * area * mean_square(&outflow[..mesh.dim()]), scale / size);
        }
    });

    let mut ridges = BTreeMap::new();
    for facet in mesh.facets() {
        let other = neighbours.across(facet.cell as usize * corners + usize::from(facet.side));
        let other = other.map(|other| other / corners);
        let square = match constraints.fixed_by(facet.label as usize, 0) {
            None => estimator.facet_residual(&fluxes, (facet, other), &mut ridges)?,
            Some(condition) => estimator.misfit(
                &fixed[condition.index()],
                facet,
                fluxes.scales[facet.cell as usize],
            )?,
        };
        let cells = [facet.cell as usize, other.unwrap_or(facet.cell as usize)];
        cells.into_iter().for_each(|cell| squares[cell] += square / 2.0);
    }
    for facet in mesh.facets().iter().filter(|facet| constraints.holds(facet.label as usize)) {
        let vertices: Dofs = mesh.facet_vertices(facet).collect();
        (0..mesh.dim())
            .for_each(|off| _ = ridges.remove(&ridge(&vertices, off).map(|k| vertices[k])));
    }
    for Ridge { outflow, length, stiffness, cell } in ridges.into_values() {
        squares[cell] += ratio(length * mean_square(&outflow), stiffness);
    }
    Ok(squares)
}

/// Where facets with surface diffusion meet: an edge, or in 2D a vertex, whose two ends are then one.
struct Ridge<S> {
    outflow: [S; 2],
    length: f64,
    stiffness: f64,
    cell: usize,
}

/// The corners of a facet's ridge opposite the corner `off`, by rising vertex.
fn ridge(vertices: &[u32], off: usize) -> [usize; 2] {
    let [a, b] = [1, vertices.len() - 1].map(|step| (off + step) % vertices.len());
    if vertices[a] < vertices[b] { [a, b] } else { [b, a] }
}

impl<S: Scalar> Estimator<'_, S> {
    fn element(&self, simplex: &Simplex) -> Basis {
        Basis { dim: simplex.dim(), ..self.space.element }
    }

    /// The linear field through the flux's values at the inner points of the lowest rule.
    fn flux(
        &self,
        terms: &Terms<S>,
        (simplex, gradients): (&Simplex, &[Vector3<f64>; 4]),
        dofs: &[u32],
    ) -> Result<Flux<S>> {
        let mut flux = Flux { at_corners: [[S::zero(); 3]; 4], scale: 0.0 };
        let Some(given) = &terms.diffusion else { return Ok(flux) };
        let element = self.element(simplex);
        let mut sample = |at: &[f64; 4]| -> Result<Vector<S>> {
            let a = self.form.tensor(given, given.at(simplex.curved_at(at))?)?;
            flux.scale = flux.scale.max(a.diagonal().max());
            let mut q = [S::zero(); 3];
            for (&dof, gradient) in
                dofs.iter().zip(element.gradients(at, &gradients_at(simplex, gradients, at)))
            {
                let (value, part) =
                    (self.values[dof as usize] - self.values[dofs[0] as usize], a * gradient);
                (0..3).for_each(|i| q[i] += value.scaled(part[i]));
            }
            Ok(q)
        };
        let rule = quadrature::rule(simplex.dim(), 1);
        if element.order == 1 && !given.varies() {
            let q = sample(&rule[0].0)?;
            return Ok(Flux { at_corners: [q; 4], ..flux });
        }
        let at_corners = linear_fit(simplex.dim(), sample)?;
        Ok(Flux { at_corners, ..flux })
    }

    /// The mean of |f − c u + rest|² over a simplex, and the largest |c|.
    fn residual(
        &self,
        terms: &Terms<S>,
        simplex: &Simplex,
        dofs: &[u32],
        rest: impl Fn(&[f64; 4]) -> S,
    ) -> Result<[f64; 2]> {
        let datum = |given: &Option<Given<S>>, point: Point| {
            given.as_ref().map_or(Ok(S::zero()), |given| given.at(point))
        };
        let (element, mut mean, mut reaction) = (self.element(simplex), 0.0, 0f64);
        for (at, weight) in quadrature::rule(simplex.dim(), element.order) {
            let (point, mut residual) = (simplex.curved_at(at), rest(at));
            let c = datum(&terms.reaction, point)?;
            if !c.is_zero() {
                dofs.iter()
                    .zip(element.values(at))
                    .for_each(|(&dof, phi)| residual -= c * self.values[dof as usize].scaled(phi));
            }
            mean += weight * mean_square(&[residual + datum(&terms.source, point)?]);
            reaction = reaction.max(c.modulus());
        }
        Ok([mean, reaction])
    }

    fn cell_residuals(&self) -> Result<(Fluxes<S>, Vec<f64>)> {
        let (mesh, count) = (&self.space.mesh, self.space.mesh.cell_count());
        let per_cell =
            if self.space.element.order == 1 && !self.form.varies() { 1 } else { mesh.dim() + 1 };
        let (mut vectors, mut scales, mut squares) =
            (vec![[S::zero(); 3]; per_cell * count], vec![0.0; count], vec![0.0; count]);
        let cells = vectors.par_chunks_mut(per_cell).zip(&mut scales).zip(&mut squares).enumerate();
        cells.with_min_len(1024).try_for_each(
            |(cell, ((vectors, scale), square))| -> Result<()> {
                let (terms, dofs) =
                    (&self.form.cells[mesh.labels()[cell] as usize], self.space.cell_dofs(cell));
                let simplex = self.space.simplex(cell);
                let gradients = simplex.gradients();
                let flux = self.flux(terms, (&simplex, &gradients), dofs)?;
                let divergence =
                    if per_cell == 1 { S::zero() } else { flux.divergence(&gradients) };
                let rest = |at: &[f64; 4]| {
                    simplex.sags().map_or(divergence, |_| {
                        flux.divergence(&simplex.tangent_at(at).gradients())
                    })
                };
                let [mean, reaction] = self.residual(terms, &simplex, dofs, rest)?;
                let area = size(&simplex).powi(2);
                vectors.copy_from_slice(&flux.at_corners[..per_cell]);
                *scale = flux.scale + reaction * area;
                *square = ratio(mean * simplex.measure(), *scale / area);
                Ok(())
            },
        )?;
        Ok((Fluxes { vectors, per_cell, scales }, squares))
    }

    /// The net flux out of a cell and its neighbour at each corner of their facet, and the larger scale.
    fn outflow(
        &self,
        fluxes: &Fluxes<S>,
        (cell, side): (usize, usize),
        other: Option<usize>,
        normals: &[Vector3<f64>; 4],
    ) -> ([S; 3], f64) {
        let mesh = &self.space.mesh;
        let at = |cell: usize, vertex: u32, normal| {
            let corner = if fluxes.per_cell == 1 {
                0
            } else {
                mesh.cell(cell).iter().take_while(|&&v| v != vertex).count()
            };
            along(&fluxes.vectors[cell * fluxes.per_cell + corner], normal)
        };
        let mut outflow = [S::zero(); 3];
        for (net, corner) in outflow.iter_mut().zip((0..=mesh.dim()).filter(|&k| k != side)) {
            let (vertex, normal) = (mesh.cell(cell)[corner], &normals[corner]);
            *net = at(cell, vertex, normal)
                - other.map_or(S::zero(), |other| at(other, vertex, normal));
        }
        (outflow, fluxes.scales[cell].max(fluxes.scales[other.unwrap_or(cell)]))
    }

    /// The energy of what the nodes of a fixed facet miss of its value, on a cell of this scale.
    fn misfit(&self, value: &Given<S>, facet: &Facet, scale: f64) -> Result<f64> {
        if !value.varies() {
            return Ok(0.0);
        }
        let (mesh, mut mean) = (&self.space.mesh, 0.0);
        let simplex = mesh.element_facet(facet, self.space.element.order);
        for (at, weight) in quadrature::rule(simplex.dim(), 2) {
            let terms = self.space.facet_dofs(facet).zip(self.element(&simplex).values(at));
            let u = terms
                .fold(S::zero(), |sum, (dof, phi)| sum + self.values[dof as usize].scaled(phi));
            mean += weight * mean_square(&[value.at(simplex.curved_at(at))? - u]);
        }
        Ok(scale * mean * simplex.measure() / size(&mesh.simplex(facet.cell as usize)))
    }

    /// The residual of a natural condition. Adds the facet's surface flux to its ridges.
    fn facet_residual(
        &self,
        fluxes: &Fluxes<S>,
        (facet, other): (&Facet, Option<usize>),
        ridges: &mut BTreeMap<[u32; 2], Ridge<S>>,
    ) -> Result<f64> {
        let (mesh, terms) = (&self.space.mesh, &self.form.facets[facet.label as usize]);
        let (cell, side) = (facet.cell as usize, usize::from(facet.side));
        let (whole, simplex) =
            (self.space.simplex(cell), mesh.element_facet(facet, self.space.element.order));
        let (outflow, scale) =
            self.outflow(fluxes, (cell, side), other, &normals(&whole, &whole.gradients(), side));
        let (dofs, gradients): (Dofs, _) =
            (self.space.facet_dofs(facet).collect(), simplex.gradients());
        let flux = self.flux(terms, (&simplex, &gradients), &dofs)?;
        let rest = |at: &[f64; 4]| {
            (0..mesh.dim())
                .fold(flux.divergence(&gradients_at(&simplex, &gradients, at)), |sum, k| {
                    sum - outflow[k].scaled(at[k])
                })
        };
        let ([mean, robin], h) = (self.residual(terms, &simplex, &dofs, rest)?, size(&whole));

        let vertices: Dofs = mesh.facet_vertices(facet).collect();
        for off in (0..mesh.dim()).filter(|_| terms.diffusion.is_some()) {
            let (corners, steepness) = (ridge(&vertices, off), gradients[off].norm());
            let length = simplex.dim() as f64 * simplex.measure() * steepness;
            let empty = Ridge { outflow: [S::zero(); 2], length, stiffness: 0.0, cell };
            let ridge = ridges.entry(corners.map(|k| vertices[k])).or_insert(empty);
            let conormals = normals(&simplex, &gradients, off);
            for (outflow, corner) in ridge.outflow.iter_mut().zip(corners) {
                *outflow += along(&flux.at_corners[corner], &conormals[corner]);
            }
            ridge.stiffness = ridge.stiffness.max(scale + flux.scale / h);
        }
        Ok(ratio(mean * simplex.measure(), scale / h + flux.scale / (h * h) + robin))
    }
}
