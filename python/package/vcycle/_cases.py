"""Runs cases, from files or from dicts."""

import json
import numbers
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import _vcycle
from ._arrays import Array, converted
from ._errors import NotConverged, VcycleWarning
from ._mesh import Mesh
from ._results import Log, Result

Case = str | os.PathLike[str] | Mapping[str, Any]
Function = Callable[[Array], Array]
DEEPEST = 16


def solve(case: Case) -> Result:
    """Solves a case file, or a dict with the same keys.

    In a dict, `mesh` may also be a `Mesh` or a meshio mesh. Wherever an expression may stand,
    so may a function that takes rows of x, y and z, and returns a real number for each.
    """
    if not isinstance(case, Mapping):
        return Result(*_ended(_vcycle.run_case(_path(case), "", [], None)))
    mesh, compiled = case.get("mesh", ""), None
    if hasattr(mesh, "cells_dict"):
        mesh = Mesh.from_meshio(mesh)
    if isinstance(mesh, Mesh):
        case, compiled = {**case, "mesh": "the mesh"}, mesh._mesh
    functions: list[Function] = []
    text = _document(case, functions)
    return Result(*_ended(_vcycle.run_case(None, text, functions, compiled)))


def lwd(case: Case) -> Log:
    """Takes the log of a logging-while-drilling tool, from a case file or a dict."""
    return Log(*_ended(_device(case, is_log=True)))


def saw(case: Case) -> Result:
    """Solves a surface acoustic wave device, from a case file or a dict."""
    return Result(*_ended(_device(case, is_log=False)))


def _device(case: Case, is_log: bool) -> _vcycle.Ending:
    if isinstance(case, Mapping):
        return _vcycle.run_device(None, _document(case, None), is_log)
    return _vcycle.run_device(_path(case), "", is_log)


def _path(case: Any) -> str:
    if not isinstance(case, str | os.PathLike):
        raise TypeError(f"case: must be a path or a dict, not {type(case).__name__}")
    return os.fsdecode(case)


def _ended(ending: _vcycle.Ending) -> tuple[list[_vcycle.Found], dict[str, Any], str]:
    for warning in ending.warnings:
        warnings.warn(warning, VcycleWarning, stacklevel=3)
    report, error = json.loads(ending.report or "{}"), ending.error
    if isinstance(error, _vcycle.Unfinished):
        raise NotConverged(str(error), report)
    if error is not None:
        raise error
    return ending.results, report, ending.summary


def _document(case: Mapping[str, Any], functions: list[Function] | None) -> str:
    """The case as TOML. A function joins the list, and a text with its index stands for it."""

    def items(table: Mapping[Any, Any], place: list[str]) -> list[str]:
        given = [(str(key), own) for key, own in table.items() if own is not None]
        return [f"{value(key, place)} = {value(own, [*place, key])}" for key, own in given]

    def value(own: Any, place: list[str]) -> str:
        own = own.tolist() if isinstance(own, np.ndarray | np.generic) else own
        if len(place) > DEEPEST:
            raise ValueError(f"{place[0]}: is nested more than {DEEPEST} deep")
        if isinstance(own, bool | str | os.PathLike):
            plain = os.fsdecode(own) if isinstance(own, os.PathLike) else own
            return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")
        if isinstance(own, numbers.Real):
            return repr(float(own))
        if isinstance(own, complex):
            return value({"re": own.real, "im": own.imag}, place)
        if isinstance(own, Mapping):
            return "{" + ", ".join(items(own, place)) + "}"
        if isinstance(own, list | tuple | range):
            return "[" + ", ".join(value(entry, [*place, ""]) for entry in own) + "]"
        name = ".".join(filter(None, place))
        if callable(own) and functions is not None:
            functions.append(_checked(name, own))
            return value(f"\0{len(functions) - 1}", place)
        raise TypeError(f"{name}: cannot be a {type(own).__name__}")

    return "\n".join(items(case, []))


def _checked(name: str, function: Function) -> Function:
    def call(points: Array) -> Array:
        values = converted(name, function(points), np.float64)
        if values.shape not in ((), (len(points),)):
            raise ValueError(
                f"{name}: must return a number for each of {len(points)} points,"
                f" not the shape {values.shape}; give a vector as a list of functions"
            )
        return values if values.ndim else np.full(len(points), values)

    return call
