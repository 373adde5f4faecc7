//! Recognises a Gmsh file, and walks its sections.

use std::path::Path;

use super::contents::Contents;
use super::cursor::{Binary, Cursor, excerpt};
use super::{version2, version4};
use crate::error::{Error, Result};
use crate::io::text;
use crate::linalg::memory;
use crate::mesh::Mesh;

const SAVE_AGAIN: &str = "save it from Gmsh with -format msh41 or msh22";

impl Mesh {
    /// Reads a Gmsh file of version 2.2 or 4.1, ASCII or binary. The elements of the highest
    /// dimension are the cells, and the physical groups are the regions and boundaries.
    pub fn read_gmsh(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = text::read(path, u64::MAX, |head, length| {
            recognise(path, &text::narrow(head))?;
            memory::require(&format!("reading {}", path.display()), 3.0 * length as f64)
        })?;
        Self::parse_gmsh(&bytes, path)
    }

    /// Reads the content of a Gmsh file from memory; messages call it `path`.
    pub fn parse_gmsh(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self> {
        let (path, bytes) = (path.as_ref(), text::narrow(bytes));
        recognise(path, &bytes[..bytes.len().min(text::HEAD)])?;
        let contents = read_sections(&mut Cursor::new(path, &bytes))?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        contents.into_draft(name.into()).and_then(|draft| draft.finish()).map_err(|error| {
            match error {
                Error::Mesh(cause) => Error::file(path, None, cause),
                other => other,
            }
        })
    }
}

/// Says what a file is if it is not a Gmsh mesh.
fn recognise(path: &Path, head: &[u8]) -> Result<()> {
    let has = |word: &str| memchr::memmem::find(head, word.as_bytes()).is_some();
    let starts = |word: &[u8]| head.trim_ascii_start().starts_with(word);
    let geo =
        ["SetFactory", "Point(", "Point (", "Physical ", "Merge \"", "Mesh.", "Box(", "Rectangle("];
    let other =
        |what: &str| format!("this is {what}, not a Gmsh mesh; convert it with Gmsh or meshio");
    let cause = match () {
        () if starts(b"\x1f\x8b") || starts(b"PK\x03\x04") => {
            "the file is compressed; unpack it first".into()
        }
        () if has("$MeshFormat") && memchr::memchr(b'\n', head).is_none() && has("\r") => {
            "its lines end in a bare carriage return; save it with LF or CRLF line ends".into()
        }
        () if has("$MeshFormat") => return Ok(()),
        () if head.trim_ascii().is_empty() => "the file is empty".into(),
        () if starts(b"$NOD") => format!("MSH version 1 is not supported; {SAVE_AGAIN}"),
        () if starts(b"version https://git-lfs") => {
            "this is a Git LFS pointer; run git lfs pull".into()
        }
        () if starts(b"# vtk") || has("<VTKFile") => other("a VTK file"),
        () if starts(b"solid") => other("an STL surface"),
        () if starts(b"(") => other("a Fluent mesh"),
        () if starts(b"ISO-10303") => {
            "this is a STEP geometry, not a mesh; mesh it with gmsh -3".into()
        }
        () if geo.into_iter().any(has) || path.extension().is_some_and(|e| e == "geo") => {
            "this is a .geo script, not a mesh; mesh it first, with gmsh -2 or gmsh -3".into()
        }
        () => format!("this is not a Gmsh mesh: it has no $MeshFormat; {SAVE_AGAIN}"),
    };
    Err(Error::file(path, None, cause))
}

/// Returns the major version.
fn read_format(cursor: &mut Cursor) -> Result<u8> {
    cursor.binary = None;
    let version = cursor.real()?;
    let major = match version {
        2.0..3.0 => 2,
        4.1 => 4,
        _ => {
            return Err(
                cursor.error(format!("MSH version {version} is not supported; {SAVE_AGAIN}"))
            );
        }
    };
    let (file_type, size) = (cursor.text_size()?, cursor.text_size()?);
    if file_type != 0 {
        if file_type != 1 || !(size == 8 || (major == 4 && size == 4)) {
            return Err(cursor
                .error(format!("file type {file_type} with data size {size} is not supported")));
        }
        cursor.line();
        let is_big_endian = match cursor.peek_line() {
            [1, 0, 0, 0, ..] => false,
            [0, 0, 0, 1, ..] => true,
            _ => {
                return Err(
                    cursor.malformed("the binary file does not mark its byte order with a 1")
                );
            }
        };
        cursor.binary = Some(Binary { is_big_endian, is_wide: major == 4 && size == 8 });
        cursor.int()?;
    }
    Ok(major)
}

fn read_sections(cursor: &mut Cursor) -> Result<Contents> {
    let (mut contents, mut major, mut has_elements) = (Contents::default(), 0, false);
    while let Some(section) = cursor.next_section() {
        match (section, major) {
            (b"MeshFormat", _) => major = read_format(cursor)?,
            (b"PhysicalNames", _) => contents.read_names(cursor)?,
            (b"Nodes" | b"ParametricNodes", 2) => version2::read_nodes(cursor, &mut contents)?,
            (b"Elements", 2) => version2::read_elements(cursor, &mut contents)?,
            (b"Entities" | b"PartitionedEntities", 4) => {
                version4::read_entities(cursor, &mut contents)?
            }
            (b"Nodes", 4) => version4::read_nodes(cursor, &mut contents)?,
            (b"Elements", 4) => version4::read_elements(cursor, &mut contents)?,
            (b"Nodes" | b"Elements", _) => {
                return Err(cursor.error(format!("${} comes before $MeshFormat", excerpt(section))));
            }
            _ => {
                contents.is_periodic |= section == b"Periodic" && cursor.peek_line() != b"0";
                cursor.skip_section()?;
                continue;
            }
        }
        has_elements |= section == b"Elements";
        cursor.end_section()?;
    }
    if !has_elements {
        return Err(cursor
            .error("the file ends before $Elements; it was cut short, or saved before meshing"));
    }
    Ok(contents)
}
