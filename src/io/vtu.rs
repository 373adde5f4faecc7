//! VTK's XML format for unstructured grids. The arrays are binary, appended in base64, which
//! keeps the file well-formed XML. Large ones are compressed as they are made, so no fine mesh is built.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use rayon::prelude::*;

use super::packed::{Encoded, Packed};
use super::{atomic, names};
use crate::element::Basis;
use crate::error::{Error, GroupKind, Result};
use crate::fem::Grid;
use crate::linalg::network::together;
use crate::mesh::{Mesh, Point, Simplex};
use crate::scalar::Scalar;

/// From this many cells on, a piece is compressed. Smaller ones stay readable by the simplest script.
const MANY_CELLS: usize = 1 << 20;

type Fill<'a> = Box<dyn Fn(&mut Packed) + Sync + 'a>;
/// Takes the points of a cell, and the cell of the stored mesh that holds it.
pub(crate) type Visit<'a> = dyn FnMut(&[u32], usize) + 'a;

/// The cells of a file.
pub(crate) struct Sheet<'a> {
    pub(crate) mesh: &'a Mesh,
    /// Facets must already face outwards.
    pub(crate) element: Basis,
    pub(crate) points: &'a [Point],
    pub(crate) cells: usize,
    pub(crate) visit: &'a (dyn Fn(&mut Visit) + Sync),
    /// Whether the points and the fields are rounded to `f32`.
    pub(crate) is_single: bool,
}

impl Sheet<'_> {
    fn real(&self) -> &'static str {
        if self.is_single { "Float32" } else { "Float64" }
    }

    fn is_compressed(&self) -> bool {
        self.cells >= MANY_CELLS
    }
}

struct Array<'a> {
    /// The XML element that it belongs to.
    parent: &'static str,
    name: &'a str,
    kind: &'static str,
    components: usize,
    fill: Fill<'a>,
}

/// Where a field has its values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Site {
    Cells,
    Points,
}

pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) site: Site,
    pub(crate) components: usize,
    pub(crate) values: Vec<f64>,
}

impl Field {
    /// Gives each point the value of the one at its place in this list.
    pub(crate) fn reorder(&mut self, places: &[u32]) {
        let of_point =
            |&place: &u32| &self.values[place as usize * self.components..][..self.components];
        self.values = places.iter().flat_map(of_point).copied().collect();
    }

    /// The real part under this name, and any imaginary part under the name with `_imag`.
    pub(crate) fn parts<S: Scalar>(
        name: &str,
        site: Site,
        components: usize,
        values: &[S],
    ) -> Vec<Self> {
        let field = |suffix: &str, part: fn(S) -> f64| {
            let values = values.iter().copied().map(part).collect();
            Self { name: format!("{name}{suffix}"), site, components, values }
        };
        [Some(field("", S::re)), S::IS_COMPLEX.then(|| field("_imag", S::im))]
            .into_iter()
            .flatten()
            .collect()
    }
}

/// Writes a scalar nodal grid with its fields.
pub(crate) fn write(path: &Path, grid: &dyn Grid, fields: &[Field]) -> Result<()> {
    write_rounded(path, grid, fields, false)
}

pub(crate) fn write_rounded(
    path: &Path,
    grid: &dyn Grid,
    fields: &[Field],
    is_single: bool,
) -> Result<()> {
    let (points, visit) = (&grid.points(), &|visit: &mut Visit| grid.visit_cells(visit));
    write_sheet(
        path,
        &Sheet {
            mesh: grid.mesh(),
            element: grid.element(),
            points,
            cells: grid.cells(),
            visit,
            is_single,
        },
        fields,
    )
}

pub(crate) fn write_sheet(path: &Path, sheet: &Sheet, fields: &[Field]) -> Result<()> {
    let network = sheet.mesh.network.as_deref();
    if network.is_none() && !path.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("pvtu"))
    {
        return write_piece(path, sheet, fields);
    }
    let (rank, size) = network.map_or((0, 1), |network| (network.rank(), network.size()));
    let (index, stem) =
        (path.with_extension("pvtu"), path.file_stem().unwrap_or_default().to_string_lossy());
    let piece = |rank: usize| format!("{stem}_{rank}.vtu");
    // An old index must not outlive its pieces, and the new one is written only after all of its own.
    together(network, || {
        if atomic::is_stream(path) {
            return Err(Error::file(
                path,
                None,
                "a device or a pipe cannot take pieces; name a file",
            ));
        }
        if rank == 0 { atomic::remove(&index) } else { Ok(()) }
    })?;
    together(network, || write_piece(&path.with_file_name(piece(rank)), sheet, fields))?;
    let pieces = (0..size).map(piece);
    together(network, || {
        if rank == 0 {
            atomic::write(&index, |out| write_index(out, (fields, sheet.real()), pieces))
        } else {
            Ok(())
        }
    })
}

