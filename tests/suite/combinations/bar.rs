//! A bar of two layers, `a` and `b`, anywhere in space, and its mesh. Its own first axis runs across the layers.

use std::collections::BTreeMap;
use std::fmt::Write;

use nalgebra::{Matrix3, Rotation3, Vector3};

use super::dice::Dice;

pub const LAYERS: [&str; 2] = ["a", "b"];

/// The cells along each axis. The layers meet in the middle of the first.
const CELLS: [usize; 3] = [4, 2, 2];

pub struct Bar {
    pub dim: usize,
    /// Its own axes, as columns.
    pub axes: Matrix3<f64>,
    pub origin: Vector3<f64>,
    /// The third is 0 in 2D.
    pub sizes: Vector3<f64>,
    /// Where the layers meet.
    pub split: f64,
    /// Whether its inner edges are bent.
    pub is_curved: bool,
}

/// A box in the bar's coordinates, within one layer. It is flat along some axes.
#[derive(Clone, Copy)]
pub struct Piece {
    pub layer: usize,
    pub low: Vector3<f64>,
    pub high: Vector3<f64>,
}

/// A group of facets across an `axis`.
pub struct Face {
    pub name: &'static str,
    pub axis: usize,
    /// Each with the sign of the normal out of its layer. The inner face has one for each side.
    pub pieces: Vec<(Piece, f64)>,
}

impl Face {
    pub fn is_inner(&self) -> bool {
        self.name == "middle"
    }

    /// The pieces that cover it once.
    pub fn cover(&self) -> Vec<Piece> {
        self.pieces.iter().map(|piece| piece.0).take(if self.is_inner() { 1 } else { 2 }).collect()
    }
}

impl Piece {
    pub fn corners(&self) -> [Vector3<f64>; 8] {
        let corner = |bits: usize| Vector3::from_fn(|k, _| [self.low, self.high][bits >> k & 1][k]);
        std::array::from_fn(corner)
    }

    /// By Gauss's rule of degree 5.
    pub fn integral(&self, function: &dyn Fn(Vector3<f64>) -> f64) -> f64 {
        let offset = 0.15f64.sqrt();
        let rule = [(0.5 - offset, 5.0 / 18.0), (0.5, 4.0 / 9.0), (0.5 + offset, 5.0 / 18.0)];
        let sizes = self.high - self.low;
        let measure: f64 = sizes.iter().filter(|&&size| size > 0.0).product();
        let term = |index: usize| {
            let picks = [index % 3, index / 3 % 3, index / 9].map(|k| rule[k]);
            let point = Vector3::from_fn(|k, _| self.low[k] + sizes[k] * picks[k].0);
            function(point) * picks.iter().map(|pick| pick.1).product::<f64>()
        };
        measure * (0..27).map(term).sum::<f64>()
    }

    pub fn measure(&self) -> f64 {
        self.integral(&|_| 1.0)
    }
}

impl Bar {
    pub fn draw(dim: usize, may_turn: bool, may_bend: bool, dice: &mut Dice) -> Self {
        let length = dice.decades(-6.0, 3.0);
        let mut sizes = Vector3::new(1.0, dice.between(0.3, 0.9), dice.between(0.3, 0.9)) * length;
        let mut turn = Vector3::from_fn(|_, _| dice.between(-2.0, 2.0));
        let mut origin = Vector3::from_fn(|_, _| dice.between(-1.0, 1.0));
        if dim == 2 {
            (sizes.z, origin.z, turn.x, turn.y) = (0.0, 0.0, 0.0, 0.0);
        }
        let is_turned = may_turn && dice.chance(0.5);
        Self {
            dim,
            axes: if is_turned { Rotation3::new(turn).into_inner() } else { Matrix3::identity() },
            origin: origin * length * dice.zero_or_decades(-1.0, 3.0),
            sizes,
            split: length * dice.between(0.35, 0.65),
            is_curved: may_bend && dice.chance(0.3),
        }
    }

