//! A cheaper rule for linear elements on a fine lattice, where a real datum is smooth.
//!
//! The corners and the centre of a simplex integrate quadratics exactly, as the usual rule does, and
//! neighbours share the corners: that is 1.2 samples for a tetrahedron in place of 4. A datum may
//! jump or be singular at a corner, so the rule is used only where corners and centre agree.

use super::wide::Wide;
use super::{LANES, Lattices};
use crate::linalg::parallel::simd;
use crate::mesh::Simplex;

/// Coarser lattices cost little, and keep the very rule of the sparse back end.
pub(super) const LEAST_REFINEMENTS: usize = 3;

/// How far the mean at the corners may be from the value at the centre.
const AGREEMENT: f64 = 1e-2;

/// The points in each lane that are sampled together.
const CHUNK: usize = 32;

/// Sets the values at points given by their coordinates, unless any cannot be used.
type Sample<'a> = dyn Fn([&[f64]; 3], &mut [f64]) -> bool + 'a;

pub(super) struct Smooth<'a> {
    pub(super) lattices: &'a Lattices,
    /// The straight cell in each lane, and the position of each site.
    pub(super) cells: [&'a Simplex; LANES],
    pub(super) points: &'a [[Wide; 3]],
    pub(super) sample: &'a Sample<'a>,
}

impl Smooth<'_> {
    /// Adds the stiffness to the sums of the entries, or the load to those of the points.
    /// Returns false, with only a part added, if the datum is not smooth.
    pub(super) fn add(&self, is_load: bool, sums: &mut [Wide]) -> bool {
        let mut at_sites = vec![[0.0; LANES]; self.points.len()];
        let mut chunks = self.points.chunks(CHUNK).zip(at_sites.chunks_mut(CHUNK));
        if !chunks.all(|(points, values)| self.sample_at(values, |k, axis| points[k][axis])) {
            return false;
        }
        // A source may pass through zero, so it is judged beside its size in the cell.
        let larger = |most: Wide, values: &Wide| {
            std::array::from_fn(|lane| most[lane].max(values[lane].abs()))
        };
        let floor = at_sites.iter().filter(|_| is_load).fold([0.0; LANES], larger);
        let shapes =
            self.lattices.shapes.iter().enumerate().filter(|(_, shape)| shape.side.is_none());
        shapes.map(|(index, _)| index).all(|index| {
            simd(
                #[inline(always)]
                || self.add_shape(index, (&at_sites, floor), is_load, sums),
            )
        })
    }

    #[inline(always)]
    fn sample_at(&self, values: &mut [Wide], coordinate: impl Fn(usize, usize) -> Wide) -> bool {
        let mut planes = [[[0.0; LANES]; CHUNK]; 3];
        for (axis, plane) in planes.iter_mut().enumerate() {
            for (k, lanes) in plane[..values.len()].iter_mut().enumerate() {
                *lanes = coordinate(k, axis);
            }
        }
        (self.sample)(
            planes.each_ref().map(|plane| plane[..values.len()].as_flattened()),
            values.as_flattened_mut(),
        )
    }

    #[inline(always)]
    fn add_shape(
        &self,
        index: usize,
        (at_sites, floor): (&[Wide], Wide),
        is_load: bool,
        sums: &mut [Wide],
    ) -> bool {
        let (shape, targets) = (
            &self.lattices.shapes[index],
            (!is_load).then(|| &self.lattices.pairs().targets[index]),
        );
        let (models, corners) = (
            self.cells.map(|cell| shape.model(&self.lattices.layout.reference, cell)),
            shape.first().len(),
        );
        let (measures, gradients) =
            (models.map(|model| model.measure()), models.map(|model| model.gradients()));
        let centres = [0, 1, 2].map(|axis| models.map(|model| model.at_origin().centre()[axis]));
        let pairs = targets.map_or(&[][..], |targets| &targets.nodes);
        let couplings: Vec<(usize, Wide)> = pairs
            .iter()
            .enumerate()
            .filter(|(_, [k, l])| k != l)
            .map(|(pair, &[k, l])| {
                (
                    pair,
                    std::array::from_fn(|lane| {
                        measures[lane] * gradients[lane][k].dot(&gradients[lane][l])
                    }),
                )
            })
            .collect();
        let (share, of_corner) =
            ((corners as f64).recip(), ((corners * (corners + 1)) as f64).recip());
        let of_centre = corners as f64 / (corners + 1) as f64;

        let (mut at_centres, mut excess) = ([[0.0; LANES]; CHUNK], [0.0; LANES]);
        for (chunk, nodes) in shape.nodes().chunks(CHUNK * corners).enumerate() {
            let at_centres = &mut at_centres[..nodes.len() / corners];
            let centre = |k: usize, axis: usize| {
                plus(
                    self.points[usize::from(nodes[k * corners])][axis],
                    &centres[axis],
                    &[1.0; LANES],
                )
            };
            if !self.sample_at(at_centres, centre) {
                return false;
            }
            for (copy, (nodes, centre)) in nodes.chunks_exact(corners).zip(&*at_centres).enumerate()
            {
                let mut total = [0.0; LANES];
                for &node in nodes {
                    total = plus(total, &at_sites[usize::from(node)], &[1.0; LANES]);
                }
                let mut mean = [0.0; LANES];
                for lane in 0..LANES {
                    let over = (total[lane] * share - centre[lane]).abs()
                        - AGREEMENT * (centre[lane].abs() + floor[lane]);
                    excess[lane] = if over > excess[lane] { over } else { excess[lane] };
                    mean[lane] = of_corner * total[lane] + of_centre * centre[lane];
                }
                let Some(targets) = targets else {
                    let middle = plus([0.0; LANES], centre, &[of_centre * share; LANES]);
                    for node in nodes.iter().map(|&node| usize::from(node)) {
                        sums[node] = plus(
                            sums[node],
                            &plus(middle, &at_sites[node], &[of_corner; LANES]),
                            &measures,
                        );
                    }
                    continue;
                };
                let entries = &targets.entries()[(chunk * CHUNK + copy) * pairs.len()..];
                for (pair, coupling) in &couplings {
                    let sum = &mut sums[entries[*pair] as usize];
                    *sum = plus(*sum, &mean, coupling);
                }
            }
            if excess != [0.0; LANES] {
                return false;
            }
        }
        true
    }
}

/// sum + a b
#[inline(always)]
fn plus(mut sum: Wide, a: &Wide, b: &Wide) -> Wide {
    for lane in 0..LANES {
        sum[lane] += a[lane] * b[lane];
    }
    sum
}
