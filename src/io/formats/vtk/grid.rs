//! The arrays of a grid, which both formats share, and VTK's cell types.

use crate::error::Result;
use crate::io::formats::contents::{Contents, tag_rank};
use crate::io::formats::cursor::Cursor;
use crate::io::formats::kinds::{Kind, VTK};
use crate::mesh::Shape;

/// An array of an unknown name gives the groups only if it has at most so many values.
const MOST_GROUPS: usize = 256;

/// How an array's numbers are stored, with the bytes of each.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Number {
    Signed(usize),
    Unsigned(usize),
    Real(usize),
}

impl Number {
    /// By its name in either format.
    pub(super) fn named(name: &[u8]) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        Some(match name.strip_prefix(b"vtktype").unwrap_or(&name) {
            b"int8" | b"char" | b"signed_char" => Self::Signed(1),
            b"int16" | b"short" => Self::Signed(2),
            b"int32" | b"int" | b"vtkidtype" => Self::Signed(4),
            b"int64" | b"long" => Self::Signed(8),
            b"uint8" | b"unsigned_char" => Self::Unsigned(1),
            b"uint16" | b"unsigned_short" => Self::Unsigned(2),
            b"uint32" | b"unsigned_int" => Self::Unsigned(4),
            b"uint64" | b"unsigned_long" => Self::Unsigned(8),
            b"float32" | b"float" => Self::Real(4),
            b"float64" | b"double" => Self::Real(8),
            _ => return None,
        })
    }

    pub(super) fn width(self) -> usize {
        let (Self::Signed(width) | Self::Unsigned(width) | Self::Real(width)) = self;
        width
    }

    pub(super) fn decode(self, bytes: &[u8], is_big_endian: bool) -> Vec<f64> {
        let (width, unused) = (self.width(), 64 - 8 * self.width());
        let number = |bytes: &[u8]| {
            let bits = bytes.iter().fold(0, |bits: u64, &byte| bits << 8 | u64::from(byte));
            let bits = if is_big_endian { bits } else { bits.swap_bytes() >> unused };
            match self {
                Self::Signed(_) => ((bits << unused) as i64 >> unused) as f64,
                Self::Unsigned(_) => bits as f64,
                Self::Real(4) => f32::from_bits(bits as u32).into(),
                Self::Real(_) => f64::from_bits(bits),
            }
        };
        bytes.chunks_exact(width).map(number).collect()
    }
}

/// Whether an array of one number for each cell could hold the groups.
pub(super) fn may_be_tags(name: &str, number: Number) -> bool {
    tag_rank(name).is_some() || !(matches!(number, Number::Real(_)) || name.starts_with("vtk"))
}

#[derive(Default)]
pub(super) struct Grid {
    pub(super) points: Vec<f64>,
    pub(super) connectivity: Vec<f64>,
    /// Where each cell's nodes end.
    pub(super) ends: Vec<f64>,
    pub(super) types: Vec<f64>,
    /// The arrays that may hold the groups.
    pub(super) tags: Vec<(String, Vec<f64>)>,
}

/// Nothing for the cells that are lists of points or of lines.
fn kind(number: f64, nodes: usize) -> Result<Option<Kind>, ()> {
    let (shape, counts) = match number as u32 {
        0 | 2 | 4 => return Ok(None),
        1 => (Shape::Point, 1..=1),
        3 | 21 | 35 | 68 => (Shape::Line, 2..=99),
        5 => (Shape::Triangle, 3..=3),
        7 if nodes == 3 => (Shape::Triangle, 3..=3),
        7..=9 => (Shape::Quadrilateral, 4..=4),
        10 => (Shape::Tetrahedron, 4..=4),
        11 | 12 => (Shape::Hexahedron, 8..=8),
        13 => (Shape::Prism, 6..=6),
        14 if nodes == 5 => (Shape::Pyramid, 5..=5),
        // Gmsh gives its higher pyramids the linear type, and its own order of nodes.
        14 if nodes > 5 => return Ok(Some(Kind { nodes, ..Kind::linear(Shape::Pyramid) })),
        22 | 34 => (Shape::Triangle, 6..=7),
        23 | 28 => (Shape::Quadrilateral, 8..=9),
        24 => (Shape::Tetrahedron, 10..=10),
        25 | 29 => (Shape::Hexahedron, 20..=27),
        26 | 32 => (Shape::Prism, 15..=18),
        27 | 37 => (Shape::Pyramid, 13..=19),
        // Lagrange cells, of any order.
        69 => (Shape::Triangle, 3..=usize::MAX),
        70 => (Shape::Quadrilateral, 4..=usize::MAX),
        71 => (Shape::Tetrahedron, 4..=usize::MAX),
        72 => (Shape::Hexahedron, 8..=usize::MAX),
        73 => (Shape::Prism, 6..=usize::MAX),
        _ => return Err(()),
    };
    counts.contains(&nodes).then(|| Some(Kind::new(shape, nodes, &VTK))).ok_or(())
}

