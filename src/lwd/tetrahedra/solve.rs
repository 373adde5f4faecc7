//! The adaptive solve at one position and one frequency.
//!
//! The formation and its background are solved on the same meshes. The background's voltages are
//! known, so their ratio to the computed ones removes the error that both solves share, which is
//! nearly all the error at the antennas. What remains lies in the difference d of the two fields.
//! With z the field of the receivers, a cell's indicator is η(d)η(z) + η(E)η(d_z).

use std::sync::Arc;
use std::time::Instant;

use num_complex::Complex64;
use rayon::prelude::*;

use super::medium::Earth;
use super::mesher::{Meshes, Surface};
use crate::discrete::{CyclePlan, Fields, LevelPlan, Model, Settings};
use crate::element::{Basis, sign};
use crate::error::Result;
use crate::fem::{self, ConditionId, Constraints, Curl, Space, estimator};
use crate::krylov::Method;
use crate::linalg::{Csr, vector};
use crate::lwd::{Lwd, Solved};
use crate::mesh::Bisection;
use crate::problem::MU_0;
use crate::study::{Goal, Ladder};

type Vector = Vec<Complex64>;

/// The residuals at which a transmitter's field is solved, and the receivers', which only steers.
/// Both shrink with the loss of signal along the tool.
const TOLERANCES: [f64; 2] = [1e-7, 1e-4];

/// On coarser meshes than this, two steps can agree and both be wrong.
const LEAST_UNKNOWNS: usize = 40_000;

pub(super) struct Task<'a> {
    pub(super) tool: &'a Lwd,
    pub(super) meshes: &'a Meshes,
    pub(super) omega: f64,
    pub(super) max_unknowns: usize,
    /// The factor by which a plane wave decays over the tool's length.
    pub(super) loss: f64,
    pub(super) earth: Earth,
    /// The background, and its true voltage for each transmitter and receiver.
    pub(super) background: Option<(Earth, Vec<Vector>)>,
}

/// One medium on the current mesh.
struct Run {
    form: Curl,
    ladder: Ladder<Complex64>,
    /// The field of each transmitter, and last that of the receivers together.
    fields: Vec<Vector>,
    voltages: Vec<Vector>,
    iterations: usize,
}

