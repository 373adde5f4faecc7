//! The closed parts of a flow, where only the pressure's gradient is determined, and all that enters must leave.

use nalgebra::Vector3;

use crate::discrete::{Fluid, both_sides};
use crate::element::quadrature;
use crate::error::{Error, GroupKind, Result};
use crate::fem::pressure::PressureSpace;
use crate::fem::supports::Guide;
use crate::fem::{Constrained, Grid};
use crate::linalg::Csr;
use crate::mesh::{Facet, Point};

/// The share of all that crosses the walls by which facets and quadrature can unbalance it.
const FACETED: f64 = 1e-2;
/// The same share of the speed along them.
const ROUNDING: f64 = 1e-6;

/// The vessel of each node of the pressure, unless its part is open. The `gradient` has any ties in it.
pub(super) fn find(
    fluid: &Fluid,
    grid: &dyn Grid,
    pressure: &PressureSpace,
    gradient: &Csr<f64>,
) -> Vec<Option<usize>> {
    let (mesh, smalls) = (grid.mesh(), pressure.subdivision.cells.len());
    let mut is_on_wall = vec![false; grid.dofs()];
    let mut dofs = Vec::new();
    let is_inner_wall = |facet: &&Facet| !mesh.is_outer(facet) && fluid.is_closed(mesh, facet);
    for facet in mesh.facets().iter().filter(is_inner_wall) {
        grid.lattice_dofs(facet.cell as usize, &mut dofs);
        let sites = pressure.subdivision.shares(Some(facet.side.into()));
        let own = sites.iter().flat_map(|share| &dofs[share.0 * mesh.dim()..][..mesh.dim()]);
        own.for_each(|&dof| is_on_wall[dof as usize] = true);
    }
    // Pieces are joined where a velocity that acts on both can cross from one to the other.
    let moving = (0..grid.unknowns()).filter(|&dof| !is_on_wall[dof]);
    let across =
        moving.flat_map(|dof| gradient.entries(dof).0.windows(2).map(|pair| [pair[0], pair[1]]));
    let (pieces, count) = pressure.pieces(across);
    let mut is_closed = vec![true; count];
    for facet in mesh.outer_facets().filter(|facet| !fluid.is_closed(mesh, facet)) {
        is_closed[pieces[pressure.cells[facet.cell as usize * smalls][0] as usize]] = false;
    }
    pieces.into_iter().map(|piece| is_closed[piece].then_some(piece)).collect()
}

/// The velocity that a facet's conditions give, as far as they do.
fn given(fluid: &Fluid, facet: &Facet, point: Point) -> Result<Vector3<f64>> {
    let (form, label, mut velocity) =
        (&fluid.velocity.form, facet.label as usize, Vector3::zeros());
    for (component, axis) in form.constraints().supports.axes.iter().enumerate() {
        if let Some(fixed_by) = form.constraints().fixed_by(label, component) {
            velocity += axis
                * form.fixed(&Constrained {
                    point,
                    component,
                    fixed_by,
                    ..Constrained::default()
                })?;
        }
    }
    for guide in form
        .constraints()
        .supports
        .guides_of(label)
        .iter()
        .filter(|_| !form.constraints().holds(label))
    {
        if let Guide::Along(axis, value) = guide {
            velocity[*axis] = value.get(point)?.re;
        }
    }
    // What crosses a periodic pair cancels, but for its jump.
    for period in form.constraints().supports.periods.iter().filter(|period| period.is_here(label))
    {
        velocity += period.jump.get(point)?.0.map(|part| part.re);
    }
    Ok(velocity)
}

/// Refuses given velocities that would fill or drain a vessel. It integrates the data themselves, since
/// their interpolation leaks at the corners of any driven cavity.
pub(super) fn check_balance(
    fluid: &Fluid,
    grid: &dyn Grid,
    pressure: &PressureSpace,
    vessels: &[Option<usize>],
) -> Result<()> {
    let (mesh, subdivision, form) = (grid.mesh(), &pressure.subdivision, &fluid.velocity.form);
    if form.is_homogeneous() && form.constraints().supports.is_homogeneous() {
        return Ok(());
    }
    // For each vessel: what each label lets in, and the imbalance that is allowed.
    let mut sums = std::collections::BTreeMap::new();
    for facet in &both_sides(mesh, |facet| fluid.is_closed(mesh, facet)) {
        let (cell, side) = (facet.cell as usize, usize::from(facet.side));
        let Some(vessel) = vessels[pressure.cells[cell * subdivision.cells.len()][0] as usize]
        else {
            continue;
        };
        let (inflows, slack) =
            sums.entry(vessel).or_insert_with(|| (vec![0.0; fluid.tension.len()], 0.0));
        let points = grid.lattice_points(cell);
        for small in &subdivision.sides[side] {
            let simplex = subdivision
                .simplex(&small.facet, mesh.dim() - 1, &points, grid.is_bent(cell))
                .on_side(&mesh.simplex(cell), side);
            for (at, weight) in quadrature::rule(mesh.dim() - 1, 2) {
                let moved = given(fluid, facet, simplex.curved_at(at))?
                    * (weight * simplex.tangent_at(at).measure());
                let inflow = -moved.dot(&simplex.normal_at(at));
                inflows[facet.label as usize] += inflow;
                *slack += FACETED * inflow.abs() + ROUNDING * moved.norm();
            }
        }
    }
    for (inflows, slack) in sums.values() {
        let net: f64 = inflows.iter().sum();
        let worst =
            (0..inflows.len()).max_by(|&a, &b| (net * inflows[a]).total_cmp(&(net * inflows[b])));
        if let Some(label) = worst.filter(|_| net.abs() > *slack) {
            let cause = format!(
                "lets in {:.4e}, and all boundaries together {net:.4e}, but the fluid is incompressible and its vessel is closed; \
                 make the flows balance, or leave an outlet with no value",
                inflows[label]
            );
            return Err(Error::Datum {
                key: if form.constraints().supports.is_periodic(label) { "jump" } else { "value" },
                kind: GroupKind::Boundary,
                group: mesh.boundary_name(label),
                cause,
            });
        }
    }
    Ok(())
}
