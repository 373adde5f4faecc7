"""What the package raises and warns of."""

from typing import Any


class NotConverged(RuntimeError):
    """The iteration ended without a solution. `report` says how far it got."""

    def __init__(self, message: str, report: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.report = report or {"converged": False}


class VcycleWarning(UserWarning):
    """Something is odd about the input, or about the result."""
