//! The quotient by a few known vectors: rigid motions, mechanisms, and weakly held constants.
//!
//! The stiff part of the operator annihilates each, so A z = W z with the weak term W alone. Where
//! that is not zero, z is soft, and the solution has (z·b)/(z·Wz) of it, with no stiff term to round.

use std::sync::Arc;

use nalgebra::Vector3;

use super::quotient::{self, Quotient};
use crate::discrete::LevelOperator;
use crate::error::{Error, GroupKind, Result};
use crate::fem::solid::POTENTIAL;
use crate::fem::{Solid, Space};
use crate::linalg::{Arena, Constants, Lists, Mode, Modes, Operator, Projection, vector};
use crate::mesh::shown;
use crate::nullspace::{FreeMotions, Motion, Movement};
use crate::scalar::Scalar;

/// A mechanism is loaded from this share of the load on its moving parts.
const LOADED: f64 = 1e-6;
/// A mode's load is never set against less than this share of the whole, which may be all rounding.
const LEAST_TOTAL: f64 = 1e-6;
/// What is left of a load that lay wholly along the modes: noise, with no direction to solve for.
const NOISE: f64 = 1e-11;
/// A weak term holds no mode whose z·Wz is this far below its total: the square of rounding.
const UNHELD: f64 = 1e-26;

enum Role<S> {
    /// A scalar or a potential that nothing fixes.
    Constant,
    /// A rigid motion of a piece that nothing holds.
    Floating,
    /// With the words for the part that moves.
    Mechanism(String),
    Soft {
        /// z·Wz
        stiffness: S,
        /// Its multiple in the current solution.
        amount: S,
    },
}

pub(super) struct Deflation<S> {
    /// The kernel, and then the soft modes.
    modes: Arc<Modes<S>>,
    roles: Vec<Role<S>>,
    /// Whether the worst imbalance so far was a rigid motion's.
    is_floating: bool,
}

fn product<S: Scalar>(operator: &dyn Operator<S>, x: &[S]) -> Result<Vec<S>> {
    let mut y = vec![S::zero(); x.len()];
    operator.apply(x, &mut y, Arena::new(operator.workspace())?.workspace());
    Ok(y)
}

/// The words for a part that only joints hold.
fn describe(space: &Space, free: &FreeMotions, part: usize) -> String {
    let ((cell, centre), regions) =
        (free.whereabouts(part), space.mesh.groups_of(GroupKind::Region));
    let number = regions.narrowest()[space.mesh.labels()[cell] as usize];
    let name = regions.names.iter().find(|group| group.0 == number);
    let region = name.map_or(String::new(), |(number, name)| {
        format!(" of region {:?}", name.clone().unwrap_or(number.to_string()))
    });
    format!("the part{region} around {}", shown(centre.into()))
}

impl<S: Scalar> Deflation<S> {
    fn new(kernel: Vec<(Mode<S>, Role<S>)>, soft: Vec<(Mode<S>, S)>) -> Self {
        let soft = soft
            .into_iter()
            .map(|(mode, stiffness)| (mode, Role::Soft { stiffness, amount: S::zero() }));
        let (modes, roles) = kernel.into_iter().chain(soft).unzip();
        Self { modes: Arc::new(Modes(modes)), roles, is_floating: false }
    }

    /// For the pieces of a scalar, if a weak term holds any. `integrals` are the basis functions'.
    pub(super) fn of_constants(
        a: &dyn Operator<S>,
        constants: &Constants,
        integrals: &[S],
    ) -> Result<Option<Self>> {
        // Both back ends give the row sums exactly.
        let sums = product(a, &vec![S::one(); a.rows()])?;
        let is_held = |piece: &[u32]| piece.iter().any(|&dof| !sums[dof as usize].is_zero());
        if !constants.pieces().any(|piece| is_held(&piece)) {
            return Ok(None);
        }
        let (mut kernel, mut soft) = (Vec::new(), Vec::new());
        for piece in constants.pieces() {
            let is_soft = is_held(&piece);
            let weighted = Mode::gather(&piece, if is_soft { &sums } else { integrals });
            let mut mode =
                Mode { shape: vec![S::one(); piece.len()], weighted, support: piece.into() };
            match mode.scale() {
                stiffness if is_soft => soft.push((mode, stiffness)),
                _ => kernel.push((mode, Role::Constant)),
            }
        }
        Ok(Some(Self::new(kernel, soft)))
    }

