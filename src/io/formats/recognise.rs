//! Tells a file's format by its start, and what to do with one that is not read.

use std::path::Path;

use super::{medit, tetgen};
use crate::error::{Error, Result};

#[derive(Clone, Copy)]
pub(super) enum Format {
    Abaqus,
    FreeFem,
    Gmsh,
    Medit,
    Mfem,
    Nastran,
    Netgen,
    TetGen,
    Unv,
    Vtk,
    Vtu,
}

pub(super) fn recognise(path: &Path, head: &[u8]) -> Result<Format> {
    known(path, head).ok_or_else(|| Error::file(path, None, advice(path, head)))
}

fn contains(head: &[u8], word: &str) -> bool {
    memchr::memmem::find(head, word.as_bytes()).is_some()
}

fn known(path: &Path, head: &[u8]) -> Option<Format> {
    let lines =
        || head.split(|&c| c == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
    let begins = |line: &[u8], word: &str| {
        line.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
    };
    let mut plain = lines().filter(|line| line[0] != b'#');
    let (first, second) = (plain.next().unwrap_or_default(), plain.next().unwrap_or_default());
    let numbers = |line: &[u8]| {
        let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        words
            .map(|word| fast_float2::parse::<f64, _>(word).ok())
            .collect::<Option<Vec<_>>>()
            .map_or(0, |all| all.len())
    };
    let is_card = |line: &[u8]| {
        let is_grid = begins(line, "GRID") && line.get(4).is_some_and(|c| b" ,*\t".contains(c));
        is_grid
            || ["BEGIN BULK", "CEND", "CTETRA", "CHEXA", "CTRIA", "CQUAD", "INCLUDE '"]
                .iter()
                .any(|card| begins(line, card))
    };
    Some(match () {
        () if medit::byte_order(head).is_some() || begins(first, "MeshVersionFormatted") => {
            Format::Medit
        }
        () if memchr::memchr(b'\n', head).is_none() && contains(head, "\r") => return None,
        () if begins(head.trim_ascii_start(), "# vtk DataFile") => Format::Vtk,
        () if first.starts_with(b"<") && contains(head, "<VTKFile") => Format::Vtu,
        () if first.starts_with(b"*")
            && first.get(1).is_some_and(|&c| c == b'*' || c.is_ascii_alphabetic())
            && !begins(first, "*KEYWORD") =>
        {
            Format::Abaqus
        }
        () if contains(head, "$MeshFormat") || first == b"$NOD" => Format::Gmsh,
        () if first.starts_with(b"MFEM ") => Format::Mfem,
        () if first == b"mesh3d" => Format::Netgen,
        () if first == b"-1" => Format::Unv,
        () if tetgen::stem(path).is_some() && numbers(first) > 0 => Format::TetGen,
        () if numbers(first) == 3 && (3..=4).contains(&numbers(second)) => Format::FreeFem,
        () if lines().any(is_card) => Format::Nastran,
        () => return None,
    })
}

fn advice(path: &Path, head: &[u8]) -> String {
    const READ: &str = "Gmsh, Abaqus, VTK, Medit, Netgen, MFEM, UNV, Nastran, TetGen or FreeFEM";
    let has = |word: &str| contains(head, word);
    let starts = |word: &[u8]| head.trim_ascii_start().starts_with(word);
    let is_named = |endings: &[&str]| {
        path.extension()
            .is_some_and(|own| endings.iter().any(|ending| own.eq_ignore_ascii_case(ending)))
    };
    let geo =
        ["SetFactory", "Point(", "Point (", "Physical ", "Merge \"", "Mesh.", "Box(", "Rectangle("];
    let by_meshio = |what: &str| {
        format!("this is {what}, which is not read; convert it with `meshio convert FILE mesh.vtu`")
    };
    let by_export = |what: &str| {
        format!(
            "this is {what}, which is not read; export it from its mesher as Nastran or Abaqus input"
        )
    };
    match () {
        () if starts(b"\x1f\x8b") || starts(b"PK\x03\x04") || starts(b"BZh") || starts(b"\xfd7zXZ") => {
            "the file is compressed other than by gzip alone; unpack it first".into()
        }
        () if head.trim_ascii().is_empty() => "the file is empty".into(),
        () if starts(b"\x89HDF") && is_named(&["med", "cgns"]) => {
            "this is a MED or CGNS file, which is not read; convert it with `gmsh FILE -save -o mesh.msh`".into()
        }
        () if starts(b"\x89HDF") || starts(b"CDF") => by_meshio("an Exodus, NetCDF or HDF5 file"),
        () if memchr::memchr(b'\n', head).is_none() && has("\r") => {
            "its lines end in a bare carriage return; save it with LF or CRLF line ends".into()
        }
        () if starts(b"version https://git-lfs") => "this is a Git LFS pointer; run git lfs pull".into(),
        () if has("<Xdmf") => by_meshio("an XDMF file"),
        () if has("<dolfin") => by_meshio("a DOLFIN mesh"),
        () if has("NDIME") => by_meshio("an SU2 mesh"),
        () if has("*KEYWORD") => by_export("an LS-DYNA deck"),
        () if has("COMSOL") => by_export("a COMSOL mesh"),
        () if has("NBLOCK") || has("/PREP7") => by_export("an Ansys archive"),
        () if starts(b"solid") || is_named(&["stl"]) => {
            "this is an STL surface, with no volume; fill it by `gmsh -3` on a .geo file with the lines \
             `Merge \"FILE\"; Surface Loop(1) = Surface{:}; Volume(1) = {1};`"
                .into()
        }
        () if starts(b"(") && has("meshio") => "this is a Fluent mesh, which meshio writes for .msh unless told otherwise; \
             write it again with file_format=\"gmsh22\", or to a .vtu file"
            .into(),
        () if starts(b"(") => by_export("a Fluent mesh"),
        () if starts(b"ISO-10303") => "this is a STEP geometry, not a mesh; mesh it with gmsh -3".into(),
        () if geo.into_iter().any(has) || is_named(&["geo"]) => {
            "this is a .geo script, not a mesh; mesh it first, with gmsh -2 or gmsh -3".into()
        }
        () => format!("this is no mesh of a known format: {READ}"),
    }
}
