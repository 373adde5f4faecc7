//! From a model's plan to its preconditioner.

mod auxiliary;
pub(crate) mod blockwise;
mod coarsening;
pub(crate) mod conditioning;
mod darcy;
mod hierarchy;
mod matrix_alone;
mod nodal;
mod planned;
mod preconditioner;
mod rung;
mod schur;
mod shifted;
mod smoothing;
mod waves;

pub use preconditioner::Levels;

pub(crate) use coarsening::top_transfers;
pub(crate) use darcy::darcy;
pub(crate) use hierarchy::Hierarchy;
#[cfg(feature = "internals")]
pub(crate) use hierarchy::StencilLevel;
pub(crate) use matrix_alone::MatrixAlone;
pub(crate) use preconditioner::Preconditioner;
pub(crate) use schur::{Interfaces, Schur};
pub(crate) use shifted::SHIFTS;
pub(crate) use waves::Resolution;
