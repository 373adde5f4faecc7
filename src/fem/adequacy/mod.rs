//! Whether the finest mesh can give the answer at all. A converged solve does not show that.

mod check;
mod locking;
mod moving;
mod narrow;
mod peaks;
mod support;

pub(crate) use check::{Check, Review};
pub(crate) use locking::Locking;
pub(crate) use moving::Moving;
pub(crate) use narrow::{Magnitude, Narrow, Role};
