//! Tables 1 to 5 and the cost comparison of Brenner, Gu and Sung, "Multigrid methods for the
//! biharmonic problem with Cahn-Hilliard boundary conditions".

use std::time::Instant;

use super::table::{self, Depth, Reproduction, Row};
use crate::discrete::{Backend, Relaxation, Smoothing};
use crate::error::Result;
use crate::fem::Ordering;
use crate::krylov;
use crate::levels::Hierarchy;
use crate::linalg::{Arena, Operator, vector};
use crate::mesh::Mesh;
use crate::multigrid::{Cycle, Multigrid};
use crate::problem::Biharmonic;

const NOTES: &[&str] = &[
    "Contraction numbers in the energy norm, from 40 Lanczos steps, with the penalty 5/|e| and m \
     smoothing steps before and after each correction.",
    "The paper does not give its damping. Ours is fitted: 1.6 over the spectral radius on each level \
     with the Poisson smoother, and with Richardson's C·4^-k for C = 0.00357 (square) and 0.003 (L-shape).",
    "text_flops and text_seconds are the cost of one cycle. Flops count two for each matrix entry used. \
     The published seconds are those of a 3.4 GHz Pentium 4, so compare only their ratios.",
];

/// The contraction numbers of Tables 1 to 5, to k = 5 or in full to k = 7, and the costs at k = 7.
pub fn brenner_gu_sung(depth: Depth) -> Result<Reproduction> {
    let mut rows = table::published(include_str!("published/brenner_gu_sung.csv"));
    rows.retain(|row| {
        depth == Depth::Full || row.number("k") <= 5.0 || row.number("table").is_nan()
    });
    let hierarchy_key = |row: &Row| [row.key("domain"), row.key("smoother"), row.key("k")];
    for rows in rows.chunk_by_mut(|a, b| hierarchy_key(a) == hierarchy_key(b)) {
        let hierarchy = hierarchy(&rows[0])?;
        let cycle = |row: &Row| smoothing(row).multigrid::<f64, f64>(&hierarchy, 1.0);
        let (costs, contractions) =
            rows.split_at_mut(rows.partition_point(|row| row.number("table").is_nan()));
        for row in costs {
            let is_time = row.key("table") == "text_seconds";
            row.computed =
                if is_time { seconds(&cycle(row)?)? } else { flops(&hierarchy, &smoothing(row)) };
        }
        table::compute(contractions, |row| {
            let matrix = &*hierarchy.sparse[hierarchy.sparse.len() - 1].matrix;
            let spectrum = krylov::on_quotient(matrix, &cycle(row)?, &hierarchy.kernel, 40)?;
            Ok((1.0 - spectrum.smallest).max(spectrum.largest - 1.0))
        })?;
    }
    Ok(Reproduction { rows, notes: NOTES })
}

fn smoothing(row: &Row) -> Smoothing {
    let (smoother, damping) = match (row.key("smoother"), row.key("domain")) {
        ("poisson", _) => (Relaxation::Poisson, None),
        (_, "square") => (Relaxation::Richardson, Some(0.00357)),
        _ => (Relaxation::Richardson, Some(0.003)),
    };
    let cycle = if row.key("cycle") == "W" { Cycle::W } else { Cycle::V };
    Smoothing { damping, ..Smoothing::new(smoother, row.number("m") as usize, cycle) }
}

fn hierarchy(row: &Row) -> Result<Hierarchy<f64>> {
    let mesh = Mesh::shape(row.key("domain"), 1)?;
    let mut problem = Biharmonic::on(&mesh).penalty(5.0).refine(row.number("k") as usize);
    problem.settings.ordering = Ordering::Natural;
    let model = problem.smoother(smoothing(row).smoother).model()?;
    let meshes = model.meshes(&mesh, Backend::Sparse)?;
    model.hierarchy(&model.finest(&meshes, Backend::Sparse)?, &meshes)
}

/// The best of three cycles on one thread.
fn seconds(cycle: &Multigrid<f64>) -> Result<f64> {
    let (mut b, mut x, mut arena) =
        (vec![0.0; cycle.rows()], vec![0.0; cycle.rows()], Arena::new(cycle.workspace())?);
    vector::noise(&mut b);
    let mut once = || {
        let begun = Instant::now();
        cycle.apply(&b, &mut x, arena.workspace());
        begun.elapsed().as_secs_f64()
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    Ok(pool.map_or(f64::NAN, |pool| pool.install(|| once().min(once()).min(once()))))
}

/// Each level runs 2m smoothing steps and one residual, two transfers, and its coarse visits.
fn flops(hierarchy: &Hierarchy<f64>, smoothing: &Smoothing) -> f64 {
    let (steps, visits) =
        (2.0 * smoothing.steps as f64, if smoothing.cycle == Cycle::W { 2.0 } else { 1.0 });
    let (mut total, mut poisson) = (0.0, 0.0);
    for (index, level) in hierarchy.sparse.iter().enumerate() {
        let transfers = 4.0 * level.transfers[0].nonzeros() as f64;
        if let Some(laplacian) = &hierarchy.poisson {
            poisson += 6.0 * laplacian.sparse[index].matrix.nonzeros() as f64 + transfers;
        }
        total = visits * total
            + (steps + 1.0) * 2.0 * level.matrix.nonzeros() as f64
            + steps * poisson
            + transfers;
    }
    total
}
