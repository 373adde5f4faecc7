//! The plate as a grid of boxes whose lines follow the fingers, and its absorbing layers.

use std::collections::HashMap;

use super::Saw;
use crate::error::Result;
use crate::linalg::memory;
use crate::mesh::{Mesh, MeshBuilder, Point};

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

    match boxes.len() {
        2 => 2200.0 * fine + 900.0 * coarse * coarse.log2() / 2.0,
        _ => 320.0 * fine,
    }
}

/// A mesh with cells of the size `step`, which is to be refined `refine` times, and with the groups
/// `bottom`, `plus`, `minus` and `beyond`.
pub(super) fn mesh(saw: &Saw, step: f64, refine: usize) -> Result<Mesh> {
    let (size, fingers, top) = (&saw.size, saw.transducer, saw.size.len() - 1);
    let steps = if top == 1 { vec![step; 2] } else { vec![step, WIDTH * step, step] };
    // However thin the plate, it is one box thick, and the fingers' ends make it three wide.
    let mut boxes: Vec<_> =
        size.iter().zip(&steps).map(|(side, step)| (side / step).max(1.0)).collect();
    if top == 2 {
        boxes[1] = boxes[1].max(3.0);
    }
    let fingers_edges = 2.0 * fingers.fingers() as f64;
    boxes[0] =
        if top == 1 { boxes[0].max(fingers_edges) } else { boxes[0] + fingers_edges / boxes[2] };
    let unknowns = 4.0 * boxes.iter().map(|count| count * f64::from(2 << refine)).product::<f64>();
    memory::require(
        &format!("this device, {:?} m long and with {unknowns:.1e} unknowns,", size[0]),
        bytes(&boxes, refine),
    )?;

    let edges: Vec<_> = fingers.edges().collect();
    let gap = fingers.wavelength / 4.0;
    let film = [(edges[0] - gap).max(0.0), (edges[edges.len() - 1] + gap).min(size[0])];
    let half = fingers.aperture.unwrap_or(size[1] * 2.0 / 3.0) / 2.0;
    let marks = [&film[..1], &edges[..], &film[1..]].concat();
    // Lines at all edges would leave a plate's cells too flat to smooth, so there only the top has them all.
    let stride = if top == 1 { 1 } else { (1.09 * step / gap).max(1.0) as usize };
    let count = (marks.len() - 1).div_ceil(stride);
    let kept = Vec::from_iter((0..=count).map(|k| marks[k * (marks.len() - 1) / count]));
    let mut axes = vec![lines([&[0.0], &kept[..], &[size[0]]].concat(), step)];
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
    let mesh = match stride {
        1 => Mesh::from_lines(&axes),
        _ => split_top(&Mesh::from_lines(&axes).build()?, &marks, &is_on_top),
    };
    let mesh = mesh
        .boundary_where("bottom", |p| p[top] == 0.0)
        .boundary_where("plus", |p| is_finger(p, 1))
        .boundary_where("minus", |p| is_finger(p, 3))
        .boundary_where("beyond", |p| is_on_top(p) && !(film[0]..film[1]).contains(&p[0]))
        .build()?;
    if top == 1 { graded(mesh, &edges, size[1], step) } else { Ok(mesh) }
}

/// Splits the edges on a plate's top until none passes one of the `marks` along x. The longest goes
/// first, and equal ones by their ends' numbers, so that neighbours split their common faces alike.
fn split_top<'a>(mesh: &Mesh, marks: &[f64], is_on_top: &dyn Fn(Point) -> bool) -> MeshBuilder<'a> {
    let (mut points, mut done, mut known) = (mesh.points().to_vec(), Vec::new(), HashMap::new());
    let mut pending =
        Vec::from_iter(mesh.cells().map(|cell| [0, 1, 2, 3].map(|k| cell[k] as usize)));
    let slack = 1e-6 * (marks[2] - marks[1]);
    while let Some(cell) = pending.pop() {
        let passed = |ends: [usize; 2]| {
            let [from, to] = ends.map(|end| points[end]);
            let inside = marks.partition_point(|&x| x < from[0] + slack)
                ..marks.partition_point(|&x| x < to[0] - slack);
            (is_on_top(from) && is_on_top(to) && !inside.is_empty())
                .then(|| (inside.len(), ends, marks[inside.start + inside.len() / 2]))
        };
        let edges = cell.iter().flat_map(|&from| cell.map(|to| [from, to]));
        let Some((_, ends, x)) =
            edges.filter_map(passed).max_by_key(|&(count, ends, _)| (count, ends))
        else {
            done.push(cell);
            continue;
        };
        let middle = *known.entry(ends).or_insert_with(|| {
            let [from, to] = ends.map(|end| points[end]);
            points.push([
                x,
                from[1] + (to[1] - from[1]) * (x - from[0]) / (to[0] - from[0]),
                from[2],
            ]);
            points.len() - 1
        });
        pending
            .extend(ends.map(|end| cell.map(|corner| if corner == end { middle } else { corner })));
    }
    Mesh::from_arrays(&points, &done)
}

/// Refines a section under its surface, where the wave runs, and towards the fingers' `edges`. The field
/// grows there as r^−½, so the admittance is off in proportion to the size of the cells at the edges.
fn graded(mut mesh: Mesh, edges: &[f64], height: f64, step: f64) -> Result<Mesh> {
    const HALVINGS: usize = 6;
    for round in 0..HALVINGS {
        let is_near = |&vertex: &u32| {
            let [x, y, _] = mesh.points()[vertex as usize];
            let next =
                edges[edges.partition_point(|&edge| edge < x - 1e-9 * step).min(edges.len() - 1)];
            if round == 0 {
                height - y < 0.5 * step
            } else {
                (x - next).hypot(height - y) < 1e-9 * step
            }
        };
        let marked = Vec::from_iter(
            (0..mesh.cell_count()).filter(|&cell| mesh.cell(cell).iter().any(is_near)),
        );
        mesh = std::sync::Arc::unwrap_or_clone(mesh.bisect(&marked, 2)?.mesh);
    }
    Ok(mesh)
}
