//! What is known of each Ritz pair (θ, x), and the checks that it passes before it is returned.
//!
//! With r = Kx − θMx and the preconditioner B, its residual is √(r·Br / θ²Mx·BMx). The iteration
//! only updates Kx and Mx, so a claim is verified on new products. Those also show the rounding of K:
//! that of its sums in K(3x) / 3 − Kx, and that of its entries in y·Kx − x·Ky.

use super::search::Search;
use crate::error::Result;
use crate::linalg::vector;
use crate::report::Failure;

/// Below this share of |x|·|K||x| an eigenvalue is zero, for all that rounding can tell.
const ZERO: f64 = 1e-13;
/// Its residual is then relative to this share, so that it can converge.
const ZERO_SCALE: f64 = 1e-8;
/// Where K has a zero row, this share of the block's largest value stands for |x|·|K||x|.
const LEAST_MAGNITUDE: f64 = 1e-6;
/// A converged vector has been displaced by a lower one if its value changes by more than this.
const UNCHANGED: f64 = 1e-6;
/// A residual within this factor of one sample of the rounding is no more than rounding itself.
const FLOOR_SLACK: f64 = 4.0;
/// Rounding errors are bounded by so many of their standard deviations.
const DEVIATIONS: f64 = 3.0;
/// An eigenvalue with a larger relative error has not one digit.
const MEANINGLESS: f64 = 0.1;
/// The most by which the vectors may miss being orthonormal. It also bounds what `confine` took from them.
const ORTHONORMAL: f64 = 1e-8;
/// The most that K may leave of a null vector. Supports in a plane whose points have few digits leave more than ε.
const NULL_RESIDUAL: f64 = 1e-4;

/// No tolerance asks for a smaller residual, whose square is far below ε.
const LEAST_GOAL: f64 = 1e-9;
/// A smaller bound on the rounding of an eigenvalue is not worth a cycle to sharpen.
const NEGLIGIBLE: f64 = 1e-6;
/// The deviation of a rounding error is at most this many times one sample of it, with rare exceptions.
const SAMPLE_SLACK: f64 = 10.0;

/// If new products refute so many claims of a pair, the updates cannot follow them any closer.
const MOST_REFUTED: usize = 3;
/// The residual that is accepted then: four digits of the eigenvalue.
const TOLERABLE: f64 = 1e-2;

/// An eigenvalue with its vector.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpair {
    /// λ
    pub value: f64,
    /// x, with x·Mx = 1 and its largest entry positive.
    pub vector: Vec<f64>,
    /// ‖Kx − λMx‖ / ‖λMx‖ in the preconditioner's norm. The relative error of λ is about its square.
    pub residual: f64,
    /// The relative error of λ, if rounding kept that or the residual from what the tolerance asks.
    pub(crate) rounding: Option<f64>,
}

#[derive(Clone, Copy)]
struct Ritz {
    value: f64,
    /// What the residual is relative to: |θ|, unless that is zero.
    scale: f64,
    residual: f64,
    /// θ Mx·BMx: near 1 if B is near the inverse. Zero until measured.
    gain: f64,
    /// The residual that rounding alone leaves. Zero until measured.
    floor: f64,
    /// The relative error that rounding leaves in θ.
    rounding: f64,
    is_done: bool,
    /// How often it was done, and then failed its verification.
    refuted: usize,
}

impl Ritz {
    const NEW: Self = Self {
        value: 0.0,
        scale: 1.0,
        residual: f64::INFINITY,
        gain: 0.0,
        floor: 0.0,
        rounding: 0.0,
        is_done: false,
        refuted: 0,
    };

    /// The residual that goes with this r·Br.
    fn relative(&self, energy: f64) -> f64 {
        (energy / self.scale / self.gain).sqrt()
    }
}

/// The state of the Ritz pairs of a search.
pub(super) struct Pairs {
    all: Vec<Ritz>,
    /// How many of them are asked for.
    wanted: usize,
    /// The relative error of the eigenvalues, and the residual that goes with it.
    tolerance: f64,
    pub(super) goal: f64,
    /// Those whose corrections are the new columns of the search.
    pub(super) active: Vec<usize>,
}

/// What the residual of a vector with this value is relative to.
fn scale(search: &Search, column: usize, value: f64) -> f64 {
    let magnitude = search.pencil.magnitude(search.vectors.column(column));
    match magnitude.map(|own| own.max(LEAST_MAGNITUDE * search.largest())) {
        Some(magnitude) if value.abs() <= ZERO * magnitude => ZERO_SCALE * magnitude,
        _ => value.abs(),
    }
    .max(f64::MIN_POSITIVE)
}

