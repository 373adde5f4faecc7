//! Integrates one term of a scalar second-order form over all copies of a shape, in all cells of a
//! batch at once. Data are sampled some hundreds of points at a time.

use pulp::{Simd, WithSimd};

use super::LANES;
use super::rules::{CORNER_PAIRS, Map, Rule, RulePoint};
use super::shape::Shape;
use super::wide::{Cursor, Part, Triple, Wide};
use crate::error::Result;

/// The quadrature points in each lane that are sampled together.
pub(super) const CHUNK: usize = 32;
/// Six for each point of the longest rule.
const MOST_INPUTS: usize = 6 * 14;

/// The parts of a datum at a chunk of points: a number, its real and its imaginary part, or the
/// entries xx, yy, zz, yz, xz and xy of a tensor.
pub(super) type Planes = [[Wide; CHUNK]; 6];

/// Fills the planes at points given by their coordinates, and returns how many it has used.
pub(super) type Sampler<'a> = dyn Fn([&[f64]; 3], &mut Planes) -> Result<usize> + 'a;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Integrand {
    Stiffness,
    Mass,
    Load,
}

/// What the copies look like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outline {
    Translates,
    Straight,
    Quadratic,
}

pub(super) struct Integral<'a> {
    pub(super) shape: &'a Shape,
    /// The position of each lattice point.
    pub(super) points: &'a [[Wide; 3]],
    pub(super) outline: Outline,
    /// For translates, the edges from the first corner.
    pub(super) edges: [[Wide; 3]; 3],
    /// The lanes that have this term, as bits.
    pub(super) lanes: u16,
    pub(super) integrand: Integrand,
    /// For a matrix, the entries of each copy in turn. A load goes to the nodes.
    pub(super) entries: &'a [u32],
    pub(super) varies: bool,
    pub(super) sample: &'a Sampler<'a>,
    /// The real parts and the imaginary ones. The second are empty for a real form.
    pub(super) sums: [&'a mut [Wide]; 2],
}

impl Integral<'_> {
    pub(super) fn run(self) -> Result<()> {
        pulp::Arch::new().dispatch(self)
    }

    /// The rule at whose points the datum is sampled, and the rule that is summed. They differ for a
    /// linear stiffness, which needs only the datum's mean.
    fn rules(&self) -> [&'static Rule; 2] {
        let (element, is_curved) = (self.shape.element, matches!(self.outline, Outline::Quadratic));
        let sampled = match self.integrand {
            Integrand::Stiffness if !self.varies => element.order - 1,
            Integrand::Load if !self.varies && !is_curved => element.order - 1,
            _ => element.order,
        };
        let is_mean = self.integrand == Integrand::Stiffness && element.order == 1;
        [sampled, if is_mean { 0 } else { sampled }].map(|order| Rule::of(element, order))
    }
}

/// A simplex's measure, and the gradients of its barycentric coordinates.
#[derive(Clone, Copy)]
struct Frame<V: Simd> {
    measure: Part<V>,
    gradients: [Triple<V>; 4],
}

impl<V: Simd> Frame<V> {
    /// As `Simplex::gradients`, from the edges at the first corner.
    #[inline(always)]
    fn new(at: Cursor<V>, dim: usize, [a, b, c]: [Triple<V>; 3]) -> Self {
        let (one, zero) = (at.splat(1.0), Triple([at.splat(0.0); 3]));
        let (measure, [p, q, r]) = if dim == 1 {
            let square = a.dot(a);
            (square.sqrt(), [a.times(one / square), zero, zero])
        } else {
            let base = a.cross(b);
            let c = if dim == 2 { base } else { c };
            let volume = base.dot(c);
            let scale = one / volume;
            let [p, q] = [b.cross(c).times(scale), c.cross(a).times(scale)];
            match dim {
                2 => (volume.sqrt() * at.splat(0.5), [p, q, zero]),
                _ => (volume.abs() * at.splat(1.0 / 6.0), [p, q, base.times(scale)]),
            }
        };
        Self { measure, gradients: [zero.minus(p).minus(q).minus(r), p, q, r] }
    }
}

