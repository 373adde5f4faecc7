//! What the smoothers and the stopping rule need to know of each cell's partial rows.

use pulp::{Simd, WithSimd};

use super::pairwise::Blocks;
use super::pattern::{Class, Pattern};
use super::product::Weight;
use super::wide::{Cursor, Triple, Wide};
use super::{LANES, Lanes, Lattices, add_lanes};
use crate::element::Family;
use crate::linalg::Workspace;
use crate::linalg::parallel::simd;
use crate::mesh::lattice;
use crate::scalar::Scalar;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Measure {
    Diagonal,
    /// The sum of the moduli. On a hybrid level it is balanced: in units that give edges and
    /// potentials diagonals of one size.
    Magnitude,
    /// The entry so many components further round in Aᵢᵢ + Σⱼ (AᵢⱼAᵢⱼᵀ)^½. That is the sum of the moduli
    /// for blocks, and like it bounds the operator.
    Bound(usize),
}

pub(super) struct Rows<'a, S> {
    pub(super) lattices: &'a Lattices,
    pub(super) measure: Measure,
    pub(super) output: &'a mut [Lanes<S>],
}

/// The largest diagonal entries of the edges and of the vertices, in each cell.
struct Balance([Wide; 2]);

impl Balance {
    #[inline(always)]
    fn new() -> Self {
        Self([[f64::MIN_POSITIVE; LANES]; 2])
    }

    #[inline(always)]
    fn add<S: Scalar>(&mut self, is_vertex: bool, diagonal: &Lanes<S>) {
        let sizes = self.0[usize::from(is_vertex)].iter_mut();
        sizes.zip(diagonal).for_each(|(size, d)| *size = size.max(d.modulus()));
    }

    /// What an entry with the other kind counts for in an edge's row, and in a vertex's.
    #[inline(always)]
    fn units(&self) -> [Wide; 2] {
        let of_vertex: Wide = std::array::from_fn(|k| self.0[1][k].sqrt() / self.0[0][k].sqrt());
        [of_vertex.map(f64::recip), of_vertex]
    }
}

/// A class's diagonal entry in each cell.
#[inline(always)]
fn centres<S: Scalar>(weights: &[Weight<S>], class: &Class) -> Lanes<S> {
    let mut centres = weights[class.weights[0]].0;
    for &other in &class.weights[1..] {
        centres.iter_mut().zip(weights[other].0).for_each(|(centre, w)| *centre -= w);
    }
    centres
}

/// sums ← sums + term(lane)
#[inline(always)]
fn add_each<S: Scalar>(sums: &mut Lanes<S>, term: impl Fn(usize) -> S) {
    let mut terms = *sums;
    for (lane, value) in terms.iter_mut().enumerate() {
        *value = term(lane);
    }
    add_lanes(sums, &terms);
}

