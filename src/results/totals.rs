//! What each boundary supplies to the body: heat, force or charge. A support's share comes from the
//! residual and any other's from its terms, so that all of them balance the sources.
//!
//! Where supports meet, a node's reaction is split. Each support gets what the gradient beside it
//! shows, and the rest is shared by area along the directions that each holds.

use std::collections::HashMap;

use nalgebra::{Matrix4, Vector3, Vector4};
use rayon::prelude::*;

use super::view::{CellValues, Components, View};
use crate::element::quadrature;
use crate::error::{GroupKind, Result};
use crate::fem::Subdivision;
use crate::fem::classes::glides_by_vertex;
use crate::fem::pressure::Pressure;
use crate::fem::solid::POTENTIAL;
use crate::fem::supports::{Guide, Node, Screw, Span, Spot};
use crate::linalg::network::Reduction;
use crate::mesh::{Carrier, Facet, Outline};

/// A point or a curve takes this little of what a face can take too.
const RIDGE_SHARE: f64 = 1e-6;

/// One of several labels that hold a node.
struct Holder {
    label: usize,
    /// The projection onto the directions that it holds.
    holds: Matrix4<f64>,
    /// Its part of a reaction.
    takes: Matrix4<f64>,
}

/// Whether a label's total of a component is a reaction.
pub(super) fn is_supported(view: &dyn View, label: usize, component: usize) -> bool {
    let (constraints, supports) = (view.constraints(), &view.constraints().supports);
    constraints.fixed_by(label, component).is_some()
        || supports.is_periodic(label)
        || (component < POTENTIAL && !supports.guides_of(label).is_empty())
}

/// For each boundary label, in the solver's units.
pub(super) fn totals(view: &dyn View) -> Result<Vec<Components>> {
    let (mesh, supports) = (view.grid().mesh(), &view.constraints().supports);
    let mut sums = vec![[Vector4::zeros(); 2]; mesh.groups_of(GroupKind::Boundary).labels.len()];
    let shared = add_reactions(view, &mut sums);
    if !shared.is_empty() {
        let is_held =
            |facet: &&Facet| (0..view.width()).any(|k| is_supported(view, facet.label as usize, k));
        let mut has_vertex = vec![false; mesh.points().len()];
        shared
            .keys()
            .flat_map(|spot| spot.part.vertices())
            .for_each(|&vertex| has_vertex[vertex as usize] = true);
        for facet in
            mesh.facets().iter().filter(is_held).filter(|facet| {
                mesh.facet_vertices(facet).any(|vertex| has_vertex[vertex as usize])
            })
        {
            for side in std::iter::once(*facet).chain(mesh.other_side(facet)) {
                add_estimates(view, &side, &shared, &mut sums)?;
            }
        }
    }

    // Along the directions that a label leaves free, its residual is only what the iteration left.
    for (label, sums) in sums
        .iter_mut()
        .enumerate()
        .filter(|(label, _)| !supports.slides(*label) && !supports.is_periodic(*label))
    {
        let mut span = Span::default();
        for component in
            (0..view.width()).filter(|&k| view.constraints().fixed_by(label, k).is_some())
        {
            span.extend(Vector4::ith(component, 1.0), 0.5);
        }
        for guide in supports.guides_of(label) {
            if let Guide::Along(axis, _) = guide {
                span.extend(supports.components(&Vector3::ith(*axis, 1.0)), 1e-5);
            }
        }
        *sums = sums.map(|sum| projection(&span) * sum);
    }

    let supplies: Vec<_> = mesh.facets().par_iter().map(|facet| view.supply(facet)).collect();
    for (facet, supply) in mesh.facets().iter().zip(supplies) {
        let (label, supply) = (facet.label as usize, supply?);
        for component in (0..view.width()).filter(|&k| !is_supported(view, label, k)) {
            (0..2).for_each(|part| sums[label][part][component] += supply[part][component]);
        }
    }
    let mut totals: Vec<Components> = sums.into_iter().map(|sums| sums.map(Into::into)).collect();
    view.share(Reduction::Sum, totals.as_flattened_mut().as_flattened_mut());
    Ok(totals)
}

fn projection(span: &Span) -> Matrix4<f64> {
    span.0.iter().map(|unit| unit * unit.transpose()).sum()
}

/// Adds each node's reaction, and returns the nodes that several labels hold.
fn add_reactions(view: &dyn View, sums: &mut [[Vector4<f64>; 2]]) -> HashMap<Spot, Vec<Holder>> {
    let (grid, constraints, width) = (view.grid(), view.constraints(), view.width());
    let (mesh, sites) = (grid.mesh(), &view.subdivision().sites);
    let outline =
        Outline::new(mesh, &|label| constraints.holds(label) || constraints.supports.has(label));
    let (on_parts, glides) = (Subdivision::on_parts(sites), glides_by_vertex(mesh, constraints));
    let (mut current, mut dofs, mut points, mut shared) =
        (None, Vec::new(), Vec::new(), HashMap::new());
    outline.visit(mesh, &|cell| grid.has_cell(cell), &mut |cell, mask, carriers| {
        if on_parts[mask].is_empty() {
            return;
        } else if current.replace(cell) != Some(cell) {
            grid.lattice_dofs(cell, &mut dofs);
            points.clear();
        }
        let (label, vertices) = (carriers[0].label(), mesh.cell(cell));
        let is_alone = carriers.iter().all(|carrier| carrier.label() == label);
        for &site in &on_parts[mask] {
            let mut reaction = [Vector4::zeros(); 2];
            for (component, &dof) in dofs[site * width..][..width].iter().enumerate() {
                [reaction[0][component], reaction[1][component]] = view.reaction(dof);
            }
            if is_alone {
                (0..2).for_each(|part| sums[label][part] += reaction[part]);
                continue;
            } else if points.is_empty() {
                points = grid.lattice_points(cell);
            }
            let node = Node {
                spot: Spot::new(vertices, sites[site]),
                point: points[site].into(),
                carriers,
            };
            let holders = holders(view, &node, &glides(vertices[0]));
            for holder in &holders {
                (0..2).for_each(|part| sums[holder.label][part] += holder.takes * reaction[part]);
            }
            shared.insert(node.spot, holders);
        }
    });
    shared
}

