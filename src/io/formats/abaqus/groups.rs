//! A deck's sets and surfaces, and the groups that they become.

use std::collections::{HashMap, HashSet};

use super::blocks::{Block, integer, label};
use crate::error::Result;
use crate::io::formats::contents::{Contents, Handle};
use crate::io::formats::cursor::Cursor;
use crate::io::formats::kinds::{Kind, VTK};
use crate::io::formats::node_sets::NodeSet;
use crate::io::formats::numbering::Numbering;
use crate::io::text::{self, excerpt};

/// What a set holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Of {
    Nodes,
    Elements,
    /// The facets that a surface adds.
    Faces,
}

/// The labels of an instance, or of all that lies outside any.
#[derive(Default)]
pub(super) struct Scope {
    pub(super) name: String,
    pub(super) nodes: Numbering,
    pub(super) elements: Numbering,
    /// Whether it has elements of no shape, such as springs, which its sets may name.
    pub(super) has_others: bool,
}

struct Set {
    of: Of,
    scope: usize,
    name: String,
    members: Vec<u32>,
    is_internal: bool,
    is_hidden: bool,
}

#[derive(Default)]
pub(super) struct Groups {
    pub(super) scopes: Vec<Scope>,
    pub(super) scope_of: HashMap<String, usize>,
    /// Where each element's corners start, for each dimension.
    pub(super) starts: [Vec<usize>; 4],
    sets: Vec<Set>,
    places: HashMap<(Of, usize, String), usize>,
}

impl Groups {
    pub(super) fn extend(&mut self, of: Of, scope: usize, name: &str, members: Vec<u32>) -> usize {
        let place = *self.places.entry((of, scope, name.to_uppercase())).or_insert_with(|| {
            self.sets.push(Set {
                of,
                scope,
                name: name.into(),
                members: Vec::new(),
                is_internal: false,
                is_hidden: false,
            });
            self.sets.len() - 1
        });
        self.sets[place].members.extend(members);
        place
    }

    fn member(&self, of: Of, scope: usize, tag: u64) -> Option<u32> {
        if of == Of::Nodes {
            self.scopes[scope].nodes.get(tag)
        } else {
            self.scopes[scope].elements.get(tag)
        }
    }

    /// Adds what a word stands for: a label or a set, perhaps after its instance and a dot. Returns the set.
    fn resolve(
        &self,
        place: &Cursor,
        of: Of,
        scope: usize,
        word: &[u8],
        members: &mut Vec<u32>,
    ) -> Result<Option<usize>> {
        let what = if of == Of::Nodes { "node" } else { "element" };
        if let Some(tag) = label(word) {
            let member = self.member(of, scope, tag);
            members.extend(member);
            let is_known =
                member.is_some() || (of == Of::Elements && self.scopes[scope].has_others);
            return if is_known {
                Ok(None)
            } else {
                Err(place.error(format!("{what} {tag} does not exist")))
            };
        }
        let name = text::decode(word).replace('"', "").to_uppercase();
        if let Some(&set) = self.places.get(&(of, scope, name.clone())) {
            members.extend(&self.sets[set].members);
            return Ok(Some(set));
        }
        match name
            .split_once('.')
            .and_then(|(instance, rest)| Some((*self.scope_of.get(instance)?, rest)))
        {
            Some((instance, rest)) if scope == 0 => {
                self.resolve(place, of, instance, rest.as_bytes(), members)
            }
            _ => Err(place.error(format!("no {what} set is named {:?}", excerpt(word)))),
        }
    }

    /// `*NSET` or `*ELSET`.
    pub(super) fn read_set(
        &mut self,
        block: &Block,
        scope: usize,
        contents: &mut Contents,
    ) -> Result<()> {
        let (of, mut members) =
            (if block.keyword == "NSET" { Of::Nodes } else { Of::Elements }, Vec::new());
        let source = block.parameter("INSTANCE").map_or(Ok(scope), |name| {
            self.scope_of
                .get(&name.to_uppercase())
                .copied()
                .ok_or_else(|| block.place.error(format!("no instance is named {name:?}")))
        })?;
        if of == Of::Nodes && block.parameter("ELSET").is_some() {
            let name = block.required("NSET")?;
            contents.warnings.push(format!(
                "ignored the node set {name:?}, which is made from element sets; list its nodes"
            ));
            self.extend(of, scope, name, members);
            return Ok(());
        }
        for (place, words) in block.lines() {
            let words = words.filter(|word| !word.is_empty());
            if block.parameter("GENERATE").is_none() {
                for word in words {
                    let before = members.len();
                    self.resolve(&place, of, source, word, &mut members)?;
                    contents.spend(&place, members.len() - before)?;
                }
                continue;
            }
            let (first, last, step) =
                match words.map(|word| integer(&place, word)).collect::<Result<Vec<_>>>()?[..] {
                    [first, last] => (first, last, 1),
                    [first, last, step] if step > 0 => (first, last, step as usize),
                    _ => {
                        return Err(place.error(
                            "GENERATE needs the first label, the last, and perhaps a positive step",
                        ));
                    }
                };
            contents.spend(&place, last.saturating_sub(first) as usize / step)?;
            members.extend(
                (first..=last).step_by(step).filter_map(|tag| self.member(of, source, tag)),
            );
        }
        let set = self.extend(of, scope, block.required(&block.keyword)?, members);
        self.sets[set].is_internal = block.parameter("INTERNAL").is_some();
        Ok(())
    }

