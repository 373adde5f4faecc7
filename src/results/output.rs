//! What a VTU file keeps of a solution, where the whole would be too large.

use std::path::Path;

use super::view::View;
use crate::discrete::Precision;
use crate::error::{Error, Result};
use crate::fem::Subdivision;
use crate::io::vtu::{self, Field, Sheet, Visit};
use crate::mesh::{Mesh, Simplex};

/// What [`Solution::write`](super::Solution::write) keeps. By default that is every cell, in double precision.
#[must_use]
#[derive(Clone, Copy, Debug, Default)]
pub struct Output {
    pub(super) is_single: bool,
    coarsen: usize,
    is_surface: bool,
}

impl Output {
    /// Sets the precision of the points and the fields.
    pub fn precision(self, precision: Precision) -> Self {
        Self { is_single: precision == Precision::Single, ..self }
    }

    /// Keeps the values at the nodes of a mesh with so many refinements fewer. It needs the stencil back end.
    pub fn coarsen(self, levels: usize) -> Self {
        Self { coarsen: levels, ..self }
    }

    /// Keeps only the outer surface of a 3D body.
    pub fn surface(self) -> Self {
        Self { is_surface: true, ..self }
    }

    pub(super) fn is_whole(&self) -> bool {
        self.coarsen == 0 && !self.is_surface
    }

    pub(crate) fn check_part(&self, mesh: &Mesh) -> Result<()> {
        Error::require("output_part", mesh.dim() == 3 || !self.is_surface, || {
            "a 2D solution has no surface to write".into()
        })
    }

    /// The `fields` are at the nodes of the geometry.
    pub(super) fn write_part(
        &self,
        path: &Path,
        view: &dyn View,
        mut fields: Vec<Field>,
    ) -> Result<()> {
        let (grid, mesh) = (view.geometry(), view.grid().mesh());
        let most = grid.divisions().ilog2() as usize;
        Error::require("output_coarsen", self.coarsen <= most, || {
            format!("can be at most {most} here, the refinements that are held as stencils")
        })?;
        self.check_part(mesh)?;
        let (parts, all) = (Subdivision::coarser(grid, 1 << self.coarsen), grid.points());
        let element = if self.is_surface { parts.element.on_facet() } else { parts.element };
        let pieces: Vec<_> = match self.is_surface {
            true => mesh
                .outer_facets()
                .map(|facet| (facet.cell as usize, Some(usize::from(facet.side))))
                .collect(),
            false => (0..mesh.cell_count()).map(|cell| (cell, None)).collect(),
        };
        let (mut nodes, mut stored, mut dofs, turned) =
            (Vec::new(), Vec::new(), Vec::new(), vtu::turned(element));
        for (cell, side) in pieces.into_iter().filter(|piece| grid.has_cell(piece.0)) {
            grid.lattice_dofs(cell, &mut dofs);
            let Some(side) = side else {
                nodes.extend(
                    parts.cells.iter().flat_map(|small| &small.nodes).map(|&site| dofs[site]),
                );
                stored.extend(parts.cells.iter().map(|_| cell));
                continue;
            };
            for small in &parts.sides[side] {
                let (own, inner) =
                    (&small.facet.nodes, parts.cells[small.cell].corners[small.side]);
                let is_inwards =
                    Simplex::among(&all, [own[0], own[1], own[2], inner].map(|site| dofs[site]))
                        .signed_measure(&mesh.normal())
                        > 0.0;
                nodes.extend(
                    (0..own.len()).map(|k| dofs[own[if is_inwards { turned[k] } else { k }]]),
                );
                stored.push(cell);
            }
        }
        let (mut kept, mut places) = (Vec::new(), vec![None; all.len()]);
        for node in &mut nodes {
            *node = *places[*node as usize].get_or_insert_with(|| {
                kept.push(*node);
                kept.len() as u32 - 1
            });
        }
        fields.iter_mut().for_each(|field| field.reorder(&kept));
        let points = &Vec::from_iter(kept.iter().map(|&node| all[node as usize]));
        let visit = &|visit: &mut Visit| {
            nodes
                .chunks(element.nodes().len())
                .zip(&stored)
                .for_each(|(own, &cell)| visit(own, cell))
        };
        vtu::write_sheet(
            path,
            &Sheet { mesh, element, points, cells: stored.len(), visit, is_single: self.is_single },
            &fields,
        )
    }
}
