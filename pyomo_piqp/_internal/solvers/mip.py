"""The one record in which a program goes to any other solver, and how that solver answers.

This module imports nothing heavy, so that a second process starts quickly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ..runtime.arrays import Floats, Mask
    from ..runtime.clock import Clock
    from ..runtime.sparse import Matrix


class PlainRows(NamedTuple):
    """The arrays of a CSR matrix, which can be unpickled without SciPy."""

    indptr: Any
    indices: Any
    data: Any


class Checkpoint(NamedTuple):
    """HiGHS gives up unless its bound is below this one, once it has done so much work."""

    work: float
    bound: float


class Mip(NamedTuple):
    """Maximise gains'x + x' pairs x over least <= x <= most and lower <= rows x <= upper."""

    gains: Floats
    rows: Matrix
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    binaries: int = 0  # the first so many variables are whole, and mostly binary
    start: Floats | None = None
    pairs: Matrix | None = None  # only for a solver that takes products
    is_start_good: bool = False  # whether it makes the solver's own heuristics a waste of time
    checkpoints: tuple[Checkpoint, ...] = ()

    def portable(self) -> Mip:
        """Return the MIP as a second process takes it."""
        return self._replace(rows=PlainRows(self.rows.indptr, self.rows.indices, self.rows.data))


class Listener(NamedTuple):
    """What a solver says, as it comes, on the calling thread. None of it has been checked."""

    point: Callable[[Mask], None]
    bound: Callable[[float], None]
    note: Callable[[str], None]  # takes what the user should know about the run


# It takes the absolute gap, and returns "optimal", "infeasible", "time_limit", "stopped", "behind"
# if it has missed a checkpoint, or "crashed" if the solver's process has died.
MipSolver = Callable[[Mip, float, Listener, "Clock"], str]
