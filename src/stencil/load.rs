//! The load on a refined mesh that is never stored.

use std::sync::{Mutex, PoisonError};

use super::exchange::Holders;
use super::sweep::store;
use super::uneven::Uneven;
use super::{LANES, Lanes, Lattices, add_lanes};
use crate::element::MOST_DOFS;
use crate::error::Result;
use crate::fem::{Form, Term, orient};
use crate::linalg::parallel::simd;
use crate::linalg::{Arena, zeros};
use crate::scalar::Scalar;

impl Lattices {
    /// The load on every degree of freedom, the constrained ones included.
    pub(crate) fn load<S: Scalar>(&self, form: &dyn Form<S>) -> Result<Vec<S>> {
        let mut load = zeros(self.layout.dofs);
        let mut arena = Arena::new(self.layout.sweep_bytes::<S>(0))?;
        let faults = Mutex::new(Vec::new());
        self.layout.sweep(
            (&mut load, &store),
            Holders::All,
            (arena.workspace(), 0),
            &|batch, _, lattice, _| {
                let outcome = match self.is_uneven(batch, &|place| form.load_term(place)) {
                    true => Uneven::new(self, batch).load(form, lattice),
                    false => self.even_load(form, batch, lattice),
                };
                if let Err(fault) = outcome {
                    faults.lock().unwrap_or_else(PoisonError::into_inner).push((batch, fault));
                }
            },
        );
        let faults = faults.into_inner().unwrap_or_else(PoisonError::into_inner);
        faults.into_iter().min_by_key(|fault| fault.0).map_or(Ok(load), |fault| Err(fault.1))
    }

    /// A constant source loads every copy of a shape alike, so all lanes go together.
    fn even_load<S: Scalar>(
        &self,
        form: &dyn Form<S>,
        batch: usize,
        lattice: &mut [Lanes<S>],
    ) -> Result<()> {
        let (mesh, reference) = (&self.layout.batches.mesh, &self.layout.reference);
        lattice.fill([S::zero(); LANES]);
        for shape in &self.shapes {
            let (mut alike, dofs) = (Vec::new(), shape.element.dofs());
            for (lane, &cell) in self.layout.batches.cells(batch).iter().enumerate() {
                let place =
                    self.place(cell, shape).filter(|&at| form.load_term(at) != Term::Absent);
                let Some(place) = place else { continue };
                let (model, local) = (
                    shape.model(reference, &mesh.simplex(cell as usize)),
                    &mut [S::zero(); MOST_DOFS][..dofs],
                );
                form.load(place, (&model, shape.element), local)?;
                orient(shape.flips(mesh.cell(cell as usize)), local);
                alike.resize(dofs, [S::zero(); LANES]);
                alike.iter_mut().zip(local).for_each(|(lanes, value)| lanes[lane] = *value);
            }
            let width = shape.element.components();
            simd(
                #[inline(always)]
                || {
                    for component in (0..width).filter(|_| !alike.is_empty()) {
                        for nodes in shape.copies() {
                            for (node, &point) in nodes.iter().enumerate() {
                                let sums = &mut lattice[reference.row(point.into(), component)];
                                add_lanes(sums, &alike[node * width + component]);
                            }
                        }
                    }
                },
            );
        }
        Ok(())
    }
}
