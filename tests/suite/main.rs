//! Tests through the public interface. They share one program, which links once.

mod adaptive;
mod adequacy;
mod algebraic;
#[cfg(feature = "cli")]
mod benchmarks;
mod biharmonic;
#[cfg(feature = "cli")]
mod case_files;
#[cfg(feature = "cli")]
mod combinations;
#[cfg(feature = "cli")]
mod command_line;
mod common;
mod contrasts;
mod convergence;
mod curved;
mod cutting;
mod diffusion;
#[cfg(feature = "cli")]
mod digits;
mod edges;
mod fallback;
#[cfg(feature = "cli")]
mod faults;
#[cfg(feature = "cli")]
mod fixtures;
mod formats;
mod gmsh;
mod hard;
mod honesty;
mod kernels;
mod krylov;
mod lwd;
mod meshes;
mod modes;
mod msh;
mod precise;
mod probes;
mod results;
mod saw;
mod solids;
mod solvers;
mod stencils;
mod stokes;
mod supports;
mod theory;
mod transient;
mod waves;
