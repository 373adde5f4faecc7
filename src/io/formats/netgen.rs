//! Netgen's .vol. Materials are the regions, and boundary conditions the boundaries.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::contents::Contents;
use super::cursor::Cursor;
use super::kinds::{Kind, Order};
use crate::error::Result;
use crate::io::text;
use crate::mesh::{Elements, Shape};

const ORDER: Order = [
    &[0x12, 0x02, 0x01],
    &[0x01, 0x23, 0x03, 0x12],
    &[0x01, 0x02, 0x03, 0x12, 0x13, 0x23],
    &[0x01, 0x23, 0x03, 0x12, 0x04, 0x14, 0x24, 0x34],
    &[0x01, 0x02, 0x12, 0x03, 0x14, 0x25, 0x34, 0x35, 0x45],
    &[0x01, 0x23, 0x03, 0x12, 0x45, 0x67, 0x47, 0x56, 0x04, 0x15, 0x26, 0x37],
];

/// A prism whose uprights are straight.
const PRISM_12: Kind =
    Kind { shape: Shape::Prism, nodes: 12, edges: &[0x02, 0x01, 0x12, 0x35, 0x34, 0x45] };

pub(super) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    cursor.has_comments = true;
    cursor.ending = [b"endmesh", b""];
    let (mut dim, mut later) = (3, Vec::new());
    loop {
        cursor.skip_space();
        let keyword = cursor.line();
        if keyword.first().is_some_and(u8::is_ascii_alphabetic) {
            cursor.section = keyword;
        }
        match keyword {
            b"" => return Err(cursor.cut_short()),
            b"endmesh" => break,
            b"dimension" => dim = cursor.dimension()?,
            b"points" => {
                for tag in 1..=cursor.count("points")? as u64 {
                    let point = cursor.point(3)?;
                    contents.add_node(cursor, tag, point)?;
                }
            }
            b"materials" | b"bcnames" => {
                for _ in 0..cursor.count("names")? {
                    let number = cursor.size()? as u32;
                    contents.name(
                        dim - usize::from(keyword == b"bcnames"),
                        number,
                        &text::decode(cursor.line()),
                    );
                }
            }
            b"curvedelements" => contents.warnings.push(
                "ignored curvedelements; for curved cells, call SecondOrder() before saving".into(),
            ),
            // The elements come before their points.
            _ if keyword == b"volumeelements" || keyword.starts_with(b"surfaceelements") => {
                later.push(*cursor)
            }
            _ if keyword.starts_with(b"edgesegments") && dim == 2 => later.push(*cursor),
            _ => {}
        }
    }
    later.iter_mut().try_for_each(|section| read_elements(section, contents))?;
    // Netgen lists a name for every number, used or not.
    for layer in contents.layers.iter_mut().map(|layer| &mut layer.elements) {
        let used: HashSet<_> = layer.sets.iter().flatten().collect();
        layer.names.retain(|number, _| used.contains(number));
        merge_namesakes(layer);
    }
    Ok(())
}

fn read_elements(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    for tag in 1..=cursor.count("elements")? as u64 {
        let (dim, number) = match cursor.section {
            b"volumeelements" => (3, cursor.int()?),
            // The ends, four numbers of the geometry, and the boundary counted from 0.
            b"edgesegmentsgi3" => {
                let line = contents.read_element(cursor, Kind::linear(Shape::Line), tag, 0)?;
                cursor.skip_reals(4)?;
                contents.label(line, cursor.int()? + 1);
                continue;
            }
            [b'e', ..] => (1, [cursor.int()?, cursor.int()?][0]),
            _ => (2, [cursor.int()?, cursor.int()?, cursor.int()?, cursor.int()?][1]),
        };
        let nodes = if dim == 1 { 2 } else { cursor.size()? as usize };
        let kind =
            Kind::by_count(dim, nodes, &ORDER).or(((dim, nodes) == (3, 12)).then_some(PRISM_12));
        let kind = kind.ok_or_else(|| {
            cursor.malformed(format!("no element of dimension {dim} has {nodes} nodes"))
        })?;
        let set = contents.numbered(dim, number);
        contents.read_element(cursor, kind, tag, set)?;
        cursor.line();
    }
    if { *cursor }.word().first().is_some_and(|c| !c.is_ascii_alphabetic()) {
        cursor.skip_space();
        return Err(cursor.expected("a keyword, after as many elements as the count gives,"));
    }
    Ok(())
}

/// Each face of the geometry has a number of its own. Those that share a name form one more group.
fn merge_namesakes(layer: &mut Elements) {
    let mut namesakes = BTreeMap::<String, Vec<u32>>::new();
    layer
        .names
        .iter()
        .for_each(|(&number, name)| namesakes.entry(name.clone()).or_default().push(number));
    let (mut last, mut unions) =
        (layer.sets.iter().flatten().copied().max().unwrap_or(0), HashMap::new());
    for (name, numbers) in namesakes.into_iter().filter(|group| group.1.len() > 1) {
        last = last.saturating_add(1);
        for number in numbers {
            layer.names.remove(&number);
            unions.insert(number, last);
        }
        layer.names.insert(last, name);
    }
    layer
        .sets
        .iter_mut()
        .for_each(|set| set.extend(set.first().and_then(|number| unions.get(number))));
}
