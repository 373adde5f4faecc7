"""Time vcycle beside hypre, NGSolve and PyAMG in one run, and print the table.

usage, from the project's root: python benches/peers/compare.py [--only hypre,ngsolve,pyamg]
It needs a release build, the packages of requirements.txt, libhypre-dev, and an idle machine.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

FLAGS = {"poisson-p1": "", "poisson-p2": "--order 2", "maxwell-nd1": "--problem curl-curl"}
CASES = [
    ("bracket3d", "poisson-p1", 4),
    ("plate2d", "poisson-p1", 7),
    ("bracket3d", "poisson-p2", 3),
    ("bracket3d", "maxwell-nd1", 3),
]


def seconds(command: str) -> float:
    begun = time.perf_counter()
    subprocess.run(command.split(), check=True)
    return time.perf_counter() - begun


def main() -> None:
    print("| mesh | problem | solver | seconds | over vcycle |\n" + "|---" * 5 + "|")
    for name, problem, refine in CASES:
        mesh = f"examples/meshes/{name}.msh"
        solve = (
            f"target/release/vcycle solve {mesh} --refine {refine} --threads 2 -q {FLAGS[problem]}"
        )
        ours = sorted(seconds(solve) for _ in range(3))[1]
        print(f"| {name} | {problem} | vcycle | {ours:.2f} | |", flush=True)
        harness = [
            sys.executable,
            str(Path(__file__).with_name("peers.py")),
            mesh,
            problem,
            str(refine),
        ]
        lines = subprocess.check_output([*harness, *sys.argv[1:]], text=True).splitlines()
        for peer in (json.loads(line) for line in lines if '"peer"' in line):
            theirs = peer["setup"] + peer["solve"]
            print(f"| | | {peer['peer']} | {theirs:.2f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
