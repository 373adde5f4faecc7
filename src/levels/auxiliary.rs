//! The auxiliary space of Hiptmair and Xu, under a level of edges that has no coarser mesh.
//!
//! Each free vertex has four unknowns: a nodal vector field, which Π takes to the edges, and a
//! potential. That goes to a hybrid level's own potential, and else by the gradient G to the edges.
//! Each component of the vector gets ½ Σ_d Π_dᵀ A Π_d, which is the vector Laplacian with the mass.
//! All four are scalar problems, and aggregation does the rest.

use std::sync::{Mutex, PoisonError};

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::element::Family;
use crate::fem::{Grid, Space};
use crate::linalg::{Csr, Lists};
use crate::scalar::Scalar;

/// The unknowns at a vertex.
const WIDTH: usize = 4;

/// An unknown of the level above.
#[derive(Clone, Copy)]
struct Link {
    /// The free vertices at its ends; their count stands for one that is fixed or absent.
    ends: [u32; 2],
    /// What it takes from the potentials there.
    signs: [f32; 2],
    /// Half the vector along it, which it takes from the field at either end.
    half: Vector3<f64>,
}

pub(super) struct Auxiliary {
    links: Vec<Link>,
    /// For each free vertex, the unknowns that end there.
    stars: Lists<u32>,
}

impl Auxiliary {
    pub(super) fn new(space: &Space) -> Self {
        const UNSEEN: u32 = u32::MAX;
        const FIXED: u32 = UNSEEN - 1;
        let (points, mut ends) = (space.mesh.points(), vec![[0; 2]; space.dofs()]);
        for (cell, vertices) in space.mesh.cells().enumerate() {
            for (&dof, node) in space.cell_dofs(cell).iter().zip(space.element.nodes()) {
                let [a, b] = node.map(|k| vertices[k]);
                ends[dof as usize] = [a.min(b), a.max(b)];
            }
        }
        // The vertices follow the order of the unknowns, which keeps neighbours near in memory.
        let ((free, fixed), mut places, mut count) =
            (ends.split_at(space.unknowns), vec![UNSEEN; points.len()], 0);
        fixed.iter().flatten().for_each(|&vertex| places[vertex as usize] = FIXED);
        for &vertex in free.iter().flatten() {
            if places[vertex as usize] == UNSEEN {
                (places[vertex as usize], count) = (count, count + 1);
            }
        }
        let signs = if space.element.family == Family::Hybrid { [0.0; 2] } else { [-1.0, 1.0] };
        let link = |&[a, b]: &[u32; 2]| {
            let [from, to] = [a, b].map(|end| places[end as usize].min(count));
            let half =
                (Vector3::from(points[b as usize]) - Vector3::from(points[a as usize])) / 2.0;
            if a == b {
                Link { ends: [from, count], signs: [1.0, 0.0], half }
            } else {
                Link { ends: [from, to], signs, half }
            }
        };
        let links: Vec<_> = free.par_iter().with_min_len(4096).map(link).collect();
        let pairs =
            links.iter().zip(0..).flat_map(|(link, dof)| link.ends.map(|end| (end as usize, dof)));
        Self {
            stars: Lists::grouped(count as usize, pairs.filter(|pair| pair.0 < count as usize)),
            links,
        }
    }

    pub(super) fn prolongation(&self) -> Csr<f64> {
        Csr::from_blocks(self.links.len(), WIDTH * self.stars.len(), &|rows, block| {
            for Link { ends, signs, half } in &self.links[rows] {
                let order = if ends[0] < ends[1] { [0, 1] } else { [1, 0] };
                for end in order.into_iter().filter(|&end| (ends[end] as usize) < self.stars.len())
                {
                    let weights = (WIDTH as u32 * ends[end]..).zip([
                        half.x,
                        half.y,
                        half.z,
                        signs[end].into(),
                    ]);
                    weights
                        .filter(|entry| entry.1 != 0.0)
                        .for_each(|(j, weight)| block.add(j, weight));
                }
                block.end();
            }
        })
    }

    /// The vector's and the potential's rows of a vertex, added to `sums`; and the columns that they have.
    fn add_rows<S: Scalar>(
        &self,
        matrix: &Csr<S>,
        vertex: usize,
        sums: &mut [[S; 2]],
        is_found: &mut [bool],
        found: &mut Vec<u32>,
    ) {
        let mut len = 0;
        for &i in &self.stars[vertex] {
            let own = &self.links[i as usize];
            let (sign, half) =
                (own.signs[usize::from(own.ends[1] as usize == vertex)], own.half / 2.0);
            found.resize(len + 2 * matrix.entries(i as usize).0.len(), 0);
            for (j, a) in matrix.row(i as usize) {
                let other = &self.links[j];
                let along = a.scaled(half.dot(&other.half));
                for (end, other_sign) in other.ends.into_iter().zip(other.signs) {
                    let [vector, potential] = sums[end as usize];
                    sums[end as usize] =
                        [vector + along, potential + a.scaled((sign * other_sign).into())];
                    found[len] = end;
                    len += usize::from(!std::mem::replace(&mut is_found[end as usize], true));
                }
            }
        }
        found.truncate(len);
        found.sort_unstable();
    }

    pub(super) fn matrix<S: Scalar>(&self, above: &Csr<S>) -> Csr<S> {
        let (count, idle) = (self.stars.len(), Mutex::new(Vec::new()));
        let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
        Csr::from_blocks(WIDTH * count, WIDTH * count, &|rows, block| {
            // The last place takes what goes to fixed vertices, and never counts as found.
            let fresh = || {
                (vec![[S::zero(); 2]; count + 1], Vec::from_iter((0..=count).map(|k| k == count)))
            };
            let spare = idle().pop();
            let ((mut sums, mut is_found), mut found) = (spare.unwrap_or_else(fresh), Vec::new());
            for vertex in rows.start / WIDTH..rows.end.div_ceil(WIDTH) {
                self.add_rows(above, vertex, &mut sums, &mut is_found, &mut found);
                for part in (0..WIDTH).filter(|part| rows.contains(&(WIDTH * vertex + part))) {
                    found.iter().for_each(|&j| {
                        block.add(WIDTH as u32 * j + part as u32, sums[j as usize][part / 3])
                    });
                    block.end();
                }
                found.iter().for_each(|&j| {
                    (sums[j as usize], is_found[j as usize]) = ([S::zero(); 2], false)
                });
            }
            idle().push((sums, is_found));
        })
    }
}
