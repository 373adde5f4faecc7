//! A host's matrix A as algebraic levels need it: L A R, for diagonal L and R, with a positive
//! diagonal, smooth errors that are nearly constant, and the symmetry that scaling can give it.
//! The iteration stays on A, and only its preconditioner R B L sees the change.

use std::sync::Arc;

use rayon::prelude::*;

use crate::linalg::{Csr, Diagonal, Operator, sample, vector};
use crate::scalar::Scalar;

/// Entries that agree this well count as equal.
pub(crate) const ROUNDING: f64 = 1e-12;
/// A row is decided by its diagonal if its couplings are under this share of it.
const DECIDED: f64 = 1e-6;
/// The widest range of row factors that is taken for a choice of units. A flow gives wider ones.
const WIDEST_FACTORS: f64 = 1e24;

const GRAIN: usize = 2048;

#[derive(Clone)]
pub(crate) struct Conditioned<S> {
    pub(crate) matrix: Arc<Csr<S>>,
    /// L and R, unless both are the identity.
    factors: Option<[Vec<S>; 2]>,
}

/// What conditioning has found out.
pub(crate) struct Findings<S> {
    /// The rows that have only a diagonal entry, with that entry.
    pub(crate) given: Vec<(usize, S)>,
    /// Whether A is symmetric on the other rows and columns, and whether it is Hermitian there.
    pub(crate) is_symmetric: bool,
    pub(crate) is_hermitian: bool,
    /// Whether L A R is symmetric.
    pub(crate) became_symmetric: bool,
    /// Whether A's diagonal is negative, and whether that of L A R is positive.
    pub(crate) is_negative: bool,
    pub(crate) is_positive: bool,
}

impl<S: Scalar> Conditioned<S> {
    pub(crate) fn unchanged(matrix: Arc<Csr<S>>) -> Self {
        Self { matrix, factors: None }
    }

    /// For a `diagonal` with no zero. The unknowns keep their units unless `may_scale_columns`.
    pub(crate) fn new(
        matrix: Arc<Csr<S>>,
        diagonal: &[S],
        may_scale_columns: bool,
    ) -> (Self, Findings<S>) {
        let mut own = Self::unchanged(matrix);
        let (is_decided, given) = decided_rows(&own.matrix, diagonal);
        let open = || diagonal.iter().zip(&is_decided).filter(|pair| !pair.1).map(|pair| *pair.0);
        let is_negative = open().next().is_some() && open().all(|d| d.re() < 0.0);
        if is_negative || is_decided.contains(&true) {
            let typical = open().next().map_or(1.0, S::modulus);
            own.separate(&is_decided, diagonal, (typical, is_negative));
        }
        let changed = own.factors.as_ref().map(|_| own.matrix.diagonal());
        let diagonal = changed.as_deref().unwrap_or(diagonal);
        let is_symmetric = own.matrix.mirrors(diagonal, false, ROUNDING);
        let is_hermitian = S::IS_COMPLEX && own.matrix.mirrors(diagonal, true, ROUNDING);
        let mut is_positive = diagonal.iter().all(|d| d.re() > 0.0);
        let mut became_symmetric = is_symmetric;
        if is_symmetric {
            let smooth = may_scale_columns.then(|| smoothest(&own.matrix, diagonal)).flatten();
            smooth.into_iter().for_each(|smooth| own = own.scaled(&smooth, &smooth));
        } else if !is_hermitian {
            let ones = vec![S::one(); diagonal.len()];
            let evened = symmetrising(&own.matrix, diagonal).map(|left| own.scaled(&left, &ones));
            let evened =
                evened.filter(|new| new.matrix.mirrors(&new.matrix.diagonal(), false, ROUNDING));
            became_symmetric = evened.is_some();
            let inverse: Vec<_> = diagonal.iter().map(|&d| S::one() / d).collect();
            own = match evened {
                Some(evened) => evened,
                None if 2.0 * skew(&own.matrix, &inverse) < skew(&own.matrix, &ones) => {
                    own.scaled(&inverse, &ones)
                }
                None => own,
            };
            is_positive = own.matrix.diagonal().iter().all(|d| d.re() > 0.0);
        }
        (
            own,
            Findings {
                given,
                is_symmetric,
                is_hermitian,
                became_symmetric,
                is_negative,
                is_positive,
            },
        )
    }

    /// R and L, as the transfers from a cycle for the matrix, and to it.
    pub(crate) fn transfers(&self) -> Option<[Arc<dyn Operator<S>>; 2]> {
        self.factors
            .clone()
            .map(|[left, right]| [right, left].map(|factors| Arc::new(Diagonal(factors)) as _))
    }

    /// Cuts the decided rows off and gives them a `typical` diagonal; the others may change sign.
    fn separate(
        &mut self,
        is_decided: &[bool],
        diagonal: &[S],
        (typical, is_negative): (f64, bool),
    ) {
        let sign = S::from_real(if is_negative { -1.0 } else { 1.0 });
        let factor = |(&d, &is_decided): (&S, &bool)| {
            if is_decided { S::from_real(typical) / d } else { sign }
        };
        let left: Vec<_> = diagonal.iter().zip(is_decided).map(factor).collect();
        let matrix = self.matrix.with_values(&|i, row| {
            for (value, (j, a)) in row.iter_mut().zip(self.matrix.row(i)) {
                *value = if i == j || !(is_decided[i] || is_decided[j]) {
                    left[i] * a
                } else {
                    S::zero()
                };
            }
        });
        *self =
            Self { matrix: matrix.into(), factors: Some([left, vec![S::one(); diagonal.len()]]) };
    }

