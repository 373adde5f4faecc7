"""The program under mpirun. usage: python tests/ranks.py PROGRAM, built with the feature mpi"""

import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

PROGRAM = str(Path(sys.argv.pop()).resolve())
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--mca", "mpi_yield_when_idle", "1"]
HEAT = '[region."*"]\nsource = "1 + x"\n[boundary.left]\nvalue = "y"\n'
FIELD = 'problem = "curl-curl"\nboundary.notch.value = ["y", 0, 1]\n'
FIELD += '[region."*"]\nsource = [1, 2, 3]\n'
CASES = {
    "linear": f'mesh = "cube"\nrefine = 2\n{HEAT}',
    "quadratic": f'mesh = "square"\nrefine = 3\norder = 2\n{HEAT}',
    "surface": f'mesh = "cube"\nrefine = 2\n{HEAT}[boundary.top]\nsurface_diffusion = 5\n',
    "complex": f'mesh = "square"\nrefine = 3\nregion.domain.reaction = {{ im = 9 }}\n{HEAT}',
    "edges": f'mesh = "fichera"\nrefine = 2\n{FIELD}reaction = 1\n',
    "complex edges": f'mesh = "fichera"\nrefine = 1\n{FIELD}reaction = {{ re = -1, im = -10 }}\n',
}
WAVES = {
    "scalar": 'order = 2\nregion."*" = { reaction = -100, source = "x" }\n'
    'boundary."*".robin = { im = -10 }\n',
    "piezo": 'problem = "piezo"\norder = 2\nfrequency = 4e3\n'
    'region."*" = { material = "LiNbO3", damping = 0.3, source = [1, 0, "x"] }\n'
    "boundary.base = { value = 0, potential = 0 }\n",
}
TWO_TRIANGLES = """$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0
4 0 1 0\n$EndNodes\n$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 3 4\n$EndElements\n"""

# Unit cubes at these corners, each a region: a, b, c and so on.
BLOCKS = {
    "one": [(0, 0, 0)],
    "apart": [(0, 0, 0), (2, 0, 1), (4, 0, 1)],
    "hinge": [(0, 0, 0), (1, 0, 1)],
    "row": [(k, 0, 0) for k in range(5)],
    "ring": [(x, y, 0) for x in range(3) for y in range(3) if (x, y) != (1, 1)],
}
UNEVEN = 'region."*".source = "1 + x * y - z"\n'
STEEL = 'problem = "elasticity"\n[region."*"]\nyoung = 2e11\npoisson_ratio = 0.3\n'
TWIST = 'source = ["y * z", "-x", "1 + x * x"]\n'
CRYSTAL = 'problem = "piezo"\nlength_unit = 1e-3\n[region."*"]\nmaterial = "LiNbO3"\n'
CURL = 'problem = "curl-curl"\n'
CURRENT = f'region."*".{TWIST}'
SWIRL = 'region."*".source = ["(1.5 - y) / hypot(x - 1.5, y - 1.5)^2", "x - 1.5", "x * y"]\n'
# The blocks, the data, and words of the warning if there is one.
SCALARS = {
    "floating": ("one", UNEVEN, "do not balance"),
    "balanced": ("one", 'region."*".source = "x - y"\n', None),
    "quadratic": ("one", f"order = 2\n{UNEVEN}", "do not balance"),
    "complex": ("one", 'region."*".source = { re = "x", im = "y * z" }\n', "do not balance"),
    "three pieces": ("apart", UNEVEN, "do not balance"),
    "one piece fixed": ("apart", f'{UNEVEN}boundary.base.value = "x"\n', "do not balance"),
    "weakly held": ("one", f"{UNEVEN}boundary.base.robin = 1e-14\n", None),
    "held, weak and free": (
        "apart",
        f"{UNEVEN}region.a.reaction = 1\nregion.c.reaction = 1e-14\n",
        "do not balance",
    ),
}
SOLIDS = {
    "floating": ("one", STEEL + TWIST, "the body floats"),
    "three bodies": ("apart", f"{STEEL}{TWIST}[boundary.base]\nvalue = 0\n", "the body floats"),
    "weak spring": ("one", f"{STEEL}{TWIST}reaction = 1\n", None),
    "idle hinge": (
        "hinge",
        f"{STEEL}[region.a]\n{TWIST}[boundary.base]\nvalue = 0\n",
        "turn freely",
    ),
    "no electrode": ("one", f"{CRYSTAL}{TWIST}[boundary.base]\nvalue = 0\n", None),
    "free crystal": ("one", f"{CRYSTAL}{TWIST}[boundary.base]\npotential = 0\n", "the body floats"),
}
AIR = {
    "massless": ("one", f'{CURL}{CURRENT}boundary."*".value = 0\n', None),
    "open": ("one", CURL + CURRENT, "removing a gradient"),
    "conductors": (
        "row",
        f"{CURL}{CURRENT}" + "".join(f"region.{name}.reaction = 1\n" for name in "abce"),
        "removing a gradient",
    ),
    "eddy currents": (
        "row",
        f'{CURL}{CURRENT}region.c.reaction = {{ im = 5 }}\nboundary.base.value = ["y", 0, 0]\n',
        "removing a gradient",
    ),
    "handle": ("ring", CURL + SWIRL, "circles a handle"),
    "handle through a conductor": ("ring", f"{CURL}{SWIRL}region.a.reaction = 1\n", "a handle"),
    "weak handle": ("ring", f'{CURL}{SWIRL}region."*".reaction = 1e-14\n', "few digits"),
    "weak": ("one", f'{CURL}{CURRENT}region."*".reaction = 1e-5\n', None),
    "dielectrics": (
        "row",
        'problem = "maxwell"\nfrequency = 50\nregion.b.permittivity = 4\n'
        'boundary."*".value = [1, 0, "x"]\n',
        None,
    ),
}


