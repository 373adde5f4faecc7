//! What each boundary supplies to the body: heat, force or charge. A support's share comes from the
//! residual and any other's from its terms, so that all of them balance the sources.
//!
//! Where supports meet, a node's reaction is split. Each support gets what the gradient beside it
//! shows, and the rest is shared by area along the directions that each holds.

use std::collections::HashMap;

use nalgebra::{Matrix4, Vector3, Vector4};
use rayon::prelude::*;

use super::view::{CellValues, Components, View};
use crate::discrete::both_sides;
use crate::element::quadrature;
use crate::error::{GroupKind, Result};
use crate::fem::Subdivision;
use crate::fem::classes::glides_by_vertex;
use crate::fem::pressure::Pressure;
use crate::fem::solid::POTENTIAL;
use crate::fem::supports::{FLAT, Guide, Node, Screw, Span, Spot};
use crate::linalg::network::Reduction;
use crate::mesh::{Carrier, Facet, Outline, bounds};

/// A point or a curve takes this little of what a face can take too.
const RIDGE_SHARE: f64 = 1e-6;

/// A Robin term is a penalty from this Biot number on, taken with the mesh's size and its least conductivity.
const PENALTY: f64 = 1e6;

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

/// For each label, whether it holds its nodes by other means than values: periodic partners, or a
/// Robin term so large that it is a penalty. The two terms of that cancel, and leave only rounding.
fn tied_labels(view: &dyn View) -> Vec<bool> {
    let mesh = view.grid().mesh();
    let labels = 0..mesh.groups_of(GroupKind::Boundary).labels.len();
    let mut is_tied: Vec<_> =
        labels.map(|label| view.constraints().supports.is_periodic(label)).collect();
    let robins: Vec<_> = mesh.facets().iter().map(|facet| view.robin(facet)).collect();
    if robins.iter().all(|&robin| robin == 0.0) {
        return is_tied;
    }
    let [low, high] = bounds(mesh.points().iter().copied());
    let least_penalty = PENALTY * least_conductivity(view) / (high - low).norm();
    for (facet, robin) in mesh.facets().iter().zip(robins) {
        is_tied[facet.label as usize] |= robin > least_penalty;
    }
    is_tied
}

/// Of those that are positive at the centres of the stored cells.
fn least_conductivity(view: &dyn View) -> f64 {
    let mesh = view.grid().mesh();
    let mut least = f64::INFINITY;
    let mut is_known = vec![false; mesh.groups_of(GroupKind::Region).labels.len()];
    for (cell, region) in mesh.labels().iter().map(|&label| label as usize).enumerate() {
        if !is_known[region]
            && let Ok(response) = view.response(region, mesh.simplex(cell).centre())
        {
            let modulus = response.moduli[0][0].amax();
            least = if modulus > 0.0 { least.min(modulus) } else { least };
            is_known[region] = !response.varies;
        }
    }
    least
}

