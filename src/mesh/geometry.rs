//! A mesh of curved cells: following a file's quadratic map, and handing it down to refinements.

use std::sync::Arc;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::curvature::{Bend, Bends, Curvature, Geometry, IGNORED};
use super::simplex::edges;
use super::{Facet, Mesh, Point, Sags, Simplex, inversion, shown};
use crate::error::{Error, Result};

/// How far a smooth shape may lie from its quadratic cell, relative to the cell's largest sag. A
/// quarter circle on one edge is off by 0.04.
const DOUBT: f64 = 0.1;

/// A cell of a refinement: the cell that holds it, and where its corners lie in that one.
pub(super) trait Lineage: Sync {
    fn parent(&self, cell: usize) -> usize;
    fn corners(&self, cell: usize) -> [[f64; 4]; 4];
}

impl Mesh {
    /// Chooses between straight cells, the default, and curved ones. Curved cells follow the
    /// mid-edge nodes of a second-order file through every refinement. Quadratic elements are
    /// isoparametric on them, and on the shapes declared with [`curved`](Self::curved).
    ///
    /// Choose before refining. A cell that turns inside out is an error.
    pub fn with_geometry(mut self, geometry: Geometry) -> Result<Self> {
        match geometry {
            _ if geometry == self.curvature.geometry => return Ok(self),
            Geometry::Curved => {
                if let Some(obstacle) = &self.curvature.obstacle {
                    return Err(Error::setting("geometry", obstacle.clone()));
                }
                self.warnings.retain(|warning| warning != IGNORED);
            }
            Geometry::Straight => self.warnings.extend(self.follows_file().then(|| IGNORED.into())),
        }
        self.curvature.geometry = geometry;
        if self.follows_file() && self.curvature.level == 0 {
            let largest =
                |cell| self.sags(cell).iter().flatten().map(|sag| sag.norm()).fold(0.0, f64::max);
            self.curvature.doubts =
                (0..self.cell_count()).map(|cell| DOUBT * largest(cell)).collect();
        }
        self.bend_elements()?;
        Ok(self)
    }

    /// For each cell, its least Jacobian determinant over its largest: 1 if it is straight, and 0 if its
    /// map is singular somewhere. A second-order file's cells count as curved under either geometry.
    pub fn jacobian_ratios(&self) -> Vec<f64> {
        /// The determinant is at most cubic, so this lattice misses its extremes by little.
        const DIVISIONS: i32 = 6;
        let Curvature { elements, file, .. } = &self.curvature;
        let bends = if self.is_isoparametric() { elements } else { file };
        let normal = self.normal();
        let ratio = |cell: usize| {
            let sags = (!bends.is_empty()).then(|| bends.of_simplex(self.cell(cell))).flatten();
            let Some(bent) = sags.map(|sags| self.simplex(cell).bent(sags)) else { return 1.0 };
            let is_folded = inversion::find(&bent, &normal).is_some();
            if is_folded { 0.0 } else { bent.jacobian_ratio(DIVISIONS) }
        };
        (0..self.cell_count()).into_par_iter().map(ratio).collect()
    }

    /// Whether the curved geometry was asked for.
    #[inline]
    pub(crate) fn is_isoparametric(&self) -> bool {
        self.curvature.geometry == Geometry::Curved
    }

    /// Whether refinement follows a file's quadratic map.
    #[inline]
    pub(crate) fn follows_file(&self) -> bool {
        self.is_isoparametric() && !self.curvature.file.is_empty()
    }

    /// Whether refinement moves new vertices off the straight edges.
    pub(crate) fn is_curved(&self) -> bool {
        self.follows_file() || self.has_shapes()
    }

    /// The file's curvature of a cell, if it has any and the mesh follows it.
    pub(crate) fn sags(&self, cell: usize) -> Option<Sags> {
        self.follows_file().then(|| self.curvature.file.of_simplex(self.cell(cell)))?
    }

    /// Whether any quadratic element is curved, by the file or by a declared shape.
    #[inline]
    pub(crate) fn has_bent_cells(&self) -> bool {
        !self.curvature.elements.is_empty()
    }

    /// A cell as the elements of an order see it: quadratic ones are bent by the file and by the
    /// declared shapes.
    #[inline(always)]
    pub(crate) fn element_simplex(&self, cell: usize, order: usize) -> Simplex {
        if order == 2 && self.has_bent_cells() {
            return self.bent_among(self.cell(cell));
        }
        self.simplex(cell)
    }

    /// The same for a facet.
    pub(crate) fn element_facet(&self, facet: &Facet, order: usize) -> Simplex {
        let simplex = match order == 2 && self.has_bent_cells() {
            true => self.bent_among(&self.facet_vertices(facet).collect::<Vec<_>>()),
            false => self.facet_simplex(facet),
        };
        simplex.on_side(&self.simplex(facet.cell as usize), facet.side.into())
    }

    fn bent_among(&self, vertices: &[u32]) -> Simplex {
        let straight = Simplex::among(&self.points, vertices.iter().copied());
        self.curvature.elements.of_simplex(vertices).map_or(straight, |sags| straight.bent(sags))
    }

    /// The node of a quadratic element between two vertices.
    pub(crate) fn edge_node(&self, ends: [u32; 2]) -> Point {
        self.off_middle(ends, &self.curvature.elements)
    }

    /// The middle of an edge on the map that the mesh follows, before any declared shape moves it.
    pub(super) fn mapped_middle(&self, ends: [u32; 2]) -> Point {
        if self.follows_file() {
            self.off_middle(ends, &self.curvature.file)
        } else {
            self.middle(ends)
        }
    }

