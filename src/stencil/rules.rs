//! The terms of a second-order form as linear maps, from values at quadrature points to the pairs or
//! the nodes of an element. The maps are read off the generated kernels.

use std::sync::OnceLock;

use nalgebra::Matrix4;

use super::pairs::node_pairs;
use crate::element::{Basis, Element, MOST_NODES, quadrature, with_element};
use crate::linalg::Lists;

/// The pairs of corners k < l, for a simplex of each dimension from the front.
pub(super) const CORNER_PAIRS: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];

/// For each output, its inputs and their factors.
pub(super) type Map = Lists<(u8, f64)>;

pub(super) struct RulePoint {
    pub(super) weight: f64,
    pub(super) at: [f64; 4],
    /// The value of each basis function.
    pub(super) values: [f64; MOST_NODES],
    /// Its derivative along each edge from the first corner.
    pub(super) slopes: [[f64; 3]; MOST_NODES],
}

pub(super) struct Rule {
    pub(super) points: Vec<RulePoint>,
    /// From |T| ∇λₖ·a∇λₗ, for six corner pairs at each point, to the node pairs.
    pub(super) stiffness: Map,
    /// From |T| c at each point to the node pairs, where a node with itself stands for its row sum.
    pub(super) mass: Map,
    /// From |T| f at each point to the nodes.
    pub(super) load: Map,
}

impl Rule {
    /// For a scalar element, by the quadrature for elements of an `order`; for 0, by the centre.
    pub(super) fn of(element: Basis, order: usize) -> &'static Self {
        static RULES: [OnceLock<Rule>; 18] = [const { OnceLock::new() }; 18];
        RULES[6 * (element.dim - 1) + 3 * (element.order - 1) + order].get_or_init(|| {
            let corners = (element.dim + 1) as f64;
            let centre = [(std::array::from_fn(|k| f64::from(k <= element.dim) / corners), 1.0)];
            let rule = if order == 0 { &centre } else { quadrature::rule(element.dim, order) };
            with_element!(element, E => Self::new::<E>(element, rule))
        })
    }

    fn new<E: Element>(element: Basis, rule: &quadrature::Rule) -> Self {
        let point = |&(at, weight): &([f64; 4], f64)| {
            let mut slopes = [[0.0; 3]; MOST_NODES];
            for (along, by_corner) in slopes.iter_mut().zip(E::slopes(&at)) {
                *along = [1, 2, 3].map(|k| by_corner[k] - by_corner[0]);
            }
            RulePoint { weight, at, values: element.values(&at), slopes }
        };
        let mut matrices = Vec::new();
        for (index, (at, weight)) in rule.iter().enumerate() {
            let pairs = CORNER_PAIRS.iter().enumerate().filter(|pair| pair.1[1] <= element.dim);
            for (pair, &[k, l]) in pairs {
                // The rows of a metric sum to zero.
                let mut metric = Matrix4::zeros();
                (metric[(k, l)], metric[(l, k)]) = (*weight, *weight);
                (metric[(k, k)], metric[(l, l)]) = (-weight, -weight);
                let matrix = E::stiffness_at(at, &metric);
                let entry = |[i, j]: [usize; 2]| if i == j { 0.0 } else { matrix[i][j] };
                matrices.push((6 * index + pair, node_pairs(E::NODES.len()).map(entry).collect()));
            }
        }
        Self::from_parts(rule.iter().map(point).collect(), &matrices, E::NODES.len())
    }

    /// `matrices` has each input of the stiffness, with what it gives each pair.
    fn from_parts(points: Vec<RulePoint>, matrices: &[(usize, Vec<f64>)], nodes: usize) -> Self {
        let of_pair = |pair: usize| {
            let terms = matrices.iter().map(move |(input, entries)| (*input as u8, entries[pair]));
            terms.filter(|term| term.1 != 0.0)
        };
        let product = |[i, j]: [usize; 2]| {
            (0..).zip(&points).map(move |(input, point)| {
                (input, point.weight * point.values[i] * if i == j { 1.0 } else { point.values[j] })
            })
        };
        Self {
            stiffness: (0..node_pairs(nodes).count()).map(of_pair).collect(),
            mass: node_pairs(nodes).map(product).collect(),
            load: (0..nodes).map(|node| product([node; 2])).collect(),
            points,
        }
    }
}
