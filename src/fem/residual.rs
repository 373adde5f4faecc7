//! The residual A u − f, element by element, without the cancellation of an assembled product.
//!
//! In a stiff part u is nearly a constant or a rigid motion, whose product with the matrix should
//! vanish but is rounding times the stiffness. So each element takes that motion out first. The
//! digits of u that lie below those of an `f64` are a second vector, the remainder.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::subdivision::Small;
use super::{Form, Grid, Local, Place, Subdivision, Term};
use crate::element::{Basis, MOST_DOFS};
use crate::error::Result;
use crate::mesh::{Facet, Simplex};
use crate::scalar::Scalar;

/// The sites that are worked out together, before any is added up.
const CHUNK: usize = 1 << 16;

/// The residual of a nodal form, for the sum of two functions.
pub(crate) struct Residual<'a, S> {
    pub(crate) grid: &'a dyn Grid,
    pub(crate) subdivision: &'a Subdivision,
    pub(crate) form: &'a dyn Form<S>,
    /// The value and the remainder at a degree of freedom.
    pub(crate) function: &'a (dyn Fn(usize) -> [S; 2] + Sync),
}

/// The degrees of freedom of a stored cell, and what it or one of its facets adds to each.
pub(crate) type Shares<S> = (Vec<u32>, Vec<S>);

impl<S: Scalar> Residual<'_, S> {
    /// At all degrees of freedom. A rank has only its own cells' share.
    #[inline(never)]
    pub(crate) fn whole(&self) -> Result<Vec<S>> {
        let mesh = self.grid.mesh();
        let of_patch = |patch: usize| match patch.checked_sub(mesh.cell_count()) {
            None => self.of_cell(patch),
            Some(facet) => self.of_facet(&mesh.facets()[facet]),
        };
        self.sum(mesh.cell_count() + mesh.facets().len(), &of_patch)
    }

    /// The same from those facets alone whose terms depend on the function, such as Robin's.
    #[inline(never)]
    pub(crate) fn of_facets(&self, facets: &[Facet]) -> Result<Vec<S>> {
        self.sum(facets.len(), &|facet| self.of_facet(&facets[facet]))
    }

    fn sum(
        &self,
        count: usize,
        shares: &(dyn Fn(usize) -> Result<Shares<S>> + Sync),
    ) -> Result<Vec<S>> {
        let mut sums = vec![S::zero(); self.grid.dofs()];
        let length = CHUNK.div_ceil(self.subdivision.sites.len());
        for first in (0..count).step_by(length) {
            let patches = (first..count.min(first + length)).into_par_iter();
            for found in patches.map(shares).collect::<Vec<_>>() {
                let (dofs, shares) = found?;
                dofs.iter().zip(shares).for_each(|(&dof, share)| sums[dof as usize] += share);
            }
        }
        Ok(sums)
    }

    fn of_cell(&self, cell: usize) -> Result<Shares<S>> {
        let place = Place { region: self.grid.mesh().labels()[cell] as usize, boundary: None };
        self.of_smalls(cell, place, None, &mut self.subdivision.cells.iter())
    }

    #[inline(never)]
    pub(crate) fn of_facet(&self, facet: &Facet) -> Result<Shares<S>> {
        let side = usize::from(facet.side);
        let mut smalls = self.subdivision.sides[side].iter().map(|small| &small.facet);
        let place = Place::of_facet(self.grid.mesh(), facet);
        self.of_smalls(facet.cell as usize, place, Some(side), &mut smalls)
    }

    /// The value at which a scalar's constant load and mass term cancel, such as the temperature of the
    /// air beside a Robin facet. Taking it out spares the two terms their separate rounding.
    fn ambient(&self, place: Place) -> Option<S> {
        let terms = self.form.second_order()?.terms(place);
        let load = terms.source.as_ref()?.datum.constant()?;
        let mass = terms.reaction.as_ref()?.datum.constant()?;
        Some(load / mass).filter(|value| value.modulus().is_normal())
    }

    /// Sums over some small cells of a stored one, or over the small facets on its `side`.
    fn of_smalls(
        &self,
        cell: usize,
        place: Place,
        side: Option<usize>,
        smalls: &mut dyn Iterator<Item = &Small>,
    ) -> Result<Shares<S>> {
        let has_matrix = self.form.matrix_term(place) != Term::Absent;
        let has_load = self.form.load_term(place) != Term::Absent;
        if !self.grid.has_cell(cell) || !(has_matrix || has_load) {
            return Ok(Shares::default());
        }
        let element = side.map_or(self.grid.element(), |_| self.grid.element().on_facet());
        let width = element.components();
        let whole = self.grid.mesh().simplex(cell);
        let points = self.grid.lattice_points(cell);
        let is_bent = self.grid.is_bent(cell);
        let mut dofs = Vec::new();
        self.grid.lattice_dofs(cell, &mut dofs);
        let mut shares = vec![S::zero(); dofs.len()];
        let mut local = Local::new();
        let ambient = self.ambient(place);
        for small in smalls {
            let simplex = self.subdivision.simplex(small, element.dim, &points, is_bent);
            let simplex = side.map_or(simplex, |side| simplex.on_side(&whole, side));
            let index = |k: usize| small.nodes[k / width] * width + k % width;
            let mut load = [S::zero(); MOST_DOFS];
            local.clear(element.dofs());
            if has_load && ambient.is_none() {
                self.form.load(place, (&simplex, element), &mut load[..element.dofs()])?;
            }
            if has_matrix {
                self.form.matrix(place, (&simplex, element), &mut local)?;
            }
            let mut parts = [[S::zero(); MOST_DOFS]; 2];
            for k in 0..element.dofs() {
                [parts[0][k], parts[1][k]] = (self.function)(dofs[index(k)] as usize);
            }
            let mut relative = parts.map(|part| differences(&part, element));
            parts[0][0] -= ambient.unwrap_or(S::zero());
            if side.is_none()
                && width > 1
                && local.row_sums[..element.dofs()].iter().all(S::is_zero)
            {
                let frame = self.grid.mesh().frame();
                remove_rotation(&mut relative[0], &simplex, element, &frame[..element.dim]);
            }
            for (k, &load) in load[..element.dofs()].iter().enumerate() {
                let on_constant = local.row_sums[k];
                let row = local.row(k);
                let [main, rest] = [0, 1].map(|part| {
                    let terms = row.iter().zip(relative[part]).map(|(&entry, x)| entry * x);
                    terms.fold(on_constant * parts[part][k % width], |sum, term| sum + term)
                });
                // The first sum rounds alike whatever the remainder is, which can so make up for it.
                shares[index(k)] += (main - load) + rest;
            }
        }
        Ok((dofs, shares))
    }
}

