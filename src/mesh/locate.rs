//! Finds the cell at a point, through a tree that is built when it is first needed.

use nalgebra::Vector3;

use super::simplex::SLACK;
use super::{Mesh, Nearest, Point, Simplex, Tree, lattice, shown};
use crate::error::{Error, Result};

/// The error of a position that is typed with six or seven digits, relative to the mesh's size.
const TYPED: f64 = 1e-6;

/// How barycentric coordinates map into a curved cell. On a straight one, both are the same.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Map {
    /// As quadratic elements have it.
    Quadratic,
    /// Linear on each small cell of a lattice with so many divisions, whose sites are on the file's map.
    Linear(i32),
}

/// A point of a mesh.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Located {
    pub(crate) cell: usize,
    pub(crate) lambda: [f64; 4],
    pub(crate) point: Point,
}

impl Map {
    /// The straight simplex whose map agrees with this one around a point.
    fn tangent(self, cell: &Simplex, lambda: &[f64; 4]) -> Simplex {
        let divisions = match self {
            _ if cell.sags().is_none() => return *cell,
            Self::Quadratic => return cell.tangent_at(lambda),
            Self::Linear(divisions) => divisions,
        };
        let sites =
            lattice::cell_at(cell.dim(), divisions, lambda).corners.map(lattice::barycentric);
        let sites = &sites[..=cell.dim()];
        let small = Simplex::new(sites.iter().map(|site| cell.curved_at(site).into()));
        let unbent = Simplex::new(sites.iter().map(|site| cell.at(site).into()));
        Simplex::new(cell.corners().iter().map(|&x| small.at(&unbent.barycentric(x.into())).into()))
    }
}

impl Mesh {
    pub(crate) fn tree(&self) -> &Tree {
        let shape = |cell| self.element_simplex(cell, 2);
        self.tree.get_or_init(|| Tree::new(0..self.cell_count(), &shape))
    }

    /// A cell, bent as far as the map needs it.
    fn mapped(&self, cell: usize, map: Map) -> Simplex {
        let straight = || self.simplex(cell);
        match map {
            Map::Quadratic => self.element_simplex(cell, 2),
            Map::Linear(1) => straight(),
            Map::Linear(_) => self.sags(cell).map_or_else(straight, |sags| straight().bent(sags)),
        }
    }

    /// The nearest point within `reach` in the cells that count, and its distance.
    fn nearest(
        &self,
        point: Point,
        map: Map,
        reach: f64,
        counts: &dyn Fn(usize) -> bool,
    ) -> Option<(Located, f64)> {
        let in_cell = |cell| {
            let simplex = counts(cell).then(|| self.mapped(cell, map))?;
            Some(simplex.nearest_under(point, |lambda| map.tangent(&simplex, lambda)))
        };
        let Nearest { item: cell, lambda, distance } =
            self.tree().nearest_by(point, reach, &in_cell)?;
        let point = map.tangent(&self.mapped(cell, map), &lambda).at(&lambda);
        Some((Located { cell, lambda, point }, distance))
    }

    pub(crate) fn nearest_point(&self, point: Point, map: Map) -> Option<Located> {
        Some(self.nearest(point, map, f64::INFINITY, &|_| true)?.0)
    }

    /// The point itself, or its projection onto a 2D mesh's plane.
    pub(crate) fn in_plane(&self, point: Point) -> Point {
        let first = self.simplex(0);
        if self.dim == 2 { first.at(&first.barycentric(point)) } else { point }
    }

    /// A cell that `counts` and holds the point; on a 2D mesh, the point's projection.
    pub(crate) fn cell_holding(
        &self,
        point: Point,
        map: Map,
        counts: &dyn Fn(usize) -> bool,
    ) -> Option<Located> {
        let point = self.in_plane(point);
        let (found, distance) = self.nearest(point, map, self.tolerance(), counts)?;
        let simplex = map.tangent(&self.mapped(found.cell, map), &found.lambda);
        let is_inside = simplex.barycentric(point).iter().all(|&lambda| lambda >= -SLACK);
        (is_inside || distance <= simplex.resolution()).then_some(found)
    }

    /// The point of the mesh that stands for a user's point of the body. That may lie a little
    /// outside: by the digits that were typed, or between a facet and the shape that it stands for.
    pub(crate) fn locate(&self, point: Point, map: Map) -> Result<Located> {
        let refusal = |why: &str| Error::setting("probe", format!("{} {why}", shown(point)));
        let nearest = |map| {
            let found = self.nearest(point, map, f64::INFINITY, &|_| true);
            found.ok_or_else(|| refusal("is at no finite distance from the mesh"))
        };
        // The curved cells are the body, whichever elements stand on them.
        let (found, distance) = nearest(Map::Quadratic)?;
        if distance <= self.tolerance() + self.curvature.doubt(found.cell)
            || self.is_under_curve(point, nearest(Map::Linear(1))?.0.point)
        {
            return if self.has_bent_cells() { Ok(nearest(map)?.0) } else { Ok(found) };
        }
        Err(refusal(&format!(
            "lies {distance:.3e} outside the mesh, whose nearest point is {}",
            shown(found.point)
        )))
    }

    /// The cells that have a vertex.
    pub(crate) fn cells_at(&self, vertex: u32) -> Vec<usize> {
        let found = std::cell::RefCell::new(Vec::new());
        self.tree().nearest_by(self.points[vertex as usize], self.tolerance(), &|cell| {
            found.borrow_mut().extend(self.cell(cell).contains(&vertex).then_some(cell));
            None
        });
        found.into_inner()
    }

    /// The point of a 2D mesh's plane that has this x and y; with z = 0 if the plane is upright.
    #[cfg(feature = "cli")]
    pub(crate) fn point_over(&self, [x, y]: [f64; 2]) -> Point {
        let (normal, [x0, y0, z0]) = (self.normal(), self.points[0]);
        let rise = -(normal.x * (x - x0) + normal.y * (y - y0)) / normal.z;
        [x, y, if normal.z.abs() > TYPED { z0 + rise } else { 0.0 }]
    }

    fn tolerance(&self) -> f64 {
        TYPED * self.tree().diameter() + self.simplex(0).resolution()
    }

    /// Whether a point lies between its `foot` on the boundary and the shape that is declared there.
    fn is_under_curve(&self, point: Point, foot: Point) -> bool {
        let (tolerance, outwards) = (self.tolerance(), Vector3::from(point) - Vector3::from(foot));
        self.curved_facets().any(|(facet, curve)| {
            let way = |from: Point| Vector3::from(curve.project(from)) - Vector3::from(from);
            // The facet's normal is oblique to the shape's, by less than 60° on any usable mesh.
            self.facet_simplex(facet).nearest(foot).1 <= tolerance
                && outwards.norm() <= 2.0 * way(foot).norm() + tolerance
                && way(point).dot(&outwards.normalize()) >= -tolerance
        })
    }
}
