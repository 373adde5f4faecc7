"""Finite element systems and sparse matrices, solved by multigrid.

`MatrixSolver` takes a SciPy matrix. `solve` takes a case, as the `vcycle` program does,
and `lwd` and `saw` take those of the two devices.
"""

from ._cases import lwd, saw, solve
from ._errors import NotConverged, VcycleWarning
from ._matrix import MatrixSolver
from ._mesh import Mesh
from ._results import Field, Log, Result

__all__ = [
    "Field",
    "Log",
    "MatrixSolver",
    "Mesh",
    "NotConverged",
    "Result",
    "VcycleWarning",
    "lwd",
    "saw",
    "solve",
]
