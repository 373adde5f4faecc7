//! Runs cases, with Python as their host.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use vcycle::case::run::{self, Host, Kept, Outcome};
use vcycle::case::{Case, Function, LwdCase, SawCase};

use crate::calls::{UNNAMED, in_pool, interruptible, locked, raised};
use crate::mesh::Mesh;
use crate::results::Found;

/// All that a run leaves, also when it fails.
#[pyclass(get_all)]
#[derive(Default)]
pub struct Ending {
    /// As JSON.
    report: Option<String>,
    summary: String,
    warnings: Vec<String>,
    results: Vec<Found>,
    error: Option<PyErr>,
}

#[derive(Default)]
struct Recorder {
    ending: Mutex<Ending>,
    stop: AtomicBool,
}

impl Host for Recorder {
    fn warn(&self, _: &Path, warning: &str) {
        locked(&self.ending).warnings.push(warning.into());
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Relaxed)
    }

    fn print(&self, json: &dyn Display, text: &str) -> Outcome {
        let mut ending = locked(&self.ending);
        (ending.report, ending.summary) = (Some(json.to_string()), text.into());
        Ok(())
    }

    /// The text, its copies on the way to Python, and the dictionaries that it becomes there.
    fn memory_per_byte(&self) -> usize {
        10
    }

    fn keep(&self, result: Kept) {
        locked(&self.ending).results.push(Found(result.into()));
    }
}

impl Recorder {
    /// After an exception it gives NaN, which the library refuses wherever it meets it.
    fn function(self: &Arc<Self>, callable: Py<PyAny>) -> Function {
        let recorder = Arc::downgrade(self);
        Function(Arc::new(move |points, values| {
            let (count, recorder) = (values.len(), recorder.upgrade());
            let call = |py: Python| -> PyResult<()> {
                let points =
                    Array2::from_shape_fn((count, 3), |(k, axis)| points[axis][k]).into_pyarray(py);
                let found = callable.bind(py).call1((points,))?;
                values
                    .iter_mut()
                    .zip(found.extract::<PyReadonlyArray1<f64>>()?.as_array())
                    .for_each(|(value, &found)| *value = found);
                Ok(())
            };
            let is_stopped = recorder.as_ref().is_some_and(|recorder| recorder.is_stopped());
            match (!is_stopped).then(|| Python::try_attach(call)).flatten() {
                Some(Ok(())) => return,
                Some(Err(error)) => {
                    recorder.into_iter().zip([error]).for_each(|(recorder, error)| {
                        locked(&recorder.ending).error.get_or_insert(error);
                        recorder.stop.store(true, Relaxed);
                    })
                }
                None => {}
            }
            values.fill(f64::NAN);
        }))
    }

    fn record(
        self: Arc<Self>,
        py: Python,
        work: impl FnOnce(&Arc<dyn Host>) -> Outcome + Send,
    ) -> PyResult<Ending> {
        let host: Arc<dyn Host> = self.clone();
        let outcome = interruptible(py, &self.stop, || in_pool(|| work(&host)))??;
        let ending = std::mem::take(&mut *locked(&self.ending));
        Ok(Ending { error: ending.error.or(outcome.err().map(raised)), ..ending })
    }
}

/// A case is a file's path, or else this text.
#[pyfunction]
pub fn run_case(
    py: Python,
    path: Option<PathBuf>,
    text: &str,
    functions: Vec<Py<PyAny>>,
    mesh: Option<Py<Mesh>>,
) -> PyResult<Ending> {
    let recorder = Arc::<Recorder>::default();
    let functions =
        Vec::from_iter(functions.into_iter().map(|callable| recorder.function(callable)));
    let mesh = mesh.as_ref().map(|mesh| &mesh.get().0);
    recorder.record(py, |host| {
        let case = path.map_or_else(
            || Case::parse_with(text.as_bytes(), UNNAMED.as_ref(), &functions),
            |path| Case::open(&path),
        )?;
        run::solve(
            &case,
            &|| Ok(mesh.map_or_else(|| case.mesh(), |mesh| case.curved(mesh.clone()))?),
            host,
        )
    })
}

/// The same for the logging tool if `is_log`, and else for the surface wave device.
#[pyfunction]
pub fn run_device(py: Python, path: Option<PathBuf>, text: &str, is_log: bool) -> PyResult<Ending> {
    let (bytes, name) = (text.as_bytes(), Path::new(UNNAMED));
    Arc::<Recorder>::default().record(py, |host| match is_log {
        true => run::log(
            &path.map_or_else(|| LwdCase::parse(bytes, name), |path| LwdCase::open(&path))?,
            &Default::default(),
            host,
        ),
        false => run::sweep(
            &path.map_or_else(|| SawCase::parse(bytes, name), |path| SawCase::open(&path))?,
            &Default::default(),
            host,
        ),
    })
}
