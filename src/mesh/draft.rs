//! From raw lists of nodes and elements to a valid mesh. Every mesh is checked here, whatever its source.

use std::collections::HashMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::curvature::{Bend, Bends, Curvature, IGNORED, Tags};
use super::simplex::EXTREME;
use super::subsimplices::{self, Holder};
use super::{Facet, Groups, Mesh, Point, Simplex, contact, overlap, plane, shown};
use crate::error::{Error, GroupKind, Result};

/// How far a mid-edge node may lie from the plane of a 2D mesh, relative to its edge.
const OFF_PLANE: f64 = 1e-2;

/// Simplices of one dimension.
#[derive(Default)]
pub(crate) struct Elements {
    /// Indices into the draft's points.
    pub(crate) corners: Vec<u32>,
    /// What messages call each element.
    pub(crate) tags: Vec<u64>,
    /// For each element, an index into `sets`.
    pub(crate) memberships: Vec<u32>,
    /// Sets of group numbers.
    pub(crate) sets: Vec<Vec<u32>>,
    pub(crate) names: HashMap<u32, String>,
    /// Whether any has more nodes than its corners.
    pub(crate) has_extra_nodes: bool,
    /// The edges that the second-order ones bend.
    pub(crate) bends: Vec<Bend>,
    /// The first of an order above two.
    pub(crate) higher_order: Option<u64>,
}

/// A mesh as its source gave it: perhaps with unused nodes, repeated cells and stray facets.
pub(crate) struct Draft {
    pub(crate) name: String,
    pub(crate) dim: usize,
    pub(crate) points: Vec<Point>,
    /// What messages call each point.
    pub(crate) tags: Vec<u64>,
    pub(crate) cells: Elements,
    pub(crate) facets: Elements,
    /// The points, and in 3D the lines.
    pub(crate) lesser: [Elements; 2],
    pub(crate) warnings: Vec<String>,
}

/// What the search of the facets found in one block of vertices.
#[derive(Default)]
struct Survey {
    /// A holder of each outer or listed facet, whether it is outer, and its span of the list.
    kept: Vec<(Holder, bool, std::ops::Range<usize>)>,
    /// Cells that lie on the same side of a facet, as repeated ones do.
    overlap: Option<[u32; 2]>,
    /// Three cells on one facet.
    crowd: Option<[u32; 3]>,
}

impl Draft {
    pub(crate) fn finish(mut self) -> Result<Mesh> {
        if self.cells.tags.is_empty() {
            return Err(Error::Mesh("the mesh has no triangles or tetrahedra".into()));
        }
        self.drop_unused_points();
        let axes = self.check_points()?;
        let normal = axes[0].cross(&axes[1]);
        let mut curvature = self.curvature(&normal);
        let listed = self.listed_facets();
        let signs = self.order_corners(&normal)?;
        let mut surveys = self.survey(&signs, &listed);
        if surveys.iter().any(|survey| survey.overlap.is_some() || survey.crowd.is_some()) {
            self.merge_repeated_cells();
            let signs = self.order_corners(&normal)?;
            surveys = self.survey(&signs, &listed);
        }
        let tag = |cell: u32| self.cells.tags[cell as usize];
        if let Some([a, b, c]) = surveys.iter().find_map(|survey| survey.crowd).map(|c| c.map(tag))
        {
            return Err(Error::Mesh(format!(
                "elements {a}, {b} and {c} share one facet, which can have only two cells; \
                 if parts overlap, fragment the geometry and mesh it again"
            )));
        }
        let fold = surveys.iter().find_map(|survey| survey.overlap).map(|c| c.map(tag));
        if let Some([a, b]) = fold {
            self.warnings.push(format!("elements {a} and {b} overlap: the mesh is folded there"));
        }
        let (facets, boundaries) = self.label_facets(surveys, &listed);
        let (labels, regions) = self.label_cells();
        let Self { name, dim, points, cells, lesser, warnings, .. } = self;
        curvature.tags = Tags::new(&cells.tags);
        let (cells, curves) = (cells.corners, Vec::new());
        let mut mesh = Mesh {
            network: None,
            rounding: super::digits::rounding(&points),
            tree: Default::default(),
            name,
            dim,
            points,
            cells,
            labels,
            marks: Vec::new(),
            facets,
            ridges: Vec::new(),
            regions,
            boundaries,
            curves,
            curvature,
            axes,
            warnings,
        };
        mesh.add_ridges(&lesser);
        if let Some((point, cells)) = fold.is_none().then(|| overlap::find(&mesh)).flatten() {
            let [a, b] = cells.map(|cell| mesh.curvature.tags.of(cell));
            mesh.warnings.push(format!(
                "parts overlap at {}, where the elements {a} and {b} fill the same space, and are solved as if apart; \
                 to join them, use BooleanFragments in Gmsh",
                shown(point)
            ));
        } else if let Some(point) = contact::find(&mesh) {
            mesh.warnings.push(format!(
                "parts touch at {} but share no nodes there, so they are not joined; \
                 to join them, use BooleanFragments or Coherence in Gmsh",
                shown(point)
            ));
        }
        Ok(mesh)
    }

