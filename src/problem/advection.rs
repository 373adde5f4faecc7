//! The worked example of `docs/architecture.md`: a new equation, as a form and a builder alone.
//!
//! Advection and diffusion: find u such that, for all v, ∫ a∇u·∇v + (w·∇u) v = ∫ f v.

use std::sync::Arc;

use nalgebra::Vector3;

use super::builder::{Discretise, Equation, Problem};
use super::diffusion::Diffusion;
use crate::discrete::{CyclePlan, Fields, LevelPlan, Model, Settings};
use crate::element::{Basis, quadrature};
use crate::error::Result;
use crate::fem::{Constrained, Constraints, Estimate, Form, Local, Place, SecondOrder, Term};
use crate::krylov::Method;
use crate::linalg::Structure;
use crate::mesh::{Mesh, Simplex};

/// The diffusion form with one more term.
struct Transport {
    diffusion: SecondOrder<f64>,
    wind: Vector3<f64>,
}

impl Estimate<f64> for Transport {}

impl Form<f64> for Transport {
    fn matrix(&self, place: Place, on: (&Simplex, Basis), local: &mut Local<f64>) -> Result<()> {
        self.diffusion.matrix(place, on, local)?;
        let (simplex, basis) = on;
        if place.boundary.is_some() {
            return Ok(());
        }
        for (at, weight) in quadrature::rule(basis.dim, basis.order) {
            let (values, slopes) = (basis.values(at), basis.gradients(at, &simplex.gradients()));
            for (i, value) in values[..basis.dofs()].iter().enumerate() {
                for (entry, slope) in local.row(i).iter_mut().zip(slopes) {
                    *entry += weight * simplex.measure() * value * self.wind.dot(&slope);
                }
            }
        }
        Ok(())
    }

    fn is_symmetric(&self) -> bool {
        false
    }

    fn stencil_obstacle(&self) -> Option<&'static str> {
        Some("a form that is not symmetric")
    }

    fn constraints(&self) -> &Constraints {
        self.diffusion.constraints()
    }

    fn matrix_term(&self, place: Place) -> Term {
        self.diffusion.matrix_term(place)
    }

    fn load_term(&self, place: Place) -> Term {
        self.diffusion.load_term(place)
    }

    fn varies(&self) -> bool {
        self.diffusion.varies()
    }

    fn load(&self, place: Place, on: (&Simplex, Basis), load: &mut [f64]) -> Result<()> {
        self.diffusion.load(place, on, load)
    }

    fn is_homogeneous(&self) -> bool {
        self.diffusion.is_homogeneous()
    }

    fn fixed(&self, dof: &Constrained) -> Result<f64> {
        self.diffusion.fixed(dof)
    }
}

struct Advection {
    diffusion: Diffusion,
    wind: [f64; 3],
}

impl Equation for Advection {
    type Scalar = f64;
}

impl Discretise<f64> for Advection {
    fn model(&self, mesh: &Mesh, mut settings: Settings) -> Result<Model<f64>> {
        let (mut warnings, element) = (Vec::new(), settings.lagrange(mesh));
        let diffusion = self.diffusion.form(mesh, &mut warnings)?;
        let form = Arc::new(Transport { diffusion, wind: self.wind.into() });
        settings.method.get_or_insert(Method::Gmres);
        let cycle = CyclePlan::standard(form.clone(), element, &settings);
        let plan = LevelPlan::Coupled(cycle.indefinite(Structure::General));
        Ok(Model { plan, warnings, ..Model::new(form, Fields::one("u", element), settings) })
    }
}

/// With u = 0 at x = 0 and u = 1 at x = 1, the solution is (exp(wx) − 1)/(exp(w) − 1).
#[test]
fn a_boundary_layer_converges_at_full_order_in_few_iterations() {
    const WIND: f64 = 5.0;
    let mesh = Mesh::square(4).unwrap();
    let error = |order: usize, refine: usize| {
        let diffusion = Diffusion::on(&mesh).fixed("left", 0.0).fixed("right", 1.0).equation;
        let problem = Problem::new(&mesh, Advection { diffusion, wind: [WIND, 0.0, 0.0] });
        let solution = problem.order(order).refine(refine).build().unwrap().solve().unwrap();
        assert!(solution.report().iterations <= 14, "{solution:?}");
        let exact = |x: f64| (WIND * x).exp_m1() / WIND.exp_m1();
        solution.integrate(|at| (at.value - exact(at.point[0])).powi(2)).sqrt()
    };
    for order in [1, 2] {
        let rate = (error(order, 2) / error(order, 3)).log2();
        assert!((rate - (order + 1) as f64).abs() < 0.1, "order {order} converges at {rate}");
    }
}
