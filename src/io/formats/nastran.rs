//! Nastran bulk data, in small, large and free fields. An element's property is its group.

use std::collections::HashMap;

use nalgebra::{Matrix3, Vector3};

use super::contents::Contents;
use super::cursor::Cursor;
use super::kinds::{self, Kind, NASTRAN};
use super::numbering::MISSING;
use crate::error::{Error, Result};
use crate::io::text::{self, excerpt};
use crate::mesh::Shape;

/// `INCLUDE 'name'`, where the name may go on over several lines.
pub(super) fn included(text: &[u8]) -> Option<(String, usize)> {
    text.get(..7).filter(|start| start.eq_ignore_ascii_case(b"INCLUDE"))?;
    let mut parts = text[..text.len().min(4096)].splitn(3, |&c| c == b'\'' || c == b'"');
    let (before, name) = (parts.next()?, parts.next()?);
    parts.next().map(|_| {
        (text::decode(name).lines().map(str::trim).collect(), before.len() + name.len() + 2)
    })
}

/// One entry with its continuations.
struct Card<'a> {
    place: Cursor<'a>,
    name: Vec<u8>,
    fields: Vec<&'a [u8]>,
}

impl<'a> Card<'a> {
    /// Adds the data fields of a line: eight, or four if it is marked as large.
    fn extend(&mut self, line: &'a [u8]) {
        let is_large = line.iter().take(8).take_while(|&&c| c != b',').any(|&c| c == b'*');
        let (count, end) =
            if is_large { (4, self.fields.len() + 4) } else { (8, self.fields.len() + 8) };
        match memchr::memchr2(b',', b'\t', line).map(|at| line[at]) {
            Some(mark) => {
                let mut fields =
                    Vec::from_iter(line.split(|&c| c == mark).skip(1).map(<[u8]>::trim_ascii));
                // A tenth field is a continuation's label, unless the line goes on beyond it.
                fields.truncate(
                    if fields.len() == count + 1
                        && !fields[count].first().is_some_and(u8::is_ascii_digit)
                    {
                        count
                    } else {
                        usize::MAX
                    },
                );
                self.fields.extend(fields);
            }
            None => self.fields.extend(
                line.get(8..)
                    .unwrap_or_default()
                    .chunks(64 / count)
                    .take(count)
                    .map(<[u8]>::trim_ascii),
            ),
        }
        self.fields.resize(end.max(self.fields.len()), b"");
    }

    fn fault(&self, field: usize, what: &str) -> Error {
        let (name, found) =
            (excerpt(&self.name), excerpt(self.fields.get(field).copied().unwrap_or_default()));
        self.place
            .error(format!("expected {what} in field {} of {name}, but found {found:?}", field + 2))
    }

    /// A blank field is zero.
    fn integer(&self, field: usize) -> Result<u64> {
        let word = self.fields.get(field).copied().unwrap_or_default();
        let digit = |value: u64, &c: &u8| {
            value.checked_mul(10)?.checked_add(char::from(c).to_digit(10)?.into())
        };
        word.iter().try_fold(0, digit).ok_or_else(|| self.fault(field, "a whole number"))
    }

    fn vector(&self, first: usize) -> Result<Vector3<f64>> {
        let real = |field: usize| match self.fields.get(field).filter(|word| !word.is_empty()) {
            Some(word) => text::real(word, 1).ok_or_else(|| self.fault(field, "a number")),
            None => Ok(0.0),
        };
        Ok(Vector3::new(real(first)?, real(first + 1)?, real(first + 2)?))
    }
}

/// Visits the cards whose names are `wanted`, up to ENDDATA.
fn visit<'a>(
    mut cursor: Cursor<'a>,
    wanted: fn(&[u8]) -> bool,
    mut visit: impl FnMut(&Card<'a>) -> Result<()>,
) -> Result<()> {
    let (mut card, mut is_open) =
        (Card { place: cursor, name: Vec::new(), fields: Vec::new() }, false);
    while !cursor.rest().is_empty() {
        let (place, rest) = (cursor, cursor.rest());
        cursor.line();
        let line = &rest[..cursor.position - place.position];
        let line = line[..memchr::memchr(b'$', line).unwrap_or(line.len())].trim_ascii_end();
        let name = line[..line.len().min(8)].trim_ascii_start();
        if name.first().is_some_and(u8::is_ascii_alphabetic) {
            if is_open {
                visit(&card)?;
            }
            card.name.clear();
            card.name.extend(
                name.iter().take_while(|c| c.is_ascii_alphanumeric()).map(u8::to_ascii_uppercase),
            );
            if card.name == b"ENDDATA" {
                return Ok(());
            }
            card.fields.clear();
            (card.place, is_open) = (place, wanted(&card.name));
        }
        if is_open && !line.is_empty() {
            card.extend(line);
        }
    }
    Err(cursor.error(
        "the file has no ENDDATA, so it may have been cut short; if it is whole, add that line",
    ))
}

