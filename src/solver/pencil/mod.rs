//! A model's stiffness, mass and cycle as the eigensolver needs them.

mod coupling;
mod differences;
mod modal;

pub(crate) use modal::Modal;
