//! No key is ignored: set over `"*"`, over a named group, or over a named group that overrides any
//! key of `"*"`, it changes the answer, or it is refused, or a warning says that it has no effect.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};
use serde_json::Value;

use super::bar::Bar;
use super::dice::Dice;
use crate::common::Desk;

/// A key, its value over `"*"`, and its value over a named group.
type Key = (&'static str, &'static str, &'static str);

struct Problem {
    dim: usize,
    options: &'static str,
    /// What makes it well posed: for each table, a key and its value.
    base: &'static [(&'static str, &'static str, &'static str)],
    regions: &'static [Key],
    boundaries: &'static [Key],
}

/// The value of each key of each table.
type Tables = BTreeMap<(&'static str, &'static str), &'static str>;

const ALL: &str = "region.'*'";
const OUTER: &str = "boundary.'*'";
const LAYER: &str = "region.b";
const SIDE: &str = "boundary.y1";

const SOFT: &str =
    "[[3,1,1,0,0,0],[1,3,1,0,0,0],[1,1,3,0,0,0],[0,0,0,1,0,0],[0,0,0,0,1,0],[0,0,0,0,0,1]]";
const HARD: &str =
    "[[9,1,1,0,0,0],[1,7,1,0,0,0],[1,1,8,0,0,0],[0,0,0,2,0,0],[0,0,0,0,2,0],[0,0,0,0,0,2]]";
const CERAMIC: &str = "{ stiffness = [[9e10,1e10,1e10,0,0,0],[1e10,7e10,1e10,0,0,0],[1e10,1e10,8e10,0,0,0],\
    [0,0,0,2e10,0,0],[0,0,0,0,2e10,0],[0,0,0,0,0,2e10]], coupling = [[5,0,0,0,1,0],[0,0,0,1,0,0],[1,1,3,0,0,0]], \
    permittivity = [[1e-9,0,0],[0,1e-9,0],[0,0,1e-9]], density = 5000 }";

const PERIODIC: [Key; 2] = [("periodic", "'y0'", "'y0'"), ("jump", "0", "0")];

const DIFFUSION: Problem = Problem {
    dim: 2,
    options: "",
    base: &[(ALL, "source", "'1 + y'"), (ALL, "capacity", "1"), ("boundary.x0", "value", "0")],
    regions: &[
        ("diffusion", "2", "3"),
        ("reaction", "2", "3"),
        ("source", "2", "3"),
        ("capacity", "2", "3"),
        ("initial", "2", "3"),
    ],
    boundaries: &[
        ("value", "'y'", "'2 * x'"),
        ("flux", "2", "3"),
        ("robin", "2", "3"),
        ("surface_diffusion", "2", "3"),
        PERIODIC[0],
        PERIODIC[1],
    ],
};

const ELASTICITY: Problem = Problem {
    dim: 2,
    options: "problem = 'elasticity'\norder = 2",
    base: &[
        (ALL, "young", "1"),
        (ALL, "poisson_ratio", "0.1"),
        (ALL, "source", "['y', 1]"),
        ("boundary.x0", "value", "0"),
    ],
    regions: &[
        ("young", "2", "3"),
        ("poisson_ratio", "0.2", "0.3"),
        ("stiffness", SOFT, HARD),
        ("reaction", "2", "3"),
        ("source", "[1, 2]", "[3, 1]"),
        ("density", "2", "3"),
        ("expansion", "2", "3"),
        ("temperature", "2", "3"),
    ],
    boundaries: &[
        ("value", "['x', 0]", "[0, 'x']"),
        ("value", "['x', 'free']", "['free', 'x']"),
        ("traction", "[1, 2]", "[3, 1]"),
        ("pressure", "2", "3"),
        ("sliding", "true", "true"),
        ("surface_diffusion", "2", "3"),
        PERIODIC[0],
        PERIODIC[1],
    ],
};

const PIEZO: Problem = Problem {
    dim: 2,
    options: "problem = 'piezo'\norder = 2",
    base: &[
        (ALL, "material", "'LiNbO3'"),
        (ALL, "source", "['y', 1, 0]"),
        ("boundary.x0", "value", "0"),
        ("boundary.x0", "potential", "0"),
    ],
    regions: &[
        ("material", CERAMIC, CERAMIC),
        ("cut", "'YZ'", "'128YX'"),
        ("damping", "0.2", "0.3"),
        ("source", "[1, 2, 0]", "[3, 1, 0]"),
        ("charge", "2e-11", "3e-11"),
    ],
    boundaries: &[
        ("value", "['x / 1e11', 0, 0]", "[0, 'x / 1e11', 0]"),
        ("potential", "'x / 100'", "'x / 50'"),
        ("traction", "[1, 2, 0]", "[3, 1, 0]"),
        ("pressure", "2", "3"),
        ("charge", "2e-11", "3e-11"),
        ("sliding", "true", "true"),
        PERIODIC[0],
        PERIODIC[1],
    ],
};

