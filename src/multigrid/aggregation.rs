//! Smoothed aggregation (Vaněk, Mandel and Brezina): a prolongation from the matrix alone.
//!
//! Strongly coupled nodes form aggregates. On each, the vectors that the matrix nearly annihilates
//! span the coarse functions, which one Jacobi step then smooths. The prolongation is always real,
//! so Pᵀ A P keeps whichever symmetry A has.

use rayon::prelude::*;

use super::Blocks;
use crate::linalg::{Csr, Lists, Operator, vector};
use crate::scalar::Scalar;

/// A coupling is strong from this share of the node's strongest one on: for scalars, and for blocks.
const STRONG: [f64; 2] = [0.25, 0.1];
/// A row this many times as long as the mean one is a hub's, and its function is not smoothed.
const HUB: usize = 20;
/// On meshes, A P has at most 1.5 times the entries of A.
const MOST_GROWTH: f64 = 2.2;
const POWER_STEPS: usize = 6;
/// So few steps of the power method fall short of the spectral radius by about this factor.
const SHORTFALL: f64 = 1.12;
const NONE: u32 = u32::MAX;

/// The vectors of low energy, and the rows that belong together.
#[derive(Clone)]
pub(crate) struct NearKernel {
    pub(crate) nodes: Blocks,
    pub(crate) vectors: usize,
    /// Row by row.
    pub(crate) values: Vec<f64>,
}

impl NearKernel {
    /// A constant in each component, for nodes of `width` consecutive rows.
    pub(crate) fn constants(rows: usize, width: usize) -> Self {
        let nodes =
            (0..rows as u32).step_by(width).map(|first| first..first + width as u32).collect();
        let values = (0..rows * width).map(|k| f64::from(k / width % width == k % width)).collect();
        Self { nodes, vectors: width, values }
    }
}

/// The prolongation from the aggregates, and their near-kernel; or `None` if they are hardly fewer.
pub(crate) fn coarsen<S: Scalar>(
    matrix: &Csr<S>,
    near: &NearKernel,
) -> Option<(Csr<f64>, NearKernel)> {
    let diagonal = matrix.diagonal();
    let is_scalar = near.nodes.len() == matrix.rows() && near.vectors == 1;
    let strong = strong_couplings(matrix, &diagonal, (!is_scalar).then_some(&near.nodes));
    let (tentative, coarse) = tentative(&aggregate(&strong), near);
    if tentative.columns() * 10 > matrix.rows() * 9 {
        return None;
    }
    let filtered = filtered(matrix, &diagonal, is_scalar.then_some((&strong, &near.values)));
    drop(strong);
    let prolongation = filtered.relaxed(4.0 / 3.0 / spectral_radius(&filtered), &tentative);
    Some((if fills(matrix, &prolongation) { tentative } else { prolongation }, coarse))
}

/// The real matrix that smooths the coarse functions, with rows of ℓ¹ norm 1. The weak couplings of a
/// scalar are lumped, or the functions would spread along them.
fn filtered<S: Scalar>(
    matrix: &Csr<S>,
    diagonal: &[S],
    scalar: Option<(&Csr<f32>, &[f64])>,
) -> Csr<f64> {
    let longest = HUB * (1 + matrix.nonzeros() / matrix.rows());
    let scale = |i: usize| {
        let inverse = S::one() / diagonal[i];
        let total: f64 = matrix.row(i).map(|(_, a)| (a * inverse).re().abs()).sum();
        (total.is_normal() && matrix.entries(i).0.len() <= longest)
            .then(|| inverse.scaled(total.recip()))
    };
    let Some((strong, smooth)) = scalar else {
        return matrix.with_values(&|i, row| {
            let Some(scale) = scale(i) else { return };
            row.iter_mut()
                .zip(matrix.entries(i).1)
                .for_each(|(value, &a)| *value = (a * scale).re());
        });
    };
    Csr::from_blocks(matrix.rows(), matrix.rows(), &|rows, block| {
        let mut kept = Vec::new();
        for i in rows {
            if let Some(scale) = scale(i) {
                let ((columns, values), lumps) = (matrix.entries(i), smooth[i] != 0.0);
                let (mut lump, mut len) = (0.0, 0);
                kept.resize(columns.len(), (0, 0.0));
                // Which couplings are weak cannot be predicted, so all take the same steps.
                for ((&j, &a), &strength) in columns.iter().zip(values).zip(strong.entries(i).1) {
                    let (value, is_kept) =
                        ((a * scale).re(), (strength > 0.0) | (j as usize == i) | !lumps);
                    kept[len] = (j, value);
                    len += usize::from(is_kept);
                    lump += value * f64::from(!is_kept) * smooth[j as usize];
                }
                let lump = if lumps { lump / smooth[i] } else { 0.0 };
                kept[..len].iter().for_each(|&(j, value)| {
                    block.add(j, value + lump * f64::from(j as usize == i))
                });
            }
            block.end();
        }
    })
}

