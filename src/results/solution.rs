//! A computed function, and what can be done with it.

use std::path::Path;
use std::sync::Arc;

use nalgebra::Vector3;

use super::probe::{self, Quantity};
use super::sample::{Restriction, Sample};
use crate::discrete::Fields;
use crate::element::{Family, quadrature};
use crate::error::Result;
use crate::fem::{Form, Grid, Space, assemble};
use crate::io::vtu::{self, Field, Site};
use crate::mesh::{Located, Point, Simplex};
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
    pub(crate) energy: S,
    pub(crate) report: Report,
    /// η_T for each cell, after an adaptive step.
    pub(crate) indicators: Option<Vec<f64>>,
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

    /// The solution at a point, or `None` outside the mesh, or outside this rank's part of it.
    /// The first call builds a search tree.
    pub fn at(&self, point: Point) -> Option<Sample<S>> {
        let found = self
            .grid
            .mesh()
            .cell_holding(point, self.grid.map(), &|cell| self.grid.has_cell(cell))?;
        Some(self.sample(&found)?.0)
    }

    /// What a case file's probe reports at a point: `u`, `gradient` and `flux`; `E`, `curl_E` and
    /// `magnitude`; or `displacement` and `potential`, as far as the problem has them.
    ///
    /// A point that misses the mesh by a millionth of its size, or lies between a facet and the
    /// curved shape that it stands for, gets the values at the nearest point. Any other outside is an error.
    /// On several ranks all must call this, and all get the answer.
    pub fn probe(&self, point: Point) -> Result<Vec<Quantity>> {
        /// The coefficient is read this far towards the cell's centre, to be on its side of a jump.
        const INWARDS: f64 = 1e-9;
        let mesh = self.grid.mesh();
        let found = mesh.locate(point, self.grid.map())?;
        let (sample, cell) =
            self.sample(&found).unwrap_or_else(|| (Sample::zero(point), mesh.simplex(found.cell)));
        let centre = cell.curved_at(&[1.0 / (cell.dim() + 1) as f64; 4]);
        let inside = Vector3::from(found.point).lerp(&centre.into(), INWARDS).into();
        let diffusion = self.form.diffusion(mesh.labels()[found.cell] as usize, inside);
        let mut quantities = probe::quantities(&self.fields, &sample, diffusion);
        if let Some(network) = &mesh.network {
            quantities.iter_mut().for_each(|quantity| quantity.share(network));
        }
        Ok(quantities)
    }

    /// The solution at a point of the stored mesh and the finest cell there, if this rank has it.
    fn sample(&self, found: &Located) -> Option<(Sample<S>, Simplex)> {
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
        };
        Some((cell.at(&lambda), simplex))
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

    /// Writes the solution for ParaView, with each cell's `region`, and after an adaptive step its
    /// `indicator`. The fields are `u`; `E` and `curl_E` at the cells' centres; or `displacement`
    /// and `potential`. A complex one has a second field whose name ends in `_imag`.
    ///
    /// On several ranks, or for a name that ends in `.pvtu`, each rank writes a piece beside a `.pvtu` file.
    pub fn write_vtu(&self, path: impl AsRef<Path>) -> Result<()> {
        let (element, mut fields) = (self.grid.element(), Vec::new());
        let name = self.fields.all()[0].name;
        let indicators =
            self.indicators.as_deref().map(|eta| Field::parts("indicator", Site::Cells, 1, eta));
        fields.extend(indicators.into_iter().flatten());
        if element.family == Family::Nodal(1) {
            fields.extend(Field::parts(name, Site::Points, 1, &self.values));
            return vtu::write(path.as_ref(), &*self.grid, &fields);
        }
        let geometry = self.grid.geometry();
        if element.has_edges() {
            let (mut e, mut curl) = (Vec::new(), Vec::new());
            self.visit(&mut |cell| {
                let sample = cell.at(&[0.25; 4]);
                e.extend(sample.vector);
                curl.extend(sample.curl);
            });
            fields.extend(Field::parts(name, Site::Cells, 3, &e));
            fields.extend(Field::parts(&format!("curl_{name}"), Site::Cells, 3, &curl));
        } else {
            let [x, y, z, potential] =
                self.at_nodes(&*geometry, |s| [s.vector[0], s.vector[1], s.vector[2], s.value]);
            let displacement: Vec<_> = (0..x.len()).flat_map(|i| [x[i], y[i], z[i]]).collect();
            fields.extend(Field::parts(name, Site::Points, 3, &displacement));
            if let Some(scalar) = self.fields.all().get(1) {
                fields.extend(Field::parts(scalar.name, Site::Points, 1, &potential));
            }
        }
        vtu::write(path.as_ref(), &*geometry, &fields)
    }

    /// Draws the real part of a scalar solution, or the length of a vector one, as PNG or SVG by
    /// the name's extension.
    #[cfg(feature = "plot")]
    pub fn plot(&self, path: impl AsRef<Path>, view: crate::io::plot::View) -> Result<()> {
        self.grid.mesh().require_one_rank("a picture")?;
        let (element, draw) = (self.grid.element(), crate::io::plot::draw_field);
        let real = |values: &[S]| values.iter().map(|value| value.re()).collect::<Vec<_>>();
        if element.family == Family::Nodal(1) {
            let name = if S::IS_COMPLEX { "Re u" } else { "u" };
            return draw(path.as_ref(), &*self.grid, (name, &real(&self.values)), view);
        }
        let length = |sample: Sample<S>| [S::from_real(sample.length())];
        let (geometry, name) =
            (self.grid.geometry(), if element.has_edges() { "|E|" } else { "|u|" });
        draw(path.as_ref(), &*geometry, (name, &real(&self.at_nodes(&*geometry, length)[0])), view)
    }

    /// Σ xᵢ (A x)ᵢ over the fixed degrees of freedom of `space`, which must be its grid.
    pub(crate) fn reaction_work(&self, space: &Space) -> Result<S> {
        let unit = |dof: usize| self.fields.unit_of(space.component(dof));
        let value = |dof: u32| self.values[dof as usize].scaled(unit(dof as usize).recip());
        assemble::reaction_work(space, &*self.form, &value)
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

    fn visit(&self, visit: &mut dyn FnMut(&Restriction<S>)) {
        let (element, axes, values) =
            (self.grid.element(), &self.grid.mesh().frame(), &self.values[..]);
        self.grid.visit_simplices(&mut |simplex, dofs, flips| {
            visit(&Restriction {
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
