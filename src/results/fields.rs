//! The fields of a solution on its whole mesh, as files and pictures show them.

use std::path::Path;

use super::quantities::collectively;
use super::recovery::{self, Derived, von_mises};
use super::view::View;
use super::{Output, Solution};
use crate::element::Family;
use crate::error::Result;
use crate::io::vtu::{self, Field, Site};
use crate::scalar::Scalar;

impl<S: Scalar> Solution<S> {
    /// Writes the solution for ParaView, with each cell's `region`, and after an adaptive step its
    /// `indicator`. The fields are `u` and `flux`; `E` and `curl_E` at the cells' centres; `velocity`,
    /// and `pressure` at the cells' centres; or
    /// `displacement`, `potential`, `stress` and `von_mises`. A complex one has a second field whose
    /// name ends in `_imag`. The stress has ParaView's order: xx, yy, zz, xy, yz, xz.
    ///
    /// On several ranks, or for a name that ends in `.pvtu`, each rank writes a piece beside a `.pvtu` file.
    pub fn write_vtu(&self, path: impl AsRef<Path>) -> Result<()> {
        self.write(path, Output::default())
    }

    /// The same, in less space. A coarser level or a surface has all fields at its nodes, and no `indicator`.
    pub fn write(&self, path: impl AsRef<Path>, output: Output) -> Result<()> {
        self.write_to(path.as_ref(), output)
    }

    #[inline(never)]
    fn write_to(&self, path: &Path, output: Output) -> Result<()> {
        let (view, element): (&dyn View, _) = (self, self.grid.element());
        let derived = || {
            if view.has_derived() {
                collectively(view, || derived_fields(view))
            } else {
                Ok(Vec::new())
            }
        };
        if !output.is_whole() {
            return output.write_part(
                path,
                view,
                self.nodal_fields().into_iter().chain(derived()?).collect(),
            );
        }
        let write =
            |grid, fields: &[Field]| vtu::write_rounded(path, grid, fields, output.is_single);
        let indicators =
            self.indicators.iter().flat_map(|eta| Field::parts("indicator", Site::Cells, 1, eta));
        let mut fields: Vec<_> = indicators.collect();
        if element.has_edges() {
            let (mut e, mut curl, name) = (Vec::new(), Vec::new(), self.fields.all()[0].name);
            self.visit(&mut |cell| {
                let sample = cell.at(&[0.25; 4]);
                e.extend(sample.vector);
                curl.extend(sample.curl);
            });
            fields.extend(Field::parts(name, Site::Cells, 3, &e));
            fields.extend(Field::parts(&format!("curl_{name}"), Site::Cells, 3, &curl));
            return write(view.geometry(), &fields);
        }

        fields.extend(self.own_fields());
        if self.pressure.is_some() {
            let (centre, mut values) = (
                std::array::from_fn(|k| f64::from(k <= element.dim) / (element.dim + 1) as f64),
                Vec::new(),
            );
            self.visit(&mut |cell| values.push(cell.at(&centre).value));
            fields.extend(Field::parts("pressure", Site::Cells, 1, &values));
        }
        fields.extend(derived()?);
        if element.family != Family::Nodal(1) {
            return write(view.geometry(), &fields);
        }
        // The points of a scalar's file are its degrees of freedom, in their order.
        let places = places(view);
        fields
            .iter_mut()
            .filter(|field| field.site == Site::Points)
            .for_each(|field| field.reorder(&places));
        write(&*self.grid, &fields)
    }

    /// The same as [`own_fields`](Self::own_fields), and a flow's pressure at those nodes.
    pub(super) fn nodal_fields(&self) -> Vec<Field> {
        let mut fields = self.own_fields();
        if self.pressure.is_some() {
            let [values] = self.at_nodes((self as &dyn View).geometry(), |sample| [sample.value]);
            fields.extend(Field::parts("pressure", Site::Points, 1, &values));
        }
        fields
    }

