//! A space on a refined mesh that is never stored: its loads, points and cells.

use std::sync::{Arc, Mutex, PoisonError};

use super::exchange::Holders;
use super::pattern::{Pattern, Shape};
use super::sweep::store;
use super::{Batches, LANES, Lanes, Layout, add_lanes};
use crate::element::{Basis, Family, Flips, MOST_NODES};
use crate::error::Result;
use crate::fem::{ConditionId, Constrained, Dofs, Form, Grid, Place, Term, orient};
use crate::linalg::parallel::simd;
use crate::linalg::{Arena, zeros};
use crate::mesh::{Mesh, Point, Simplex, lattice};
use crate::scalar::Scalar;

pub(crate) struct Lattices {
    pub(crate) layout: Arc<Layout>,
    pub(super) pattern: Pattern,
}

impl Lattices {
    /// The space of `element` on the batches' mesh, refined `refine` times.
    pub(crate) fn new(batches: Arc<Batches>, element: Basis, refine: usize) -> Self {
        let layout = Layout::new(batches, element, refine);
        Self { pattern: Pattern::new(&layout.reference), layout: Arc::new(layout) }
    }

    /// Another element's space on the same cells.
    pub(crate) fn with_element(&self, element: Basis) -> Self {
        Self::new(self.layout.batches.clone(), element, self.layout.reference.refine)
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

    /// The load on every degree of freedom, the constrained ones included.
    pub(crate) fn load<S: Scalar>(&self, form: &dyn Form<S>) -> Result<Vec<S>> {
        let mut load = zeros(self.layout.dofs);
        let mut arena = Arena::new(self.layout.sweep_bytes::<S>(0))?;
        let faults = Mutex::new(Vec::new());
        self.layout.sweep(
            (&mut load, &store),
            Holders::All,
            (arena.workspace(), 0),
            &|batch, lattice, _| {
                if let Err(fault) = self.batch_load(form, batch, lattice) {
                    faults.lock().unwrap_or_else(PoisonError::into_inner).push((batch, fault));
                }
            },
        );
        let faults = faults.into_inner().unwrap_or_else(PoisonError::into_inner);
        faults.into_iter().min_by_key(|fault| fault.0).map_or(Ok(load), |fault| Err(fault.1))
    }

    fn batch_load<S: Scalar>(
        &self,
        form: &dyn Form<S>,
        batch: usize,
        lattice: &mut [Lanes<S>],
    ) -> Result<()> {
        let (batches, reference) = (&self.layout.batches, &self.layout.reference);
        lattice.fill([S::zero(); LANES]);
        for shape in &self.pattern.shapes {
            // A constant source loads every copy of a shape alike, so all lanes go together.
            let mut alike = None;
            for (lane, &cell) in batches.cells(batch).iter().enumerate() {
                let Some(place) = self.place(cell, shape) else { continue };
                let (whole, vertices) =
                    (batches.mesh.simplex(cell as usize), batches.mesh.cell(cell as usize));
                let load = |simplex: Simplex, flips| -> Result<_> {
                    let mut local = [S::zero(); MOST_NODES];
                    form.load(place, (&simplex, shape.element), &mut local)?;
                    orient(flips, &mut local);
                    Ok(local)
                };
                match form.load_term(place) {
                    Term::Absent => {}
                    Term::Constant => {
                        let local = load(shape.model(reference, &whole), shape.flips(vertices))?;
                        let alike = alike.get_or_insert([[S::zero(); LANES]; MOST_NODES]);
                        alike.iter_mut().zip(local).for_each(|(lanes, value)| lanes[lane] = value);
                    }
                    Term::Varying => {
                        let flips = shape.flips(vertices);
                        for nodes in shape.copies() {
                            let local = load(shape.simplex(reference, nodes, &whole), flips)?;
                            let parts = nodes.iter().zip(local);
                            parts.for_each(|(&point, value)| {
                                lattice[usize::from(point)][lane] += value
                            });
                        }
                    }
                }
            }
            let Some(alike) = alike else { continue };
            simd(
                #[inline(always)]
                || {
                    for nodes in shape.copies() {
                        for (&point, values) in nodes.iter().zip(&alike) {
                            add_lanes(&mut lattice[usize::from(point)], values);
                        }
                    }
                },
            );
        }
        Ok(())
    }

    /// Calls `visit` with each stored cell and the degrees of freedom of its lattice.
    fn visit_lattices(&self, mut visit: impl FnMut(u32, &[u32])) {
        let mut dofs = vec![0; self.layout.reference.sites.len()];
        for batch in 0..self.layout.batches.len() {
            for (lane, &cell) in self.layout.batches.cells(batch).iter().enumerate() {
                self.layout.cell_dofs(batch, lane, &mut dofs);
                visit(cell, &dofs);
            }
        }
    }

    /// Calls `visit` with each small cell: its stored cell, its shape, its points and its degrees of freedom.
    fn visit_copies(&self, mut visit: impl FnMut(u32, &Shape, &[u16], &[u32])) {
        let mut small = [0; MOST_NODES];
        self.visit_lattices(|cell, dofs| {
            for shape in self.pattern.shapes.iter().filter(|shape| shape.side.is_none()) {
                for nodes in shape.copies() {
                    small
                        .iter_mut()
                        .zip(nodes)
                        .for_each(|(dof, &point)| *dof = dofs[usize::from(point)]);
                    visit(cell, shape, nodes, &small[..nodes.len()]);
                }
            }
        });
    }

    fn constrained_at(&self, cell: u32, site: lattice::Site, fixed_by: ConditionId) -> Constrained {
        let mut dof =
            Constrained { point: self.position(cell, site), fixed_by, ..Default::default() };
        if self.element().has_edges() {
            let ends = lattice::ends(site);
            let [from, to] = ends.map(|end| nalgebra::Vector3::from(self.position(cell, end)));
            let is_backwards = lattice::is_backwards(ends, self.mesh().cell(cell as usize));
            dof.along = if is_backwards { from - to } else { to - from };
        }
        dof
    }

    fn position(&self, cell: u32, site: lattice::Site) -> Point {
        // Weighting the corners alike puts a point of a coordinate plane exactly on it.
        let corners = self.mesh().cell(cell as usize).iter().zip(lattice::barycentric(site));
        let weighted = corners
            .map(|(&v, weight)| nalgebra::Vector3::from(self.mesh().points()[v as usize]) * weight);
        weighted.sum::<nalgebra::Vector3<f64>>().into()
    }
}

impl Grid for Lattices {
    fn mesh(&self) -> &Mesh {
        &self.layout.batches.mesh
    }