    pub(super) fn read_surface(
        &mut self,
        block: &Block,
        scope: usize,
        contents: &mut Contents,
    ) -> Result<()> {
        let (name, kind) =
            (block.required("NAME")?, block.parameter("TYPE").unwrap_or("ELEMENT").to_uppercase());
        let ignore = |contents: &mut Contents, why: &str| {
            contents.warnings.push(format!("ignored the surface {name:?}, which {why}"));
            Ok(())
        };
        let of = match &*kind {
            "NODE" => Of::Nodes,
            "ELEMENT" if block.parameter("COMBINE").is_none() => Of::Elements,
            _ => return ignore(contents, "is not a list of faces or nodes"),
        };
        let (mut all, mut members) = (Vec::new(), Vec::new());
        for (place, mut words) in block.lines() {
            members.clear();
            if let Some(set) =
                self.resolve(&place, of, scope, words.next().unwrap_or_default(), &mut members)?
            {
                self.sets[set].is_hidden |= self.sets[set].is_internal;
            }
            contents.spend(&place, 4 * members.len())?;
            let face = words.next().unwrap_or_default().to_ascii_uppercase();
            let side = face.split_first().and_then(|(_, number)| label(number));
            for &member in &members {
                all.push(match side {
                    Some(side) if of == Of::Elements => {
                        self.add_side(&place, Handle(member), side, contents)?.0
                    }
                    _ if of == Of::Nodes
                        || Handle(member).dim() < contents.dim()
                        || !face.is_empty() =>
                    {
                        member
                    }
                    _ => return ignore(contents, "names no faces; give each line one, such as S1"),
                });
            }
        }
        self.extend(if of == Of::Nodes { of } else { Of::Faces }, scope, name, all);
        Ok(())
    }

    fn add_side(
        &mut self,
        place: &Cursor,
        cell: Handle,
        side: u64,
        contents: &mut Contents,
    ) -> Result<Handle> {
        let (layer, dim) = (&contents.layers[cell.dim()], cell.dim().saturating_sub(1));
        let (tag, corners) = (
            layer.elements.tags[cell.index()],
            &layer.elements.corners[self.starts[cell.dim()][cell.index()]..],
        );
        let found = layer.shapes[cell.index()].sides().get((side as usize).wrapping_sub(1));
        let found = found.and_then(|side| Some((side, Kind::by_count(dim, side.len(), &VTK)?)));
        let (side, kind) =
            found.ok_or_else(|| place.error(format!("element {tag} has no face {side}")))?;
        let (nodes, set) =
            (Vec::from_iter(side.iter().map(|&k| corners[k])), contents.numbered(dim, -1));
        self.starts[dim].push(contents.layers[dim].elements.corners.len());
        Ok(contents.add_element(kind, tag, set, &nodes))
    }

    /// Groups are numbered as their names appear. Among several instances, a set also has a name of its own.
    pub(super) fn finish(self, cursor: &Cursor, contents: &mut Contents) -> Result<()> {
        let (mut numbers, mut of_nodes) = (HashMap::new(), HashMap::new());
        // A node set adds nothing to the boundary elements of its name.
        let is_boundary = |set: &&Set| {
            set.of != Of::Nodes
                && set.members.first().is_some_and(|&first| Handle(first).dim() < contents.dim())
        };
        let taken: HashSet<_> =
            self.sets.iter().filter(is_boundary).map(|set| set.name.to_uppercase()).collect();
        for set in self.sets.iter().filter(|set| !set.is_hidden) {
            if set.of == Of::Nodes && taken.contains(&set.name.to_uppercase()) {
                continue;
            }
            let own = (set.scope > 0 && self.scopes.len() > 2)
                .then(|| format!("{}.{}", self.scopes[set.scope].name, set.name));
            for name in std::iter::once(set.name.clone()).chain(own) {
                let next = numbers.len() as u32 + 1;
                let number = *numbers.entry(name.to_uppercase()).or_insert(next);
                if set.of == Of::Nodes {
                    let place = *of_nodes.entry(number).or_insert_with(|| {
                        contents.node_sets.push(NodeSet { number, name, nodes: Vec::new() });
                        contents.node_sets.len() - 1
                    });
                    contents.node_sets[place].nodes.extend(&set.members);
                } else {
                    contents.add_group(
                        cursor,
                        &Vec::from_iter(set.members.iter().copied().map(Handle)),
                        number,
                        &name,
                    )?;
                }
            }
        }
        Ok(())
    }
}
