//! Any bytes as a Matrix Market file: an error, or a matrix whose solve ends.
#![no_main]

use vcycle::{Aggregation, Complex64, MatrixMarket};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(file) = MatrixMarket::parse(bytes, "fuzz.mtx") else { return };
    if file.size().iter().all(|&size| size <= 100) {
        let (matrix, columns) =
            (file.matrix::<Complex64>().unwrap(), file.columns::<Complex64>().unwrap());
        if let (Ok(mut solver), Some(b)) =
            (Aggregation::default().max_iterations(20).build(matrix), columns.first())
        {
            let _ = solver.solve_into(b, &mut vec![Complex64::ZERO; b.len()]);
        }
    }
});
