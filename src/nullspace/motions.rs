//! The motions that strain a solid nowhere.
//!
//! Cells that share facets form a part, which can only move rigidly. Parts that share vertices
//! must agree there. What those equations leave free, where no support holds it, is either a rigid
//! motion of a whole piece, or a mechanism. A mass term that is weak beside the stiffness holds nothing.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector, Vector3};

use super::restraints::{self, Restraint};
use crate::fem::solid::POTENTIAL;
use crate::fem::supports::Screw;
use crate::fem::{Grid, Place, Solid, Space, Term};
use crate::linalg::{self, Lists, null_space};
use crate::mesh::{Mesh, Neighbours, Point};

/// A mass m is weak below this m L²/C, for a part of size L and modulus C. The part's strain is
/// then so small beside its motion that the stiffness's rounding would show in it.
const WEAK: f64 = 1e-2;
/// The most loose parts of a piece whose equations are solved, which takes their cube. Beyond that
/// a mechanism is left to the stopping rule.
const MOST_PARTS: usize = 150;

/// A motion that can lie in the kernel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Motion {
    /// A constant in one component, which may be the potential.
    Shift(usize),
    /// A rotation about an axis of the mesh's frame.
    Turn(usize),
}

impl Motion {
    pub(crate) fn all(dim: usize, components: usize) -> impl Iterator<Item = Self> {
        let axes = match (components, dim) {
            (1, _) => 0..0,
            // About the normal of the plane.
            (_, 2) => 2..3,
            _ => 0..3,
        };
        (0..components).map(Self::Shift).chain(axes.map(Self::Turn))
    }

    /// One component, at an `offset` from the centre of rotation.
    fn along(self, frame: &[Vector3<f64>; 3], component: usize, offset: Vector3<f64>) -> f64 {
        match (self, frame.get(component)) {
            (Self::Shift(own), _) => f64::from(own == component),
            (Self::Turn(axis), Some(along)) => frame[axis].cross(&offset).dot(along),
            (Self::Turn(_), None) => 0.0,
        }
    }

    /// The value at one degree of freedom, for rotations about `centre`.
    pub(crate) fn at(self, space: &Space, dof: usize, centre: &Vector3<f64>) -> f64 {
        let offset = Vector3::from(space.points[dof]) - centre;
        self.along(&space.mesh.frame(), space.components[dof].into(), offset)
    }
}

#[derive(Clone)]
struct Part {
    piece: usize,
    /// One of its cells.
    cell: usize,
    bounds: [Vector3<f64>; 2],
    /// The integrals of the mass and of the modulus.
    mass: f64,
    modulus: f64,
    is_held: bool,
    /// Whether a surface term resists its rotation.
    is_upright: bool,
    /// If supports restrain it, the projection onto the motions that they forbid.
    forbidden: Option<DMatrix<f64>>,
}

impl Part {
    fn centre(&self) -> Vector3<f64> {
        (self.bounds[0] + self.bounds[1]) / 2.0
    }

    fn size(&self) -> f64 {
        (self.bounds[1] - self.bounds[0]).norm()
    }
}

/// One free motion of a piece.
pub(crate) enum Movement {
    /// The whole piece moves as one, or its potential does.
    Whole(Motion),
    /// The same in a way that its supports allow.
    Guided(Screw),
    /// These parts move, each with these multiples of the rigid motions. The first moves most.
    Mechanism(Vec<(usize, DVector<f64>)>),
}

pub(crate) struct FreeMotions {
    frame: [Vector3<f64>; 3],
    /// Those of the displacement.
    motions: Vec<Motion>,
    displacements: usize,
    parts: Vec<Part>,
    of_cells: Vec<usize>,
    /// The part about whose centre each piece turns as a whole.
    pivots: Vec<usize>,
    /// For each connected piece: those of the whole first. They may depend on each other.
    pub(crate) pieces: Vec<Vec<Movement>>,
}

