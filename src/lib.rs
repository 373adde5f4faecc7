//! Finite element systems solved by multigrid, in time proportional to their size.
//!
//! Start from a [`Mesh`], describe a problem such as [`Diffusion`] on it, build a [`Solver`], and solve:
//!
//! ```
//! use vcycle::{Diffusion, Everywhere, Mesh};
//!
//! let mesh = Mesh::cube(4)?; // or Mesh::read("part.msh")?
//! let mut solver = Diffusion::on(&mesh)
//!     .coefficient("domain", 400.0)
//!     .source(Everywhere, 1.0)
//!     .fixed("bottom", 0.0)
//!     .refine(3)
//!     .build()?; // the levels and their workspace
//! let solution = solver.solve()?; // not converging is an error that carries the report
//! assert!((solution.energy() * 1200.0 - 1.0).abs() < 1e-3);
//! # Ok::<(), vcycle::Error>(())
//! ```
//!
//! The other problems are [`Biharmonic`], [`Elasticity`], [`Stokes`], [`CurlCurl`], [`Maxwell`] and [`Piezo`];
//! [`lwd`] and [`saw`] mesh their own devices. A host with its own matrix uses [`MatrixSolver`], and
//! one with its own operators [`linalg`], [`krylov`], [`multigrid`] and [`saddle`], which
//! know nothing about meshes. The library prints nothing, and runs on the caller's rayon pool.

// The layers: each imports only from those above it.
mod scalar;

mod report;

mod error;

pub mod linalg;

pub mod krylov;

pub mod multigrid;

pub mod saddle;

mod mesh;

#[cfg(feature = "mpi")]
mod communicator;

mod element;

mod fem;

mod stencil;

mod io;

mod discrete;

mod nullspace;

mod levels;

mod results;

mod solver;

mod study;

mod problem;

pub mod lwd;

pub mod saw;

pub mod verify;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod case;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;

pub use num_complex::Complex64;

#[cfg(feature = "mpi")]
pub use communicator::Communicator;
pub use discrete::{Backend, Precision, Relaxation};
pub use error::{Error, GroupKind, Result};
pub use fem::{ComplexTensor, Crystal, Cut, Datum, Tensor, Vector};
pub use io::market::MatrixMarket;
#[cfg(feature = "plot")]
pub use io::plot::{View, plot_history};
pub use levels::Levels;
pub use mesh::{Curve, Everywhere, Geometry, Group, Mesh, MeshBuilder, Point, Selector};
pub use problem::{
    Biharmonic, CurlCurl, Diffusion, Elasticity, Equation, Maxwell, Piezo, Problem, Stokes,
};
pub use report::{Failure, Progress, Remedy, Report};
#[cfg(feature = "plot")]
pub use results::Picture;
pub use results::{Output, Quantity, Sample, Series, Solution};
pub use scalar::Scalar;
pub use solver::{Aggregation, FlowSolver, MatrixSolver, Solver, Summary};
pub use study::{Adaptive, Flow, Goal, Mode, ModeSolver, Step, Stop, Transient};

/// Runs the code in the manual as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/library.md")]
struct Manual;
