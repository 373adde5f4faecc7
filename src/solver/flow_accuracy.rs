//! Solves a flow so that its velocity and its forces are accurate, however large its pressure is.
//!
//! The Krylov rule judges the residual beside the load, and the error beside the whole solution. A
//! pressure that drives no flow would dominate both. So a reference pressure is taken out first: the
//! hydrostatic one, and the constant in each piece that best balances the load. If the velocity or the
//! forces are still small beside the rest, iterative refinement goes on.

use super::flow_iteration::FlowIteration;
use crate::error::{Error, Result};
use crate::linalg::{Arena, Csr, Direct, Operator, Projection, residual, vector, zeros};
use crate::report::{Failure, Progress, Report};

/// A load within so many ε of the terms that it is the sum of is rounding.
const ROUNDING: f64 = 8.0;
/// The whole solution's error, which bounds the velocity's, may be this multiple of the tolerance beside the velocity.
const VELOCITY_SLACK: f64 = 300.0;
/// The same for the residual beside the forces. A fixed velocity inflates the load by the cells across the body.
const FORCE_SLACK: f64 = 1e3;
/// A correction aims at this share of what is allowed.
const MARGIN: f64 = 0.1;
/// Each correction gains up to the tolerance's digits, so this many exhaust double precision.
const MOST_CORRECTIONS: usize = 3;
/// Where a constant pressure leaves less than this share of its nodes' largest terms, it exerts no force.
const CANCELLED: f64 = 1e-7;

/// A load as a pressure that drives no flow, and the rest.
pub(super) struct Reference {
    pressure: Vec<f64>,
    /// On the velocity's unknowns. It is zero if only rounding is left.
    pub(super) rest: Vec<f64>,
    /// The norm of the rounding in the rest.
    noise: f64,
}

impl Reference {
    /// `pieces` has the connected piece of each node of the pressure, and `vessels` its closed vessel.
    pub(super) fn new(
        gradient: &Csr<f64>,
        load: Vec<f64>,
        hydrostatic: Option<Vec<f64>>,
        pieces: &[usize],
        vessels: &[Option<usize>],
    ) -> Result<Self> {
        let constants = PieceConstants::new(gradient, load.len(), pieces, vessels)?;
        let balanced = |mut pressure: Vec<f64>| -> Result<Self> {
            let mut rest = load.clone();
            constants.iter().try_for_each(|own| own.fit(gradient, &load, &mut pressure))?;
            let noise = subtract_pressure(gradient, &pressure, &mut rest);
            Ok(Self { pressure, rest, noise })
        };
        if hydrostatic.is_none() && constants.is_none() {
            return Ok(Self { pressure: zeros(pieces.len()), rest: load, noise: 0.0 });
        }
        // A force along a periodic channel has a potential, but no pressure balances it.
        let mut best = balanced(zeros(pieces.len()))?;
        if let Some(other) = hydrostatic.map(balanced).transpose()?
            && vector::norm(&other.rest) < vector::norm(&best.rest)
        {
            best = other;
        }
        if vector::norm(&best.rest) <= ROUNDING * best.noise {
            vector::clear(&mut best.rest);
            best.noise = 0.0;
        }
        Ok(best)
    }
}

/// The least-squares fit of a load by one constant pressure in each piece.
struct PieceConstants<'a> {
    pieces: &'a [usize],
    /// For each piece, the load of its unit pressure.
    loads: Csr<f64>,
    normal: Direct,
}

impl<'a> PieceConstants<'a> {
    /// Nothing if no constant exerts a force on the so many `free` rows of the `gradient`.
    fn new(
        gradient: &Csr<f64>,
        free: usize,
        pieces: &'a [usize],
        vessels: &[Option<usize>],
    ) -> Result<Option<Self>> {
        /// Raises the diagonal of the normal equations, in case two pieces act only on each other.
        const SHIFT: f64 = 1e-12;
        let count = pieces.iter().max().map_or(0, |last| last + 1);
        // The constant of a closed vessel is arbitrary, so its first piece keeps its own.
        let (mut is_kept, mut is_seen) = (vec![false; count], vec![false; count]);
        for (&piece, vessel) in pieces.iter().zip(vessels) {
            is_kept[piece] |=
                vessel.is_some_and(|vessel| !std::mem::replace(&mut is_seen[vessel], true));
        }
        if !is_kept.contains(&false) {
            return Ok(None);
        }
        let mut largest = zeros::<f64>(pieces.len());
        for (node, entry) in (0..gradient.rows()).flat_map(|dof| gradient.row(dof)) {
            largest[node] = largest[node].max(entry.abs());
        }
        let by_dof = Csr::from_rows(free, count, |dof, row| {
            let (nodes, entries) = gradient.entries(dof);
            let piece = |k: usize| pieces[nodes[k] as usize];
            for first in (0..nodes.len()).filter(|&k| (0..k).all(|l| piece(l) != piece(k))) {
                let own = (first..nodes.len()).filter(|&k| piece(k) == piece(first));
                let size: f64 = own.clone().map(|k| largest[nodes[k] as usize]).sum();
                let sum: f64 = own.map(|k| entries[k]).sum();
                if sum.abs() > CANCELLED * size && !is_kept[piece(first)] {
                    row.add(piece(first) as u32, sum);
                }
            }
        });
        let loads = by_dof.transpose();
        let normal = Csr::from_rows(count, count, |piece, row| {
            loads.row(piece).for_each(|(dof, entry)| row.add_multiple(entry, by_dof.entries(dof)));
            row.add(piece as u32, 0.0);
        });
        let normal =
            normal.with_diagonal(|_, own| if own > 0.0 { own * (1.0 + SHIFT) } else { 1.0 });
        Ok(Some(Self { pieces, loads, normal: Direct::new(&normal)? }))
    }

