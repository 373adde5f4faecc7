"""Cases against closed forms, and the manual's page."""

import os
import re
import signal
import threading
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
import vcycle

SQUARE = skfem.MeshTri().refined(2)
SIDES = {
    name: SQUARE.facets.T[SQUARE.facets_satisfying(lambda p, x=x: p[0] == x)]
    for name, x in [("left", 0), ("right", 1)]
}
RIGHT_HALF = SQUARE.p[0, SQUARE.t].mean(axis=0) > 0.5
TWO_LAYERS = {
    "region": {"soft": {"diffusion": 0.25}},
    "boundary": {"left": {"value": 0}, "right": {"value": 5}},
}
HELD = {"mesh": "square", "boundary": {"*": {"value": 0}}}


def assert_two_layers(result):
    x = result.points[:, 0]
    np.testing.assert_allclose(result.values, np.maximum(2 * x, 8 * x - 3), atol=1e-7)
    np.testing.assert_allclose(result.at([[0.25, 0.3], [2, 2]]), [0.5, np.nan])
    np.testing.assert_allclose(result.at([0.7, 0.1], "flux")[:2], [-2, 0], atol=1e-6)


def test_a_mesh_of_arrays_with_groups():
    mesh = vcycle.Mesh(SQUARE.p.T, SQUARE.t.T, {"soft": RIGHT_HALF}, SIDES)
    assert_two_layers(vcycle.solve({"mesh": mesh, "refine": np.int64(1), **TWO_LAYERS}))