/// Whether a sample of the rows of A P is much longer than A's. On a graph with no geometry, smoothed
/// functions overlap so widely that the coarse matrix would be larger than the fine one.
fn fills<S: Scalar>(matrix: &Csr<S>, prolongation: &Csr<f64>) -> bool {
    const SAMPLES: usize = 200;
    let (mut own, mut product, mut columns) = (0, 0, Vec::<u32>::new());
    for i in (0..matrix.rows()).rev().step_by((matrix.rows() / SAMPLES) | 1) {
        columns.clear();
        matrix.row(i).for_each(|(j, _)| columns.extend(prolongation.entries(j).0));
        columns.sort_unstable();
        columns.dedup();
        (own, product) = (own + matrix.entries(i).0.len(), product + columns.len());
    }
    product as f64 > MOST_GROWTH * own as f64
}

/// An estimate from below, raised by its usual shortfall. The rows' ℓ¹ norms bound it by about 1.
fn spectral_radius(matrix: &Csr<f64>) -> f64 {
    let (mut x, mut growth) = (vec![0.0; matrix.rows()], 1.0);
    vector::noise(&mut x);
    for _ in 0..POWER_STEPS {
        let next = matrix.times(&x);
        (growth, x) = (vector::norm(&next) / vector::norm(&x), next);
    }
    if growth > 0.1 { (SHORTFALL * growth).min(1.0) } else { 1.0 }
}

/// The squared strength of the couplings between `nodes`, or between rows; zero for the weak ones.
fn strong_couplings<S: Scalar>(
    matrix: &Csr<S>,
    diagonal: &[S],
    nodes: Option<&Blocks>,
) -> Csr<f32> {
    let scale = |d: &S| if d.is_zero() { 0.0 } else { d.modulus().sqrt().recip() };
    let scales: Vec<_> = diagonal.par_iter().with_min_len(4096).map(scale).collect();
    let strength = |i: usize, (j, a): (usize, S)| {
        let a = a.scaled(scales[i] * scales[j] * f64::from(i != j));
        (a.re() * a.re() + a.im() * a.im()) as f32
    };
    let has_blocks = nodes.is_some_and(|nodes| nodes.len() < matrix.rows());
    let threshold = STRONG[usize::from(has_blocks)].powi(2) as f32;
    let drop_weak = |row: &mut [f32]| {
        let least = threshold * row.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
        row.iter_mut().for_each(|strength| *strength *= f32::from(*strength >= least));
    };
    let Some(nodes) = nodes else {
        return matrix.with_values(&|i, row| {
            row.iter_mut().zip(matrix.row(i)).for_each(|(value, a)| *value = strength(i, a));
            drop_weak(row);
        });
    };
    let mut of_rows = vec![0; matrix.rows()];
    for (rows, node) in nodes.iter().zip(0..) {
        rows.iter().for_each(|&i| of_rows[i as usize] = node);
    }
    let all = Csr::from_rows(nodes.len(), nodes.len(), |node, row| {
        for i in nodes[node].iter().map(|&i| i as usize) {
            let others = matrix.row(i).filter(|entry| of_rows[entry.0] != node as u32);
            others.for_each(|entry| row.add(of_rows[entry.0], strength(i, entry)));
        }
    });
    all.with_values(&|node, row| {
        row.copy_from_slice(all.entries(node).1);
        drop_weak(row);
    })
}

