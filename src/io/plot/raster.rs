//! Turns the visible part of a field into triangles, and triangles into samples with a depth buffer.

use nalgebra::{Matrix3, Vector3};

use super::View;

use crate::fem::Grid;
use crate::mesh::{Point, lattice};

/// A position and the field's value there.
pub(super) type Corner = (Vector3<f64>, f64);

/// A function, by its values at a grid's degrees of freedom.
#[derive(Clone, Copy)]
pub(crate) struct Shown<'a> {
    pub(crate) title: &'a str,
    pub(crate) values: &'a [f64],
    /// How far each is drawn from its place; empty if none is.
    pub(crate) moves: &'a [Vector3<f64>],
}

/// Curved cells are cut finely enough to look smooth, as long as the pieces stay below this number.
const MOST_PIECES: usize = 1 << 20;

/// Calls `emit` with triangles that cover what the view shows. Quadratic cells are cut into linear ones.
pub(super) fn triangles(
    grid: &dyn Grid,
    (points, Shown { values, moves, .. }): (&[Point], Shown),
    view: View,
    emit: &mut dyn FnMut([Corner; 3]),
) {
    let (element, mesh) = (grid.element(), grid.mesh());
    let is_curved = element.order == 2 && mesh.has_bent_cells();
    let fits =
        |n: &i32| is_curved && grid.cells() * n.pow(element.dim as u32) as usize <= MOST_PIECES;
    let divisions = [8, 4].into_iter().find(fits).unwrap_or(element.order as i32);
    let sites: Vec<_> = lattice::sites(element.dim, divisions).collect();
    let index = |site| sites.iter().take_while(|&&other| other != site).count();
    let pieces: Vec<_> =
        lattice::cells(element.dim, divisions).map(|cell| cell.corners.map(index)).collect();
    let shares = |&site| -> Vec<_> {
        let values = element.values(&lattice::barycentric(site)).into_iter().enumerate();
        values.filter(|share| share.1 != 0.0).collect()
    };
    let shares: Vec<_> = sites.iter().map(shares).collect();
    let mut outer_sides = vec![0u8; mesh.cell_count()];
    mesh.outer_facets().for_each(|facet| outer_sides[facet.cell as usize] |= 1 << facet.side);
    let (mut at_sites, mut lambdas) = (Vec::<Corner>::new(), Vec::new());
    grid.visit_cells(&mut |dofs, stored| {
        let is_surface = element.dim == 3 && view == View::Surface;
        if is_surface && outer_sides[stored] == 0 {
            return;
        }
        if let (View::Slice { axis, at }, 1, true) =
            (view, element.order, element.dim == 3 && moves.is_empty())
        {
            let side = |dof: &u32| points[*dof as usize][axis] - at;
            if dofs.iter().all(|dof| side(dof) > 0.0) || dofs.iter().all(|dof| side(dof) < 0.0) {
                return;
            }
        }
        at_sites.clear();
        at_sites.extend(shares.iter().map(|shares| {
            shares.iter().fold(Corner::default(), |(position, value), &(node, share)| {
                let dof = dofs[node] as usize;
                (position + Vector3::from(points[dof]) * share, value + values[dof] * share)
            })
        }));
        if is_surface {
            let simplex = mesh.element_simplex(stored, 2);
            lambdas.clear();
            lambdas.extend(at_sites.iter().map(|site| simplex.curved_nearest(site.0.into()).0));
        }
        for (site, shares) in at_sites.iter_mut().zip(&shares).filter(|_| !moves.is_empty()) {
            shares.iter().for_each(|&(node, share)| site.0 += moves[dofs[node] as usize] * share);
        }
        for piece in &pieces {
            let corners = piece.map(|k| at_sites[k]);
            match view {
                _ if element.dim == 2 => emit([corners[0], corners[1], corners[2]]),
                View::Slice { axis, at } => cut(corners, axis, at, emit),
                View::Surface => {
                    for side in (0..4).filter(|side| outer_sides[stored] >> side & 1 == 1) {
                        let mut on =
                            (0..4).filter(|&k| lambdas[piece[k]][side] < 1e-4).map(|k| corners[k]);
                        if let (Some(a), Some(b), Some(c)) = (on.next(), on.next(), on.next()) {
                            emit([a, b, c]);
                        }
                    }
                }
            }
        }
    });
}

/// The section of a tetrahedron: a triangle or a quadrilateral.
pub(super) fn cut(
    mut corners: [Corner; 4],
    axis: usize,
    at: f64,
    emit: &mut dyn FnMut([Corner; 3]),
) {
    let count = |test: fn(&f64, &f64) -> bool| {
        corners.iter().filter(|corner| test(&corner.0[axis], &at)).count()
    };
    // A corner on the plane counts as below it, unless that leaves none above.
    let below = if count(f64::le) < 4 { count(f64::le) } else { count(f64::lt) };
    if below % 4 == 0 {
        return;
    }
    corners.sort_by(|a, b| a.0[axis].total_cmp(&b.0[axis]));
    let crossing = |[k, l]: [usize; 2]| {
        let (a, b) = (corners[k], corners[l]);
        let t = (at - a.0[axis]) / (b.0[axis] - a.0[axis]);
        (a.0.lerp(&b.0, t), a.1 + t * (b.1 - a.1))
    };
    let sections: &[[[usize; 2]; 3]] = match below {
        1 => &[[[0, 1], [0, 2], [0, 3]]],
        2 => &[[[0, 2], [0, 3], [1, 3]], [[0, 2], [1, 3], [1, 2]]],
        _ => &[[[0, 3], [1, 3], [2, 3]]],
    };
    sections.iter().for_each(|edges| emit(edges.map(crossing)));
}

/// What is nearest to the eye at one sample.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    nearness: f64,
    pub(super) value: f64,
    pub(super) brightness: f64,
}

pub(super) struct Raster {
    pub(super) size: [usize; 2],
    pub(super) hits: Vec<Option<Hit>>,
}

impl Raster {
    pub(super) fn new(size: [usize; 2]) -> Self {
        Self { size, hits: vec![None; size[0] * size[1]] }
    }

    /// Each corner's position is its column, its row and its nearness.
    pub(super) fn fill(&mut self, [a, b, c]: [Corner; 3], brightness: f64) {
        let (low, high) = (a.0.inf(&b.0).inf(&c.0), a.0.sup(&b.0).sup(&c.0));
        let samples = |axis: usize| {
            (low[axis] - 0.5).ceil() as usize..((high[axis] + 0.5) as usize).min(self.size[axis])
        };
        let (columns, rows) = (samples(0), samples(1));
        if columns.is_empty() || rows.is_empty() {
            return;
        }
        let flat = |corner: Corner| Vector3::new(corner.0.x - low.x, corner.0.y - low.y, 1.0);
        let Some(inverse) = Matrix3::from_columns(&[a, b, c].map(flat)).try_inverse() else {
            return;
        };
        for (x, y) in rows.flat_map(|y| columns.clone().map(move |x| (x, y))) {
            let lambda =
                inverse * Vector3::new(x as f64 + 0.5 - low.x, y as f64 + 0.5 - low.y, 1.0);
            let nearness = lambda.dot(&Vector3::new(a.0.z, b.0.z, c.0.z));
            let hit = &mut self.hits[y * self.size[0] + x];
            if lambda.min() >= -1e-9 && hit.is_none_or(|hit| hit.nearness < nearness) {
                *hit = Some(Hit {
                    nearness,
                    value: lambda.dot(&Vector3::new(a.1, b.1, c.1)),
                    brightness,
                });
            }
        }
    }
}
