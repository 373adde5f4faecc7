//! Mesh files. Each reader fills the same `Contents`, and a file's content says which one reads it.

mod abaqus;
mod contents;
mod cursor;
mod freefem;
mod gmsh;
mod includes;
mod kinds;
mod medit;
mod mfem;
mod nastran;
mod netgen;
mod node_sets;
mod numbering;
mod read;
mod recognise;
mod tetgen;
mod unv;
mod vtk;
