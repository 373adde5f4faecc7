//! The subspace that sliding, held components and periodic pairs leave, and the projection onto it.
//!
//! Tied unknowns fall into small classes. Each class has a few free directions Z, and is projected
//! by Z Wᵀ with WᵀZ = I. Vectors keep all their unknowns, so no operator has to change.

use nalgebra::Matrix4;
use num_complex::Complex64;
use rayon::prelude::*;

use super::{Csr, Lists, Operator, vector};
use crate::scalar::Scalar;

/// The most free directions of a class: those of a displacement, and a potential.
const RANK: usize = 4;

/// An unknown, with its rows of Z and of W.
#[derive(Clone, Copy)]
pub(crate) struct Member<S> {
    pub(crate) unknown: u32,
    pub(crate) shape: [S; RANK],
    pub(crate) weight: [S; RANK],
}

#[derive(Clone)]
pub(crate) struct Ties<S = f64>(pub(crate) Lists<Member<S>>);

impl<S: Scalar> Ties<S> {
    pub(crate) fn project(&self, x: &mut [S]) {
        for class in self.0.iter() {
            let mut amounts = [S::zero(); RANK];
            for member in class {
                let value = x[member.unknown as usize];
                amounts.iter_mut().zip(member.weight).for_each(|(sum, w)| *sum += w * value);
            }
            for Member { unknown, shape: z, .. } in class {
                x[*unknown as usize] = (z[0] * amounts[0] + z[1] * amounts[1])
                    + (z[2] * amounts[2] + z[3] * amounts[3]);
            }
        }
    }
}

impl Ties {
    pub(crate) fn unknowns(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flatten().map(|member| member.unknown)
    }

    pub(crate) fn cast<S: Scalar>(&self) -> Ties<S> {
        let cast = |own: &Member<f64>| Member {
            unknown: own.unknown,
            shape: own.shape.map(S::from_real),
            weight: own.weight.map(S::from_real),
        };
        Ties(self.0.iter().map(|class| class.iter().map(cast)).collect())
    }

    /// The projection that is orthogonal under a matrix D with these entries, which couples no two
    /// classes. After D⁻¹ it gives Z (ZᵀDZ)⁻¹ Zᵀ, so a smoother stays symmetric.
    pub(crate) fn under<S: Scalar>(&self, entry: &(dyn Fn(usize, usize) -> S + Sync)) -> Ties<S> {
        let entry = |i: u32, j: u32| entry(i as usize, j as usize).cast();
        let weights: Vec<_> = (0..self.0.len())
            .into_par_iter()
            .flat_map_iter(|k| weights_under(&self.0[k], &entry))
            .collect();

        let mut ties = self.cast();
        for (member, weight) in ties.0.items_mut().iter_mut().zip(weights) {
            member.weight = weight.map(Scalar::cast);
        }
        ties
    }

    /// The projection P among so many unknowns, or I − P.
    fn matrix<S: Scalar>(&self, rows: usize, is_complement: bool) -> Csr<S> {
        let mut places = vec![None; rows];
        for class in self.0.iter() {
            class.iter().for_each(|member| places[member.unknown as usize] = Some((class, member)));
        }
        Csr::from_rows(rows, rows, |i, row| {
            let Some((class, own)) = places[i] else {
                if !is_complement {
                    row.add(i as u32, S::one());
                }
                return;
            };
            for other in class {
                let entry: f64 = own.shape.iter().zip(other.weight).map(|(z, w)| z * w).sum();
                let entry = if is_complement {
                    f64::from(other.unknown == own.unknown) - entry
                } else {
                    entry
                };
                if entry != 0.0 {
                    row.add(other.unknown, S::from_real(entry));
                }
            }
        })
    }

    /// P A P + (I − P) D (I − P), with D like the diagonal: A on the subspace, and harmless off it.
    pub(crate) fn constrain<S: Scalar>(&self, matrix: &Csr<S>) -> Csr<S> {
        /// A diagonal entry this far below its class's largest has been projected away already.
        const LOST: f64 = 1e-3;
        let (rows, mut diagonal) = (matrix.rows(), matrix.diagonal());
        let largest = vector::largest(&diagonal);
        for class in self.0.iter() {
            let sizes = class.iter().map(|member| diagonal[member.unknown as usize].modulus());
            let size =
                Some(sizes.fold(0.0, f64::max)).filter(|&size| size > 0.0).unwrap_or(largest);
            for entry in class.iter().map(|member| member.unknown as usize) {
                if diagonal[entry].modulus() < LOST * size {
                    diagonal[entry] = S::from_real(size);
                }
            }
        }

        let [onto, off] = [false, true].map(|is_complement| self.matrix(rows, is_complement));
        let diagonal = Csr::from_rows(rows, rows, |i, row| row.add(i as u32, diagonal[i]));
        let parts = [onto.product(&matrix.product(&onto)), off.product(&diagonal.product(&off))];
        let sum = Csr::from_rows(rows, rows, |i, row| {
            parts.iter().for_each(|part| row.add_multiple(S::one(), part.entries(i)));
        });
        if matrix.row_sums().is_none() {
            return sum;
        }

        // A scalar's class keeps the constants whole, or is held.
        let mut kept = onto.times(&vec![S::one(); rows]);
        vector::map(&mut kept, |share| S::from_real(share.re().round()));
        let mut sums = onto.times(&matrix.times(&kept));
        for i in (0..rows).filter(|&i| kept[i].is_zero()) {
            sums[i] = diagonal.get(i, i);
        }
        sum.with_row_sums(sums)
    }

    /// A prolongation between the subspaces of two levels.
    pub(crate) fn around<S: Scalar>(
        [fine, coarse]: [Option<&Self>; 2],
        mut prolongation: Csr<S>,
    ) -> Csr<S> {
        if let Some(ties) = fine {
            prolongation = ties.matrix(prolongation.rows(), false).product(&prolongation);
        }
        if let Some(ties) = coarse {
            prolongation = prolongation.product(&ties.matrix(prolongation.columns(), false));
        }
        prolongation
    }
}

/// W = D Z (ZᵀDZ)⁻¹ for one class.
fn weights_under(
    class: &[Member<f64>],
    entry: &dyn Fn(u32, u32) -> Complex64,
) -> Vec<[Complex64; RANK]> {
    let scale = entry(class[0].unknown, class[0].unknown).norm().recip();
    let row = |own: &Member<f64>| {
        class.iter().fold([Complex64::ZERO; RANK], |sums, other| {
            let entry = entry(own.unknown, other.unknown) * scale;
            std::array::from_fn(|k| sums[k] + entry * other.shape[k])
        })
    };
    let mut rows: Vec<_> = class.iter().map(row).collect();
    let gram = Matrix4::from_fn(|k, l| {
        let sum: Complex64 =
            class.iter().zip(&rows).map(|(member, row)| row[l] * member.shape[k]).sum();
        // A direction that the class lacks is a column of zeros.
        if k == l && sum == Complex64::ZERO { Complex64::ONE } else { sum }
    });
    let inverse = gram.try_inverse().unwrap_or_default();
    for row in &mut rows {
        *row = std::array::from_fn(|l| (0..RANK).map(|k| row[k] * inverse[(k, l)]).sum());
    }
    rows
}
