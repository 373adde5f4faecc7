"""Time vcycle beside PyAMG's smoothed aggregation on PyAMG's gallery, each on one thread.

usage, from the project's root: python benches/peers/gallery.py
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pyamg
import scipy.io

SIDE = 500


def main() -> None:
    stencil = pyamg.gallery.diffusion_stencil_2d(epsilon=1e-3, theta=np.pi / 6, type="FE")
    problems = {
        "Poisson 2D": (pyamg.gallery.poisson((SIDE, SIDE), format="csr"), None),
        "Poisson 3D": (pyamg.gallery.poisson((64, 64, 64), format="csr"), None),
        "rotated anisotropy": (
            pyamg.gallery.stencil_grid(stencil, (SIDE, SIDE), format="csr"),
            None,
        ),
        "elasticity": pyamg.gallery.linear_elasticity((300, 300)),
    }
    print(
        "| matrix | rows | vcycle | iterations | PyAMG | iterations | ratio |\n" + "|---" * 7 + "|"
    )
    for name, (matrix, motions) in problems.items():
        load = np.random.default_rng(1).random(matrix.shape[0])
        begun, history = time.perf_counter(), list[float]()
        levels = pyamg.smoothed_aggregation_solver(matrix, B=motions)
        levels.solve(load, tol=1e-8, accel="cg", maxiter=1000, residuals=history)
        theirs = time.perf_counter() - begun
        with tempfile.TemporaryDirectory() as folder:
            a, b, near = (Path(folder) / f"{part}.mtx" for part in ("a", "b", "near"))
            scipy.io.mmwrite(a, matrix)
            scipy.io.mmwrite(b, load[:, None])
            command = f"target/release/vcycle solve {a} --rhs {b} --threads 1 --json".split()
            if motions is not None:
                scipy.io.mmwrite(near, motions)
                command += ["--near-kernel", str(near), "--block-size", "2"]
            report = json.loads(subprocess.check_output(command))
        ours = report["seconds"]["setup"] + report["seconds"]["solve"]
        print(
            f"| {name} | {len(load):,} | {ours:.2f} s | {report['iterations']} "
            f"| {theirs:.2f} s | {len(history) - 1} | {theirs / ours:.1f} |"
        )


if __name__ == "__main__":
    main()
