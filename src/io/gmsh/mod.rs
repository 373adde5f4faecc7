//! Gmsh's MSH format: versions 2.2 and 4.1 in, ASCII or binary, and 4.1 out.

mod contents;
mod cursor;
mod kinds;
mod read;
mod version2;
mod version4;
mod write;
