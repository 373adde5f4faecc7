//! The product of a piezoelectric wave, small cell by small cell, on quadratic tetrahedra.
//!
//! Its stencil would take 100 kB for each stored cell. But all small cells of a lattice have their edges
//! along the same three steps, so one 12 × 12 tensor T takes the derivatives of the four components
//! along those steps to their fluxes. The derivatives D are linear, and with their values at the corners,
//! ∫ ∇v·C∇u = |K|/20 Σₖ Dₖv · T (Dₖu + Σₗ Dₗu). The mass term has one factor for each small cell.

use std::cell::Cell;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use nalgebra::Vector3;
use pulp::{Simd, WithSimd};

use super::product::Weight;
use super::smalls::{NODE, Small};
use super::{LANES, Lanes, Lattices};
use crate::error::Result;
use crate::fem::{Factors, Place};
use crate::scalar::Scalar;
use crate::scalar::sealed::Vectorised;

const WIDTH: usize = 4;
/// The components with a mass.
const MOVING: usize = 3;
const SIDE: usize = 3 * WIDTH;
/// A batch's weights begin with 16 T |K|/20, whose entries stand in both parts of a complex number.
pub(super) const TENSOR: usize = SIDE * SIDE;
/// The ends of each edge, and the node of the opposite one.
const EDGES: [[usize; 3]; 6] = [[0, 1, 9], [1, 2, 7], [0, 2, 8], [0, 3, 5], [1, 3, 6], [2, 3, 4]];

/// Sets a batch's tensors, and then the mass at the centre of each small cell, times |K|/420.
pub(super) fn weigh<S: Scalar>(
    lattices: &Lattices,
    solid: &dyn Factors,
    batch: usize,
    weights: &mut [Weight<S>],
) -> Result<()> {
    let (batches, reference) = (&lattices.layout.batches, &lattices.layout.reference);
    let (tensor, masses) = weights.split_at_mut(TENSOR);
    for (lane, &cell) in batches.cells(batch).iter().enumerate() {
        let (whole, place) = (
            batches.mesh.simplex(cell as usize),
            Place { region: batches.mesh.labels()[cell as usize] as usize, boundary: None },
        );
        let (measure, slopes, divisions) = (
            whole.measure() / masses.len() as f64,
            whole.gradients(),
            f64::from(1 << reference.refine),
        );
        let duals = [0, 1, 2].map(|j| slopes[j + 1..].iter().sum::<Vector3<f64>>() * divisions);
        let moduli = solid.tensors(place, whole.centre())?;
        for (entry, weight) in tensor.iter_mut().enumerate() {
            let [(a, i), (b, j)] = [entry / SIDE, entry % SIDE].map(|k| (k / 3, k % 3));
            let value = duals[i].dot(&(moduli[a][b] * duals[j])) * measure * 16.0 / 20.0;
            weight.0[lane] = S::from_parts(value, value);
        }
        for (small, weight) in lattices.smalls().iter().zip(&mut *masses) {
            let along = |k: usize| {
                small.points[..4]
                    .iter()
                    .map(|&point| reference.sites[usize::from(point)][k])
                    .sum::<i32>()
            };
            let centre =
                whole.at(&std::array::from_fn(|k| f64::from(along(k)) / (8.0 * divisions)));
            weight.0[lane] = (solid.inertia(place, centre)? * (measure / 420.0)).cast();
        }
    }
    Ok(())
}

/// Sets each row to the entry of its node's stiffness block that lies `shift` components further round.
pub(super) fn node_blocks<S: Scalar>(
    lattices: &Lattices,
    tensor: &[Weight<S>],
    shift: usize,
    output: &mut [Lanes<S>],
) {
    output.fill([S::zero(); LANES]);
    for (point, products) in lattices.node_products().iter().enumerate() {
        for a in 0..WIDTH {
            let sums = &mut output[lattices.layout.reference.row(point, a)];
            for (k, product) in products.iter().enumerate() {
                let weight = &tensor[(3 * a + k / 3) * SIDE + 3 * ((a + shift) % WIDTH) + k % 3].0;
                sums.iter_mut()
                    .zip(weight)
                    .for_each(|(sum, weight)| *sum += S::from_real(weight.re() * product / 16.0));
            }
        }
    }
}

pub(super) struct Factored<'a, S> {
    pub(super) smalls: &'a [Small],
    pub(super) weights: &'a [Weight<S>],
    /// The rows from one point to the next, and from one component to the next.
    pub(super) strides: [usize; 2],
    pub(super) input: &'a [Lanes<S>],
    pub(super) output: &'a mut [Lanes<S>],
}

