"""Time the Gmsh reader beside meshio, on bored blocks of 2e5 to 2e6 tetrahedra.

usage, after `cargo build --release`: python benches/reading.py FOLDER

The meshes are made in FOLDER once, and kept. Both readers are timed inside their own process,
so neither pays for starting; each figure is the best of five.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import gmsh
import meshio

SIZES = (200_000, 600_000, 2_000_000)
FORMS = {"ascii": 0, "binary": 1}
RUNS = 5


def make(cells: int, paths: dict[str, Path]) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    block = shapes.addBox(0, 0, 0, 1, 1, 1)
    bore = shapes.addCylinder(0.5, 0.5, 0, 0, 0, 1, 0.2)
    shapes.cut([(3, block)], [(3, bore)])
    shapes.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", (4 / cells) ** (1 / 3))
    gmsh.option.setNumber("Mesh.Algorithm3D", 10)
    gmsh.model.mesh.generate(3)
    for form, path in paths.items():
        gmsh.option.setNumber("Mesh.Binary", FORMS[form])
        gmsh.write(str(path))
    gmsh.finalize()


def time_vcycle(path: Path) -> tuple[float, int]:
    output = subprocess.check_output(["target/release/vcycle", "mesh", path, "--json"])
    report = json.loads(output)
    return report["seconds"]["read"], report["cells"]


def time_meshio(path: Path) -> float:
    begun = time.perf_counter()
    meshio.read(path, file_format="gmsh")
    return time.perf_counter() - begun


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    print("form    tetrahedra  vcycle s  ns per cell  meshio s  ratio")
    for size in SIZES:
        paths = {form: folder / f"block-{size}-{form}.msh" for form in FORMS}
        if not all(path.exists() for path in paths.values()):
            make(size, paths)
        for form, path in paths.items():
            ours, cells = min(time_vcycle(path) for _ in range(RUNS))
            theirs = min(time_meshio(path) for _ in range(RUNS))
            print(
                f"{form:7} {cells:10} {ours:9.3f} {1e9 * ours / cells:12.0f}"
                f" {theirs:9.3f} {theirs / ours:6.2f}"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
