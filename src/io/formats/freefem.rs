//! FreeFEM's .msh: three counts, and then the vertices, the cells and the facets, each with a label.

use super::contents::Contents;
use super::cursor::Cursor;
use super::kinds::Kind;
use crate::error::Result;
use crate::mesh::Shape;

pub(super) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let counts = [cursor.count("vertices")?, cursor.count("cells")?, cursor.count("facets")?];
    cursor.skip_space();
    let is_solid =
        cursor.peek_line().split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).count()
            > 3;
    cursor.section = b"the vertices";
    for tag in 1..=counts[0] as u64 {
        let (point, _label) = (cursor.point(2 + usize::from(is_solid))?, cursor.int()?);
        contents.add_node(cursor, tag, point)?;
    }
    cursor.section = b"the elements";
    let shapes = if is_solid {
        [Shape::Tetrahedron, Shape::Triangle]
    } else {
        [Shape::Triangle, Shape::Line]
    };
    for (shape, &count) in shapes.into_iter().zip(&counts[1..]) {
        (1..=count as u64)
            .try_for_each(|tag| contents.read_labelled(cursor, Kind::linear(shape), tag))?;
    }
    cursor.skip_space();
    if cursor.rest().is_empty() {
        Ok(())
    } else {
        Err(cursor.expected("the end, after as many entries as the header gives,"))
    }
}
