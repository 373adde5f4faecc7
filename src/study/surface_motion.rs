//! The displacement δ of the nodes on interfaces and free surfaces in one step.
//!
//! Only the normal velocity changes a surface's shape. Along it the vertices slide so that ∫ |∇_γ d|² of their
//! total displacement d stays least: they ride with a drop that travels, and stay put under a shear. The fluid
//! then slips past them by s = τu − δ, and carries the shape along. Backward Euler for that transport,
//!
//! ∫ ψ n·(δ + s·∇_γ δ) = ∫ ψ n·τu  for all quadratic ψ,
//!
//! is stable at any step, and keeps the volumes to first order. A uniform move across each surface then makes
//! the volume that it sweeps equal ∫ n·τu. Where a surface meets a wall, it slides along that.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, Vector3};

use crate::discrete::{Fluid, Surface, both_sides};
use crate::element::quadrature;
use crate::error::Result;
use crate::fem::Space;
use crate::linalg::{self, Arena, Csr, Direct, Operator, Structure, zeros};
use crate::mesh::{Facet, Sags, Simplex};

/// The cosine of 40°. Facets whose normals differ by more meet in a corner.
const CORNER: f64 = 0.766;
/// A unit normal with less than this outside the span of a node's others adds no condition.
const PARALLEL: f64 = 0.05;
/// Fluid passes through a wall if this share of its speed is across it.
const CROSSING: f64 = 0.1;
/// The share of its diagonal that holds a vertex which nothing else does.
const ANCHOR: f64 = 1e-10;
/// The vertices make up for earlier steps by at most this share of the largest move of a step.
const CATCHING_UP: f64 = 0.5;

/// A node of the surfaces, with its periodic images.
struct Node {
    /// Its number among all nodes.
    index: usize,
    /// The outward normal of each smooth wall there, and whether the mesh goes on beyond it.
    walls: Vec<(Vector3<f64>, bool)>,
    /// Whether its velocity is given.
    is_fixed: bool,
}

struct Patch {
    facet: Facet,
    /// In the order of the quadratic element.
    nodes: Vec<usize>,
    /// The number of each among all nodes, which tells periodic images apart.
    indices: Vec<usize>,
    /// ∫ ∇_γλₖ·∇_γλₗ at the start.
    stiffness: DMatrix<f64>,
    /// The labels of the regions that it parts, the lesser first; `u32::MAX` is the void.
    regions: [u32; 2],
    /// 1 if its normal points out of the first of those, and else −1.
    sign: f64,
}

/// What the conditions at a node leave of its displacement in one step.
#[derive(Default)]
struct Freedom {
    /// The shortest displacement that meets them.
    least: Vector3<f64>,
    /// Orthonormal directions in which it may slide.
    tangents: Vec<Vector3<f64>>,
    /// The direction in which it follows the transport, unless it is a corner or is held.
    across: Option<Vector3<f64>>,
}

pub(super) struct SurfaceMotion {
    nodes: Vec<Node>,
    patches: Vec<Patch>,
    /// The place among `nodes` of each class of periodic images that has one.
    places: BTreeMap<usize, usize>,
}

/// Adds a unit `normal` to the sum for the smooth sheet that it continues, on either side.
fn add_to_sheets(sheets: &mut Vec<Vector3<f64>>, normal: Vector3<f64>) -> usize {
    let found = sheets.iter().position(|sum| sum.dot(&normal).abs() > CORNER * sum.norm());
    let sheet = found.unwrap_or(sheets.len());
    sheets.resize(sheets.len().max(sheet + 1), Vector3::zeros());
    let sign = 1f64.copysign(sheets[sheet].dot(&normal));
    sheets[sheet] += normal * if found.is_some() { sign } else { 1.0 };
    sheet
}

/// The outward normal of a facet at each of its nodes.
fn nodal_normals(space: &Space, facet: &Facet) -> impl Iterator<Item = Vector3<f64>> {
    let simplex = space.mesh.element_facet(facet, 2);
    space.element.geometry().on_facet().nodes().iter().map(move |ends| {
        simplex.normal_at(&std::array::from_fn(|k| {
            ends.iter().filter(|&&end| end == k).count() as f64 / 2.0
        }))
    })
}

