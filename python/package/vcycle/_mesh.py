"""Meshes from arrays, and from meshio."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _vcycle
from ._arrays import Array, converted, coordinates

SIMPLICES = ["vertex", "line", "triangle", "tetra"]
TAGS = ["gmsh:physical", "medit:ref", "netgen:index", "nastran:ref"]


class Mesh:
    """Triangles or tetrahedra, as rows of indices into `points`.

    `regions` gives each name its cells, by index or as a mask. `boundaries` gives each name rows
    of vertices: those of facets, or in 3D of edges, or single ones.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: Mapping[str, ArrayLike] | None = None,
        boundaries: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.points = coordinates("points", points)
        self.cells = _rows("cells", cells, (3, 4))
        widths = tuple(range(1, self.cells.shape[1]))
        members = [
            (str(name), self._members(f"region {name!r}", own))
            for name, own in (regions or {}).items()
        ]
        rows = [
            (str(name), _rows(f"boundary {name!r}", own, widths))
            for name, own in (boundaries or {}).items()
        ]
        self._mesh = _vcycle.Mesh(self.points, self.cells, members, rows)

    @classmethod
    def from_meshio(cls, mesh: Any) -> "Mesh":
        """Takes the groups from the cell sets, the point sets and the meshers' tags."""
        if others := {block.type for block in mesh.cells} - set(SIMPLICES):
            raise ValueError(
                f"mesh: has {', '.join(sorted(others))} cells,"
                " which are read from files only; give the case the file's path"
            )
        dims = [SIMPLICES.index(block.type) for block in mesh.cells]
        if max(dims, default=0) < 2:
            raise ValueError("mesh: has no triangles or tetrahedra")
        top = max(dims)
        cells = [block.data for block, dim in zip(mesh.cells, dims, strict=True) if dim == top]
        groups: dict[tuple[int, str], list[Array]] = defaultdict(list)
        first = 0
        for index, (block, dim) in enumerate(zip(mesh.cells, dims, strict=True)):
            for name, chosen in _groups(mesh, index, dim).items():
                groups[dim, name].append(first + chosen if dim == top else block.data[chosen])
            first += len(block.data) * (dim == top)
        boundaries = {name: np.reshape(own, (-1, 1)) for name, own in mesh.point_sets.items()}
        regions: dict[str, Array] = {}
        for (dim, name), parts in sorted(groups.items()):
            (regions if dim == top else boundaries)[name] = np.concatenate(parts)
        return cls(mesh.points, np.concatenate(cells), regions, boundaries)

    def _members(self, name: str, given: ArrayLike) -> Array:
        cells = np.asarray(given)
        if cells.ndim != 1 or (cells.dtype == bool and len(cells) != len(self.cells)):
            raise ValueError(f"{name}: must be indices of cells, or a mask with an entry for each")
        return converted(name, np.flatnonzero(cells) if cells.dtype == bool else cells, np.uintp)


def _rows(name: str, given: ArrayLike, widths: tuple[int, ...]) -> Array:
    rows = converted(name, given, np.uintp)
    if rows.ndim != 2 or rows.shape[1] not in widths:
        raise ValueError(
            f"{name}: must be rows of {' or '.join(map(str, widths))} indices, not {rows.shape}"
        )
    return rows


def _groups(mesh: Any, index: int, dim: int) -> dict[str, Array]:
    """The members of each group within one block of a meshio mesh."""
    names = {
        own[0]: name
        for name, own in mesh.field_data.items()
        if np.shape(own) == (2,) and own[1] == dim
    }
    groups = {}
    for tags in (np.ravel(mesh.cell_data[key][index]) for key in TAGS if key in mesh.cell_data):
        for tag in np.unique(tags[tags != 0]):
            groups[names.get(tag, str(int(tag)))] = np.flatnonzero(tags == tag)
    for name, blocks in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and blocks[index] is not None and len(blocks[index]):
            groups[name] = np.asarray(blocks[index], np.intp)
    return groups
