//! A solution with its form, and what can be asked of it.

mod sample;
mod solution;

pub use sample::Sample;
pub use solution::Solution;
