//! Group names, for formats that cannot hold every one.

use std::collections::HashSet;

use crate::error::GroupKind;

/// Enters a name among those that are `taken`. If it is there already, its group is added to it.
pub(super) fn claim(
    taken: &mut HashSet<String>,
    mut name: String,
    kind: GroupKind,
    number: u32,
) -> String {
    while !taken.insert(name.clone()) {
        name = format!("{name} ({kind} {number})");
    }
    name
}
