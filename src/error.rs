//! Typed errors: each says what is wrong, where, and if possible what to do.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::report::{Failure, Report};

/// The result of a fallible call to this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused to read or write a file.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: std::io::Error,
    },
    /// A file's content cannot be used.
    #[error("{}{}: {cause}", path.display(), line.map_or(String::new(), |n| format!(":{n}")))]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1, where the fault has one.
        line: Option<usize>,
        /// What is wrong.
        cause: String,
    },
    /// A mesh is not a valid simplicial mesh; the text names the cell or the vertex.
    #[error("{0}")]
    Mesh(String),
    /// The mesh has no such group, or more than one.
    #[error("{cause}")]
    #[non_exhaustive]
    Group {
        /// Whether a region or a boundary was asked for.
        kind: GroupKind,
        /// The name that was asked for.
        name: String,
        /// What is wrong, with the groups that the mesh has.
        cause: String,
    },
    /// A coefficient, source or boundary value cannot be used.
    #[error("{key} on {kind} {group:?} {cause}")]
    #[non_exhaustive]
    Datum {
        /// Its key in a case file.
        key: &'static str,
        /// Whether it was set on a region or a boundary.
        kind: GroupKind,
        /// The group that it was set on; `*` stands for all.
        group: String,
        /// What is wrong.
        cause: String,
    },
    /// An option or an argument cannot be used.
    #[error("{key}: {cause}")]
    #[non_exhaustive]
    Setting {
        /// Its name; in a case file, its key.
        key: &'static str,
        /// What is wrong.
        cause: String,
    },
    /// The work would not fit in memory.
    #[error("{what} needs about {}, but {} are available", Bytes(*needed), Bytes(*available))]
    #[non_exhaustive]
    Memory {
        /// What was to be built.
        what: String,
        /// The estimate, in bytes.
        needed: f64,
        /// What this process can still get, in bytes.
        available: f64,
    },
    /// An edge at this point is too short to halve.
    #[error(
        "the cells at {0} have reached the resolution of f64; a jump between fixed values, or a point source, draws refinement without end"
    )]
    Resolution(String),
    /// A matrix has no factorisation, or cannot be smoothed; the text says where.
    #[error("the matrix is singular or not positive definite: {0}")]
    NotDefinite(String),
    /// A load moves a part that nothing stops; the text says which.
    #[error(
        "{0} is joined only at a point or along an edge, and its load turns it freely, so there is no solution; join it along a face, or hold it"
    )]
    Mechanism(String),
    /// Another rank failed.
    #[error("on rank {rank}: {cause}")]
    #[non_exhaustive]
    Rank {
        /// The lowest one that did.
        rank: usize,
        /// Its message.
        cause: String,
    },

    /// The iteration ended without a solution.
    #[error(
        "no convergence after {} iterations, at a relative residual of {:.2e}: {failure}{}{}",
        report.iterations,
        report.relative_residual,
 place.as_ref().map_or(String::new(), |place| format!("; the solution is loosest {place}")),
        advice.as_ref().map_or(String::new(), |advice| format!("; {advice}"))
    )]
    #[non_exhaustive]
    NotConverged {
        /// Why it ended.
        failure: Failure,
        /// How far it got.
        report: Report,
        /// Where a singular system moves most.
        place: Option<String>,
        /// What was tried, and what might help.
        advice: Option<Box<str>>,
    },
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self + '_ {
        |source| Self::Io { path: path.into(), source }
    }

    pub(crate) fn file(path: &Path, line: Option<usize>, cause: impl Into<String>) -> Self {
        Self::File { path: path.into(), line, cause: cause.into() }
    }

    pub(crate) fn setting(key: &'static str, cause: impl Into<String>) -> Self {
        Self::Setting { key, cause: cause.into() }
    }

    pub(crate) fn not_converged(failure: Failure, report: Report) -> Self {
        let place = report.loosest.map(|row| format!("in row {row}, counting from 0"));
        Self::NotConverged { failure, report, place, advice: None }
    }

    /// Blames a setting unless something holds.
    pub(crate) fn require(
        key: &'static str,
        holds: bool,
        cause: impl FnOnce() -> String,
    ) -> Result<()> {
        if holds { Ok(()) } else { Err(Self::setting(key, cause())) }
    }

    /// Passes on a number that is positive and finite.
    pub(crate) fn check_positive(key: &'static str, value: f64) -> Result<f64> {
        if value > 0.0 && value.is_finite() {
            return Ok(value);
        }
        Err(Self::setting(key, format!("must be positive and finite, not {value}")))
    }

    /// Refuses a slice whose length is not the one that an operator needs.
    pub(crate) fn check_length(key: &'static str, found: usize, wanted: usize) -> Result<()> {
        if found == wanted {
            return Ok(());
        }
        Err(Self::setting(key, format!("has {found} entries where {wanted} are needed")))
    }
}

impl From<std::convert::Infallible> for Error {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

/// The two kinds of named group in a mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GroupKind {
    /// A group of cells.
    Region,
    /// A group of facets, outer or interior.
    Boundary,
}

impl fmt::Display for GroupKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Region => "region",
            Self::Boundary => "boundary",
        })
    }
}

struct Bytes(f64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes < 1e9 => write!(f, "{:.0} MB", bytes / 1e6),
            bytes if bytes < 1e15 => write!(f, "{:.1} GB", bytes / 1e9),
            bytes => write!(f, "{:.1e} GB", bytes / 1e9),
        }
    }
}

/// `; did you mean "x"?` for the candidate nearest to a misspelt word, or nothing if none is near.
pub(crate) fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    // The distance is quadratic in the length, and the words come from files.
    let folded = |text: &str| text.chars().take(100).collect::<String>().to_lowercase();
    let word = folded(word);
    let likeness = |name| (strsim::normalized_damerau_levenshtein(&word, &folded(name)), name);
    let nearest = candidates.into_iter().map(likeness).max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((likeness, name)) if likeness >= 0.5 => format!("; did you mean {name:?}?"),
        _ => String::new(),
    }
}