/// Whether any motion of a solid with so many components is free.
pub(crate) fn floats(mesh: &Mesh, form: &Solid, components: usize) -> bool {
    FreeMotions::find(mesh, form, components).pieces.iter().any(|free| !free.is_empty())
}

/// The same solid, whose supports know the motions that their sliding leaves free.
pub(crate) fn with_glides(mesh: &Mesh, mut form: Solid, components: usize) -> Solid {
    if form.constraints.supports.guides.is_empty() {
        return form;
    }
    let free = FreeMotions::find(mesh, &form, components);
    for (movements, &pivot) in free.pieces.iter().zip(&free.pivots) {
        let vertex = mesh.cell(free.parts[pivot].cell)[0];
        for movement in movements {
            if let Movement::Guided(screw) = movement {
                form.constraints.supports.glides.push((vertex, *screw));
            }
        }
    }
    form
}

fn parts(mesh: &Mesh, form: &Solid, pieces: &[usize]) -> (Vec<Part>, Vec<usize>) {
    let (neighbours, corners) = (Neighbours::of(mesh), mesh.dim() + 1);
    let beside =
        |side: usize| Some([side, neighbours.across(side)?].map(|side| (side / corners) as u32));
    let (of_cells, count) =
        linalg::pieces(mesh.cell_count(), (0..corners * mesh.cell_count()).filter_map(beside));
    let mut parts = Vec::with_capacity(count);
    for (cell, &index) in of_cells.iter().enumerate() {
        let simplex = mesh.simplex(cell);
        if index == parts.len() {
            let (piece, bounds) = (pieces[mesh.cell(cell)[0] as usize], [simplex.corners()[0]; 2]);
            parts.push(Part {
                piece,
                cell,
                bounds,
                mass: 0.0,
                modulus: 0.0,
                is_held: false,
                is_upright: false,
                forbidden: None,
            });
        }
        let part = &mut parts[index];
        for corner in simplex.corners() {
            part.bounds = [part.bounds[0].inf(corner), part.bounds[1].sup(corner)];
        }
        // Assembly reports a bad datum.
        let place = Place { region: mesh.labels()[cell] as usize, boundary: None };
        if form.body.terms(place)[1] != Term::Absent {
            let (centre, measure) = (simplex.centre(), simplex.measure());
            part.mass += form.body.mass(place, centre).map_or(0.0, |mass| mass[0].norm()) * measure;
            part.modulus +=
                form.body.moduli(place, centre).map_or(0.0, |c| c[0][0].amax()) * measure;
        }
    }
    for part in &mut parts {
        part.is_held = part.mass * part.size().powi(2) > WEAK * part.modulus;
    }
    for facet in mesh.facets() {
        let (part, label) = (&mut parts[of_cells[facet.cell as usize]], facet.label as usize);
        let place =
            Place { region: mesh.labels()[facet.cell as usize] as usize, boundary: Some(label) };
        part.is_held |= form.constraints.fixed_by(label, 0).is_some();
        part.is_upright |= form.body.terms(place)[0] != Term::Absent;
    }
    (parts, of_cells)
}

/// Points that move alike, each with its part: a vertex that several have, or a periodic pair.
struct Joint(Vec<(usize, Vector3<f64>)>);

/// Also returns a part at each vertex.
fn joints(mesh: &Mesh, of_cells: &[usize]) -> (Vec<Joint>, Vec<usize>) {
    let (mut firsts, mut pairs) = (vec![None; mesh.points().len()], Vec::new());
    for (vertices, &part) in mesh.cells().zip(of_cells) {
        for &vertex in vertices {
            let first = *firsts[vertex as usize].get_or_insert(part);
            if first != part {
                pairs.extend([(vertex, first), (vertex, part)]);
            }
        }
    }
    pairs.sort_unstable();
    pairs.dedup();
    let joint = |same: &[(u32, usize)]| {
        Joint(
            same.iter()
                .map(|&(vertex, part)| (part, mesh.points()[vertex as usize].into()))
                .collect(),
        )
    };
    (
        pairs.chunk_by(|a, b| a.0 == b.0).map(joint).collect(),
        firsts.into_iter().map(Option::unwrap_or_default).collect(),
    )
}

