//! What the sections of a file hold, gathered in the same way for both versions.

use std::collections::{BTreeSet, HashMap};

use nalgebra::Vector3;

use super::cursor::Cursor;
use super::kinds::{self, Kind};
use crate::error::{Error, Result};
use crate::io::text;
use crate::linalg;
use crate::mesh::{Draft, Elements, Mesh, Point, Simplex};

/// The most nodes, and the most elements of one dimension.
const MOST: usize = 1 << 30;
const MISSING: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Contents {
    points: Vec<Point>,
    tags: Vec<u64>,
    /// From a node's tag to its index: a table for small tags, and a map for the others.
    dense: Vec<u32>,
    sparse: HashMap<u64, u32>,
    indexed: usize,
    /// By dimension.
    elements: [Elements; 4],
    /// From a dimension and a key to an index into that dimension's sets. The key is the entity
    /// in version 4, and the physical group in version 2.
    sets: HashMap<(usize, i64), u32>,
    /// The first element of the highest dimension that is not a simplex.
    foreign: Option<(Kind, u64)>,
    pub(super) is_periodic: bool,
    pub(super) partitions: Partitions,
}

#[derive(Default)]
pub(super) struct Partitions {
    pub(super) count: usize,
    /// The partition of each entity that lies in only one, by its dimension and tag.
    pub(super) of_entities: HashMap<(usize, i64), i64>,
    /// Those that have elements in this file.
    pub(super) present: BTreeSet<i64>,
}

impl Contents {
    pub(super) fn read_names(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.text_size()? {
            let (dim, number) = (cursor.text_size()?, cursor.text_integer()?);
            let number = group_number(cursor, number)?;
            let line = cursor.line();
            // The format has no escapes, so a name runs from the first quote to the last.
            let name =
                line.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(line);
            if let Some(elements) = self.elements.get_mut(dim as usize).filter(|_| !name.is_empty())
            {
                elements.names.insert(number, text::decode(name).into());
            }
        }
        Ok(())
    }

    pub(super) fn push_tag(&mut self, tag: u64) {
        self.tags.push(tag);
    }

    /// Reads the coordinates of the next node whose tag was pushed.
    #[inline]
    pub(super) fn read_point(&mut self, cursor: &mut Cursor) -> Result<()> {
        self.points.push([cursor.real()?, cursor.real()?, cursor.real()?]);
        Ok(())
    }

    /// Makes the nodes read so far findable by their tags.
    pub(super) fn index_nodes(&mut self, cursor: &Cursor) -> Result<()> {
        if self.tags.len() > MOST {
            return Err(cursor.error(format!("the mesh has more than {MOST} nodes")));
        }
        if self.indexed == 0 {
            let largest = self.tags.iter().max().map_or(0, |tag| tag.saturating_add(1));
            self.dense = vec![MISSING; largest.min(4 * self.tags.len() as u64) as usize];
        }
        for (index, &tag) in self.tags.iter().enumerate().skip(self.indexed) {
            let slot = match self.dense.get_mut(tag as usize) {
                Some(slot) => slot,
                None => self.sparse.entry(tag).or_insert(MISSING),
            };
            if *slot != MISSING && self.points[*slot as usize] != self.points[index] {
                return Err(cursor.error(format!("node {tag} is given twice, at different places")));
            }
            *slot = (*slot).min(index as u32);
        }
        self.indexed = self.tags.len();
        Ok(())
    }

    /// The index of the set of groups that a key stands for.
    pub(super) fn set(&mut self, dim: usize, key: i64) -> u32 {
        let sets = &mut self.elements[dim].sets;
        *self.sets.entry((dim, key)).or_insert_with(|| {
            sets.push(Vec::new());
            sets.len() as u32 - 1
        })
    }

    /// Says which groups a key stands for.
    pub(super) fn define(&mut self, dim: usize, key: i64, mut numbers: Vec<u32>) -> u32 {
        let set = self.set(dim, key);
        numbers.retain(|&number| number != 0);
        self.elements[dim].sets[set as usize] = numbers;
        set
    }

    pub(super) fn reserve(&mut self, kind: Kind, count: usize) {
        let elements = &mut self.elements[kind.dim];
        linalg::reserve(&mut elements.corners, count * (kind.dim + 1));
        linalg::reserve(&mut elements.tags, count);
        linalg::reserve(&mut elements.memberships, count);
    }