    fn element(&self) -> Basis {
        self.layout.reference.element
    }

    fn cells(&self) -> usize {
        self.layout.batches.cell_count() << (self.layout.reference.refine * self.element().dim)
    }

    fn dofs(&self) -> usize {
        self.layout.dofs
    }

    fn unknowns(&self) -> usize {
        self.layout.unknowns
    }

    fn owned(&self) -> [usize; 2] {
        let (layout, unknowns) = (&self.layout, self.layout.rim_starts[1]);
        [unknowns, unknowns + layout.dofs - layout.unknowns - layout.constrained_copies]
    }

    fn points(&self) -> Vec<Point> {
        let mut points = zeros(self.dofs());
        self.visit_lattices(|cell, dofs| {
            let sites = dofs.iter().zip(&self.layout.reference.sites);
            sites.for_each(|(&dof, &site)| points[dof as usize] = self.position(cell, site));
        });
        points
    }

    fn vertex_dofs(&self) -> Vec<u32> {
        let count =
            if self.element().family == Family::Edge { 0 } else { self.mesh().points().len() };
        self.layout.entity_dofs()[..count].to_vec()
    }

    fn constrained(&self) -> Vec<Constrained> {
        let (batches, unknowns) = (&self.layout.batches, self.unknowns());
        let mut constrained = vec![Constrained::default(); self.dofs() - unknowns];
        self.visit_lattices(|cell, dofs| {
            for (index, slot) in self.layout.reference.slots.iter().enumerate() {
                let entity = batches.entities[batches.slot(cell, index).0];
                let Some(fixed_by) = entity.fixed_by else { continue };
                for k in slot.points.clone() {
                    constrained[dofs[k] as usize - unknowns] =
                        self.constrained_at(cell, self.layout.reference.sites[k], fixed_by);
                }
            }
        });
        constrained
    }

    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize)) {
        self.visit_copies(|cell, _, _, dofs| visit(dofs, cell as usize));
    }

    fn visit_simplices(&self, visit: &mut dyn FnMut(&Simplex, &[u32], Flips)) {
        self.visit_copies(|cell, shape, nodes, dofs| {
            let corners = shape.corners(&self.layout.reference, nodes);
            let corners =
                corners[..=shape.element.dim].iter().map(|&site| self.position(cell, site).into());
            visit(&Simplex::new(corners), dofs, shape.flips(self.mesh().cell(cell as usize)));
        });
    }

    fn has_cell(&self, cell: usize) -> bool {
        self.layout.batches.seat(cell).is_some()
    }

    fn cell_at(&self, cell: usize, lambda: &[f64; 4]) -> Option<(Simplex, Dofs, Flips)> {
        let ((batch, lane), reference) = (self.layout.batches.seat(cell)?, &self.layout.reference);
        let (element, vertices) = (self.element(), self.mesh().cell(cell));
        let small = lattice::cell_at(element.dim, 1 << reference.refine, lambda).corners;
        let site = |[k, l]: [usize; 2]| -> lattice::Site {
            std::array::from_fn(|i| (small[k][i] + small[l][i]) * element.span() as i32 / 2)
        };
        let dof = |&node| self.layout.point_dof(batch, lane, reference.index(site(node)).into());
        let corners = (0..=element.dim).map(|k| self.position(cell as u32, site([k, k])).into());
        let flips = element.flips(|node| lattice::is_backwards(node.map(|k| small[k]), vertices));
        Some((Simplex::new(corners), element.nodes().iter().map(dof).collect(), flips))
    }

    fn geometry(&self) -> Arc<dyn Grid> {
        Arc::new(self.with_element(self.element().geometry()))
    }
}
