//! The finest operator with its load and its fixed values.

use nalgebra::Vector3;

use super::level::LevelOperator;
use crate::error::Result;
use crate::fem::classes::Classes;
use crate::fem::{Constrained, Form, Grid};
use crate::linalg::{Distribution, Ties, vector, zeros};
use crate::scalar::Scalar;

/// A x − b where supports act. The ranks' parts add up to the whole.
pub(crate) struct Reactions<S> {
    unknowns: usize,
    /// Sorted.
    tied: Vec<(u32, S)>,
    fixed: Vec<S>,
}

impl<S: Scalar> Reactions<S> {
    /// From A x − b at each degree of freedom.
    pub(crate) fn new(grid: &dyn Grid, residual: &dyn Fn(usize) -> S) -> Self {
        let mut dofs: Vec<_> = grid.ties().into_iter().flat_map(Ties::unknowns).collect();
        dofs.retain(|&dof| grid.distribution().owns(dof as usize));
        dofs.sort_unstable();
        Self {
            unknowns: grid.unknowns(),
            tied: dofs.into_iter().map(|dof| (dof, residual(dof as usize))).collect(),
            fixed: (grid.unknowns()..grid.dofs()).map(residual).collect(),
        }
    }

    /// About their norm; each rank's part of a shared one counts on its own.
    pub(crate) fn norm(&self, ranks: Distribution) -> f64 {
        let tied = self.tied.iter().fold(0f64, |norm, entry| norm.hypot(entry.1.modulus()));
        ranks.max(vector::norm(&self.fixed).hypot(tied))
    }

    pub(crate) fn at(&self, dof: u32) -> S {
        match (dof as usize).checked_sub(self.unknowns) {
            Some(index) => self.fixed[index],
            None => self
                .tied
                .binary_search_by_key(&dof, |entry| entry.0)
                .map_or(S::zero(), |k| self.tied[k].1),
        }
    }
}

pub(crate) struct System<S> {
    pub(crate) finest: LevelOperator<S>,
    /// The load on every degree of freedom.
    pub(crate) load: Vec<S>,
    /// The values of the constrained ones.
    pub(crate) fixed: Vec<S>,
    /// What the unknowns leave out of the solution: values that meet the supports. Empty if those are zero.
    pub(crate) offset: Vec<S>,
    /// The right-hand side, where non-zero fixed values make it differ from the load.
    pub(crate) lifted: Option<Vec<S>>,
}

impl<S: Scalar> System<S> {
    #[inline(never)]
    pub(crate) fn new(finest: LevelOperator<S>, form: &dyn Form<S>) -> Result<Self> {
        let (grid, load) = (finest.grid(), finest.load(form)?);
        let (unknowns, constraints) = (grid.unknowns(), form.constraints());
        let (mut fixed, mut offset) = (zeros(grid.dofs() - unknowns), Vec::new());
        let is_homogeneous = form.is_homogeneous() && constraints.supports.is_homogeneous();
        if is_homogeneous && grid.ties().is_none() {
            return Ok(Self { finest, load, fixed, offset, lifted: None });
        }

        let mut lifted = load[..unknowns].to_vec();
        if !is_homogeneous {
            let constrained = grid.constrained();
            fixed = constrained.iter().map(|dof| form.fixed(dof)).collect::<Result<_>>()?;
            if grid.ties().is_some() {
                offset = zeros(unknowns);
                let value = |dof: u32, step: Vector3<f64>| {
                    let dof = constrained[dof as usize - unknowns];
                    let point = (Vector3::from(dof.point) + step).into();
                    form.fixed(&Constrained { point, ..dof }).map(S::cast)
                };
                Classes::new(&*grid, constraints)
                    .offset(&value, &mut |dof, value| offset[dof] = value.cast())?;
            }
            finest.lift(&offset, &fixed, &mut lifted)?;
        }
        grid.ties().inspect(|ties| ties.cast().project(&mut lifted));
        Ok(Self { finest, load, fixed, offset, lifted: Some(lifted) })
    }

    /// What the supports must supply for these values at all degrees of freedom, under this load.
    pub(crate) fn reactions(
        &self,
        form: &dyn Form<S>,
        values: &[S],
        load: &dyn Fn(usize) -> S,
    ) -> Result<Reactions<S>> {
        let product = self.finest.on_supports(form, values)?;
        Ok(Reactions::new(&*self.finest.grid(), &|dof| product[dof] - load(dof)))
    }

    pub(crate) fn rhs(&self) -> &[S] {
        self.lifted.as_deref().unwrap_or(&self.load[..self.load.len() - self.fixed.len()])
    }
}
