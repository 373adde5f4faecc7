//! The points and the cells of a refined mesh that is never stored.

use std::sync::Arc;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::bends::Placed;
use super::shape::Shape;
use super::uneven::Uneven;
use super::{LANES, Lattices};
use crate::element::{Basis, Family, Flips};
use crate::error::Result;
use crate::fem::{ConditionId, Constrained, Constraints, Dofs, Grid, SecondOrder};
use crate::linalg::{Arena, Distribution, Ties, zeros};
use crate::mesh::{Located, Mesh, Point, Simplex, lattice};

impl Lattices {
    /// Calls `visit` with each stored cell and the degrees of freedom of its lattice's rows.
    fn visit_lattices(&self, mut visit: impl FnMut(u32, &[u32])) {
        let mut dofs = vec![0; self.layout.reference.rows()];
        for batch in 0..self.layout.batches.len() {
            for (lane, &cell) in self.layout.batches.cells(batch).iter().enumerate() {
                self.layout.cell_dofs(batch, lane, &mut dofs);
                visit(cell, &dofs);
            }
        }
    }

    /// The degrees of freedom at these points, from that of each row.
    #[inline]
    pub(super) fn dofs_at(
        &self,
        points: impl Iterator<Item = u16>,
        dof: impl Fn(usize) -> u32,
    ) -> Dofs {
        let reference = &self.layout.reference;
        let rows = |point: u16| {
            (0..reference.element.components()).map(move |c| reference.row(point.into(), c))
        };
        points.flat_map(rows).map(dof).collect()
    }

    /// Calls `visit` with each small cell of a lattice: its shape, its points and its degrees of freedom.
    fn visit_copies(&self, dofs: &[u32], mut visit: impl FnMut(&Shape, &[u16], &[u32])) {
        for shape in self.shapes.iter().filter(|shape| shape.side.is_none()) {
            for nodes in shape.copies() {
                visit(shape, nodes, &self.dofs_at(nodes.iter().copied(), |row| dofs[row]));
            }
        }
    }

    /// For each unknown of a field's own space: its place here, where the field starts at the `first` component.
    pub(crate) fn places_of(&self, field: &Self, first: usize) -> Vec<u32> {
        let (mut places, part) = (vec![0; field.unknowns()], &field.layout.reference);
        let mut own = vec![0; part.rows()];
        self.visit_lattices(|cell, dofs| {
            let (batch, lane) = self.layout.batches.seat(cell as usize).unwrap_or_default();
            field.layout.cell_dofs(batch, lane, &mut own);
            for (row, &dof) in
                own.iter().enumerate().filter(|row| (*row.1 as usize) < field.unknowns())
            {
                let [point, component] = part.parts_of(row);
                places[dof as usize] = dofs[self.layout.reference.row(point, first + component)];
            }
        });
        places
    }

