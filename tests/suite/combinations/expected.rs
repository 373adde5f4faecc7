//! The value and the tolerance of every number in a report.

use std::collections::BTreeMap;

use serde_json::Value;

use super::bar::{Bar, LAYERS, Piece};

/// The numbers that tell how a solve went, and have no right value.
const OF_THE_RUN: [&str; 11] = [
    "seconds",
    "iterations",
    "levels",
    "level_rows",
    "algebraic_levels",
    "operator_complexity",
    "remedies",
    "refinement_steps",
    "unknowns",
    "relative_residual",
    "backward_error",
];

/// By their dotted paths.
#[derive(Clone, Default)]
pub struct Expected(pub BTreeMap<String, [f64; 2]>);

impl Expected {
    /// What every report has.
    pub fn new(cells: usize, dofs: usize) -> Self {
        let mut all = Self::default();
        for (key, count) in
            [("cells", cells), ("dofs", dofs), ("ranks", 1), ("neighbours", 0), ("exchanged", 0)]
        {
            all.number(key, count as f64, 0.0);
        }
        all
    }

    pub fn number(&mut self, path: &str, value: f64, tolerance: f64) {
        self.0.insert(path.into(), [value, tolerance]);
    }

    /// One entry stands for a number.
    pub fn list(&mut self, path: &str, values: &[f64], tolerance: f64) {
        for (index, &value) in values.iter().enumerate() {
            let own = if values.len() == 1 { path.into() } else { format!("{path}.{index}") };
            self.number(&own, value, tolerance);
        }
    }

    /// The measures and the extents of the bar's groups.
    pub fn shape(&mut self, bar: &Bar) {
        for (name, pieces) in regions(bar) {
            let measure: f64 = pieces.iter().map(Piece::measure).sum();
            self.number(&format!("regions.{name}.measure"), measure, 1e-10 * measure);
        }
        for (name, pieces) in boundaries(bar) {
            let measure: f64 = pieces.iter().map(Piece::measure).sum();
            self.number(&format!("boundaries.{name}.measure"), measure, 1e-10 * measure);
            let corners: Vec<_> =
                pieces.iter().flat_map(Piece::corners).map(|at| bar.axes * at).collect();
            let low = corners.iter().fold(corners[0], |low, at| low.inf(at));
            let high = corners.iter().fold(corners[0], |high, at| high.sup(at));
            self.list(
                &format!("boundaries.{name}.extent"),
                (high - low).as_slice(),
                1e-10 * bar.sizes.x,
            );
        }
    }

    /// Each number of the report that is wrong or unknown, each that is missing, and each warning.
    pub fn faults(mut self, report: &Value) -> Vec<String> {
        let mut faults = Vec::new();
        self.compare("", report, &mut faults);
        faults.extend(self.0.keys().map(|path| format!("{path} is missing")));
        // The bar is short and its mesh coarse, which linear elements rightly warn of.
        let warnings = report["warnings"].as_array().unwrap().iter().map(Value::to_string);
        faults.extend(warnings.filter(|warning| !warning.contains("order = 2")));
        faults
    }

    fn compare(&mut self, path: &str, found: &Value, faults: &mut Vec<String>) {
        let inside = |key: &str| if path.is_empty() { key.into() } else { format!("{path}.{key}") };
        match found {
            Value::Object(entries) => {
                for (key, entry) in
                    entries.iter().filter(|entry| !OF_THE_RUN.contains(&entry.0.as_str()))
                {
                    self.compare(&inside(key), entry, faults);
                }
            }
            Value::Array(entries) => {
                for (index, entry) in entries.iter().enumerate() {
                    self.compare(&inside(&index.to_string()), entry, faults);
                }
            }
            Value::Number(number) => {
                let found = number.as_f64().unwrap();
                // The manual promises four digits where rounding is the limit.
                let bound = (path == "error_estimate").then_some([0.0, 1e-4]);
                match self.0.remove(path).or(bound) {
                    Some([value, tolerance]) if (found - value).abs() <= tolerance => {}
                    Some([value, tolerance]) => {
                        faults.push(format!("{path} is {found:e}, not {value:e} ± {tolerance:.1e}"))
                    }
                    None => faults.push(format!("{path} has no expected value")),
                }
            }
            _ => {}
        }
    }
}

pub fn regions(bar: &Bar) -> Vec<(&'static str, Vec<Piece>)> {
    let layers = [bar.layer(0), bar.layer(1)];
    vec![(LAYERS[0], vec![layers[0]]), (LAYERS[1], vec![layers[1]]), ("*", layers.into())]
}

pub fn boundaries(bar: &Bar) -> Vec<(&'static str, Vec<Piece>)> {
    let faces = bar.faces();
    let outer =
        faces.iter().filter(|face| !face.is_inner()).flat_map(|face| face.cover()).collect();
    faces.iter().map(|face| (face.name, face.cover())).chain([("*", outer)]).collect()
}
