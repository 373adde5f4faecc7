//! A finite element space on a stored mesh: the numbering of its degrees of freedom, and its constraints.
//! An edge runs from its lower vertex to its higher one.

use std::sync::Arc;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::{ConditionId, Constrained, Constraints, Dofs, Grid, classes, orient};
use crate::element::{Basis, Family, Flips, MOST_NODES, quadrature};
use crate::error::Result;
use crate::linalg::{Lists, Ties};
use crate::mesh::lattice::Site;
use crate::mesh::{Facet, Mesh, Point, Simplex, Subsimplices, bounds};
use crate::scalar::Scalar;

/// The labels of a cell, or of a facet and its cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) region: usize,
    pub(crate) boundary: Option<usize>,
}

impl Place {
    pub(crate) fn of_facet(mesh: &Mesh, facet: &Facet) -> Self {
        let region = mesh.labels()[facet.cell as usize] as usize;
        Self { region, boundary: Some(facet.label as usize) }
    }
}

/// The order of the unknowns. The components of a node always stay together.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Ordering<'a> {
    /// Along a space-filling curve, so that neighbours are near in memory.
    #[default]
    Local,
    /// By z, then y, then x.
    Lexicographic,
    /// The vertices as the mesh has them, and then the edges.
    Natural,
    /// By these keys, one for each node.
    Given(&'a [u32]),
}

pub(crate) struct Space {
    pub(crate) mesh: Arc<Mesh>,
    pub(crate) element: Basis,
    pub(crate) unknowns: usize,
    pub(crate) points: Vec<Point>,
    /// The component of each degree of freedom.
    pub(crate) components: Vec<u8>,
    cell_dofs: Vec<u32>,
    /// For each node and component: the vertices first, and then the edges.
    node_dofs: Vec<u32>,
    constrained: Vec<Constrained>,
    ties: Option<Ties>,
}

/// The position of each node, the nodes of each cell, and the vertices of each edge among them.
fn nodes(mesh: &Mesh, element: Basis) -> (Vec<Point>, Vec<u32>, Vec<[u32; 3]>) {
    if element.span() == 1 {
        return (mesh.points().to_vec(), mesh.cells().flatten().copied().collect(), Vec::new());
    }
    let edges = Subsimplices::edges(mesh);
    let skipped = if element.family == Family::Edge { mesh.points().len() } else { 0 };
    let mut of_cells = vec![0; mesh.cell_count() * element.nodes().len()];
    let cells = of_cells.par_chunks_mut(element.nodes().len()).with_min_len(1024).enumerate();
    cells.for_each(|(cell, nodes)| {
        let pairs = nodes.iter_mut().zip(element.nodes());
        pairs.for_each(|(node, &ends)| *node = edges.node(mesh, cell, ends) - skipped as u32);
    });
    let middle = |ends| if element.order == 2 { mesh.edge_node(ends) } else { mesh.middle(ends) };
    (edges.node_points(mesh, middle).split_off(skipped), of_cells, edges.vertices)
}

