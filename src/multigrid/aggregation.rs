//! Smoothed aggregation (Vaněk, Mandel and Brezina): a prolongation from the matrix alone.
//!
//! Strongly coupled nodes form aggregates. On each, the vectors that the matrix nearly annihilates
//! span the coarse functions, which one Jacobi step then smooths. The prolongation is always real,
//! so Pᵀ A P keeps whichever symmetry A has.

use rayon::prelude::*;

use super::Blocks;
use crate::linalg::{Csr, Lists, NARROW, Operator, RowAccumulator, sample, vector};
use crate::scalar::Scalar;

/// A coupling is strong from this share of the node's strongest one on: for scalars, and for blocks.
const STRONG_ROWS: f64 = 0.25;
const STRONG_BLOCKS: f64 = 0.1;
/// Over the spectral radius, it minimises the energy of the smoothed functions.
const DAMPING: f64 = 4.0 / 3.0;
/// A prolongation drops the entries under this share of their row's largest.
const LEAST_SHARE: f64 = 0.05;
/// A row this many times as long as the mean one is a hub's, and its function is not smoothed.
const HUB: usize = 20;
/// On meshes, A P has at most 1.5 times the entries of A.
const MOST_GROWTH: f64 = 1.8;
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

    if near.nodes.len() == matrix.rows() && near.vectors == 1 {
        let filtered = filtered(matrix, &diagonal, &near.values);
        let ((owners, count), radius) =
            rayon::join(|| aggregate(&filtered), || spectral_radius(&filtered));
        if count * 10 > matrix.rows() * 9 {
            return None;
        }
        let aggregates = Aggregates::new(owners, count, &near.values);
        let mut prolongation = aggregates.prolongation(&filtered, DAMPING / radius);
        if fills(matrix, &prolongation) {
            prolongation = aggregates.prolongation(&filtered, 0.0);
        }
        return Some((
            prolongation,
            NearKernel { values: aggregates.sizes, ..NearKernel::constants(count, 1) },
        ));
    }
    let (owners, count) = aggregate(&strong_couplings(matrix, &diagonal, &near.nodes));
    let members = owners.iter().zip(0..).filter(|pair| *pair.0 != NONE);
    let (tentative, coarse) = tentative(
        &Lists::grouped(count, members.map(|(&owner, node)| (owner as usize, node))),
        near,
    );
    if tentative.columns() * 10 > matrix.rows() * 9 {
        return None;
    }
    let longest = longest_row(matrix);
    let scaled = matrix.with_values(&|i, row| {
        let scale = row_scale(matrix, i, diagonal[i]).scaled((row.len() <= longest).into());
        row.iter_mut().zip(matrix.entries(i).1).for_each(|(value, &a)| *value = (a * scale).re());
    });
    let smoothed = scaled.relaxed(DAMPING / spectral_radius(&scaled), &tentative);
    Some((if fills(matrix, &smoothed) { tentative } else { smoothed }, coarse))
}

/// What gives a row a positive diagonal, and its real part the ℓ¹ norm 1; zero for an empty row.
#[inline]
fn row_scale<S: Scalar>(matrix: &Csr<S>, i: usize, diagonal: S) -> S {
    let inverse = S::one() / diagonal;
    let total: f64 = matrix.entries(i).1.iter().map(|&a| (a * inverse).re().abs()).sum();
    if total.is_normal() { inverse.scaled(total.recip()) } else { S::zero() }
}

fn longest_row<S: Scalar>(matrix: &Csr<S>) -> usize {
    HUB * (1 + matrix.nonzeros() / matrix.rows())
}

/// 1/√|aᵢᵢ|, or zero.
fn unit_scales<S: Scalar>(diagonal: &[S]) -> Vec<f64> {
    let scale = |d: &S| if d.is_zero() { 0.0 } else { d.modulus().sqrt().recip() };
    diagonal.par_iter().with_min_len(4096).map(scale).collect()
}

/// A scalar's scaled rows, with the weak couplings lumped into the diagonal in a way that a `smooth`
/// vector does not notice. The coarse functions would otherwise spread along them.
fn filtered<S: Scalar>(matrix: &Csr<S>, diagonal: &[S], smooth: &[f64]) -> Csr<f32> {
    let scales = unit_scales(diagonal);
    matrix.with_values(&|i, row| {
        let strength = |j: usize, a: S| a.modulus() * scales[j] * f64::from(i != j);
        let most =
            matrix.row(i).map(|(j, a)| strength(j, a)).fold(0.0, |a, b| if b > a { b } else { a });
        let (scale, least) =
            (row_scale(matrix, i, diagonal[i]), STRONG_ROWS * most * f64::from(smooth[i] != 0.0));
        let (mut lump, mut own) = (0.0, 0);
        // Which couplings are weak cannot be predicted, so all take the same steps.
        for (value, (j, a)) in row.iter_mut().zip(matrix.row(i)) {
            let (scaled, is_kept) = ((a * scale).re(), (strength(j, a) >= least) | (j == i));
            let kept = scaled * f64::from(is_kept);
            (*value, lump, own) =
                (kept as f32, lump + (scaled - kept) * smooth[j], own + usize::from(j < i));
        }
        if lump != 0.0 {
            row[own] += (lump / smooth[i]) as f32;
        }
    })
}

/// A scalar's aggregates, with its one smooth vector.
struct Aggregates {
    /// For each row: its aggregate, and its entry of the vector, which has the length 1 on each.
    members: Vec<(u32, f32)>,
    /// The vector's length on each.
    sizes: Vec<f64>,
}

