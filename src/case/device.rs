//! What the case files of the two devices share: nested tables, whose keys errors name with dots.

use std::path::{Path, PathBuf};

use super::document::{self, Fault, Item, Parsed, Value, find};
use crate::error::{Error, Result};

/// A table, with its keys checked.
pub(super) struct Table {
    pub(super) items: Vec<Item>,
    /// The item that holds it, unless it is the top level.
    owner: Option<Item>,
}

impl Table {
    pub(super) fn top(bytes: &[u8], keys: &[&str]) -> Parsed<Self> {
        Ok(Self { items: document::top_level(bytes, keys)?, owner: None })
    }

    pub(super) fn inside(item: &Item, keys: &[&str]) -> Parsed<Self> {
        Ok(Self { items: item.table(keys)?, owner: Some(item.clone()) })
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Item) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        find(&self.items, key).map(read).transpose()
    }

    pub(super) fn required<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Item) -> Parsed<T>,
    ) -> Parsed<T> {
        self.optional(key, read)?.ok_or_else(|| match &self.owner {
            Some(owner) => owner.fault(format!("{} needs its {key}", owner.key)),
            None => Fault { line: None, cause: format!("the key {key} is missing") },
        })
    }
}

impl Item {
    /// A list of numbers, or one number.
    pub(super) fn numbers(&self) -> Parsed<Vec<f64>> {
        let number = |value: &Value| self.constant(value, "a list of finite numbers");
        match &self.value {
            Value::List(list) => list.iter().map(number).collect(),
            value => Ok(vec![number(value)?]),
        }
    }

    /// The same, or `{ from, to, step }`.
    pub(super) fn sequence(&self) -> Parsed<Vec<f64>> {
        const MOST: f64 = 1e6;
        if !matches!(self.value, Value::Table(_)) {
            return Some(self.numbers()?)
                .filter(|list| !list.is_empty())
                .ok_or_else(|| self.expected("at least one number"));
        }
        let table = Table::inside(self, &["from", "to", "step"])?;
        let [from, to, step] = ["from", "to", "step"].map(|key| table.required(key, Item::number));
        let (from, to, step) = (from?, to?, step?);
        let steps = ((to - from) / step + 1e-9).floor();
        if !(0.0..=MOST).contains(&steps) {
            return Err(self.fault(format!(
                "{} needs a step that leads from {from} to {to} in at most a million",
                self.key
            )));
        }
        // Twelve digits take the rounding out of a decimal step.
        let scale = (12.0 - step.abs().log10().ceil()).clamp(0.0, 22.0) as i32;
        let tidy = |x: f64| (x * 10f64.powi(scale)).round() / 10f64.powi(scale);
        Ok((0..=steps as u32).map(|k| tidy(from + f64::from(k) * step)).collect())
    }
}

/// A device's case file, for the lines that errors point to.
pub struct Source {
    path: PathBuf,
    items: Vec<Item>,
}

impl Source {
    pub(super) fn new(path: &Path, top: Table) -> Self {
        Self { path: path.into(), items: top.items }
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Adds the file, and the line that is to blame, to an error of the library.
    pub fn located(&self, error: Error) -> Error {
        let key = match &error {
            Error::Setting { key, .. } => *key,
            Error::File { .. } | Error::Io { .. } | Error::NotConverged { .. } => return error,
            _ => "",
        };
        let (mut items, mut line) = (&self.items[..], None);
        for part in key.split('.') {
            let Some(item) = items.iter().find(|item| document::folded(&item.key) == part) else {
                break;
            };
            line = Some(item.line);
            items = if let Value::Table(inner) = &item.value { inner } else { &[] };
        }
        Error::file(&self.path, line, error.to_string())
    }
}

/// Writes a file whole, or not at all.
pub fn write_text(path: &Path, text: &str) -> Result<()> {
    crate::io::atomic::write(path, |out| out.write_all(text.as_bytes()))
}
