//! The legacy format, up to version 5.1, as text or big-endian binary.

use super::grid::{Grid, Number, may_be_tags};
use crate::error::Result;
use crate::io::formats::contents::Contents;
use crate::io::formats::cursor::{Binary, Cursor};
use crate::io::text::{self, excerpt};

const INT: Number = Number::Signed(4);
const POLYGON: f64 = 7.0;

struct Reader<'a, 'c> {
    cursor: &'c mut Cursor<'a>,
    grid: Grid,
    /// The length of the data that follow, and whether they are the cells'.
    data: (usize, bool),
}

pub(crate) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    cursor.skip_space();
    let (_version, _title, encoding) =
        (cursor.line(), cursor.line(), cursor.word().to_ascii_uppercase());
    let (_keyword, dataset) = (cursor.word(), cursor.word().to_ascii_uppercase());
    if encoding != b"ASCII" && encoding != b"BINARY" {
        return Err(cursor.error("the third line must be ASCII or BINARY"));
    } else if dataset != b"UNSTRUCTURED_GRID" && dataset != b"POLYDATA" {
        return Err(cursor.error(format!(
            "a VTK dataset {:?} is not read; in ParaView, apply Append Datasets and save as .vtu",
            excerpt(&dataset)
        )));
    }
    cursor.binary =
        (encoding == b"BINARY").then_some(Binary { is_big_endian: true, is_wide: false });
    let mut reader = Reader { cursor, grid: Grid::default(), data: (0, false) };
    while reader.read_section()? {}
    let Reader { cursor, grid, .. } = reader;
    if grid.types.is_empty() && !grid.ends.is_empty() {
        return Err(cursor.cut_short());
    }
    let places = grid.add_points(cursor, contents)?;
    grid.add_cells(cursor, contents, &places, 0)
}

impl Reader<'_, '_> {
    /// Headers are text in either encoding.
    fn count(&mut self) -> Result<usize> {
        Ok(self.cursor.text_size()? as usize)
    }

    fn number(&mut self) -> Result<Number> {
        self.cursor.skip_space();
        let place = *self.cursor;
        Number::named(self.cursor.word()).ok_or_else(|| place.expected("a type of number"))
    }

    /// The values after the current line.
    fn array(&mut self, number: Number, tuples: usize, components: usize) -> Result<Vec<f64>> {
        let count = tuples.saturating_mul(components);
        self.cursor.line();
        if self.cursor.binary.is_some() {
            return Ok(number.decode(self.cursor.take(count.saturating_mul(number.width()))?, true));
        }
        let mut values = Vec::with_capacity(self.cursor.room(count, 1));
        for _ in 0..count {
            values.push(if let Number::Real(_) = number {
                self.cursor.real()?
            } else {
                self.cursor.text_integer()? as f64
            });
        }
        Ok(values)
    }

    fn skip_metadata(&mut self) {
        if { *self.cursor }.word() == b"METADATA" {
            self.cursor.word();
            self.cursor.line();
            while !self.cursor.line().is_empty() {}
        }
    }

    fn read_data(
        &mut self,
        name: &[u8],
        number: Number,
        tuples: usize,
        components: usize,
    ) -> Result<()> {
        let (name, values) = (text::decode(name), self.array(number, tuples, components)?);
        if self.data.1 && components == 1 && may_be_tags(&name, number) {
            self.grid.tags.push((name.into(), values));
        }
        Ok(())
    }

    fn read_cells(&mut self) -> Result<()> {
        let (count, size) = (self.count()?, self.count()?);
        if { *self.cursor }.word() == b"OFFSETS" {
            for (len, is_offsets) in [(count, true), (size, false)] {
                self.skip_metadata();
                let (_keyword, number) = (self.cursor.word(), self.number()?);
                let values = self.array(number, len, 1)?;
                if is_offsets {
                    self.grid.ends = values.into_iter().skip(1).collect()
                } else {
                    self.grid.connectivity = values
                }
            }
            return Ok(());
        }
        // Before version 5, each cell's nodes follow their count.
        let values = self.array(INT, size, 1)?;
        let mut rest = &values[..];
        while let Some((own, later)) =
            rest.split_first().and_then(|(&len, rest)| rest.split_at_checked(len as usize))
        {
            self.grid.connectivity.extend(own);
            self.grid.ends.push(self.grid.connectivity.len() as f64);
            rest = later;
        }
        match (self.grid.ends.len(), rest) {
            (found, []) if found == count => Ok(()),
            (found, _) => Err(self
                .cursor
                .error(format!("the header claims {count} cells, but the list holds {found}"))),
        }
    }

    /// Returns whether there was one.
    fn read_section(&mut self) -> Result<bool> {
        self.skip_metadata();
        let keyword = self.cursor.word();
        self.cursor.section = keyword;
        match &keyword.to_ascii_uppercase()[..] {
            b"" => return Ok(false),
            b"POINTS" => {
                let (count, number) = (self.count()?, self.number()?);
                self.grid.points = self.array(number, count, 3)?;
            }
            b"CELLS" => self.read_cells()?,
            b"POLYGONS" => {
                self.read_cells()?;
                self.grid.types = vec![POLYGON; self.grid.ends.len()];
            }
            b"CELL_TYPES" => {
                let count = self.count()?;
                self.grid.types = self.array(INT, count, 1)?;
            }
            kind @ (b"CELL_DATA" | b"POINT_DATA") => {
                self.data = (self.count()?, kind == b"CELL_DATA")
            }
            b"FIELD" => {
                for _ in 0..(self.cursor.word(), self.count()?).1 {
                    self.skip_metadata();
                    let (name, components, tuples) =
                        (self.cursor.word(), self.count()?, self.count()?);
                    let number = self.number()?;
                    self.read_data(name, number, tuples, components)?;
                }
            }
            b"SCALARS" => {
                let (name, number) = (self.cursor.word(), self.number()?);
                let components = if self.cursor.peek_line().is_empty() { 1 } else { self.count()? };
                if { *self.cursor }.word().eq_ignore_ascii_case(b"LOOKUP_TABLE") {
                    self.cursor.word();
                }
                self.read_data(name, number, self.data.0, components)?;
            }
            kind @ (b"COLOR_SCALARS" | b"LOOKUP_TABLE") => {
                let (_name, count) = (self.cursor.word(), self.count()?);
                let number = if self.cursor.binary.is_some() {
                    Number::Unsigned(1)
                } else {
                    Number::Real(4)
                };
                self.array(number, count, if kind == b"LOOKUP_TABLE" { 4 } else { self.data.0 })?;
            }
            kind => {
                let _name = self.cursor.word();
                let components = match kind {
                    b"GLOBAL_IDS" | b"PEDIGREE_IDS" => 1,
                    b"VECTORS" | b"NORMALS" => 3,
                    b"TENSORS6" => 6,
                    b"TENSORS" => 9,
                    b"TEXTURE_COORDINATES" => self.count()?,
                    _ => {
                        return Err(self.cursor.error(format!(
                            "expected a section of a grid, but found {:?}",
                            excerpt(keyword)
                        )));
                    }
                };
                let number = self.number()?;
                self.array(number, self.data.0, components)?;
            }
        }
        Ok(true)
    }
}
