//! The geometry of a segment, triangle or tetrahedron in space.
//!
//! A bent simplex also has the quadratic map x(λ) = Σ λₖ xₖ + 4 Σ λₖ λₗ sₖₗ, where the sag sₖₗ leads
//! from the midpoint of an edge to its mid-edge node. Only the methods that say so use that map.

use nalgebra::Vector3;

use super::{lattice, quadrature};

/// A position in space.
pub type Point = [f64; 3];

/// Lengths must lie within this factor of 1, so that their sixth powers are numbers.
pub(super) const EXTREME: f64 = 1e40;
/// A barycentric coordinate may be this far below zero by rounding.
pub(super) const SLACK: f64 = 1e-9;

/// A sag below this share of its edge is the rounding of a mesher or of a file.
const LEAST_SAG: f64 = 1e-9;

/// The sag of each edge, in the order of [`edges`]; those beyond the simplex's are zero.
pub(crate) type Sags = [Vector3<f64>; 6];

/// The edges of a simplex, in the order of the quadratic element's nodes.
#[inline]
pub(super) fn edges(dim: usize) -> &'static [[usize; 2]] {
    &[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]][..dim * (dim + 1) / 2]
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Simplex {
    dim: usize,
    corners: [Vector3<f64>; 4],
    sags: Option<Sags>,
    /// For a facet that needs its normal: a direction out of its cell.
    outwards: Vector3<f64>,
}

impl Simplex {
    #[inline(always)]
    pub(crate) fn new(corners: impl IntoIterator<Item = Vector3<f64>>) -> Self {
        let (mut given, mut count) = (corners.into_iter(), 0);
        let corners =
            std::array::from_fn(|_| given.next().inspect(|_| count += 1).unwrap_or_default());
        Self { dim: count - 1, corners, sags: None, outwards: Vector3::zeros() }
    }

    #[inline(always)]
    pub(crate) fn among(points: &[Point], vertices: impl IntoIterator<Item = u32>) -> Self {
        Self::new(vertices.into_iter().map(|vertex| points[vertex as usize].into()))
    }

    pub(crate) fn bent(self, sags: Sags) -> Self {
        Self { sags: Some(sags), ..self }
    }

    /// This simplex as a facet on a `side` of a cell.
    pub(crate) fn on_side(self, cell: &Self, side: usize) -> Self {
        Self { outwards: -cell.gradients()[side], ..self }
    }

    /// The outward unit normal at a point of such a facet.
    pub(crate) fn normal_at(&self, lambda: &[f64; 4]) -> Vector3<f64> {
        let tangent = self.tangent_at(lambda);
        let parts = tangent.gradients().into_iter().enumerate().take(self.dim + 1);
        let along: Vector3<f64> =
            parts.map(|(k, slope)| tangent.edge(k) * slope.dot(&self.outwards)).sum();
        (self.outwards - along).normalize()
    }

    #[inline]
    pub(crate) fn sags(&self) -> Option<&Sags> {
        self.sags.as_ref()
    }

    /// Each edge with its sag, if the simplex is bent.
    #[inline]
    fn bends(&self) -> impl Iterator<Item = (&[usize; 2], &Vector3<f64>)> {
        edges(self.dim).iter().zip(self.sags.as_ref().map_or(&[][..], |sags| sags))
    }

    /// Σ aₖ aₗ sₖₗ
    #[inline]
    pub(crate) fn bulge(&self, a: &[f64; 4]) -> Vector3<f64> {
        self.bends().map(|(&[k, l], sag)| sag * (a[k] * a[l])).sum()
    }

    /// The image of these barycentric coordinates under the quadratic map.
    #[inline]
    pub(crate) fn curved_at(&self, lambda: &[f64; 4]) -> Point {
        let straight = self.at(lambda);
        self.sags()
            .map_or(straight, |_| (Vector3::from(straight) + self.bulge(lambda) * 4.0).into())
    }

    /// The straight simplex whose map has the quadratic one's value and Jacobian at a point.
    #[inline]
    pub(crate) fn tangent_at(&self, lambda: &[f64; 4]) -> Self {
        let mut moves = [self.bulge(lambda) * -4.0; 4];
        for (&[k, l], sag) in self.bends() {
            moves[k] += sag * (4.0 * lambda[l]);
            moves[l] += sag * (4.0 * lambda[k]);
        }
        Self::new(self.corners().iter().zip(moves).map(|(corner, by)| corner + by))
    }

    /// The measure of the quadratic map's image; exact for a cell.
    pub(crate) fn curved_measure(&self) -> f64 {
        if self.sags.is_none() {
            return self.measure();
        }
        let rule = quadrature::rule(self.dim, 2).iter();
        rule.map(|(at, weight)| weight * self.tangent_at(at).measure()).sum()
    }

