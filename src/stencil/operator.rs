//! The stencil operator of one level.
//!
//! A row is applied as s x₀ + Σⱼ wⱼ (xⱼ − x₀), with the exact row sum s. Rounding in the weights
//! then cannot give constants an energy, which keeps high contrasts and single precision accurate.

use std::sync::Arc;

use rayon::prelude::*;

use super::exchange::{Holders, Source};
use super::factored::{self, Factored, TENSOR};
use super::galerkin::Galerkin;
use super::pairwise::{Blocks, Pairwise};
use super::pattern::{Contribution, Pattern};
use super::product::{AHEAD, Product, Weight};
use super::rows::{Measure, Rows};
use super::sweep::store;
use super::uneven::{Uneven, add_pair};
use super::{LANES, Lanes, Lattices};
use crate::element::Basis;
use crate::error::Result;
use crate::fem::{Factors, Form, Local, Term};
use crate::linalg::parallel::{Pieces, prefetch, simd};
use crate::linalg::{Arena, Combine, Distribution, InPlace, Operator, Workspace, reserve, zeros};
use crate::scalar::Scalar;

pub(crate) struct Stencil<S> {
    pub(crate) lattices: Arc<Lattices>,
    /// Batch after batch.
    weights: Vec<Weight<S>>,
    /// Where each batch's start, and the end of the last.
    starts: Vec<usize>,
    /// For each batch, whether it has weights for each node.
    is_uneven: Vec<bool>,
    /// Whether all batches have the factors of a wave in place of weights.
    is_factored: bool,
}

/// Writes the weights of a coarse cell.
type Fill<'a, S> = dyn Fn(usize, &mut [Weight<S>]) -> Result<()> + Sync + 'a;

/// The weights of one batch.
enum Stored<'a, S> {
    /// Those of a scalar in even cells, and then those of the later batches.
    Classes(&'a Pattern, &'a [Weight<S>]),
    Pairs(Blocks<'a, S>),
}

impl<S: Scalar> Stencil<S> {
    pub(crate) fn new(lattices: Arc<Lattices>, form: &dyn Form<S>) -> Result<Self> {
        if let Some(solid) = form.factors() {
            return Self::factored(lattices, solid);
        }
        let is_uneven = (0..lattices.layout.batches.len()).into_par_iter();
        let is_uneven =
            is_uneven.map(|batch| lattices.is_uneven(batch, &|at| form.matrix_term(at)));
        Self::filled(lattices.clone(), is_uneven.collect(), form, &|batch, weights| {
            Uneven::new(&lattices, batch).weigh(form, weights)
        })
    }

    fn factored(lattices: Arc<Lattices>, solid: &dyn Factors) -> Result<Self> {
        let (count, len) = (lattices.layout.batches.len(), TENSOR + lattices.smalls().len());
        let mut weights = collected(rayon::iter::repeat_n(Weight([S::zero(); LANES]), count * len));
        let fill = |(batch, weights)| factored::weigh(&lattices, solid, batch, weights);
        weights
            .par_chunks_mut(len)
            .enumerate()
            .map(fill)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<()>>()?;
        Ok(Self {
            weights,
            starts: (0..=count).map(|batch| batch * len).collect(),
            is_uneven: vec![false; count],
            is_factored: true,
            lattices,
        })
    }

    /// A factored wave with each mass changed.
    pub(crate) fn with_masses(&self, change: impl Fn(S) -> S + Sync) -> Self {
        let mut copy = self.cast(1.0);
        let batches = copy.weights.par_chunks_mut(self.starts[1]);
        batches.for_each(|batch| {
            batch[TENSOR..].iter_mut().for_each(|mass| mass.0 = mass.0.map(&change))
        });
        copy
    }

    /// Of a factored wave: for each row, the entry of its node's stiffness block that lies `shift` components further round.
    pub(crate) fn node_blocks(&self, shift: usize) -> Result<Vec<S>> {
        let (mut values, mut arena) = (zeros(self.rows()), Arena::new(self.workspace())?);
        self.lattices.layout.sweep(
            (&mut values, &store),
            Holders::All,
            (arena.workspace(), self.batch_bytes()),
            &|batch, _, output, _| {
                factored::node_blocks(
                    &self.lattices,
                    &self.weights[self.starts[batch]..],
                    shift,
                    output,
                );
            },
        );
        Ok(values)
    }

    /// The largest stiffness of a factored wave.
    pub(crate) fn stiffness(&self) -> f64 {
        let sizes = self
            .weights
            .par_chunks(self.starts[1])
            .map(|batch| largest(&batch[..TENSOR]).into_iter().fold(0.0, f64::max));
        self.distribution().max(sizes.reduce(|| 0.0, f64::max))
    }

    /// The same `form` on `coarse` lattices, which prolong to these.
    pub(crate) fn coarsened(&self, coarse: Arc<Lattices>, form: &dyn Form<S>) -> Result<Self> {
        let galerkin =
            self.is_uneven.contains(&true).then(|| Galerkin::new(&coarse, &self.lattices));
        Self::filled(coarse, self.is_uneven.clone(), form, &|batch, weights| {
            if let (Some(galerkin), Some(fine)) = (&galerkin, self.nodal(batch)) {
                galerkin.add(fine, weights);
            }
            Ok(())
        })
    }

