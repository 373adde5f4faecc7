//! When a wave takes shifted cycles, and the levels of a scalar wave: the Helmholtz equation.

use std::f64::consts::TAU;
use std::sync::Arc;

use crate::discrete::{Backend, CyclePlan, Fields, LevelPlan, Model, Precision, Settings};
use crate::element::Basis;
use crate::error::Result;
use crate::fem::{Constraints, Given, SecondOrder, Terms};
use crate::krylov::Method;
use crate::levels::{Resolution, SHIFTS};
use crate::linalg::Structure;
use crate::mesh::{Counts, Mesh, Point, Simplex};
use crate::scalar::Scalar;
use crate::stencil;

/// The refinements before the lower level of shifted cycles, if those can serve a lossy wave whose given
/// mesh has so many longest edges for each wavelength, and cost less than a direct solve.
pub(super) fn shifted_from(
    mesh: &Mesh,
    (element, constraints): (Basis, &Constraints),
    settings: &Settings,
    cells_per_wave: f64,
) -> Option<usize> {
    /// A direct solve of so many unknowns takes about as long as the cycles.
    const DIRECT_UNKNOWNS: f64 = 2e4;
    // What the upper shifted level needs. A solid's wave is measured by its slowest speed, and so needs less.
    let least = match (element.order, element.components()) {
        (1, _) => 3.5,
        (_, 1) => 1.4,
        _ => 1.0,
    };
    // With more than this, the lower one cannot smooth all that is left.
    let most = if element.order == 1 { 9.0 } else { 4.5 };
    let upper = ((least / cells_per_wave).log2().ceil() as usize).max(1);
    let is_plain = mesh.dim() == 3 && constraints.supports.is_empty() && !settings.is_adaptive;
    let is_left = !settings.has_chosen_cycle
        && settings.method.is_none()
        && settings.precision != Some(Precision::Double);
    let has_levels = upper <= settings.refine && cells_per_wave * 2f64.powi(upper as i32) < most;
    let direct = match element.components() {
        1 => Resolution::nodal(element.order, cells_per_wave)
            .skipped_levels(settings.refine, &mut Vec::new()),
        _ => upper,
    };
    let unknowns = || {
        Counts::of(mesh).refined(direct + element.order - 1).vertices()
            * element.components() as f64
    };
    let is_wanted = || {
        settings.backend.map_or_else(
            || mesh.network.is_some() || unknowns() > DIRECT_UNKNOWNS,
            |backend| backend == Backend::Stencil,
        )
    };
    let is_shallow = || stencil::least_stored(settings.refine, element) < upper;
    (is_plain && is_left && has_levels && is_wanted() && is_shallow()).then(|| upper - 1)
}

/// What a second-order form with a negative reaction shows at the corners and the centres of a mesh.
pub(super) struct Wave {
    /// The fewest longest edges for each wavelength.
    cells: f64,
    /// Whether any reaction or Robin coefficient has a negative imaginary part, and whether any has a positive one.
    losses: [bool; 2],
}

fn samples<S: Scalar>(given: &Given<S>, simplex: &Simplex) -> impl Iterator<Item = S> {
    let corners = simplex.corners().iter().filter(|_| given.varies()).map(|&corner| corner.into());
    corners.chain([simplex.centre()]).map(|point: Point| given.datum.at(point))
}

impl Wave {
    pub(super) fn find<S: Scalar>(mesh: &Mesh, form: &SecondOrder<S>) -> Result<Option<Self>> {
        let mut wave = Self { cells: f64::INFINITY, losses: [false; 2] };
        let mut note =
            |c: S| wave.losses = [wave.losses[0] || c.im() < 0.0, wave.losses[1] || c.im() > 0.0];
        for (cell, &label) in mesh.labels().iter().enumerate() {
            let Terms { diffusion: Some(diffusion), reaction: Some(reaction), .. } =
                &form.cells[label as usize]
            else {
                continue;
            };
            let simplex = mesh.simplex(cell);
            for c in samples(reaction, &simplex) {
                note(c);
                if c.re() < 0.0 && c.re().is_finite() {
                    // A tensor in a plane has one eigenvalue too many.
                    let values = form
                        .tensor(diffusion, diffusion.at(simplex.centre())?)?
                        .symmetric_eigenvalues();
                    let least = values
                        .iter()
                        .copied()
                        .filter(|&a| a > 1e-14 * values.max())
                        .fold(f64::INFINITY, f64::min);

                    wave.cells =
                        wave.cells.min(TAU * (least / -c.re()).sqrt() / simplex.longest_edge());
                }
            }
        }
        for facet in mesh.facets() {
            if let Some(robin) = &form.facets[facet.label as usize].reaction {
                samples(robin, &mesh.facet_simplex(facet)).for_each(&mut note);
            }
        }
        Ok(wave.cells.is_finite().then_some(wave))
    }

    pub(super) fn model<S: Scalar>(
        &self,
        mesh: &Mesh,
        form: Arc<SecondOrder<S>>,
        mut settings: Settings,
    ) -> Result<Model<S>> {
        settings.refuse_one_pass("a wave")?;
        let (element, mut warnings) = (settings.lagrange(mesh), Vec::new());
        let skipped = Resolution::nodal(element.order, self.cells)
            .skipped_levels(settings.refine, &mut warnings);
        let own = |first_mesh| CyclePlan {
            element,
            first_mesh,
            ..CyclePlan::standard(form.clone(), element, &settings)
        };
        let shifted = shifted_from(mesh, (element, &form.constraints), &settings, self.cells);
        let (plan, method) =
            if let Some(first_mesh) = shifted.filter(|_| self.losses[0] != self.losses[1]) {
                let sign = if self.losses[0] { 1.0 } else { -1.0 };
                let bottom = CyclePlan::standard(
                    Arc::new(form.shifted((sign * SHIFTS[2]).into(), false)),
                    element,
                    &settings,
                );
                (LevelPlan::Shifted([own(first_mesh), bottom], sign), Method::Stationary)
            } else {
                // Local levels are always linear.
                let plan = if settings.is_adaptive {
                    CyclePlan { element: element.below(), ..own(skipped) }
                } else {
                    own(skipped)
                };
                let plan = plan.indefinite(Structure::Symmetric);
                (
                    LevelPlan::Coupled(CyclePlan { bottom: plan.bottom.always_direct(), ..plan }),
                    Method::Gmres,
                )
            };
        settings.method.get_or_insert(method);
        let inertia = (self.losses == [false; 2]).then(|| {
            let cells = form
                .cells
                .iter()
                .map(|terms| Terms { reaction: terms.reaction.clone(), ..Terms::default() });
            Arc::new(SecondOrder {
                cells: cells.collect(),
                ..SecondOrder::on_cells(mesh, Terms::default())
            }) as _
        });
        Ok(Model {
            plan,
            inertia,
            warnings,
            ..Model::new(form, Fields::one("u", element), settings)
        })
    }
}
