//! Sets up a solver for any model on a uniformly refined mesh, on either back end.

use std::time::Instant;

use super::meshed::{Clock, Origin, Shape, Solver};
use crate::discrete::{Model, System};
use crate::error::{Error, Result};
use crate::krylov::Method;
use crate::linalg::network::together;
use crate::linalg::{Structure, parallel};
use crate::mesh::Mesh;
use crate::scalar::Scalar;

impl<S: Scalar> Model<S> {
    /// Takes over the meshes, spaces and transfers of an `earlier` solver, where they still fit.
    #[inline(never)]
    pub(crate) fn build(&self, mesh: &Mesh, earlier: Option<&Solver<S>>) -> Result<Solver<S>> {
        let built = together(mesh.network.as_deref(), || self.build_on_rank(mesh, earlier));
        match (built, &self.suspect) {
            (Err(Error::NotDefinite(_)), Some(suspect)) => Err(suspect.blame()),
            (built, _) => built,
        }
    }

    fn build_on_rank(&self, mesh: &Mesh, earlier: Option<&Solver<S>>) -> Result<Solver<S>> {
        self.settings.validate()?;
        let plan = self.plan.leading();
        let suits_one_pass = self.element().order == 1
            && self.form.is_homogeneous()
            && self.form.constraints().supports.is_homogeneous()
            && plan.bottom.structure == Structure::Definite;
        Error::require(
            "method",
            suits_one_pass || self.settings.method != Some(Method::OnePass),
            || {
                "one pass is accurate only for definite linear or edge elements whose fixed values are zero".into()
            },
        )?;
        let backend = self.backend(mesh)?;
        self.require_memory(mesh, backend)?;
        let shape = Shape {
            elements: [self.element(), plan.element],
            backend,
            refine: self.settings.refine,
            first_mesh: plan.first_mesh,
            constraints: self.form.constraints().clone(),
        };
        let fits =
            |origin: &&Origin| origin.shape == shape && origin.meshes[0].has_same_cells(mesh);
        let earlier =
            earlier.and_then(|solver| Some((solver, solver.origin.as_ref().filter(fits)?)));
        parallel::in_pool(|| {
            let begun = Instant::now();
            let (finest, meshes) = match earlier {
                Some((solver, origin)) => {
                    (solver.system.finest.with_form(&*self.form)?, origin.meshes.clone())
                }
                None => {
                    let meshes = self.meshes(mesh, backend)?;
                    (self.finest(&meshes, backend)?, meshes)
                }
            };
            let system = System::new(finest, &*self.form)?;
            let clock = Clock::assembled_since(begun);
            let old = earlier.map(|(solver, _)| &solver.engine.preconditioner);
            let preconditioner = self.preconditioner(&system.finest, &meshes, old)?;
            let mut solver = Solver::new(self, system, preconditioner, &meshes, clock)?;
            solver.origin = Some(Origin { meshes, shape });
            Ok(solver)
        })
    }
}
