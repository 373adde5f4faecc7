//! The XML format, .vtu. Several pieces are joined where their points coincide.

use std::collections::HashMap;

use quick_xml::events::{BytesStart, Event};

use super::encodings::{Compressor, Encoding, Stream};
use super::grid::{Grid, Number, may_be_tags};
use crate::error::Result;
use crate::io::formats::contents::{Contents, most_unpacked};
use crate::io::formats::cursor::{Binary, Cursor};
use crate::io::text::{self, excerpt};
use crate::linalg::memory;

/// An element's start tag.
#[derive(Default)]
struct Tag {
    attributes: HashMap<Vec<u8>, String>,
    /// Where its content begins.
    position: usize,
}

impl Tag {
    fn of(start: &BytesStart, position: usize) -> Self {
        let pairs = start.attributes().flatten().map(|pair| {
            (bytes(&pair.key).to_vec(), text::decode(bytes(&pair.value)).trim().into())
        });
        Self { attributes: pairs.collect(), position }
    }

    fn get(&self, name: &str) -> &str {
        self.attributes.get(name.as_bytes()).map_or("", |value| value)
    }

    fn count(&self, cursor: &Cursor, name: &str) -> Result<usize> {
        self.get(name)
            .parse()
            .map_err(|_| cursor.at(self.position).error(format!("{name} must be a whole number")))
    }
}

fn bytes(text: &(impl AsRef<str> + ?Sized)) -> &[u8] {
    text.as_ref().as_bytes()
}

/// The tags that matter.
#[derive(Default)]
struct Outline {
    file: Tag,
    /// Each piece with its arrays.
    pieces: Vec<(Tag, Vec<Placed>)>,
    appended: Option<Tag>,
}

fn outline(cursor: &Cursor) -> Result<Outline> {
    let (mut reader, mut found, mut parent) =
        (quick_xml::Reader::from_reader(cursor.rest()), Outline::default(), Vec::new());
    loop {
        let event = reader.read_event();
        let position = reader.buffer_position() as usize;
        let start = match event {
            Ok(Event::Start(start) | Event::Empty(start)) => start,
            Ok(Event::End(end)) if bytes(&end.name()) == b"VTKFile" => return Ok(found),
            Ok(Event::Eof) => return Err(cursor.cut_short()),
            Ok(_) => continue,
            Err(error) => {
                return Err(cursor
                    .at(position)
                    .malformed(format!("the XML is malformed: {error}")));
            }
        };
        match bytes(&start.name()) {
            b"VTKFile" => found.file = Tag::of(&start, position),
            b"Piece" => found.pieces.push((Tag::of(&start, position), Vec::new())),
            b"DataArray" => found
                .pieces
                .last_mut()
                .into_iter()
                .for_each(|piece| piece.1.push((parent.clone(), Tag::of(&start, position)))),
            // Raw data follow, which are no XML.
            b"AppendedData" => {
                return Ok(Outline { appended: Some(Tag::of(&start, position)), ..found });
            }
            name @ (b"Points" | b"Cells" | b"CellData" | b"PointData" | b"FieldData") => {
                parent = name.into()
            }
            _ => {}
        }
    }
}

struct Arrays<'a> {
    cursor: Cursor<'a>,
    encoding: Encoding,
    /// The appended data, and whether they are in base64.
    appended: Option<(usize, bool)>,
    /// The bytes that may yet be unpacked.
    left: usize,
}

