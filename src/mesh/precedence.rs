//! The order of the vertices that decides the diagonals of four-sided faces.
//!
//! It is that of their numbers, unless that would cut two outer faces unlike which differ by a
//! translation, as periodic ones do. Then it is that of their heights along one direction, which no
//! translation changes.

use std::collections::HashSet;

use nalgebra::Vector3;

use super::cell_shape::{Face, Shape, are_distinct};
use super::{Point, bounds};

/// Faces have one shape if they agree to this part of the mesh's size, which is more than periodic sides may differ.
const CONGRUENT: f64 = 1e-5;
/// The directions that are tried, for one along which no face's diagonal is left to rounding.
const DIRECTIONS: usize = 8;

/// The rank of each vertex; none if that is its number.
#[derive(Default)]
pub(crate) struct Precedence(Vec<u32>);

/// Directions with positive parts in no simple ratio.
fn direction(index: usize) -> Vector3<f64> {
    Vector3::from([2.0, 3.0, 5.0f64].map(|prime| 0.2 + ((index + 1) as f64 * prime.sqrt()).fract()))
        .normalize()
}

fn faces<'a>(corners: &'a [u32], shapes: &'a [Shape]) -> impl Iterator<Item = Face> + 'a {
    let cells = shapes.iter().scan(0, |end, &shape| {
        *end += shape.corners();
        Some(shape.faces(&corners[*end - shape.corners()..*end]))
    });
    cells.flatten()
}

/// The four-sided faces that only one cell has.
fn outer_faces(all: impl Iterator<Item = Face>) -> Vec<Face> {
    let from_lowest = |face: Face| {
        let [a, b, c, d] = Precedence::default().lowest_first(face);
        [a, b.min(d), c, b.max(d)]
    };
    let mut all = Vec::from_iter(all.filter(|face| are_distinct(face)).map(from_lowest));
    all.sort_unstable();
    all.chunk_by(|a, b| a == b).filter(|same| same.len() == 1).map(|same| same[0]).collect()
}

impl Precedence {
    /// For solid cells, each with a list of `corners` of its own shape's length.
    pub(crate) fn of(points: &[Point], corners: &[u32], shapes: &[Shape]) -> Self {
        if shapes.iter().all(|shape| shape.is_simplex()) {
            return Self::default();
        }
        let outer = outer_faces(faces(corners, shapes));
        // Triangles that lie on a four-sided face may have been made to fit the file's numbers.
        let diagonals: HashSet<_> = outer.iter().map(|&[a, _, c, _]| [a, c]).collect();
        let has_diagonal = |face: Face| {
            let edges = (0..4).map(|k| [face[k], face[(k + 1) % 4]]);
            edges.into_iter().any(|[a, b]| diagonals.contains(&[a.min(b), a.max(b)]))
        };
        if faces(corners, shapes).filter(|face| !are_distinct(face)).any(has_diagonal) {
            return Self::default();
        }

        let [low, high] = bounds(corners.iter().map(|&vertex| points[vertex as usize]));
        let place = |vertex: u32| Vector3::from(points[vertex as usize]) - low;
        let margin = |up: &Vector3<f64>| {
            let heights = outer.iter().map(|face| face.map(|vertex| up.dot(&place(vertex))));
            heights.map(|[a, b, c, d]| (a.min(c) - b.min(d)).abs()).fold(f64::INFINITY, f64::min)
        };
        let up = (0..DIRECTIONS).map(direction).max_by(|a, b| margin(a).total_cmp(&margin(b)));
        let height = |vertex: u32| up.unwrap_or_default().dot(&place(vertex));

        // For each face, a number that stands for its shape, and whether both orders cut it alike.
        let described = |face: &Face| {
            let first =
                (0..4).min_by(|&k, &l| height(face[k]).total_cmp(&height(face[l]))).unwrap_or(0);
            let [a, b, c, d] = [0, 1, 2, 3].map(|k| place(face[(first + k) % 4]));
            let across = direction(DIRECTIONS).dot(&(b - d)).abs();
            (direction(DIRECTIONS + 1).dot(&(c - a)) + 0.5 * across, first % 2 == 0)
        };
        let mut described = Vec::from_iter(outer.iter().map(described));
        described.sort_by(|a, b| a.0.total_cmp(&b.0));
        let tolerance = CONGRUENT * (high - low).norm();
        if !described.windows(2).any(|two| two[1].0 - two[0].0 <= tolerance && two[0].1 != two[1].1)
        {
            return Self::default();
        }
        let mut order = Vec::from_iter(0..points.len() as u32);
        order.sort_by(|&a, &b| height(a).total_cmp(&height(b)));
        let mut ranks = vec![0; points.len()];
        (0..).zip(order).for_each(|(rank, vertex)| ranks[vertex as usize] = rank);
        Self(ranks)
    }

    pub(super) fn rank(&self, vertex: u32) -> u32 {
        self.0.get(vertex as usize).copied().unwrap_or(vertex)
    }

    /// The same face, from its lowest vertex on.
    pub(super) fn lowest_first(&self, mut face: Face) -> Face {
        let lowest = (0..4).min_by_key(|&k| self.rank(face[k])).unwrap_or(0);
        face.rotate_left(lowest);
        face
    }
}
