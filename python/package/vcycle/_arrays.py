"""From whatever a caller has to the arrays that the library reads."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]


def converted(name: str, given: ArrayLike, dtype: DTypeLike) -> Array:
    """Contiguous and of this type, without dropping an imaginary part or a fraction."""
    array, wanted = np.asarray(given), np.dtype(dtype)
    kinds, what = {"f": ("biuf", "real numbers"), "c": ("biufc", "numbers")}.get(
        wanted.kind, ("iu", "integers")
    )
    if array.size and array.dtype.kind not in kinds:
        raise TypeError(f"{name}: must hold {what}, not {array.dtype}")
    if wanted.kind == "u" and array.size and array.min() < 0:
        raise ValueError(f"{name}: has the negative index {array.min()}")
    return np.require(array, wanted, ["C", "A"])


def coordinates(name: str, given: ArrayLike) -> Array:
    """Rows of three, from rows of two or three."""
    points = converted(name, given, np.float64)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise ValueError(f"{name}: must have the shape (n, 2) or (n, 3), not {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError(f"{name}: must be finite")
    return points if points.shape[1] == 3 else np.pad(points, [(0, 0), (0, 1)])
