//! Builds a model's system and preconditioner, and runs them, with the projections that a kernel needs.

mod aggregation;
mod algebraic;
mod build;
mod engine;
mod flow;
mod flow_accuracy;
mod flow_iteration;
mod gauge;
mod gradients;
mod hosts;
mod meshed;
mod modes;
mod pencil;
mod quotient;
mod refinement;
mod rescue;
mod settle;
mod vessels;

pub use aggregation::Aggregation;
pub use algebraic::MatrixSolver;
pub use flow::FlowSolver;
pub use meshed::{Solver, Summary};

pub(crate) use flow::{Numbering, Outcome};
pub(crate) use meshed::Clock;
pub(crate) use pencil::Modal;
