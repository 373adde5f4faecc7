//! A computed function, and what can be done with it.

use std::sync::Arc;

use super::sample::{Restriction, Sample};
use super::view::Known;
use crate::discrete::{Fields, Reactions};
use crate::element::quadrature;
use crate::fem::pressure::Pressure;
use crate::fem::{Form, Grid};

use crate::mesh::{Located, Point};
use crate::report::Report;
use crate::scalar::Scalar;

/// A finite element function on the finest mesh.
#[derive(Clone)]
pub struct Solution<S = f64> {
    pub(crate) grid: Arc<dyn Grid>,
    pub(crate) form: Arc<dyn Form<S>>,
    pub(crate) fields: Fields,
    /// In the user's units, whichever the solver has.
    pub(crate) values: Vec<S>,
    /// A flow has it beside its velocity.
    pub(crate) pressure: Option<Arc<Pressure>>,
    pub(crate) energy: S,
    pub(crate) report: Report,
    /// η_T for each cell, after an adaptive step.
    pub(crate) indicators: Option<Vec<f64>>,
    /// Where a form with a flux or a stress has supports.
    pub(crate) reactions: Option<Arc<Reactions<S>>>,
    pub(crate) known: Arc<Known>,
}

impl<S: Scalar> std::fmt::Debug for Solution<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solution")
            .field("energy", &self.energy)
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}

impl<S: Scalar> Solution<S> {
    /// How the solve went.
    pub fn report(&self) -> Report {
        self.report
    }

    /// The load applied to the solution, such as ∫ f u + ∫_γ g u, unconjugated.
    pub fn energy(&self) -> S {
        self.energy
    }

    /// The degrees of freedom at [`points`](Self::points): values, or integrals along edges.
    pub fn values(&self) -> &[S] {
        &self.values
    }

    /// The position of each degree of freedom.
    pub fn points(&self) -> Vec<Point> {
        self.grid.points()
    }

    /// The component that each degree of freedom belongs to, counting through all fields from 0.
    pub fn components(&self) -> Vec<usize> {
        (0..self.values.len()).map(|dof| self.grid.component(dof)).collect()
    }

    /// The solution at a point, or `None` outside the mesh, or outside this rank's part of it.
    /// The first call builds a search tree.
    pub fn at(&self, point: Point) -> Option<Sample<S>> {
        self.sample(&self.grid.find(point)?)
    }

    /// The solution at a point of the stored mesh, if this rank has it.
    pub(super) fn sample(&self, found: &Located) -> Option<Sample<S>> {
        let (simplex, dofs, flips) = self.grid.cell_at(found.cell, &found.lambda)?;
        let mesh = self.grid.mesh();
        let lambda = match simplex.sags() {
            Some(_) => simplex.curved_nearest(found.point).0,
            None => simplex.barycentric(found.point),
        };
        let cell = Restriction {
            element: self.grid.element(),
            simplex: &simplex,
            gradients: simplex.gradients(),
            axes: &mesh.frame(),
            dofs: &dofs,
            flips,
            values: &self.values,
            pressure: self.pressure_on(&dofs, found.cell),
        };
        Some(cell.at(&lambda))
    }

    /// At the corners of the small cell with these degrees of freedom, in a stored `cell`.
    fn pressure_on(&self, dofs: &[u32], cell: usize) -> [f64; 4] {
        self.pressure.as_ref().map_or([0.0; 4], |pressure| pressure.corners(dofs, cell))
    }

    /// The integral of any function of the solution, by a rule of degree 5 on each cell.
    pub fn integrate(&self, integrand: impl Fn(Sample<S>) -> f64) -> f64 {
        let mut total = 0.0;
        self.visit(&mut |cell| {
            let rule = quadrature::rule(cell.simplex.dim(), 2).iter();
            if cell.simplex.sags().is_some() {
                for (at, weight) in rule {
                    total +=
                        weight * cell.simplex.tangent_at(at).measure() * integrand(cell.at(at));
                }
                return;
            }
            let mean: f64 = rule.map(|(at, weight)| weight * integrand(cell.at(at))).sum();
            total += mean * cell.simplex.measure();
        });
        total
    }

    /// The unknowns in the solver's units.
    pub(crate) fn into_unknowns(mut self) -> Vec<S> {
        self.values.truncate(self.grid.unknowns());
        for (dof, value) in self.values.iter_mut().enumerate() {
            *value = value.scaled(self.fields.unit_of(self.grid.component(dof)).recip());
        }
        self.values
    }

    /// The fixed values times their reactions.
    pub(crate) fn reaction_work(&self) -> S {
        let Some(reactions) = &self.reactions else { return S::zero() };
        let work = |dof: usize| {
            self.values[dof].scaled(self.fields.unit_of(self.grid.component(dof)).recip())
                * reactions.at(dof as u32)
        };
        (self.grid.unknowns()..self.values.len()).map(work).fold(S::zero(), |sum, work| sum + work)
    }

    /// Functions of the solution at each node of the grid's geometry, averaged over the cells there.
    pub(crate) fn at_nodes<const N: usize>(
        &self,
        geometry: &dyn Grid,
        of: impl Fn(Sample<S>) -> [S; N],
    ) -> [Vec<S>; N] {
        let (mut all_nodes, mut counts) = (Vec::new(), vec![0.0; geometry.dofs()]);
        geometry.visit_cells(&mut |nodes, _| all_nodes.extend_from_slice(nodes));
        let (mut sums, mut nodes) =
            ([(); N].map(|()| vec![S::zero(); counts.len()]), all_nodes.iter());
        self.visit(&mut |cell| {
            for (ends, &node) in geometry.element().nodes().iter().zip(&mut nodes) {
                let at = std::array::from_fn(|k| {
                    ends.iter().filter(|&&end| end == k).count() as f64 / 2.0
                });
                sums.iter_mut()
                    .zip(of(cell.at(&at)))
                    .for_each(|(sum, value)| sum[node as usize] += value);
                counts[node as usize] += 1.0;
            }
        });
        sums.map(|sum| {
            sum.iter().zip(&counts).map(|(sum, count)| sum.scaled(1.0 / count)).collect()
        })
    }

    pub(super) fn visit(&self, visit: &mut dyn FnMut(&Restriction<S>)) {
        let (element, axes, values) =
            (self.grid.element(), &self.grid.mesh().frame(), &self.values[..]);
        let mut pressures = Vec::new();
        if self.pressure.is_some() {
            self.grid.visit_cells(&mut |dofs, cell| pressures.push(self.pressure_on(dofs, cell)));
        }
        let mut pressures = pressures.into_iter();
        self.grid.visit_simplices(&mut |simplex, dofs, flips| {
            visit(&Restriction {
                pressure: pressures.next().unwrap_or_default(),
                element,
                simplex,
                gradients: simplex.gradients(),
                axes,
                dofs,
                flips,
                values,
            });
        });
    }
}
