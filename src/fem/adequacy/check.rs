//! The checks of a model on one mesh, which run only when their warnings are asked for.

use std::sync::Arc;

use crate::mesh::Mesh;

/// A curved mesh is sampled on its finest level with at most so many cells, which follows the
/// shapes better than the given one does, and is searched in a few milliseconds.
const CURVED_CELLS: usize = 10_000;

pub(crate) trait Check: Send + Sync {
    /// What is wrong with `mesh`, once it is refined so many times.
    fn warning(&self, mesh: &Mesh, refine: u32) -> Option<String>;
}

pub(crate) struct Review {
    checks: Vec<Arc<dyn Check>>,
    mesh: Arc<Mesh>,
    refine: u32,
}

impl Review {
    /// `meshes` are uniform refinements, coarsest first, on the way to one of so many `cells`.
    pub(crate) fn new(checks: &[Arc<dyn Check>], meshes: &[Arc<Mesh>], cells: usize) -> Self {
        let serves = |mesh: &&Arc<Mesh>| mesh.is_curved() && mesh.cell_count() <= CURVED_CELLS;
        let mesh = meshes.iter().rfind(serves).unwrap_or(&meshes[0]).clone();
        let refine = (cells / mesh.cell_count()).max(1).ilog2() / mesh.dim() as u32;
        Self { checks: checks.into(), mesh, refine }
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.checks.iter().filter_map(|check| self.apply(&**check))
    }

    pub(crate) fn apply(&self, check: &dyn Check) -> Option<String> {
        check.warning(&self.mesh, self.refine)
    }
}
