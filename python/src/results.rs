//! What a run has kept, as arrays and as files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use vcycle::case::run::{Files, Kept, Outcome, write_log};
use vcycle::lwd::Log;
use vcycle::{Complex64, Picture, Point, Quantity, Scalar, Solution};

use crate::calls::{in_pool, raised};

#[pyclass(frozen)]
#[derive(Clone)]
pub struct Found(pub Arc<Kept>);

/// Runs the body for the solution, whichever its scalar.
macro_rules! with_solution {
    ($found:expr, $solution:ident => $body:expr) => {
        match &*$found.0 {
            Kept::Real($solution) => Ok($body),
            Kept::Complex($solution)
            | Kept::Wave(vcycle::saw::Wave { solution: $solution, .. }) => Ok($body),
            Kept::Log(_) => Err(PyTypeError::new_err("a log has no field")),
        }
    };
}

fn write_solution<S: Scalar>(
    solution: &Solution<S>,
    path: &Path,
    field: Option<&str>,
) -> vcycle::Result<()> {
    match is_picture(path) {
        true => solution.draw(path, &field.into_iter().fold(Picture::default(), Picture::field)),
        false => solution.write_vtu(path),
    }
}

fn is_picture(path: &Path) -> bool {
    path.extension()
        .is_some_and(|kind| kind.eq_ignore_ascii_case("png") || kind.eq_ignore_ascii_case("svg"))
}

/// The named quantity among those of a probe, or else the first.
fn chosen(all: Vec<Quantity>, field: Option<&str>) -> PyResult<Vec<Complex64>> {
    let names = || Vec::from_iter(all.iter().map(Quantity::name)).join(", ");
    let found = all.iter().find(|own| field.is_none_or(|name| name == own.name()));
    let found =
        found.ok_or_else(|| PyValueError::new_err(format!("field: must be one of {}", names())))?;
    let imaginary = |k: usize| found.imaginary().map_or(0.0, |parts| parts[k]);
    Ok(found
        .real()
        .iter()
        .enumerate()
        .map(|(k, &real)| Complex64::new(real, imaginary(k)))
        .collect())
}

#[pymethods]
impl Found {
    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        with_solution!(self, solution => solution.values().to_pyarray(py).into_any())
    }

    /// Their coordinates, in one row.
    fn points<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let points =
            py.detach(|| in_pool(|| with_solution!(self, solution => solution.points())))??;
        Ok(points.into_flattened().into_pyarray(py))
    }

    fn components<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<usize>>> {
        with_solution!(self, solution => solution.components().into_pyarray(py))
    }

    fn is_complex(&self) -> bool {
        !matches!(*self.0, Kept::Real(_))
    }

    /// Nothing for a point outside the mesh.
    fn at(
        &self,
        py: Python,
        points: PyReadonlyArray2<f64>,
        field: Option<&str>,
    ) -> PyResult<Vec<Vec<Complex64>>> {
        let points: &[Point] = points.as_slice()?.as_chunks().0;
        let at = |&point: &Point| match with_solution!(self, solution => solution.probe(point).map_err(|error| solution.at(point).map(|_| error)))?
        {
            Ok(all) => chosen(all, field),
            Err(None) => Ok(Vec::new()),
            Err(Some(error)) => Err(raised(error)),
        };
        py.detach(|| in_pool(|| points.iter().map(at).collect()))?
    }

    fn write(&self, py: Python, path: PathBuf, field: Option<&str>) -> PyResult<()> {
        let write = || -> Outcome {
            let kinds: &[_] = if matches!(*self.0, Kept::Log(_)) {
                &["las", "csv", "json", "png", "svg"]
            } else {
                &["vtu", "png", "svg"]
            };
            Files::reading(&[]).writing([&path], kinds)?;
            Ok(match &*self.0 {
                Kept::Real(solution) => write_solution(solution, &path, field),
                Kept::Wave(wave) if is_picture(&path) && field.is_none() => wave.plot(&path),
                Kept::Complex(solution) | Kept::Wave(vcycle::saw::Wave { solution, .. }) => {
                    write_solution(solution, &path, field)
                }
                Kept::Log(stations) if is_picture(&path) => Log::new(stations).plot(&path),
                Kept::Log(stations) => write_log(&path, stations),
            }?)
        };
        py.detach(|| in_pool(write))?.map_err(raised)
    }
}