/// What one copy needs on its way.
struct Scratch {
    /// The six entries of the metric, or for a mass or a load the measure. Translates share them.
    geometry: [Wide; 6],
    inputs: [Wide; MOST_INPUTS],
}

impl WithSimd for Integral<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<V: Simd>(mut self, simd: V) -> Result<()> {
        let ([sampled, rule], shape) = (self.rules(), self.shape);
        let (stride, count) = (sampled.points.len(), shape.first().len());
        let together = (CHUNK / stride).min(shape.copies().len());
        let (mut coordinates, mut offsets) =
            ([[[0.0; LANES]; CHUNK]; 3], [[[0.0; LANES]; CHUNK]; 3]);
        let (mut values, mut planes) = ([[[0.0; LANES]; CHUNK]; 6], 0);
        let mut scratch =
            Scratch { geometry: [[0.0; LANES]; 6], inputs: [[0.0; LANES]; MOST_INPUTS] };
        for (index, nodes) in shape.nodes().chunks(together * count).enumerate() {
            if self.varies || index == 0 {
                let len = nodes.len() / count * stride;
                if self.varies && (index == 0 || self.outline != Outline::Translates) {
                    self.find_offsets(simd, nodes, &sampled.points, &mut offsets);
                }
                self.locate(nodes, stride, &offsets, &mut coordinates);
                let [x, y, z] = &coordinates;
                let points =
                    [x[..len].as_flattened(), y[..len].as_flattened(), z[..len].as_flattened()];
                planes = (self.sample)(points, &mut values)?;
                for plane in &mut values[..planes] {
                    self.prepare(simd, &mut plane[..len], [sampled, rule]);
                }
            }
            for (copy, nodes) in nodes.chunks_exact(count).enumerate() {
                let samples = Samples { planes: &values[..planes], first: copy * stride };
                self.add(simd, (index * together + copy, nodes), rule, samples, &mut scratch);
            }
        }
        Ok(())
    }
}

/// One copy's part of the planes that are in use.
#[derive(Clone, Copy)]
struct Samples<'a> {
    planes: &'a [[Wide; CHUNK]],
    first: usize,
}