    /// A cell's least Jacobian determinant over its largest, on a lattice of so many `divisions`.
    pub(crate) fn jacobian_ratio(&self, divisions: i32) -> f64 {
        if self.sags.is_none() {
            return 1.0;
        }
        let sites = lattice::sites(self.dim, divisions);
        let sizes = sites.map(|site| self.tangent_at(&lattice::barycentric(site)).measure());
        let (least, largest) =
            sizes.fold((f64::INFINITY, 0f64), |(low, high), size| (low.min(size), high.max(size)));
        least / largest
    }

    /// Points whose convex hull holds that image: the control points of its Bézier form.
    pub(super) fn hull(&self) -> impl Iterator<Item = Vector3<f64>> {
        let control = |(&[k, l], sag): (&[usize; 2], &Vector3<f64>)| {
            (self.corners[k] + self.corners[l]) / 2.0 + sag * 2.0
        };
        self.corners().iter().copied().chain(self.bends().map(control))
    }

    /// As [`nearest`](Self::nearest), in that image.
    pub(crate) fn curved_nearest(&self, point: Point) -> ([f64; 4], f64) {
        self.nearest_under(point, |lambda| self.tangent_at(lambda))
    }

    /// The same for any map that bends with the sags, given its `tangent` at each point. This is
    /// Newton's method, kept inside the simplex, and damped so that the distance falls.
    pub(super) fn nearest_under(
        &self,
        point: Point,
        tangent: impl Fn(&[f64; 4]) -> Self,
    ) -> ([f64; 4], f64) {
        const STEPS: usize = 30;
        const DAMPINGS: [f64; 4] = [1.0, 0.5, 0.25, 0.0625];
        let straight = self.nearest(point);
        if self.sags.is_none() {
            return straight;
        }
        let trial = |lambda: [f64; 4]| {
            let local = tangent(&lambda);
            (lambda, (Vector3::from(local.at(&lambda)) - Vector3::from(point)).norm(), local)
        };
        // The start is inside, where no valid map is singular.
        let centre = 1.0 / (self.dim + 1) as f64;
        let inside = |k| if k <= self.dim { 0.9 * straight.0[k] + 0.1 * centre } else { 0.0 };
        let mut best = trial(std::array::from_fn(inside));
        for _ in 0..STEPS {
            let (from, (to, _)) = (best.0, best.2.nearest(point));
            let step =
                |share: f64| trial(std::array::from_fn(|k| from[k] + share * (to[k] - from[k])));
            match DAMPINGS.into_iter().map(step).find(|next| next.1 < best.1) {
                Some(next) => best = next,
                None => break,
            }
        }
        (best.0, best.1)
    }

    /// The sag of the quadratic map along the segment between two barycentric points.
    pub(crate) fn sag_between(&self, from: &[f64; 4], to: &[f64; 4]) -> Vector3<f64> {
        -self.bulge(&std::array::from_fn(|k| to[k] - from[k]))
    }

    /// Whether a sag of this segment is too small to mean anything.
    pub(crate) fn is_rounding(&self, sag: &Vector3<f64>) -> bool {
        sag.norm() <= LEAST_SAG * self.measure() + self.resolution()
    }

    /// Whether a cell is not flat, and has the orientation of another.
    pub(super) fn is_turned_like(&self, other: &Self, normal: &Vector3<f64>) -> bool {
        let ratio = self.signed_measure(normal) / other.signed_measure(normal);
        ratio > 0.0 && ratio.is_finite() && !self.is_flat()
    }

    pub(crate) fn dim(&self) -> usize {
        self.dim
    }

    pub(crate) fn corners(&self) -> &[Vector3<f64>] {
        &self.corners[..=self.dim]
    }

    #[inline]
    fn edge(&self, k: usize) -> Vector3<f64> {
        self.corners[k] - self.corners[0]
    }

    /// The same simplex with its first corner at the origin.
    pub(crate) fn at_origin(&self) -> Self {
        Self::new((0..=self.dim).map(|k| self.edge(k)))
    }

    /// The point with these barycentric coordinates.
    #[inline]
    pub(crate) fn at(&self, lambda: &[f64; 4]) -> Point {
        (1..=self.dim).fold(self.corners[0], |sum, k| sum + self.edge(k) * lambda[k]).into()
    }

    pub(crate) fn centre(&self) -> Point {
        self.at(&[1.0 / (self.dim + 1) as f64; 4])
    }

    #[inline]
    pub(crate) fn measure(&self) -> f64 {
        match self.dim {
            1 => self.edge(1).norm(),
            2 => self.edge(1).cross(&self.edge(2)).norm() / 2.0,
            _ => self.signed_measure(&Vector3::z()).abs(),
        }
    }

