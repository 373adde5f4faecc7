//! The inverse of the 4 × 4 stiffness blocks of a piezoelectric wave, whose components lie apart.

use nalgebra::Matrix4;
use num_complex::Complex32;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::fem::Grid;
use crate::linalg::parallel::for_pieces;
use crate::linalg::{Combine, Operator, Workspace, zeros};
use crate::stencil::Stencil;

const PIECE: usize = 512;

pub(super) struct NodalInverse {
    /// For each unknown: those of its node from itself on round, with itself for any that is fixed.
    partners: Vec<[u32; 4]>,
    weights: Vec<[f32; 4]>,
}

impl NodalInverse {
    pub(super) fn new(stencil: &Stencil<Complex32>) -> Result<Self> {
        let (grid, rows, mut dofs) = (&*stencil.lattices, stencil.rows(), Vec::new());
        let (mut partners, mut blocks): (Vec<[u32; 4]>, Vec<[f32; 4]>) = (zeros(rows), zeros(rows));
        for cell in 0..grid.mesh().cell_count() {
            grid.lattice_dofs(cell, &mut dofs);
            for node in dofs.as_chunks::<4>().0 {
                for (a, &own) in node.iter().enumerate().filter(|(_, own)| (**own as usize) < rows)
                {
                    partners[own as usize] = std::array::from_fn(|k| {
                        Some(node[(a + k) % 4]).filter(|&dof| (dof as usize) < rows).unwrap_or(own)
                    });
                }
            }
        }
        for shift in 0..4 {
            blocks
                .par_iter_mut()
                .zip(stencil.node_blocks(shift)?)
                .for_each(|(row, entry)| row[shift] = entry.re);
        }
        let mut weights = zeros(rows);
        let invert = |(own, (weights, partners)): (usize, (&mut [f32; 4], &[u32; 4]))| {
            let is_free = |k: usize| k == 0 || partners[k] as usize != own;
            let entry = |k: usize, l: usize| match is_free(k) && is_free(l) {
                true => f64::from(blocks[partners[k] as usize][(l + 4 - k) % 4]),
                false => f64::from(k == l),
            };
            let inverse = Matrix4::from_fn(entry)
                .try_inverse()
                .ok_or_else(|| Error::NotDefinite(format!("row {own} has a singular block")))?;
            *weights = std::array::from_fn(|k| inverse[(0, k)] as f32);
            Ok(())
        };
        weights
            .par_iter_mut()
            .zip(&partners)
            .enumerate()
            .try_for_each(invert)
            .map(|()| Self { partners, weights })
    }
}

impl Operator<Complex32> for NodalInverse {
    fn rows(&self) -> usize {
        self.weights.len()
    }

    fn apply(&self, r: &[Complex32], z: &mut [Complex32], work: &mut Workspace) {
        self.apply_fused(r, z, &|_, product, z| z.copy_from_slice(product), work);
    }

    fn apply_fused(
        &self,
        r: &[Complex32],
        z: &mut [Complex32],
        combine: &Combine<Complex32>,
        _: &mut Workspace,
    ) {
        for_pieces(16 * PIECE, z, |rows, z| {
            let mut buffer = [Complex32::ZERO; PIECE];
            for (first, z) in rows.step_by(PIECE).zip(z.chunks_mut(PIECE)) {
                let (product, rows) = (
                    &mut buffer[..z.len()],
                    self.partners[first..].iter().zip(&self.weights[first..]),
                );
                for (sum, (partners, weights)) in product.iter_mut().zip(rows) {
                    let term = |k: usize| r[partners[k] as usize] * weights[k];
                    *sum = (term(0) + term(1)) + (term(2) + term(3));
                }
                combine(first, product, z);
            }
        });
    }

    fn fused_workspace(&self) -> usize {
        0
    }
}