impl Grid {
    /// The array of a known name, or else the first with few values.
    fn groups(&self, contents: &mut Contents) -> Option<&[f64]> {
        let fitting = || {
            self.tags.iter().filter(|(_, values)| {
                values.len() == self.types.len() && values.iter().all(|value| value.fract() == 0.0)
            })
        };
        let is_used = |tags: &&(String, Vec<f64>)| tags.1.iter().any(|&value| value > 0.0);
        if let Some((_, values)) = fitting()
            .filter(is_used)
            .filter(|tags| tag_rank(&tags.0).is_some())
            .min_by_key(|tags| tag_rank(&tags.0))
        {
            return Some(values);
        }
        let is_few = |values: &[f64]| {
            std::collections::BTreeSet::from_iter(values.iter().map(|&value| value as i64)).len()
                <= MOST_GROUPS.min(values.len() / 2)
        };
        let (name, values) = fitting().filter(is_used).find(|tags| is_few(&tags.1))?;
        let warning = format!(
            "took the groups from the cell data {name:?}; to choose another array, name it \"region\""
        );
        if !contents.warnings.contains(&warning) {
            contents.warnings.push(warning);
        }
        Some(values)
    }

    /// Adds the cells, whose points have these places. Messages count them from `first`.
    pub(super) fn add_cells(
        &self,
        cursor: &Cursor,
        contents: &mut Contents,
        places: &[u32],
        first: u64,
    ) -> Result<()> {
        if self.ends.len() != self.types.len() {
            return Err(cursor.error(format!(
                "the grid has {} cells, but {} cell types",
                self.ends.len(),
                self.types.len()
            )));
        }
        let (groups, mut start, mut nodes) = (self.groups(contents), 0, Vec::new());
        for (cell, (&end, &number)) in self.ends.iter().zip(&self.types).enumerate() {
            let tag = first + cell as u64;
            let listed = self
                .connectivity
                .get(start..end as usize)
                .ok_or_else(|| cursor.error(format!("cell {tag} has an offset beyond its list")))?;
            start = end as usize;
            let unknown = |()| {
                let count = listed.len();
                cursor.error(format!("cell {tag}, of type {number} with {count} points, is not read; in ParaView, apply Tetrahedralize"))
            };
            let Some(kind) = kind(number, listed.len()).map_err(unknown)? else { continue };
            nodes.clear();
            for &node in listed {
                let place =
                    places.get(node as usize).filter(|_| node >= 0.0 && node.fract() == 0.0);
                nodes.push(*place.ok_or_else(|| {
                    cursor.error(format!("cell {tag} uses point {node}, which does not exist"))
                })?);
            }
            // Pixels and voxels list their corners row by row.
            if number == 8.0 || number == 11.0 {
                nodes.chunks_mut(4).for_each(|layer| layer.swap(2, 3));
            }
            // The last two edges of a Lagrange hexahedron changed places between versions of VTK.
            if number == 72.0 && !kind.edges.is_empty() {
                let at = |k: usize| nalgebra::Vector3::from(contents.points[nodes[k] as usize]);
                let middle = (at(2) + at(6)) / 2.0;
                if (at(19) - middle).norm() < (at(18) - middle).norm() {
                    nodes.swap(18, 19);
                }
            }
            let set = contents
                .numbered(kind.shape.dim(), groups.map_or(-1, |groups| groups[cell] as i64));
            contents.add_element(kind, tag, set, &nodes);
        }
        Ok(())
    }

    /// Adds the points, and returns their places.
    pub(super) fn add_points(&self, cursor: &Cursor, contents: &mut Contents) -> Result<Vec<u32>> {
        let first = contents.points.len();
        for &point in self.points.as_chunks::<3>().0 {
            contents.add_node(cursor, contents.points.len() as u64, point)?;
        }
        Ok((first as u32..contents.points.len() as u32).collect())
    }
}
