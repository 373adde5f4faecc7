//! Cuts quadrilaterals, pyramids, prisms and hexahedra into simplices that conform.
//!
//! A face is cut along the diagonal from its lowest vertex in a [`Precedence`], so both of its cells agree. A cell is the
//! cone from its own lowest vertex over the faces that lack it (Dompierre et al., 1999), or from a
//! new vertex in its middle where it is too warped for that.

use std::collections::HashSet;

use nalgebra::Vector3;

use super::cell_shape::{Face, Shape, are_distinct};
use super::curvature::{Bend, Bends};
use super::precedence::Precedence;
use super::{Elements, Point, Simplex};

/// A cone is not taken if one of its tetrahedra has under this share of the largest's volume.
const SLIVER: f64 = 1e-2;

/// The triangles on either side of the diagonal from the first vertex.
fn halves([a, b, c, d]: Face) -> impl Iterator<Item = [u32; 3]> {
    [[a, b, c], [a, c, d]].into_iter().filter(|half| are_distinct(half))
}

fn mean(points: &[Point], vertices: &[u32]) -> Vector3<f64> {
    vertices.iter().map(|&vertex| Vector3::from(points[vertex as usize])).sum::<Vector3<f64>>()
        / vertices.len() as f64
}

/// Cuts the elements of one dimension.
pub(crate) struct Cutter<'a> {
    points: &'a mut Vec<Point>,
    precedence: &'a Precedence,
    /// Whether the elements are the cells, and not only their sides.
    are_cells: bool,
    edges: Bends,
    /// How far a face's middle node lies from the mean of its corners, under the ends of a diagonal.
    centres: Bends,
    pub(crate) cut: Elements,
    /// The diagonals of the cells' faces that were not taken.
    spurned: Vec<[u32; 2]>,
}

impl<'a> Cutter<'a> {
    /// The `whole` elements have a corner list of their own shape's length. Each of the `centres` is
    /// a face with the position of its middle node.
    pub(crate) fn run(
        points: &'a mut Vec<Point>,
        precedence: &'a Precedence,
        mut whole: Elements,
        shapes: &[Shape],
        centres: &[(Face, Point)],
        are_cells: bool,
    ) -> Self {
        let [corners, memberships] =
            [&mut whole.corners, &mut whole.memberships].map(std::mem::take);
        let (tags, edges) = (std::mem::take(&mut whole.tags), Bends::new(whole.bends.clone()));
        let offset = |&(face, centre): &(Face, Point)| -> Bend {
            let [a, _, c, _] = precedence.lowest_first(face);
            ([a, c], Vector3::from(centre) - mean(points, &face))
        };
        let centres = Bends::new(centres.iter().map(offset).collect());
        let mut cutter =
            Self { points, precedence, are_cells, edges, centres, cut: whole, spurned: Vec::new() };
        let mut rest = &corners[..];
        for ((&shape, tag), set) in shapes.iter().zip(tags).zip(memberships) {
            let own;
            (own, rest) = rest.split_at(shape.corners());
            match shape {
                _ if shape.is_simplex() => cutter.cut.corners.extend(own),
                Shape::Quadrilateral => cutter.quadrilateral([own[0], own[1], own[2], own[3]]),
                _ => cutter.solid(shape, own),
            }
            let count = cutter.cut.corners.len() / (shape.dim() + 1);
            cutter.cut.tags.resize(count, tag);
            cutter.cut.memberships.resize(count, set);
        }
        cutter
    }

    fn sag(&self, ends: [u32; 2]) -> Vector3<f64> {
        self.edges.of_edge(ends).unwrap_or_default()
    }

    /// How far the quadratic map takes the middle of a face from the mean of its corners.
    fn bulge(&self, face: Face) -> Vector3<f64> {
        let [a, b, c, d] = self.precedence.lowest_first(face);
        let by_edges = || {
            [[a, b], [b, c], [c, d], [d, a]]
                .into_iter()
                .map(|ends| self.sag(ends))
                .sum::<Vector3<f64>>()
                / 2.0
        };
        self.centres.of_edge([a, c]).unwrap_or_else(by_edges)
    }

