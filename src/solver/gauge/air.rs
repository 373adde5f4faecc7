//! Gauss's law in air: the fields with no curl that an edge element problem holds weakly or not at all.
//!
//! With M the air's mass, such a field z has A z = M z, so the solution must have z·M x = z·b. The
//! iteration runs on the operator without M, whose rounding would swamp this. Its solution is then
//! corrected along those fields, and M x moves to the load until that no longer changes.

use std::sync::Arc;

use super::slack::{FIELD_ACCURACY, LOAD_ACCURACY, NOISE, Slack};
use crate::discrete::System;
use crate::error::Result;
use crate::fem::air::{Air, Weak};
use crate::linalg::{Arena, Operator, Workspace, vector};
use crate::mesh::Mesh;
use crate::scalar::Scalar;
use crate::solver::gradients::Gradients;
use crate::solver::quotient::Quotient;

/// Quadrature leaves a smooth source this much divergence on a coarse mesh.
const QUADRATURE: f64 = 1e-5;
/// A coil of eight facets around leaks less than this share of its current, and less abruptly.
const LEAK_SHARE: f64 = 0.25;
const LEAK_ABRUPTNESS: f64 = 0.5;
/// A divergence is no leak unless its field is this many times the field of the rest.
const LEAK_GAIN: f64 = 10.0;
/// From this ratio of the two fields on, the curl has lost half of its digits.
const DROWNING_GAIN: f64 = 1e8;

/// What a solve keeps of a weak mass that the iteration leaves out.
struct Apart<S> {
    operator: Arc<dyn Operator<S>>,
    /// The field of the charges, which the air's mass alone holds.
    charged: Vec<S>,
    /// The mass times the field, as far as it has moved to the load.
    coupled: Vec<S>,
}

pub(in crate::solver) struct Gauge<S> {
    slack: Slack<S>,
    weak: Option<Weak>,
    apart: Option<Apart<S>>,
    /// Minus what the fixed values add to the mass times a field.
    lifted: Vec<S>,
    /// Whether the charges of a load drown the rest of its field.
    is_drowned: bool,
    arena: Arena,
}

impl<S: Scalar> Gauge<S> {
    /// There is none if no field without curl is free.
    pub(in crate::solver) fn find(
        system: &System<S>,
        air: &Air,
        meshes: &[Arc<Mesh>],
        refine: usize,
    ) -> Result<Option<Self>> {
        let (finest, grid) = (&system.finest, system.finest.grid());
        let (gradients, unknowns) = (Gradients::new(finest, air, meshes, refine)?, grid.unknowns());
        let circling = gradients.circling(finest, air, meshes, refine)?;
        if !gradients.are_free() && circling.is_empty() {
            return Ok(None);
        }
        let (slack, mass) = Slack::new(finest, air, gradients, circling)?;
        let mut lifted = vec![S::zero(); unknowns];
        mass.lift(&[], &system.fixed, &mut lifted)?;
        let arena = Arena::new(2 * Workspace::bytes_for::<S>(unknowns) + slack.workspace())?;
        let mut apart = None;
        if air.weak.is_some_and(|weak| weak.is_apart) {
            let (operator, zeros) =
                (finest.with_form(&air.without_air())?.operator(), vec![S::zero(); unknowns]);
            apart = Some(Apart { operator, charged: zeros.clone(), coupled: zeros });
        }
        Ok(Some(Self { slack, weak: air.weak, apart, lifted, is_drowned: false, arena }))
    }

    /// Whether a solve needs it, and not only the problem's own load.
    pub(in crate::solver) fn serves_solves(&self) -> bool {
        self.weak.is_none_or(|weak| weak.is_apart)
    }

    /// Gives a field the divergence that the fixed values ask for.
    pub(in crate::solver) fn normalise(&mut self, x: &mut [S]) -> Result<()> {
        let ([field, load], work) = self.arena.workspace().take_each(x.len());
        self.slack.mass.apply(x, load, work);
        vector::update(load, &self.lifted, |own, lifted| own - lifted);
        self.slack.part_of(load, FIELD_ACCURACY * self.slack.norm(load), field, work)?;
        vector::update(x, field, |x, part| x - part);
        Ok(())
    }

    /// Takes out of a load what the air alone must answer, and sets `charged` to the field of that.
    /// Returns its share if the air has no mass, and so cannot.
    pub(super) fn take_charges(&mut self, load: &mut [S], charged: &mut [S]) -> Result<f64> {
        let size = self.slack.norm(load).max(f64::MIN_POSITIVE);
        let share = self.slack.remove(load, size, charged, self.arena.workspace())? / size;
        let weak = self.weak.filter(|_| share > NOISE);
        let inverse = weak.map_or(S::zero(), |weak| weak.unit.finv().cast());
        vector::map(charged, |value| value * inverse);
        Ok(if self.weak.is_some() { 0.0 } else { share })
    }

