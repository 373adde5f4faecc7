//! From a file of any format to a mesh.

use std::path::Path;

use super::contents::{Contents, most_unpacked};
use super::cursor::Cursor;
use super::recognise::{Format, recognise};
use super::{abaqus, freefem, gmsh, includes, medit, mfem, nastran, netgen, tetgen, unv, vtk};
use crate::error::{Error, Result};
use crate::io::{gzip, text};
use crate::linalg::memory;
use crate::mesh::Mesh;

impl Mesh {
    /// Reads a mesh file, which may be gzipped: Gmsh, Abaqus or CalculiX, VTK, Medit, Netgen, MFEM,
    /// UNV, Nastran, TetGen or FreeFEM. The elements of the highest dimension are the cells; those
    /// that are no simplices are cut into such.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = text::read(path, u64::MAX, |head, length| {
            recognise(path, &text::narrow(&gzip::head(head)))?;
            memory::require(&format!("reading {}", path.display()), 3.0 * length as f64)
        })?;
        Self::parse(&bytes, path)
    }

    /// Reads the content of such a file from memory. Messages call it `path`, and the files that it
    /// includes are looked for beside that.
    pub fn parse(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let draft = gather(bytes, path)?.into_draft(name.into());
        draft.and_then(|draft| draft.finish()).map_err(|error| match error {
            Error::Mesh(cause) => Error::file(path, None, cause),
            other => other,
        })
    }

    /// The same as [`read`](Self::read).
    pub fn read_gmsh(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(path)
    }

    /// The same as [`parse`](Self::parse).
    pub fn parse_gmsh(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(bytes, path)
    }
}

fn gather(packed: &[u8], path: &Path) -> Result<Contents> {
    let unpacked = gzip::unpacked(packed, path, most_unpacked(packed.len()))?;
    let is_binary_medit = medit::byte_order(&unpacked).is_some();
    let bytes = if is_binary_medit { (&*unpacked).into() } else { text::narrow(&unpacked) };
    let format = recognise(path, &bytes[..bytes.len().min(text::HEAD)])?;
    let (bytes, origins) = match format {
        Format::Abaqus => includes::splice(&bytes, path, abaqus::included)?,
        Format::Nastran => includes::splice(&bytes, path, nastran::included)?,
        _ => (bytes.as_ref().into(), Vec::new()),
    };
    let read = match format {
        Format::Abaqus => abaqus::read,
        Format::FreeFem => freefem::read,
        Format::Gmsh => gmsh::read,
        Format::Medit => medit::read,
        Format::Mfem => mfem::read,
        Format::Nastran => nastran::read,
        Format::Netgen => netgen::read,
        Format::TetGen => tetgen::read,
        Format::Unv => unv::read,
        Format::Vtk => vtk::read_legacy,
        Format::Vtu => vtk::read_xml,
    };
    let mut contents = Contents::new(bytes.len());
    read(&mut Cursor::new(path, &bytes).spliced(&origins), &mut contents)?;
    Ok(contents)
}
