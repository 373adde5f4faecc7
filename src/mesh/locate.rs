//! Finds the cell at a point, through a tree that is built when it is first needed.

use nalgebra::Vector3;

use super::simplex::SLACK;
use super::{Mesh, Nearest, Point, Tree, shown};
use crate::error::{Error, Result};

/// The error of a position that is typed with six or seven digits, relative to the mesh's size.
const TYPED: f64 = 1e-6;

impl Mesh {
    pub(crate) fn tree(&self) -> &Tree {
        self.tree.get_or_init(|| Tree::new(0..self.cell_count(), &|cell| self.simplex(cell)))
    }

    /// A cell that `counts` and holds the point; on a 2D mesh, the point's projection.
    pub(crate) fn cell_holding(
        &self,
        point: Point,
        counts: &dyn Fn(usize) -> bool,
    ) -> Option<Nearest> {
        let first = self.simplex(0);
        let point = if self.dim == 2 { first.at(&first.barycentric(point)) } else { point };
        let shape = |cell| counts(cell).then(|| self.simplex(cell));
        let found = self.tree().nearest(point, self.tolerance(), &shape)?;
        let simplex = self.simplex(found.item);
        let is_inside = simplex.barycentric(point).iter().all(|&lambda| lambda >= -SLACK);
        (is_inside || found.distance <= simplex.resolution()).then_some(found)
    }

    /// The point of the mesh that stands for a user's point of the body. That may lie a little
    /// outside: by the digits that were typed, or between a facet and its declared shape.
    pub(crate) fn locate(&self, point: Point) -> Result<Nearest> {
        let refusal = |why: &str| Error::setting("probe", format!("{} {why}", shown(point)));
        let found = self.tree().nearest(point, f64::INFINITY, &|cell| Some(self.simplex(cell)));
        let found = found.ok_or_else(|| refusal("is at no finite distance from the mesh"))?;
        let foot = self.simplex(found.item).at(&found.lambda);
        if found.distance <= self.tolerance() || self.is_under_curve(point, foot) {
            return Ok(found);
        }
        Err(refusal(&format!(
            "lies {:.3e} outside the mesh, whose nearest point is {}",
            found.distance,
            shown(foot)
        )))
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
