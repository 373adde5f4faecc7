//! The quotient by a few known vectors: rigid motions, mechanisms, and weakly held constants.
//!
//! The stiff part of the operator annihilates each, so A z = W z with the weak term W alone. Where
//! that is not zero, z is soft, and the solution has (z·b)/(z·Wz) of it, with no stiff term to round.

use std::sync::Arc;

use super::quotient::{self, Quotient};
use crate::discrete::LevelOperator;
use crate::error::{Error, GroupKind, Result};
use crate::fem::Solid;
use crate::fem::solid::POTENTIAL;
use crate::linalg::network::Ranks;
use crate::linalg::{
    Arena, Constants, Distribution, Lists, Mode, Modes, Operator, Projection, sum_over, vector,
};
use crate::mesh::{Mesh, shown};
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
/// What is left of a vector's square, once the others are taken from it, when it depends on them.
const DEPENDENT: f64 = 1e-12;

enum Role<S> {
    /// A scalar or a potential that nothing fixes.
    Constant,
    /// A rigid motion of a piece that nothing holds.
    Floating,
    /// With the words for the part that moves.
    Mechanism(String),
    /// With its multiple in the current solution.
    Soft(S),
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
fn describe(mesh: &Mesh, free: &FreeMotions, part: usize) -> String {
    let ((cell, centre), regions) = (free.whereabouts(part), mesh.groups_of(GroupKind::Region));
    let number = regions.narrowest()[mesh.labels()[cell] as usize];
    let name = regions.names.iter().find(|group| group.0 == number);
    let region = name.map_or(String::new(), |(number, name)| {
        format!(" of region {:?}", name.clone().unwrap_or(number.to_string()))
    });
    format!("the part{region} around {}", shown(centre.into()))
}

/// Takes the `earlier` modes of its `piece` out of z and W z. Returns z·Wz, unless z depends on them.
fn orthogonalise<'a, S: Scalar>(
    piece: &[u32],
    earlier: impl Iterator<Item = &'a Mode<S>>,
    z: &mut [S],
    wz: &mut [S],
    ranks: Distribution,
) -> Option<f64> {
    let square = |z: &[S], wz: &[S]| sum_over(piece, ranks, |_, i| z[i] * wz[i]).modulus();
    let before = square(z, wz);
    for mode in earlier {
        mode.off_kernel(z, ranks);
        mode.onto_range(wz, ranks);
    }
    Some(square(z, wz)).filter(|&after| after > DEPENDENT * before)
}

fn largest_on<S: Scalar>(piece: &[u32], z: &[S], ranks: Distribution) -> f64 {
    ranks.max(piece.iter().map(|&i| z[i as usize].modulus()).fold(0.0, f64::max))
}

impl<S: Scalar> Deflation<S> {
    fn new(
        kernel: Vec<Mode<S>>,
        mut roles: Vec<Role<S>>,
        soft: Vec<Mode<S>>,
        ranks: Ranks,
    ) -> Self {
        roles.extend(soft.iter().map(|_| Role::Soft(S::zero())));
        let nullity = kernel.len();
        let all = kernel.into_iter().chain(soft).collect();
        Self { modes: Arc::new(Modes { all, nullity, ranks }), roles, is_floating: false }
    }

    /// For the pieces of a scalar, if a weak term holds any. `integrals` are the basis functions'.
    pub(super) fn of_constants(
        a: &dyn Operator<S>,
        constants: &Constants,
        integrals: &[S],
    ) -> Result<Option<Self>> {
        // Both back ends give the row sums exactly.
        let (ones, ranks) = (vec![S::one(); a.rows()], a.distribution());
        let sums = product(a, &ones)?;
        let is_held = |piece: &[u32]| ranks.any(piece.iter().any(|&i| !sums[i as usize].is_zero()));
        if !constants.pieces().any(|piece| is_held(&piece)) {
            return Ok(None);
        }
        let (mut kernel, mut soft) = (Vec::new(), Vec::new());
        for piece in constants.pieces().map(Arc::<[u32]>::from) {
            match is_held(&piece) {
                true => soft.push(Mode::new(&piece, &ones, &sums, ranks)),
                false => kernel.push(Mode::new(&piece, &ones, integrals, ranks)),
            }
        }
        let roles = kernel.iter().map(|_| Role::Constant).collect();
        Ok(Some(Self::new(kernel, roles, soft, Ranks::of(ranks))))
    }

