//! VTK's XML format for unstructured grids. The arrays are binary, appended in base64, which
//! keeps the file well-formed XML. Cells are streamed, so no fine mesh is built.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use bytemuck::Pod;

use super::{atomic, names};
use crate::error::{Error, GroupKind, Result};
use crate::fem::Grid;
use crate::linalg::network::together;
use crate::mesh::{Point, Simplex};
use crate::scalar::Scalar;

type Fill<'a> = Box<dyn Fn(&mut dyn Write) -> io::Result<()> + 'a>;

struct Array<'a> {
    /// The XML element that it belongs to.
    parent: &'static str,
    name: &'a str,
    kind: &'static str,
    components: usize,
    bytes: usize,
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
    let network = grid.mesh().network.as_deref();
    if network.is_none() && !path.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("pvtu"))
    {
        return write_piece(path, grid, fields);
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
    together(network, || write_piece(&path.with_file_name(piece(rank)), grid, fields))?;
    let pieces = (0..size).map(piece);
    together(network, || {
        if rank == 0 {
            atomic::write(&index, |out| write_index(out, fields, pieces))
        } else {
            Ok(())
        }
    })
}

fn write_index(
    out: &mut dyn Write,
    fields: &[Field],
    pieces: impl Iterator<Item = String>,
) -> io::Result<()> {
    writeln!(
        out,
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<VTKFile type=\"PUnstructuredGrid\" version=\"1.0\">"
    )?;
    writeln!(out, "<PUnstructuredGrid GhostLevel=\"0\">")?;
    let array = |name: &str, components: usize| {
        format!(
            "<PDataArray type=\"Float64\" Name=\"{}\" NumberOfComponents=\"{components}\"/>\n",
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

fn write_piece(path: &Path, grid: &dyn Grid, fields: &[Field]) -> Result<()> {
    let points = grid.points();
    let mut arrays = vec![stored("Points", "points", 3, points.as_flattened())];
    arrays.extend(cell_arrays(grid, &points));
    for (site, parent) in [(Site::Cells, "CellData"), (Site::Points, "PointData")] {
        let there = fields.iter().filter(|field| field.site == site);
        arrays.extend(
            there.map(|field| stored(parent, &field.name, field.components, &field.values)),
        );
    }
    atomic::write(path, |out| {
        write_header(out, grid, &arrays)?;
        write!(out, "<AppendedData encoding=\"base64\">\n_")?;
        for array in &arrays {
            let mut encoder = EncoderWriter::new(&mut *out, &STANDARD);
            encoder.write_all(&(array.bytes as u64).to_ne_bytes())?;
            (array.fill)(&mut encoder)?;
            encoder.finish()?;
        }
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    })
}

fn write_header(out: &mut dyn Write, grid: &dyn Grid, arrays: &[Array]) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>")?;
    writeln!(
        out,
        "<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" header_type=\"UInt64\">"
    )?;
    writeln!(out, "<UnstructuredGrid>\n<FieldData>")?;
    let mesh = grid.mesh();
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
    writeln!(out, "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">", grid.dofs(), grid.cells())?;
    let mut offset = 0;
    for siblings in arrays.chunk_by(|a, b| a.parent == b.parent) {
        match siblings[0].parent {
            "PointData" => {
                let role = if siblings[0].components == 1 { "Scalars" } else { "Vectors" };
                writeln!(out, "<PointData {role}=\"{}\">", escaped(siblings[0].name))?;
            }
            parent => writeln!(out, "<{parent}>")?,
        }
        for Array { name, kind, components, bytes, .. } in siblings {
            write!(out, "<DataArray type=\"{kind}\" Name=\"{}\" ", escaped(name))?;
            if *components > 1 {
                write!(out, "NumberOfComponents=\"{components}\" ")?;
            }
            writeln!(out, "format=\"appended\" offset=\"{offset}\"/>")?;
            offset += (size_of::<u64>() + bytes).div_ceil(3) * 4;
        }
        writeln!(out, "</{}>", siblings[0].parent)?;
    }
    writeln!(out, "</Piece>\n</UnstructuredGrid>")
}

fn stored<'a>(
    parent: &'static str,
    name: &'a str,
    components: usize,
    values: &'a [f64],
) -> Array<'a> {
    let fill = Box::new(|out: &mut dyn Write| out.write_all(bytemuck::cast_slice(values)));
    Array { parent, name, kind: "Float64", components, bytes: size_of_val(values), fill }
}

fn cell_arrays<'a>(grid: &'a dyn Grid, points: &'a [Point]) -> [Array<'a>; 4] {
    let (element, mesh) = (grid.element(), grid.mesh());
    let nodes = element.nodes().len();
    let normal = mesh.normal();
    // Exchanging the first two corners turns a cell the right way out.
    let turn = |k: usize| if k < 2 { 1 - k } else { k };
    let turned: Vec<_> = element.nodes().iter().map(|node| element.node(node.map(turn))).collect();
    let connect = move |dofs: &[u32], _, _, out: &mut Vec<u32>| {
        if Simplex::among(points, dofs[..=element.dim].iter().copied()).signed_measure(&normal)
            > 0.0
        {
            out.extend(dofs);
        } else {
            out.extend(turned.iter().map(|&k| dofs[k]));
        }
    };
    let offsets = if u32::try_from(grid.cells() * nodes).is_ok() {
        per_cell(grid, ("offsets", "UInt32", 1), move |_, _, n, out| {
            out.push(((n + 1) * nodes) as u32)
        })
    } else {
        per_cell(grid, ("offsets", "Int64", 1), move |_, _, n, out| {
            out.push(((n + 1) * nodes) as i64)
        })
    };
    let cell_type: u8 = [[5, 22], [10, 24]][element.dim - 2][element.order - 1];
    let numbers = mesh.groups_of(GroupKind::Region).narrowest();
    let region = move |_: &[u32], cell: usize, _, out: &mut Vec<u32>| {
        out.push(numbers[mesh.labels()[cell] as usize]);
    };
    [
        per_cell(grid, ("connectivity", "UInt32", nodes), connect),
        offsets,
        per_cell(grid, ("types", "UInt8", 1), move |_, _, _, out| out.push(cell_type)),
        Array { parent: "CellData", ..per_cell(grid, ("region", "UInt32", 1), region) },
    ]
}

/// An array to which `push` adds `count` values for each cell, given its degrees of freedom, its
/// cell in the stored mesh and its own index.
fn per_cell<'a, T: Pod>(
    grid: &'a dyn Grid,
    (name, kind, count): (&'static str, &'static str, usize),
    push: impl Fn(&[u32], usize, usize, &mut Vec<T>) + 'a,
) -> Array<'a> {
    let fill = move |out: &mut dyn Write| {
        let (mut buffer, mut index, mut outcome) = (Vec::new(), 0, Ok(()));
        grid.visit_cells(&mut |dofs, cell| {
            push(dofs, cell, index, &mut buffer);
            index += 1;
            if buffer.len() >= 1 << 14 {
                if outcome.is_ok() {
                    outcome = out.write_all(bytemuck::cast_slice(&buffer));
                }
                buffer.clear();
            }
        });
        outcome.and_then(|()| out.write_all(bytemuck::cast_slice(&buffer)))
    };
    let bytes = grid.cells() * count * size_of::<T>();
    Array { parent: "Cells", name, kind, components: 1, bytes, fill: Box::new(fill) }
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
