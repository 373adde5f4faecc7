//! MFEM's conforming mesh format. Attributes are the groups, and attribute sets are named ones.

use std::collections::HashMap;

use super::contents::Contents;
use super::cursor::Cursor;
use super::kinds::{self, Kind, Order, VTK};
use super::numbering::MISSING;
use crate::error::Result;
use crate::io::text::{self, excerpt};
use crate::mesh::Shape;

/// By their geometry numbers.
const SHAPES: [Shape; 8] = [
    Shape::Point,
    Shape::Line,
    Shape::Triangle,
    Shape::Quadrilateral,
    Shape::Tetrahedron,
    Shape::Hexahedron,
    Shape::Prism,
    Shape::Pyramid,
];

/// The edges of a mesh are numbered as its cells meet them, each in this order.
const ORDER: Order =
    [VTK[0], VTK[1], &[0x01, 0x02, 0x03, 0x12, 0x13, 0x23], VTK[3], VTK[4], VTK[5]];

/// Elements, which come before their vertices.
#[derive(Default)]
struct Listed {
    /// The attribute, the shape, and the place in the file.
    heads: Vec<(i64, Shape, usize)>,
    corners: Vec<u64>,
}

pub(super) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    cursor.has_comments = true;
    cursor.skip_space();
    let title = cursor.line();
    if ![&b"MFEM mesh v1.0"[..], b"MFEM mesh v1.2", b"MFEM mesh v1.3"].contains(&title) {
        return Err(cursor.at(0).error(format!(
            "{} is not read; write it with MFEM's Mesh::PrintVTU",
            excerpt(title)
        )));
    }
    let (mut lists, mut sets) = (<[Listed; 2]>::default(), Vec::new());
    let vertices = loop {
        cursor.section = Some(cursor.word())
            .filter(|word| !word.is_empty())
            .ok_or_else(|| cursor.cut_short())?;
        match cursor.section {
            b"dimension" => _ = cursor.dimension()?,
            b"elements" => lists[0] = read_list(cursor)?,
            b"boundary" => lists[1] = read_list(cursor)?,
            b"attribute_sets" | b"bdr_attribute_sets" => read_sets(cursor, &mut sets)?,
            b"vertices" => break cursor.count("vertices")?,
            other => {
                return Err(
                    cursor.error(format!("expected a section, but found {:?}", excerpt(other)))
                );
            }
        }
    };
    let order = read_nodes(cursor, contents, vertices)?;
    if contents.points.len() < vertices {
        return Err(cursor.cut_short());
    } else if cursor.word() == b"mfem_serial_mesh_end" {
        contents.warnings.push("this file holds one partition, and the rest of the body is missing; write it with PrintAsOne".into());
    }
    let mut edges = HashMap::new();
    for (list, are_cells) in lists.iter().zip([true, false]) {
        let (mut corners, mut nodes) = (list.corners.iter(), Vec::new());
        for (&(attribute, shape, position), tag) in list.heads.iter().zip(0..) {
            let (cursor, mut kind) = (cursor.at(position), Kind::linear(shape));
            nodes.clear();
            for &corner in corners.by_ref().take(shape.corners()) {
                nodes.push(contents.node(&cursor, tag, corner)?);
            }
            if are_cells && order == 2 {
                kind.edges = kinds::edges(shape, &ORDER);
                for [a, b] in kind.edges.iter().map(|&edge| kinds::ends(edge)) {
                    let (ends, next) =
                        ([nodes[a].min(nodes[b]), nodes[a].max(nodes[b])], vertices + edges.len());
                    nodes.push(contents.node(
                        &cursor,
                        tag,
                        *edges.entry(ends).or_insert(next) as u64,
                    )?);
                }
            } else if are_cells && order > 2 {
                nodes.push(MISSING);
            }
            let set = contents.numbered(shape.dim(), attribute);
            contents.add_element(kind, tag, set, &nodes);
        }
    }
    for (is_boundary, name, attributes) in sets {
        let dim = contents.dim().saturating_sub(is_boundary.into());
        contents
            .spend(cursor, contents.layers[dim].elements.sets.len() * attributes.len().max(1))?;
        let own = &mut contents.layers[dim].elements.sets;
        let number = own.iter().flatten().max().map_or(1, |largest| largest.saturating_add(1));
        own.iter_mut()
            .filter(|set| set.first().is_some_and(|first| attributes.contains(first)))
            .for_each(|set| set.push(number));
        contents.name(dim, number, &name);
    }
    Ok(())
}

