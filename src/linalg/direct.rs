//! Sparse direct solves by faer: Cholesky, symmetric indefinite, or LU.
//!
//! faer's complex LDL is Hermitian only. So a complex symmetric B + iC is factorised in its real
//! symmetric form [B C; C −B], which acts on (Re x, −Im x), with each pair kept together.

use std::sync::{Arc, Mutex, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    self, CholeskySymbolicParams, IntranodeLbltRef, LltRef, SymbolicCholesky, SymmetricOrdering,
};
use faer::sparse::linalg::lu::{self, LuRef, NumericLu, SymbolicLu};
use faer::sparse::linalg::{LuError, SupernodalThreshold};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use num_complex::Complex64;

use super::dissection::{Fill, elimination_order};
use super::{Csr, Operator, Workspace, memory};
use crate::error::{Error, Result};
use crate::scalar::Scalar;

const WHAT: &str = "the direct solve on the coarsest level";

/// Even a dense factor of so many rows fits.
const SURELY_FITS: usize = 4000;
/// For each entry of a Cholesky factor. LU has two complex triangles, and room for any pivoting.
const LU_BYTES: f64 = 128.0;
/// For each real entry of a symmetric matrix: half of them with their indices, in lists that grow by doubling.
const COPY_BYTES: f64 = 16.0;

/// What is known about a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Structure {
    /// Symmetric, and if it is real, positive definite.
    Definite,
    /// Equal to its unconjugated transpose.
    Symmetric,
    General,
}

/// The inverse of a sparse matrix, as an operator. It always works in double precision.
#[derive(Clone)]
pub struct Direct {
    /// The matrix is this multiple of the one that was factorised.
    multiple: f64,
    /// Rows and columns were scaled by these, to a diagonal of size 1.
    scales: Arc<[f64]>,
    /// The scaled diagonal that was added to a singular matrix, if its kernel is to be dropped.
    shift: Option<Arc<[Complex64]>>,
    factor: Arc<Factor>,
    /// faer wants uninitialised memory, which a workspace cannot lend safely.
    scratch: Arc<Mutex<MemBuffer>>,
}

enum Factor {
    Empty,
    Symmetric(Box<Symmetric>),
    Lu(Box<(SymbolicLu<usize>, NumericLu<usize, Complex64>)>),
}

struct Symmetric {
    symbolic: SymbolicCholesky<usize>,
    values: Vec<f64>,
    /// Unless the factor is Cholesky's: the subdiagonal, and the pivots with their inverse.
    pivots: Option<(Vec<f64>, [Vec<usize>; 2])>,
}

/// Compressed columns, as faer reads them.
struct Columns<T> {
    starts: Vec<usize>,
    indices: Vec<usize>,
    values: Vec<T>,
}

impl<T> Columns<T> {
    fn new<I: Iterator<Item = (usize, T)>>(count: usize, column: impl Fn(usize) -> I) -> Self {
        let (mut starts, mut entries) = (vec![0], (Vec::new(), Vec::new()));
        for j in 0..count {
            entries.extend(column(j));
            starts.push(entries.0.len());
        }
        Self { starts, indices: entries.0, values: entries.1 }
    }

    fn view(&self) -> SparseColMatRef<'_, usize, T> {
        let n = self.starts.len() - 1;
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &self.starts, None, &self.indices);
        SparseColMatRef::new(pattern, &self.values)
    }
}

impl Direct {
    /// Factorises a real symmetric positive definite matrix, or any regular complex one.
    pub fn new<S: Scalar>(matrix: &Csr<S>) -> Result<Self> {
        Self::of(matrix, if S::IS_COMPLEX { Structure::General } else { Structure::Definite })
    }

