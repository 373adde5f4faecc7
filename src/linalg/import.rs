//! Sparse matrices from a host's arrays, and from other crates.

use std::fmt::Display;

use faer::sparse::{SparseColMat, SparseRowMat};

use super::{Csr, Lists, memory};
use crate::error::{Error, Result};
use crate::scalar::Scalar;

/// An integer type that a host's indices have, such as `usize`, `u32` or `i32`.
pub trait Index: Copy + Display + TryInto<usize> + Sync {}

impl<I: Copy + Display + TryInto<usize> + Sync> Index for I {}

fn check_entry<S: Scalar>(
    [rows, columns]: [usize; 2],
    (i, j, value): (usize, impl Index, S),
) -> Result<u32> {
    let fault = |what: String| {
        Error::setting("matrix", format!("the entry in row {i} and column {j} {what}"))
    };
    match j.try_into() {
        _ if !value.modulus().is_finite() => Err(fault(format!("is {value}"))),
        Ok(j) if i < rows && j < columns => Ok(j as u32),
        _ => Err(fault(format!("lies outside {rows} × {columns}"))),
    }
}

fn check_size([rows, columns]: [usize; 2]) -> Result<()> {
    Error::require("matrix", rows.max(columns) < u32::MAX as usize, || {
        "its indices do not fit in 32 bits".into()
    })?;
    memory::require("the matrix", 32.0 * rows as f64)
}

impl<S: Scalar> Csr<S> {
    /// A matrix from `(row, column, value)` entries in any order; repeated entries are summed.
    pub fn from_triplets(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize, S)>,
    ) -> Result<Self> {
        check_size([rows, columns])?;
        let entries: Vec<_> = entries.into_iter().collect();
        entries.iter().try_for_each(|&entry| check_entry([rows, columns], entry).map(drop))?;
        let places =
            Lists::grouped(rows, entries.iter().enumerate().map(|(place, entry)| (entry.0, place)));
        Ok(Self::from_rows(rows, columns, |i, row| {
            places[i].iter().for_each(|&place| row.add(entries[place].1 as u32, entries[place].2));
        }))
    }

    /// A copy of compressed rows: row i has the entries from `starts[i]` up to `starts[i + 1]`.
    /// Indices count from 0, in any order; repeated entries are summed.
    pub fn from_slices<I: Index>(
        columns: usize,
        starts: &[I],
        indices: &[I],
        values: &[S],
    ) -> Result<Self> {
        Error::require("starts", !starts.is_empty(), || {
            "needs one entry more than there are rows".into()
        })?;
        Error::check_length("values", values.len(), indices.len())?;
        let (size, start) =
            ([starts.len() - 1, columns], |i: usize| starts[i].try_into().unwrap_or(usize::MAX));
        check_size(size)?;
        Error::require("starts", start(0) == 0, || {
            format!("must begin with 0, not {}", starts[0])
        })?;
        for i in 0..size[0] {
            Error::require(
                "starts",
                start(i) <= start(i + 1) && start(i + 1) <= values.len(),
                || {
                    format!(
                        "row {i} runs from {} to {}, among {} entries",
                        starts[i],
                        starts[i + 1],
                        values.len()
                    )
                },
            )?;
            (start(i)..start(i + 1))
                .try_for_each(|k| check_entry(size, (i, indices[k], values[k])).map(drop))?;
        }
        Error::check_length("values", values.len(), start(size[0]))?;
        Ok(Self::from_rows(size[0], columns, |i, row| {
            (start(i)..start(i + 1))
                .for_each(|k| row.add(indices[k].try_into().unwrap_or(0) as u32, values[k]));
        }))
    }
}

macro_rules! from_faer {
    ($($matrix:ident),*) => {$(
        impl<I: faer::Index, S: Scalar> TryFrom<&$matrix<I, S>> for Csr<S> {
            type Error = Error;

            fn try_from(matrix: &$matrix<I, S>) -> Result<Self> {
                let entries = matrix.triplet_iter().map(|entry| (entry.row, entry.col, *entry.val));
                Self::from_triplets(matrix.nrows(), matrix.ncols(), entries)
            }
        }
    )*};
}
from_faer!(SparseColMat, SparseRowMat);

#[cfg(feature = "nalgebra-sparse")]
macro_rules! from_nalgebra {
    ($($matrix:ident),*) => {$(
        impl<S: Scalar> TryFrom<&nalgebra_sparse::$matrix<S>> for Csr<S> {
            type Error = Error;

            fn try_from(matrix: &nalgebra_sparse::$matrix<S>) -> Result<Self> {
                Self::from_triplets(matrix.nrows(), matrix.ncols(), matrix.triplet_iter().map(|(i, j, &a)| (i, j, a)))
            }
        }
    )*};
}
#[cfg(feature = "nalgebra-sparse")]
from_nalgebra!(CooMatrix, CscMatrix, CsrMatrix);