    /// Moves the air's mass times the normalised `x` to the load, and returns the change's share.
    fn move_mass(&mut self, b: &mut [S], x: &mut [S]) -> Result<f64> {
        self.normalise(x)?;
        let (Some(weak), Some(apart)) = (self.weak, &mut self.apart) else { return Ok(0.0) };
        let ([change, field], work) = self.arena.workspace().take_each(x.len());
        let (unit, size) = (weak.unit.cast::<S>(), self.slack.norm(b));
        self.slack.mass.apply(x, change, work);
        vector::update(change, &apart.coupled, |now, before| unit * now - before);
        vector::update(&mut apart.coupled, change, |before, change| before + change);
        let own = self.slack.norm(change);
        if own > LOAD_ACCURACY * size {
            self.slack.remove(change, size.max(own), field, work)?;
        }
        vector::update(b, change, |b, change| b - change);
        Ok(self.slack.norm(change) / size.max(f64::MIN_POSITIVE))
    }
}

impl<S: Scalar> Quotient<S> for Gauge<S> {
    /// Where the air has a mass, only a leak is removed. A current that ends there leaves charges.
    fn project(&mut self, b: &mut [S]) -> Result<f64> {
        let ([rest, field], work) = self.arena.workspace().take_each(b.len());
        let size = self.slack.norm(b).max(f64::MIN_POSITIVE);
        vector::copy(rest, b);
        let share = self.slack.remove(rest, size, field, work)? / size;
        if let Some(weak) = self.weak {
            let is_gentle = share < QUADRATURE
                || (share < LEAK_SHARE
                    && self.slack.gradients.abruptness(b, work) < LEAK_ABRUPTNESS);
            if !(is_gentle && share > LEAK_GAIN * weak.share) {
                self.is_drowned |=
                    share > (DROWNING_GAIN * weak.share).max(NOISE) && self.slack.norm(rest) > 0.0;
                return Ok(0.0);
            }
        }
        vector::copy(b, rest);
        Ok(share)
    }

    fn reduce(&mut self, b: &mut [S], x: &mut [S]) -> Result<f64> {
        let (Some(weak), Some(apart)) = (self.weak, &mut self.apart) else {
            return self.project(b);
        };
        let (unit, size, work) =
            (weak.unit.cast::<S>(), self.slack.norm(b), self.arena.workspace());
        // The fixed values' part of the divergence is known exactly, and `normalise` answers it.
        vector::update(b, &self.lifted, |b, lifted| b - unit * lifted);
        let is_charged = self.slack.remove(b, size, &mut apart.charged, work)? > NOISE * size;
        let inverse = if is_charged { weak.unit.finv().cast() } else { S::zero() };
        vector::map(&mut apart.charged, |value| value * inverse);
        vector::update(&mut apart.coupled, &self.lifted, |_, lifted| unit * lifted);
        if self.slack.ranks().any(vector::largest(x) > 0.0) {
            self.move_mass(b, x)?;
        }
        Ok(0.0)
    }

    fn couple(&mut self, b: &mut [S], x: &mut [S], tolerance: f64) -> Result<bool> {
        Ok(self.move_mass(b, x)? > tolerance)
    }

    fn restore(&mut self, x: &mut [S]) -> Result<()> {
        self.apart.iter().for_each(|apart| vector::update(x, &apart.charged, |x, part| x + part));
        Ok(())
    }

    fn negligible(&self) -> f64 {
        QUADRATURE
    }

    fn warnings(&self, share: f64, _: bool) -> Vec<String> {
        let projected = match self.weak {
            None if !self.slack.has_handles() => format!(
                "the source is not divergence-free where there is no mass term, so it was projected \
                 by removing a gradient ({share:.1e} of its size)"
            ),
            None => format!(
                "the source is not divergence-free, or circles a handle, where there is no mass term, \
                 so it was projected by removing a field with no curl ({share:.1e} of its size)"
            ),
            Some(_) => format!(
                "the source is not divergence-free where the mass term is tiny, as when a coil's flat \
                 facets leak current, so it was projected by removing a gradient ({share:.1e} of its \
                 size); a finer mesh of the coil leaks less"
            ),
        };
        let drowned = "the source is not divergence-free where the mass term is tiny, and the field of \
                       the charges that it leaves there is so large that the curl has few digits; \
                       close the current's path, unless it is meant to end";
        let warnings = [(share > QUADRATURE, projected), (self.is_drowned, drowned.into())];
        warnings.into_iter().filter(|warning| warning.0).map(|warning| warning.1).collect()
    }

    fn operator(&self) -> Option<Arc<dyn Operator<S>>> {
        self.apart.as_ref().map(|apart| apart.operator.clone())
    }
}