    fn constrained_at(
        &self,
        (cell, placed): (u32, &Placed),
        row: usize,
        fixed_by: ConditionId,
    ) -> Constrained {
        let [point, component] = self.layout.reference.parts_of(row);
        let site = self.layout.reference.sites[point];
        let mut dof = Constrained {
            point: placed.at(site).into(),
            component,
            fixed_by,
            ..Default::default()
        };
        if self.element().has_edges() {
            let ends = lattice::ends(site);
            let [from, to] = ends.map(|end| placed.at(end));
            let is_backwards = lattice::is_backwards(ends, self.mesh().cell(cell as usize));
            dof.along = if is_backwards { from - to } else { to - from };
        }
        dof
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

    fn component(&self, dof: usize) -> usize {
        self.layout.component(dof)
    }

    fn points(&self) -> Vec<Point> {
        let (mut points, reference) = (zeros(self.dofs()), &self.layout.reference);
        self.visit_lattices(|cell, dofs| {
            let positions = self.placed(cell).points();
            for component in 0..reference.element.components() {
                for (point, &position) in positions[..reference.sites.len()].iter().enumerate() {
                    points[dofs[reference.row(point, component)] as usize] = position.into();
                }
            }
        });
        points
    }

    fn vertex_dofs(&self) -> Vec<u32> {
        let count =
            if self.element().family == Family::Edge { 0 } else { self.mesh().points().len() };
        self.layout.entity_dofs()[..count * self.element().components()].to_vec()
    }

    fn constrained(&self) -> Vec<Constrained> {
        let (layout, unknowns) = (&self.layout, self.unknowns());
        let mut constrained = vec![Constrained::default(); self.dofs() - unknowns];
        self.visit_lattices(|cell, dofs| {
            let mut placed = None;
            for slot in &layout.reference.slots {
                let Some(fixed_by) = layout.fixed_by(cell, slot) else { continue };
                let placed = &*placed.get_or_insert_with(|| self.placed(cell));
                for row in slot.rows.clone() {
                    constrained[dofs[row] as usize - unknowns] =
                        self.constrained_at((cell, placed), row, fixed_by);
                }
            }
        });
        constrained
    }

    fn visit_cells(&self, visit: &mut dyn FnMut(&[u32], usize)) {
        self.visit_lattices(|cell, dofs| {
            self.visit_copies(dofs, |_, _, dofs| visit(dofs, cell as usize))
        });
    }

    fn visit_simplices(&self, visit: &mut dyn FnMut(&Simplex, &[u32], Flips)) {
        self.visit_lattices(|cell, dofs| {
            let (placed, vertices) = (self.placed(cell), self.mesh().cell(cell as usize));
            let points = placed.points();
            self.visit_copies(dofs, |shape, nodes, dofs| {
                let small = placed.small(shape, nodes, |site| points[placed.index(site)]);
                visit(&small, dofs, shape.flips(vertices));
            });
        });
    }

    fn has_cell(&self, cell: usize) -> bool {
        self.layout.batches.seat(cell).is_some()
    }

    fn divisions(&self) -> i32 {
        1 << self.layout.reference.refine
    }

    fn cell_at(&self, cell: usize, lambda: &[f64; 4]) -> Option<(Simplex, Dofs, Flips)> {
        let ((batch, lane), reference) = (self.layout.batches.seat(cell)?, &self.layout.reference);
        let (element, vertices) = (self.element(), self.mesh().cell(cell));
        let small = lattice::cell_at(element.dim, 1 << reference.refine, lambda).corners;
        let site = |[k, l]: [usize; 2]| -> lattice::Site {
            std::array::from_fn(|i| (small[k][i] + small[l][i]) * element.span() as i32 / 2)
        };
        let points = element.nodes().iter().map(|&node| reference.index(site(node)));
        let dofs = self.dofs_at(points, |row| self.layout.row_dof(batch, lane, row));

        let flips = element.flips(|node| lattice::is_backwards(node.map(|k| small[k]), vertices));
        Some((self.small_at(cell, lambda).0, dofs, flips))
    }

    fn find(&self, point: Point) -> Option<Located> {
        let mesh = self.mesh();
        if !mesh.has_shapes() {
            return mesh.cell_holding(point, self.map(), &|cell| self.has_cell(cell));
        }
        let point = mesh.in_plane(point);
        let (found, distance) = self.relocate(point, mesh.nearest_point(point, self.map())?);
        (distance <= self.resolution(found.cell)).then_some(found)
    }

    fn locate(&self, point: Point) -> Result<Located> {
        let found = self.mesh().locate(point, self.map())?;
        Ok(if self.mesh().has_shapes() { self.relocate(point, found).0 } else { found })
    }

    fn sites(&self) -> Vec<lattice::Site> {
        [&self.layout.reference.sites[..], &self.layout.reference.bare].concat()
    }

    fn lattice_dofs(&self, cell: usize, dofs: &mut Vec<u32>) {
        let (reference, (batch, lane)) =
            (&self.layout.reference, self.layout.batches.seat(cell).unwrap_or_default());
        dofs.resize(reference.rows(), 0);
        self.layout.cell_dofs(batch, lane, dofs);
        if reference.groups() > 1 {
            let (by_row, width) = (dofs.clone(), reference.element.components());
            dofs.iter_mut()
                .enumerate()
                .for_each(|(k, dof)| *dof = by_row[reference.row(k / width, k % width)]);
        }
    }

    fn lattice_points(&self, cell: usize) -> Vec<Vector3<f64>> {
        self.placed(cell as u32).points()
    }

    fn is_bent(&self, cell: usize) -> bool {
        self.layout.batches.is_bent(cell as u32)
    }

    fn visit_bent(&self, visit: &(dyn Fn(usize, &[f64]) + Sync)) -> Result<()> {
        if !self.mesh().is_curved() {
            return Ok(());
        }
        let (batches, form) = (&self.layout.batches, SecondOrder::identity(self.mesh()));
        let scalar = (self.element().components() > 1)
            .then(|| self.beside(self.element().geometry(), &Constraints::default()));
        let is_bent =
            |batch: &usize| batches.cells(*batch).iter().any(|&cell| batches.is_bent(cell));
        (0..batches.len()).into_par_iter().filter(is_bent).try_for_each(|batch| {
            let mut lattice = vec![[0.0; LANES]; self.layout.reference.sites.len()];
            Uneven::new(scalar.as_ref().unwrap_or(self), batch).load(&form, &mut lattice)?;
            for (lane, &cell) in
                batches.cells(batch).iter().enumerate().filter(|cell| batches.is_bent(*cell.1))
            {
                visit(cell as usize, &lattice.iter().map(|lanes| lanes[lane]).collect::<Vec<_>>());
            }
            Ok(())
        })
    }

    fn ties(&self) -> Option<&Ties> {
        self.ties.as_ref()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.layout.distribution()
    }

    fn add_ranks(&self, shares: &mut [f64]) -> Result<()> {
        self.layout.sum_shares(shares, Arena::new(self.layout.rim.bytes::<f64>())?.workspace());
        Ok(())
    }

    fn geometry(&self) -> Arc<dyn Grid> {
        Arc::new(self.beside(self.element().geometry(), &Constraints::default()))
    }
}
