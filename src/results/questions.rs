//! The numbers that an engineer asks of a solution.

use super::Solution;
use super::quantities::{self, Quantity, collectively, named};
use super::sample::Sample;
use super::view::{Known, Supply, View};
use crate::discrete::{Field, Fields};
use crate::element::Family;
use crate::error::Result;
use crate::fem::pressure::Pressure;
use crate::fem::residual::Residual;
use crate::fem::{Constraints, Grid, Place, Response, Term};
use crate::mesh::{Facet, Point, Selector};
use crate::scalar::Scalar;

/// On several ranks all must make each of these calls, and all get the answer.
impl<S: Scalar> Solution<S> {
    /// What a case file's probe reports at a point: `u`, `gradient` and `flux`; `E`, `curl_E` and
    /// `magnitude`; `velocity` and `pressure`; or `displacement`, `potential`, `stress` and `von_mises`, as far as the problem has
    /// them. Gradients, fluxes and stresses are continuous within each region, unlike those of [`at`](Self::at).
    ///
    /// A point that misses the mesh by a millionth of its size, or lies between a facet and the
    /// curved shape that it stands for, gets the values at the nearest point. Any other outside is an error.
    pub fn probe(&self, point: Point) -> Result<Vec<Quantity>> {
        collectively(self, || {
            let found = self.grid.locate(point)?;
            let mut all = self.sampled(&self.sample(&found).unwrap_or_else(|| Sample::zero(point)));
            all.iter_mut().for_each(|quantity| quantity.share(self));
            all.extend(
                (self as &dyn View)
                    .has_derived()
                    .then(|| quantities::recovered(self, &found))
                    .transpose()?
                    .into_iter()
                    .flatten(),
            );
            Ok(all)
        })
    }

    fn sampled(&self, sample: &Sample<S>) -> Vec<Quantity> {
        let of_field = |field: &Field| match field.element.family {
            Family::Nodal(1) => Quantity::new(field.name, &[sample.value]),
            _ => Quantity::new(field.name, &sample.vector),
        };
        let mut all: Vec<_> = self.fields.all().iter().map(of_field).collect();
        if self.fields.element().has_edges() {
            all.push(Quantity::new(&format!("curl_{}", self.fields.all()[0].name), &sample.curl));
            all.push(Quantity::new("magnitude", &[sample.length()]));
        } else if self.pressure.is_some() {
            all.push(Quantity::new("pressure", &[sample.value]));
        } else if !self.form.has_response() {
            all.push(Quantity::new("gradient", &sample.gradient));
        }
        all
    }

    /// A region's `measure`, and the `mean`, `min` and `max` of u or of a vector's length there.
    /// A solid also has `max_von_mises`, and a flow its mean `pressure`.
    pub fn region(&self, region: impl Into<Selector>) -> Result<Vec<Quantity>> {
        let region = region.into();
        collectively(self, || quantities::region(self, &region))
    }

    /// A boundary's `measure`, the `mean` of u or of a displacement's length, the `extent` of its
    /// bounding box, and its total `flux`, `force` and `charge` as far as the problem has them.
    pub fn boundary(&self, boundary: impl Into<Selector>) -> Result<Vec<Quantity>> {
        let boundary = boundary.into();
        collectively(self, || quantities::boundary(self, &boundary))
    }

    /// The total flux that leaves the body through a boundary; in 2D, for a unit thickness.
    /// The fluxes of all boundaries balance the sources, to the tolerance.
    ///
    /// ```
    /// use vcycle::{Diffusion, Everywhere, Mesh};
    ///
    /// let mesh = Mesh::square(4)?;
    /// let wall = Diffusion::on(&mesh).coefficient(Everywhere, 2.0).fixed("left", 30.0).fixed("right", 20.0);
    /// assert!((wall.refine(2).build()?.solve()?.flux("right")? - 20.0).abs() < 1e-4);
    /// # Ok::<(), vcycle::Error>(())
    /// ```
    pub fn flux(&self, boundary: impl Into<Selector>) -> Result<S> {
        let cause = "only diffusion has a total, on the surface or where a condition is set";
        named(&self.boundary(boundary)?, "flux", cause).map(|[flux]| flux)
    }

