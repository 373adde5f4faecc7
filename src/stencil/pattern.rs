//! The stencil shapes of a lattice, derived from the nodes of the element.
//!
//! Points that are the same nodes of the same shapes of small cells and facets form a class, and
//! share their weights. Each point's neighbours are listed, so one loop serves every element,
//! and short rows near a tip cost nothing extra.

use std::collections::BTreeMap;
use std::ops::Range;

use super::reference::Reference;
use crate::element::{Basis, Flips};
use crate::mesh::Simplex;
use crate::mesh::lattice::{self, Site};

/// Points computed together, which share each weight's load and hide each other's latency. With a
/// fourth, their centres and sums would not fit in sixteen registers.
pub(super) const BLOCK: usize = 3;

/// The small cells, or the small facets on one side, that are translates of each other.
pub(super) struct Shape {
    /// The side that the facets lie on, or `None` for cells.
    pub(super) side: Option<usize>,
    pub(super) element: Basis,
    /// The corners of each one, as steps from its first node.
    corners: [Site; 4],
    /// The lattice points of each one's nodes.
    points: Vec<u16>,
}

impl Shape {
    pub(super) fn copies(&self) -> std::slice::ChunksExact<'_, u16> {
        self.points.chunks_exact(self.element.nodes().len())
    }

    /// The corners of the copy with these nodes.
    pub(super) fn corners(&self, reference: &Reference, nodes: &[u16]) -> [Site; 4] {
        let first = reference.sites[usize::from(nodes[0])];
        self.corners.map(|step| std::array::from_fn(|i| first[i] + step[i]))
    }

    /// The small simplex with these nodes inside `cell`.
    pub(super) fn simplex(&self, reference: &Reference, nodes: &[u16], cell: &Simplex) -> Simplex {
        let corner = |&site: &Site| cell.at(&lattice::barycentric(site)).into();
        Simplex::new(self.corners(reference, nodes)[..=self.element.dim].iter().map(corner))
    }

    /// The directions of each copy's edges, in the cell with these vertices.
    pub(super) fn flips(&self, vertices: &[u32]) -> Flips {
        self.element.flips(|node| lattice::is_backwards(node.map(|k| self.corners[k]), vertices))
    }

    /// The first copy inside `cell`, moved to the origin, where no offset can cost digits.
    pub(super) fn model(&self, reference: &Reference, cell: &Simplex) -> Simplex {
        self.simplex(reference, &self.points, &cell.at_origin())
    }
}

pub(super) struct Class {
    /// The index of the row sum among a cell's weights, and then that of each neighbour's entry.
    pub(super) weights: Vec<usize>,
    /// The weights that no earlier class has.
    pub(super) fresh: Range<usize>,
    /// For its points, and then for each neighbour: whether that is a vertex of a small cell.
    pub(super) are_vertices: Vec<bool>,
    /// For each block of points: the points, and then each of their neighbours.
    pub(super) blocks: Vec<[u16; BLOCK]>,
    /// The same for the points that would leave a last block mostly empty.
    pub(super) singles: Vec<[u16; 1]>,
}

impl Class {
    pub(super) fn points(&self) -> impl Iterator<Item = usize> {
        let blocks = self.blocks.iter().step_by(self.weights.len()).flatten();
        let singles = self.singles.iter().step_by(self.weights.len()).flatten();
        blocks.chain(singles).map(|&point| point.into())
    }
}

/// Adds an entry of a shape's element matrix to a weight. The diagonal stands for the row's sum.
pub(super) struct Contribution {
    pub(super) entry: [usize; 2],
    pub(super) weight: usize,
}

/// The shapes and their entries that a weight is the sum of. Forms are symmetric, and a point on a
/// face has the interior's weight towards the interior, so most sums occur several times.
type Sum = Vec<(usize, [usize; 2])>;

pub(super) struct Pattern {
    pub(super) shapes: Vec<Shape>,
    /// For each shape.
    pub(super) contributions: Vec<Vec<Contribution>>,
    pub(super) classes: Vec<Class>,
    /// The number of weights of one cell.
    pub(super) weights: usize,
}