/// r·Br for the r in the first spare vector. The second receives Br.
fn energy(search: &mut Search) -> f64 {
    let [r, z] = &mut search.spare;
    search.pencil.precondition(r, z);
    search.pencil.distribution().dot(r, z).abs()
}

fn residual_energy(search: &mut Search, column: usize, value: f64) -> f64 {
    let r = &mut search.spare[0];
    vector::copy(r, search.forces.column(column));
    vector::update(r, search.masses.column(column), |force, mass| force - value * mass);
    energy(search)
}

fn gain(search: &mut Search, column: usize, scale: f64) -> f64 {
    vector::copy(&mut search.spare[0], search.masses.column(column));
    (energy(search) * scale).max(f64::MIN_POSITIVE)
}

/// Leaves K(ax) / a − Kx in the first spare vector.
fn sample_rounding(search: &mut Search, column: usize, a: f64) -> Result<()> {
    let [difference, multiple] = &mut search.spare;
    vector::update(multiple, search.vectors.column(column), |_, x| a * x);
    search.pencil.stiffness(multiple, difference)?;
    vector::update(difference, search.forces.column(column), |own, force| own / a - force);
    Ok(())
}

impl Pairs {
    pub(super) fn new(search: &Search, tolerance: f64) -> Self {
        Self {
            all: vec![Ritz::NEW; search.width],
            wanted: search.wanted,
            tolerance,
            goal: (0.1 * tolerance.sqrt()).max(LEAST_GOAL),
            active: Vec::with_capacity(search.width),
        }
    }

    pub(super) fn worst(&self) -> f64 {
        let residuals = self.all[..self.wanted].iter().map(|ritz| ritz.residual);
        residuals.fold(0.0, |worst, own| if own > worst || own.is_nan() { own } else { worst })
    }

    /// Whether the updated products show all wanted pairs as converged.
    pub(super) fn are_claimed(&self) -> bool {
        self.all[..self.wanted].iter().all(|ritz| ritz.is_done)
    }

    /// After a restart, every residual is measured again.
    pub(super) fn reopen(&mut self) {
        self.all.iter_mut().for_each(|ritz| ritz.is_done = false);
    }

    /// Measures each pair that is not done, and gives the search the corrections Br of those that go on.
    pub(super) fn correct(&mut self, search: &mut Search) {
        self.active.clear();
        let mut last_gain = 0.0;
        for (index, ritz) in self.all.iter_mut().enumerate().take(search.found) {
            let (column, value) = (search.column(index), search.value(index));
            ritz.is_done &= (value - ritz.value).abs() <= UNCHANGED.max(ritz.floor) * value.abs();
            ritz.value = value;
            if ritz.is_done {
                continue;
            }
            let scale = scale(search, column, value);
            ritz.scale = scale;
            let square = residual_energy(search, column, value) / scale;
            let correction = search.vectors.column_mut(search.end + self.active.len());
            vector::copy(correction, &search.spare[1]);

            // The gain falls as a vector converges, so an old one errs towards a claim, which renews it.
            let goal = self.goal.max(ritz.floor);
            if ritz.gain == 0.0 {
                ritz.gain = last_gain;
            }
            if ritz.gain == 0.0 || square <= goal * goal * ritz.gain {
                ritz.gain = gain(search, column, scale);
            }
            last_gain = ritz.gain;
            ritz.residual = (square / ritz.gain).sqrt();
            ritz.is_done = ritz.residual <= goal;
            if !ritz.is_done {
                self.active.push(index);
            }
        }
    }

    /// Checks the wanted pairs on new products. Returns the verdict, unless more iterations may help.
    /// The search must be restarted before it goes on.
    pub(super) fn verify(&mut self, search: &mut Search) -> Result<Option<Result<(), Failure>>> {
        for index in 0..self.wanted {
            self.renew(search, index)?;
        }
        // Only a pair that falls short needs its floor, to which the other vectors add.
        let is_short = self.all[..self.wanted].iter().any(|ritz| ritz.residual > self.goal);
        let renewed = if is_short { search.found } else { self.wanted };
        for column in search.column(self.wanted)..search.column(renewed) {
            search
                .pencil
                .stiffness(search.vectors.column(column), search.forces.column_mut(column))?;
        }
        self.measure_asymmetry(search, renewed);
        let mut are_converged = true;
        for index in 0..self.wanted {
            are_converged &= self.is_converged(search, index)?;
        }
        let is_orthonormal = search.orthogonality(search.column(self.wanted)) <= ORTHONORMAL;
        let has_digits =
            |ritz: &Ritz| ritz.residual.max(ritz.rounding) <= MEANINGLESS.max(self.goal);
        let is_determined = self.all[..self.wanted].iter().all(has_digits)
            && search.nullspace.iter().all(|&residual| residual <= NULL_RESIDUAL);
        let verdict = if is_determined { Ok(()) } else { Err(Failure::Singular) };
        Ok((are_converged && is_orthonormal).then_some(verdict))
    }

