//! Files: Gmsh meshes in and out, and VTU out.

pub(crate) mod atomic;
mod gmsh;
pub(crate) mod text;
pub(crate) mod vtu;
