//! The sections of MSH 1 and 2. Their counts are text even in a binary file.

use super::groups::{Notes, group_number};
use super::kinds::kind;
use crate::error::Result;
use crate::io::formats::contents::Contents;
use crate::io::formats::cursor::Cursor;

fn read_count(cursor: &mut Cursor, what: &str) -> Result<usize> {
    let count = cursor.text_size()?;
    let count = cursor.plausible(count, what)?;
    cursor.line();
    Ok(count)
}

/// `$Nodes`, or `$ParametricNodes`.
pub(super) fn read_nodes(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    for _ in 0..read_count(cursor, "nodes")? {
        let (tag, point) = (cursor.size()?, cursor.point(3)?);
        contents.add_node(cursor, tag, point)?;
        if cursor.section == b"$ParametricNodes" {
            let (dim, _entity) = (cursor.int()?, cursor.int()?);
            cursor.skip_reals(if dim == 1 || dim == 2 { dim as usize } else { 0 })?;
        }
    }
    Ok(())
}

/// Version 1.
pub(super) fn read_oldest_elements(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    for _ in 0..read_count(cursor, "elements")? {
        let (tag, number, key) = (cursor.size()?, cursor.int()?, [cursor.int()?, cursor.int()?]);
        let kind = kind(cursor, number)?;
        if cursor.size()? != kind.nodes as u64 {
            return Err(cursor.malformed(format!("element {tag} must have {} nodes", kind.nodes)));
        }
        let set = contents.set(kind.shape.dim(), key, group_number(cursor, key[0])?);
        contents.read_element(cursor, kind, tag, set)?;
    }
    Ok(())
}

pub(super) fn read_elements(
    cursor: &mut Cursor,
    contents: &mut Contents,
    notes: &mut Notes,
) -> Result<()> {
    let mut left = read_count(cursor, "elements")?;
    // Neighbours in the file nearly always share their type.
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
            // The physical group, the entity, the number of partitions, and the element's own.
            let mut labels = [0; 4];
            for k in 0..tags {
                let label = cursor.int()?;
                labels.get_mut(k).into_iter().for_each(|kept| *kept = label);
            }
            notes.present.extend((labels[2] > 0 && labels[3] > 0).then_some(labels[3]));
            let kind = match last {
                Some((known, kind)) if known == number => kind,
                _ => last.insert((number, kind(cursor, number)?)).1,
            };
            let set = contents.set(
                kind.shape.dim(),
                [labels[0], labels[1]],
                group_number(cursor, labels[0])?,
            );
            contents.read_element(cursor, kind, tag, set)?;
        }
    }
    Ok(())
}