    /// Leads a new edge through the middle of the face or the cell with these `corners`, if that bulges.
    fn bend(&mut self, ends: [u32; 2], corners: &[u32], bulge: Vector3<f64>) {
        if !Simplex::among(self.points, ends).is_rounding(&bulge) {
            self.cut
                .bends
                .push((ends, mean(self.points, corners) + bulge - mean(self.points, &ends)));
        }
    }

    fn bend_diagonal(&mut self, face: Face) {
        if self.cut.has_extra_nodes && are_distinct(&face) {
            self.bend([face[0], face[2]], &face, self.bulge(face));
        }
    }

    fn quadrilateral(&mut self, face: Face) {
        let mut face = self.precedence.lowest_first(face);
        if self.are_cells {
            // In the plane no neighbour cares, so the diagonal that gives the better triangles is taken.
            let worth = |face: Face| {
                let [a, b, c, d] = face.map(|vertex| Vector3::from(self.points[vertex as usize]));
                (b - a).cross(&(c - a)).dot(&(c - a).cross(&(d - a))) / (c - a).norm_squared()
            };
            let other = [face[1], face[2], face[3], face[0]];
            // Rounding must not choose between equal ones.
            if worth(other) > worth(face) + 1e-6 * worth(face).abs() {
                face = other;
            }
            self.bend_diagonal(face);
        }
        self.push(&face, halves(face).flatten().collect(), 3);
    }

    /// An element that has collapsed altogether stays as one flat simplex, which is refused later.
    fn push(&mut self, corners: &[u32], simplices: Vec<u32>, width: usize) {
        self.cut.corners.extend(if simplices.is_empty() { &corners[..width] } else { &simplices });
    }

    fn solid(&mut self, shape: Shape, corners: &[u32]) {
        let precedence = self.precedence;
        let faces = || shape.faces(corners).map(|face| precedence.lowest_first(face));
        let cone = |apex: u32| -> Vec<u32> {
            let bases = faces().filter(|face| !face.contains(&apex)).flat_map(halves);
            bases.flat_map(|[a, b, c]| [a, b, c, apex]).collect()
        };
        let is_sound = |points: &[Point], cells: &[u32]| {
            let volumes = cells.chunks(4).map(|cell| {
                Simplex::among(points, cell.iter().copied()).signed_measure(&Vector3::z())
            });
            let (least, most) = volumes
                .fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), v| {
                    (least.min(v), most.max(v))
                });
            least > SLIVER * most || most < SLIVER * least
        };
        let apex =
            corners.iter().copied().min_by_key(|&corner| precedence.rank(corner)).unwrap_or(0);
        let mut cells = cone(apex);
        if !is_sound(self.points, &cells) {
            let centre = mean(self.points, corners);
            self.points.push(centre.into());
            let around = cone(self.points.len() as u32 - 1);
            if is_sound(self.points, &around) {
                cells = around
            } else {
                self.points.truncate(self.points.len() - 1)
            }
        } else if shape == Shape::Hexahedron && self.cut.has_extra_nodes && are_distinct(corners) {
            let opposite = [6, 7, 4, 5, 2, 3, 0, 1]
                [corners.iter().position(|&corner| corner == apex).unwrap_or(0)];
            // Transfinite interpolation: half the faces less a quarter of the edges, each of which two faces have.
            let edges = faces().flat_map(|face| (0..4).map(move |k| [face[k], face[(k + 1) % 4]]));
            let sags: Vector3<f64> = edges.map(|ends| self.sag(ends)).sum();
            let bulge =
                faces().map(|face| self.bulge(face)).sum::<Vector3<f64>>() / 2.0 - sags / 8.0;
            self.bend([apex, corners[opposite]], corners, bulge);
        }
        for face in faces().filter(|face| are_distinct(face)) {
            self.bend_diagonal(face);
            self.spurned.push([face[1].min(face[3]), face[1].max(face[3])]);
        }
        self.push(corners, cells, 4);
    }

    /// The first tetrahedron with an edge that crosses the diagonal of another cell's face.
    pub(crate) fn crossing(&self) -> Option<u64> {
        let spurned: HashSet<_> = self.spurned.iter().collect();
        let crosses = |cell: &[u32]| {
            (1..4).any(|k| {
                cell[..k].iter().any(|&a| spurned.contains(&[a.min(cell[k]), a.max(cell[k])]))
            })
        };
        self.cut.corners.chunks(4).position(crosses).map(|cell| self.cut.tags[cell])
    }
}
