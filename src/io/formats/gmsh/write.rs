//! Writes MSH 4.1 as text, with one entity for each set of groups.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use nalgebra::Vector3;

use super::kinds;
use crate::error::{GroupKind, Result};
use crate::io::{atomic, names};
use crate::mesh::{Mesh, Point, Ridge, Simplex, Subsimplices};

struct Entity {
    dim: usize,
    tag: usize,
    groups: Vec<u32>,
    corners: Vec<u32>,
}

impl Mesh {
    /// Writes the mesh and its groups as Gmsh 4.1 ASCII. Coordinates read back exactly.
    /// Curved cells are written as second-order elements. Declared curves are not stored, because
    /// the format has no place for them.
    pub fn write_gmsh(&self, path: impl AsRef<Path>) -> Result<()> {
        let entities = self.entities();
        let edges = self.has_bent_cells().then(|| Subsimplices::edges(self));
        let nodes =
            edges.as_ref().map(|edges| edges.node_points(self, |ends| self.edge_node(ends)));
        // The edges are sorted, and their nodes follow the vertices.
        let middle = edges.as_ref().map(|edges| {
            |[a, b]: [u32; 2]| {
                self.points().len()
                    + edges.vertices.partition_point(|edge| *edge < [a.min(b), a.max(b), 0])
            }
        });
        atomic::write(path.as_ref(), |out| {
            writeln!(out, "$MeshFormat\n4.1 0 8\n$EndMeshFormat")?;
            self.write_names(out)?;
            self.write_entities(out, &entities)?;
            self.write_nodes(out, nodes.as_deref().unwrap_or(self.points()))?;
            write_elements(out, &entities, middle)
        })
    }

    /// Each point is an entity of its own.
    fn lesser_entities(&self) -> Vec<Entity> {
        let groups = self.groups_of(GroupKind::Boundary);
        let (mut points, mut curves) = (Vec::new(), BTreeMap::new());
        for &Ridge { ends: [a, b], label } in self.ridges() {
            let numbers =
                groups.labels[label as usize].lesser.iter().map(|&k| groups.lesser[k].number);
            let entity =
                |dim, tag, corners| Entity { dim, tag, groups: numbers.collect(), corners };
            if a == b {
                points.push(entity(0, points.len() + 1, vec![a]));
            } else {
                let empty = || entity(1, label as usize + 1, Vec::new());
                curves.entry(label).or_insert_with(empty).corners.extend([a, b]);
            }
        }
        points.into_iter().chain(curves.into_values()).collect()
    }

    /// The points, curves and facets that are in a group, and then the cells; all face outwards.
    fn entities(&self) -> Vec<Entity> {
        let of = |kind, dim| {
            let labels = self.groups_of(kind).labels.iter().zip(1..);
            labels
                .map(|(label, tag)| Entity {
                    dim,
                    tag,
                    groups: label.numbers.clone(),
                    corners: Vec::new(),
                })
                .collect()
        };
        let (mut facets, mut cells): (Vec<_>, Vec<_>) =
            (of(GroupKind::Boundary, self.dim() - 1), of(GroupKind::Region, self.dim()));
        let push = |entity: &mut Entity, corners: &[u32], is_positive: bool| {
            entity.corners.extend(if is_positive {
                [corners[0], corners[1]]
            } else {
                [corners[1], corners[0]]
            });
            entity.corners.extend(&corners[2..]);
        };
        let normal = self.normal();
        let is_positive = |corners: &[u32]| {
            Simplex::among(self.points(), corners.iter().copied()).signed_measure(&normal) > 0.0
        };
        for (cell, &label) in self.cells().zip(self.labels()) {
            push(&mut cells[label as usize], cell, is_positive(cell));
        }
        for facet in self.facets() {
            let is_outward = is_positive(self.cell(facet.cell as usize)) == (facet.side % 2 == 0);
            push(
                &mut facets[facet.label as usize],
                &self.facet_vertices(facet).collect::<Vec<_>>(),
                is_outward,
            );
        }
        facets.retain(|entity| !entity.groups.is_empty());
        self.lesser_entities().into_iter().chain(facets).chain(cells).collect()
    }