/// What is left of a vector outside the span of an orthonormal `basis`.
pub(super) fn outside(basis: &[Vector3<f64>], vector: Vector3<f64>) -> Vector3<f64> {
    basis.iter().fold(vector, |rest, unit| rest - unit * unit.dot(&rest))
}

/// Orthonormal directions that complete a `basis` to the span of the `axes`.
pub(super) fn complement(mut basis: Vec<Vector3<f64>>, axes: &[Vector3<f64>]) -> Vec<Vector3<f64>> {
    /// Some axis always has this much of its length outside a span that is not everything.
    const NEW: f64 = 0.45;
    let given = basis.len();
    for axis in axes {
        basis.extend(outside(&basis, *axis).try_normalize(NEW));
    }
    basis.split_off(given)
}

fn solve(
    entries: Vec<(usize, usize, f64)>,
    structure: Structure,
    loads: &mut [&mut Vec<f64>],
) -> Result<()> {
    let rows = loads[0].len();
    let direct = Direct::of(&Csr::from_triplets(rows, rows, entries)?, structure)?;
    let mut arena = Arena::new(Operator::<f64>::workspace(&direct))?;
    for load in loads {
        let b = load.clone();
        direct.apply(&b, load, arena.workspace());
    }
    Ok(())
}

impl Node {
    /// For the fluid's displacement `moved`, and the normal of each sheet of the surfaces there.
    fn freedom(
        &self,
        moved: Vector3<f64>,
        sheets: &[Vector3<f64>],
        axes: &[Vector3<f64>],
    ) -> Freedom {
        let crossing = CROSSING * moved.norm();
        // At an inlet, the place of an interface is part of the data.
        if self.walls.iter().any(|(normal, is_within)| !is_within && normal.dot(&moved) < -crossing)
        {
            return Freedom::default();
        }
        let mut basis = Vec::new();
        for (normal, _) in &self.walls {
            basis.extend(outside(&basis, *normal).try_normalize(PARALLEL));
        }
        let along_walls = outside(&basis, moved);
        if self.is_fixed && (moved - along_walls).norm() <= crossing {
            return Freedom { least: along_walls, ..Freedom::default() };
        }
        let (mut least, mut across) = (Vector3::zeros(), None);
        for normal in sheets.iter().map(Vector3::normalize) {
            if let Some(new) = outside(&basis, normal).try_normalize(PARALLEL) {
                least += new * (normal.dot(&(moved - least)) / normal.dot(&new));
                across = Some(new).filter(|_| sheets.len() == 1);
                basis.push(new);
            }
        }
        Freedom { least, tangents: complement(basis, axes), across }
    }
}

impl Patch {
    /// ∫ n·v over the patch after its nodes have `moved`, for a `field` v that each node has too.
    fn flux(
        &self,
        space: &Space,
        moved: &dyn Fn(usize) -> Vector3<f64>,
        field: &dyn Fn(usize) -> Vector3<f64>,
    ) -> f64 {
        let element = space.element.geometry().on_facet();
        let (start, corners) = (space.mesh.element_facet(&self.facet, 2), element.dim + 1);
        let mut sags: Sags = start.sags().copied().unwrap_or_default();
        for (edge, &[k, l]) in element.nodes()[corners..].iter().enumerate() {
            sags[edge] += moved(corners + edge) - (moved(k) + moved(l)) / 2.0;
        }
        let simplex = Simplex::new((0..corners).map(|k| start.corners()[k] + moved(k)))
            .bent(sags)
            .on_side(&space.mesh.simplex(self.facet.cell as usize), self.facet.side.into());
        let term = |(at, weight): &([f64; 4], f64)| {
            let values = element.values(at);
            let value: Vector3<f64> = (0..self.nodes.len()).map(|k| field(k) * values[k]).sum();
            weight * simplex.tangent_at(at).measure() * simplex.normal_at(at).dot(&value)
        };
        self.sign * quadrature::rule(element.dim, 2).iter().map(term).sum::<f64>()
    }
}

