//! Gradients that are continuous within a material: at each node, the mean of those of the small
//! cells around it that have that material. Fluxes and stresses follow from them.

use std::collections::HashMap;

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::distorted::{ShapeGradients, is_distorted};
use super::slopes::Slopes;
use super::view::{CellValues, View};
use crate::error::{GroupKind, Result};
use crate::fem::subdivision::Small;
use crate::fem::supports::Spot;
use crate::fem::{Place, Response};
use crate::linalg::network::Reduction;
use crate::linalg::{Lists, zeros};
use crate::mesh::lattice;
use crate::mesh::{Located, Mesh, Outline, Part, Point, Simplex};

/// Data are read this far towards the cell's centre, to be on its side of a jump.
const INWARDS: f64 = 1e-9;

/// A weight and the numbers of [`Gradients`].
const STRIDE: usize = 25;

/// Each component's gradient, in the real part and in the imaginary one.
pub(super) type Gradients = [[Vector3<f64>; 4]; 2];

/// A flux and three zeros, or a stress in the order xx, yy, zz, yz, xz, xy; real and imaginary.
pub(super) type Derived = [[f64; 6]; 2];

/// One stored cell, ready to give its gradients.
struct Cell<'a> {
    view: &'a dyn View,
    slopes: &'a Slopes,
    values: CellValues,
    whole: Simplex,
    gradients: [Vector3<f64>; 4],
    /// The coordinates of each site, if it is bent.
    points: Option<Vec<f64>>,
    shape: [usize; 2],
    /// If it is distorted, the weight and the gradients at each site, from one small cell at a time.
    by_small_cells: Option<Vec<(f64, Gradients)>>,
}

impl<'a> Cell<'a> {
    fn new(view: &'a dyn View, cell: usize) -> Self {
        let (grid, mut values) = (view.grid(), CellValues::default());
        values.load_for_gradients(view, cell);
        let is_distorted =
            grid.is_bent(cell) && is_distorted(&grid.mesh().element_simplex(cell, 2));
        let by_small_cells = is_distorted.then(|| by_small_cells(view, cell, &values));
        let points = grid
            .is_bent(cell)
            .then(|| grid.lattice_points(cell).iter().flatten().copied().collect());
        let (whole, shape) = (grid.mesh().simplex(cell), [view.parts(), view.width()]);
        Self {
            view,
            slopes: view.slopes(),
            values,
            whole,
            gradients: whole.gradients(),
            points,
            shape,
            by_small_cells,
        }
    }

    /// A site's weight in the mean over the cells around it.
    #[inline]
    fn weight(&self, site: usize) -> f64 {
        self.by_small_cells.as_ref().map_or(self.slopes.counts[site], |all| all[site].0)
    }

    /// The positions are differentiated as the values are, so that a linear field is exact in a bent cell too.
    #[inline]
    fn gradients(&self, site: usize) -> Gradients {
        if let Some(all) = &self.by_small_cells {
            return all[site].1;
        }
        let [_, p, q, r] = self.points.as_ref().map_or(self.gradients, |points| {
            let [x, y, z, _] = self.slopes.derivatives::<3>(site, points);
            let edges = (0..self.whole.dim()).map(|k| Vector3::new(x[k], y[k], z[k]));
            Simplex::new([Vector3::zeros()].into_iter().chain(edges)).gradients()
        });
        let (mut gradients, [parts, width]) = (Gradients::default(), self.shape);
        for (gradients, values) in gradients.iter_mut().zip(&self.values.parts[..parts]) {
            let along = match width {
                1 => self.slopes.derivatives::<1>(site, values),
                2 => self.slopes.derivatives::<2>(site, values),
                3 => self.slopes.derivatives::<3>(site, values),
                _ => self.slopes.derivatives::<4>(site, values),
            };
            for (gradient, [a, b, c]) in gradients[..width].iter_mut().zip(along) {
                *gradient = p * a + q * b + r * c;
            }
        }
        gradients
    }

