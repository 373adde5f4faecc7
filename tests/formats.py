"""vcycle reads what Gmsh, meshio and VTK write. usage: python tests/formats.py PROGRAM"""

import itertools
import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import gmsh
import meshio
import numpy as np
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

PROGRAM = sys.argv.pop()
option = gmsh.option.setNumber


def describe(path, *flags):
    command = [PROGRAM, "mesh", path, "--json", *flags]
    return json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))


def ring(cells):
    """A quarter of a ring of radii 1 and 2 and height 1, with these cells."""
    gmsh.clear()
    geo = gmsh.model.geo
    line = geo.addLine(geo.addPoint(1, 0, 0, 0.5), geo.addPoint(2, 0, 0, 0.5))
    layers = {} if cells == "tetrahedra" else {"numElements": [2]}
    side = geo.extrude([(1, line)], 0, 0, 1, recombine=cells in ("hexahedra", "pyramids"), **layers)
    layers = {} if cells in ("tetrahedra", "pyramids") else {"numElements": [4], "recombine": True}
    body = geo.revolve([side[1]], 0, 0, 0, 0, 0, 1, np.pi / 2, **layers)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, [body[1][1]], 5, "ring")
    gmsh.model.addPhysicalGroup(2, [side[1][1]], 8, "cut")
    gmsh.model.mesh.generate(3)


class Formats(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        gmsh.initialize(readConfigFiles=False)
        self.addCleanup(gmsh.finalize)
        option("General.Terminal", 0)
        option("Mesh.SaveElementTagType", 2)

    def write(self, name):
        gmsh.write(str(self.folder / name))
        return self.folder / name

    def check(self, path, volume, tolerance, *flags):
        found = describe(path, *flags)
        self.assertAlmostEqual(found["measure"] / volume, 1, delta=tolerance)
        cuts = [group["measure"] for group in found["groups"] if group["kind"] == "boundary"]
        np.testing.assert_allclose(cuts[:1], [1], rtol=1e-5)
        self.assertNotRegex(" ".join(found["warnings"]), "overlap|touch|crack|not a side")

    def test_curved_cells_of_every_shape_in_every_format(self):
        """A node on the wrong edge would turn its cell inside out."""
        for cells, is_serendipity in itertools.product(
            ["tetrahedra", "prisms", "hexahedra", "pyramids"], [0, 1]
        ):
            ring(cells)
            option("Mesh.SecondOrderIncomplete", is_serendipity)
            gmsh.model.mesh.setOrder(2)
            endings = ["msh"] + ["vtk"] * (cells != "pyramids")
            endings += ["inp", "bdf", "unv"] * (is_serendipity and cells != "pyramids")
            endings += ["mesh"] * (cells == "tetrahedra")
            for ending in endings:
                with self.subTest(cells=cells, is_serendipity=is_serendipity, ending=ending):
                    path = self.write(f"ring.{ending}")
                    self.check(path, 0.75 * np.pi, 2e-4, "--geometry", "curved")

    def test_every_order_and_version_of_gmsh(self):
        for cells in "tetrahedra", "prisms", "hexahedra":
            ring(cells)
            volume = describe(self.write("ring.msh"))["measure"]
            for order, is_serendipity in [(3, 0), (4, 1), (6, 1), (7, 1), (9, 1)]:
                option("Mesh.SecondOrderIncomplete", is_serendipity)
                gmsh.model.mesh.setOrder(order)
                self.check(self.write("ring.msh"), volume, 1e-2)
        gmsh.model.mesh.setOrder(1)
        for version, is_binary in (1, 0), (2, 0), (2.2, 1), (4, 0), (4.1, 1):
            option("Mesh.MshFileVersion", version)
            option("Mesh.Binary", is_binary)
            self.check(self.write("ring.msh"), volume, 1e-12)
        for fields in range(3):
            option("Mesh.BdfFieldFormat", fields)
            self.check(self.write("ring.bdf"), volume, 1e-5)

    def test_every_encoding_of_vtk(self):
        ring("prisms")
        reader = vtkUnstructuredGridReader()
        reader.SetFileName(str(self.write("ring.vtk")))
        reader.Update()
        volume, path = describe(self.write("ring.msh"))["measure"], self.folder / "any"
        choices = [range(3), range(2), range(4), (32, 64), range(2)]
        for mode, is_encoded, compressor, header, order in itertools.product(*choices):
            writer = vtkXMLUnstructuredGridWriter()
            writer.SetDataMode(mode)
            writer.SetEncodeAppendedData(is_encoded)
            writer.SetCompressorType(compressor)
            writer.SetHeaderType(header)
            writer.SetByteOrder(order)
            writer.SetBlockSize(256)
            self.check_written(writer, reader.GetOutput(), path, volume)
        for version, kind in itertools.product((42, 51), (1, 2)):
            legacy = vtkUnstructuredGridWriter()
            legacy.SetFileVersion(version)
            legacy.SetFileType(kind)
            self.check_written(legacy, reader.GetOutput(), path, volume)

    def check_written(self, writer, grid, path, volume):
        writer.SetInputData(grid)
        writer.SetFileName(str(path))
        writer.Write()
        self.check(path, volume, 1e-9)

    def test_what_meshio_writes_and_the_advice_to_convert_with_it(self):
        ring("tetrahedra")
        volume, mesh = describe(self.write("ring.msh"))["measure"], meshio.read(self.write("a.vtk"))
        mesh = meshio.Mesh(mesh.points, [("tetra", mesh.cells_dict["tetra"])])
        for ending in "vtu", "vtk", "mesh", "meshb", "inp", "node", "vol", "vol.gz":
            meshio.write(self.folder / f"b.{ending}", mesh)
            self.assertAlmostEqual(describe(self.folder / f"b.{ending}")["measure"], volume)
        for name, kind in ("c.xml", "dolfin-xml"), ("c.su2", "su2"), ("c.msh", "ansys"):
            meshio.write(self.folder / name, mesh, file_format=kind)
            done = subprocess.run([PROGRAM, "mesh", self.folder / name], capture_output=True)
            self.assertIn(b".vtu", done.stderr)
            meshio.write(self.folder / "mesh.vtu", meshio.read(self.folder / name, kind))
            self.assertAlmostEqual(describe(self.folder / "mesh.vtu")["measure"], volume)

    def test_the_advice_for_an_stl_surface(self):
        gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        done = subprocess.run(
            [PROGRAM, "mesh", self.write("a.stl")], capture_output=True, text=True
        )
        (self.folder / "a.geo").write_text(
            done.stderr.split("`")[3].replace("FILE", "a.stl") + "\n"
        )
        gmsh.open(str(self.folder / "a.geo"))
        gmsh.model.mesh.generate(3)
        self.assertAlmostEqual(describe(self.write("a.msh"))["measure"], 6)


if __name__ == "__main__":
    unittest.main()
