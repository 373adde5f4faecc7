"""What a solve returns."""

import os
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _vcycle
from ._arrays import Array, coordinates


class _Written:
    def __init__(self, found: _vcycle.Found) -> None:
        self._found = found

    def write(self, path: str | os.PathLike[str], field: str | None = None) -> None:
        """Writes a field as .vtu, a log as .las, .csv or .json, or either as .png or .svg.

        A picture shows the named `field`, or else the main one.
        """
        self._found.write(os.fspath(path), field)

    def _repr_png_(self) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self.write(Path(folder, "picture.png"))
            return Path(folder, "picture.png").read_bytes()


class Field(_Written):
    """A finite element function on the finest mesh."""

    @property
    def points(self) -> Array:
        """The nodes, as rows of x, y and z, in no particular order."""
        return self._nodes[0]

    @property
    def values(self) -> Array:
        """A value at each of the `points`, or a row of components if there are several.

        Edge elements have the integrals along their edges, which `at` turns into vectors.
        """
        return self._nodes[1]

    def at(self, points: ArrayLike, field: str | None = None) -> Array:
        """The main field at one point or at rows of them, and NaN outside the mesh.

        `field` names any other quantity that a probe reports, such as "flux" or "stress".
        """
        rows = self._found.at(coordinates("points", np.atleast_2d(points)), field)
        width = max(map(len, rows), default=0) or len(self._found.at(self.points[:1], field)[0])
        found = np.array([row or [np.nan] * width for row in rows], complex).reshape(-1, width)
        found = found if self._found.is_complex() else found.real.copy()
        found = found[:, 0] if width == 1 else found
        return found[0] if np.ndim(points) == 1 else found

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        points, values = self._found.points().reshape(-1, 3), self._found.values()
        components = self._found.components()
        if not components.any():
            return points, values
        # Held components lie apart from the free ones of their nodes.
        order = np.lexsort((*points.T, components)).reshape(int(components.max()) + 1, -1)
        return points[order[0]], values[order.T]


class Result(Field):
    """The solution of a case: the last state in time, the first mode, or the first frequency's."""

    def __init__(self, found: list[_vcycle.Found], report: dict[str, Any], summary: str) -> None:
        super().__init__(found[0])
        self.report = report
        """What the program prints with --json."""
        self.modes = [Field(shape) for shape in found] if "modes" in report else []
        """The shape of each mode, if the case asks for modes."""
        self._summary = summary

    def __repr__(self) -> str:
        return self._summary


class Log(_Written):
    """The readings of a logging tool."""

    def __init__(self, found: list[_vcycle.Found], report: dict[str, Any], summary: str) -> None:
        super().__init__(found[0])
        self.report = report
        """What the program prints with --json."""
        self._summary = summary

    def curve(self, name: str) -> Array:
        """A number of each position's report, such as "depth" or "phase_deg"; NaN for null."""
        if name not in self.report["log"][0]:
            raise ValueError(f"name: must be one of {', '.join(self.report['log'][0])}")
        return np.array([station[name] for station in self.report["log"]], float)

    def __repr__(self) -> str:
        return self._summary