    /// For each site, its weight in the mean and then its flux or stress times that, `len` numbers of each part.
    fn shares(&self, region: usize, len: usize) -> Result<Vec<f64>> {
        let (view, centre, sites) =
            (self.view, self.whole.centre(), &self.view.subdivision().sites);
        let (frame, [parts, _]) = (view.grid().mesh().frame(), self.shape);
        let mut response = view.response(region, centre)?;
        let mut shares = Vec::with_capacity(sites.len() * (1 + parts * len));
        for (site, &place) in sites.iter().enumerate() {
            let count = self.weight(site);
            if response.varies {
                let straight = || self.whole.at(&lattice::barycentric(place));
                let point =
                    self.points.as_ref().map_or_else(straight, |points| points.as_chunks().0[site]);
                response = view.response(region, towards(point, centre, INWARDS))?;
            }
            shares.push(count);
            for part in &derived(&response, &self.gradients(site), &frame, self.shape)[..parts] {
                shares.extend(part[..len].iter().map(|value| value * count));
            }
        }
        Ok(shares)
    }
}

/// The gradients that these `slopes` of its nodes' functions give in a small cell.
fn gradients_in(
    view: &dyn View,
    values: &CellValues,
    small: &Small,
    slopes: &[Vector3<f64>],
) -> Gradients {
    let width = view.width();
    let mut gradients = Gradients::default();
    for (gradients, values) in gradients.iter_mut().zip(&values.parts[..view.parts()]) {
        let first = &values[small.nodes[0] * width..];
        for (&site, slope) in small.nodes.iter().zip(slopes) {
            (0..width).for_each(|k| gradients[k] += slope * (values[site * width + k] - first[k]));
        }
    }
    gradients
}

/// Each site's weight and mean gradients in a distorted cell. A small cell that has shrunk counts less.
fn by_small_cells(view: &dyn View, cell: usize, values: &CellValues) -> Vec<(f64, Gradients)> {
    let subdivision = view.subdivision();
    let element = subdivision.element;
    let points = view.grid().lattice_points(cell);
    let usual = view.grid().mesh().simplex(cell).measure() / subdivision.cells.len() as f64;
    let mut sums = vec![(0.0, Gradients::default()); subdivision.sites.len()];
    for small in &subdivision.cells {
        let simplex = subdivision.simplex(small, element.dim, &points, true);
        let weight = (simplex.curved_measure() / usual).min(1.0);
        let slopes = ShapeGradients::new(element, &simplex);
        for (ends, &site) in element.nodes().iter().zip(&small.nodes) {
            let at =
                std::array::from_fn(|k| ends.iter().filter(|&&end| end == k).count() as f64 / 2.0);
            let own = gradients_in(view, values, small, &slopes.at(&at));
            let (total, mean) = &mut sums[site];
            *total += weight;
            let pairs = mean.as_flattened_mut().iter_mut().zip(own.as_flattened());
            pairs.for_each(|(mean, own)| *mean += (own - *mean) * (weight / *total));
        }
    }
    sums
}

fn towards(point: Point, goal: Point, share: f64) -> Point {
    Vector3::from(point).lerp(&goal.into(), share).into()
}

/// The flux of a scalar, or the stress of a displacement whose components lie along the `frame`.
#[inline]
pub(super) fn derived(
    response: &Response,
    gradients: &Gradients,
    frame: &[Vector3<f64>; 3],
    [parts, width]: [usize; 2],
) -> Derived {
    let mut derived = Derived::default();
    for (part, derived) in derived[..parts].iter_mut().enumerate() {
        let row = |component| {
            response.row(component, &gradients[part][..width], part == 1) * response.unit
        };
        if width == 1 {
            derived[..3].copy_from_slice((Vector3::zeros() - row(0)).as_slice());
        } else {
            let s: Matrix3<f64> = (0..3).map(|a| frame[a] * row(a).transpose()).sum();
            *derived = [s.m11, s.m22, s.m33, s.m23, s.m13, s.m12];
        }
    }
    derived
}