fn write_index(
    out: &mut dyn Write,
    (fields, real): (&[Field], &str),
    pieces: impl Iterator<Item = String>,
) -> io::Result<()> {
    writeln!(
        out,
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<VTKFile type=\"PUnstructuredGrid\" version=\"1.0\">"
    )?;
    writeln!(out, "<PUnstructuredGrid GhostLevel=\"0\">")?;
    let array = |name: &str, components: usize| {
        format!(
            "<PDataArray type=\"{real}\" Name=\"{}\" NumberOfComponents=\"{components}\"/>\n",
            escaped(name)
        )
    };
    let at = |site| {
        fields
            .iter()
            .filter(|field| field.site == site)
            .map(|field| array(&field.name, field.components))
            .collect::<String>()
    };
    writeln!(
        out,
        "<PPoints>\n{}</PPoints>\n<PPointData>\n{}</PPointData>",
        array("points", 3),
        at(Site::Points)
    )?;
    writeln!(
        out,
        "<PCellData>\n<PDataArray type=\"UInt32\" Name=\"region\"/>\n{}</PCellData>",
        at(Site::Cells)
    )?;
    pieces
        .into_iter()
        .try_for_each(|piece| writeln!(out, "<Piece Source=\"{}\"/>", escaped(&piece)))?;
    writeln!(out, "</PUnstructuredGrid>\n</VTKFile>")
}

fn write_piece(path: &Path, sheet: &Sheet, fields: &[Field]) -> Result<()> {
    let overflows = |field: &&Field| {
        sheet.is_single && field.values.iter().any(|value| value.abs() > f32::MAX.into())
    };
    if let Some(field) = fields.iter().find(overflows) {
        return Err(Error::file(
            path,
            None,
            format!("{} is too large for single precision", field.name),
        ));
    }
    let mut arrays = vec![stored(sheet, "Points", "points", 3, sheet.points.as_flattened())];
    arrays.extend(cell_arrays(sheet));
    for (site, parent) in [(Site::Cells, "CellData"), (Site::Points, "PointData")] {
        let there = fields.iter().filter(|field| field.site == site);
        arrays.extend(
            there.map(|field| stored(sheet, parent, &field.name, field.components, &field.values)),
        );
    }
    let encode = |array: &Array| {
        let mut packed = Packed::new(sheet.is_compressed());
        (array.fill)(&mut packed);
        packed.finish()
    };
    let encoded: Vec<_> = arrays.par_iter().with_max_len(1).map(encode).collect();
    atomic::write(path, |out| {
        write_header(out, sheet, (&arrays, &encoded))?;
        write!(out, "<AppendedData encoding=\"base64\">\n_")?;
        encoded.iter().try_for_each(|array| array.write(out))?;
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    })
}