/// A value at each corner, for each component and each step. No register of it straddles two cache lines.
#[repr(align(64))]
struct Corners<R>([[R; 4]; SIDE]);

/// Arithmetic on the real and the imaginary parts alike.
#[derive(Clone, Copy)]
struct Parts<V, S>(V, std::marker::PhantomData<S>);

impl<V: Simd, S: Scalar> Parts<V, S> {
    /// a b + c
    #[inline(always)]
    fn fused(self, a: S::Register<V>, b: S::Register<V>, mut c: S::Register<V>) -> S::Register<V> {
        let a = cast_slice::<_, <S::Part as Vectorised>::Register<V>>(std::slice::from_ref(&a));
        let b = cast_slice(std::slice::from_ref(&b));
        for (k, c) in cast_slice_mut(std::slice::from_mut(&mut c)).iter_mut().enumerate() {
            *c = S::Part::multiply_add(self.0, [a[k], b[k], *c]);
        }
        c
    }

    #[inline(always)]
    fn splat(self, value: f64) -> S::Register<V> {
        let mut register = Zeroable::zeroed();
        cast_slice_mut::<_, S::Part>(std::slice::from_mut(&mut register))
            .fill(S::Part::from_real(value));
        register
    }

    #[inline(always)]
    fn less(self, a: S::Register<V>, b: S::Register<V>) -> S::Register<V> {
        S::subtract(self.0, [a, b])
    }

    #[inline(always)]
    fn sum(self, a: S::Register<V>, b: S::Register<V>) -> S::Register<V> {
        S::plus(self.0, [a, b])
    }

    /// A quarter of Dₖ + Σₗ Dₗ at each corner k, along the edge `e` of the path through the corners.
    #[inline(always)]
    fn derivatives(self, u: &[S::Register<V>; 10], e: usize) -> [S::Register<V>; 4] {
        // ∂u/∂λᵢ at the corner k is 4uᵢₖ − uᵢ, where uₖₖ is uₖ.
        let mut along = [Zeroable::zeroed(); 4];
        for (k, value) in along.iter_mut().enumerate() {
            *value = self.less(u[NODE[e + 1][k]], u[NODE[e][k]]);
        }
        let common = self.fused(self.splat(1.25), self.less(u[e], u[e + 1]), self.total(&along));
        for value in &mut along {
            *value = self.sum(*value, common);
        }
        along
    }

    #[inline(always)]
    fn total(self, [a, b, c, d]: &[S::Register<V>; 4]) -> S::Register<V> {
        self.sum(self.sum(*a, *b), self.sum(*c, *d))
    }

    /// The transpose of the map from the values to a quarter of those Dₖ.
    #[inline(always)]
    fn spread(self, along: &[S::Register<V>; 4], e: usize, y: &mut [S::Register<V>; 10]) {
        let total = self.total(along);
        (y[e], y[e + 1]) = (
            self.fused(self.splat(0.25), total, y[e]),
            self.fused(self.splat(-0.25), total, y[e + 1]),
        );
        for (k, &flux) in along.iter().enumerate() {
            y[NODE[e + 1][k]] = self.sum(y[NODE[e + 1][k]], flux);
            y[NODE[e][k]] = self.less(y[NODE[e][k]], flux);
        }
    }

    /// T times the slopes, in tiles whose sums just fit sixteen registers.
    #[inline(always)]
    fn multiply(
        self,
        (tensor, part): (&[Weight<S>], usize),
        slopes: &Corners<S::Register<V>>,
        fluxes: &mut Corners<S::Register<V>>,
    ) {
        const ROWS: usize = SIDE / 2;
        for tile in 0..4 {
            let (first, corner) = (tile / 2 * ROWS, tile % 2 * 2);
            let (mut sums, block) =
                ([[Zeroable::zeroed(); 2]; ROWS], &tensor[first * SIDE..][..ROWS * SIDE]);
            // Unrolled, this loop would spill its sums.
            for (j, slope) in slopes.0[..std::hint::black_box(SIDE).min(SIDE)].iter().enumerate() {
                for (i, sums) in sums.iter_mut().enumerate() {
                    let weight = register::<V, S>(&block[i * SIDE + j].0, part);
                    *sums = [
                        self.fused(weight, slope[corner], sums[0]),
                        self.fused(weight, slope[corner + 1], sums[1]),
                    ];
                }
            }
            for (flux, sums) in fluxes.0[first..].iter_mut().zip(sums) {
                flux[corner..][..2].copy_from_slice(&sums);
            }
        }
    }

