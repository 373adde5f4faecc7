//! The lowest modes of a problem.

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use crate::discrete::Vibration;
use crate::error::Result;
use crate::krylov::{Eigenpair, Lobpcg};
use crate::levels::Levels;
use crate::linalg::network::together;
use crate::linalg::parallel;
use crate::mesh::{Counts, Mesh};
use crate::report::{Progress, Report};
use crate::results::Solution;
use crate::solver::{Modal, Summary};

/// A solution of K x = λ M x.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mode {
    /// λ of −∇·(a∇u) = λu, or else ω². It is exactly 0 for a rigid motion or a free constant.
    pub eigenvalue: f64,
    /// √λ / 2π: in hertz, if the data are in seconds.
    pub frequency: f64,
    /// ‖Kx − λMx‖ / ‖λMx‖ in the cycle's norm. The relative error of λ is about its square.
    pub residual: f64,
    /// x, scaled to x·Mx = 1. If its report is `limited_by_rounding`, the `error_estimate` there is the
    /// relative error of λ.
    pub shape: Solution,
}

/// A problem that is ready to give its modes.
///
/// ```
/// use vcycle::{Elasticity, Everywhere, Mesh};
///
/// let mesh = Mesh::square(2)?;
/// let sheet = Elasticity::on(&mesh).young(Everywhere, 4.0).poisson_ratio(Everywhere, 0.0).density(Everywhere, 1.0);
/// let modes = sheet.sliding("bottom").sliding("top").order(2).refine(3).modes(3)?.solve()?;
/// assert_eq!(modes[0].frequency, 0.0); // it slides along
/// assert!((modes[2].frequency - 1.0).abs() < 1e-4); // half a wave of sound, at speed 2
/// # Ok::<(), vcycle::Error>(())
/// ```
pub struct ModeSolver {
    modal: Modal,
    method: Lobpcg,
    callback: Box<dyn FnMut(Progress) -> ControlFlow<()> + Send + Sync>,
}

impl ModeSolver {
    pub(crate) fn new(mesh: &Mesh, vibration: &Vibration, count: usize) -> Result<Self> {
        let (settings, element) = (&vibration.model.settings, vibration.model.element());
        let method = Lobpcg::new(count)
            .tolerance(settings.stopping.tolerance)
            .max_iterations(settings.stopping.max_iterations);
        let nodes =
            Counts::of(mesh).refined(settings.refine.saturating_add(element.span() - 1)).vertices();
        let network = mesh.network.as_deref();
        let modal = together(network, || {
            // The count of the nodes is an estimate, so only the solve may call them too few.
            let unknowns = (nodes * element.components().min(3) as f64).max(count as f64);
            method.admit(unknowns, network.map_or(1, |network| network.size()))?;
            parallel::in_pool(|| Modal::new(vibration, mesh))
        })?;
        Ok(Self { modal, method, callback: Box::new(|_| ControlFlow::Continue(())) })
    }

    /// Finds the modes, lowest first, and each multiple one as often as it occurs. If any has not
    /// converged, that is an error.
    pub fn solve(&mut self) -> Result<Vec<Mode>> {
        let grid = self.modal.solver.system.finest.grid();
        let solve = || {
            let (pairs, iterations) = self.method.run(&mut self.modal, &mut self.callback)?;
            let mode = |Eigenpair { value, vector, residual, rounding }| {
                let report = Report {
                    converged: true,
                    iterations,
                    relative_residual: residual,
                    limited_by_rounding: rounding.is_some(),
                    error_estimate: rounding,
                    ..Report::default()
                };
                let shape = self.modal.solution(value, vector, report)?;
                Ok(Mode {
                    eigenvalue: value,
                    frequency: value.max(0.0).sqrt() / TAU,
                    residual,
                    shape,
                })
            };
            pairs.into_iter().map(mode).collect()
        };
        together(grid.mesh().network.as_deref(), || parallel::in_pool(solve))
    }

    /// Calls `callback` with the largest residual in each iteration; `Break` stops the solve.
    pub fn on_progress(
        &mut self,
        callback: impl FnMut(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) {
        self.callback = Box::new(callback);
    }

    /// The sizes, the back end and the set-up times.
    pub fn summary(&self) -> Summary {
        self.modal.solver.summary()
    }

    /// The sizes of the cycle's levels.
    pub fn levels(&self) -> &Levels {
        self.modal.solver.levels()
    }

    /// What was odd about the data, and where the mesh cannot give the answer.
    pub fn warnings(&self) -> &[String] {
        self.modal.solver.warnings()
    }
}
