//! The pressure of a Taylor-Hood pair: linear on the cells of a quadratic velocity, and free to jump
//! between regions.

use rayon::prelude::*;

use super::subdivision::Small;
use super::{Grid, Subdivision};
use crate::element::quadrature;
use crate::error::Result;
use crate::linalg::{Csr, Lists};
use crate::mesh::{Point, Simplex};

/// The numbering. It serves on while the mesh moves.
pub(crate) struct PressureSpace {
    pub(crate) subdivision: Subdivision,
    /// For each node, the velocity's first degree of freedom there and the region's label; sorted.
    pub(crate) nodes: Vec<[u32; 2]>,
    /// The nodes of each small cell, stored cell by stored cell.
    pub(crate) cells: Vec<[u32; 4]>,
    /// The cells at each node, each as four times its index and the node's corner.
    stars: Lists<u32>,
}

/// What ties the pressure to the velocity on one small cell.
struct Block {
    /// −∫ λₖ div v, for each degree of freedom v.
    entries: Vec<[f64; 4]>,
    /// ∫ λₖ
    integrals: [f64; 4],
}

pub(crate) struct Coupling {
    /// −∫ q div v, with a row for each degree of freedom of the velocity, the fixed ones included.
    pub(crate) gradient: Csr<f64>,
    /// ∫ q
    pub(crate) weights: Vec<f64>,
}

fn dofs_of(grid: &dyn Grid, cell: usize) -> Vec<u32> {
    let mut dofs = Vec::new();
    grid.lattice_dofs(cell, &mut dofs);
    dofs
}

impl PressureSpace {
    pub(crate) fn new(grid: &dyn Grid) -> Self {
        let (subdivision, mesh, dim) = (Subdivision::of(grid), grid.mesh(), grid.element().dim);
        let mut corners = Vec::from_iter(
            subdivision.cells.iter().flat_map(|small| &small.corners[..=dim]).copied(),
        );
        corners.sort_unstable();
        corners.dedup();
        let keys = |cell: usize| {
            let dofs = dofs_of(grid, cell);
            corners.iter().map(move |site| [dofs[site * dim], mesh.labels()[cell]])
        };
        let mut nodes: Vec<_> =
            (0..mesh.cell_count()).into_par_iter().flat_map_iter(keys).collect();
        nodes.par_sort_unstable();
        nodes.dedup();
        let of_cell = |cell: usize| {
            let mut places = vec![0; subdivision.sites.len()];
            corners.iter().zip(keys(cell)).for_each(|(&site, key)| {
                places[site] = nodes.partition_point(|node| *node < key) as u32
            });
            subdivision
                .cells
                .iter()
                .map(move |small| std::array::from_fn(|k| places[small.corners[k.min(dim)]]))
        };
        let cells: Vec<[u32; 4]> =
            (0..mesh.cell_count()).into_par_iter().flat_map_iter(of_cell).collect();
        let holders =
            cells.as_flattened().iter().zip(0..).filter(|(_, place)| *place as usize % 4 <= dim);
        let stars =
            Lists::grouped(nodes.len(), holders.map(|(&node, place)| (node as usize, place)));
        Self { subdivision, nodes, cells, stars }
    }

    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn dim(&self) -> usize {
        self.subdivision.element.dim
    }

    /// The node of a region where the velocity has this first degree of freedom.
    pub(crate) fn node(&self, dof: u32, label: u32) -> usize {
        self.nodes.partition_point(|node| *node < [dof, label])
    }

    fn block(&self, grid: &dyn Grid, simplex: &Simplex) -> Block {
        let (element, dim, axes) = (self.subdivision.element, self.dim(), grid.mesh().frame());
        let mut block =
            Block { entries: vec![[0.0; 4]; element.dofs() * dim], integrals: [0.0; 4] };
        for (at, weight) in quadrature::rule(dim, 1 + usize::from(simplex.sags().is_some())) {
            let tangent = simplex.tangent_at(at);
            let (shares, slopes) = (
                at.map(|lambda| lambda * weight * tangent.measure()),
                element.gradients(at, &tangent.gradients()),
            );
            for (dof, entries) in block.entries.iter_mut().enumerate() {
                let slope = slopes[dof / dim].dot(&axes[dof % dim]);
                entries.iter_mut().zip(shares).for_each(|(entry, share)| *entry -= share * slope);
            }
            block.integrals.iter_mut().zip(shares).for_each(|(sum, share)| *sum += share);
        }
        block
    }