    pub(super) fn of_solid(finest: &LevelOperator<S>, form: &Solid) -> Result<Self> {
        let space = &*finest.sparse()?.space;
        let free = FreeMotions::find(&space.mesh, form, space.element.components());
        let mut homes = vec![(0, 0); space.points.len()];
        for cell in 0..space.mesh.cell_count() {
            space.cell_dofs(cell).iter().for_each(|&dof| homes[dof as usize] = free.home(cell));
        }
        // Each piece has one support for its displacement, and one for its potential.
        let key = |dof: usize| {
            2 * homes[dof].1 + usize::from(usize::from(space.components[dof]) == POTENTIAL)
        };
        let supports =
            Lists::grouped(2 * free.pieces.len(), (0..space.unknowns).map(key).zip(0u32..));
        let supports: Vec<Arc<[u32]>> = supports.iter().map(Arc::from).collect();
        let unit_mass = finest.with_form(&Solid::decoupled(0.0, 1.0))?.operator();
        let own_mass = finest.with_form(&form.mass_alone())?.operator();
        let masses = product(&*own_mass, &vec![S::one(); space.unknowns])?;

        // Pieces do not touch, so one product serves a mode of each.
        let rounds = free.pieces.iter().map(Vec::len).max().unwrap_or(0);
        let weigh = |mass: &dyn Operator<S>, modes: &mut [(Mode<S>, &Movement)]| -> Result<()> {
            let mut all = vec![S::zero(); space.unknowns];
            modes.iter().for_each(|(mode, _)| mode.add(S::one(), &mode.shape, &mut all));
            let all = product(mass, &all)?;
            modes
                .iter_mut()
                .for_each(|(mode, _)| mode.weighted = Mode::gather(&mode.support, &all));
            Ok(())
        };
        let candidate = |piece: usize, round: usize| {
            let movement = free.pieces[piece].get(round)?;
            let is_potential = matches!(movement, Movement::Whole(Motion::Shift(POTENTIAL)));
            let support = supports[2 * piece + usize::from(is_potential)].clone();
            let centre = Vector3::from(space.points[*support.first()? as usize]);
            let at =
                |&dof: &u32| free.at(movement, space, dof as usize, homes[dof as usize].0, &centre);
            let mut shape: Vec<_> = support.iter().map(at).map(S::from_real).collect();
            let size = vector::largest(&shape);
            vector::map(&mut shape, |value| value.scaled(size.recip()));
            (size > 0.0).then(|| (Mode { support, shape, weighted: Vec::new() }, movement))
        };
        let (mut kernel, mut soft) = (Vec::<(Mode<S>, Role<S>)>::new(), Vec::<(Mode<S>, S)>::new());
        for round in 0..rounds {
            let mut modes: Vec<_> =
                (0..free.pieces.len()).filter_map(|piece| candidate(piece, round)).collect();
            weigh(&*own_mass, &mut modes)?;
            let mut unheld = Vec::new();
            for (mut mode, movement) in modes {
                let whole: f64 =
                    mode.support.iter().map(|&dof| masses[dof as usize].modulus()).sum();
                let before = mode.square();
                mode.orthogonalise(soft.iter().map(|soft| &soft.0));
                if mode.is_independent(before) && mode.square().modulus() > UNHELD * whole {
                    let stiffness = mode.scale();
                    soft.push((mode, stiffness));
                } else if vector::largest(&mode.shape) > LOADED {
                    unheld.push((mode, movement));
                }
            }
            weigh(&*unit_mass, &mut unheld)?;
            for (mut mode, movement) in unheld {
                let before = mode.square();
                mode.orthogonalise(kernel.iter().map(|free| &free.0));
                if mode.is_independent(before) {
                    mode.scale();
                    let role = match movement {
                        Movement::Whole(Motion::Shift(POTENTIAL)) => Role::Constant,
                        Movement::Whole(_) => Role::Floating,
                        Movement::Mechanism(parts) => {
                            Role::Mechanism(describe(space, &free, parts[0].0))
                        }
                    };
                    kernel.push((mode, role));
                }
            }
        }
        Ok(Self::new(kernel, soft))
    }
}

