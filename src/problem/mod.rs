//! The problems: each is a builder that collects data on a mesh and returns a [`Solver`].

mod adaptive;
mod algebraic;
mod auxiliary;
mod biharmonic;
pub(crate) mod blockwise;
mod coarsening;
mod curl_curl;
mod data;
mod diffusion;
mod edges;
mod elasticity;
mod engine;
mod equation;
mod finest;
mod floating;
mod gauge;
mod hierarchy;
mod marking;
mod maxwell;
mod model;
mod piezo;
mod preconditioner;
mod rigid;
mod sample;
mod settings;
mod smoothing;
mod solution;
mod solver;
mod stage;
mod waves;

pub use adaptive::{Adaptive, Step};
pub use algebraic::{Aggregation, MatrixSolver};
pub use biharmonic::Biharmonic;
pub use curl_curl::CurlCurl;
pub use diffusion::Diffusion;
pub use elasticity::Elasticity;
pub use equation::Equation;
pub use marking::{Goal, Stop};
pub use maxwell::Maxwell;
pub use piezo::Piezo;
pub use preconditioner::Levels;
pub use sample::Sample;
pub use settings::{Backend, Precision, Problem, Relaxation};
pub use solution::Solution;
pub use solver::{Solver, Summary};

pub(crate) use finest::Finest;
pub(crate) use hierarchy::Hierarchy;
#[cfg(feature = "internals")]
pub(crate) use hierarchy::StencilLevel;
#[cfg(feature = "cli")]
pub(crate) use maxwell::MATCHED;
pub(crate) use maxwell::{MU_0, wavenumber_squared};
pub(crate) use model::Model;
pub(crate) use settings::Settings;
pub(crate) use smoothing::Smoothing;
pub(crate) use stage::{Ladder, Stage};
