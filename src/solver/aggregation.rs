//! What a host says about its matrix.

use crate::error::{Error, Result};
use crate::krylov::{Krylov, Method};
use crate::multigrid::NearKernel;

/// The choices for a [`MatrixSolver`](crate::MatrixSolver). The defaults suit a scalar problem.
#[must_use]
#[derive(Clone, Debug)]
pub struct Aggregation {
    pub(super) block_size: usize,
    near_kernel: Vec<Vec<f64>>,
    pub(super) method: Option<Method>,
    pub(super) stopping: Krylov,
}

impl Default for Aggregation {
    fn default() -> Self {
        Self { block_size: 1, near_kernel: Vec::new(), method: None, stopping: Krylov::default() }
    }
}

impl Aggregation {
    /// Takes so many consecutive rows as the components of one node; by default as the pattern shows.
    pub fn block_size(self, block_size: usize) -> Self {
        Self { block_size, ..self }
    }

    /// Gives the vectors of low energy, such as rigid motions; by default a constant in each component.
    pub fn near_kernel(self, near_kernel: Vec<Vec<f64>>) -> Self {
        Self { near_kernel, ..self }
    }

    /// Sets the method; by default conjugate gradients where the matrix allows them, and else GMRES.
    pub fn method(self, method: Method) -> Self {
        Self { method: Some(method), ..self }
    }

    /// Sets the [tolerance](Krylov::tolerance) of the residual and the error; by default 1e-8.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { stopping: self.stopping.tolerance(tolerance), ..self }
    }

    /// Gives up after this many iterations; by default 500.
    pub fn max_iterations(self, limit: usize) -> Self {
        Self { stopping: self.stopping.max_iterations(limit), ..self }
    }

    /// Restarts GMRES after this many iterations; by default 40.
    pub fn restart(self, iterations: usize) -> Self {
        Self { stopping: self.stopping.restart(iterations), ..self }
    }

    pub(super) fn may_float(&self) -> bool {
        self.block_size > 1 || !self.near_kernel.is_empty()
    }

    pub(super) fn near(&self, rows: usize, width: usize) -> Result<NearKernel> {
        Error::require(
            "block_size",
            (1..=16).contains(&width) && rows.is_multiple_of(width),
            || format!("must be 1 to 16 and divide the {rows} rows, but is {width}"),
        )?;
        let (constants, vectors) = (NearKernel::constants(rows, width), self.near_kernel.len());
        Error::require("near_kernel", vectors <= 32, || {
            format!("has {vectors} vectors; 32 are the most")
        })?;
        for vector in &self.near_kernel {
            Error::check_length("near_kernel", vector.len(), rows)?;
            let bad = vector.iter().position(|value| !value.is_finite());
            bad.map_or(Ok(()), |i| {
                Err(Error::setting("near_kernel", format!("is {} in row {i}", vector[i])))
            })?;
        }
        let values =
            (0..rows).flat_map(|i| self.near_kernel.iter().map(move |vector| vector[i])).collect();
        Ok(if vectors == 0 { constants } else { NearKernel { vectors, values, ..constants } })
    }
}