impl Integral<'_> {
    /// The way from a copy's first node to another.
    #[inline(always)]
    fn spoke<V: Simd>(&self, at: Cursor<V>, nodes: &[u16], node: usize) -> Triple<V> {
        let [from, to] = [usize::from(nodes[0]), usize::from(nodes[node])];
        at.vector(&self.points[to]).minus(at.vector(&self.points[from]))
    }

    /// Sets the way from each copy's first node to each point of the rule.
    #[inline(always)]
    fn find_offsets<V: Simd>(
        &self,
        simd: V,
        nodes: &[u16],
        rule: &[RulePoint],
        [x, y, z]: &mut [[Wide; CHUNK]; 3],
    ) {
        let (count, mut slot) = (self.shape.first().len(), 0);
        for nodes in nodes.chunks_exact(count) {
            for point in rule {
                let weights = match self.outline {
                    Outline::Quadratic => &point.values[..count],
                    _ => &point.at[..=self.shape.element.dim],
                };
                for at in Cursor::all(simd) {
                    let mut sum = Triple([at.splat(0.0); 3]);
                    for (node, &weight) in weights.iter().enumerate().skip(1) {
                        sum = sum.plus(at.splat(weight), self.spoke(at, nodes, node));
                    }
                    at.set(&mut x[slot], sum.0[0]);
                    at.set(&mut y[slot], sum.0[1]);
                    at.set(&mut z[slot], sum.0[2]);
                }
                slot += 1;
            }
        }
    }

    /// Sets the coordinates of so many points in each copy.
    #[inline(always)]
    fn locate(
        &self,
        nodes: &[u16],
        stride: usize,
        offsets: &[[Wide; CHUNK]; 3],
        coordinates: &mut [[Wide; CHUNK]; 3],
    ) {
        let busy = self.lanes.trailing_zeros() as usize % LANES;
        for (axis, (plane, offsets)) in coordinates.iter_mut().zip(offsets).enumerate() {
            let mut slot = 0;
            for nodes in nodes.chunks_exact(self.shape.first().len()) {
                let origin = self.points[usize::from(nodes[0])][axis];
                for (lanes, offset) in plane[slot..][..stride].iter_mut().zip(&offsets[slot..]) {
                    let mut sum = origin;
                    for lane in 0..LANES {
                        sum[lane] += offset[lane];
                    }
                    *lanes = sum;
                }
                slot += stride;
            }
            // A datum need not be defined outside its group, so idle lanes repeat one of its points.
            if self.lanes != u16::MAX {
                for lanes in &mut plane[..slot] {
                    *lanes = self.where_busy(*lanes, lanes[busy]);
                }
            }
        }
    }

    #[inline(always)]
    fn where_busy(&self, mut values: Wide, otherwise: f64) -> Wide {
        for (lane, value) in values.iter_mut().enumerate() {
            *value = if self.lanes >> lane & 1 == 1 { *value } else { otherwise };
        }
        values
    }

    /// Clears the idle lanes. Where only a copy's mean is summed, puts that in its first place.
    #[inline(always)]
    fn prepare<V: Simd>(&self, simd: V, plane: &mut [Wide], [sampled, summed]: [&Rule; 2]) {
        if self.lanes != u16::MAX {
            for lanes in &mut *plane {
                *lanes = self.where_busy(*lanes, 0.0);
            }
        }
        if sampled.points.len() == summed.points.len() {
            return;
        }
        for samples in plane.chunks_exact_mut(sampled.points.len()) {
            let mut mean = [0.0; LANES];
            for (sample, point) in samples.iter().zip(&sampled.points) {
                add_multiple(simd, &mut mean, point.weight, sample);
            }
            samples[0] = mean;
        }
    }

    /// The edges from a copy's first corner; if it is quadratic, those of the simplex that touches it at a point.
    #[inline(always)]
    fn edges<V: Simd>(&self, at: Cursor<V>, nodes: &[u16], point: &RulePoint) -> [Triple<V>; 3] {
        let ([a, b, c], dim) = (&self.edges, self.shape.element.dim);
        match self.outline {
            Outline::Translates => [at.vector(a), at.vector(b), at.vector(c)],
            Outline::Straight => [
                self.spoke(at, nodes, 1),
                self.spoke(at, nodes, dim.min(2)),
                self.spoke(at, nodes, dim),
            ],
            Outline::Quadratic => {
                let mut edges = [Triple([at.splat(0.0); 3]); 3];
                for (node, slopes) in point.slopes[..nodes.len()].iter().enumerate().skip(1) {
                    let spoke = self.spoke(at, nodes, node);
                    for (edge, &slope) in edges.iter_mut().zip(slopes) {
                        *edge = edge.plus(at.splat(slope), spoke);
                    }
                }
                edges
            }
        }
    }

    /// Adds the copy with this index and these nodes.
    #[inline(always)]
    fn add<V: Simd>(
        &mut self,
        simd: V,
        (copy, nodes): (usize, &[u16]),
        rule: &Rule,
        Samples { planes, first }: Samples,
        Scratch { geometry, inputs }: &mut Scratch,
    ) {
        const IMAGINARY: usize = MOST_INPUTS / 2;
        let (dim, is_stiffness) = (self.shape.element.dim, self.integrand == Integrand::Stiffness);
        for (index, point) in rule.points.iter().enumerate() {
            let (slot, is_tensor) = (first + index, planes.len() == 6);
            let is_new = match self.outline {
                Outline::Translates => copy == 0 && index == 0,
                Outline::Straight => index == 0,
                Outline::Quadratic => true,
            };
            if is_stiffness && (is_new || is_tensor) {
                for at in Cursor::all(simd) {
                    let frame = Frame::new(at, dim, self.edges(at, nodes, point));
                    for (lanes, entry) in geometry.iter_mut().zip(metric(&frame)) {
                        at.set(lanes, entry);
                    }
                    if is_tensor {
                        for (lanes, entry) in
                            inputs[6 * index..].iter_mut().zip(under(at, &frame, planes, slot))
                        {
                            at.set(lanes, entry);
                        }
                    }
                }
            } else if is_new {
                for at in Cursor::all(simd) {
                    at.set(
                        &mut geometry[0],
                        Frame::new(at, dim, self.edges(at, nodes, point)).measure,
                    );
                }
            }
            if !is_stiffness {
                for (part, plane) in planes.iter().enumerate() {
                    inputs[part * IMAGINARY + index] = product(&plane[slot], &geometry[0]);
                }
            } else if !is_tensor {
                for (input, entry) in inputs[6 * index..][..6].iter_mut().zip(&*geometry) {
                    *input = product(&planes[0][slot], entry);
                }
            }
        }
        let map = match self.integrand {
            Integrand::Stiffness => &rule.stiffness,
            Integrand::Mass => &rule.mass,
            Integrand::Load => &rule.load,
        };
        let entries = self.entries.get(copy * map.len()..).unwrap_or_default();
        spread(simd, map, inputs, (entries, nodes), self.sums[0]);
        if planes.len() == 2 {
            spread(simd, map, &inputs[IMAGINARY..], (entries, nodes), self.sums[1]);
        }
    }
}

