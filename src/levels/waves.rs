//! How well the meshes of a hierarchy resolve a wave. A level that does not would spoil the cycle.

/// Longest edges per wavelength.
pub(crate) struct Resolution {
    /// On the given mesh; infinite if no wave travels.
    pub(crate) given: f64,
    /// What the coarsest level needs.
    pub(crate) coarsest: f64,
    /// What an accurate solution needs.
    pub(crate) finest: f64,
}

impl Resolution {
    /// What nodal elements of an order need.
    pub(crate) fn nodal(order: usize, given: f64) -> Self {
        let [coarsest, finest] = if order == 1 { [10.0, 20.0] } else { [2.1, 4.0] };
        Self { given, coarsest, finest }
    }

    /// How many refinements pass before a level can be the coarsest. Warns if the finest is too coarse.
    pub(crate) fn skipped_levels(&self, refine: usize, warnings: &mut Vec<String>) -> usize {
        let [coarsest, finest] =
            [self.coarsest, self.finest].map(|cells| (cells / self.given).log2().ceil() as usize);
        if finest > refine {
            let doubt = if finest > refine + 8 {
                "; check the units of the mesh and the frequency"
            } else {
                ""
            };
            warnings.push(format!(
                "the mesh has only {:.1} cells per wavelength, so the solution is not accurate; \
                 {} or more are needed, which refine = {finest} gives{doubt}",
                self.given * 2f64.powi(refine as i32),
                self.finest,
            ));
        }
        coarsest.min(refine)
    }
}
