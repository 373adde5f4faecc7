//! Ports and poor conductors at a low frequency: weak terms W that are still far stronger than the air's.
//!
//! The field is then nearly a static one g, whose curl would be all rounding. So it is split into g + e,
//! and the iteration solves K e = b − W(g + e) with no weak term on the left. The field g has no curl,
//! and makes that load consistent: z·W(g + e) = z·b for each z that K annihilates.
//!
//! The scalar problem for g has the contrast of a port to the air, 1e10 at 1 Hz. It is solved with the
//! air's mass raised. Gauss's law in the air alone then corrects it, and the two are repeated.

use std::sync::Arc;

use super::air::Gauge;
use super::slack::{FIELD_ACCURACY, LOAD_ACCURACY, NOISE, Slack};
use crate::discrete::System;
use crate::error::{Error, Result};
use crate::fem::air::{Air, Weak};
use crate::linalg::{Arena, Operator, Workspace, vector, zeros};
use crate::mesh::Mesh;
use crate::report::{Failure, Report};
use crate::scalar::Scalar;
use crate::solver::gradients::Gradients;
use crate::solver::quotient::{BALANCED, Quotient};

/// Each round gains up to six digits, and fewer where a large capacitor meets a small port.
const MOST_ROUNDS: usize = 20;
/// A static field that is this many times the rest leaves the curl about three digits.
const DROWNING_GAIN: f64 = 1e11;

pub(in crate::solver) struct QuasiStatic<S> {
    /// The fields that the air alone holds.
    air: Option<Gauge<S>>,
    /// Those that any weak term holds, with the air's mass raised.
    slack: Slack<S>,
    weak: Weak,
    /// K, and W in its unit.
    operator: Arc<dyn Operator<S>>,
    mass: Arc<dyn Operator<S>>,
    /// Minus what the fixed values add to that W times a field.
    lifted: Vec<S>,
    /// The problem's own load, if there are fixed values, whose rounding would hide its divergence.
    own_load: Option<Vec<S>>,
    /// The right-hand side in two parts: what drives g, in the unit of W, and what does not.
    source: Vec<S>,
    rest: Vec<S>,
    /// The norm of both together.
    size: f64,
    /// g, and the field of any charges in the air.
    field: Vec<S>,
    charged: Vec<S>,
    is_drowned: bool,
    arena: Arena,
}

impl<S: Scalar> QuasiStatic<S> {
    /// `weak` are all weak terms of the `air`'s form, and `gauge` is that of the air alone.
    pub(in crate::solver) fn new(
        system: &System<S>,
        air: &Air,
        weak: Weak,
        gauge: Option<Gauge<S>>,
        meshes: &[Arc<Mesh>],
        refine: usize,
    ) -> Result<Self> {
        let finest = &system.finest;
        let unknowns = finest.grid().unknowns();
        let raised = air.with(weak);
        let gradients = Gradients::new(finest, &raised, meshes, refine)?;
        let circling = gradients.circling(finest, &raised, meshes, refine)?;
        let (slack, _) = Slack::new(finest, &raised, gradients, circling)?;
        let mass = finest.with_form(&air.with(Weak { least: 0.0, ..weak }).air_mass())?;
        let mut lifted = zeros(unknowns);
        mass.lift(&[], &system.fixed, &mut lifted)?;
        let has_fixed_values = slack.ranks().any(vector::largest(&system.fixed) > 0.0);
        let inner = slack.workspace().max(mass.operator().workspace());
        Ok(Self {
            air: gauge,
            slack,
            weak,
            operator: finest.with_form(&raised.without_air())?.operator(),
            mass: mass.operator(),
            lifted,
            own_load: has_fixed_values.then(|| zeros(unknowns)),
            source: zeros(unknowns),
            rest: zeros(unknowns),
            size: 0.0,
            field: zeros(unknowns),
            charged: zeros(unknowns),
            is_drowned: false,
            arena: Arena::new(3 * Workspace::bytes_for::<S>(unknowns) + inner)?,
        })
    }