/// A coordinate system: R, C or S, the system that it is given in, and its origin, a point on its z
/// axis and one in its xz plane.
type Systems = HashMap<u64, (u8, u64, [Vector3<f64>; 3])>;

/// The basic system's origin and axes for each of those that are given.
fn frame(
    systems: &Systems,
    known: &mut HashMap<u64, (Vector3<f64>, Matrix3<f64>)>,
    id: u64,
    depth: usize,
) -> Option<()> {
    const MOST_DEPTH: usize = 50;
    if id != 0 && !known.contains_key(&id) {
        let &(_, within, points) = systems.get(&id).filter(|_| depth < MOST_DEPTH)?;
        frame(systems, known, within, depth + 1)?;
        let [a, b, c] = points.map(|point| basic(systems, known, within, point));
        let (z, y) = ((b - a).normalize(), (b - a).cross(&(c - a)).normalize());
        known.insert(id, (a, Matrix3::from_columns(&[y.cross(&z), y, z])));
    }
    Some(())
}

fn basic(
    systems: &Systems,
    known: &HashMap<u64, (Vector3<f64>, Matrix3<f64>)>,
    id: u64,
    given: Vector3<f64>,
) -> Vector3<f64> {
    let (Some(system), Some((origin, axes))) = (systems.get(&id), known.get(&id)) else {
        return given;
    };
    let [(sin, cos), (last_sin, last_cos)] =
        [given.y, given.z].map(|angle| angle.to_radians().sin_cos());
    origin
        + axes
            * match system.0 {
                b'C' => Vector3::new(given.x * cos, given.x * sin, given.z),
                b'S' => Vector3::new(sin * last_cos, sin * last_sin, cos) * given.x,
                _ => given,
            }
}

fn shape(name: &[u8]) -> Option<Shape> {
    Some(match name {
        b"CROD" | b"CBAR" | b"CBEAM" => Shape::Line,
        b"CTRIA3" | b"CTRIA6" | b"CTRIAR" => Shape::Triangle,
        b"CQUAD4" | b"CQUAD8" | b"CQUADR" | b"CQUAD" => Shape::Quadrilateral,
        b"CTETRA" => Shape::Tetrahedron,
        b"CPYRAM" | b"CPYRA" => Shape::Pyramid,
        b"CPENTA" => Shape::Prism,
        b"CHEXA" => Shape::Hexahedron,
        _ => return None,
    })
}

pub(super) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    // The cards may come in any order.
    let (mut systems, mut known, mut default) = (Systems::new(), HashMap::new(), 0);
    let is_system = |name: &[u8]| matches!(name, b"CORD2R" | b"CORD2C" | b"CORD2S" | b"GRDSET");
    visit(*cursor, is_system, |card| {
        match card.name[..] {
            [b'C', .., kind] => {
                _ = systems.insert(
                    card.integer(0)?,
                    (kind, card.integer(1)?, [card.vector(2)?, card.vector(5)?, card.vector(8)?]),
                )
            }
            _ => default = card.integer(1)?,
        }
        Ok(())
    })?;
    visit(
        *cursor,
        |name| name == b"GRID",
        |card| {
            let (tag, id) = (
                card.integer(0)?,
                if card.fields[1].is_empty() { default } else { card.integer(1)? },
            );
            let unknown = || {
                card.place.error(format!("node {tag} is in the system {id}, which no chain of CORD2R, CORD2C or CORD2S defines"))
            };
            frame(&systems, &mut known, id, 0).ok_or_else(unknown)?;
            contents.add_node(&card.place, tag, basic(&systems, &known, id, card.vector(2)?).into())
        },
    )?;
    let mut nodes = Vec::new();
    visit(
        *cursor,
        |name| shape(name).is_some(),
        |card| {
            let (tag, Some(shape)) = (card.integer(0)?, shape(&card.name)) else { return Ok(()) };
            let may_bend =
                shape.dim() == 3 || matches!(&card.name[..], b"CTRIA6" | b"CQUAD8" | b"CQUAD");
            nodes.clear();
            for k in
                0..shape.corners() + if may_bend { kinds::edges(shape, &NASTRAN).len() } else { 0 }
            {
                nodes.push(match card.integer(2 + k)? {
                    0 if k >= shape.corners() => MISSING,
                    node => contents.node(&card.place, tag, node)?,
                });
            }
            if nodes[shape.corners()..].iter().all(|&node| node == MISSING) {
                nodes.truncate(shape.corners());
            }
            let set = contents.numbered(shape.dim(), card.integer(1)? as i64);
            contents.add_element(Kind::new(shape, nodes.len(), &NASTRAN), tag, set, &nodes);
            Ok(())
        },
    )
}