    /// Takes a pair's products, its value and its residual from the operators.
    fn renew(&mut self, search: &mut Search, index: usize) -> Result<()> {
        let ritz = &mut self.all[index];
        let column = search.column(index);
        search.confine(column)?;
        // Without its last two bits, x has an exact triple.
        vector::map(search.vectors.column_mut(column), |x| f64::from_bits(x.to_bits() & !3));
        let x = search.vectors.column(column);
        search.pencil.mass(x, search.masses.column_mut(column));
        search.pencil.stiffness(x, search.forces.column_mut(column))?;
        let ranks = search.pencil.distribution();
        let mass = ranks.dot(x, search.masses.column(column));
        ritz.value = ranks.dot(x, search.forces.column(column)) / mass;
        ritz.scale = scale(search, column, ritz.value);
        if !ritz.is_done {
            ritz.gain = gain(search, column, ritz.scale);
        }
        ritz.residual = ritz.relative(residual_energy(search, column, ritz.value));
        Ok(())
    }

    /// No Ritz vector can be rid of the residual that an unsymmetric K leaves along the others.
    fn measure_asymmetry(&mut self, search: &mut Search, renewed: usize) {
        let first = search.column(0);
        let couplings = search.couplings().get(first.., first..);
        for i in 0..self.wanted {
            let own = self.all[i];
            let (mut floor, mut rounding) = (0f64, 0f64);
            for (j, other) in self.all[..renewed].iter().enumerate() {
                let asymmetry = couplings[(i, j)] - couplings[(j, i)];
                let share = asymmetry / own.scale.sqrt() / other.scale.sqrt();
                floor = floor.hypot(share * (other.gain / own.gain).sqrt());
                rounding = rounding.max(share.abs());
            }
            self.all[i] = Ritz { floor, rounding, ..own };
        }
    }

    /// Whether a pair has reached the goal, or the floor that rounding sets.
    fn is_converged(&mut self, search: &mut Search, index: usize) -> Result<bool> {
        let ritz = &mut self.all[index];
        let column = search.column(index);
        sample_rounding(search, column, 3.0)?;
        let [error, terms] = &mut search.spare;
        vector::copy(terms, error);
        vector::update(terms, search.vectors.column(column), |error, x| error * x);
        let mut deviation = search.pencil.distribution().norm(terms) / ritz.scale;
        // The terms of x·Kx need not round independently. Along a soft mode they cancel.
        if deviation > NEGLIGIBLE {
            deviation = deviation.min(SAMPLE_SLACK * ritz.relative(energy(search)));
        }
        ritz.rounding = ritz.rounding.max(DEVIATIONS * deviation);
        if ritz.residual <= self.goal {
            ritz.floor = 0.0;
            return Ok(true);
        }
        // This multiple is not exact, so the rounding of x itself counts too.
        sample_rounding(search, column, std::f64::consts::FRAC_1_SQRT_2)?;
        ritz.floor = ritz.floor.hypot(ritz.relative(energy(search)).max(deviation));
        ritz.refuted += usize::from(ritz.is_done);
        let is_stuck = ritz.is_done && ritz.refuted > MOST_REFUTED && ritz.residual <= TOLERABLE;
        Ok(is_stuck || ritz.residual <= FLOOR_SLACK * ritz.floor)
    }

    /// The nullspace and the verified pairs, lowest first.
    pub(super) fn finish(&self, search: &Search) -> Vec<Eigenpair> {
        let vector = |column: usize| {
            let mut vector = search.vectors.column(column).to_vec();
            let [above, below, ..] =
                vector::extremes(&vector).map(|own| search.pencil.distribution().max(own));
            // Of a mode that swings both ways alike, either sign will do.
            if below > 1.001 * above {
                vector::map(&mut vector, |x| -x);
            }
            vector
        };
        let mut pairs = Vec::new();
        for (column, &residual) in search.nullspace.iter().enumerate() {
            pairs.push(Eigenpair { value: 0.0, vector: vector(column), residual, rounding: None });
        }
        for (index, ritz) in self.all[..self.wanted].iter().enumerate() {
            let is_limited = ritz.residual > self.goal || ritz.rounding > self.tolerance;
            pairs.push(Eigenpair {
                value: ritz.value,
                vector: vector(search.column(index)),
                residual: ritz.residual,
                rounding: is_limited.then(|| ritz.rounding.max(ritz.residual.powi(2))),
            });
        }
        pairs[search.nullspace.len()..].sort_by(|a, b| a.value.total_cmp(&b.value));
        pairs
    }
}
