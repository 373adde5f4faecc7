//! Solutions at several times, as a collection for ParaView.

use std::path::{Path, PathBuf};

use super::{Output, Solution};
use crate::error::{Error, Result};
use crate::io::{atomic, vtu};
use crate::linalg::network::together;
use crate::scalar::Scalar;

/// A `.pvd` file, and beside it a numbered `.vtu` file for each solution. The collection is valid at
/// every moment, and lists only files that are whole.
#[derive(Debug)]
pub struct Series {
    path: PathBuf,
    output: Output,
    /// The line of each so far.
    entries: Vec<String>,
}

impl Series {
    /// Nothing is written until the first solution comes.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().into(), output: Output::default(), entries: Vec::new() }
    }

    /// Chooses what each file keeps.
    #[must_use]
    pub fn output(self, output: Output) -> Self {
        Self { output, ..self }
    }

    /// Writes a solution, and adds it to the collection. On several ranks all must call this.
    pub fn push<S: Scalar>(&mut self, time: f64, solution: &Solution<S>) -> Result<()> {
        let network = solution.grid.mesh().network.as_deref();
        let is_first_rank = network.is_none_or(|network| network.rank() == 0);
        together(network, || match self.entries.is_empty() && is_first_rank {
            _ if atomic::is_stream(&self.path) => Err(Error::file(
                &self.path,
                None,
                "a device or a pipe cannot take a series; name a file",
            )),
            // An earlier run's collection would list this run's files among its own.
            true => atomic::remove(&self.path),
            false => Ok(()),
        })?;
        let (stem, kind) = (
            self.path.file_stem().unwrap_or_default().to_string_lossy(),
            if network.is_some() { "pvtu" } else { "vtu" },
        );
        let name = format!("{stem}_{:04}.{kind}", self.entries.len());
        solution.write(self.path.with_file_name(&name), self.output)?;
        self.entries
            .push(format!("<DataSet timestep=\"{time:?}\" file=\"{}\"/>\n", vtu::escaped(&name)));
        let write = |out: &mut dyn std::io::Write| {
            writeln!(
                out,
                "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">"
            )?;
            writeln!(out, "<Collection>\n{}</Collection>\n</VTKFile>", self.entries.concat())
        };
        together(network, || if is_first_rank { atomic::write(&self.path, write) } else { Ok(()) })
    }
}
