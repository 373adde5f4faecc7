//! The size of each label's cells or facets, and the mean and the extremes of the solution there.

use std::sync::OnceLock;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::statistics::{Statistics, widen};
use super::view::{CellValues, View};
use crate::element::{Basis, quadrature, sign};
use crate::error::{GroupKind, Result};
use crate::linalg::network::Reduction;
use crate::mesh::{Facet, Simplex, lattice};

/// The cells or facets whose statistics are merged in one task. The sums have a fixed order.
const RUN: usize = 64;

/// Adds the values at some sites, each with its share of the measure.
#[inline]
fn add(
    own: &mut Statistics,
    view: &dyn View,
    values: &CellValues,
    shares: impl Iterator<Item = (usize, f64)> + Clone,
) {
    let (width, parts) = (view.width(), &values.parts[..view.parts()]);
    let length = |site: usize| {
        let components = parts.iter().flat_map(|part| &part[site * width..][..width.min(3)]);
        components.map(|value| value * value).sum::<f64>().sqrt()
    };
    for (part, values) in parts.iter().enumerate().take(if width == 1 { 2 } else { 1 }) {
        let (mut integral, mut measure, mut range) = (0.0, 0.0, own.ranges[part]);
        for (site, share) in shares.clone() {
            let value = if width == 1 { values[site] } else { length(site) };
            (integral, measure) = (integral + share * value, measure + share);
            widen(&mut range, value);
        }
        (own.integrals[part], own.ranges[part]) = (own.integrals[part] + integral, range);
        own.measure += if part == 0 { measure } else { 0.0 };
    }
}

/// The label and the statistics of a cell or a facet.
type Labelled<'a> = dyn Fn(usize, &mut CellValues) -> Option<(u32, Statistics)> + Sync + 'a;

/// Merges those of some items by their labels, over all ranks.
fn by_label(view: &dyn View, kind: GroupKind, count: usize, of: &Labelled<'_>) -> Vec<Statistics> {
    let run = |values: &mut CellValues, first: usize| {
        let mut merged = Vec::<(u32, Statistics)>::new();
        for (label, own) in (first..count.min(first + RUN)).filter_map(|item| of(item, values)) {
            match merged.last_mut() {
                Some(last) if last.0 == label => last.1.merge(&own),
                _ => merged.push((label, own)),
            }
        }
        merged
    };
    let runs: Vec<_> =
        (0..count).into_par_iter().step_by(RUN).map_init(CellValues::default, run).collect();
    let mut all = vec![Statistics::default(); view.grid().mesh().groups_of(kind).labels.len()];
    runs.iter().flatten().for_each(|(label, own)| all[*label as usize].merge(own));

    let mut sums: Vec<_> =
        all.iter().flat_map(|own| [own.measure, own.integrals[0], own.integrals[1]]).collect();
    let mut bounds: Vec<_> =
        all.iter().flat_map(|own| own.ranges).flat_map(|[low, high]| [-low, high]).collect();
    view.share(Reduction::Sum, &mut sums);
    view.share(Reduction::Max, &mut bounds);
    let shared = |(sums, bounds): (&[f64], &[f64])| Statistics {
        measure: sums[0],
        integrals: [sums[1], sums[2]],
        ranges: std::array::from_fn(|k| [-bounds[2 * k], bounds[2 * k + 1]]),
    };
    sums.chunks(3).zip(bounds.chunks(10)).map(shared).collect()
}

pub(super) fn of_cells(view: &dyn View) -> Result<Vec<Statistics>> {
    let (grid, mesh, subdivision) = (view.grid(), view.grid().mesh(), view.subdivision());
    let has_bent = mesh.is_curved() && !grid.element().has_edges();
    let bent: Vec<_> =
        (0..if has_bent { mesh.cell_count() } else { 0 }).map(|_| OnceLock::new()).collect();
    if has_bent {
        grid.visit_bent(&|cell, integrals| {
            let (mut values, mut own) = (CellValues::default(), Statistics::default());
            values.load(view, cell);
            add(&mut own, view, &values, integrals.iter().copied().enumerate());
            bent[cell].get_or_init(|| Box::new(own));
        })?;
    }
    Ok(by_label(view, GroupKind::Region, mesh.cell_count(), &|cell, values| {
        let (label, mut own) = (mesh.labels()[cell], Statistics::default());
        if let Some(own) = bent.get(cell).and_then(OnceLock::get) {
            return Some((label, **own));
        }
        grid.has_cell(cell).then(|| values.load(view, cell))?;
        if grid.element().has_edges() {
            return Some((label, of_edges(view, cell, values)));
        }
        let measure = mesh.simplex(cell).measure();
        add(
            &mut own,
            view,
            values,
            subdivision.shares(None).iter().map(|&(site, share)| (site, share * measure)),
        );
        Some((label, own))
    }))
}