    fn filled(
        lattices: Arc<Lattices>,
        is_uneven: Vec<bool>,
        form: &dyn Form<S>,
        fill_uneven: &Fill<'_, S>,
    ) -> Result<Self> {
        let block = lattices.layout.reference.element.components().pow(2);
        let len = |&is_uneven: &bool| match (is_uneven, &lattices.pattern) {
            (true, _) => lattices.pairs().len() * block,
            (false, None) => lattices.pairs().distinct * block,
            (false, Some(pattern)) => pattern.weights,
        };
        let mut starts = vec![0];
        is_uneven.iter().for_each(|batch| starts.push(starts[starts.len() - 1] + len(batch)));
        let zero = Weight([S::zero(); LANES]);
        let mut weights = collected(rayon::iter::repeat_n(zero, starts[is_uneven.len()]));
        let pieces: Vec<_> = Pieces::new(&mut weights, is_uneven.iter().map(len)).collect();
        let fill = |(batch, weights)| match is_uneven[batch] {
            true => fill_uneven(batch, weights),
            false => fill_even(&lattices, form, batch, weights),
        };
        let outcomes: Vec<_> =
            pieces.into_par_iter().with_max_len(4).enumerate().map(fill).collect();
        outcomes.into_iter().collect::<Result<()>>()?;
        Ok(Self { lattices, weights, starts, is_uneven, is_factored: false })
    }

    /// The operator times `factor`, in another scalar type.
    pub(crate) fn cast<T: Scalar>(&self, factor: f64) -> Stencil<T> {
        let cast = |weight: &Weight<S>| Weight(weight.0.map(|w| w.scaled(factor).cast()));
        Stencil {
            lattices: self.lattices.clone(),
            weights: collected(self.weights.par_iter().map(cast)),
            starts: self.starts.clone(),
            is_uneven: self.is_uneven.clone(),
            is_factored: self.is_factored,
        }
    }

    /// The least and the largest of the largest weights, in each even cell and in each part of the others.
    pub(crate) fn scales(&self) -> (f64, f64) {
        const PART: usize = 256;
        let merge = |a: (f64, f64), b: (f64, f64)| (a.0.min(b.0), a.1.max(b.1));
        let of_batch = |batch: usize| {
            let weights = &self.weights[self.starts[batch]..self.starts[batch + 1]];
            let parts = if self.is_uneven[batch] { (weights.len() / PART).max(1) } else { 1 };
            let (cells, len) = (self.lattices.layout.batches.cells(batch).len(), weights.len());
            let of_part = |part| largest(&weights[part * len / parts..(part + 1) * len / parts]);
            let sizes = (0..parts).flat_map(|part| of_part(part).into_iter().take(cells));
            sizes.map(|size| (size, size)).fold((f64::INFINITY, 0.0), merge)
        };
        let ranges = (0..self.is_uneven.len()).into_par_iter().map(of_batch);
        let (low, high) = ranges.reduce(|| (f64::INFINITY, 0.0), merge);
        (-self.distribution().max(-low), self.distribution().max(high))
    }

