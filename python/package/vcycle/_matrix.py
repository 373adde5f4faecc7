"""Algebraic multigrid for SciPy's sparse matrices."""

import json
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from . import _vcycle
from ._arrays import Array, converted
from ._errors import NotConverged, VcycleWarning


class MatrixSolver:
    """A square sparse matrix, real or complex, with its multigrid preconditioner.

    `block_size` is the number of consecutive rows that make a node; by default it is found from
    the pattern. `near_kernel` has vectors of low energy, such as rigid motions, as its columns.
    The matrix is copied.
    """

    def __init__(
        self,
        A: Any,
        block_size: int | None = None,
        near_kernel: ArrayLike | None = None,
        max_iterations: int = 500,
    ) -> None:
        if not scipy.sparse.issparse(A):
            raise TypeError(f"A: must be a SciPy sparse matrix or array, not {type(A).__name__}")
        if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
            raise ValueError(f"A: must be square, not of the shape {A.shape}")
        self.shape: tuple[int, int] = A.shape
        self.dtype = np.dtype(np.complex128 if A.dtype.kind == "c" else np.float64)
        self.report: dict[str, Any] | None = None
        """That of the last solve, with the fields of the program's JSON."""
        for name, count in ("block_size", block_size), ("max_iterations", max_iterations):
            if count is not None and not 0 < count < 2**31:
                raise ValueError(f"{name}: must be from 1 to 2**31, not {count}")
        vectors = []
        if near_kernel is not None:
            vectors = list(
                self._columns("near_kernel", converted("near_kernel", near_kernel, float))
            )
        self._solver = _vcycle.Solver(self._rows(A), block_size or 1, vectors, max_iterations)

    def solve(self, b: ArrayLike, x0: ArrayLike | None = None, tolerance: float = 1e-8) -> Array:
        """Returns x with the shape of `b`, which may have several columns.

        It stops at ‖b − Ax‖ ≤ tolerance ‖b‖, once the estimated error is as small,
        and else raises `NotConverged`.
        """
        rhs = np.asarray(b)
        dtype = np.complex128 if np.iscomplexobj(rhs) else self.dtype
        rhs = converted("b", rhs, dtype)
        if x0 is not None and np.shape(x0) != rhs.shape:
            raise ValueError(f"x0: must have the shape of b, {rhs.shape}, not {np.shape(x0)}")
        x = np.zeros(rhs.shape, dtype) if x0 is None else converted("x0", x0, dtype).copy()
        for name, array in ("b", rhs), ("x0", x):
            if not np.isfinite(array).all():
                raise ValueError(f"{name}: must be finite")
        notes = set()

        def solve_one(given: Array, found: Array) -> None:
            text, failure = self._solver.solve(given, found, tolerance)
            self.report = report = json.loads(text)
            if failure is not None:
                raise NotConverged(failure, report)
            if report["projected"]:
                notes.add("the matrix is singular and b does not sum to zero; its mean was removed")
            elif report["singular"]:
                notes.add("the matrix is singular, so this solution is one of many")

        self._each_column("b", rhs, x, solve_one)
        for note in sorted(notes):
            warnings.warn(note, VcycleWarning, stacklevel=2)
        return x

    def update(self, A: Any) -> None:
        """Takes a matrix of the same size and like couplings, and keeps the aggregates."""
        if not scipy.sparse.issparse(A):
            raise TypeError(f"A: must be a SciPy sparse matrix or array, not {type(A).__name__}")
        if A.shape != self.shape:
            raise ValueError(f"A: must have the shape {self.shape}, not {A.shape}")
        self._solver.update(self._rows(A))

    def aspreconditioner(self) -> scipy.sparse.linalg.LinearOperator:
        """One cycle, as `M` for SciPy's `cg` and `gmres`. It follows each `update`."""

        def apply(residual: Array) -> Array:
            r = converted("x", residual, complex if np.iscomplexobj(residual) else self.dtype)
            z = np.zeros(r.shape, r.dtype)
            self._each_column("x", r, z, self._solver.precondition)
            return z

        return scipy.sparse.linalg.LinearOperator(self.shape, apply, matmat=apply, dtype=self.dtype)

    def _rows(self, A: Any) -> list[Array]:
        rows = A.tocsr()
        index = np.int32 if rows.indices.dtype == rows.indptr.dtype == np.int32 else np.int64
        # SciPy may keep room behind the last row.
        used = slice(rows.indptr[-1])
        return [
            converted("A", rows.indptr, index),
            converted("A", rows.indices[used], index),
            converted("A", rows.data[used], self.dtype),
        ]

    def _columns(self, name: str, array: Array) -> Array:
        if array.ndim not in (1, 2) or len(array) != self.shape[0]:
            raise ValueError(f"{name}: must have {self.shape[0]} rows, not the shape {array.shape}")
        return array.T if array.ndim == 2 else array[None]

    def _each_column(
        self, name: str, given: Array, found: Array, work: Callable[[Array, Array], None]
    ) -> None:
        """A real matrix takes the two parts of a complex vector in turn."""
        if given.dtype != self.dtype:
            self._each_column(name, given.real, found.real, work)
            self._each_column(name, given.imag, found.imag, work)
            return
        for source, target in zip(
            self._columns(name, given), self._columns(name, found), strict=True
        ):
            whole = np.ascontiguousarray(target)
            work(np.ascontiguousarray(source), whole)
            if whole is not target:
                target[:] = whole
