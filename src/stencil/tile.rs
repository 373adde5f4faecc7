//! Turns sixteen runs of values into lanes, and back, in whole registers.

use std::cell::Cell;

use super::{LANES, Lanes};
use crate::scalar::Scalar;

/// The values of a run that are moved at once. A run is taken to go on to a multiple of this.
pub(super) const QUAD: usize = 4;
/// The runs that are moved at once.
const GROUP: usize = 8;

type Runs<S> = [[S; QUAD]; GROUP];
type Rows<S> = [[S; GROUP]; QUAD];

/// Transposes a tile. The compiler does not find these instructions by itself.
#[derive(Clone, Copy)]
pub(super) struct Shuffles(#[cfg(target_arch = "x86_64")] Option<pulp::x86::V3>);

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m128, __m256, __m256d};

    use bytemuck::cast;
    use pulp::x86::V3;

    /// Transposes the 4 × 4 words in each half of four registers.
    #[inline(always)]
    pub(super) fn words(V3 { avx, .. }: V3, [a, b, c, d]: [__m256; 4]) -> [__m256; 4] {
        let low = [avx._mm256_unpacklo_ps(a, b), avx._mm256_unpacklo_ps(c, d)];
        let high = [avx._mm256_unpackhi_ps(a, b), avx._mm256_unpackhi_ps(c, d)];
        [
            avx._mm256_shuffle_ps::<0x44>(low[0], low[1]),
            avx._mm256_shuffle_ps::<0xee>(low[0], low[1]),
            avx._mm256_shuffle_ps::<0x44>(high[0], high[1]),
            avx._mm256_shuffle_ps::<0xee>(high[0], high[1]),
        ]
    }

    #[inline(always)]
    pub(super) fn joined(V3 { avx, .. }: V3, low: __m128, high: __m128) -> __m256 {
        avx._mm256_set_m128(high, low)
    }

    #[inline(always)]
    pub(super) fn halves(V3 { avx, .. }: V3, whole: __m256) -> [__m128; 2] {
        [avx._mm256_castps256_ps128(whole), avx._mm256_extractf128_ps::<1>(whole)]
    }

    /// Transposes 4 × 4 double words.
    #[inline(always)]
    pub(super) fn doubles(simd: V3, [a, b, c, d]: [[__m128; 2]; 4]) -> [__m256d; 4] {
        let first = [cast(joined(simd, a[0], c[0])), cast(joined(simd, b[0], d[0]))];
        let second = [cast(joined(simd, a[1], c[1])), cast(joined(simd, b[1], d[1]))];
        [
            simd.avx._mm256_unpacklo_pd(first[0], first[1]),
            simd.avx._mm256_unpackhi_pd(first[0], first[1]),
            simd.avx._mm256_unpacklo_pd(second[0], second[1]),
            simd.avx._mm256_unpackhi_pd(second[0], second[1]),
        ]
    }
}

