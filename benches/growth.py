"""Time and peak memory for each row of a host's matrix, at two sizes.

usage, from the project's root: python benches/growth.py. It needs SciPy.
"""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp


def cube(rows: int) -> Any:
    side = round(rows ** (1 / 3))
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(sp.kronsum(line, line), line)


def hubs(rows: int) -> Any:
    """Each node joins three earlier ones, mostly the earliest."""
    later: Any = np.repeat(np.arange(1, rows), 3)
    earlier = (later * np.random.default_rng(0).random(later.size) ** 3).astype(int)
    links = sp.coo_array((np.ones(later.size), (later, earlier)), shape=(rows, rows))
    links = links + links.T
    return sp.diags_array(links.sum(axis=0) + (np.arange(rows) == 0)) - links


with tempfile.TemporaryDirectory() as folder:
    file, peak = Path(folder) / "A.mtx", Path(folder) / "peak"
    for kind in cube, hubs:
        for size in 200_000, 2_000_000:
            scipy.io.mmwrite(file, kind(size), symmetry="symmetric")
            # A child of this process would start with its peak.
            command = ["/usr/bin/time", "-f", "%M", "-o", str(peak), "target/release/vcycle"]
            report = json.loads(subprocess.check_output([*command, "solve", str(file), "--json"]))
            rows, seconds = report["unknowns"], report["seconds"]
            print(
                f"{kind.__name__}: {rows} rows, {report['iterations']} iterations, "
                f"complexity {report['operator_complexity']:.2f}, "
                f"{1e6 * (seconds['setup'] + seconds['solve']) / rows:.2f} µs and "
                f"{1024 * int(peak.read_text()) / rows:.0f} bytes for each"
            )
