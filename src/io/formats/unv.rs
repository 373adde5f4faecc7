//! I-DEAS universal files, as Salome writes them: the datasets of nodes, elements and groups.

use super::contents::{Contents, Handle};
use super::cursor::Cursor;
use super::kinds::{Kind, NASTRAN};
use super::node_sets::NodeSet;
use super::numbering::Numbering;
use crate::error::Result;
use crate::io::text;
use crate::mesh::Shape;

/// The kinds of entity in a group.
const NODE: i64 = 7;
const ELEMENT: i64 = 8;

pub(super) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let (mut elements, mut groups) = (Numbering::for_file(contents.bytes), Vec::new());
    while !cursor.word().is_empty() {
        cursor.section = b"a dataset";
        let dataset = cursor.word();
        cursor.line();
        let start = cursor.position;
        let end = loop {
            let before = cursor.position;
            match cursor.line() {
                b"-1" => break before,
                _ if cursor.rest().is_empty() => return Err(cursor.cut_short()),
                _ => {}
            }
        };
        let mut records = cursor.within(start..end);
        while !records.rest().trim_ascii_start().is_empty() {
            match dataset {
                b"2411" | b"781" => {
                    let (tag, (), point) =
                        (records.size()?, records.skip_reals(3)?, records.point(3)?);
                    contents.add_node(&records, tag, point)?;
                }
                b"2412" => read_element(&mut records, contents, &mut elements)?,
                b"2435" | b"2452" | b"2467" | b"2477" => {
                    groups.push(records);
                    break;
                }
                _ => break,
            }
        }
    }
    // The physical properties serve where there are no groups.
    if !groups.is_empty() {
        (0..4).for_each(|dim| contents.regroup(dim, |_| None));
    }
    let mut taken = std::collections::BTreeSet::new();
    for records in &mut groups {
        while !records.rest().trim_ascii_start().is_empty() {
            let (own, (), count) =
                (records.size()? as u32, records.skip_reals(6)?, records.count("entities")?);
            let number = if own == 0 || taken.contains(&own) {
                taken.last().map_or(1, |last: &u32| last.saturating_add(1))
            } else {
                own
            };
            taken.insert(number);
            read_group(records, contents, &elements, number, count)?;
        }
    }
    Ok(())
}

fn read_element(
    cursor: &mut Cursor,
    contents: &mut Contents,
    elements: &mut Numbering,
) -> Result<()> {
    let (tag, descriptor, property, ()) =
        (cursor.size()?, cursor.int()?, cursor.int()?, cursor.skip_reals(2)?);
    let count = cursor.count("nodes")?;
    let dim = match descriptor {
        // A beam has a record for its orientation and sections.
        11..=32 => cursor.skip_reals(3).map(|()| 1)?,
        41..=96 => 2,
        101..=119 | 312 => 3,
        // Springs, masses, gaps and rigid links.
        _ => return cursor.skip_reals(count),
    };
    let unknown = || {
        cursor.error(format!(
            "element {tag}, of type {descriptor} with {count} nodes, is not of order 1 or 2"
        ))
    };
    let kind = Kind::by_count(dim, count, &NASTRAN)
        .filter(|kind| kind.nodes == kind.shape.corners() + kind.edges.len())
        .ok_or_else(unknown)?;
    // Corners and mid-edge nodes alternate round the base, and round the top.
    let corners: &[usize] = match kind.shape {
        _ if kind.edges.is_empty() => &[0, 1, 2, 3, 4, 5, 6, 7][..count],
        Shape::Tetrahedron => &[0, 2, 4, 9],
        Shape::Pyramid => &[0, 2, 4, 6, 12],
        Shape::Prism => &[0, 2, 4, 9, 11, 13],
        Shape::Hexahedron => &[0, 2, 4, 6, 12, 14, 16, 18],
        shape => &[0, 2, 4, 6][..shape.corners()],
    };
    let (mut nodes, mut next) = ([0; 20], [corners.len(), 0]);
    for k in 0..count {
        let (node, place) = (cursor.size()?, &mut next[usize::from(corners.contains(&k))]);
        nodes[*place] = contents.node(cursor, tag, node)?;
        *place += 1;
    }
    let set = contents.numbered(dim, property);
    match elements.insert(tag, contents.add_element(kind, tag, set, &nodes[..count]).0) {
        Some(_) => Err(cursor.error(format!("element {tag} is given twice"))),
        None => Ok(()),
    }
}

fn read_group(
    cursor: &mut Cursor,
    contents: &mut Contents,
    elements: &Numbering,
    number: u32,
    count: usize,
) -> Result<()> {
    cursor.line();
    let (name, mut nodes, mut members) = (text::decode(cursor.line()), Vec::new(), Vec::new());
    for _ in 0..count {
        match (cursor.int()?, cursor.size()?, cursor.skip_reals(2)?) {
            (NODE, tag, ()) => nodes.push(
                contents
                    .nodes
                    .get(tag)
                    .ok_or_else(|| cursor.error(format!("node {tag} does not exist")))?,
            ),
            (ELEMENT, tag, ()) => members.extend(elements.get(tag).map(Handle)),
            _ => {}
        }
    }
    if members.is_empty() {
        contents.node_sets.push(NodeSet { number, name: name.to_string(), nodes });
    }
    contents.add_group(cursor, &members, number, &name)
}
