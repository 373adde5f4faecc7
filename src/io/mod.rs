//! Files: Gmsh meshes and matrices in and out, and VTU and pictures out.

pub(crate) mod atomic;
mod gmsh;
pub(crate) mod market;
mod names;
#[cfg(feature = "plot")]
pub(crate) mod plot;
pub(crate) mod text;
pub(crate) mod vtu;
