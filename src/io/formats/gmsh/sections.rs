//! The sections of a Gmsh file, from `$Name` to `$EndName`.

use crate::error::Result;
use crate::io::formats::cursor::Cursor;

/// Enters the next section and returns its name. Text between sections is skipped, as Gmsh does.
pub(super) fn next<'a>(cursor: &mut Cursor<'a>) -> Option<&'a [u8]> {
    while !cursor.rest().is_empty() {
        let line = cursor.line();
        if let Some(name) = line.strip_prefix(b"$") {
            let end = if name == b"NOD" || name == b"ELM" { b"$END" } else { b"$End" };
            (cursor.section, cursor.ending) = (line, [end, name]);
            return Some(name);
        }
    }
    None
}

/// Moves to the section's end.
pub(super) fn skip(cursor: &mut Cursor) -> Result<()> {
    cursor.position += memchr::memmem::find(cursor.rest(), &cursor.ending.concat())
        .ok_or_else(|| cursor.cut_short())?;
    Ok(())
}

pub(super) fn leave(cursor: &mut Cursor) -> Result<()> {
    cursor.skip_space();
    if !cursor.rest().starts_with(&cursor.ending.concat()) {
        return Err(cursor.expected("its end, after as many entries as its header gives,"));
    }
    cursor.line();
    Ok(())
}
