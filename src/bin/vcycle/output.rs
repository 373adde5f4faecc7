//! Standard output, standard error, and the files that a command is asked to write.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish};
use serde_json::Value;
use vcycle::case::{self, Case};
use vcycle::{Levels, Mesh, Report, Scalar};

use crate::outcome::{Fault, Outcome};
use crate::ranks;

#[derive(Clone, Copy)]
pub enum Format {
    Text,
    Json,
}

impl Format {
    /// Prints a command's result.
    pub fn print(self, json: &Value, text: &str) -> Outcome {
        match self {
            Self::Text if is_quiet() => Ok(()),
            Self::Text => emit(&format!("{}\n", harmless(text.trim_end()))),
            Self::Json => emit(&format!("{json:#}\n")),
        }
    }
}

static IS_QUIET: AtomicBool = AtomicBool::new(false);

pub fn set_quiet(is_quiet: bool) {
    IS_QUIET.store(is_quiet, Relaxed);
}

fn is_quiet() -> bool {
    IS_QUIET.load(Relaxed) || ranks::is_silent()
}

/// Writes to standard output. A reader that has gone away is no error.
pub fn emit(text: &str) -> Outcome {
    match (!ranks::is_silent()).then(|| io::stdout().write_all(text.as_bytes())) {
        Some(Err(error)) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("standard output: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Names from files must not steer the terminal.
fn harmless(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "?")
}

pub fn note(kind: &str, message: &dyn Display) {
    if ranks::is_silent() || (is_quiet() && kind != "error") {
        return;
    }
    // If standard error is closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{kind}: {}", harmless(&message.to_string()));
}

/// Prints warnings about a file, and adds them to `all`.
pub fn warn(file: &Path, warnings: &[String], all: &mut Vec<String>) {
    for warning in warnings {
        note("warning", &format_args!("{}: {warning}", file.display()));
    }
    all.extend_from_slice(warnings);
}

/// Reads a case's mesh, and prints and returns the warnings so far.
pub fn read_mesh(case: &Case) -> vcycle::Result<(Mesh, Vec<String>)> {
    let (mesh, mut warnings) = (case.mesh()?, Vec::new());
    warn(case.inputs()[0], &case.warnings, &mut warnings);
    warn(case.inputs()[1], mesh.warnings(), &mut warnings);
    Ok((mesh, warnings))
}

/// Shows that work goes on: on standard error, and only if that is a terminal.
pub fn spinner(message: &'static str) -> ProgressBar {
    if is_quiet() {
        return ProgressBar::hidden();
    }
    let spinner =
        ProgressBar::new_spinner().with_message(message).with_finish(ProgressFinish::AndClear);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    spinner
}

/// The files that a command reads, and those that it is to write.
pub struct Files {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl Files {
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
                case::check_writable(target).map_err(|error| format!("cannot write {error}"))?;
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
pub fn is_due(target: &Path, done: usize, steps: usize) -> bool {
    done == steps || !case::is_stream(target)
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

/// Adds the levels, the report and the energy to `json`, and returns them as lines of text.
pub fn describe<S: Scalar>(
    (levels, report): (&Levels, &Report),
    energy: Option<S>,
    json: &mut Value,
) -> String {
    let Report {
        converged,
        iterations,
        relative_residual,
        limited_by_rounding,
        backward_error,
        error_estimate,
        ..
    } = *report;
    let Levels { rows, algebraic, operator_complexity, is_classical, remedies, .. } = levels;
    let coarsening = if *is_classical { "classical" } else { "aggregation" };
    let change = |(after, remedy): &(usize, vcycle::Remedy)| serde_json::json!({ "after": after, "remedy": format!("{remedy:?}").to_lowercase() });
    let fields = serde_json::json!({
        "levels": rows.len(), "level_rows": rows, "algebraic_levels": algebraic, "operator_complexity": operator_complexity,
        "coarsening": (*algebraic > 0).then_some(coarsening), "remedies": remedies.iter().map(change).collect::<Vec<_>>(),
        "converged": converged, "iterations": iterations, "relative_residual": relative_residual,
        "limited_by_rounding": limited_by_rounding, "backward_error": backward_error, "error_estimate": error_estimate,
        "energy": energy.map(S::re), "energy_imag": energy.map(S::im),
    });
    fields.as_object().into_iter().flatten().for_each(|(key, value)| json[key] = value.clone());
    let told = |(after, remedy): &(usize, vcycle::Remedy)| {
        format!("changed to {remedy} after {after} iterations")
    };
    let mut lines: Vec<_> = remedies.iter().map(told).collect();
    if *algebraic > 0 {
        lines.push(format!("levels of {rows:?} rows, the last {algebraic} algebraic ({coarsening}); operator complexity {operator_complexity:.2}"));
    }
    let verdict = if converged { "converged" } else { "NOT converged" };
    let error =
        error_estimate.map_or(String::new(), |error| format!(", estimated error {error:.0e}"));
    lines.push(format!(
        "{verdict} at iteration {iterations}, relative residual {relative_residual:.2e}{error}"
    ));
    lines.extend(
        backward_error.map(|error| {
            format!("rounding limits the residual; the backward error is {error:.1e}")
        }),
    );
    let meaning =
        "the work of the sources and loads on the solution, without that of the fixed values";
    let imaginary =
        |energy: S| if S::IS_COMPLEX { format!(" {:+.9e} i", energy.im()) } else { String::new() };
    lines.extend(
        energy.map(|energy| format!("energy {:.9e}{}: {meaning}", energy.re(), imaginary(energy))),
    );
    lines.join("\n") + "\n"
}
