//! The stencil operator of one level.
//!
//! A row is applied as s x₀ + Σⱼ wⱼ (xⱼ − x₀), with the exact row sum s. Rounding in the weights
//! then cannot give constants an energy, which keeps high contrasts and single precision accurate.

use std::sync::Arc;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::exchange::Holders;
use super::pattern::{Class, Pattern};
use super::sweep::store;
use super::{LANES, Lanes, Lattices, Masked};
use crate::element::{Basis, Family};
use crate::error::Result;
use crate::fem::{Form, Local, Term};
use crate::linalg::parallel::prefetch;
use crate::linalg::{Arena, Combine, Distribution, Operator, Workspace, zeros};
use crate::scalar::Scalar;

/// How many weights ahead of their use they are fetched.
const AHEAD: usize = 48;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Weight<S>(Lanes<S>);

pub(crate) struct Stencil<S> {
    pub(crate) lattices: Arc<Lattices>,
    /// The pattern's weights, batch after batch.
    weights: Vec<Weight<S>>,
}

impl<S: Scalar> Stencil<S> {
    /// The form's coefficients must be constant on each label.
    pub(crate) fn new(lattices: Arc<Lattices>, form: &dyn Form<S>) -> Result<Self> {
        let Lattices { layout, pattern } = &*lattices;
        let mut weights = vec![Weight([S::zero(); LANES]); layout.batches.len() * pattern.weights];
        let fill = |(batch, weights): (usize, &mut [Weight<S>])| -> Result<()> {
            let mut local = Local::new();
            for (lane, &cell) in layout.batches.cells(batch).iter().enumerate() {
                let whole = layout.batches.mesh.simplex(cell as usize);
                for (shape, contributions) in pattern.shapes.iter().zip(&pattern.contributions) {
                    let place = lattices.place(cell, shape);
                    let Some(place) = place.filter(|&at| form.matrix_term(at) != Term::Absent)
                    else {
                        continue;
                    };
                    local.clear(shape.element.dofs());
                    form.matrix(
                        place,
                        (&shape.model(&layout.reference, &whole), shape.element),
                        &mut local,
                    )?;
                    local.orient(shape.flips(layout.batches.mesh.cell(cell as usize)));
                    for k in 0..shape.element.dofs() {
                        let plain = local.row(k).iter().fold(S::zero(), |sum, &entry| sum + entry);
                        local.row(k)[k] =
                            if shape.element.has_edges() { plain } else { local.row_sums[k] };
                    }
                    for part in contributions {
                        for (&weight, &entry) in part.weights.iter().zip(&*local.row(part.node)) {
                            weights[weight].0[lane] += entry;
                        }
                    }
                }
            }
            Ok(())
        };
        let outcomes: Vec<_> =
            weights.par_chunks_mut(pattern.weights).enumerate().map(fill).collect();
        outcomes.into_iter().collect::<Result<()>>()?;
        Ok(Self { lattices, weights })
    }

    /// The operator times `factor`, in another scalar type.
    pub(crate) fn cast<T: Scalar>(&self, factor: f64) -> Stencil<T> {
        let cast = |weight: &Weight<S>| Weight(weight.0.map(|w| w.scaled(factor).cast()));
        Stencil {
            lattices: self.lattices.clone(),
            weights: self.weights.iter().map(cast).collect(),
        }
    }

    pub(crate) fn diagonal(&self) -> Result<Vec<S>> {
        let mut diagonal = zeros(self.rows());
        let mut arena = Arena::new(self.workspace())?;
        self.sum_rows(&mut diagonal, arena.workspace(), |centre, _| centre);
        Ok(diagonal)
    }

    /// The least and the largest of the cells' largest weights.
    pub(crate) fn scales(&self) -> (f64, f64) {
        let batches = &self.lattices.layout.batches;
        let of_batch = |batch: usize| {
            let largest = self.weights(batch).iter().fold([0f64; LANES], |largest, weight| {
                std::array::from_fn(|lane| largest[lane].max(weight.0[lane].modulus()))
            });
            largest.into_iter().take(batches.cells(batch).len())
        };
        let sizes = (0..batches.len()).flat_map(of_batch);
        let (low, high) =
            sizes.fold((f64::INFINITY, 0.0), |(low, high), w| (w.min(low), w.max(high)));
        (-self.distribution().max(-low), self.distribution().max(high))
    }

    fn weights(&self, batch: usize) -> &[Weight<S>] {
        let count = self.lattices.pattern.weights;
        &self.weights[batch * count..][..count]
    }

    pub(crate) fn element(&self) -> Basis {
        self.lattices.layout.reference.element
    }

    /// A class's diagonal entry in each cell of a batch.
    fn centres(&self, batch: usize, class: &Class) -> Lanes<S> {
        let weights = &self.weights(batch)[class.first_weight..][..=class.neighbours];
        let others = |lane: usize| weights[1..].iter().map(move |weight| weight.0[lane]);
        std::array::from_fn(|lane| others(lane).fold(weights[0].0[lane], S::sub))
    }

    /// For each cell of a batch: the root of a typical vertex's diagonal over a typical edge's.
    fn balance(&self, batch: usize) -> Lanes<f64> {
        if self.element().family != Family::Hybrid {
            return [1.0; LANES];
        }
        let mut largest = [[f64::MIN_POSITIVE; LANES]; 2];
        for class in &self.lattices.pattern.classes {
            let sizes = largest[usize::from(class.are_vertices[0])].iter_mut();
            sizes
                .zip(self.centres(batch, class))
                .for_each(|(size, d)| *size = size.max(d.modulus()));
        }
        std::array::from_fn(|lane| largest[1][lane].sqrt() / largest[0][lane].sqrt())
    }