    /// Reads an element's nodes, and keeps its corners and the edges that it bends.
    #[inline]
    pub(super) fn read_element(
        &mut self,
        cursor: &mut Cursor,
        kind: Kind,
        tag: u64,
        set: u32,
    ) -> Result<()> {
        let elements = &mut self.elements[kind.dim];
        let (mut kept, mut edges) = (0, &[][..]);
        if kind.foreign.is_none() {
            kept = kind.dim + 1;
            elements.tags.push(tag);
            elements.memberships.push(set);
            if kind.nodes > kept {
                elements.has_extra_nodes = true;
                if kind.nodes == kept + kinds::edges(kind.dim).len() {
                    edges = kinds::edges(kind.dim);
                } else {
                    elements.higher_order.get_or_insert(tag);
                }
            }
        } else if self.foreign.is_none_or(|(earlier, _)| earlier.dim < kind.dim) {
            self.foreign = Some((kind, tag));
        }
        for k in 0..kind.nodes {
            let node = cursor.size()?;
            let index = self.dense.get(node as usize).or_else(|| self.sparse.get(&node));
            let Some(&index) = index.filter(|&&index| index != MISSING) else {
                return Err(cursor
                    .malformed(format!("element {tag} uses node {node}, which does not exist")));
            };
            if k < kept {
                elements.corners.push(index);
            } else if let Some(edge) = edges.get(k - kept) {
                let ends = edge.map(|end| elements.corners[elements.corners.len() - kept + end]);
                let chord = Simplex::among(&self.points, ends);
                let sag =
                    Vector3::from(self.points[index as usize]) - Vector3::from(chord.centre());
                if !chord.is_rounding(&sag) {
                    elements.bends.push((ends, sag));
                }
            }
        }
        Ok(())
    }

    pub(super) fn into_draft(mut self, name: String) -> Result<Draft> {
        if let Some((Kind { foreign: Some(what), .. }, tag)) = self.foreign {
            return Err(Error::Mesh(format!(
                "the mesh has {what} (element {tag}), but only triangles and tetrahedra can be used; \
                 remove Recombine from the .geo file, set Mesh.RecombineAll = 0, and mesh again"
            )));
        }
        let Some(dim) = (2..=3).rev().find(|&dim| !self.elements[dim].tags.is_empty()) else {
            return Err(Error::Mesh(
                "the file has no triangles or tetrahedra; mesh with gmsh -2 or -3, and if there are \
                 physical groups, put the surfaces or volumes in one too"
                    .into(),
            ));
        };
        if self.elements[dim].tags.len() > MOST {
            return Err(Error::Mesh(format!("the mesh has more than {MOST} cells")));
        }
        let warnings = self.ignored();
        let [cells, facets] = [dim, dim - 1].map(|dim| std::mem::take(&mut self.elements[dim]));
        let lesser = [0, 1].map(|dim| std::mem::take(&mut self.elements[dim]));
        Ok(Draft {
            name,
            dim,
            points: self.points,
            tags: self.tags,
            cells,
            facets,
            lesser,
            warnings,
        })
    }

    fn ignored(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.is_periodic {
            warnings.push(Mesh::UNTIED.into());
        }
        if let (all, here @ 1..) = (self.partitions.count, self.partitions.present.len())
            && here < all
        {
            warnings.push(format!(
                "this file holds only {here} of {all} partitions, and the rest of the body is missing; \
                 save with Mesh.PartitionSplitMeshFiles = 0"
            ));
        }
        let is_named = self.elements.iter().any(|elements| !elements.names.is_empty());
        if is_named && self.elements.iter().flat_map(|elements| &elements.sets).all(Vec::is_empty) {
            warnings.push("groups are named, but no element is in one; MSH 2.2 drops them under Mesh.SaveAll = 1".into());
        }
        warnings
    }
}

/// Gmsh marks a reversed entity by a negative physical tag.
pub(super) fn group_number(cursor: &Cursor, tag: i64) -> Result<u32> {
    u32::try_from(tag.unsigned_abs())
        .map_err(|_| cursor.error(format!("the physical tag {tag} is too large")))
}

pub(super) fn element_kind(cursor: &Cursor, number: i64) -> Result<Kind> {
    Kind::of(number).ok_or_else(|| {
        cursor.malformed(format!(
            "element type {number} is not a triangle, a tetrahedron or one of their sides"
        ))
    })
}
