//! The motions that cost a floating solid no energy, and its solution in the quotient space.

use std::sync::Arc;

use nalgebra::Vector3;

use super::engine::{Extras, Quotient};
use super::finest::Finest;
use super::model::FindExtras;
use super::solver::System;
use crate::error::Result;
use crate::fem::{Place, Solid, Space, Term};
use crate::linalg::{Arena, Lists, vector};
use crate::mesh::Mesh;
use crate::scalar::Scalar;

/// A motion that can lie in the kernel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Motion {
    /// A constant in one component, which may be the potential.
    Shift(usize),
    /// A rotation about an axis of the mesh's frame.
    Turn(usize),
}

impl Motion {
    pub(super) fn all(dim: usize, components: usize) -> impl Iterator<Item = Self> {
        let axes = if components == 1 { 3 } else { 6 - 2 * dim }..3;
        (0..components).map(Self::Shift).chain(axes.map(Self::Turn))
    }

    /// The value at one degree of freedom, for rotations about `centre`.
    pub(super) fn at(self, space: &Space, dof: usize, centre: &Vector3<f64>) -> f64 {
        let (component, frame) = (usize::from(space.components[dof]), space.mesh.frame());
        match (self, frame.get(component)) {
            (Self::Shift(own), _) => f64::from(own == component),
            (Self::Turn(axis), Some(along)) => {
                frame[axis].cross(&(Vector3::from(space.points[dof]) - centre)).dot(along)
            }
            (Self::Turn(_), None) => 0.0,
        }
    }
}

/// For each connected piece, the motions that no fixed value, mass or surface term resists.
fn free_motions(mesh: &Mesh, form: &Solid, components: usize) -> Vec<Vec<Motion>> {
    let (pieces, count) = mesh.pieces();
    let mut free = vec![Motion::all(mesh.dim(), components).collect::<Vec<_>>(); count];
    let mut resist = |cell: usize, boundary: Option<usize>| {
        let terms = form.body.terms(Place { region: mesh.labels()[cell] as usize, boundary });
        let is_fixed =
            |a: usize| boundary.is_some_and(|label| form.ranks[label * components + a] > 0);
        let is_held = is_fixed(0) || terms[1] != Term::Absent;
        free[pieces[mesh.cell(cell)[0] as usize]].retain(|&motion| match motion {
            Motion::Shift(3) => !is_fixed(3),
            Motion::Shift(_) => !is_held,
            Motion::Turn(_) => !is_held && (boundary.is_none() || terms[0] == Term::Absent),
        });
    };
    (0..mesh.cell_count()).for_each(|cell| resist(cell, None));
    mesh.facets().iter().for_each(|facet| resist(facet.cell as usize, Some(facet.label as usize)));
    free
}

/// What finds the free motions on the finest mesh, if the given one has any.
pub(super) fn extras<S: Scalar>(
    mesh: &Mesh,
    form: &Solid,
    components: usize,
) -> Option<Arc<FindExtras<S>>> {
    let form = form.clone();
    let floats = free_motions(mesh, &form, components).iter().any(|free| !free.is_empty());
    let find = move |system: &System<S>, _: &[Arc<Mesh>]| {
        let quotient = Some(Box::new(Modes::new(&system.finest, &form)?) as _);
        Ok(Extras { quotient, inertia: None })
    };
    floats.then(|| Arc::new(find) as _)
}

/// A motion on the unknowns of one piece, and the mass times it. They are orthonormal in the mass.
struct Mode {
    piece: usize,
    shape: Vec<f64>,
    weighted: Vec<f64>,
}

struct Modes {
    unknowns: Lists<u32>,
    modes: Vec<Mode>,
}

impl Modes {
    fn new<S: Scalar>(finest: &Finest<S>, form: &Solid) -> Result<Self> {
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