    /// Every rank finds the same movements on the stored mesh, and decides by sums over all ranks.
    pub(super) fn of_solid(finest: &LevelOperator<S>, form: &Solid) -> Result<Self> {
        let (grid, own_mass) = (finest.grid(), finest.with_form(&form.mass_alone())?.untied());
        let unit_mass = finest.with_form(&Solid::decoupled(0.0, 1.0))?.untied();
        let free = FreeMotions::find(grid.mesh(), form, grid.element().components());
        let (parts, points, ranks) =
            (free.parts_of(&*grid), grid.points(), own_mass.distribution());
        // Each piece has one block of unknowns for its displacement, and one for its potential.
        let block_of = |dof: usize| {
            2 * free.piece_of(parts[dof] as usize) + usize::from(grid.component(dof) == POTENTIAL)
        };
        let blocks: Vec<Arc<[u32]>> =
            Lists::grouped(2 * free.pieces.len(), (0..grid.unknowns()).map(block_of).zip(0u32..))
                .iter()
                .map(Arc::from)
                .collect();
        let mut z = vec![S::one(); grid.unknowns()];
        let mut wz = product(&*own_mass, &z)?;
        let masses: Vec<f64> =
            blocks.iter().map(|block| sum_over(block, ranks, |_, i| wz[i].modulus())).collect();
        let mut arena = Arena::new(own_mass.workspace().max(unit_mass.workspace()))?;

        let (mut kernel, mut roles, mut soft) = (Vec::new(), Vec::new(), Vec::new());
        // For each block, the indices of its modes in those two lists.
        let mut kernel_of = vec![Vec::<usize>::new(); blocks.len()];
        let mut soft_of = kernel_of.clone();
        // Pieces do not touch, so one product serves a movement of each.
        for round in 0..free.pieces.iter().map(Vec::len).max().unwrap_or(0) {
            vector::clear(&mut z);
            let mut candidates = Vec::new();
            for (piece, movements) in free.pieces.iter().enumerate() {
                let Some(movement) = movements.get(round) else { continue };
                let is_potential = matches!(movement, Movement::Whole(Motion::Shift(POTENTIAL)));
                let block = 2 * piece + usize::from(is_potential);
                let dofs = || blocks[block].iter().map(|&dof| dof as usize);
                for dof in dofs() {
                    let (part, component) = (parts[dof] as usize, grid.component(dof));
                    z[dof] = S::from_real(free.at(movement, part, points[dof], component));
                }
                let size = largest_on(&blocks[block], &z, ranks);
                if size > 0.0 {
                    dofs().for_each(|dof| z[dof] = z[dof].scaled(size.recip()));
                    candidates.push((block, movement));
                }
            }
            grid.ties().inspect(|ties| ties.cast().project(&mut z));
            finest.align_copies(&mut z)?;

            own_mass.apply(&z, &mut wz, arena.workspace());
            let mut unheld = Vec::new();
            for (block, movement) in candidates {
                let (dofs, earlier) = (&blocks[block], soft_of[block].iter().map(|&k| &soft[k]));
                let square = orthogonalise(dofs, earlier, &mut z, &mut wz, ranks);
                if square.is_some_and(|square| square > UNHELD * masses[block]) {
                    soft_of[block].push(soft.len());
                    soft.push(Mode::new(dofs, &z, &wz, ranks));
                } else if largest_on(dofs, &z, ranks) > LOADED {
                    unheld.push((block, movement));
                }
            }

            unit_mass.apply(&z, &mut wz, arena.workspace());
            for (block, movement) in unheld {
                let (dofs, earlier) =
                    (&blocks[block], kernel_of[block].iter().map(|&k| &kernel[k]));
                if orthogonalise(dofs, earlier, &mut z, &mut wz, ranks).is_some() {
                    kernel_of[block].push(kernel.len());
                    kernel.push(Mode::new(dofs, &z, &wz, ranks));
                    roles.push(match movement {
                        Movement::Whole(Motion::Shift(POTENTIAL)) => Role::Constant,
                        Movement::Whole(_) | Movement::Guided(_) => Role::Floating,
                        Movement::Mechanism(parts) => {
                            Role::Mechanism(describe(grid.mesh(), &free, parts[0].0))
                        }
                    });
                }
            }
        }
        Ok(Self::new(kernel, roles, soft, Ranks::of(ranks)))
    }
}