    /// A tetrahedron's signed volume, or a triangle's signed area seen from the unit `normal`.
    #[inline]
    pub(crate) fn signed_measure(&self, normal: &Vector3<f64>) -> f64 {
        let base = self.edge(1).cross(&self.edge(2));
        if self.dim == 2 { base.dot(normal) / 2.0 } else { base.dot(&self.edge(3)) / 6.0 }
    }

    /// The gradients ∇λₖ, which lie along the simplex; those beyond its corners are zero.
    #[inline]
    pub(crate) fn gradients(&self) -> [Vector3<f64>; 4] {
        let (a, b, zero) = (self.edge(1), self.edge(2), Vector3::zeros());
        let [p, q, r] = if self.dim == 1 {
            [a / a.norm_squared(), zero, zero]
        } else {
            // A triangle is the base of a tetrahedron whose third edge is its normal.
            let base = a.cross(&b);
            let c = if self.dim == 2 { base } else { self.edge(3) };
            let scale = base.dot(&c).recip();
            [b.cross(&c), c.cross(&a), if self.dim == 2 { zero } else { base }].map(|g| g * scale)
        };
        [-(p + q + r), p, q, r]
    }

    /// The barycentric coordinates of the point's projection onto the simplex's span.
    pub(crate) fn barycentric(&self, point: Point) -> [f64; 4] {
        let offset = Vector3::from(point) - self.corners[0];
        let mut lambda = self.gradients().map(|gradient| gradient.dot(&offset));
        lambda[0] += 1.0;
        lambda
    }

    /// The barycentric coordinates of the nearest point of the simplex, and its distance.
    pub(crate) fn nearest(&self, point: Point) -> ([f64; 4], f64) {
        let lambda = if self.dim == 0 { [1.0, 0.0, 0.0, 0.0] } else { self.barycentric(point) };
        if lambda.iter().all(|&l| l >= 0.0) {
            let foot = if self.dim == 3 { point } else { self.at(&lambda) };
            return (lambda, (Vector3::from(foot) - Vector3::from(point)).norm());
        }
        // It lies on a side that faces the point.
        let mut best = (lambda, f64::INFINITY);
        for side in (0..=self.dim).filter(|&k| lambda[k] < 0.0) {
            let corners = (0..=self.dim).filter(|&k| k != side).map(|k| self.corners[k]);
            let (mut on_side, distance) = Self::new(corners).nearest(point);
            on_side[side..].rotate_right(1);
            if distance < best.1 {
                best = (on_side, distance);
            }
        }
        best
    }

    /// How far a ray of unit `direction` goes until it meets this facet. A segment must lie in one
    /// plane with the ray.
    pub(crate) fn hit(&self, origin: Vector3<f64>, direction: Vector3<f64>) -> Option<f64> {
        let second = if self.dim == 1 { self.edge(1).cross(&direction) } else { self.edge(2) };
        let normal = self.edge(1).cross(&second);
        let distance = normal.dot(&(self.corners[0] - origin)) / normal.dot(&direction);
        let lambda = self.barycentric((origin + direction * distance).into());
        (distance > 0.0 && lambda.iter().all(|&l| l >= -SLACK)).then_some(distance)
    }

    #[inline]
    pub(crate) fn longest_edge(&self) -> f64 {
        let mut longest = 0f64;
        for k in 1..=self.dim {
            for l in 0..k {
                longest = longest.max((self.corners[k] - self.corners[l]).norm_squared());
            }
        }
        longest.sqrt()
    }

    /// The distance below which rounding in the coordinates hides any difference.
    #[inline]
    pub(crate) fn resolution(&self) -> f64 {
        4.0 * f64::EPSILON * self.corners[0].amax()
    }

    /// Whether a height is lost in rounding or negligible beside the longest edge.
    #[inline]
    pub(crate) fn is_flat(&self) -> bool {
        let length = self.longest_edge();
        let least = 1e-12 * length + self.resolution();
        let bound = if self.dim == 3 { least * length * length } else { least * length };
        // Each height is 1/|∇λₖ|; the first test spares nearly all cells the second.
        let is_high = |gradient: &Vector3<f64>| gradient.norm() * least < 1.0;
        length * EXTREME < 1.0 || (self.measure() <= bound && !self.gradients().iter().all(is_high))
    }

    /// The inradius over the longest edge, scaled to 1 for the regular simplex.
    pub(crate) fn quality(&self) -> f64 {
        let inradius = self.gradients().iter().map(|g| g.norm()).sum::<f64>().recip();
        (2.0 * (self.dim * (self.dim + 1)) as f64).sqrt() * inradius / self.longest_edge()
    }
}

/// The lowest and the highest corner of the box around some points.
pub(crate) fn bounds(points: impl Iterator<Item = Point>) -> [Vector3<f64>; 2] {
    let empty = [f64::INFINITY, f64::NEG_INFINITY].map(Vector3::repeat);
    points.map(Vector3::from).fold(empty, |[low, high], p| [low.inf(&p), high.sup(&p)])
}
