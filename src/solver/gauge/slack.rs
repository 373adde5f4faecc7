//! The fields with no curl that a medium's air leaves free, and the projection onto them under its mass.

use std::sync::Arc;

use crate::discrete::LevelOperator;
use crate::error::Result;
use crate::fem::air::Air;
use crate::linalg::{Arena, Distribution, Operator, Workspace, vector};
use crate::scalar::Scalar;
use crate::solver::gradients::Gradients;

/// What may be left of a load's divergence, and of a field's.
pub(super) const LOAD_ACCURACY: f64 = 1e-13;
pub(super) const FIELD_ACCURACY: f64 = 1e-11;
/// A smaller share of a load is what rounding and those solves leave.
pub(super) const NOISE: f64 = 1e-11;
/// What a pure gradient leaves behind, with no direction to solve for.
const REMAINDER: f64 = 1e-9;

struct Handle<S> {
    shape: Vec<S>,
    /// z·Mz
    square: S,
}

/// The fields with no curl, and the air's mass in its unit.
pub(super) struct Slack<S> {
    pub(super) gradients: Gradients<S>,
    /// Those that circle a handle, orthogonal to the gradients and to each other.
    handles: Vec<Handle<S>>,
    pub(super) mass: Arc<dyn Operator<S>>,
}

impl<S: Scalar> Slack<S> {
    /// Also returns the level of the air's mass. The `circling` fields are those that are no gradients.
    pub(super) fn new(
        finest: &LevelOperator<S>,
        air: &Air,
        gradients: Gradients<S>,
        circling: Vec<Vec<S>>,
    ) -> Result<(Self, LevelOperator<S>)> {
        let mass = finest.with_form(&air.air_mass())?;
        let mut slack = Self { gradients, handles: Vec::new(), mass: mass.operator() };
        if circling.is_empty() {
            return Ok((slack, mass));
        }
        let mut arena =
            Arena::new(Workspace::bytes_for::<S>(slack.mass.rows()) + slack.workspace())?;
        for mut shape in circling {
            let ([load, part], work) = arena.workspace().take_each(shape.len());
            slack.mass.apply(&shape, load, work);
            slack.part_of(load, LOAD_ACCURACY * slack.norm(load), part, work)?;
            vector::update(&mut shape, part, |own, part| own - part);
            slack.mass.apply(&shape, load, work);
            let square = slack.ranks().bilinear(&shape, load);
            slack.handles.push(Handle { square, shape });
        }
        Ok((slack, mass))
    }

    /// The bytes that any of its methods takes.
    pub(super) fn workspace(&self) -> usize {
        let inner = self.gradients.workspace().max(self.mass.workspace());
        Workspace::bytes_for::<S>(self.mass.rows()) + inner
    }

    pub(super) fn has_handles(&self) -> bool {
        !self.handles.is_empty()
    }

    /// The size of the work that a load does on these fields.
    pub(super) fn divergence(&self, load: &[S], work: &mut Workspace) -> f64 {
        let around = |Handle { shape, .. }: &Handle<S>| {
            self.ranks().bilinear(shape, load).modulus() / self.norm(shape)
        };
        self.handles.iter().map(around).fold(self.gradients.divergence(load, work), f64::hypot)
    }

    pub(super) fn ranks(&self) -> Distribution<'_> {
        self.mass.distribution()
    }

    pub(super) fn norm(&self, x: &[S]) -> f64 {
        self.ranks().norm(x)
    }

    /// Sets `field` to the one whose mass does the same work as `load` on all of them, to `accuracy`.
    pub(super) fn part_of(
        &self,
        load: &[S],
        accuracy: f64,
        field: &mut [S],
        work: &mut Workspace,
    ) -> Result<()> {
        self.gradients.part_of(load, accuracy, field, work)?;
        for handle in &self.handles {
            let amount = self.ranks().bilinear(&handle.shape, load) / handle.square;
            vector::update(field, &handle.shape, |sum, shape| sum + amount * shape);
        }
        Ok(())
    }

    /// Takes that part from `b`, and returns its norm. `field` answers it.
    pub(super) fn remove(
        &self,
        b: &mut [S],
        size: f64,
        field: &mut [S],
        work: &mut Workspace,
    ) -> Result<f64> {
        self.part_of(b, LOAD_ACCURACY * size, field, work)?;
        let (part, work) = work.take(b.len());
        self.mass.apply(field, part, work);
        vector::update(b, part, |b, part| b - part);
        if self.norm(b) < REMAINDER * size {
            vector::clear(b);
        }
        Ok(self.norm(part))
    }
}