impl Space {
    pub(crate) fn new(
        mesh: Arc<Mesh>,
        element: Basis,
        constraints: &Constraints,
        ordering: Ordering,
    ) -> Self {
        let ((points, mut cell_dofs, edges), width) = (nodes(&mesh, element), element.components());
        if width > 1 {
            let dofs = |&node: &u32| node * width as u32..(node + 1) * width as u32;
            cell_dofs = cell_dofs.iter().flat_map(dofs).collect();
        }
        let mut fixed_by: Vec<Option<ConditionId>> = vec![None; points.len() * width];
        for facet in mesh.facets().iter().filter(|facet| constraints.holds(facet.label as usize)) {
            for local in element.side_dofs(facet.side.into()) {
                let dof = cell_dofs[facet.cell as usize * element.dofs() + local] as usize;
                let condition = constraints.fixed_by(facet.label as usize, local % width);
                fixed_by[dof] = condition.max(fixed_by[dof]);
            }
        }

        for ridge in mesh.ridges().iter().filter(|ridge| constraints.holds(ridge.label as usize)) {
            let edge = |[a, b]: [u32; 2]| {
                Some(mesh.points().len() + edges.binary_search(&[a, b, 0]).ok()?)
            };
            for node in ridge
                .parts()
                .into_iter()
                .filter_map(|[a, b]| if a == b { Some(a as usize) } else { edge([a, b]) })
            {
                for (component, by) in fixed_by[node * width..][..width].iter_mut().enumerate() {
                    *by = constraints.fixed_by(ridge.label as usize, component).max(*by);
                }
            }
        }

        let keys = sort_keys(&points, ordering);
        let entry = |(dof, by): (usize, &Option<_>)| (by.is_some(), keys[dof / width], dof as u32);
        let mut sorted: Vec<_> = fixed_by.par_iter().enumerate().map(entry).collect();
        sorted.par_sort_unstable();
        let unknowns = sorted.partition_point(|entry| !entry.0);
        let sorted: Vec<_> = sorted.into_iter().map(|entry| entry.2 as usize).collect();
        let mut dofs = vec![0; sorted.len()];
        sorted.iter().zip(0..).for_each(|(&old, dof)| dofs[old] = dof);
        cell_dofs.par_iter_mut().with_min_len(4096).for_each(|dof| *dof = dofs[*dof as usize]);

        let constrained = |&old: &usize| {
            let position = |vertex: u32| Vector3::from(mesh.points()[vertex as usize]);
            let edge = (old / width + edges.len()).checked_sub(points.len()).map(|k| edges[k]);
            let along = edge.map_or_else(Vector3::zeros, |[a, b, _]| position(b) - position(a));
            Constrained {
                point: points[old / width],
                along,
                component: old % width,
                fixed_by: fixed_by[old].unwrap_or_default(),
            }
        };
        let space = Self {
            ties: None,
            element,
            unknowns,
            constrained: sorted[unknowns..].iter().map(constrained).collect(),
            points: sorted.par_iter().with_min_len(4096).map(|old| points[old / width]).collect(),
            components: sorted.iter().map(|old| (old % width) as u8).collect(),
            cell_dofs,
            node_dofs: dofs,
            mesh,
        };
        Self { ties: classes::ties(&space, constraints), ..space }
    }

    /// The same numbering and ties on a copy of the mesh whose nodes have moved to these `points`.
    pub(crate) fn moved(&self, mesh: Arc<Mesh>, points: Vec<Point>) -> Self {
        let constrained = self.constrained.iter().zip(&points[self.unknowns..]);
        Self {
            mesh,
            constrained: constrained.map(|(dof, &point)| Constrained { point, ..*dof }).collect(),
            points,
            components: self.components.clone(),
            cell_dofs: self.cell_dofs.clone(),
            node_dofs: self.node_dofs.clone(),
            ties: self.ties.clone(),
            ..*self
        }
    }

    #[inline]
    pub(crate) fn cell_dofs(&self, cell: usize) -> &[u32] {
        let per_cell = self.element.dofs();
        &self.cell_dofs[cell * per_cell..][..per_cell]
    }

    /// A cell, bent if the element is isoparametric.
    #[inline(always)]
    pub(crate) fn simplex(&self, cell: usize) -> Simplex {
        self.mesh.element_simplex(cell, self.element.order)
    }

    pub(crate) fn node_dofs(&self) -> &[u32] {
        &self.node_dofs
    }

    pub(crate) fn facet_dofs(&self, facet: &Facet) -> impl Iterator<Item = u32> {
        let dofs = self.cell_dofs(facet.cell as usize);
        self.element.side_dofs(facet.side.into()).map(|local| dofs[local])
    }

    #[inline]
    pub(crate) fn flips(&self, cell: usize) -> Flips {
        let vertices = self.mesh.cell(cell);
        self.element.flips(|[k, l]| vertices[k] > vertices[l])
    }

