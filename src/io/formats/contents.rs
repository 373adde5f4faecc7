//! What a file holds, gathered in the same way for every format, and the draft that is made of it.

use std::collections::{BTreeSet, HashMap};

use nalgebra::Vector3;

use super::cursor::Cursor;
use super::kinds::{self, Kind};
use super::node_sets::{self, NodeSet};
use super::numbering::{MISSING, Numbering};
use crate::error::{Error, GroupKind, Result};
use crate::linalg::{self, memory};
use crate::mesh::{Cutter, Draft, Elements, Face, Point, Precedence, Shape, Simplex};

/// The most nodes, and the most elements of one dimension.
const MOST: usize = 1 << 30;
/// What checking a mesh takes for each cell.
const BYTES_PER_CELL: f64 = 150.0;

/// The most bytes that a packed file may hold. Even a regular grid packs by a factor under 50.
pub(super) fn most_unpacked(packed: usize) -> usize {
    packed.saturating_mul(100).saturating_add(1 << 25)
}

/// The names under which programs keep the cells' groups among their data, the likeliest first.
const TAG_NAMES: [&str; 16] = [
    "gmsh:physical",
    "region",
    "CellEntityIds",
    "MaterialIDs",
    "mat_id",
    "material",
    "attribute",
    "medit:ref",
    "tetgen:ref",
    "nastran:ref",
    "netgen:index",
    "su2:tag",
    "cell_tags",
    "ObjectId",
    "subdomains",
    "gmsh:geometrical",
];

/// The place of a name among those that hold groups.
pub(super) fn tag_rank(name: &str) -> Option<usize> {
    TAG_NAMES.iter().position(|known| known.eq_ignore_ascii_case(name))
}

/// An element by its dimension, in the top two bits, and its place there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Handle(pub(super) u32);

impl Handle {
    pub(super) fn new(dim: usize, index: usize) -> Self {
        Self((dim << 30 | index) as u32)
    }

    pub(super) fn dim(self) -> usize {
        self.0 as usize >> 30
    }

    pub(super) fn index(self) -> usize {
        self.0 as usize % MOST
    }
}

/// The elements of one dimension, before any is cut.
#[derive(Default)]
pub(super) struct Layer {
    pub(super) elements: Elements,
    pub(super) shapes: Vec<Shape>,
    centres: Vec<(Face, Point)>,
    /// From a reader's key to an index into the sets of groups; and the last one asked for.
    keys: HashMap<[i64; 2], u32>,
    last: Option<([i64; 2], u32)>,
    /// From a set and a further group to their union.
    unions: HashMap<(u32, u32), u32>,
}

#[derive(Default)]
pub(super) struct Contents {
    pub(super) points: Vec<Point>,
    tags: Vec<u64>,
    pub(super) nodes: Numbering,
    pub(super) layers: [Layer; 4],
    pub(super) node_sets: Vec<NodeSet>,
    pub(super) warnings: Vec<String>,
    /// The size of the file.
    pub(super) bytes: usize,
    /// What is left of the steps that ranges, sets of sets and copies may take.
    budget: usize,
    buffer: Vec<u32>,
}

impl Contents {
    pub(super) fn new(bytes: usize) -> Self {
        Self {
            nodes: Numbering::for_file(bytes),
            bytes,
            budget: 4 * bytes + (1 << 23),
            ..Self::default()
        }
    }

    /// Refuses work that is out of all proportion to the file.
    pub(super) fn spend(&mut self, cursor: &Cursor, steps: usize) -> Result<()> {
        let left = self.budget.checked_sub(steps);
        self.budget = left.ok_or_else(|| {
            cursor.error("its sets or copies expand to far more than the file holds")
        })?;
        Ok(())
    }

    #[inline]
    pub(super) fn add_node(&mut self, cursor: &Cursor, tag: u64, point: Point) -> Result<()> {
        match self.nodes.insert(tag, self.points.len() as u32) {
            Some(known) if self.points[known as usize] != point => {
                return Err(
                    cursor.malformed(format!("node {tag} is given twice, at different places"))
                );
            }
            Some(_) => return Ok(()),
            None if self.points.len() == MOST => {
                return Err(cursor.error(format!("the mesh has more than {MOST} nodes")));
            }
            None => {}
        }
        self.points.push(point);
        self.tags.push(tag);
        Ok(())
    }