const STOKES: Problem = Problem {
    dim: 2,
    options: "problem = 'stokes'",
    base: &[
        (ALL, "viscosity", "1"),
        (ALL, "source", "['y', 1]"),
        ("boundary.x0", "value", "0"),
        ("boundary.x1", "traction", "[1, 0]"),
    ],
    regions: &[("viscosity", "2", "3"), ("density", "2", "3"), ("source", "[1, 2]", "[3, 1]")],
    boundaries: &[
        ("value", "['x', 0]", "[0, 'x']"),
        ("value", "['x', 'free']", "['free', 'x']"),
        ("traction", "[1, 2]", "[3, 1]"),
        ("sliding", "true", "true"),
        ("surface_tension", "2", "3"),
        PERIODIC[0],
        PERIODIC[1],
    ],
};

const PLATE: Problem = Problem {
    dim: 2,
    options: "problem = 'biharmonic'",
    base: &[(ALL, "source", "1"), ("boundary.x0", "clamped", "true")],
    regions: &[
        ("source", "2", "3"),
        ("bending", "2", "3"),
        ("diffusion", "2", "3"),
        ("reaction", "2", "3"),
        ("density", "2", "3"),
    ],
    boundaries: &[("clamped", "true", "true")],
};

const CURL_CURL: Problem = Problem {
    dim: 3,
    options: "problem = 'curl-curl'",
    base: &[(ALL, "reaction", "1"), (ALL, "source", "['y', 'z', 1]")],
    regions: &[
        ("reluctivity", "2", "3"),
        ("reaction", "2", "3"),
        ("source", "['y', 2, 0]", "[3, 'z', 0]"),
    ],
    boundaries: &[
        ("value", "[1, 2, 0]", "[3, 1, 0]"),
        ("flux", "[1, 2, 0]", "[3, 1, 0]"),
        ("robin", "2", "3"),
    ],
};

const MAXWELL: Problem = Problem {
    dim: 3,
    options: "problem = 'maxwell'\nfrequency = 2e7",
    base: &[(ALL, "conductivity", "1e-3"), (ALL, "current", "['y', 'z', 1]")],
    regions: &[
        ("conductivity", "2e-3", "3e-3"),
        ("permittivity", "2", "3"),
        ("permeability", "2", "3"),
        ("current", "['y', 2, 0]", "[3, 'z', 0]"),
    ],
    boundaries: &[
        ("value", "[1, 2, 0]", "[3, 1, 0]"),
        ("impedance", "200", "300"),
        ("current", "[1, 2, 0]", "[3, 1, 0]"),
    ],
};

fn numbers(value: &Value, all: &mut Vec<f64>) {
    match value {
        Value::Number(number) => all.extend(number.as_f64()),
        Value::Array(entries) => entries.iter().for_each(|entry| numbers(entry, all)),
        Value::Object(entries) => entries.values().for_each(|entry| numbers(entry, all)),
        _ => {}
    }
}

struct Bench {
    desk: Desk,
    options: String,
    base: Tables,
}

impl Bench {
    fn new(problem: &Problem, study: &str) -> Self {
        let dim = problem.dim;
        let sizes = Vector3::new(1.0, 0.6, if dim == 3 { 0.6 } else { 0.0 });
        let bar = Bar {
            dim,
            axes: Matrix3::identity(),
            origin: Vector3::zeros(),
            sizes,
            split: 0.5,
            is_curved: false,
        };
        let desk = Desk::new();
        desk.write("bar.msh", bar.mesh(&mut Dice::new(1)));
        let options = format!("mesh = 'bar.msh'\nthreads = 1\n{}\n{study}\n", problem.options);
        Self {
            desk,
            options,
            base: problem.base.iter().map(|&(table, key, value)| ((table, key), value)).collect(),
        }
    }

    /// The numbers of the regions and of the modes, unless the case is refused; and what was printed.
    fn answer(&self, tables: &Tables) -> (Option<Vec<f64>>, String) {
        let lines = tables.iter().map(|((table, key), value)| format!("{table}.{key} = {value}\n"));
        let case = self.options.clone() + &lines.collect::<String>();
        let (status, report, message) =
            self.desk.write("case.toml", &case).run("solve case.toml --json");
        assert!(status == 0 || status == 2, "exit {status}: {message}\n{case}");
        let found = (status == 0).then(|| {
            let report: Value = serde_json::from_str(&report).unwrap();
            let mut all = Vec::new();
            numbers(&report["regions"], &mut all);
            numbers(&report["modes"][0]["eigenvalue"], &mut all);
            all
        });
        (found, message)
    }