    /// An edge element function's integrals along a cell's edges, each from its first corner.
    pub(crate) fn edge_integrals<S: Scalar>(&self, cell: usize, values: &[S]) -> [S; 6] {
        let mut integrals = std::array::from_fn(|k| values[self.cell_dofs(cell)[k] as usize]);
        orient(self.flips(cell), &mut integrals);
        integrals
    }

    pub(crate) fn facet_flips(&self, facet: &Facet) -> Flips {
        let vertex = |k| self.mesh.facet_vertices(facet).nth(k);
        self.element.on_facet().flips(|[k, l]| vertex(k) > vertex(l))
    }

    #[inline]
    pub(crate) fn place(&self, cell: usize) -> Place {
        Place { region: self.mesh.labels()[cell] as usize, boundary: None }
    }

    pub(crate) fn facet_place(&self, facet: &Facet) -> Place {
        Place::of_facet(&self.mesh, facet)
    }

    /// For each unknown of a hybrid space: the potentials at its start and its end, or itself twice.
    pub(crate) fn ends(&self) -> Vec<[u32; 2]> {
        let mut ends = vec![[0; 2]; self.points.len()];
        for (cell, vertices) in self.mesh.cells().enumerate() {
            for (&dof, node) in self.cell_dofs(cell).iter().zip(self.element.nodes()) {
                let [a, b] = node.map(|k| vertices[k]);
                ends[dof as usize] =
                    [a.min(b), a.max(b)].map(|vertex| self.node_dofs[vertex as usize]);
            }
        }
        ends.truncate(self.unknowns);
        ends
    }

    /// The unknowns that a block smoother takes together: those of each node, or with edge
    /// elements those at each vertex, which is the patch of Arnold, Falk and Winther.
    pub(crate) fn blocks(&self) -> Lists<u32> {
        if !self.element.has_edges() {
            let unknowns: Vec<_> = (0..self.unknowns as u32).collect();
            let is_same = |&a: &u32, &b: &u32| self.points[a as usize] == self.points[b as usize];
            return unknowns.chunk_by(is_same).map(|block| block.iter().copied()).collect();
        }
        let ends = self.ends();
        let pairs = ends.iter().zip(0..).flat_map(|(&[a, b], dof)| {
            [(a as usize, dof), (b as usize, dof)].into_iter().take(1 + usize::from(a != b))
        });
        let stars = Lists::grouped(self.points.len(), pairs);
        stars.iter().filter(|star| !star.is_empty()).map(|star| star.iter().copied()).collect()
    }
}

fn sort_keys(points: &[Point], ordering: Ordering) -> Vec<u64> {
    const BITS: usize = 21;
    let [low, high] = bounds(points.iter().copied());
    let scale = f64::from(1 << (BITS - 1)) / (high - low).max();
    let on_grid = |point: &Point| [0, 1, 2].map(|i| ((point[i] - low[i]) * scale).round() as u64);
    let interleaved = |[x, y, z]: [u64; 3]| spread(x) | spread(y) << 1 | spread(z) << 2;
    let points = points.par_iter().with_min_len(4096).map(on_grid);
    match ordering {
        Ordering::Local => points.map(interleaved).collect(),
        Ordering::Lexicographic => points.map(|[x, y, z]| (z << BITS | y) << BITS | x).collect(),
        Ordering::Natural => (0..points.len() as u64).collect(),
        Ordering::Given(keys) => keys[..points.len()].iter().map(|&key| key.into()).collect(),
    }
}

/// Moves each bit of a 21-bit number to three times its place.
fn spread(number: u64) -> u64 {
    const OF_SEVEN: [u32; 128] = {
        let (mut table, mut k) = ([0; 128], 1);
        while k < 128 {
            table[k] = table[k / 2] << 3 | k as u32 & 1;
            k += 1;
        }
        table
    };
    (0..3).map(|k| u64::from(OF_SEVEN[(number >> (7 * k)) as usize & 127]) << (21 * k)).sum()
}

