//! A solution as real numbers, so that all that derives from it is compiled once for any scalar.

use std::sync::{Arc, OnceLock};

use super::slopes::Slopes;
use super::statistics::Statistics;
use crate::discrete::Fields;
use crate::error::Result;
use crate::fem::pressure::Pressure;
use crate::fem::{Constraints, Grid, Place, Response, Subdivision};
use crate::linalg::network::Reduction;
use crate::mesh::{Facet, Point};

/// The real parts of a node's components, and the imaginary ones.
pub(super) type Components = [[f64; 4]; 2];

/// A degree of freedom, its component, and both parts of what it is supplied with.
pub(super) type Supply = (u32, usize, [f64; 2]);

/// What depends on the grid alone. All solutions of a solver share it.
#[derive(Default)]
pub(crate) struct Common {
    subdivision: OnceLock<Subdivision>,
    slopes: OnceLock<Slopes>,
    geometry: OnceLock<Arc<dyn Grid>>,
}

impl Known {
    pub(crate) fn sharing(common: Arc<Common>) -> Self {
        Self { common, ..Self::default() }
    }

    pub(crate) fn with_remainder(self, remainder: Vec<[f64; 2]>) -> Self {
        Self { remainder, ..self }
    }
}

/// What has been worked out so far. Clones of a solution share it.
#[derive(Default)]
pub(crate) struct Known {
    common: Arc<Common>,
    /// What each value lacks below its last digit, in both parts and in the solver's units; mostly empty.
    pub(super) remainder: Vec<[f64; 2]>,
    pub(super) regions: OnceLock<Vec<Statistics>>,
    pub(super) boundaries: OnceLock<Vec<Statistics>>,
    pub(super) totals: OnceLock<Vec<Components>>,
    pub(super) peaks: OnceLock<Vec<f64>>,
}

/// No lock is held meanwhile, since the work runs on a pool whose other tasks may ask for the same.
pub(super) fn once<T>(cell: &OnceLock<T>, work: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(known) => Ok(known),
        None => work().map(|new| cell.get_or_init(|| new)),
    }
}

pub(super) trait View: Sync {
    fn grid(&self) -> &dyn Grid;

    fn fields(&self) -> &Fields;

    fn known(&self) -> &Known;

    fn constraints(&self) -> &Constraints;

    /// 2 if there are imaginary parts, and else 1.
    fn parts(&self) -> usize;

    /// Sets the real or the imaginary part at these degrees of freedom, which are whole nodes, in the solver's units.
    fn gather(&self, dofs: &[u32], part: usize, values: &mut Vec<f64>);

    fn pressure(&self) -> Option<&Pressure>;
    fn has_response(&self) -> bool;

    fn response(&self, region: usize, point: Point) -> Result<Response>;

    /// What the supports supply at a degree of freedom, in both parts.
    fn reaction(&self, dof: u32) -> [f64; 2];

    /// Whether the form has any term on such facets.
    fn has_terms(&self, place: Place) -> bool;

    /// What those terms supply on one facet.
    fn supply(&self, facet: &Facet) -> Result<Vec<Supply>>;

    /// The modulus of the Robin coefficient at a facet's centre; 0 if it has no value there.
    fn robin(&self, facet: &Facet) -> f64;
}

impl dyn View + '_ {
    pub(super) fn subdivision(&self) -> &Subdivision {
        self.known().common.subdivision.get_or_init(|| Subdivision::of(self.grid()))
    }

    pub(super) fn slopes(&self) -> &Slopes {
        self.known().common.slopes.get_or_init(|| Slopes::new(self.subdivision()))
    }

    /// Whether the flux or the stress is shown. A flow's response serves only its forces.
    pub(super) fn has_derived(&self) -> bool {
        self.has_response() && self.pressure().is_none()
    }

    pub(super) fn width(&self) -> usize {
        self.grid().element().components()
    }

    /// A scalar grid on the same cells, with no constraints.
    pub(super) fn geometry(&self) -> &dyn Grid {
        let known = &self.known().common.geometry;
        let new = known.get().cloned().unwrap_or_else(|| self.grid().geometry());
        &**known.get_or_init(|| new)
    }

    /// Sums or otherwise combines the ranks' lists.
    pub(super) fn share(&self, how: Reduction, values: &mut [f64]) {
        if let Some(network) = &self.grid().mesh().network {
            let own = values.to_vec();
            network.reduce(how, &own, values);
        }
    }
}

/// The values of one stored cell, site by site.
#[derive(Default)]
pub(super) struct CellValues {
    pub(super) dofs: Vec<u32>,
    pub(super) parts: [Vec<f64>; 2],
}

impl CellValues {
    pub(super) fn load(&mut self, view: &dyn View, cell: usize) {
        view.grid().lattice_dofs(cell, &mut self.dofs);
        self.gather(view);
    }

    /// The same up to a constant, with all the digits that a gradient needs in a stiff part.
    pub(super) fn load_for_gradients(&mut self, view: &dyn View, cell: usize) {
        self.load(view, cell);
        let remainder = &view.known().remainder;
        if remainder.is_empty() {
            return;
        }
        for (part, values) in self.parts[..view.parts()].iter_mut().enumerate() {
            let first = values[..view.width()].to_vec();
            for ((value, &dof), first) in
                values.iter_mut().zip(&self.dofs).zip(first.iter().cycle())
            {
                *value = (*value - first) + remainder[dof as usize][part];
            }
        }
    }

    /// Only some sites, which must rise, and which then count from 0.
    pub(super) fn load_some(
        &mut self,
        view: &dyn View,
        cell: usize,
        sites: impl ExactSizeIterator<Item = usize>,
    ) {
        view.grid().lattice_dofs(cell, &mut self.dofs);
        let (width, count) = (view.width(), sites.len());
        sites.enumerate().for_each(|(place, site)| {
            self.dofs.copy_within(site * width..(site + 1) * width, place * width)
        });
        self.dofs.truncate(count * width);
        self.gather(view);
    }

    fn gather(&mut self, view: &dyn View) {
        for (part, values) in self.parts[..view.parts()].iter_mut().enumerate() {
            view.gather(&self.dofs, part, values);
        }
    }
}
