//! Chooses the method and the levels for a host's matrix.

use std::sync::Arc;

use super::aggregation::Aggregation;
use super::engine::Engine;
use super::quotient::Means;
use super::rescue::Rescue;
use crate::discrete::{Bottom, Precision};
use crate::error::{Error, Result};
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::levels::conditioning::{Conditioned, ROUNDING, has_hubs, node_width};
use crate::levels::{Hierarchy, MatrixAlone, Preconditioner};
use crate::linalg::{self, Constants, Csr, Operator, Structure};
use crate::multigrid::is_directional;
use crate::scalar::Scalar;

/// A matrix of this size is solved directly.
const DIRECT_ROWS: usize = 2000;
/// A row sum of this share of the diagonal counts as zero.
const BALANCED: f64 = 1e-13;
const ADVICE: &str = "for a system, a block size and a near-kernel may help; else a longer restart or a higher max_iterations";

/// A matrix with all that solves it.
pub(super) struct Prepared<S> {
    pub(super) matrix: Arc<Csr<S>>,
    pub(super) engine: Engine<S>,
    /// The rows that have only a diagonal entry, with that entry.
    pub(super) given: Vec<(usize, S)>,
}

/// A preconditioner, and what it was chosen by.
struct Choice<S> {
    cycle: Preconditioner<S>,
    alone: MatrixAlone<S>,
    method: Method,
    is_negative: bool,
    may_coarsen: bool,
    given: Vec<(usize, S)>,
}

fn bottom(structure: Structure, is_singular: bool) -> Bottom {
    Bottom {
        structure,
        is_singular,
        drops_kernel: false,
        direct_rows: Some(DIRECT_ROWS),
        is_classical: false,
        needs_potentials: false,
    }
}

impl Aggregation {
    /// The transfers of an `earlier` hierarchy serve again if the matrix is of the same kind.
    #[inline(never)]
    pub(super) fn prepare<S: Scalar>(
        &self,
        matrix: Arc<Csr<S>>,
        earlier: Option<&Hierarchy<S>>,
        is_indefinite: bool,
    ) -> Result<Prepared<S>> {
        let rows = matrix.rows();
        Error::require("matrix", rows == matrix.columns(), || {
            format!("is {rows} × {}, not square", matrix.columns())
        })?;
        let diagonal = matrix.diagonal();
        let Choice { cycle, alone, method, is_negative, may_coarsen, given } =
            match diagonal.iter().all(|d| d.modulus().is_normal()) {
                true => self.elliptic(matrix.clone(), &diagonal, earlier, is_indefinite)?,
                false => self.constrained(matrix.clone(), &diagonal)?,
            };
        let is_shifted = cycle.hierarchy().is_some_and(|levels| levels.bottom.is_singular);
        let scrutiny = if is_shifted { Scrutiny::Singular } else { Scrutiny::Full };
        let krylov = Krylov {
            method: self.method.unwrap_or(method),
            scrutiny,
            is_negative,
            ..self.stopping
        };
        let kernel = alone.kernel.clone();
        let means = (!kernel.is_empty())
            .then(|| Box::new(Means { kernel, weights: vec![S::one(); rows] }) as _);
        let is_direct = cycle.hierarchy().is_some_and(|levels| levels.levels() == 1);
        let mut engine = Engine::new(matrix.clone(), cycle, means, krylov)?;
        let alone =
            MatrixAlone { bottom: Bottom { is_singular: is_shifted, ..alone.bottom }, ..alone };
        engine.rescue =
            Rescue::new(&krylov, rows, may_coarsen, ADVICE, Box::new(move || Ok(alone.clone())))
                .filter(|_| !is_direct);
        Ok(Prepared { matrix, engine, given })
    }

    fn elliptic<S: Scalar>(
        &self,
        matrix: Arc<Csr<S>>,
        diagonal: &[S],
        earlier: Option<&Hierarchy<S>>,
        is_indefinite: bool,
    ) -> Result<Choice<S>> {
        let width = if self.block_size == 1 { node_width(&matrix) } else { self.block_size };
        let (near, is_scalar) = (self.near(matrix.rows(), width)?, width == 1 && !self.may_float());
        let floating = floating_pieces(&matrix, diagonal);

        let (conditioned, found) =
            Conditioned::new(matrix.clone(), diagonal, is_scalar && floating.is_empty());
        let is_positive = found.is_positive && !is_indefinite;
        let (structure, method) = match (found.became_symmetric, is_positive) {
            _ if found.is_hermitian && is_positive => (Structure::General, Method::Cg),
            (true, true) if !found.is_symmetric => (Structure::Definite, Method::Gmres),
            (true, true) => {
                (Structure::Definite, if S::IS_COMPLEX { Method::Cocg } else { Method::Cg })
            }
            (true, false) => (Structure::Symmetric, Method::Gmres),
            (false, _) => (Structure::General, Method::Gmres),
        };
        let may_coarsen = is_scalar && !has_hubs(&matrix);
        let has_flow = !(found.became_symmetric || found.is_hermitian);
        let is_classical = may_coarsen && (has_flow || is_directional(&conditioned.matrix));
        let alone = MatrixAlone {
            conditioned,
            kernel: if found.is_symmetric { floating } else { Constants::default() },
            bottom: Bottom { is_classical, ..bottom(structure, self.may_float()) },
            may_be_singular: true,
        };
        let hierarchy = match alone.hierarchy(&near, earlier) {
            Err(Error::NotDefinite(_)) if is_positive => {
                return self.elliptic(matrix, diagonal, None, true);
            }
            hierarchy => hierarchy?,
        };
        // Only CG bears the rounding of a cycle in single precision.
        let precision = (self.method.unwrap_or(method) != Method::Cg).then_some(Precision::Double);
        let has_real_spectrum = structure == Structure::Definite || method == Method::Cg;
        Ok(Choice {
            may_coarsen: may_coarsen
                && !hierarchy.bottom.is_classical
                && structure != Structure::Symmetric,
            cycle: Preconditioner::algebraic(hierarchy, has_real_spectrum, precision)?,
            alone,
            method,
            is_negative: found.is_negative,
            given: found.given,
        })
    }

