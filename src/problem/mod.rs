//! The problems: each is a builder that collects data on a mesh, and turns them into a model.

#[cfg(test)]
mod advection;
mod biharmonic;
mod builder;
mod cavity;
mod curl_curl;
mod data;
mod diffusion;
mod edges;
mod elasticity;
mod in_time;
mod maxwell;
mod piezo;
mod piezo_levels;
mod stokes;
mod supports;
mod varying;
mod waves;

pub use biharmonic::Biharmonic;
pub use builder::{Equation, Problem};
pub use curl_curl::CurlCurl;
pub use diffusion::Diffusion;
pub use elasticity::Elasticity;
pub use maxwell::Maxwell;
pub use piezo::Piezo;
pub use stokes::Stokes;

#[cfg(feature = "cli")]
pub(crate) use maxwell::Wall;
pub(crate) use maxwell::{MU_0, wavenumber_squared};
#[cfg(feature = "cli")]
pub(crate) use supports::Supported;