impl FreeMotions {
    pub(crate) fn find(mesh: &Mesh, form: &Solid, components: usize) -> Self {
        let ((of_vertices, count), displacements) =
            (form.constraints.supports.pieces(mesh), components.min(POTENTIAL));
        let (parts, of_cells) = parts(mesh, form, &of_vertices);
        let (mut joints, at_vertices) = joints(mesh, &of_cells);
        let motions = Motion::all(mesh.dim(), displacements).collect();
        let mut free = Self {
            frame: mesh.frame(),
            motions,
            displacements,
            parts,
            of_cells,
            pivots: vec![0; count],
            pieces: Vec::new(),
        };
        joints.extend(free.restrain(mesh, form, &at_vertices));
        free.hold_pinned_parts(&joints);
        free.parts.iter().enumerate().for_each(|(index, part)| free.pivots[part.piece] = index);

        let mut is_wired = vec![components <= POTENTIAL; count];
        form.constraints
            .fixed_vertices(mesh, POTENTIAL)
            .for_each(|vertex| is_wired[of_vertices[vertex]] = true);
        let members = Lists::grouped(count, free.parts.iter().map(|part| part.piece).zip(0..));
        let ties = Lists::grouped(
            count,
            joints.iter().map(|joint| free.parts[joint.0[0].0].piece).zip(0..),
        );
        for piece in 0..count {
            let parts = || members[piece].iter().map(|&part: &usize| &free.parts[part]);
            let joints = || ties[piece].iter().map(|&k: &usize| &joints[k]);
            let is_guided = parts().any(|part| part.forbidden.is_some());
            let whole = free.motions.iter().filter(|motion| {
                !is_guided
                    && !parts().any(|part| {
                        part.is_held || (part.is_upright && matches!(motion, Motion::Turn(_)))
                    })
            });
            let potential = (!is_wired[piece]).then_some(&Motion::Shift(POTENTIAL));
            let mut all: Vec<_> =
                potential.into_iter().chain(whole).map(|&m| Movement::Whole(m)).collect();
            if is_guided && !parts().any(|part| part.is_held) {
                all.extend(free.guided(&members[piece], joints()));
            }
            all.extend(free.mechanisms(&members[piece], joints()));
            free.pieces.push(all);
        }
        free
    }

    /// Applies the supports that do not hold a part whole. Returns the periodic pairs between two parts.
    fn restrain(&mut self, mesh: &Mesh, form: &Solid, at_vertices: &[usize]) -> Vec<Joint> {
        let (mut own, mut joints) =
            (BTreeMap::<usize, (Vec<Restraint>, Vec<_>)>::new(), Vec::new());
        for (place, restraint) in
            restraints::restraints(mesh, &form.constraints, self.displacements)
        {
            let part = place.map_or_else(
                |vertex| at_vertices[vertex as usize],
                |cell| self.of_cells[cell as usize],
            );
            own.entry(part).or_default().0.push(restraint);
        }
        for pair in form.constraints.supports.periods.iter().flat_map(|period| &*period.pairs) {
            let [a, b] = pair.map(|vertex| {
                (at_vertices[vertex as usize], Vector3::from(mesh.points()[vertex as usize]))
            });
            let pairs = &mut own.entry(a.0).or_default().1;
            if a.0 == b.0 {
                pairs.push([a.1, b.1]);
            } else {
                joints.push(Joint(vec![a, b]));
            }
        }

        for (part, (restraints, pairs)) in own {
            let mut gram = self.own_gram(part);
            for &[a, b] in &pairs {
                let rows = self.rows(part, a) - self.rows(part, b);
                gram += rows.tr_mul(&rows) / pairs.len() as f64;
            }
            let allowed = restraints::allowed(gram, &restraints, &|point| self.rows(part, point));
            let all = DMatrix::identity(self.motions.len(), self.motions.len());
            self.parts[part].is_held |= allowed.is_empty();
            self.parts[part].forbidden =
                Some(allowed.iter().fold(all, |rest, motion| rest - motion * motion.transpose()));
        }
        joints
    }