    /// For a matrix with zeros on its diagonal: a saddle point, or rows in an odd order.
    fn constrained<S: Scalar>(&self, matrix: Arc<Csr<S>>, diagonal: &[S]) -> Result<Choice<S>> {
        let (rows, pivots) = (matrix.rows(), matrix.pivots());
        if let Some(row) = pivots.iter().position(|pivot| !pivot.modulus().is_normal()) {
            let cause = format!(
                "row {row}, counting from 0, has a zero diagonal and no other entry, or one beyond the range of numbers"
            );
            return Err(Error::setting("matrix", cause));
        }
        let near = self.near(rows, self.block_size)?;
        let is_constraint: Vec<_> = diagonal.iter().map(S::is_zero).collect();
        let is_symmetric = matrix.mirrors(&pivots, false, ROUNDING);
        // Enclosed flow leaves the constant pressure free.
        let constant: Vec<_> = is_constraint.iter().map(|&is| S::from_real(is.into())).collect();
        let is_balanced = |i: usize| {
            let size: f64 = matrix.row(i).map(|(j, a)| (a * constant[j]).modulus()).sum();
            matrix.row_product(i, &constant).modulus() <= BALANCED * size
        };
        let floats = is_symmetric && (0..rows).all(is_balanced);
        let kernel = Constants::new(is_constraint.iter().map(|&is| (is && floats).then_some(0)));
        let is_small = rows <= DIRECT_ROWS;
        let structure =
            if is_symmetric && !is_small { Structure::Symmetric } else { Structure::General };
        let alone = MatrixAlone {
            conditioned: Conditioned::unchanged(matrix.clone()),
            kernel: kernel.clone(),
            bottom: bottom(structure, false).always_direct(),
            may_be_singular: true,
        };
        let is_saddle = (0..rows)
            .filter(|&i| is_constraint[i])
            .all(|i| matrix.row(i).all(|(j, a)| !is_constraint[j] || a.is_zero()));
        let cycle = if is_saddle && !is_small {
            let inner = Self::default().method(Method::Gmres);
            Preconditioner::constrained(&matrix, (&is_constraint, &pivots), kernel, &|block| {
                let diagonal = block.diagonal();
                Ok(inner.elliptic(block.into(), &diagonal, None, false)?.cycle)
            })?
        } else {
            Preconditioner::algebraic(
                alone.hierarchy(&near, None)?,
                false,
                Some(Precision::Double),
            )?
        };
        Ok(Choice {
            cycle,
            alone,
            method: Method::Gmres,
            is_negative: false,
            may_coarsen: false,
            given: Vec::new(),
        })
    }
}

/// The connected pieces whose rows all sum to zero.
fn floating_pieces<S: Scalar>(matrix: &Csr<S>, diagonal: &[S]) -> Constants {
    let rows = 0..matrix.rows();
    let sums = matrix.times(&vec![S::one(); rows.len()]);
    let mut is_held: Vec<_> =
        sums.iter().zip(diagonal).map(|(sum, d)| sum.modulus() > BALANCED * d.modulus()).collect();
    let beside = |i: usize| matrix.row(i).filter(|entry| !entry.1.is_zero()).map(|entry| entry.0);
    matrix.spread(&mut is_held);
    if !is_held.contains(&false) {
        return Constants::default();
    }
    let edges = rows
        .clone()
        .flat_map(|i| beside(i).filter(move |&j| j < i).map(move |j| [i as u32, j as u32]));
    let (pieces, count) = linalg::pieces(rows.len(), edges);
    let mut floats = vec![true; count];
    rows.for_each(|i| floats[pieces[i]] &= !is_held[i]);
    Constants::new(pieces.into_iter().map(|piece| floats[piece].then_some(piece)))
}
