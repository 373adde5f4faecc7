"""Ten modes of the bracket, held at its base, by vcycle and by three other eigensolvers.

usage: python benches/peers/modes.py [REFINEMENTS [PYTHON]], from the project's root. PYTHON is an
interpreter that has slepc4py; without it SLEPc is left out. vcycle is timed as a whole process. A
peer is charged its preconditioner and its iteration, and is stopped at LIMIT times vcycle's time.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from time import perf_counter as now
from typing import Any

import numpy as np
import scipy.sparse as sp

MESH = Path("examples/meshes/bracket3d.msh").resolve()
COUNT, BLOCK, LIMIT = 10, 12, 5
# The relative residual. It gives the eigenvalues fewer digits than vcycle's default does.
TOLERANCE = 1e-3
CASE = f"""mesh = {json.dumps(str(MESH))}
problem = "elasticity"
modes = {COUNT}
region."*" = {{ young = 1, poisson_ratio = 0.3, density = 1 }}
boundary.base.value = 0
"""


def forms(refinements: int) -> tuple[Any, Any, Any]:
    """NGSolve's space, stiffness and mass, on the mesh as vcycle refines it."""
    import meshio
    import ngsolve as ng
    import peers

    points, cells, _ = peers.read_mesh(str(MESH))
    with contextlib.redirect_stdout(sys.stderr):
        source = meshio.read(MESH)
    base = source.cells_dict["triangle"][source.cell_sets_dict["base"]["triangle"]]
    base = np.asarray(np.searchsorted(np.unique(source.cells_dict["tetra"]), base))
    for _ in range(refinements):
        points, cells, base = peers.refine(points, cells, base)
    space = ng.H1(peers.to_ngsolve(points, cells, base), order=1, dim=3, dirichlet="outer")
    u, v = space.TnT()
    strain, test = (ng.Sym(ng.Grad(w)) for w in (u, v))
    stiffness = ng.InnerProduct(strain, test) / 1.3 + 0.3 / 0.52 * ng.Trace(strain) * ng.Trace(test)
    return space, ng.BilinearForm(stiffness * ng.dx), ng.BilinearForm(u * v * ng.dx)


def store(refinements: int, folder: Path) -> None:
    """Writes both matrices of the unknowns, and the rigid motions."""
    import ngsolve as ng

    space, *both = forms(refinements)
    is_free = np.array(list(space.FreeDofs()))
    free = np.flatnonzero(np.repeat(is_free, 3))
    for name, form in zip("KM", both, strict=True):
        with ng.TaskManager():
            values, columns, starts = (np.array(part) for part in form.Assemble().mat.CSR())
        matrix = sp.bsr_matrix((values.reshape(-1, 3, 3), columns, starts)).tocsr()[free][:, free]
        sp.save_npz(folder / f"{name}.npz", matrix, compressed=False)
    points = space.mesh.ngmesh.Coordinates()[is_free]
    shifts = [np.tile(axis, len(points)) for axis in np.eye(3)]
    turns = [np.cross(axis, points).ravel() for axis in np.eye(3)]
    np.save(folder / "motions.npy", np.column_stack(shifts + turns))


def begin() -> float:
    print("begun", flush=True)
    return now()


def run_scipy(folder: Path) -> tuple[float, Any]:
    import pyamg
    from scipy.sparse.linalg import lobpcg

    stiffness, mass = (sp.load_npz(folder / f"{name}.npz") for name in "KM")
    stiffness, motions = stiffness.tobsr((3, 3)), np.load(folder / "motions.npy")
    start = np.random.default_rng(0).standard_normal((mass.shape[0], BLOCK))
    begun = begin()
    cycle = pyamg.smoothed_aggregation_solver(stiffness, B=motions).aspreconditioner()
    size = TOLERANCE * np.sqrt(mass.diagonal().mean())
    return begun, lobpcg(stiffness, start, mass, cycle, tol=size, maxiter=500, largest=False)[0]