    /// Those that are solved for, at the nodes of the geometry; for edge elements, with their curl.
    pub(super) fn own_fields(&self) -> Vec<Field> {
        let (view, name): (&dyn View, _) = (self, self.fields.all()[0].name);
        let vector = |name: &str, [x, y, z]: [Vec<S>; 3]| {
            let values: Vec<_> = (0..x.len()).flat_map(|i| [x[i], y[i], z[i]]).collect();
            Field::parts(name, Site::Points, 3, &values)
        };
        if self.grid.element().has_edges() {
            let curl = vector(
                &format!("curl_{name}"),
                self.at_nodes(view.geometry(), |sample| sample.curl),
            );
            return vector(name, self.at_nodes(view.geometry(), |sample| sample.vector))
                .into_iter()
                .chain(curl)
                .collect();
        }

        let (width, frame, places) = (view.width(), self.grid.mesh().frame(), places(view));
        let mut components = vec![vec![S::zero(); view.geometry().dofs()]; width];
        for (dof, (&node, &value)) in places.iter().zip(&self.values).enumerate() {
            components[self.grid.component(dof)][node as usize] = value;
        }
        let mut fields = Vec::new();
        for field in self.fields.all() {
            let own = &components[field.components.clone()];
            let along = |axis: usize, node: usize| {
                own.iter()
                    .zip(frame)
                    .fold(S::zero(), |sum, (own, unit)| sum + own[node].scaled(unit[axis]))
            };
            fields.extend(match own {
                [scalar] => Field::parts(field.name, Site::Points, 1, scalar),
                _ => vector(
                    field.name,
                    [0, 1, 2].map(|axis| (0..own[0].len()).map(|node| along(axis, node)).collect()),
                ),
            });
        }
        fields
    }
}

/// The node of the geometry at each degree of freedom of a nodal grid.
fn places(view: &dyn View) -> Vec<u32> {
    let (grid, mut dofs, mut nodes) = (view.grid(), Vec::new(), Vec::new());
    let mut places = vec![0; grid.dofs()];
    for cell in (0..grid.mesh().cell_count()).filter(|&cell| grid.has_cell(cell)) {
        grid.lattice_dofs(cell, &mut dofs);
        view.geometry().lattice_dofs(cell, &mut nodes);
        for (dofs, &node) in dofs.chunks_exact(view.width()).zip(&nodes) {
            dofs.iter().for_each(|&dof| places[dof as usize] = node);
        }
    }
    places
}

/// The flux, or the stresses, at the nodes of the geometry. A node of several regions has the largest.
pub(super) fn derived_fields(view: &dyn View) -> Result<Vec<Field>> {
    let (count, is_scalar) = (view.geometry().dofs(), view.width() == 1);
    let (name, order) =
        if is_scalar { ("flux", &[0, 1, 2][..]) } else { ("stress", &[0, 1, 2, 5, 3, 4][..]) };
    let (mut sizes, mut parts) =
        (vec![-1.0; count], vec![vec![0.0; count * order.len()]; view.parts()]);
    recovery::visit_nodes(view, &mut |_, node, own: &Derived| {
        let size =
            if is_scalar { own.iter().flatten().map(|x| x * x).sum() } else { von_mises(own) };
        if size > sizes[node] {
            sizes[node] = size;
            for (part, own) in parts.iter_mut().zip(own) {
                part[node * order.len()..]
                    .iter_mut()
                    .zip(order)
                    .for_each(|(value, &k)| *value = own[k]);
            }
        }
    })?;
    let field =
        |name: String, components, values| Field { name, site: Site::Points, components, values };
    let mut fields: Vec<_> = parts
        .into_iter()
        .zip(["", "_imag"])
        .map(|(part, end)| field(format!("{name}{end}"), order.len(), part))
        .collect();
    fields.extend((!is_scalar).then(|| field("von_mises".into(), 1, sizes)));
    Ok(fields)
}