/// For a complex stress, that of its amplitude.
pub(super) fn von_mises(stress: &Derived) -> f64 {
    let square = |&[xx, yy, zz, yz, xz, xy]: &[f64; 6]| {
        ((xx - yy).powi(2) + (yy - zz).powi(2) + (zz - xx).powi(2)) / 2.0
            + 3.0 * (yz * yz + xz * xz + xy * xy)
    };
    stress.iter().map(square).sum::<f64>().sqrt()
}

/// Calls `visit` with each region label, each node of the geometry that it has, and the flux or the stress there.
pub(super) fn visit_nodes(
    view: &dyn View,
    visit: &mut dyn FnMut(usize, usize, &Derived),
) -> Result<()> {
    /// The sites that are worked out before any is added up.
    const WAVE: usize = 1 << 16;
    let (grid, geometry, mesh) = (view.grid(), view.geometry(), view.grid().mesh());
    let len = if view.width() == 1 { 3 } else { 6 };
    let (stride, wave) = (1 + view.parts() * len, WAVE.div_ceil(view.slopes().counts.len()));
    let own = (0..mesh.cell_count()).filter(|&cell| grid.has_cell(cell));
    let labels = mesh.groups_of(GroupKind::Region).labels.len();
    let by_label = Lists::grouped(labels, own.map(|cell| (mesh.labels()[cell] as usize, cell)));
    let (mut sums, mut touched) = (zeros::<f64>(geometry.dofs() * stride), Vec::new());
    for (label, cells) in by_label.iter().enumerate() {
        for cells in cells.chunks(wave) {
            let of_cell = |&cell: &usize| {
                let mut nodes = Vec::new();
                geometry.lattice_dofs(cell, &mut nodes);
                Ok((nodes, Cell::new(view, cell).shares(label, len)?))
            };
            for found in cells.par_iter().map(of_cell).collect::<Vec<Result<_>>>() {
                let (nodes, shares) = found?;
                for (&node, shares) in nodes.iter().zip(shares.chunks_exact(stride)) {
                    let sums = &mut sums[node as usize * stride..][..stride];
                    touched.extend((sums[0] == 0.0).then_some(node));
                    sums.iter_mut().zip(shares).for_each(|(sum, share)| *sum += share);
                }
            }
        }
        if mesh.network.is_some() {
            for k in 0..stride {
                let mut column: Vec<_> = sums.iter().skip(k).step_by(stride).copied().collect();
                geometry.add_ranks(&mut column)?;
                sums.iter_mut()
                    .skip(k)
                    .step_by(stride)
                    .zip(column)
                    .for_each(|(sum, total)| *sum = total);
            }
            touched = (0..geometry.dofs() as u32)
                .filter(|&node| sums[node as usize * stride] > 0.0)
                .collect();
        }
        for node in touched.drain(..).map(|node| node as usize) {
            let (sums, mut mean) = (&mut sums[node * stride..][..stride], Derived::default());
            let share = sums[0].recip();
            for (mean, sums) in mean.iter_mut().zip(sums[1..].chunks_exact(len)) {
                mean.iter_mut().zip(sums).for_each(|(mean, sum)| *mean = sum * share);
            }
            sums.fill(0.0);
            visit(label, node, &mean);
        }
    }
    Ok(())
}

