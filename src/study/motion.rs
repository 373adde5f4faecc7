//! Moves a mesh with its interfaces and free surfaces. The other vertices follow by a harmonic map of
//! the first mesh, in which small cells are stiffer. They slide along a wall whose normal is an axis.

use std::sync::Arc;

use nalgebra::Vector3;

use crate::discrete::{Fluid, Inertia, outward};
use crate::error::Result;
use crate::fem::{Grid, Space};
use crate::linalg::{Csr, Operator};
use crate::mesh::{Point, Simplex};
use crate::solver::MatrixSolver;

/// A cell that has shrunk to this share of its first size is about to fold.
const LEAST_SIZE: f64 = 1e-2;

/// One component of the vertices' displacement.
struct Extension {
    solver: MatrixSolver,
    is_held: Vec<bool>,
    values: Vec<f64>,
}

pub(super) struct Motion {
    first: Arc<Space>,
    laplacian: Csr<f64>,
    /// For each node, vertices first: whether it moves with the fluid, and how far it has.
    follows: Vec<bool>,
    shifts: Vec<Vector3<f64>>,
    /// The ends of the edge of each node that is no vertex.
    edges: Vec<[u32; 2]>,
    extensions: Vec<Extension>,
}

impl Motion {
    /// Nothing if there is only one fluid, and no free surface.
    pub(super) fn new(fluid: &Fluid, inertia: &Inertia, first: Arc<Space>) -> Result<Option<Self>> {
        let (mesh, dim, vertices) = (&*first.mesh, first.element.dim, first.mesh.points().len());
        let mut nodes = vec![0; first.dofs()];
        first
            .node_dofs()
            .iter()
            .enumerate()
            .for_each(|(place, &dof)| nodes[dof as usize] = place / dim);
        let count = nodes.len() / dim;
        let (mut phases, mut follows, mut edges) =
            (vec![None; count], vec![false; count], vec![[0; 2]; count - vertices]);
        let mut entries = Vec::new();
        for (cell, corners) in mesh.cells().enumerate() {
            let label = mesh.labels()[cell] as usize;
            let is_alike = |other: usize| {
                [&fluid.viscosity, &inertia.density]
                    .iter()
                    .all(|data| data[other].datum == data[label].datum)
            };
            for (&dof, ends) in first.cell_dofs(cell).iter().step_by(dim).zip(first.element.nodes())
            {
                let node = nodes[dof as usize];
                follows[node] |= !is_alike(*phases[node].get_or_insert(label));
                node.checked_sub(vertices)
                    .into_iter()
                    .for_each(|edge| edges[edge] = ends.map(|k| corners[k]));
            }
            let slopes = mesh.simplex(cell).gradients();
            for (k, &vertex) in corners.iter().enumerate() {
                entries.extend(corners.iter().zip(slopes).map(|(&other, slope)| {
                    (vertex as usize, other as usize, slope.dot(&slopes[k]))
                }));
            }
        }
        let tense =
            mesh.facets().iter().filter(|facet| fluid.tension[facet.label as usize].is_some());
        tense
            .flat_map(|facet| first.facet_dofs(facet))
            .for_each(|dof| follows[nodes[dof as usize]] = true);
        if !follows.contains(&true) {
            return Ok(None);
        }
        let (laplacian, constraints) =
            (Csr::from_triplets(vertices, vertices, entries)?, fluid.velocity.form.constraints());
        let extension = |axis: &Vector3<f64>| {
            let mut is_held = follows[..vertices].to_vec();
            for facet in mesh.facets() {
                let label = facet.label as usize;
                let is_wall = mesh.is_outer(facet)
                    || constraints.holds(label)
                    || constraints.supports.has(label);
                if is_wall
                    && (constraints.supports.is_periodic(label)
                        || outward(mesh, facet).dot(axis).abs() > 1e-9)
                {
                    mesh.facet_vertices(facet).for_each(|vertex| is_held[vertex as usize] = true);
                }
            }
            mesh.ridges()
                .iter()
                .flat_map(|ridge| ridge.ends)
                .for_each(|vertex| is_held[vertex as usize] = true);
            let matrix = laplacian.with_values(&|i, row| {
                for (value, (j, a)) in row.iter_mut().zip(laplacian.row(i)) {
                    *value = if i == j || !(is_held[i] || is_held[j]) { a } else { 0.0 };
                }
            });
            Ok(Extension {
                solver: MatrixSolver::new(matrix)?,
                is_held,
                values: vec![0.0; vertices],
            })
        };
        let extensions = mesh.frame()[..dim].iter().map(extension).collect::<Result<_>>()?;
        Ok(Some(Self {
            shifts: vec![Vector3::zeros(); count],
            first,
            laplacian,
            follows,
            edges,
            extensions,
        }))
    }

    /// The space after a `step` at this `velocity`; or where it would tangle, which changes nothing.
    pub(super) fn advance(&mut self, velocity: &[f64], step: f64) -> Result<Result<Space, Point>> {
        let (first, dim, axes) = (&self.first, self.first.element.dim, self.first.mesh.frame());
        let (dofs, vertices, mut shifts) =
            (first.node_dofs(), self.laplacian.rows(), self.shifts.clone());
        for (node, shift) in shifts.iter_mut().enumerate() {
            let moved = (0..dim)
                .map(|a| axes[a] * (step * velocity[dofs[node * dim + a] as usize]))
                .sum::<Vector3<f64>>();
            *shift = if self.follows[node] { *shift + moved } else { Vector3::zeros() };
        }
        for (Extension { solver, is_held, values }, axis) in self.extensions.iter_mut().zip(axes) {
            let given = Vec::from_iter(shifts[..vertices].iter().map(|shift| -shift.dot(&axis)));
            let mut load = self.laplacian.times(&given);
            load.iter_mut()
                .zip(&*is_held)
                .for_each(|(load, &is_held)| *load *= f64::from(!is_held));
            solver.solve_into(&load, values)?;
            shifts.iter_mut().zip(&*values).for_each(|(shift, value)| *shift += axis * *value);
        }
        for (node, ends) in (vertices..).zip(&self.edges).filter(|(node, _)| !self.follows[*node]) {
            shifts[node] = (shifts[ends[0] as usize] + shifts[ends[1] as usize]) / 2.0;
        }
        let place =
            |node: usize| Vector3::from(first.points[dofs[node * dim] as usize]) + shifts[node];
        let corners: Vec<Point> = (0..vertices).map(|vertex| place(vertex).into()).collect();
        let bend = |(node, &ends): (usize, &[u32; 2])| {
            let chord = Simplex::among(&corners, ends);
            Some((ends, place(node) - Vector3::from(chord.centre())))
                .filter(|bend| !chord.is_rounding(&bend.1))
        };
        let (bends, mut points) =
            ((vertices..).zip(&self.edges).filter_map(bend).collect(), first.points.clone());
        dofs.iter().enumerate().for_each(|(k, &dof)| points[dof as usize] = place(k / dim).into());
        Ok(first.mesh.moved(corners, bends, LEAST_SIZE).map(|mesh| {
            self.shifts = shifts;
            first.moved(mesh.into(), points)
        }))
    }
}
