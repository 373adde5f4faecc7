"""What a call from Python costs beside the same solve from Rust, at a million unknowns.

usage, with the package installed and after `cargo build --release`:
python benches/binding.py [SLICES], where SLICES is that benchmark's program if it is built.

Each is timed inside its process. Runs alternate, and each figure is the best of seven.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter as now

import numpy as np
import scipy.sparse as sparse
import vcycle

CASE = 'mesh = "square"\nrefine = 8\nregion.domain.source = 1\nboundary.boundary.value = 0'


def compare(name: str, call: Callable[[], object], command: list[str]) -> None:
    pairs = []
    for _ in range(7):
        told = json.loads(subprocess.check_output(command))
        begun, result = now(), call()
        pairs.append((told if isinstance(told, float) else told["seconds"]["total"], now() - begun))
        del result
    rust, python = np.min(pairs, axis=0)
    print(f"{name}: Rust {rust:.3f} s, Python {python:.3f} s, {python / rust - 1:+.1%}")


def main() -> None:
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (100, 100))
    matrix, b = sparse.kronsum(sparse.kronsum(line, line), line, "csr"), np.ones(100**3)

    def solve() -> object:
        solver = vcycle.MatrixSolver(matrix)
        return solver, solver.solve(b)

    compare("matrix", solve, sys.argv[1:] or ["cargo", "bench", "--quiet", "--bench", "slices"])
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.toml")).write_text(CASE)
        command = ["target/release/vcycle", "solve", str(path), "--json"]
        compare("case", lambda: vcycle.solve(path), command)


if __name__ == "__main__":
    main()