    /// Adds the `mass` times 420/|K| times the mass matrix, whose entries are 6, 1, −4, −6; 32, 16 and 8.
    #[inline(always)]
    fn add_mass(
        self,
        mass: S::Register<V>,
        u: &[S::Register<V>; 10],
        y: &mut [S::Register<V>; 10],
    ) {
        let corners = self.sum(self.sum(u[0], u[1]), self.sum(u[2], u[3]));
        let edges =
            self.sum(self.sum(self.sum(u[4], u[5]), self.sum(u[6], u[7])), self.sum(u[8], u[9]));
        let (two, sixteen, minus_six) = (self.splat(2.0), self.splat(16.0), self.splat(-6.0));
        let of_corners = self.fused(minus_six, edges, corners);
        for k in 0..4 {
            let beside = self.sum(
                self.sum(u[NODE[k][(k + 1) % 4]], u[NODE[k][(k + 2) % 4]]),
                u[NODE[k][(k + 3) % 4]],
            );
            let row = self.fused(two, beside, self.fused(self.splat(5.0), u[k], of_corners));
            y[k] = S::multiply_add(self.0, [mass, row, y[k]]);
        }
        let of_edges =
            self.fused(sixteen, edges, self.fused(minus_six, corners, Zeroable::zeroed()));
        for (e, [k, l, opposite]) in EDGES.into_iter().enumerate() {
            let own =
                self.fused(sixteen, u[4 + e], self.fused(self.splat(-8.0), u[opposite], of_edges));
            y[4 + e] = S::multiply_add(
                self.0,
                [mass, self.fused(two, self.sum(u[k], u[l]), own), y[4 + e]],
            );
        }
    }
}

#[inline(always)]
fn register<V: Simd, S: Scalar>(lanes: &Lanes<S>, part: usize) -> S::Register<V> {
    cast_slice::<S, S::Register<V>>(lanes)[part]
}

impl<S: Scalar> WithSimd for Factored<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<V: Simd>(self, simd: V) {
        let Self { smalls, weights, strides: [of_point, of_component], input, output } = self;
        let (parts, zero) =
            (Parts::<V, S>(simd, std::marker::PhantomData), <S::Register<V>>::zeroed());
        let ((tensor, masses), count) =
            (weights.split_at(TENSOR), size_of::<Lanes<S>>() / size_of::<S::Register<V>>());
        output.fill([S::zero(); LANES]);
        let output = Cell::from_mut(cast_slice_mut::<S, S::Register<V>>(output.as_flattened_mut()))
            .as_slice_of_cells();
        let (mut slopes, mut fluxes) = (Corners([[zero; 4]; SIDE]), Corners([[zero; 4]; SIDE]));
        // Each point's rows, checked once for all parts.
        let (mut inputs, mut outputs) = ([[&input[0]; 10]; WIDTH], [[&output[..count]; 10]; WIDTH]);
        for (Small { points, steps }, mass) in smalls.iter().zip(masses) {
            for a in 0..WIDTH {
                for (k, &point) in points.iter().enumerate() {
                    let row = usize::from(point) * of_point + a * of_component;
                    (inputs[a][k], outputs[a][k]) = (&input[row], &output[row * count..][..count]);
                }
            }
            let steps = steps.map(|step| step.min(2));
            for part in 0..count {
                let mut u = [zero; 10];
                for (a, rows) in inputs.iter().enumerate() {
                    for k in 0..10 {
                        u[k] = register::<V, S>(rows[k], part);
                    }
                    for (e, step) in steps.iter().enumerate() {
                        slopes.0[3 * a + step] = parts.derivatives(&u, e);
                    }
                }
                parts.multiply((tensor, part), &slopes, &mut fluxes);
                for (a, rows) in outputs.iter().enumerate() {
                    let mut y = [zero; 10];
                    for k in 0..10 {
                        y[k] = rows[k][part].get();
                    }
                    for (e, step) in steps.iter().enumerate() {
                        parts.spread(&fluxes.0[3 * a + step], e, &mut y);
                    }
                    if a < MOVING {
                        for k in 0..10 {
                            u[k] = register::<V, S>(inputs[a][k], part);
                        }
                        parts.add_mass(register::<V, S>(&mass.0, part), &u, &mut y);
                    }
                    for k in 0..10 {
                        rows[k][part].set(y[k]);
                    }
                }
            }
        }
    }
}
