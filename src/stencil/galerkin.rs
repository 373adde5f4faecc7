//! The weights of a coarse lattice from those of the fine one, as PᵀAP within each cell. Sampling the
//! data again would miss oscillations and thin layers.
//!
//! With q = P1, a fine pair (i, j) with the block B adds pᵢᵢ′(pⱼⱼ′ − pᵢⱼ′) B + pⱼᵢ′(pᵢⱼ′ − pⱼⱼ′) Bᵀ to the
//! coarse pair (i′, j′), and the same with q for the column j′ to the row sum of i′.

use super::pairwise::Blocks;
use super::product::Weight;
use super::{LANES, Lattices, transfer};
use crate::linalg::parallel::simd;
use crate::scalar::Scalar;

struct Term {
    from: u32,
    to: u32,
    /// Of the block, and of its transpose.
    factors: [f32; 2],
}

pub(super) struct Galerkin {
    terms: Vec<Term>,
    width: usize,
}

impl Galerkin {
    pub(super) fn new(coarse: &Lattices, fine: &Lattices) -> Self {
        let (up, pairs) = (transfer::table(coarse, &fine.layout), coarse.pairs());
        let (width, mut terms) = (fine.layout.reference.element.components(), Vec::new());
        let mut columns = Vec::<(u16, [f32; 2])>::new();
        for ([i, j], from) in fine.pairs().iter().zip(0..) {
            columns.clear();
            for (side, point) in [i, j].into_iter().enumerate() {
                for &(column, weight) in &up[point.into()] {
                    let known = columns.iter().position(|known| known.0 == column);
                    let place = known.unwrap_or(columns.len());
                    columns.extend(known.is_none().then_some((column, [0.0; 2])));
                    columns[place].1[side] = weight;
                }
            }
            let sums = [0, 1].map(|side| columns.iter().map(|column| column.1[side]).sum::<f32>());
            for &(row, [own, other]) in &columns {
                for &(column, weights) in &columns {
                    let [p, q] = if row == column { sums } else { weights };
                    let mut factors =
                        if i == j { [own * p, 0.0] } else { [own * (q - p), other * (p - q)] };
                    if width == 1 {
                        factors = [factors[0] + factors[1], 0.0];
                    }
                    let to = (factors != [0.0; 2]).then(|| pairs.entry([row, column])).flatten();
                    terms.extend(to.map(|to| Term { from, to, factors }));
                }
            }
        }
        Self { terms, width }
    }

    /// Adds to the coarse blocks of one batch.
    pub(super) fn add<S: Scalar>(&self, fine: Blocks<S>, coarse: &mut [Weight<S>]) {
        let width = self.width;
        simd(
            #[inline(always)]
            || {
                for &Term { from, to, factors } in &self.terms {
                    let from = fine.of(from as usize, width);
                    let to = &mut coarse[to as usize * width * width..];
                    for a in 0..width {
                        for b in 0..width {
                            let (mut sum, block, turned) =
                                (to[a * width + b].0, from[a * width + b].0, from[b * width + a].0);
                            for lane in 0..LANES {
                                sum[lane] += block[lane].scaled(factors[0].into())
                                    + turned[lane].scaled(factors[1].into());
                            }
                            to[a * width + b].0 = sum;
                        }
                    }
                }
            },
        );
    }
}
