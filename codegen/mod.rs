//! Derives straight-line element kernels from symbolic tables, in exact arithmetic.

mod emit;
mod interior_penalty;
mod lagrange;
mod nedelec;
mod polynomial;
mod solid;

/// The generated files: each one's name and Rust source.
pub fn files() -> Vec<(&'static str, String)> {
    vec![
        ("lagrange.rs", lagrange::source()),
        ("nedelec.rs", nedelec::source()),
        ("interior_penalty.rs", interior_penalty::source()),
        ("solid.rs", solid::source()),
    ]
}