#[inline(always)]
fn product(a: &Wide, b: &Wide) -> Wide {
    let mut product = *a;
    for lane in 0..LANES {
        product[lane] *= b[lane];
    }
    product
}

/// sums ← sums + factor · terms
#[inline(always)]
fn add_multiple<V: Simd>(simd: V, sums: &mut Wide, factor: f64, terms: &Wide) {
    for at in Cursor::all(simd) {
        at.set(sums, at.get(sums).plus(at.get(terms), at.splat(factor)));
    }
}

/// |T| ∇λₖ·∇λₗ for each pair of corners.
#[inline(always)]
fn metric<V: Simd>(Frame { measure, gradients }: &Frame<V>) -> [Part<V>; 6] {
    let mut entries = [*measure; 6];
    for (entry, [k, l]) in entries.iter_mut().zip(CORNER_PAIRS) {
        *entry = *entry * gradients[k].dot(gradients[l]);
    }
    entries
}

/// The same under the tensor in a slot of the planes.
#[inline(always)]
fn under<V: Simd>(
    at: Cursor<V>,
    frame: &Frame<V>,
    values: &[[Wide; CHUNK]],
    slot: usize,
) -> [Part<V>; 6] {
    let mut tensor = [frame.measure; 6];
    for (entry, plane) in tensor.iter_mut().zip(values) {
        *entry = *entry * at.get(&plane[slot]);
    }
    let [xx, yy, zz, yz, xz, xy] = tensor;
    let rows = [Triple([xx, xy, xz]), Triple([xy, yy, yz]), Triple([xz, yz, zz])];
    for (entry, [k, l]) in tensor.iter_mut().zip(CORNER_PAIRS) {
        let g = frame.gradients[l];
        *entry = frame.gradients[k].dot(Triple([rows[0].dot(g), rows[1].dot(g), rows[2].dot(g)]));
    }
    tensor
}

/// Adds each output of a map to its entry, or if there are none to its node.
#[inline(always)]
fn spread<V: Simd>(
    simd: V,
    map: &Map,
    inputs: &[Wide],
    (entries, nodes): (&[u32], &[u16]),
    sums: &mut [Wide],
) {
    for (output, terms) in map.iter().enumerate() {
        if terms.is_empty() {
            continue;
        }
        let target =
            if entries.is_empty() { nodes[output].into() } else { entries[output] as usize };
        let mut sum = sums[target];
        for &(input, factor) in terms {
            add_multiple(simd, &mut sum, factor, &inputs[usize::from(input)]);
        }
        sums[target] = sum;
    }
}
