//! What a selector covers in a mesh, and what to say when it covers nothing.

use super::groups::Label;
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
        let numbers = groups.matching(word).map_err(fault)?;
        if numbers.is_empty() {
            return Err(fault(self.no_such_group(kind, word)));
        }
        let covers = |label: &Label| label.numbers.iter().any(|n| numbers.contains(n));
        Ok(groups.labels.iter().map(covers).collect())
    }

    fn no_such_group(&self, kind: GroupKind, word: &str) -> String {
        const LISTED: usize = 20;
        let spell =
            |(number, name): &(u32, Option<String>)| name.clone().unwrap_or(number.to_string());
        let names: Vec<_> = self.groups_of(kind).names.iter().map(spell).collect();
        let list = match names.len() {
            0 => "none; \"*\" selects all".into(),
            1..=LISTED => names.join(", "),
            count => format!("{} and {} more", names[..LISTED].join(", "), count - LISTED),
        };
        let other = if kind == GroupKind::Region { &self.boundaries } else { &self.regions };
        let hint = match other.matching(word) {
            Ok(found) if !found.is_empty() => format!("; {word:?} is a {}", other.kind),
            _ => suggestion(word, names.iter().map(String::as_str)),
        };
        format!("no {kind} named {word:?}; {} has {list}{hint}", self.name)
    }
}
