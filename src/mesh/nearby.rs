//! Finds the points in a box.

use nalgebra::Vector3;

use super::Point;

/// Points in a leaf.
const LEAF: usize = 16;

/// A k-d tree lies in a slice: the middle node splits the rest along its axis.
pub(super) struct Node {
    pub(super) point: Point,
    pub(super) item: u32,
    axis: u8,
}

impl Node {
    pub(super) fn new(point: Point, item: u32) -> Self {
        Self { point, item, axis: 0 }
    }
}

pub(super) fn arrange(nodes: &mut [Node]) {
    if nodes.len() <= LEAF {
        return;
    }
    let points = nodes.iter().map(|node| Vector3::from(node.point));
    let first = Vector3::from(nodes[0].point);
    let (low, high) = points.fold((first, first), |(low, high), p| (low.inf(&p), high.sup(&p)));
    let axis = (high - low).imax();
    let (before, middle, after) = nodes
        .select_nth_unstable_by(nodes.len() / 2, |a, b| a.point[axis].total_cmp(&b.point[axis]));
    middle.axis = axis as u8;
    rayon::join(|| arrange(before), || arrange(after));
}

/// The first point that is accepted, within a `budget` of leaves.
pub(super) fn search(
    nodes: &[Node],
    [low, high]: [Point; 2],
    accept: &impl Fn(&Node) -> bool,
    budget: &mut usize,
) -> Option<Point> {
    let hit = |node: &Node| {
        let inside = (0..3)
            .fold(true, |all, i| all & (low[i] <= node.point[i]) & (node.point[i] <= high[i]));
        (inside && accept(node)).then_some(node.point)
    };
    if *budget == 0 {
        return None;
    } else if nodes.len() <= LEAF {
        *budget -= 1;
        return nodes.iter().find_map(hit);
    }
    let (before, rest) = nodes.split_at(nodes.len() / 2);
    let (axis, split) = (usize::from(rest[0].axis), rest[0].point);
    let halves = [(low[axis] <= split[axis], before), (split[axis] <= high[axis], &rest[1..])];
    let mut reached = halves.into_iter().filter(|half| half.0);
    hit(&rest[0])
        .or_else(|| reached.find_map(|(_, half)| search(half, [low, high], accept, budget)))
}
