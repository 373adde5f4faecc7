//! The preconditioner that a [`LevelPlan`] describes.

use std::sync::Arc;

use super::preconditioner::Preconditioner;
use super::{blockwise, shifted};
use crate::discrete::{LevelOperator, LevelPlan, Model};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::scalar::Scalar;

impl<S: Scalar> Model<S> {
    /// The spaces and the transfers of an `earlier` one serve again, where they still fit.
    pub(crate) fn preconditioner(
        &self,
        finest: &LevelOperator<S>,
        meshes: &[Arc<Mesh>],
        earlier: Option<&Preconditioner<S>>,
    ) -> Result<Preconditioner<S>> {
        let cycle = match &self.plan {
            LevelPlan::Coupled(cycle) => cycle,
            LevelPlan::Shifted(plans, sign) => {
                return shifted::preconditioner(self, (plans, *sign), finest, meshes);
            }
            LevelPlan::ByField(cycles, splitting) => {
                return blockwise::preconditioner(self, cycles, *splitting, finest, meshes);
            }
        };
        let old = earlier.and_then(Preconditioner::hierarchy);
        let kept = old.map(|old| self.refreshed(old, finest)).transpose()?.flatten();
        let hierarchy = kept.map_or_else(|| self.hierarchy(finest, meshes), Ok)?;
        Preconditioner::new(hierarchy, cycle.smoothing, self.settings.precision)
    }
}
