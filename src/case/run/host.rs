//! What a run needs of whoever starts it.

use std::fmt::Display;
use std::path::Path;

use num_complex::Complex64;

use crate::lwd::Station;
use crate::results::Solution;
use crate::saw::Wave;

/// An error of the library, or a message.
pub type Fault = Box<dyn std::error::Error + Send + Sync>;
/// How a command ended.
pub type Outcome = Result<(), Fault>;

/// A result that outlives its run.
pub enum Kept {
    /// A solution, the last state in time, or one of the modes.
    Real(Solution),
    /// A complex one.
    Complex(Solution<Complex64>),
    /// The positions of a log.
    Log(Vec<Station>),
    /// A device at its first frequency.
    Wave(Wave),
}

/// The command line, or a binding to another language.
pub trait Host: Send + Sync {
    /// Something is odd about a file.
    fn warn(&self, file: &Path, warning: &str);

    /// What the run is doing.
    fn show(&self, _message: String) {}

    /// Whether the user wants the run to end.
    fn is_stopped(&self) -> bool {
        false
    }

    /// Takes the report, which comes also before an error of convergence. The JSON can be long, and is
    /// made as it is written; `{:#}` indents it.
    fn print(&self, json: &dyn Display, text: &str) -> Outcome;

    /// The memory that the host takes for each byte of that JSON. A stream takes none.
    fn memory_per_byte(&self) -> usize {
        0
    }

    /// Takes a result.
    fn keep(&self, _result: Kept) {}

    /// Whether another rank writes the files that are the same for all.
    fn is_silent(&self) -> bool {
        false
    }
}

impl dyn Host {
    /// Passes on warnings about a file, and adds them to `all`.
    pub fn warn_all(&self, file: &Path, warnings: &[String], all: &mut Vec<String>) {
        warnings.iter().for_each(|warning| self.warn(file, warning));
        all.extend_from_slice(warnings);
    }

    /// Fails if the run is to end.
    pub(super) fn go_on(&self) -> crate::Result<()> {
        match self.is_stopped() {
            true => Err(crate::Error::not_converged(crate::Failure::Stopped, Default::default())),
            false => Ok(()),
        }
    }
}
