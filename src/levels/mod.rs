//! From a model's plan to its preconditioner.

mod auxiliary;
pub(crate) mod blockwise;
mod coarsening;
mod hierarchy;
mod planned;
mod preconditioner;
mod smoothing;
mod waves;

pub use preconditioner::Levels;

pub(crate) use coarsening::top_transfers;
#[cfg(feature = "internals")]
pub(crate) use hierarchy::StencilLevel;
pub(crate) use hierarchy::{Coarser, Hierarchy};
pub(crate) use preconditioner::Preconditioner;
pub(crate) use waves::Resolution;