impl SurfaceMotion {
    /// `indices` has the node of each degree of freedom, and `classes` the class of each node.
    pub(super) fn new(
        fluid: &Fluid,
        space: &Space,
        surfaces: &[Surface],
        indices: &[usize],
        classes: &[usize],
    ) -> Self {
        let (mesh, dim) = (&*space.mesh, space.element.dim);
        let mut own = Self { nodes: Vec::new(), patches: Vec::new(), places: BTreeMap::new() };
        for &Surface { facet, beyond } in surfaces {
            let (mut nodes, mut own_indices) = (Vec::new(), Vec::new());
            for dof in space.facet_dofs(&facet).step_by(dim).map(|dof| dof as usize) {
                let index = indices[dof];
                let place = *own.places.entry(classes[index]).or_insert(own.nodes.len());
                if place == own.nodes.len() {
                    own.nodes.push(Node {
                        index,
                        walls: Vec::new(),
                        is_fixed: dof >= space.unknowns,
                    });
                }
                nodes.push(place);
                own_indices.push(index);
            }
            let simplex = mesh.facet_simplex(&facet);
            let slopes = simplex.gradients();
            let stiffness =
                DMatrix::from_fn(dim, dim, |k, l| simplex.measure() * slopes[k].dot(&slopes[l]));
            let near = mesh.labels()[facet.cell as usize];
            let far = beyond.map_or(u32::MAX, |cell| mesh.labels()[cell]);
            let (regions, sign) = if near < far { ([near, far], 1.0) } else { ([far, near], -1.0) };
            own.patches.push(Patch {
                facet,
                nodes,
                indices: own_indices,
                stiffness,
                regions,
                sign,
            });
        }

        let supports = &fluid.velocity.form.constraints().supports;
        let is_wall = |facet: &Facet| {
            fluid.is_closed(mesh, facet)
                || (mesh.is_outer(facet) && fluid.tension[facet.label as usize].is_none())
        };
        let mut sheets = vec![Vec::new(); own.nodes.len()];
        for facet in &both_sides(mesh, is_wall) {
            // Nothing enters the mesh through a periodic wall, or through one inside it.
            let is_within = supports.is_periodic(facet.label as usize) || !mesh.is_outer(facet);
            for (dof, normal) in
                space.facet_dofs(facet).step_by(dim).zip(nodal_normals(space, facet))
            {
                let Some(&place) = own.places.get(&classes[indices[dof as usize]]) else {
                    continue;
                };
                let sheet = add_to_sheets(&mut sheets[place], normal);
                let walls = &mut own.nodes[place].walls;
                walls.resize(sheets[place].len(), Default::default());
                walls[sheet] = (sheets[place][sheet].normalize(), is_within);
            }
        }
        own
    }

    /// Whether a class of nodes lies on the surfaces.
    pub(super) fn has(&self, class: usize) -> bool {
        self.places.contains_key(&class)
    }

    /// One node of each class with its δ, on the present `space`, whose nodes have these `shifts` from the start.
    pub(super) fn advance(
        &self,
        space: &Space,
        velocity: &[f64],
        step: f64,
        shifts: &[Vector3<f64>],
    ) -> Result<Vec<(usize, Vector3<f64>)>> {
        let (dim, axes) = (space.element.dim, space.mesh.frame());
        let moved = |index: usize| -> Vector3<f64> {
            let dofs = &space.node_dofs()[index * dim..][..dim];
            dofs.iter().zip(axes).map(|(&dof, axis)| axis * (step * velocity[dof as usize])).sum()
        };
        let mut sheets = vec![Vec::new(); self.nodes.len()];
        for patch in &self.patches {
            for (&node, normal) in patch.nodes.iter().zip(nodal_normals(space, &patch.facet)) {
                add_to_sheets(&mut sheets[node], normal);
            }
        }
        let freedom = |(node, sheets): (&Node, &Vec<_>)| {
            node.freedom(moved(node.index), sheets, &axes[..dim])
        };
        let freedoms = Vec::from_iter(self.nodes.iter().zip(&sheets).map(freedom));
        let mut moves = self.slide(space, &freedoms, shifts)?;
        self.transport(space, &freedoms, &moved, &mut moves)?;
        self.keep_volumes(space, &freedoms, &moved, &mut moves);
        Ok(self.nodes.iter().map(|node| node.index).zip(moves).collect())
    }

