#!/usr/bin/env python3
"""Time hypre, NGSolve and PyAMG on a uniformly refined Gmsh mesh; one JSON line per solver.

usage: peers.py MESH PROBLEM REFINEMENTS [--only hypre,ngsolve,pyamg]

The problems are those of compare.py. NGSolve's multigrid and PyAMG take only poisson-p1, poisson-p2
and maxwell-nd1. Every solver runs CG from zero to a relative residual of 1e-8 in the 2-norm,
on two cores. `setup` and `solve` are the solver alone:
assembly is reported once, on the first line. The algebraic solvers get the matrix in the
nodal basis and in reverse Cuthill-McKee order.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from itertools import combinations
from pathlib import Path
from time import perf_counter as now
from typing import Any

import meshio
import netgen.meshing as netgen
import ngsolve as ng
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

TOLERANCE = 1e-8
CHILDREN = {2: [[0, 2], [2, 1]], 3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]}
TET_CHILDREN = np.array(
    [
        [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]]
        + [[*diagonal, ring[i], ring[i - 1]] for i in range(4)]
        for diagonal, ring in [
            ((4, 9), (5, 6, 8, 7)),
            ((5, 8), (4, 6, 9, 7)),
            ((6, 7), (4, 5, 9, 8)),
        ]
    ]
)


def emit(**fields: object) -> None:
    print(json.dumps(fields), flush=True)


def read_gmsh(path: str) -> meshio.Mesh:
    with contextlib.redirect_stdout(sys.stderr):
        return meshio.read(path, file_format="gmsh")


def read_mesh(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, cells and boundary facets, all straight."""
    source = read_gmsh(path)
    kinds = source.cells_dict
    cells = (
        kinds["tetra10"][:, :4] if "tetra10" in kinds else kinds.get("tetra", kinds.get("triangle"))
    )
    corners = cells.shape[1]
    used, cells = np.unique(cells, return_inverse=True)
    cells = cells.reshape(-1, corners)
    facets = np.sort(np.vstack([np.delete(cells, i, 1) for i in range(corners)]), 1)
    facets, count = np.unique(facets, axis=0, return_counts=True)
    return source.points[used], cells, facets[count == 1]


