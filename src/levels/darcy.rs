//! The Schur complement of a flow on pressures that vary slowly along a narrow passage.
//!
//! There the flow obeys Darcy's law u = −k∇p, where k is the velocity that a unit force drives against the
//! walls. So S ≈ GᵀDG with the diagonal D = k / ∫φᵢ. That lies far below the pressure's mass matrix on
//! those pressures, by the square of the passage's width over its length, and above it on all others.

use std::sync::Arc;

use super::hierarchy::Hierarchy;
use super::preconditioner::Preconditioner;
use crate::discrete::{Bottom, Precision};
use crate::error::Result;
use crate::linalg::{Arena, Constants, Csr, Operator, zeros};
use crate::multigrid::NearKernel;

/// A slender body's matrix of so many rows is factorised at next to no cost.
const DIRECT_ROWS: usize = 5000;

/// An algebraic cycle for GᵀDG. The `weights` are the integrals of the pressure's functions, and
/// `velocity` is a cycle for A in `dim` dimensions.
pub(crate) fn darcy(
    gradient: &Csr<f64>,
    weights: &[f64],
    velocity: &dyn Operator<f64>,
    dim: usize,
    kernel: &Constants,
    bottom: Bottom,
) -> Result<Arc<dyn Operator<f64>>> {
    let volume = |dof: usize| {
        let nodes = gradient.entries(dof).0;
        let sum: f64 = nodes.iter().map(|&node| weights[node as usize]).sum();
        sum / (nodes.len().max(1) << dim) as f64
    };
    let force = Vec::from_iter((0..velocity.rows()).map(volume));
    let mut mobility = zeros(force.len());
    velocity.apply(&force, &mut mobility, Arena::new(velocity.workspace())?.workspace());
    let factor = Csr::from_rows(force.len(), weights.len(), |dof, row| {
        if force[dof] > 0.0 {
            row.add_multiple((mobility[dof].abs() / force[dof]).sqrt(), gradient.entries(dof));
        }
    });
    let transposed = factor.transpose();
    let matrix = Csr::from_rows(weights.len(), weights.len(), |node, row| {
        transposed.row(node).for_each(|(dof, entry)| row.add_multiple(entry, factor.entries(dof)));
        // A node whose velocities are all fixed has no entry of its own.
        row.add(node as u32, 0.0);
    });
    let largest = matrix.diagonal().into_iter().fold(0.0, f64::max);
    let matrix = matrix.with_diagonal(|_, own| if own > 0.0 { own } else { largest });
    let bottom = Bottom { is_singular: true, direct_rows: Some(DIRECT_ROWS), ..bottom };
    let near = NearKernel::constants(weights.len(), 1);
    let hierarchy = Hierarchy::algebraic(matrix.into(), near, kernel.clone(), bottom)?;
    Ok(Preconditioner::algebraic(hierarchy, true, Some(Precision::Double))?.operator)
}