/// From the field's length at the centre of each small cell.
fn of_edges(view: &dyn View, cell: usize, values: &CellValues) -> Statistics {
    let (grid, subdivision, mut own) = (view.grid(), view.subdivision(), Statistics::default());
    let (is_bent, vertices, whole) =
        (grid.is_bent(cell), grid.mesh().cell(cell), grid.mesh().simplex(cell));
    let (points, mut shapes) =
        (if is_bent { grid.lattice_points(cell) } else { Vec::new() }, [None; 6]);
    for small in &subdivision.cells {
        let known = &mut shapes[small.shape];
        if is_bent {
            *known = None;
        }
        let (measure, functions): &(f64, [Vector3<f64>; 6]) = known.get_or_insert_with(|| {
            let sites = small.corners.map(|site| subdivision.sites[site]);
            let corner = |k: usize| {
                points
                    .get(small.corners[k])
                    .copied()
                    .unwrap_or_else(|| whole.at(&lattice::barycentric(sites[k])).into())
            };
            let simplex = Simplex::new((0..4).map(corner));
            let flips = subdivision
                .element
                .flips(|node| lattice::is_backwards(node.map(|k| sites[k]), vertices));
            let functions = Basis::edge_functions(&[0.25; 4], &simplex.gradients());
            (simplex.measure(), std::array::from_fn(|k| functions[k][0] * sign(flips, k)))
        });
        let field = |values: &Vec<f64>| {
            functions
                .iter()
                .zip(&small.nodes)
                .map(|(psi, &site)| psi * values[site])
                .sum::<Vector3<f64>>()
        };
        let length = values.parts[..view.parts()]
            .iter()
            .map(|part| field(part).norm_squared())
            .sum::<f64>()
            .sqrt();
        own.measure += measure;
        own.integrals[0] += measure * length;
        widen(&mut own.ranges[0], length);
    }
    own
}

pub(super) fn of_facets(view: &dyn View) -> Vec<Statistics> {
    let (grid, mesh) = (view.grid(), view.grid().mesh());
    let mut all = by_label(view, GroupKind::Boundary, mesh.facets().len(), &|index, values| {
        let facet = &mesh.facets()[index];
        grid.has_cell(facet.cell as usize).then(|| (facet.label, of_facet(view, facet, values)))
    });
    for ridge in mesh.ridges() {
        let (own, ends) = (
            &mut all[ridge.label as usize],
            ridge.ends.map(|end| Vector3::from(mesh.points()[end as usize])),
        );
        own.measure += (ends[1] - ends[0]).norm();
        ends.iter().for_each(|end| own.enclose(end));
    }
    all
}

fn of_facet(view: &dyn View, facet: &Facet, values: &mut CellValues) -> Statistics {
    let (grid, subdivision, mut own) = (view.grid(), view.subdivision(), Statistics::default());
    let (cell, side, element) =
        (facet.cell as usize, usize::from(facet.side), subdivision.element.on_facet());
    if !grid.is_bent(cell) {
        let whole = grid.mesh().facet_simplex(facet);
        whole.corners().iter().for_each(|corner| own.enclose(corner));
        let measure = whole.measure();
        if !element.has_edges() {
            let shares = subdivision.shares(Some(side));
            values.load_some(view, cell, shares.iter().map(|share| share.0));
            add(&mut own, view, values, shares.iter().map(|share| share.1 * measure).enumerate());
        }
        return Statistics { measure, ..own };
    }

    let (points, mut shares) = (grid.lattice_points(cell), Vec::new());
    let rule = quadrature::rule(element.dim, element.order).iter();
    let rule: Vec<_> =
        rule.map(|(at, weight)| (at, weight, element.geometry().values(at))).collect();
    let mut measure = 0.0;
    for small in subdivision.sides[side].iter().map(|small| &small.facet) {
        let (simplex, first) =
            (subdivision.simplex(small, element.dim, &points, true), shares.len());
        small.nodes.iter().chain(&small.corners).for_each(|&site| own.enclose(&points[site]));
        shares.extend(small.nodes.iter().map(|&site| (site, 0.0)));
        let straight = simplex.measure();
        for (at, weight, functions) in &rule {
            let weight =
                *weight * simplex.sags().map_or(straight, |_| simplex.tangent_at(at).measure());
            shares[first..]
                .iter_mut()
                .zip(functions)
                .for_each(|(share, value)| share.1 += weight * value);
            measure += weight;
        }
    }
    if !element.has_edges() {
        values.load(view, cell);
        add(&mut own, view, values, shares.into_iter());
    }
    Statistics { measure, ..own }
}
