//! From data set on groups to the one datum that holds on each label.

use crate::error::{GroupKind, Result};
use crate::fem::{Datum, Given, Sign, Value};
use crate::mesh::{Mesh, Selector};

/// Everything that was set for one key.
#[derive(Clone)]
pub(super) struct Entries<T> {
    key: &'static str,
    kind: GroupKind,
    sign: Sign,
    /// `Everywhere` first, and then the named groups in the order given.
    pub(super) given: Vec<Given<T>>,
}

impl<T: Value> Entries<T> {
    pub(super) fn new(key: &'static str, kind: GroupKind, sign: Sign) -> Self {
        Self { key, kind, sign, given: Vec::new() }
    }

    pub(super) fn set(&mut self, group: Selector, datum: Datum<T>) {
        self.given.retain(|given| given.group != group);
        let place = if group.is_everywhere() { 0 } else { self.given.len() };
        self.given
            .insert(place, Given { datum, key: self.key, kind: self.kind, group, sign: self.sign });
    }

    /// For each label, the index of the entry that holds there. A named group overrides
    /// `Everywhere`, and a group overrides one that contains it, with a warning.
    pub(super) fn choose(
        &self,
        mesh: &Mesh,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Option<usize>>> {
        let cover =
            |given: &Given<T>| given.check().and_then(|()| mesh.select(self.kind, &given.group));
        let covers: Vec<_> = self.given.iter().map(cover).collect::<Result<_>>()?;
        let sizes: Vec<_> =
            covers.iter().map(|cover| cover.iter().filter(|&&covered| covered).count()).collect();
        let is_inside = |inner: usize, outer: usize| {
            sizes[inner] < sizes[outer]
                && covers[inner].iter().zip(&covers[outer]).all(|(&a, &b)| b || !a)
        };
        let choose = |label: usize| {
            let candidates = (0..covers.len()).filter(|&entry| covers[entry][label]);
            let rank = |&entry: &usize| (self.given[entry].group.is_everywhere(), sizes[entry]);
            let Some(chosen) = candidates.clone().min_by_key(rank) else { return Ok(None) };
            let winner = &self.given[chosen];
            for (other, rival) in candidates.map(|other| (other, &self.given[other])) {
                if rival.group.is_everywhere() || rival.datum == winner.datum {
                    continue;
                }
                let (key, kind, inner, outer) = (self.key, self.kind, &winner.group, &rival.group);
                if !is_inside(chosen, other) {
                    return Err(winner.error(format!(
                        "conflicts with {kind} \"{outer}\", which overlaps it and sets another value"
                    )));
                }
                let warning = format!(
                    "{kind} \"{inner}\" lies inside \"{outer}\", and overrides its {key} there"
                );
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
            Ok(Some(chosen))
        };
        (0..mesh.groups_of(self.kind).labels.len()).map(choose).collect()
    }

    /// For each label, the datum that holds there.
    pub(super) fn resolve(
        &self,
        mesh: &Mesh,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Option<Given<T>>>> {
        let chosen = self.choose(mesh, warnings)?.into_iter();
        Ok(chosen.map(|entry| entry.map(|entry| self.given[entry].clone())).collect())
    }
}

/// Drops a datum that is zero, so that it costs nothing.
pub(super) fn nonzero<T: Value>(given: &Option<Given<T>>) -> Option<Given<T>> {
    given.clone().filter(|given| !given.vanishes())
}
