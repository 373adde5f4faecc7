//! Finite element spaces on a mesh, the forms on them, and their sparse matrices.

pub(crate) mod assemble;
mod datum;
mod estimator;
mod form;
mod interior_penalty;
mod space;
mod transfer;

use crate::element::Lagrange;
use crate::mesh::{Mesh, Point};

pub use datum::{Datum, Tensor};

pub(crate) use datum::{Given, Sign, TensorKind, Value};
pub(crate) use estimator::estimate;
pub(crate) use form::{Form, Local, Terms};
pub(crate) use interior_penalty::InteriorPenalty;
pub(crate) use space::{Ordering, Ranks, Space};
pub(crate) use transfer::{interpolate, prolongation};

/// The finest mesh and its degrees of freedom, as either back end can show them.
/// The unknowns come first, and the constrained degrees of freedom after them.
pub(crate) trait Grid: Send + Sync {
    /// A mesh that this one refines, or this one: the source of groups, and of the first vertices.
    fn mesh(&self) -> &Mesh;
    fn element(&self) -> Lagrange;
    fn cells(&self) -> usize;
    fn dofs(&self) -> usize;
    fn unknowns(&self) -> usize;
    /// The position of each degree of freedom.
    fn points(&self) -> Vec<Point>;
    /// The degree of freedom at each vertex of [`mesh`](Self::mesh).
    fn vertex_dofs(&self) -> Vec<u32>;
    /// The position of each constrained degree of freedom, and the rank of the value that fixes it.
    fn constrained(&self) -> Vec<(Point, u32)>;
    /// Calls `visit` with the degrees of freedom of each cell, and the cell of `mesh` that holds it.
    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize));
}
