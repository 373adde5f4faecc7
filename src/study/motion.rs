//! Moves a mesh with its interfaces and free surfaces. The other vertices follow by a harmonic map of
//! the first mesh, in which small cells are stiffer. They slide along a wall whose normal is an axis,
//! and periodic partners move alike.

use std::sync::Arc;

use nalgebra::Vector3;

use super::surface_motion::SurfaceMotion;
use crate::discrete::{Fluid, Surface, outward};
use crate::error::Result;
use crate::fem::{Grid, Space};
use crate::linalg::{self, Csr};
use crate::mesh::{Point, Simplex};
use crate::solver::MatrixSolver;

/// A cell that has shrunk to this share of its first size is about to fold.
const LEAST_SIZE: f64 = 1e-2;
/// A wall whose normal has less than this along an axis is parallel to it, but for rounding.
const ALONG: f64 = 1e-9;

/// One component of the vertices' displacement.
struct Extension {
    solver: MatrixSolver,
    is_held: Vec<bool>,
    values: Vec<f64>,
}

pub(super) struct Motion {
    first: Arc<Space>,
    surfaces: SurfaceMotion,
    /// On the classes of vertices that periodic pairs form.
    laplacian: Csr<f64>,
    classes: Vec<usize>,
    /// How far each node has moved, vertices first.
    shifts: Vec<Vector3<f64>>,
    /// The ends of the edge of each node that is no vertex.
    edges: Vec<[u32; 2]>,
    extensions: Vec<Extension>,
}

/// The pairs of nodes that are periodic images, from the ends of the `edges`.
fn partners(fluid: &Fluid, space: &Space, edges: &[[u32; 2]]) -> Vec<[u32; 2]> {
    let mut pairs = Vec::new();
    for period in &fluid.velocity.form.constraints().supports.periods {
        let partners = period.partners(&space.mesh);
        let sorted = |[a, b]: [u32; 2]| [a.min(b), a.max(b)];
        let nodes = edges.iter().map(|&ends| sorted(ends)).zip(space.mesh.points().len() as u32..);
        let places: std::collections::HashMap<_, _> = nodes.clone().collect();
        let image = |([a, b], node): ([u32; 2], u32)| {
            Some([node, *places.get(&sorted([*partners.get(&a)?, *partners.get(&b)?]))?])
        };
        pairs.extend(nodes.filter_map(image));
        pairs.extend(partners.iter().map(|(&here, &there)| [here, there]));
    }
    pairs
}

impl Motion {
    /// Nothing if there is only one fluid, and no free surface.
    pub(super) fn new(
        fluid: &Fluid,
        surfaces: &[Surface],
        first: Arc<Space>,
    ) -> Result<Option<Self>> {
        if surfaces.is_empty() {
            return Ok(None);
        }
        let (mesh, dim, vertices) = (&*first.mesh, first.element.dim, first.mesh.points().len());
        let constraints = fluid.velocity.form.constraints();
        let mut nodes = vec![0; first.dofs()];
        for (place, &dof) in first.node_dofs().iter().enumerate() {
            nodes[dof as usize] = place / dim;
        }
        let count = nodes.len() / dim;
        let mut edges = vec![[0; 2]; count - vertices];
        for (cell, corners) in mesh.cells().enumerate() {
            let own = first.cell_dofs(cell).iter().step_by(dim).zip(first.element.nodes());
            for (&dof, ends) in own.skip(dim + 1) {
                edges[nodes[dof as usize] - vertices] = ends.map(|k| corners[k]);
            }
        }
        // The vertices' classes come first, since classes are numbered by their least node.
        let (classes, _) = linalg::pieces(count, partners(fluid, &first, &edges).into_iter());
        let rows = classes[..vertices].iter().max().map_or(0, |last| last + 1);
        let mut entries = Vec::new();
        for (cell, corners) in mesh.cells().enumerate() {
            let slopes = mesh.simplex(cell).gradients();
            for (k, &vertex) in corners.iter().enumerate() {
                entries.extend(corners.iter().zip(slopes).map(|(&other, slope)| {
                    (classes[vertex as usize], classes[other as usize], slope.dot(&slopes[k]))
                }));
            }
        }
        let laplacian = Csr::from_triplets(rows, rows, entries)?;
        let surfaces = SurfaceMotion::new(fluid, &first, surfaces, &nodes, &classes);
        let extension = |axis: &Vector3<f64>| {
            let mut is_held = Vec::from_iter((0..rows).map(|class| surfaces.has(class)));
            for facet in mesh.facets() {
                let label = facet.label as usize;
                let is_wall = (mesh.is_outer(facet) && fluid.tension[label].is_none())
                    || constraints.holds(label)
                    || constraints.supports.has(label);
                if is_wall && outward(mesh, facet).dot(axis).abs() > ALONG {
                    mesh.facet_vertices(facet)
                        .for_each(|vertex| is_held[classes[vertex as usize]] = true);
                }
            }
            for vertex in mesh.ridges().iter().flat_map(|ridge| ridge.ends) {
                is_held[classes[vertex as usize]] = true;
            }
            let matrix = laplacian.with_values(&|i, row| {
                for (value, (j, a)) in row.iter_mut().zip(laplacian.row(i)) {
                    *value = if i == j || !(is_held[i] || is_held[j]) { a } else { 0.0 };
                }
            });
            Ok(Extension { solver: MatrixSolver::new(matrix)?, is_held, values: vec![0.0; rows] })
        };
        let extensions = mesh.frame()[..dim].iter().map(extension).collect::<Result<_>>()?;
        Ok(Some(Self {
            shifts: vec![Vector3::zeros(); count],
            first,
            laplacian,
            surfaces,
            classes,
            edges,
            extensions,
        }))
    }