impl Shuffles {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self(
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new(),
        )
    }

    #[inline(always)]
    fn rows<S: Scalar>(self, runs: Runs<S>) -> Rows<S> {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = self.0 {
            use bytemuck::cast;
            use x86::{doubles, joined, words};
            if size_of::<S>() == 4 {
                let [a, b, c, d, e, f, g, h] = cast(runs);
                let pairs = [
                    joined(simd, a, e),
                    joined(simd, b, f),
                    joined(simd, c, g),
                    joined(simd, d, h),
                ];
                return cast(words(simd, pairs));
            } else if size_of::<S>() == 8 {
                let [low, high] = cast(runs);
                let ([a, b, c, d], [e, f, g, h]) = (doubles(simd, low), doubles(simd, high));
                return cast([a, e, b, f, c, g, d, h]);
            }
        }
        let mut rows = [[S::zero(); GROUP]; QUAD];
        for k in 0..QUAD * GROUP {
            rows[k % QUAD][k / QUAD] = runs[k / QUAD][k % QUAD];
        }
        rows
    }

    #[inline(always)]
    fn runs<S: Scalar>(self, rows: Rows<S>) -> Runs<S> {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = self.0 {
            use bytemuck::cast;
            use x86::{doubles, halves, words};
            if size_of::<S>() == 4 {
                let [a, b, c, d] = words(simd, cast(rows));
                let [[a, e], [b, f], [c, g], [d, h]] =
                    [halves(simd, a), halves(simd, b), halves(simd, c), halves(simd, d)];
                return cast([a, b, c, d, e, f, g, h]);
            } else if size_of::<S>() == 8 {
                let [a, e, b, f, c, g, d, h] = cast(rows);
                return cast([doubles(simd, [a, b, c, d]), doubles(simd, [e, f, g, h])]);
            }
        }
        let mut runs = [[S::zero(); QUAD]; GROUP];
        for k in 0..QUAD * GROUP {
            runs[k / QUAD][k % QUAD] = rows[k % QUAD][k / QUAD];
        }
        runs
    }

    /// Row `k` of lane `l` becomes `values[starts[l] + k]`, for `len` rows and up to three more.
    #[inline(always)]
    pub(super) fn read<S: Scalar>(
        self,
        values: &[S],
        (starts, len): (&Lanes<u32>, usize),
        rows: &mut [Lanes<S>],
    ) {
        if len == 1 {
            for (value, &start) in rows[0].iter_mut().zip(starts) {
                *value = values[start as usize];
            }
            return;
        }
        let quads = &mut rows.as_chunks_mut::<QUAD>().0[..quads(len)];
        for (group, starts) in starts.as_chunks::<GROUP>().0.iter().enumerate() {
            let [a, b, c, d, e, f, g, h] = runs_at(values, starts, quads.len());
            for (k, quad) in quads.iter_mut().enumerate() {
                let tile = self.rows([a[k], b[k], c[k], d[k], e[k], f[k], g[k], h[k]]);
                for (lanes, part) in quad.iter_mut().zip(tile) {
                    lanes.as_chunks_mut::<GROUP>().0[group] = part;
                }
            }
        }
    }

    /// Adds row `k` of lane `l` to `sums[starts[l] + k]`. Runs may coincide.
    #[inline(always)]
    pub(super) fn add<S: Scalar>(self, rows: &[Lanes<S>], starts: &Lanes<u32>, sums: &mut [S]) {
        if let [row] = rows {
            for (&value, &start) in row.iter().zip(starts) {
                sums[start as usize] += value;
            }
            return;
        }
        let (sums, zero) = (Cell::from_mut(sums).as_slice_of_cells(), [S::zero(); LANES]);
        let quads = quads(rows.len());
        for (group, starts) in starts.as_chunks::<GROUP>().0.iter().enumerate() {
            let runs = runs_at(sums, starts, quads);
            for k in 0..quads {
                let mut tile = [[S::zero(); GROUP]; QUAD];
                for (j, part) in tile.iter_mut().enumerate() {
                    *part = rows.get(QUAD * k + j).unwrap_or(&zero).as_chunks().0[group];
                }
                let terms = self.runs(tile);
                for lane in 0..GROUP {
                    let run = runs[lane];
                    let (mut total, quad) = (terms[lane], &run[k]);
                    for j in 0..QUAD {
                        total[j] += quad[j].get();
                    }
                    for j in 0..QUAD {
                        quad[j].set(total[j]);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn runs_at<'a, T>(
    values: &'a [T],
    starts: &[u32; GROUP],
    quads: usize,
) -> [&'a [[T; QUAD]]; GROUP] {
    let mut runs = [&[][..]; GROUP];
    for (run, &start) in runs.iter_mut().zip(starts) {
        *run = values[start as usize..start as usize + QUAD * quads].as_chunks().0;
    }
    runs
}

/// A run's quads. The compiler sees that so few overflow no index, and drops its checks.
#[inline(always)]
fn quads(len: usize) -> usize {
    usize::from(len.div_ceil(QUAD) as u16)
}