def refine(points: np.ndarray, cells: np.ndarray, facets: np.ndarray) -> tuple[Any, Any, Any]:
    """Red refinement; each inner octahedron is cut along its shortest diagonal."""
    n = len(points)

    def edge_keys(simplices: np.ndarray) -> Any:
        i, j = np.array(list(combinations(range(simplices.shape[1]), 2))).T
        a, b = simplices[:, i], simplices[:, j]
        return np.minimum(a, b) * n + np.maximum(a, b)

    edges, of_cells = np.unique(edge_keys(cells), return_inverse=True)
    points = np.vstack([points, (points[edges // n] + points[edges % n]) / 2])

    def children(simplices: np.ndarray, middles: Any) -> Any:
        nodes, corners = np.hstack([simplices, n + middles]), simplices.shape[1]
        if corners < 4:
            return nodes[:, CHILDREN[corners]].reshape(-1, corners)
        diagonals = points[nodes[:, [4, 5, 6]]] - points[nodes[:, [9, 8, 7]]]
        pattern = TET_CHILDREN[(diagonals**2).sum(2).argmin(1)]
        return np.take_along_axis(nodes, pattern.reshape(-1, 32), 1).reshape(-1, 4)

    return (
        points,
        children(cells, of_cells.reshape(len(cells), -1)),
        children(facets, np.searchsorted(edges, edge_keys(facets))),
    )


def bend(path: str, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Moves a refined mesh's points by the quadratic maps of the file's tetrahedra."""
    source = read_gmsh(path)
    coarse = source.points[source.cells_dict["tetra10"]]
    parent: np.ndarray = np.empty(len(points), int)
    parent[cells] = (np.arange(len(cells)) // (len(cells) // len(coarse)))[:, None]
    inverse = np.linalg.inv(coarse[:, 1:4] - coarse[:, :1])
    weights = np.einsum("pi,pij->pj", points - coarse[parent, 0], inverse[parent])
    weights = np.c_[1 - weights.sum(1), weights]
    moved = points.copy()
    for node, (i, j) in enumerate([(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)], 4):
        sag = coarse[:, node] - (coarse[:, i] + coarse[:, j]) / 2
        moved += 4 * (weights[:, i] * weights[:, j])[:, None] * sag[parent]
    return moved


def to_ngsolve(points: np.ndarray, cells: np.ndarray, facets: np.ndarray) -> ng.Mesh:
    dim = cells.shape[1] - 1
    mesh = netgen.Mesh(dim=dim)
    mesh.AddPoints(np.ascontiguousarray(points))
    for name, d, simplices in ("domain", dim, cells), ("outer", dim - 1, facets):
        data = np.ascontiguousarray(simplices, np.int32)
        mesh.AddElements(dim=d, index=mesh.AddRegion(name, dim=d), data=data, base=0)
    return ng.Mesh(mesh)


def forms(mesh: ng.Mesh, problem: str) -> tuple[Any, Any, Any]:
    if problem == "maxwell-nd1":
        space = ng.HCurl(mesh, order=0, dirichlet=".*")
        u, v = space.TnT()
        a, load = ng.curl(u) * ng.curl(v) + u * v, ng.CF((1, 1, 1)) * v
    elif "elasticity" in problem:
        space = ng.VectorH1(mesh, order=int(problem[-1]), dirichlet=".*")
        u, v = space.TnT()
        a = (
            ng.InnerProduct(ng.Sym(ng.grad(u)), ng.Sym(ng.grad(v))) / 1.3
            + ng.div(u) * ng.div(v) * 0.3 / 0.52
        )
        load = -v[2]
    else:
        space = ng.H1(mesh, order=int(problem[-1]), dirichlet=".*")
        u, v = space.TnT()
        a, load = ng.grad(u) * ng.grad(v), 1 * v
        if "varying" in problem:
            a *= ng.exp(2 * ng.sin(7 * ng.x) * ng.sin(5 * ng.y) * ng.cos(3 * ng.z))
            load *= 1 + ng.x * ng.y
    return space, ng.BilinearForm(a * ng.dx), ng.LinearForm(load * ng.dx)


def run_ngsolve(path: str, problem: str, refinements: int) -> None:
    """Geometric multigrid on Netgen's own refinement; `setup` includes assembly on every level."""
    mesh = to_ngsolve(*read_mesh(path))
    space, a, f = forms(mesh, problem)
    pre = ng.Preconditioner(a, "multigrid")
    begun = now()
    a.Assemble()
    setup = now() - begun
    for _ in range(refinements):
        mesh.Refine()
        space.Update()
        begun = now()
        a.Assemble()
        setup += now() - begun
    f.Assemble()
    free = ng.Projector(space.FreeDofs(), True)
    b = (free * f.vec).Evaluate()
    x, r, z, p, q = (b.CreateVector() for _ in range(5))
    begun = now()
    x[:], p[:], rho, iterations, size = 0, 0, 1.0, 0, b.Norm()
    r.data = b
    while r.Norm() > TOLERANCE * size and iterations < 500:
        z.data = pre.mat * r
        rho, previous = r.InnerProduct(z), rho
        p *= rho / previous
        p.data += z
        q.data = a.mat * p
        free.Project(q)
        step = rho / p.InnerProduct(q)
        x.data += step * p
        r.data -= step * q
        iterations += 1
    emit(
        peer="NGSolve multigrid",
        unknowns=space.FreeDofs().NumSet(),
        iterations=iterations,
        setup=round(setup, 3),
        solve=round(now() - begun, 3),
        relative_residual=r.Norm() / size,
        energy=b.InnerProduct(x),
    )


def to_scipy(matrix: Any) -> sp.csr_matrix:
    value, column, start = matrix.CSR()
    arrays = np.array(value), np.array(column, np.int32), np.array(start, np.int32)
    return sp.csr_matrix(arrays, shape=(matrix.height, matrix.width))


def nodal_basis(space: ng.H1) -> sp.csr_matrix:
    """Maps values at vertices and midpoints to NGSolve's hierarchical P2 coefficients."""
    mesh = space.mesh
    ends = abs(to_scipy(ng.HCurl(mesh, order=0).CreateGradient()[0]))
    bubble = ng.GridFunction(space)
    bubble.vec[mesh.nv] = 1
    height = bubble(mesh(*(ends[0] @ mesh.ngmesh.Coordinates())[0] / 2))
    blocks = [[sp.eye(mesh.nv), None], [-ends / (2 * height), sp.eye(ends.shape[0]) / height]]
    return sp.bmat(blocks, format="csr")


def assemble(path: str, problem: str, refinements: int) -> dict[str, Any]:
    arrays = read_mesh(path)
    for _ in range(refinements):
        arrays = refine(*arrays)
    points, cells, facets = arrays
    if "elasticity" in problem:  # held at its base only
        facets = facets[(points[facets, 2] < points[:, 2].min() + 1e-9).all(1)]
    mesh = to_ngsolve(bend(path, points, cells) if "curved" in problem else points, cells, facets)
    begun = now()
    space, a, f = forms(mesh, problem)
    a.Assemble()
    f.Assemble()
    assembled = now()
    free = np.flatnonzero(np.fromiter(space.FreeDofs(), bool, space.ndof))
    matrix, load = to_scipy(a.mat), f.vec.FV().NumPy()
    components = 3 if "elasticity" in problem else 1
    if problem.endswith("p2"):
        basis = sp.block_diag([nodal_basis(ng.H1(mesh, order=2))] * components, format="csr")
        matrix, load = (basis.T @ matrix @ basis).tocsr(), basis.T @ load
    nodes = free[: len(free) // components]
    nodes = nodes[reverse_cuthill_mckee(matrix[nodes][:, nodes], symmetric_mode=True)]
    free = (nodes[:, None] + np.arange(components) * (space.ndof // components)).ravel()
    system: dict[str, Any] = {"A": matrix[free][:, free], "b": load[free]}
    if components == 3:
        places = mesh.ngmesh.Coordinates()
        ends = abs(to_scipy(ng.HCurl(mesh, order=0).CreateGradient()[0]))
        places = np.vstack([places, ends @ places / 2])[nodes]
        system.update(
            (name, np.cross(axis, places).ravel())
            for name, axis in zip("xyz", np.eye(3), strict=True)
        )
    if problem == "maxwell-nd1":
        gradient = to_scipy(space.CreateGradient()[0])[free]
        touched, first_seen = np.unique(gradient.indices, return_index=True)
        nodes = touched[np.argsort(first_seen)]
        system["G"] = gradient[:, nodes]
        system.update(zip("xyz", mesh.ngmesh.Coordinates()[nodes].T, strict=True))
    emit(
        dofs=space.ndof,
        unknowns=len(free),
        nonzeros=system["A"].nnz,
        dim=mesh.dim,
        assemble=round(assembled - begun, 3),
    )
    return system | {"dim": mesh.dim}


def run_hypre(system: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, item in system.items():
            if sp.issparse(item):
                item.sort_indices()
                item.indptr.astype(np.int32).tofile(f"{folder}/{name}.ptr")
                item.indices.astype(np.int32).tofile(f"{folder}/{name}.col")
                item.data.tofile(f"{folder}/{name}.val")
            elif name != "dim":
                np.ascontiguousarray(item).tofile(f"{folder}/{name}.val")
        driver = Path(__file__).with_name("hypre_pcg.c")
        subprocess.run(
            [
                "mpicc",
                "-O2",
                "-I/usr/include/hypre",
                driver,
                "-o",
                f"{folder}/pcg",
                "-lHYPRE",
                "-lm",
            ],
            check=True,
        )
        as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
        subprocess.run(
            [
                "mpirun",
                *as_root,
                "--mca",
                "btl",
                "self,vader",
                "-n",
                "2",
                f"{folder}/pcg",
                folder,
                "ams" if "G" in system else "solid" if "x" in system else "amg",
                str(system["dim"]),
            ],
            check=True,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
        )


def run_pyamg(system: dict[str, Any]) -> None:
    import pyamg

    begun = now()
    solver = pyamg.smoothed_aggregation_solver(system["A"])
    ready = now()
    history: list[float] = []
    x = solver.solve(system["b"], tol=TOLERANCE, accel="cg", maxiter=500, residuals=history)
    emit(
        peer="PyAMG smoothed aggregation (one core)",
        iterations=len(history) - 1,
        setup=round(ready - begun, 3),
        solve=round(now() - ready, 3),
        relative_residual=history[-1] / history[0],
        energy=system["b"] @ x,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh")
    parser.add_argument("problem")
    parser.add_argument("refinements", type=int)
    parser.add_argument("--only", default="hypre,ngsolve,pyamg")
    args = parser.parse_args()
    work = args.mesh, args.problem, args.refinements
    ng.SetNumThreads(2)
    if "hypre" in args.only or "pyamg" in args.only:
        with ng.TaskManager():
            system = assemble(*work)
        if "hypre" in args.only:
            run_hypre(system)
        if "pyamg" in args.only and "G" not in system:
            run_pyamg(system)
    if "ngsolve" in args.only:
        with ng.TaskManager():
            run_ngsolve(*work)


if __name__ == "__main__":
    main()