/// For each boundary label, in the solver's units.
pub(super) fn totals(view: &dyn View) -> Result<Vec<Components>> {
    let mesh = view.grid().mesh();
    let is_tied = tied_labels(view);
    let mut loads = vec![[Vector4::zeros(); 2]; is_tied.len()];
    let mut on_tied = HashMap::<u32, [f64; 2]>::new();
    let supplies: Vec<_> = mesh.facets().par_iter().map(|facet| view.supply(facet)).collect();
    for (facet, supply) in mesh.facets().iter().zip(supplies) {
        let label = facet.label as usize;
        let mut sum = [Vector4::zeros(); 2];
        for (dof, component, share) in supply? {
            if is_tied[label] {
                let known = on_tied.entry(dof).or_default();
                *known = [0, 1].map(|part| known[part] + share[part]);
            } else {
                (0..2).for_each(|part| sum[part][component] += share[part]);
            }
        }
        // What acts along a held direction goes straight into the support.
        let held = projection(&held_directions(view, label, Some(facet)));
        (0..2).for_each(|part| loads[label][part] += sum[part] - held * sum[part]);
    }

    let mut sums = vec![[Vector4::zeros(); 2]; is_tied.len()];
    let shared = add_reactions(view, &is_tied, &on_tied, &mut sums);
    let mut has_vertex = vec![false; if shared.is_empty() { 0 } else { mesh.points().len() }];
    let vertices = shared.keys().flat_map(|spot| spot.part.vertices());
    vertices.for_each(|&vertex| has_vertex[vertex as usize] = true);
    let has_shared_nodes = |facet: &Facet| {
        let label = facet.label as usize;
        let is_held = is_tied[label] || (0..view.width()).any(|k| is_supported(view, label, k));
        is_held && mesh.facet_vertices(facet).any(|vertex| has_vertex[vertex as usize])
    };
    for facet in both_sides(mesh, |facet| !shared.is_empty() && has_shared_nodes(facet)) {
        add_estimates(view, &facet, &shared, &mut sums)?;
    }

    let total = |label: usize| {
        // Along the directions that a label leaves free, its residual is only what the iteration left.
        let held = match is_tied[label] || view.constraints().supports.slides(label) {
            true => Matrix4::identity(),
            false => projection(&held_directions(view, label, None)),
        };
        [0, 1].map(|part| (held * sums[label][part] + loads[label][part]).into())
    };
    let mut totals: Vec<Components> = (0..sums.len()).map(total).collect();
    view.share(Reduction::Sum, totals.as_flattened_mut().as_flattened_mut());
    Ok(totals)
}

/// Those of a label's values, and on a `facet` that slides its normal too.
fn held_directions(view: &dyn View, label: usize, facet: Option<&Facet>) -> Span {
    let supports = &view.constraints().supports;
    let mut span = Span::default();
    for component in (0..view.width()).filter(|&k| view.constraints().fixed_by(label, k).is_some())
    {
        span.extend(Vector4::ith(component, 1.0), FLAT);
    }
    let normal = |facet: &Facet| {
        let slopes = view.grid().mesh().simplex(facet.cell as usize).gradients();
        slopes[usize::from(facet.side)].normalize()
    };
    for guide in supports.guides_of(label) {
        let direction = match guide {
            Guide::Along(axis, _) => Some(Vector3::ith(*axis, 1.0)),
            Guide::Sliding => facet.map(normal),
        };
        direction.and_then(|direction| span.extend(supports.components(&direction), FLAT));
    }
    span
}

fn projection(span: &Span) -> Matrix4<f64> {
    span.0.iter().map(|unit| unit * unit.transpose()).sum()
}

/// Adds each node's reaction, and returns the nodes that several labels hold.
/// The terms of the labels that are tied count among the reactions: they are `on_tied`.
fn add_reactions(
    view: &dyn View,
    is_tied: &[bool],
    on_tied: &HashMap<u32, [f64; 2]>,
    sums: &mut [[Vector4<f64>; 2]],
) -> HashMap<Spot, Vec<Holder>> {
    let (grid, constraints, width) = (view.grid(), view.constraints(), view.width());
    let (mesh, sites) = (grid.mesh(), &view.subdivision().sites);
    let outline = Outline::new(mesh, &|label| {
        is_tied[label] || constraints.holds(label) || constraints.supports.has(label)
    });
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
                let (own, supplied) =
                    (view.reaction(dof), on_tied.get(&dof).copied().unwrap_or_default());
                (0..2).for_each(|part| reaction[part][component] = own[part] + supplied[part]);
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
            let holders = holders(view, &node, is_tied, &glides(vertices[0]));
            for holder in &holders {
                (0..2).for_each(|part| sums[holder.label][part] += holder.takes * reaction[part]);
            }
            shared.insert(node.spot, holders);
        }
    });
    shared
}

/// The split with the least Σ |share|²/area. It is the only one if the labels' directions are independent.
fn holders(view: &dyn View, node: &Node, is_tied: &[bool], glides: &[Screw]) -> Vec<Holder> {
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
        let holds = if is_tied[label] { Matrix4::identity() } else { projection(&span) };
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
                    let node = |site: usize| pressure.space.node(values.dofs[site * width], cell);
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