    /// Sums over the cells a function of each partial row's diagonal entry and of the balanced
    /// total modulus of its other entries.
    fn sum_rows(&self, y: &mut [S], work: &mut Workspace, of_row: fn(S, f64) -> S) {
        let Lattices { layout, pattern } = &*self.lattices;
        layout.sweep((y, &store), Holders::All, (work, 0), &|batch, lattice, _| {
            let balance = self.balance(batch);
            for class in &pattern.classes {
                let weights = &self.weights(batch)[class.first_weight + 1..][..class.neighbours];
                let centres = self.centres(batch, class);
                let value = std::array::from_fn(|lane| {
                    let unit = |is_vertex: bool| if is_vertex { balance[lane] } else { 1.0 };
                    let others = weights.iter().zip(&class.are_vertices[1..]);
                    let total: f64 =
                        others.map(|(w, &kind)| w.0[lane].modulus() / unit(kind)).sum();
                    of_row(centres[lane], total * unit(class.are_vertices[0]))
                });
                class.points().for_each(|point| lattice[point] = value);
            }
        });
    }
}

impl<S: Scalar> Operator<S> for Stencil<S> {
    fn rows(&self) -> usize {
        self.lattices.layout.unknowns
    }

    /// `x` may go on to give the constrained values, which are otherwise zero.
    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.apply_fused(x, y, &store, work);
    }

    fn workspace(&self) -> usize {
        let layout = &self.lattices.layout;
        layout.sweep_bytes::<S>(layout.gather_bytes::<S>())
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, work: &mut Workspace) {
        let Lattices { layout, pattern } = &*self.lattices;
        layout.sweep(
            (y, combine),
            Holders::All,
            (work, layout.gather_bytes::<S>()),
            &|batch, output, work| {
                let input = layout.gather(batch, (x, Holders::All), work);
                pulp::Arch::new().dispatch(Product {
                    pattern,
                    weights: self.weights(batch),
                    input,
                    output,
                });
            },
        );
    }

    fn fused_workspace(&self) -> usize {
        self.workspace()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.lattices.layout.distribution()
    }

    /// On a hybrid level, in units that give edges and potentials diagonals of one size.
    fn row_magnitudes(&self, y: &mut [S], work: &mut Workspace) -> bool {
        self.sum_rows(y, work, |centre, others| S::from_real(centre.modulus() + others));
        true
    }
}

/// The stencil loop on one batch.
struct Product<'a, S> {
    pattern: &'a Pattern,
    weights: &'a [Weight<S>],
    input: &'a [Lanes<S>],
    output: &'a mut [Lanes<S>],
}

impl<S: Scalar> WithSimd for Product<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<V: Simd>(self, simd: V) {
        let Self { pattern, weights, input, output } = self;
        let input = Masked::new(input);
        for class in &pattern.classes {
            // A class reads its weights in one burst, which the processor does not see coming.
            let later = weights.get(class.first_weight + AHEAD..).unwrap_or_default();
            prefetch(later.get(..=class.neighbours).unwrap_or_default());
            let weights = &weights[class.first_weight..][..=class.neighbours];
            if size_of::<Lanes<S>>() == size_of::<S::Register<V>>() {
                apply_rows::<S, V, _, 1>(simd, weights, &class.blocks, (input, output));
                apply_rows::<S, V, _, 1>(simd, weights, &class.singles, (input, output));
            } else {
                apply_rows::<S, V, _, 2>(simd, weights, &class.blocks, (input, output));
                apply_rows::<S, V, _, 2>(simd, weights, &class.singles, (input, output));
            }
        }
    }
}

/// Applies one class's weights to its points, `N` at a time, and `R` registers of each.
#[inline(always)]
fn apply_rows<S: Scalar, V: Simd, const N: usize, const R: usize>(
    simd: V,
    weights: &[Weight<S>],
    mut blocks: &[[u16; N]],
    (input, output): (Masked<S>, &mut [Lanes<S>]),
) {
    // A point's lanes fill `parts` groups of registers; narrow instruction sets take them in turn.
    let parts = size_of::<Lanes<S>>() / size_of::<[S::Register<V>; R]>();
    while let Some(block) = blocks.split_off(..weights.len()) {
        for part in 0..parts {
            let load =
                |lanes: &Lanes<S>, r: usize| cast_slice::<S, S::Register<V>>(lanes)[R * part + r];
            let zero = Zeroable::zeroed();
            let (mut centres, mut sums) = ([[zero; R]; N], [[zero; R]; N]);
            for k in 0..N {
                for r in 0..R {
                    centres[k][r] = load(input.at(block[0][k]), r);
                }
            }
            // Only the second operand of a subtraction can come straight from memory.
            for (weight, neighbours) in weights[1..].iter().zip(&block[1..]) {
                for k in 0..N {
                    let neighbour = input.at(neighbours[k]);
                    for r in 0..R {
                        let fall = S::subtract(simd, [centres[k][r], load(neighbour, r)]);
                        sums[k][r] = S::multiply_add(simd, [load(&weight.0, r), fall, sums[k][r]]);
                    }
                }
            }
            for k in 0..N {
                let result =
                    cast_slice_mut::<S, S::Register<V>>(&mut output[usize::from(block[0][k])]);
                for r in 0..R {
                    let own = S::multiply_add(simd, [load(&weights[0].0, r), centres[k][r], zero]);
                    result[R * part + r] = S::subtract(simd, [own, sums[k][r]]);
                }
            }
        }
    }
}