    /// The place of a node that an element uses.
    #[inline]
    pub(super) fn node(&self, cursor: &Cursor, element: u64, node: u64) -> Result<u32> {
        let missing = || {
            cursor.malformed(format!("element {element} uses node {node}, which does not exist"))
        };
        self.nodes.get(node).ok_or_else(missing)
    }

    /// The index of the set that a key stands for, with these groups if it is new.
    #[inline]
    pub(super) fn set(&mut self, dim: usize, key: [i64; 2], groups: Option<u32>) -> u32 {
        let Layer { elements, keys, last, .. } = &mut self.layers[dim];
        // Neighbours in a file nearly always share their groups.
        if let Some((_, set)) = last.filter(|last| last.0 == key) {
            return set;
        }
        let set = *keys.entry(key).or_insert_with(|| {
            elements.sets.push(groups.into_iter().collect());
            elements.sets.len() as u32 - 1
        });
        last.insert((key, set)).1
    }

    /// The set of one group, or of none if the number is negative.
    #[inline]
    pub(super) fn numbered(&mut self, dim: usize, number: i64) -> u32 {
        self.set(dim, [number, -1], number.try_into().ok())
    }

    /// Gives each set the groups that its key stands for.
    pub(super) fn regroup(&mut self, dim: usize, groups: impl Fn([i64; 2]) -> Option<u32>) {
        let Layer { elements, keys, .. } = &mut self.layers[dim];
        keys.iter().for_each(|(&key, &set)| {
            elements.sets[set as usize] = groups(key).into_iter().collect()
        });
    }

    /// Puts elements in one more group.
    pub(super) fn join(&mut self, cursor: &Cursor, members: &[Handle], number: u32) -> Result<()> {
        let mut last = None;
        for member in members {
            let Layer { elements, unions, .. } = &mut self.layers[member.dim()];
            let (old, mut copied) = (elements.memberships[member.index()], 0);
            let new = match last {
                Some((key, new)) if key == (member.dim(), old) => new,
                _ if elements.sets[old as usize].last() == Some(&number) => old,
                _ => *unions.entry((old, number)).or_insert_with(|| {
                    copied = elements.sets[old as usize].len();
                    elements.sets.push([&elements.sets[old as usize][..], &[number]].concat());
                    elements.sets.len() as u32 - 1
                }),
            };
            (elements.memberships[member.index()], last) = (new, Some(((member.dim(), old), new)));
            self.spend(cursor, copied)?;
        }
        Ok(())
    }

    pub(super) fn name(&mut self, dim: usize, number: u32, name: &str) {
        if !name.is_empty() {
            self.layers[dim].elements.names.insert(number, name.into());
        }
    }

    /// The same group of elements, of whichever dimensions they have.
    pub(super) fn add_group(
        &mut self,
        cursor: &Cursor,
        members: &[Handle],
        number: u32,
        name: &str,
    ) -> Result<()> {
        let dims: BTreeSet<_> = members.iter().map(|member| member.dim()).collect();
        dims.into_iter().for_each(|dim| self.name(dim, number, name));
        self.join(cursor, members, number)
    }

    pub(super) fn has_groups(&self) -> bool {
        self.layers.iter().flat_map(|layer| &layer.elements.sets).any(|set| !set.is_empty())
    }

    /// The highest dimension of any element.
    pub(super) fn dim(&self) -> usize {
        self.layers.iter().rposition(|layer| !layer.shapes.is_empty()).unwrap_or(0)
    }

    pub(super) fn reserve(&mut self, kind: Kind, count: usize) {
        let elements = &mut self.layers[kind.shape.dim()].elements;
        linalg::reserve(&mut elements.corners, count * kind.shape.corners());
        linalg::reserve(&mut elements.tags, count);
        linalg::reserve(&mut elements.memberships, count);
    }

