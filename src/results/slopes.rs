//! The derivatives of a function at the sites of one stored cell.

use nalgebra::Vector3;

use crate::fem::Subdivision;
use crate::linalg::Lists;
use crate::mesh::lattice;

/// For each site of a stored cell: the mean derivative along λ₁, λ₂ and λ₃ in the small cells there,
/// as weights of the other sites, and how many those cells are.
pub(super) struct Slopes {
    weights: Lists<(u32, [f64; 3])>,
    pub(super) counts: Vec<f64>,
}

impl Slopes {
    pub(super) fn new(subdivision: &Subdivision) -> Self {
        let (element, sites) = (subdivision.element, &subdivision.sites);
        let points: Vec<_> = sites
            .iter()
            .map(|&site| Vector3::from_column_slice(&lattice::barycentric(site)[1..]))
            .collect();
        let (mut rows, mut counts) =
            (vec![Vec::<(u32, Vector3<f64>)>::new(); sites.len()], vec![0.0; sites.len()]);
        for small in &subdivision.cells {
            let gradients = subdivision.simplex(small, element.dim, &points, false).gradients();
            for (ends, &site) in element.nodes().iter().zip(&small.nodes) {
                let at = std::array::from_fn(|k| {
                    ends.iter().filter(|&&end| end == k).count() as f64 / 2.0
                });
                counts[site] += 1.0;
                for (&other, slope) in small.nodes.iter().zip(element.gradients(&at, &gradients)) {
                    match rows[site].iter_mut().find(|entry| entry.0 == other as u32) {
                        Some(entry) => entry.1 += slope,
                        None => rows[site].push((other as u32, slope)),
                    }
                }
            }
        }
        // Values are taken relative to the site's own, which so needs no weight.
        let row = |(site, row): (usize, Vec<(u32, Vector3<f64>)>)| {
            let count = counts[site];
            let others = row
                .into_iter()
                .filter(move |(other, slope)| *other as usize != site && slope.amax() > 1e-9);
            others.map(move |(other, slope)| (other, (slope / count).into()))
        };
        Self { weights: rows.into_iter().enumerate().map(row).collect(), counts }
    }

    /// Of each of `N` values that lie together.
    #[inline]
    pub(super) fn derivatives<const N: usize>(&self, site: usize, values: &[f64]) -> [[f64; 3]; 4] {
        let (values, mut sums) = (values.as_chunks::<N>().0, [[0.0; 3]; 4]);
        let own = values[site];
        for (other, weights) in &self.weights[site] {
            for ((sum, value), own) in sums.iter_mut().zip(values[*other as usize]).zip(own) {
                *sum = std::array::from_fn(|k| sum[k] + weights[k] * (value - own));
            }
        }
        sums
    }
}
