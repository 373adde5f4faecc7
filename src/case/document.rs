//! A TOML document as a tree of items that know their lines.

use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::expression::Function;
use crate::error::{Error, suggestion};
use crate::io::text;

/// The keys whose values are paths.
const PATHS: [&str; 8] =
    ["mesh", "output", "csv", "plot_series", "plot", "plot_history", "export", "export_rhs"];

/// The format of case files, which is also that of a file that names none.
const VERSION: usize = 1;
/// The largest case file, in bytes.
const LARGEST: u64 = 4 << 20;

pub(super) struct Fault {
    pub(super) line: Option<usize>,
    pub(super) cause: String,
}

pub(super) type Parsed<T> = Result<T, Fault>;

impl Fault {
    pub(super) fn in_file(self, path: &Path) -> Error {
        Error::file(path, self.line, self.cause)
    }
}

#[derive(Clone, PartialEq)]
pub(super) enum Value {
    Number(f64),
    Text(String),
    Flag(bool),
    List(Vec<Value>),
    Table(Vec<Item>),
    Date,
    Function(Function),
}

impl Value {
    /// Puts each function in the place of the text that stands for it.
    pub(super) fn bind(&mut self, functions: &[Function]) {
        match self {
            Self::Text(text) => {
                if let Some(function) = text
                    .strip_prefix('\0')
                    .and_then(|index| functions.get(index.parse::<usize>().ok()?))
                {
                    *self = Self::Function(function.clone());
                }
            }
            Self::List(list) => list.iter_mut().for_each(|value| value.bind(functions)),
            Self::Table(items) => items.iter_mut().for_each(|item| item.value.bind(functions)),
            _ => {}
        }
    }
}

#[derive(Clone)]
pub(super) struct Item {
    pub(super) key: String,
    pub(super) line: usize,
    pub(super) value: Value,
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key && self.value == other.value
    }
}

impl Item {
    pub(super) fn fault(&self, cause: impl Into<String>) -> Fault {
        Fault { line: Some(self.line), cause: cause.into() }
    }

    pub(super) fn expected(&self, what: &str) -> Fault {
        self.fault(format!("{} must be {what}", self.key))
    }

    pub(super) fn text(&self) -> Parsed<String> {
        match &self.value {
            Value::Text(text) => Ok(text.clone()),
            _ => Err(self.expected("text in quotes")),
        }
    }

    /// Text, or a number or a flag as it would be typed on the command line.
    pub(super) fn word(&self) -> Parsed<String> {
        match self.value {
            Value::Number(number) => Ok(number.to_string()),
            Value::Flag(flag) => Ok(flag.to_string()),
            _ => self.text(),
        }
    }

    pub(super) fn flag(&self) -> Parsed<bool> {
        if let Value::Flag(flag) = self.value {
            Ok(flag)
        } else {
            Err(self.expected("true or false"))
        }
    }

    pub(super) fn path(&self) -> Parsed<PathBuf> {
        Ok(self.text()?.replace('\\', "/").into())
    }

    pub(super) fn count(&self) -> Parsed<usize> {
        match self.number() {
            Ok(count @ 0.0..1e9) if count.fract() == 0.0 => Ok(count as usize),
            _ => Err(self.expected("a whole number from 0 to a billion")),
        }
    }

    /// The items of a table, which may have only these keys.
    pub(super) fn table(&self, keys: &[&str]) -> Parsed<Vec<Item>> {
        match &self.value {
            Value::Table(items) => known(items.clone(), keys, &self.key),
            _ => Err(self.expected(&format!("a table with {}", keys.join(", ")))),
        }
    }
}

pub(super) fn find<'a>(items: &'a [Item], key: &str) -> Option<&'a Item> {
    items.iter().find(|item| item.key == key)
}

/// Puts a key or a word in the form in which it is compared.
pub(super) fn folded(word: &str) -> String {
    word.trim().to_lowercase().replace(['-', ' '], "_")
}

/// Gives each item its key's proper spelling, and refuses unknown and repeated keys.
/// Tables that differ only in the spelling of their key are joined.
pub(super) fn known(items: Vec<Item>, keys: &[&str], place: &str) -> Parsed<Vec<Item>> {
    known_with(items, keys, place, &|_| None)
}