    pub(crate) fn coupling(&self, grid: &dyn Grid) -> Coupling {
        let (smalls, dim, stored) =
            (&self.subdivision.cells, self.dim(), 0..grid.mesh().cell_count());
        // In a straight cell one block serves all small cells of a shape.
        let shapes = 0..=smalls.iter().map(|small| small.shape).max().unwrap_or(0);
        let models =
            Vec::from_iter(shapes.map(|shape| {
                smalls.iter().find(|small| small.shape == shape).unwrap_or(&smalls[0])
            }));
        let of_cell = |cell: usize| {
            let (points, is_bent) = (grid.lattice_points(cell), grid.is_bent(cell));
            let block = |small: &Small| {
                self.block(grid, &self.subdivision.simplex(small, dim, &points, is_bent))
            };
            (
                is_bent,
                if is_bent {
                    smalls.iter().map(block).collect()
                } else {
                    Vec::from_iter(models.iter().copied().map(block))
                },
            )
        };
        let blocks: Vec<_> = stored.clone().into_par_iter().map(of_cell).collect();
        let block = |cell: usize, small: usize| {
            &blocks[cell].1[if blocks[cell].0 { small } else { smalls[small].shape }]
        };

        let dofs: Vec<_> =
            stored.into_par_iter().flat_map_iter(|cell| dofs_of(grid, cell)).collect();
        let seats = Lists::grouped(
            grid.dofs(),
            dofs.iter().zip(0u32..).map(|(&dof, seat)| (dof as usize, seat)),
        );
        let per_cell = dofs.len() / blocks.len();
        drop(dofs);
        let holders = smalls.iter().enumerate().flat_map(|(k, small)| {
            small.nodes.iter().enumerate().map(move |(node, &site)| (site, [k, node]))
        });
        let holders = Lists::grouped(per_cell / dim, holders);
        let gradient = Csr::from_rows(grid.dofs(), self.len(), |dof, row| {
            for (cell, seat) in
                seats[dof].iter().map(|&seat| (seat as usize / per_cell, seat as usize % per_cell))
            {
                for &[small, node] in &holders[seat / dim] {
                    let entries = &block(cell, small).entries[node * dim + seat % dim];
                    row.add_multiple(
                        1.0,
                        (&self.cells[cell * smalls.len() + small][..=dim], entries),
                    );
                }
            }
        });
        let integral = |&place: &u32| {
            let index = place as usize / 4;
            block(index / smalls.len(), index % smalls.len()).integrals[place as usize % 4]
        };
        let weights = (0..self.len())
            .into_par_iter()
            .map(|node| self.stars[node].iter().map(integral).sum())
            .collect();
        Coupling { gradient, weights }
    }

    /// ∫ c p q on straightened cells, for the `coefficient` at the centre of each, in a region.
    pub(crate) fn mass(
        &self,
        grid: &dyn Grid,
        coefficient: &(dyn Fn(usize, Point) -> Result<f64> + Sync),
    ) -> Result<Csr<f64>> {
        let dim = self.dim();
        let of_cell = |cell: usize| {
            let (points, label) = (grid.lattice_points(cell), grid.mesh().labels()[cell] as usize);
            self.subdivision.cells.iter().map(move |small| {
                let simplex = self.subdivision.simplex(small, dim, &points, false);
                Ok(coefficient(label, simplex.centre())? * simplex.measure()
                    / ((dim + 1) * (dim + 2)) as f64)
            })
        };
        let sizes: Vec<f64> = (0..grid.mesh().cell_count())
            .into_par_iter()
            .flat_map_iter(of_cell)
            .collect::<Result<_>>()?;
        Ok(Csr::from_rows(self.len(), self.len(), |node, row| {
            for cell in self.stars[node].iter().map(|&place| place as usize / 4) {
                row.add(node as u32, sizes[cell]);
                row.add_multiple(sizes[cell], (&self.cells[cell][..=dim], &[1.0; 4]));
            }
        }))
    }
}

/// A computed pressure.
pub(crate) struct Pressure {
    pub(crate) space: std::sync::Arc<PressureSpace>,
    pub(crate) values: Vec<f64>,
    /// The integral of each node's function.
    pub(crate) weights: Vec<f64>,
}

impl Pressure {
    /// At the corners of a small cell of a region, which has these degrees of freedom of the velocity.
    pub(crate) fn corners(&self, dofs: &[u32], label: u32) -> [f64; 4] {
        let dim = self.space.dim();
        std::array::from_fn(|k| {
            if k <= dim { self.values[self.space.node(dofs[k * dim], label)] } else { 0.0 }
        })
    }

    /// The mean over the regions with these labels.
    pub(crate) fn mean(&self, labels: &[bool]) -> f64 {
        let own = (0..self.values.len()).filter(|&node| labels[self.space.nodes[node][1] as usize]);
        own.clone().map(|node| self.values[node] * self.weights[node]).sum::<f64>()
            / own.map(|node| self.weights[node]).sum::<f64>()
    }
}
