//! The memory that solvers work in: one block, reserved at set-up and lent out as a stack.
//!
//! This is the only module with `unsafe`. It asks for huge pages and touches them from all
//! threads, neither of which a safe allocation can do; the `arena` benchmark shows the gain.
#![allow(unsafe_code)]

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use bumpalo::Bump;
use bytemuck::{Pod, TransparentWrapper, Zeroable};
use rayon::prelude::*;

use super::memory;
use crate::error::{Error, Result};

/// A cache line: the unit and the alignment of every loan.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line([u8; LINE]);

const LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// Owns the scratch memory of a solver.
pub struct Arena {
    _bump: Bump,
    lines: NonNull<[Line]>,
}

// SAFETY: `lines` points into the bump, which is `Send` and moves with it.
unsafe impl Send for Arena {}
// SAFETY: the bump is never used after construction, and the lines only through `&mut self`.
unsafe impl Sync for Arena {}

impl Arena {
    /// Reserves `bytes`, usually what a solver's `workspace` method asks for.
    pub fn new(bytes: usize) -> Result<Self> {
        let count = bytes.div_ceil(LINE);
        let refused = || memory::refusal("the solver's workspace", bytes as f64);
        let layout = Layout::array::<Line>(count).map_err(|_| refused())?;
        memory::require("the solver's workspace", bytes as f64)?;
        let bump = Bump::new();
        let start = bump.try_alloc_layout(layout).map_err(|_| refused())?;
        // SAFETY: the bump has just handed out this much suitably aligned memory, to us alone.
        let fresh: &mut [MaybeUninit<Line>] =
            unsafe { std::slice::from_raw_parts_mut(start.as_ptr().cast(), count) };
        prefer_huge_pages(fresh);
        fresh
            .par_chunks_mut(HUGE_PAGE / LINE)
            .for_each(|page| page.fill(MaybeUninit::new(Line::zeroed())));
        let lines = NonNull::slice_from_raw_parts(start.cast(), count);
        Ok(Self { _bump: bump, lines })
    }

    /// The size in bytes.
    pub fn bytes(&self) -> usize {
        self.lines.len() * LINE
    }

    /// Lends out the whole arena.
    pub fn workspace(&mut self) -> &mut Workspace {
        // SAFETY: `new` initialised the lines, the bump keeps them in place for as long as
        // `self` lives, and `&mut self` makes this the only loan.
        Workspace::wrap_mut(unsafe { self.lines.as_mut() })
    }

    /// The same, after growing to so many bytes if it has fewer.
    pub(crate) fn at_least(&mut self, bytes: usize) -> Result<&mut Workspace> {
        if self.bytes() < bytes {
            *self = Self::new(bytes)?;
        }
        Ok(self.workspace())
    }
}

/// Borrowed scratch memory. A routine takes its vectors from the front and passes on the rest.
#[derive(TransparentWrapper)]
#[repr(transparent)]
pub struct Workspace([Line]);

impl Workspace {
    /// The bytes that [`take`](Self::take) uses for `len` values.
    pub fn bytes_for<T>(len: usize) -> usize {
        (len * size_of::<T>()).next_multiple_of(LINE)
    }

    /// The bytes left.
    pub fn bytes(&self) -> usize {
        self.0.len() * LINE
    }

    pub(crate) fn require(&self, bytes: usize) -> Result<()> {
        Error::require("workspace", self.bytes() >= bytes, || {
            format!("has {} bytes where {bytes} are needed", self.bytes())
        })
    }

    /// Splits off `len` values, whose content is arbitrary.
    ///
    /// # Panics
    /// If the caller takes more than its `workspace` method declared.
    pub fn take<T: Pod>(&mut self, len: usize) -> (&mut [T], &mut Self) {
        let (front, rest) = self.0.split_at_mut(Self::bytes_for::<T>(len) / LINE);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(front);
        let values = bytemuck::cast_slice_mut(&mut bytes[..len * size_of::<T>()]);
        (values, Self::wrap_mut(rest))
    }

    /// Splits off `N` vectors of `len` values.
    pub(crate) fn take_each<T: Pod, const N: usize>(
        &mut self,
        len: usize,
    ) -> ([&mut [T]; N], &mut Self) {
        let mut rest = &mut self.0;
        let vectors = std::array::from_fn(|_| {
            let (values, later) = Self::wrap_mut(std::mem::take(&mut rest)).take(len);
            rest = &mut later.0;
            values
        });
        (vectors, Self::wrap_mut(rest))
    }

    /// As many disjoint workspaces of `bytes` as fit.
    pub(crate) fn shares(
        &mut self,
        bytes: usize,
    ) -> impl IndexedParallelIterator<Item = &mut Self> {
        self.0.par_chunks_exact_mut(bytes.div_ceil(LINE)).map(Self::wrap_mut)
    }
}

/// A vector of zeros that outlives a solve. Its pages are mapped by whoever writes them first.
pub(crate) fn zeros<T: Pod>(len: usize) -> Vec<T> {
    let mut values = bytemuck::zeroed_vec(len);
    prefer_huge_pages(&mut values);
    values
}

/// Makes room for `more` values, on huge pages.
pub(crate) fn reserve<T>(values: &mut Vec<T>, more: usize) {
    if values.capacity() - values.len() < more {
        values.reserve(more);
        prefer_huge_pages(values.spare_capacity_mut());
    }
}

#[cfg(target_os = "linux")]
fn prefer_huge_pages<T>(memory: &mut [T]) {
    let start = memory.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let length = size_of_val(memory).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies inside `memory`, and this advice changes no content.
        // A refusal only leaves the pages small.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &mut [T]) {}
