//! Two groups of facets that differ by a translation, and which vertex of one lies over which of the other.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use nalgebra::Vector3;

use super::{Given, Vector};
use crate::error::{Error, GroupKind, Result};
use crate::mesh::{Facet, Mesh, Part, Selector, Simplex, Tree, bounds, shown};

/// How far a vertex may miss its partner, relative to the size of the mesh.
const TOLERANCE: f64 = 1e-6;
/// A file with few digits may miss by more, but never by this share of a facet.
const MOST_ROUNDING: f64 = 0.05;

/// Sides whose boxes differ by this share of the mesh are not meant to be translates.
const DIFFERENT: f64 = 1e-3;

#[derive(Clone)]
pub(crate) struct Period {
    /// For each label, whether it is on this side, and on the other.
    sides: [Vec<bool>; 2],
    /// From the other side to this one.
    shift: Vector3<f64>,
    /// The value here less that there. A scalar's is the first entry.
    pub(crate) jump: Given<Vector>,
    /// Each vertex of the given mesh on this side, and its partner. Refinements keep their numbers.
    pub(crate) pairs: Arc<[[u32; 2]]>,
}

fn facets<'a>(mesh: &'a Mesh, labels: &'a [bool]) -> impl Iterator<Item = &'a Facet> {
    mesh.facets().iter().filter(|facet| labels[facet.label as usize])
}

fn vertices(mesh: &Mesh, labels: &[bool]) -> Vec<u32> {
    let mut all: Vec<_> =
        facets(mesh, labels).flat_map(|facet| mesh.facet_vertices(facet)).collect();
    all.sort_unstable();
    all.dedup();
    all
}

/// Each vertex on the first side, the nearest on the second after a `shift`, and how far that is.
fn nearest(mesh: &Mesh, sides: [&[bool]; 2], shift: Vector3<f64>) -> Vec<([u32; 2], f64)> {
    let shape = |vertex: usize| Simplex::among(mesh.points(), [vertex as u32]);
    let tree =
        Tree::new(vertices(mesh, sides[1]).into_iter().map(|vertex| vertex as usize), &shape);
    let pair = |vertex: u32| {
        let image = Vector3::from(mesh.points()[vertex as usize]) + shift;
        let found = tree.nearest(image.into(), f64::INFINITY, &|item| Some(shape(item)))?;
        Some(([vertex, found.item as u32], found.distance))
    };
    vertices(mesh, sides[0]).into_iter().filter_map(pair).collect()
}

impl Period {
    /// Ties the group of the `jump` to the one `there`, if their meshes match.
    pub(crate) fn new(mesh: &Mesh, there: &Selector, jump: Given<Vector>) -> Result<Self> {
        let fault = |cause: String| Error::Datum {
            key: "periodic",
            kind: GroupKind::Boundary,
            group: jump.group.to_string(),
            cause,
        };
        jump.check()?;
        let other = mesh
            .select(GroupKind::Boundary, there)
            .map_err(|error| fault(format!("cannot be tied: {error}")))?;
        let sides = [mesh.select(GroupKind::Boundary, &jump.group)?, other];
        if sides.iter().any(|side| mesh.has_ridges_among(side)) {
            return Err(fault("needs two groups of facets".into()));
        } else if sides[0].iter().zip(&sides[1]).any(|(here, there)| here & there) {
            return Err(fault(format!("shares facets with \"{there}\"; name the opposite side")));
        }

        let [a, b] = sides.each_ref().map(|side| {
            bounds(vertices(mesh, side).into_iter().map(|v| mesh.points()[v as usize]))
        });
        let shift = (a[0] + a[1] - b[0] - b[1]) / 2.0;
        let [low, high] = bounds(mesh.points().iter().copied());
        let sizes = facets(mesh, &sides[0]).map(|facet| mesh.facet_simplex(facet).longest_edge());
        let smallest = sizes.fold(f64::INFINITY, f64::min);
        // Both the vertices and the shift are rounded.
        let rounding = (2.0 * mesh.distance_error()).min(MOST_ROUNDING * smallest);
        let tolerance = rounding.max(TOLERANCE * (high - low).norm());
        let (entity, by) = (["Curve", "Surface"][mesh.dim() - 2], shown(shift.into()));
        let mismatch = |what: String| {
            let by = by.trim_matches(['(', ')']);
            let cure = match ((a[1] - a[0]) - (b[1] - b[0])).amax()
                > DIFFERENT * (high - low).norm()
            {
                true => {
                    "the groups differ by more than a translation, and only that can be tied; if they should not, "
                }
                false => "",
            };
            fault(format!(
                "does not match \"{there}\": {what}; {cure}mesh again with \
                 Periodic {entity} {{A}} = {{B}} Translate {{{by}}}; in Gmsh, A and B being the entities of \"{}\" and \"{there}\"",
                jump.group
            ))
        };

        let forth = nearest(mesh, [&sides[0], &sides[1]], -shift);
        let back = nearest(mesh, [&sides[1], &sides[0]], shift);
        let worst = forth.iter().chain(&back).max_by(|a, b| a.1.total_cmp(&b.1));
        if let Some(&([vertex, _], distance)) = worst.filter(|worst| worst.1 > tolerance) {
            let point = shown(mesh.points()[vertex as usize]);
            return Err(mismatch(format!(
                "the node at {point} misses its nearest partner by {distance:.3e}"
            )));
        }

        let partners: HashMap<_, _> =
            forth.iter().map(|&([here, there], _)| (here, there)).collect();
        let known: HashSet<_> =
            facets(mesh, &sides[1]).map(|facet| Part::new(mesh.facet_vertices(facet))).collect();
        let image =
            |facet| Part::new(mesh.facet_vertices(facet).filter_map(|v| partners.get(&v).copied()));
        if let Some(facet) = facets(mesh, &sides[0]).find(|facet| !known.contains(&image(facet))) {
            let centre = shown(mesh.facet_simplex(facet).centre());
            return Err(mismatch(format!(
                "the nodes agree, but the facet at {centre} has no partner"
            )));
        }
        Ok(Self { sides, shift, jump, pairs: forth.into_iter().map(|pair| pair.0).collect() })
    }

    pub(crate) fn has(&self, label: usize) -> bool {
        self.sides.iter().any(|side| side[label])
    }

    /// A label on this side.
    pub(crate) fn label(&self) -> usize {
        self.sides[0].iter().position(|&is| is).unwrap_or_default()
    }

    pub(crate) fn is_here(&self, label: usize) -> bool {
        self.sides[0][label]
    }

    /// The partner of each vertex on this side, in a refinement of the mesh.
    pub(crate) fn partners(&self, mesh: &Mesh) -> HashMap<u32, u32> {
        let pairs = nearest(mesh, [&self.sides[0], &self.sides[1]], -self.shift);
        pairs.into_iter().map(|([here, there], _)| (here, there)).collect()
    }
}
