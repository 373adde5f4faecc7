//! Builds a model's system and preconditioner, and runs them, with the projections that a kernel needs.

mod aggregation;
mod algebraic;
mod build;
mod engine;
mod gauge;
mod gradients;
mod hosts;
mod meshed;
mod modes;
mod pencil;
mod quotient;
mod rescue;
mod settle;

pub use aggregation::Aggregation;
pub use algebraic::MatrixSolver;
pub use meshed::{Solver, Summary};

pub(crate) use meshed::Clock;
pub(crate) use pencil::Modal;