impl Task<'_> {
    pub(super) fn solve(&self) -> Result<Solved> {
        let media: Vec<_> =
            std::iter::once(&self.earth).chain(self.background.iter().map(|b| &b.0)).collect();
        let mut runs: Vec<_> =
            media.into_par_iter().map(|earth| self.start(earth)).collect::<Result<_>>()?;
        let (mut last, mut last_change) = (None::<Vec<Vector>>, f64::INFINITY);
        loop {
            // Gauss-Seidel is sequential, so the two media go side by side.
            let spaces: Vec<_> =
                runs.par_iter_mut().map(|run| self.solve_run(run)).collect::<Result<_>>()?;
            let space = spaces[0].clone();
            let mut solved = Solved {
                voltages: self.calibrated(&runs),
                unknowns: space.unknowns,
                iterations: runs[0].iterations,
                change: f64::INFINITY,
                error: 0.0,
            };
            last.replace(solved.voltages.clone()).inspect(|last| solved.compare(last));
            // One small change can be luck.
            let change =
                solved.change.max(std::mem::replace(&mut last_change, solved.change) / 4.0);
            if (change <= self.tool.accuracy && space.unknowns >= LEAST_UNKNOWNS)
                || space.unknowns >= self.max_unknowns
            {
                return Ok(Solved { change, error: change, ..solved });
            }
            let room = (self.max_unknowns - space.unknowns) / 12 + space.unknowns / 100;
            let marked = Goal::unknowns(0).mark(&space.mesh, &indicators(&space, &runs)?, room)?;
            let marked =
                if marked.is_empty() { (0..space.mesh.cell_count()).collect() } else { marked };
            let bisection = space.mesh.bisect(&marked, 2)?;
            let fine = Space::new(
                bisection.mesh.clone(),
                space.element,
                &runs[0].form.constraints,
                Default::default(),
            );
            let interpolation: Csr<Complex64> =
                fem::interpolation(&space, &fine, &bisection).into_scalar();
            runs.par_iter_mut().try_for_each(|run| {
                run.fields.iter_mut().for_each(|field| *field = interpolation.times(field));
                run.climb(&bisection)
            })?;
        }
    }

    fn start(&self, earth: &Earth) -> Result<Run> {
        let fixed_by = |&surface| (surface == Surface::Mandrel).then_some(ConditionId(0));
        let constraints = Constraints::on_labels(earth.surfaces.iter().map(fixed_by));
        let form =
            Curl { medium: Arc::new(earth.clone()), constraints, varies: true, curl_factor: 1.0 };
        let settings = Settings { method: Some(Method::Gmres), ..Settings::default() };
        let shared = Arc::new(form.clone());
        let mut plan = CyclePlan::standard(shared.clone(), Basis::edge(), &settings);
        // The coarsest mesh is a thin tube, whose factor is small.
        plan.bottom = plan.bottom.always_direct();
        let model = Model::new(shared, Fields::one("E", Basis::edge()), settings);
        let model = Model { plan: LevelPlan::Coupled(plan), ..model };
        let ladder = Ladder::start(&self.meshes.coarsest, model)?;
        let fields = vec![Vec::new(); self.tool.transmitters.len() + 1];
        let mut run = Run { form, ladder, fields, voltages: Vec::new(), iterations: 0 };
        self.meshes.graded.iter().try_for_each(|bisection| run.climb(bisection)).map(|()| run)
    }

    fn solve_run(&self, run: &mut Run) -> Result<Arc<Space>> {
        let (mut solver, level) = run.ladder.solver()?;
        let (space, drive) = (level.space, Complex64::new(0.0, self.omega * MU_0));
        let mut solve = |mut load: Vector, field: &mut Vector, tolerance: f64| {
            vector::map(&mut load, |value| value * drive);
            field.resize(space.points.len(), Complex64::ZERO);
            solver.solve_to((tolerance * self.loss).max(1e-12), &load, &mut field[..space.unknowns])
        };
        let receivers: Vec<_> =
            self.tool.receivers.iter().map(|&z| self.circulation(&space, z)).collect();
        (run.voltages, run.iterations) = (Vec::new(), 0);
        for (&z, field) in self.tool.transmitters.iter().zip(&mut run.fields) {
            let report = solve(self.circulation(&space, z), field, TOLERANCES[0])?;
            run.iterations = run.iterations.max(report.iterations);
            run.voltages.push(
                receivers.iter().map(|wire| vector::bilinear(wire, &field[..wire.len()])).collect(),
            );
        }
        // This load measures the logarithms of the voltages: mostly their ratios, and a little their mean.
        let mut load = vec![Complex64::ZERO; space.unknowns];
        for ((wire, voltage), share) in
            receivers.iter().zip(&run.voltages[0]).zip([1.0, -0.8].iter().cycle())
        {
            vector::update(&mut load, wire, |sum, wire| sum + wire.fdiv(*voltage) * share);
        }
        solve(load, &mut run.fields[self.tool.transmitters.len()], TOLERANCES[1])?;
        Ok(space)
    }

    fn calibrated(&self, runs: &[Run]) -> Vec<Vector> {
        let mut voltages = runs[0].voltages.clone();
        if let Some((_, exact)) = &self.background {
            let ratios = exact.iter().flatten().zip(runs[1].voltages.iter().flatten());
            voltages
                .iter_mut()
                .flatten()
                .zip(ratios)
                .for_each(|(v, (exact, found))| *v *= exact.fdiv(*found));
        }
        voltages
    }

    /// ∮ ψ·dl for each unknown, along the antenna at `z`.
    fn circulation(&self, space: &Space, z: f64) -> Vector {
        let (antenna, mesh) = (self.tool.antenna, &space.mesh);
        // A wire that lay exactly in a facet would count in both its cells.
        let (radius, z) = (antenna.radius * (1.0 + 3e-8), z + 7e-8 * antenna.radius);
        let place = |[angle, along]: [f64; 2]| self.meshes.chart.point(radius, angle, z + along);
        let pieces: Vec<_> = antenna.pieces().into_iter().map(|ends| ends.map(place)).collect();
        let mut sums = vec![Complex64::ZERO; space.points.len()];
        for cell in 0..mesh.cell_count() {
            let simplex = mesh.simplex(cell);
            let is_beyond =
                |side: f64| simplex.corners().iter().all(|p| side * (p.z - z) > antenna.length());
            for piece in pieces.iter().filter(|_| !is_beyond(1.0) && !is_beyond(-1.0)) {
                let Some(inside) = clipped(piece.map(|end| simplex.barycentric(end))) else {
                    continue;
                };
                let integrals = space.element.measured_by(space.element, inside);
                for (k, &dof) in space.cell_dofs(cell).iter().enumerate() {
                    sums[dof as usize] += sign(space.flips(cell), k) * integrals[k];
                }
            }
        }
        sums.truncate(space.unknowns);
        sums
    }
}

impl Run {
    fn climb(&mut self, bisection: &Bisection) -> Result<()> {
        self.ladder = self.ladder.climb(bisection, Instant::now())?;
        Ok(())
    }
}

/// The part of a segment that lies in a simplex, all in barycentric coordinates.
fn clipped([a, b]: [[f64; 4]; 2]) -> Option<[[f64; 4]; 2]> {
    let (mut from, mut to) = (0f64, 1f64);
    for (a, b) in a.into_iter().zip(b) {
        match (a < 0.0, b < 0.0) {
            (true, true) => return None,
            (true, false) => from = from.max(a / (a - b)),
            (false, true) => to = to.min(a / (a - b)),
            (false, false) => {}
        }
    }
    (from < to).then(|| [from, to].map(|t| std::array::from_fn(|k| a[k] + t * (b[k] - a[k]))))
}

/// The root of each cell's share of the error, which is what marking squares.
fn indicators(space: &Space, runs: &[Run]) -> Result<Vec<f64>> {
    let (own, count) = (&runs[0].fields, runs[0].fields.len());
    let subtract =
        |(a, b): (&Vector, &Vector)| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vector>();
    let differences: Vec<_> =
        runs[1..].iter().flat_map(|run| own.iter().zip(&run.fields).map(subtract)).collect();
    let fields: Vec<_> = own.iter().chain(&differences).map(Vec::as_slice).collect();
    let squares = estimator::curl(space, &runs[0].form, &fields)?;
    let (whole, rest) = (&squares[..count], &squares[squares.len() - count..]);
    let product = |cell: usize, a: &[Vec<f64>], b: &[Vec<f64>]| {
        (a[..count - 1].iter().map(|of| of[cell]).sum::<f64>() * b[count - 1][cell]).sqrt()
    };
    Ok((0..space.mesh.cell_count())
        .map(|cell| (product(cell, whole, rest) + product(cell, rest, whole)).sqrt())
        .collect())
}