fn read_list(cursor: &mut Cursor) -> Result<Listed> {
    let mut list = Listed::default();
    for _ in 0..cursor.count("elements")? {
        let (attribute, geometry) = (cursor.int()?, cursor.size()?);
        let shape = *SHAPES
            .get(geometry as usize)
            .ok_or_else(|| cursor.error(format!("there is no geometry {geometry}")))?;
        list.heads.push((attribute, shape, cursor.position));
        (0..shape.corners())
            .try_for_each(|_| cursor.size().map(|corner| list.corners.push(corner)))?;
    }
    Ok(list)
}

fn read_sets(cursor: &mut Cursor, sets: &mut Vec<(bool, String, Vec<u32>)>) -> Result<()> {
    for _ in 0..cursor.count("sets")? {
        cursor.skip_space();
        let name =
            cursor.rest().strip_prefix(b"\"").and_then(|rest| rest.split(|&c| c == b'"').next());
        let name = name.ok_or_else(|| cursor.expected("a name in quotes"))?;
        cursor.take(name.len() + 2)?;
        let attributes = (0..cursor.count("attributes")?)
            .map(|_| Ok(cursor.size()? as u32))
            .collect::<Result<_>>()?;
        sets.push((cursor.section.starts_with(b"bdr"), text::decode(name).into(), attributes));
    }
    Ok(())
}

/// Reads the vertices, or a function whose nodes begin with them and go on with the edges. Returns its order.
fn read_nodes(cursor: &mut Cursor, contents: &mut Contents, vertices: usize) -> Result<usize> {
    if { *cursor }.word() != b"nodes" {
        let dim = cursor.dimension()?;
        for tag in 0..vertices as u64 {
            let point = cursor.point(dim)?;
            contents.add_node(cursor, tag, point)?;
        }
        return Ok(1);
    }
    let (_nodes, _space, _key, space) =
        (cursor.word(), cursor.word(), cursor.word(), text::decode(cursor.word()));
    let order = match (&*space, space.rsplit_once("_P")) {
        ("Linear", _) => Some(1),
        ("Quadratic", _) => Some(2),
        ("Cubic", _) => Some(3),
        (_, Some((family, order))) if family.starts_with("H1_") => order.parse().ok(),
        _ => None,
    };
    let order = order.ok_or_else(|| {
        let space = excerpt(space.as_bytes());
        cursor.error(format!("nodes in {space} are not read; call SetCurvature(2) before saving, on a mesh that is not periodic"))
    })?;
    let ((_key, dim), (_other, is_interleaved)) =
        ((cursor.word(), cursor.dimension()?), (cursor.word(), cursor.size()? == 1));
    let mut values = Vec::new();
    while { *cursor }.word().first().is_some_and(|c| !c.is_ascii_alphabetic()) {
        values.push(cursor.real()?);
    }
    // Nothing gives their count, so only the last line's end shows that they are all there.
    if !values.len().is_multiple_of(dim) || cursor.rest().is_empty() {
        return Err(cursor.cut_short());
    }
    let count = values.len() / dim;
    for node in 0..count {
        let along = |k: usize| {
            if k >= dim {
                0.0
            } else {
                values[if is_interleaved { node * dim + k } else { k * count + node }]
            }
        };
        contents.add_node(cursor, node as u64, std::array::from_fn(along))?;
    }
    Ok(order)
}
