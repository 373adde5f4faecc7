//! The quadratic C⁰ interior penalty form of Brenner, Gu and Sung, with a bending coefficient β:
//!
//! Σ_T ∫ β ∇²u : ∇²v + Σ_e ∫ σₑ [∂ₙu][∂ₙv] − {β ∂ₙₙu}[∂ₙv] − {β ∂ₙₙv}[∂ₙu],
//!
//! where [∂ₙu] sums the outward derivatives. Outer edges count too, which makes ∂ₙu = 0 there.

use super::assemble::Simplices;
use super::{
    Constrained, Constraints, Dofs, Estimate, Form, Given, Local, Patches, Place, SecondOrder,
    Space, Term,
};
use crate::element::interior_penalty::{PLACES, hessian, inner_edge, outer_edge};
use crate::element::{Basis, metric, quadrature};
use crate::error::Result;
use crate::mesh::{Simplex, Subsimplices};

/// The form, with its terms of lower order. Its fixed facets are clamped.
pub(crate) struct FourthOrder {
    pub(crate) lower: SecondOrder<f64>,
    /// β on each label.
    pub(crate) bending: Vec<Given<f64>>,
    /// σ in σₑ = σβ/|e|; by default σₑ is one that is definite on every mesh.
    pub(crate) penalty: Option<f64>,
}

impl Estimate<f64> for FourthOrder {}

impl Form<f64> for FourthOrder {
    fn constraints(&self) -> &Constraints {
        &self.lower.constraints
    }

    fn matrix_term(&self, place: Place) -> Term {
        self.lower.matrix_term(place)
    }

    fn load_term(&self, place: Place) -> Term {
        self.lower.load_term(place)
    }

    fn varies(&self) -> bool {
        self.lower.varies() || self.bending.iter().any(Given::varies)
    }

    fn matrix(&self, place: Place, on: (&Simplex, Basis), local: &mut Local<f64>) -> Result<()> {
        self.lower.matrix(place, on, local)
    }

    fn load(&self, place: Place, on: (&Simplex, Basis), load: &mut [f64]) -> Result<()> {
        self.lower.load(place, on, load)
    }

    fn is_homogeneous(&self) -> bool {
        true
    }

    fn fixed(&self, _: &Constrained) -> Result<f64> {
        Ok(0.0)
    }

    fn stencil_obstacle(&self) -> Option<&'static str> {
        Some("the biharmonic problem")
    }

    fn patches<'a>(&'a self, space: &'a Space) -> Result<Option<Box<dyn Patches<f64> + 'a>>> {
        Ok(Some(Box::new(InteriorPenalty::new(space, self)?)))
    }
}

/// The side of a cell, by the corner opposite it.
#[derive(Clone, Copy)]
struct Side {
    cell: u32,
    corner: u8,
}

/// The cells, with any second-order terms, and then the edges.
struct InteriorPenalty<'a> {
    lower: Simplices<'a, f64>,
    /// The mean of β on each cell. Second derivatives are constant there, so no more of it matters.
    bending: Vec<f64>,
    edges: Vec<(Side, Option<Side>)>,
    penalty: Option<f64>,
}

impl<'a> InteriorPenalty<'a> {
    fn new(space: &'a Space, form: &'a FourthOrder) -> Result<Self> {
        let (mesh, FourthOrder { lower, bending, penalty }) = (&space.mesh, form);
        let mean = |cell: usize| {
            let (given, simplex) = (&bending[mesh.labels()[cell] as usize], mesh.simplex(cell));
            let varying = || {
                quadrature::rule(2, 2).iter().map(|(at, w)| Ok(w * given.at(simplex.at(at))?)).sum()
            };
            given.datum.constant().map_or_else(varying, Ok)
        };
        let numbers = Subsimplices::edges(mesh);
        let number = |side: Side| numbers.of(side.cell as usize, 7 ^ 1 << side.corner);
        let mut holders = vec![[None; 2]; numbers.len()];
        for side in (0..mesh.cell_count() as u32)
            .flat_map(|cell| (0..3).map(move |corner| Side { cell, corner }))
        {
            let holders = &mut holders[number(side)];
            holders[usize::from(holders[0].is_some())] = Some(side);
        }
        // A clamped line inside the plate is an outer edge to each of its sides.
        let mut edges = Vec::with_capacity(holders.len());
        for facet in
            mesh.facets().iter().filter(|facet| lower.constraints.holds(facet.label as usize))
        {
            let both =
                std::mem::take(&mut holders[number(Side { cell: facet.cell, corner: facet.side })]);
            edges.extend(both.into_iter().flatten().map(|side| (side, None)));
        }
        edges.extend(holders.into_iter().filter_map(|[first, second]| Some((first?, second))));
        let bending = (0..mesh.cell_count()).map(mean).collect::<Result<_>>()?;
        Ok(Self { lower: Simplices { space, form }, bending, edges, penalty: *penalty })
    }

