//! Moves a mesh with its interfaces and free surfaces. The other vertices follow by a harmonic map of
//! the first mesh, in which small cells are stiffer. They slide along flat walls, within their groups,
//! and periodic partners move alike.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::Vector3;

use super::surface_motion::{SurfaceMotion, complement, outside};
use crate::discrete::{Fluid, Surface, outward};
use crate::error::Result;
use crate::fem::{Grid, Space};
use crate::linalg::{self, Csr};
use crate::mesh::{Mesh, Point, Simplex};
use crate::solver::MatrixSolver;

/// A cell that has shrunk to this share of its first size is about to fold.
const LEAST_SIZE: f64 = 1e-2;
/// Facets whose normals differ by less lie in one plane, but for the digits of a file.
const FLAT: f64 = 1e-4;

/// The displacement of the vertices that lie on no surface.
struct Extension {
    solver: MatrixSolver,
    /// For each unknown: its class of vertices, and a direction in which that may move.
    directions: Vec<(usize, Vector3<f64>)>,
    values: Vec<f64>,
}

impl Extension {
    /// Nothing if there are no `directions`, which are sorted by their class.
    fn new(laplacian: &Csr<f64>, directions: Vec<(usize, Vector3<f64>)>) -> Result<Option<Self>> {
        if directions.is_empty() {
            return Ok(None);
        }
        let matrix = Csr::from_rows(directions.len(), directions.len(), |i, row| {
            let (class, direction) = directions[i];
            for (other, entry) in laplacian.row(class) {
                let first = directions.partition_point(|own| own.0 < other);
                for j in (first..directions.len()).take_while(|&j| directions[j].0 == other) {
                    let cosine = direction.dot(&directions[j].1);
                    if cosine != 0.0 {
                        row.add(j as u32, entry * cosine);
                    }
                }
            }
        });
        Ok(Some(Self {
            solver: MatrixSolver::new(matrix)?,
            values: vec![0.0; directions.len()],
            directions,
        }))
    }

    /// Completes the `shifts` of the classes, which are zero off the surfaces.
    fn complete(&mut self, laplacian: &Csr<f64>, shifts: &mut [Vector3<f64>]) -> Result<()> {
        let load = |(class, direction): &(usize, Vector3<f64>)| -> f64 {
            laplacian.row(*class).map(|(other, entry)| -entry * shifts[other].dot(direction)).sum()
        };
        self.solver
            .solve_into(&Vec::from_iter(self.directions.iter().map(load)), &mut self.values)?;
        for ((class, direction), value) in self.directions.iter().zip(&self.values) {
            shifts[*class] += direction * *value;
        }
        Ok(())
    }
}

/// For each class of vertices on a wall, orthonormal directions in which it must not move: across the wall, and across
/// the rim of a group, which would change the size of an inlet.
fn restraints(fluid: &Fluid, mesh: &Mesh, classes: &[usize]) -> BTreeMap<usize, Vec<Vector3<f64>>> {
    let mut all = BTreeMap::<usize, Vec<Vector3<f64>>>::new();
    let mut hold = |vertex: u32, direction: Vector3<f64>| {
        let basis = all.entry(classes[vertex as usize]).or_default();
        basis.extend(outside(basis, direction).try_normalize(FLAT));
    };
    // By label and vertices, the sides that only one facet has so far.
    let mut rims = BTreeMap::new();
    for facet in mesh.facets() {
        let label = facet.label as usize;
        if fluid.tension[label].is_some() || !(mesh.is_outer(facet) || fluid.bears_force(label)) {
            continue;
        }
        mesh.facet_vertices(facet).for_each(|vertex| hold(vertex, outward(mesh, facet)));
        for (k, slope) in mesh.facet_simplex(facet).gradients()[..mesh.dim()].iter().enumerate() {
            let mut side = Vec::from_iter(mesh.facet_vertices(facet));
            side.remove(k);
            side.sort_unstable();
            if rims.insert((label, side.clone()), slope.normalize()).is_some() {
                rims.remove(&(label, side));
            }
        }
    }
    for ((_, side), across) in rims {
        side.into_iter().for_each(|vertex| hold(vertex, across));
    }
    for vertex in mesh.ridges().iter().flat_map(|ridge| ridge.ends) {
        mesh.frame()[..mesh.dim()].iter().for_each(|&axis| hold(vertex, axis));
    }
    all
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
    extension: Option<Extension>,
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
        let restraints = restraints(fluid, mesh, &classes);
        let mut directions = Vec::new();
        for class in (0..rows).filter(|&class| !surfaces.has(class)) {
            let held = restraints.get(&class).cloned().unwrap_or_default();
            directions
                .extend(complement(held, &mesh.frame()[..dim]).into_iter().map(|own| (class, own)));
        }
        let extension = Extension::new(&laplacian, directions)?;
        Ok(Some(Self {
            shifts: vec![Vector3::zeros(); count],
            first,
            laplacian,
            surfaces,
            classes,
            edges,
            extension,
        }))
    }

    /// The space after a `step` at this `velocity` from the `present` one; or where it would tangle, which changes nothing.
    pub(super) fn advance(
        &mut self,
        present: &Space,
        velocity: &[f64],
        step: f64,
    ) -> Result<Result<Space, Point>> {
        let (first, dim) = (&self.first, self.first.element.dim);
        let (dofs, vertices) = (first.node_dofs(), first.mesh.points().len());
        let mut by_class = vec![Vector3::zeros(); self.shifts.len()];
        for (node, moved) in self.surfaces.advance(present, velocity, step, &self.shifts)? {
            by_class[self.classes[node]] = self.shifts[node] + moved;
        }
        if let Some(extension) = &mut self.extension {
            extension.complete(&self.laplacian, &mut by_class)?;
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
