//! Gmsh's MSH format: versions 1, 2 and 4 in, ASCII or binary, and 4.1 out.

mod groups;
mod kinds;
mod read;
mod sections;
mod version2;
mod version4;
mod write;

pub(super) use read::read;
