//! An element chosen at run time: where its degrees of freedom sit, and what they measure.

use nalgebra::Vector3;

use super::nedelec::EdgeTetrahedron;
use super::{EdgeElement, Element, MOST_NODES, curl_frame, with_element};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    /// Lagrange elements with so many components at each node.
    Nodal(usize),
    /// Nédélec elements: each edge has the field's integral along it.
    Edge,
    /// The edge functions together with the gradients of the linear nodal ones. They are not
    /// independent, but pointwise smoothing of this system is Hiptmair's hybrid smoother.
    Hybrid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Basis {
    pub(crate) dim: usize,
    pub(crate) order: usize,
    pub(crate) family: Family,
}

/// Bit k is set if node k is an edge whose degree of freedom runs from its second corner to its first.
pub(crate) type Flips = u16;

impl Basis {
    pub(crate) fn lagrange(dim: usize, order: usize) -> Self {
        Self { dim, order, family: Family::Nodal(1) }
    }

    pub(crate) fn edge() -> Self {
        Self { dim: 3, order: 1, family: Family::Edge }
    }

    /// The element of the multigrid levels under this one.
    pub(crate) fn below(self) -> Self {
        let family = if self.has_edges() { Family::Hybrid } else { self.family };
        Self { order: 1, family, ..self }
    }

    /// The scalar element whose nodes draw this one's cells.
    pub(crate) fn geometry(self) -> Self {
        Self::lagrange(self.dim, self.order)
    }

    pub(crate) fn has_edges(self) -> bool {
        !matches!(self.family, Family::Nodal(_))
    }

    pub(crate) fn components(self) -> usize {
        if let Family::Nodal(components) = self.family { components } else { 1 }
    }

    /// The intervals along an edge of the lattice that holds the nodes.
    pub(crate) fn span(self) -> usize {
        if self.has_edges() { 2 } else { self.order }
    }

    /// Each node is the midpoint of two corners, or one corner twice.
    #[inline]
    pub(crate) fn nodes(self) -> &'static [[usize; 2]] {
        let all = with_element!(Self::lagrange(self.dim, self.span()), E => E::NODES);
        &all[self.skipped()..]
    }

    /// The leading rows of the generated kernels that this element does not have.
    #[inline]
    pub(crate) fn skipped(self) -> usize {
        if self.family == Family::Edge { self.dim + 1 } else { 0 }
    }

    /// The degrees of freedom of one simplex: node by node, with each node's components together.
    #[inline]
    pub(crate) fn dofs(self) -> usize {
        self.nodes().len() * self.components()
    }

    /// The element's trace on a facet.
    pub(crate) fn on_facet(self) -> Self {
        Self { dim: self.dim - 1, ..self }
    }

    /// The degrees of freedom on the side opposite a corner, in the order of the facet's element.
    pub(crate) fn side_dofs(self, side: usize) -> impl Iterator<Item = usize> {
        let (nodes, width) = (self.on_facet().nodes().iter(), self.components());
        let nodes = nodes.map(move |node| self.node(node.map(|k| k + usize::from(k >= side))));
        nodes.flat_map(move |node| node * width..(node + 1) * width)
    }

    /// The index of the node between two corners.
    pub(crate) fn node(self, [k, l]: [usize; 2]) -> usize {
        self.nodes().iter().take_while(|&&node| node != [k.min(l), k.max(l)]).count()
    }

    /// The edges for whose corners `is_backwards` holds.
    #[inline]
    pub(crate) fn flips(self, is_backwards: impl Fn([usize; 2]) -> bool) -> Flips {
        let nodes = if self.has_edges() { self.nodes() } else { &[] };
        let flipped = |(k, &node): (usize, &[usize; 2])| {
            Flips::from(node[0] != node[1] && is_backwards(node)) << k
        };
        nodes.iter().enumerate().map(flipped).sum()
    }

    /// The values of the nodal functions.
    pub(crate) fn values(self, at: &[f64; 4]) -> [f64; MOST_NODES] {
        let mut values = [0.0; MOST_NODES];
        with_element!(self, E => values[..E::NODES.len()].copy_from_slice(&E::load_at(at, 1.0)));
        values
    }

    /// The gradients of the nodal functions, from those of the barycentric coordinates.
    pub(crate) fn gradients(
        self,
        at: &[f64; 4],
        of_lambda: &[Vector3<f64>; 4],
    ) -> [Vector3<f64>; MOST_NODES] {
        let mut gradients = [Vector3::zeros(); MOST_NODES];
        with_element!(self, E => for (gradient, slopes) in gradients.iter_mut().zip(E::slopes(at)) {
            *gradient = slopes.iter().zip(of_lambda).map(|(&slope, g)| g * slope).sum();
        });
        gradients
    }

    /// The value and the curl of each edge function of a tetrahedron.
    pub(crate) fn edge_functions(
        at: &[f64; 4],
        of_lambda: &[Vector3<f64>; 4],
    ) -> [[Vector3<f64>; 2]; 6] {
        let (values, curls) = (EdgeTetrahedron::values(at), EdgeTetrahedron::curls::<f64>());
        let frame = curl_frame(of_lambda);
        let combine = |weights: &[f64], of: &[Vector3<f64>]| {
            weights.iter().zip(of).map(|(&weight, vector)| vector * weight).sum()
        };
        std::array::from_fn(|e| {
            [combine(&values[e + 4], of_lambda), combine(&curls[e + 4], &frame)]
        })
    }

    /// What the node of a `fine` element between the points `a` and `b` of this simplex measures
    /// of each basis function. Hybrid levels keep their edges and their potentials apart.
    pub(crate) fn measured_by(self, fine: Self, [a, b]: [[f64; 4]; 2]) -> [f64; MOST_NODES] {
        if !self.has_edges() {
            return self.values(&std::array::from_fn(|k| (a[k] + b[k]) / 2.0));
        }
        let mut weights = [0.0; MOST_NODES];
        for (weight, &[k, l]) in weights.iter_mut().zip(self.nodes()) {
            *weight = match fine.family {
                _ if k != l => a[k] * b[l] - a[l] * b[k],
                Family::Edge => b[k] - a[k],
                _ if a == b => a[k],
                _ => 0.0,
            };
        }
        weights
    }
}

/// −1 for a flipped node, and else 1.
#[inline]
pub(crate) fn sign(flips: Flips, node: usize) -> f64 {
    if flips >> node & 1 == 1 { -1.0 } else { 1.0 }
}
