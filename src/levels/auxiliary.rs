//! The auxiliary space of Hiptmair and Xu, under a hybrid level that has no coarser mesh.
//!
//! Each free vertex has four unknowns: a nodal vector field, which Π takes to the edges, and a
//! potential. The potentials keep their own block. Each component of the vector gets
//! ½ Σ_d Π_dᵀ A Π_d, which is the vector Laplacian with the mass. All four are scalar problems,
//! and aggregation does the rest.

use nalgebra::Vector3;

use crate::fem::Space;
use crate::linalg::{Csr, Lists};
use crate::scalar::Scalar;

const FIXED: u32 = u32::MAX;

pub(super) struct Auxiliary {
    /// For each unknown of the hybrid level: the free vertices at its ends, or its own one twice.
    ends: Vec<[u32; 2]>,
    /// Half the vector along it.
    halves: Vec<Vector3<f64>>,
    are_potentials: Vec<bool>,
    /// For each free vertex, the unknowns that end there.
    stars: Lists<u32>,
}

impl Auxiliary {
    pub(super) fn new(space: &Space) -> Self {
        let (mut places, mut count, ends) = (vec![FIXED; space.points.len()], 0, space.ends());
        for (place, _) in places.iter_mut().zip(&ends).filter(|(_, [a, b])| a == b) {
            (*place, count) = (count, count + 1);
        }
        let position = |dof: u32| Vector3::from(space.points[dof as usize]);
        let halves = ends.iter().map(|&[a, b]| (position(b) - position(a)) / 2.0).collect();
        let are_potentials = ends.iter().map(|[a, b]| a == b).collect();
        let ends: Vec<_> = ends.iter().map(|ends| ends.map(|end| places[end as usize])).collect();
        let pairs = ends
            .iter()
            .zip(0..)
            .flat_map(|(&[a, b], dof)| [(a, dof), (if a == b { FIXED } else { b }, dof)]);
        let stars = Lists::grouped(
            count as usize,
            pairs.filter(|pair| pair.0 != FIXED).map(|(v, dof)| (v as usize, dof)),
        );
        Self { ends, halves, are_potentials, stars }
    }

    fn is_potential(&self, dof: usize) -> bool {
        self.are_potentials[dof]
    }

    pub(super) fn prolongation(&self) -> Csr<f64> {
        Csr::from_rows(self.ends.len(), 4 * self.stars.len(), |i, row| {
            if self.is_potential(i) {
                return row.add(4 * self.ends[i][0] + 3, 1.0);
            }
            for vertex in self.ends[i].into_iter().filter(|&vertex| vertex != FIXED) {
                (4 * vertex..)
                    .zip(&self.halves[i])
                    .for_each(|(column, &part)| row.add(column, part));
            }
        })
    }

    pub(super) fn matrix<S: Scalar>(&self, hybrid: &Csr<S>) -> Csr<S> {
        let count = self.stars.len();
        let star = |vertex: usize| self.stars[vertex].iter().map(|&i| i as usize);
        // A potential has no length, so it adds a zero here, which is cheaper than a test.
        let vectors = Csr::from_rows(count, count, |vertex, row| {
            for i in star(vertex).filter(|&i| !self.is_potential(i)) {
                for (j, a) in hybrid.row(i) {
                    let value = a.scaled(self.halves[i].dot(&self.halves[j]) / 2.0);
                    if self.ends[j].contains(&FIXED) {
                        let ends = self.ends[j].into_iter().filter(|&end| end != FIXED);
                        ends.for_each(|end| row.add(end, value));
                    } else {
                        row.add_multiple(value, (&self.ends[j], &[S::one(); 2]));
                    }
                }
            }
        });
        let potentials = Csr::from_rows(count, count, |vertex, row| {
            let entries =
                star(vertex).filter(|&i| self.is_potential(i)).flat_map(|i| hybrid.row(i));
            let entries = entries.filter(|entry| self.is_potential(entry.0));
            entries.for_each(|(j, a)| row.add(self.ends[j][0], a));
        });
        let blocks = [vectors, potentials];
        Csr::from_rows(4 * count, 4 * count, |i, row| {
            blocks[i % 4 / 3].row(i / 4).for_each(|(j, a)| row.add((4 * j + i % 4) as u32, a));
        })
    }
}
