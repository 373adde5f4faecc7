//! Finds a point in lattices that declared shapes have moved out of their stored cells.

use nalgebra::Vector3;

use super::Lattices;
use crate::fem::Grid;
use crate::mesh::lattice::{self, Site};
use crate::mesh::{Located, Point, Simplex};

impl Lattices {
    /// The small cell at these barycentric coordinates of a stored one, and the sites of its corners.
    pub(super) fn small_at(&self, cell: usize, lambda: &[f64; 4]) -> (Simplex, [Site; 4]) {
        let (element, placed) = (self.element(), self.placed(cell as u32));
        let small = lattice::cell_at(element.dim, self.divisions(), lambda).corners;
        let corners = small.map(|site| site.map(|part| part * element.span() as i32));
        (placed.between(element, &corners, |site| placed.at(site)), corners)
    }

    /// The nearest point in the lattices around the one that was `found` in the stored mesh, and its distance.
    pub(super) fn relocate(&self, point: Point, found: Located) -> (Located, f64) {
        let (mesh, mut best) = (self.mesh(), self.walk(point, found.cell));
        if best.1 > self.resolution(found.cell) {
            for cell in mesh.cell(found.cell).iter().flat_map(|&vertex| mesh.cells_at(vertex)) {
                best = std::cmp::min_by(best, self.walk(point, cell), |a, b| a.1.total_cmp(&b.1));
            }
        }
        best
    }

    /// The distance at which a point still lies in a cell.
    pub(super) fn resolution(&self, cell: usize) -> f64 {
        let simplex = self.mesh().simplex(cell);
        1e-9 * simplex.longest_edge() + simplex.resolution()
    }

    /// Newton's method on the map of one lattice, which is linear or nearly so in each small cell.
    fn walk(&self, point: Point, cell: usize) -> (Located, f64) {
        const STEPS: usize = 12;
        let mut lambda = self.mesh().simplex(cell).nearest(point).0;
        let mut best = (Located { cell, lambda, point }, f64::INFINITY);
        for _ in 0..STEPS {
            let (small, corners) = self.small_at(cell, &lambda);
            let (inside, distance) = small.curved_nearest(point);
            if distance >= best.1 {
                break;
            }
            // Just inside, so that the same small cell is found there again.
            let inner = inside.map(|part| part + 1e-9 * (0.25 - part));
            let sites = corners.map(lattice::barycentric);
            let sum = |i: usize| (0..=small.dim()).map(|k| inner[k] * sites[k][i]).sum();
            best = (
                Located { cell, lambda: std::array::from_fn(sum), point: small.curved_at(&inside) },
                distance,
            );

            // The stored cell as this small one's map would have it.
            let tangent = small.tangent_at(&inside);
            let unbent = Simplex::new(
                sites[..=small.dim()].iter().map(|site| Vector3::new(site[1], site[2], site[3])),
            );
            let corner = |k: usize| {
                Vector3::from(
                    tangent.at(&unbent.barycentric(std::array::from_fn(|i| f64::from(i + 1 == k)))),
                )
            };
            lambda = Simplex::new((0..=small.dim()).map(corner)).nearest(point).0;
        }
        best
    }
}
