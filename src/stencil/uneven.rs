//! The weights and the loads of a batch whose cells bend, or whose data vary.
//!
//! A scalar second-order form is integrated in all lanes at once. Any other is asked simplex by simplex.

use nalgebra::Vector3;

use super::bends::Placed;
use super::integrate::{CHUNK, Integral, Integrand, Outline, Planes, Sampler};
use super::pairs::Targets;
use super::product::Weight;
use super::shape::Shape;
use super::smooth::{self, Smooth};
use super::wide::Wide;
use super::{LANES, Lanes, Lattices};
use crate::element::MOST_DOFS;
use crate::error::Result;
use crate::fem::{
    Form, Given, Local, Place, SecondOrder, Tensor, TensorKind, Term, Terms, Value, orient,
};
use crate::mesh::Simplex;
use crate::scalar::Scalar;

/// The cells of a batch in space.
pub(super) struct Uneven<'a> {
    lattices: &'a Lattices,
    cells: &'a [u32],
    placed: Vec<Placed<'a>>,
    /// The position of each site. Empty lanes repeat the last cell.
    points: Vec<[Wide; 3]>,
}

/// Adds a pair of nodes of an element matrix to one lane of a block. A node with itself stands for
/// its row sums.
#[inline(always)]
pub(super) fn add_pair<S: Scalar>(
    local: &mut Local<S>,
    [k, l]: [usize; 2],
    (block, lane): (&mut [Weight<S>], usize),
    width: usize,
) {
    for (a, weights) in block[..width * width].chunks_exact_mut(width).enumerate() {
        if k == l {
            weights[a].0[lane] += local.row_sums[k * width + a];
        } else {
            let entries = &local.row(k * width + a)[l * width..];
            weights.iter_mut().zip(entries).for_each(|(weight, &entry)| weight.0[lane] += entry);
        }
    }
}

impl Shape {
    /// Sets `local` to the matrix of one copy, with its edges turned by `flips`, and with row sums.
    pub(super) fn matrix<S: Scalar>(
        &self,
        form: &dyn Form<S>,
        place: Place,
        (simplex, flips): (&Simplex, crate::element::Flips),
        local: &mut Local<S>,
    ) -> Result<()> {
        local.clear(self.element.dofs());
        form.matrix(place, (simplex, self.element), local)?;
        local.orient(flips);
        for k in (0..self.element.dofs()).filter(|_| self.element.has_edges()) {
            local.row_sums[k] = local.row(k).iter().fold(S::zero(), |sum, &entry| sum + entry);
        }
        Ok(())
    }
}

impl<'a> Uneven<'a> {
    pub(super) fn new(lattices: &'a Lattices, batch: usize) -> Self {
        let (cells, reference) = (lattices.layout.batches.cells(batch), &lattices.layout.reference);
        let placed: Vec<_> = cells.iter().map(|&cell| lattices.placed(cell)).collect();
        let by_lane: Vec<_> = placed.iter().map(Placed::points).collect();
        let by_lane: Lanes<_> = std::array::from_fn(|lane| &by_lane[lane.min(cells.len() - 1)]);
        let point = |site: usize| [0, 1, 2].map(|i| by_lane.map(|points| points[site][i]));
        let points = (0..reference.oldest_first.len()).map(point).collect();
        Self { lattices, cells, placed, points }
    }

    fn small(&self, shape: &Shape, nodes: &[u16], lane: usize) -> Simplex {
        let placed = &self.placed[lane];
        let at = |site| Vector3::from_fn(|i, _| self.points[placed.index(site)][i][lane]);
        placed.small(shape, nodes, at)
    }

    /// The lanes in which a shape has a term, each with its place, and whether all its copies are alike.
    fn lanes(&self, shape: &Shape, term: impl Fn(Place) -> Term) -> Vec<(usize, Place, bool)> {
        let of_lane = |(lane, &cell): (usize, _)| {
            let place = self.lattices.place(cell, shape).filter(|&at| term(at) != Term::Absent)?;
            Some((lane, place, term(place) == Term::Constant && !self.placed[lane].is_bent))
        };
        self.cells.iter().enumerate().filter_map(of_lane).collect()
    }

