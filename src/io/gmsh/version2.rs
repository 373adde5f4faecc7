//! The sections of MSH 2. Their counts are text even in a binary file.

use super::contents::{Contents, element_kind, group_number};
use super::cursor::Cursor;
use crate::error::Result;

fn read_count(cursor: &mut Cursor, what: &str) -> Result<usize> {
    let count = cursor.text_size()?;
    let count = cursor.plausible(count, what)?;
    cursor.line();
    Ok(count)
}

/// `$Nodes`, or `$ParametricNodes`.
pub(super) fn read_nodes(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    for _ in 0..read_count(cursor, "nodes")? {
        contents.push_tag(cursor.size()?);
        contents.read_point(cursor)?;
        if cursor.section == b"ParametricNodes" {
            let (dim, _entity) = (cursor.int()?, cursor.int()?);
            cursor.skip_reals(if dim == 1 || dim == 2 { dim as usize } else { 0 })?;
        }
    }
    contents.index_nodes(cursor)
}

pub(super) fn read_elements(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let mut left = read_count(cursor, "elements")?;
    // Neighbours in the file nearly always share their type and their group.
    let mut last = None;
    while left > 0 {
        // Binary elements come in blocks under one header; text has the header on each line.
        let (count, mut tag, number) = match cursor.binary {
            Some(_) => {
                let number = cursor.int()?;
                (cursor.count("elements")?, None, number)
            }
            None => (1, Some(cursor.size()?), cursor.int()?),
        };
        let tags = cursor.count("tags")?;
        left = left
            .checked_sub(count)
            .ok_or_else(|| cursor.malformed("there are more elements than the header gives"))?;
        for _ in 0..count {
            let tag = tag.take().map_or_else(|| cursor.size(), Ok)?;
            let physical = if tags > 0 { cursor.int()? } else { 0 };
            (1..tags).try_for_each(|_| cursor.int().map(drop))?;
            let (kind, set) = match last {
                Some((key, known)) if key == (number, physical) => known,
                _ => {
                    let kind = element_kind(cursor, number)?;
                    (
                        kind,
                        contents.define(kind.dim, physical, vec![group_number(cursor, physical)?]),
                    )
                }
            };
            last = Some(((number, physical), (kind, set)));
            contents.read_element(cursor, kind, tag, set)?;
        }
    }
    Ok(())
}