impl Arrays<'_> {
    fn read(&mut self, tag: &Tag, count: usize) -> Result<Vec<f64>> {
        let (mut place, name) = (self.cursor.at(tag.position), excerpt(tag.get("Name").as_bytes()));
        let number = Number::named(tag.get("type").as_bytes())
            .ok_or_else(|| place.error(format!("the array {name:?} has no known type")))?;
        let expected = count.saturating_mul(number.width());
        self.left = self.left.checked_sub(expected).ok_or_else(|| {
            place.error(format!("the array {name:?} claims far more than the file holds"))
        })?;
        memory::require(&format!("reading {}", place.path.display()), 24.0 * count as f64)?;
        let length = memchr::memchr(b'<', place.rest()).unwrap_or(0);
        let inline: Vec<_>;
        let stream = match (tag.get("format"), self.appended) {
            ("ascii", _) => {
                let mut words = place.within(tag.position..tag.position + length);
                words.ending = [b""; 2];
                let mut values = Vec::with_capacity(words.room(count, 1));
                while !words.rest().trim_ascii_start().is_empty() {
                    values.push(words.real()?);
                }
                let found = values.len();
                return (found == count).then_some(values).ok_or_else(|| {
                    words.error(format!(
                        "the array {name:?} has {found} numbers where {count} are needed"
                    ))
                });
            }
            ("binary", _) => {
                inline = place.rest()[..length]
                    .iter()
                    .copied()
                    .filter(|c| !c.is_ascii_whitespace())
                    .collect();
                Stream::new(&inline, true)
            }
            ("appended", Some((start, is_base64))) => {
                place = place.at(start.saturating_add(tag.count(&place, "offset")?));
                place.binary = Some(Binary { is_big_endian: false, is_wide: false });
                Stream::new(place.rest(), is_base64)
            }
            _ => {
                return Err(
                    place.error(format!("the array {name:?} has no data in a known format"))
                );
            }
        };
        let bytes = self
            .encoding
            .unpack(stream, expected)
            .map_err(|cause| place.error(format!("the array {name:?} cannot be read: {cause}")))?;
        Ok(number.decode(&bytes, self.encoding.is_big_endian))
    }

    fn grid(&mut self, piece: &Tag, arrays: &[(Vec<u8>, Tag)]) -> Result<Grid> {
        let (points, cells) = (
            piece.count(&self.cursor, "NumberOfPoints")?,
            piece.count(&self.cursor, "NumberOfCells")?,
        );
        let (place, mut grid) = (self.cursor.at(piece.position), Grid::default());
        if cells == 0 {
            return Ok(grid);
        }
        let find = |parent: &str, name: &str| {
            let is_wanted = |array: &&(Vec<u8>, Tag)| {
                array.0 == parent.as_bytes() && (name == "points" || array.1.get("Name") == name)
            };
            arrays
                .iter()
                .find(is_wanted)
                .map(|array| &array.1)
                .ok_or_else(|| place.error(format!("this piece has no {name}")))
        };
        let coordinates = find("Points", "points")?;
        let dim = if coordinates.get("NumberOfComponents") == "2" { 2 } else { 3 };
        let values = self.read(coordinates, points.saturating_mul(dim))?;
        grid.points = values
            .chunks(dim)
            .flat_map(|point| [point[0], point[1], *point.get(2).unwrap_or(&0.0)])
            .collect();
        (grid.ends, grid.types) = (
            self.read(find("Cells", "offsets")?, cells)?,
            self.read(find("Cells", "types")?, cells)?,
        );
        grid.connectivity =
            self.read(find("Cells", "connectivity")?, grid.ends[cells - 1] as usize)?;
        for (_, tag) in arrays.iter().filter(|array| {
            array.0 == b"CellData" && matches!(array.1.get("NumberOfComponents"), "" | "1")
        }) {
            if Number::named(tag.get("type").as_bytes())
                .is_some_and(|number| may_be_tags(tag.get("Name"), number))
            {
                grid.tags.push((tag.get("Name").into(), self.read(tag, cells)?));
            }
        }
        Ok(grid)
    }
}

pub(crate) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    cursor.section = b"the grid";
    cursor.ending = [b"</VTKFile>", b""];
    let Outline { file, pieces, appended } = outline(cursor)?;
    let place = cursor.at(file.position);
    if memchr::memmem::rfind(cursor.rest(), b"</VTKFile>").is_none() {
        return Err(cursor.cut_short());
    } else if file.get("type") != "UnstructuredGrid" {
        let kind = excerpt(file.get("type").as_bytes());
        return Err(place.error(format!("a VTK file of type {kind:?} is not read; in ParaView, apply Append Datasets and save as .vtu")));
    }
    let compressor = match file.get("compressor") {
        "" => None,
        "vtkZLibDataCompressor" => Some(Compressor::Zlib),
        "vtkLZ4DataCompressor" => Some(Compressor::Lz4),
        "vtkLZMADataCompressor" => Some(Compressor::Lzma),
        other => {
            return Err(
                place.error(format!("there is no compressor {:?}", excerpt(other.as_bytes())))
            );
        }
    };
    let header = Number::Unsigned(if file.get("header_type") == "UInt64" { 8 } else { 4 });
    let after_mark = |tag: Tag| {
        Some((
            tag.position + 1 + memchr::memchr(b'_', cursor.at(tag.position).rest())?,
            tag.get("encoding") != "raw",
        ))
    };
    let mut arrays = Arrays {
        cursor: *cursor,
        encoding: Encoding {
            is_big_endian: file.get("byte_order") == "BigEndian",
            header,
            compressor,
        },
        appended: appended.and_then(after_mark),
        left: most_unpacked(contents.bytes),
    };
    let (mut earlier, mut first) = (HashMap::new(), 0);
    for (piece, tags) in &pieces {
        let (grid, place) = (arrays.grid(piece, tags)?, cursor.at(piece.position));
        let mut places = grid.add_points(&place, contents)?;
        if pieces.len() > 1 {
            let key = |node: u32| contents.points[node as usize].map(|x| (x + 0.0).to_bits());
            places
                .iter_mut()
                .for_each(|node| *node = earlier.get(&key(*node)).copied().unwrap_or(*node));
            earlier.extend(places.iter().map(|&node| (key(node), node)));
        }
        grid.add_cells(&place, contents, &places, first)?;
        first += grid.types.len() as u64;
    }
    Ok(())
}

/// An array, with the name of the element that it lies in.
type Placed = (Vec<u8>, Tag);