    /// Whether setting a key changes the answer. If not, the program must say so, and name the key.
    fn changes(
        &self,
        tables: &Tables,
        before: &[f64],
        table: &'static str,
        key: &'static str,
        value: &'static str,
    ) -> bool {
        let mut tables = tables.clone();
        tables.insert((table, key), value);
        let (after, message) = self.answer(&tables);
        let differs = |(a, b): (&f64, &f64)| (a - b).abs() > 1e-5 * a.abs().max(b.abs());
        let has_changed = after.as_ref().is_some_and(|after| after.iter().zip(before).any(differs));
        // A refusal may blame the key that is then missing or in conflict, at its line.
        let is_told =
            if after.is_none() { message.contains("case.toml") } else { message.contains(key) };
        assert!(
            has_changed || is_told,
            "{table}.{key} is ignored in {tables:#?}, after {}{message}",
            self.options
        );
        has_changed
    }
}

/// Tries each key in each of the `studies`. One of them must use it, on its own or with a `partner`.
fn assert_each_key_counts(problem: &Problem, studies: &[&str], partners: &[&str]) {
    let mut unused: Vec<_> =
        problem.regions.iter().chain(problem.boundaries).map(|key| key.0).collect();
    unused.retain(|key| !partners.contains(key));
    for (index, study) in studies.iter().enumerate() {
        let bench = Bench::new(problem, study);
        for (keys, everywhere, named) in
            [(problem.regions, ALL, LAYER), (problem.boundaries, OUTER, SIDE)]
        {
            // The first study tries all; the others only what is left.
            let keys: Vec<_> =
                keys.iter().filter(|key| index == 0 || unused.contains(&key.0)).collect();
            let mut base = bench.base.clone();
            if index > 0 && problem.regions.iter().any(|key| key.0 == "density") {
                base.insert((ALL, "density"), "1");
            }
            let (plain, message) = bench.answer(&base);
            let plain = plain.unwrap_or_else(|| panic!("{message}"));
            for &&(key, over_all, over_named) in &keys {
                let is_used = [(everywhere, over_all), (named, over_named)]
                    .map(|(table, value)| bench.changes(&base, &plain, table, key, value));
                unused.retain(|own| *own != key || !is_used[1]);

                let mut tables = base.clone();
                if key == "stiffness" {
                    tables.retain(|(_, own), _| !["young", "poisson_ratio"].contains(own));
                }
                tables.insert((everywhere, key), over_all);
                let (Some(before), _) = bench.answer(&tables) else { continue };
                for &&(rival, _, value) in
                    keys.iter().filter(|rival| (rival.0, rival.2) != (key, over_all))
                {
                    bench.changes(&tables, &before, named, rival, value);
                }
                if over_all == "true" {
                    assert!(
                        bench.changes(&tables, &before, named, key, "false"),
                        "{key} = false lifts nothing"
                    );
                } else if key == "value" && over_all.starts_with("['x") {
                    assert!(
                        bench.changes(&tables, &before, named, key, "['free', 'free']"),
                        "nothing is set free"
                    );
                }
            }
        }
    }
    assert!(unused.is_empty(), "no study uses {unused:?}");

    // The program lists its keys, so that a new one cannot escape this test.
    let bench = Bench::new(problem, studies[0]);
    for (keys, table) in [(problem.regions, LAYER), (problem.boundaries, SIDE)] {
        let (_, message) = bench.answer(&Tables::from([((table, "zzzzzzzz"), "1")]));
        let listed = message.trim().rsplit_once(" takes ").unwrap_or_else(|| panic!("{message}")).1;
        for key in listed.split(", ").filter(|key| !["circle", "sphere", "cylinder"].contains(key))
        {
            assert!(keys.iter().any(|own| own.0 == key), "{key} is not tried");
        }
    }
}

const STEPS: &str = "time = { end = 0.02, step = 0.01 }";

#[test]
fn each_key_of_diffusion_counts() {
    assert_each_key_counts(&DIFFUSION, &["", STEPS], &["jump"]);
}

#[test]
fn each_key_of_a_solid_counts() {
    assert_each_key_counts(&ELASTICITY, &["", "modes = 1"], &["jump", "expansion", "temperature"]);
    assert_each_key_counts(&PIEZO, &["", "frequency = 200"], &["jump"]);
}

#[test]
fn each_key_of_a_flow_counts() {
    assert_each_key_counts(&STOKES, &["", STEPS], &["jump"]);
}

#[test]
fn each_key_of_a_plate_counts() {
    assert_each_key_counts(&PLATE, &["", "modes = 1"], &[]);
}

#[test]
fn each_key_of_an_electromagnetic_field_counts() {
    assert_each_key_counts(&CURL_CURL, &[""], &[]);
    assert_each_key_counts(&MAXWELL, &[""], &[]);
}
