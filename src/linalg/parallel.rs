//! Loops over threads and SIMD lanes that allocate nothing and whose results do not depend on
//! the number of threads.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::Workspace;

/// Entries in one piece of a vector kernel.
pub(crate) const GRAIN: usize = 16384;

/// Runs `work` on a thread of the caller's pool. Entering a pool from outside allocates now and
/// then, so a solve enters once.
pub(crate) fn in_pool<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    rayon::scope(|_| work())
}

/// Compiles `work` for each instruction set and runs the widest that the processor has.
/// The closure must be `#[inline(always)]`.
#[inline(always)]
pub(crate) fn simd<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Starts to load these values into the cache.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        let (start, offset) = (values.as_ptr().cast::<i8>(), values.as_ptr().addr() % 64);
        for line in 0..(offset + size_of_val(values)).div_ceil(64) {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(start.wrapping_add(64 * line));
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}

type Leaf<'a, T, R, const K: usize> = dyn Fn(Range<usize>, [&mut [T]; K]) -> R + Sync + 'a;

/// Runs `leaf` on pieces of `range` and of the `outputs` that span it, and merges the results
/// along a tree that depends on the range alone.
pub(crate) fn reduce<T: Send, R: Send, const K: usize>(
    range: Range<usize>,
    grain: usize,
    outputs: [&mut [T]; K],
    leaf: &Leaf<T, R, K>,
    merge: fn(R, R) -> R,
) -> R {
    if range.len() <= grain {
        return leaf(range, outputs);
    }
    let half = range.len().div_ceil(grain) / 2 * grain;
    let middle = range.start + half;
    let mut right = outputs;
    let left = right.each_mut().map(|output| {
        let (front, back) = std::mem::take(output).split_at_mut(half);
        *output = back;
        front
    });
    let (left, right) = rayon::join(
        || reduce(range.start..middle, grain, left, leaf, merge),
        || reduce(middle..range.end, grain, right, leaf, merge),
    );
    merge(left, right)
}

/// Runs `leaf` on pieces of `output`, with the indices that each spans.
pub(crate) fn for_pieces<T: Send>(
    grain: usize,
    output: &mut [T],
    leaf: impl Fn(Range<usize>, &mut [T]) + Sync,
) {
    let leaf = |range, [piece]: [&mut [T]; 1]| leaf(range, piece);
    reduce(0..output.len(), grain, [output], &leaf, |(), ()| ());
}

/// Hands `jobs` to as many as `workers` threads, each with `bytes` of `work` to itself. Half of them
/// begin at the far end, so that neighbouring jobs mostly share a cache, as do the halves of [`reduce`].
pub(crate) fn share_out<J: DoubleEndedIterator + Send>(
    jobs: J,
    workers: usize,
    (work, bytes): (&mut Workspace, usize),
    run: impl Fn(J::Item, &mut Workspace) + Sync,
) {
    assert!(work.bytes() >= bytes, "the workspace is smaller than declared");
    let jobs = Mutex::new(jobs);
    let next = |worker: usize| {
        let mut jobs = jobs.lock().unwrap_or_else(PoisonError::into_inner);
        if 2 * worker < workers { jobs.next() } else { jobs.next_back() }
    };
    work.shares(bytes).take(workers).enumerate().with_max_len(1).for_each(|(worker, share)| {
        while let Some(job) = next(worker) {
            run(job, share);
        }
    });
}

/// Consecutive pieces of a slice, of given lengths that add up to its own.
pub(crate) struct Pieces<'a, T, L> {
    rest: &'a mut [T],
    lengths: L,
}

impl<'a, T, L> Pieces<'a, T, L> {
    pub(crate) fn new(whole: &'a mut [T], lengths: L) -> Self {
        Self { rest: whole, lengths }
    }
}

impl<'a, T, L: Iterator<Item = usize>> Iterator for Pieces<'a, T, L> {
    type Item = &'a mut [T];

    fn next(&mut self) -> Option<Self::Item> {
        self.rest.split_off_mut(..self.lengths.next()?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.lengths.size_hint()
    }
}

impl<T, L: DoubleEndedIterator<Item = usize>> DoubleEndedIterator for Pieces<'_, T, L> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.rest.split_off_mut(self.rest.len() - self.lengths.next_back()?..)
    }
}

impl<T, L: ExactSizeIterator<Item = usize>> ExactSizeIterator for Pieces<'_, T, L> {}
