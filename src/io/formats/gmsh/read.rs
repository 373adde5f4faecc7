//! Walks the sections of a Gmsh file.

use super::groups::Notes;
use super::{sections, version2, version4};
use crate::error::Result;
use crate::io::formats::contents::Contents;
use crate::io::formats::cursor::{Binary, Cursor};
use crate::io::text::excerpt;

const SAVE_AGAIN: &str = "save it from Gmsh with -format msh41 or msh22";

/// Returns the major version, and whether it is 4.0.
fn read_format(cursor: &mut Cursor) -> Result<(u8, bool)> {
    cursor.binary = None;
    let version = cursor.real()?;
    let major = match version {
        2.0..3.0 => 2,
        4.0 | 4.1 => 4,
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
    Ok((major, version == 4.0))
}

pub(crate) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let (mut notes, mut is_early, mut has_elements) = (Notes::default(), false, false);
    while let Some(section) = sections::next(cursor) {
        match (section, notes.major) {
            (b"MeshFormat", _) => (notes.major, is_early) = read_format(cursor)?,
            (b"PhysicalNames", _) => notes.read_names(cursor, contents)?,
            (b"NOD", 0) | (b"Nodes" | b"ParametricNodes", 2) => {
                version2::read_nodes(cursor, contents)?
            }
            (b"ELM", 0) => version2::read_oldest_elements(cursor, contents)?,
            (b"Elements", 2) => version2::read_elements(cursor, contents, &mut notes)?,
            (b"Entities" | b"PartitionedEntities", 4) => {
                version4::read_entities(cursor, contents, &mut notes, is_early)?
            }
            (b"Nodes", 4) => version4::read_nodes(cursor, contents, is_early)?,
            (b"Elements", 4) => version4::read_elements(cursor, contents, &mut notes, is_early)?,
            (b"Nodes" | b"Elements", _) => {
                return Err(cursor.error(format!("${} comes before $MeshFormat", excerpt(section))));
            }
            _ => {
                notes.is_periodic |= section == b"Periodic" && cursor.peek_line() != b"0";
                notes.data.extend((section == b"ElementData").then_some(*cursor));
                sections::skip(cursor)?;
            }
        }
        has_elements |= section == b"Elements" || section == b"ELM";
        sections::leave(cursor)?;
    }
    if !has_elements {
        return Err(cursor
            .error("the file ends before $Elements; it was cut short, or saved before meshing"));
    }
    notes.settle(contents);
    Ok(())
}