impl Grid for Space {
    fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    fn element(&self) -> Basis {
        self.element
    }

    fn cells(&self) -> usize {
        self.mesh.cell_count()
    }

    fn dofs(&self) -> usize {
        self.points.len()
    }

    fn unknowns(&self) -> usize {
        self.unknowns
    }

    fn component(&self, dof: usize) -> usize {
        self.components[dof].into()
    }

    fn points(&self) -> Vec<Point> {
        self.points.clone()
    }

    fn vertex_dofs(&self) -> Vec<u32> {
        let count = if self.element.family == Family::Edge { 0 } else { self.mesh.points().len() };
        self.node_dofs[..count * self.element.components()].to_vec()
    }

    fn constrained(&self) -> Vec<Constrained> {
        self.constrained.clone()
    }

    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize)) {
        (0..self.cells()).for_each(|cell| visit(self.cell_dofs(cell), cell));
    }

    fn visit_simplices(&self, visit: &mut dyn FnMut(&Simplex, &[u32], Flips)) {
        for cell in 0..self.cells() {
            visit(&self.simplex(cell), self.cell_dofs(cell), self.flips(cell));
        }
    }

    fn cell_at(&self, cell: usize, _: &[f64; 4]) -> Option<(Simplex, Dofs, Flips)> {
        let dofs = self.cell_dofs(cell).iter().copied().collect();
        Some((self.simplex(cell), dofs, self.flips(cell)))
    }

    fn sites(&self) -> Vec<Site> {
        let (element, corners) = (self.element, (0..=self.element.dim).map(|k| [k, k]));
        let nodes =
            element.nodes().iter().copied().chain(corners.filter(|_| element.skipped() > 0));
        let site = |node: [usize; 2]| {
            std::array::from_fn(|i| {
                (node.iter().filter(|&&k| k == i).count() * element.span() / 2) as i32
            })
        };
        nodes.map(site).collect()
    }

    fn lattice_dofs(&self, cell: usize, dofs: &mut Vec<u32>) {
        dofs.clear();
        dofs.extend_from_slice(self.cell_dofs(cell));
    }

    fn lattice_points(&self, cell: usize) -> Vec<Vector3<f64>> {
        let nodes = self.cell_dofs(cell).iter().step_by(self.element.components());
        let bare = self.mesh.cell(cell).iter().filter(|_| self.element.skipped() > 0);
        let nodes = nodes.map(|&dof| self.points[dof as usize]);
        nodes
            .chain(bare.map(|&vertex| self.mesh.points()[vertex as usize]))
            .map(Vector3::from)
            .collect()
    }

    fn is_bent(&self, cell: usize) -> bool {
        self.element.order == 2 && self.mesh.has_bent_cells() && self.simplex(cell).sags().is_some()
    }

    fn visit_bent(&self, visit: &(dyn Fn(usize, &[f64]) + Sync)) -> Result<()> {
        let element = self.element.geometry();
        (0..self.cells()).into_par_iter().filter(|&cell| self.is_bent(cell)).for_each(|cell| {
            let (simplex, mut integrals) = (self.simplex(cell), [0.0; MOST_NODES]);
            for (at, weight) in quadrature::rule(element.dim, element.order) {
                let weight = weight * simplex.tangent_at(at).measure();
                integrals
                    .iter_mut()
                    .zip(element.values(at))
                    .for_each(|(sum, value)| *sum += weight * value);
            }
            visit(cell, &integrals[..element.dofs()]);
        });
        Ok(())
    }

    fn ties(&self) -> Option<&Ties> {
        self.ties.as_ref()
    }

    fn geometry(&self) -> Arc<dyn Grid> {
        Arc::new(Self::new(
            self.mesh.clone(),
            self.element.geometry(),
            &Constraints::default(),
            Ordering::Natural,
        ))
    }
}
