//! The `[region.…]` and `[boundary.…]` tables of a case file.

use std::path::Path;

use super::document::{self, Item, Parsed, Value, find, folded};
use super::hints;
use super::keys::Keys;
use crate::error::{GroupKind, Result};
use crate::mesh::{Curve, Mesh};

/// The keys of a `[boundary]` that declare its shape, in any problem.
const SHAPES: [&str; 3] = ["circle", "sphere", "cylinder"];

#[derive(Clone)]
struct Section {
    kind: GroupKind,
    group: String,
    line: usize,
    items: Vec<Item>,
}

impl Section {
    fn find(&self, key: &str) -> Option<Item> {
        let item = self.items.iter().find(|item| folded(&item.key) == key)?;
        Some(Item { key: key.into(), ..item.clone() })
    }
}

#[derive(Clone, Default)]
pub(super) struct Sections(Vec<Section>);

impl Sections {
    pub(super) fn read(top: &[Item]) -> Parsed<Self> {
        let mut sections: Vec<Section> = Vec::new();
        for kind in [GroupKind::Region, GroupKind::Boundary] {
            let Some(item) = find(top, &kind.to_string()) else { continue };
            let nameless = |item: &Item| {
                item.fault(format!(
                    "a {kind} table needs a group: write [{kind}.NAME], or [{kind}.\"*\"] for all"
                ))
            };
            let Value::Table(groups) = &item.value else { return Err(nameless(item)) };
            for group in groups {
                let Value::Table(items) = &group.value else { return Err(nameless(group)) };
                match sections
                    .iter_mut()
                    .find(|section| section.kind == kind && section.group == group.key)
                {
                    Some(section) => section.items.extend(items.clone()),
                    None => sections.push(Section {
                        kind,
                        group: group.key.clone(),
                        line: group.line,
                        items: items.clone(),
                    }),
                }
            }
        }
        sections.sort_by_key(|section| section.line);
        Ok(Self(sections))
    }

    /// Refuses unknown keys, and unknown groups even if they set nothing.
    pub(super) fn check(
        &self,
        mesh: &Mesh,
        ([region, boundary], hint): (Keys, &str),
        path: &Path,
    ) -> Result<()> {
        for section in &self.0 {
            let keys = if section.kind == GroupKind::Region {
                region.into()
            } else {
                [boundary, &SHAPES].concat()
            };
            let is_top = |item: &&Item| super::options::KEYS.contains(&folded(&item.key).as_str());
            if let Some(item) = section.items.iter().find(is_top) {
                return Err(item
                    .fault(format!("{} must stand above the first [table]", item.key))
                    .in_file(path));
            }
            let place = format!("a {}{hint}", section.kind);
            let hint = |key: &str| hints::for_key(key, section.kind, [region, boundary]);
            document::known_with(section.items.clone(), &keys, &place, &hint)
                .map_err(|fault| fault.in_file(path))?;
            mesh.select(section.kind, &section.group.as_str().into())?;
        }
        Ok(())
    }

    /// Whether a datum is written as `{ re = …, im = … }`.
    pub(super) fn is_complex(&self) -> bool {
        let mut items = self.0.iter().flat_map(|section| &section.items);
        items.any(|item| {
            has_table(&item.value)
                && ![&SHAPES[..], &["material"]].concat().contains(&folded(&item.key).as_str())
        })
    }

    /// The regions' tables, and the boundaries'.
    pub(super) fn by_kind(&self) -> [Self; 2] {
        let of =
            |kind| Self(self.0.iter().filter(|section| section.kind == kind).cloned().collect());
        [GroupKind::Region, GroupKind::Boundary].map(of)
    }

    /// Each group that sets `key`, with its value as `convert` reads it. Values that are written
    /// alike share one result, so that they count as equal where groups overlap.
    pub(super) fn each<T: Clone>(
        &self,
        key: &str,
        convert: impl Fn(&Item) -> Parsed<T>,
    ) -> Parsed<Vec<(&str, T)>> {
        let (mut seen, mut found) = (Vec::new(), Vec::<(&str, T)>::new());
        for (section, item) in
            self.0.iter().filter_map(|section| Some((section, section.find(key)?)))
        {
            let same = seen.iter().position(|earlier| *earlier == item);
            found.push((
                &section.group,
                same.map_or_else(|| convert(&item), |k| Ok(found[k].1.clone()))?,
            ));
            seen.push(item);
        }
        Ok(found)
    }

    /// Each group that sets `periodic`, the group that it names, and its `jump`, by default zero.
    pub(super) fn periods<T>(
        &self,
        convert: impl Fn(&Item) -> Parsed<T>,
    ) -> Parsed<Vec<(&str, String, T)>> {
        let mut found = Vec::new();
        for section in &self.0 {
            match (section.find("periodic"), section.find("jump")) {
                (Some(item), jump) => {
                    let there = item.word()?;
                    let jump = jump.unwrap_or(Item { value: Value::Number(0.0), ..item });
                    found.push((&*section.group, there, convert(&jump)?));
                }
                (None, Some(jump)) => {
                    return Err(jump.fault("jump needs periodic = \"NAME\", the opposite side"));
                }
                (None, None) => {}
            }
        }
        Ok(found)
    }

    /// The groups of a kind that have a table, or that one names as its opposite side.
    pub(super) fn groups(&self, kind: GroupKind) -> impl Iterator<Item = String> {
        let sections = self.0.iter().filter(move |section| section.kind == kind);
        sections
            .flat_map(|section| {
                [
                    Some(section.group.clone()),
                    section.find("periodic").and_then(|item| item.text().ok()),
                ]
            })
            .flatten()
    }

    pub(super) fn curves(&self, dim: usize) -> Parsed<Vec<(&str, Curve)>> {
        let mut curves = Vec::new();
        for section in self.0.iter().filter(|section| section.kind == GroupKind::Boundary) {
            for item in SHAPES.into_iter().filter_map(|shape| section.find(shape)) {
                curves.push((section.group.as_str(), curve(&item, dim)?));
            }
        }
        Ok(curves)
    }

    /// The line of a key in a group's table, or else of the table.
    pub(super) fn line(&self, kind: GroupKind, group: &str, key: Option<&str>) -> Option<usize> {
        let section =
            self.0.iter().find(|section| section.kind == kind && section.group == group)?;
        Some(key.and_then(|key| section.find(key)).map_or(section.line, |item| item.line))
    }
}

fn has_table(value: &Value) -> bool {
    match value {
        Value::List(list) => list.iter().any(has_table),
        value => matches!(value, Value::Table(_)),
    }
}

fn curve(item: &Item, dim: usize) -> Parsed<Curve> {
    let keys = ["center", "radius", "axis"];
    let parts = item.table(&keys[..if item.key == "cylinder" { 3 } else { 2 }])?;
    let part = |key: &str| {
        find(&parts, key).ok_or_else(|| item.fault(format!("{} needs its {key}", item.key)))
    };
    let (center, radius) = (part("center")?.point()?, part("radius")?.number()?);
    match item.key.as_str() {
        _ if radius <= 0.0 => Err(part("radius")?.expected("positive")),
        "circle" if dim == 3 => {
            Err(item.fault("a circle needs a 2D mesh; use a cylinder or a sphere"))
        }
        "circle" => Ok(Curve::circle(center, radius)),
        "sphere" => Ok(Curve::sphere(center, radius)),
        _ => match part("axis")?.point()? {
            [0.0, 0.0, 0.0] => Err(part("axis")?.expected("a direction, not zero")),
            axis => Ok(Curve::cylinder(center, axis, radius)),
        },
    }
}