    /// Adds to the blocks of all entries.
    pub(super) fn weigh<S: Scalar>(
        &self,
        form: &dyn Form<S>,
        weights: &mut [Weight<S>],
    ) -> Result<()> {
        let (lattices, reference) = (self.lattices, &self.lattices.layout.reference);
        let shapes = lattices.shapes.iter().zip(&lattices.pairs().targets);
        if let Some(form) = form.second_order() {
            let mut sums = Sums::new::<S>(weights.len());
            let is_done = self.add_smooth(form, |terms| &terms.diffusion, false, &mut sums);
            for (shape, targets) in shapes {
                self.integrate(form, (shape, Some(targets)), is_done, &mut sums)?;
            }
            sums.store(weights.iter_mut().map(|weight| &mut weight.0));
            return Ok(());
        }
        let width = reference.element.components();
        let mut locals: Vec<_> = self.cells.iter().map(|_| Local::new()).collect();
        for (shape, targets) in shapes {
            let (lanes, flips) =
                (self.lanes(shape, |at| form.matrix_term(at)), shape.lattice_flips());
            for (copy, (nodes, entries)) in shape.copies().zip(targets.copies()).enumerate() {
                for &(lane, place, is_alike) in &lanes {
                    let simplex = match (is_alike, copy) {
                        (true, 0) => shape.model(reference, self.placed[lane].whole()),
                        (true, _) => continue,
                        _ => self.small(shape, nodes, lane),
                    };
                    shape.matrix(form, place, (&simplex, flips), &mut locals[lane])?;
                }
                for (&pair, &entry) in targets.nodes.iter().zip(entries) {
                    let block = &mut weights[entry as usize * width * width..];
                    for &(lane, ..) in &lanes {
                        add_pair(&mut locals[lane], pair, (block, lane), width);
                    }
                }
            }
        }
        Ok(())
    }

