//! Describes what costs no energy: constants, rigid motions and gradients.

mod floating;
mod gradients;
mod motions;

pub(crate) use floating::Floating;
pub(crate) use gradients::edge_ends;
pub(crate) use motions::{Motion, floats, free_motions};
