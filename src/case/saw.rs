//! The case file of `vcycle saw`.

use std::path::Path;

use super::device::{Source, Table};
use super::document::{self, Item, Parsed, folded};
use super::solids;
use crate::error::Result;
use crate::saw::{Saw, Surface, Transducer};

const KEYS: &[&str] = &[
    "material",
    "cut",
    "frequency",
    "size",
    "surface",
    "transducer",
    "cells_per_wavelength",
    "tolerance",
];

/// A device and its frequencies.
pub struct SawCase {
    /// Not yet checked.
    pub saw: Saw,
    /// In hertz.
    pub frequencies: Vec<f64>,
    /// Where they were read from.
    pub source: Source,
}

impl SawCase {
    /// Reads a file.
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(&document::read(path)?, path)
    }

    /// Reads a case from memory.
    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let parse = || {
            let top = Table::top(bytes, KEYS)?;
            let (saw, frequencies) = (saw(&top)?, top.required("frequency", Item::sequence)?);
            Ok(Self { saw, frequencies, source: Source::new(path, top) })
        };
        parse().map_err(|fault: document::Fault| fault.in_file(path))
    }
}

fn saw(top: &Table) -> Parsed<Saw> {
    let (crystal, fingers) =
        (top.required("material", solids::crystal)?, top.required("transducer", transducer)?);
    let mut saw = top.required("size", |item| match item.numbers()?[..] {
        [length, height] => Ok(Saw::section(crystal, length, height, fingers)),
        [length, width, height] => Ok(Saw::plate(crystal, [length, width, height], fingers)),
        _ => Err(item.expected("[length, height] or [length, width, height]")),
    })?;
    saw = top.optional("cut", solids::cut)?.into_iter().fold(saw, Saw::cut);
    saw = top.optional("tolerance", Item::number)?.into_iter().fold(saw, Saw::tolerance);
    saw = top
        .optional("cells_per_wavelength", Item::number)?
        .into_iter()
        .fold(saw, Saw::cells_per_wavelength);
    let surface = |item: &Item| match folded(&item.text()?).as_str() {
        "free" => Ok(Surface::Free),
        "metal" => Ok(Surface::Metal),
        _ => Err(item.expected("\"free\" or \"metal\"")),
    };
    Ok(top.optional("surface", surface)?.into_iter().fold(saw, Saw::surface))
}

fn transducer(item: &Item) -> Parsed<Transducer> {
    let table = Table::inside(item, &["from", "to", "wavelength", "aperture"])?;
    let [from, to, wavelength] =
        ["from", "to", "wavelength"].map(|key| table.required(key, Item::number));
    let fingers = Transducer::new(from?, to?, wavelength?);
    Ok(table.optional("aperture", Item::number)?.into_iter().fold(fingers, Transducer::aperture))
}
