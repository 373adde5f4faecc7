//! A solution with its form, and what can be asked of it.

mod distorted;
mod fields;
mod output;
#[cfg(feature = "plot")]
mod picture;
mod quantities;
mod questions;
mod recovery;
mod regions;
mod sample;
mod series;
mod slopes;
mod solution;
mod statistics;
mod totals;
mod view;

#[cfg(feature = "plot")]
pub use picture::Picture;
pub use quantities::Quantity;
pub use sample::Sample;
pub use series::Series;
pub use solution::Solution;

pub use output::Output;
pub(crate) use view::{Common, Known};