/// Each value less that of the same component at the first node.
fn differences<S: Scalar>(values: &[S; MOST_DOFS], element: Basis) -> [S; MOST_DOFS] {
    std::array::from_fn(|k| values[k] - values[k % element.components()])
}

/// Takes a cell's rigid rotation out of a displacement along these `axes`, which vanishes at the first node.
fn remove_rotation<S: Scalar>(
    displacement: &mut [S],
    simplex: &Simplex,
    element: Basis,
    axes: &[Vector3<f64>],
) {
    let width = element.components();
    let slopes = simplex.gradients();
    let derivative = |a: usize, b: usize| {
        let terms =
            (1..=element.dim).map(|k| displacement[k * width + a].scaled(slopes[k].dot(&axes[b])));
        terms.fold(S::zero(), |sum, term| sum + term)
    };
    let mut spin = [[S::zero(); 3]; 3];
    for (a, b) in (0..axes.len()).flat_map(|a| (0..axes.len()).map(move |b| (a, b))) {
        spin[a][b] = (derivative(a, b) - derivative(b, a)).scaled(0.5);
    }
    let corners = simplex.corners();
    for (node, &[k, l]) in element.nodes().iter().enumerate() {
        let sag = simplex.sags().filter(|_| k != l).map(|sags| sags[node - corners.len()]);
        let offset =
            ((corners[k] - corners[0]) + (corners[l] - corners[0])) / 2.0 + sag.unwrap_or_default();
        for (a, spin) in spin[..axes.len()].iter().enumerate() {
            for (spin, axis) in spin.iter().zip(axes) {
                displacement[node * width + a] -= spin.scaled(axis.dot(&offset));
            }
        }
    }
}
