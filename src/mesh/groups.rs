//! Named groups of cells or facets. An element may be in several, so it carries a label that
//! stands for its set of groups.

use std::collections::{HashMap, HashSet};
use std::fmt;

use crate::error::GroupKind;

/// Selects every region, or the whole outer boundary. A named group overrides it.
#[derive(Clone, Copy, Debug)]
pub struct Everywhere;

/// A group by its name or its number, or [`Everywhere`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selector(pub(super) String);

impl Selector {
    pub(crate) fn is_everywhere(&self) -> bool {
        self.0 == "*"
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<Everywhere> for Selector {
    fn from(_: Everywhere) -> Self {
        Self("*".into())
    }
}

impl From<&str> for Selector {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl From<u32> for Selector {
    fn from(number: u32) -> Self {
        Self(number.to_string())
    }
}

/// A group of cells or facets, as [`Mesh::groups`](super::Mesh::groups) describes it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// Whether it holds cells or facets.
    pub kind: GroupKind,
    /// Its number: in a Gmsh file, the physical tag.
    pub number: u32,
    /// Its name, if it has one.
    pub name: Option<String>,
    /// The number of its cells or facets.
    pub elements: usize,
    /// Their total length, area or volume.
    pub measure: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Label {
    /// The numbers of the groups, sorted.
    pub(crate) numbers: Vec<u32>,
    /// Whether `Everywhere` selects it: all cells, and the outer facets.
    pub(crate) is_everywhere: bool,
    /// For a point or a curve, in place of the numbers: its groups among the lesser ones.
    pub(crate) lesser: Vec<usize>,
}

/// A group of points or of curves. Gmsh numbers those of each dimension apart.
#[derive(Clone, Debug)]
pub(crate) struct Lesser {
    pub(crate) dim: usize,
    pub(crate) number: u32,
    pub(crate) name: Option<String>,
}

/// A group's name, or else its number.
pub(crate) fn spelling(number: u32, name: &Option<String>) -> String {
    name.clone().unwrap_or(number.to_string())
}

#[derive(Clone, Debug)]
pub(crate) struct Groups {
    pub(super) kind: GroupKind,
    /// The groups that have elements, by rising number.
    pub(crate) names: Vec<(u32, Option<String>)>,
    pub(crate) lesser: Vec<Lesser>,
    pub(crate) labels: Vec<Label>,
    indices: HashMap<Label, u32>,
}

impl Groups {
    pub(super) fn new(kind: GroupKind) -> Self {
        Self {
            kind,
            names: Vec::new(),
            lesser: Vec::new(),
            labels: Vec::new(),
            indices: HashMap::new(),
        }
    }

    /// The label for a set of groups.
    pub(super) fn label(&mut self, mut numbers: Vec<u32>, is_everywhere: bool) -> u32 {
        numbers.sort_unstable();
        numbers.dedup();
        self.index(Label { numbers, is_everywhere, lesser: Vec::new() })
    }

    pub(super) fn lesser_label(&mut self, lesser: Vec<usize>) -> u32 {
        self.index(Label { numbers: Vec::new(), is_everywhere: false, lesser })
    }

    fn index(&mut self, label: Label) -> u32 {
        *self.indices.entry(label).or_insert_with_key(|label| {
            self.labels.push(label.clone());
            self.labels.len() as u32 - 1
        })
    }

    /// Lists the groups that the labels mention, once all labels exist.
    pub(super) fn name(&mut self, names: &HashMap<u32, String>) {
        let mut numbers: Vec<u32> = self.labels.iter().flat_map(|l| &l.numbers).copied().collect();
        numbers.sort_unstable();
        numbers.dedup();
        self.names = numbers.into_iter().map(|n| (n, names.get(&n).cloned())).collect();
    }

    pub(super) fn describe(&self, elements: impl Iterator<Item = (u32, f64)>) -> Vec<Group> {
        let mut by_label = vec![(0, 0.0); self.labels.len()];
        for (label, added) in elements {
            let (count, measure) = &mut by_label[label as usize];
            (*count, *measure) = (*count + 1, *measure + added);
        }
        let empty =
            |(number, name)| Group { kind: self.kind, number, name, elements: 0, measure: 0.0 };
        let mut groups: Vec<_> = self.names.iter().cloned().map(empty).collect();
        for (label, (count, measure)) in self.labels.iter().zip(by_label) {
            for &number in &label.numbers {
                let index = groups.partition_point(|group| group.number < number);
                groups[index].elements += count;
                groups[index].measure += measure;
            }
        }
        groups
    }

    /// For each label, the number of its most specific group, or 0 if it has none.
    pub(crate) fn narrowest(&self) -> Vec<u32> {
        let mut widths = HashMap::<u32, usize>::new();
        self.labels
            .iter()
            .flat_map(|label| &label.numbers)
            .for_each(|&n| *widths.entry(n).or_default() += 1);
        let narrowest =
            |label: &Label| label.numbers.iter().copied().min_by_key(|n| widths[n]).unwrap_or(0);
        self.labels.iter().map(narrowest).collect()
    }

    /// What a user can call each group.
    pub(crate) fn spellings(&self) -> Vec<String> {
        let mut all: Vec<_> =
            self.names.iter().map(|(number, name)| spelling(*number, name)).collect();
        all.extend(self.lesser.iter().map(|group| spelling(group.number, &group.name)));
        let mut seen = HashSet::new();
        all.retain(|name| seen.insert(name.clone()));
        all
    }

    /// For each label, whether it is in a group that a word means; nothing if there is no such group.
    /// Cells and facets come before curves and points.
    pub(super) fn covered_by(&self, word: &str) -> Result<Option<Vec<bool>>, String> {
        let found = matching(&self.names, word)?;
        let numbers: Vec<_> = found.iter().map(|&place| self.names[place].0).collect();
        let lesser: Vec<_> =
            self.lesser.iter().map(|group| (group.number, group.name.clone())).collect();
        let lesser = if found.is_empty() { matching(&lesser, word)? } else { Vec::new() };
        let covers = |label: &Label| {
            label.numbers.iter().any(|n| numbers.contains(n))
                || label.lesser.iter().any(|k| lesser.contains(k))
        };
        Ok((found.len() + lesser.len() > 0).then(|| self.labels.iter().map(covers).collect()))
    }
}

/// The places of the groups that a word means: by name, else by number, else by name in any letter case.
fn matching(groups: &[(u32, Option<String>)], word: &str) -> Result<Vec<usize>, String> {
    let named = |is_match: &dyn Fn(&str) -> bool| -> Vec<(usize, &str)> {
        let names =
            groups.iter().enumerate().filter_map(|(k, (_, name))| Some((k, name.as_deref()?)));
        names.filter(|(_, name)| is_match(name)).collect()
    };
    let mut found = named(&|name| name == word);
    if found.is_empty() {
        if let Some(place) = groups.iter().position(|group| word.trim().parse() == Ok(group.0)) {
            return Ok(vec![place]);
        }
        found = named(&|name| name.trim().to_lowercase() == word.trim().to_lowercase());
    }
    match found.iter().find(|group| group.1 != found[0].1) {
        Some(other) => Err(format!("{word:?} could mean {:?} or {:?}", found[0].1, other.1)),
        None => Ok(found.iter().map(|group| group.0).collect()),
    }
}
