"""What a call from Python costs beside the same solve in the program, at a million unknowns.

usage, with the package installed and after `cargo build --release`: python benches/binding.py

The program is charged the times in its own report, without reading a matrix. Runs alternate, and
each figure is the best of seven.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter as now

import numpy as np
import scipy.io
import scipy.sparse as sparse
import vcycle


def compare(name: str, call: Callable[[], object], words: list[str], parts: list[str]) -> None:
    pairs = []
    for _ in range(7):
        report = json.loads(
            subprocess.check_output(["target/release/vcycle", "solve", *words, "--json"])
        )
        begun, result = now(), call()
        pairs.append((sum(report["seconds"][part] for part in parts), now() - begun))
        del result
    rust, python = np.min(pairs, axis=0)
    print(
        f"{name}: {report['unknowns']} unknowns,"
        f" Rust {rust:.3f} s, Python {python:.3f} s, {python / rust - 1:+.1%}"
    )


def main() -> None:
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (100, 100))
    matrix, b = sparse.kronsum(sparse.kronsum(line, line), line, "csr"), np.ones(100**3)

    def solve() -> object:
        solver = vcycle.MatrixSolver(matrix)
        return solver, solver.solve(b)

    with tempfile.TemporaryDirectory() as folder:
        scipy.io.mmwrite(path := Path(folder, "a.mtx"), matrix)
        compare("matrix", solve, [str(path)], ["setup", "solve"])
        (path := Path(folder, "a.toml")).write_text(
            'mesh = "square"\nrefine = 8\nregion.domain.source = 1\nboundary.boundary.value = 0'
        )
        compare("case", lambda: vcycle.solve(path), [str(path)], ["total"])


if __name__ == "__main__":
    main()