    /// The displacements that meet each node's conditions, and distort the surfaces least.
    fn slide(
        &self,
        space: &Space,
        freedoms: &[Freedom],
        shifts: &[Vector3<f64>],
    ) -> Result<Vec<Vector3<f64>>> {
        let (dim, vertices) = (space.element.dim, space.mesh.points().len());
        let mut starts = vec![0];
        for (node, freedom) in self.nodes.iter().zip(freedoms) {
            let count = if node.index < vertices { freedom.tangents.len() } else { 0 };
            starts.push(starts[starts.len() - 1] + count);
        }
        let unknowns = |node: usize| (starts[node]..starts[node + 1]).zip(&freedoms[node].tangents);
        // What this step's moves ask for, and what the earlier ones still do.
        let [mut present, mut earlier] = [(); 2].map(|()| zeros::<f64>(starts[self.nodes.len()]));
        let mut entries = Vec::new();
        for patch in &self.patches {
            for (k, l) in (0..dim * dim).map(|pair| (pair / dim, pair % dim)) {
                let (stiffness, other) = (patch.stiffness[(k, l)], patch.nodes[l]);
                let anchored = stiffness * if k == l { 1.0 + ANCHOR } else { 1.0 };
                for (i, tangent) in unknowns(patch.nodes[k]) {
                    present[i] -= stiffness * tangent.dot(&freedoms[other].least);
                    earlier[i] -= stiffness * tangent.dot(&shifts[patch.indices[l]]);
                    entries.extend(
                        unknowns(other).map(|(j, own)| (i, j, anchored * tangent.dot(own))),
                    );
                }
            }
        }
        solve(entries, Structure::Definite, &mut [&mut present, &mut earlier])?;
        let along = |node: usize, amounts: &[f64]| -> Vector3<f64> {
            unknowns(node).map(|(i, tangent)| tangent * amounts[i]).sum()
        };
        let largest = freedoms.iter().map(|own| own.least.norm()).fold(0.0, f64::max);
        let behind =
            (0..freedoms.len()).map(|node| along(node, &earlier).norm()).fold(0.0, f64::max);
        let share = (CATCHING_UP * largest / behind).min(1.0);
        let of_node = |node: usize| {
            freedoms[node].least + along(node, &present) + along(node, &earlier) * share
        };
        let mut moves = Vec::from_iter((0..freedoms.len()).map(of_node));

        // The node of an edge slides to stay over the middle of its chord.
        let edges = &space.element.geometry().on_facet().nodes()[dim..];
        for patch in &self.patches {
            let place = |k: usize| {
                Vector3::from(space.points[space.node_dofs()[patch.indices[k] * dim] as usize])
            };
            for (k, &[a, b]) in (dim..).zip(edges) {
                let (node, ends) = (patch.nodes[k], [moves[patch.nodes[a]], moves[patch.nodes[b]]]);
                let off = (place(a) + place(b)) / 2.0 - place(k);
                let wanted =
                    (ends[0] + ends[1]) / 2.0 + off * (largest / off.norm()).min(1.0) * CATCHING_UP;
                let Freedom { least, tangents, .. } = &freedoms[node];
                moves[node] = least + wanted - outside(tangents, wanted);
            }
        }
        Ok(moves)
    }