/// The same with a `hint` for an unknown key, where there is a better one than by its spelling.
pub(super) fn known_with(
    items: Vec<Item>,
    keys: &[&str],
    place: &str,
    hint: &dyn Fn(&str) -> Option<String>,
) -> Parsed<Vec<Item>> {
    let mut proper: Vec<Item> = Vec::new();
    for item in items {
        let key = folded(&item.key);
        if !keys.contains(&key.as_str()) {
            let hint = hint(&key).unwrap_or_else(|| suggestion(&key, keys.iter().copied()));
            return Err(item.fault(format!(
                "unknown key {:?}; {place} takes {}{hint}",
                item.key,
                keys.join(", ")
            )));
        }
        match (proper.iter_mut().find(|earlier| earlier.key == key), &item.value) {
            (None, _) => proper.push(Item { key, ..item }),
            (Some(Item { value: Value::Table(earlier), .. }), Value::Table(more)) => {
                earlier.extend(more.clone())
            }
            (Some(earlier), _) => {
                return Err(item.fault(format!("{key} is already set on line {}", earlier.line)));
            }
        }
    }
    Ok(proper)
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>, Error> {
    text::read(path, LARGEST + 1, |_, _| Ok(()))
}

/// The items of a case file, which may have only these keys, and the format's version.
pub(super) fn top_level(bytes: &[u8], keys: &[&str]) -> Parsed<Vec<Item>> {
    if bytes.len() as u64 > LARGEST {
        return Err(Fault {
            line: None,
            cause: format!("a case file may have at most {LARGEST} bytes"),
        });
    }
    let items = parse(bytes)?;
    // A later format may have keys that this one lacks, so its version is looked at first.
    if let Some(item) = items.iter().find(|item| folded(&item.key) == "format") {
        match item.count()? {
            VERSION => {}
            0 => return Err(item.expected("at least 1")),
            later => return Err(item.fault(format!("this file has format {later}, and this vcycle reads up to {VERSION}; install a newer one"))),
        }
    }
    known(items, &[keys, &["format"]].concat(), "the top level")
}

pub(super) fn parse(bytes: &[u8]) -> Parsed<Vec<Item>> {
    let decoded = text::decode(&text::narrow(bytes)).replace("\r\n", "\n").replace('\r', "\n");
    let source: String = decoded.split_inclusive('\n').map(with_forward_slashes).collect();
    let starts: Vec<_> = source.match_indices('\n').map(|(offset, _)| offset + 1).collect();
    let line = |offset: usize| 1 + starts.partition_point(|&start| start <= offset);
    let table = DeTable::parse(&source).map_err(|error| {
        let line = error.span().map(|span| line(span.start));
        let shown = line.and_then(|line| source.lines().nth(line - 1)).unwrap_or_default();
        let hint = match shown {
            _ if shown.contains('\u{a0}') => "; type its non-breaking spaces again as plain ones",
            _ if shown.contains(['“', '”', '‘', '’']) => {
                "; type its curly quotes again as straight ones"
            }
            _ => "",
        };
        let shown: String = shown.trim().chars().filter(|c| !c.is_control()).take(80).collect();
        Fault {
            line,
            cause: format!("this is not valid TOML ({}): {shown}{hint}", error.message().trim()),
        }
    })?;
    Ok(items(table.get_ref(), &line))
}

/// In `mesh = "parts\new.msh"` TOML would read a line feed, or refuse the escape. In a path only
/// `\\` and `\uXXXX` are taken as escapes, and any other backslash as a separator.
fn with_forward_slashes(line: &str) -> String {
    if !line.split_once('=').is_some_and(|(key, _)| PATHS.contains(&folded(key).as_str())) {
        return line.into();
    }
    let line = line.replace("\\\\", "/");
    let mut parts = line.split('\\');
    let first = parts.next().unwrap_or_default().to_string();
    parts.fold(first, |done, part| {
        let code = part.strip_prefix('u').and_then(|rest| rest.get(..4));
        let is_escape =
            code.is_some_and(|code| code.bytes().all(|digit| digit.is_ascii_hexdigit()));
        done + if is_escape { "\\" } else { "/" } + part
    })
}

fn items(table: &DeTable, line: &dyn Fn(usize) -> usize) -> Vec<Item> {
    let item = |(key, found): (&Spanned<_>, &Spanned<DeValue>)| Item {
        key: ToString::to_string(key.get_ref()),
        line: line(key.span().start),
        value: value(found.get_ref(), line),
    };
    table.iter().map(item).collect()
}

/// The parser bounds the nesting, and so this recursion.
fn value(found: &DeValue, line: &dyn Fn(usize) -> usize) -> Value {
    match found {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(n) if n.radix() == 10 => {
            Value::Number(n.as_str().parse().unwrap_or(f64::NAN))
        }
        DeValue::Integer(n) => Value::Number(
            i128::from_str_radix(n.as_str(), n.radix()).map_or(f64::NAN, |n| n as f64),
        ),
        DeValue::Float(x) => Value::Number(x.as_str().parse().unwrap_or(f64::NAN)),
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Datetime(_) => Value::Date,
        DeValue::Array(list) => {
            Value::List(list.iter().map(|entry| value(entry.get_ref(), line)).collect())
        }
        DeValue::Table(table) => Value::Table(items(table, line)),
    }
}
