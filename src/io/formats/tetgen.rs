//! The files of TetGen and Triangle: .node and .ele, and any .face or .edge with its markers.
//! Either of the first two stands for all. A cell's last attribute is its region.

use std::path::{Path, PathBuf};

use super::contents::Contents;
use super::cursor::Cursor;
use super::includes::companion;
use super::kinds::{Kind, Order, VTK};
use crate::error::{Error, Result};

const ORDER: Order =
    [&[0x12, 0x20, 0x01], VTK[1], &[0x23, 0x03, 0x01, 0x12, 0x13, 0x20], VTK[3], VTK[4], VTK[5]];

/// The path with no `.gz`, if it names such a file.
pub(super) fn stem(path: &Path) -> Option<PathBuf> {
    let plain = if path.extension()? == "gz" { path.with_extension("") } else { path.into() };
    plain.extension().is_some_and(|ending| ending == "node" || ending == "ele").then_some(plain)
}

pub(super) fn read(given: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let stem = stem(given.path).unwrap_or_default();
    let mut with_file =
        |ending: &str,
         is_needed: bool,
         read: &mut dyn FnMut(&mut Cursor, &mut Contents) -> Result<()>| {
            let [plain, packed] =
                [ending.into(), format!("{ending}.gz")].map(|ending| stem.with_extension(ending));
            let (path, content);
            let mut cursor = if plain == stem {
                *given
            } else {
                path = if packed.exists() && !plain.exists() { packed } else { plain };
                if !is_needed && !path.exists() {
                    return Ok(());
                }
                content = companion(&path)
                    .map_err(|error| Error::file(given.path, None, format!("it needs {error}")))?;
                Cursor::new(&path, &content)
            };
            (cursor.has_comments, cursor.section) = (true, b"its list");
            read(&mut cursor, contents)?;
            cursor.skip_space();
            if cursor.rest().is_empty() {
                Ok(())
            } else {
                Err(cursor.expected("the end, after as many entries as the header gives,"))
            }
        };
    let mut dim = 3;
    with_file("node", true, &mut |cursor, contents| {
        let count = cursor.count("nodes")?;
        dim = cursor.dimension()?;
        cursor.line();
        (0..count).try_for_each(|_| {
            let (tag, point) = (cursor.size()?, cursor.point(dim)?);
            contents.add_node(cursor, tag, point).map(|()| _ = cursor.line())
        })
    })?;
    with_file("ele", true, &mut |cursor, contents| {
        let (count, nodes, attributes) =
            (cursor.count("elements")?, cursor.size()? as usize, cursor.size()? as usize);
        let kind = Kind::by_count(dim, nodes, &ORDER).filter(|kind| kind.shape.is_simplex());
        let kind = kind.ok_or_else(|| {
            cursor.error(format!("no simplex of dimension {dim} has {nodes} nodes"))
        })?;
        read_elements(cursor, contents, kind, count, attributes)
    })?;
    with_file(if dim == 3 { "face" } else { "edge" }, false, &mut |cursor, contents| {
        let (count, markers) = (cursor.count("facets")?, cursor.size()?.min(1) as usize);
        cursor.line();
        // Only a mesh of the second order can list its faces with six nodes.
        cursor.skip_space();
        let words = cursor
            .peek_line()
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty())
            .count();
        let is_quadratic =
            dim == 3 && contents.layers[3].elements.has_extra_nodes && words > 6 + markers;
        let kind = Kind::by_count(dim - 1, if is_quadratic { 6 } else { dim }, &ORDER);
        kind.map_or(Ok(()), |kind| read_elements(cursor, contents, kind, count, markers))
    })
}

fn read_elements(
    cursor: &mut Cursor,
    contents: &mut Contents,
    kind: Kind,
    count: usize,
    attributes: usize,
) -> Result<()> {
    for _ in 0..count {
        let (tag, mut number) = (cursor.size()?, -1.0);
        let element = contents.read_element(cursor, kind, tag, 0)?;
        for _ in 0..attributes {
            number = cursor.real()?.abs();
        }
        contents.label(element, if number.fract() == 0.0 { number as i64 } else { -1 });
        cursor.line();
    }
    Ok(())
}