    fn off_middle(&self, ends: [u32; 2], bends: &Bends) -> Point {
        let middle = self.middle(ends);
        bends.of_edge(ends).map_or(middle, |sag| (Vector3::from(middle) + sag).into())
    }

    #[inline]
    pub(crate) fn middle(&self, ends: [u32; 2]) -> Point {
        let [a, b] = ends.map(|end| self.points[end as usize]);
        std::array::from_fn(|i| (a[i] + b[i]) / 2.0)
    }

    /// Bends the quadratic elements to the file and the declared shapes, and checks them.
    pub(super) fn bend_elements(&mut self) -> Result<()> {
        self.curvature.elements = match self.curvature.geometry {
            Geometry::Straight => Bends::default(),
            Geometry::Curved if self.has_shapes() => {
                Bends::new([&self.bends_of_shapes(), self.curvature.file.list()].concat())
            }
            Geometry::Curved => self.curvature.file.clone(),
        };
        self.tree = Arc::default();
        if !self.has_bent_cells() {
            return Ok(());
        }
        let normal = self.normal();
        let fold = |cell| Some((cell, inversion::find(&self.element_simplex(cell, 2), &normal)?));
        let found = (0..self.cell_count()).into_par_iter().find_map_first(fold);
        found.map_or(Ok(()), |(cell, place)| Err(self.inside_out(cell, 0, place)))
    }

    /// Each edge of a declared shape sags to the vertex that uniform refinement would give it.
    fn bends_of_shapes(&self) -> Vec<Bend> {
        let bend = |on: &[([u32; 2], usize)]| {
            let ends = on[0].0;
            let sag = Vector3::from(self.projected(self.mapped_middle(ends), on))
                - Vector3::from(self.middle(ends));
            let is_bent = !Simplex::among(&self.points, ends).is_rounding(&sag);
            (ends, if is_bent { sag } else { Vector3::zeros() })
        };
        self.curved_edges().chunk_by(|a, b| a.0 == b.0).map(bend).collect()
    }

    /// Restricts the map of the `coarse` mesh to this refinement of it, whose vertices are in place.
    pub(super) fn inherit(&mut self, coarse: &Self, lineage: &impl Lineage) -> Result<()> {
        if !coarse.is_isoparametric() {
            return Ok(());
        }
        let (cells, normal) = (0..self.cell_count(), self.normal());
        let bent_parent = |cell| {
            let parent = lineage.parent(cell);
            Some((cell, coarse.simplex(parent).bent(coarse.sags(parent)?), lineage.corners(cell)))
        };
        let bent = || cells.clone().into_par_iter().filter_map(bent_parent);
        let bends = bent().flat_map_iter(|(cell, parent, corners)| {
            let vertices = self.cell(cell);
            edges(self.dim).iter().map(move |&[k, l]| {
                ([vertices[k], vertices[l]], parent.sag_between(&corners[k], &corners[l]))
            })
        });
        let file = Bends::new(bends.collect());
        // Linear elements and coarse levels use the straight cells, which can fold on a valid map.
        let folded = bent().find_first(|(cell, parent, corners)| {
            let before = Simplex::new(corners[..=self.dim].iter().map(|at| parent.at(at).into()));
            !self.simplex(*cell).is_turned_like(&before, &normal)
        });
        let given = &coarse.curvature;
        self.curvature = Curvature {
            geometry: Geometry::Curved,
            file,
            tags: given.tags.clone(),
            doubts: given.doubts.clone(),
            ancestors: cells.map(|cell| given.ancestor(lineage.parent(cell)) as u32).collect(),
            level: given.level + 1,
            ..Curvature::default()
        };
        match folded {
            Some((cell, ..)) => Err(self.inside_out(cell, 0, self.simplex(cell).centre())),
            None => self.bend_elements(),
        }
    }

    /// The same cells on other vertices, with these edges bent. Or a place where a cell is about to
    /// fold, having less than the `least` share of its present size.
    pub(crate) fn moved(
        &self,
        points: Vec<Point>,
        bends: Vec<Bend>,
        least: f64,
    ) -> Result<Self, Point> {
        let bends = Bends::new(bends);
        let curvature = Curvature {
            geometry: Geometry::Curved,
            file: bends.clone(),
            elements: bends,
            ..Curvature::default()
        };
        let (normal, moved) = (
            self.normal(),
            Self { points, curvature, curves: Vec::new(), tree: Arc::default(), ..self.clone() },
        );
        let fold = |cell: usize| {
            let new = moved.element_simplex(cell, 2);
            let is_sound =
                new.signed_measure(&normal) / self.simplex(cell).signed_measure(&normal) > least;
            if is_sound { inversion::find(&new, &normal) } else { Some(new.centre()) }
        };
        (0..self.cell_count()).into_par_iter().find_map_first(fold).map_or(Ok(()), Err)?;
        Ok(moved)
    }

    /// A place where a bent simplex in the mesh's space turns inside out.
    pub(crate) fn fold_in(&self, simplex: &Simplex) -> Option<Point> {
        inversion::find(simplex, &self.normal())
    }

    /// The error for a cell that shows a fold after so many `more` refinements.
    pub(crate) fn inside_out(&self, cell: usize, more: usize, place: Point) -> Error {
        let (tags, level) = (&self.curvature.tags, self.curvature.level + more);
        let when = if level == 0 { String::new() } else { format!(" in refinement {level}") };
        Error::Mesh(format!(
            "the curved element {} of {} turns inside out at {}{when}; make the mesh finer there, \
             or let Gmsh untangle it with Mesh.HighOrderOptimize = 2",
            tags.of(self.curvature.ancestor(cell)),
            self.name,
            shown(place)
        ))
    }
}
