//! The inverse of the 4 × 4 stiffness blocks of a piezoelectric wave.

use nalgebra::Matrix4;
use num_complex::Complex32;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::linalg::parallel::simd;
use crate::linalg::{Operator, zeros};
use crate::multigrid::Scaling;
use crate::stencil::Stencil;

/// For each node. The rows and the columns of its fixed components are zero.
pub(super) struct NodalInverse(Vec<[[f32; 4]; 4]>);

impl NodalInverse {
    /// For a stencil that fixes nothing itself. `free` is zero at the rows that are to be fixed.
    pub(super) fn new(stencil: &Stencil<Complex32>, free: &[Complex32]) -> Result<Self> {
        let mut blocks: Vec<[[f32; 4]; 4]> = zeros(stencil.rows() / 4);
        for shift in 0..4 {
            blocks.par_iter_mut().zip(stencil.node_blocks(shift)?.par_chunks(4)).for_each(
                |(block, entries)| {
                    (0..4).for_each(|a| block[a][(a + shift) % 4] = entries[a].re);
                },
            );
        }
        let invert = |(block, free): (&mut [[f32; 4]; 4], &[Complex32])| {
            let is_free = |a: usize, b: usize| free[a].re != 0.0 && free[b].re != 0.0;
            let entry = |a: usize, b: usize| {
                if is_free(a, b) { block[a][b].into() } else { f64::from(a == b) }
            };
            let inverse = Matrix4::from_fn(entry).try_inverse()?;
            *block = [0, 1, 2, 3].map(|a| {
                [0, 1, 2, 3].map(|b| if is_free(a, b) { inverse[(a, b)] as f32 } else { 0.0 })
            });
            Some(())
        };
        let outcome = blocks.par_iter_mut().zip(free.par_chunks(4)).try_for_each(invert);
        outcome
            .map(|()| Self(blocks))
            .ok_or_else(|| Error::NotDefinite("a node has a singular block".into()))
    }
}

impl Scaling<Complex32> for NodalInverse {
    fn relax(
        &self,
        first: usize,
        omega: Complex32,
        [b, product]: [&[Complex32]; 2],
        x: &mut [Complex32],
    ) {
        let inputs = b.as_chunks::<4>().0.iter().zip(product.as_chunks::<4>().0);
        let nodes = x.as_chunks_mut::<4>().0.iter_mut().zip(&self.0[first / 4..]).zip(inputs);
        simd(
            #[inline(always)]
            || {
                for ((x, block), (b, product)) in nodes {
                    let (mut re, mut im) = ([0.0; 4], [0.0; 4]);
                    for k in 0..4 {
                        let rest = b[k] - product[k];
                        for a in 0..4 {
                            re[a] += block[k][a] * rest.re;
                            im[a] += block[k][a] * rest.im;
                        }
                    }
                    let mut values = *x;
                    for a in 0..4 {
                        values[a] += omega * Complex32::new(re[a], im[a]);
                    }
                    *x = values;
                }
            },
        );
    }
}