    /// Adds the constants to a `pressure`.
    fn fit(&self, gradient: &Csr<f64>, load: &[f64], pressure: &mut [f64]) -> Result<()> {
        let mut arena = Arena::new(Operator::<f64>::workspace(&self.normal))?;
        let mut constants = zeros(self.loads.rows());
        // The second pass undoes the shift.
        for _ in 0..2 {
            let left = |(dof, entry): (usize, f64)| {
                entry * (load[dof] - gradient.row_product(dof, pressure))
            };
            let net = Vec::from_iter(
                (0..constants.len()).map(|piece| self.loads.row(piece).map(left).sum::<f64>()),
            );
            self.normal.apply(&net, &mut constants, arena.workspace());
            pressure.iter_mut().zip(self.pieces).for_each(|(p, &piece)| *p += constants[piece]);
        }
        Ok(())
    }
}

/// The variation of a vector, with zero among its values.
fn span(x: &[f64]) -> f64 {
    let [high, low, ..] = vector::extremes(x);
    high.max(0.0) + low.max(0.0)
}

/// Moves a `pressure` into the right-hand side `b`, and returns the norm of the rounding that this leaves there.
fn subtract_pressure(gradient: &Csr<f64>, pressure: &[f64], b: &mut [f64]) -> f64 {
    let mut sizes = zeros(b.len());
    for (dof, (b, size)) in b.iter_mut().zip(&mut sizes).enumerate() {
        *size = gradient.row(dof).map(|(node, entry)| (entry * pressure[node]).abs()).sum();
        *b -= gradient.row_product(dof, pressure);
    }
    f64::EPSILON * vector::norm::<f64>(&sizes)
}

/// The norm of the forces of a flow, from its unknowns and the reference pressure, which does not count.
type Forces<'a> = dyn FnMut(&[f64], &[f64]) -> Result<f64> + 'a;

/// Solves K x = b + the load of the `reference`, from the guess in `x` unless that is zero. The last call of
/// `forces` is with the solution.
pub(super) fn solve(
    iteration: &mut FlowIteration,
    mut b: Vec<f64>,
    Reference { pressure: reference, rest, noise }: Reference,
    x: &mut [f64],
    forces: &mut Forces,
) -> Result<Report> {
    let (operator, tolerance) = (iteration.operator.clone(), iteration.krylov.tolerance);
    let free = operator.free();
    vector::update(&mut b[..free], &rest, |b, rest| b + rest);
    let driving = vector::norm(&rest);
    drop(rest);
    operator.onto_range(&mut b);
    let size = vector::norm(&b);
    if vector::largest(x) != 0.0 {
        vector::update(&mut x[free..], &reference, |p, reference| p - reference);
        operator.nullspace.off_kernel(x);
    }
    let start = Progress { iteration: 0, relative_residual: 1.0 };
    let mut report = iteration.solve(&b, x, tolerance, start)?;
    let mut error = report.error_estimate.unwrap_or(0.0) * span(x);
    vector::update(&mut x[free..], &reference, |p, reference| p + reference);

    for round in 0..=MOST_CORRECTIONS {
        let speed = span(&x[..free]);
        let of_velocity = if error > 0.0 { error / speed } else { 0.0 };
        let left = report.relative_residual * size;
        let of_forces = left / (driving + forces(x, &reference)?).max(f64::MIN_POSITIVE);
        report.error_estimate = Some(of_velocity.min(1.0));
        let shortfall = (of_velocity / VELOCITY_SLACK).max(of_forces / FORCE_SLACK) / tolerance;
        if shortfall <= 1.0 {
            break;
        }
        let (mut r, mut correction) = (zeros(x.len()), zeros(x.len()));
        vector::copy(&mut correction, x);
        vector::update(&mut correction[free..], &reference, |p, reference| p - reference);
        let floor = noise + rounding(iteration, &correction, &mut r);
        residual(&*operator, (&b, &correction), &mut r, iteration.arena.workspace());
        operator.onto_range(&mut r);
        let left = vector::norm(&r);
        if left <= floor || round == MOST_CORRECTIONS {
            report.limited_by_rounding = true;
            break;
        }
        vector::clear(&mut correction);
        let wanted = (MARGIN / shortfall).max(floor / left).clamp(tolerance.min(MARGIN), MARGIN);
        let before = Progress { iteration: report.iterations, relative_residual: left / size };
        report = match iteration.solve(&r, &mut correction, wanted, before) {
            Err(Error::NotConverged { failure: Failure::Stagnation, report: failed, .. }) => {
                report.iterations = failed.iterations;
                report.limited_by_rounding = true;
                break;
            }
            outcome => outcome?,
        };
        error = report.error_estimate.unwrap_or(0.0) * span(&correction);
        vector::update(x, &correction, |x, step| x + step);
    }
    if noise > VELOCITY_SLACK * tolerance * size {
        report.limited_by_rounding = true;
        report.error_estimate = report.error_estimate.map(|error| error.max(noise / size).min(1.0));
    }
    Ok(report)
}

/// ε ‖|A||u| + |G||p|‖, below which a residual of the unknowns `x` means nothing.
fn rounding(iteration: &mut FlowIteration, x: &[f64], spare: &mut [f64]) -> f64 {
    let (operator, free) = (&*iteration.operator, iteration.operator.free());
    if !operator.row_magnitudes(spare, iteration.arena.workspace()) {
        vector::clear(spare);
    }
    let momentum = &mut spare[..free];
    vector::update(momentum, &x[..free], |row, u| row * u);
    f64::EPSILON * vector::norm(momentum)
        + subtract_pressure(&operator.gradient, &x[free..], momentum)
}