    /// The motion with these multiples of a part's own.
    fn screw(&self, part: usize, multiples: &DVector<f64>) -> Screw {
        let mut screw = Screw {
            centre: self.parts[part].centre(),
            shift: Vector3::zeros(),
            turn: Vector3::zeros(),
        };
        for (motion, &multiple) in self.motions.iter().zip(multiples) {
            match *motion {
                Motion::Shift(axis) => screw.shift += self.frame[axis] * multiple,
                Motion::Turn(axis) => {
                    screw.turn += self.frame[axis] * (multiple / self.parts[part].size())
                }
            }
        }
        screw
    }

    /// The motions of a piece as a whole that its parts' supports and its periodic pairs allow.
    fn guided<'a>(
        &self,
        members: &[usize],
        joints: impl Iterator<Item = &'a Joint>,
    ) -> Vec<Movement> {
        let (pivot, count) = (self.pivots[self.parts[members[0]].piece], self.motions.len());
        let screws: Vec<_> = (0..count)
            .map(|k| self.screw(pivot, &DVector::from_fn(count, |l, _| f64::from(k == l))))
            .collect();
        let mut gram = DMatrix::zeros(count, count);
        for (&index, part) in members.iter().map(|index| (index, &self.parts[*index])) {
            let multiples = DMatrix::from_fn(count, count, |k, l| match self.motions[k] {
                Motion::Shift(axis) => self.frame[axis].dot(&screws[l].at(part.centre().into())),
                Motion::Turn(axis) => self.frame[axis].dot(&screws[l].turn) * part.size(),
            });
            gram += multiples.tr_mul(&(self.own_gram(index) * &multiples));
        }
        for Joint(ends) in joints {
            let rows = self.rows(pivot, ends[0].1) - self.rows(pivot, ends[1].1);
            gram += rows.tr_mul(&rows);
        }
        null_space(gram)
            .iter()
            .map(|multiples| Movement::Guided(self.screw(pivot, multiples)))
            .collect()
    }

    /// What each rigid motion of a part does to each component at a point.
    fn rows(&self, part: usize, point: Vector3<f64>) -> DMatrix<f64> {
        let offset = (point - self.parts[part].centre()) / self.parts[part].size();
        let entry = |component, k: usize| self.motions[k].along(&self.frame, component, offset);
        DMatrix::from_fn(self.displacements, self.motions.len(), entry)
    }

    /// CᵀC of what a part's own supports and surface terms forbid.
    fn own_gram(&self, part: usize) -> DMatrix<f64> {
        if let Some(forbidden) = &self.parts[part].forbidden {
            return forbidden.clone();
        }
        let is_resisted =
            |k: usize| self.parts[part].is_upright && matches!(self.motions[k], Motion::Turn(_));
        DMatrix::from_fn(self.motions.len(), self.motions.len(), |k, l| {
            f64::from(k == l && is_resisted(k))
        })
    }

    /// Holds each part that enough joints tie to held ones, which leaves few for the dense equations.
    fn hold_pinned_parts(&mut self, joints: &[Joint]) {
        let pairs = joints
            .iter()
            .zip(0..)
            .flat_map(|(joint, k)| joint.0.iter().map(move |&(part, _)| (part, k)));
        let of_parts: Lists<usize> = Lists::grouped(self.parts.len(), pairs);
        let mut grams: Vec<_> = (0..self.parts.len()).map(|part| self.own_gram(part)).collect();
        let mut is_fixed = vec![false; joints.len()];
        let mut queue: Vec<_> =
            (0..self.parts.len()).filter(|&part| self.parts[part].is_held).collect();
        while let Some(held) = queue.pop() {
            for &k in of_parts[held].iter().filter(|&&k| !std::mem::replace(&mut is_fixed[k], true))
            {
                for &(part, point) in &joints[k].0 {
                    if !self.parts[part].is_held {
                        let rows = self.rows(part, point);
                        grams[part] += rows.tr_mul(&rows);
                        self.parts[part].is_held = null_space(grams[part].clone()).is_empty();
                        queue.extend(self.parts[part].is_held.then_some(part));
                    }
                }
            }
        }
    }

    /// All that the loose parts among a piece's `members` can do, if it has several.
    fn mechanisms<'a>(
        &self,
        members: &[usize],
        joints: impl Iterator<Item = &'a Joint>,
    ) -> Vec<Movement> {
        let loose: Vec<_> =
            members.iter().copied().filter(|&part| !self.parts[part].is_held).collect();
        if members.len() == 1 || loose.len() > MOST_PARTS {
            return Vec::new();
        }
        let width = self.motions.len();
        let mut gram = DMatrix::zeros(width * loose.len(), width * loose.len());
        let mut add = |[k, l]: [usize; 2], block: DMatrix<f64>| {
            let mut entries = gram.view_mut((k * width, l * width), (width, width));
            entries += block;
        };
        loose.iter().enumerate().for_each(|(k, &part)| add([k, k], self.own_gram(part)));
        for joint in joints {
            // Each part's displacement minus the next one's vanishes. A held part has none.
            for pair in joint.0.windows(2) {
                let term = |(part, point): (usize, Vector3<f64>), sign: f64| {
                    Some((loose.binary_search(&part).ok()?, self.rows(part, point) * sign))
                };
                let terms = [term(pair[0], 1.0), term(pair[1], -1.0)];
                for (k, left) in terms.iter().flatten() {
                    terms.iter().flatten().for_each(|(l, right)| add([*k, *l], left.tr_mul(right)));
                }
            }
        }
        let movement = |vector: DVector<f64>| {
            let of_part =
                |(k, &part): (usize, &usize)| (part, vector.rows(k * width, width).into());
            let mut parts: Vec<(_, DVector<f64>)> = loose.iter().enumerate().map(of_part).collect();
            parts.retain(|part| part.1.norm() > 1e-12);
            parts.sort_by(|a, b| b.1.norm().total_cmp(&a.1.norm()));
            Movement::Mechanism(parts)
        };
        null_space(gram).into_iter().map(movement).collect()
    }

    /// The part of each degree of freedom of a grid on the same mesh; at a joint, one of them.
    pub(crate) fn parts_of(&self, grid: &dyn Grid) -> Vec<u32> {
        let mut parts = vec![0; grid.dofs()];
        grid.visit_cells(&mut |dofs, cell| {
            dofs.iter().for_each(|&dof| parts[dof as usize] = self.of_cells[cell] as u32);
        });
        parts
    }

    pub(crate) fn piece_of(&self, part: usize) -> usize {
        self.parts[part].piece
    }

    /// One component of a movement, at a point of this `part`.
    pub(crate) fn at(
        &self,
        movement: &Movement,
        part: usize,
        point: Point,
        component: usize,
    ) -> f64 {
        let (point, own) = (Vector3::from(point), &self.parts[part]);
        let moving = match movement {
            Movement::Whole(motion) => {
                return motion.along(
                    &self.frame,
                    component,
                    point - self.parts[self.pivots[own.piece]].centre(),
                );
            }
            Movement::Guided(screw) => {
                return self
                    .frame
                    .get(component)
                    .map_or(0.0, |axis| axis.dot(&screw.at(point.into())));
            }
            Movement::Mechanism(parts) => parts.iter().find(|moving| moving.0 == part),
        };
        let offset = (point - own.centre()) / own.size();
        let along = |motion: &Motion| motion.along(&self.frame, component, offset);
        moving.map_or(0.0, |(_, multiples)| {
            self.motions.iter().map(along).zip(multiples).map(|(a, b)| a * b).sum()
        })
    }

    /// A cell of a part, and the centre of the box around it.
    pub(crate) fn whereabouts(&self, part: usize) -> (usize, Vector3<f64>) {
        (self.parts[part].cell, self.parts[part].centre())
    }
}
