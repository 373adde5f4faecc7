//! A deck's nodes and elements, placed as its instances say.

use std::collections::{BTreeSet, HashMap};

use nalgebra::{Isometry3, Point3, Translation3, UnitQuaternion, Vector3};

use super::blocks::{Block, blocks, integer, reals};
use super::groups::{Groups, Of, Scope};
use crate::error::Result;
use crate::io::formats::contents::Contents;
use crate::io::formats::cursor::Cursor;
use crate::io::formats::kinds::{Kind, VTK};
use crate::io::formats::numbering::{MISSING, Numbering};

const READ: [&str; 9] =
    ["NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "PART", "ENDPART", "INSTANCE", "ENDINSTANCE"];
/// These make or move nodes and elements.
const REFUSED: [&str; 7] = ["NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"];

/// Families of elements by their dimension. The number of nodes follows the family's name.
const FAMILIES: [(usize, &[&str]); 3] = [
    (3, &["C3D", "DC3D", "DCC3D", "AC3D", "EMC3D", "Q3D", "F3D", "FC3D", "COH3D", "SC", "CSS"]),
    (
        2,
        &[
            "CPS", "CPE", "CPEG", "CAX", "CGAX", "DCAX", "ACAX", "DC2D", "DCC2D", "AC2D", "EMC2D",
            "COH2D", "S", "DS", "STRI", "M3D", "R3D", "SFM3D",
        ],
    ),
    (1, &["T2D", "T3D", "DC1D", "R2D", "RB2D", "RB3D"]),
];

fn kind(name: &str) -> Option<Kind> {
    let count = |rest: &str| {
        rest[..rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len())].parse().ok()
    };
    let of_family = |&(dim, families): &(usize, &[&str])| {
        Some((dim, families.iter().find_map(|family| count(name.strip_prefix(family)?))?))
    };
    let (dim, nodes) = match name.as_bytes() {
        b"STRI65" => (2, 6),
        [b'B', b'2' | b'3', b'2', ..] => (1, 3),
        [b'B', b'2' | b'3', ..] => (1, 2),
        _ => FAMILIES.iter().find_map(of_family)?,
    };
    Kind::by_count(dim, nodes, &VTK)
}

#[derive(Default)]
struct Deck {
    groups: Groups,
    /// The types of element that were left out, and the axisymmetric ones.
    ignored: BTreeSet<String>,
    axial: Option<String>,
    is_used: Vec<bool>,
}

pub(crate) fn read(cursor: &mut Cursor, contents: &mut Contents) -> Result<()> {
    let all = blocks(cursor, |keyword| READ.contains(&keyword) || REFUSED.contains(&keyword));
    let (mut deck, mut parts, mut outside, mut rest) =
        (Deck::default(), HashMap::new(), Vec::new(), all.iter());
    deck.groups.scopes.push(Scope::default());
    while let Some(block) = rest.next() {
        if block.keyword != "PART" && block.keyword != "INSTANCE" {
            outside.push(block);
            continue;
        }
        let length = rest
            .as_slice()
            .iter()
            .position(|other| other.keyword.strip_prefix("END") == Some(&block.keyword));
        let length = length.ok_or_else(|| {
            block
                .place
                .error(format!("this *{0} has no *END {0}; the file was cut short", block.keyword))
        })?;
        let (name, mut inside) =
            (block.required("NAME")?, Vec::from_iter(rest.by_ref().take(length)));
        if block.keyword == "PART" {
            parts.insert(name.to_uppercase(), inside);
            continue;
        }
        let part = block.required("PART")?;
        inside.splice(
            ..0,
            parts
                .get(&part.to_uppercase())
                .ok_or_else(|| block.place.error(format!("no part is named {part:?}")))?
                .clone(),
        );
        deck.groups.scope_of.insert(name.to_uppercase(), deck.groups.scopes.len());
        deck.groups.scopes.push(Scope { name: name.into(), ..Scope::default() });
        deck.read_scope(&inside, deck.groups.scopes.len() - 1, placement(block)?, contents)?;
    }
    // A deck of one part needs no assembly.
    if deck.groups.scopes.len() == 1 && parts.len() == 1 {
        outside.splice(..0, parts.into_values().flatten());
    }
    deck.read_scope(&outside, 0, Isometry3::identity(), contents)?;

    // Nothing ends a deck, so a cut shows only in nodes that lack their elements.
    let ends_in_elements = all.last().is_some_and(|last| {
        last.keyword == "ELEMENT" && last.data.position + last.data.rest().len() == contents.bytes
    });
    if ends_in_elements && deck.is_used.contains(&false) && deck.ignored.is_empty() {
        cursor.section = b"*ELEMENT";
        if !cursor.rest().ends_with(b"\n") {
            return Err(cursor.cut_short());
        }
        contents.warnings.push(
            "the file ends in its elements, and some nodes have none; it may have been cut short"
                .into(),
        );
    }
    if !deck.ignored.is_empty() {
        let types = Vec::from_iter(deck.ignored.into_iter().take(10)).join(", ");
        contents.warnings.push(format!(
            "ignored the elements of type {types}, which are no known cells or sides"
        ));
    }
    contents.warnings.extend(
        deck.axial
            .map(|name| format!("{name} is axisymmetric, but its mesh is taken as a plane one")),
    );
    deck.groups.finish(cursor, contents)
}