    /// The space after a `step` at this `velocity` from the `present` one; or where it would tangle, which changes nothing.
    pub(super) fn advance(
        &mut self,
        present: &Space,
        velocity: &[f64],
        step: f64,
    ) -> Result<Result<Space, Point>> {
        let (first, dim, axes) = (&self.first, self.first.element.dim, self.first.mesh.frame());
        let (dofs, vertices) = (first.node_dofs(), first.mesh.points().len());
        let mut by_class = vec![Vector3::zeros(); self.shifts.len()];
        for (node, moved) in self.surfaces.advance(present, velocity, step, &self.shifts)? {
            by_class[self.classes[node]] = self.shifts[node] + moved;
        }
        for (Extension { solver, is_held, values }, axis) in self.extensions.iter_mut().zip(axes) {
            let given =
                Vec::from_iter(by_class[..values.len()].iter().map(|shift| -shift.dot(&axis)));
            let mut load = self.laplacian.times(&given);
            load.iter_mut()
                .zip(&*is_held)
                .for_each(|(load, &is_held)| *load *= f64::from(!is_held));
            solver.solve_into(&load, values)?;
            by_class.iter_mut().zip(&*values).for_each(|(shift, value)| *shift += axis * *value);
        }
        let mut shifts = Vec::from_iter(self.classes.iter().map(|&class| by_class[class]));
        for (node, ends) in (vertices..).zip(&self.edges) {
            if !self.surfaces.has(self.classes[node]) {
                shifts[node] = (shifts[ends[0] as usize] + shifts[ends[1] as usize]) / 2.0;
            }
        }
        let place =
            |node: usize| Vector3::from(first.points[dofs[node * dim] as usize]) + shifts[node];
        let corners: Vec<Point> = (0..vertices).map(|vertex| place(vertex).into()).collect();
        let (mut bends, mut places) = (Vec::new(), corners.clone());
        for (node, &ends) in (vertices..).zip(&self.edges) {
            let chord = Simplex::among(&corners, ends);
            let sag = place(node) - Vector3::from(chord.centre());
            let is_straight = chord.is_rounding(&sag);
            bends.extend((!is_straight).then_some((ends, sag)));
            places.push(if is_straight { chord.centre() } else { place(node).into() });
        }
        let mut points = first.points.clone();
        dofs.iter().enumerate().for_each(|(k, &dof)| points[dof as usize] = places[k / dim]);
        Ok(first.mesh.moved(corners, bends, LEAST_SIZE).map(|mesh| {
            self.shifts = shifts;
            first.moved(mesh.into(), points)
        }))
    }
}