/// The most work that a load could do on a mode. For a mechanism only its moving parts count.
fn total<S: Scalar>(mode: &Mode<S>, b: &[S], is_mechanism: bool) -> f64 {
    let size = vector::largest(&mode.shape);
    let terms = mode.support.iter().zip(&mode.shape);
    let counted = terms.filter(|(_, value)| !is_mechanism || value.modulus() > LOADED * size);
    size * counted.map(|(&dof, _)| b[dof as usize].modulus()).sum::<f64>()
}

fn clear_noise<S: Scalar>(b: &mut [S], norm_before: f64) {
    if vector::norm(b) < NOISE * norm_before {
        vector::clear(b);
    }
}

impl<S: Scalar> Quotient<S> for Deflation<S> {
    fn project(&mut self, b: &mut [S]) -> Result<f64> {
        let (before, least) =
            (vector::norm(b), LEAST_TOTAL * vector::sum(b, b, |b, _| b.modulus()));
        let mut worst = 0f64;
        for (mode, role) in self.modes.0.iter().zip(&self.roles) {
            let total = match role {
                Role::Soft { .. } => break,
                role => total(mode, b, matches!(role, Role::Mechanism(_))),
            };
            let net = mode.test(&mode.shape, b);
            let share = net.modulus() / (total + least * vector::largest(&mode.shape));
            match role {
                Role::Mechanism(part) if share > LOADED => {
                    return Err(Error::Mechanism(part.clone()));
                }
                Role::Floating | Role::Constant if share > worst => {
                    (worst, self.is_floating) = (share, matches!(role, Role::Floating));
                }
                _ => {}
            }
            mode.add(-net, &mode.weighted, b);
        }
        clear_noise(b, before);
        Ok(worst)
    }

    fn reduce(&mut self, b: &mut [S], x: &mut [S]) -> Result<f64> {
        let (share, before) = (self.project(b)?, vector::norm(b));
        for (mode, role) in self.modes.0.iter().zip(&mut self.roles) {
            if let Role::Soft { stiffness, amount } = role {
                let net = mode.test(&mode.shape, b);
                // The net of a balanced load is rounding, which a weak term would blow up.
                let is_noise = net.modulus() <= 100.0 * S::EPSILON * total(mode, b, false);
                mode.add(-net, &mode.weighted, b);
                let size = stiffness.modulus().recip();
                *amount = if is_noise {
                    S::zero()
                } else {
                    (net * stiffness.conjugate().scaled(size)).scaled(size)
                };
            }
        }
        clear_noise(b, before);
        self.modes.off_kernel(x);
        Ok(share)
    }

    fn restore(&mut self, x: &mut [S]) -> Result<()> {
        for (mode, role) in self.modes.0.iter().zip(&self.roles).rev() {
            let wanted = if let Role::Soft { amount, .. } = role { *amount } else { S::zero() };
            mode.add(wanted - mode.test(&mode.weighted, x), &mode.shape, x);
        }
        Ok(())
    }

    fn warnings(&self, share: f64, varies: bool) -> Vec<String> {
        let mut warnings = Vec::new();
        for role in &self.roles {
            if let Role::Mechanism(part) = role {
                warnings.push(format!(
                    "{part} is joined only at a point or along an edge, and can turn freely; \
                     no load turns it, so the solution leaves that motion out"
                ));
            }
        }
        warnings.dedup();
        if quotient::is_unbalanced(share, varies) {
            warnings.push(match self.is_floating {
                true => format!(
                    "the body floats and its loads do not balance (their net is {share:.1e} of their \
                     total), so they were projected by subtracting the inertia of a rigid motion"
                ),
                false => quotient::unbalanced_source(share),
            });
        }
        warnings
    }

    fn projection(&self) -> Option<Arc<dyn Projection<S>>> {
        Some(self.modes.clone())
    }
}