/// An instance is shifted, and then turned about the line through two points.
fn placement(block: &Block) -> Result<Isometry3<f64>> {
    let mut lines = block.lines().map(|(place, words)| reals::<7>(&place, words));
    let [shift, turn] = [lines.next(), lines.next()].map(|line| line.unwrap_or(Ok([0.0; 7])));
    let (shift, turn) = (shift?, turn?);
    let [from, to] = [0, 3].map(|first| Vector3::from_column_slice(&turn[first..][..3]));
    let axis = (to - from).try_normalize(0.0).unwrap_or_default();
    let rotation = UnitQuaternion::from_scaled_axis(axis * turn[6].to_radians());
    Ok(Isometry3::rotation_wrt_point(rotation, from.into())
        * Translation3::new(shift[0], shift[1], shift[2]))
}

impl Deck {
    fn read_scope(
        &mut self,
        blocks: &[&Block],
        scope: usize,
        placement: Isometry3<f64>,
        contents: &mut Contents,
    ) -> Result<()> {
        let bytes = blocks.iter().map(|block| block.data.rest().len() + 64).sum();
        blocks.first().map_or(Ok(()), |first| contents.spend(&first.place, bytes / 8))?;
        (contents.nodes, self.groups.scopes[scope].elements) =
            (Numbering::for_file(bytes), Numbering::for_file(bytes));
        let named =
            |keyword: &'static str| blocks.iter().filter(move |block| block.keyword == keyword);
        for block in named("NODE") {
            if block.parameter("SYSTEM").is_some_and(|system| !system.eq_ignore_ascii_case("R")) {
                return Err(block.place.error("only nodes in rectangular coordinates are read"));
            }
            let first = contents.points.len() as u32;
            for (place, mut words) in block.lines() {
                let (tag, point) = (
                    integer(&place, words.next().unwrap_or_default())?,
                    reals::<3>(&place, words)?,
                );
                contents.add_node(&place, tag, (placement * Point3::from(point)).into())?;
            }
            block.parameter("NSET").map(|name| {
                self.groups.extend(
                    Of::Nodes,
                    scope,
                    name,
                    (first..contents.points.len() as u32).collect(),
                )
            });
        }
        self.is_used.resize(contents.points.len(), false);
        named("ELEMENT").try_for_each(|block| self.read_elements(block, scope, contents))?;
        self.groups.scopes[scope].nodes = std::mem::take(&mut contents.nodes);
        for block in blocks {
            match &*block.keyword {
                "NSET" | "ELSET" => self.groups.read_set(block, scope, contents)?,
                // With no data it only returns to the global system.
                keyword
                    if REFUSED.contains(&keyword) && block.lines().next().is_some()
                        || keyword.ends_with("COPY") =>
                {
                    return Err(block.place.error(format!(
                        "*{keyword} is not read; write the deck with every node and element listed"
                    )));
                }
                _ => {}
            }
        }
        named("SURFACE").try_for_each(|block| self.groups.read_surface(block, scope, contents))
    }

    fn read_elements(
        &mut self,
        block: &Block,
        scope: usize,
        contents: &mut Contents,
    ) -> Result<()> {
        let (name, mut members) = (block.required("TYPE")?.to_uppercase(), Vec::new());
        let Some(kind) = kind(&name) else {
            self.groups.scopes[scope].has_others = true;
            self.ignored.insert(name.chars().take(20).collect());
            block
                .parameter("ELSET")
                .map(|name| self.groups.extend(Of::Elements, scope, name, members));
            return Ok(());
        };
        if name.contains("AX") {
            self.axial = Some(name.clone());
        }
        let (dim, mut tag, mut nodes) = (kind.shape.dim(), None, Vec::new());
        let set = contents.numbered(dim, -1);
        for (place, words) in block.lines() {
            for word in words {
                nodes.push(match (tag, integer(&place, word)?) {
                    (None, own) => {
                        tag = Some(own);
                        continue;
                    }
                    (Some(_), 0)
                        if dim > 1
                            && (kind.shape.corners()..kind.shape.corners() + kind.edges.len())
                                .contains(&nodes.len()) =>
                    {
                        MISSING
                    }
                    (Some(tag), node) => contents.node(&place, tag, node)?,
                });
            }
            let Some(own) = tag.take_if(|_| nodes.len() >= kind.nodes) else { continue };
            // A beam may have one more node, for its orientation.
            if nodes.len() > kind.nodes + usize::from(dim == 1) {
                return Err(place.error(format!(
                    "element {own} has {} nodes, but {name} has {}",
                    nodes.len(),
                    kind.nodes
                )));
            }
            nodes
                .iter()
                .filter(|&&node| node != MISSING)
                .for_each(|&node| self.is_used[node as usize] = true);
            if dim == 1 && kind.nodes == 3 {
                nodes.swap(1, 2);
            }
            self.groups.starts[dim].push(contents.layers[dim].elements.corners.len());
            members.push(contents.add_element(kind, own, set, &nodes[..kind.nodes]).0);
            if self.groups.scopes[scope].elements.insert(own, members[members.len() - 1]).is_some()
            {
                return Err(place.error(format!("element {own} is given twice")));
            }
            nodes.clear();
        }
        if let Some(tag) = tag {
            return Err(block.data.at(usize::MAX).error(format!(
                "element {tag} breaks off after {} of its {} nodes",
                nodes.len(),
                kind.nodes
            )));
        }
        block.parameter("ELSET").map(|name| self.groups.extend(Of::Elements, scope, name, members));
        Ok(())
    }
}
