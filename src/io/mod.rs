//! Files: Gmsh meshes in and out, and VTU and pictures out.

pub(crate) mod atomic;
mod gmsh;
#[cfg(feature = "plot")]
pub(crate) mod plot;
pub(crate) mod text;
pub(crate) mod vtu;