    fn write_names(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut lines = Vec::new();
        for group in &self.groups_of(GroupKind::Boundary).lesser {
            lines.extend(
                group
                    .name
                    .iter()
                    .map(|name| format!("{} {} \"{}\"\n", group.dim, group.number, quotable(name))),
            );
        }
        for (kind, dim) in [(GroupKind::Boundary, self.dim() - 1), (GroupKind::Region, self.dim())]
        {
            let groups = &self.groups_of(kind).names;
            let mut taken = groups.iter().filter_map(|group| group.1.clone()).collect();
            for (number, name) in groups {
                let Some(name) = name else { continue };
                let mut written = quotable(name);
                if written != *name {
                    written = names::claim(&mut taken, written, kind, *number);
                }
                lines.push(format!("{dim} {number} \"{written}\"\n"));
            }
        }
        write!(out, "$PhysicalNames\n{}\n{}$EndPhysicalNames\n", lines.len(), lines.concat())
    }

    fn write_entities(&self, out: &mut dyn Write, entities: &[Entity]) -> io::Result<()> {
        let [points, curves, surfaces, volumes] =
            [0, 1, 2, 3].map(|dim| entities.iter().filter(|e| e.dim == dim).count());
        writeln!(out, "$Entities\n{points} {curves} {surfaces} {volumes}")?;
        for entity in entities {
            let points =
                entity.corners.iter().map(|&vertex| Vector3::from(self.points()[vertex as usize]));
            let (low, high) =
                (points.clone().reduce(|a, b| a.inf(&b)), points.reduce(|a, b| a.sup(&b)));
            write!(out, "{}", entity.tag)?;
            let bounds = low.iter().chain(high.iter().filter(|_| entity.dim > 0));
            bounds.flatten().try_for_each(|bound| write!(out, " {bound:?}"))?;
            write!(out, " {}", entity.groups.len())?;
            entity.groups.iter().try_for_each(|number| write!(out, " {number}"))?;
            writeln!(out, "{}", if entity.dim > 0 { " 0" } else { "" })?;
        }
        writeln!(out, "$EndEntities")
    }

    fn write_nodes(&self, out: &mut dyn Write, nodes: &[Point]) -> io::Result<()> {
        let count = nodes.len();
        writeln!(out, "$Nodes\n1 {count} 1 {count}\n{} 1 0 {count}", self.dim())?;
        (1..=count).try_for_each(|tag| writeln!(out, "{tag}"))?;
        nodes.iter().try_for_each(|[x, y, z]| writeln!(out, "{x:?} {y:?} {z:?}"))?;
        writeln!(out, "$EndNodes")
    }
}

/// The format has no escapes: Gmsh ends a name at its first quote, and meshio takes a last
/// backslash to escape the closing one.
fn quotable(name: &str) -> String {
    let name = name.replace('"', "'").replace(char::is_control, " ");
    name.strip_suffix('\\').map(|rest| format!("{rest}/")).unwrap_or(name)
}

/// With the `middle` node of each edge, they are of second order.
fn write_elements(
    out: &mut dyn Write,
    entities: &[Entity],
    middle: Option<impl Fn([u32; 2]) -> usize>,
) -> io::Result<()> {
    let count = |entity: &Entity| entity.corners.len() / (entity.dim + 1);
    let total: usize = entities.iter().map(count).sum();
    writeln!(out, "$Elements\n{} {total} 1 {total}", entities.len())?;
    let mut tags = 1..;
    for entity in entities {
        writeln!(
            out,
            "{} {} {} {}",
            entity.dim,
            entity.tag,
            kinds::simplex(entity.dim, if middle.is_some() && entity.dim > 0 { 2 } else { 1 }),
            count(entity)
        )?;
        for (corners, tag) in entity.corners.chunks(entity.dim + 1).zip(&mut tags) {
            write!(out, "{tag}")?;
            corners.iter().try_for_each(|vertex| write!(out, " {}", vertex + 1))?;
            if let Some(middle) = &middle {
                for edge in kinds::edges(entity.dim) {
                    write!(out, " {}", middle(edge.map(|k| corners[k])) + 1)?;
                }
            }
            writeln!(out)?;
        }
    }
    writeln!(out, "$EndElements")
}