    /// Keeps the cells' corners, in their order. A facet on a dropped point then matches no cell.
    fn drop_unused_points(&mut self) {
        let mut used = vec![false; self.points.len()];
        self.cells.corners.iter().for_each(|&point| used[point as usize] = true);
        if used.iter().all(|&used| used) {
            return;
        }
        let (mut numbers, mut kept) = (vec![u32::MAX; used.len()], 0);
        for point in (0..used.len()).filter(|&point| used[point]) {
            (self.points[kept], self.tags[kept]) = (self.points[point], self.tags[point]);
            numbers[point] = kept as u32;
            kept += 1;
        }
        self.points.truncate(kept);
        let corners = self.cells.corners.par_iter_mut().chain(&mut self.facets.corners);
        corners.for_each(|corner| *corner = numbers[*corner as usize]);
        let lesser = self.lesser.iter_mut().flat_map(|elements| &mut elements.corners);
        lesser.for_each(|corner| *corner = numbers[*corner as usize]);
        for (ends, _) in &mut self.cells.bends {
            *ends = ends.map(|end| numbers[end as usize]);
        }
        // The cut of a collapsed cell can leave out one of its corners.
        self.cells.bends.retain(|(ends, _)| !ends.contains(&u32::MAX));
    }

    /// A fault of the extra nodes matters only to one who asks for the curved geometry.
    fn curvature(&mut self, normal: &Vector3<f64>) -> Curvature {
        if !self.cells.has_extra_nodes {
            return Curvature::default();
        }
        self.warnings.push(IGNORED.into());
        let bends = std::mem::take(&mut self.cells.bends);
        let stray = bends.iter().find_map(|(ends, sag)| {
            let length = Simplex::among(&self.points, *ends).measure();
            let fault = match sag {
                _ if !sag.iter().all(|x| x.abs() < EXTREME) => "has no usable coordinates",
                _ if self.dim == 2 && sag.dot(normal).abs() > OFF_PLANE * length => {
                    "is off the mesh's plane"
                }
                _ => return None,
            };
            let [a, b] = ends.map(|end| self.tags[end as usize]);
            Some(format!(
                "the mid-edge node between the nodes {a} and {b} of {} {fault}",
                self.name
            ))
        });
        let higher = self.cells.higher_order.map(|tag| {
            format!(
                "element {tag} of {} has an order above 2, which cannot be followed; mesh with gmsh -order 2",
                self.name
            )
        });
        Curvature { file: Bends::new(bends), obstacle: higher.or(stray), ..Curvature::default() }
    }

