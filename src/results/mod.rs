//! A solution with its form, and what can be asked of it.

mod probe;
mod sample;
mod solution;

pub use probe::Quantity;
pub use sample::Sample;
pub use solution::Solution;
