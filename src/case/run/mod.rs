//! From a case to its files and its report, for any [`Host`].

mod files;
mod host;
mod lwd;
mod modes;
mod outline;
mod quantities;
mod report;
mod saw;
mod series;
mod steady;
mod steps;

pub use files::{Files, pool};
pub use host::{Fault, Host, Kept, Outcome};
pub use lwd::{LogFiles, log, write_log};
pub use outline::describe;
pub use saw::{WaveFiles, sweep};
pub use steady::solve;
