//! A mesh with curved boundaries: declaring them, and moving new vertices onto them.

use nalgebra::Vector3;

use super::curve::Curved;
use super::{Curve, Facet, Mesh, Point, Selector, Simplex, shown};
use crate::error::{GroupKind, Result};

/// How far a vertex may lie from its declared shape, relative to the size of its facet.
const TOLERANCE: f64 = 1e-3;

impl Mesh {
    /// Declares the true shape of a group of facets, on which its vertices must already lie.
    /// Refinement then moves the group's new vertices onto that shape.
    pub fn curved(mut self, group: impl Into<Selector>, curve: Curve) -> Result<Self> {
        let group = group.into();
        let curved = Curved { labels: self.select(GroupKind::Boundary, &group)?, group, curve };
        for facet in self.facets.iter().filter(|facet| curved.labels[facet.label as usize]) {
            let simplex = self.facet_simplex(facet);
            let allowed = TOLERANCE * simplex.longest_edge() + simplex.resolution();
            for &corner in simplex.corners() {
                let distance = (Vector3::from(curved.curve.project(corner.into())) - corner).norm();
                if distance.is_nan() || distance > allowed {
                    let vertex = shown(corner.into());
                    let how_far = if distance.is_nan() {
                        "has no nearest point on it".into()
                    } else {
                        format!("lies {distance:.3e} away")
                    };
                    let cause = format!("does not hold the group: its vertex {vertex} {how_far}");
                    return Err(curved.fault(cause));
                }
            }
        }
        self.curves.push(curved);
        Ok(self)
    }

    pub(crate) fn is_curved(&self) -> bool {
        !self.curves.is_empty()
    }

    /// Each facet that has a declared shape, with that shape.
    pub(super) fn curved_facets(&self) -> impl Iterator<Item = (&Facet, &Curve)> {
        self.curves.iter().flat_map(|curved| {
            let facets = self.facets.iter().filter(|facet| curved.labels[facet.label as usize]);
            facets.map(|facet| (facet, &curved.curve))
        })
    }

    /// Each new vertex of a curved facet, with the index of each curve that it is on; sorted.
    pub(super) fn curved_points(&self, is_new: impl Fn(&u32) -> bool) -> Vec<(u32, usize)> {
        let mut found = Vec::new();
        for (index, curved) in self.curves.iter().enumerate() {
            for facet in self.facets.iter().filter(|facet| curved.labels[facet.label as usize]) {
                found.extend(
                    self.facet_vertices(facet).filter(&is_new).map(|vertex| (vertex, index)),
                );
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Moves a point onto the curves that [`curved_points`](Self::curved_points) gave for it.
    pub(super) fn projected(&self, point: Point, on: &[(u32, usize)]) -> Point {
        // Projections in turn converge to where two shapes meet.
        let rounds = if on.len() > 1 { 50 } else { 1 };
        let turns = on.iter().cycle().take(rounds * on.len());
        turns.fold(point, |point, &(_, index)| self.curves[index].curve.project(point))
    }

    /// Compares the cells with those that the `straight` points would make.
    pub(super) fn refuse_inverted(&self, straight: &[Point], moved: &[(u32, usize)]) -> Result<()> {
        let normal = self.normal();
        let mut movers = vec![None; self.points.len()];
        moved
            .iter()
            .for_each(|&(vertex, curve)| movers[vertex as usize] = Some(&self.curves[curve]));
        for (index, cell) in self.cells().enumerate() {
            let Some(curved) = cell.iter().find_map(|&vertex| movers[vertex as usize]) else {
                continue;
            };
            let (before, after) =
                (Simplex::among(straight, cell.iter().copied()), self.simplex(index));
            let ratio = after.signed_measure(&normal) / before.signed_measure(&normal);
            if !(ratio > 0.0 && ratio.is_finite()) || after.is_flat() {
                return Err(curved.fault(format!(
                    "inverts the cell at {} when its new vertices are moved; \
                     make the mesh finer along the curve",
                    shown(before.centre())
                )));
            }
        }
        Ok(())
    }
}
