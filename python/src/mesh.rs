//! A mesh from arrays.

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use vcycle::Point;

use crate::calls::{in_pool, raised};

#[pyclass(frozen)]
pub struct Mesh(pub vcycle::Mesh);

fn rows<const K: usize>(indices: &[usize]) -> &[[usize; K]] {
    indices.as_chunks().0
}

#[pymethods]
impl Mesh {
    /// The points have three coordinates, and the rows of a boundary one to three corners.
    #[new]
    fn new(
        py: Python,
        points: PyReadonlyArray2<f64>,
        cells: PyReadonlyArray2<usize>,
        regions: Vec<(String, PyReadonlyArray1<usize>)>,
        boundaries: Vec<(String, PyReadonlyArray2<usize>)>,
    ) -> PyResult<Self> {
        let (points, corners, cells): (&[Point], _, _) =
            (points.as_slice()?.as_chunks().0, cells.shape()[1], cells.as_slice()?);
        let regions = regions
            .iter()
            .map(|(name, cells)| Ok((name, cells.as_slice()?)))
            .collect::<PyResult<Vec<_>>>()?;
        let boundaries = boundaries
            .iter()
            .map(|(name, all)| Ok((name, all.shape()[1], all.as_slice()?)))
            .collect::<PyResult<Vec<_>>>()?;
        let build = || {
            let mut mesh = match corners {
                3 => vcycle::Mesh::from_arrays(points, rows::<3>(cells)),
                _ => vcycle::Mesh::from_arrays(points, rows::<4>(cells)),
            };
            for (name, cells) in regions {
                mesh = mesh.region(name, cells.iter().copied());
            }
            for (name, corners, all) in boundaries {
                mesh = match corners {
                    1 => mesh.vertices(name, all.iter().copied()),
                    2 => mesh.edges(name, rows(all).iter().copied()),
                    _ => mesh.boundary(name, rows::<3>(all).iter().copied()),
                };
            }
            mesh.build()
        };
        py.detach(|| in_pool(build))?.map(Self).map_err(raised)
    }
}
