"""Other programs read what vcycle writes. usage: python tests/readers.py PROGRAM"""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import gmsh
import lasio
import meshio
import numpy as np
import scipy.io
import scipy.sparse.linalg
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
        flux = np.broadcast_to([-1, 2, -3 * ("3d" in name)], found.points.shape)
        np.testing.assert_allclose(found.point_data["flux"], flux, atol=1e-7)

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

    def test_large_files_are_compressed_and_parts_keep_their_values(self):
        case, vtu = self.folder / "a.toml", self.folder / "a.vtu"
        case.write_text('mesh = "cube"\nboundary."*".value = "x - 2 * y + 3 * z"')
        for flags, kind, cells, points, error in [
            ("--refine 4", "tetra", 6 * 64**3, 65**3, 1e-6),
            ("--refine 3 --output-coarsen 2 --output-precision single", "tetra", 3072, 729, 2e-6),
            ("--refine 2 --order 2 --output-coarsen 1", "tetra10", 3072, 17**3, 1e-6),
            ("--refine 1 --output-part surface --operator sparse", "triangle", 768, 386, 1e-6),
            (
                "--refine 1 --order 2 --output-part surface --output-coarsen 1",
                "triangle6",
                192,
                386,
                1e-6,
            ),
        ]:
            run("solve", case, "--output", vtu, *flags.split())
            found, reader = meshio.read(vtu), vtkXMLUnstructuredGridReader()
            reader.SetFileName(str(vtu))
            reader.Update()
            values = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("u"))
            self.assertEqual((len(found.cells_dict[kind]), len(values)), (cells, points))
            self.assertEqual(values.itemsize, 4 if "single" in flags else 8)
            self.assertLess(vtu.stat().st_size, 30e6)
            np.testing.assert_allclose(values, found.points @ [1, -2, 3], atol=error)
            # The cells fill the cube, and the facets face outwards.
            corners = found.points[found.cells_dict[kind][:, :4]]
            edges = corners[:, 1:] - corners[:, :1] if "tetra" in kind else corners[:, :3] - 0.5
            self.assertAlmostEqual(np.linalg.det(edges).sum() / 6, 1, places=5)

    def test_a_stress_has_the_order_that_paraview_expects(self):
        case, vtu = self.folder / "a.toml", self.folder / "a.vtu"
        material = 'region."*" = { young = 2, poisson_ratio = 0 }'
        strained = 'boundary."*".value = ["x + 4 * y", "2 * y + 5 * z", "3 * z + 6 * x"]'
        case.write_text(f'mesh = "cube"\nproblem = "elasticity"\n{material}\n{strained}')
        run("solve", case, "--refine", 1, "--tolerance", 1e-12, "--output", vtu)
        found = meshio.read(vtu).point_data
        np.testing.assert_allclose(found["stress"] - [2, 4, 6, 4, 5, 6], 0, atol=1e-7)
        np.testing.assert_allclose(found["von_mises"], np.sqrt(12 + 3 * 77), atol=1e-7)

    def test_gmsh_reads_groups_of_points_and_curves(self):
        for name, group, dim in ("le10", "midline", 1), ("bimetal", "pin", 0):
            given = MESHES.parent / "benchmarks" / f"{name}.msh"
            run("mesh", given, "--refine", 1, "--output", self.folder / "a.msh")
            gmsh.initialize(["", "-v", "0"])
            gmsh.open(str(self.folder / "a.msh"))
            groups = {
                gmsh.model.getPhysicalName(*own): own for own in gmsh.model.getPhysicalGroups()
            }
            nodes = gmsh.model.mesh.getNodesForPhysicalGroup(*groups[group])[0]
            gmsh.finalize()
            self.assertEqual(groups[group][0], dim)
            self.assertGreater(len(nodes), 8 * dim)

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

    def test_odd_names_reach_gmsh_meshio_and_vtk(self):
        source, mesh, vtu = (self.folder / name for name in ("odd.msh", "a.msh", "a.vtu"))
        text = (MESHES / "plate2d.msh").read_text()
        odd = {"left": 'a"b', "right": "c\0d\\", "hole": "u", "inclusion": "walls"}
        for old, new in odd.items():
            text = text.replace(old, new)
        source.write_text(text)
        run("mesh", source, "--output", mesh)
        gmsh.initialize(readConfigFiles=False)
        self.addCleanup(gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(mesh))
        names = [gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()]
        self.assertEqual(names, ["a'b", "c d/", "u", "walls", "interface", "matrix", "walls"])
        self.assertEqual(set(meshio.read(mesh, file_format="gmsh").field_data), set(names))

        run("solve", source, "--output", vtu)
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(vtu))
        reader.Update()
        groups = reader.GetOutput().GetFieldData()
        self.assertEqual((groups.GetNumberOfArrays(), groups.HasArray("u")), (7, 0))

    def test_vector_fields(self):
        case, vtu = self.folder / "a.toml", self.folder / "a.vtu"
        field = '{ re = ["-y", "x", 1], im = [0, 2, 0] }'
        case.write_text(
            f'mesh = "cube"\nproblem = "curl-curl"\nrefine = 1\nboundary."*".value = {field}\n'
            f'region."*" = {{ reaction = 1, source = {field} }}'
        )
        run("solve", case, "--tolerance", 1e-12, "--output", vtu)
        found = meshio.read(vtu)
        x, y, _ = found.points[found.cells_dict["tetra"]].mean(axis=1).T
        wanted = {
            "E": np.c_[-y, x, x**0],
            "E_imag": [0, 2, 0],
            "curl_E": [0, 0, 2],
            "curl_E_imag": 0,
        }
        for name, values in wanted.items():
            np.testing.assert_allclose(found.cell_data[name][0] - values, 0, atol=1e-8)

        case.write_text(
            'mesh = "square"\nproblem = "piezo"\norder = 2\nregion."*".material = "LiNbO3"\n'
            'boundary."*" = { value = ["1e-9 * y", 0, "2e-9 * x"], potential = "3 * x" }'
        )
        run("solve", case, "--output", vtu)
        found = meshio.read(vtu)
        x, y, z = found.points.T
        np.testing.assert_allclose(found.point_data["potential"], 3 * x, atol=1e-6)
        np.testing.assert_allclose(
            found.point_data["displacement"] * 1e9, np.c_[y, z, 2 * x], atol=1e-6
        )

    def test_lasio_reads_the_log(self):
        case, las, table = (self.folder / f"a.{end}" for end in ("toml", "las", "csv"))
        case.write_text(
            "frequency = [2e6, 4e5]\nreceivers = [0.6, 0.8]\nantenna.radius = 0.05\n"
            "positions = { from = -100, to = 100, step = 200 }\n"
            "formation = { interfaces = [0], resistivity = [2, 1e9] }"
        )
        report = run("lwd", case, "--output", las, "--output", table)["log"]
        log = lasio.read(las)
        self.assertEqual([log.version.VERS.value, log.well.STEP.value], [2.0, 200])
        np.testing.assert_array_equal(log.index, [-100, 100])
        units = {"DEPT": "M", "AT1_1": "DB", "PD2_1": "DEG", "RPD1_1": "OHMM", "VIM2_2": "V"}
        self.assertEqual({name: log.curves[name].unit for name in units}, units)
        np.testing.assert_allclose(log["RPD2_1"], [2, np.nan], rtol=1e-4)
        np.testing.assert_allclose(log["AT1_1"], [at["attenuation_db"] for at in report], rtol=1e-6)
        np.testing.assert_allclose(log.data, np.genfromtxt(table, delimiter=",")[1:], rtol=1e-5)

    def test_scipy_and_matrix_market_files(self):
        a, b, x = (self.folder / f"{name}.mtx" for name in "abx")
        report = run("solve", "lshape", "--refine", 4, "--export", a, "--export-rhs", b)
        matrix, load = scipy.io.mmread(a, spmatrix=False).tocsc(), scipy.io.mmread(b)[:, 0]
        self.assertAlmostEqual(load @ scipy.sparse.linalg.spsolve(matrix, load), report["energy"])
        twist = scipy.sparse.diags_array(np.exp(1e-4j * np.arange(len(load))))
        for system, symmetry in (matrix, "symmetric"), (twist @ matrix @ twist.conj(), "hermitian"):
            scipy.io.mmwrite(a, system, symmetry=symmetry)
            scipy.io.mmwrite(b, np.c_[load, -2 * load])
            self.assertEqual(run("solve", a, "--rhs", b, "--output", x)["method"], "cg")
            np.testing.assert_allclose(
                system @ scipy.io.mmread(x), np.c_[load, -2 * load], atol=1e-9
            )


if __name__ == "__main__":
    unittest.main()
