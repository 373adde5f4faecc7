//! A space on a refined mesh that is never stored.

use std::sync::{Arc, OnceLock};

use super::pairs::Pairs;
use super::pattern::Pattern;
use super::shape::{Shape, shapes};
use super::smalls::{self, Small};
use super::{Batches, Layout};
use crate::element::Basis;
use crate::fem::{Constraints, Place, Term, classes};
use crate::linalg::Ties;

pub(crate) struct Lattices {
    pub(crate) layout: Arc<Layout>,
    pub(super) shapes: Vec<Shape>,
    /// For one component.
    pub(super) pattern: Option<Pattern>,
    pairs: OnceLock<Pairs>,
    smalls: OnceLock<Vec<Small>>,
    node_products: OnceLock<Vec<[f64; 9]>>,
    pub(super) ties: Option<Ties>,
}

impl Lattices {
    /// The space of `element` on the batches' mesh, refined `refine` times.
    pub(crate) fn new(
        batches: Arc<Batches>,
        element: Basis,
        refine: usize,
        constraints: &Constraints,
    ) -> Self {
        let layout = Arc::new(Layout::new(batches, element, refine, constraints));
        let shapes = shapes(&layout.reference);
        let pattern = (element.components() == 1).then(|| Pattern::new(&layout.reference, &shapes));
        let lattices = Self {
            layout,
            shapes,
            pattern,
            pairs: OnceLock::new(),
            smalls: OnceLock::new(),
            node_products: OnceLock::new(),
            ties: None,
        };
        Self { ties: classes::ties(&lattices, constraints), ..lattices }
    }

    /// Another space on the same cells, in the same order.
    pub(crate) fn beside(&self, element: Basis, constraints: &Constraints) -> Self {
        Self::new(self.layout.batches.clone(), element, self.layout.reference.refine, constraints)
    }

    pub(super) fn pairs(&self) -> &Pairs {
        self.pairs.get_or_init(|| Pairs::new(&self.layout.reference, &self.shapes))
    }

    pub(super) fn smalls(&self) -> &[Small] {
        self.smalls.get_or_init(|| smalls::smalls(&self.layout.reference, &self.shapes))
    }

    pub(super) fn node_products(&self) -> &[[f64; 9]] {
        self.node_products
            .get_or_init(|| smalls::node_products(&self.layout.reference, self.smalls()))
    }

    /// The labels of a shape in a cell, unless it lies on a side that the cell does not account for.
    pub(super) fn place(&self, cell: u32, shape: &Shape) -> Option<Place> {
        let batches = &self.layout.batches;
        let boundary = match shape.side {
            None => None,
            Some(side) => Some(batches.sides[cell as usize][side]? as usize),
        };
        Some(Place { region: batches.mesh.labels()[cell as usize] as usize, boundary })
    }

    /// Whether a cell of a batch bends, or has a term that varies.
    pub(super) fn is_uneven(&self, batch: usize, term: &dyn Fn(Place) -> Term) -> bool {
        let batches = &self.layout.batches;
        batches.cells(batch).iter().any(|&cell| {
            let region = batches.mesh.labels()[cell as usize] as usize;
            let sides =
                batches.sides[cell as usize].iter().flatten().map(|&side| Some(side as usize));
            let varies = |boundary| term(Place { region, boundary }) == Term::Varying;
            sides.chain([None]).any(varies) || batches.is_bent(cell)
        })
    }
}