    /// Reads the tags of an element's nodes, and adds it.
    #[inline]
    pub(super) fn read_element(
        &mut self,
        cursor: &mut Cursor,
        kind: Kind,
        tag: u64,
        set: u32,
    ) -> Result<Handle> {
        let mut nodes = std::mem::take(&mut self.buffer);
        nodes.clear();
        for _ in 0..kind.nodes {
            let node = cursor.size()?;
            nodes.push(self.node(cursor, tag, node)?);
        }
        let handle = self.add_element(kind, tag, set, &nodes);
        self.buffer = nodes;
        Ok(handle)
    }

    /// The same where the number of its group follows the nodes.
    #[inline]
    pub(super) fn read_labelled(
        &mut self,
        cursor: &mut Cursor,
        kind: Kind,
        tag: u64,
    ) -> Result<()> {
        let handle = self.read_element(cursor, kind, tag, 0)?;
        let number = match cursor.binary {
            Some(binary) if binary.is_wide => cursor.size()? as i64,
            _ => cursor.int()?,
        };
        self.label(handle, number.saturating_abs());
        Ok(())
    }

    /// Puts an element in this group alone.
    #[inline]
    pub(super) fn label(&mut self, element: Handle, number: i64) {
        let set = self.numbered(element.dim(), number);
        self.layers[element.dim()].elements.memberships[element.index()] = set;
    }

    /// Keeps an element's corners, and the edges that it bends. A mid-edge node may be `MISSING`.
    #[inline]
    pub(super) fn add_element(&mut self, kind: Kind, tag: u64, set: u32, nodes: &[u32]) -> Handle {
        let (layer, (corners, others)) =
            (&mut self.layers[kind.shape.dim()], nodes.split_at(kind.shape.corners()));
        corners.iter().for_each(|&corner| layer.elements.corners.push(corner));
        layer.elements.tags.push(tag);
        layer.elements.memberships.push(set);
        layer.shapes.push(kind.shape);
        if !others.is_empty() {
            layer.add_curvature(&self.points, kind, tag, corners, others);
        }
        Handle::new(kind.shape.dim(), (layer.shapes.len() - 1) % MOST)
    }

    pub(super) fn into_draft(mut self, name: String) -> Result<Draft> {
        let dim = self.dim();
        if dim < 2 {
            return Err(Error::Mesh(
                "the file has no triangles or tetrahedra, nor cells to cut into such; in Gmsh, mesh with -2 or -3, \
                 and if there are physical groups, put the surfaces or volumes in one too"
                    .into(),
            ));
        }
        let pieces = |shape: &Shape| [1, 1, 1, 2, 1, 2, 3, 6][*shape as usize];
        let cells: usize = self.layers.iter().flat_map(|layer| &layer.shapes).map(pieces).sum();
        if cells > MOST {
            return Err(Error::Mesh(format!("the mesh has more than {MOST} cells")));
        }
        memory::require(&format!("checking {name}"), BYTES_PER_CELL * cells as f64)?;
        let solids = &self.layers[3];
        let precedence = Precedence::of(&self.points, &solids.elements.corners, &solids.shapes);
        let mut layers: [_; 4] = std::array::from_fn(|k| self.simplices(k, &precedence, k == dim));
        node_sets::add(&self.node_sets, dim, self.points.len(), &mut layers);
        for (k, layer) in layers.iter_mut().enumerate().take(dim + 1) {
            number_from_one(layer, k == dim);
        }
        let Self { points, mut tags, mut warnings, .. } = self;
        tags.resize(points.len(), 0);
        let [cells, facets] = [dim, dim - 1].map(|dim| std::mem::take(&mut layers[dim]));
        warnings.extend(
            empty_groups(&cells, GroupKind::Region)
                .into_iter()
                .chain(empty_groups(&facets, GroupKind::Boundary)),
        );
        let lesser = [0, 1].map(|dim| std::mem::take(&mut layers[dim]));
        Ok(Draft { name, dim, points, tags, cells, facets, lesser, warnings })
    }