fn write_header(
    out: &mut dyn Write,
    sheet: &Sheet,
    (arrays, encoded): (&[Array], &[Encoded]),
) -> io::Result<()> {
    let compressor =
        if sheet.is_compressed() { " compressor=\"vtkZLibDataCompressor\"" } else { "" };
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>")?;
    writeln!(
        out,
        "<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" header_type=\"UInt64\"{compressor}>"
    )?;
    writeln!(out, "<UnstructuredGrid>\n<FieldData>")?;
    let mesh = sheet.mesh;
    // Readers keep one array of each name, and give those at the end a meaning of their own.
    let fields =
        arrays.iter().filter(|array| array.parent.ends_with("Data")).map(|array| array.name);
    let mut taken: HashSet<_> = fields.chain(["TimeValue", "vtkGhostType"]).map(escaped).collect();
    for (kind, dim) in [(GroupKind::Region, mesh.dim()), (GroupKind::Boundary, mesh.dim() - 1)] {
        for (number, name) in &mesh.groups_of(kind).names {
            let Some(name) = name.as_deref().map(escaped) else { continue };
            let name = names::claim(&mut taken, name, kind, *number);
            writeln!(
                out,
                "<DataArray type=\"Int64\" Name=\"{name}\" NumberOfTuples=\"2\" format=\"ascii\">\
                 {number} {dim}</DataArray>"
            )?;
        }
    }
    writeln!(out, "</FieldData>")?;
    writeln!(
        out,
        "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">",
        sheet.points.len(),
        sheet.cells
    )?;
    let (mut offset, mut encoded) = (0, encoded.iter());
    for siblings in arrays.chunk_by(|a, b| a.parent == b.parent) {
        match siblings[0].parent {
            "PointData" => {
                let role = if siblings[0].components == 1 { "Scalars" } else { "Vectors" };
                writeln!(out, "<PointData {role}=\"{}\">", escaped(siblings[0].name))?;
            }
            parent => writeln!(out, "<{parent}>")?,
        }
        for (Array { name, kind, components, .. }, encoded) in siblings.iter().zip(&mut encoded) {
            write!(out, "<DataArray type=\"{kind}\" Name=\"{}\" ", escaped(name))?;
            if *components > 1 {
                write!(out, "NumberOfComponents=\"{components}\" ")?;
            }
            writeln!(out, "format=\"appended\" offset=\"{offset}\"/>")?;
            offset += encoded.len();
        }
        writeln!(out, "</{}>", siblings[0].parent)?;
    }
    writeln!(out, "</Piece>\n</UnstructuredGrid>")
}

fn stored<'a>(
    sheet: &Sheet,
    parent: &'static str,
    name: &'a str,
    components: usize,
    values: &'a [f64],
) -> Array<'a> {
    let fill: Fill = match sheet.is_single {
        true => Box::new(|out| values.iter().for_each(|&value| out.push(&[value as f32]))),
        false => Box::new(|out| values.chunks(1 << 14).for_each(|part| out.push(part))),
    };
    Array { parent, name, kind: sheet.real(), components, fill }
}

/// The order of the nodes that turns a cell the other way out: its first two corners are exchanged.
pub(crate) fn turned(element: Basis) -> Vec<usize> {
    let turn = |k: usize| if k < 2 { 1 - k } else { k };
    element.nodes().iter().map(|node| element.node(node.map(turn))).collect()
}

fn cell_arrays<'a>(sheet: &'a Sheet) -> [Array<'a>; 4] {
    let &Sheet { mesh, element, points, cells, visit, .. } = sheet;
    let (nodes, normal, turned) = (element.nodes().len(), mesh.normal(), turned(element));
    let connect = move |out: &mut Packed| {
        visit(&mut |dofs, _| {
            let size = || {
                Simplex::among(points, dofs[..=element.dim].iter().copied()).signed_measure(&normal)
            };
            if element.dim < mesh.dim() || size() > 0.0 {
                out.push(dofs);
            } else {
                turned.iter().for_each(|&k| out.push(&[dofs[k]]));
            }
        });
    };
    let is_short = u32::try_from(cells * nodes).is_ok();
    let offsets = move |out: &mut Packed| {
        for end in (1..=cells).map(|count| count * nodes) {
            if is_short { out.push(&[end as u32]) } else { out.push(&[end as i64]) }
        }
    };
    let cell_type: u8 = [[5, 22], [10, 24]][element.dim - 2][element.order - 1];
    let numbers = mesh.groups_of(GroupKind::Region).narrowest();
    let region = move |out: &mut Packed| {
        visit(&mut |_, cell| out.push(&[numbers[mesh.labels()[cell] as usize]]))
    };
    let array = |parent, name, kind, fill| Array { parent, name, kind, components: 1, fill };
    [
        array("Cells", "connectivity", "UInt32", Box::new(connect)),
        array("Cells", "offsets", if is_short { "UInt32" } else { "Int64" }, Box::new(offsets)),
        array(
            "Cells",
            "types",
            "UInt8",
            Box::new(move |out| (0..cells).for_each(|_| out.push(&[cell_type]))),
        ),
        array("CellData", "region", "UInt32", Box::new(region)),
    ]
}

pub(crate) fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' => "&amp;".into(),
        '<' => "&lt;".into(),
        '>' => "&gt;".into(),
        '"' => "&quot;".into(),
        '\t' | '\n' | '\r' => format!("&#{};", c as u32),
        // XML has no way to write these.
        '\0'..' ' | '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER.into(),
        _ => String::from(c),
    };
    text.chars().map(escape).collect()
}
