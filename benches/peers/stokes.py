"""A stirred cube of fluid, by vcycle and by NGSolve's MINRES under a block preconditioner.

usage, from the project's root: python benches/peers/stokes.py [CELLS [REFINEMENTS]]

Both have Taylor-Hood elements, and stop at 1e-8. vcycle is timed as a whole process. NGSolve gets
the cheapest form that these walls allow, a Laplacian for each component, with geometric
multigrid for that and the diagonal of the mass for the pressure.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter as now
from typing import Any

import meshio
import ngsolve as ng
from ngsolve.krylovspace import MinResSolver
from ngsolve.meshes import MakeStructured3DMesh

CASE = """mesh = "cube.vtu"
problem = "stokes"
region."*" = { viscosity = 1, source = ["100 * z^2", 0, "20 * x * y"] }
boundary."*".value = [0, 0, 0]
"""


def time_vcycle(mesh: Any, refinements: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        cells = [("tetra", mesh.ngmesh.Elements3D().NumPy()["nodes"][:, :4] - 1)]
        meshio.write(Path(folder, "cube.vtu"), meshio.Mesh(mesh.ngmesh.Coordinates(), cells))
        Path(folder, "cube.toml").write_text(CASE)
        command = f"target/release/vcycle solve {folder}/cube.toml --refine {refinements} --json"
        begun, child = now(), subprocess.Popen(command.split(), stdout=subprocess.PIPE)
        assert child.stdout is not None
        report, peak = json.load(child.stdout), 1024 * os.wait4(child.pid, 0)[2].ru_maxrss
    seconds = now() - begun
    print(
        f"vcycle: {seconds:.1f} s, {report['unknowns']} unknowns,"
        f" {report['iterations']} iterations,"
        f" energy {report['energy']:.6g}, {peak / report['unknowns']:.0f} bytes each",
        flush=True,
    )
    return seconds


def time_ngsolve(mesh: Any, refinements: int) -> float:
    """Charged for the assembly too, in which it sets up its levels, but not for refining."""
    speeds, pressures = ng.H1(mesh, order=2, dirichlet=".*"), ng.H1(mesh, order=1)
    (u, v), (p, q) = speeds.TnT(), pressures.TnT()
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx)
    cycle, seconds = ng.Preconditioner(stiffness, "multigrid"), 0.0
    for level in range(refinements + 1):
        if level:
            mesh.Refine()
        begun = now()
        speeds.Update()
        stiffness.Assemble()
        seconds += now() - begun
    begun = now()
    pressures.Update()
    rows = [ng.BilinearForm(ng.grad(u)[k] * q * ng.dx).Assemble().mat for k in range(3)]
    columns = [row.CreateTranspose() for row in rows]
    mass = ng.BilinearForm(p * q * ng.dx).Assemble().mat
    forces = [100 * ng.z**2 * v, 0 * ng.x * v, 20 * ng.x * ng.y * v]
    loads = [ng.LinearForm(speeds) for _ in forces] + [ng.LinearForm(pressures)]
    for load, force in zip(loads, forces, strict=False):
        load += force * ng.dx

    def diagonal(blocks: list[Any]) -> list[list[Any]]:
        return [
            [own if i == j else None for j in range(len(blocks))] for i, own in enumerate(blocks)
        ]

    upper = zip(diagonal([stiffness.mat] * 3), columns, strict=True)
    matrix = ng.BlockMatrix([[*own, column] for own, column in upper] + [[*rows, None]])
    inverse = ng.BlockMatrix(diagonal([cycle.mat] * 3 + [mass.CreateSmoother()]))
    rhs = ng.BlockVector([load.Assemble().vec for load in loads])
    solver, x, ready = (
        MinResSolver(matrix, pre=inverse, tol=1e-8, maxiter=2000),
        rhs.CreateVector(),
        now(),
    )
    solver.Solve(rhs, x)
    seconds += now() - begun
    print(
        f"NGSolve: {seconds:.1f} s, of which {now() - ready:.1f} in {solver.iterations} iterations,"
        f" energy {ng.InnerProduct(rhs, x):.6g}"
    )
    return seconds


def main(cells: int = 11, refinements: int = 2) -> None:
    mesh = MakeStructured3DMesh(hexes=False, nx=cells)
    ours = time_vcycle(mesh, refinements)
    with ng.TaskManager():
        print(f"vcycle is {time_ngsolve(mesh, refinements) / ours:.1f} times as fast")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
