//! Some cells or facets of a mesh, with points that are spread over them or moved along them.

use std::borrow::Cow;

use nalgebra::Vector3;

use crate::error::GroupKind;
use crate::mesh::{Mesh, Simplex, Tree, lattice};

/// For d = 1, 2, 3, the root of x^(d+1) = x + 1. The multiples of its inverse powers fill a cube evenly.
const ROOTS: [f64; 3] = [1.618_033_988_749_895, 1.324_717_957_244_746, 1.220_744_084_605_759_6];
/// A step along facets may leave them by this part of its length, as it does on a faceted curve.
const BEND: f64 = 0.3;
/// A step through cells may leave them only by rounding.
const ROUNDING: f64 = 1e-6;

/// An even sequence in the unit cube of this dimension, from its point `first` on.
pub(super) fn sequence(dim: usize, first: usize) -> impl Iterator<Item = [f64; 3]> {
    let steps = [1, 2, 3].map(|k| if k <= dim { ROOTS[dim - 1].powi(-(k as i32)) } else { 0.0 });
    let fraction = |x: f64| x - x as i64 as f64;
    (first + 1..).map(move |index| steps.map(|step| fraction(index as f64 * step)))
}

/// A point, and the cell or the facet that holds it.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub(super) point: Vector3<f64>,
    pub(super) item: usize,
}

pub(super) struct Support<'a> {
    mesh: &'a Mesh,
    kind: GroupKind,
    pub(super) tree: Cow<'a, Tree>,
    pub(super) dim: usize,
    pub(super) measure: f64,
}

fn simplex(mesh: &Mesh, kind: GroupKind, item: usize) -> Simplex {
    match kind {
        GroupKind::Region => mesh.simplex(item),
        GroupKind::Boundary => mesh.facet_simplex(&mesh.facets()[item]),
    }
}

impl<'a> Support<'a> {
    /// The cells or the facets whose labels are marked, if there are any.
    pub(super) fn new(mesh: &'a Mesh, kind: GroupKind, labels: &[bool]) -> Option<Self> {
        let (count, dim) = match kind {
            GroupKind::Region => (mesh.cell_count(), mesh.dim()),
            GroupKind::Boundary => (mesh.facets().len(), mesh.dim() - 1),
        };
        let items = (0..count).filter(|&item| match kind {
            GroupKind::Region => labels[mesh.labels()[item] as usize],
            GroupKind::Boundary => labels[mesh.facets()[item].label as usize],
        });
        let shape = |item| simplex(mesh, kind, item);
        let measure = items.clone().map(|item| shape(item).measure()).reduce(|a, b| a + b)?;
        let tree = if kind == GroupKind::Region && items.clone().count() == count {
            Cow::Borrowed(mesh.tree())
        } else {
            Cow::Owned(Tree::new(items, &shape))
        };
        Some(Self { mesh, kind, tree, dim, measure })
    }

    pub(super) fn simplex(&self, item: usize) -> Simplex {
        simplex(self.mesh, self.kind, item)
    }

    /// The probability density of [`spread`](Self::spread) in a simplex. Half of the points go by
    /// measure and half by number, since a mesh is usually fine where something happens.
    pub(super) fn density(&self, simplex: &Simplex) -> f64 {
        0.5 / self.measure + 0.5 / (self.tree.items().len() as f64 * simplex.measure())
    }

    /// Visits so many points, in a compact order, each with its density. Each `round` has others.
    pub(super) fn spread(&self, count: usize, round: usize, mut visit: impl FnMut(Spot, f64)) {
        let (mut points, mut due) = (sequence(self.dim, round * count), 0.5);
        for item in self.tree.items().iter().map(|&item| item as usize) {
            let simplex = self.simplex(item);
            let density = self.density(&simplex);
            due += count as f64 * density * simplex.measure();
            for [x, y, z] in points.by_ref().take(due as usize) {
                // The gaps between sorted coordinates are uniform on the simplex.
                let (high, low) = (x.max(y).max(z), x.min(y).min(z));
                let middle = x.min(y).max(x.max(y).min(z));
                let lambda = [1.0 - high, high - middle, middle - low, low];
                visit(Spot { point: simplex.at(&lambda).into(), item }, density);
            }
            due = due.fract();
        }
    }

    /// Where a step along the support ends, unless it leaves it. So data are never asked for a
    /// value outside their group.
    pub(super) fn moved(&self, from: Spot, step: Vector3<f64>) -> Option<Spot> {
        let (target, own) = ((from.point + step).into(), self.simplex(from.item));
        let lambda = own.barycentric(target);
        if lambda.iter().all(|&lambda| lambda >= 0.0) {
            return Some(Spot { point: own.at(&lambda).into(), ..from });
        }
        let slack = if self.kind == GroupKind::Region { ROUNDING } else { BEND };
        let shape = |item| Some(self.simplex(item));
        let found = self.tree.nearest(target, slack * step.norm(), &shape)?;
        Some(Spot { point: self.simplex(found.item).at(&found.lambda).into(), item: found.item })
    }

    /// Orthonormal directions along the support at a spot; those beyond its dimension are zero.
    pub(super) fn tangents(&self, spot: Spot) -> [Vector3<f64>; 3] {
        let (simplex, mut tangents) = (self.simplex(spot.item), [Vector3::zeros(); 3]);
        for k in 0..self.dim {
            let edge = simplex.corners()[k + 1] - simplex.corners()[0];
            let across = tangents.iter().fold(edge, |rest, done| rest - done * done.dot(&rest));
            tangents[k] = across.normalize();
        }
        tangents
    }

    /// The simplex that holds a spot after so many uniform refinements.
    pub(super) fn finest(&self, spot: Spot, refine: u32) -> Simplex {
        let whole = self.simplex(spot.item);
        let small = lattice::cell_at(self.dim, 1 << refine, &whole.barycentric(spot.point.into()));
        let corner = |&site| whole.at(&lattice::barycentric(site)).into();
        Simplex::new(small.corners[..=self.dim].iter().map(corner))
    }
}
