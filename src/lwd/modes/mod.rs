//! The tool's field as a Fourier series around its axis, with elements of rising degree in (r, z).
//!
//! The tool and its borehole are round, so they leave the orders apart. Only dipping rock couples them.

mod axis;
mod family;
mod field;
mod frontal;
mod lines;
mod model;
mod section;
mod solve;

pub(super) use axis::gauss;
pub(super) use model::Model;