    fn stored(&self, batch: usize) -> Stored<'_, S> {
        let weights = &self.weights[self.starts[batch]..self.starts[batch + 1]];
        match (self.is_uneven[batch], &self.lattices.pattern) {
            (true, _) => Stored::Pairs(Blocks { weights, alike: None }),
            (false, None) => {
                Stored::Pairs(Blocks { weights, alike: Some(&self.lattices.pairs().alike) })
            }
            (false, Some(pattern)) => Stored::Classes(pattern, &self.weights[self.starts[batch]..]),
        }
    }

    /// A batch's blocks, if each entry has its own.
    pub(super) fn nodal(&self, batch: usize) -> Option<Blocks<'_, S>> {
        match self.stored(batch) {
            Stored::Pairs(blocks @ Blocks { alike: None, .. }) => Some(blocks),
            _ => None,
        }
    }

    pub(crate) fn element(&self) -> Basis {
        self.lattices.layout.reference.element
    }

    pub(crate) fn diagonal(&self) -> Result<Vec<S>> {
        self.measured(Measure::Diagonal)
    }

    /// For a real field whose two or three components lie together: a block for each node, such that the
    /// blocks bound the operator. Each component has its diagonal entry, and that with the next one round.
    pub(crate) fn node_bounds(&self) -> Result<Option<[Vec<S>; 2]>> {
        let reference = &self.lattices.layout.reference;
        if !(2..=3).contains(&reference.strides()[0]) {
            return Ok(None);
        }
        Ok(Some([self.measured(Measure::Bound(0))?, self.measured(Measure::Bound(1))?]))
    }

    fn measured(&self, measure: Measure) -> Result<Vec<S>> {
        let mut values = zeros(self.rows());
        self.sum_rows(&mut values, Arena::new(self.workspace())?.workspace(), measure);
        Ok(values)
    }

    /// Sums a measure of the partial rows over the cells.
    fn sum_rows(&self, y: &mut [S], work: &mut Workspace, measure: Measure) {
        let (lattices, scratch) = (&*self.lattices, (work, self.batch_bytes()));
        lattices.layout.sweep((y, &store), Holders::All, scratch, &|batch, _, output, work| {
            let rows = Rows { lattices, measure, output };
            match self.stored(batch) {
                Stored::Classes(pattern, weights) => rows.of_classes(pattern, weights),
                Stored::Pairs(blocks) => rows.of_pairs(blocks, work),
            }
        });
    }

    /// The workspace that a product takes for one batch.
    fn batch_bytes(&self) -> usize {
        let widest = self.lattices.pattern.as_ref().map_or(0, Pattern::widest);
        Workspace::bytes_for::<Lanes<S>>(widest) + self.lattices.layout.gather_bytes::<S>()
    }

    fn multiply(&self, batch: usize, x: Source<S>, output: &mut [Lanes<S>], work: &mut Workspace) {
        let (layout, arch) = (&self.lattices.layout, pulp::Arch::new());
        if self.is_factored {
            let (smalls, weights) =
                (self.lattices.smalls(), &self.weights[self.starts[batch]..self.starts[batch + 1]]);
            prefetch(&weights[..TENSOR]);
            let input = layout.gather(batch, (x, Holders::All), work);
            return arch.dispatch(Factored {
                smalls,
                weights,
                strides: layout.reference.strides(),
                input,
                output,
            });
        }
        match self.stored(batch) {
            Stored::Classes(pattern, weights) => {
                prefetch(&weights[..AHEAD.min(weights.len())]);
                let (row, work) = work.take(pattern.widest());
                let input = layout.gather(batch, (x, Holders::All), work);
                arch.dispatch(Product { pattern, weights, row, input, output });
            }
            Stored::Pairs(blocks) => {
                prefetch(&blocks.weights[..AHEAD.min(blocks.weights.len())]);
                let (pairs, strides) = (self.lattices.pairs(), layout.reference.strides());
                let input = layout.gather(batch, (x, Holders::All), work);
                layout.turn(batch, input);
                let width = self.element().components();
                arch.dispatch(Pairwise { pairs, blocks, width, strides, input, output });
                layout.turn(batch, output);
            }
        }
    }
}

/// The weights of a batch in each of whose cells all copies of a shape are alike.
fn fill_even<S: Scalar>(
    lattices: &Lattices,
    form: &dyn Form<S>,
    batch: usize,
    weights: &mut [Weight<S>],
) -> Result<()> {
    let (batches, reference) = (&lattices.layout.batches, &lattices.layout.reference);
    let (mut local, width) = (Local::new(), reference.element.components());
    for (lane, &cell) in batches.cells(batch).iter().enumerate() {
        let (whole, vertices) =
            (batches.mesh.simplex(cell as usize), batches.mesh.cell(cell as usize));
        for (index, shape) in lattices.shapes.iter().enumerate() {
            let place = lattices.place(cell, shape);
            let Some(place) = place.filter(|&at| form.matrix_term(at) != Term::Absent) else {
                continue;
            };
            let model = (&shape.model(reference, &whole), shape.flips(vertices));
            shape.matrix(form, place, model, &mut local)?;
            if let Some(pattern) = &lattices.pattern {
                for &Contribution { entry, weight } in &pattern.contributions[index] {
                    add_pair(&mut local, entry, (&mut weights[weight..], lane), 1);
                }
                continue;
            }
            let targets = &lattices.pairs().targets[index];
            for &[pair, entry] in &targets.distinct {
                let block = &mut weights[entry * width * width..];
                add_pair(&mut local, targets.nodes[pair], (block, lane), width);
            }
        }
    }
    Ok(())
}

fn largest<S: Scalar>(weights: &[Weight<S>]) -> Lanes<f64> {
    simd(
        #[inline(always)]
        || {
            let mut largest = [0f64; LANES];
            for weight in weights {
                for (most, weight) in largest.iter_mut().zip(weight.0) {
                    *most = if weight.modulus() > *most { weight.modulus() } else { *most };
                }
            }
            largest
        },
    )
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
        let scratch = (work, self.batch_bytes());
        self.lattices.layout.sweep(
            (y, combine),
            Holders::All,
            scratch,
            &|batch, _, output, work| {
                self.multiply(batch, self.lattices.layout.source(batch, x), output, work);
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
        if !self.is_factored {
            self.sum_rows(y, work, Measure::Magnitude);
        }
        !self.is_factored
    }
}

impl<S: Scalar> InPlace<S> for Stencil<S> {
    fn update(&self, x: &mut [S], combine: &Combine<S>, work: &mut Workspace) {
        let scratch = (work, self.batch_bytes());
        self.lattices.layout.sweep(
            (x, combine),
            Holders::All,
            scratch,
            &|batch, x, output, work| self.multiply(batch, x, output, work),
        );
    }
}