impl<S: Scalar> Rows<'_, S> {
    fn is_hybrid(&self) -> bool {
        self.lattices.layout.reference.element.family == Family::Hybrid
    }

    pub(super) fn of_classes(self, pattern: &Pattern, weights: &[Weight<S>]) {
        simd(
            #[inline(always)]
            || {
                let mut balance = Balance::new();
                for class in pattern.classes.iter().filter(|_| self.is_hybrid()) {
                    balance.add(class.are_vertices[0], &centres(weights, class));
                }
                let units = balance.units();
                for class in &pattern.classes {
                    let mut values = centres(weights, class);
                    if self.measure != Measure::Diagonal {
                        // Those of the row's own kind of unknown, and the others.
                        let mut totals = [[0.0; LANES]; 2];
                        for (&weight, &kind) in
                            class.weights.iter().zip(&class.are_vertices).skip(1)
                        {
                            let totals = &mut totals[usize::from(kind != class.are_vertices[0])];
                            add_each(totals, |lane| weights[weight].0[lane].modulus());
                        }
                        let unit = &units[usize::from(class.are_vertices[0])];
                        for (lane, value) in values.iter_mut().enumerate() {
                            let others = totals[0][lane] + unit[lane] * totals[1][lane];
                            *value = S::from_real(value.modulus() + others);
                        }
                    }
                    class.points().for_each(|point| self.output[point] = values);
                }
            },
        );
    }

    pub(super) fn of_pairs(mut self, blocks: Blocks<S>, work: &mut Workspace) {
        self.output.fill([S::zero(); LANES]);
        if let Measure::Bound(shift) = self.measure {
            return self.bound(blocks, shift);
        }
        let (spare, _) = work.take::<Lanes<S>>(self.output.len());
        simd(
            #[inline(always)]
            || {
                let reference = &self.lattices.layout.reference;
                let width = reference.element.components();
                if self.measure == Measure::Diagonal {
                    return self.add_centres(blocks, 0);
                }
                spare.fill([S::zero(); LANES]);
                let mut balance = Balance::new();
                for shift in 0..width {
                    self.add_centres(blocks, shift);
                    for (row, (total, centre)) in
                        spare.iter_mut().zip(&mut *self.output).enumerate()
                    {
                        if reference.element.family == Family::Hybrid {
                            balance.add(lattice::parity(reference.sites[row]) == 0, centre);
                        }
                        add_each(total, |lane| S::from_real(centre[lane].modulus()));
                        *centre = [S::zero(); LANES];
                    }
                }
                self.output.copy_from_slice(spare);
                self.add_moduli(blocks, balance.units());
            },
        );
    }

    /// Adds the entry of each row's diagonal block that lies `shift` components further round.
    #[inline(always)]
    fn add_centres(&mut self, blocks: Blocks<S>, shift: usize) {
        let (reference, mut entry) = (&self.lattices.layout.reference, 0);
        let width = reference.element.components();
        for row in self.lattices.pairs().rows.iter() {
            for (k, &point) in row.iter().enumerate() {
                let block = blocks.of(entry + k, width);
                for a in 0..width {
                    let b = if a + shift < width { a + shift } else { a + shift - width };
                    let (own, turned) = (&block[a * width + b].0, &block[b * width + a].0);
                    if k == 0 {
                        add_lanes(&mut self.output[reference.row(point.into(), a)], own);
                    } else {
                        add_each(&mut self.output[reference.row(row[0].into(), a)], |lane| {
                            -own[lane]
                        });
                        add_each(&mut self.output[reference.row(point.into(), a)], |lane| {
                            -turned[lane]
                        });
                    }
                }
            }
            entry += row.len();
        }
    }

    #[inline(always)]
    fn add_moduli(&mut self, blocks: Blocks<S>, units: [Wide; 2]) {
        let (reference, mut entry) = (&self.lattices.layout.reference, 0);
        let (width, is_hybrid) = (reference.element.components(), self.is_hybrid());
        let is_vertex =
            |point: u16| is_hybrid && lattice::parity(reference.sites[usize::from(point)]) == 0;
        for row in self.lattices.pairs().rows.iter() {
            for (k, &point) in row.iter().enumerate().skip(1) {
                let (block, ends) = (blocks.of(entry + k, width), [row[0], point]);
                let kinds = ends.map(is_vertex);
                for a in 0..width {
                    for b in 0..width {
                        let weight = &block[a * width + b].0;
                        for (side, component) in [a, b].into_iter().enumerate() {
                            let is_mixed = kinds[0] != kinds[1];
                            let unit = if is_mixed {
                                &units[usize::from(kinds[side])]
                            } else {
                                &[1.0; LANES]
                            };
                            let sums =
                                &mut self.output[reference.row(ends[side].into(), component)];
                            add_each(sums, |lane| {
                                S::from_real(unit[lane] * weight[lane].modulus())
                            });
                        }
                    }
                }
            }
            entry += row.len();
        }
    }

    fn bound(&mut self, blocks: Blocks<S>, shift: usize) {
        let reference = &self.lattices.layout.reference;
        let width = reference.element.components();
        let shares = |block: &[Weight<S>]| {
            let mut real = [[[0.0; LANES]; 3]; 3];
            for (k, weight) in block.iter().enumerate() {
                real[k / width][k % width] = weight.0.map(S::re);
            }
            pulp::Arch::new().dispatch(Shares { block: &real, width, shift })
        };
        let alike: Vec<_> = match blocks.alike {
            Some(_) => blocks.weights.chunks_exact(width * width).map(shares).collect(),
            None => Vec::new(),
        };
        simd(
            #[inline(always)]
            || {
                for (entry, ends) in self.lattices.pairs().iter().enumerate() {
                    let block = blocks.of(entry, width);
                    let own;
                    if ends[0] == ends[1] {
                        for a in (0..width).filter(|_| shift == 0) {
                            let sums = &mut self.output[reference.row(ends[0].into(), a)];
                            add_lanes(sums, &block[a * width + a].0);
                        }
                        continue;
                    }
                    let shares = if alike.is_empty() {
                        own = shares(block);
                        &own
                    } else {
                        &alike[blocks.index(entry)]
                    };
                    for (point, share) in ends.into_iter().zip(shares) {
                        for (a, lanes) in share[..width].iter().enumerate() {
                            let sums = &mut self.output[reference.row(point.into(), a)];
                            add_each(sums, |lane| S::from_real(lanes[lane]));
                        }
                    }
                }
            },
        );
    }
}

