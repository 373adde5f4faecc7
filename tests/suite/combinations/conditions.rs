//! Boundary conditions that an exact solution meets, drawn for each face of the bar.

use nalgebra::Vector3;

use super::bar::{Bar, Face};
use super::dice::Dice;
use super::materials::{Component, Exact, Physics};
use super::polynomial::Polynomial;

#[derive(Clone, Copy, PartialEq)]
pub enum Condition {
    /// On the inner face: nothing.
    Absent,
    Dirichlet,
    /// On x, y or z, with the traction along the others.
    Along(usize),
    Neumann,
    Pressure,
    Robin(f64),
    Sliding,
    /// On both faces of a pair.
    Periodic,
}

impl Condition {
    /// Whether it imposes values, whose rounding a stiff layer turns into forces.
    pub fn holds(self) -> bool {
        !matches!(self, Self::Absent | Self::Neumann | Self::Pressure)
    }
}

/// What a face supplies to a component, for each unit of its area.
pub fn supply(bar: &Bar, face: &Face, component: &Component) -> Polynomial {
    let flux = component.fluxes[face.axis];
    if face.axis > 0 {
        return flux * face.pieces[0].1;
    }
    let sides = face.pieces.iter().map(|(piece, sign)| flux.on_plane(bar, piece) * *sign);
    sides.fold(Polynomial::default(), |sum, side| sum + side)
}

/// A component's value on a face, in as few terms as it takes.
pub fn trace(bar: &Bar, face: &Face, component: &Component) -> Polynomial {
    if face.axis > 0 { component.value } else { component.value.on_plane(bar, &face.pieces[0].0) }
}

/// One for each of the bar's faces. A vector field is held whole on at least one.
pub fn draw(
    physics: Physics,
    bar: &Bar,
    exact: &Exact,
    may_tie: bool,
    dice: &mut Dice,
) -> Vec<Condition> {
    use Condition::{Absent, Along, Dirichlet, Neumann, Periodic, Pressure, Robin, Sliding};
    let softest = exact.moduli[0].min(exact.moduli[1]);
    let of_face = |face: &Face| {
        let mut choices = vec![Neumann, Neumann, Dirichlet];
        if physics == Physics::Diffusion {
            let biot =
                if dice.chance(0.5) { dice.decades(-2.0, 2.0) } else { dice.decades(4.0, 22.0) };
            choices.push(Robin(biot * softest / bar.sizes.x));
        } else if !face.is_inner() {
            let is_normal = exact.direction == Vector3::x() || face.axis == 2;
            choices
                .extend((is_normal && face.axis > 0).then_some([Sliding; 2]).into_iter().flatten());
            choices.extend((is_normal && physics != Physics::Stokes).then_some(Pressure));
            choices.extend((physics != Physics::Stokes).then(|| Along(dice.below(bar.dim))));
        }
        choices.retain(|&choice| !(choice == Neumann && face.is_inner() && exact.is_continuous));
        // Most supports on the sides would keep a stiff layer from showing its rounding.
        match face.axis {
            0 if face.is_inner() && exact.is_continuous && dice.chance(0.8) => Absent,
            1 | 2 if dice.chance(0.4) => Neumann,
            _ => dice.one_of(&choices),
        }
    };
    let mut all: Vec<_> = bar.faces().iter().map(of_face).collect();
    if may_tie && dice.chance(0.25) {
        all[3..5].fill(Periodic);
    }
    if !all.contains(&Dirichlet) && (physics != Physics::Diffusion || dice.chance(0.7)) {
        all[dice.below(2)] = Dirichlet;
    }
    all
}
