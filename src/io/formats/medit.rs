//! Medit's .mesh and .meshb (Frey, 2001; Maréchal's libMeshb). An element's reference is its group.

use super::contents::Contents;
use super::cursor::{Binary, Cursor};
use super::kinds::{Kind, VTK};
use crate::error::Result;
use crate::mesh::Shape;

const DIMENSION: i64 = 3;
const VERTICES: i64 = 4;
const END: i64 = 54;

/// The keyword, the binary code, the shape and the nodes of each kind of element.
const ELEMENTS: [(&str, i64, Shape, usize); 20] = [
    ("Edges", 5, Shape::Line, 2),
    ("Triangles", 6, Shape::Triangle, 3),
    ("Quadrilaterals", 7, Shape::Quadrilateral, 4),
    ("Tetrahedra", 8, Shape::Tetrahedron, 4),
    ("Prisms", 9, Shape::Prism, 6),
    ("Pentahedra", 9, Shape::Prism, 6),
    ("Hexahedra", 10, Shape::Hexahedron, 8),
    ("Hexaedra", 10, Shape::Hexahedron, 8),
    ("Pyramids", 49, Shape::Pyramid, 5),
    ("EdgesP2", 25, Shape::Line, 3),
    ("TrianglesP2", 24, Shape::Triangle, 6),
    ("QuadrilateralsQ2", 27, Shape::Quadrilateral, 9),
    ("TetrahedraP2", 30, Shape::Tetrahedron, 10),
    ("PrismsP2", 86, Shape::Prism, 18),
    ("HexahedraQ2", 33, Shape::Hexahedron, 27),
    ("PyramidsP2", 87, Shape::Pyramid, 14),
    ("TrianglesP3", 90, Shape::Triangle, 10),
    ("TrianglesP4", 91, Shape::Triangle, 15),
    ("TetrahedraP3", 96, Shape::Tetrahedron, 20),
    ("TetrahedraP4", 97, Shape::Tetrahedron, 35),
];

/// Whether a binary file is big-endian; nothing if it is no such file.
pub(super) fn byte_order(head: &[u8]) -> Option<bool> {
    match head {
        [1, 0, 0, 0, 1..=4, 0, 0, 0, ..] => Some(false),
        [0, 0, 0, 1, 0, 0, 0, 1..=4, ..] => Some(true),
        _ => None,
    }
}

/// What the sections so far have said.
struct Header {
    dim: usize,
    has_single_reals: bool,
}

pub(super) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    match byte_order(cursor.rest()) {
        Some(is_big_endian) => read_binary(cursor, contents, is_big_endian),
        None => read_text(cursor, contents),
    }
}

fn read_text(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    cursor.has_comments = true;
    cursor.ending = [b"End", b""];
    let mut header = Header { dim: 3, has_single_reals: false };
    loop {
        // The numbers of other sections pass as unknown words.
        let word = cursor.word();
        if word.is_empty() {
            return Err(
                cursor.error("the file has no End; it was cut short, so copy or save it again")
            );
        } else if !word[0].is_ascii_alphabetic() {
            continue;
        }
        let others = [("Dimension", DIMENSION), ("Vertices", VERTICES), ("End", END)];
        let mut codes = ELEMENTS.iter().map(|kind| (kind.0, kind.1)).chain(others);
        cursor.section = word;
        match codes.find(|known| known.0.as_bytes().eq_ignore_ascii_case(word)) {
            Some((_, END)) => return Ok(()),
            Some((_, code)) => read_section(cursor, contents, code, &mut header)?,
            None => continue,
        }
        if { *cursor }.word().first().is_some_and(|c| !c.is_ascii_alphabetic()) {
            cursor.skip_space();
            return Err(cursor.expected("a keyword, after as many entries as the count gives,"));
        }
    }
}

fn read_binary(cursor: &mut Cursor, contents: &mut Contents, is_big_endian: bool) -> Result<()> {
    let width = |is_wide| Some(Binary { is_big_endian, is_wide });
    cursor.binary = width(false);
    let (_, version) = (cursor.int()?, cursor.int()?);
    let mut header = Header { dim: 3, has_single_reals: version == 1 };
    cursor.section = b"a section";
    loop {
        let code = cursor.int()?;
        if code == END {
            return Ok(());
        }
        cursor.binary = width(version >= 3);
        let next = cursor.size()? as usize;
        cursor.binary = width(version == 4);
        let start = cursor.position;
        read_section(cursor, contents, code, &mut header)?;
        // The offset is needed only to skip what is not read.
        if cursor.position == start {
            cursor.take(
                next.checked_sub(start)
                    .ok_or_else(|| cursor.error("the next section lies before this one"))?,
            )?;
        }
    }
}

fn read_section(
    cursor: &mut Cursor,
    contents: &mut Contents,
    code: i64,
    header: &mut Header,
) -> Result<()> {
    if code == DIMENSION {
        header.dim = cursor.dimension()?;
    } else if code == VERTICES {
        for tag in 1..=cursor.count("vertices")? as u64 {
            let mut point = [0.0; 3];
            for x in &mut point[..header.dim] {
                *x = match cursor.binary.filter(|_| header.has_single_reals) {
                    Some(binary) => f32::from_le_bytes(cursor.raw(binary)?).into(),
                    None => cursor.real()?,
                };
            }
            contents.add_node(cursor, tag, point)?;
            if cursor.binary.is_some() { cursor.size().map(drop)? } else { cursor.skip_reals(1)? }
        }
    } else if let Some(&(_, _, shape, nodes)) = ELEMENTS.iter().find(|kind| kind.1 == code) {
        let (kind, count) = (Kind::new(shape, nodes, &VTK), cursor.count("elements")?);
        contents.reserve(kind, cursor.room(count, nodes + 1));
        (1..=count as u64).try_for_each(|tag| contents.read_labelled(cursor, kind, tag))?;
    }
    Ok(())
}
