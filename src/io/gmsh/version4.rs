//! The sections of MSH 4.1, where elements belong to entities and entities to groups.

use super::contents::{Contents, element_kind, group_number};
use super::cursor::Cursor;
use crate::error::Result;

fn read_list(cursor: &mut Cursor, what: &str) -> Result<Vec<i64>> {
    (0..cursor.count(what)?).map(|_| cursor.int()).collect()
}

/// `$Entities`, or `$PartitionedEntities`.
pub(super) fn read_entities(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let is_partitioned = cursor.section == b"PartitionedEntities";
    if is_partitioned {
        contents.partitions.count = cursor.size()? as usize;
        (0..2 * cursor.count("ghost entities")?).try_for_each(|_| cursor.int().map(drop))?;
    }
    let counts: Vec<_> = (0..4).map(|_| cursor.count("entities")).collect::<Result<_>>()?;
    for (dim, count) in counts.into_iter().enumerate() {
        for _ in 0..count {
            let (entity, mut parent_dim) = (cursor.int()?, dim as i64);
            if is_partitioned {
                parent_dim = cursor.int()?;
                let _parent = cursor.int()?;
                if let [only] = read_list(cursor, "partitions")?[..] {
                    contents.partitions.of_entities.insert((dim, entity), only);
                }
            }
            cursor.skip_reals(if dim == 0 { 3 } else { 6 })?;
            let physicals = read_list(cursor, "physical tags")?;
            if dim > 0 {
                read_list(cursor, "bounding entities")?;
            }
            // The cut between two partitions carries the tags of the volume that it divides.
            if parent_dim == dim as i64 {
                let numbers = physicals.into_iter().map(|tag| group_number(cursor, tag));
                contents.define(dim, entity, numbers.collect::<Result<_>>()?);
            }
        }
    }
    Ok(())
}

/// Reads a section's header and then its blocks; `block` gets the dimension, the entity, the
/// third number of its header and its count.
fn read_blocks(
    cursor: &mut Cursor,
    what: &str,
    mut block: impl FnMut(&mut Cursor, [i64; 3], usize) -> Result<()>,
) -> Result<()> {
    let (blocks, claimed) = (cursor.count("blocks")?, cursor.count(what)?);
    let _range_of_tags = (cursor.size()?, cursor.size()?);
    let mut found = 0;
    for _ in 0..blocks {
        let (header, count) = ([cursor.int()?, cursor.int()?, cursor.int()?], cursor.count(what)?);
        block(cursor, header, count)?;
        found += count;
    }
    if found != claimed {
        return Err(cursor
            .malformed(format!("the header claims {claimed} {what}, but the file holds {found}")));
    }
    Ok(())
}

pub(super) fn read_nodes(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    read_blocks(cursor, "nodes", |cursor, [dim, _, parametric], count| {
        (0..count).try_for_each(|_| cursor.size().map(|tag| contents.push_tag(tag)))?;
        let parameters = if parametric == 0 { 0 } else { dim.clamp(0, 3) as usize };
        (0..count).try_for_each(|_| {
            contents.read_point(cursor).and_then(|()| cursor.skip_reals(parameters))
        })
    })?;
    contents.index_nodes(cursor)
}

pub(super) fn read_elements(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    read_blocks(cursor, "elements", |cursor, [_, entity, number], count| {
        let kind = element_kind(cursor, number)?;
        let set = contents.set(kind.dim, entity);
        let partitions = &mut contents.partitions;
        partitions
            .present
            .extend(partitions.of_entities.get(&(kind.dim, entity)).filter(|_| count > 0));
        contents.reserve(kind, cursor.room(count, kind.nodes + 1));
        (0..count).try_for_each(|_| {
            let tag = cursor.size()?;
            contents.read_element(cursor, kind, tag, set)
        })
    })
}
