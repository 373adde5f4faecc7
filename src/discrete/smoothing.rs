//! The smoother of each level, and the order in which a cycle visits them.

use super::settings::{Relaxation, Settings};
use crate::element::Basis;
use crate::krylov::Method;
use crate::multigrid::Cycle;

// Chebyshev's reach: each gave the fewest iterations on the bundled meshes.
const REACH_IN_2D: f64 = 2.75;
const REACH_IN_3D: f64 = 6.0;
const REACH_WITH_EDGES: f64 = 10.0;
const REACH_OTHERWISE: f64 = 5.0;

#[derive(Clone, Copy)]
pub(crate) struct Smoothing {
    pub(crate) smoother: Relaxation,
    pub(crate) steps: usize,
    /// The steps on a level whose next coarser one has no mesh, and so is the weaker partner.
    pub(crate) algebraic_steps: usize,
    /// The steps on a matrix-free level, where they cost little beside the rest of an iteration.
    pub(crate) stencil_steps: usize,
    pub(crate) cycle: Cycle,
    /// Whether CG on matrix-free levels may begin with a pass of full multigrid.
    pub(crate) opens_full: bool,
    /// Whether each coarser sparse level takes twice the steps: the variable V-cycle.
    pub(crate) is_variable: bool,
    pub(crate) is_indefinite: bool,
    /// Chebyshev damps the spectrum from its top down to the top over this, for each degree.
    pub(crate) reach: f64,
    /// C in the damping C·4⁻ᵏ of the Richardson and Poisson smoothers on level k; else it is estimated.
    pub(crate) damping: Option<f64>,
}

impl Smoothing {
    pub(crate) fn new(smoother: Relaxation, steps: usize, cycle: Cycle) -> Self {
        Self {
            smoother,
            steps,
            algebraic_steps: steps,
            stencil_steps: steps,
            cycle,
            opens_full: false,
            is_variable: false,
            is_indefinite: false,
            reach: REACH_OTHERWISE,
            damping: None,
        }
    }

    /// The user's choices, and for the rest what was fastest on the reference meshes.
    pub(crate) fn chosen(settings: &Settings, element: Basis) -> Self {
        let cycle = settings.cycle.unwrap_or(if settings.method == Some(Method::OnePass) {
            Cycle::Full
        } else {
            Cycle::V
        });
        let smoother = settings.smoother.unwrap_or(match cycle {
            Cycle::Bpx => Relaxation::Jacobi,
            _ => Relaxation::Chebyshev,
        });
        let steps = match smoother {
            Relaxation::Blocks(_) => 1,
            _ if cycle == Cycle::Bpx => 1,
            _ => 3,
        };
        let reach = match element.dim {
            2 => REACH_IN_2D,
            _ if element.has_edges() => REACH_WITH_EDGES,
            _ => REACH_IN_3D,
        };
        let algebraic_steps =
            settings.smoothing_steps.unwrap_or(steps.min(if element.has_edges() { 1 } else { 2 }));
        let more = match (element.dim, cycle) {
            (3, Cycle::V) if element.order == 1 => 2,
            (3, Cycle::V) => 1,
            _ => 0,
        };
        Self {
            reach,
            stencil_steps: settings.smoothing_steps.unwrap_or(steps + more),
            algebraic_steps,
            // Where edges have no mass term, CG breaks down after that pass.
            opens_full: settings.cycle.is_none() && !element.has_edges(),
            ..Self::new(smoother, settings.smoothing_steps.unwrap_or(steps), cycle)
        }
    }
}