    /// The force that a support exerts on the body; on any other boundary, the load there.
    pub fn reaction(&self, boundary: impl Into<Selector>) -> Result<[S; 3]> {
        let cause =
            "only a solid or a flow has a total, on the surface or where a condition is set";
        named(&self.boundary(boundary)?, "force", cause)
    }

    /// The free charge on an electrode, or on any other boundary of a piezoelectric body.
    pub fn charge(&self, boundary: impl Into<Selector>) -> Result<S> {
        let cause = "only piezo has a total, on the surface or where a condition is set";
        named(&self.boundary(boundary)?, "charge", cause).map(|[charge]| charge)
    }

    /// The stress xx, yy, zz, yz, xz and xy at a point, as [`probe`](Self::probe) has it.
    pub fn stress_at(&self, point: Point) -> Result<[S; 6]> {
        named(&self.probe(point)?, "stress", "only a solid has one")
    }
}

impl<S: Scalar> View for Solution<S> {
    fn grid(&self) -> &dyn Grid {
        &*self.grid
    }

    fn fields(&self) -> &Fields {
        &self.fields
    }

    fn known(&self) -> &Known {
        &self.known
    }

    fn constraints(&self) -> &Constraints {
        self.form.constraints()
    }

    fn parts(&self) -> usize {
        1 + usize::from(S::IS_COMPLEX)
    }

    fn gather(&self, dofs: &[u32], part: usize, values: &mut Vec<f64>) {
        let own = dofs.iter().map(|&dof| self.values[dof as usize]);
        values.clear();
        values.extend(
            own.map(|value| if S::IS_COMPLEX && part == 1 { value.im() } else { value.re() }),
        );
        for field in self.fields.all().iter().filter(|field| field.unit != 1.0) {
            let nodes = values.chunks_mut(self.fields.element().components());
            nodes
                .flat_map(|node| &mut node[field.components.clone()])
                .for_each(|value| *value /= field.unit);
        }
    }

    fn pressure(&self) -> Option<&Pressure> {
        self.pressure.as_deref()
    }

    fn has_response(&self) -> bool {
        self.form.has_response()
    }

    fn response(&self, region: usize, point: Point) -> Result<Response> {
        self.form.response(region, point)
    }

    fn reaction(&self, dof: u32) -> [f64; 2] {
        self.reactions.as_ref().map(|all| all.at(dof)).map_or([0.0; 2], |own| [own.re(), own.im()])
    }

    fn has_terms(&self, place: Place) -> bool {
        self.form.matrix_term(place).max(self.form.load_term(place)) != Term::Absent
    }

    fn supply(&self, facet: &Facet) -> Result<Vec<Supply>> {
        let function = |dof: usize| {
            let [re, im] = self.known.remainder.get(dof).copied().unwrap_or_default();
            let unit = self.fields.unit_of(self.grid.component(dof));
            [self.values[dof].scaled(unit.recip()), S::from_parts(re, im)]
        };
        let subdivision = (self as &dyn View).subdivision();
        let residual =
            Residual { grid: &*self.grid, subdivision, form: &*self.form, function: &function };
        let (dofs, shares) = residual.of_facet(facet)?;
        let width = self.grid.element().components();
        let own = dofs.into_iter().zip(shares).enumerate().filter(|(_, own)| !own.1.is_zero());
        Ok(own.map(|(k, (dof, share))| (dof, k % width, [-share.re(), -share.im()])).collect())
    }

    fn robin(&self, facet: &Facet) -> f64 {
        let terms = self.form.second_order().map(|form| &form.facets[facet.label as usize]);
        let Some(robin) = terms.and_then(|terms| terms.reaction.as_ref()) else { return 0.0 };
        robin.get(self.grid.mesh().facet_simplex(facet).centre()).map_or(0.0, S::modulus)
    }
}
