//! A computed function, and what can be done with it.

use std::path::Path;
use std::sync::Arc;

use crate::element::quadrature;
use crate::error::Result;
use crate::fem::Grid;
use crate::io::vtu;
use crate::mesh::{Point, Simplex};
use crate::report::Report;
use crate::scalar::Scalar;

/// A finite element function on the finest mesh.
#[derive(Clone)]
pub struct Solution<S = f64> {
    pub(crate) grid: Arc<dyn Grid>,
    pub(crate) values: Vec<S>,
    pub(super) energy: S,
    pub(super) report: Report,
    /// η_T for each cell, after an adaptive step.
    pub(super) indicators: Option<Vec<f64>>,
}

impl<S: Scalar> std::fmt::Debug for Solution<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solution")
            .field("energy", &self.energy)
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}

/// A solution at one point.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sample<S = f64> {
    /// The position.
    pub point: Point,
    /// The value there.
    pub value: S,
    /// The gradient there.
    pub gradient: [S; 3],
}

impl<S: Scalar> Solution<S> {
    /// How the solve went.
    pub fn report(&self) -> Report {
        self.report
    }

    /// The load applied to the solution, ∫ f u + ∫_γ g u, unconjugated.
    pub fn energy(&self) -> S {
        self.energy
    }

    /// The value at each of [`points`](Self::points).
    pub fn values(&self) -> &[S] {
        &self.values
    }

    /// The position of each degree of freedom.
    pub fn points(&self) -> Vec<Point> {
        self.grid.points()
    }

    /// The solution at a point, or `None` outside the mesh. This searches every cell.
    pub fn at(&self, point: Point) -> Option<Sample<S>> {
        const SLACK: f64 = 1e-9;
        let mut found = None;
        self.visit(|simplex, dofs| {
            let lambda = simplex.barycentric(point);
            if found.is_none() && lambda.iter().all(|&l| l >= -SLACK) {
                found = Some(self.sample(simplex, dofs, &lambda));
            }
        });
        found
    }

    /// The integral of any function of the solution, by a rule of degree 5 on each cell.
    pub fn integrate(&self, integrand: impl Fn(Sample<S>) -> f64) -> f64 {
        let mut total = 0.0;
        self.visit(|simplex, dofs| {
            let rule = quadrature::rule(simplex.dim(), 2).iter();
            let mean: f64 =
                rule.map(|(at, weight)| weight * integrand(self.sample(simplex, dofs, at))).sum();
            total += mean * simplex.measure();
        });
        total
    }

    /// Writes the solution as the point field `u` (and `u_imag`), with each cell's `region`,
    /// and after an adaptive step its `indicator`.
    pub fn write_vtu(&self, path: impl AsRef<Path>) -> Result<()> {
        let part = |part: fn(S) -> f64| self.values.iter().copied().map(part).collect::<Vec<_>>();
        let (real, imaginary) = (part(S::re), S::IS_COMPLEX.then(|| part(S::im)));
        let mut fields = vec![("u", &real[..])];
        fields.extend(imaginary.as_deref().map(|values| ("u_imag", values)));
        vtu::write(path.as_ref(), &*self.grid, &fields, self.indicators.as_deref())
    }

    /// Draws the solution, or its real part, as PNG or SVG by the name's extension.
    #[cfg(feature = "plot")]
    pub fn plot(&self, path: impl AsRef<Path>, view: crate::io::plot::View) -> Result<()> {
        let values: Vec<_> = self.values.iter().map(|value| value.re()).collect();
        let name = if S::IS_COMPLEX { "Re u" } else { "u" };
        crate::io::plot::draw_field(path.as_ref(), &*self.grid, (name, &values), view)
    }

    fn visit(&self, mut visit: impl FnMut(&Simplex, &[u32])) {
        let (points, dim) = (self.grid.points(), self.grid.element().dim);
        self.grid.visit_cells(&mut |dofs, _| {
            visit(&Simplex::among(&points, dofs[..=dim].iter().copied()), dofs)
        });
    }

    fn sample(&self, simplex: &Simplex, dofs: &[u32], at: &[f64; 4]) -> Sample<S> {
        let element = self.grid.element();
        let basis = element.values(at).into_iter().zip(element.gradients(at, &simplex.gradients()));
        let mut sample =
            Sample { point: simplex.at(at), value: S::zero(), gradient: [S::zero(); 3] };
        for (&dof, (value, gradient)) in dofs.iter().zip(basis) {
            let coefficient = self.values[dof as usize];
            sample.value += coefficient.scaled(value);
            (0..3).for_each(|i| sample.gradient[i] += coefficient.scaled(gradient[i]));
        }
        sample
    }
}