    fn scaled(&self, left: &[S], right: &[S]) -> Self {
        let matrix = self.matrix.with_values(&|i, row| {
            row.iter_mut()
                .zip(self.matrix.row(i))
                .for_each(|(value, (j, a))| *value = left[i] * right[j] * a);
        });
        let mut factors = [left.to_vec(), right.to_vec()];
        for (new, old) in factors.iter_mut().zip(self.factors.iter().flatten()) {
            vector::update(new, old, |new, old| new * old);
        }
        Self { matrix: matrix.into(), factors: Some(factors) }
    }
}

/// Which rows are identity or penalty rows; and the former, with their diagonals.
fn decided_rows<S: Scalar>(matrix: &Csr<S>, diagonal: &[S]) -> (Vec<bool>, Vec<(usize, S)>) {
    let beside = |i: usize| matrix.row(i).filter(move |entry| entry.0 != i);
    let is_decided = |i: usize| {
        let own = diagonal[i].modulus();
        // The second test tells a penalty from an unknown in other units.
        beside(i).all(|(j, a)| {
            let share = a.modulus() / own;
            share <= DECIDED && share * a.modulus() <= DECIDED * diagonal[j].modulus()
        })
    };
    let is_decided: Vec<_> =
        (0..diagonal.len()).into_par_iter().with_min_len(GRAIN).map(is_decided).collect();
    let given =
        (0..diagonal.len()).filter(|&i| is_decided[i] && beside(i).all(|entry| entry.1.is_zero()));
    let given = given.map(|i| (i, diagonal[i])).collect();
    (is_decided, given)
}

/// A vector that the matrix nearly annihilates, if the constants are far from being one.
fn smoothest<S: Scalar>(matrix: &Csr<S>, diagonal: &[S]) -> Option<Vec<S>> {
    const SWEEPS: usize = 8;
    let guess = |j: usize| diagonal[j].modulus().sqrt().recip();
    let defect = |x: &dyn Fn(usize) -> f64| -> f64 {
        let of_row = |i: usize| {
            let terms = matrix.row(i).map(|(j, a)| a.scaled(x(j)));
            let (sum, size) =
                terms.fold((S::zero(), 0.0), |(sum, size), a| (sum + a, size + a.modulus()));
            sum.modulus() / size
        };
        sample(diagonal.len()).map(of_row).sum()
    };
    if defect(&|_| 1.0) <= 2.0 * defect(&guess) {
        return None;
    }
    let mut x: Vec<_> = (0..diagonal.len()).map(|j| S::from_real(guess(j))).collect();
    for _ in 0..SWEEPS {
        let relaxed = |i: usize| {
            let change = (matrix.row_product(i, &x) / (diagonal[i] * x[i])).re();
            x[i].scaled((1.0 - 0.6 * change).clamp(0.5, 2.0))
        };
        x = (0..x.len()).into_par_iter().with_min_len(GRAIN).map(relaxed).collect();
    }
    Some(x)
}

/// The only row factors that could make the matrix symmetric, from a tree of its couplings.
fn symmetrising<S: Scalar>(matrix: &Csr<S>, diagonal: &[S]) -> Option<Vec<S>> {
    let (mut factors, mut queue) = (vec![S::zero(); diagonal.len()], Vec::new());
    let fitting = WIDEST_FACTORS.recip()..WIDEST_FACTORS;
    for root in 0..factors.len() {
        if !factors[root].is_zero() {
            continue;
        }
        factors[root] = S::one() / diagonal[root];
        queue.clear();
        queue.push(root);
        let mut next = 0;
        while let Some(&i) = queue.get(next) {
            next += 1;
            for (j, a) in matrix.row(i) {
                if factors[j].is_zero() && !a.is_zero() {
                    factors[j] = factors[i] * (a / matrix.get(j, i));
                    fitting
                        .contains(&(factors[j] * diagonal[j]).modulus())
                        .then(|| queue.push(j))?;
                }
            }
        }
    }
    Some(factors)
}

/// How unlike aᵢⱼ and aⱼᵢ are in size under these row factors, summed over a sample.
fn skew<S: Scalar>(matrix: &Csr<S>, factors: &[S]) -> f64 {
    let gap = |i: usize, (j, a): (usize, S)| {
        ((factors[i] * a).modulus() / (factors[j] * matrix.get(j, i)).modulus()).ln().abs()
    };
    let gaps = sample(factors.len()).flat_map(|i| matrix.row(i).map(move |entry| gap(i, entry)));
    gaps.filter(|gap| gap.is_finite()).sum()
}

/// The consecutive rows that make a node, 1 to 3: nearly all such rows reach the same nodes.
pub(crate) fn node_width<S: Scalar>(matrix: &Csr<S>) -> usize {
    let fits = |&width: &usize| {
        let nodes_of = |i: usize| {
            let mut nodes: Vec<_> = matrix.row(i).map(|entry| entry.0 / width).collect();
            nodes.dedup();
            nodes
        };
        let is_node = |&node: &usize| {
            let first = nodes_of(node * width);
            first.len() > 3 && (1..width).all(|k| nodes_of(node * width + k) == first)
        };
        let nodes = || sample(matrix.rows() / width);
        matrix.rows().is_multiple_of(width)
            && 4 * nodes().filter(is_node).count() > 3 * nodes().count()
    };
    [3, 2].into_iter().find(fits).unwrap_or(1)
}

/// Whether a few rows hold a large share of the couplings.
pub(crate) fn has_hubs<S: Scalar>(matrix: &Csr<S>) -> bool {
    let squares: f64 = (0..matrix.rows()).map(|i| (matrix.entries(i).0.len() as f64).powi(2)).sum();
    squares * matrix.rows() as f64 > 3.0 * (matrix.nonzeros() as f64).powi(2)
}