    fn check_points(&self) -> Result<[Vector3<f64>; 2]> {
        let is_bad = |point: &Point| !point.iter().all(|x| x.abs() < EXTREME);
        if let Some(bad) = self.points.iter().position(is_bad) {
            let point = self.points[bad];
            let what = match point {
                _ if point.iter().any(|x| x.is_nan()) => "a NaN coordinate".into(),
                _ => format!("a coordinate beyond {EXTREME:e}"),
            };
            return Err(Error::Mesh(format!(
                "node {} has {what}: {}",
                self.tags[bad],
                shown(point)
            )));
        }
        if self.dim == 3 {
            return Ok([Vector3::x(), Vector3::y()]);
        }
        plane::axes(&self.points).map_err(|vertex| {
            Error::Mesh(format!(
                "the mesh has triangles only, and they are not in one plane (see node {}); \
                 for a solid, mesh in 3D (gmsh -3) and put the volume in a Physical Volume",
                self.tags[vertex]
            ))
        })
    }

    /// Refuses flat cells, and orders each tetrahedron so that refinement cuts its inner octahedron
    /// along the shortest diagonal. Returns each cell's orientation, with its vertices sorted.
    fn order_corners(&mut self, normal: &Vector3<f64>) -> Result<Vec<i8>> {
        const RUN: usize = 256;
        let (points, corners) = (&self.points, self.dim + 1);
        let mut signs = vec![0; self.cells.tags.len()];
        let runs = self.cells.corners.par_chunks_mut(RUN * corners).zip(signs.par_chunks_mut(RUN));
        runs.for_each_init(Vec::new, |positions, (cells, signs)| {
            for cell in cells.chunks_exact_mut(corners) {
                let sorted = subsimplices::sorted(cell);
                cell.iter_mut()
                    .zip(sorted)
                    .for_each(|(corner, packed)| *corner = (packed >> 2) as u32);
            }
            // A loop that only loads lets its cache misses overlap.
            positions.clear();
            positions.extend(cells.iter().map(|&vertex| Vector3::from(points[vertex as usize])));
            for ((cell, positions), sign) in
                cells.chunks_exact_mut(corners).zip(positions.chunks_exact(corners)).zip(signs)
            {
                let simplex = Simplex::new(positions.iter().copied());
                if let [a, b, c, d] = positions {
                    // Refinement joins the midpoints of the edges 0-2 and 1-3.
                    let [kept, first, last] =
                        [(a - b) + (c - d), (a - c) + (b - d), (a - b) + (d - c)]
                            .map(|v| v.norm_squared());
                    cell.swap(
                        2,
                        2 + usize::from(last < kept.min(first))
                            - usize::from(first < kept && first <= last),
                    );
                }
                if !simplex.is_flat() {
                    *sign = simplex.signed_measure(normal).signum() as i8;
                }
            }
        });
        let Some(flat) = signs.iter().position(|&sign| sign == 0) else { return Ok(signs) };
        let corners = &self.cells.corners[flat * corners..][..corners];
        let nodes: Vec<_> = corners.iter().map(|&v| self.tags[v as usize].to_string()).collect();
        let (measure, relation) = [("area", "collinear"), ("volume", "coplanar")][self.dim - 2];
        Err(Error::Mesh(format!(
            "element {} has zero {measure}: its nodes {} are {relation}; \
             mesh the geometry again",
            self.cells.tags[flat],
            nodes.join(", ")
        )))
    }

    /// The facets that are in a group, as their sorted vertices and their index, sorted.
    fn listed_facets(&self) -> Vec<([u32; 3], usize)> {
        let facets = self.facets.corners.chunks_exact(self.dim).enumerate();
        let is_grouped =
            |index: usize| !self.facets.sets[self.facets.memberships[index] as usize].is_empty();
        let mut listed: Vec<_> = facets
            .filter(|(index, _)| is_grouped(*index))
            .map(|(index, corners)| {
                let mut key = [0; 3];
                key[..self.dim].copy_from_slice(corners);
                key[..self.dim].sort_unstable();
                (key, index)
            })
            .collect();
        listed.par_sort_unstable();
        listed
    }