    pub fn place(&self, own: Vector3<f64>) -> Vector3<f64> {
        self.origin + self.axes * own
    }

    /// One of its own coordinates, as an expression.
    pub fn coordinate(&self, axis: usize) -> String {
        let term = |k: usize| {
            format!(
                "({:e}) * ({} - ({:e}))",
                self.axes[(k, axis)],
                ["x", "y", "z"][k],
                self.origin[k]
            )
        };
        let terms = (0..3).filter(|&k| self.axes[(k, axis)] != 0.0).map(term);
        format!("({})", terms.collect::<Vec<_>>().join(" + "))
    }

    pub fn layer(&self, layer: usize) -> Piece {
        let ends = [0.0, self.split, self.sizes.x];
        let high = Vector3::new(ends[layer + 1], self.sizes.y, self.sizes.z);
        Piece { layer, low: Vector3::x() * ends[layer], high }
    }

    /// `x0`, `x1`, `middle`, and then the sides.
    pub fn faces(&self) -> Vec<Face> {
        let side = |layer: usize, axis: usize, sign: f64| {
            let mut piece = self.layer(layer);
            let level = if sign > 0.0 { piece.high[axis] } else { piece.low[axis] };
            (piece.low[axis], piece.high[axis]) = (level, level);
            (piece, sign)
        };
        let mut faces = vec![
            Face { name: "x0", axis: 0, pieces: vec![side(0, 0, -1.0)] },
            Face { name: "x1", axis: 0, pieces: vec![side(1, 0, 1.0)] },
            Face { name: "middle", axis: 0, pieces: vec![side(0, 0, 1.0), side(1, 0, -1.0)] },
        ];
        for (name, axis, sign) in [("y0", 1, -1.0), ("y1", 1, 1.0), ("z0", 2, -1.0), ("z1", 2, 1.0)]
        {
            let pieces = vec![side(0, axis, sign), side(1, axis, sign)];
            faces.extend((axis < self.dim).then_some(Face { name, axis, pieces }));
        }
        faces
    }

    /// A point well inside a layer, or on its outer side.
    pub fn point_in(&self, layer: usize, dice: &mut Dice) -> Vector3<f64> {
        let Piece { low, high, .. } = self.layer(layer);
        let mut point =
            Vector3::from_fn(|k, _| low[k] + (high[k] - low[k]) * dice.between(0.1, 0.9));
        if dice.chance(0.3) {
            point.y = 0.0;
        }
        point
    }

    pub fn cell_count(&self) -> usize {
        self.simplices().len()
    }

    /// The nodes of a lattice that is so many times finer than the mesh.
    pub fn node_count(&self, factor: usize) -> usize {
        CELLS[..self.dim].iter().map(|cells| cells * factor + 1).product()
    }

    /// Kuhn's simplices, by the lattice points of their corners.
    fn simplices(&self) -> Vec<Vec<[usize; 3]>> {
        let orders: &[&[usize]] = match self.dim {
            2 => &[&[0, 1], &[1, 0]],
            _ => &[&[0, 1, 2], &[0, 2, 1], &[1, 0, 2], &[1, 2, 0], &[2, 0, 1], &[2, 1, 0]],
        };
        let mut all = Vec::new();
        for index in 0..CELLS[..self.dim].iter().product() {
            for order in orders {
                let mut corners = vec![[
                    index % CELLS[0],
                    index / CELLS[0] % CELLS[1],
                    index / (CELLS[0] * CELLS[1]),
                ]];
                for &axis in *order {
                    let mut next = corners[corners.len() - 1];
                    next[axis] += 1;
                    corners.push(next);
                }
                all.push(corners);
            }
        }
        all
    }

