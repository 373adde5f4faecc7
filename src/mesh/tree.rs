//! A bounding volume tree on simplices: boxes that are halved at the median along their longest side.

use std::fmt;
use std::ops::Range;

use nalgebra::Vector3;

use super::{Point, Simplex, bounds};

/// Simplices in a leaf. Testing one costs about as much as testing a few boxes.
const LEAF: usize = 4;

/// The lowest and the highest corner.
type Bounds = [Vector3<f64>; 2];

#[derive(Clone)]
struct Node {
    bounds: Bounds,
    items: Range<u32>,
    /// The second child, unless this is a leaf. The first one follows the node.
    second: u32,
}

/// It holds the numbers of the simplices; their owner supplies the shapes.
#[derive(Clone)]
pub(crate) struct Tree {
    nodes: Vec<Node>,
    items: Vec<u32>,
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a tree of {} simplices", self.items.len())
    }
}

/// The point of some simplices that is nearest to another point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Nearest {
    pub(crate) item: usize,
    pub(crate) lambda: [f64; 4],
    pub(crate) distance: f64,
}

impl Tree {
    /// Runs on one thread: it is built under a lock, which a stolen task could ask for again.
    pub(crate) fn new(
        items: impl Iterator<Item = usize>,
        shape: &dyn Fn(usize) -> Simplex,
    ) -> Self {
        let mut centres: Vec<_> = items.map(|item| (shape(item).centre(), item as u32)).collect();
        let mut tree = Self { nodes: Vec::new(), items: Vec::with_capacity(centres.len()) };
        tree.grow(&mut centres, shape);
        tree
    }

    fn grow(&mut self, centres: &mut [(Point, u32)], shape: &dyn Fn(usize) -> Simplex) -> Bounds {
        let (index, first) = (self.nodes.len(), self.items.len() as u32);
        let mut around = bounds(std::iter::empty());
        let items = first..first + centres.len() as u32;
        self.nodes.push(Node { bounds: around, items, second: 0 });
        if centres.len() <= LEAF {
            for &(_, item) in &*centres {
                self.items.push(item);
                for corner in shape(item as usize).hull() {
                    around = [around[0].inf(&corner), around[1].sup(&corner)];
                }
            }
        } else {
            let [low, high] = bounds(centres.iter().map(|centre| centre.0));
            let (axis, half) = ((high - low).imax(), centres.len() / 2);
            centres.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
            let before = self.grow(&mut centres[..half], shape);
            self.nodes[index].second = self.nodes.len() as u32;
            let after = self.grow(&mut centres[half..], shape);
            around = [before[0].inf(&after[0]), before[1].sup(&after[1])];
        }
        self.nodes[index].bounds = around;
        around
    }

    /// All of them, with neighbours near each other.
    pub(crate) fn items(&self) -> &[u32] {
        &self.items
    }

    /// The diagonal of the box around all.
    pub(crate) fn diameter(&self) -> f64 {
        let [low, high] = self.nodes[0].bounds;
        (high - low).norm()
    }

    /// The nearest point that is less than `reach` away, among the items that have a `shape`.
    pub(crate) fn nearest(
        &self,
        point: Point,
        reach: f64,
        shape: &dyn Fn(usize) -> Option<Simplex>,
    ) -> Option<Nearest> {
        self.nearest_by(point, reach, &|item| Some(shape(item)?.nearest(point)))
    }

    /// The same, given the barycentric coordinates and the distance of each item's nearest point.
    pub(super) fn nearest_by(
        &self,
        point: Point,
        reach: f64,
        nearest: &impl Fn(usize) -> Option<([f64; 4], f64)>,
    ) -> Option<Nearest> {
        let (position, mut found) = (Vector3::from(point), None);
        let gap = |[low, high]: &Bounds| (position.sup(low).inf(high) - position).norm();
        self.descend(0, &mut { reach }, &gap, &mut |item, least| {
            let Some((lambda, distance)) = nearest(item) else {
                return;
            };
            if distance < *least {
                (*least, found) = (distance, Some(Nearest { item, lambda, distance }));
            }
        });
        found
    }

    /// The first facet that a ray of unit `direction` meets, and how far it has gone by then.
    pub(crate) fn first_hit(
        &self,
        origin: Vector3<f64>,
        direction: Vector3<f64>,
        shape: &dyn Fn(usize) -> Option<Simplex>,
    ) -> Option<(usize, f64)> {
        // Flat boxes are widened, so that a ray in their plane cannot slip past by rounding.
        let margin = 1e-9 * self.diameter();
        let entry = |[low, high]: &Bounds| {
            let (mut enters, mut leaves) = (0f64, f64::INFINITY);
            for i in 0..3 {
                let [a, b] =
                    [low[i] - margin, high[i] + margin].map(|x| (x - origin[i]) / direction[i]);
                (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
            }
            if enters <= leaves { enters } else { f64::INFINITY }
        };
        let mut found = None;
        self.descend(0, &mut { f64::INFINITY }, &entry, &mut |item, least| {
            let hit = shape(item).and_then(|shape| shape.hit(origin, direction));
            if let Some(distance) = hit.filter(|distance| distance < least) {
                (*least, found) = (distance, Some((item, distance)));
            }
        });
        found
    }

    /// Branch and bound: `visit` lowers `least`, and no item of a box comes below its `bound`.
    fn descend(
        &self,
        index: usize,
        least: &mut f64,
        bound: &impl Fn(&Bounds) -> f64,
        visit: &mut impl FnMut(usize, &mut f64),
    ) {
        let Node { items, second, .. } = &self.nodes[index];
        if items.len() <= LEAF {
            for place in items.clone() {
                visit(self.items[place as usize] as usize, least);
            }
            return;
        }
        let [a, b] = [index + 1, *second as usize].map(|k| (bound(&self.nodes[k].bounds), k));
        for (lowest, child) in if b.0 < a.0 { [b, a] } else { [a, b] } {
            if lowest < *least {
                self.descend(child, least, bound, visit);
            }
        }
    }
}
