//! LDLᵀ of a complex symmetric sum of dense matrices on a grid of cells, by nested dissection.
//!
//! faer has no such factorisation, and the real form that serves elsewhere is four times as slow on these
//! small fronts. The losses make the imaginary part definite, so no pivot is searched for.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use num_complex::Complex64;

use crate::linalg::parallel::simd;

/// Four complex numbers, as their real and their imaginary parts.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Quad([[f64; 4]; 2]);

impl Quad {
    /// self ← self − ab
    #[inline(always)]
    fn subtract(&mut self, Self([a, b]): &Self, Self([c, d]): &Self) {
        let [re, im] = self.0;
        self.0 = [
            std::array::from_fn(|k| re[k] - (a[k] * c[k] - b[k] * d[k])),
            std::array::from_fn(|k| im[k] - (a[k] * d[k] + b[k] * c[k])),
        ];
    }

    #[inline(always)]
    fn splat(value: Complex64) -> Self {
        Self([[value.re; 4], [value.im; 4]])
    }
}

#[inline(always)]
fn get(row: &[Quad], k: usize) -> Complex64 {
    Complex64::new(row[k / 4].0[0][k % 4], row[k / 4].0[1][k % 4])
}

#[inline(always)]
fn set(row: &mut [Quad], k: usize, value: Complex64) {
    (row[k / 4].0[0][k % 4], row[k / 4].0[1][k % 4]) = (value.re, value.im);
}

/// A symmetric matrix on some unknowns.
#[derive(Default)]
pub(super) struct Patch {
    /// Each with the number of its cells outside this patch.
    pub(super) unknowns: Vec<(u32, u8)>,
    /// By rows; only the upper triangle is read.
    pub(super) entries: Vec<Complex64>,
}

/// The unknowns that one patch eliminates, and then those that they are coupled to.
struct Front {
    unknowns: Vec<u32>,
    inverse_pivots: Vec<Complex64>,
    /// For each pivot, its row right of the diagonal, from the quad of the diagonal on.
    rows: Vec<Quad>,
}

#[derive(Default)]
pub(super) struct Factor {
    fronts: Vec<Front>,
}

impl Factor {
    /// For the cells in these columns and rows; `holders` counts the cells of an unknown.
    pub(super) fn new(
        cells: [Range<usize>; 2],
        cell: &dyn Fn([usize; 2]) -> Patch,
        holders: &[u8],
    ) -> Self {
        let mut factor = Self::default();
        factor.condense(cells, cell, holders);
        factor
    }

    fn condense(
        &mut self,
        cells: [Range<usize>; 2],
        cell: &dyn Fn([usize; 2]) -> Patch,
        holders: &[u8],
    ) -> Patch {
        let axis = usize::from(cells[1].len() > cells[0].len());
        let Range { start, end } = cells[axis];
        if end - start == 1 {
            return self.join(&[cell(cells.map(|range| range.start))], holders);
        }
        let halves = [start..(start + end) / 2, (start + end) / 2..end].map(|half| {
            let mut part = cells.clone();
            part[axis] = half;
            self.condense(part, cell, holders)
        });
        self.join(&halves, holders)
    }

