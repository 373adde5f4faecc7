//! The motions that cost a floating solid no energy, and its solution in the quotient space.

use nalgebra::Vector3;

use super::quotient::Quotient;
use crate::discrete::LevelOperator;
use crate::error::Result;
use crate::fem::Solid;
use crate::linalg::{Arena, Lists, vector};
use crate::nullspace::{Motion, free_motions};
use crate::scalar::Scalar;

/// A motion on the unknowns of one piece, and the mass times it. They are orthonormal in the mass.
struct Mode {
    piece: usize,
    shape: Vec<f64>,
    weighted: Vec<f64>,
}

pub(super) struct Modes {
    unknowns: Lists<u32>,
    modes: Vec<Mode>,
}

impl Modes {
    pub(super) fn new<S: Scalar>(finest: &LevelOperator<S>, form: &Solid) -> Result<Self> {
        let level = finest.sparse()?;
        let (space, mesh) = (&level.space, &level.space.mesh);
        let (free, (pieces, count)) =
            (free_motions(mesh, form, space.element.components()), mesh.pieces());
        let mut of_dofs = vec![0; space.points.len()];
        for (cell, vertices) in mesh.cells().enumerate() {
            space
                .cell_dofs(cell)
                .iter()
                .for_each(|&dof| of_dofs[dof as usize] = pieces[vertices[0] as usize]);
        }
        let unknowns = Lists::grouped(count, of_dofs[..space.unknowns].iter().copied().zip(0u32..));
        let (mass, mut modes) =
            (finest.with_form(&Solid::decoupled(0.0, 1.0))?.operator(), Vec::<Mode>::new());
        for motion in Motion::all(mesh.dim(), space.element.components()) {
            // Pieces do not touch, so one product serves them all.
            let centre =
                |dof: usize| Vector3::from(space.points[unknowns[of_dofs[dof]][0] as usize]);
            let shape: Vec<_> = (0..space.unknowns)
                .map(|dof| S::from_real(motion.at(space, dof, &centre(dof))))
                .collect();
            let mut weighted = shape.clone();
            mass.apply(&shape, &mut weighted, Arena::new(0)?.workspace());
            for piece in (0..count).filter(|&piece| free[piece].contains(&motion)) {
                let part =
                    |all: &[S]| unknowns[piece].iter().map(|&dof| all[dof as usize].re()).collect();
                let mut mode = Mode { piece, shape: part(&shape), weighted: part(&weighted) };
                for earlier in modes.iter().filter(|earlier| earlier.piece == piece) {
                    let overlap = vector::dot(&earlier.weighted, &mode.shape);
                    vector::update(&mut mode.shape, &earlier.shape, |own, other| {
                        own - overlap * other
                    });
                    vector::update(&mut mode.weighted, &earlier.weighted, |own, other| {
                        own - overlap * other
                    });
                }
                let length = vector::dot(&mode.shape, &mode.weighted).sqrt();
                [&mut mode.shape, &mut mode.weighted]
                    .into_iter()
                    .for_each(|part| vector::map(part, |x| x / length));
                modes.push(mode);
            }
        }
        Ok(Self { unknowns, modes })
    }

    /// Subtracts from `x` a multiple of the second vector, until it is orthogonal to the first.
    fn remove<S: Scalar>(&self, x: &mut [S], vectors: fn(&Mode) -> [&[f64]; 2]) -> f64 {
        let mut worst = 0f64;
        for mode in &self.modes {
            let ([test, step], dofs) = (vectors(mode), &self.unknowns[mode.piece]);
            let terms = dofs.iter().zip(test).map(|(&dof, &weight)| x[dof as usize].scaled(weight));
            let (net, total) = terms
                .fold((S::zero(), 0.0), |(net, total), term| (net + term, total + term.modulus()));
            dofs.iter().zip(step).for_each(|(&dof, &weight)| x[dof as usize] -= net.scaled(weight));
            worst = worst.max(net.modulus() / total);
        }
        worst
    }
}

impl<S: Scalar> Quotient<S> for Modes {
    fn balance(&mut self, b: &mut [S]) -> Result<f64> {
        let before = vector::norm(b);
        let share = self.remove(b, |mode| [&mode.shape, &mode.weighted]);
        // What a uniform force leaves behind is rounding noise, with no direction to solve for.
        if vector::norm(b) < 1e-11 * before {
            vector::clear(b);
        }
        Ok(share)
    }

    fn normalise(&mut self, x: &mut [S]) -> Result<()> {
        self.remove(x, |mode| [&mode.weighted, &mode.shape]);
        Ok(())
    }

    fn warning(&self, share: f64) -> String {
        format!(
            "the body floats and its loads do not balance (their net is {share:.1e} of their total), \
             so they were projected by subtracting the inertia of a rigid motion"
        )
    }
}