def blocks(corners):
    """A Gmsh file of unit cubes, with 48 cells in each. The plane z = 0 is the boundary "base"."""
    nodes, elements = {}, []
    for region, corner in enumerate(corners, 2):
        for start in itertools.product((0, 1), repeat=3):
            for axes in itertools.permutations(np.eye(3)):
                path = corner + np.cumsum([start, *axes], axis=0) / 2
                cell = [nodes.setdefault(tuple(point), len(nodes) + 1) for point in path]
                elements.append([4, 2, region, region, *cell])
                if path[2][2] == 0:
                    elements.append([2, 2, 1, 1, *cell[:3]])
    names = [[3, k + 2, f'"{chr(ord("a") + k)}"'] for k in range(len(corners))]
    sections = {
        "PhysicalNames": [[2, 1, '"base"'], *names],
        "Nodes": [[number, *point] for point, number in nodes.items()],
        "Elements": [[number, *element] for number, element in enumerate(elements, 1)],
    }
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for name, rows in sections.items():
        lines = "".join(" ".join(map(str, row)) + "\n" for row in rows)
        text += f"${name}\n{len(rows)}\n{lines}$End{name}\n"
    return text


def processes(parent):
    return Path(f"/proc/{parent}/task/{parent}/children").read_text().split()


class Ranks(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def command(self, ranks, case, *flags):
        (self.folder / "case.toml").write_text(case)
        solve = [PROGRAM, "solve", str(self.folder / "case.toml"), "--threads", "1", "--json"]
        return [*([*MPIRUN, "-n", str(ranks)] if ranks > 1 else []), *solve, *map(str, flags)]

    def run_command(self, command):
        return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)

    def solve(self, ranks, case, *flags):
        done = self.run_command(self.command(ranks, case, *flags))
        self.assertEqual(done.returncode, 0, done.stderr)
        return json.loads(done.stdout)

    def assert_agree(self, found, wanted):
        energy, exact = (complex(run["energy"], run["energy_imag"]) for run in (found, wanted))
        self.assertLessEqual(abs(energy - exact), 1e-7 * abs(exact))
        self.assertLessEqual(abs(found["iterations"] - wanted["iterations"]), 1)
        for key in "cells", "dofs", "unknowns", "level_rows":
            self.assertEqual(found[key], wanted[key])

    def assert_fails(self, command, status, words):
        done = self.run_command(command)
        self.assertEqual((done.returncode, done.stderr.count("error: ")), (status, 1), done.stderr)
        self.assertIn(words, done.stderr)

    def test_each_problem_agrees_on_one_to_four_ranks(self):
        for name, case in CASES.items():
            wanted = self.solve(1, case)
            for ranks in 2, 3, 4:
                with self.subTest(name, ranks=ranks):
                    found = self.solve(ranks, case)
                    self.assertEqual(found["ranks"], ranks)
                    self.assert_agree(found, wanted)

    def test_shifted_cycles_agree_on_one_and_three_ranks(self):
        for name, data in WAVES.items():
            case = self.on_blocks("one", f'operator = "stencil"\n{data}')
            with self.subTest(name):
                self.assert_agree(self.solve(3, case), self.solve(1, case))

    def on_blocks(self, name, data, refine=2):
        """A case with a probe in each block."""
        (self.folder / "blocks.msh").write_text(blocks(BLOCKS[name]))
        points = (np.add(corner, [0.83, 0.29, 0.61]).tolist() for corner in BLOCKS[name])
        probes = "".join(f"probe.{k}.at = {point}\n" for k, point in enumerate(points))
        return f'mesh = "blocks.msh"\nrefine = {refine}\n{probes}{data}'

    def assert_singular_cases_agree(self, cases, fields):
        """The energy does not show which solution was picked, but the probes do."""
        for name, (mesh, data, words) in cases.items():
            case = self.on_blocks(mesh, data)
            wanted = self.solve(1, case)
            for ranks in 2, 3, 4:
                with self.subTest(name, ranks=ranks):
                    found = self.solve(ranks, case)
                    self.assert_agree(found, wanted)
                    self.assertEqual(found["warnings"], wanted["warnings"])
                    self.assertEqual(len(found["warnings"]), 1 if words else 0, found["warnings"])
                    self.assertIn(words or "", "".join(found["warnings"]))
                    for key, probe in wanted["probes"].items():
                        self.assertTrue(probe.keys() & fields)
                        for field in probe.keys() & fields:
                            error = np.subtract(found["probes"][key][field], probe[field])
                            size = np.linalg.norm(probe[field])
                            self.assertLessEqual(np.linalg.norm(error), 1e-5 * size, (key, field))

    def test_floating_and_weakly_held_scalars_agree_on_one_to_four_ranks(self):
        self.assert_singular_cases_agree(SCALARS, {"u", "u_imag"})

    def test_floating_and_weakly_held_solids_agree_on_one_to_four_ranks(self):
        self.assert_singular_cases_agree(SOLIDS, {"displacement", "potential"})

    def test_fields_in_air_agree_on_one_to_four_ranks(self):
        self.assert_singular_cases_agree(AIR, {"E"})

    def test_a_floating_scalar_is_the_one_with_zero_mean(self):
        case = self.on_blocks("apart", 'order = 2\nregion."*".source = "pi^2 * cos(pi * x)"\n')
        for probe in self.solve(4, case)["probes"].values():
            self.assertAlmostEqual(probe["u"], np.cos(0.83 * np.pi), delta=1e-3)

    def test_a_loaded_mechanism_of_solids_is_refused_with_one_message(self):
        case = self.on_blocks("hinge", f"{STEEL}{TWIST}[boundary.base]\nvalue = 0\n")
        self.assert_fails(self.command(3, case), 2, 'region "b" around')

    def test_the_loosest_point_is_named_whichever_rank_has_it(self):
        data = f'{CURL}{CURRENT}region."*".reaction = 1\n'
        for region, start in ("a", 0), ("e", 4):
            case = self.on_blocks("row", f"{data}region.{region}.reluctivity = 1e12\n", refine=1)
            for ranks in 2, 4:
                done = self.run_command(self.command(ranks, case))
                self.assertEqual(done.returncode, 1, done.stderr)
                self.assertNotIn("on rank", done.stderr)
                [x] = re.findall(r"loosest at \(([\d.]+),", done.stderr)
                self.assertTrue(start <= float(x) <= start + 1, done.stderr)

    def test_probes_are_found_on_any_rank(self):
        points = [[0, 0, 0], [1, 1, 1], [0.5, 0.5, 0.5], [0.9, 0.13, 0.4], [0.2, 0.77, 0.6]]
        case = 'mesh = "cube"\nrefine = 2\ntolerance = 1e-11\nboundary."*".value = "x + 2 * y"\n'
        case += "".join(f"probe.{k}.at = {point}\n" for k, point in enumerate(points))
        probes = self.solve(3, case)["probes"]
        for k, (x, y, _) in enumerate(points):
            found = [probes[str(k)]["u"], *probes[str(k)]["flux"]]
            np.testing.assert_allclose(found, [x + 2 * y, -1, -2, 0], atol=1e-7)
        self.assert_fails(self.command(3, case + "probe.far.at = [2, 0, 0]"), 2, "outside")

    def test_totals_beside_stiff_parts_and_penalties_are_refined_on_any_ranks(self):
        electrode = 'region."*".diffusion = "1 + 1e13 * (x < 0.5)"\nboundary.left.value = 1.5\n'
        penalty = "boundary.left = { robin = 1e20, flux = 1.5e20 }\n"
        for data, current in (electrode, 2), (penalty, 1):
            case = f'mesh = "cube"\nrefine = 2\n{data}boundary.right.value = 0.5\n'
            for ranks in 2, 3:
                found = self.solve(ranks, case)
                self.assertGreater(found["refinement_steps"], 0)
                self.assertAlmostEqual(found["boundaries"]["left"]["flux"], -current, delta=1e-5)

    def test_supports_and_their_totals_agree_on_one_to_four_ranks(self):
        heat = f"{HEAT}[boundary.top]\nvalue = 2\n[boundary.right]\nrobin = 3\n"
        heat = heat.replace("source", 'diffusion = "1 + z"\nsource')
        solid = f"order = 2\n{STEEL}{TWIST}[boundary.left]\nsliding = true\n"
        solid += '[boundary.bottom]\nvalue = ["free", 0, 1e-12]\n[boundary.top]\npressure = "x"\n'
        ball = (
            'geometry = "curved"\norder = 2\n' + f'{STEEL}{TWIST}[boundary."*"]\nsliding = true\n'
        )
        for mesh, data in ("cube", heat), ("cube", solid), ("ball", ball):
            case = f'mesh = "{mesh}"\nrefine = 1\ntolerance = 1e-11\n'
            case += f"probe.P.at = [0.5, 0.5, 0.25]\n{data}"
            wanted = self.solve(1, case)
            for ranks in 2, 3, 4:
                found = self.solve(ranks, case)
                self.assert_agree(found, wanted)
                for kind in "probes", "boundaries", "regions":
                    for name, place in wanted[kind].items():
                        for key, value in place.items():
                            like = "max" if key == "min" else key
                            size = max(np.abs(own[like]).max() for own in wanted[kind].values())
                            error = np.abs(np.subtract(found[kind][name][key], value)).max()
                            self.assertLessEqual(error, 1e-6 * size, (mesh, ranks, name, key))

    def test_steps_and_modes_agree_on_one_to_four_ranks(self):
        heat = HEAT.replace('"y"', '"y * t"').replace(
            "source", 'capacity = 2\ninitial = "z"\nsource'
        )
        heat = f'mesh = "cube"\nrefine = 1\ntime = {{ end = 0.3, step = 0.05 }}\n{heat}'
        ring = f'mesh = "cube"\nrefine = 1\nmodes = 6\n{STEEL}density = 7800\n'
        ring += "[boundary.left]\nsliding = true\n"
        cavity = 'mesh = "cube"\nrefine = 1\nmodes = 3\nproblem = "maxwell"\nboundary."*".value = 0'
        for case, kind, number in (
            (heat, "times", lambda step: step["boundaries"]["left"]["flux"]),
            (ring, "modes", lambda mode: mode["frequency"]),
            (cavity, "modes", lambda mode: mode["frequency"]),
        ):
            wanted = [number(own) for own in self.solve(1, case)[kind]]
            for ranks in 2, 4:
                found = self.solve(ranks, case, "--output", self.folder / "u.pvd")[kind]
                np.testing.assert_allclose([number(own) for own in found], wanted, rtol=1e-5)

    def test_an_interrupted_series_lists_only_whole_files(self):
        case = f'mesh = "cube"\nrefine = 2\ntime = {{ end = 1, step = 1e-4 }}\n{HEAT}'
        case, series = case.replace("source", "capacity = 1\nsource"), self.folder / "u.pvd"
        with subprocess.Popen(self.command(1, case, "--output", series, "--quiet")) as running:
            while running.poll() is None and not (self.folder / "u_0003.vtu").exists():
                time.sleep(0.01)
            running.send_signal(signal.SIGTERM)
        files = [entry.attrib["file"] for entry in ElementTree.parse(series).iter("DataSet")]
        self.assertGreaterEqual(len(files), 3)
        for name in files:
            ElementTree.parse(self.folder / name)
        self.assertEqual(list(self.folder.glob(".*.part")), [])

    def test_ranks_may_outnumber_the_cells(self):
        (self.folder / "two.msh").write_text(TWO_TRIANGLES)
        case = 'mesh = "two.msh"\nrefine = 3\nregion."*".source = 1\nboundary."*".value = 0\n'
        for method in "cg", "gmres":
            flags = ("--method", method, "--output", self.folder / "u.pvtu")
            self.assert_agree(self.solve(4, case, *flags), self.solve(1, case, *flags))
        floating = 'mesh = "two.msh"\nregion."*".source = "x * x"\n'
        for refine, reaction in itertools.product((0, 3), (0, 1e-15)):
            case = f'{floating}refine = {refine}\nregion."*".reaction = {reaction}\n'
            self.assert_agree(self.solve(4, case), self.solve(1, case))

    def test_vtk_reads_the_pieces_as_the_serial_field(self):
        fields = []
        for ranks in 1, 3:
            target = self.folder / f"<{ranks}>.pvtu"
            self.solve(ranks, CASES["surface"], "--tolerance", 1e-11, "--output", target)
            reader = vtkXMLPUnstructuredGridReader()
            reader.SetFileName(str(target))
            reader.Update()
            grid = reader.GetOutput()
            self.assertEqual(grid.GetNumberOfCells(), 6 * 16**3)
            points = vtk_to_numpy(grid.GetPoints().GetData()).round(9)
            values = vtk_to_numpy(grid.GetPointData().GetArray("u"))
            fields.append(values[np.unique(points, axis=0, return_index=True)[1]])
        np.testing.assert_allclose(*fields, atol=1e-9)

    def test_an_error_on_any_rank_ends_all_with_one_message(self):
        case = CASES["linear"]
        for corner in "x + y + z - 0.3", "2.7 - x - y - z":
            bad = case.replace("1 + x", f"sqrt({corner})")
            self.assert_fails(self.command(3, bad), 2, "must be finite")
        self.assert_fails(self.command(3, case, "--max-iterations", 1), 1, "no convergence")
        self.assert_fails(self.command(3, case, "--refine", 12), 2, "needs about")
        self.assert_fails(self.command(2, case, "--adapt", 1000), 2, "cannot be distributed")
        good = self.command(1, case)
        split = [*MPIRUN, "-n", "1", *good, ":", "-n", "1", *good[:2], "missing.toml"]
        self.assert_fails(split, 2, "on rank 1: missing.toml")
        (self.folder / "u_1.vtu").mkdir()
        self.assert_fails(self.command(3, case, "--output", self.folder / "u.pvtu"), 2, "u_1.vtu")
        self.assertFalse((self.folder / "u.pvtu").exists())
        self.assert_fails(self.command(2, case, "--output", "/dev/stdout"), 2, "cannot take pieces")

    def test_ranks_with_different_problems_are_refused(self):
        case = 'mesh = "two.msh"\nrefine = 3\nregion."*".source = 1\nboundary."*".value = 0\n'
        moved = TWO_TRIANGLES.replace("3 1 1 0", "3 2 1 0")
        for mesh, text, flags, words in (
            (moved, case, [], "different meshes"),
            (TWO_TRIANGLES, case.replace("source = 1", "source = 2"), [], "--mpi off"),
            (TWO_TRIANGLES, case, ["--refine", "2"], "--mpi off"),
        ):
            launch = []
            for name, files in ("a", (TWO_TRIANGLES, case)), ("b", (mesh, text)):
                (self.folder / name).mkdir(exist_ok=True)
                (self.folder / name / "two.msh").write_text(files[0])
                (self.folder / name / "c.toml").write_text(files[1])
                launch += [":", "-n", "1", PROGRAM, "solve", str(self.folder / name / "c.toml")]
            self.assert_fails([*MPIRUN, *launch[1:], *flags], 2, words)

    def test_ranks_can_be_separate_runs(self):
        done = self.run_command(self.command(2, CASES["linear"], "--mpi", "off"))
        self.assertEqual((done.returncode, done.stdout.count('"ranks": 1,')), (0, 2), done.stderr)
        self.assert_fails([*MPIRUN, "-n", "2", PROGRAM, "mesh", "square"], 2, "--mpi off")

    def test_ranks_of_one_machine_share_its_memory(self):
        def available(ranks):
            done = self.run_command(self.command(ranks, CASES["linear"], "--refine", 12))
            [(number, unit)] = re.findall(r"([\d.]+) ([MG])B are available", done.stderr)
            return float(number) * {"M": 1e6, "G": 1e9}[unit]

        # A quarter, but other programs come and go.
        self.assertLess(available(4), available(1) / 2)

    def test_ending_one_rank_ends_the_job(self):
        endless = ("--refine", 4, "--smoothing-steps", 1000)
        job = subprocess.Popen(
            self.command(2, CASES["linear"], *endless), stderr=subprocess.DEVNULL
        )
        self.addCleanup(job.kill)
        time.sleep(1.5)
        os.kill(int(processes(job.pid)[-1]), signal.SIGKILL)
        self.assertNotEqual(job.wait(timeout=30), 0)

    def test_ranks_talk_over_tcp_between_two_network_namespaces(self):
        spaces = [f"vcycle{os.getpid()}{side}" for side in "ab"]
        if not shutil.which("ip") or self.run_command(["ip", "netns", "add", spaces[0]]).returncode:
            self.skipTest("making a network namespace needs iproute2 and root")
        for space in spaces:
            self.addCleanup(self.run_command, ["ip", "netns", "delete", space])
        steps = [f"netns add {spaces[1]}"]
        steps += [f"link add wire netns {spaces[0]} type veth peer name wire netns {spaces[1]}"]
        for k, space in enumerate(spaces, 1):
            steps += [f"-n {space} address add 10.77.0.{k}/24 dev wire"]
            steps += [f"-n {space} link set {link} up" for link in ("wire", "lo")]
        for step in steps:
            subprocess.run(["ip", *step.split()], check=True)

        # In place of ssh: enter the second namespace, under a host name of its own.
        agent = self.folder / "agent"
        enter = f"ip netns exec {spaces[1]} unshare --uts"
        agent.write_text(f'#!/bin/sh\nshift\nexec {enter} sh -c "hostname second; $*"\n')
        agent.chmod(0o755)
        settings = {"plm_rsh_agent": agent, "btl": "tcp,self", "pml": "ob1"}
        settings |= {"btl_tcp_if_include": "wire", "oob_tcp_if_include": "wire"}
        flags = [word for key, value in settings.items() for word in ("--mca", key, str(value))]
        inside, solve = ["ip", "netns", "exec", spaces[0]], self.command(1, CASES["edges"])
        done = self.run_command([*inside, *MPIRUN, *flags, "--host", "10.77.0.1,10.77.0.2", *solve])
        self.assertEqual(done.returncode, 0, done.stderr)
        found = json.loads(done.stdout)
        self.assert_agree(found, self.solve(1, CASES["edges"]))
        sent = self.run_command([*inside, "cat", "/sys/class/net/wire/statistics/tx_bytes"]).stdout
        self.assertGreater(int(sent), 8 * found["exchanged"] * found["iterations"])


if __name__ == "__main__":
    unittest.main()