/// The nodes of each aggregate. A node with no strong coupling is left to the smoother.
fn aggregate(strong: &Csr<f32>) -> Lists<u32> {
    let (mut owners, mut count) = (vec![NONE; strong.rows()], 0);
    let neighbours = |node: usize| strong.row(node).filter(|entry| entry.1 > 0.0);
    for node in 0..owners.len() {
        if owners[node] == NONE
            && neighbours(node).all(|(other, _)| owners[other] == NONE)
            && neighbours(node).next().is_some()
        {
            neighbours(node).for_each(|(other, _)| owners[other] = count);
            (owners[node], count) = (count, count + 1);
        }
    }
    let join = |node: usize| {
        if owners[node] != NONE {
            return owners[node];
        }
        let placed = neighbours(node).filter(|&(other, _)| owners[other] != NONE);
        owners[placed.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(node, |(other, _)| other)]
    };
    let owners: Vec<_> = (0..owners.len()).into_par_iter().with_min_len(4096).map(join).collect();
    let members = owners.iter().zip(0..).filter(|pair| *pair.0 != NONE);
    Lists::grouped(count as usize, members.map(|(&owner, node)| (owner as usize, node)))
}

/// The near-kernel as Q R on each aggregate: Q is the prolongation, and R the coarse near-kernel.
fn tentative(aggregates: &Lists<u32>, near: &NearKernel) -> (Csr<f64>, NearKernel) {
    let k = near.vectors;
    let rows_of = |aggregate: usize| {
        aggregates[aggregate]
            .iter()
            .flat_map(|&node| &near.nodes[node as usize])
            .map(|&i| i as usize)
    };
    let factorise = |aggregate: usize| {
        let (mut q, mut r) = (Vec::<Vec<f64>>::new(), Vec::new());
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        for j in 0..k {
            let mut column: Vec<_> = rows_of(aggregate).map(|i| near.values[i * k + j]).collect();
            let before = dot(&column, &column);
            for (i, earlier) in q.iter().enumerate() {
                r[i * k + j] = dot(earlier, &column);
                column
                    .iter_mut()
                    .zip(earlier)
                    .for_each(|(own, other)| *own -= r[i * k + j] * other);
            }
            // On a small aggregate the vectors can depend on each other.
            let square = dot(&column, &column);
            if square > 1e-16 * before {
                r.extend((0..k).map(|l| if l == j { square.sqrt() } else { 0.0 }));
                q.push(column.iter().map(|value| value / square.sqrt()).collect());
            }
        }
        (q, r)
    };
    let factors: Vec<_> =
        (0..aggregates.len()).into_par_iter().with_min_len(256).map(factorise).collect();
    let mut count = 0;
    let span = |(q, _): &(Vec<Vec<f64>>, _)| {
        count..{
            count += q.len() as u32;
            count
        }
    };
    let nodes: Blocks = factors.iter().map(span).collect();
    let mut homes = vec![None; near.values.len() / k];
    for aggregate in 0..aggregates.len() {
        rows_of(aggregate)
            .zip(0u32..)
            .for_each(|(i, place)| homes[i] = Some((aggregate as u32, place)));
    }
    let prolongation = Csr::from_rows(homes.len(), count as usize, |i, row| {
        let Some((aggregate, place)) = homes[i] else { return };
        let columns = nodes[aggregate as usize].iter().zip(&factors[aggregate as usize].0);
        columns.for_each(|(&column, q)| row.add(column, q[place as usize]));
    });
    let values = factors.into_iter().flat_map(|factor| factor.1).collect();
    (prolongation, NearKernel { nodes, vectors: k, values })
}
