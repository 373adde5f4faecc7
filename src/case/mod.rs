//! Case files, and the options that they share with the command line.
//! This serves the `vcycle` program, the Python package and the fuzz targets, and is not a stable interface.

mod biharmonic;
mod chart;
mod datum;
mod device;
mod diffusion;
mod document;
mod edges;
mod expression;
mod functions;
mod hints;
mod job;
mod keys;
mod lwd;
mod options;
mod probes;
pub mod run;
mod saw;
mod sections;
mod solids;
mod span;
mod stokes;

use std::path::{Path, PathBuf};

use crate::error::{Error, GroupKind, Result};
use crate::io::text;
use crate::mesh::{Map, Mesh};
use crate::results::{Quantity, Solution};
use crate::scalar::Scalar;
use document::{Fault, Item};
use probes::Probe;
use sections::Sections;

pub use crate::io::atomic::{abandon_writes, check_writable, is_stream};
pub use chart::plot_series;
pub use device::{Source, write_text};
pub use expression::Function;
pub use job::{AnyJob, Job};
pub use lwd::LwdCase;
pub use options::{Options, is_series};
pub use saw::SawCase;
pub use span::Span;

/// The quantities of a probe or a group.
pub struct Finding {
    /// What the file or the mesh calls it.
    pub name: String,
    /// Whether the case mentions it.
    pub is_asked: bool,
    /// What it has.
    pub quantities: Vec<Quantity>,
}

/// All that a report says of a solution.
#[derive(Default)]
pub struct Findings {
    /// In the order of the file.
    pub probes: Vec<Finding>,
    /// Each group of the mesh, and then the whole surface.
    pub boundaries: Vec<Finding>,
    /// Each group of the mesh, and then the whole body.
    pub regions: Vec<Finding>,
}

/// A problem as the user gave it: a case file, or a bare mesh with the model problem.
pub struct Case {
    path: PathBuf,
    mesh: PathBuf,
    /// The top-level items, which know their lines; none for a bare mesh.
    items: Vec<Item>,
    sections: Sections,
    probes: Vec<Probe>,
    /// The file's options, under the flags.
    pub options: Options,
    /// The keys that flags have overridden.
    overridden: Vec<&'static str>,
    /// What was odd about the file.
    pub warnings: Vec<String>,
}

impl Case {
    /// Opens a case file, a mesh or the name of a built-in shape.
    pub fn open(path: &Path) -> Result<Self> {
        if !is_case_file(path) {
            return Ok(Self {
                path: path.into(),
                mesh: path.into(),
                items: Vec::new(),
                sections: Sections::default(),
                probes: Vec::new(),
                options: Options::default(),
                overridden: Vec::new(),
                warnings: Vec::new(),
            });
        }
        Self::parse(&document::read(path)?, path)
    }