impl Aggregates {
    fn new(owners: Vec<u32>, count: usize, smooth: &[f64]) -> Self {
        let mut sizes = vec![0.0; count];
        let owned = owners.iter().zip(smooth).filter(|pair| *pair.0 != NONE);
        owned.for_each(|(&owner, value)| sizes[owner as usize] += value * value);
        sizes.iter_mut().for_each(|size| *size = size.sqrt());
        // A vector that vanishes on an aggregate would leave it an empty row.
        let member = |(owner, value): (u32, &f64)| match sizes.get(owner as usize) {
            Some(0.0) => (owner, 1.0),
            Some(size) => (owner, (value / size) as f32),
            None => (owner, 0.0),
        };
        Self { members: owners.into_iter().zip(smooth).map(member).collect(), sizes }
    }

    /// One damped step on each aggregate's function. A row keeps its largest entries, scaled so that
    /// they give the smooth vector as all would.
    fn prolongation(&self, filtered: &Csr<f32>, damping: f64) -> Csr<f64> {
        let (count, longest) = (self.sizes.len(), longest_row(filtered));
        Csr::from_blocks(filtered.rows(), count, &|rows, block| {
            let (mut row, mut found) = (RowAccumulator::new(), Vec::new());
            for i in rows {
                let mut add = |j: usize, factor: f64| {
                    row.add(self.members[j].0, factor * f64::from(self.members[j].1))
                };
                add(i, 1.0);
                if damping > 0.0 && filtered.entries(i).0.len() <= longest {
                    filtered.row(i).for_each(|(j, a)| add(j, -damping * f64::from(a)));
                }
                found.clear();
                row.drain_into(&mut found);
                let share = |&(owner, weight): &(u32, f64)| {
                    weight * self.sizes.get(owner as usize).unwrap_or(&0.0)
                };
                let (total, largest) = found.iter().fold((0.0, 0f64), |(sum, most), entry| {
                    (sum + share(entry), most.max(entry.1.abs()))
                });
                found.retain(|entry| entry.0 != NONE && entry.1.abs() > LEAST_SHARE * largest);
                if found.len() > NARROW {
                    found.sort_unstable_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
                    found.truncate(NARROW);
                }
                found.sort_unstable_by_key(|entry| entry.0);
                let scale = Some(total / found.iter().map(share).sum::<f64>())
                    .filter(|scale| (0.25..4.0).contains(scale));
                found
                    .iter()
                    .for_each(|&(owner, weight)| block.add(owner, weight * scale.unwrap_or(1.0)));
                block.end();
            }
        })
    }
}

/// Whether a sample of the rows of A P is much longer than A's. On a graph with no geometry, smoothed
/// functions overlap so widely that the coarse matrix would be larger than the fine one.
fn fills<S: Scalar>(matrix: &Csr<S>, prolongation: &Csr<f64>) -> bool {
    let (mut own, mut product, mut columns) = (0, 0, Vec::<u32>::new());
    for i in sample(matrix.rows()).map(|i| matrix.rows() - 1 - i) {
        columns.clear();
        matrix.row(i).for_each(|(j, _)| columns.extend(prolongation.entries(j).0));
        columns.sort_unstable();
        columns.dedup();
        (own, product) = (own + matrix.entries(i).0.len(), product + columns.len());
    }
    product as f64 > MOST_GROWTH * own as f64
}

/// An estimate from below, raised by its usual shortfall. The rows' ℓ¹ norms bound it by about 1.
fn spectral_radius<T: Scalar>(matrix: &Csr<T>) -> f64 {
    let (mut x, mut growth) = (vec![T::zero(); matrix.rows()], 1.0);
    vector::noise(&mut x);
    for _ in 0..POWER_STEPS {
        let next = matrix.times(&x);
        (growth, x) = (vector::norm(&next) / vector::norm(&x), next);
    }
    if growth > 0.1 { (SHORTFALL * growth).min(1.0) } else { 1.0 }
}

/// The squared strength of the couplings between `nodes`; zero for the weak ones.
fn strong_couplings<S: Scalar>(matrix: &Csr<S>, diagonal: &[S], nodes: &Blocks) -> Csr<f32> {
    let scales = unit_scales(diagonal);
    let strength = |i: usize, (j, a): (usize, S)| {
        let a = a.scaled(scales[i] * scales[j] * f64::from(i != j));
        (a.re() * a.re() + a.im() * a.im()) as f32
    };
    let threshold =
        if nodes.len() < matrix.rows() { STRONG_BLOCKS } else { STRONG_ROWS }.powi(2) as f32;
    let drop_weak = |row: &mut [f32]| {
        let least = threshold * row.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
        row.iter_mut().for_each(|strength| *strength *= f32::from(*strength >= least));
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

/// The aggregate of each node, and their count. A node with no strong coupling is left to the smoother.
fn aggregate(strong: &Csr<f32>) -> (Vec<u32>, usize) {
    let (mut owners, mut count) = (vec![NONE; strong.rows()], 0);
    let neighbours =
        |node: usize| strong.row(node).filter(move |entry| entry.1 != 0.0 && entry.0 != node);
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
        owners
            [placed.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).map_or(node, |(other, _)| other)]
    };
    ((0..owners.len()).into_par_iter().with_min_len(4096).map(join).collect(), count as usize)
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