    /// The cell's corners in the kernels' order: the edge's lower vertex, its higher one, the third.
    fn corners(&self, side: Side) -> [usize; 3] {
        let (cell, third) =
            (self.lower.space.mesh.cell(side.cell as usize), usize::from(side.corner));
        let (a, b) = ((third + 1) % 3, (third + 2) % 3);
        if cell[a] < cell[b] { [a, b, third] } else { [b, a, third] }
    }

    fn edge_matrix(&self, (first, second): (Side, Option<Side>), local: &mut Local<f64>) {
        let mesh = &self.lower.space.mesh;
        // The slopes ∇λₖ·n, β|e|, and the share of the safe penalty, β|e|²/|T|.
        let trace = |side: Side| {
            let corners = self.corners(side).map(|k| mesh.cell(side.cell as usize)[k]);
            let (simplex, beta) =
                (Simplex::among(mesh.points(), corners), self.bending[side.cell as usize]);
            let (gradients, length) =
                (simplex.gradients(), (simplex.corners()[1] - simplex.corners()[0]).norm());
            let outward = -gradients[2].normalize();
            (
                [0, 1, 2].map(|k| gradients[k].dot(&outward)),
                beta * length,
                beta * length * length / simplex.measure(),
            )
        };
        let stiffest = [Some(first), second]
            .into_iter()
            .flatten()
            .map(|side| self.bending[side.cell as usize]);
        let chosen = self.penalty.map(|sigma| sigma * stiffest.fold(0.0, f64::max));
        // With the safe penalty, the mixed terms of an edge take at most a quarter of the bending
        // energy of each of its triangles (Young's inequality), so a quarter is always left.
        match (trace(first), second.map(trace)) {
            (a, None) => local.add(&outer_edge(&[a.0], &[a.1], chosen.unwrap_or(4.0 * a.2))),
            (a, Some(b)) => local.add(&inner_edge(
                &[a.0, b.0],
                &[a.1 / 2.0, b.1 / 2.0],
                chosen.unwrap_or(a.2 + b.2),
            )),
        }
    }
}

impl Patches<f64> for InteriorPenalty<'_> {
    fn count(&self) -> usize {
        self.bending.len() + self.edges.len()
    }

    fn dofs(&self, patch: usize) -> Dofs {
        let Some(edge) = patch.checked_sub(self.bending.len()) else {
            return self.lower.dofs(patch);
        };
        let (space, (first, second)) = (self.lower.space, self.edges[edge]);
        let mut dofs = [0; 9];
        for (side, places) in std::iter::once(first).chain(second).zip(PLACES) {
            let (corners, own) = (self.corners(side), space.cell_dofs(side.cell as usize));
            for (node, place) in space.element.nodes().iter().zip(places) {
                dofs[place] = own[space.element.node(node.map(|k| corners[k]))];
            }
        }
        dofs.into_iter().take(if second.is_some() { 9 } else { 6 }).collect()
    }

    fn matrix(&self, patch: usize, local: &mut Local<f64>) -> Result<()> {
        if let Some(edge) = patch.checked_sub(self.bending.len()) {
            local.clear(9);
            self.edge_matrix(self.edges[edge], local);
        } else {
            let simplex = self.lower.space.mesh.simplex(patch);
            self.lower.matrix(patch, local)?;
            local.add(&hessian(
                &metric(&simplex.gradients(), |g| g),
                self.bending[patch] * simplex.measure(),
            ));
        }
        Ok(())
    }
}
