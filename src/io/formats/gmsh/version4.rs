//! The sections of MSH 4, where elements belong to entities and entities to groups. Version 4.0
//! `is_early`: it has narrow tags, and another order in its headers.

use super::groups::{Notes, group_number};
use super::kinds::kind;
use crate::error::Result;
use crate::io::formats::contents::Contents;
use crate::io::formats::cursor::Cursor;

fn read_list(cursor: &mut Cursor, what: &str) -> Result<Vec<i64>> {
    (0..cursor.count(what)?).map(|_| cursor.int()).collect()
}

/// `$Entities`, or `$PartitionedEntities`.
pub(super) fn read_entities(
    cursor: &mut Cursor,
    contents: &mut Contents,
    notes: &mut Notes,
    is_early: bool,
) -> Result<()> {
    let is_partitioned = cursor.section == b"$PartitionedEntities";
    if is_partitioned {
        notes.partitions = cursor.size()? as usize;
        (0..2 * cursor.count("ghost entities")?).try_for_each(|_| cursor.int().map(drop))?;
    }
    let counts: Vec<_> = (0..4).map(|_| cursor.count("entities")).collect::<Result<_>>()?;
    notes.entities.get_or_insert(std::array::from_fn(|dim| counts[dim]));
    for (dim, count) in counts.into_iter().enumerate() {
        for _ in 0..count {
            let (entity, mut parent_dim) = (cursor.int()?, dim as i64);
            if is_partitioned {
                parent_dim = cursor.int()?;
                let parent = cursor.int()?;
                notes
                    .parents
                    .insert((dim, entity), if parent_dim == dim as i64 { parent } else { 0 });
                if let [only] = read_list(cursor, "partitions")?[..] {
                    notes.partition_of.insert((dim, entity), only);
                }
            }
            cursor.skip_reals(if dim == 0 && !is_early { 3 } else { 6 })?;
            let physicals = read_list(cursor, "physical tags")?;
            if dim > 0 {
                read_list(cursor, "bounding entities")?;
            }
            // The cut between two partitions carries the tags of the volume that it divides.
            if parent_dim == dim as i64 {
                let numbers =
                    physicals.into_iter().filter_map(|tag| group_number(cursor, tag).transpose());
                let set = contents.set(dim, [0, entity], None);
                contents.layers[dim].elements.sets[set as usize] =
                    numbers.collect::<Result<_>>()?;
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
    is_early: bool,
    mut block: impl FnMut(&mut Cursor, [i64; 3], usize) -> Result<()>,
) -> Result<()> {
    let (blocks, claimed) = (cursor.count("blocks")?, cursor.count(what)?);
    if !is_early {
        let _range_of_tags = (cursor.size()?, cursor.size()?);
    }
    let mut found = 0;
    for _ in 0..blocks {
        let (mut header, count) =
            ([cursor.int()?, cursor.int()?, cursor.int()?], cursor.count(what)?);
        let binary = cursor.binary;
        if is_early {
            header.swap(0, 1);
            cursor.binary.iter_mut().for_each(|binary| binary.is_wide = false);
        }
        block(cursor, header, count)?;
        cursor.binary = binary;
        found += count;
    }
    if found != claimed {
        return Err(cursor
            .malformed(format!("the header claims {claimed} {what}, but the file holds {found}")));
    }
    Ok(())
}

pub(super) fn read_nodes(
    cursor: &mut Cursor,
    contents: &mut Contents,
    is_early: bool,
) -> Result<()> {
    read_blocks(cursor, "nodes", is_early, |cursor, [dim, _, parametric], count| {
        let tags: Vec<_> =
            (0..if is_early { 0 } else { count }).map(|_| cursor.size()).collect::<Result<_>>()?;
        let parameters = if parametric == 0 { 0 } else { dim.clamp(0, 3) as usize };
        (0..count).try_for_each(|k| {
            let (tag, point) =
                (tags.get(k).map_or_else(|| cursor.size(), |&tag| Ok(tag))?, cursor.point(3)?);
            contents.add_node(cursor, tag, point).and_then(|()| cursor.skip_reals(parameters))
        })
    })
}

pub(super) fn read_elements(
    cursor: &mut Cursor,
    contents: &mut Contents,
    notes: &mut Notes,
    is_early: bool,
) -> Result<()> {
    read_blocks(cursor, "elements", is_early, |cursor, [_, entity, number], count| {
        let kind = kind(cursor, number)?;
        let set = contents.set(kind.shape.dim(), [0, entity], None);
        notes
            .present
            .extend(notes.partition_of.get(&(kind.shape.dim(), entity)).filter(|_| count > 0));
        contents.reserve(kind, cursor.room(count, kind.nodes + 1));
        (0..count).try_for_each(|_| {
            let tag = cursor.size()?;
            contents.read_element(cursor, kind, tag, set).map(drop)
        })
    })
}
