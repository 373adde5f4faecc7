//! The input decks of Abaqus and CalculiX: parts and their instances, sets and surfaces.

mod blocks;
mod groups;
mod read;

pub(super) use blocks::included;
pub(super) use read::read;
