"""MatrixSolver against SciPy's direct solver."""

import multiprocessing
import pickle

import numpy as np
import pytest
import scipy.sparse as sparse
import skfem
import vcycle
from scipy.sparse.linalg import cg, gmres, spsolve
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, unit_load


def poisson(n=71):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    return sparse.kronsum(line, line, "csr")


A = poisson()
B = np.random.default_rng(1).standard_normal(A.shape[0])


def assert_solves(matrix, b, x):
    wanted = spsolve(sparse.csc_matrix(matrix, dtype=complex), b.astype(complex))
    np.testing.assert_allclose(x, wanted, atol=1e-6 * abs(wanted).max())


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
@pytest.mark.parametrize("container", ["matrix", "array"])
def test_every_format(kind, container):
    solver = vcycle.MatrixSolver(getattr(sparse, f"{kind}_{container}")(A))
    assert_solves(A, B, solver.solve(B))
    assert solver.report["converged"] and solver.report["iterations"] < 20


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.complex64])
def test_other_scalars(dtype):
    assert_solves(A, B, vcycle.MatrixSolver(A.astype(dtype)).solve(B))


def test_complex_matrices_and_complex_columns():
    shifted, b = A + 0.1j * sparse.identity(len(B)), np.stack([B, 1j * B[::-1] + 1], axis=1)
    for matrix in A, shifted:
        assert_solves(matrix, b, vcycle.MatrixSolver(matrix).solve(b))


def test_wide_unsorted_repeated_strided_and_read_only():
    odd = sparse.csr_matrix(A.shape)
    order = np.concatenate(
        [np.tile(np.arange(*ends)[::-1], 2) for ends in zip(A.indptr, A.indptr[1:], strict=False)]
    )
    odd.indptr, odd.indices = 2 * A.indptr.astype(np.int64), A.indices[order].astype(np.int64)
    odd.data, b = np.repeat(A.data[order] / 2, 2)[::2], np.repeat(B, 3)[::3]
    for array in odd.indptr, odd.indices, odd.data, b:
        array.flags.writeable = False
    assert_solves(A, B, vcycle.MatrixSolver(odd).solve(b, x0=b))


def test_a_guess_a_tolerance_and_new_values():
    solver = vcycle.MatrixSolver(A)
    x = solver.solve(B, tolerance=1e-3)
    assert 1e-7 < np.linalg.norm(B - A @ x) / np.linalg.norm(B) <= 1e-3
    solver.solve(B, x0=solver.solve(B, tolerance=1e-11))
    assert solver.report["iterations"] == 0
    solver.update(2 * A)
    assert_solves(2 * A, B, solver.solve(B))


@pytest.mark.parametrize("method", [cg, gmres])
def test_scipy_switches_by_one_argument(method):
    assert method(A, B, rtol=1e-9, maxiter=1 if method is gmres else 20)[1] != 0
    M = vcycle.MatrixSolver(A).aspreconditioner()
    x, status = method(A, B, rtol=1e-9, maxiter=2 if method is gmres else 20, M=M)
    assert status == 0
    assert_solves(A, B, x)


def test_scikit_fem_switches_by_one_line():
    basis = skfem.Basis(skfem.MeshTri().refined(6), skfem.ElementTriP2())
    system = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
    before = skfem.solve(*system)
    after = skfem.solve(*system, solver=lambda A, b: vcycle.MatrixSolver(A).solve(b))
    np.testing.assert_allclose(after, before, atol=1e-8)


def test_elasticity_with_its_rigid_motions():
    mesh = skfem.MeshTri().refined(6)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    matrix, (x, y) = linear_elasticity().assemble(basis)[free][:, free], mesh.p
    motions = np.stack(
        [np.ravel(own, "F") for own in [[1 + 0 * x, 0 * x], [0 * x, 1 + 0 * x], [-y, x]]], 1
    )
    solver, b = (
        vcycle.MatrixSolver(matrix, block_size=2, near_kernel=motions[free]),
        np.ones(len(free)),
    )
    assert_solves(matrix, b, solver.solve(b))
    assert solver.report["iterations"] < 30


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: vcycle.MatrixSolver(A.toarray()), TypeError, "sparse"),
        (lambda: vcycle.MatrixSolver(A[:-1]), ValueError, "square"),
        (lambda: vcycle.MatrixSolver(A * np.nan), ValueError, "NaN|finite"),
        (lambda: vcycle.MatrixSolver(A, block_size=7), ValueError, "block_size"),
        (lambda: vcycle.MatrixSolver(A, block_size=-1), ValueError, "block_size"),
        (lambda: vcycle.MatrixSolver(A, near_kernel=B[1:]), ValueError, "near_kernel"),
        (lambda: vcycle.MatrixSolver(A).solve(B[1:]), ValueError, "5041 rows"),
        (lambda: vcycle.MatrixSolver(A).solve(B * np.nan), ValueError, "NaN|finite"),
        (lambda: vcycle.MatrixSolver(A).solve(B.astype(str)), TypeError, "numbers"),
        (lambda: vcycle.MatrixSolver(A).solve(B, x0=1j * B), TypeError, "x0"),
        (lambda: vcycle.MatrixSolver(A).solve(B, tolerance=0), ValueError, "tolerance"),
        (lambda: vcycle.MatrixSolver(A).update(1j * A), TypeError, "real"),
        (lambda: vcycle.MatrixSolver(A).update(poisson(3)), ValueError, "shape"),
    ],
)
def test_bad_input(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_not_converging_carries_the_report():
    with pytest.raises(vcycle.NotConverged, match="after 2 iterations") as caught:
        vcycle.MatrixSolver(A, max_iterations=2).solve(B)
    report = pickle.loads(pickle.dumps(caught.value)).report
    assert report["iterations"] == 2 and not report["converged"]


def test_a_singular_matrix_warns():
    with pytest.warns(vcycle.VcycleWarning, match="mean was removed"):
        vcycle.MatrixSolver(A - sparse.diags(A @ np.ones(len(B)))).solve(B + 1)


def solved_anew():
    return vcycle.MatrixSolver(A).solve(B)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_has_its_own_threads():
    here = solved_anew()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(solved_anew).get(60), here)
