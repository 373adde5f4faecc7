//! Tables 1 to 3 of Bonito and Pasciak, "A multigrid algorithm for an elliptic problem with a
//! perturbed boundary condition".

use super::table::{self, Depth, Reproduction, Row};
use crate::discrete::Relaxation;
use crate::error::Result;
use crate::fem::Ordering;
use crate::mesh::{Everywhere, Mesh};
use crate::multigrid::Sweep;
use crate::problem::{Diffusion, Problem};

const NOTES: &[&str] = &[
    "Condition numbers of the V-cycle, from 30 Lanczos steps. The cycle starts at 5 × 5 vertices and \
     runs a forward and a backward lexicographic Gauss-Seidel sweep before and after each correction.",
    "Table 1 prints 1.180 at n = 32, alpha2 = 1, out of line with its neighbours: most likely a misprint.",
    "The paper does not define the mesh of Table 3. Ours is a square grid mapped radially, with its \
     diagonals pointing at the centre, and does a little better.",
];

/// The paper's form α₀(u,v) + α₁(∇u,∇v) + α₂(∇_γu,∇_γv) on the whole boundary, and its cycle.
pub(super) fn problem(mesh: &Mesh, [alpha0, alpha1, alpha2]: [f64; 3]) -> Problem<'_, Diffusion> {
    let mut problem = Diffusion::on(mesh)
        .reaction(Everywhere, alpha0)
        .coefficient(Everywhere, alpha1)
        .surface_diffusion(Everywhere, alpha2)
        .smoother(Relaxation::GaussSeidel(Sweep::Symmetric))
        .smoothing_steps(1);
    problem.settings.ordering = Ordering::Lexicographic;
    problem
}

/// The condition numbers of Tables 1 to 3: to h = 1/128, or in full to h = 1/512.
pub fn bonito_pasciak(depth: Depth) -> Result<Reproduction> {
    let mut rows = table::published(include_str!("published/bonito_pasciak.csv"));
    rows.retain(|row| depth == Depth::Full || row.number("n") <= 128.0);
    let (square, disk) = (Mesh::square(4)?, Mesh::disk(2)?);
    table::compute(&mut rows, |row: &Row| {
        let mesh = if row.key("domain") == "disk" { &disk } else { &square };
        let problem = problem(mesh, ["alpha0", "alpha1", "alpha2"].map(|key| row.number(key)));
        let spectrum =
            problem.refine((row.number("n") / 4.0).log2() as usize).build()?.spectrum(30)?;
        Ok(spectrum.largest / spectrum.smallest)
    })?;
    Ok(Reproduction { rows, notes: NOTES })
}
