//! A Lagrange space on a refined mesh that is never stored: its loads, points and cells.

use std::sync::{Arc, Mutex, PoisonError};

use super::pattern::{Pattern, Shape};
use super::sweep::{Holders, store};
use super::{Batches, LANES, Lanes, Layout};
use crate::element::{Lagrange, MOST_NODES};
use crate::error::Result;
use crate::fem::{Form, Grid, Terms};
use crate::linalg::{Arena, zeros};
use crate::mesh::{Mesh, Point, lattice};
use crate::scalar::Scalar;

pub(crate) struct Lattices {
    pub(crate) layout: Arc<Layout>,
    pub(super) pattern: Pattern,
}

impl Lattices {
    /// The space of this `order` on the batches' mesh, refined `refine` times.
    pub(crate) fn new(batches: Arc<Batches>, refine: usize, order: usize) -> Self {
        let layout = Layout::new(batches, order << refine);
        Self { pattern: Pattern::new(&layout.reference, order), layout: Arc::new(layout) }
    }

    /// The terms that apply to a shape in a cell, if any do.
    pub(super) fn terms<'a, S>(
        &self,
        form: &'a Form<S>,
        cell: u32,
        shape: &Shape,
    ) -> Option<&'a Terms<S>> {
        let batches = &self.layout.batches;
        Some(match shape.side {
            None => &form.cells[batches.mesh.labels()[cell as usize] as usize],
            Some(side) => &form.facets[batches.sides[cell as usize][side]? as usize],
        })
    }

    /// The load on every degree of freedom, the constrained ones included.
    pub(crate) fn load<S: Scalar>(&self, form: &Form<S>) -> Result<Vec<S>> {
        let mut load = zeros(self.layout.dofs);
        let mut arena = Arena::new(self.layout.sweep_bytes::<S>(0))?;
        let faults = Mutex::new(Vec::new());
        self.layout.sweep(
            (&mut load, &store),
            Holders::All,
            (arena.workspace(), 0),
            |batch, lattice, _| {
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
        form: &Form<S>,
        batch: usize,
        lattice: &mut [Lanes<S>],
    ) -> Result<()> {
        let (batches, reference) = (&self.layout.batches, &self.layout.reference);
        lattice.fill([S::zero(); LANES]);
        for shape in &self.pattern.shapes {
            // A constant source loads every copy of a shape alike, so all lanes go together.
            let (mut alike, order) = (None, shape.element.order);
            for (lane, &cell) in batches.cells(batch).iter().enumerate() {
                let Some(source) = self.terms(form, cell, shape).and_then(|t| t.source.as_ref())
                else {
                    continue;
                };
                let whole = batches.mesh.simplex(cell as usize);
                if !source.varies() {
                    let local = source.load((&shape.model(reference, &whole), order))?;
                    let alike = alike.get_or_insert([[S::zero(); LANES]; MOST_NODES]);
                    alike.iter_mut().zip(local).for_each(|(lanes, value)| lanes[lane] = value);
                    continue;
                }
                for nodes in shape.copies() {
                    let local = source.load((&shape.simplex(reference, nodes, &whole), order))?;
                    nodes
                        .iter()
                        .zip(local)
                        .for_each(|(&point, value)| lattice[usize::from(point)][lane] += value);
                }
            }
            let Some(alike) = alike else { continue };
            for (&point, values) in shape.copies().flat_map(|nodes| nodes.iter().zip(&alike)) {
                lattice[usize::from(point)]
                    .iter_mut()
                    .zip(values)
                    .for_each(|(sum, &value)| *sum += value);
            }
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

    fn position(&self, cell: u32, point: usize) -> Point {
        let site = self.layout.reference.sites[point];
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

    fn element(&self) -> Lagrange {
        self.pattern.shapes[0].element
    }

    fn cells(&self) -> usize {
        let Lagrange { dim, order } = self.element();
        self.mesh().cell_count() * (self.layout.reference.n as usize / order).pow(dim as u32)
    }

    fn dofs(&self) -> usize {
        self.layout.dofs
    }

    fn unknowns(&self) -> usize {
        self.layout.unknowns
    }

    fn points(&self) -> Vec<Point> {
        let mut points = zeros(self.dofs());
        self.visit_lattices(|cell, dofs| {
            dofs.iter()
                .enumerate()
                .for_each(|(k, &dof)| points[dof as usize] = self.position(cell, k));
        });
        points
    }

    fn vertex_dofs(&self) -> Vec<u32> {
        self.layout.vertex_dofs()
    }

    fn constrained(&self) -> Vec<(Point, u32)> {
        let (batches, unknowns) = (&self.layout.batches, self.unknowns());
        let mut constrained = vec![([0.0; 3], 0); self.dofs() - unknowns];
        self.visit_lattices(|cell, dofs| {
            for (index, slot) in self.layout.reference.slots.iter().enumerate() {
                let rank = batches.entities[batches.slot(cell, index).0].rank;
                for k in slot.points.clone().filter(|_| rank > 0) {
                    constrained[dofs[k] as usize - unknowns] = (self.position(cell, k), rank);
                }
            }
        });
        constrained
    }

    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize)) {
        let mut small = [0; MOST_NODES];
        self.visit_lattices(|cell, dofs| {
            let shapes = self.pattern.shapes.iter().filter(|shape| shape.side.is_none());
            for nodes in shapes.flat_map(Shape::copies) {
                small
                    .iter_mut()
                    .zip(nodes)
                    .for_each(|(dof, &point)| *dof = dofs[usize::from(point)]);
                visit(&small[..nodes.len()], cell as usize);
            }
        });
    }
}