    pub(crate) fn of<S: Scalar>(matrix: &Csr<S>, structure: Structure) -> Result<Self> {
        let rows = matrix.rows();
        Error::check_length("matrix", matrix.columns(), rows)?;
        let scale = |d: &S| if d.modulus().is_normal() { d.modulus().sqrt().recip() } else { 1.0 };
        let scales: Arc<[f64]> = matrix.pivots().iter().map(scale).collect();
        let scaled = |i: usize, (j, value): (usize, S)| (j, value.scaled(scales[i] * scales[j]));
        let (factor, scratch) = if rows == 0 {
            (Factor::Empty, StackReq::EMPTY)
        } else if structure == Structure::General {
            if rows > SURELY_FITS {
                memory::require(WHAT, LU_BYTES * Fill::of(matrix)?.entries)?;
            }
            let transposed = matrix.transpose();
            let cast = |(i, value): (usize, S)| (i, value.cast());
            let column = |j| transposed.row(j).map(move |entry| scaled(j, entry)).map(cast);
            factorise_lu(Columns::new(rows, column).view())?
        } else {
            let width = 1 + usize::from(S::IS_COMPLEX);
            let column = |j: usize| {
                let parts = move |(i, value): (usize, S)| {
                    let parts = [[value.re(), value.im()], [value.im(), -value.re()]][j % width];
                    (i * width..).zip(parts).take(width)
                };
                let entries = matrix.row(j / width).map(move |entry| scaled(j / width, entry));
                entries.flat_map(parts).filter(move |entry| entry.0 >= j)
            };
            let order = elimination_order(matrix)?.into_iter();
            memory::require(WHAT, COPY_BYTES * (width * width * matrix.nonzeros()) as f64)?;
            let order: Vec<_> = order.flat_map(|i| i * width..(i + 1) * width).collect();
            let is_definite = structure == Structure::Definite && !S::IS_COMPLEX;
            factorise_symmetric(Columns::new(rows * width, column).view(), &order, is_definite)?
        };
        let scratch = Arc::new(Mutex::new(buffer(scratch)?));
        Ok(Self { multiple: 1.0, scales, shift: None, factor: Arc::new(factor), scratch })
    }

    /// The inverse of a multiple of the matrix, sharing the factorisation.
    pub(crate) fn of_multiple(&self, multiple: f64) -> Self {
        Self { multiple: self.multiple * multiple, ..self.clone() }
    }

    /// For the factor of A + D, with a small diagonal D: (A + D)⁻¹ A (A + D)⁻¹. That inverts A just
    /// as well, but does not amplify rounding along its kernel.
    pub(crate) fn dropping_kernel<S: Scalar>(self, added: &[S]) -> Self {
        let scaled =
            added.iter().zip(&*self.scales).map(|(d, scale)| d.cast::<Complex64>() * scale * scale);
        Self { shift: Some(scaled.collect()), ..self }
    }

    fn solve(&self, pairs: &mut [Complex64], is_complex: bool, work: &mut Workspace) {
        let mut scratch = self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let (stack, rows) = (MemStack::new(&mut scratch), pairs.len());
        match &*self.factor {
            Factor::Empty => {}
            Factor::Lu(lu) => {
                let column = MatMut::from_column_major_slice_mut(pairs, rows, 1);
                let factor = LuRef::new_unchecked(&lu.0, &lu.1);
                factor.solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
            }
            Factor::Symmetric(factor) if factor.symbolic.nrows() > rows => {
                factor.solve(bytemuck::cast_slice_mut(pairs), stack);
                pairs.iter_mut().for_each(|pair| *pair = pair.conj());
            }
            // A real factor serves a complex vector one part at a time.
            Factor::Symmetric(factor) => {
                let (column, _) = work.take::<f64>(rows);
                let pairs: &mut [[f64; 2]] = bytemuck::cast_slice_mut(pairs);
                for part in 0..=usize::from(is_complex) {
                    column.iter_mut().zip(&*pairs).for_each(|(x, pair)| *x = pair[part]);
                    factor.solve(column, stack);
                    column.iter().zip(&mut *pairs).for_each(|(x, pair)| pair[part] = *x);
                }
            }
        }
    }
}

impl Symmetric {
    fn solve(&self, column: &mut [f64], stack: &mut MemStack) {
        let (Self { symbolic, values, pivots }, rows) = (self, column.len());
        let column = MatMut::from_column_major_slice_mut(column, rows, 1);
        match pivots {
            None => LltRef::new(symbolic, values).solve_in_place_with_conj(
                Conj::No,
                column,
                Par::Seq,
                stack,
            ),
            Some((beside, [forward, inverse])) => {
                let pivots = PermRef::new_checked(forward, inverse, rows);
                IntranodeLbltRef::new(symbolic, values, beside, pivots).solve_in_place_with_conj(
                    Conj::No,
                    column,
                    Par::Seq,
                    stack,
                );
            }
        }
    }
}

fn buffer(need: StackReq) -> Result<MemBuffer> {
    MemBuffer::try_new(need).map_err(|_| memory::refusal(WHAT, need.size_bytes() as f64))
}

