//! `vcycle mesh`: what is in a mesh.

use std::fmt::Write;
use std::path::Path;
use std::time::Instant;

use serde_json::json;
use vcycle::case::run::{Files, Outcome};
use vcycle::case::{Case, Options};
use vcycle::{GroupKind, Mesh, Point};

use crate::output::{self, Format};

pub fn run(
    file: &Path,
    refine: usize,
    geometry: Option<String>,
    target: Option<&Path>,
    format: Format,
) -> Outcome {
    let begun = Instant::now();
    let mut case = Case::open(file)?;
    case.override_with(Options { geometry, ..Options::default() });
    Files::reading(&case.inputs()).writing(target, &["msh"])?;
    let (mut mesh, warnings) = output::read_mesh(&case)?;
    let read = begun.elapsed().as_secs_f64();
    if refine > 0 {
        mesh = mesh.refined(refine).map_err(|error| case.located(error))?;
    }
    target.map(|target| mesh.write_gmsh(target)).transpose()?;

    let (dim, vertices, cells, measure) =
        (mesh.dim(), mesh.points().len(), mesh.cells().len(), mesh.measure());
    let qualities = mesh.qualities();
    let worst = qualities.iter().copied().fold(1.0, f64::min);
    let mean = qualities.iter().sum::<f64>() / cells as f64;
    let (cell_name, measure_name) = [("triangles", "area"), ("tetrahedra", "volume")][dim - 2];
    let mut text = format!(
        "{dim}D mesh: {vertices} vertices, {cells} {cell_name}, {measure_name} {measure:.6e}\n\
         quality (1 is regular): worst {worst:.3}, mean {mean:.3}\n"
    );
    let ratios = mesh.jacobian_ratios();
    let (worst_cell, least_ratio) = (ratios.iter().copied().enumerate())
        .fold((0, 1.0), |least, next| if next.1 < least.1 { next } else { least });
    let least_at = (least_ratio < 1.0).then(|| centre(&mesh, worst_cell));
    if let Some([x, y, z]) = least_at {
        writeln!(
            text,
            "Jacobian ratio (1 is straight): worst {least_ratio:.2e}, in the cell at ({x:.4e}, {y:.4e}, {z:.4e})"
        )?;
    }
    let mut groups = Vec::new();
    for group in mesh.groups() {
        let (kind, is_region) = (group.kind.to_string(), group.kind == GroupKind::Region);
        let name = group.name.as_deref().unwrap_or("(no name)");
        let (number, count, what) =
            (group.number, group.elements, if is_region { "cells" } else { "facets" });
        writeln!(
            text,
            "{kind:<8} {number:>3}  {name:<16} {count:>8} {what:<6}  measure {:.6e}",
            group.measure
        )?;
        groups.push(json!({
            "kind": kind, "number": number, "name": group.name, "dim": dim - usize::from(!is_region),
            "elements": count, "measure": group.measure,
        }));
    }
    let json = json!({
        "dim": dim, "vertices": vertices, "cells": cells, "measure": measure, "groups": groups,
        "quality": { "min": worst, "mean": mean }, "jacobian_ratio": { "min": least_ratio, "min_at": least_at },
        "seconds": { "read": read }, "warnings": warnings,
    });
    format.print(&json, &text)
}

/// The mean of a cell's corners.
fn centre(mesh: &Mesh, cell: usize) -> Point {
    let corners = mesh.cells().nth(cell).unwrap_or_default();
    let sum = |axis: usize| corners.iter().map(|&k| mesh.points()[k as usize][axis]).sum::<f64>();
    [0, 1, 2].map(|axis| sum(axis) / corners.len() as f64)
}
