//! Classical coarsening (Ruge and Stüben): some rows go on to the coarser level, and the others are
//! interpolated from them. It follows anisotropy, layers and flows more closely than aggregates do,
//! and coarsens more slowly. The weights are the "extended+i" ones of De Sterck, Falgout, Nolting
//! and Yang, which reach over two strong couplings.

use std::collections::VecDeque;

use rayon::prelude::*;

use crate::linalg::{Csr, Operator, RowAccumulator, sample};
use crate::scalar::Scalar;

/// A row whose couplings sum to less than this share of its diagonal is left to the smoother.
const LEAST_COUPLED: f64 = 0.1;
/// A coupling is strong from this share of its row's strongest on; the second is for rows with both
/// signs. Across a stretched cell such couplings cancel, and reach half of the true ones.
const STRONG: [f64; 2] = [0.25, 0.55];
const MOST_WEIGHTS: usize = 4;
/// A weight below this share of its row's largest is dropped.
const LEAST_WEIGHT: f64 = 0.2;
const FINE: u32 = u32::MAX;
const OPEN: u32 = u32::MAX - 1;

/// The prolongation from the coarse rows; or `None` if they are hardly fewer.
pub(crate) fn interpolation<S: Scalar>(matrix: &Csr<S>) -> Option<Csr<f64>> {
    let strong = Csr::from_blocks(matrix.rows(), matrix.rows(), &|rows, block| {
        for i in rows {
            strong_in_row(matrix, i, |j, weight| block.add(j as u32, weight));
            block.end();
        }
    });
    let (places, count) = split(&strong);
    (count * 10 <= matrix.rows() * 9).then(|| weights(&strong, &places, count))
}

/// Whether rows mostly follow one line. Aggregates are then small, and their smoothed functions poor.
pub(crate) fn is_directional<S: Scalar>(matrix: &Csr<S>) -> bool {
    let (mut coupled, mut along_a_line) = (0, 0);
    for i in sample(matrix.rows()) {
        let mut count = 0;
        strong_in_row(matrix, i, |_, _| count += 1);
        coupled += usize::from(count > 0);
        along_a_line += usize::from((1..=2).contains(&count));
    }
    2 * along_a_line > coupled
}

/// The wᵢⱼ with which a smooth error has eᵢ ≈ Σ wᵢⱼ eⱼ. Weak couplings count as the row's own.
#[inline(always)]
fn strong_in_row<S: Scalar>(matrix: &Csr<S>, i: usize, mut add: impl FnMut(usize, f64)) {
    let inverse = -S::one() / matrix.get(i, i);
    let pulls = || matrix.row(i).filter(|entry| entry.0 != i).map(|(j, a)| (j, (a * inverse).re()));
    let (most, least, total) = pulls()
        .fold((0f64, 0f64, 0.0), |(most, least, total), (_, pull)| {
            (most.max(pull), least.min(pull), total + pull)
        });
    if total > LEAST_COUPLED && total.is_finite() {
        let threshold = most * STRONG[usize::from(-least > 0.3 * most)];
        let strong = || pulls().filter(|entry| entry.1 >= threshold);
        let kept: f64 = strong().map(|entry| entry.1).sum();
        let scale = (1.0 - total + kept).max(kept).recip();
        strong().for_each(|(j, pull)| add(j, pull * scale));
    }
}

/// The coarse index of each row, or `FINE`; and their count. The row on which most depend goes first.
fn split(strong: &Csr<f64>) -> (Vec<u32>, usize) {
    let (rows, dependent) = (strong.rows(), strong.transpose());
    let beside = |matrix, i| Csr::<f64>::entries(matrix, i).0.iter().map(|&j| j as usize);
    let mut places: Vec<_> =
        (0..rows).map(|i| if beside(strong, i).len() == 0 { FINE } else { OPEN }).collect();
    let mut votes: Vec<_> = (0..rows).map(|i| beside(&dependent, i).len() as u32).collect();
    // A row is queued anew with each change of its votes, and its older entries are skipped.
    let mut top = votes.iter().max().map_or(0, |&most| most as usize);
    let mut queues = vec![VecDeque::new(); 2 * top + 1];
    (0..rows).for_each(|i| queues[votes[i] as usize].push_back(i as u32));
    loop {
        let Some(i) = queues[top].pop_front().map(|i| i as usize) else {
            let Some(lower) = top.checked_sub(1) else { break };
            top = lower;
            continue;
        };
        if places[i] != OPEN || votes[i] as usize != top {
            continue;
        }
        places[i] = 0;
        // Or a flow that is met at its end would become coarse all the way up.
        for k in beside(strong, i).filter(|&k| places[k] == OPEN) {
            votes[k] -= 1;
            queues[votes[k] as usize].push_back(k as u32);
        }
        for j in beside(&dependent, i) {
            if places[j] != OPEN {
                continue;
            }
            places[j] = FINE;
            for k in beside(strong, j).filter(|&k| places[k] == OPEN) {
                votes[k] += 1;
                top = top.max(votes[k] as usize);
                queues[votes[k] as usize].push_back(k as u32);
            }
        }
    }
    let mut count = 0;
    for place in places.iter_mut().filter(|place| **place != FINE) {
        (*place, count) = (count, count + 1);
    }
    (places, count as usize)
}

fn weights(strong: &Csr<f64>, places: &[u32], count: usize) -> Csr<f64> {
    let direct = Csr::from_blocks(strong.rows(), count, &|rows, block| {
        for i in rows {
            let coarse = strong.row(i).filter(|entry| places[i] == FINE && places[entry.0] != FINE);
            coarse.for_each(|(j, weight)| block.add(places[j], weight));
            block.end();
        }
    });
    let sum = |i| direct.entries(i).1.iter().sum::<f64>();
    let sums: Vec<_> = (0..strong.rows()).into_par_iter().with_min_len(4096).map(sum).collect();
    Csr::from_blocks(strong.rows(), count, &|rows, block| {
        let (mut row, mut found) = (RowAccumulator::new(), Vec::new());
        for i in rows {
            if places[i] != FINE {
                block.add(places[i], 1.0);
                block.end();
                continue;
            }
            // A fine neighbour hands its weight on to its own coarse ones, and back to this row.
            let mut own = 1.0;
            row.add_multiple(1.0, direct.entries(i));
            for (j, weight) in strong.row(i).filter(|entry| sums[entry.0] > 0.0) {
                let back = strong.get(j, i);
                let share = weight / (sums[j] + back);
                row.add_multiple(share, direct.entries(j));
                own -= share * back;
            }
            found.clear();
            row.drain_into(&mut found);
            let total = found.iter().map(|entry| entry.1).sum::<f64>() / own;
            let least = LEAST_WEIGHT * found.iter().map(|entry| entry.1).fold(0.0, f64::max);
            found.retain(|entry| entry.1 >= least);
            if found.len() > MOST_WEIGHTS {
                found.select_nth_unstable_by(MOST_WEIGHTS, |a, b| b.1.total_cmp(&a.1));
                found.truncate(MOST_WEIGHTS);
            }
            found.sort_unstable_by_key(|entry| entry.0);
            let scale = total / found.iter().map(|entry| entry.1).sum::<f64>();
            found.iter().for_each(|&(j, weight)| block.add(j, weight * scale));
            block.end();
        }
    })
}
