//! Finite element systems solved by multigrid.
mod error;
pub mod krylov;
pub mod linalg;
pub mod multigrid;
mod report;
mod scalar;
pub use error::*; pub use report::*; pub use scalar::*;