    /// Sums the patches, and eliminates the unknowns that no other cell holds.
    fn join(&mut self, parts: &[Patch], holders: &[u8]) -> Patch {
        let mut all = Vec::from_iter(parts.iter().flat_map(|part| part.unknowns.iter().copied()));
        all.sort_unstable();
        all.dedup_by(|later, first| {
            if later.0 == first.0 {
                first.1 = first.1 + later.1 - holders[first.0 as usize];
            }
            later.0 == first.0
        });
        all.sort_by_key(|unknown| unknown.1 > 0);
        let (size, pivots) = (all.len(), all.partition_point(|unknown| unknown.1 == 0));
        let width = size.div_ceil(4);
        let place = |&(unknown, _): &(u32, u8)| {
            let among = |range: Range<usize>| {
                all[range.clone()]
                    .binary_search_by_key(&unknown, |other| other.0)
                    .map(|k| range.start + k)
            };
            among(0..pivots).or_else(|_| among(pivots..size)).unwrap_or_default()
        };
        let mut rows = vec![Quad::default(); size * width];
        for Patch { unknowns, entries } in parts {
            let places = Vec::from_iter(unknowns.iter().map(place));
            for (k, &i) in places.iter().enumerate() {
                for (&j, value) in places[k..].iter().zip(&entries[k * places.len() + k..]) {
                    let (row, column) = (&mut rows[i.min(j) * width..], i.max(j));
                    set(row, column, get(row, column) + value);
                }
            }
        }
        let mut front = Front {
            unknowns: all.iter().map(|unknown| unknown.0).collect(),
            inverse_pivots: Vec::new(),
            rows: Vec::with_capacity((0..pivots).map(|i| width - i / 4).sum()),
        };
        let mut entries = Vec::with_capacity((size - pivots).pow(2));
        simd(
            #[inline(always)]
            || {
                for i in 0..size {
                    let (done, row) = rows[..(i + 1) * width].split_at_mut(i * width);
                    for (earlier, inverse) in done.chunks_exact(width).zip(&front.inverse_pivots) {
                        let factor = Quad::splat(get(earlier, i) * inverse);
                        row[i / 4..]
                            .iter_mut()
                            .zip(&earlier[i / 4..])
                            .for_each(|(own, other)| own.subtract(&factor, other));
                    }
                    if i < pivots {
                        front.inverse_pivots.push(get(row, i).finv());
                        (i / 4 * 4..=i).for_each(|j| set(row, j, Complex64::ZERO));
                        front.rows.extend_from_slice(&row[i / 4..]);
                    } else {
                        entries.extend((pivots..size).map(|j| get(row, j)));
                    }
                }
            },
        );
        self.fronts.extend((pivots > 0).then_some(front));
        Patch { unknowns: all.split_off(pivots), entries }
    }

    /// The quads of scratch that a solve needs.
    pub(super) fn scratch(&self) -> usize {
        self.fronts.iter().map(|front| front.unknowns.len().div_ceil(4)).max().unwrap_or(0)
    }

    /// x ← A⁻¹x
    pub(super) fn solve(&self, x: &mut [Complex64], scratch: &mut [Quad]) {
        #[inline(always)]
        fn gather<'a>(front: &Front, x: &[Complex64], scratch: &'a mut [Quad]) -> &'a mut [Quad] {
            let local = &mut scratch[..front.unknowns.len().div_ceil(4)];
            local[local.len() - 1] = Quad::default();
            front
                .unknowns
                .iter()
                .enumerate()
                .for_each(|(k, &unknown)| set(local, k, x[unknown as usize]));
            local
        }
        simd(
            #[inline(always)]
            || {
                for front in &self.fronts {
                    let (local, mut rows) = (gather(front, x, scratch), &front.rows[..]);
                    for (i, inverse) in front.inverse_pivots.iter().enumerate() {
                        let (factor, (row, later)) = (
                            Quad::splat(get(local, i) * inverse),
                            rows.split_at(local.len() - i / 4),
                        );
                        local[i / 4..]
                            .iter_mut()
                            .zip(row)
                            .for_each(|(own, entry)| own.subtract(&factor, entry));
                        rows = later;
                    }
                    front
                        .unknowns
                        .iter()
                        .enumerate()
                        .for_each(|(k, &unknown)| x[unknown as usize] = get(local, k));
                }
                for front in self.fronts.iter().rev() {
                    let (local, mut rows) = (gather(front, x, scratch), &front.rows[..]);
                    for (i, inverse) in front.inverse_pivots.iter().enumerate().rev() {
                        let (mut sum, (earlier, row)) =
                            (Quad::default(), rows.split_at(rows.len() - (local.len() - i / 4)));
                        local[i / 4..]
                            .iter()
                            .zip(row)
                            .rev()
                            .for_each(|(known, entry)| sum.subtract(known, entry));
                        let [re, im] = sum.0.map(|part| (part[0] + part[1]) + (part[2] + part[3]));
                        let value = (get(local, i) + Complex64::new(re, im)) * inverse;
                        set(local, i, value);
                        (x[front.unknowns[i] as usize], rows) = (value, earlier);
                    }
                }
            },
        );
    }
}
