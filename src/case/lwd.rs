//! The case file of `vcycle lwd`.

use std::path::Path;

use super::device::{Source, Table};
use super::document::{self, Item, Parsed, folded};
use crate::error::Result;
use crate::lwd::{Antenna, Lwd, Method};

const KEYS: &[&str] = &[
    "frequency",
    "receivers",
    "transmitters",
    "positions",
    "dip",
    "azimuth",
    "antenna",
    "mandrel",
    "recess",
    "shield",
    "borehole",
    "formation",
    "accuracy",
    "max_unknowns",
    "background",
    "method",
];

/// A tool, its formation and its positions.
pub struct LwdCase {
    /// Not yet checked.
    pub tool: Lwd,
    /// The depths to measure at.
    pub positions: Vec<f64>,
    /// Where they were read from.
    pub source: Source,
}

impl LwdCase {
    /// Reads a file.
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(&document::read(path)?, path)
    }

    /// Reads a case from memory.
    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let parse = || {
            let top = Table::top(bytes, KEYS)?;
            let (tool, positions) = (tool(&top)?, top.required("positions", Item::sequence)?);
            Ok(Self { tool, positions, source: Source::new(path, top) })
        };
        parse().map_err(|fault: document::Fault| fault.in_file(path))
    }
}

fn tool(top: &Table) -> Parsed<Lwd> {
    let (frequencies, receivers) =
        (top.required("frequency", Item::numbers)?, top.required("receivers", Item::numbers)?);
    let mut tool = Lwd::new(top.required("antenna", antenna)?, frequencies, receivers);
    tool = top.optional("transmitters", Item::numbers)?.into_iter().fold(tool, Lwd::transmitters);
    tool = top.optional("dip", Item::number)?.into_iter().fold(tool, Lwd::dip);
    tool = top.optional("azimuth", Item::number)?.into_iter().fold(tool, Lwd::azimuth);
    tool = top.optional("accuracy", Item::number)?.into_iter().fold(tool, Lwd::accuracy);
    tool = top.optional("max_unknowns", Item::count)?.into_iter().fold(tool, Lwd::max_unknowns);
    if top.optional("background", Item::flag)? == Some(false) {
        tool = tool.without_background();
    }
    if let Some(mandrel) = top.optional("mandrel", |item| Table::inside(item, &["radius"]))? {
        tool = tool.mandrel(mandrel.required("radius", Item::number)?);
    }
    if let Some(recess) =
        top.optional("recess", |item| Table::inside(item, &["radius", "length"]))?
    {
        tool = tool.recess(
            recess.required("radius", Item::number)?,
            recess.required("length", Item::number)?,
        );
    }
    if let Some(shield) =
        top.optional("shield", |item| Table::inside(item, &["thickness", "permeability"]))?
    {
        tool = tool.shield(
            shield.required("thickness", Item::number)?,
            shield.required("permeability", Item::number)?,
        );
    }
    tool = top.optional("method", method)?.into_iter().fold(tool, Lwd::method);
    if let Some(hole) =
        top.optional("borehole", |item| Table::inside(item, &["radius", "resistivity"]))?
    {
        tool = tool.borehole(
            hole.required("radius", Item::number)?,
            hole.required("resistivity", Item::number)?,
        );
    }
    let keys = ["interfaces", "resistivity", "vertical_resistivity", "permittivity", "wall_radius"];
    let rock = top.required("formation", |item| Table::inside(item, &keys))?;
    let interfaces = rock.optional("interfaces", Item::numbers)?.unwrap_or_default();
    tool = tool.formation(interfaces, rock.required("resistivity", Item::numbers)?);
    tool = rock
        .optional("vertical_resistivity", Item::numbers)?
        .into_iter()
        .fold(tool, Lwd::vertical_resistivities);
    tool =
        rock.optional("permittivity", Item::numbers)?.into_iter().fold(tool, Lwd::permittivities);
    Ok(rock.optional("wall_radius", Item::number)?.into_iter().fold(tool, Lwd::wall_radius))
}

fn method(item: &Item) -> Parsed<Method> {
    let text = item.text()?;
    let known = Method::ALL.into_iter().find(|method| folded(method.name()) == folded(&text));
    known.ok_or_else(|| {
        item.fault(format!(
            "method must be one of {:?}, not {text:?}",
            Method::ALL.map(Method::name)
        ))
    })
}

fn antenna(item: &Item) -> Parsed<Antenna> {
    let table = Table::inside(item, &["shape", "radius", "aperture", "length"])?;
    let radius = table.required("radius", Item::number)?;
    match table.optional("shape", Item::text)?.map(|shape| folded(&shape)).as_deref() {
        None | Some("loop") => item.table(&["shape", "radius"]).map(|_| Antenna::coaxial(radius)),
        Some("saddle") => {
            let aperture = table.optional("aperture", Item::number)?.unwrap_or(90.0);
            Ok(Antenna::saddle(
                radius,
                aperture,
                table.optional("length", Item::number)?.unwrap_or(radius),
            ))
        }
        Some(other) => {
            Err(item.fault(format!("antenna.shape must be \"loop\" or \"saddle\", not {other:?}")))
        }
    }
}
