//! Standard output and standard error.

use std::fmt::{Arguments, Display};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish};
use vcycle::Mesh;
use vcycle::case::Case;
use vcycle::case::run::{Host, Outcome};

use crate::ranks;

#[derive(Clone, Copy)]
pub enum Format {
    Text,
    Json,
}

impl Format {
    /// Prints a command's result.
    pub fn print(self, json: &dyn Display, text: &str) -> Outcome {
        match self {
            Self::Text if is_quiet() => Ok(()),
            Self::Text => emit(&format!("{}\n", harmless(text.trim_end()))),
            Self::Json => stream(format_args!("{json:#}\n")),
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
    stream(format_args!("{text}"))
}

fn stream(text: Arguments) -> Outcome {
    let write = || {
        let mut out = BufWriter::new(io::stdout().lock());
        out.write_fmt(text).and_then(|()| out.flush())
    };
    match (!ranks::is_silent()).then(write) {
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

/// The terminal, as the host of a run.
struct Terminal {
    format: Format,
    spinner: ProgressBar,
}

pub fn terminal(format: Format, message: &'static str) -> Arc<dyn Host> {
    Arc::new(Terminal { format, spinner: spinner(message) })
}

impl Host for Terminal {
    fn warn(&self, file: &Path, warning: &str) {
        self.spinner.suspend(|| note("warning", &format_args!("{}: {warning}", file.display())));
    }

    fn show(&self, message: String) {
        self.spinner.set_message(message);
    }

    fn print(&self, json: &dyn Display, text: &str) -> Outcome {
        self.spinner.finish_and_clear();
        self.format.print(json, text)
    }

    fn is_silent(&self) -> bool {
        ranks::is_silent()
    }
}
