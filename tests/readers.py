"""Other programs read what vcycle writes. usage: python tests/readers.py PROGRAM"""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import gmsh
import meshio
import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

PROGRAM = sys.argv.pop()
MESHES = Path(__file__).resolve().parents[1] / "examples" / "meshes"
ODD_NAME = '<a> & "b"'


def run(*words):
    return json.loads(subprocess.check_output([PROGRAM, *map(str, words), "--json"]))


class Readers(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def check_vtu(self, name, renamed, flags, cell_type):
        mesh, case, vtu = (self.folder / f"a.{end}" for end in ("msh", "toml", "vtu"))
        mesh.write_text((MESHES / name).read_text().replace(renamed, ODD_NAME))
        case.write_text('mesh = "a.msh"\n[boundary."*"]\nvalue = "x - 2 * y + 3 * z"')
        report = run("solve", case, "--refine", 1, "--tolerance", 1e-12, "--output", vtu, *flags)
        groups = run("mesh", mesh, "--refine", 1)["groups"]
        regions = [group for group in groups if group["kind"] == "region"]

        found = meshio.read(vtu)
        self.assertEqual(len(found.points), report["dofs"])
        self.assertEqual(len(found.cells_dict[cell_type]), report["cells"])
        np.testing.assert_allclose(found.point_data["u"], found.points @ [1, -2, 3], atol=1e-9)
        self.assertEqual(found.field_data[ODD_NAME][0], regions[1]["number"])

        reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
        reader.SetFileName(str(vtu))
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.Update()
        grid = sizes.GetOutput()
        np.testing.assert_array_equal(vtk_to_numpy(grid.GetPoints().GetData()), found.points)
        values = vtk_to_numpy(grid.GetPointData().GetArray("u"))
        np.testing.assert_array_equal(values, found.point_data["u"])
        self.assertIsNotNone(grid.GetFieldData().GetArray(ODD_NAME))
        numbers = vtk_to_numpy(grid.GetCellData().GetArray("region"))
        np.testing.assert_array_equal(numbers, found.cell_data["region"][0])
        measures = grid.GetCellData().GetArray("Volume" if "3d" in name else "Area")
        for region in regions:
            total = vtk_to_numpy(measures)[numbers == region["number"]].sum()
            self.assertAlmostEqual(total, region["measure"], places=9)

    def test_meshio_and_vtk_read_the_solution(self):
        for name, renamed, types in (
            ("plate2d.msh", "inclusion", ("triangle", "triangle6")),
            ("bracket3d.msh", "copper", ("tetra", "tetra10")),
        ):
            for order, cell_type in enumerate(types, 1):
                for operator in "stencil", "sparse":
                    flags = "--order", order, "--operator", operator
                    with self.subTest(name=name, flags=flags):
                        self.check_vtu(name, renamed, flags, cell_type)

    def test_scikit_fem_gets_the_same_energy_on_a_written_mesh(self):
        path = self.folder / "fine.msh"
        run("mesh", MESHES / "bracket3d.msh", "--refine", 2, "--output", path)
        found = meshio.read(path, file_format="gmsh")
        mesh = skfem.MeshTet(found.points.T.copy(), found.cells_dict["tetra"].T.copy())
        basis = skfem.Basis(mesh, skfem.ElementTetP1())
        load = unit_load.assemble(basis)
        system = skfem.condense(laplace.assemble(basis), load, D=mesh.boundary_nodes())
        solution = skfem.solve(*system, solver=skfem.solver_iter_pcg(rtol=1e-12))
        ours = run("solve", MESHES / "bracket3d.msh", "--refine", 2)["energy"]
        self.assertLess(abs(load @ solution / ours - 1), 1e-10)

    def test_gmsh_opens_a_written_mesh_with_its_groups(self):
        gmsh.initialize(readConfigFiles=False)
        self.addCleanup(gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        for name in "bracket3d.msh", "plate2d.msh":
            path = self.folder / name
            report = run("mesh", MESHES / name, "--refine", 2, "--output", path)
            gmsh.open(str(path))
            self.assertEqual(len(gmsh.model.getPhysicalGroups()), len(report["groups"]))
            for group in report["groups"]:
                dim, number = group["dim"], group["number"]
                self.assertEqual(gmsh.model.getPhysicalName(dim, number), group["name"])
                entities = gmsh.model.getEntitiesForPhysicalGroup(dim, number)
                tags = np.concatenate([gmsh.model.mesh.getElements(dim, e)[1][0] for e in entities])
                measures = gmsh.model.mesh.getElementQualities(tags, "volume")
                self.assertEqual(len(tags), group["elements"])
                self.assertAlmostEqual(measures.sum(), group["measure"], places=9)


if __name__ == "__main__":
    unittest.main()
