//! The small cells and facets in one stored cell of a grid, by the places of their nodes among its sites.

use nalgebra::Vector3;

use super::Grid;
use crate::element::{Basis, quadrature};
use crate::linalg::Lists;
use crate::mesh::lattice::{self, Site};
use crate::mesh::{Sags, Simplex};

pub(crate) struct Small {
    /// Those of one shape are translates of each other in a straight cell.
    pub(crate) shape: usize,
    pub(crate) corners: [usize; 4],
    /// In the order of the element.
    pub(crate) nodes: Vec<usize>,
}

pub(crate) struct SmallFacet {
    pub(crate) facet: Small,
    /// The index of its small cell, and the corner that it lies opposite there.
    pub(crate) cell: usize,
    pub(crate) side: usize,
}

pub(crate) struct Subdivision {
    /// The element of one component.
    pub(crate) element: Basis,
    pub(crate) sites: Vec<Site>,
    pub(crate) cells: Vec<Small>,
    pub(crate) sides: [Vec<SmallFacet>; 4],
    /// For each side, and last for the whole cell: the sites there, with their shares of a mean.
    shares: [Vec<(usize, f64)>; 5],
}

impl Subdivision {
    pub(crate) fn of(grid: &dyn Grid) -> Self {
        Self::coarser(grid, 1)
    }

    /// With small cells that are `factor` times as large as the grid's.
    pub(crate) fn coarser(grid: &dyn Grid, factor: i32) -> Self {
        let (whole, sites) = (grid.element(), grid.sites());
        let element = if whole.has_edges() { whole } else { whole.geometry() };
        let span = grid.divisions() as usize * element.span() + 1;
        let key =
            |site: Site| site[1] as usize + span * (site[2] as usize + span * site[3] as usize);
        let mut places = vec![0; span.pow(element.dim as u32)];
        sites.iter().enumerate().for_each(|(place, &site)| places[key(site)] = place);
        let small = |element: Basis, shape, corners: [Site; 4]| {
            let place = |[k, l]: [usize; 2]| {
                places[key(std::array::from_fn(|i| {
                    (corners[k][i] + corners[l][i]) * factor * element.span() as i32 / 2
                }))]
            };
            let nodes = element.nodes().iter().map(|&node| place(node)).collect();
            Small { shape, corners: [0, 1, 2, 3].map(|k| place([k.min(element.dim); 2])), nodes }
        };
        let (mut cells, mut sides) = (Vec::new(), [(); 4].map(|()| Vec::new()));
        for cell in lattice::cells(element.dim, grid.divisions() / factor) {
            for (outer, facets) in sides[..=element.dim].iter_mut().enumerate() {
                let mut off = (0..=element.dim).filter(|&k| cell.corners[k][outer] > 0);
                if let (Some(side), None) = (off.next(), off.next()) {
                    let mut corners = cell.corners;
                    corners[side..].rotate_left(1);
                    facets.push(SmallFacet {
                        facet: small(element.on_facet(), 0, corners),
                        cell: cells.len(),
                        side,
                    });
                }
            }
            cells.push(small(element, cell.shape, cell.corners));
        }

        let shares = |element: Basis, smalls: Vec<&Small>| {
            let (mut sums, own) = (vec![0.0; sites.len()], mean_weights(element));
            let mut is_node = vec![false; sites.len()];
            for (&node, weight) in smalls.iter().flat_map(|small| small.nodes.iter().zip(own)) {
                sums[node] += weight / smalls.len() as f64;
                is_node[node] = true;
            }
            sums.into_iter().enumerate().filter(|share| is_node[share.0]).collect()
        };
        let shares = std::array::from_fn(|k| match sides.get(k) {
            _ if element.has_edges() => Vec::new(),
            Some(facets) => {
                shares(element.on_facet(), facets.iter().map(|small| &small.facet).collect())
            }
            None => shares(element, cells.iter().collect()),
        });
        Self { element, sites, cells, sides, shares }
    }

    /// For each bit mask of corners, the sites that lie between just those.
    pub(crate) fn on_parts(sites: &[Site]) -> Lists<usize> {
        Lists::grouped(16, sites.iter().map(lattice::support).zip(0..))
    }

    /// The nodal sites of a straight cell or of one side, with their shares of the mean there.
    pub(crate) fn shares(&self, side: Option<usize>) -> &[(usize, f64)] {
        &self.shares[side.unwrap_or(4)]
    }

    /// A small cell or facet of dimension `dim`, from the position of each site.
    pub(crate) fn simplex(
        &self,
        small: &Small,
        dim: usize,
        points: &[Vector3<f64>],
        is_bent: bool,
    ) -> Simplex {
        let simplex = Simplex::new(small.corners[..=dim].iter().map(|&site| points[site]));
        if !is_bent || self.element.order == 1 {
            return simplex;
        }
        let (mut sags, nodes) = (Sags::default(), Basis { dim, ..self.element }.nodes());
        for (sag, (&[k, l], &site)) in
            sags.iter_mut().zip(nodes.iter().zip(&small.nodes).skip(dim + 1))
        {
            *sag = points[site] - (simplex.corners()[k] + simplex.corners()[l]) / 2.0;
        }
        simplex.bent(sags)
    }
}

/// The mean of each nodal function over a straight simplex.
fn mean_weights(element: Basis) -> [f64; crate::element::MOST_NODES] {
    let mut sums = [0.0; crate::element::MOST_NODES];
    for (at, weight) in quadrature::rule(element.dim, 1) {
        sums.iter_mut().zip(element.values(at)).for_each(|(sum, value)| *sum += weight * value);
    }
    sums
}
