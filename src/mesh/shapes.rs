//! Built-in meshes, cut from a grid of boxes. Each has the region `domain` and the group
//! `boundary`, and each box is cut along one diagonal into 2 triangles or 6 tetrahedra.

use nalgebra::Vector3;

use super::{Curve, Mesh, MeshBuilder, Point, lattice};
use crate::error::{Error, Result};
use crate::linalg::memory;

#[derive(Clone, Copy, PartialEq)]
enum Body {
    /// [0, 1]ᵈ, with all diagonals parallel.
    Unit,
    /// [−1, 1]ᵈ less the orthant with these signs; the diagonals point at the origin.
    Notched(Point),
    /// [−1, 1]ᵈ mapped radially onto the unit ball; the diagonals point at the origin.
    Round,
}

impl Mesh {
    /// The names that [`shape`](Self::shape) knows.
    pub const SHAPES: &'static [&'static str] =
        &["square", "lshape", "disk", "cube", "fichera", "ball"];

    /// A built-in mesh by its name, with `n` cells per unit of length along each axis.
    pub fn shape(name: &str, n: usize) -> Result<Self> {
        match name {
            "square" => Self::square(n),
            "lshape" => Self::lshape(n),
            "disk" => Self::disk(n),
            "cube" => Self::cube(n),
            "fichera" => Self::fichera(n),
            "ball" => Self::ball(n),
            _ => Err(Error::setting(
                "shape",
                format!("{name:?} is not one of {}", Self::SHAPES.join(", ")),
            )),
        }
    }

    /// [0, 1]², with the sides `left`, `right`, `bottom` and `top`.
    pub fn square(n: usize) -> Result<Self> {
        sides(grid("the square", 2, n, Body::Unit)?, &[["left", "right"], ["bottom", "top"]])
    }

    /// [0, 1]³, with the faces `left` and `right` (x), `front` and `back` (y), `bottom` and `top` (z).
    pub fn cube(n: usize) -> Result<Self> {
        let names = [["left", "right"], ["front", "back"], ["bottom", "top"]];
        sides(grid("the cube", 3, n, Body::Unit)?, &names)
    }

    /// [−1, 1]² less the quadrant x > 0, y < 0, with the boundaries `notch` and `outer`.
    pub fn lshape(n: usize) -> Result<Self> {
        notch(grid("the L-shape", 2, n, Body::Notched([1.0, -1.0, 0.0]))?)
    }

    /// [−1, 1]³ less the positive octant, with the boundaries `notch` and `outer`.
    pub fn fichera(n: usize) -> Result<Self> {
        notch(grid("the Fichera corner", 3, n, Body::Notched([1.0; 3]))?)
    }

    /// The unit disk. Refinement keeps its boundary on the circle.
    pub fn disk(n: usize) -> Result<Self> {
        grid("the disk", 2, n, Body::Round)?
            .build()?
            .curved("boundary", Curve::circle([0.0; 3], 1.0))
    }

    /// The unit ball. Refinement keeps its boundary on the sphere.
    pub fn ball(n: usize) -> Result<Self> {
        grid("the ball", 3, n, Body::Round)?
            .build()?
            .curved("boundary", Curve::sphere([0.0; 3], 1.0))
    }
}

impl Mesh {
    /// The grid of boxes between these coordinates along two or three axes, with parallel diagonals.
    pub(crate) fn from_lines<'a>(axes: &[Vec<f64>]) -> MeshBuilder<'a> {
        let (dim, count) = (axes.len(), axes.iter().map(Vec::len).product());
        let stride = |axis: usize| axes[..axis].iter().map(Vec::len).product::<usize>();
        let index = |node: usize, axis: usize| node / stride(axis) % axes[axis].len();
        let point = |node| {
            std::array::from_fn(|axis| axes.get(axis).map_or(0.0, |lines| lines[index(node, axis)]))
        };
        let firsts = (0..count)
            .filter(|&node| (0..dim).all(|axis| index(node, axis) + 1 < axes[axis].len()));
        let steps = [0, 1, 2].map(|axis| stride(axis.min(dim)) as isize);
        let cells = firsts.flat_map(|first| box_cells(dim, first, steps)).collect();
        MeshBuilder::new("the grid", dim, (0..count).map(point).collect(), cells)
    }
}

/// The corners of a box's simplices, each of which walks from `start` along the axes in some order.
pub(crate) fn box_cells(
    dim: usize,
    start: usize,
    steps: [isize; 3],
) -> impl Iterator<Item = usize> {
    let corner =
        move |axes: &[usize]| start.wrapping_add_signed(axes.iter().map(|&axis| steps[axis]).sum());
    lattice::permutations(dim)
        .iter()
        .flat_map(move |axes| (0..=dim).map(move |k| corner(&axes[..k])))
}

fn sides(mut builder: MeshBuilder, names: &[[&str; 2]]) -> Result<Mesh> {
    for (axis, [low, high]) in names.iter().enumerate() {
        builder = builder.boundary_where(low, move |centre| centre[axis] == 0.0);
        builder = builder.boundary_where(high, move |centre| centre[axis] == 1.0);
    }
    builder.build()
}

fn notch(builder: MeshBuilder) -> Result<Mesh> {
    let is_outer = |centre: Point| centre.iter().any(|x| x.abs() == 1.0);
    builder.boundary_where("notch", move |c| !is_outer(c)).boundary_where("outer", is_outer).build()
}

fn grid(name: &'static str, dim: usize, n: usize, body: Body) -> Result<MeshBuilder<'static>> {
    if n == 0 {
        return Err(Error::setting("n", "a built-in shape needs at least one cell per side"));
    }
    let (low, units) = if body == Body::Unit { (0.0, 1) } else { (-1.0, 2) };
    memory::require(name, 1000.0 * (units as f64 * n as f64).powi(dim as i32))?;
    let width = units * n + 1;
    let strides = [1, width, width * width];
    let position = |node: usize| -> Vector3<f64> {
        let along = |axis: usize| low + (node / strides[axis] % width) as f64 / n as f64;
        Vector3::from_fn(|axis, _| if axis < dim { along(axis) } else { 0.0 })
    };
    let nodes = 0..width.pow(dim as u32);

    let mut cells = Vec::new();
    for first in
        nodes.clone().filter(|node| (0..dim).all(|i| node / strides[i] % width + 1 < width))
    {
        let centre = position(first).add_scalar(0.5 / n as f64);
        if matches!(body, Body::Notched(signs) if (0..dim).all(|i| centre[i] * signs[i] > 0.0)) {
            continue;
        }
        // Walk from the box's corner nearest the origin, along the axes in each order.
        let start =
            first + (0..dim).filter(|&i| centre[i] < 0.0).map(|i| strides[i]).sum::<usize>();
        let steps = [0, 1, 2].map(|i| strides[i] as isize * centre[i].signum() as isize);
        cells.extend(box_cells(dim, start, steps));
    }
    let point = |p: Vector3<f64>| match p.norm() {
        length if body == Body::Round && length > 0.0 => (p * (p.amax() / length)).into(),
        _ => p.into(),
    };
    let count = cells.len() / (dim + 1);
    let builder = MeshBuilder::new(name, dim, nodes.map(position).map(point).collect(), cells);
    Ok(builder.region("domain", 0..count).boundary_where("boundary", |_| true))
}