    /// Moves each connected surface between two regions evenly, so that it sweeps what the fluid carries across it.
    fn keep_volumes(
        &self,
        space: &Space,
        freedoms: &[Freedom],
        moved: &dyn Fn(usize) -> Vector3<f64>,
        moves: &mut [Vector3<f64>],
    ) {
        let links = self.patches.iter().flat_map(|patch| patch.nodes.windows(2));
        let (pieces, _) =
            linalg::pieces(moves.len(), links.map(|pair| [pair[0] as u32, pair[1] as u32]));
        let key = |patch: &Patch| (pieces[patch.nodes[0]], patch.regions);
        // For each node that may move: its surface, and the move that shifts that outwards by 1.
        let mut outwards = vec![None; moves.len()];
        for patch in &self.patches {
            for (&node, normal) in patch.nodes.iter().zip(nodal_normals(space, &patch.facet)) {
                let across = freedoms[node].across;
                outwards[node] =
                    across.map(|own| (key(patch), own * own.dot(&normal).signum() * patch.sign));
            }
        }
        // For each surface: the volume that it falls short by, and that of a unit move.
        let mut sums = BTreeMap::<_, [f64; 2]>::new();
        for patch in &self.patches {
            let own = |k: usize| moves[patch.nodes[k]];
            let unit = |k: usize| outwards[patch.nodes[k]].map_or(Vector3::zeros(), |node| node.1);
            let sums = sums.entry(key(patch)).or_default();
            sums[0] += patch.flux(space, &|_| Vector3::zeros(), &|k| moved(patch.indices[k]));
            // The area vector is quadratic in the time.
            for (at, weight) in quadrature::rule(1, 1) {
                sums[0] -= weight * patch.flux(space, &|k| own(k) * at[0], &own);
            }
            sums[1] += patch.flux(space, &own, &unit);
        }
        for (moved, node) in moves.iter_mut().zip(outwards) {
            if let Some((surface, unit)) = node.filter(|node| sums[&node.0][1] > 0.0) {
                *moved += unit * (sums[&surface][0] / sums[&surface][1]);
            }
        }
    }

    /// Corrects the `moves` across the surfaces, so that they meet the equation of transport.
    fn transport(
        &self,
        space: &Space,
        freedoms: &[Freedom],
        moved: &dyn Fn(usize) -> Vector3<f64>,
        moves: &mut [Vector3<f64>],
    ) -> Result<()> {
        let element = space.element.geometry().on_facet();
        let (mut entries, mut load) = (Vec::new(), zeros::<f64>(moves.len()));
        for patch in &self.patches {
            let (simplex, nodes) = (space.mesh.element_facet(&patch.facet, 2), &patch.nodes);
            let mut block = DMatrix::<f64>::zeros(nodes.len(), nodes.len());
            for (at, weight) in quadrature::rule(element.dim, 2) {
                let (tangent, normal) = (simplex.tangent_at(at), simplex.normal_at(at));
                let (values, slopes) =
                    (element.values(at), element.gradients(at, &tangent.gradients()));
                let slip_at = |k: usize| (moved(patch.indices[k]) - moves[nodes[k]]) * values[k];
                let slip: Vector3<f64> = (0..nodes.len()).map(slip_at).sum();
                let carried = |k: usize| normal.dot(&moves[nodes[k]]) * slip.dot(&slopes[k]);
                let defect = normal.dot(&slip) - (0..nodes.len()).map(carried).sum::<f64>();
                let across =
                    |k: usize| freedoms[nodes[k]].across.map_or(0.0, |own| own.dot(&normal));
                for k in (0..nodes.len()).filter(|&k| across(k) != 0.0) {
                    // Facets may have their normals on either side.
                    let test = values[k] * across(k).signum() * weight * tangent.measure();
                    load[nodes[k]] += test * defect;
                    for l in 0..nodes.len() {
                        block[(k, l)] += test * across(l) * (values[l] + slip.dot(&slopes[l]));
                    }
                }
            }
            for (k, &node) in nodes.iter().enumerate() {
                entries.extend(
                    nodes.iter().enumerate().map(|(l, &other)| (node, other, block[(k, l)])),
                );
            }
        }
        let held = (0..moves.len()).filter(|&node| freedoms[node].across.is_none());
        entries.extend(held.map(|node| (node, node, 1.0)));
        solve(entries, Structure::General, &mut [&mut load])?;
        for ((moved, freedom), amount) in moves.iter_mut().zip(freedoms).zip(load) {
            *moved += freedom.across.unwrap_or_default() * amount;
        }
        Ok(())
    }
}
