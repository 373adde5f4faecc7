//! Operators, sparse matrices, direct solves, and the arena that work vectors come from.

mod arena;
mod blocked;
mod csr;
mod direct;
mod disjoint;
mod dissection;
mod gathered;
mod import;
mod lists;
pub(crate) mod memory;
mod modes;
pub(crate) mod network;
mod operator;
pub(crate) mod parallel;
mod product;
mod quotient;
mod rows;
mod single;
mod sliced;
mod tall;
mod ties;
pub(crate) mod vector;

pub use arena::{Arena, Workspace};
pub use csr::Csr;
pub use direct::Direct;
pub(crate) use gathered::{Gathered, Gathering};
pub use import::Index;
pub use network::Distribution;
pub use operator::{Combine, Operator};

pub(crate) use arena::{reserve, zeros};
pub(crate) use blocked::Blocked;
pub(crate) use csr::sample;
pub(crate) use direct::Structure;
pub(crate) use disjoint::{Disjoint, pieces};
pub(crate) use dissection::Fill;
pub(crate) use lists::Lists;
pub(crate) use modes::{Mode, Modes, null_space, sum_over};
pub(crate) use operator::{Diagonal, InPlace, Through, residual};
pub(crate) use product::NARROW;
pub(crate) use quotient::{Constants, OnQuotient, Projection};
pub(crate) use rows::{RowAccumulator, Rows, WAVE};
pub(crate) use single::InSingle;
pub(crate) use sliced::Sliced;
pub(crate) use tall::{Leading, Transposed};
pub(crate) use ties::{Member, Ties};

/// The share by which the diagonal of a singular matrix grows before it is factorised. Rounding
/// along the kernel is amplified by its reciprocal, and weaker modes than this are left to the Krylov method.
pub(crate) const SHIFT: f64 = 1e-8;
