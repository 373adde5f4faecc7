//! The pressure of a Taylor-Hood pair: linear on the cells of a quadratic velocity, and free to jump
//! between regions and across inner walls.

use std::collections::HashMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::subdivision::Small;
use super::{Grid, Subdivision};
use crate::element::quadrature;
use crate::error::Result;
use crate::linalg::{self, Csr, Lists};
use crate::mesh::{Facet, Mesh, Neighbours, Point, Simplex, lattice};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Node {
    /// The velocity's first degree of freedom there.
    pub(crate) dof: u32,
    /// That of the region.
    pub(crate) label: u32,
    /// Tells apart the sides of an inner wall.
    sector: u32,
}

/// The numbering. It serves on while the mesh moves.
pub(crate) struct PressureSpace {
    pub(crate) subdivision: Subdivision,
    /// Sorted.
    pub(crate) nodes: Vec<Node>,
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

/// A number for each cell and bit mask of its corners, where those lie on the `walls`. Cells that share
/// that part have the same one if a way around the part leads from one to the other through no wall.
fn sectors(mesh: &Mesh, walls: &[Facet]) -> HashMap<(usize, usize), u32> {
    if walls.is_empty() {
        return HashMap::new();
    }
    let corners = mesh.dim() + 1;
    let mut is_on_wall = vec![false; mesh.points().len()];
    let mut is_wall = vec![false; mesh.cell_count() * corners];
    for facet in walls {
        mesh.facet_vertices(facet).for_each(|vertex| is_on_wall[vertex as usize] = true);
        is_wall[facet.cell as usize * corners + usize::from(facet.side)] = true;
    }
    let mask_of = |cell: usize, has: &dyn Fn(u32) -> bool| -> usize {
        mesh.cell(cell).iter().enumerate().map(|(k, &vertex)| usize::from(has(vertex)) << k).sum()
    };
    let mut parts = Vec::new();
    for cell in 0..mesh.cell_count() {
        let all = mask_of(cell, &|vertex| is_on_wall[vertex as usize]);
        parts.extend((1..=all).filter(|mask| mask & !all == 0).map(|mask| (cell, mask)));
    }
    let (neighbours, mut links) = (Neighbours::of(mesh), Vec::new());
    for (&(cell, mask), index) in parts.iter().zip(0..) {
        let has = |vertex| (0..corners).any(|k| mask >> k & 1 == 1 && mesh.cell(cell)[k] == vertex);
        let open =
            (0..corners).filter(|&side| mask >> side & 1 == 0 && !is_wall[cell * corners + side]);
        for other in
            open.filter_map(|side| Some(neighbours.across(cell * corners + side)? / corners))
        {
            let place = parts.binary_search(&(other, mask_of(other, &has)));
            links.extend(place.map(|place| [index, place as u32]));
        }
    }
    let (pieces, _) = linalg::pieces(parts.len(), links.into_iter());
    parts.into_iter().zip(pieces.into_iter().map(|piece| piece as u32)).collect()
}

impl PressureSpace {
    /// The pressure may jump across the inner `walls`, which are listed from both sides.
    pub(crate) fn new(grid: &dyn Grid, walls: &[Facet]) -> Self {
        let (subdivision, mesh, dim) = (Subdivision::of(grid), grid.mesh(), grid.element().dim);
        let mut corners = Vec::from_iter(
            subdivision.cells.iter().flat_map(|small| &small.corners[..=dim]).copied(),
        );
        corners.sort_unstable();
        corners.dedup();
        let (sectors, sites) = (&sectors(mesh, walls), &subdivision.sites);
        let keys = |cell: usize| {
            let dofs = dofs_of(grid, cell);
            corners.iter().map(move |&site| Node {
                dof: dofs[site * dim],
                label: mesh.labels()[cell],
                sector: sectors.get(&(cell, lattice::support(&sites[site]))).copied().unwrap_or(0),
            })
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

    /// The node of a stored cell where the velocity has this first degree of freedom.
    pub(crate) fn node(&self, dof: u32, cell: usize) -> usize {
        self.node_among(dof, |other| other == cell)
    }

    /// The same for any of the stored cells that `count`.
    pub(crate) fn node_among(&self, dof: u32, counts: impl Fn(usize) -> bool) -> usize {
        let mut node = self.nodes.partition_point(|node| node.dof < dof);
        while self.nodes.get(node + 1).is_some_and(|next| next.dof == dof)
            && !self.stored_cells(node).any(&counts)
        {
            node += 1;
        }
        node
    }

    /// The stored cell of each small cell at a node.
    pub(crate) fn stored_cells(&self, node: usize) -> impl Iterator<Item = usize> {
        self.stars[node].iter().map(|&place| place as usize / 4 / self.subdivision.cells.len())
    }

    /// The nodes of each small cell at a node.
    pub(crate) fn neighbours(&self, node: usize) -> impl Iterator<Item = usize> {
        self.stars[node]
            .iter()
            .flat_map(|&place| self.cells[place as usize / 4].map(|node| node as usize))
    }

    /// The connected piece of each node, and the number of pieces, if these `links` join nodes too.
    pub(crate) fn pieces(&self, links: impl Iterator<Item = [u32; 2]>) -> (Vec<usize>, usize) {
        let within = self.cells.iter().flat_map(|&[a, b, c, d]| [[a, b], [a, c], [a, d]]);
        linalg::pieces(self.len(), within.chain(links))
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
            let is_bent = grid.is_bent(cell);
            // Far from the origin, rounding would make the one small cell unlike the others of its shape.
            let own = grid.mesh().simplex(cell).at_origin();
            let local = |&site| Vector3::from(own.at(&lattice::barycentric(site)));
            let points = match is_bent {
                true => grid.lattice_points(cell),
                false => self.subdivision.sites.iter().map(local).collect(),
            };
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
    /// At the corners of a small cell of a stored one, which has these degrees of freedom of the velocity.
    pub(crate) fn corners(&self, dofs: &[u32], cell: usize) -> [f64; 4] {
        let dim = self.space.dim();
        std::array::from_fn(|k| {
            if k <= dim { self.values[self.space.node(dofs[k * dim], cell)] } else { 0.0 }
        })
    }

    /// The mean over the regions with these labels.
    pub(crate) fn mean(&self, labels: &[bool]) -> f64 {
        let own =
            (0..self.values.len()).filter(|&node| labels[self.space.nodes[node].label as usize]);
        own.clone().map(|node| self.values[node] * self.weights[node]).sum::<f64>()
            / own.map(|node| self.weights[node]).sum::<f64>()
    }
}