    fn simplices(&mut self, dim: usize, precedence: &Precedence, are_cells: bool) -> Elements {
        let Layer { elements, shapes, centres, .. } = std::mem::take(&mut self.layers[dim]);
        let count = |shape: Shape| shapes.iter().filter(|&&own| own == shape).count();
        if shapes.iter().all(|shape| shape.is_simplex()) {
            return elements;
        }
        let cutter =
            Cutter::run(&mut self.points, precedence, elements, &shapes, &centres, are_cells);
        if are_cells {
            let others = [Shape::Quadrilateral, Shape::Pyramid, Shape::Prism, Shape::Hexahedron];
            let list = others
                .into_iter()
                .filter(|&shape| count(shape) > 0)
                .map(|shape| format!("{} {}", count(shape), shape.plural()));
            let simplices = if dim == 2 { "triangles" } else { "tetrahedra" };
            self.warnings.push(format!(
                "cut {} into {simplices}; the results are those of the {simplices}",
                Vec::from_iter(list).join(" and ")
            ));
        }
        let is_mixed = count(Shape::Tetrahedron) > 0 || count(Shape::Prism) > 0;
        if let Some(tag) = (is_mixed && are_cells).then(|| cutter.crossing()).flatten() {
            self.warnings.push(format!(
                "element {tag} has a triangle on another cell's four-sided face, and the cut does not conform there, \
                 which leaves a crack; put pyramids between them, or mesh with tetrahedra alone"
            ));
        }
        cutter.cut
    }
}

impl Layer {
    fn add_curvature(
        &mut self,
        points: &[Point],
        kind: Kind,
        tag: u64,
        corners: &[u32],
        others: &[u32],
    ) {
        let position = |node: u32| Vector3::from(points[node as usize]);
        self.elements.has_extra_nodes = true;
        if kind.edges.is_empty() {
            self.elements.higher_order.get_or_insert(tag);
            return;
        }
        let ((middles, centres), first) =
            (others.split_at(kind.edges.len()), self.elements.bends.len());
        for (&edge, &middle) in kind.edges.iter().zip(middles).filter(|pair| *pair.1 != MISSING) {
            let ends = kinds::ends(edge).map(|end| corners[end]);
            let chord = Simplex::among(points, ends);
            let sag = position(middle) - Vector3::from(chord.centre());
            if ends[0] != ends[1] && !chord.is_rounding(&sag) {
                self.elements.bends.push((ends, sag));
            }
        }
        // The formats order the faces' nodes each in its own way, but the edges tell where to expect them.
        for face in
            kind.shape.faces(corners).filter(|face| !centres.is_empty() && face[2] != face[3])
        {
            let bends = self.elements.bends[first..]
                .iter()
                .filter(|bend| bend.0.iter().all(|end| face.contains(end)));
            let expected = face.map(position).iter().sum::<Vector3<f64>>() / 4.0
                + bends.map(|bend| bend.1).sum::<Vector3<f64>>() / 2.0;
            let distance = |node: &u32| (position(*node) - expected).norm();
            let nearest =
                centres.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            self.centres.extend(nearest.map(|node| (face, points[node as usize])));
        }
    }
}

/// A mesh has no group 0. Cells that have it beside other groups get the next free number, and "0" as
/// its name; elsewhere it stands for none.
fn number_from_one(elements: &mut Elements, are_cells: bool) {
    let largest = elements.sets.iter().flatten().copied().max().unwrap_or(0);
    let Some(free) = largest.checked_add(1).filter(|_| are_cells && largest > 0) else {
        return elements.sets.iter_mut().for_each(|set| set.retain(|&number| number != 0));
    };
    for number in elements.sets.iter_mut().flatten().filter(|number| **number == 0) {
        *number = free;
        elements.names.insert(free, "0".into());
    }
}

/// The warning for names that have no elements.
fn empty_groups(elements: &Elements, kind: GroupKind) -> Option<String> {
    let mut is_used = vec![false; elements.sets.len()];
    elements.memberships.iter().for_each(|&set| is_used[set as usize] = true);
    let used: BTreeSet<_> =
        elements.sets.iter().zip(is_used).filter(|set| set.1).flat_map(|set| set.0).collect();
    let empty: BTreeSet<_> =
        elements.names.iter().filter(|(number, _)| !used.contains(number)).collect();
    let more = if empty.len() > 1 {
        format!(", nor have {} more", empty.len() - 1)
    } else {
        String::new()
    };
    Some(format!(
        "the {kind} {:?} is named but has no elements{more}; in Gmsh, define the groups after any Boolean operation, \
         which renumbers the entities",
        empty.first()?.1
    ))
}