impl Pattern {
    pub(super) fn new(reference: &Reference) -> Self {
        let shapes = shapes(reference);
        let roles: Vec<(usize, usize)> = (shapes.iter().enumerate())
            .flat_map(|(index, shape)| {
                (0..shape.element.nodes().len()).map(move |node| (index, node))
            })
            .collect();
        assert!(roles.len() <= 128, "a point's roles must fit one mask");
        let mut masks = vec![0u128; reference.sites.len()];
        for (bit, &(shape, node)) in roles.iter().enumerate() {
            shapes[shape].copies().for_each(|nodes| masks[usize::from(nodes[node])] |= 1 << bit);
        }
        let mut members = BTreeMap::<u128, Vec<Site>>::new();
        masks
            .iter()
            .zip(&reference.sites)
            .for_each(|(&mask, &site)| members.entry(mask).or_default().push(site));

        let contributions = shapes.iter().map(|_| Vec::new()).collect();
        let mut pattern = Self { shapes, contributions, classes: Vec::new(), weights: 0 };
        let mut known = BTreeMap::new();
        for (mask, sites) in members {
            let played = roles.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1);
            pattern.push_class(reference, played.map(|(_, &role)| role), &sites, &mut known);
        }
        pattern
    }

    /// The most weights of one class.
    pub(super) fn widest(&self) -> usize {
        self.classes.iter().map(|class| class.weights.len()).max().unwrap_or(0)
    }

    fn push_class(
        &mut self,
        reference: &Reference,
        roles: impl Iterator<Item = (usize, usize)>,
        sites: &[Site],
        known: &mut BTreeMap<Sum, usize>,
    ) {
        let (mut offsets, mut sums): (Vec<Site>, _) = (vec![[0; 4]], vec![Sum::new()]);
        for (shape, node) in roles {
            let site = |k: usize| reference.sites[usize::from(self.shapes[shape].points[k])];
            for column in 0..self.shapes[shape].element.nodes().len() {
                let offset: Site = std::array::from_fn(|i| site(column)[i] - site(node)[i]);
                let place =
                    offsets.iter().position(|&known| known == offset).unwrap_or_else(|| {
                        offsets.push(offset);
                        sums.push(Sum::new());
                        offsets.len() - 1
                    });
                sums[place].push((shape, [node.min(column), node.max(column)]));
            }
        }
        let first_fresh = self.weights;
        let weight_of = |mut sum: Sum| {
            sum.sort_unstable();
            *known.entry(sum).or_insert_with_key(|sum| {
                for &(shape, entry) in sum {
                    self.contributions[shape].push(Contribution { entry, weight: self.weights });
                }
                self.weights += 1;
                self.weights - 1
            })
        };
        let weights = sums.into_iter().map(weight_of).collect();
        let left_over = Some(sites.len() % BLOCK).filter(|&count| count <= BLOCK / 2).unwrap_or(0);
        let (in_blocks, singles) = sites.split_at(sites.len() - left_over);
        let is_vertex = |offset: &Site| lattice::parity(*offset) == lattice::parity(sites[0]);
        self.classes.push(Class {
            are_vertices: offsets.iter().map(is_vertex).collect(),
            weights,
            fresh: first_fresh..self.weights,
            blocks: blocks(reference, in_blocks, &offsets),
            singles: blocks(reference, singles, &offsets),
        });
    }
}

/// A short last block repeats its last point, which only stores that value twice.
fn blocks<const N: usize>(
    reference: &Reference,
    sites: &[Site],
    offsets: &[Site],
) -> Vec<[u16; N]> {
    let block = |sites: &[Site], offset: &Site| {
        let site = |k: usize| sites[k.min(sites.len() - 1)];
        std::array::from_fn(|k| reference.index(std::array::from_fn(|i| site(k)[i] + offset[i])))
    };
    sites
        .chunks(N)
        .flat_map(|sites| offsets.iter().map(move |offset| block(sites, offset)))
        .collect()
}

/// A lattice of quadratic or edge elements has a site at each vertex and each midpoint of its cells.
fn shapes(reference: &Reference) -> Vec<Shape> {
    let (whole, mut all) = (reference.element, Vec::new());
    let span = whole.span() as i32;
    for side in std::iter::once(None).chain((0..=whole.dim).map(Some)) {
        let element = if side.is_some() { whole.on_facet() } else { whole };
        let empty = |_| Shape { side, element, corners: [[0; 4]; 4], points: Vec::new() };
        let mut shapes: Vec<_> = lattice::permutations(element.dim).iter().map(empty).collect();
        for cell in lattice::cells(element.dim, reference.n / span) {
            let site = |[k, l]: [usize; 2]| {
                let mut site: Site =
                    std::array::from_fn(|i| (cell.corners[k][i] + cell.corners[l][i]) * span / 2);
                if let Some(side) = side {
                    site[side..].rotate_right(1);
                }
                site
            };
            let (shape, first) = (&mut shapes[cell.shape], site(element.nodes()[0]));
            if shape.points.is_empty() {
                shape.corners =
                    [0, 1, 2, 3].map(|k| std::array::from_fn(|i| site([k, k])[i] - first[i]));
            }
            shape.points.extend(element.nodes().iter().map(|&node| reference.index(site(node))));
        }
        all.extend(shapes.into_iter().filter(|shape| !shape.points.is_empty()));
    }
    all
}
