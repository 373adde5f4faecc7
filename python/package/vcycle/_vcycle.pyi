from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

class Unfinished(RuntimeError): ...

class Solver:
    def __init__(
        self,
        rows: Sequence[_Array],
        block_size: int,
        near_kernel: Sequence[_Array],
        max_iterations: int,
    ) -> None: ...
    def solve(self, b: _Array, x: _Array, tolerance: float) -> tuple[str, str | None]: ...
    def update(self, rows: Sequence[_Array]) -> None: ...
    def precondition(self, r: _Array, z: _Array) -> None: ...

class Mesh:
    def __init__(
        self,
        points: _Array,
        cells: _Array,
        regions: Sequence[tuple[str, _Array]],
        boundaries: Sequence[tuple[str, _Array]],
    ) -> None: ...

class Found:
    def values(self) -> _Array: ...
    def points(self) -> _Array: ...
    def components(self) -> _Array: ...
    def is_complex(self) -> bool: ...
    def at(self, points: _Array, field: str | None) -> list[list[complex]]: ...
    def write(self, path: str, field: str | None) -> None: ...

class Ending:
    report: str | None
    summary: str
    warnings: list[str]
    results: list[Found]
    error: BaseException | None

def run_case(
    path: str | None, text: str, functions: Sequence[Callable[[_Array], _Array]], mesh: Mesh | None
) -> Ending: ...
def run_device(path: str | None, text: str, is_log: bool) -> Ending: ...