    /// Reads a case from memory; paths in it are relative to `path`.
    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        Self::parse_with(bytes, path, &[])
    }

    /// The same, where the text `"\0k"` stands for the function with the index k.
    pub fn parse_with(bytes: &[u8], path: &Path, functions: &[Function]) -> Result<Self> {
        let parse = || {
            for item in document::parse(&bytes[..bytes.len().min(text::HEAD)]).unwrap_or_default() {
                let devices = [("receivers", "lwd"), ("transducer", "saw")];
                if let Some((key, command)) =
                    devices.into_iter().find(|device| device.0 == item.key)
                {
                    return Err(item.fault(format!(
                        "{key} belongs to a device; run `vcycle {command}` on this file"
                    )));
                }
            }
            let keys = [&["mesh", "region", "boundary", "probe"], options::KEYS].concat();
            let mut items = document::top_level(bytes, &keys)?;
            items.iter_mut().for_each(|item| item.value.bind(functions));
            let folder = path.parent().unwrap_or(Path::new(""));
            let Some(named) = document::find(&items, "mesh") else {
                return Err(Fault {
                    line: None,
                    cause: "no mesh is named; add a line like mesh = \"part.msh\"".into(),
                });
            };
            let mut warnings = Vec::new();
            Ok(Self {
                path: path.into(),
                mesh: find_mesh(folder, &named.path()?, &mut warnings),
                sections: Sections::read(&items)?,
                probes: Probe::read(&items)?,
                options: Options::read(&items, folder)?,
                overridden: Vec::new(),
                items,
                warnings,
            })
        };
        parse().map_err(|fault: Fault| fault.in_file(path))
    }

    /// Lets the command line's flags override the file.
    pub fn override_with(&mut self, flags: Options) {
        self.overridden = self.options.override_with(flags);
    }

    /// The files that the case reads.
    pub fn inputs(&self) -> [&Path; 2] {
        [&self.path, &self.mesh]
    }

    /// Reads the mesh, and declares its curved boundaries.
    pub fn mesh(&self) -> Result<Mesh> {
        let mesh = match self
            .mesh
            .to_str()
            .filter(|name| Mesh::SHAPES.contains(name) && !self.mesh.is_file())
        {
            Some(name) => Mesh::shape(name, if name == "square" || name == "cube" { 4 } else { 2 }),
            None => Mesh::read(&self.mesh),
        };
        let mesh = mesh.map_err(|error| match (error, document::find(&self.items, "mesh")) {
            (error @ Error::Io { .. }, Some(item)) => {
                item.fault(format!("cannot read the mesh {error}")).in_file(&self.path)
            }
            (error, _) => error,
        })?;
        self.curved(mesh)
    }

    /// Declares the case's curved boundaries on `mesh`, and gives it the case's geometry.
    pub fn curved(&self, mut mesh: Mesh) -> Result<Mesh> {
        if self.sections.each("periodic", |_| Ok(())).is_ok_and(|ties| !ties.is_empty()) {
            mesh.forget_warning(Mesh::UNTIED);
        }
        let curves = self.sections.curves(mesh.dim()).map_err(|fault| fault.in_file(&self.path))?;
        let curved =
            curves.into_iter().try_fold(mesh, |mesh, (group, curve)| mesh.curved(group, curve));
        let curved = curved.and_then(|mesh| mesh.with_geometry(self.options.geometry()?));
        curved.map_err(|error| self.located(error))
    }

    /// Refuses a probe outside `mesh`, so that no solve is wasted.
    fn check_probes(&self, mesh: &Mesh) -> Result<()> {
        let check =
            |probe: &Probe| probe.on(mesh, |point| mesh.locate(point, Map::Quadratic).map(drop));
        self.probes.iter().try_for_each(check).map_err(|fault| fault.in_file(&self.path))
    }

    /// What a solution has at the probes. One that a moving fluid has left has NaN.
    pub fn probe<S: Scalar>(&self, solution: &Solution<S>) -> Result<Vec<Finding>> {
        let (mesh, mut probes) = (solution.grid.mesh(), Vec::new());
        for probe in &self.probes {
            let may_move = self.options.time.is_some() && solution.pressure.is_some();
            let ask = |point| match may_move && solution.grid.locate(point).is_err() {
                true => {
                    Ok(vec![Quantity::missing("velocity", 3), Quantity::missing("pressure", 1)])
                }
                false => solution.probe(point),
            };
            let quantities = probe.on(mesh, ask).map_err(|fault| fault.in_file(&self.path))?;
            probes.push(Finding { name: probe.name.clone(), is_asked: true, quantities });
        }

        Ok(probes)
    }

    /// The same, and what it has on the boundaries and in the regions.
    pub fn findings<S: Scalar>(&self, solution: &Solution<S>) -> Result<Findings> {
        let (mesh, probes) = (solution.grid.mesh(), self.probe(solution)?);
        let of_groups = |kind, ask: &dyn Fn(&str) -> Result<Vec<Quantity>>| {
            let (mut names, mut asked) =
                (mesh.groups_of(kind).spellings(), Vec::from_iter(self.sections.groups(kind)));
            names.extend((!names.iter().any(|name| name == "*")).then(|| "*".into()));
            // The summary always has the extremes: those of the named regions, or else of the whole.
            if kind == GroupKind::Region && asked.is_empty() {
                asked.push("*".into());
            }
            let labels: Vec<_> = asked
                .iter()
                .filter_map(|name| {
                    Some((name == "*", mesh.select(kind, &name.as_str().into()).ok()?))
                })
                .collect();
            let finding = |name: String| {
                let own = (name == "*", mesh.select(kind, &name.as_str().into())?);
                Ok(Finding { is_asked: labels.contains(&own), quantities: ask(&name)?, name })
            };
            names
                .into_iter()
                .map(finding)
                .collect::<Result<_>>()
                .map_err(|error| self.located(error))
        };
        Ok(Findings {
            probes,
            boundaries: of_groups(GroupKind::Boundary, &|name| solution.boundary(name))?,
            regions: of_groups(GroupKind::Region, &|name| solution.region(name))?,
        })
    }

    /// Adds the file, and the line that is to blame, to an error of the library.
    pub fn located(&self, error: Error) -> Error {
        let top = |key: &str| {
            document::find(&self.items, key).filter(|_| !self.overridden.contains(&key))
        };
        let line = match &error {
            Error::File { .. }
            | Error::Io { .. }
            | Error::Rank { .. }
            | Error::NotConverged { .. } => return error,
            Error::Group { kind, name, .. } => self.sections.line(*kind, name, None),
            Error::Datum { key, kind, group, .. } => self.sections.line(*kind, group, Some(key)),
            Error::Setting { key, .. } => top(key).map(|item| item.line),
            Error::Memory { .. } => top("refine").map(|item| item.line),
            _ => None,
        };
        Error::file(&self.path, line, error.to_string())
    }
}

/// Goes by the extension, and where that says nothing, by a line that sets `mesh`.
fn is_case_file(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if extension == "toml" || extension == "msh" || !path.is_file() {
        return extension == "toml";
    }
    let head = text::read(path, text::HEAD as u64, |_, _| Ok(())).unwrap_or_default();
    let sets_mesh = |line: &str| {
        line.split_once('=').is_some_and(|(key, _)| key.trim().eq_ignore_ascii_case("mesh"))
    };
    text::decode(&text::narrow(&head)).lines().any(sets_mesh)
}

/// A path from another machine, such as `C:/models/part.msh`, means the mesh beside the case file.
fn find_mesh(folder: &Path, named: &Path, warnings: &mut Vec<String>) -> PathBuf {
    let (path, spelling) = (folder.join(named), named.to_string_lossy());
    let beside = folder.join(named.file_name().unwrap_or_default());
    if path.is_file() {
        path
    } else if Mesh::SHAPES.contains(&&*spelling) {
        named.into()
    } else if spelling.get(1..3) == Some(":/") && beside.is_file() {
        warnings.push(format!("{spelling} does not exist here; using {}", beside.display()));
        beside
    } else {
        path
    }
}
