//! Tables 5.2 and 5.3 of Hoppe, Xu and Chen, in kind: saddle point solvers on the section of a
//! lithium niobate plate, at a frequency low enough for their theory.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Depth;
use crate::discrete::{Backend, LevelPlan};
use crate::error::{Error, Result};
use crate::fem::{Crystal, Cut};
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::levels::blockwise;
use crate::linalg::{Arena, Diagonal, Operator, parallel};
use crate::mesh::{Everywhere, Mesh, Point};
use crate::multigrid::Cycle;
use crate::problem::Piezo;
use crate::saddle::{SchurCg, Splitting};

const SIZE: [f64; 2] = [1.2e-3, 0.6e-3];
const FREQUENCY: f64 = 0.5e6;
/// The paper's number for the coarsest mesh, of 6 × 3 squares.
const FIRST_LEVEL: usize = 1;
const METHODS: [&str; 3] = ["schur-cg", "bicgstab", "gmres"];
/// The paper's counts without a preconditioner from its level 3 on, and with BPX from level 5 on.
const PLAIN: [[usize; 3]; 4] = [[74, 65, 17], [148, 137, 56], [311, 324, 206], [872, 678, 758]];
const BPX: [[usize; 3]; 4] = [[48, 33, 6], [52, 39, 7], [55, 41, 7], [57, 44, 8]];

/// Why the tables can be matched only in kind.
pub const HOPPE_XU_CHEN_NOTES: &[&str] = &[
    "The paper does not give its test case, so only the trends can match: counts that double per level without a preconditioner, and level off with one.",
    "Ours is a 1.2 × 0.6 mm section of 128° YX lithium niobate at 0.5 MHz, with linear elements and a tolerance of 1e-6; level 3 has 24 × 12 squares.",
    "The paper's theory needs a definite displacement block, which this section has only below 1.26 MHz.",
    "Without a preconditioner, the potential's sign is turned, which makes the matrix positive real.",
    "Our GMRES counts are steps; the paper's 6 to 8 are probably restart cycles.",
];

/// One solve of a saddle point system.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SaddleRow {
    /// The mesh's level.
    pub level: usize,
    /// Displacements and potentials together.
    pub unknowns: usize,
    /// `schur-cg`, `bicgstab` or `gmres`.
    pub method: &'static str,
    /// What stands for each block's inverse: `none`, `bpx` or `multigrid`.
    pub preconditioner: &'static str,
    /// How the blocks are put together.
    pub splitting: Splitting,
    /// The steps taken.
    pub iterations: usize,
    /// Whether they reached the tolerance.
    pub converged: bool,
    /// The paper's count at this level, if it has one.
    pub published: Option<usize>,
    /// The time of the solve.
    pub time: Duration,
}

/// Runs each method with each preconditioner, level by level.
pub fn hoppe_xu_chen(depth: Depth) -> Result<Vec<SaddleRow>> {
    let axes = [(SIZE[0], 6u8), (SIZE[1], 3)]
        .map(|(side, n)| (0..=n).map(|k| side * f64::from(k) / f64::from(n)).collect());
    let mesh = Mesh::from_lines(&axes)
        .boundary_where("bottom", |p| p[1] == 0.0)
        .boundary_where("electrode", |p| p[1] > 0.999 * SIZE[1] && (0.2e-3..0.4e-3).contains(&p[0]))
        .build()?;
    let (last_plain, last) = if depth == Depth::Full { (5, 8) } else { (4, 6) };
    let mut rows = Vec::new();
    for level in 2..=last {
        rows.extend(parallel::in_pool(|| on_level(&mesh, level, level <= last_plain))?);
    }
    Ok(rows)
}

fn on_level(mesh: &Mesh, level: usize, with_plain: bool) -> Result<Vec<SaddleRow>> {
    // Without damping the harmonic problem is real.
    let problem = Piezo::<f64>::start(mesh, FREQUENCY)
        .material(Everywhere, Crystal::lithium_niobate())
        .cut(Everywhere, Cut::named("128YX")?)
        .fixed("bottom", [0.0; 3])
        .potential("electrode", |[x, _, _]: Point| (TAU * x / 0.2e-3).cos())
        .backend(Backend::Sparse)
        .refine(level - FIRST_LEVEL);
    let (model, solver) = (problem.model()?, problem.build()?);
    let (blocks, meshes) = (
        blockwise::Blocks::of(solver.level()?, &model.fields)?,
        model.meshes(mesh, Backend::Sparse)?,
    );
    let (system, b) = (&blocks.system, blocks.sorting.times(solver.rhs()));
    let cycles = |cycle| {
        let model = problem.clone().cycle(cycle).model()?;
        let LevelPlan::ByField(plans, _) = &model.plan else {
            return Err(Error::setting("frequency", "is too high for the paper's theory"));
        };
        blockwise::cycles(&model, plans, &meshes)
    };
    let mut choices = vec![("bpx", cycles(Cycle::Bpx)?.0), ("multigrid", cycles(Cycle::V)?.0)];
    if with_plain {
        choices.insert(0, ("none", blocks.sizes.map(|rows| signs([rows, 0]))));
    }

    let mut rows = Vec::new();
    for (preconditioner, inverses) in choices {
        let (is_plain, shapes) =
            (preconditioner == "none", [Splitting::Triangular, Splitting::Diagonal]);
        let published = match preconditioner {
            "none" => level.checked_sub(3).and_then(|k| PLAIN.get(k)),
            _ => level.checked_sub(5).and_then(|k| BPX.get(k)).filter(|_| preconditioner == "bpx"),
        };
        let runs = shapes.into_iter().flat_map(|shape| (0..3).map(move |index| (shape, index)));
        for (splitting, index) in
            runs.filter(|&(shape, index)| shape == shapes[0] || (index > 0 && !is_plain))
        {
            let method = [Method::Cg, Method::BiCgStab, Method::Gmres][index];
            let krylov = Krylov::new(method)
                .tolerance(1e-6)
                .scrutiny(Scrutiny::Residual)
                .max_iterations(20_000)
                .restart(if is_plain { 300 } else { 120 });
            let (mut x, begun) = (vec![0.0; b.len()], Instant::now());
            let outcome = if index == 0 {
                let schur = SchurCg::new(system.clone(), inverses.clone(), krylov)?;
                schur.solve(&b, &mut x, Arena::new(schur.workspace())?.workspace())
            } else {
                let inverse = if is_plain {
                    signs(blocks.sizes)
                } else {
                    system.preconditioner(inverses.clone(), splitting)?
                };
                krylov.solve(
                    system,
                    &*inverse,
                    &b,
                    &mut x,
                    Arena::new(krylov.workspace(system, &*inverse))?.workspace(),
                )
            };
            let (Ok(report) | Err(Error::NotConverged { report, .. })) = outcome else {
                return outcome.map(|_| rows);
            };
            rows.push(SaddleRow {
                level,
                unknowns: b.len(),
                method: METHODS[index],
                preconditioner,
                splitting,
                iterations: report.iterations,
                converged: report.converged,
                published: published.map(|counts| counts[index]),
                time: begun.elapsed(),
            });
        }
    }
    Ok(rows)
}

/// diag(I, −I)
fn signs([plus, minus]: [usize; 2]) -> Arc<dyn Operator<f64>> {
    Arc::new(Diagonal([vec![1.0; plus], vec![-1.0; minus]].concat()))
}
