//! The stencil operator of one level.
//!
//! A row is applied as s x₀ + Σⱼ wⱼ (xⱼ − x₀), with the exact row sum s. Rounding in the weights
//! then cannot give constants an energy, which keeps high contrasts and single precision accurate.

use std::sync::Arc;

use rayon::prelude::*;

use super::exchange::Holders;
use super::pattern::{Class, Contribution};
use super::product::{AHEAD, Product, Weight};
use super::sweep::store;
use super::{LANES, Lanes, Lattices};
use crate::element::{Basis, Family};
use crate::error::Result;
use crate::fem::{Form, Local, Term};
use crate::linalg::parallel::{prefetch, simd};
use crate::linalg::{Arena, Combine, Distribution, Operator, Workspace, reserve, zeros};
use crate::scalar::Scalar;

pub(crate) struct Stencil<S> {
    pub(crate) lattices: Arc<Lattices>,
    /// The pattern's weights, batch after batch.
    weights: Vec<Weight<S>>,
}

impl<S: Scalar> Stencil<S> {
    /// The form's coefficients must be constant on each label.
    pub(crate) fn new(lattices: Arc<Lattices>, form: &dyn Form<S>) -> Result<Self> {
        let Lattices { layout, pattern } = &*lattices;
        let count = layout.batches.len() * pattern.weights;
        let mut weights = collected(rayon::iter::repeat_n(Weight([S::zero(); LANES]), count));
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
                    for &Contribution { entry: [row, column], weight } in contributions {
                        weights[weight].0[lane] += local.row(row)[column];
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
            weights: collected(self.weights.par_iter().map(cast)),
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
        let sizes = (0..batches.len()).into_par_iter().flat_map_iter(of_batch);
        let (low, high) = sizes
            .map(|size| (size, size))
            .reduce(|| (f64::INFINITY, 0.0), |a, b| (a.0.min(b.0), a.1.max(b.1)));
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
    #[inline(always)]
    fn centres(&self, batch: usize, class: &Class) -> Lanes<S> {
        let weights = self.weights(batch);
        let mut centres = weights[class.weights[0]].0;
        for &other in &class.weights[1..] {
            centres.iter_mut().zip(weights[other].0).for_each(|(centre, w)| *centre -= w);
        }
        centres
    }

    /// For each cell of a batch: the root of a typical vertex's diagonal over a typical edge's.
    #[inline(always)]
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
        self.lattices.layout.sweep((y, &store), Holders::All, (work, 0), &|batch, lattice, _| {
            simd(
                #[inline(always)]
                || self.fill_rows(batch, lattice, of_row),
            );
        });
    }

    #[inline(always)]
    fn fill_rows(&self, batch: usize, lattice: &mut [Lanes<S>], of_row: fn(S, f64) -> S) {
        let (weights, balance) = (self.weights(batch), self.balance(batch));
        for class in &self.lattices.pattern.classes {
            // Those of the row's own kind of unknown, and the others.
            let mut totals = [[0.0; LANES]; 2];
            for (&weight, &kind) in class.weights.iter().zip(&class.are_vertices).skip(1) {
                let totals = totals[usize::from(kind != class.are_vertices[0])].iter_mut();
                totals.zip(weights[weight].0).for_each(|(total, w)| *total += w.modulus());
            }
            let mut values = self.centres(batch, class);
            for (lane, value) in values.iter_mut().enumerate() {
                let unit =
                    if class.are_vertices[0] { balance[lane] } else { balance[lane].recip() };
                *value = of_row(*value, totals[0][lane] + unit * totals[1][lane]);
            }
            class.points().for_each(|point| lattice[point] = values);
        }
    }

    /// The workspace that a product takes for one batch.
    fn batch_bytes(&self) -> usize {
        let Lattices { layout, pattern } = &*self.lattices;
        Workspace::bytes_for::<Lanes<S>>(pattern.widest()) + layout.gather_bytes::<S>()
    }
}

/// On huge pages, which all threads touch first.
fn collected<T: Send>(values: impl IndexedParallelIterator<Item = T>) -> Vec<T> {
    let mut all = Vec::new();
    reserve(&mut all, values.len());
    values.collect_into_vec(&mut all);
    all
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
        self.lattices.layout.sweep_bytes::<S>(self.batch_bytes())
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, work: &mut Workspace) {
        let Lattices { layout, pattern } = &*self.lattices;
        let widest = pattern.widest();
        layout.sweep(
            (y, combine),
            Holders::All,
            (work, self.batch_bytes()),
            &|batch, output, work| {
                let weights = &self.weights[batch * pattern.weights..];
                prefetch(&weights[..AHEAD.min(weights.len())]);
                let (row, work) = work.take(widest);
                let input = layout.gather(batch, (x, Holders::All), work);
                pulp::Arch::new().dispatch(Product { pattern, weights, row, input, output });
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