def run_ngsolve(folder: Path) -> tuple[float, Any]:
    """PINVIT under geometric multigrid on Netgen's refinement, whose assembly is not charged."""
    import ngsolve as ng

    space, stiffness, mass = forms(0)
    cycle = ng.Preconditioner(stiffness, "multigrid")
    with ng.TaskManager():
        stiffness.Assemble()
        for _ in range(int((folder / "refinements").read_text())):
            space.mesh.Refine()
            space.Update()
            stiffness.Assemble()
        matrices, begun = (stiffness.mat, mass.Assemble().mat), begin()
        # It has no stopping rule: the report shows how close these steps come.
        found = ng.solvers.PINVIT(*matrices, pre=cycle, num=BLOCK, maxit=20, printrates=False)
    return begun, found[0]


def run_slepc(folder: Path) -> tuple[float, Any]:
    """LOBPCG under PETSc's aggregation with the rigid motions, on two ranks."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    world, motions = PETSc.COMM_WORLD, np.load(folder / "motions.npy")
    first, end = (len(motions) // 3 * k // world.size * 3 for k in (world.rank, world.rank + 1))

    def matrix(name: str) -> Any:
        own = sp.load_npz(folder / f"{name}.npz")[first:end]
        parts = own.indptr, own.indices, own.data
        return PETSc.Mat().createAIJ(((end - first, len(motions)),) * 2, bsize=3, csr=parts)

    stiffness, mass = matrix("K"), matrix("M")
    vectors = [PETSc.Vec().createWithArray(z[first:end].copy()) for z in np.linalg.qr(motions)[0].T]
    stiffness.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
    begun, solver = begin(), SLEPc.EPS().create()
    solver.setOperators(stiffness, mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setType(SLEPc.EPS.Type.LOBPCG)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setDimensions(COUNT)
    solver.setTolerances(TOLERANCE * np.sqrt(mass.getDiagonal().sum() / len(motions)), 500)
    solver.getST().setPreconditionerMat(stiffness)
    solver.getST().getKSP().setType("preonly")
    solver.getST().getKSP().getPC().setType("gamg")
    solver.solve()
    return begun, [solver.getEigenvalue(k).real for k in range(solver.getConverged())]


PEERS = {"SciPy": run_scipy, "NGSolve": run_ngsolve, "SLEPc": run_slepc}


def race(command: list[str], limit: float) -> Any:
    """The peer's report, unless it has not finished within the limit."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        assert running.stdout
        timer = threading.Timer(limit, running.terminate)
        next(line for line in running.stdout if "begun" in line)
        timer.start()
        reports = [json.loads(line) for line in running.stdout if line.startswith("{")]
        is_early = timer.is_alive()
        timer.cancel()
    assert reports or not is_early, f"{command} failed"
    return reports[0] if reports else None


def main() -> None:
    refinements, folder = sys.argv[1] if sys.argv[1:] else "3", tempfile.TemporaryDirectory()
    place = Path(folder.name)
    (place / "refinements").write_text(refinements)
    (place / "case.toml").write_text(f"refine = {refinements}\n{CASE}")
    store(int(refinements), place)
    begun, command = now(), ["target/release/vcycle", "solve", str(place / "case.toml"), "--json"]
    ours = json.loads(subprocess.check_output(command))
    seconds, values = now() - begun, np.array([mode["eigenvalue"] for mode in ours["modes"]])
    print(f"vcycle: {seconds:.1f} s, {ours['unknowns']} unknowns, {ours['iterations']} iterations")

    launchers = {"SciPy": [sys.executable], "NGSolve": [sys.executable]}
    if sys.argv[2:]:
        launchers["SLEPc"] = [
            "mpirun",
            "--allow-run-as-root",
            "--oversubscribe",
            "-n",
            "2",
            sys.argv[2],
        ]
    for name, launcher in launchers.items():
        if report := race([*launcher, __file__, name, str(place)], LIMIT * seconds):
            # Each code cuts octahedra its own way, so the values differ by a discretisation error.
            apart = np.abs(np.array(report["values"]) / values - 1).max()
            ratio = report["seconds"] / seconds
            print(f"{name}: {ratio:.1f} times as long; values within {apart:.0e}")
        else:
            print(f"{name}: not done after {LIMIT} times as long")


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] in PEERS:
        started, found = PEERS[sys.argv[1]](Path(sys.argv[2]))
        print(json.dumps({"seconds": now() - started, "values": sorted(found)[:COUNT]}), flush=True)
    else:
        main()
