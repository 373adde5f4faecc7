//! Sparse direct solves by faer: Cholesky for real matrices, LU for complex ones, since faer's
//! complex LDL is Hermitian only.

use std::sync::{Arc, Mutex, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::cholesky::{self, LltRef, SymbolicCholesky, SymmetricOrdering};
use faer::sparse::linalg::lu::{self, LuRef, NumericLu, SymbolicLu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use num_complex::Complex64;

use super::{Csr, Operator, Workspace, memory, vector};
use crate::error::{Error, Result};
use crate::scalar::Scalar;

const WHAT: &str = "the direct solve on the coarsest level";

/// The inverse of a sparse matrix, as an operator. It always works in double precision.
#[derive(Clone)]
pub struct Direct {
    rows: usize,
    /// The matrix is this multiple of the one that was factorised.
    multiple: f64,
    factor: Arc<Factor>,
    /// faer wants uninitialised memory, which a workspace cannot lend safely.
    scratch: Arc<Mutex<MemBuffer>>,
}

enum Factor {
    Empty,
    Cholesky(Box<SymbolicCholesky<usize>>, Vec<f64>),
    Lu(Box<(SymbolicLu<usize>, NumericLu<usize, Complex64>)>),
}

impl Direct {
    /// Factorises a real symmetric positive definite matrix, or any regular complex one.
    pub fn new<S: Scalar>(matrix: &Csr<S>) -> Result<Self> {
        Self::pinned(matrix, &[])
    }

    /// Doubles the diagonal at `pins`. With one pin on each vector of a singular matrix's kernel,
    /// the result solves every consistent system exactly.
    pub(crate) fn pinned<S: Scalar>(matrix: &Csr<S>, pins: &[usize]) -> Result<Self> {
        let rows = matrix.rows();
        Error::check_length("matrix", matrix.columns(), rows)?;
        let transposed = matrix.transpose();
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for j in 0..rows {
            for (i, value) in transposed.row(j) {
                let pinned = i == j && pins.binary_search(&j).is_ok();
                indices.push(i);
                values.push(if pinned { value + value } else { value });
            }
            starts.push(indices.len());
        }
        let pattern = SymbolicSparseColMatRef::new_checked(rows, rows, &starts, None, &indices);
        let (factor, scratch) = if rows == 0 {
            (Factor::Empty, StackReq::EMPTY)
        } else if S::IS_COMPLEX {
            let values: Vec<_> = values.iter().map(|value| value.cast()).collect();
            factorise_lu(SparseColMatRef::new(pattern, &values))?
        } else {
            let values: Vec<_> = values.iter().map(|value| value.re()).collect();
            factorise_cholesky(SparseColMatRef::new(pattern, &values))?
        };
        let scratch = Arc::new(Mutex::new(buffer(scratch)?));
        Ok(Self { rows, multiple: 1.0, factor: Arc::new(factor), scratch })
    }

    /// The inverse of a multiple of the matrix, sharing the factorisation.
    pub(crate) fn of_multiple(&self, multiple: f64) -> Self {
        Self { multiple: self.multiple * multiple, ..self.clone() }
    }

    fn solve_as<S: Scalar, T: Scalar>(
        &self,
        (b, x): (&[S], &mut [S]),
        work: &mut Workspace,
        solve: impl FnOnce(MatMut<T>, &mut MemStack),
    ) {
        let (column, _) = work.take::<T>(self.rows);
        vector::update(column, b, |_, b| b.cast());
        let mut scratch = self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        solve(
            MatMut::from_column_major_slice_mut(column, self.rows, 1),
            MemStack::new(&mut scratch),
        );
        drop(scratch);
        vector::update(x, column, |_, solved| solved.scaled(self.multiple.recip()).cast());
    }
}

fn buffer(need: StackReq) -> Result<MemBuffer> {
    MemBuffer::try_new(need).map_err(|_| memory::refusal(WHAT, need.size_bytes() as f64))
}

fn factorise_cholesky(a: SparseColMatRef<usize, f64>) -> Result<(Factor, StackReq)> {
    let ordering = SymmetricOrdering::Amd;
    let symbolic = cholesky::factorize_symbolic_cholesky(
        a.symbolic(),
        Side::Lower,
        ordering,
        Default::default(),
    )
    .map_err(|_| memory::refusal(WHAT, 100.0 * a.val().len() as f64))?;
    let need = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
    memory::require(WHAT, 8.0 * symbolic.len_val() as f64 + need.size_bytes() as f64)?;
    let mut values = super::zeros(symbolic.len_val());
    symbolic
        .factorize_numeric_llt(
            &mut values,
            a,
            Side::Lower,
            Default::default(),
            Par::Seq,
            MemStack::new(&mut buffer(need)?),
            Default::default(),
        )
        .map_err(|_| Error::NotDefinite("its Cholesky factorisation met a pivot ≤ 0".into()))?;
    let scratch = symbolic.solve_in_place_scratch::<f64>(1, Par::Seq);
    Ok((Factor::Cholesky(symbolic.into(), values), scratch))
}

fn factorise_lu(a: SparseColMatRef<usize, Complex64>) -> Result<(Factor, StackReq)> {
    let refused = || memory::refusal(WHAT, 100.0 * a.val().len() as f64);
    let symbolic =
        lu::factorize_symbolic_lu(a.symbolic(), Default::default()).map_err(|_| refused())?;
    let need = symbolic.factorize_numeric_lu_scratch::<Complex64>(Par::Seq, Default::default());
    let mut numeric = NumericLu::new();
    let mut scratch = buffer(need)?;
    symbolic
        .factorize_numeric_lu(
            &mut numeric,
            a,
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .map_err(|error| match error {
            faer::sparse::linalg::LuError::Generic(_) => refused(),
            _ => Error::NotDefinite("its LU factorisation found no pivot".into()),
        })?;
    let scratch = symbolic.solve_in_place_scratch::<Complex64>(1, Par::Seq);
    Ok((Factor::Lu(Box::new((symbolic, numeric))), scratch))
}

impl<S: Scalar> Operator<S> for Direct {
    fn rows(&self) -> usize {
        self.rows
    }

    fn workspace(&self) -> usize {
        3 * Workspace::bytes_for::<f64>(self.rows)
    }

    fn apply(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        match &*self.factor {
            Factor::Empty => {}
            Factor::Cholesky(symbolic, values) => {
                let solve = |column: MatMut<f64>, stack: &mut MemStack| {
                    let factor = LltRef::new(symbolic, values);
                    factor.solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
                };
                self.solve_as((b, x), work, solve);
                if S::IS_COMPLEX {
                    // A real factor serves a complex vector one part at a time.
                    let (turned, work) = work.take::<f64>(self.rows);
                    let (solved, work) = work.take::<f64>(self.rows);
                    vector::update(turned, b, |_, b| b.im());
                    self.solve_as((turned, solved), work, solve);
                    vector::update(x, solved, |x, im| S::from_parts(x.re(), im));
                }
            }
            Factor::Lu(lu) => self.solve_as((b, x), work, |column, stack| {
                let factor = LuRef::new_unchecked(&lu.0, &lu.1);
                factor.solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
            }),
        }
    }
}
