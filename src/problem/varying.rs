//! The checks that a problem's varying data ask of the mesh.

use std::sync::Arc;

use super::data::Entries;
use crate::error::{GroupKind, Result};
use crate::fem::adequacy::{Check, Magnitude, Narrow, Role};
use crate::fem::{Form, Place, Term};
use crate::mesh::Mesh;

/// Everything that was set for one key, whatever its type.
pub(crate) trait Key {
    /// A check for each varying datum, on the labels where it holds and that `is_used` accepts.
    fn checks(
        &self,
        mesh: &Mesh,
        role: Role,
        is_used: &dyn Fn(GroupKind, usize) -> bool,
    ) -> Result<Vec<Narrow>>;
}

impl<T: Magnitude> Key for Entries<T> {
    fn checks(
        &self,
        mesh: &Mesh,
        role: Role,
        is_used: &dyn Fn(GroupKind, usize) -> bool,
    ) -> Result<Vec<Narrow>> {
        let mut checks = Vec::new();
        for (entry, given) in self.given.iter().enumerate().filter(|(_, given)| given.varies()) {
            let chosen = self.choose(mesh, &mut Vec::new())?.into_iter().enumerate();
            let holds = |(label, chosen)| chosen == Some(entry) && is_used(given.kind, label);
            checks.push(Narrow::new(given, chosen.map(holds).collect(), role));
        }
        Ok(checks)
    }
}

pub(super) fn checks<S>(
    keys: &[(&dyn Key, Role)],
    mesh: &Mesh,
    form: &dyn Form<S>,
) -> Result<Vec<Arc<dyn Check>>> {
    // The form has dropped the data of fixed facets.
    let is_used = |kind, label| {
        let place = Place { region: 0, boundary: Some(label) };
        kind == GroupKind::Region
            || form.load_term(place).max(form.matrix_term(place)) == Term::Varying
    };
    let mut all: Vec<Arc<dyn Check>> = Vec::new();
    for (key, role) in keys {
        all.extend(
            key.checks(mesh, *role, &is_used)?.into_iter().map(|check| Arc::new(check) as _),
        );
    }
    Ok(all)
}
