//! What a selector covers in a mesh, and what to say when it covers nothing.

use super::groups::spelling;
use super::{Mesh, Selector};
use crate::error::{Error, GroupKind, Result, suggestion};

impl Mesh {
    /// For each label, whether the selector covers it.
    pub(crate) fn select(&self, kind: GroupKind, selector: &Selector) -> Result<Vec<bool>> {
        let (groups, word) = (self.groups_of(kind), &selector.0);
        if selector.is_everywhere() {
            return Ok(groups.labels.iter().map(|label| label.is_everywhere).collect());
        }
        let fault = |cause| Error::Group { kind, name: word.clone(), cause };
        groups.covered_by(word).map_err(fault)?.ok_or_else(|| fault(self.no_such_group(kind, word)))
    }

    /// What messages call a boundary label: its most specific group.
    pub(crate) fn boundary_name(&self, label: usize) -> String {
        let (groups, number) = (&self.boundaries, self.boundaries.narrowest()[label]);
        let lesser = groups.labels[label].lesser.first().map(|&k| &groups.lesser[k]);
        let name = groups
            .names
            .iter()
            .find(|group| group.0 == number)
            .map(|(number, name)| spelling(*number, name));
        name.or(lesser.map(|group| spelling(group.number, &group.name))).unwrap_or("*".into())
    }

    /// Whether any of these boundary labels is that of a point or a curve.
    pub(crate) fn has_ridges_among(&self, labels: &[bool]) -> bool {
        (0..labels.len()).any(|label| labels[label] && self.is_ridge_label(label))
    }

    pub(crate) fn is_ridge_label(&self, label: usize) -> bool {
        !self.boundaries.labels[label].lesser.is_empty()
    }

    fn no_such_group(&self, kind: GroupKind, word: &str) -> String {
        const LISTED: usize = 20;
        let names = self.groups_of(kind).spellings();
        let list = match names.len() {
            0 => "none; \"*\" selects all".into(),
            1..=LISTED => names.join(", "),
            count => format!("{} and {} more", names[..LISTED].join(", "), count - LISTED),
        };
        let other = if kind == GroupKind::Region { &self.boundaries } else { &self.regions };
        let hint = match other.covered_by(word) {
            Ok(Some(_)) => format!("; {word:?} is a {}", other.kind),
            _ => suggestion(word, names.iter().map(String::as_str)),
        };
        format!("no {kind} named {word:?}; {} has {list}{hint}", self.name)
    }
}