/// The split with the least Σ |share|²/area. It is the only one if the labels' directions are independent.
fn holders(view: &dyn View, node: &Node, glides: &[Screw]) -> Vec<Holder> {
    let (mesh, constraints, mut carriers) =
        (view.grid().mesh(), view.constraints(), node.carriers.to_vec());
    carriers.sort_by_key(Carrier::label);
    let area =
        |node: &Node| node.facets().map(|facet| mesh.facet_simplex(facet).measure()).sum::<f64>();
    let (whole, mut holders) = (area(node), Vec::new());
    for carriers in carriers.chunk_by(|a, b| a.label() == b.label()) {
        let (own, label, mut span) =
            (Node { carriers, ..*node }, carriers[0].label(), Span::default());
        for rule in constraints.rules(mesh, &own, view.width(), glides) {
            span.extend(rule.direction, rule.slack());
        }
        let holds = if constraints.supports.is_periodic(label) {
            Matrix4::identity()
        } else {
            projection(&span)
        };
        // With no facet at all, the quotient is no number, and all labels count alike.
        holders.push(Holder { label, holds, takes: holds * (area(&own) / whole).max(RIDGE_SHARE) });
    }
    let mut eigen =
        holders.iter().map(|holder| holder.takes).sum::<Matrix4<f64>>().symmetric_eigen();
    let least = 1e-4 * RIDGE_SHARE * eigen.eigenvalues.max();
    eigen.eigenvalues.apply(|value| *value = if *value > least { value.recip() } else { 0.0 });
    let inverse = eigen.recompose();
    holders.iter_mut().for_each(|holder| holder.takes *= inverse);
    holders
}

/// Moves to a facet's label what the gradient in its cell shows at the `shared` nodes.
fn add_estimates(
    view: &dyn View,
    facet: &Facet,
    shared: &HashMap<Spot, Vec<Holder>>,
    sums: &mut [[Vector4<f64>; 2]],
) -> Result<()> {
    let (grid, subdivision, width, cell) =
        (view.grid(), view.subdivision(), view.width(), facet.cell as usize);
    let (mesh, element, label) = (grid.mesh(), subdivision.element, facet.label as usize);
    if !grid.has_cell(cell) {
        return Ok(());
    }
    let (mut values, points, is_bent) =
        (CellValues::default(), grid.lattice_points(cell), grid.is_bent(cell));
    values.load_for_gradients(view, cell);
    let holders = |&site: &usize| shared.get(&Spot::new(mesh.cell(cell), subdivision.sites[site]));
    for small in subdivision.sides[usize::from(facet.side)]
        .iter()
        .filter(|small| small.facet.nodes.iter().any(|site| holders(site).is_some()))
    {
        let inside = &subdivision.cells[small.cell];
        let simplex = subdivision.simplex(inside, element.dim, &points, is_bent);
        for (at, weight) in quadrature::rule(element.dim - 1, element.order) {
            let mut lambda = *at;
            lambda[small.side..].rotate_right(1);
            let tangent = simplex.tangent_at(&lambda);
            let slopes = element.gradients(&lambda, &tangent.gradients());
            let outwards = tangent.gradients()[small.side]
                * (-weight * tangent.measure() * element.dim as f64);
            let point = Vector3::from(tangent.at(&lambda)).lerp(&simplex.centre().into(), 1e-9);
            let response = view.response(mesh.labels()[cell] as usize, point.into())?;
            let pushed = |k: usize| {
                let corners = inside.corners.iter().zip(lambda).take(element.dim + 1);
                let at = |pressure: &Pressure| {
                    let node = |site: usize| {
                        pressure.space.node(values.dofs[site * width], mesh.labels()[cell])
                    };
                    corners.map(|(&site, lambda)| lambda * pressure.values[node(site)]).sum::<f64>()
                        * mesh.frame()[k].dot(&outwards)
                };
                view.pressure().map_or(0.0, at)
            };
            for (part, values) in values.parts[..view.parts()].iter().enumerate() {
                let gradient = |k: usize| {
                    inside
                        .nodes
                        .iter()
                        .zip(slopes)
                        .map(|(site, slope)| slope * values[site * width + k.min(width - 1)])
                        .sum()
                };
                let gradients: [Vector3<f64>; 4] = std::array::from_fn(gradient);
                let traction = Vector4::from_fn(|k, _| {
                    if k < width {
                        response.row(k, &gradients[..width], part == 1).dot(&outwards) - pushed(k)
                    } else {
                        0.0
                    }
                });
                for (site, value) in small.facet.nodes.iter().zip(element.on_facet().values(at)) {
                    let Some(holders) = holders(site) else { continue };
                    let own: Vector4<f64> = holders
                        .iter()
                        .filter(|holder| holder.label == label)
                        .map(|holder| holder.holds * traction * value)
                        .sum();
                    sums[label][part] += own;
                    holders
                        .iter()
                        .for_each(|holder| sums[holder.label][part] -= holder.takes * own);
                }
            }
        }
    }
    Ok(())
}