    /// Sets the lattices to the load.
    pub(super) fn load<S: Scalar>(
        &self,
        form: &dyn Form<S>,
        lattice: &mut [Lanes<S>],
    ) -> Result<()> {
        let (lattices, reference) = (self.lattices, &self.lattices.layout.reference);
        if let Some(form) = form.second_order() {
            let mut sums = Sums::new::<S>(lattice.len());
            let is_done = self.add_smooth(form, |terms| &terms.source, true, &mut sums);
            for shape in &lattices.shapes {
                self.integrate(form, (shape, None), is_done, &mut sums)?;
            }
            sums.store(lattice.iter_mut());
            return Ok(());
        }
        lattice.fill([S::zero(); LANES]);
        let (width, mut local) = (reference.element.components(), [S::zero(); MOST_DOFS]);
        for shape in &lattices.shapes {
            let local = &mut local[..shape.element.dofs()];
            for (lane, place, is_alike) in self.lanes(shape, |at| form.load_term(at)) {
                let flips =
                    shape.flips(lattices.layout.batches.mesh.cell(self.cells[lane] as usize));
                for (copy, nodes) in shape.copies().enumerate() {
                    if copy == 0 || !is_alike {
                        local.fill(S::zero());
                        form.load(place, (&self.small(shape, nodes, lane), shape.element), local)?;
                        orient(flips, local);
                    }
                    for (&point, values) in nodes.iter().zip(local.chunks_exact(width)) {
                        for (component, &value) in values.iter().enumerate() {
                            lattice[reference.row(point.into(), component)][lane] += value;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Sets the sums to the cells' stiffness or load by the cheaper rule, if that applies.
    fn add_smooth<S: Scalar, T: Value>(
        &self,
        form: &SecondOrder<S>,
        term: fn(&Terms<S>) -> &Option<Given<T>>,
        is_load: bool,
        sums: &mut Sums,
    ) -> bool {
        let (reference, labels) =
            (&self.lattices.layout.reference, self.lattices.layout.batches.mesh.labels());
        let datum = |&cell: &u32| term(&form.cells[labels[cell as usize] as usize]).as_ref();
        let Some(given) = datum(&self.cells[0]).filter(|given| given.varies()) else {
            return false;
        };
        let is_alike = self.cells.iter().all(|cell| {
            datum(cell).is_some_and(|own| own.datum == given.datum && own.sign == given.sign)
        });
        if !is_alike
            || reference.element.order > 1
            || reference.refine < smooth::LEAST_REFINEMENTS
            || self.placed.iter().any(|cell| cell.is_bent)
        {
            return false;
        }
        let cells = std::array::from_fn(|lane| self.placed[lane.min(self.cells.len() - 1)].whole());
        let sample =
            &|points: [&[f64]; 3], values: &mut [f64]| given.reals(points, values).unwrap_or(false);
        let is_done = Smooth { lattices: self.lattices, cells, points: &self.points, sample }
            .add(is_load, &mut sums.0[0]);
        if !is_done {
            sums.0[0].fill([0.0; LANES]);
        }
        is_done
    }

    /// Adds a shape's matrix to its `targets`, or without them its load to the points. The cells' stiffness
    /// or load may be done already.
    fn integrate<S: Scalar>(
        &self,
        form: &SecondOrder<S>,
        (shape, targets): (&Shape, Option<&Targets>),
        is_done: bool,
        sums: &mut Sums,
    ) -> Result<()> {
        let is_done = is_done && shape.side.is_none();
        let mut groups = Vec::<(Place, u16)>::new();
        for (lane, place, _) in self.lanes(shape, |_| Term::Constant) {
            let label = |place: Place| place.boundary.unwrap_or(place.region);
            match groups.iter_mut().find(|group| label(group.0) == label(place)) {
                Some(group) => group.1 |= 1 << lane,
                None => groups.push((place, 1 << lane)),
            }
        }
        for (place, lanes) in groups {
            let mut add = |integrand, varies, sample: &Sampler| {
                let (outline, edges) = self.outline(shape);
                let entries = targets.map_or(&[][..], Targets::entries);
                let (points, sums) = (&self.points[..], sums.0.each_mut().map(Vec::as_mut_slice));
                Integral {
                    shape,
                    points,
                    outline,
                    edges,
                    lanes,
                    integrand,
                    entries,
                    varies,
                    sample,
                    sums,
                }
                .run()
            };
            let terms = form.terms(place);
            let (integrand, number) = match targets {
                Some(_) => (Integrand::Mass, &terms.reaction),
                None => (Integrand::Load, &terms.source),
            };
            if let (Some(_), Some(given), false) = (targets, &terms.diffusion, is_done) {
                add(Integrand::Stiffness, given.varies(), &|at, planes| {
                    sample(given, at, planes, &|a| tensor_parts(form, given, a))
                })?;
            }
            if let Some(given) = number.as_ref().filter(|_| targets.is_some() || !is_done) {
                let parts = |c: S| {
                    Ok(([c.re(), c.im(), 0.0, 0.0, 0.0, 0.0], 1 + usize::from(S::IS_COMPLEX)))
                };
                add(integrand, given.varies(), &|at, planes| sample(given, at, planes, &parts))?;
            }
        }
        Ok(())
    }

    fn outline(&self, shape: &Shape) -> (Outline, [[Wide; 3]; 3]) {
        let mut edges = [[[0.0; LANES]; 3]; 3];
        for lane in 0..LANES {
            let whole = self.placed[lane.min(self.cells.len() - 1)].whole();
            let model = shape.model(&self.lattices.layout.reference, whole).at_origin();
            for (edge, corner) in edges.iter_mut().zip(&model.corners()[1..]) {
                edge.iter_mut().zip(corner).for_each(|(lanes, &x)| lanes[lane] = x);
            }
        }
        let outline = match self.placed.iter().any(|cell| cell.is_bent) {
            false => Outline::Translates,
            true if self.lattices.is_isoparametric() => Outline::Quadratic,
            true => Outline::Straight,
        };
        (outline, edges)
    }
}

/// Real parts, and imaginary ones unless the form is real.
struct Sums([Vec<Wide>; 2]);

impl Sums {
    fn new<S: Scalar>(len: usize) -> Self {
        Self([len, if S::IS_COMPLEX { len } else { 0 }].map(|len| vec![[0.0; LANES]; len]))
    }

    fn store<'a, S: Scalar>(&self, targets: impl Iterator<Item = &'a mut Lanes<S>>) {
        let [real, imaginary] = &self.0;
        for (index, (lanes, re)) in targets.zip(real).enumerate() {
            let im = if S::IS_COMPLEX { &imaginary[index] } else { re };
            *lanes = std::array::from_fn(|lane| S::from_parts(re[lane], im[lane]));
        }
    }
}

/// A value's entry in each plane, and how many of the planes it needs.
type Parts = ([f64; 6], usize);

fn tensor_parts<S: Scalar>(
    form: &SecondOrder<S>,
    given: &Given<Tensor>,
    a: Tensor,
) -> Result<Parts> {
    let planes = if matches!(a.0, TensorKind::Isotropic(_)) { 1 } else { 6 };
    form.tensor(given, a).map(|a| ([a.m11, a.m22, a.m33, a.m23, a.m13, a.m12], planes))
}

fn sample<T: Value>(
    given: &Given<T>,
    points: [&[f64]; 3],
    planes: &mut Planes,
    parts: &dyn Fn(T) -> Result<Parts>,
) -> Result<usize> {
    if let Some(value) = given.datum.constant() {
        let (parts, used) = parts(value)?;
        planes.iter_mut().zip(&parts[..used]).for_each(|(plane, &x)| *plane = [[x; LANES]; CHUNK]);
        return Ok(used);
    } else if given.reals(points, &mut planes[0].as_flattened_mut()[..points[0].len()])? {
        return Ok(1);
    }
    let mut most = 1;
    for (index, value) in given.many(points)?.into_iter().enumerate() {
        let (parts, used) = parts(value)?;
        planes.iter_mut().zip(parts).for_each(|(plane, x)| plane.as_flattened_mut()[index] = x);
        most = most.max(used);
    }
    Ok(most)
}
