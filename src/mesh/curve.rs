//! Curved boundaries: the shapes onto which refinement moves a group's new vertices.

use std::fmt;
use std::sync::Arc;

use nalgebra::Vector3;

use super::{Point, Selector};
use crate::error::{Error, GroupKind};

/// The true shape of a boundary; see [`Mesh::curved`](super::Mesh::curved).
#[derive(Clone)]
pub struct Curve {
    what: &'static str,
    project: Arc<dyn Fn(Point) -> Point + Send + Sync>,
}

impl fmt::Debug for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.what)
    }
}

impl Curve {
    /// A circle in the plane of a 2D mesh.
    pub fn circle(center: Point, radius: f64) -> Self {
        Self { what: "circle", ..Self::sphere(center, radius) }
    }

    /// A sphere.
    pub fn sphere(center: Point, radius: f64) -> Self {
        Self::round("sphere", center, Vector3::zeros(), radius)
    }

    /// An endless cylinder around the line through `center` along `axis`.
    pub fn cylinder(center: Point, axis: [f64; 3], radius: f64) -> Self {
        Self::round("cylinder", center, Vector3::from(axis).normalize(), radius)
    }

    /// Any shape, given by the map from a point near it to a point on it.
    pub fn projection(project: impl Fn(Point) -> Point + Send + Sync + 'static) -> Self {
        Self { what: "shape", project: Arc::new(project) }
    }

    pub(super) fn project(&self, point: Point) -> Point {
        (self.project)(point)
    }

    fn round(what: &'static str, center: Point, axis: Vector3<f64>, radius: f64) -> Self {
        let project = move |point: Point| {
            let offset = Vector3::from(point) - Vector3::from(center);
            let radial = offset - axis * axis.dot(&offset);
            (Vector3::from(point) + radial * (radius / radial.norm() - 1.0)).into()
        };
        Self { what, project: Arc::new(project) }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Curved {
    pub(super) group: Selector,
    /// For each facet label, whether the curve applies.
    pub(super) labels: Vec<bool>,
    pub(super) curve: Curve,
}

impl Curved {
    pub(super) fn fault(&self, cause: String) -> Error {
        let key = self.curve.what;
        Error::Datum { key, kind: GroupKind::Boundary, group: self.group.to_string(), cause }
    }
}
