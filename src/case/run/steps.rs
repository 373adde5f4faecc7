//! The report's entries for the steps of a run in time. A JSON tree takes some 400 bytes for each of
//! its numbers, so only the numbers are kept, and each entry is put together again when it is printed.

use std::fmt::{self, Display, Formatter};

use serde_json::Value;

/// Consecutive entries that differ only in their numbers.
struct Block {
    first: Value,
    count: usize,
    numbers: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Steps(Vec<Block>);

/// A report, with the steps as its `times`.
pub(super) struct WithSteps<'a> {
    pub(super) report: &'a Value,
    pub(super) steps: &'a Steps,
}

fn is_alike(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| is_alike(a, b))
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_alike(a, b))
        }
        (Value::Number(_), Value::Number(_)) => a.is_u64() == b.is_u64(),
        _ => a == b,
    }
}

fn visit_numbers(value: &mut Value, visit: &mut dyn FnMut(&mut Value)) {
    match value {
        Value::Object(all) => all.values_mut().for_each(|own| visit_numbers(own, visit)),
        Value::Array(all) => all.iter_mut().for_each(|own| visit_numbers(own, visit)),
        Value::Number(_) => visit(value),
        _ => {}
    }
}

impl Steps {
    /// The bytes that are kept of an entry.
    pub(super) fn bytes_of(entry: &mut Value) -> usize {
        let mut bytes = 0;
        visit_numbers(entry, &mut |_| bytes += size_of::<f64>());
        bytes
    }

    pub(super) fn push(&mut self, mut entry: Value) {
        let mut block = self
            .0
            .pop_if(|last| is_alike(&last.first, &entry))
            .unwrap_or_else(|| Block { first: entry.clone(), count: 0, numbers: Vec::new() });
        visit_numbers(&mut entry, &mut |number| block.numbers.extend(number.as_f64()));
        block.count += 1;
        self.0.push(block);
    }

    fn write(&self, f: &mut Formatter) -> fmt::Result {
        let mut separator = "";
        f.write_str("[")?;
        for block in &self.0 {
            let mut entry = block.first.clone();
            let mut numbers = block.numbers.iter().copied();
            for _ in 0..block.count {
                visit_numbers(&mut entry, &mut |own| {
                    let number = numbers.next().unwrap_or_default();
                    *own = if own.is_u64() { (number as u64).into() } else { number.into() };
                });
                f.write_str(std::mem::replace(&mut separator, ","))?;
                break_line(f, 2)?;
                write_nested(f, &entry, 2)?;
            }
        }
        if !self.0.is_empty() {
            break_line(f, 1)?;
        }
        f.write_str("]")
    }
}

fn break_line(f: &mut Formatter, depth: usize) -> fmt::Result {
    if f.alternate() { write!(f, "\n{}", "  ".repeat(depth)) } else { Ok(()) }
}

fn write_nested(f: &mut Formatter, value: &Value, depth: usize) -> fmt::Result {
    if !f.alternate() {
        return write!(f, "{value}");
    }
    // A JSON string holds no line break of its own.
    f.write_str(&format!("{value:#}").replace('\n', &format!("\n{}", "  ".repeat(depth))))
}

/// As for a [`Value`], `{:#}` is the indented form.
impl Display for WithSteps<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str("{")?;
        for (index, (key, value)) in self.report.as_object().into_iter().flatten().enumerate() {
            f.write_str(if index > 0 { "," } else { "" })?;
            break_line(f, 1)?;
            write!(f, "{}:{}", Value::from(key.as_str()), if f.alternate() { " " } else { "" })?;
            if key == "times" { self.steps.write(f) } else { write_nested(f, value, 1) }?;
        }
        break_line(f, 0)?;
        f.write_str("}")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_text_is_that_of_the_whole_tree() {
        let entry = |k: u32| {
            let at = (k < 2).then_some([0.1 * f64::from(k), -1e300]);
            json!({ "iterations": k, "probes": { "a\n\"": { "u": at } }, "regions": {} })
        };
        for count in [0, 4] {
            let report =
                json!({ "a": [1], "times": Vec::from_iter((0..count).map(entry)), "b": "" });
            let mut steps = Steps::default();
            (0..count).for_each(|k| steps.push(entry(k)));
            let own = WithSteps { report: &report, steps: &steps };
            assert_eq!(format!("{own} {own:#}"), format!("{report} {report:#}"));
        }
    }
}
