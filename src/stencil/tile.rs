//! Turns sixteen runs of values into lanes, and back, in whole registers.

use std::cell::Cell;
use std::hint::select_unpredictable;

use super::{LANES, Lanes};
use crate::scalar::Scalar;

/// The values of a run that are moved at once.
pub(super) const TILE: usize = 8;
/// The runs that are moved at once.
const GROUP: usize = 4;

type Tile<S> = [[S; TILE]; GROUP];

/// Transposes the two squares of a tile, each in its place.
#[derive(Clone, Copy)]
struct Shuffles(#[cfg(target_arch = "x86_64")] Option<pulp::x86::V3>);

impl Shuffles {
    #[inline(always)]
    fn new() -> Self {
        Self(
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new(),
        )
    }

    #[inline(always)]
    fn transposed<S: Scalar>(self, rows: Tile<S>) -> Tile<S> {
        // The compiler does not find these by itself.
        #[cfg(target_arch = "x86_64")]
        if let Some(pulp::x86::V3 { avx2, .. }) = self.0.filter(|_| size_of::<S>() == 4) {
            let [a, b, c, d]: [_; GROUP] = bytemuck::cast(rows);
            let low = [avx2._mm256_unpacklo_epi32(a, b), avx2._mm256_unpacklo_epi32(c, d)];
            let high = [avx2._mm256_unpackhi_epi32(a, b), avx2._mm256_unpackhi_epi32(c, d)];
            return bytemuck::cast([
                avx2._mm256_unpacklo_epi64(low[0], low[1]),
                avx2._mm256_unpackhi_epi64(low[0], low[1]),
                avx2._mm256_unpacklo_epi64(high[0], high[1]),
                avx2._mm256_unpackhi_epi64(high[0], high[1]),
            ]);
        }
        let mut columns = rows;
        for (i, row) in rows.iter().enumerate() {
            for (j, &value) in row.iter().enumerate() {
                columns[j % GROUP][j / GROUP * GROUP + i] = value;
            }
        }
        columns
    }
}

/// Value `k` of lane `l` becomes `x[starts[l] + k]`.
#[inline(always)]
pub(super) fn read_runs<S: Scalar>(x: &[S], starts: &Lanes<u32>, tiles: &mut [[Lanes<S>; TILE]]) {
    let (shuffles, len) = (Shuffles::new(), tiles.len());
    for (group, starts) in starts.as_chunks::<GROUP>().0.iter().enumerate() {
        let run = |k: usize| &x[starts[k] as usize..].as_chunks().0[..len];
        let [a, b, c, d] = [run(0), run(1), run(2), run(3)];
        for index in 0..len {
            let columns = shuffles.transposed([a[index], b[index], c[index], d[index]]);
            for (k, lanes) in tiles[index].iter_mut().enumerate() {
                lanes.as_chunks_mut::<GROUP>().0[group] =
                    columns[k % GROUP].as_chunks().0[k / GROUP];
            }
        }
    }
}

/// Adds value `k` of lane `l` to `sums[starts[l] + k]`. Runs may overlap.
#[inline(always)]
pub(super) fn add_runs<S: Scalar>(tiles: &[[Lanes<S>; TILE]], starts: &Lanes<u32>, sums: &mut [S]) {
    let (shuffles, sums) = (Shuffles::new(), Cell::from_mut(sums).as_slice_of_cells());
    for (group, starts) in starts.as_chunks::<GROUP>().0.iter().enumerate() {
        let run = |k: usize| &sums[starts[k] as usize..].as_chunks::<TILE>().0[..tiles.len()];
        let runs = [run(0), run(1), run(2), run(3)];
        for (index, tile) in tiles.iter().enumerate() {
            let mut columns = [[S::zero(); TILE]; GROUP];
            for (k, lanes) in tile.iter().enumerate() {
                columns[k % GROUP].as_chunks_mut::<GROUP>().0[k / GROUP] =
                    lanes.as_chunks().0[group];
            }
            for (run, mut terms) in runs.iter().zip(shuffles.transposed(columns)) {
                for (term, sum) in terms.iter_mut().zip(&run[index]) {
                    *term += sum.get();
                }
                for (term, sum) in terms.iter().zip(&run[index]) {
                    sum.set(*term);
                }
            }
        }
    }
}

/// In each lane, the second value where the choice has any of these `bits`, and else the first.
#[inline(always)]
pub(super) fn either<S: Scalar>(choices: &Lanes<u32>, bits: u32, both: [Lanes<S>; 2]) -> Lanes<S> {
    #[inline(always)]
    fn blended<T: Copy>(
        choices: &Lanes<u32>,
        bits: u32,
        [mut first, second]: [Lanes<T>; 2],
    ) -> Lanes<T> {
        for lane in 0..LANES {
            first[lane] =
                select_unpredictable(choices[lane] & bits != 0, second[lane], first[lane]);
        }
        first
    }
    // The two parts of a complex number would be picked one by one.
    match S::IS_COMPLEX && size_of::<S>() == 8 {
        true => bytemuck::cast(blended::<u64>(choices, bits, bytemuck::cast(both))),
        false => blended(choices, bits, both),
    }
}