    /// A vertex in the bar's coordinates. Inner ones leave the lattice, but not the plane between the layers.
    fn vertex(&self, at: [usize; 3], dice: &mut Dice) -> Vector3<f64> {
        let is_inner = (0..self.dim).all(|k| (1..CELLS[k]).contains(&at[k]));
        let Piece { low, high, .. } = self.layer(usize::from(at[0] > 2));
        let mut shares =
            Vector3::from_fn(|k, _| (if at[k] > 2 { at[k] - 2 } else { at[k] }) as f64 / 2.0);
        for k in usize::from(at[0] == 2)..if is_inner { self.dim } else { 0 } {
            shares[k] += dice.between(-0.08, 0.08);
        }
        low + (high - low).component_mul(&shares)
    }

    /// The mesh in Gmsh's format 2. Edges bend along the second axis alone, which keeps the faces flat.
    pub fn mesh(&self, dice: &mut Dice) -> String {
        let faces = self.faces();
        let mut elements = Vec::new();
        for cell in self.simplices() {
            let layer = usize::from(cell[0][0] >= 2);
            for side in 0..=self.dim {
                let facet = [&cell[..side], &cell[side + 1..]].concat();
                let is_on = |face: &Face| {
                    let level = if face.pieces[0].1 < 0.0 { 0 } else { CELLS[face.axis] };
                    let level = if face.is_inner() { 2 } else { level };
                    facet.iter().all(|at| at[face.axis] == level)
                        && !(face.is_inner() && layer == 1)
                };
                elements.extend(faces.iter().position(is_on).map(|face| (3 + face, facet.clone())));
            }
            elements.push((1 + layer, cell));
        }

        // Each node lies between two lattice points, which are the same for a vertex.
        let mut nodes = BTreeMap::<[[usize; 3]; 2], (usize, Vector3<f64>)>::new();
        let mut lines = String::new();
        for (index, (group, corners)) in elements.iter().enumerate() {
            let dim = corners.len() - 1;
            let edges = [[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]];
            let edges = &edges[..if self.is_curved { dim * (dim + 1) / 2 } else { 0 }];
            let kind = [[1, 2, 4], [8, 9, 11]][usize::from(self.is_curved)][dim - 1];
            write!(lines, "{} {kind} 2 {group} {group}", index + 1).unwrap();
            for ends in (0..=dim).map(|k| [k, k]).chain(edges.iter().copied()) {
                let [a, b] = ends.map(|k| corners[k]);
                let key = [a.min(b), a.max(b)];
                if !nodes.contains_key(&key) {
                    let point = if a == b {
                        self.vertex(a, dice)
                    } else {
                        // Edges on the faces of the periodic pairs stay straight.
                        let is_outer = (0..2).any(|k| a[k] == b[k] && a[k] % CELLS[k] == 0);
                        let sag =
                            if is_outer { 0.0 } else { dice.between(-0.02, 0.02) * self.sizes.y };
                        (nodes[&[a, a]].1 + nodes[&[b, b]].1) / 2.0 + Vector3::y() * sag
                    };
                    nodes.insert(key, (nodes.len() + 1, point));
                }
                write!(lines, " {}", nodes[&key].0).unwrap();
            }
            lines += "\n";
        }

        let groups = LAYERS.map(|name| (self.dim, name)).into_iter();
        let groups: Vec<_> =
            groups.chain(faces.iter().map(|face| (self.dim - 1, face.name))).collect();
        let mut text =
            format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{}\n", groups.len());
        for (index, (dim, name)) in groups.iter().enumerate() {
            writeln!(text, "{dim} {} \"{name}\"", index + 1).unwrap();
        }
        writeln!(text, "$EndPhysicalNames\n$Nodes\n{}", nodes.len()).unwrap();
        for (tag, own) in nodes.values() {
            let point = self.place(*own);
            writeln!(text, "{tag} {:e} {:e} {:e}", point.x, point.y, point.z).unwrap();
        }
        text + &format!("$EndNodes\n$Elements\n{}\n{lines}$EndElements\n", elements.len())
    }
}
