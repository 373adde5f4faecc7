"""Time a whole adaptive run for -Laplace(u) = 1 beside the same loop in NGSolve.

usage, after `cargo build --release`: python benches/ngsolve_adaptive.py MESH UNKNOWNS

Both use linear elements, a residual estimator, Doerfler marking of half the squared estimate,
bisection, and multigrid-preconditioned CG from the last solution, on two threads. The squared
error is the energy that is still missing, so equal energies mean equal errors. NGSolve runs to
UNKNOWNS, and vcycle at least as far and until its energy is no lower.
"""

import json
import subprocess
import sys
import time

import meshio
import netgen.meshing
import ngsolve as ng
import numpy as np


def read(path: str) -> ng.Mesh:
    source = meshio.read(path, file_format="gmsh")
    dim = 3 if "tetra" in source.cells_dict else 2
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.ascontiguousarray(source.points))
    for size, kind in zip((dim - 1, dim), ("line", "triangle", "tetra")[dim - 2 :], strict=False):
        elements = np.ascontiguousarray(source.cells_dict[kind], np.int32)
        mesh.AddElements(dim=size, index=mesh.AddRegion(kind, dim=size), data=elements, base=0)
    return ng.Mesh(mesh)


def mark(mesh: ng.Mesh, u: ng.GridFunction) -> None:
    h, slope = ng.specialcf.mesh_size, ng.grad(u)
    jump = (slope - slope.Other()) * ng.specialcf.normal(mesh.dim)
    residuals = h * h * ng.dx + 0.5 * h * jump * jump * ng.dx(element_boundary=True)
    squares = np.array(ng.Integrate(residuals, mesh, element_wise=True))
    falling = np.sort(squares)[::-1]
    threshold = falling[np.searchsorted(np.cumsum(falling), 0.5 * falling.sum())]
    if mesh.dim == 2:
        mesh.ngmesh.Elements2D().NumPy()["refine"] = squares >= threshold
    else:
        mesh.ngmesh.Elements3D().NumPy()["refine"] = squares >= threshold
        mesh.ngmesh.Elements2D().NumPy()["refine"] = False


def run_ngsolve(path: str, goal: int) -> tuple[int, float]:
    mesh = read(path)
    space = ng.H1(mesh, order=1, dirichlet=".*", autoupdate=True)
    trial, test = space.TnT()
    form = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True)
    load, cycle = ng.LinearForm(test * ng.dx), ng.Preconditioner(form, "multigrid")
    u = ng.GridFunction(space, nested=True, autoupdate=True)
    while True:
        form.Assemble()
        load.Assemble()
        goal_norm = 1e-8 * np.sqrt(load.vec.InnerProduct((cycle.mat * load.vec).Evaluate()))
        solver = ng.solvers.CGSolver(form.mat, cycle.mat, tol=None, atol=goal_norm, maxiter=500)
        solver.Solve(load.vec, u.vec, initialize=False)
        unknowns = space.FreeDofs().NumSet()
        if unknowns >= goal:
            return unknowns, load.vec.InnerProduct(u.vec)
        mark(mesh, u)
        mesh.Refine()


def main(path: str, goal: int) -> None:
    ng.SetNumThreads(2)
    begun = time.perf_counter()
    with ng.TaskManager():
        unknowns, energy = run_ngsolve(path, goal)
    theirs = time.perf_counter() - begun
    print(f"NGSolve: {theirs:.1f} s, {unknowns} unknowns, energy {energy:.10f}", flush=True)
    while True:
        begun = time.perf_counter()
        flags = ["--adapt", str(unknowns), "--threads", "2", "--json"]
        ours = json.loads(subprocess.check_output(["target/release/vcycle", "solve", path, *flags]))
        seconds = time.perf_counter() - begun
        print(f"vcycle: {seconds:.1f} s, {ours['unknowns']} unknowns, energy {ours['energy']:.10f}")
        if ours["energy"] >= energy:
            break
        unknowns = int(1.1 * ours["unknowns"])
    print(f"{theirs / seconds:.1f} times as fast")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