/// The gradients at a point, and the material's law there. All ranks must call this.
pub(super) fn at(view: &dyn View, found: &Located) -> Result<(Gradients, Response)> {
    let (grid, mesh, subdivision) = (view.grid(), view.grid().mesh(), view.subdivision());
    let (element, points, region) =
        (subdivision.element, grid.lattice_points(found.cell), mesh.labels()[found.cell] as usize);
    let corners = lattice::cell_at(element.dim, grid.divisions(), &found.lambda)
        .corners
        .map(|site| site.map(|part| part * element.order as i32));
    let is_there = |small: &&Small| {
        (0..=element.dim).all(|k| subdivision.sites[small.corners[k]] == corners[k])
    };
    let small = subdivision.cells.iter().find(is_there).unwrap_or(&subdivision.cells[0]);
    let simplex = subdivision.simplex(small, element.dim, &points, grid.is_bent(found.cell));
    let lambda = simplex.curved_nearest(found.point).0;
    let centre = simplex.curved_at(&[1.0 / (element.dim + 1) as f64; 4]);
    let response = view.response(region, towards(found.point, centre, INWARDS))?;

    // For each node of the small cell: its weight, and the weighted gradients.
    let mut sums = vec![0.0; small.nodes.len() * STRIDE];
    let mut add = |node: usize, weight: f64, gradients: &Gradients| {
        let shares = [1.0].into_iter().chain(gradients.iter().flatten().flatten().copied());
        sums[node * STRIDE..]
            .iter_mut()
            .zip(shares)
            .for_each(|(sum, share)| *sum += weight * share);
    };
    let spots: Vec<_> = small
        .nodes
        .iter()
        .map(|&site| Spot::new(mesh.cell(found.cell), subdivision.sites[site]))
        .collect();
    if (response.varies && has_jump(view, region, &simplex)) || touches_sheet(view, mesh, &spots) {
        // The gradient jumps within the region, so the small cell keeps its own.
        if grid.has_cell(found.cell) {
            let mut values = CellValues::default();
            values.load_for_gradients(view, found.cell);
            let slopes = ShapeGradients::new(element, &simplex).at(&lambda);
            let own = gradients_in(view, &values, small, &slopes);
            (0..small.nodes.len()).for_each(|node| add(node, 1.0, &own));
        }
    } else {
        let mut cells = HashMap::new();
        for (node, spot) in spots.iter().enumerate() {
            for cell in mesh.cells_at(spot.part.vertices()[0]) {
                let (vertices, is_alike) =
                    (mesh.cell(cell), mesh.labels()[cell] as usize == region);
                if is_alike
                    && grid.has_cell(cell)
                    && spot.part.vertices().iter().all(|v| vertices.contains(v))
                {
                    let wanted = Part::moved(spot.site, spot.part.vertices(), vertices);
                    let site = subdivision.sites.iter().take_while(|&&site| site != wanted).count();
                    let cell = cells.entry(cell).or_insert_with(|| Cell::new(view, cell));
                    add(node, cell.weight(site), &cell.gradients(site));
                }
            }
        }
    }
    view.share(Reduction::Sum, &mut sums);

    let mut gradients = Gradients::default();
    for (sums, value) in sums.chunks_exact(STRIDE).zip(element.values(&lambda)) {
        let entries = gradients.iter_mut().flatten().flat_map(|gradient| gradient.iter_mut());
        entries.zip(&sums[1..]).for_each(|(entry, sum)| *entry += value * sum / sums[0]);
    }
    Ok((gradients, response))
}

/// Whether a varying material jumps at a corner of a small cell.
fn has_jump(view: &dyn View, region: usize, small: &Simplex) -> bool {
    const STEP: f64 = 1e-6;
    const JUMP: f64 = 1e-3;
    small.corners().iter().any(|&corner| {
        let law = |share| view.response(region, towards(corner.into(), small.centre(), share));
        let (Ok(inside), Ok(outside)) = (law(STEP), law(-STEP)) else { return true };
        let differs = |[a, b]: [f64; 2], change: f64| change > JUMP * a.max(b);
        let ([a, b], [p, q]) =
            ([inside.moduli[0][0], outside.moduli[0][0]], [inside.at_rest[0], outside.at_rest[0]]);
        differs([a.amax(), b.amax()], (a - b).amax())
            || differs([p.amax(), q.amax()], (p - q).amax())
    })
}

/// Whether any of these nodes lies on something inside the body that is held or carries a load.
fn touches_sheet(view: &dyn View, mesh: &Mesh, spots: &[Spot]) -> bool {
    let (labels, constraints) = (&mesh.groups_of(GroupKind::Boundary).labels, view.constraints());
    let is_sheet = |label: usize| {
        let is_active = constraints.holds(label)
            || constraints.supports.has(label)
            || view.has_terms(Place { region: 0, boundary: Some(label) });
        is_active && !labels[label].is_everywhere && !mesh.is_ridge_label(label)
    };
    (0..labels.len()).any(is_sheet) && {
        let outline = Outline::new(mesh, &is_sheet);
        spots.iter().any(|spot| !outline.carriers(spot.part).is_empty())
    }
}
