//! A mesh with curved boundaries: declaring them, and moving new vertices onto them.

use nalgebra::Vector3;

use super::curve::Curved;
use super::simplex::edges;
use super::{Curve, Facet, Mesh, Point, Selector, Simplex, shown};
use crate::error::{Error, GroupKind, Result};

/// How far a vertex may lie from its declared shape, relative to the size of its facet.
const TOLERANCE: f64 = 1e-3;

impl Mesh {
    /// Declares the true shape of a group of facets, on which its vertices must already lie.
    /// Refinement then moves the group's new vertices onto that shape.
    pub fn curved(mut self, group: impl Into<Selector>, curve: Curve) -> Result<Self> {
        let group = group.into();
        let curved = Curved { labels: self.select(GroupKind::Boundary, &group)?, group, curve };
        if self.has_ridges_among(&curved.labels) {
            return Err(
                curved.fault("needs facets, and this is a group of points or curves".into())
            );
        }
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
        self.bend_elements()?;
        Ok(self)
    }

    /// Whether any group has a declared shape.
    pub(crate) fn has_shapes(&self) -> bool {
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

    /// The same for the edges, each with its lower vertex first.
    pub(super) fn curved_edges(&self) -> Vec<([u32; 2], usize)> {
        let mut found = Vec::new();
        for (index, curved) in self.curves.iter().enumerate() {
            for facet in self.facets.iter().filter(|facet| curved.labels[facet.label as usize]) {
                let mut vertices: Vec<_> = self.facet_vertices(facet).collect();
                vertices.sort_unstable();
                found.extend(
                    edges(self.dim - 1).iter().map(|edge| (edge.map(|k| vertices[k]), index)),
                );
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Moves a point onto the curves that those lists give for it.
    pub(super) fn projected<T>(&self, point: Point, on: &[(T, usize)]) -> Point {
        self.onto_shapes(point, on.iter().map(|on| on.1))
    }

    /// The index of each declared shape that a facet lies on.
    pub(crate) fn shapes_of(&self, facet: &Facet) -> impl Iterator<Item = usize> {
        (0..self.curves.len()).filter(|&index| self.curves[index].labels[facet.label as usize])
    }

    /// Moves a point onto the shapes with these indices.
    #[inline]
    pub(crate) fn onto_shapes(
        &self,
        point: Point,
        on: impl ExactSizeIterator<Item = usize> + Clone,
    ) -> Point {
        // Projections in turn converge to where two shapes meet.
        let rounds = if on.len() > 1 { 50 } else { 1 };
        let turns = on.clone().cycle().take(rounds * on.len());
        turns.fold(point, |point, index| self.curves[index].curve.project(point))
    }

    /// The error for a cell that the shape with this index turns inside out.
    pub(crate) fn inverted_by(&self, shape: usize, place: Point) -> Error {
        self.curves[shape].fault(format!(
            "inverts the cell at {} when its new vertices are moved; make the mesh finer along the curve",
            shown(place)
        ))
    }

    /// Compares the cells with those that the `straight` points would make.
    pub(super) fn refuse_inverted(&self, straight: &[Point], moved: &[(u32, usize)]) -> Result<()> {
        let normal = self.normal();
        let mut movers = vec![None; self.points.len()];
        moved.iter().for_each(|&(vertex, curve)| movers[vertex as usize] = Some(curve));
        for (index, cell) in self.cells().enumerate() {
            let Some(shape) = cell.iter().find_map(|&vertex| movers[vertex as usize]) else {
                continue;
            };
            let (before, after) =
                (Simplex::among(straight, cell.iter().copied()), self.simplex(index));
            if !after.is_turned_like(&before, &normal) {
                return Err(self.inverted_by(shape, before.centre()));
            }
        }
        Ok(())
    }
}
