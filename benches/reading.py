"""Time each reader beside meshio, on bored blocks of 2e5 and 2e6 tetrahedra.

usage, after `cargo build --release`: python benches/reading.py FOLDER

The meshes are made in FOLDER once, and kept. Both readers are timed inside their own process,
so neither pays for starting. vcycle's time, the best of three, includes its checks of the mesh.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import gmsh
import meshio
import numpy as np

SIZES = (200_000, 2_000_000)
# Each file's ending, the Gmsh options that write it, and meshio's name for its format.
BY_GMSH: dict[str, tuple[dict[str, float], str]] = {
    "binary.msh": ({"Binary": 1}, "gmsh"),
    "4.msh": ({"Binary": 0}, "gmsh"),
    "2.msh": ({"MshFileVersion": 2.2}, "gmsh"),
    "inp": ({}, "abaqus"),
    "vtk": ({}, "vtk"),
    "mesh": ({}, "medit"),
    "bdf": ({}, "nastran"),
    "unv": ({}, ""),
}
OTHERS = {"vtu": "vtu", "vol": "netgen", "node": "tetgen", "mfem": ""}


def make(cells: int, stem: Path) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    block = shapes.addBox(0, 0, 0, 1, 1, 1)
    bore = shapes.addCylinder(0.5, 0.5, 0, 0, 0, 1, 0.2)
    shapes.cut([(3, block)], [(3, bore)])
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(3, [block], name="block")
    gmsh.option.setNumber("Mesh.MeshSizeMax", (4 / cells) ** (1 / 3))
    gmsh.option.setNumber("Mesh.Algorithm3D", 10)
    gmsh.model.mesh.generate(3)
    for ending, (options, _) in BY_GMSH.items():
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(f"{stem}.{ending}")
    gmsh.finalize()
    # meshio insists on this line, which Gmsh leaves out.
    Path(f"{stem}.bdf").write_text("BEGIN BULK\n" + Path(f"{stem}.bdf").read_text())
    whole = meshio.read(f"{stem}.binary.msh", "gmsh")
    points, corners = whole.points, whole.cells_dict["tetra"]
    for ending, more in ("vtu", {"binary": False}), ("vol", {}), ("node", {}):
        meshio.write(f"{stem}.{ending}", meshio.Mesh(points, [("tetra", corners)]), **more)
    with open(f"{stem}.mfem", "w") as file:
        file.write(f"MFEM mesh v1.0\ndimension\n3\nelements\n{len(corners)}\n")
        np.savetxt(file, corners, "1 4 %d %d %d %d")
        file.write(f"boundary\n0\nvertices\n{len(points)}\n3\n")
        np.savetxt(file, points)


def time_vcycle(path: str) -> tuple[float, int]:
    report = json.loads(subprocess.check_output(["target/release/vcycle", "mesh", path, "--json"]))
    return report["seconds"]["read"], report["cells"]


def time_meshio(path: str, name: str) -> float:
    if not name:
        return np.nan
    begun = time.perf_counter()
    meshio.read(path, name)
    return time.perf_counter() - begun


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    print("format      tetrahedra  vcycle s  ns per cell  meshio s  ratio")
    for size in SIZES:
        stem = folder / f"block-{size}"
        if not Path(f"{stem}.mfem").exists():
            make(size, stem)
        for ending, name in ({key: own[1] for key, own in BY_GMSH.items()} | OTHERS).items():
            ours, cells = min(time_vcycle(f"{stem}.{ending}") for _ in range(3))
            theirs = time_meshio(f"{stem}.{ending}", name)
            print(
                f"{ending:11} {cells:10} {ours:9.3f} {1e9 * ours / cells:12.0f}"
                f" {theirs:9.3f} {theirs / ours:6.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
