//! A solver for compressed rows.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use numpy::{Element, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use serde_json::json;
use vcycle::case::run::describe;
use vcycle::linalg::{Arena, Csr};
use vcycle::{Aggregation, Complex64, Error, MatrixSolver, Scalar};

use crate::calls::{in_pool, interruptible, locked, raised};

type Any<'py> = Bound<'py, PyAny>;
/// The starts, the indices and the values.
type Rows<'py> = [Any<'py>; 3];

struct Typed<S> {
    /// With the workspace of its preconditioner, once that is needed.
    state: Mutex<(MatrixSolver<S>, Option<Arena>)>,
}

/// What does not depend on the scalar.
trait Solving: Send + Sync {
    fn solve(&self, vectors: [Any; 2], tolerance: f64) -> PyResult<(String, Option<String>)>;
    fn update(&self, rows: Rows) -> PyResult<()>;
    fn precondition(&self, vectors: [Any; 2]) -> PyResult<()>;
}

fn matrix<S: Scalar + Element>([starts, indices, values]: &Rows) -> PyResult<Csr<S>> {
    fn with<S: Scalar, I: Element + vcycle::linalg::Index>(
        parts: [&Any; 2],
        values: &[S],
    ) -> PyResult<Csr<S>> {
        let (starts, indices) = (
            parts[0].extract::<PyReadonlyArray1<I>>()?,
            parts[1].extract::<PyReadonlyArray1<I>>()?,
        );
        let (starts, indices) = (starts.as_slice()?, indices.as_slice()?);
        parts[0]
            .py()
            .detach(|| {
                in_pool(|| {
                    Csr::from_slices(starts.len().saturating_sub(1), starts, indices, values)
                })
            })?
            .map_err(raised)
    }
    let values = values.extract::<PyReadonlyArray1<S>>()?;
    match indices.extract::<PyReadonlyArray1<i32>>() {
        Ok(_) => with::<S, i32>([starts, indices], values.as_slice()?),
        Err(_) => with::<S, i64>([starts, indices], values.as_slice()?),
    }
}

fn build<S: Scalar + Element>(rows: &Rows, options: Aggregation) -> PyResult<Box<dyn Solving>> {
    let matrix = matrix::<S>(rows)?;
    let solver = rows[0].py().detach(|| in_pool(|| options.build(matrix)))?.map_err(raised)?;
    Ok(Box::new(Typed { state: Mutex::new((solver, None)) }))
}

impl<S: Scalar + Element> Solving for Typed<S> {
    fn solve(&self, [rhs, guess]: [Any; 2], tolerance: f64) -> PyResult<(String, Option<String>)> {
        let (b, mut x) =
            (rhs.extract::<PyReadonlyArray1<S>>()?, guess.extract::<PyReadwriteArray1<S>>()?);
        let (b, x, stop) = (b.as_slice()?, x.as_slice_mut()?, Arc::new(AtomicBool::new(false)));
        let work = || -> PyResult<_> {
            // The lock is taken outside the pool, whose threads may take up another call while they wait.
            let (solver, stop) = (&mut locked(&self.state).0, stop.clone());
            solver.set_tolerance(tolerance).map_err(raised)?;
            solver.on_progress(move |_| {
                if stop.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            let (report, failure) = match in_pool(|| solver.solve_into(b, x))? {
                Ok(report) => (report, None),
                Err(error @ Error::NotConverged { report, .. }) => {
                    (report, Some(error.to_string()))
                }
                Err(error) => return Err(raised(error)),
            };
            let method = format!("{:?}", solver.method()).to_lowercase();
            let mut json = json!({ "unknowns": b.len(), "method": method, "singular": solver.is_singular(), "projected": report.projected });
            describe((solver.levels(), &report), None::<S>, &mut json);
            json.as_object_mut()
                .into_iter()
                .for_each(|fields| fields.retain(|key, _| !key.starts_with("energy")));
            Ok((json.to_string(), failure))
        };
        interruptible(rhs.py(), &stop, work)?
    }

    fn update(&self, rows: Rows) -> PyResult<()> {
        let matrix = matrix::<S>(&rows)?;
        rows[0].py().detach(|| {
            let solver = &mut locked(&self.state).0;
            in_pool(|| solver.update(matrix))?.map_err(raised)
        })
    }

    fn precondition(&self, [residual, image]: [Any; 2]) -> PyResult<()> {
        let (r, mut z) =
            (residual.extract::<PyReadonlyArray1<S>>()?, image.extract::<PyReadwriteArray1<S>>()?);
        let (r, z) = (r.as_slice()?, z.as_slice_mut()?);
        residual.py().detach(|| {
            let (solver, arena) = &mut *locked(&self.state);
            let cycle = solver.preconditioner();
            let arena = match arena {
                Some(arena) if arena.bytes() >= cycle.workspace() => arena,
                _ => arena.insert(Arena::new(cycle.workspace()).map_err(raised)?),
            };
            in_pool(|| cycle.apply(r, z, arena.workspace()))
        })
    }
}

#[pyclass(frozen)]
pub struct Solver(Box<dyn Solving>);

#[pymethods]
impl Solver {
    #[new]
    fn new(
        rows: Rows,
        block_size: usize,
        near_kernel: Vec<PyReadonlyArray1<f64>>,
        max_iterations: usize,
    ) -> PyResult<Self> {
        let vectors = near_kernel.iter().map(|vector| vector.as_array().to_vec()).collect();
        let options = Aggregation::default()
            .block_size(block_size)
            .near_kernel(vectors)
            .max_iterations(max_iterations);
        let is_real = rows[2].extract::<PyReadonlyArray1<f64>>().is_ok();
        Ok(Self(if is_real {
            build::<f64>(&rows, options)?
        } else {
            build::<Complex64>(&rows, options)?
        }))
    }

    /// Returns the report as JSON, and why the solve did not converge, if so.
    fn solve<'py>(
        &self,
        b: Any<'py>,
        x: Any<'py>,
        tolerance: f64,
    ) -> PyResult<(String, Option<String>)> {
        self.0.solve([b, x], tolerance)
    }

    fn update(&self, rows: Rows) -> PyResult<()> {
        self.0.update(rows)
    }

    fn precondition<'py>(&self, r: Any<'py>, z: Any<'py>) -> PyResult<()> {
        self.0.precondition([r, z])
    }
}
