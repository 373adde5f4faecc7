//! The plane that a mesh of triangles lies in.

use nalgebra::Vector3;

use super::Point;

/// Off-plane distances, relative to the mesh's size, that files with six digits leave.
const TOLERANCE: f64 = 1e-5;

/// Two orthonormal directions in the points' plane, or a point that lies off it. They are the
/// first two of x, y and z that the plane holds; in a tilted plane the first follows x, or y.
pub(super) fn axes(points: &[Point]) -> Result<[Vector3<f64>; 2], usize> {
    let offset = |vertex: usize| Vector3::from(points[vertex]) - Vector3::from(points[0]);
    let farthest = |distance: &dyn Fn(Vector3<f64>) -> f64| {
        let distances = (0..points.len()).map(|vertex| (distance(offset(vertex)), vertex));
        distances.fold((0.0, 0), |best, next| if next.0 > best.0 { next } else { best })
    };
    let (size, far) = farthest(&|p| p.norm());
    let (_, aside) = farthest(&|p| p.cross(&offset(far)).norm_squared());
    let normal = offset(far).cross(&offset(aside)).try_normalize(0.0).unwrap_or(Vector3::z());
    let (height, highest) = farthest(&|p| p.dot(&normal).abs());
    if height > TOLERANCE * size + 16.0 * f64::EPSILON * Vector3::from(points[0]).amax() {
        return Err(highest);
    }
    let along = |axis: Vector3<f64>| axis - normal * normal.dot(&axis);
    let first = if normal.x.abs() < 0.9 { along(Vector3::x()) } else { along(Vector3::y()) };
    let second = normal.cross(&first).normalize();
    Ok([first.normalize(), second * second[second.iamax()].signum()])
}
