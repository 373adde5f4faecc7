//! The files that a command is asked to write, and the threads that it runs on.

use std::path::{Path, PathBuf};

use super::host::{Fault, Outcome};
use crate::io::atomic;

/// The files that a command reads, and those that it is to write.
pub struct Files {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl Files {
    /// No output may overwrite these.
    pub fn reading(inputs: &[&Path]) -> Self {
        let inputs = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        Self { inputs, outputs: Vec::new() }
    }

    /// Finds out before any work whether each target can be written, is of the right kind, and is
    /// no other file of the command under any name.
    pub fn writing(
        mut self,
        targets: impl IntoIterator<Item = impl AsRef<Path>>,
        extensions: &[&str],
    ) -> Result<Self, Fault> {
        for target in targets {
            let (target, name) = (target.as_ref(), target.as_ref().display());
            let is_input = target.canonicalize().is_ok_and(|file| self.inputs.contains(&file));
            if is_input {
                return Err(format!("{name}: this is an input, and would be overwritten").into());
            }
            let file =
                atomic::check_writable(target).map_err(|error| format!("cannot write {error}"))?;
            if self.outputs.contains(&file) && file != Path::new("/dev/null") {
                return Err(format!("{name}: two outputs go here; give one another file").into());
            }
            check_extension(target, extensions)?;
            self.outputs.push(file);
        }
        Ok(self)
    }
}

/// Whether to write a result that grows. A file is replaced after each step, but a stream cannot
/// take back what it was given.
pub(super) fn is_due(target: &Path, done: usize, steps: usize) -> bool {
    done == steps || !atomic::is_stream(target)
}

fn check_extension(target: &Path, extensions: &[&str]) -> Outcome {
    let name = target.display();
    // A device such as /dev/null has no extension, and needs none where there is only one format.
    let is_known = |found: &std::ffi::OsStr| {
        extensions.iter().any(|wanted| {
            found.eq_ignore_ascii_case(wanted)
                || (*wanted == "vtu" && (found == "pvtu" || found.eq_ignore_ascii_case("pvd")))
        })
    };
    if !target.extension().map_or(extensions.len() == 1, is_known) {
        return Err(format!("{name}: the name must end in .{}", extensions.join(" or .")).into());
    }
    Ok(())
}

/// A pool of so many threads, or of one for each core.
pub fn pool(threads: Option<usize>) -> Result<rayon::ThreadPool, Fault> {
    if let Some(count) = threads.filter(|count| !(1..=1024).contains(count)) {
        return Err(format!("threads: must be 1 to 1024, not {count}").into());
    }
    Ok(rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build()?)
}
