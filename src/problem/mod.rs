//! The problems: each is a builder that collects data on a mesh and returns a [`Solver`].

mod data;
mod diffusion;
mod finest;
mod floating;
mod hierarchy;
mod preconditioner;
mod second_order;
mod settings;
mod smoothing;
mod solution;
mod solver;

pub use diffusion::Diffusion;
pub use settings::{Backend, Precision, Problem, Relaxation};
pub use solution::{Sample, Solution};
pub use solver::{Solver, Summary};

#[cfg(feature = "internals")]
pub(crate) use {second_order::Plan, smoothing::Smoothing};