/// `a` is the lower triangle.
fn factorise_symmetric(
    a: SparseColMatRef<usize, f64>,
    order: &[usize],
    is_definite: bool,
) -> Result<(Factor, StackReq)> {
    let (n, mut inverse) = (order.len(), vec![0; order.len()]);
    order.iter().enumerate().for_each(|(place, &i)| inverse[i] = place);
    let ordering = SymmetricOrdering::Custom(PermRef::new_checked(order, &inverse, n));
    let mut options = CholeskySymbolicParams::default();
    if !is_definite {
        // Only the supernodal factorisation pivots.
        options.supernodal_flop_ratio_threshold = SupernodalThreshold::FORCE_SUPERNODAL;
    }
    let symbolic =
        cholesky::factorize_symbolic_cholesky(a.symbolic(), Side::Lower, ordering, options)
            .map_err(|_| memory::refusal(WHAT, 100.0 * a.val().len() as f64))?;
    let need = if is_definite {
        symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default())
    } else {
        symbolic.factorize_numeric_intranode_lblt_scratch::<f64>(Par::Seq, Default::default())
    };
    memory::require(WHAT, 8.0 * symbolic.len_val() as f64 + need.size_bytes() as f64)?;
    let (mut values, mut scratch) = (super::zeros(symbolic.len_val()), buffer(need)?);
    let (stack, mut pivots) = (MemStack::new(&mut scratch), None);
    if is_definite {
        let (exact, usual) = Default::default();
        symbolic
            .factorize_numeric_llt(&mut values, a, Side::Lower, exact, Par::Seq, stack, usual)
            .map_err(|_| Error::NotDefinite("its Cholesky factorisation met a pivot ≤ 0".into()))?;
    } else {
        let (beside, [forward, inverse]) = pivots.insert((vec![0.0; n], [vec![0; n], vec![0; n]]));
        symbolic.factorize_numeric_intranode_lblt(
            &mut values,
            beside,
            forward,
            inverse,
            a,
            Side::Lower,
            Par::Seq,
            stack,
            Default::default(),
        );
    }
    let scratch = symbolic.solve_in_place_scratch::<f64>(1, Par::Seq);
    Ok((Factor::Symmetric(Symmetric { symbolic, values, pivots }.into()), scratch))
}

fn factorise_lu(a: SparseColMatRef<usize, Complex64>) -> Result<(Factor, StackReq)> {
    let refused = || memory::refusal(WHAT, 100.0 * a.val().len() as f64);
    let symbolic =
        lu::factorize_symbolic_lu(a.symbolic(), Default::default()).map_err(|_| refused())?;
    let need = symbolic.factorize_numeric_lu_scratch::<Complex64>(Par::Seq, Default::default());
    let (mut numeric, mut scratch) = (NumericLu::new(), buffer(need)?);
    let stack = MemStack::new(&mut scratch);
    symbolic.factorize_numeric_lu(&mut numeric, a, Par::Seq, stack, Default::default()).map_err(
        |error| match error {
            LuError::Generic(_) => refused(),
            _ => Error::NotDefinite("its LU factorisation found no pivot".into()),
        },
    )?;
    let scratch = symbolic.solve_in_place_scratch::<Complex64>(1, Par::Seq);
    Ok((Factor::Lu(Box::new((symbolic, numeric))), scratch))
}

impl<S: Scalar> Operator<S> for Direct {
    fn rows(&self) -> usize {
        self.scales.len()
    }

    fn workspace(&self) -> usize {
        let columns = if self.shift.is_some() { 5 } else { 3 };
        columns * Workspace::bytes_for::<f64>(self.scales.len())
    }

    fn apply(&self, b: &[S], x: &mut [S], work: &mut Workspace) {
        let (pairs, work) = work.take::<Complex64>(b.len());
        for ((pair, b), scale) in pairs.iter_mut().zip(b).zip(&*self.scales) {
            *pair = b.cast::<Complex64>() * scale;
        }
        self.solve(pairs, S::IS_COMPLEX, work);
        if let Some(shift) = &self.shift {
            let (along, work) = work.take::<Complex64>(b.len());
            along
                .iter_mut()
                .zip(pairs.iter().zip(&**shift))
                .for_each(|(along, (x, d))| *along = x * d);
            self.solve(along, S::IS_COMPLEX, work);
            pairs.iter_mut().zip(along).for_each(|(x, along)| *x -= *along);
        }
        for ((x, pair), scale) in x.iter_mut().zip(pairs).zip(&*self.scales) {
            *x = (*pair * (scale / self.multiple)).cast();
        }
    }
}
