//! Files: meshes and matrices in and out, and VTU and pictures out.

pub(crate) mod atomic;
mod formats;
mod gzip;
pub(crate) mod market;
mod names;
mod packed;
#[cfg(feature = "plot")]
pub(crate) mod plot;
pub(crate) mod text;
pub(crate) mod vtu;