/// The most work that a load could do on a mode. For a mechanism only its moving parts count.
fn total<S: Scalar>(mode: &Mode<S>, b: &[S], is_mechanism: bool, ranks: Distribution) -> f64 {
    let moves = |k: usize| f64::from(mode.shape[k].modulus() > LOADED * mode.size);
    let load = match is_mechanism {
        true => sum_over(&mode.support, ranks, |k, i| moves(k) * b[i].modulus()),
        false => sum_over(&mode.piece, ranks, |_, i| b[i].modulus()),
    };
    mode.size * load
}

fn clear_noise<S: Scalar>(b: &mut [S], norm_before: f64, ranks: Distribution) {
    if ranks.norm(b) < NOISE * norm_before {
        vector::clear(b);
    }
}

impl<S: Scalar> Quotient<S> for Deflation<S> {
    fn project(&mut self, b: &mut [S]) -> Result<f64> {
        let ranks = self.modes.ranks.distribution();
        let (before, own) = (ranks.norm(b), ranks.owned(b));
        let least = LEAST_TOTAL * ranks.sum(vector::sum(own, own, |b, _| b.modulus()));
        let mut worst = 0f64;
        for (mode, role) in self.modes.all.iter().zip(&self.roles) {
            let total = match role {
                Role::Soft(_) => break,
                role => total(mode, b, matches!(role, Role::Mechanism(_)), ranks),
            };
            let net = mode.test(&mode.shape, b, ranks);
            let share = net.modulus() / (total + least * mode.size);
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
        clear_noise(b, before, ranks);
        Ok(worst)
    }

    fn reduce(&mut self, b: &mut [S], x: &mut [S]) -> Result<f64> {
        let (share, ranks) = (self.project(b)?, self.modes.ranks.distribution());
        let before = ranks.norm(b);
        for (mode, role) in self.modes.all.iter().zip(&mut self.roles) {
            if let Role::Soft(amount) = role {
                let net = mode.test(&mode.shape, b, ranks);
                // The net of a balanced load is rounding, which a weak term would blow up.
                let is_noise = net.modulus() <= 100.0 * S::EPSILON * total(mode, b, false, ranks);
                mode.add(-net, &mode.weighted, b);
                let size = mode.square.modulus().recip();
                *amount = if is_noise {
                    S::zero()
                } else {
                    (net * mode.square.conjugate().scaled(size)).scaled(size)
                };
            }
        }
        clear_noise(b, before, ranks);
        self.modes.off_kernel(x);
        Ok(share)
    }

    fn restore(&mut self, x: &mut [S]) -> Result<()> {
        let ranks = self.modes.ranks.distribution();
        for (mode, role) in self.modes.all.iter().zip(&self.roles).rev() {
            let wanted = if let Role::Soft(amount) = role { *amount } else { S::zero() };
            mode.add(wanted - mode.test(&mode.weighted, x, ranks), &mode.shape, x);
        }
        Ok(())
    }

    fn modes(&self, _: Distribution) -> Option<Arc<Modes<S>>> {
        Some(self.modes.clone())
    }

    fn centre(&self, x: &mut [S]) {
        let ranks = self.modes.ranks.distribution();
        self.modes.nullspace().iter().rev().for_each(|mode| mode.off_kernel(x, ranks));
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
