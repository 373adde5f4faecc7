//! The compiled half of the Python package. Its Python half checks the arguments and documents them.

mod calls;
mod cases;
mod matrix;
mod mesh;
mod results;

#[pyo3::pymodule]
mod _vcycle {
    #[pymodule_export]
    use crate::{
        calls::Unfinished,
        cases::{Ending, run_case, run_device},
        matrix::Solver,
        mesh::Mesh,
        results::Found,
    };
}
