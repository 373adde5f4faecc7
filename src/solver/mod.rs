//! Builds a model's system and preconditioner, and runs them, with the projections that a kernel needs.

mod algebraic;
mod build;
mod engine;
mod gauge;
mod gradients;
mod meshed;
mod modes;
mod pencil;
mod quotient;
mod settle;

pub use algebraic::{Aggregation, MatrixSolver};
pub use meshed::{Solver, Summary};

pub(crate) use meshed::Clock;
pub(crate) use pencil::Modal;
