//! What an equation tells the assembler and the stencils: its matrix and its load on one simplex,
//! and its fixed values.

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::{Constrained, Constraints, Given, Local, Patches, Place, SecondOrder, Space, Value};
use crate::element::{Basis, Moduli};
use crate::error::{Error, Result};
use crate::mesh::{Point, Simplex};

/// How a term depends on the position inside a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Term {
    Absent,
    Constant,
    Varying,
}

impl Term {
    pub(crate) fn of<T: Value>(given: &Option<Given<T>>) -> Self {
        match given {
            None => Self::Absent,
            Some(given) if given.varies() => Self::Varying,
            Some(_) => Self::Constant,
        }
    }
}

pub(crate) trait Form<S>: Estimate<S> + Send + Sync {
    fn constraints(&self) -> &Constraints;
    fn matrix_term(&self, place: Place) -> Term;
    fn load_term(&self, place: Place) -> Term;
    /// Whether the matrix term varies in any place.
    fn varies(&self) -> bool;

    fn is_symmetric(&self) -> bool {
        true
    }

    /// Adds to the element matrix, with every edge running from its first corner to its second.
    /// The stencils rely on it equalling its transpose, and with nodal elements on its row sums.
    fn matrix(&self, place: Place, on: (&Simplex, Basis), local: &mut Local<S>) -> Result<()>;
    /// Adds to the element load.
    fn load(&self, place: Place, on: (&Simplex, Basis), load: &mut [S]) -> Result<()>;
    /// Whether every fixed value is zero.
    fn is_homogeneous(&self) -> bool;
    fn fixed(&self, dof: &Constrained) -> Result<S>;

    /// What keeps the stencil back end from this form, if anything does.
    fn stencil_obstacle(&self) -> Option<&'static str> {
        None
    }

    /// The terms, if this is the scalar second-order form. The stencils integrate that in SIMD lanes.
    fn second_order(&self) -> Option<&SecondOrder<S>> {
        None
    }

    /// The form, if it is a piezoelectric wave whose stencils are to be kept as their factors.
    fn factors(&self) -> Option<&dyn Factors> {
        None
    }

    /// The patches that the matrix is a sum over, unless they are the cells and the facets.
    fn patches<'a>(&'a self, _space: &'a Space) -> Result<Option<Box<dyn Patches<S> + 'a>>> {
        Ok(None)
    }

    /// Whether the equation has a flux or a stress.
    fn has_response(&self) -> bool {
        false
    }

    /// What turns gradients into it at a point of a region.
    fn response(&self, _region: usize, _point: Point) -> Result<Response> {
        Err(Error::setting("problem", "this one has no flux and no stress"))
    }
}

/// A material's law: for each component a, the row Σ_b C_ab ∇u_b less that at rest. It is a∇u for a
/// scalar, and for a displacement the stress on the plane across that component.
pub(crate) struct Response {
    pub(crate) moduli: Moduli,
    pub(crate) at_rest: [Vector3<f64>; 3],
    /// What brings a row to the user's units.
    pub(crate) unit: f64,
    /// Whether it is another at other points of the region.
    pub(crate) varies: bool,
}

impl Response {
    /// From the gradient of each component, or of its imaginary part.
    #[inline]
    pub(crate) fn row(
        &self,
        component: usize,
        gradients: &[Vector3<f64>],
        is_imaginary: bool,
    ) -> Vector3<f64> {
        let row: Vector3<f64> =
            self.moduli[component].iter().zip(gradients).map(|(c, g)| c * g).sum();
        self.at_rest.get(component).filter(|_| !is_imaginary).map_or(row, |at_rest| row - at_rest)
    }
}

/// The error estimator of a form. It is implemented in `estimator`, which builds on the forms.
pub(crate) trait Estimate<S> {
    /// η_T² for each cell, for the function with these values at the degrees of freedom.
    fn estimate(&self, _space: &Space, _values: &[S]) -> Result<Vec<f64>> {
        Err(Error::setting("adapt", "this problem has no error estimator"))
    }
}

/// The data of a piezoelectric wave at a point.
pub(crate) trait Factors: Sync {
    /// The tensor between the gradients of each two components.
    fn tensors(&self, place: Place, point: Point) -> Result<[[Matrix3<f64>; 4]; 4]>;
    /// The factor of the displacements' mass term.
    fn inertia(&self, place: Place, point: Point) -> Result<Complex64>;
}
