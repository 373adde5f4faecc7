"""Time vcycle beside hypre, NGSolve and PyAMG in one run, and print the table.

usage, from the project's root: python benches/peers/compare.py [--only hypre] [--fine MESH]
It needs a release build, the packages of requirements.txt, libhypre-dev, and an idle machine.
MESH is solved unrefined; its lowest face must be the group "base".
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HELD = '[boundary."*"]\nvalue = 0\n[region."*"]\n'
SOLID = 'problem = "elasticity"\nboundary.base.value = 0\n[region."*"]\nyoung = 1\n'
DATA = {
    "poisson": f"{HELD}source = 1",
    "varying": f'{HELD}diffusion = "exp(2*sin(7*x)*sin(5*y)*cos(3*z))"\nsource = "1 + x*y"',
    "maxwell": f'problem = "curl-curl"\n{HELD}reaction = 1\nsource = [1, 1, 1]',
    "elasticity": f"{SOLID}poisson_ratio = 0.3\nsource = [0, 0, -1]",
}
RACES = [
    ("bracket3d", "poisson-p1", 4),
    ("plate2d", "poisson-p1", 7),
    ("bracket3d", "poisson-p2", 3),
    ("bracket3d", "maxwell-nd1", 3),
    ("bracket3d", "varying-p1", 4),
    ("bracket3d_curved", "curved-poisson-p1", 4),
    ("bracket3d_curved", "curved-poisson-p2", 3),
    ("bracket3d", "elasticity-p1", 3),
    ("bracket3d", "elasticity-p2", 2),
    ("bracket3d_curved", "curved-elasticity-p2", 2),
]


def seconds(mesh: Path, problem: str, refine: int) -> float:
    """Those of the whole process; without refinement, of the set-up and the solve."""
    *curved, equation, element = problem.split("-")
    keys = f"mesh = {json.dumps(str(mesh.resolve()))}\nrefine = {refine}\norder = {element[-1]}\n"
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder) / "case.toml"
        case.write_text(keys + 'geometry = "curved"\n' * len(curved) + DATA[equation])
        begun = time.perf_counter()
        command = ["target/release/vcycle", "solve", str(case), "--threads", "2", "--json", "-q"]
        parts = json.loads(subprocess.check_output(command))["seconds"]
        return time.perf_counter() - begun if refine else float(parts["setup"] + parts["solve"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="hypre,ngsolve,pyamg")
    parser.add_argument("--fine", type=Path)
    options = parser.parse_args()
    races = [
        (Path(f"examples/meshes/{name}.msh"), problem, refine) for name, problem, refine in RACES
    ]
    if options.fine:
        races += [
            (options.fine, name, 0) for name in ("poisson-p1", "elasticity-p1", "maxwell-nd1")
        ]
    print("| mesh | problem | solver | seconds | over vcycle |\n" + "|---" * 5 + "|")
    for index, (mesh, problem, refine) in enumerate(races):
        ours = sorted(seconds(mesh, problem, refine) for _ in range(3))[1]
        print(f"| {mesh.stem} | {problem} | vcycle | {ours:.2f} | |", flush=True)
        # Only hypre takes more than the four model problems.
        only = options.only if index < 4 else "hypre"
        harness = [
            sys.executable,
            str(Path(__file__).with_name("peers.py")),
            str(mesh),
            problem,
            str(refine),
        ]
        lines = subprocess.check_output([*harness, "--only", only], text=True).splitlines()
        for peer in (json.loads(line) for line in lines if '"peer"' in line):
            theirs = peer["setup"] + peer["solve"]
            print(f"| | | {peer['peer']} | {theirs:.2f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
