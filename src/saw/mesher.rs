//! The plate as a grid of boxes whose lines follow the fingers, and its absorbing layers.

use super::Saw;
use crate::error::Result;
use crate::linalg::memory;
use crate::mesh::{Mesh, Point};

/// A plate's waves run mostly along it, so its cells may be this much wider than long.
const WIDTH: f64 = 2.0;

#[derive(Clone, Copy)]
pub(super) struct Layers {
    dim: usize,
    size: [f64; 3],
    /// Along each axis.
    pub(super) thickness: [f64; 3],
}

impl Layers {
    /// Two wavelengths thick, where the plate has room.
    pub(super) fn new(saw: &Saw, wavelength: f64) -> Self {
        let (dim, mut size) = (saw.size.len(), [1.0; 3]);
        size[..dim].copy_from_slice(&saw.size);
        let room = |axis: usize| size[axis] / if axis + 1 == dim { 2.0 } else { 6.0 };
        Self { dim, size, thickness: [0, 1, 2].map(|axis| room(axis).min(2.0 * wavelength)) }
    }

    /// s², where s rises from 0 to 1 through a layer at the sides or the bottom.
    pub(super) fn damping(&self, point: Point) -> f64 {
        let depth = |axis: usize| {
            let far =
                if axis + 1 == self.dim { f64::INFINITY } else { self.size[axis] - point[axis] };
            1.0 - point[axis].min(far) / self.thickness[axis]
        };
        (0..self.dim).map(depth).fold(0.0, f64::max).powi(2)
    }
}

/// The coordinates that cut each span between `marks` into equal steps of about `step` or less.
fn lines(mut marks: Vec<f64>, step: f64) -> Vec<f64> {
    marks.dedup_by(|a, b| (*a - *b).abs() < 1e-6 * step);
    let inside = |span: &[f64]| {
        let (start, length, count) =
            (span[0], span[1] - span[0], ((span[1] - span[0]) / step - 0.1).ceil().max(1.0));
        (0..count as usize).map(move |k| start + length * k as f64 / count)
    };
    marks.windows(2).flat_map(inside).chain(marks.last().copied()).collect()
}

/// The bytes that a solve takes, from the boxes along each axis of its coarsest mesh.
fn bytes(boxes: &[f64], refine: usize) -> f64 {
    let unknowns =
        |per_box: f64| 4.0 * boxes.iter().map(|count| per_box * count + 1.0).product::<f64>();
    let (coarse, fine) = (unknowns(2.0), unknowns(f64::from(2 << refine)));
    let widest = boxes.iter().fold(0.0, |a: f64, &b| a.max(b)) * 2.0 + 1.0;
    match boxes.len() {
        2 => 2200.0 * fine + 900.0 * coarse * coarse.log2() / 2.0,
        _ => 6000.0 * fine + 30.0 * coarse * (coarse / widest).min(2.0 * coarse.powf(2.0 / 3.0)),
    }
}

/// A mesh with cells of the size `step`, which is to be refined `refine` times, and with the groups
/// `bottom`, `plus`, `minus` and `beyond`.
pub(super) fn mesh(saw: &Saw, step: f64, refine: usize) -> Result<Mesh> {
    let (size, fingers, top) = (&saw.size, saw.transducer, saw.size.len() - 1);
    let steps = if top == 1 { vec![step; 2] } else { vec![step, WIDTH * step, step] };
    // However thin the plate, it is one box thick.
    let mut boxes: Vec<_> =
        size.iter().zip(&steps).map(|(side, step)| (side / step).max(1.0)).collect();
    boxes[0] = boxes[0].max(2.0 * fingers.fingers() as f64);
    let unknowns = 4.0 * boxes.iter().map(|count| count * f64::from(2 << refine)).product::<f64>();
    memory::require(
        &format!("this device, {:?} m long and with {unknowns:.1e} unknowns,", size[0]),
        bytes(&boxes, refine),
    )?;

    let edges: Vec<_> = fingers.edges().collect();
    let gap = fingers.wavelength / 4.0;
    let film = [(edges[0] - gap).max(0.0), (edges[edges.len() - 1] + gap).min(size[0])];
    let half = fingers.aperture.unwrap_or(size[1] * 2.0 / 3.0) / 2.0;
    let mut axes = vec![lines([&[0.0, film[0]], &edges[..], &[film[1], size[0]]].concat(), step)];
    axes.extend(
        (top == 2).then(|| {
            lines(vec![0.0, size[1] / 2.0 - half, size[1] / 2.0 + half, size[1]], steps[1])
        }),
    );
    axes.push(lines(vec![0.0, size[top]], step));

    let is_on_top = |p: Point| p[top] > size[top] - 1e-6 * step.min(size[top]);
    let is_finger = |p: Point, phase: usize| {
        let passed = edges.partition_point(|&edge| edge < p[0]);
        is_on_top(p) && passed % 4 == phase && (top == 1 || (p[1] - size[1] / 2.0).abs() < half)
    };
    Mesh::from_lines(&axes)
        .boundary_where("bottom", |p| p[top] == 0.0)
        .boundary_where("plus", |p| is_finger(p, 1))
        .boundary_where("minus", |p| is_finger(p, 3))
        .boundary_where("beyond", |p| is_on_top(p) && !(film[0]..film[1]).contains(&p[0]))
        .build()
}
