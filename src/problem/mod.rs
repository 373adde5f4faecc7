//! The problems: each is a builder that collects data on a mesh and returns a [`Solver`].

mod adaptive;
mod biharmonic;
mod data;
mod diffusion;
mod engine;
mod finest;
mod floating;
mod hierarchy;
mod marking;
mod preconditioner;
mod second_order;
mod settings;
mod smoothing;
mod solution;
mod solver;
mod stage;

pub use adaptive::{Adaptive, Step};
pub use biharmonic::Biharmonic;
pub use diffusion::Diffusion;
pub use marking::{Goal, Stop};
pub use settings::{Backend, Precision, Problem, Relaxation};
pub use solution::{Sample, Solution};
pub use solver::{Solver, Summary};

pub(crate) use finest::Finest;
pub(crate) use hierarchy::Hierarchy;
pub(crate) use second_order::Plan;
pub(crate) use smoothing::Smoothing;
pub(crate) use stage::Stage;