    fn survey(&self, signs: &[i8], listed: &[([u32; 3], usize)]) -> Vec<Survey> {
        let mut is_listed = vec![false; self.points.len()];
        let vertices = listed.iter().flat_map(|(key, _)| &key[..self.dim]);
        vertices.filter(|&&v| v != u32::MAX).for_each(|&v| is_listed[v as usize] = true);
        // Which side of the sorted facet a cell lies on follows from its sign and from the place
        // of its remaining vertex in the sorted order.
        let side = |holder: &Holder| (signs[holder.cell as usize] > 0) ^ holder.is_odd;
        let found = |survey: &mut Survey, key: [u32; 3], holders: &[Holder]| {
            let vertices = &key[..self.dim];
            match holders {
                [a, b] if side(a) == side(b) => survey.overlap = Some([a.cell, b.cell]),
                [a, b, c, ..] => survey.crowd = Some([a.cell, b.cell, c.cell]),
                _ => {}
            }
            let mut span = 0..0;
            if vertices.iter().all(|&vertex| is_listed[vertex as usize]) {
                span =
                    listed.partition_point(|l| l.0 < key)..listed.partition_point(|l| l.0 <= key);
            }
            if holders.len() == 1 || !span.is_empty() {
                survey.kept.push((holders[0], holders.len() == 1, span));
            }
        };
        subsimplices::visit((&self.cells.corners, self.dim + 1), self.points.len(), self.dim, found)
    }

    /// Gmsh 2.2 writes a cell once for each group that it is in.
    fn merge_repeated_cells(&mut self) {
        let (corners, old) = (self.dim + 1, &mut self.cells);
        let cell = |index: usize| &old.corners[index * corners..][..corners];
        let mut order: Vec<usize> = (0..old.tags.len()).collect();
        order.par_sort_by_key(|&index| cell(index));
        let mut copies: Vec<_> = order.chunk_by(|&a, &b| cell(a) == cell(b)).collect();
        copies.par_sort_unstable_by_key(|copies| copies[0]);

        let mut new = Elements { names: std::mem::take(&mut old.names), ..Elements::default() };
        let mut unions = HashMap::new();
        for copies in copies {
            let memberships: Vec<_> = copies.iter().map(|&index| old.memberships[index]).collect();
            new.memberships.push(*unions.entry(memberships).or_insert_with_key(|memberships| {
                new.sets.push(
                    memberships.iter().flat_map(|&m| &old.sets[m as usize]).copied().collect(),
                );
                new.sets.len() as u32 - 1
            }));
            new.corners.extend(cell(copies[0]));
            new.tags.push(old.tags[copies[0]]);
        }
        self.cells = new;
    }

    fn label_cells(&mut self) -> (Vec<u32>, Groups) {
        let mut regions = Groups::new(GroupKind::Region);
        let mut known = vec![None; self.cells.sets.len()];
        let mut labels = std::mem::take(&mut self.cells.memberships);
        for label in &mut labels {
            let set = *label as usize;
            *label = *known[set]
                .get_or_insert_with(|| regions.label(self.cells.sets[set].clone(), true));
        }
        regions.name(&self.cells.names);
        (labels, regions)
    }

    fn label_facets(
        &mut self,
        surveys: Vec<Survey>,
        listed: &[([u32; 3], usize)],
    ) -> (Vec<Facet>, Groups) {
        let mut boundaries = Groups::new(GroupKind::Boundary);
        let (mut facets, mut matched) = (Vec::new(), vec![false; listed.len()]);
        for (holder, is_outer, span) in surveys.into_iter().flat_map(|survey| survey.kept) {
            let set =
                |entry: &(_, usize)| &self.facets.sets[self.facets.memberships[entry.1] as usize];
            let numbers = listed[span.clone()].iter().flat_map(set).copied().collect();
            let (side, label) =
                (holder.corners.trailing_ones() as u8, boundaries.label(numbers, is_outer));
            facets.push(Facet { cell: holder.cell, side, label });
            matched[span].fill(true);
        }
        let mut strays = listed.iter().zip(matched).filter(|(_, matched)| !matched);
        if let Some(((_, first), _)) = strays.next() {
            self.warnings.push(format!(
                "ignored {} boundary elements that are not a side of any cell, such as element {}",
                strays.count() + 1,
                self.facets.tags[*first]
            ));
        }
        boundaries.name(&self.facets.names);
        (facets, boundaries)
    }
}