    /// Parts a right-hand side into `source` and `rest`. Returns the share that nothing can answer.
    fn split(&mut self, b: &[S]) -> Result<f64> {
        let unit = self.weak.unit.cast::<S>();
        let work = self.arena.workspace();
        vector::copy(&mut self.source, b);
        vector::update(&mut self.source, &self.lifted, |b, lifted| b - unit * lifted);
        vector::copy(&mut self.rest, &self.source);
        if let Some(own) = &self.own_load {
            vector::update(&mut self.rest, own, |b, own| b - own);
        }
        match &self.own_load {
            Some(own) if self.slack.divergence(&self.rest, work) <= NOISE * self.size => {
                vector::copy(&mut self.source, own);
            }
            _ => vector::clear(&mut self.rest),
        }

        let before = self.slack.norm(&self.source);
        let mut share = 0.0;
        if let Some(air) = &mut self.air {
            share = air.take_charges(&mut self.source, &mut self.charged)?;
        }
        // The weak terms would turn the rounding of a closed current into a field.
        if self.slack.divergence(&self.source, work) <= NOISE * before {
            vector::update(&mut self.rest, &self.source, |rest, source| rest + source);
            vector::clear(&mut self.source);
        }
        let inverse = self.weak.unit.finv().cast::<S>();
        vector::update(&mut self.source, &self.lifted, |source, lifted| inverse * source + lifted);
        Ok(share)
    }

    /// Finds g for the iteration's `x`, and sets `b` to its next load. Returns how much that has changed.
    fn balance(&mut self, b: &mut [S], x: &[S]) -> Result<f64> {
        let ([whole, excess, step], work) = self.arena.workspace().take_each(x.len());
        vector::copy(whole, x);
        vector::update(whole, &self.field, |x, field| x + field);
        let mut scale = self.slack.norm(&self.source);
        for round in 0.. {
            self.air.as_mut().map(|air| air.normalise(whole)).transpose()?;
            self.mass.apply(whole, excess, work);
            scale = scale.max(self.slack.norm(excess));
            vector::update(excess, &self.source, |taken, source| source - taken);
            let divergence = self.slack.divergence(excess, work);
            if divergence <= FIELD_ACCURACY * scale {
                break;
            } else if round == MOST_ROUNDS {
                let report = Report { relative_residual: divergence / scale, ..Report::default() };
                return Err(Error::not_converged(Failure::Stagnation, report));
            }
            self.slack.part_of(excess, LOAD_ACCURACY * scale, step, work)?;
            vector::update(whole, step, |whole, step| whole + step);
        }
        vector::copy(&mut self.field, whole);
        vector::update(&mut self.field, x, |whole, x| whole - x);

        // What is left may be small beside the rounding of its terms, and must be consistent all the same.
        let unit = self.weak.unit.cast::<S>();
        vector::update(excess, &self.rest, |excess, rest| unit * excess + rest);
        let size = self.slack.norm(excess);
        self.slack.remove(excess, size, step, work)?;
        vector::update(b, excess, |old, new| old - new);
        let change = self.slack.norm(b);
        vector::copy(b, excess);
        Ok(change)
    }
}

impl<S: Scalar> Quotient<S> for QuasiStatic<S> {
    fn project(&mut self, b: &mut [S]) -> Result<f64> {
        let share = self.air.as_mut().map_or(Ok(0.0), |air| air.project(b))?;
        self.own_load.iter_mut().for_each(|own| vector::copy(own, b));
        let divergence = self.slack.divergence(b, self.arena.workspace());
        self.is_drowned =
            divergence > (DROWNING_GAIN * self.weak.share).max(NOISE) * self.slack.norm(b);
        Ok(share)
    }

    fn reduce(&mut self, b: &mut [S], x: &mut [S]) -> Result<f64> {
        self.size = self.slack.norm(b).max(f64::MIN_POSITIVE);
        let share = self.split(b)?;
        // A guess has its own static field, which the iteration must not see.
        let ([load, part], work) = self.arena.workspace().take_each(x.len());
        self.slack.mass.apply(x, load, work);
        self.slack.part_of(load, LOAD_ACCURACY * self.slack.norm(load), part, work)?;
        vector::update(x, part, |x, part| x - part);
        vector::clear(&mut self.field);
        self.balance(b, x)?;
        Ok(share)
    }

    fn couple(&mut self, b: &mut [S], x: &mut [S], tolerance: f64) -> Result<bool> {
        Ok(self.balance(b, x)? > tolerance.max(FIELD_ACCURACY) * self.size)
    }

    fn restore(&mut self, x: &mut [S]) -> Result<()> {
        for part in [&self.field, &self.charged] {
            vector::update(x, part, |x, part| x + part);
        }
        Ok(())
    }

    fn negligible(&self) -> f64 {
        self.air.as_ref().map_or(BALANCED, Gauge::negligible)
    }

    fn warnings(&self, share: f64, varies: bool) -> Vec<String> {
        const DROWNED: &str = "the current flows through walls or conductors whose terms are tiny, and \
                               its static field is so large that the curl has few digits; the field \
                               itself is not affected";
        let of_air = self.air.iter().flat_map(|air| air.warnings(share, varies));
        of_air.chain(self.is_drowned.then(|| DROWNED.into())).collect()
    }

    fn operator(&self) -> Option<Arc<dyn Operator<S>>> {
        Some(self.operator.clone())
    }
}
