//! The cycle for a matrix with no mesh: a host's, or the finest one of a solver whose own cycle is poor.

use std::sync::Arc;

use super::blockwise::picking;
use super::conditioning::Conditioned;
use super::hierarchy::{Coarser, Hierarchy};
use super::preconditioner::Preconditioner;
use crate::discrete::{Bottom, Precision, Relaxation, Smoothing};
use crate::error::{Error, Result};
use crate::linalg::{Constants, Csr, Diagonal, Operator, Structure, Through};
use crate::multigrid::{Cycle, NearKernel, Sweep};
use crate::saddle::{self, Splitting};
use crate::scalar::Scalar;

/// Chebyshev's, for each degree.
const REACH: f64 = 3.5;

/// What such a cycle is built from.
#[derive(Clone)]
pub(crate) struct MatrixAlone<S> {
    pub(crate) conditioned: Conditioned<S>,
    pub(crate) kernel: Constants,
    pub(crate) bottom: Bottom,
    /// Whether a kernel that turns up is to be allowed for. If not, it is an error.
    pub(crate) may_be_singular: bool,
}

impl<S: Scalar> MatrixAlone<S> {
    /// The transfers of an `earlier` hierarchy serve again if the matrix is of the same kind.
    #[inline(never)]
    pub(crate) fn hierarchy(
        &self,
        near: &NearKernel,
        earlier: Option<&Hierarchy<S>>,
    ) -> Result<Hierarchy<S>> {
        let (matrix, kernel) = (&self.conditioned.matrix, &self.kernel);
        let build = |structure, is_singular, earlier: Option<&Hierarchy<S>>| {
            let bottom = Bottom { structure, is_singular, ..self.bottom };
            // The old transfers serve, whichever way they were made.
            let fits = |old: &&Hierarchy<S>| {
                Bottom { is_classical: bottom.is_classical, ..old.bottom } == bottom
                    && old.kernel == *kernel
            };
            let hierarchy = match earlier.filter(fits) {
                Some(earlier) => earlier.refreshed(matrix.clone(), Coarser::Galerkin)?,
                None => Hierarchy::algebraic(matrix.clone(), near.clone(), kernel.clone(), bottom)?,
            };
            if (!is_singular && hierarchy.has_hidden_kernel()?)
                || (structure == Structure::Symmetric && !hierarchy.solves_coarsest()?)
            {
                return Err(Error::NotDefinite("its factorisation has a pivot near 0".into()));
            }
            Ok(hierarchy)
        };
        // A symmetric factorisation pivots only in part, so only LU can show that a matrix is singular.
        let pivoted = |is_singular| match build(self.bottom.structure, is_singular, earlier) {
            Err(Error::NotDefinite(_)) if self.bottom.structure == Structure::Symmetric => {
                build(Structure::General, is_singular, earlier)
            }
            found => found,
        };
        let mut hierarchy = match pivoted(self.bottom.is_singular) {
            Err(Error::NotDefinite(_)) if self.may_be_singular && !self.bottom.is_singular => {
                pivoted(true)
            }
            found => found,
        }?;
        hierarchy.top = self.conditioned.transfers();
        Ok(hierarchy)
    }
}

impl<S: Scalar> Preconditioner<S> {
    /// One V-cycle on algebraic levels. Chebyshev polynomials need a real spectrum.
    pub(crate) fn algebraic(
        hierarchy: Hierarchy<S>,
        has_real_spectrum: bool,
        precision: Option<Precision>,
    ) -> Result<Self> {
        let smoothing = match has_real_spectrum {
            true => {
                Smoothing { reach: REACH, ..Smoothing::new(Relaxation::Chebyshev, 2, Cycle::V) }
            }
            false => Smoothing::new(Relaxation::GaussSeidel(Sweep::Symmetric), 1, Cycle::V),
        };
        Self::new(hierarchy, smoothing, precision)
    }

    /// For [A B; C 0], where the rows of the zero block are `constraints` and may lie anywhere: a `cycle`
    /// for A, and the `pivots` for the Schur complement. That suits Stokes flow.
    pub(crate) fn constrained(
        matrix: &Csr<S>,
        (constraints, pivots): (&[bool], &[S]),
        kernel: Constants,
        cycle: &dyn Fn(Csr<S>) -> Result<Self>,
    ) -> Result<Self> {
        let (free, held): (Vec<_>, Vec<_>) =
            (0..matrix.rows() as u32).partition(|&i| !constraints[i as usize]);
        let mut places = vec![0; matrix.rows()];
        [&free, &held]
            .iter()
            .flat_map(|part| part.iter().zip(0..))
            .for_each(|(&i, place)| places[i as usize] = place);
        let block = |columns: usize, is_held: bool| {
            matrix.select(&free, columns, &|j| (constraints[j] == is_held).then(|| places[j]))
        };
        let first = cycle(block(free.len(), false))?;
        let schur = Diagonal(held.iter().map(|&i| -S::one() / pivots[i as usize]).collect());
        let coupling = Arc::new(block(held.len(), true));
        let inner =
            saddle::blockwise([first.operator, Arc::new(schur)], coupling, Splitting::Triangular);
        let sorting = picking::<S>(&[free, held].concat(), matrix.rows());
        let cycle =
            Through { inner, transfers: [Arc::new(sorting.transpose()), Arc::new(sorting)] };
        Ok(Self::of(Arc::new(cycle), kernel, first.levels))
    }
}
