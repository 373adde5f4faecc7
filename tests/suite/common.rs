//! What several groups of tests need.

use proptest::test_runner::{Config, RngSeed};
use vcycle::linalg::{Arena, Operator};
use vcycle::{Backend, Mesh, Quantity, Scalar};

pub const BACKENDS: [Backend; 2] = [Backend::Stencil, Backend::Sparse];

pub fn bundled(name: &str) -> Mesh {
    Mesh::read_gmsh(format!("examples/meshes/{name}.msh")).unwrap()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() }
}

#[track_caller]
pub fn assert_near(found: f64, wanted: f64, relative: f64) {
    assert!(
        (found - wanted).abs() <= relative * wanted.abs(),
        "{found} is not {wanted} to {relative:e}"
    );
}

#[track_caller]
pub fn assert_says<T>(outcome: vcycle::Result<T>, words: &str) {
    let message =
        outcome.err().unwrap_or_else(|| panic!("no error that says {words:?}")).to_string();
    assert!(message.contains(words), "{message:?} does not say {words:?}");
}

#[track_caller]
pub fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    let is_close = found.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_close && found.len() == wanted.len(), "{found:?} is not {wanted:?}");
}

#[track_caller]
pub fn named<'a>(all: &'a [Quantity], name: &str) -> &'a [f64] {
    all.iter().find(|quantity| quantity.name() == name).unwrap().real()
}

/// The number of facets that have one cell. None may have three.
pub fn outer_facets(mesh: &Mesh) -> usize {
    let mut holders = std::collections::HashMap::new();
    for (cell, side) in mesh.cells().flat_map(|cell| (0..cell.len()).map(move |side| (cell, side)))
    {
        let mut facet = [&cell[..side], &cell[side + 1..]].concat();
        facet.sort_unstable();
        *holders.entry(facet).or_insert(0) += 1;
    }
    assert!(holders.values().all(|&count| count <= 2));
    holders.values().filter(|&&count| count == 1).count()
}

pub fn product<S: Scalar>(operator: &dyn Operator<S>, x: &[S]) -> Vec<S> {
    let mut y = vec![S::zero(); operator.rows()];
    operator.apply(x, &mut y, Arena::new(operator.workspace()).unwrap().workspace());
    y
}

pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// The program, run in a folder of its own.
#[cfg(feature = "cli")]
pub struct Desk(tempfile::TempDir);

#[cfg(feature = "cli")]
impl Desk {
    /// A folder that holds `plate2d.msh`.
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        std::fs::copy("examples/meshes/plate2d.msh", desk.path("plate2d.msh")).unwrap();
        desk
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    /// Leaves the folder in place, to be looked at.
    pub fn keep(self) -> std::path::PathBuf {
        self.0.keep()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    /// The exit status, standard output and standard error.
    pub fn run(&self, line: &str) -> (i32, String, String) {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_vcycle"));
        let done = command.current_dir(&self.0).args(line.split(' ')).output().unwrap();
        let [out, err] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        (done.status.code().unwrap(), out, err)
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> serde_json::Value {
        let (status, out, err) = self.run(&format!("{line} --json"));
        assert_eq!(status, 0, "{err}");
        serde_json::from_str(&out).unwrap()
    }

    #[track_caller]
    pub fn energy(&self, line: &str) -> f64 {
        self.json(line)["energy"].as_f64().unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, line: &str, words: &str) {
        let (status, out, err) = self.run(line);
        assert!(
            status == 2 && out.is_empty() && err.contains(words),
            "exit {status}: {err:?} lacks {words:?}"
        );
    }
}