/// What a pair with the block B adds to the bounds of its two nodes: (BBᵀ)^½ − B, and the same of Bᵀ.
struct Shares<'a> {
    block: &'a [[Wide; 3]; 3],
    width: usize,
    shift: usize,
}

impl WithSimd for Shares<'_> {
    type Output = [[Wide; 3]; 2];

    #[inline(always)]
    fn with_simd<V: Simd>(self, simd: V) -> Self::Output {
        let mut shares = [[[0.0; LANES]; 3]; 2];
        for at in Cursor::all(simd) {
            let [a, b, c] = self.block;
            let [a, b, c] = [at.vector(a), at.vector(b), at.vector(c)];
            let mut size = at.splat(f64::MIN_POSITIVE);
            for entry in [a.0, b.0, c.0].as_flattened() {
                size = size + entry.abs();
            }
            // In two steps, so that no square overflows.
            let unit = at.splat(1.0) / size;
            let [x, y, z] = [a.times(unit), b.times(unit), c.times(unit)];
            let length = (x.dot(x) + y.dot(y) + z.dot(z) + at.splat(f64::EPSILON)).sqrt();
            let (unit, size) = (at.splat(1.0) / length, size * length);
            let rows = [x.times(unit), y.times(unit), z.times(unit)];
            let mut columns = rows;
            for (k, column) in columns.iter_mut().enumerate() {
                *column = Triple([rows[0].0[k], rows[1].0[k], rows[2].0[k]]);
            }
            for (share, vectors) in shares.iter_mut().zip([rows, columns]) {
                let root = root_above(at, vectors);
                for (a, share) in share[..self.width].iter_mut().enumerate() {
                    let b = (a + self.shift) % self.width;
                    let mean = (rows[a].0[b] + rows[b].0[a]) * at.splat(0.5);
                    at.set(share, (root[a].0[b] - mean) * size);
                }
            }
        }
        shares
    }
}

/// At least (BBᵀ)^½, for these rows of a B of norm 1: two steps of Heron's method, which stays above the root.
#[inline(always)]
fn root_above<V: Simd>(at: Cursor<V>, rows: [Triple<V>; 3]) -> [Triple<V>; 3] {
    /// The first guess. It leaves singular values from 0.25 to 1 within 3 %.
    const GUESS: f64 = 0.5;
    let (mut square, mut first) = (rows, rows);
    for k in 0..3 {
        square[k] = Triple([rows[k].dot(rows[0]), rows[k].dot(rows[1]), rows[k].dot(rows[2])]);
        first[k] = square[k].times(at.splat(0.5 / GUESS));
        first[k].0[k] = first[k].0[k] + at.splat(0.5 * GUESS);
    }
    let [a, b, c] = first;
    let adjugate = [b.cross(c), c.cross(a), a.cross(b)];
    let scale = at.splat(1.0) / a.dot(adjugate[0]);
    let mut second = first;
    for (row, square) in second.iter_mut().zip(square) {
        let quotient =
            Triple([square.dot(adjugate[0]), square.dot(adjugate[1]), square.dot(adjugate[2])]);
        *row = row.plus(scale, quotient).times(at.splat(0.5));
    }
    second
}
