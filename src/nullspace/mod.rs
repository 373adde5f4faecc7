//! Describes what costs no energy: constants, rigid motions and mechanisms, and fields with no curl.

mod floating;
mod gradients;
mod motions;
mod restraints;
mod sets;

pub(crate) use floating::Floating;
pub(crate) use gradients::{edge_ends, handles, refined_field};
pub(crate) use motions::{FreeMotions, Motion, Movement, floats, with_glides};
pub(crate) use sets::Sets;
