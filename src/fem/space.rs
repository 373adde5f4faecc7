//! A Lagrange space on a stored mesh: the numbering of its degrees of freedom, and its constraints.

use std::sync::Arc;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::Grid;
use crate::element::Lagrange;
use crate::mesh::{Facet, Mesh, Point, Subsimplices};

/// For each facet label, 0 if its values are free, else the rank of the value that fixes them.
/// Where facets meet, the highest rank wins.
pub(crate) type Ranks = [u32];

/// The order of the unknowns.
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
    pub(crate) element: Lagrange,
    pub(crate) unknowns: usize,
    pub(crate) points: Vec<Point>,
    cell_dofs: Vec<u32>,
    vertex_dofs: Vec<u32>,
    /// The rank of each constrained degree of freedom.
    ranks: Vec<u32>,
}

impl Space {
    pub(crate) fn new(mesh: Arc<Mesh>, order: usize, ranks: &Ranks, ordering: Ordering) -> Self {
        let element = Lagrange { dim: mesh.dim(), order };
        let per_cell = element.nodes().len();
        let (points, mut cell_dofs): (_, Vec<u32>) = if order == 1 {
            (mesh.points().to_vec(), mesh.cells().flatten().copied().collect())
        } else {
            let (mesh, edges) = (&mesh, &Subsimplices::edges(&mesh));
            let nodes =
                |cell| element.nodes().iter().map(move |&node| edges.node(mesh, cell, node));
            (edges.node_points(mesh), (0..mesh.cell_count()).flat_map(nodes).collect())
        };

        let mut node_ranks = vec![0; points.len()];
        for facet in mesh.facets() {
            for local in element.side_nodes(facet.side.into()) {
                let rank =
                    &mut node_ranks[cell_dofs[facet.cell as usize * per_cell + local] as usize];
                *rank = ranks[facet.label as usize].max(*rank);
            }
        }
        let keys = sort_keys(&points, ordering).into_par_iter().zip(&node_ranks).enumerate();
        let mut sorted: Vec<_> =
            keys.map(|(node, (key, &rank))| (rank > 0, key, node as u32)).collect();
        sorted.par_sort_unstable();

        let unknowns = sorted.partition_point(|entry| !entry.0);
        let mut dofs = vec![0; points.len()];
        sorted.iter().zip(0..).for_each(|(entry, dof)| dofs[entry.2 as usize] = dof);
        cell_dofs.par_iter_mut().with_min_len(4096).for_each(|node| *node = dofs[*node as usize]);
        dofs.truncate(mesh.points().len());
        Self {
            element,
            unknowns,
            points: sorted
                .par_iter()
                .with_min_len(4096)
                .map(|entry| points[entry.2 as usize])
                .collect(),
            cell_dofs,
            vertex_dofs: dofs,
            ranks: sorted[unknowns..].iter().map(|entry| node_ranks[entry.2 as usize]).collect(),
            mesh,
        }
    }

    pub(crate) fn cell_dofs(&self, cell: usize) -> &[u32] {
        let per_cell = self.element.nodes().len();
        &self.cell_dofs[cell * per_cell..][..per_cell]
    }

    pub(crate) fn facet_dofs(&self, facet: &Facet) -> impl Iterator<Item = u32> {
        let dofs = self.cell_dofs(facet.cell as usize);
        self.element.side_nodes(facet.side.into()).map(|local| dofs[local])
    }
}

fn sort_keys(points: &[Point], ordering: Ordering) -> Vec<u64> {
    const BITS: usize = 21;
    let first = Vector3::from(points[0]);
    let (low, high) = points
        .iter()
        .fold((first, first), |(low, high), &p| (low.inf(&p.into()), high.sup(&p.into())));
    let scale = f64::from(1 << (BITS - 1)) / (high - low).max();
    let on_grid = |point: &Point| [0, 1, 2].map(|i| ((point[i] - low[i]) * scale).round() as u64);
    let interleaved =
        |grid: [u64; 3]| (0..3 * BITS).map(|b| (grid[b % 3] >> (b / 3) & 1) << b).sum();
    let points = points.par_iter().with_min_len(4096).map(on_grid);
    match ordering {
        Ordering::Local => points.map(interleaved).collect(),
        Ordering::Lexicographic => points.map(|[x, y, z]| (z << BITS | y) << BITS | x).collect(),
        Ordering::Natural => (0..points.len() as u64).collect(),
        Ordering::Given(keys) => keys.iter().map(|&key| key.into()).collect(),
    }
}

impl Grid for Space {
    fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    fn element(&self) -> Lagrange {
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

    fn points(&self) -> Vec<Point> {
        self.points.clone()
    }

    fn vertex_dofs(&self) -> Vec<u32> {
        self.vertex_dofs.clone()
    }

    fn constrained(&self) -> Vec<(Point, u32)> {
        self.points[self.unknowns..].iter().copied().zip(self.ranks.iter().copied()).collect()
    }

    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize)) {
        (0..self.cells()).for_each(|cell| visit(self.cell_dofs(cell), cell));
    }
}