def test_a_meshio_mesh_and_a_case_file(tmp_path):
    cells = [("line", SIDES["left"]), ("line", SIDES["right"]), ("triangle", SQUARE.t.T)]
    tags = [np.full(4, 1), np.full(4, 2), np.where(RIGHT_HALF, 1, 2)]
    names = {"left": [1, 1], "right": [2, 1], "soft": [1, 2]}
    mesh = meshio.Mesh(
        SQUARE.p.T,
        cells,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    assert_two_layers(vcycle.solve({"mesh": mesh, **TWO_LAYERS}))
    meshio.write(tmp_path / "a.msh", mesh, "gmsh22", binary=False)
    (tmp_path / "a.toml").write_text(
        'mesh = "a.msh"\nregion.soft.diffusion = 0.25\n'
        "boundary = { left.value = 0, right.value = 5 }"
    )
    result = vcycle.solve(tmp_path / "a.toml")
    assert_two_layers(result)
    result.write(tmp_path / "u.vtu")
    assert meshio.read(tmp_path / "u.vtu").point_data["u"].max() == 5
    assert result._repr_png_().startswith(b"\x89PNG") and "converged" in repr(result)


@pytest.mark.parametrize("operator", ["sparse", "stencil"])
def test_functions_as_data(operator):
    def bump(points):
        return np.sin(np.pi * points[:, :2]).prod(axis=1)

    data = {"source": lambda points: 4 * np.pi**2 * bump(points), "diffusion": lambda points: 2}
    result = vcycle.solve(
        {**HELD, "order": 2, "refine": 2, "operator": operator, "region": {"*": data}}
    )
    np.testing.assert_allclose(result.values, bump(result.points), atol=1e-4)


def test_vectors_come_in_rows_and_complex_data_give_complex_values():
    stretch = [lambda points: points[:, 1], "2 * x"]
    solid = {"problem": "elasticity", "region": {"*": {"young": 1, "poisson_ratio": 0.3}}}
    result = vcycle.solve({**HELD, **solid, "refine": 2, "boundary": {"*": {"value": stretch}}})
    np.testing.assert_allclose(result.values, result.points[:, [1, 0]] * [1, 2], atol=1e-6)
    result = vcycle.solve({**HELD, "boundary": {"*": {"value": 1 + 2j}}})
    np.testing.assert_allclose([*result.values, result.at([0.4, 0.4])], 1 + 2j)


def test_modes_and_time():
    result = vcycle.solve({**HELD, "order": 2, "refine": 2, "modes": 3})
    eigenvalues = [mode["eigenvalue"] / np.pi**2 for mode in result.report["modes"]]
    np.testing.assert_allclose(eigenvalues, [2, 5, 5], rtol=1e-3)
    assert len(result.modes) == 3
    result = vcycle.solve(
        {
            "mesh": "square",
            "time": {"end": 2, "step": 0.5},
            "region": {"*": {"source": 3, "capacity": 1}},
        }
    )
    np.testing.assert_allclose(result.values, 6, rtol=1e-6)


def test_the_devices(tmp_path):
    tool = {"frequency": 2e6, "receivers": [0.635, 0.787], "antenna": {"radius": 0.002}}
    rock = {"interfaces": [0, 2], "resistivity": [1, 20, 1]}
    log = vcycle.lwd({**tool, "positions": np.array([-0.5, 0.7]), "formation": rock})
    np.testing.assert_allclose(log.curve("phase_deg"), [8.9860, 2.9999], atol=0.02)
    log.write(tmp_path / "a.las")
    assert "~ASCII" in (tmp_path / "a.las").read_text()
    fingers = {"from": 0.06e-3, "to": 0.1e-3, "wavelength": 40e-6}
    plate = {
        "material": "LiNbO3",
        "cut": "128YX",
        "size": [0.36e-3, 0.14e-3],
        "transducer": fingers,
    }
    wave = vcycle.saw({**plate, "frequency": 100e6, "cells_per_wavelength": 6})
    assert wave.report["velocity"] == pytest.approx(3981, rel=0.015)
    assert wave.values.shape == (len(wave.points), 4)


@pytest.mark.parametrize(
    ("case", "kind", "words"),
    [
        ({**HELD, "refin": 1}, ValueError, '^unknown key "refin".*did you mean "refine"'),
        ({**HELD, "refine": object()}, TypeError, "refine"),
        ({**HELD, "region": {"*": {"source": np.nan}}}, ValueError, "source"),
        ({**HELD, "region": {"*": {"source": lambda points: points}}}, ValueError, "each of"),
        ({**HELD, "region": {"*": {"source": lambda points: 1j}}}, TypeError, "real"),
        ({**HELD, "region": {"*": {"source": lambda points: 1 // 0}}}, ZeroDivisionError, "zero"),
        ({**HELD, "refine": 30}, (ValueError, MemoryError), "refine|needs"),
        ("nowhere.toml", FileNotFoundError, "nowhere.toml"),
        (3, TypeError, "path or a dict"),
    ],
)
def test_bad_cases(case, kind, words):
    with pytest.raises(kind, match=words):
        vcycle.solve(case)


@pytest.mark.parametrize(
    ("cells", "kind", "words"),
    [
        ([[0, 1, 99]], ValueError, "node 99"),
        ([[0, 1, -1]], ValueError, "negative"),
        ([[0, 1]], ValueError, "rows of 3 or 4"),
        ([[0.5, 1, 2]], TypeError, "integers"),
    ],
)
def test_bad_meshes(cells, kind, words):
    with pytest.raises(kind, match=words):
        vcycle.Mesh(SQUARE.p.T, cells)


def test_warnings_and_not_converging():
    # A mesh this coarse also makes the wave too fast, which draws a second warning.
    with pytest.warns(vcycle.VcycleWarning) as warned:
        vcycle.saw(
            {
                "material": "LiNbO3",
                "frequency": 100e6,
                "size": [0.36e-3, 0.1e-3],
                "cells_per_wavelength": 3,
                "transducer": {"from": 0.06e-3, "to": 0.1e-3, "wavelength": 40e-6},
            }
        )
    assert any("cells per wavelength" in str(warning.message) for warning in warned)
    with pytest.raises(vcycle.NotConverged) as caught:
        vcycle.solve({**HELD, "refine": 4, "max_iterations": 1, "region": {"*": {"source": 1}}})
    assert caught.value.report["iterations"] == 1


def test_another_thread_runs_meanwhile_and_its_interrupt_ends_the_solve():
    endless = {
        **HELD,
        "refine": 5,
        "time": {"end": 1e5, "step": 1},
        "region": {"*": {"source": "sin(t)", "capacity": 1}},
    }
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        vcycle.solve(endless)


def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs/python.md").read_text(), {}
    for block in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S):
        exec(block, names)
    assert np.linalg.norm(names["A"] @ names["x"] - names["b"]) < 1e-4
    assert names["middle"] == pytest.approx(1, abs=1e-3)
    assert (tmp_path / "u.vtu").exists()
