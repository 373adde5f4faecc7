//! Finite element spaces on a mesh, the forms on them, and their sparse matrices.

pub(crate) mod adequacy;
pub(crate) mod air;
pub(crate) mod assemble;
pub(crate) mod classes;
mod constraints;
pub(crate) mod crystal;
pub(crate) mod curl;
mod datum;
pub(crate) mod estimator;
mod form;
pub(crate) mod hydrostatic;
mod interior_penalty;
mod local;
mod periodic;
pub(crate) mod pressure;
pub(crate) mod residual;
mod second_order;
pub(crate) mod slip;
pub(crate) mod solid;
mod space;
pub(crate) mod subdivision;
pub(crate) mod supports;
mod terms;
mod transfer;
mod vector_data;

use std::sync::Arc;

use nalgebra::Vector3;

use crate::element::{Basis, Flips};
use crate::error::Result;
use crate::linalg::{Distribution, Ties};
use crate::mesh::lattice::Site;
use crate::mesh::{Located, Map, Mesh, Point, Simplex};

pub use crystal::{Crystal, Cut};
pub use datum::{Datum, Tensor};
pub(crate) use solid::Solid;
pub use vector_data::{ComplexTensor, Vector};

pub(crate) use constraints::{ConditionId, Constrained, Constraints};
pub(crate) use curl::{Curl, Material, Medium};
#[cfg(feature = "cli")]
pub(crate) use datum::Batch;
pub(crate) use datum::{Given, Sign, Signature, TensorKind, Timed, Value};
pub(crate) use form::{Estimate, Factors, Form, Response, Term};
pub(crate) use interior_penalty::FourthOrder;
pub(crate) use local::{Dofs, Local, Patches, orient};
pub(crate) use periodic::Period;
pub(crate) use space::{Ordering, Place, Space};
pub(crate) use subdivision::Subdivision;
pub(crate) use terms::{SecondOrder, Terms};
pub(crate) use transfer::{interpolation, prolongation};

/// The finest mesh and its degrees of freedom, as either back end can show them.
/// The unknowns come first, and the constrained degrees of freedom after them.
pub(crate) trait Grid: Send + Sync {
    /// A mesh that this one refines, or this one: the source of groups, and of the first vertices.
    fn mesh(&self) -> &Mesh;
    fn element(&self) -> Basis;
    fn cells(&self) -> usize;
    fn dofs(&self) -> usize;
    fn unknowns(&self) -> usize;
    /// The unknowns and the degrees of freedom, less those that a lower rank has too.
    fn owned(&self) -> [usize; 2] {
        [self.unknowns(), self.dofs()]
    }

    /// The component that a degree of freedom holds.
    fn component(&self, _dof: usize) -> usize {
        0
    }

    /// The position of each degree of freedom.
    fn points(&self) -> Vec<Point>;
    /// The degree of freedom at each vertex of [`mesh`](Self::mesh).
    fn vertex_dofs(&self) -> Vec<u32>;
    fn constrained(&self) -> Vec<Constrained>;
    /// Calls `visit` with the degrees of freedom of each cell, and the cell of `mesh` that holds it.
    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize));
    /// The same cells in the same order, each with its shape and the directions of its edges.
    fn visit_simplices(&self, visit: &mut dyn FnMut(&Simplex, &[u32], Flips));
    /// Whether this rank has a cell of [`mesh`](Self::mesh).
    fn has_cell(&self, _cell: usize) -> bool {
        true
    }

    /// Into how many parts the finest cells divide an edge of [`mesh`](Self::mesh).
    fn divisions(&self) -> i32 {
        1
    }

    /// How the finest cells fill a curved cell of that mesh.
    fn map(&self) -> Map {
        if self.element().order == 2 { Map::Quadratic } else { Map::Linear(self.divisions()) }
    }

    /// Where a point lies in [`mesh`](Self::mesh), if the finest cells hold it.
    fn find(&self, point: Point) -> Option<Located> {
        self.mesh().cell_holding(point, self.map(), &|cell| self.has_cell(cell))
    }

    /// The same for a user's point of the body, which may lie a little outside.
    fn locate(&self, point: Point) -> Result<Located> {
        self.mesh().locate(point, self.map())
    }

    /// The finest cell at these barycentric coordinates of a cell of `mesh`, if this rank has it.
    fn cell_at(&self, cell: usize, lambda: &[f64; 4]) -> Option<(Simplex, Dofs, Flips)>;
    /// The nodes of a stored cell, and after them any vertices of its small cells that are none.
    fn sites(&self) -> Vec<Site>;

    /// Sets the degrees of freedom at those nodes, with each one's components together.
    fn lattice_dofs(&self, cell: usize, dofs: &mut Vec<u32>);

    /// The position of each of those sites.
    fn lattice_points(&self, cell: usize) -> Vec<Vector3<f64>>;

    /// Whether any of them is off its place in the straight cell.
    fn is_bent(&self, cell: usize) -> bool;

    /// Calls `visit`, on any thread, with each bent cell of a nodal grid and the integral there of each node's function.
    fn visit_bent(&self, visit: &(dyn Fn(usize, &[f64]) + Sync)) -> Result<()>;

    /// What supports ask of the unknowns, if there are any.
    fn ties(&self) -> Option<&Ties>;

    fn distribution(&self) -> Distribution<'_> {
        Distribution::default()
    }

    /// Adds up the ranks' shares of the unknowns that several have.
    fn add_ranks(&self, _shares: &mut [f64]) -> Result<()> {
        Ok(())
    }

    /// A scalar nodal grid on the same cells, in the same order.
    fn geometry(&self) -> Arc<dyn Grid>;
}
