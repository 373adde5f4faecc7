//! E and B near the tool, for ParaView.

use std::path::Path;

use num_complex::Complex64;

use super::Lwd;
use super::chart::{Chart, level};
use super::solve::Solved;
use crate::element::Basis;
use crate::error::Result;
use crate::fem::curl::edge_field;
use crate::fem::{Ordering, Space};
use crate::io::vtu::{self, Field, Site};

pub(super) fn write(
    path: &Path,
    tool: &Lwd,
    (chart, omega): (Chart, f64),
    solved: &Solved,
) -> Result<()> {
    let (space, reach, ends) =
        (&solved.space, tool.span().max(4.0 * tool.antenna.radius) / 2.0, tool.ends());
    let is_near = |&cell: &usize| {
        let centre = space.mesh.simplex(cell).centre();
        chart.radius(level(centre)) < reach
            && (ends[0] - reach..ends[1] + reach).contains(&centre[2])
    };
    let cells: Vec<_> = (0..space.mesh.cell_count()).filter(is_near).collect();
    let (mut e, mut b) = (Vec::new(), Vec::new());
    for &cell in &cells {
        let simplex = space.mesh.simplex(cell);
        let [field, curl] = edge_field(
            &space.edge_integrals(cell, &solved.field),
            &[0.25; 4],
            &simplex.gradients(),
        );
        let jacobian = chart.map(simplex.centre()).1;
        let inverse = jacobian.try_inverse().unwrap_or_default().map(Complex64::from);
        e.extend(inverse.tr_mul(&field).iter());
        b.extend(
            (jacobian.map(Complex64::from) * curl
                / Complex64::new(0.0, omega * jacobian.determinant()))
            .iter(),
        );
    }
    let part = space.mesh.part(&cells, |point| chart.map(point).0.into());
    let grid =
        Space::new(part.into(), Basis::lagrange(3, 1), &Default::default(), Ordering::Natural);
    let fields = [("E", e), ("B", b)]
        .map(|(name, values)| Field::parts::<Complex64>(name, Site::Cells, 3, &values));
    vtu::write(path, &grid, &fields.into_iter().flatten().collect::<Vec<_>>())
}
