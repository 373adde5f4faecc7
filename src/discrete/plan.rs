//! The levels under the finest one, before anything is built.

use std::sync::Arc;

use super::settings::Settings;
use super::smoothing::Smoothing;
use crate::element::Basis;
use crate::fem::Form;
use crate::linalg::Structure;
use crate::saddle::Splitting;

/// What preconditions a model.
#[derive(Clone)]
pub(crate) enum LevelPlan<S> {
    /// One cycle for all fields.
    Coupled(CyclePlan<S>),
    /// A saddle point of two fields, with a cycle for each one's definite block.
    ByField([CyclePlan<S>; 2], Splitting),
    /// A wave under nested, shifted cycles. Its `first_mesh` is one short of resolving the wave, and
    /// the second plan is that of the potential there, or of a shifted scalar. The shifts have this sign.
    Shifted([CyclePlan<S>; 2], f32),
}

impl<S> LevelPlan<S> {
    /// The only cycle, or that of the first field.
    pub(crate) fn leading(&self) -> &CyclePlan<S> {
        match self {
            Self::Coupled(cycle) | Self::ByField([cycle, _], _) | Self::Shifted([cycle, _], _) => {
                cycle
            }
        }
    }
}

/// A level on each mesh from `first_mesh` on. Where `element` is not the finest level's, that
/// level is one more on top, or for edge elements one more transfer.
#[derive(Clone)]
pub(crate) struct CyclePlan<S> {
    /// The form of the levels, which need not be the one that is solved for.
    pub(crate) form: Arc<dyn Form<S>>,
    pub(crate) element: Basis,
    /// The refinements before the coarsest level.
    pub(crate) first_mesh: usize,
    pub(crate) matrices: Matrices,
    pub(crate) smoothing: Smoothing,
    pub(crate) bottom: Bottom,
}

/// Where the matrices of the coarser meshes come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Matrices {
    Assembled,
    Galerkin,
}

/// How the coarsest mesh, or a host's matrix, is solved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Bottom {
    pub(crate) structure: Structure,
    /// Whether there is a kernel other than the constants of a scalar.
    pub(crate) is_singular: bool,
    /// Whether the solve must add nothing along it, because the iteration does not project it out.
    pub(crate) drops_kernel: bool,
    /// The most rows for a direct solve, beyond which aggregation goes on. By default as many as
    /// cost about the rest of the set-up.
    pub(crate) direct_rows: Option<usize>,
    /// Whether the algebraic levels of a scalar come from classical coarsening, and not from aggregates.
    pub(crate) is_classical: bool,
    /// Whether edges over an auxiliary space must carry potentials, as a hybrid level: where the mass
    /// term is so weak that rounding would hide it from the gradients.
    pub(crate) needs_potentials: bool,
}

impl Bottom {
    /// For what aggregation cannot serve, such as waves.
    pub(crate) fn always_direct(self) -> Self {
        Self { direct_rows: Some(usize::MAX), ..self }
    }
}

impl<S> CyclePlan<S> {
    /// For a definite form on `element`: the lowest order on every mesh.
    pub(crate) fn standard(form: Arc<dyn Form<S>>, element: Basis, settings: &Settings) -> Self {
        Self {
            // Quadrature on a coarse mesh can miss what a varying coefficient does.
            matrices: if form.varies() { Matrices::Galerkin } else { Matrices::Assembled },
            form,
            element: element.below(),
            first_mesh: 0,
            smoothing: Smoothing::chosen(settings, element),
            bottom: Bottom {
                structure: Structure::Definite,
                is_singular: element.has_edges(),
                drops_kernel: false,
                direct_rows: None,
                is_classical: false,
                needs_potentials: true,
            },
        }
    }

    /// The same for a form that is not definite, but has this `structure`.
    pub(crate) fn indefinite(self, structure: Structure) -> Self {
        Self {
            smoothing: Smoothing { is_indefinite: true, ..self.smoothing },
            bottom: Bottom { structure, ..self.bottom },
            ..self
        }
    }
}
