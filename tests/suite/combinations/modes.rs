//! The modes of the bar, against a dense solve of the matrices that two steady cases export.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::bar::{Bar, LAYERS};
use super::dice::Dice;
use super::expected::Expected;
use super::{Trial, preamble};
use crate::common::Desk;

const LIGHT_SPEED: f64 = 299_792_458.0;

#[derive(Clone, Copy, PartialEq)]
enum Problem {
    Diffusion,
    Elasticity,
    Plate,
    Cavity,
}

impl Problem {
    /// Its name, and the keys of its stiffness and its mass, in a steady case.
    fn words(self) -> [&'static str; 3] {
        match self {
            Self::Diffusion => ["diffusion", "diffusion", "capacity"],
            Self::Elasticity => ["elasticity", "poisson_ratio = 0.3\nyoung", "density"],
            Self::Plate => ["biharmonic", "bending", "density"],
            Self::Cavity => ["curl-curl", "reluctivity", "permittivity"],
        }
    }
}

/// The matrix of a steady case, and the count of its degrees of freedom.
fn exported(desk: &Desk, case: &str) -> (DMatrix<f64>, usize) {
    let dofs = desk.write("steady.toml", case).json("solve steady.toml --export A.mtx --threads 1")
        ["dofs"]
        .as_u64();
    let text = std::fs::read_to_string(desk.path("A.mtx")).unwrap();
    let numbers = |line: &str| {
        line.split_whitespace().map(|word| word.parse().unwrap()).collect::<Vec<f64>>()
    };
    let mut lines = text.lines().filter(|line| !line.starts_with('%')).map(numbers);
    let rows = lines.next().unwrap()[0] as usize;
    let mut matrix = DMatrix::zeros(rows, rows);
    for entry in lines {
        let [i, j] = [0, 1].map(|k| entry[k] as usize - 1);
        (matrix[(i, j)], matrix[(j, i)]) = (entry[2], entry[2]);
    }
    (matrix, dofs.unwrap() as usize)
}

/// The eigenvalues of K x = λ M x, from those of M against K + σM, which keeps the digits of the low ones.
fn eigenvalues(stiffness: DMatrix<f64>, mass: &DMatrix<f64>, shift: f64) -> Vec<f64> {
    let factor = (stiffness + mass * shift).cholesky().unwrap().unpack();
    let half = factor.solve_lower_triangular(mass).unwrap();
    let inverted = factor.solve_lower_triangular(&half.transpose()).unwrap() * shift;
    let mut all: Vec<_> =
        inverted.symmetric_eigenvalues().iter().map(|mu| shift / mu.max(1e-300) - shift).collect();
    all.sort_by(f64::total_cmp);
    all
}

pub fn draw(desk: &Desk, dice: &mut Dice) -> Trial {
    let problem = dice.one_of(&[
        Problem::Diffusion,
        Problem::Elasticity,
        Problem::Elasticity,
        Problem::Plate,
        Problem::Cavity,
    ]);
    let is_nodal = matches!(problem, Problem::Diffusion | Problem::Elasticity);
    let dim = if is_nodal {
        dice.one_of(&[2, 2, 3])
    } else if problem == Problem::Plate {
        2
    } else {
        3
    };
    let bar = Bar::draw(dim, true, is_nodal, dice);
    desk.write("bar.msh", bar.mesh(dice));
    // The dense solve is kept to some hundred unknowns.
    let (order, refine) = match problem {
        Problem::Diffusion if dim == 3 => dice.one_of(&[(1, 1), (2, 0)]),
        Problem::Elasticity | Problem::Cavity if dim == 3 => (1, 0),
        Problem::Plate => (2, dice.below(2)),
        _ => dice.one_of(&[(1, 2), (2, 1), (2, 0)]),
    };
    let (start, cells) = preamble(&bar, refine, dice);
    let start = format!("{start}order = {order}\n");

    let unit = if problem == Problem::Cavity { 1.0 } else { dice.decades(-6.0, 9.0) };
    let mut moduli = [unit; 2];
    moduli[dice.below(2)] *= dice.zero_or_decades(0.0, if is_nodal { 6.0 } else { 3.0 }).max(1.0);
    let density = if problem == Problem::Cavity { 1.0 } else { dice.decades(-3.0, 4.0) };
    let masses = [(); 2].map(|()| density * dice.decades(0.0, 2.5));
    let lowest = unit
        / (masses[0] + masses[1])
        / bar.sizes.x.powi(if problem == Problem::Plate { 4 } else { 2 });
    let spring = if problem != Problem::Cavity && dice.chance(0.3) {
        lowest * dice.decades(-2.0, 1.0)
    } else {
        0.0
    };

    let mut supports = String::new();
    let mut penalties = String::new();
    for face in bar.faces() {
        let (name, choice) = (face.name, dice.below(if face.is_inner() { 12 } else { 5 }));
        if choice == 0 {
            supports += &format!(
                "[boundary.{name}]\n{}\n",
                if problem == Problem::Plate { "clamped = true" } else { "value = 0" }
            );
        } else if choice == 1 && problem == Problem::Diffusion {
            penalties += &format!(
                "[boundary.{name}]\nrobin = {:e}\n",
                unit / bar.sizes.x * dice.decades(-1.0, 20.0)
            );
        }
    }
    let [name, modulus, mass] = problem.words();
    let tables = |lines: &dyn Fn(usize) -> String| {
        [0, 1].map(|k| format!("[region.{}]\n{}\n", LAYERS[k], lines(k))).concat()
    };
    let steady = |factor: f64, reaction: f64, more: &str| {
        let tables = tables(&|k| {
            format!("{modulus} = {:e}\nreaction = {:e}", moduli[k] * factor, masses[k] * reaction)
        });
        exported(desk, &format!("{start}problem = '{name}'\n{tables}{supports}{more}"))
    };
    let (stiffness, dofs) = steady(1.0, 0.0, &penalties);
    let masses_matrix = steady(1e-30, lowest, "").0 / lowest;
    let mut values = eigenvalues(stiffness, &masses_matrix, lowest);
    let is_zero = |value: &f64| value.abs() < 1e-4 * lowest;
    if problem == Problem::Cavity {
        values.retain(|value| !is_zero(value));
    }
    let most = dice.one_of(&[4, 12, 40]).min(values.len() / 2);
    values.truncate(1 + dice.below(most));

    let mut expected = Expected::new(cells, dofs);
    for (index, value) in values.iter().enumerate() {
        let value = if is_zero(value) { 0.0 } else { *value } + spring;
        let value = if problem == Problem::Cavity { value * LIGHT_SPEED.powi(2) } else { value };
        expected.number(&format!("modes.{index}.eigenvalue"), value, 1e-5 * value);
        expected.number(
            &format!("modes.{index}.frequency"),
            value.sqrt() / TAU,
            1e-5 * value.sqrt() / TAU,
        );
        expected.number(&format!("modes.{index}.residual"), 0.0, 1e-5);
    }
    let tables = tables(&|k| match problem {
        Problem::Cavity => {
            format!("permeability = {:e}\n{mass} = {:e}", moduli[k].recip(), masses[k])
        }
        _ => format!(
            "{modulus} = {:e}\n{mass} = {:e}\nreaction = {:e}",
            moduli[k],
            masses[k],
            spring * masses[k]
        ),
    });
    let name = if problem == Problem::Cavity { "maxwell" } else { name };
    let case = format!(
        "{start}problem = '{name}'\nmodes = {}\n{tables}{supports}{penalties}",
        values.len()
    );
    Trial { case, expected, is_ill_conditioned: false }
}
